"""The upcoming releases, and the nowcast if some turn out as assumed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import pandas as pd

from nowcast.analysis.diagnostics import downweighted_warnings
from nowcast.analysis.judgement import with_judgement_news
from nowcast.analysis.news.units import unit_warnings
from nowcast.analysis.nowcasts import tabulate_nowcasts
from nowcast.analysis.outlook import outlook_table
from nowcast.analysis.tables import member_tables
from nowcast.checks.panel_checks import findings
from nowcast.data.dataset import Dataset
from nowcast.data.panel import Panel
from nowcast.data.published import Published
from nowcast.errors import Message
from nowcast.estimators.running import one_thread
from nowcast.models.base import Model, explained_failures
from nowcast.models.estimate import Progress
from nowcast.pipeline.arguments import DateLike, SpecLike, require_targets, to_date, to_spec
from nowcast.pipeline.comparison import comparison_tables
from nowcast.pipeline.dating import learn_calendar
from nowcast.pipeline.held_fit import ModelLike, decompose_news, hold_fit
from nowcast.pipeline.judgement import judge
from nowcast.pipeline.release_calendar import release_calendar
from nowcast.pipeline.results import Result, TableAttribute
from nowcast.pipeline.scenarios.assumptions import as_texts, tabled_assumptions, written_assumptions
from nowcast.pipeline.scenarios.named import basis_of, checked_name, folder_suffix, side_by_side
from nowcast.pipeline.scenarios.scenario import Scenario
from nowcast.seasonal.factors import expiry_warnings
from nowcast.spec.spec import Spec


@dataclass(frozen=True, eq=False)
class NextResult(Result):
    """With assumptions, `tables` also holds `baseline`, `assumptions`, annual growth and the tables of news."""

    spec: Spec = field(repr=False)
    data: Panel = field(repr=False)  # with the assumed values
    assumptions: tuple[str, ...]
    tables: dict[str, pd.DataFrame] = field(repr=False)
    parameters: str
    inputs: dict[str, str] = field(repr=False)
    warnings: tuple[Message, ...]
    name: str | None = None  # of a scenario that is kept beside others
    basis: str = ""  # a digest of the data and the baseline, which comparable scenarios share
    next_update: date | None = None

    kind = "next"
    json_tables = (
        "nowcasts",
        "baseline",
        "summary",
        "releases",
        "outlook",
        "baseline_outlook",
        "scenarios",
        "judgement",
        "members",
        "comparison",
    )

    releases = TableAttribute()
    nowcasts = TableAttribute()

    @property
    def as_of(self) -> date:
        return self.data.as_of

    @property
    def baseline(self) -> pd.DataFrame:
        return self.tables.get("baseline", self.nowcasts)

    @property
    def folder_name(self) -> str:
        return f"{self.as_of}{folder_suffix(self.name)}"

    def facts(self) -> dict[str, Any]:
        return {
            "as_of": self.as_of,
            "assumptions": self.assumptions,
            "parameters": self.parameters,
            "name": self.name,
            "next_update": self.next_update,
        }

    def manifest(self) -> dict[str, Any]:
        return super().manifest() | {"basis": self.basis}

    def json(self) -> dict[str, Any]:
        return dict.fromkeys(self.json_tables) | super().json()  # null without a scenario


def next_releases(
    spec: SpecLike,
    as_of: DateLike | None = None,
    assume: Sequence[str] | Mapping[str, Any] = (),
    *,
    scenario: Any = None,
    name: str | None = None,
    model: ModelLike | None = None,
    progress: Progress | None = None,
) -> NextResult:
    """Weigh each series' next release, as of `as_of`. Nothing is written.

    `assume` holds texts such as "INDPRO=-1%", and `scenario` is a table of the same: a path or a DataFrame.
    With a `name` the result saves to a folder of its own, and later scenarios of that date are compared with it.
    """
    spec = to_spec(spec)
    require_targets(spec)
    dataset = Dataset(spec)
    reading, texts = dataset.reading(to_date(as_of)), as_texts(assume or ())
    baseline = reading.published
    assumptions = written_assumptions(texts, baseline.every)
    if scenario is not None:
        assumptions += (tabled := tabled_assumptions(scenario, baseline.every))
        texts += tuple(map(str, tabled))
    name = checked_name(name, texts)
    assumed = Scenario(baseline, assumptions)
    held = hold_fit(dataset, baseline.panel, reading.inputs, model, progress)
    fixed = held.fit.for_panel(baseline.panel)
    if progress:
        progress("Weighing the upcoming releases")
    with one_thread(), explained_failures():
        assumed.complete(fixed)
        published, panel = assumed.published, assumed.published.panel
        unassumed, notes = _estimates(fixed, baseline, baseline.panel)
        tables = dict(unassumed)
        if assumptions:
            tables = _estimates(fixed, published, baseline.panel, assumed)[0]
            news = decompose_news(held.fit, baseline.panel, panel, inputs=(baseline.series, published))
            tables |= with_judgement_news(news, unassumed["nowcasts"], tables["nowcasts"])
            tables["assumptions"] = assumed.table()
            tables |= {"baseline": unassumed["nowcasts"], "baseline_outlook": unassumed["outlook"]}
        calendar = learn_calendar(dataset, baseline)
        tables["releases"] = release_calendar(fixed, panel, published, calendar)
    basis = basis_of(baseline.panel, unassumed["nowcasts"])
    compared, failures = comparison_tables(spec, baseline.panel)
    tables |= compared | side_by_side(spec, panel.as_of, basis, name, texts, tables)
    warnings = [
        *assumed.warnings,
        *reading.warnings,
        *held.warnings,
        *unit_warnings(fixed, panel),
        *expiry_warnings(panel, fixed.seasonal_factors),
        *notes,
        *failures,
    ]
    if assumptions and not assumed.warnings:  # such as a sum since January that implies an extreme month
        known = _extreme_values(baseline.panel)
        warnings += [warning for warning in _extreme_values(panel) if warning not in known]
    warnings += downweighted_warnings(tables, panel.current)
    return NextResult(
        spec,
        panel,
        texts,
        tables,
        held.origin,
        reading.inputs,
        tuple(warnings),
        name,
        basis,
        calendar.next_update,
    )


def _estimates(
    model: Model, published: Published, baseline: Panel, scenario: Scenario | None = None
) -> tuple[dict[str, pd.DataFrame], list[Message]]:
    """Return the nowcasts, and growth in the periods that the baseline estimates, with any judgement."""
    adapted = model.adapt(published.panel)
    conditional = adapted.condition(published.panel)
    tables = {
        "nowcasts": tabulate_nowcasts(conditional),
        "outlook": outlook_table(adapted, conditional, baseline),
    }
    return judge(tables | member_tables(conditional), model, published, baseline, scenario)


def _extreme_values(panel: Panel) -> list[Message]:
    return [finding.message for finding in findings(panel) if finding.kind == "extreme"]
