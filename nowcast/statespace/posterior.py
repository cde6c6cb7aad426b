"""The distribution of the latent vectors given the data."""

import math
from functools import cached_property

import numpy as np

from nowcast.arrays import Floats
from nowcast.statespace import kalman
from nowcast.statespace.collapse import collapse, undo_differences
from nowcast.statespace.dense import pad, padded
from nowcast.statespace.layout import Layout
from nowcast.statespace.links import group_links
from nowcast.statespace.parameters import Parameters, stationary_covariance
from nowcast.statespace.products import Products, pair_products

_ABSENT = np.zeros((0, 0, 0))


class Posterior:
    """Filters and smooths the means at once; covariances wait until they are asked for.

    `values` is standardised, (periods, series), with NaN where the layout has a gap; Fortran order saves a
    copy. With extra precision, `loglikelihood` is the log of the integral of the unnormalised density. Raises
    LinAlgError if the VAR is not stationary and has no initial covariance, or a covariance is not positive.

    `noise` adds white noise of that variance to the carried series' values, as the classic EM does. It serves the
    likelihood and the moments, not `weights` or `Cells`.
    """

    def __init__(self, layout: Layout, values: Floats, parameters: Parameters, noise: float = 0.0) -> None:
        _check(layout, parameters)
        self.layout, self.parameters = layout, parameters
        self.by_series = np.ascontiguousarray(values.T)
        self._rows, deviance = collapse(layout, self.by_series, parameters, noise)
        by_lag = parameters.transition.reshape(-1, layout.factors, layout.lags, layout.factors).swapaxes(1, 2)
        self._dynamics = kalman.Dynamics(pad(by_lag), parameters.error_ar[layout.carried], self._shocks())
        periods, count, size = self._rows.design.shape
        self._filtered = kalman.Filtered(
            np.arange(periods),
            np.zeros(periods),
            layout.workspace.take(periods, size, size),
            layout.workspace.take(periods, count, count),
            layout.workspace.take(periods, count, size),
        )
        self._filtered.covariances[0] = self._initial = self._initial_covariance(size)
        kalman.filter_covariances(layout.states, self._dynamics, self._rows, self._filtered, self._scratch(3))
        deviance += self._filtered.log_determinants[self._filtered.slots].sum()
        cases = padded(periods, count, 1)
        cases[:, :, 0] = self._rows.values
        means, squares = self._smooth(cases)
        self.means = means[:, :, 0].copy()  # (periods, latent): the factors, then the carried errors
        self.loglikelihood = -0.5 * (deviance + squares)
        if not math.isfinite(self.loglikelihood):
            raise np.linalg.LinAlgError("a covariance in the filter is not positive")

    @cached_property
    def covariances(self) -> Floats:
        """Of each period's latent vector with its state, (periods, latent, states), both padded.

        The state starts with the latent vector and then that of the period before.
        """
        out = self.layout.workspace.take(self.layout.periods, self.layout.latent, self.layout.size)
        kalman.smooth_covariances(
            self.layout.states,
            self._dynamics,
            self._rows,
            self._filtered,
            out,
            self._scratch(5 + kalman.CYCLE),
        )
        return out

    @cached_property
    def products(self) -> Products:
        lags = self.layout.loading_lags
        return pair_products(
            self.layout, self.stacked_means(lags), self.stacked_covariances(lags), self.covariances
        )

    def stacked_means(self, lags: int) -> Floats:
        """Return the mean of (f[t], ..., f[t-lags]), with zeros for periods before the first."""
        return stack_lags(self.means[:, : self.layout.factors], lags)

    def stacked_covariances(self, lags: int) -> Floats:
        """Return their covariance, (periods, k, k), for lags up to the VAR's or the loadings'.

        It holds from period `lags` on.
        """
        factors = self.layout.factors
        if not 0 <= lags < self.layout.states.stack.shape[1] // factors:
            raise ValueError(f"the state does not hold {lags} lags")
        result = np.zeros((self.layout.periods, factors * (lags + 1), factors * (lags + 1)))
        kalman.stack_covariances(self.covariances, self.layout.states.stack, factors, result)
        return result

    def carried_moments(self, error: int) -> tuple[Floats, Floats]:
        """Return the mean and variance of a carried series' x[t], for the periods after the lead-in."""
        layout, own = self.layout, self.layout.factors + error
        loadings = self.parameters.loadings[:, layout.carried[error]]
        means = (loadings * self.stacked_means(layout.loading_lags)).sum(axis=1) + self.means[:, own]
        of_error = self.covariances[:, own]
        crossed = np.take_along_axis(of_error, layout.states.stack[:, : loadings.shape[1]], axis=1)
        spread = (self.stacked_covariances(layout.loading_lags) @ loadings[:, :, None])[:, :, 0]
        return means, np.maximum((loadings * (spread + 2 * crossed)).sum(axis=1) + of_error[:, own], 0)

    def solve(self, tilts: Floats) -> Floats:
        """Return the covariance of every latent entry with sum(tilts * latent); both (periods, latent, cases)."""
        return self._respond(tilts)[0]

    def weights(self, tilts: Floats) -> Floats:
        """Return the weight of every cell in the mean of sum(tilts * latent), (cases, periods, series).

        One adjoint pass, however many cells there are (Koopman and Harvey 2003).
        """
        layout, parameters = self.layout, self.parameters
        response, errors = self._respond(tilts)
        factors = stack_lags(response[:, : layout.factors], layout.loading_lags)
        if len(parameters.loadings) == 1:
            weights = parameters.loadings[0] @ np.ascontiguousarray(factors.T)
        else:
            weights = np.ascontiguousarray((parameters.loadings @ factors).T)
        for link, members in group_links(layout.links, layout.filtered):
            loadings = parameters.loadings[:, members]
            weights[:, members] = (loadings @ link.filter(factors)).T
        ar, variances = map(np.ascontiguousarray, (parameters.error_ar, parameters.error_variances.T))
        undo_differences(self.by_series, layout.errors, ar, variances, weights)
        rows = np.arange(len(layout.sum_periods)) - layout.sums.starts[layout.sum_periods]
        weights[:, layout.carried[layout.sums.errors], layout.sum_periods] = -errors[
            layout.sum_periods, rows
        ].T
        return weights.transpose(0, 2, 1)

    def sample(self, generator: np.random.Generator, draws: int = 1) -> Floats:
        """Return draws of all latent vectors, (periods, latent, draws), by Durbin and Koopman (2002)."""
        periods, count = self._rows.values.shape
        latent, size = self.layout.latent, self.layout.states.sizes[0]
        noise = generator.standard_normal((periods, count, draws)) * np.sqrt(self._rows.noises)[:, :, None]
        roots = _root(self._dynamics.shocks[:, :latent, :latent])
        shifts = roots @ generator.standard_normal((periods, latent, draws))
        start = _root(self._initial[:size, :size]) @ generator.standard_normal((size, draws))
        means, _ = self._smooth(pad(self._rows.values[:, :, None] + noise), pad(shifts), start=start)
        return means[:, :, :draws]

    def _respond(self, tilts: Floats) -> tuple[Floats, Floats]:
        cases = tilts.shape[2]
        errors = padded(*self._rows.values.shape, cases)
        response, _ = self._smooth(errors, tilts=pad(tilts))
        return response[:, :, :cases], errors[:, :, :cases]

    def _smooth(
        self, values: Floats, shifts: Floats = _ABSENT, tilts: Floats = _ABSENT, start: Floats | None = None
    ) -> tuple[Floats, float]:
        layout = self.layout
        means = padded(layout.periods, layout.latent, values.shape[2], clear=False)
        scratch = self._scratch(3, values.shape[2])
        if start is not None:
            scratch[0, : start.shape[0], : start.shape[1]] = start
        squares = kalman.smooth_means(
            layout.states, self._dynamics, self._rows, self._filtered, values, shifts, tilts, means, scratch
        )
        return means[:, : layout.latent], squares

    def _scratch(self, matrices: int, columns: int | None = None) -> Floats:
        size = max(self._rows.design.shape[1:])
        return padded(matrices, size + 3, columns or size)

    def _shocks(self) -> Floats:
        parameters, factors, latent = self.parameters, self.layout.factors, self.layout.latent
        variances = parameters.error_variances[:, self.layout.carried]
        shocks = padded(max(len(parameters.shock_covariance), len(variances)), latent, latent)
        shocks[:, :factors, :factors] = parameters.shock_covariance
        if parameters.error_correlation is None:
            errors = np.arange(factors, latent)
            shocks[:, errors, errors] = variances
        else:
            products = np.sqrt(variances[:, :, None] * variances[:, None, :])
            shocks[:, factors:latent, factors:latent] = products * parameters.error_correlation
        return shocks

    def _initial_covariance(self, size: int) -> Floats:
        parameters, factors, latent = self.parameters, self.layout.factors, self.layout.latent
        lagged = parameters.initial_covariance
        if lagged is None:
            lagged = stationary_covariance(parameters.transition[0], parameters.shock_covariance[0])
        covariance = np.zeros((size, size))
        places = self.layout.states.stack[0, : len(lagged)]
        covariance[places[:, None], places] = lagged
        ar = self._dynamics.error_ar
        errors = slice(factors, latent)
        covariance[errors, errors] = self._dynamics.shocks[0, errors, errors] / (1 - ar[:, None] * ar)
        return covariance


def stack_lags(path: Floats, lags: int) -> Floats:
    """Return (x[t], ..., x[t-lags]) along axis 1, with zeros before the first period."""
    if not lags:
        return path
    longer = np.concatenate([np.zeros((lags, *path.shape[1:])), path])
    return np.concatenate([longer[lags - lag : len(longer) - lag] for lag in range(lags + 1)], axis=1)


def _root(covariance: Floats) -> Floats:
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        variances, axes = np.linalg.eigh(covariance)
        return axes * np.sqrt(np.maximum(variances, 0))[..., None, :]


def _check(layout: Layout, parameters: Parameters) -> None:
    """Kernels check no bounds, so what they are given must fit the layout."""
    series, factors = len(layout.is_carried), layout.factors
    shapes = {
        "loadings": (series, factors * (1 + layout.loading_lags)),
        "error_variances": (series,),
        "transition": (factors, factors * layout.lags),
        "shock_covariance": (factors, factors),
    }
    for name, shape in shapes.items():
        found = getattr(parameters, name).shape
        if found not in ((1, *shape), (layout.periods, *shape)):
            raise ValueError(f"{name} has shape {found}, not (1 or {layout.periods}, *{shape})")
    extra = parameters.extra_precision
    if extra is not None and (
        len(extra) not in (1, layout.periods) or extra.shape[1] > layout.states.stack.shape[1]
    ):
        raise ValueError(f"extra_precision has shape {extra.shape}, which does not fit the layout")
    if parameters.error_ar.any() and (not layout.autoregressive or len(parameters.loadings) > 1):
        raise ValueError("AR(1) errors need an autoregressive layout, and constant loadings with no lags")
    if parameters.error_correlation is not None and not layout.is_carried.all():
        raise ValueError("correlated errors need a layout that carries every series")
