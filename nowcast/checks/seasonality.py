"""Tests for seasonality and for the lunar New Year. They need neither X-13 nor the calendars of holidays."""

import numpy as np

from nowcast.arrays import Booleans, Floats, Integers
from nowcast.checks.findings import Finding, by_size
from nowcast.checks.statistics import autocorrelation, column_quantiles, looks_seasonal, seasonal_r_squared
from nowcast.data.panel import Panel
from nowcast.data.transforms import is_step, is_yearly
from nowcast.reading.days import last_days

RECENT_YEARS = 10

# By seasons in a year, what the Kruskal-Wallis statistic exceeds by chance at 5% and at 1%.
_CHI_SQUARED = {2: (3.841, 6.635), 4: (7.815, 11.345), 12: (19.675, 24.725)}
_SEASONAL_AUTOCORRELATION = 3  # standard errors
_LUNATION, _NEW_MOON = 29.530588, 10962.93  # days, and a mean new moon of January 2000 in Beijing's time
_LUNAR_YEARS, _LUNAR_T = 6, 4.5  # the fewest pairs of January and February, and the least t statistic


def has_seasons(changes: Floats, span: int) -> bool:
    """Whether there is any sign of seasonality in consecutive changes, over all of them or in recent years."""
    recent = changes[-RECENT_YEARS * 12 // span :]
    largest = max(_kruskal_wallis(changes, span), _kruskal_wallis(recent, span))
    return largest > _CHI_SQUARED[12 // span][0] or _repeats_yearly(changes, span)


def seasons_remain(changes: Floats, span: int) -> bool:
    """Whether an adjusted series' changes of recent years differ by season, or repeat those of the year before."""
    recent = changes[-RECENT_YEARS * 12 // span :]
    return _kruskal_wallis(recent, span) > _CHI_SQUARED[12 // span][1] or _repeats_yearly(recent, span)


def _kruskal_wallis(changes: Floats, span: int) -> float:
    return (np.isfinite(changes).sum() - 1) * seasonal_r_squared(changes, span)


def _repeats_yearly(changes: Floats, span: int) -> bool:
    """Test the ranks' autocorrelation at a year. Mere persistence would show at the lag before it too."""
    ranks = np.where(np.isnan(changes), np.nan, np.searchsorted(np.sort(changes), changes))
    year, least = 12 // span, _SEASONAL_AUTOCORRELATION / np.sqrt(max(np.isfinite(changes).sum(), 1))
    return autocorrelation(ranks, year) - max(autocorrelation(ranks, year - 1), 0) > least


def propose_adjustment(levels: Floats, months: Integers, span: int) -> bool | dict[str, list[str]] | None:
    """Return the `seasonal_adjustment` that suits a series, or None if it does not look seasonal.

    `levels` are those of consecutive periods, with NaN in gaps, and `months` are the periods' last months.
    """
    with np.errstate(all="ignore"):
        changes = np.diff(levels if (levels <= 0).any() else np.log(levels), prepend=np.nan)
    february = months % 12 == 1
    if (
        span == 1
        and _lunar_statistics(changes[february, None], months[february], np.zeros(1, bool))[0] > _LUNAR_T
    ):
        return {"holidays": ["lunar_new_year"]}
    return True if looks_seasonal(changes, span, changes=True) else None


def lunar_new_year(panel: Panel) -> Finding:
    """Find the monthly series whose move from January to February follows the date of the lunar New Year."""
    columns = np.flatnonzero([series.span == 1 and not series.known_ahead for series in panel.series])
    steps = np.array([is_step(panel.series[column].transform) for column in columns], bool)
    yearly = np.array([is_yearly(panel.series[column].transform) for column in columns], bool)
    rows = np.flatnonzero((panel.months % 12 == 1) & (panel.months > panel.start))
    moves = panel.values[np.ix_(rows, columns)] - np.where(steps, 0, panel.values[np.ix_(rows - 1, columns)])
    statistics = _lunar_statistics(moves, panel.months[rows], yearly)
    entries = [
        (size, panel.names[column], "")
        for size, column in zip(statistics, columns, strict=True)
        if size > _LUNAR_T
    ]
    requests = (panel.series[column].seasonal_adjustment for column in columns[statistics > _LUNAR_T])
    advice = 'Set "seasonal_adjustment: {holidays: [lunar_new_year]}" for them. Year-on-year rates do not remove it.'
    if all(request and "lunar_new_year" in (request.holidays or ()) for request in requests):
        advice = (
            "Their seasonal adjustment has not removed the effect. Use data that the agency has adjusted."
        )
    return Finding(
        "moving_holiday",
        "serious",
        "Series that swing with the lunar New Year, which the model takes for booms and slumps",
        by_size(entries),
        advice,
    )


def _lunar_statistics(moves: Floats, februaries: Integers, yearly: Booleans) -> Floats:
    """Return the size of the t statistic of each column's moves on the holiday's date.

    The date is taken whole, and as the shares of the following week and month that fall in February. `yearly`
    columns hold changes on a year earlier.
    """
    ends = last_days(np.array([februaries - 1, februaries - 13]))  # of January, this year and last
    days_into_february = (_NEW_MOON - (ends - 10)) % _LUNATION - 10  # it falls from 21 January on
    seen = np.isfinite(moves)
    low, high = column_quantiles(moves, 0.1, 0.9) if len(moves) else (0, 0)
    moves = np.clip(moves, low, high)
    counts, largest = seen.sum(axis=0), np.zeros(moves.shape[1])
    for now, before in (days_into_february, np.clip(days_into_february, -6, 1), abs(days_into_february)):
        pair = np.where(seen, [moves, now[:, None] - yearly * before[:, None]], 0)
        first, second = seen * (pair - pair.sum(axis=1, keepdims=True) / np.maximum(counts, 1))
        explained = (first * second).sum(axis=0) ** 2
        left = np.maximum(
            (first**2).sum(axis=0) * (second**2).sum(axis=0) - explained, 1e-300 + 1e-9 * explained
        )
        largest = np.maximum(largest, np.sqrt(np.maximum(counts - 2, 0) * explained / left))
    return np.where(counts >= _LUNAR_YEARS, largest * np.minimum(counts / (2 * _LUNAR_YEARS), 1), 0)
