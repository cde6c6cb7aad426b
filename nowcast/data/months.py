"""Daily and weekly values to months."""

from typing import NamedTuple

import numpy as np

from nowcast.arrays import Floats, Integers
from nowcast.data.observations import Observations
from nowcast.data.panel import Series
from nowcast.data.transforms import apply_transform, memory
from nowcast.reading.days import last_days

_RECENT_VALUES = 60  # that tell on which days a series has values
_MIN_MONTHS = 12  # to measure how a part of a month strays from the whole


class Months(NamedTuple):
    months: Integers
    levels: Floats  # a sum is scaled up for the values that its month lacks
    counts: Integers
    noise: float  # of the last month, if it is seen in part, as a share of the transformed series' variance


def collect_months(observations: Observations, series: Series) -> Months:
    days, values = observations.column.days, observations.column.values
    months, firsts, counts = np.unique(observations.months, return_index=True, return_counts=True)
    if not len(months):
        return Months(months, values, counts, 0.0)
    before, after = _room(days[firsts], days[firsts + counts - 1], months, days, series.frequency)
    whole = counts.copy()  # a day with no value may be a holiday, but every week should have one
    for edge, room in ((0, before), (-1, after)):
        at = slice(None) if series.frequency == "weekly" else edge
        whole[at] += room[at]

    def levels(seen: Integers) -> Floats:
        """Return what the first so many values of each month say of it."""
        if series.within_month == "end":
            return values[firsts + seen - 1]
        positions = np.repeat(np.arange(len(months)), counts)
        used = np.arange(len(values)) - firsts[positions] < seen[positions]
        sums = np.bincount(positions, values * used)
        return sums * (whole / seen) if series.within_month == "sum" else sums / seen

    known, share = levels(counts), counts[-1] / (counts[-1] + after[-1])
    if share == 1:
        return Months(months, known, counts, 0.0)
    early = levels(np.clip(np.rint(share * counts).astype(np.int64), 1, np.maximum(counts - 1, 1)))
    transform = "level" if series.holds_rates else series.transform
    return Months(months, known, counts, _noise(known[:-1], early[:-1], transform, share))


def _room(
    firsts: Integers, lasts: Integers, months: Integers, days: Integers, frequency: str
) -> tuple[Integers, Integers]:
    """Return how many more values each month has room for, before its first and after its last."""
    starts, ends, recent = last_days(months - 1) + 1, last_days(months), days[-_RECENT_VALUES:]
    if frequency == "weekly":
        spacing = max(int(np.median(np.diff(recent))), 7) if len(recent) > 1 else 7
        return (firsts - starts) // spacing, (ends - lasts) // spacing
    weekdays = np.bincount((recent + 3) % 7, minlength=7)  # day 0 was a Thursday

    def count(first: Integers, beyond: Integers) -> Integers:
        return np.busday_count(first.astype("M8[D]"), beyond.astype("M8[D]"), 2 * weekdays >= weekdays.max())

    return count(starts, firsts), count(lasts + 1, ends + 1)


def _noise(whole: Floats, early: Floats, transform: str, share: float) -> float:
    """Measure how far past months' values, seen as early, were from their final ones."""
    needed = memory(transform, 1)
    if len(whole) >= needed + _MIN_MONTHS:
        windows = np.lib.stride_tricks.sliding_window_view(whole, needed + 1).T
        final = apply_transform(windows, transform, 1)[-1]
        errors = apply_transform(np.vstack([windows[:-1], early[needed:]]), transform, 1)[-1] - final
        usable = ~np.isnan(errors)
        if usable.sum() >= _MIN_MONTHS and np.var(final[usable]) > 0:
            return max(float(np.mean(errors[usable] ** 2) / np.var(final[usable])), 1e-4)
    return float(1 / share - 1) / 2  # as for a change in the mean of independent values
