"""Apply the spec's judgement to a model's estimates. Every job does so here, after the model has had its say.

Values are ignored first, then assumed, and then the targets are adjusted. An entry's effect is what it adds to
those before it, so the effects add up to the whole.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nowcast.analysis.judgement import ShiftedModel, Tables, shifted_answers
from nowcast.analysis.nowcasts import lower_bound, nowcast_table, unpublished_months
from nowcast.arrays import Floats
from nowcast.data.panel import Panel
from nowcast.data.published import Published
from nowcast.errors import Message
from nowcast.estimators.running import one_thread
from nowcast.models.base import Conditional, Model, explained_failures
from nowcast.pipeline.comparison import comparison_tables
from nowcast.pipeline.judgement_entries import Ruling, last_month_estimated, rulings_on
from nowcast.pipeline.scenarios.assumptions import Assumption
from nowcast.pipeline.scenarios.scenario import Scenario

# The warnings that `with_opinions` gives. They are of one day's estimate, and not of the fit behind it.
OPINION_CODES = ("judgement_lapsed", "judgement_waiting", "doubtful_judgement", "compare_unreadable")

_ORDER = ("ignore", "assume", "add")
_TEXT = ["series", "observed_period", "kind", "value", "reason", "by", "status", "target", "period"]


def check_judgement(published: Published) -> list[Message]:
    """Return the warnings on the spec's judgement, and raise SpecError for a bad entry. This needs no model."""
    return _Basis(published).warnings(rulings_on(published))


@explained_failures()
def judge(
    tables: Tables,
    model: Model,
    published: Published,
    baseline: Panel | None = None,
    scenario: Scenario | None = None,
) -> tuple[Tables, list[Message]]:
    """Return the model's own tables for these data with judgement, and with the table `judgement`; and warnings.

    If the data are those of a completed `scenario`, `baseline` is what `outlook_table` was given.
    """
    basis = _Basis(scenario.baseline, scenario.by_period()) if scenario else _Basis(published)
    if not (rulings := rulings_on(basis.published, basis.given)):
        return tables, []
    warnings, effects = basis.warnings(rulings), dict[Ruling, Floats]()
    active = [ruling for ruling in rulings if ruling.status == "active"]
    if active and len(tables["nowcasts"]):
        active.sort(key=lambda ruling: (_ORDER.index(ruling.entry.kind), ruling.active_months[0]))
        shifted, effects = _shifted_model(model, published.panel, basis, active)
        tables = shifted_answers(tables, shifted, published.panel, baseline)
    return tables | {"judgement": _entry_table(rulings, effects, tables["nowcasts"])}, warnings


def with_opinions(tables: Tables, model: Model, published: Published) -> tuple[Tables, list[Message]]:
    """Return the model's own tables with all that people have to say: judgement, and others' forecasts."""
    with one_thread():
        judged, notes = judge(tables, model, published)
    compared, failures = comparison_tables(published.spec, published.panel)
    return judged | compared, notes + failures


def judged_nowcasts(model: Model, published: Published) -> pd.DataFrame | None:
    """Return the nowcasts with judgement, or None, at no cost, if the spec has none."""
    if not published.spec.judgement:
        return None
    return judge({"nowcasts": nowcast_table(model, published.panel)}, model, published)[0]["nowcasts"]


def _without_ignored(published: Published, rulings: Sequence[Ruling]) -> Published:
    """A series that is derived from an ignored value lacks that period too."""
    for name in published.every:  # inputs come before the series derived from them
        relevant = [ruling for ruling in rulings if ruling.entry.ignore and ruling.series.name == name]
        if months := [month for ruling in relevant for month in ruling.active_months]:
            observations = published.every[name]
            published = published.with_series(
                {name: observations.take(~np.isin(observations.months, months))}
            )
    return published


@dataclass(frozen=True)
class _Basis:
    """What judgement starts from: the published data, and any assumptions of a scenario."""

    published: Published
    given: Sequence[Assumption] = ()

    def warnings(self, rulings: Sequence[Ruling]) -> list[Message]:
        notes = [note for ruling in rulings for note in ruling.notes()]
        doubts = self._scenario(rulings)[0].warnings if rulings else []
        return notes + [Message(doubt, "doubtful_judgement") for doubt in doubts]

    def panel(self, model: Model, rulings: Sequence[Ruling]) -> Panel:
        """Return the data as these entries would have the model see them."""
        scenario, late = self._scenario(rulings)
        scenario.complete(model)
        return _without_ignored(scenario.published, late).panel

    def _scenario(self, rulings: Sequence[Ruling]) -> tuple[Scenario, list[Ruling]]:
        """Also return the entries to apply afterwards, as a derived series with a gap stops following its inputs."""
        assumptions = [
            *self.given,
            *(assumption for ruling in rulings for assumption in ruling.assumptions()),
        ]
        names = self.published.series.keys() | {assumption.series for assumption in assumptions}
        early = [ruling for ruling in rulings if ruling.series.name in names]
        late = [ruling for ruling in rulings if ruling.series.name not in names]
        return Scenario(_without_ignored(self.published, early), assumptions), late


def _shifted_model(
    model: Model, data: Panel, basis: _Basis, active: list[Ruling]
) -> tuple[ShiftedModel, dict[Ruling, Floats]]:
    """Return the model that gives the judged estimates, and each entry's effect on the rows of `nowcasts`."""
    panel = model.align(data)
    end = max(last_month_estimated(panel), int(panel.months[-1]))
    cells, is_nowcast = [], []
    for column in map(panel.names.index, panel.targets):
        nowcast_months = unpublished_months(panel, column).tolist()
        for month in range(min(nowcast_months, default=end + 1), end + 1, panel.series[column].span):
            cells.append((panel.row(month), column))
            is_nowcast.append(month in nowcast_months)
    rows, columns = np.array(cells).T
    floors = np.array([lower_bound(panel, column) for column in columns])

    def given(judged: Panel) -> Conditional:
        return model.adapt(judged).condition(judged.between(panel.start, end))

    seen = data  # becomes the data without the ignored values, which set the width of the bands
    conditional, adjusted = given(seen), np.zeros(len(rows), bool)
    unshifted = conditional.means(rows, columns)
    path = [np.maximum(unshifted, floors)]
    for count, ruling in enumerate(active, 1):
        if ruling.entry.add is not None:
            chosen = np.isin(rows, [panel.row(month) for month in ruling.active_months])
            chosen &= columns == panel.names.index(ruling.series.name)
            adjusted |= chosen
            means = path[-1] + conditional.carry_over(rows, columns, ruling.entry.add * chosen, adjusted)
        else:
            judged = basis.panel(model, active[:count])
            conditional = given(judged)
            means = conditional.means(rows, columns)
            if ruling.entry.ignore:
                seen, unshifted = judged, means
        path.append(np.maximum(means, floors))
    shifts = dict(zip(cells, path[-1] - unshifted, strict=True))
    effects = np.diff(path, axis=0)[:, is_nowcast]
    return ShiftedModel(model.series, model.adapt(seen), seen, shifts), dict(
        zip(active, effects, strict=True)
    )


def _entry_table(
    rulings: list[Ruling], effects: dict[Ruling, Floats], nowcasts: pd.DataFrame
) -> pd.DataFrame:
    records = []
    for ruling in rulings:
        entry, sizes = ruling.entry, effects.get(ruling, np.zeros(len(nowcasts)))
        about = (
            ruling.series.name,
            ruling.period,
            entry.kind,
            entry.value,
            entry.reason,
            entry.by,
            ruling.status,
        )
        rows = zip(nowcasts["series"], nowcasts["period"], sizes, strict=True)
        records += [(ruling.number, *about, *row) for row in rows]
    types = {"entry": "int64", **dict.fromkeys(_TEXT, "str"), "effect": "float64"}
    return pd.DataFrame(records, columns=list(types)).astype(types)
