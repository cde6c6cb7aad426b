"""Bounds on the variance of each error's innovation."""

import math
from typing import NamedTuple

import numpy as np

from nowcast.arrays import Floats
from nowcast.statespace.compiling import subroutine


class Bounds(NamedTuple):
    """least <= s <= most, and s gain(rho) >= share max(1 - rho², fresh).

    s gain(rho) / (1 - rho²) is the error's part in the variance of a published value. `fresh` stops an error from
    meeting its share by a root near one and next to no innovation.
    """

    least: float
    most: float
    share: float
    fresh: Floats  # the part of each series' variance that its last value does not predict, (series,)
    gains: Floats  # coefficients of gain's powers of rho, (series, powers)

    @classmethod
    def plain(cls, series: int, least: float, most: float = math.inf) -> "Bounds":
        return cls(float(least), float(most), 0.0, np.zeros(series), np.ones((series, 1)))

    def clip(self, variances: Floats, ar: Floats) -> Floats:
        if not self.share:
            return variances.clip(self.least, self.most)
        gain = (self.gains * ar[:, None] ** np.arange(self.gains.shape[1])).sum(axis=1)
        floor = self.share * np.maximum(1 - ar**2, self.fresh) / gain
        return np.clip(variances, np.maximum(floor, self.least), self.most)


@subroutine
def clip_variance(bounds: Bounds, series: int, ar: float, variance: float) -> float:
    """`Bounds.clip`, for one series."""
    gain = 0.0
    for power in range(bounds.gains.shape[1] - 1, -1, -1):
        gain = gain * ar + bounds.gains[series, power]
    floor = bounds.share * max(1 - ar * ar, bounds.fresh[series]) / gain
    return min(max(variance, floor, bounds.least), bounds.most)
