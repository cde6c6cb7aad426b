"""Estimates of the changes in a gap, made to lead from the published level before it to the one after it."""

from collections import defaultdict

import numpy as np

from nowcast.analysis.nowcasts import lowest
from nowcast.arrays import Floats
from nowcast.data.panel import Panel
from nowcast.data.transforms import apply_transform, invert_transform, is_step, level_link, order
from nowcast.models.base import Conditional


def cell_estimates(conditional: Conditional, with_stds: bool) -> tuple[Floats, Floats]:
    """Return the mean and standard deviation of each period's own value, (rows, series)."""
    panel = conditional.panel
    cells = np.nonzero(panel.period_ends.T)[::-1]
    means, stds = np.full((2, *panel.values.shape), np.nan)
    means[cells] = conditional.means(*cells)
    if with_stds:
        stds[cells] = np.sqrt(conditional.variances(*cells))
    _close_gaps(panel, means, stds)
    for column in np.flatnonzero((means < -100).any(axis=0)).tolist():
        means[:, column] = np.maximum(means[:, column], lowest(panel, column))
    return means, stds


def _close_gaps(panel: Panel, means: Floats, stds: Floats) -> None:
    """Correct the tables in place.

    Where the model has not seen the change across a gap, the gap's periods share equally what it misses of it.
    Where it has, the last period's cell holds the average change, and is given its own instead.
    """
    known, ends = ~np.isnan(panel.levels), panel.period_ends
    seen = np.logical_or.accumulate(known) & np.logical_or.accumulate(known[::-1])[::-1]
    groups = defaultdict(list)
    for column in np.flatnonzero((seen & ends & ~known).any(axis=0)).tolist():
        one = panel.series[column]
        plain = one.given_as == "level" and not (one.joined_months or one.quarterly_until)
        if plain and is_step(one.transform) and order(one.transform) == 1:
            groups[one.transform, one.span, one.year_end].append(column)
    for (transform, span, _), columns in groups.items():
        cells = np.ix_(np.flatnonzero(ends[:, columns[0]]), np.array(columns))
        linear, held, periods = (
            level_link(transform) == "linear",
            known[cells],
            np.indices(known[cells].shape)[0],
        )
        before = np.maximum.accumulate(np.vstack([-np.ones_like(periods[:1]), np.where(held, periods, -1)]))[
            :-1
        ]
        after = np.minimum.accumulate(np.where(held, periods, len(held))[::-1])[::-1]
        inside = (before >= 0) & (after < len(held)) & (after - before > 1)
        before, after = np.where(inside, before, periods), np.where(inside, after, periods)
        averaged = np.take_along_axis(~np.isnan(panel.values[cells]), after, 0)
        inside &= ~averaged | [panel.series[column].across_gaps for column in columns]
        with np.errstate(all="ignore"):
            base = np.full(held.shape, 0.0 if linear else 1.0)
            steps = invert_transform(base[None], means[cells][None], transform, span)[0]
            steps, levels = (steps, panel.levels[cells]) if linear else np.log([steps, panel.levels[cells]])
            misses = levels - np.cumsum(np.where(np.isfinite(steps), steps, 0), axis=0)
            miss = np.take_along_axis(misses, after, 0) - np.take_along_axis(misses, before, 0)
            steps = steps + miss * np.where(averaged, held, 1 / (after - before))
            closed = apply_transform(np.array([base, steps if linear else np.exp(steps)]), transform, span)[1]
        means[cells] = np.where(inside & np.isfinite(closed), closed, means[cells])
        stds[cells] = np.where(inside & averaged & held, np.roll(stds[cells], 1, axis=0), stds[cells])
