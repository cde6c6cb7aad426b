"""Convert one series between its published values, its levels and its transformed values.

A level is the mean over `widths` periods, and is compared with the level of the period in `bases`. This handles
joined months, the early quarterly years of a monthly series, and gaps. A change over several periods is given
as the average change per period, so that every value of a series has the same mean.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nowcast.arrays import Booleans, Floats, Integers
from nowcast.data.panel import Panel, Series
from nowcast.data.transforms import apply_transform, invert_transform, is_step, level_link, memory, order

MAX_GAP = 36  # months that a change may span; the state holds the factors of each
_INDEX_BASE = 100.0


class Coverage:
    """What a series' published values cover, which converts them to the levels of single periods and back.

        published = summed * level + (the previous published value, if `cumulative`)

    Every array has one entry for each of `months`. `observed` are the months that have a published value.
    """

    def __init__(self, series: Series, months: Integers, observed: Integers) -> None:
        # Periods that each value stands for; 0 for a period that a later value includes.
        self.periods = np.ones(len(months), np.int64)
        quarterly = months <= series.quarterly_until
        self.periods[quarterly] = np.where((series.quarterly_until - months[quarterly]) % 3, 0, 3)
        if count := len(series.joined_months):
            last = months + (series.joined_months[-1] - 1 - months) % 12
            joined = (
                (last - months < count) & (last > series.quarterly_until) & (last <= months.max(initial=0))
            )
            # In some years the months may have been published separately.
            joined &= ~np.isin(last[:, None] - np.arange(1, count), observed).any(axis=1)
            self.periods[joined] = np.where(months == last, count, 0)[joined]
        widths = np.maximum(self.periods, 1)
        self.previous = months - series.span * widths  # the month of the published value before each
        self.cumulative = (self.previous % 12 + 1 != series.year_end) & (series.given_as == "year_to_date")
        self.summed = widths if series.wide_sums else np.ones_like(widths)

    def to_level(self, published: Any, previous: Any, at: int | slice = slice(None)) -> Any:
        """Return the level at this position, or at all, given the published value and the one before it."""
        return (published - np.where(self.cumulative[at], previous, 0)) / self.summed[at]

    def to_published(self, level: Any, previous: Any, at: int) -> Any:
        """Return the value that would be published for a level at this position. The inverse of `to_level`."""
        return level * self.summed[at] + np.where(self.cumulative[at], previous, 0)


def period_levels(series: Series, months: Integers, published: Floats) -> Floats:
    """Undo year-to-date sums and sums over several months. `months` are sorted, and `published` may hold NaN."""
    coverage = Coverage(series, months, months[~np.isnan(published)])
    positions = np.searchsorted(months, coverage.previous)
    previous = np.where(months[positions] == coverage.previous, published[positions], np.nan)
    return coverage.to_level(published, previous)


@dataclass(frozen=True, eq=False)
class History:
    """A series over its consecutive periods. Every array has one entry for each period."""

    series: Series
    rows: Integers  # of the panel
    months: Integers
    published: Floats  # as the file holds them

    @cached_property
    def _coverage(self) -> Coverage:
        return Coverage(self.series, self.months, self.months[~np.isnan(self.published)])

    @property
    def covers(self) -> Integers:
        """The number of periods that each published value stands for; 0 if a later value includes it."""
        return self._coverage.periods

    @cached_property
    def widths(self) -> Integers:
        """The number of periods that each level averages."""
        at_end = self.series.stock or (self.series.holds_rates and is_step(self.series.given_as))
        return np.ones_like(self.covers) if at_end else np.maximum(self.covers, 1)

    @cached_property
    def counts(self) -> Integers:
        """The number of periods that each level stands for in a sum: none, if a later level includes it."""
        counts = self.widths.copy()
        for wide in np.flatnonzero(counts > 1):
            counts[max(wide - counts[wide] + 1, 0) : wide] = 0
        return counts

    @cached_property
    def bases(self) -> Integers:
        """The position of the period that each is compared with; negative if it precedes the first."""
        series, periods = self.series, np.arange(len(self.months))
        if not is_step(series.transform) or order(series.transform) != 1:
            return periods - memory(series.transform, series.span)
        bases = _previous(self.covers > 0)
        bases = np.where(bases < 0, -np.maximum(self.covers - periods, 1), bases)
        if series.across_gaps and not series.holds_rates:
            known = ~np.isnan(self.levels)
            last = _previous(known)
            near = (periods - last) * series.span <= MAX_GAP
            bases = np.where(known & (last >= 0) & near, last, bases)
        return bases

    @cached_property
    def distances(self) -> Floats:
        """The number of periods that each change spans, between the midpoints of its two levels."""
        if not is_step(self.series.transform) or order(self.series.transform) != 1:
            return np.ones(len(self.months))
        return np.arange(len(self.months)) - self.bases - (self.widths - self._base_widths) / 2

    @cached_property
    def _base_widths(self) -> Integers:
        """The `widths` of the base periods. Before the first period they follow from the calendar."""
        months = self.months[0] + self.series.span * np.arange(-12, 0)
        before = History(self.series, months, months, np.full(12, np.nan))
        return np.r_[before.widths, self.widths][np.maximum(self.bases + 12, 0)]

    @cached_property
    def levels(self) -> Floats:
        """The level of each single period. Rates of change are chained into an index, from their last gap on."""
        if self.series.holds_rates:
            lag, lacking = memory(self.series.given_as, self.series.span), np.isnan(self.published)
            gaps = np.flatnonzero(lacking & (self.covers > 0))
            gaps = gaps[gaps < np.flatnonzero(~lacking).max(initial=-1)]
            start = gaps.max(initial=-1) + 1
            periods = np.arange(len(lacking))
            known = (periods >= start - lag) & (~lacking | (periods < start))
            return np.where(known, self._chained_index(start)[lag:], np.nan)
        return period_levels(self.series, self.months, self.published)

    @cached_property
    def values(self) -> Floats:
        """The transformed values."""
        series = self.series
        if series.holds_rates:
            if series.transform == series.given_as and (self.distances == 1).all():
                return self.published
            lag, lacking = memory(series.given_as, series.span), np.isnan(self.published)
            gaps = np.cumsum(lacking & (self.covers > 0))
            needed = np.maximum(memory(series.transform, series.span) - lag + 1, 1)
            whole = ~lacking & (gaps == _at(gaps, np.arange(len(gaps)) - needed, 0))
            return np.where(whole, self._changes(self._chained_index(0), lag), np.nan)
        return self._changes(self.levels, 0)

    def starts_within(self, first: int) -> Booleans:
        """Return which values a panel that starts at the period `first` can use: not changes across a gap there."""
        regular = replace(self, series=replace(self.series, across_gaps=False))
        return (self.bases >= first) | (self.bases == regular.bases)

    def levels_along(self, row: int, paths: Floats, before: Floats | None = None) -> Floats:
        """Return the levels, (steps, ...), if the transformed values from this row on are `paths`.

        `before` replaces the levels of all earlier periods, and may differ from path to path.
        """
        series, first = self.series, int(np.searchsorted(self.rows, row))
        future, before = slice(first, first + len(paths)), self.levels[:first] if before is None else before
        if (self.distances[future] == 1).all() and (self.covers[future] == 1).all():
            return invert_transform(before, paths, series.transform, series.span)
        levels = [np.full(paths.shape[1:], level) for level in before]
        for period, value in enumerate(paths, first):
            if order(series.transform) != 1:
                levels.append(
                    invert_transform(np.array(levels), value[None], series.transform, series.span)[0]
                )
                continue
            base = levels[self.bases[period]] if self.bases[period] >= 0 else np.nan * value
            step = invert_transform(base[None], value[None], series.transform, self._pair_span)[0]
            levels.append(self._scale_change(base, step, self.distances[period]))
        return np.array(levels[first:])

    def published_along(self, row: int, paths: Floats) -> Floats:
        """Return the values that would be published, if the transformed values from this row on are `paths`."""
        series, first = self.series, int(np.searchsorted(self.rows, row))
        if series.holds_rates and not is_step(series.given_as):
            return paths
        past = self.levels if series.holds_rates else self.published
        found, published = list(past[:first]), []
        for period, level in enumerate(self.levels_along(row, paths), first):
            before = period - max(self.covers[period], 1)
            earlier = found[before] if before >= 0 else np.nan
            if series.holds_rates:
                found.append(level)
                pair = np.array(np.broadcast_arrays(earlier, level))
                published.append(apply_transform(pair, series.given_as, series.span)[1])
                continue
            found.append(self._coverage.to_published(level, earlier, period))
            published.append(found[-1])
        return np.array(published)

    def windows(self) -> dict[int, Floats]:
        """Return, by row, the temporal aggregation weights of each irregular value, newest period first.

        They apply to the regular levels if the series is a level, and to period-on-period changes if it is a change.
        """
        series, periods = self.series, np.arange(len(self.months))
        earlier, lag = self._base_widths, memory(series.transform, series.span)
        differenced = order(series.transform) == 1 and (series.over_year or is_step(series.transform))
        irregular = (self.widths > 1) | (differenced & ((earlier > 1) | (periods - self.bases != lag)))
        windows = {}
        for period in np.flatnonzero(irregular).tolist():
            width, back = self.widths[period], period - self.bases[period]
            weights = np.zeros(max(width, back + earlier[period]) if differenced else width)
            weights[:width] = 1 / width
            if differenced:
                weights[back:] -= 1 / earlier[period]
                weights = np.cumsum(weights)[:-1]
                weights *= lag / weights.sum()
            windows[int(self.rows[period])] = weights
        return windows

    @property
    def _pair_span(self) -> int:
        """The span to pass to a transform so that it compares two adjacent rows."""
        return self.series.span if is_step(self.series.transform) else 12

    def _chained_index(self, start: int) -> Floats:
        """Chain the rates from the period `start` on into an index, preceded by the base levels that they need."""
        given, span = self.series.given_as, self.series.span
        lag, rates = memory(given, span), self.published[start:]
        if not is_step(given):  # joined months share their rate
            following = len(rates) - 1 - _previous(np.r_[self.covers[start:][::-1] > 0, True])[1:][::-1]
            rates = _at(rates, np.where(following < len(rates), following, -1), np.nan)
        base = np.full(start + lag, 0 if level_link(given) == "linear" else _INDEX_BASE)
        return np.r_[base, invert_transform(base, np.nan_to_num(rates), given, span)]

    def _changes(self, levels: Floats, extra: int) -> Floats:
        """Transform `levels`, which begin `extra` periods before the first."""
        transform, current = self.series.transform, levels[extra:]
        if order(transform) != 1:
            regular = np.r_[np.ones(extra, bool), (self.covers == 1) | (order(transform) == 0)]
            return apply_transform(np.where(regular, levels, np.nan), transform, self.series.span)[extra:]
        bases = _at(levels, self.bases + extra, np.nan)
        pairs = np.array([bases, self._scale_change(bases, current, 1 / self.distances)])
        return apply_transform(pairs, transform, self._pair_span)[1]

    def _scale_change(self, base: Floats, level: Floats, times: Floats) -> Floats:
        """Return the level reached by applying the change from `base` to `level` that many `times`."""
        with np.errstate(all="ignore"):
            linear = level_link(self.series.transform) == "linear"
            scaled = base + times * (level - base) if linear else base * (level / base) ** times
        return np.where(times == 1, level, scaled)


def history(panel: Panel, column: int) -> History:
    """Return a series' periods in the panel and through its horizon."""
    series = panel.series[column]
    last = max(int(panel.months[-1]), series.period_end(panel.current) + panel.horizon * series.span)
    months = np.arange(series.period_end(panel.start), last + 1, series.span)
    rows = (months - panel.start) // panel.step
    published = _at(panel.levels[:, column], np.where(rows < len(panel.levels), rows, -1), np.nan)
    return History(series, rows, months, published)


def _previous(marked: Booleans) -> Integers:
    """Return the last marked position before each, or -1."""
    return np.maximum.accumulate(np.r_[-1, np.where(marked, np.arange(len(marked)), -1)])[:-1]


def _at(values: np.ndarray, positions: Integers, default: float) -> np.ndarray:
    return np.where(positions >= 0, values[np.maximum(positions, 0)], default)
