"""The Gaussian dynamic factor model, and its conditional distribution from the Kalman smoother."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Self

import numpy as np
import pandas as pd

from nowcast.arrays import Floats, Integers
from nowcast.data.panel import Panel
from nowcast.models.aggregation import series_links
from nowcast.models.base import Conditional, FactorPaths, Model, Moments, parameter_rows
from nowcast.models.stored import stored
from nowcast.statespace import Cells, Layout, Link, Parameters, Posterior, lead_in
from nowcast.statespace.cells import unfilter
from nowcast.statespace.links import with_latent_errors

# The last layouts are kept, as a pool's members are adapted to a panel and then conditioned on it.
_LAST_LAYOUTS: dict[object, Layout] = {}
_MAX_LAYOUTS, _MAX_LAYOUT_CELLS = 8, 200_000  # that are kept, in all

stored(
    "Parameters",
    shapes={
        "loadings": "_ series regressors:factors",
        "error_ar": "series",
        "error_variances": "_ series",
        "transition": "_ factors lagged:factors",
        "shock_covariance": "_ factors factors",
        "extra_precision": "_ stacked:factors stacked",
        "initial_covariance": "lagged lagged",
        "error_correlation": "series series",
    },
)(Parameters)


@stored("FactorModel")
@dataclass(frozen=True, eq=False)
class FactorModel(Model):
    """The standardised values, (value - mean) / scale, follow the state-space model in `parameters`."""

    mean: Annotated[Floats, "series"]
    scale: Annotated[Floats, "series"]
    factor_names: Annotated[tuple[str, ...], "factors"]
    parameters: Parameters
    start: int  # last month of the first period of any parameter that varies over time

    def describe(self) -> str:
        parameters = self.parameters
        factors = "1 factor" if parameters.factors == 1 else f"{parameters.factors} factors"
        if not all(name.rstrip("0123456789") == "factor_" for name in self.factor_names):
            factors += f" ({', '.join(self.factor_names)})"
        errors = "AR(1)" if parameters.error_ar.any() else "white-noise"
        return f"{factors}, VAR({parameters.lags}), {errors} errors, {len(self.series)} series"

    def condition(self, panel: Panel) -> "FactorConditional":
        return FactorConditional(self, self.align(panel))

    def parameter_table(self) -> pd.DataFrame:
        return parameter_table(self)


class FactorConditional(Conditional):
    """The smoothed states of a factor model. The smoother starts `lead` periods before the panel's first row."""

    model: FactorModel

    def __init__(self, model: FactorModel, panel: Panel, layout: Layout | None = None) -> None:
        """A `layout` can be reused from a panel with the same gaps and links."""
        super().__init__(model, panel)
        parameters, offset = model.parameters, (panel.start - model.start) // panel.step
        layout = layout or lay_out(model, panel)
        self.lead = layout.periods - len(panel.values)
        values = standardize(model, panel, layout)
        self.posterior = Posterior(layout, values, parameters.at(np.arange(len(values)) + offset - self.lead))

    @cached_property
    def _cells(self) -> Cells:
        return Cells(self.posterior)

    def means(self, rows: Integers, columns: Integers) -> Floats:
        means = (
            self._cells.means(rows + self.lead, columns) * self.model.scale[columns]
            + self.model.mean[columns]
        )
        observed = self._cells.observed[rows + self.lead, columns]
        return np.where(observed, self.panel.values[rows, columns], means)

    def ordinary_values(self) -> Floats:
        """Return each single period's value or estimate, also where a published value spans several periods."""
        return self._ordinary_values.copy()

    @cached_property
    def _ordinary_values(self) -> Floats:
        cells, values = Cells(self.posterior, ordinary=True), self.panel.values.copy()
        rows, columns = np.nonzero(~cells.known[self.lead :] & self.panel.period_ends)
        means = cells.means(rows + self.lead, columns)
        values[rows, columns] = means * self.model.scale[columns] + self.model.mean[columns]
        return values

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
        steps = self.posterior.layout.errors.steps
        ar = self.model.parameters.error_ar * (self.panel.spans == steps * self.panel.step)
        before = np.arange(len(residuals))[:, None] - steps
        previous = np.where(before >= 0, np.take_along_axis(residuals, np.maximum(before, 0), 0), np.nan)
        return residuals - np.where(ar != 0, ar * previous, 0)

    def factors(self) -> FactorPaths:
        variances = np.diagonal(self.posterior.stacked_covariances(0), axis1=1, axis2=2)[self.lead :]
        means = self.posterior.stacked_means(0)[self.lead :]
        return FactorPaths(self.model.factor_names, means, np.sqrt(np.maximum(variances, 0)))

    def latent(self) -> dict[int, Moments]:
        posterior, layout, found = self.posterior, self.posterior.layout, {}
        targets = set(self.panel.targets)
        for error, column in enumerate(layout.in_state.tolist()):
            if self.panel.names[column] in targets:
                means, variances = posterior.latent_value_moments(error)
                scale = self.model.scale[column]
                mean = self.model.mean[column] / layout.links[column].weights.sum()
                found[column] = mean + scale * means[self.lead :], scale**2 * variances[self.lead :]
        return found

    def with_values(self, panel: Panel) -> Self:
        return type(self)(self.model, panel, self.posterior.layout)


def lay_out(model: FactorModel, panel: Panel) -> Layout:
    """Return the state-space layout of an aligned panel. Its first periods come before the panel's rows."""
    parameters, links = model.parameters, series_links(model.series, panel)
    correlated, extra = parameters.error_correlation is not None, parameters.extra_precision
    lead = lead_in(links, parameters.lags, parameters.loading_lags)
    if parameters.initial_covariance is not None:  # it belongs to the model's first period
        lead = max(lead, (panel.start - model.start) // panel.step)
    observed = np.zeros((lead + len(panel.values), len(links)), bool, order="F")
    observed[lead:] = ~np.isnan(panel.values)
    links = [link.later(lead) for link in (with_latent_errors(links) if correlated else links)]
    depth = 0 if extra is None else extra.shape[1] // parameters.factors - 1
    shape = (
        parameters.factors,
        parameters.lags,
        parameters.loading_lags,
        bool(parameters.error_ar.any()),
        correlated,
        depth,
    )
    key = observed.tobytes("F"), tuple(link.key for link in links), shape
    layout = _LAST_LAYOUTS.pop(key, None) or Layout(observed, links, *shape)
    others = min(_MAX_LAYOUTS - 1, _MAX_LAYOUT_CELLS // observed.size)
    for oldest in list(_LAST_LAYOUTS)[::-1][others:]:
        _LAST_LAYOUTS.pop(oldest, None)
    _LAST_LAYOUTS[key] = layout
    return layout


def standardize(model: FactorModel, panel: Panel, layout: Layout) -> Floats:
    """Return an aligned panel's standardised values, by the layout's periods."""
    values = np.full((layout.periods, len(model.series)), np.nan, order="F")
    np.divide(panel.values - model.mean, model.scale, out=values[layout.periods - len(panel.values) :])
    return values


def parameter_table(model: FactorModel) -> pd.DataFrame:
    """Return the parameters on the standardised scale; of any that vary over time, the last values."""
    parameters, factors = model.parameters, model.factor_names
    names = [series.name for series in model.series]
    parts = [
        parameter_rows("mean", model.mean, names),
        parameter_rows("scale", model.scale, names),
        parameter_rows("loading", parameters.loadings[-1], names, factors),
        parameter_rows("idiosyncratic_ar", parameters.error_ar, names),
        parameter_rows("idiosyncratic_variance", parameters.error_variances[-1], names),
        parameter_rows("transition", parameters.transition[-1], factors, factors, first_lag=1),
        parameter_rows("shock_covariance", parameters.shock_covariance[-1], factors, factors),
    ]
    if parameters.error_correlation is not None:
        parts.append(parameter_rows("idiosyncratic_correlation", parameters.error_correlation, names, names))
    return pd.concat(parts, ignore_index=True)


@stored("ComponentModel")
@dataclass(frozen=True, eq=False)
class PrincipalComponentModel(FactorModel):
    """A factor model whose factors are reported as principal components."""

    component_weights: Annotated[Floats, "series factors"]  # components = standardised values @ these

    def describe(self) -> str:
        return f"Principal components: {super().describe()}"

    def condition(self, panel: Panel) -> "PrincipalComponentConditional":
        return PrincipalComponentConditional(self, self.align(panel))

    def parameter_table(self) -> pd.DataFrame:
        names = [series.name for series in self.series]
        weights = parameter_rows("component_weight", self.component_weights, names, self.factor_names)
        return pd.concat([super().parameter_table(), weights], ignore_index=True)


class PrincipalComponentConditional(FactorConditional):
    model: PrincipalComponentModel

    @cached_property
    def _components(self) -> Floats:
        """The principal components of the panel with each gap at its conditional mean, (rows, factors)."""
        values = self.panel.values.copy()
        gaps = np.nonzero(np.isnan(values))
        values[gaps] = self.means(*gaps)
        values = (values - self.model.mean) / self.model.scale
        values = unfilter(values, np.where(self.panel.period_ends, values, np.nan), self._links)
        return values @ self.model.component_weights

    @cached_property
    def _links(self) -> list[Link]:
        return [link.later(-self.lead) for link in self.posterior.layout.links]

    def factors(self) -> FactorPaths:
        return super().factors()._replace(means=self._components)

    def common(self) -> Floats:
        latent = self._components @ self.model.parameters.loadings[0].T
        for column, link in zip(latent.T, self._links, strict=True):
            column[:] = link.filter(column)
        return latent * self.model.scale + self.model.mean
