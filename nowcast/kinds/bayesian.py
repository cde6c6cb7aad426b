"""Models whose bands include the uncertainty of their parameters, held as draws from the posterior.

The draws stay fixed whatever panel is given, so a mean is linear in the data and news adds up.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from nowcast.arrays import Floats, Integers
from nowcast.conditional import Conditional, FactorConditional, FactorPaths
from nowcast.data.panel import Panel
from nowcast.model import FactorModel
from nowcast.parameter_table import parameter_table
from nowcast.statespace import Layout, Parameters


@dataclass(frozen=True, eq=False)
class Draws:
    """Parameters of a model with white-noise errors and unit shocks. A single point has no leading axis."""

    loadings: Floats  # (draws, series, factors * (1 + loading lags))
    variances: Floats  # (draws, series)
    transition: Floats  # (draws, factors, factors * lags)

    @property
    def parts(self) -> tuple[Floats, Floats, Floats]:
        return self.loadings, self.variances, self.transition

    def __len__(self) -> int:
        return len(self.variances)

    def __getitem__(self, index: int | Integers) -> "Draws":
        return Draws(self.loadings[index], self.variances[index], self.transition[index])

    def mean(self) -> "Draws":
        return Draws(*(part.mean(axis=0) for part in self.parts))

    def centred_on(self, point: "Draws") -> "Draws":
        """Return the draws moved to this mean, which removes the first-order error of averaging over few."""
        mean = self.mean()
        return Draws(
            self.loadings + (point.loadings - mean.loadings),
            self.variances * (point.variances / mean.variances),
            self.transition + (point.transition - mean.transition),
        )

    def parameters(self) -> Parameters:
        """Return a point's state space. In the first `lags` periods the factors are N(0, I); then the VAR starts."""
        factors, size = self.transition.shape
        transition = np.zeros((size // factors + 1, factors, size))
        transition[-1] = self.transition
        return Parameters(
            self.loadings[None],
            np.zeros(len(self.variances)),
            self.variances[None],
            transition,
            np.eye(factors)[None],
            initial_covariance=np.eye(size),
        )


@dataclass(frozen=True, eq=False)
class BayesianModel(FactorModel):
    draws: Draws

    @classmethod
    def extend(cls, model: FactorModel, draws: Draws) -> Self:
        return cls(**{field.name: getattr(model, field.name) for field in fields(FactorModel)}, draws=draws)

    def describe(self) -> str:
        lags = self.parameters.loading_lags
        lagged = f", {lags} loading {'lag' if lags == 1 else 'lags'}" if lags else ""
        return f"{super().describe()}{lagged}, {len(self.draws)} posterior draws"

    def at(self, point: Draws) -> FactorModel:
        """Return the plain model with these parameters."""
        return FactorModel(
            self.series, self.mean, self.scale, self.factor_names, point.parameters(), self.start
        )

    def parameter_table(self) -> pd.DataFrame:
        return parameter_table(self.at(self.draws.mean()))


@dataclass(frozen=True, eq=False)
class VariationalModel(BayesianModel):
    """Means are those of `parameters`, the variational density of the factors. Bands come from the draws."""

    def condition(self, panel: Panel) -> "VariationalConditional":
        return VariationalConditional(self, self.align(panel))


@dataclass(frozen=True, eq=False)
class GibbsModel(BayesianModel):
    """Means and bands are averages over the draws. `parameters` is the posterior mean."""

    def condition(self, panel: Panel) -> "MixtureConditional":  # type: ignore[override]
        return MixtureConditional(self, self.align(panel))


class MixtureConditional(Conditional):
    """The equal mixture of each draw's conditional. They would fill the memory, so each query smooths anew."""

    def __init__(self, model: BayesianModel, panel: Panel, layout: Layout | None = None) -> None:
        self.model, self.panel, self._layout = model, panel, layout

    def means(self, rows: Integers, columns: Integers) -> Floats:
        return self._estimates[0][rows, columns]

    def variances(self, rows: Integers, columns: Integers) -> Floats:
        missing = np.isnan(self.panel.values[rows, columns])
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

    def weights(self, rows: Integers, columns: Integers) -> Floats:
        return self._average(lambda one: [one.weights(rows, columns)])[0]

    def common(self) -> Floats:
        return self._estimates[1]

    def innovations(self) -> Floats:
        return self.panel.values - self.common()

    def factors(self) -> FactorPaths:
        def moments(one: FactorConditional) -> list[tuple[Floats, Floats]]:
            paths = one.factors()
            return [(paths.means, paths.stds**2)]

        means, variances = self._pool(moments)[0]
        return FactorPaths(self.model.factor_names, means, np.sqrt(variances))

    def with_values(self, panel: Panel) -> "MixtureConditional":
        return MixtureConditional(self.model, panel, self._layout)

    def _conditionals(self) -> Iterator[FactorConditional]:
        for draw in range(len(self.model.draws)):
            conditional = FactorConditional(self.model.at(self.model.draws[draw]), self.panel, self._layout)
            self._layout = conditional.posterior.layout
            yield conditional

    def _average(self, measure: Callable[[FactorConditional], list[Floats]]) -> list[Floats]:
        conditionals = self._conditionals()
        totals = measure(next(conditionals))
        for conditional in conditionals:
            totals = [total + part for total, part in zip(totals, measure(conditional), strict=True)]
        return [total / len(self.model.draws) for total in totals]

    def _pool(
        self, measure: Callable[[FactorConditional], list[tuple[Floats, Floats]]]
    ) -> list[tuple[Floats, Floats]]:
        """Return the mixture's means with their variances or covariance matrices, by the law of total variance."""
        origins: list[Floats] = []  # the first draw's means, about which squares lose no digits

        def about_origins(one: FactorConditional) -> list[Floats]:
            pairs = measure(one)
            if not origins:
                origins.extend(mean for mean, _ in pairs)
            return [
                moment
                for (mean, spread), origin in zip(pairs, origins, strict=True)
                for moment in (mean - origin, spread + _square(mean - origin, spread))
            ]

        moments = self._average(about_origins)
        return [
            (origin + first, second - _square(first, second))
            for origin, first, second in zip(origins, moments[::2], moments[1::2], strict=True)
        ]

    @cached_property
    def _estimates(self) -> tuple[Floats, Floats]:
        """Every cell's mean, and its common component."""
        means = self.panel.values.copy()
        rows, columns = np.nonzero(np.isnan(means))
        means[rows, columns], common = self._average(lambda one: [one.means(rows, columns), one.common()])
        return means, common

    @cached_property
    def _edges(self) -> dict[int, Integers]:
        """By column, each target's rows after its latest value."""
        panel, edges = self.panel, {}
        for column in map(panel.names.index, panel.targets):
            rows = np.flatnonzero(panel.period_ends[:, column])
            known = rows[~np.isnan(panel.values[rows, column])]
            edges[column] = rows[rows > known.max(initial=-1)]
        return {column: rows for column, rows in edges.items() if len(rows)}

    @cached_property
    def _edge_covariances(self) -> dict[int, Floats]:
        """One round of the draws serves all targets."""
        cells = [(rows, np.full(len(rows), column)) for column, rows in self._edges.items()]
        pooled = self._pool(lambda one: [_joint(one, *edge) for edge in cells])
        return {column: covariance for column, (_, covariance) in zip(self._edges, pooled, strict=True)}


class VariationalConditional(FactorConditional):
    def __init__(self, model: VariationalModel, panel: Panel, layout: Layout | None = None) -> None:
        super().__init__(model, panel, layout)
        self._mixture = MixtureConditional(model, panel, self.posterior.layout)
        self._variational = model

    def variances(self, rows: Integers, columns: Integers) -> Floats:
        return self._mixture.variances(rows, columns)

    def covariance(self, rows: Integers, columns: Integers) -> Floats:
        return self._mixture.covariance(rows, columns)

    def with_values(self, panel: Panel) -> "VariationalConditional":
        return VariationalConditional(self._variational, panel, self.posterior.layout)


def _joint(conditional: Conditional, rows: Integers, columns: Integers) -> tuple[Floats, Floats]:
    return conditional.means(rows, columns), conditional.covariance(rows, columns)


def _square(deviations: Floats, like: Floats) -> Floats:
    return np.outer(deviations, deviations) if like.ndim > deviations.ndim else deviations**2
