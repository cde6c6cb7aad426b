"""Complete panels for principal components. Filled values never enter a likelihood."""

import numpy as np

from nowcast.arrays import Floats


def fill_linear(values: Floats) -> Floats:
    """Interpolate across inner gaps, and put the mean, zero, beyond each series' ends."""
    filled = np.array(values, order="F")
    time = np.arange(len(values))
    for series in np.flatnonzero(np.isnan(values).any(axis=0)):
        seen = ~np.isnan(filled[:, series])
        filled[:, series] = np.interp(time, time[seen], filled[seen, series], left=0, right=0)
    return filled
