"""Which simple forecast a target's track record should be held against."""

import numpy as np

from nowcast.data.panel import Panel

_MIN_CHANGES = 12
_MAX_RATIO = 0.6  # of the mean absolute errors; in a Gaussian AR(1) that is an autocorrelation of 0.82


def is_persistent(panel: Panel, target: str) -> bool:
    """Return whether "no change" is so much better than the mean that beating the mean says nothing."""
    column = panel.names.index(target)
    if panel.series[column].over_year and panel.series[column].span < 12:
        return True
    values = panel.estimation_values()[panel.period_ends[:, column], column]
    changes = abs(np.diff(values))
    if np.isfinite(changes).sum() < _MIN_CHANGES:
        return False
    return bool(np.nanmean(changes) < _MAX_RATIO * np.nanmean(abs(values - np.nanmean(values))))
