"""Quantiles of a mixture from those of its components, and of functions of a Gaussian path."""

from collections.abc import Callable, Iterable
from statistics import NormalDist

import numpy as np

from nowcast.arrays import Floats

QUANTILES = {f"q{share:02}": NormalDist().inv_cdf(share / 100) for share in (5, 16, 50, 84, 95)}
SCORES = np.linspace(-6, 6, 121)  # the normal scores at which a component's quantiles are given
_HALVINGS = 50


def mix_quantiles(shares: Floats, quantiles: Floats, scores: Iterable[float]) -> Floats:
    """Return the mixture's quantiles at `scores`, (cases, scores), from (components, cases, SCORES).

    A component's score is interpolated between its quantiles, which is exact for a Gaussian.
    """
    cdf = np.vectorize(NormalDist().cdf)
    wanted = cdf(list(scores))
    result = np.full((quantiles.shape[1], len(wanted)), np.nan)
    for case in np.flatnonzero(np.isfinite(quantiles).all(axis=(0, 2))):
        curves = quantiles[:, case]
        low, high = np.full(len(wanted), curves.min()), np.full(len(wanted), curves.max())
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            below = shares @ cdf([np.interp(middle, curve, SCORES) for curve in curves]) < wanted
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        result[case] = high
    return result


def describe(
    function: Callable[[Floats], Floats], shares: Floats, means: Floats, covariances: Floats
) -> Floats:
    """Return a function's values at a path's mean, and then their QUANTILES; (values, 1 + quantiles).

    The path is a mixture of Gaussians, along axis 0. `function` takes (steps, ...) to (values, ...).
    """
    scores = np.array(list(QUANTILES.values())) if len(shares) == 1 else SCORES
    bands = np.array([_along_paths(function, *part, scores) for part in zip(means, covariances, strict=True)])
    mixed = bands[0] if len(shares) == 1 else mix_quantiles(shares, bands, QUANTILES.values())
    return np.column_stack([function(shares @ means), mixed])


def _along_paths(
    function: Callable[[Floats], Floats], mean: Floats, covariance: Floats, scores: Floats
) -> Floats:
    """Return the quantiles at these normal scores, (values, scores).

    A quantile is the value along the likeliest path that moves it by so many standard deviations. That is exact
    for a monotone function of a weighted sum of the path, and otherwise exact to first order.
    """
    nudges = np.diag(1e-3 * np.sqrt(np.maximum(np.diag(covariance), 1e-300)))
    moves = np.nan_to_num(function(mean[:, None] + nudges) - function(mean[:, None] - nudges))
    moves /= np.maximum(abs(moves).max(axis=1, keepdims=True), 1e-300)  # a vast level's square would overflow
    slopes = (moves / np.diag(nudges)).T
    directions = covariance @ slopes
    directions /= np.sqrt(np.maximum((slopes * directions).sum(axis=0), 1e-300))
    return np.diagonal(function(mean[:, None, None] + directions[:, :, None] * scores)).T
