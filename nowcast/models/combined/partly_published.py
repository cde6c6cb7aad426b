"""A period in which only some of a system's targets and components are published, as after a flash estimate.

Recursive equations pass information only forwards. So the published values are withheld from them, and are then
observed through the conditioning step, which passes it in every direction.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nowcast.arrays import Booleans, Floats
from nowcast.data.panel import Panel
from nowcast.models.aggregation import complete_values
from nowcast.models.base import Conditional
from nowcast.models.conditioning import Constraints, UpdatedConditional, first_recent_row
from nowcast.models.wrappers import WrappedModel


def early_values(panel: Panel, names: Collection[str]) -> Booleans:
    """Mark these series' values for periods that another of them, which is no slower, has yet to publish."""
    known, early = ~np.isnan(complete_values(panel)), np.zeros(panel.values.shape, bool)
    columns, rows = np.flatnonzero(np.isin(panel.names, list(names))), np.arange(len(known))[:, None]
    spans = panel.spans[columns]
    awaited = np.where(known[:, columns], rows, -1).max(axis=0) + spans // panel.step
    awaited = np.where(awaited >= first_recent_row(panel), awaited, len(known))  # or else it has ended
    earliest = np.where(spans <= spans[:, None], awaited, len(known)).min(axis=1, initial=len(known))
    early[:, columns] = known[:, columns] & (rows >= earliest)
    return early


@dataclass(frozen=True, eq=False)
class PartlyPublishedModel(WrappedModel):
    """It is made for one panel, and never saved."""

    early: Booleans
    solve: Callable[[Panel], Conditional]  # the inner model's equations, solved forwards

    def inner_panel(self, panel: Panel) -> Panel:
        return replace(panel, values=np.where(self.early, np.nan, panel.values))

    def condition(self, panel: Panel) -> Conditional:
        return self.wrap(self.solve(self.inner_panel(panel)), panel)

    def wrap(self, inner: Conditional, panel: Panel) -> Conditional:
        rows, columns = np.nonzero(self.early)
        published = panel.values[rows, columns][:, None]
        constraints = Constraints(rows, columns, lambda paths: paths - published, first_recent_row(panel))
        return _PartlyPublishedConditional(self, inner, inner.panel, constraints)


class _PartlyPublishedConditional(UpdatedConditional):
    model: PartlyPublishedModel

    def _before_update(self, panel: Panel) -> Conditional:
        return self.model.solve(panel)

    @cached_property
    def gap_weights(self) -> Floats:
        """Each gap also falls one for one with its published value."""
        weights = self.inner.weights(*self.cells)
        weights[np.arange(len(weights)), *self.cells] -= 1
        return weights
