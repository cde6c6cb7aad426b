"""From a series' sums back to a value in each row, for principal components."""

from collections.abc import Sequence

import numpy as np

from nowcast.arrays import Floats
from nowcast.statespace.layout import Layout, lead_in
from nowcast.statespace.links import Link
from nowcast.statespace.parameters import Parameters
from nowcast.statespace.posterior import Posterior

_NOISE = 0.01  # of a value's variance; it damps the seasonal swings that a year's sum cannot tell of


def unfilter(filled: Floats, values: Floats, links: Sequence[Link]) -> Floats:
    """Return `filled`, with each series of a wide link replaced by the smallest path that gives its `values`.

    A year-on-year rate would otherwise pull the components half a year into the past. The path is scaled to the
    variance of the values, were it white noise.
    """
    wide = [series for series, link in enumerate(links) if link.is_wide]
    filled, one = filled.copy(order="K") if wide else filled, np.ones((1, 1, 1))
    for series in wide:
        weights, lead = links[series].weights, lead_in([links[series]], 1, 0)
        link = Link(weights, own=1, cells=links[series].cells).later(lead)
        column = np.r_[np.full(lead, np.nan), values[:, series]][:, None]
        layout = Layout(~np.isnan(column), [link], 1, 1, autoregressive=False)
        white = Parameters(one / np.linalg.norm(weights), np.zeros(1), _NOISE * one[0], 0 * one, one)
        filled[:, series] = Posterior(layout, column, white).means[lead:, 0]
    return filled
