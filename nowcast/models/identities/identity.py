"""An accounting identity between the levels of some series, and the gaps that their paths leave in it.

An identity is imposed on changes, so a lasting discrepancy, such as that of chain-linked volumes, does not matter:

    change in the total = sum(multiple * change in the member) + size * (drift + error),

where `size` is the sum of the members' sizes. The error's variance is zero if the history adds up exactly.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from nowcast.arrays import Floats, Integers
from nowcast.data.history import history
from nowcast.data.panel import Panel, Series
from nowcast.data.transforms import memory
from nowcast.models.stored import stored


@stored("FittedIdentity")
@dataclass(frozen=True, eq=False)
class FittedIdentity:
    total: str
    members: Annotated[tuple[str, ...], "terms"]
    multiples: Annotated[Floats, "terms"]  # signed; a faster member counts by its mean level in the period
    lag: int  # the total's periods that the changes are taken over
    drift: float
    variance: float

    @property
    def names(self) -> tuple[str, ...]:
        return self.total, *self.members


class PeriodLevels:
    """A series' levels in a total's periods: their mean, or the last of a stock."""

    def __init__(self, panel: Panel, name: str, total: Series, ends: Integers) -> None:
        self.column = panel.names.index(name)
        self.past = past = history(panel, self.column)
        self.known = past.levels[past.rows < len(panel.values)]
        self.rows, months = past.rows[: len(self.known)], past.months[: len(self.known)]
        ages, count = ends[:, None] - months, total.span // past.series.span
        if past.series.stock:
            self.shares = (ages == 0).astype(float)
        else:
            self.shares = ((ages >= 0) & (ages < total.span)) * past.counts[: len(months)] / count
        self._whole = np.isclose(self.shares.sum(axis=1), 1)

    def of(self, levels: Floats) -> Floats:
        """Return (periods, cases), from the series' own levels, (its periods, cases)."""
        lacking = (self.shares > 0) @ np.isnan(levels) | ~self._whole[:, None]
        return np.where(lacking, np.nan, self.shares @ np.nan_to_num(levels))

    def first_cell(self, panel: Panel) -> int:
        """Return the period from which its levels are rebuilt from values, so that revisions and gaps count."""
        series, first = self.past.series, int(self.shares.any(axis=0).argmax())
        is_known, needs_level = ~np.isnan(self.known), memory(series.transform, series.span) > 0
        restarts = np.flatnonzero(is_known & np.isnan(panel.values[self.rows, self.column]))
        if len(restarts) and restarts[-1] >= first:  # a level with no value, as after a gap
            return int(restarts[-1]) + 1
        while needs_level and first > 1 and not is_known[first - 1]:
            first -= 1
        return first

    def along(self, first: int, paths: Floats) -> Floats:
        """Return (periods, cases), if the series' values from this period on are `paths`."""
        known = np.broadcast_to(self.known[:first, None], (first, paths.shape[1]))
        ahead = self.past.levels_along(self.rows[first], paths) if len(paths) else paths
        return self.of(np.vstack([known, ahead]))


class ImposedIdentity:
    """One identity in the total's periods that end in `months`."""

    def __init__(self, identity: FittedIdentity, panel: Panel, months: Integers) -> None:
        total = panel.series[panel.names.index(identity.total)]
        self.identity, self.count = identity, len(months)
        ends = months[0] + total.span * np.arange(-identity.lag, len(months))
        self.terms = [PeriodLevels(panel, name, total, ends) for name in identity.names]
        self.firsts = [term.first_cell(panel) for term in self.terms]
        sizes = [abs(term.known[~np.isnan(term.known)][-1:]).sum() for term in self.terms[1:]]
        self.size = float(abs(identity.multiples) @ sizes) or 1.0

    def cells(self) -> list[tuple[int, int]]:
        pairs = zip(self.terms, self.firsts, strict=True)
        return [(row, term.column) for term, first in pairs for row in term.rows[first:].tolist()]

    def gaps(self, paths: Floats, places: Integers) -> Floats:
        """`places` is the position in `paths` of each of the panel's cells."""
        levels = [
            term.along(first, paths[places[term.rows[first:], term.column]])
            for term, first in zip(self.terms, self.firsts, strict=True)
        ]
        excess = np.tensordot(np.r_[1, -self.identity.multiples], levels, 1)
        lag = self.identity.lag
        return (excess[lag:] - excess[:-lag]) / self.size - self.identity.drift
