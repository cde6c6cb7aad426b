"""Bands that include the parameters' uncertainty, from draws of the parameters.

News splits exactly by release only in one linear Gaussian model, so means and weights stay those of one.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from nowcast.arrays import Floats, Integers
from nowcast.models.base import FactorPaths
from nowcast.models.cell_links import whole_values
from nowcast.models.factor import FactorConditional
from nowcast.statespace import Parameters

Moments = tuple[Floats, Floats]  # means, and their variances or covariance matrix


class MixedConditional(FactorConditional):
    """Its variances are those of the equal mixture of each draw's conditional."""

    @abstractmethod
    def draws(self) -> Iterator[Parameters]:
        """Yield the same draws on every call."""

    def conditionals(self) -> Iterator[FactorConditional]:
        """Yield each draw's conditional. Together they would fill the memory, so each query smooths anew."""
        for parameters in self.draws():
            yield FactorConditional(
                replace(self.model, parameters=parameters), self.panel, self.posterior.layout
            )

    def variances(self, rows: Integers, columns: Integers) -> Floats:
        missing = np.isnan(whole_values(self.panel)[rows, columns])
        cells, variances = (rows[missing], columns[missing]), np.zeros(len(rows))
        if missing.any():
            variances[missing] = self._pool(lambda one: [(one.means(*cells), one.variances(*cells))])[0][1]
        return variances

    def covariance(self, rows: Integers, columns: Integers) -> Floats:
        for column, edge in self._edges.items():
            if (columns == column).all() and np.isin(rows, edge).all():
                places = np.searchsorted(edge, rows)
                return self._edge_covariances[column][np.ix_(places, places)]
        return self._pool(lambda one: [_joint(one, rows, columns)])[0][1]

    def latent(self) -> dict[int, Moments]:
        own = super().latent()
        pooled = self._pool(lambda one: list(one.latent().values())) if own else []
        return {
            column: (own[column][0], variances) for column, (_, variances) in zip(own, pooled, strict=True)
        }

    def mixed_factors(self) -> FactorPaths:
        """Return the factors' means and standard deviations in the mixture."""

        def moments(one: FactorConditional) -> list[Moments]:
            paths = one.factors()
            return [(paths.means, paths.stds**2)]

        means, variances = self._pool(moments)[0]
        return FactorPaths(self.model.factor_names, means, np.sqrt(variances))

    def _pool(self, measure: Callable[[FactorConditional], list[Moments]]) -> list[Moments]:
        """Apply the law of total variance, one draw at a time (Welford 1962)."""
        measured = map(measure, self.conditionals())
        pooled = next(measured)
        for count, moments in enumerate(measured, 2):
            pooled = [_add_draw(old, new, 1 / count) for old, new in zip(pooled, moments, strict=True)]
        return pooled

    @cached_property
    def _edges(self) -> dict[int, Integers]:
        """By column, each target's rows after its latest value."""
        panel, edges = self.panel, {}
        for column in map(panel.names.index, panel.targets):
            rows = np.flatnonzero(panel.period_ends[:, column])
            known = rows[~np.isnan(whole_values(panel)[rows, column])]
            edges[column] = rows[rows > known.max(initial=-1)]
        return {column: rows for column, rows in edges.items() if len(rows)}

    @cached_property
    def _edge_covariances(self) -> dict[int, Floats]:
        """One round of the draws serves all targets."""
        cells = [(rows, np.full(len(rows), column)) for column, rows in self._edges.items()]
        pooled = self._pool(lambda one: [_joint(one, *edge) for edge in cells])
        return {column: covariance for column, (_, covariance) in zip(self._edges, pooled, strict=True)}


def _joint(conditional: FactorConditional, rows: Integers, columns: Integers) -> Moments:
    return conditional.means(rows, columns), conditional.covariance(rows, columns)


def _add_draw(old: Moments, new: Moments, share: float) -> Moments:
    gap = new[0] - old[0]
    square = np.outer(gap, gap) if new[1].ndim > gap.ndim else gap**2
    return old[0] + share * gap, (1 - share) * (old[1] + share * square) + share * new[1]
