"""Quantiles of a mixture, from those of its components."""

from collections.abc import Iterable
from statistics import NormalDist

import numpy as np

from nowcast.arrays import Floats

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
