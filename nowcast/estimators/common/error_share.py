"""`min_error_share`: no series, and no pair of near duplicates, can take a factor for itself."""

import numpy as np

from nowcast.estimators.common.problem import Problem
from nowcast.statespace.bounds import Bounds


def share_bounds(problem: Problem, share: float, least: float) -> Bounds:
    """Return the bounds that leave each series' error so much of its variance, which is one."""
    sample, weights = problem.sample, problem.sample.aggregation
    gains = np.zeros((len(weights), max(map(len, weights))))
    for link, members in problem.alike:
        own = np.ones(1) if link.own else link.weights
        products = np.correlate(own, own, "full")[len(own) - 1 :]
        gains[members, : len(own)] = products * np.r_[1, np.full(len(own) - 1, 2)]
    strides = np.array([series.span // sample.step for series in sample.series])
    persistence = np.zeros(len(strides))
    for stride in np.unique(strides).tolist():
        values = sample.values[:, strides == stride]
        products = values[stride:] * values[:-stride]
        pairs = np.maximum((~np.isnan(products)).sum(axis=0), 1)
        persistence[strides == stride] = np.nansum(products, axis=0) / pairs
    return Bounds(least, np.inf, float(share), 1 - np.minimum(persistence**2, 1), gains)
