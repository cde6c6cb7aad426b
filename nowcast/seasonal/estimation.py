"""Estimate the seasonal and calendar factors of a panel's series, from that panel alone."""

import os
from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from nowcast.arrays import Floats, Integers
from nowcast.checks.seasonality import has_seasons
from nowcast.data.history import History, history
from nowcast.data.panel import Panel, SeasonalRequest
from nowcast.data.transforms import is_yearly, level_link
from nowcast.errors import DataError, Message, list_names
from nowcast.reading.days import to_date
from nowcast.seasonal import x13
from nowcast.seasonal.calendars import Regressor, calendar_effects, leap_days
from nowcast.seasonal.factors import SeasonalFactors
from nowcast.seasonal.regression import fit_calendar, stacked

MIN_YEARS = 3
MIN_YEARS_FOR_X13 = 5  # it accepts three, but then takes much of the noise for seasons and outliers
MEDIAN_YEARS = 10
PROJECTED_MONTHS = 36  # after the horizon

_NO_CALENDAR = SeasonalRequest(holidays=(), trading_days=False)
_MAX_THREADS = 8


@dataclass(frozen=True)
class _Problem:
    """All that one series' factors depend on. Equal problems are solved once, as for the members of a pool."""

    request: SeasonalRequest
    program: str  # or nothing, for seasonal medians
    span: int
    multiplicative: bool
    has_levels: bool  # year-on-year rates show calendar effects, but no seasons
    first: int  # the last months of the first level's period,
    last: int  # and of the last projected period
    content: bytes  # of the next two, by which problems are compared
    levels: Floats = field(compare=False)  # 100 times logarithms, if multiplicative
    widths: Integers = field(compare=False)


def estimate_factors(
    panel: Panel, by_medians: Collection[str] = ()
) -> tuple[tuple[SeasonalFactors, ...], list[Message]]:
    """Adjust the series that ask for it. Those in `by_medians` get seasonal medians, which need no extra."""
    asked = [series.name for series in panel.series if series.seasonal_adjustment]
    program = x13.find_program() if asked else ""
    problems = {name: _problem(panel, name, program) for name in asked}
    problems |= {name: _problem(panel, name, "") for name in by_medians if name not in problems}
    posed = {name: problem for name, problem in problems.items() if problem}
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MAX_THREADS)) as threads:
        solved = dict(zip(posed, threads.map(_solve, posed.values()), strict=True))
    too_short = tuple(name for name in asked if name not in posed)
    simpler = [f"{name} ({cause})" for name, (_, cause) in solved.items() if cause]
    all_factors = tuple(replace(factors, name=name) for name, (factors, _) in solved.items())
    return all_factors, list(_warnings(panel, too_short, simpler))


def without_short_series(panel: Panel) -> Panel:
    """Return the panel with no adjustment asked for, and without the values of series that are too short for it."""
    short = [
        series.name
        for series in panel.series
        if series.seasonal_adjustment and not _problem(panel, series.name, "")
    ]
    if targets := [name for name in panel.targets if name in short]:
        raise DataError(
            f'target "{targets[0]}" has under {MIN_YEARS} years of values as of {panel.as_of}, too few for seasonal '
            'adjustment.\nGive it more history, widen `sample`, or set "seasonal_adjustment: false" for it.',
            code="too_few_observations",
        )
    series = tuple(replace(series, seasonal_adjustment=None) for series in panel.series)
    return replace(panel, series=series, values=np.where(np.isin(panel.names, short), np.nan, panel.values))


def _problem(panel: Panel, name: str, program: str) -> _Problem | None:
    """Return a series' problem, without partly observed months and excluded spans, or None if it is too short."""
    column = panel.names.index(name)
    past, series = history(panel, column), panel.series[column]
    multiplicative, has_levels = level_link(series.transform) != "linear", not is_yearly(series.given_as)
    with np.errstate(all="ignore"):
        levels = _levels(past)
        levels = 100 * np.log(levels) if multiplicative else levels.copy()
    unfinished = [month for other, month, _ in panel.unfinished if other == name]
    levels[np.isinf(levels) | np.isin(past.months, unfinished)] = np.nan
    for first, last in panel.excluded:
        levels[(past.months >= first) & (past.months - series.span * past.widths < last)] = np.nan
    known = np.flatnonzero(~np.isnan(levels))
    if past.widths[known].sum() * series.span < 12 * MIN_YEARS:
        return None
    kept = slice(max(known[0] - past.widths[known[0]] + 1, 0), known[-1] + 1)
    base_year = 0 if has_levels else 12 // series.span  # which the first rates are compared with
    levels = np.r_[np.full(base_year, np.nan), levels[kept]]
    widths = np.r_[np.ones(base_year, int), past.widths[kept]]
    return _Problem(
        request=series.seasonal_adjustment or _NO_CALENDAR,
        program=program,
        span=series.span,
        multiplicative=multiplicative,
        has_levels=has_levels,
        first=int(past.months[kept][0]) - base_year * series.span,
        last=series.period_end(max(panel.horizon_end, int(past.months[known[-1]])) + PROJECTED_MONTHS),
        content=levels.tobytes() + widths.tobytes(),
        levels=levels,
        widths=widths,
    )


def _levels(past: History) -> Floats:
    """Return the levels. Rates are chained across their gaps, which the regression then takes for outliers."""
    known = np.flatnonzero(~np.isnan(past.published))
    if not past.series.holds_rates or not len(known):
        return past.levels
    periods = np.arange(len(past.published))
    filled = np.interp(periods, known, past.published[known], left=np.nan, right=np.nan)
    filled[past.covers == 0] = np.nan  # a rate for January would part it from February
    return np.where(np.isnan(past.published), np.nan, replace(past, published=filled).levels)


@lru_cache(maxsize=2048)
def _solve(problem: _Problem) -> tuple[SeasonalFactors, str]:
    """Return the factors, and why they are not X-13's if they should have been.

    The calendar factors are made here from the coefficients, so they hold every effect that is reported.
    """
    span, year, count = problem.span, 12 // problem.span, len(problem.levels)
    months = np.arange(problem.first, problem.last + 1, span)
    leap_day = leap_days(months, span) * (problem.request.trading_days is not False)
    leap_day *= 100 if problem.multiplicative else problem.has_levels * np.nanmedian(problem.levels)
    effects = calendar_effects(problem.request, problem.first, problem.last, span)
    fit = fit_calendar(problem.levels, problem.widths, year, effects, leap_day)
    leap_day *= fit.has_leap_day
    levels, regressors = fit.levels - leap_day[:count], stacked(fit.regressors, len(months))
    coefficients = fit.coefficients
    corrected = levels - regressors[:count] @ coefficients
    seasonal: Floats = np.zeros(count + year)
    method, cause = "none", ""
    if problem.has_levels and (not problem.program or has_seasons(np.diff(corrected), span)):
        method, seasonal = "medians", seasonal_medians(corrected, year)
    if method == "medians" and problem.program and not (cause := _why_not_x13(count, span)):
        recent = slice(max(count - x13.MAX_YEARS * year, 0), count + year)
        # Where the series is cut short, a shift at the very start could not be told from the level.
        first = recent.start + 2 if recent.start else 0
        outliers = [(kind, period - recent.start) for kind, period in fit.outliers if period >= first]
        try:
            seasonal[recent], coefficients = x13.run_x13(
                problem.program, levels[recent], regressors[recent], outliers, year, problem.multiplicative
            )
            method = "x13"
        except x13.X13Error as error:
            cause = f"X-13 failed: {error}"
    seasonal = np.r_[seasonal[:count], np.resize(seasonal[count:], len(months) - count)]
    found = tuple(_in_words(fit.regressors, coefficients, problem.multiplicative))
    found += ("leap day",) if fit.has_leap_day else ()
    calendar = regressors @ coefficients + leap_day
    factors = SeasonalFactors(
        "", span, problem.first, problem.multiplicative, seasonal, calendar, method, found
    )
    return factors, cause


def _why_not_x13(count: int, span: int) -> str:
    if span > 3:
        return "X-13 takes only months and quarters"
    return f"under {MIN_YEARS_FOR_X13} years of values" if count * span < 12 * MIN_YEARS_FOR_X13 else ""


def seasonal_medians(levels: Floats, year: int) -> Floats:
    """Return the seasonal effects on levels without gaps, and on the year after them.

    A season's effect on the change is its median, net of the trend, over the nearest ten years. Medians of changes
    are not moved by a crisis, or by a lasting jump such as a rise in taxes.
    """
    changes, years = np.diff(levels), -(-len(levels) // year)
    table = np.full((years, year), np.nan)  # its last row is the last year
    table.ravel()[-len(changes) :] = changes - _trend(changes, year)
    windows = np.lib.stride_tricks.sliding_window_view(table, min(years, MEDIAN_YEARS), axis=0)
    nearest = np.clip(np.arange(years + 2) - MEDIAN_YEARS // 2, 0, len(windows) - 1)
    medians = np.nanmedian(windows, axis=2)[nearest]
    effects = np.cumsum(medians - medians.mean(axis=1, keepdims=True))
    return (effects - _trend(effects, year))[years * year - len(levels) : -year]


def _trend(values: Floats, year: int) -> Floats:
    """Return the centred mean over a year, which is held at its first and last value where it cannot be formed."""
    weights = np.convolve(np.ones(year) / year, [0.5, 0.5])
    return np.pad(np.convolve(values, weights, "valid"), year // 2, "edge")


def _in_words(regressors: list[Regressor], coefficients: Floats, in_percent: bool) -> Iterator[str]:
    """Give each effect on a period that has the whole window or one more such day, or else its largest size."""
    edges = np.cumsum([regressor.columns.shape[1] for regressor in regressors], dtype=int)
    for regressor, part in zip(regressors, np.split(coefficients, edges), strict=False):
        size = part[0] if len(part) == 1 else abs(regressor.columns @ part).max()
        text = f"{100 * np.expm1(size / 100):+.2f}%" if in_percent else f"{size:+.3g}"
        yield f"{regressor.label}: {text if len(part) == 1 else 'up to ' + text[1:]}"


def _warnings(panel: Panel, too_short: tuple[str, ...], simpler: list[str]) -> Iterator[Message]:
    if too_short:
        yield Message(
            f"Series with under {MIN_YEARS} years of values cannot be seasonally adjusted, so the model leaves them "
            f'out: {list_names(too_short)}. Give them more history, or set "seasonal_adjustment: false" for them.',
            "too_short_to_adjust",
        )
    if simpler:
        yield Message(
            f"Seasonally adjusted by the median of each season, and not by X-13: {list_names(simpler, 4)}. "
            "`nowcast check` shows whether seasonality remains.",
            "simple_seasonal_adjustment",
        )
    requests = [series.seasonal_adjustment for series in panel.series if series.seasonal_adjustment]
    files = {name: days for request in requests for name, days in request.files}
    for name, days in files.items():
        if (last := to_date(days[-1]).year) < panel.horizon_end // 12:
            yield Message(
                f"{name}: the holidays end in {last}, so later years are not adjusted for them. "
                "Add their dates for later years.",
                "holidays_end",
            )
