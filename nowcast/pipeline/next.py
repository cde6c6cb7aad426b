"""The coming releases, and the nowcast if some turn out as assumed."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from nowcast.analysis.downweighted import downweighted_warnings
from nowcast.analysis.news import news_tables
from nowcast.analysis.nowcasts import nowcast_table
from nowcast.analysis.releases import release_table
from nowcast.data.dataset import Dataset
from nowcast.data.panel import Panel
from nowcast.estimators.running import one_thread
from nowcast.models.estimate import Progress
from nowcast.pipeline.arguments import DateLike, to_date
from nowcast.pipeline.assumptions import assume
from nowcast.pipeline.held_model import ModelLike, choose_parameters
from nowcast.pipeline.news import require_targets
from nowcast.spec.spec import Spec
from nowcast.store.folders import write_folder


@dataclass(frozen=True, eq=False)
class NextResult:
    spec: Spec
    data: Panel  # with the assumed values
    assumptions: tuple[str, ...]
    tables: dict[str, pd.DataFrame]  # releases and nowcasts; with assumptions, also the tables of news
    parameters: str
    inputs: dict[str, str]
    warnings: tuple[str, ...]

    def facts(self) -> dict[str, object]:
        return {
            "as_of": self.data.as_of,
            "assumptions": self.assumptions,
            "parameters": self.parameters,
            "warnings": self.warnings,
        }

    def save(self) -> Path:
        manifest = {"kind": "next", **self.facts(), "spec": self.spec.resolved(), "inputs": self.inputs}
        return write_folder(self.spec.output_folder / "next" / str(self.data.as_of), self.tables, manifest)


def next_releases(
    spec: Spec,
    as_of: DateLike | None = None,
    assumptions: Sequence[str] = (),
    model: ModelLike | None = None,
    progress: Progress | None = None,
) -> NextResult:
    require_targets(spec)
    reading = Dataset(spec).reading(to_date(as_of))
    assumed = assume(reading.panel, assumptions)
    chosen = choose_parameters(spec, reading.panel, model, progress)
    if progress:
        progress("Weighing the coming releases")
    with one_thread():
        tables = news_tables(chosen.model, reading.panel, assumed) if assumptions else {}
        tables["nowcasts"] = nowcast_table(chosen.model, assumed)
        tables["releases"] = release_table(chosen.model, assumed)
    warnings = (*reading.warnings, *chosen.warnings, *downweighted_warnings(tables, assumed.current))
    return NextResult(spec, assumed, tuple(assumptions), tables, chosen.origin, reading.inputs, warnings)
