"""A regression with the airline model's errors, which chooses calendar regressors, finds outliers and fills gaps.

X-13 estimates the model that is found here. It could search by itself, but each of a holiday's thirty windows would
cost a run, its search for outliers takes twenty times as long as the rest, and its test for Easter drops other
holidays from the factors. Student-t weights keep outliers from deciding the choice of regressors.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from nowcast.arrays import Booleans, Floats, Integers
from nowcast.seasonal.calendars import Effect, Regressor

_MOVING_AVERAGES = tuple(product((-0.4, 0.0, 0.3, 0.6, 0.85), (0.6, 0.9)))  # regular and seasonal
_DEGREES = 5
_REWEIGHTINGS = 4
_LEAST_VARIATION = 0.3  # a regressor's sum of squares; a window that hardly ever moves would mark an outlier
_PERIODS_PER_COEFFICIENT = 8
_LEAP_DAY_GAIN = 2  # in AICC, as if it were a coefficient
_OUTLIER_T = 4.0  # about X-13's own
_PERIODS_PER_OUTLIER, _MAX_OUTLIERS = 10, 40
_MAD_TO_STD = 1.4826


class CalendarFit(NamedTuple):
    levels: Floats  # with every gap filled
    regressors: list[Regressor]
    coefficients: Floats
    has_leap_day: bool
    outliers: list[
        tuple[str, int]
    ]  # each is "ao", an additive outlier, or "ls", a level shift, with its period


def fit_calendar(
    levels: Floats, widths: Integers, year: int, effects: Sequence[Effect], leap_day: Floats
) -> CalendarFit:
    """Fit consecutive levels, each of which averages `widths` periods.

    `leap_day` is the effect that the extra day would have on a sum of days. It is taken whole or not at all, since
    few leap years could not measure it. The regressors begin with the levels, and may run on after them.
    """
    count = len(levels)
    start, unknowns = _unknowns(levels, widths)
    usable = [
        effect._replace(
            options=[
                option for option in effect.options if _is_measurable(option.columns[:count], unknowns, year)
            ]
        )
        for effect in effects
    ]
    pilots = [option for effect in usable for option in effect.options if option.is_pilot]
    pilot_design = np.hstack([unknowns, stacked(pilots, count)])
    errors = min(
        (_AirlineErrors(start, pilot_design, year, *pair) for pair in _MOVING_AVERAGES),
        key=lambda errors: errors.deviance,
    )
    chosen = _choose(errors, start, unknowns, usable)
    design = np.hstack([unknowns, stacked(chosen, count)])
    fits = [
        _least_squares(errors.whiten(design), errors.whiten(start - leap)) for leap in (0, leap_day[:count])
    ]
    without, with_leap_day = (residuals @ residuals for _, residuals in fits)
    has_leap_day = bool(with_leap_day < without * np.exp(-_LEAP_DAY_GAIN / count))
    fills, coefficients = np.split(fits[has_leap_day][0], [unknowns.shape[1]])
    outliers = _outliers(errors, start - has_leap_day * leap_day[:count], design, ~np.isnan(levels))
    return CalendarFit(start - unknowns @ fills, chosen, coefficients, has_leap_day, outliers)


def stacked(regressors: Sequence[Regressor], periods: int) -> Floats:
    """Return the regressors' first periods side by side."""
    return np.hstack([np.empty((periods, 0)), *(regressor.columns[:periods] for regressor in regressors)])


def _unknowns(levels: Floats, widths: Integers) -> tuple[Floats, Floats]:
    """Return levels without gaps that agree with those given, and the directions in which they are free to move."""
    periods, start = np.arange(len(levels)), levels.copy()
    directions = np.eye(len(levels))
    for last in np.flatnonzero((widths > 1) & ~np.isnan(levels)).tolist():
        within = slice(max(last - widths[last] + 1, 0), last)
        start[within], directions[last, within] = levels[last], -1
    known = ~np.isnan(start)
    return np.interp(periods, periods[known], start[known]), directions[:, np.isnan(levels)]


def _is_measurable(columns: Floats, unknowns: Floats, year: int) -> bool:
    """Whether there are enough periods, and a regressor moves enough in them. Joined months hide a holiday's move."""
    count, seen = len(columns) - unknowns.shape[1] - year - 1, _least_squares(unknowns, columns)[1]
    return bool(count >= _PERIODS_PER_COEFFICIENT * columns.shape[1] and (seen**2).sum() >= _LEAST_VARIATION)


class _AirlineErrors:
    """Errors for which (1 - B)(1 - B^year) e = (1 - regular B)(1 - seasonal B^year) u, with Student-t shocks u."""

    def __init__(self, levels: Floats, design: Floats, year: int, regular: float, seasonal: float) -> None:
        from scipy.linalg import cholesky_banded

        self._year, count = year, len(levels) - year - 1
        polynomial = np.convolve([1, -regular], np.r_[1, np.zeros(year - 1), -seasonal])
        covariances = np.correlate(polynomial, polynomial, "full")[year + 1 :]
        self._root = cholesky_banded(np.repeat(covariances[:, None], count, axis=1), lower=True)
        self._weights: Floats = np.ones(count)
        outcome, columns = self.whiten(levels), self.whiten(design)
        for _ in range(_REWEIGHTINGS):
            scaled = _least_squares(columns * self._weights[:, None], outcome * self._weights)[1]
            variance = max(float(scaled @ scaled) / count, 1e-12 * float(outcome @ outcome), 1e-300)
            squares = 1 + (scaled / self._weights) ** 2 / (_DEGREES * variance)
            self._weights = np.sqrt((1 + 1 / _DEGREES) / squares)
        determinant = 2 * np.log(self._root[0]).sum()
        self.deviance = count * np.log(variance) + determinant + (_DEGREES + 1) * np.log(squares).sum()

    def whiten(self, columns: Floats) -> Floats:
        """Return the shocks that these levels imply, with their weights."""
        return (self.shocks(columns).T * self._weights).T

    def shocks(self, columns: Floats) -> Floats:
        from scipy.linalg.lapack import dtbtrs

        changes = np.diff(columns[self._year :] - columns[: -self._year], axis=0)
        return dtbtrs(self._root, changes, uplo="L")[0] if changes.size else changes


def _choose(
    errors: _AirlineErrors, levels: Floats, unknowns: Floats, effects: list[Effect]
) -> list[Regressor]:
    """Take each effect's best regressors by AICC, given those chosen before it and the pilots of those after it."""
    options = [option for effect in effects for option in effect.options]
    if not options:
        return []
    gaps = errors.whiten(unknowns)
    whitened = errors.whiten(np.column_stack([stacked(options, len(levels)), levels]))
    edges = np.cumsum([option.columns.shape[1] for option in options])
    *blocks, outcome = np.split(_least_squares(gaps, whitened)[1], edges, axis=1)
    columns = {option.label: block for option, block in zip(options, blocks, strict=True)}
    count = len(outcome) - (np.linalg.matrix_rank(gaps) if gaps.size else 0)

    def aicc(regressors: list[Regressor], given: list[Regressor]) -> float:
        design = np.hstack([outcome[:, :0], *(columns[option.label] for option in regressors + given)])
        size = sum(option.columns.shape[1] for option in regressors)
        squares = max((_least_squares(design, outcome)[1] ** 2).sum(), 1e-12 * (outcome**2).sum(), 1e-300)
        return count * np.log(squares) + 2 * (size + 3) * count / max(count - size - 4, 1)

    chosen: list[Regressor] = []
    for place, effect in enumerate(effects):
        later = [option for other in effects[place + 1 :] for option in other.options if option.is_pilot]
        for penalty in effect.penalties:
            scores = [aicc([*chosen, option], later) for option in effect.options]
            if not min(scores, default=np.inf) < aicc(chosen, later) - penalty:
                break
            chosen.append(effect.options[int(np.argmin(scores))])
    return chosen


def _outliers(
    errors: _AirlineErrors, levels: Floats, design: Floats, known: Booleans
) -> list[tuple[str, int]]:
    """Add the most significant outlier until none is (Chang, Tiao and Chen, 1988). A shift needs two periods a side."""
    count, periods = len(levels), np.flatnonzero(known)
    shifts = periods[(periods > 1) & (periods < count - 1)]
    kinds = [("ao", period) for period in periods.tolist()] + [("ls", period) for period in shifts.tolist()]
    shocks = errors.shocks(np.column_stack([np.eye(count)[:, periods], np.tri(count)[:, shifts], levels]))
    shocks = _least_squares(errors.shocks(design), shocks)[1]
    candidates, residuals, found = shocks[:, :-1], shocks[:, -1], []
    sizes, least = (candidates**2).sum(axis=0), 1e-6 * np.diff(levels).std()
    taken = np.empty((len(residuals), 0))
    for _ in range(min(len(periods) // _PERIODS_PER_OUTLIER, _MAX_OUTLIERS)):
        scores = abs(residuals @ candidates) / np.sqrt(np.where(sizes > 0.05, sizes, np.inf))
        scale = _MAD_TO_STD * np.median(abs(residuals[known[-len(residuals) :]]))
        if not scores[best := int(scores.argmax())] > _OUTLIER_T * max(scale, least):
            break
        direction = (candidates[:, best] - taken @ (candidates[:, best] @ taken)) / np.sqrt(sizes[best])
        taken, sizes = np.column_stack([taken, direction]), sizes - (direction @ candidates) ** 2
        residuals = residuals - direction * (direction @ residuals)
        found.append(kinds[best])
    return found


def _least_squares(design: Floats, outcome: Floats) -> tuple[Floats, Floats]:
    """Return the coefficients and the residuals. A direction that the data leave free gets nothing."""
    gram = design.T @ design
    ridge = 1e-9 * max(gram.diagonal().max(initial=0), 1) * np.eye(len(gram))
    coefficients = np.linalg.solve(gram + ridge, design.T @ outcome)
    return coefficients, outcome - design @ coefficients
