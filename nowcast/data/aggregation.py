"""Temporal aggregation: how each series relates to the factors, and how days and weeks become months.

The factors are growth from one row of the panel to the next. In a panel that has no period-on-period change,
they are whatever its series are: year-on-year rates, say. This module chooses each series' kind of aggregation,
and `models/` turns that into weights (Mariano and Murasawa, 2003).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nowcast.arrays import Floats, Integers
from nowcast.data.observations import Observations
from nowcast.data.panel import Series
from nowcast.data.selection import SeriesSelection
from nowcast.data.transforms import apply_transform, is_step, memory, order
from nowcast.errors import SpecError
from nowcast.periods import SPANS
from nowcast.reading.days import last_days
from nowcast.spec.series import SeriesSettings

_RECENT_VALUES = 60  # used to infer the weekdays on which a series has values
_RANDOM_WALKS = ("prices", "share_prices", "interest_rate", "exchange_rate")  # the roles of market prices
_MIN_MONTHS = 12  # needed to estimate the error of a partly observed month


def reconcile_aggregation(all_series: tuple[Series, ...], selection: SeriesSelection) -> tuple[Series, ...]:
    """Adjust the aggregation of changes to what the factors are in this panel.

    Beside period-on-period changes, a year-on-year series sums twelve months of the factors, and has an error at
    its own frequency.
    """
    _check_calendars(all_series, selection)
    changes = {
        is_step(series.transform) for series in all_series if series.span < 12 and order(series.transform)
    }
    if not changes:
        return all_series
    factors_are_changes = True in changes

    def reconciled(series: Series) -> Series:
        if not order(series.transform) or (is_step(series.transform) and factors_are_changes):
            return series
        settings = selection.settings[series.name]
        if settings.aggregation and SPANS[series.frequency] and not series.joined_months:
            return series
        yearly = factors_are_changes and series.span < 12
        aggregation = choose_aggregation(settings, changes=factors_are_changes)
        return replace(series, aggregation=aggregation, over_year=yearly, own_error=yearly)

    return tuple(map(reconciled, all_series))


def choose_aggregation(settings: SeriesSettings, changes: bool) -> str:
    """Return the stated aggregation, or else the usual one for a change or a level, of a flow or a stock."""
    if settings.stock and settings.aggregation in (None, "end"):
        return "sum" if changes else "end"
    return settings.aggregation or ("growth" if changes else "average")


def _check_calendars(all_series: tuple[Series, ...], selection: SeriesSelection) -> None:
    """Require every series' periods to consist of whole rows of the panel."""
    fastest = min(all_series, key=lambda series: series.span)
    for series in all_series if fastest.span > 1 else ():
        if (series.year_end - fastest.year_end) % fastest.span:
            stated = series if series.year_end != 12 else fastest
            raise SpecError(
                f'{selection.locate(stated.name, "year_end")}: the periods of "{series.name}" do not end with those '
                f'of "{fastest.name}", and no series is more frequent.\n'
                'Give them the same "year_end", or add a monthly series.',
                code="frequency_mismatch",
            )


class MonthlyValues(NamedTuple):
    months: Integers
    levels: Floats  # a sum is scaled up for the values that its month lacks
    counts: Integers
    noise: float  # error variance of a partly observed last month, relative to the transformed series'


def aggregate_to_months(observations: Observations, series: Series) -> MonthlyValues:
    """Return a daily or weekly series' monthly averages, sums or last values."""
    days, values = observations.column.days, observations.column.values
    months, firsts, counts = np.unique(observations.months, return_index=True, return_counts=True)
    if not len(months):
        return MonthlyValues(months, values, counts, 0.0)
    before, after = _vacancies(days[firsts], days[firsts + counts - 1], months, days, series.frequency)
    whole = counts.copy()  # a day with no value may be a holiday, but every week should have one
    for edge, room in ((0, before), (-1, after)):
        at = slice(None) if series.frequency == "weekly" else edge
        whole[at] += room[at]

    def levels(seen: Integers) -> Floats:
        """Return each month's level, as estimated from its first `seen` values."""
        if series.within_month == "end":
            return values[firsts + seen - 1]
        positions = np.repeat(np.arange(len(months)), counts)
        used = np.arange(len(values)) - firsts[positions] < seen[positions]
        sums = np.bincount(positions, np.where(used, values, 0))
        if series.role in _RANDOM_WALKS and series.within_month == "average":
            rest = counts - seen  # these are expected at the latest value
            rest[-1] += after[-1]
            return (sums + rest * values[firsts + seen - 1]) / (seen + rest)
        return sums * (whole / seen) if series.within_month == "sum" else sums / seen

    known, share = levels(counts), counts[-1] / (counts[-1] + after[-1])
    if share == 1:
        return MonthlyValues(months, known, counts, 0.0)
    early = levels(np.clip(np.rint(share * counts).astype(np.int64), 1, np.maximum(counts - 1, 1)))
    transform = "level" if series.holds_rates else series.transform
    noise = _partial_month_noise(known[:-1], early[:-1], transform, share)
    return MonthlyValues(months, known, counts, noise)


def _vacancies(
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


def _partial_month_noise(whole: Floats, early: Floats, transform: str, share: float) -> float:
    """Return the mean squared error of past months' estimates at the same stage, over the series' variance."""
    needed = memory(transform, 1)
    if len(whole) >= needed + _MIN_MONTHS:
        windows = np.lib.stride_tricks.sliding_window_view(whole, needed + 1).T
        final = apply_transform(windows, transform, 1)[-1]
        errors = apply_transform(np.vstack([windows[:-1], early[needed:]]), transform, 1)[-1] - final
        usable = ~np.isnan(errors)
        if usable.sum() >= _MIN_MONTHS and np.var(final[usable]) > 0:
            return max(float(np.mean(errors[usable] ** 2) / np.var(final[usable])), 1e-4)
    return float(1 / share - 1) / 2  # as for a change in the mean of independent values
