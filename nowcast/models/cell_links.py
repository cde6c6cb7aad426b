"""What sets single cells apart from the rest of their series: being seen in part, or having other weights."""

import numpy as np

from nowcast.arrays import Booleans, Floats
from nowcast.data.panel import Panel
from nowcast.models.aggregation import series_links


def part_noises(panel: Panel) -> Floats:
    """Return the noise of each last value that is seen in part, and zero elsewhere; (rows, series)."""
    noises = np.zeros(panel.values.shape)
    for name, month, noise in panel.unfinished:
        if name in panel.names:
            column = panel.names.index(name)
            if panel.row(month) in np.flatnonzero(~np.isnan(panel.values[:, column]))[-1:]:
                noises[panel.row(month), column] = noise
    return noises


def whole_values(panel: Panel) -> Floats:
    """Return the values of whole periods, which leave nothing to estimate, and NaN elsewhere."""
    return np.where(part_noises(panel) > 0, np.nan, panel.values) if panel.unfinished else panel.values


def relinked(old: Panel, new: Panel) -> Booleans:
    """Return the cells whose weights differ between two panels on one grid, as when a gap has been filled."""
    changed = np.zeros(new.values.shape, bool)
    if any(one.is_irregular for one in old.series + new.series):
        links = zip(series_links(new.series, old), series_links(new.series, new), strict=True)
        for column, (before, after) in enumerate(links):
            for row in {*before.cells, *after.cells}:
                changed[row, column] = not np.array_equal(before.at(row), after.at(row))
    return changed
