"""Add assumed values to the published data, with the periods before them and the other inputs of their formulas."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nowcast.arrays import Floats
from nowcast.data.history import history
from nowcast.data.panel import Panel
from nowcast.data.published import Published, PublishedSeries
from nowcast.errors import DataError, Message, SpecError
from nowcast.models.base import Model
from nowcast.models.conditioning import condition_gaussian
from nowcast.pipeline.scenarios.assumptions import Assumption, AssumptionError
from nowcast.pipeline.scenarios.held_inputs import held_inputs
from nowcast.pipeline.scenarios.plausibility import AssumedValue, resolve_assumptions

_TOLERANCE = 1e-10  # of an end point, relative to its series' largest value
_COLUMNS = {
    "series": "str",
    "period": "str",
    "value": "float64",
    "percent": "float64",
    "assumed": "bool",
    "held": "bool",
}


class Scenario:
    """The constructor checks and applies the assumptions, and needs no model. `complete` adds the rest."""

    def __init__(self, baseline: Published, assumptions: Sequence[Assumption]) -> None:
        self.published, self.warnings = baseline, list[Message]()
        self.baseline = baseline
        self._held: dict[str, dict[int, float]] = {}  # formulas' other inputs, at their forecasts
        self._assumed: dict[str, list[AssumedValue]] = {}
        self._added: dict[str, dict[int, float]] = {}  # assumed or filled in, by series and month
        self._end_points: dict[str, list[AssumedValue]] = {}  # of the model's series, after skipped periods
        self._late_changes: dict[str, list[AssumedValue]] = {}  # of other inputs, after skipped periods
        for name in baseline.every:  # inputs come before the series derived from them
            if relevant := [assumption for assumption in assumptions if assumption.series == name]:
                series = PublishedSeries.of(self.published, name)
                self._assumed[name], warnings = resolve_assumptions(relevant, series, baseline.panel)
                self.warnings += warnings
                self._apply(series, self._assumed[name])

    def complete(self, model: Model) -> None:
        """Fill the periods before each end point with the path that the model finds likeliest, given them all.

        An input outside the model follows its forecasts up to an assumed change.
        Then hold at their forecasts the other inputs that a formula needs to pass on an assumed value.
        """
        while self._late_changes:
            name, assumed = self._late_changes.popitem()
            before = assumed[0].month - PublishedSeries.of(self.published, name).series.span
            self._publish(
                name, held_inputs(model, self.baseline, self.published, {name: before}).get(name, {})
            )
            self._apply(PublishedSeries.of(self.published, name), assumed, resumed=True)
        if self._end_points:
            for name, path in _conditional_mode(model, self.published, self._end_points).items():
                self._publish(name, path)
            self._end_points = {}
        ends = {name: assumed[-1].month for name, assumed in self._assumed.items()}
        for name, path in held_inputs(model, self.baseline, self.published, ends).items():
            self._publish(name, path)
            self._held[name] = path
        for name, assumed in self._assumed.items():
            self._check_effect(name, assumed[-1])

    def by_period(self) -> list[Assumption]:
        """Return an assumption for each value that was assumed, with its period named."""
        found = []
        for name, all_assumed in self._assumed.items():
            label = PublishedSeries.of(self.published, name).series.period_label
            found += [
                replace(
                    assumed.source,
                    period=label(assumed.month),
                    values=(assumed.value,),
                    kind=assumed.kind,
                    as_one_number=np.nan,
                )
                for assumed in all_assumed
            ]
        return found

    def table(self) -> pd.DataFrame:
        """Return each value that was assumed, filled in or held, with its percentage change on the one before."""
        records = []
        for name, added in self._added.items():
            values = PublishedSeries.of(self.published, name)
            known, assumed = values.known, {entry.month for entry in self._assumed.get(name, ())}
            for month, value in sorted(added.items()):
                level, before = values.level(known, month), values.previous_level(known, month)
                grows = not values.series.holds_rates and min(known.values()) > 0 and before > 0
                percent = 100 * (level / before - 1) if grows else np.nan
                origin = month in assumed, month in self._held.get(name, ())
                records.append((name, values.series.period_label(month), value, percent, *origin))
        return pd.DataFrame(records, columns=list(_COLUMNS)).astype(_COLUMNS)

    def _apply(self, values: PublishedSeries, all_assumed: list[AssumedValue], resumed: bool = False) -> None:
        """Add the assumed values in order, up to the first that needs the model to fill the periods before it."""
        name, known, path = values.series.name, dict(values.known), dict[int, float]()
        for position, assumed in enumerate(all_assumed):
            if known and values.series.following(last := max(known)) < assumed.month:
                if name in self.published.selection.settings:
                    self._publish(name, path)
                    self._defer(name, all_assumed[position:])
                    return
                if assumed.kind != "level" and (position or not resumed):
                    self._late_changes[name] = all_assumed[position:]
                    break
                path |= _interpolate(values, last, known[last], assumed)
                known |= path
            known[assumed.month] = path[assumed.month] = assumed.published_value(values, known)
        self._publish(name, path)

    def _defer(self, name: str, all_assumed: list[AssumedValue]) -> None:
        """Keep the values for `complete`, unless they need no earlier period, as a rate or a plain level does not."""
        if all(assumed.kind == "level" for assumed in all_assumed):
            path = {assumed.month: assumed.value for assumed in all_assumed}
            if all(_has_value(self._extended(name, path).panel, name, month) for month in path):
                self._publish(name, path)
                return
        self._end_points[name] = all_assumed

    def _extended(self, name: str, path: Mapping[int, float]) -> Published:
        observations = PublishedSeries.of(self.published, name).with_values(path)
        extended = self.published.with_assumed({name: observations})
        try:
            extended.panel  # noqa: B018 (raises if a formula or a transform is undefined)
        except DataError as error:
            cause = "\n".join(str(error).splitlines()[:-1])
            assumed = self._assumed.get(name) or next(iter(self._assumed.values()))
            raise SpecError(
                f"{assumed[0].source.place}: the series cannot take this value.\n{cause}\n"
                "Give the value in the units of its file, before any transform.",
                code=error.code,
            ) from None
        return extended

    def _publish(self, name: str, path: Mapping[int, float]) -> None:
        if path:
            self.published = self._extended(name, path)
            self._added.setdefault(name, {}).update(path)

    def _check_effect(self, name: str, assumed: AssumedValue) -> None:
        """Refuse a last assumed value that would not reach the model."""
        published, panel, month = self.published, self.published.panel, assumed.month
        users = [user for user in panel.names if name in published.selection.derived.needed([user])]
        values = panel.values[max(panel.row(month), 0) :, [panel.names.index(user) for user in users]]
        if _has_value(panel, name, month) or (users != [name] and not np.isnan(values).all()):
            return
        if name == users[0]:
            raise AssumptionError(
                f"{assumed.source.place}: cannot compute its {panel.series[panel.names.index(name)].transform}.\n"
                "Assume the periods before it too."
            )
        inputs = published.selection.derived.published(users[0])
        late = [used for used in inputs if published.series[used].months.max(initial=0) < month] or inputs
        period = PublishedSeries.of(published, name).series.period_label(month)
        raise AssumptionError(
            f'{assumed.source.place}: this moves nothing, as "{users[0]}" also needs {", ".join(late)} '
            f"for that period.\nAssume that too, as in {late[0]}@{period}=0%, or assume {users[0]} itself."
        )


def _has_value(panel: Panel, name: str, month: int) -> bool:
    inside = name in panel.names and 0 <= panel.row(month) < len(panel.values)
    return inside and not np.isnan(panel.values[panel.row(month), panel.names.index(name)])


def _interpolate(values: PublishedSeries, last: int, level: float, assumed: AssumedValue) -> dict[int, float]:
    """Interpolate the periods before an assumed value of a series outside the model. A change starts from `level`."""
    months = [month for month in values.future_months(assumed.month) if month > last]
    end = assumed.value if assumed.kind == "level" else level
    spaced = np.geomspace if min(level, end) > 0 else np.linspace
    return dict(zip(months[:-1], spaced(level, end, len(months) + 1)[1:].tolist(), strict=False))


def _conditional_mode(
    model: Model, published: Published, end_points: Mapping[str, list[AssumedValue]]
) -> dict[str, dict[int, float]]:
    """Return the published values along the likeliest paths that meet the end points."""
    end = max(assumed[-1].month for assumed in end_points.values())
    panel = published.panel.between(published.panel.start, max(end, int(published.panel.months[-1])))
    conditional = model.adapt(published.panel).condition(panel)
    panel, values = conditional.panel, {name: PublishedSeries.of(published, name) for name in end_points}
    months, histories = {}, {}
    for name, assumed in end_points.items():
        if name not in panel.names:
            raise SpecError(
                f"{assumed[0].source.place}: the fit lacks this series.\nFit again.", code="model_mismatch"
            )
        span = values[name].series.span
        months[name] = list(range(max(values[name].known) + span, assumed[-1].month + 1, span))
        histories[name] = history(panel, panel.names.index(name))
    cells = [(panel.row(month), panel.names.index(name)) for name in months for month in months[name]]
    rows, columns = np.array(cells).T

    def published_along(name: str, paths: Floats) -> dict[int, Floats]:
        chosen = columns == panel.names.index(name)
        path = histories[name].published_along(rows[chosen][0], paths[chosen])
        by_month = dict(zip(months[name], path, strict=True))
        return {month: by_month[month] for month in values[name].future_months(months[name][-1])}

    def gaps(paths: Floats) -> Floats:
        found = []
        for name, assumed in end_points.items():
            path = values[name].known | published_along(name, paths)
            scale = max(map(abs, values[name].known.values())) or 1
            found += [
                (path[point.month] - point.published_value(values[name], path)) / scale for point in assumed
            ]
        return np.array(found)

    mean, covariance = conditional.means(rows, columns), conditional.covariance(rows, columns)
    scales = np.sqrt(np.maximum(covariance.diagonal(), 1e-12))
    path = condition_gaussian(mean, covariance, gaps, scales).mode[:, None]
    if not (abs(gaps(path)) < _TOLERANCE).all():
        place = next(iter(end_points.values()))[0].source.place
        raise AssumptionError(
            f"{place}: the periods before this value cannot be filled in.\nAssume the periods before it too."
        )
    return {
        name: {month: float(value[0]) for month, value in published_along(name, path).items()}
        for name in end_points
    }
