"""Estimate how much each member of a total counts, where their levels do not simply add up.

A chain-linked volume counts by its price relative to the total's, and an index by its weight. So

    change[t] = sum(multiple[t] * contribution[t]) + drift + error[t],

where the contributions are those of a plain sum, and the multiples are random walks that start near one. A Kalman
filter estimates them. How far they start from one, and how fast they move, is chosen by the likelihood.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from nowcast.arrays import Floats

RECENT_PERIODS = 60  # whose likelihood counts
HALF_LIFE = 20  # periods in which an error's weight in the variance halves
# Standard deviations over the error's, for contributions in units of the total's usual change.
_STARTS = (0, 0.3, 3, 30, 1e3, 1e5)
_STEPS = (0, 0.01, 0.03, 0.1, 0.3, 1, 3, 10)
_DRIFT = 10
_PENALTY = 6  # in the deviance, for each kind of departure from one
_LARGE_MOVE = 3  # usual moves, beyond which the error grows with the move
_EXACT = 1e-20


class RelativePrices(NamedTuple):
    multiples: Floats  # from the periods before each, and then for the next period; (periods + 1, members)
    drift: float
    variance: float  # of the recent out-of-sample errors
    plain_variance: float  # the same, if every multiple is one
    total_variance: float  # that of the total's changes
    deviance: float


def fit_relative_prices(changes: Floats, contributions: Floats) -> RelativePrices:
    """Periods with NaN in `changes`, (periods,), or in `contributions`, (periods, members), are skipped."""
    cases = np.flatnonzero(np.isfinite(changes + contributions.sum(axis=1)))
    unit = float(np.median(abs(changes[cases]))) or float(abs(changes[cases]).mean()) or 1.0
    values, moves = changes[cases] / unit, contributions[cases] / unit
    gross = abs(moves).sum(axis=1)
    noises = 1 + (gross / (_LARGE_MOVE * (np.median(gross) or 1))) ** 2
    grid = np.array(list(product(_STARTS, _STEPS)))
    states, errors, variances = _filter(values - moves.sum(axis=1), moves, noises, grid)

    recent = slice(-RECENT_PERIODS, None)
    scales = np.maximum((errors**2 / variances)[recent].mean(axis=0), _EXACT)
    deviances = np.log(variances[recent] * scales).sum(axis=0) + _PENALTY * (grid > 0).sum(axis=1)
    best = int(deviances.argmin())
    recency = 0.5 ** ((cases[-1] - cases) / HALF_LIFE)
    weights = recency[:, None] * noises[:, None] / variances  # the first errors are mostly those of learning
    squares = np.average(errors**2 / noises[:, None], axis=0, weights=weights)
    spread = np.average((values - np.median(values)) ** 2 / noises, weights=recency)
    path = states[np.searchsorted(cases, np.arange(len(changes) + 1)), best]
    return RelativePrices(
        multiples=1 + path[:, :-1],
        drift=float(path[-1, -1] * unit),
        variance=float(squares[best] * unit**2),
        plain_variance=float(squares[0] * unit**2),
        total_variance=float(spread * unit**2),
        deviance=float(deviances[best] + 2 * len(errors[recent]) * np.log(unit)),
    )


def _filter(values: Floats, moves: Floats, noises: Floats, grid: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the predicted states, and the prediction errors and their variances, by period and point of the grid."""
    design, is_multiple = np.column_stack([moves, np.ones(len(moves))]), np.r_[np.ones(moves.shape[1]), 0]
    starts, steps = grid.T[:, :, None, None] ** 2 * np.diag(is_multiple)
    covariance = starts + _DRIFT**2 * np.diag(1 - is_multiple)
    states = np.zeros((len(values) + 1, len(grid), len(is_multiple)))
    errors, variances = np.zeros((2, len(values), len(grid)))
    for period, row in enumerate(design):
        cross = covariance @ row
        errors[period] = values[period] - states[period] @ row
        variances[period] = np.maximum(cross @ row, 0) + noises[period]
        gain = cross / variances[period, :, None]
        states[period + 1] = states[period] + gain * errors[period, :, None]
        covariance += steps - cross[:, :, None] * cross[:, None, :] / variances[period, :, None, None]
    return states, errors, variances
