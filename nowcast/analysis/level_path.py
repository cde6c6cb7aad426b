"""A series' levels as a function of the transformed values that a model estimates: in its gaps, and after its end."""

from dataclasses import replace

import numpy as np

from nowcast.arrays import Floats, Integers
from nowcast.data.history import history
from nowcast.data.panel import Panel


class LevelPath:
    """The levels of the periods that end in `months`. Those from the month `unpublished` on are all estimated.

    A gap is crossed by the model's values. What they miss of the level after it is shared equally among its
    changes, as in panel.parquet. Sums since the year began are not filled, as a later sum constrains their gaps.
    """

    def __init__(self, panel: Panel, column: int, months: Integers, unpublished: int) -> None:
        self._past = past = history(panel, column)
        self._wanted = (months - past.months[0]) // past.series.span
        first, edge = self._wanted[0], int(past.months.searchsorted(unpublished))
        held = np.flatnonzero(~np.isnan(past.published[:edge]))
        missing = np.flatnonzero(np.isnan(past.published) & (past.covers > 0))
        missing = missing[(missing >= first) & (missing > held.min(initial=edge)) & (missing < edge)]
        if past.series.given_as == "year_to_date":
            missing = missing[:0]
        self.filled: Integers = past.months[missing]
        # Each gap's first period, and the published one that ends it.
        self._gaps = [
            (int(held[at - 1]) + 1, int(held[at]))
            for at in np.unique(held.searchsorted(missing))
            if at < len(held)
        ]
        self._edge, self._known = edge, past.levels
        if past.series.holds_rates and self._gaps:  # no level after a gap is known, so all are estimated
            self._edge, self._gaps = self._gaps[0][0], []
            before_gap = np.where(past.rows < past.rows[self._edge], past.published, np.nan)
            self._known = replace(past, published=before_gap).levels
        stretches: list[tuple[int, int]] = [*self._gaps, (self._edge, int(self._wanted[-1]))]
        self._periods = np.concatenate([np.arange(start, end + 1) for start, end in stretches])
        self.rows: Integers = past.rows[self._periods]  # of the values that `levels` takes

    @property
    def widths(self) -> Integers:
        """The number of periods that each level stands for: none, if it is joined to a later one."""
        return self._past.counts[np.maximum(self._wanted, 0)]

    def levels(self, paths: Floats) -> Floats:
        """Return the levels, (months, ...), if the values in `rows` are `paths`, (rows, ...)."""
        past, edge = self._past, self._edge
        levels = np.broadcast_to(self._known[:edge], (*paths.T.shape[:-1], edge)).T.copy()
        for start, end in self._gaps:
            steps = paths[(self._periods >= start) & (self._periods <= end)]
            reached = past.levels_along(past.rows[start], steps, levels[:start])
            with np.errstate(all="ignore"):
                miss = (levels[end] / reached[-1]) ** (1 / len(steps))
                levels[start:end] = [level * miss**count for count, level in enumerate(reached[:-1], 1)]
        ahead = past.levels_along(past.rows[edge], paths[self._periods >= edge], levels)
        found = np.concatenate([levels, ahead])[np.maximum(self._wanted, 0)]
        found[self._wanted < 0] = np.nan
        return found
