"""Panels with sparse loadings, and how well a fit finds them."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from nowcast.data.panel import Panel, Series
from nowcast.periods import last_day


def simulate_sparse(seed, series, periods, missing=0.0):
    """Return a panel and its loadings: three AR(1) factors, a third of the series each, every sixth on two."""
    generator = np.random.default_rng(seed)
    own = np.arange(series) * 3 // series
    support = np.eye(3)[own]
    support[::6] += np.eye(3)[(own[::6] + 1) % 3]
    loadings = support * generator.uniform(0.6, 1.2, support.shape) * generator.choice([-1, 1], support.shape)
    persistence = np.array([0.7, 0.5, 0.3])
    factors = generator.normal(size=(periods + 50, 3)) * np.sqrt(1 - persistence**2)
    for t in range(1, len(factors)):
        factors[t] += persistence * factors[t - 1]
    values = factors[50:] @ loadings.T + generator.normal(size=(periods, series))
    values[generator.random(values.shape) < missing] = np.nan
    names = tuple(Series(f"s{number}", group="ABC"[group]) for number, group in enumerate(own))
    last = 24_000 + periods - 1
    return Panel(last_day(last), last, 24_000, names, values, values), loadings


def support_f1(truth, found):
    """Return the F1 score of the non-zero loadings, once factors are matched."""
    found = found[:, linear_sum_assignment(-abs(truth.T @ found))[1]]
    return 2 * np.count_nonzero(truth * found) / (np.count_nonzero(truth) + np.count_nonzero(found))
