"""What had been published by one date, the panel that follows from it, and how assumed values are added."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np

from nowcast.arrays import Integers
from nowcast.data.aggregation import aggregate_to_months
from nowcast.data.ahead import known_ahead
from nowcast.data.assemble import assemble, describe_series, resolve_series
from nowcast.data.formulas import derive
from nowcast.data.history import Coverage, period_levels
from nowcast.data.lags import lag_in_days, release_days
from nowcast.data.observations import Observations
from nowcast.data.panel import Panel, Series
from nowcast.data.period_grids import PERIOD_DAYS, continued
from nowcast.data.selection import SeriesSelection
from nowcast.periods import SPANS
from nowcast.reading.days import last_days, months_of
from nowcast.spec.base import month_range
from nowcast.spec.spec import Spec

_TREND_PERIODS = 12


@dataclass(frozen=True, eq=False)
class Published:
    """The model's published series and its formulas' inputs, as of one date. Scenarios and news replace some."""

    spec: Spec
    selection: SeriesSelection
    series: dict[str, Observations]
    lags: dict[str, str]  # of publication, stated or guessed
    as_of: date
    current: int
    rebuilt: Mapping[str, int]  # the cut-off day of each series whose past is rebuilt from publication lags

    def with_series(self, changed: Mapping[str, Observations]) -> "Published":
        return replace(self, series={**self.series, **changed})

    def with_assumed(self, changed: Mapping[str, Observations]) -> "Published":
        """Return these data with assumed values. Series derived from them then ignore their publication lags."""
        released = set(self.selection.with_dependents(changed))
        rebuilt = {name: day for name, day in self.rebuilt.items() if name not in released}
        return replace(self.with_series(changed), rebuilt=rebuilt)

    def evaluate(self, name: str) -> Observations:
        """Return one series, evaluating only the formulas that it needs."""
        return self._derive(self.selection.derived.needed([name]))[name]

    @cached_property
    def every(self) -> dict[str, Observations]:
        """These series, and all that are derived from them, each after its inputs."""
        return self._derive(self.selection.formulas)

    def _derive(self, names: Collection[str]) -> dict[str, Observations]:
        """A derived series that a scenario has put among `series` stays as it is."""
        found, start = dict(self.series), self.spec.sample.start
        first = month_range(start)[0] if start else 0
        for name, formula in self.selection.formulas.items():
            if name in names and name not in found:
                settings, place = self.selection.of(name), self.selection.derived.place(name)
                stocks = [used for used in formula.names if self.selection.of(used).stock]
                found[name] = derive(name, formula, found, settings.frequency, stocks, place, first)
                if name not in self.known_ahead:
                    found[name] = cut(
                        found[name], self.spec, settings.publication_lag, self.rebuilt.get(name)
                    )
        return found

    @cached_property
    def known_ahead(self) -> set[str]:
        return known_ahead(self.selection)

    def delays(self, name: str, carried: bool = False) -> dict[str, int]:
        """Return by how many days a formula's newest use of each input is lagged. A month counts as 30."""
        formula = self.selection.formulas[name]
        lengths = {used: PERIOD_DAYS[self.every[used].frequency] for used in (name, *formula.names)}
        return formula.delays_in(lengths, lengths[name], carried)

    def derived_lag(self, name: str, lags: Mapping[str, str]) -> str:
        """Return a derived series' publication lag: its own, or else that of the input that it waits for longest.

        The wait for a slower input is that at the start of its period. An input that is known ahead does not count,
        nor one that has ended while the result goes on, such as the old part of a splice.
        """
        if stated := self.selection.of(name).publication_lag:
            return stated
        delays = {
            used: days
            for used, days in self.delays(name, carried=True).items()
            if used not in self.known_ahead
        }
        ends = {used: self.every[used].months.max(initial=0) for used in delays}
        spliced = any(operation.kind == "splice" for operation in self.selection.formulas[name].operations)
        waits = []
        for used, delay in delays.items():
            frequency, count, unit = self.every[used].frequency, int(lags[used][:-1]), lags[used][-1]
            if spliced and ends[used] < max(ends.values()) - max(2 * SPANS[frequency], 3):
                continue
            days = PERIOD_DAYS[frequency] - PERIOD_DAYS[self.every[name].frequency] - delay
            waits.append(f"{count + (math.ceil(days / 30) if unit == 'm' else days)}{unit}")
        return max(waits, key=lag_in_days, default="0m")

    @cached_property
    def observed(self) -> dict[str, Observations]:
        """The model's series."""
        return {name: self.every[name] for name in self.selection.settings}

    @cached_property
    def panel(self) -> Panel:
        lags = dict(self.lags)
        for name in self.selection.formulas:
            lags[name] = self.derived_lag(name, lags)
        observed = self.observed
        series = tuple(resolve_series(name, observed[name], self.selection, lags[name]) for name in observed)
        series = tuple(
            replace(each, known_ahead=True) if each.name in self.known_ahead else each for each in series
        )
        return assemble(self.spec, self.selection, series, observed, self.as_of, self.current)


def cut(observations: Observations, spec: Spec, lag: str | None, day: int | None) -> Observations:
    """Drop what was published after a day, and what follows the sample's end."""
    if lag and day is not None:
        observations = observations.take(release_days(observations.ends, lag) <= day)
    if spec.sample.end:
        observations = observations.take(observations.months <= month_range(spec.sample.end)[1])
    return observations


@dataclass(frozen=True, eq=False)
class PublishedSeries:
    """A series' published values by month, which assumed values can extend.

    A daily or weekly series has one value a month, as in a panel. Methods that take `known` work on the published
    values or on an extension of them, whose values may be arrays of alternative paths.
    """

    series: Series
    observations: Observations

    @classmethod
    def of(cls, published: Published, name: str) -> "PublishedSeries":
        observations, panel = published.every[name], published.panel
        if name in panel.names:
            return cls(panel.series[panel.names.index(name)], observations)
        settings, lag = published.selection.of(name), published.lags.get(name, "0m")
        return cls(describe_series(name, observations, settings, lag), observations)

    @cached_property
    def known(self) -> dict[int, float]:
        """The published values, by the last month of their periods."""
        months, values = self.observations.months, self.observations.column.values
        if not SPANS[self.series.frequency]:
            months, values = aggregate_to_months(self.observations, self.series)[:2]
        return dict(zip(months.tolist(), values.tolist(), strict=True))

    def levels(self, known: Mapping[int, float]) -> dict[int, float]:
        """Return the level of each single period for which it can be worked out, in the order of time."""
        months = np.array(sorted(known), np.int64)
        levels = period_levels(self.series, months, np.array([known[month] for month in months.tolist()]))
        defined = ~np.isnan(levels)
        return dict(zip(months[defined].tolist(), levels[defined].tolist(), strict=True))

    def level(self, known: Mapping[int, Any], month: int) -> Any:
        """Return a single period's level, or NaN."""
        coverage = self._coverage(known, month)
        return coverage.to_level(known.get(month, np.nan), known.get(coverage.previous[0], np.nan), 0)

    def published_value(self, known: Mapping[int, Any], month: int, level: Any) -> Any:
        """Return the value that would be published for this level."""
        coverage = self._coverage(known, month)
        return coverage.to_published(level, known.get(coverage.previous[0], np.nan), 0)

    def previous_level(self, known: Mapping[int, Any], month: int) -> Any:
        """Return the level that a change in this period is measured from, or NaN."""
        return self.level(known, int(self._coverage(known, month).previous[0]))

    def _coverage(self, known: Mapping[int, Any], month: int) -> Coverage:
        return Coverage(self.series, np.array([month]), np.array(list(known)))

    def future_months(self, until: int) -> list[int]:
        """Return the periods that will be published next, through the month `until`."""
        months = [max(self.known, default=until)]
        while (month := self.series.following(months[-1])) <= until:
            months.append(month)
        return months[1:]

    def trend(self, until: int) -> dict[int, float]:
        """Extrapolate the published values through the month `until`, at their recent average change."""
        recent = np.array(list(self.known.values())[-_TREND_PERIODS - 1 :])
        if not (months := self.future_months(until)):
            return {}
        shares = np.arange(1, len(months) + 1) / max(len(recent) - 1, 1)
        return dict(zip(months, continued(recent, shares).tolist(), strict=True))

    def with_values(self, assumed: Mapping[int, float]) -> Observations:
        """Return the observations with these values added, or in place of published ones for the same months."""
        old, column = self.observations, self.observations.column
        kept = ~np.isin(old.months, list(assumed))
        days, values = [column.days[kept]], [column.values[kept]]
        for month, value in assumed.items():
            days.append(self._days_of(month))
            shared = len(days[-1]) if self.series.within_month == "sum" else 1
            values.append(np.full(len(days[-1]), value / shared))
        all_days = np.concatenate(days)
        added = np.arange(len(all_days) - kept.sum())
        order = np.argsort(all_days, kind="stable")
        column = replace(
            column,
            days=all_days,
            spans=np.zeros_like(all_days),
            values=np.concatenate(values),
            lines=np.r_[column.lines[kept], added + 1 + (len(column.places) << 32)],
            places=(*column.places, "the scenario, value"),
        ).take(order)
        months = np.r_[old.months[kept], months_of(all_days[kept.sum() :])]
        return replace(old, column=column, months=months[order])

    def _days_of(self, month: int) -> Integers:
        """Return the days of a period on which the series would have a value."""
        first, last = last_days(np.array([month - 1, month])).tolist()
        if SPANS[self.series.frequency]:
            return np.array([last])
        days, past = np.arange(first + 1, last + 1), self.observations.column.days
        usual = past[-1:] if self.series.frequency == "weekly" else past[-60:]
        return days[np.isin(days % 7, usual % 7)] if len(past) else days
