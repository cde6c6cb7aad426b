"""The coming releases, and the nowcast if some turn out as assumed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from nowcast.analysis.downweighted import downweighted_warnings
from nowcast.analysis.failures import explained_failures
from nowcast.analysis.moves.new_units import on_units_of, unit_warnings
from nowcast.analysis.moves.releases import release_table
from nowcast.analysis.nowcasts import nowcast_table
from nowcast.checks.panel_checks import findings
from nowcast.data.dataset import Dataset
from nowcast.data.panel import Panel
from nowcast.estimators.running import one_thread
from nowcast.models.estimate import Progress
from nowcast.pipeline.arguments import DateLike, SpecLike, to_date, to_spec
from nowcast.pipeline.coming import as_published, on_schedule
from nowcast.pipeline.explaining import explain
from nowcast.pipeline.held_model import ModelLike, choose_parameters
from nowcast.pipeline.news import require_targets
from nowcast.pipeline.notebook import Shown
from nowcast.pipeline.scenarios.assumptions import as_texts, tabled_assumptions, written_assumptions
from nowcast.pipeline.scenarios.scenario import Scenario
from nowcast.spec.spec import Spec
from nowcast.store.folders import write_folder


@dataclass(frozen=True, eq=False)
class NextResult(Shown):
    """With assumptions, `tables` also holds `baseline`, `assumptions` and the tables of news."""

    spec: Spec = field(repr=False)
    data: Panel = field(repr=False)  # with the assumed values
    assumptions: tuple[str, ...]
    tables: dict[str, pd.DataFrame] = field(repr=False)
    parameters: str
    inputs: dict[str, str] = field(repr=False)
    warnings: tuple[str, ...]

    @property
    def as_of(self) -> date:
        return self.data.as_of

    @property
    def releases(self) -> pd.DataFrame:
        return self.tables["releases"]

    @property
    def nowcasts(self) -> pd.DataFrame:
        return self.tables["nowcasts"]

    @property
    def baseline(self) -> pd.DataFrame:
        return self.tables.get("baseline", self.nowcasts)

    def facts(self) -> dict[str, object]:
        return {
            "as_of": self.as_of,
            "assumptions": self.assumptions,
            "parameters": self.parameters,
            "warnings": self.warnings,
        }

    def save(self, output: str | Path | None = None) -> Path:
        """Write `next/<as_of>` under `output`, by default the spec's, and return that folder."""
        manifest = {"kind": "next", **self.facts(), "spec": self.spec.resolved(), "inputs": self.inputs}
        folder = self.spec.with_output(output).output_folder / "next" / str(self.as_of)
        return write_folder(folder, self.tables, manifest)


def next_releases(
    spec: SpecLike,
    as_of: DateLike | None = None,
    assume: Sequence[str] | Mapping[str, Any] = (),
    *,
    scenario: Any = None,
    model: ModelLike | None = None,
    progress: Progress | None = None,
) -> NextResult:
    """Weigh each series' next release, as of `as_of`. Nothing is written.

    `assume` holds texts such as "INDPRO=-1%", and `scenario` is a table of the same: a path or a DataFrame.
    """
    spec = to_spec(spec)
    require_targets(spec)
    reading, texts = Dataset(spec).reading(to_date(as_of)), as_texts(assume or ())
    baseline = reading.published
    assumptions = written_assumptions(texts, baseline.every)
    if scenario is not None:
        assumptions += (tabled := tabled_assumptions(scenario, baseline.every))
        texts += tuple(map(str, tabled))
    supposed = Scenario(baseline, assumptions)
    chosen = choose_parameters(spec, baseline.panel, model, progress)
    held = on_units_of(chosen.model, chosen.fitted, baseline.panel)
    if progress:
        progress("Weighing the coming releases")
    with one_thread(), explained_failures():
        supposed.complete(held)
        published, panel, tables = supposed.published, supposed.published.panel, {}
        if assumptions:
            tables = explain(held, None, baseline.panel, panel, inputs=(baseline.series, published))
            tables |= {"assumptions": supposed.table(), "baseline": nowcast_table(held, baseline.panel)}
        tables["nowcasts"] = nowcast_table(held, panel)
        releases = as_published(release_table(held, panel), published, held)
        tables["releases"] = on_schedule(releases, spec, panel.as_of)
    warnings = [*supposed.warnings, *reading.warnings, *chosen.warnings, *unit_warnings(held, panel)]
    if assumptions and not supposed.warnings:  # such as a sum since January that implies a wild month
        before = {one.message for one in findings(baseline.panel)}
        warnings += [
            one.message for one in findings(panel) if one.kind == "extreme" and one.message not in before
        ]
    warnings += downweighted_warnings(tables, panel.current)
    return NextResult(spec, panel, texts, tables, chosen.origin, reading.inputs, tuple(warnings))
