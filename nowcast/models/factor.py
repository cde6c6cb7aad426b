"""The plain factor model, and what it says about every cell of a panel."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from nowcast.arrays import Floats, Integers
from nowcast.data.panel import Panel
from nowcast.models.aggregation import series_links
from nowcast.models.base import Conditional, FactorPaths, Model
from nowcast.models.parameter_table import parameter_rows
from nowcast.statespace import Cells, Layout, Parameters, Posterior, lead_in
from nowcast.statespace.links import with_latent_errors

_RECENT: dict[
    object, Layout
] = {}  # the last layout made: a model is often adapted to a panel, and then applied to it


@dataclass(frozen=True, eq=False)
class FactorModel(Model):
    """(value - mean) / scale follows `parameters`."""

    mean: Floats  # (series,)
    scale: Floats  # (series,)
    factor_names: tuple[str, ...]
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
    def __init__(self, model: FactorModel, panel: Panel, layout: Layout | None = None) -> None:
        """A given `layout` is that of a panel with the same gaps and links."""
        self.model, self.panel = model, panel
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
        whole = self._cells.observed[rows + self.lead, columns]
        return np.where(whole, self.panel.values[rows, columns], means)

    def ordinary_values(self) -> Floats:
        """Return the value or estimate of each whole period, as if none were joined to another or across a gap."""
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

    def latent(self) -> dict[int, tuple[Floats, Floats]]:
        posterior, layout, found = self.posterior, self.posterior.layout, {}
        targets = set(self.panel.targets)
        for error, column in enumerate(layout.carried.tolist()):
            if self.panel.names[column] in targets:
                means, variances = posterior.carried_moments(error)
                scale = self.model.scale[column]
                mean = self.model.mean[column] / layout.links[column].weights.sum()
                found[column] = mean + scale * means[self.lead :], scale**2 * variances[self.lead :]
        return found

    def with_values(self, panel: Panel) -> "FactorConditional":
        return FactorConditional(self.model, panel, self.posterior.layout)


def lay_out(model: FactorModel, panel: Panel) -> Layout:
    """Return the engine's layout of an aligned panel. Its first periods come before the panel's rows."""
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
    if (layout := _RECENT.get(key)) is None:
        layout = Layout(observed, links, *shape)
        _RECENT.clear()
        _RECENT[key] = layout
    return layout


def standardize(model: FactorModel, panel: Panel, layout: Layout) -> Floats:
    """Return an aligned panel's values as the engine takes them."""
    values = np.full((layout.periods, len(model.series)), np.nan, order="F")
    np.divide(panel.values - model.mean, model.scale, out=values[layout.periods - len(panel.values) :])
    return values


def parameter_table(model: FactorModel) -> pd.DataFrame:
    """Return the parameters on the standardised scale; of any that vary over time, the last values."""
    parameters, series, factors = model.parameters, [one.name for one in model.series], model.factor_names
    parts = [
        parameter_rows("mean", model.mean, series),
        parameter_rows("scale", model.scale, series),
        parameter_rows("loading", parameters.loadings[-1], series, factors),
        parameter_rows("idiosyncratic_ar", parameters.error_ar, series),
        parameter_rows("idiosyncratic_variance", parameters.error_variances[-1], series),
        parameter_rows("transition", parameters.transition[-1], factors, factors, first_lag=1),
        parameter_rows("shock_covariance", parameters.shock_covariance[-1], factors, factors),
    ]
    if parameters.error_correlation is not None:
        parts.append(
            parameter_rows("idiosyncratic_correlation", parameters.error_correlation, series, series)
        )
    return pd.concat(parts, ignore_index=True)
