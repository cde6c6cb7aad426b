"""Forecasts of the published inputs of derived series, which the news, the calendar and scenarios share.

An input that is in the model has the model's forecast, and any other follows its recent trend. But the model also
forecasts the derived series. So the input outside the model that usually moves it most takes the value which this
forecast implies: nominal sales are expected real sales at expected prices.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from nowcast.arrays import Floats
from nowcast.data.history import History, history
from nowcast.data.lags import lag_in_days
from nowcast.data.published import Published, PublishedSeries
from nowcast.errors import DataError
from nowcast.models.base import Conditional
from nowcast.periods import SPANS

_DISCONTINUED = 12  # periods behind, after which an input is taken to have ended
_NEWTON_STEPS = 8
_ROUNDING = 1e-9  # an effect below this share of the value is none, as of a level held over two months on their change
_MINOR = 0.25  # of the largest input's usual effect; the derived series' forecast says little of a lesser one

Expectation = Callable[[str, list[int]], Floats]  # a model series' transformed values in these months, or NaN


def expected_values(conditional: Conditional, name: str, months: list[int]) -> Floats:
    """An `Expectation`, given a conditional whose panel reaches these months."""
    panel, rows = conditional.panel, np.array([conditional.panel.row(month) for month in months])
    if name not in panel.names or rows.min() < 0:
        return np.full(len(months), np.nan)
    return conditional.means(rows, np.full(len(rows), panel.names.index(name)))


def transformed_values(figures: PublishedSeries) -> dict[int, float]:
    """Return a series' values as the model takes them, by month."""
    if not (known := figures.known):
        return {}
    months = np.arange(min(known), max(known) + 1, figures.series.span)
    published = np.array([known.get(month, np.nan) for month in months.tolist()])
    with np.errstate(all="ignore"):
        values = History(figures.series, months, months, published).values
    return dict(zip(months.tolist(), values.tolist(), strict=True))


def input_months(published: Published, name: str, month: int) -> dict[str, int]:
    """Return the latest period of each published input that a derived value uses."""
    if name not in published.selection.formulas:
        return {name: month}
    found = dict[str, int]()
    for part in _argument_months(published, name, month).items():
        for source, latest in input_months(published, *part).items():
            found[source] = max(latest, found.get(source, latest))
    return found


def _argument_months(published: Published, name: str, month: int) -> dict[str, int]:
    """Return the latest period of each series that a formula names. A value in a gap is made from the next one."""
    found = {}
    for used, days in published.delays(name).items():
        months, span = published.every[used].months, SPANS[published.every[used].frequency] or 1
        found[used] = latest = month - days // 30
        if len(months) and latest >= months[0]:
            following = months[months >= latest]
            found[used] = int(following[0] if len(following) else latest + (months[-1] - latest) % span)
    return found


class InputForecasts:
    """Forecasts the inputs that are still to come, or `in_hindsight` each input's latest value although it is out.

    An input's forecast for a period is kept for the other series that use it, so ask in the order of time.
    In hindsight each series implies its own, so that its surprise is split whole, unless it has just one input.
    """

    def __init__(self, published: Published, expectation: Expectation, in_hindsight: bool = False) -> None:
        self.published, self._expectation, self._in_hindsight = published, expectation, in_hindsight
        self.figures = cache(lambda name: PublishedSeries.of(published, name))
        self._made: dict[tuple[str, int], tuple[float, str]] = {}  # the level, and where it is from
        self._parts: set[tuple[str, int]] = set()

    def of(self, name: str, month: int, expected: float) -> "DerivedValue":
        """Return a derived value with its inputs' forecasts, given the model's forecast of it, transformed."""
        self._forecast_parts(name, month)
        value = DerivedValue(self, name, month)
        for source, latest in input_months(self.published, name, month).items():
            path, basis = self._path(source, latest)
            if path:
                value.paths[source], value.bases[source] = path, basis
        if not self._in_hindsight:  # of a spliced flash estimate and its official figure, the first will do
            lags = {
                source: lag_in_days(self.figures(source).series.publication_lag) for source in value.paths
            }
            for source in sorted(lags, key=lambda source: -lags[source]):
                path = value.paths.pop(source)
                if np.isnan(value.at({})):
                    value.paths[source] = path
        base = value.at({})
        for source in value.paths:
            effect = abs(value.at({source: value.level(source) + self.usual_change(source)}) - base)
            if effect > _ROUNDING * max(abs(base), 1e-3):
                value.usual_effects[source] = effect
        self._imply(value, expected)
        if not self._in_hindsight or len(value.usual_effects) == 1:
            for source in value.usual_effects:
                self._made[source, value.month_of(source)] = value.level(source), value.bases[source]
        return value

    def _forecast_parts(self, name: str, month: int) -> None:
        """Forecast first the model's series that a formula is built on, which tell more of their own inputs."""
        for part in _argument_months(self.published, name, month).items():
            if (used := part[0]) in self.published.selection.formulas and part not in self._parts:
                self._parts.add(part)
                if used in self.published.panel.names:
                    self.of(*part, self._expectation(used, [part[1]])[0])
                else:
                    self._forecast_parts(*part)

    def _imply(self, value: "DerivedValue", expected: float) -> None:
        effects = value.usual_effects
        free = [source for source in effects if value.bases[source] == "trend"]
        main = max(free, key=lambda source: effects[source], default=None)
        if (
            main
            and effects[main] > _MINOR * max(effects.values())
            and np.isfinite(level := value.solve(main, expected))
        ):
            value.paths[main][value.month_of(main)], value.bases[main] = level, "implied"

    def usual_change(self, name: str) -> float:
        changes = np.diff(list(self.figures(name).known.values())[-25:])
        return float(changes.std()) if len(changes) > 1 and changes.std() > 1e-6 else 1e-6

    def _path(self, name: str, month: int) -> tuple[dict[int, float], str]:
        """Return an input's forecasts through a month, and where the last is from."""
        figures = self.figures(name)
        if self._in_hindsight:
            if month not in figures.known or name in self.published.known_ahead:
                return {}, ""
            earlier = figures.observations.take(figures.observations.months < month)
            figures = replace(figures, observations=earlier)
        path, basis = figures.trend(month), "trend"
        if not 0 < len(path) <= _DISCONTINUED:
            return {}, ""
        if name in self.published.panel.names:
            span, panel = figures.series.span, self.published.panel
            months = list(range(max(figures.known) + span, max(path) + 1, span))
            if np.isfinite(means := self._expectation(name, months)).all():
                past = history(panel.between(panel.start, months[-1]), panel.names.index(name))
                levels = dict(
                    zip(months, past.published_along(panel.row(months[0]), means).tolist(), strict=True)
                )
                if np.isfinite(list(levels.values())).all():
                    path, basis = {at: levels[at] for at in path}, "model"
        if self._in_hindsight:  # a gap before the month stays one
            path = {month: path[month]} if month in path else path
        made = {at: self._made.get((name, at), (level, basis)) for at, level in path.items()}
        return {at: level for at, (level, _) in made.items()}, made[max(made)][1]


class DerivedValue:
    """A derived series' transformed value in one period, as a function of its inputs' latest values."""

    def __init__(self, forecasts: InputForecasts, name: str, month: int) -> None:
        self._forecasts, self.name, self.month = forecasts, name, month
        self.paths: dict[str, dict[int, float]] = {}  # each input's forecasts as published, by month
        self.bases: dict[str, str] = {}  # model, implied or trend
        self.usual_effects: dict[str, float] = {}  # of a usual change, for the inputs that have any

    def month_of(self, source: str) -> int:
        return max(self.paths[source])

    def level(self, source: str) -> float:
        return self.paths[source][self.month_of(source)]

    def at(self, levels: Mapping[str, float]) -> float:
        """Return the value with these inputs at these levels and the others as forecast, or NaN if it has none."""
        figures = self._forecasts.figures
        paths = self.paths | {name: self.paths[name] | {self.month_of(name): levels[name]} for name in levels}
        changed = {name: figures(name).with_values(path) for name, path in paths.items()}
        try:
            observations = self._forecasts.published.with_assumed(changed).evaluate(self.name)
        except DataError:
            return np.nan
        return transformed_values(replace(figures(self.name), observations=observations)).get(
            self.month, np.nan
        )

    def solve(self, source: str, wanted: float) -> float:
        """Return the input's level that gives this value, by Newton's method, or NaN."""
        level, nudge = self.level(source), 1e-4 * self._forecasts.usual_change(source)
        for _ in range(_NEWTON_STEPS):
            value = self.at({source: level})
            slope = (self.at({source: level + nudge}) - value) / nudge
            if not slope or np.isnan(slope + wanted):
                break
            level += (step := (wanted - value) / slope)
            if abs(step) < nudge:
                return level
        return np.nan
