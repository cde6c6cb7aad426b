"""What a model says about every cell of a panel, given the observed ones."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nowcast.aggregation import aggregation_weights
from nowcast.arrays import Floats, Integers
from nowcast.data.panel import Panel
from nowcast.statespace import Cells, Layout, Posterior, lead_in

if TYPE_CHECKING:
    from nowcast.model import FactorModel


class FactorPaths(NamedTuple):
    names: tuple[str, ...]
    means: Floats  # (rows, factors)
    stds: Floats


class Conditional(ABC):
    """All is in transformed units. Cells are given as rows and columns of `panel`.

    An observed cell has its value as its mean, no variance, and all its weight on itself.
    """

    panel: Panel  # the model's series, through the horizon

    @abstractmethod
    def means(self, rows: Integers, columns: Integers) -> Floats:
        """Return the cells' means."""

    @abstractmethod
    def variances(self, rows: Integers, columns: Integers) -> Floats:
        """Return the cells' variances, at a cost that suits the whole panel."""

    @abstractmethod
    def covariance(self, rows: Integers, columns: Integers) -> Floats:
        """Return a few cells' joint covariance."""

    @abstractmethod
    def weights(self, rows: Integers, columns: Integers) -> Floats:
        """Return how each cell's mean moves with every observed value, (cells, rows, series)."""

    @abstractmethod
    def common(self) -> Floats:
        """Return the part of each cell that the factors explain, mean included; (rows, series)."""

    @abstractmethod
    def innovations(self) -> Floats:
        """Return the residuals, less what each series' previous residual predicts; NaN where unknown."""

    @abstractmethod
    def factors(self) -> FactorPaths:
        """Return the smoothed factors."""

    @abstractmethod
    def with_values(self, panel: Panel) -> "Conditional":
        """Return the same model's conditional for a panel with the same gaps and other values."""

    def components(self, column: int) -> list[tuple[float, "Conditional"]]:
        """Return the Gaussians that a series' density is a mixture of, with their shares."""
        return [(1.0, self)]


class FactorConditional(Conditional):
    def __init__(self, model: "FactorModel", panel: Panel, layout: Layout | None = None) -> None:
        self.model, self.panel = model, panel
        parameters = model.parameters
        aggregation = aggregation_weights(model.series, panel.step)
        self.lead = lead_in(aggregation, parameters.lags, parameters.loading_lags)
        offset = (panel.start - model.start) // panel.step
        if parameters.initial_covariance is not None:  # it belongs to the model's first period
            self.lead = max(self.lead, offset)
        values = np.full((self.lead + len(panel.values), len(model.series)), np.nan, order="F")
        np.divide(panel.values - model.mean, model.scale, out=values[self.lead :])
        layout = layout or Layout(
            ~np.isnan(values),
            aggregation,
            parameters.factors,
            parameters.lags,
            parameters.loading_lags,
            autoregressive=bool(parameters.error_ar.any()),
            carry_all=parameters.error_correlation is not None,
        )
        self.posterior = Posterior(layout, values, parameters.at(np.arange(len(values)) + offset - self.lead))

    @cached_property
    def _cells(self) -> Cells:
        return Cells(self.posterior)

    def means(self, rows: Integers, columns: Integers) -> Floats:
        means = (
            self._cells.means(rows + self.lead, columns) * self.model.scale[columns]
            + self.model.mean[columns]
        )
        values = self.panel.values[rows, columns]
        return np.where(np.isnan(values), means, values)

    def variances(self, rows: Integers, columns: Integers) -> Floats:
        return self._cells.variances(rows + self.lead, columns) * self.model.scale[columns] ** 2

    def covariance(self, rows: Integers, columns: Integers) -> Floats:
        scale = self.model.scale[columns]
        return self._cells.covariance(rows + self.lead, columns) * np.outer(scale, scale)

    def weights(self, rows: Integers, columns: Integers) -> Floats:
        weights = self._cells.weights(rows + self.lead, columns)[:, self.lead :]
        weights *= self.model.scale[columns, None, None] / self.model.scale
        return weights

    def common(self) -> Floats:
        return self._cells.common[self.lead :] * self.model.scale + self.model.mean

    def innovations(self) -> Floats:
        residuals = self.panel.values - self.common()
        ar = self.model.parameters.error_ar * (self.panel.spans == self.panel.step)
        previous = np.vstack([np.full(len(ar), np.nan), residuals[:-1]])
        return residuals - np.where(ar != 0, ar * previous, 0)

    def factors(self) -> FactorPaths:
        variances = np.diagonal(self.posterior.stacked_covariances(0), axis1=1, axis2=2)[self.lead :]
        means = self.posterior.stacked_means(0)[self.lead :]
        return FactorPaths(self.model.factor_names, means, np.sqrt(np.maximum(variances, 0)))

    def with_values(self, panel: Panel) -> "FactorConditional":
        return FactorConditional(self.model, panel, self.posterior.layout)
