"""A seasonally adjusted target's growth, which the outlook gives beside the figures as they will be published."""

import numpy as np

from nowcast.analysis.level_path import LevelPath
from nowcast.analysis.nowcasts import (
    QUANTILES,
    function_quantiles,
    lower_bound,
    path_mixture,
    unpublished_months,
)
from nowcast.arrays import Floats
from nowcast.data.history import history
from nowcast.data.panel import Panel
from nowcast.data.transforms import is_yearly
from nowcast.models.base import Conditional
from nowcast.seasonal.factors import SeasonalFactors


def adjusted_growth(
    conditional: Conditional, factors: SeasonalFactors, actual: Panel
) -> tuple[list[str], Floats]:
    """Return a target's periods that are unpublished in `actual`, and the means and quantiles of their changes.

    A change is on the period before: in percent, or in the series' units if its factors are additive. Joined months
    count as one period, and give the average change in a month.
    """
    panel, column = conditional.panel, conditional.panel.names.index(factors.name)
    past, wanted, floor = (
        history(panel, column),
        unpublished_months(actual, column),
        lower_bound(panel, column),
    )
    covered = np.flatnonzero(past.covers > 0)
    shown = covered[1:][np.isin(past.months[covered[1:]], wanted)]
    if not len(shown) or is_yearly(past.series.given_as):
        return [], np.empty((0, 1 + len(QUANTILES)))
    periods = np.r_[covered[covered < shown[0]][-1], shown]
    path = LevelPath(panel, column, past.months[periods], wanted[0])
    effects = factors.over(past.months, past.widths)[periods]
    distances = np.diff(periods - past.widths[periods] / 2)

    def changes(paths: Floats) -> Floats:
        levels = factors.remove(path.levels(np.maximum(paths, floor)).T, effects)
        if not factors.multiplicative:
            return (np.diff(levels) / distances).T
        with np.errstate(all="ignore"):
            return 100 * ((levels[..., 1:] / levels[..., :-1]) ** (1 / distances) - 1).T

    labels = [past.series.period_label(month) for month in past.months[shown].tolist()]
    return labels, function_quantiles(changes, *path_mixture(conditional, path.rows, column))
