"""The distribution of the latent vectors given the data."""

import math
from functools import cached_property

import numpy as np

from nowcast.arrays import Floats, Integers
from nowcast.statespace.dense import pad, padded
from nowcast.statespace.lanes import LANES
from nowcast.statespace.layout import Layout
from nowcast.statespace.links import group_links
from nowcast.statespace.parameters import Parameters
from nowcast.statespace.products import Products, pair_products
from nowcast.statespace.smoother import substitution
from nowcast.statespace.smoother.assembly import Evidence
from nowcast.statespace.smoother.collapse import collapse, packing, undo_differences
from nowcast.statespace.smoother.elimination import Eliminated, eliminate
from nowcast.statespace.smoother.prior import make_prior


class Posterior:
    """Finds the likelihood and the means at once; covariances wait until they are asked for.

    `values` is standardised, (periods, series), with NaN where the layout has a gap; Fortran order saves a
    copy. With extra precision, `loglikelihood` is the log of the integral of the unnormalised density. Raises
    LinAlgError if the VAR is not stationary and has no initial covariance, or a covariance is not positive.

    `noise` adds white noise of that variance to the carried series' values, as the classic EM does. It serves the
    likelihood and the moments, not `weights`, `sample` or `Cells`.
    """

    def __init__(self, layout: Layout, values: Floats, parameters: Parameters, noise: float = 0.0) -> None:
        _check(layout, parameters)
        self.layout, self.parameters = layout, parameters
        self.by_series = np.ascontiguousarray(values.T)
        self._plan = plan = layout.noisy_plan if noise else layout.plan
        prior, deviance = make_prior(layout, parameters)
        self._errors, loadings = (
            (prior.error_ar, prior.error_variances),
            np.ascontiguousarray(parameters.loadings),
        )
        precisions, scores, squares = collapse(layout, self.by_series, loadings, *self._errors)
        evidence = Evidence(
            precisions, scores, packing(loadings.shape[2]), self.by_series, loadings, float(noise)
        )
        gains, solution = (
            layout.workspace.take("gains", len(plan.signs), plan.width + 1),
            np.empty(plan.unknowns),
        )
        self._eliminated = Eliminated(gains, np.empty(len(plan.signs)))
        terms = layout.pairs, layout.filters, layout.sums, prior, evidence
        deviance += eliminate(plan, layout.shape, *terms, self._eliminated, solution, *self._scratch())
        deviance += squares + math.log(2 * math.pi) * len(layout.sums.periods)
        self.means = self._latent(solution)  # (periods, latent): the factors, then the carried errors
        self.loglikelihood = -0.5 * deviance
        if not math.isfinite(self.loglikelihood):
            raise np.linalg.LinAlgError("the factors' VAR is not stationary, or a covariance is not positive")

    @cached_property
    def covariances(self) -> Floats:
        """Of each period's latent vector with its state, (periods, latent, states), both padded. See `States`.

        An error's row stops short of the older factors. Entries of periods before the first mean nothing.
        """
        layout = self.layout
        size = layout.states.held.shape[1] * layout.factors + 2 * len(layout.carried)
        out = layout.workspace.take(
            "covariances", layout.periods, layout.latent, size + -layout.factors % LANES
        )
        substitution.fill_covariances(
            self._plan, layout.shape, layout.states, self._eliminated, out, *self._scratch()
        )
        return out

    @cached_property
    def products(self) -> Products:
        return pair_products(self.layout, self.means, self.covariances)

    def stacked_means(self, lags: int) -> Floats:
        """Return the mean of (f[t], ..., f[t-lags]), with zeros for periods before the first."""
        return stack_lags(self.means[:, : self.layout.factors], lags)

    def stacked_covariances(self, lags: int) -> Floats:
        """Return their covariance, (periods, k, k), for lags up to the VAR's or the loadings'.

        It holds from period `lags` on.
        """
        factors = self.layout.factors
        if not 0 <= lags <= self.layout.shape.depth:
            raise ValueError(f"the state does not hold {lags} lags")
        size = factors * (lags + 1)
        result = np.zeros((self.layout.periods, size, size))
        for lag, start in enumerate(range(0, size, factors)):
            rows = self.covariances[: len(result) - lag, :factors, : size - start]
            result[lag:, start : start + factors, start:], result[lag:, start:, start : start + factors] = (
                rows,
                rows.mT,
            )
        return result

    def carried_moments(self, error: int) -> tuple[Floats, Floats]:
        """Return the mean and variance of a carried series' x[t], for the periods after the lead-in."""
        layout, own = self.layout, self.layout.factors + error
        loadings = self.parameters.loadings[:, layout.carried[error]]
        means = (loadings * self.stacked_means(layout.loading_lags)).sum(axis=1) + self.means[:, own]
        of_error = self.covariances[:, own]
        crossed, variances = of_error[:, : loadings.shape[1]], of_error[:, layout.error_column + error]
        spread = (self.stacked_covariances(layout.loading_lags) @ loadings[:, :, None])[:, :, 0]
        return means, np.maximum((loadings * (spread + 2 * crossed)).sum(axis=1) + variances, 0)

    def solve(self, tilts: Floats) -> Floats:
        """Return the covariance of every latent entry with sum(tilts * latent); both (periods, latent, cases)."""
        return self._latent(self._respond(tilts))

    def weights(self, tilts: Floats) -> Floats:
        """Return the weight of every cell in the mean of sum(tilts * latent), (cases, periods, series).

        One adjoint pass, however many cells there are (Koopman and Harvey 2003).
        """
        layout, parameters = self.layout, self.parameters
        solution, sums = self._respond(tilts), layout.sums
        factors = stack_lags(self._latent(solution)[:, : layout.factors], layout.loading_lags)
        if len(parameters.loadings) == 1:
            weights = parameters.loadings[0] @ np.ascontiguousarray(factors.T)
        else:
            weights = np.ascontiguousarray((parameters.loadings @ factors).T)
        for link, members in group_links(layout.links, layout.filtered):
            loadings = parameters.loadings[:, members]
            weights[:, members] = (loadings @ link.filter(factors)).T
        undo_differences(self.by_series, layout.errors, *self._errors, weights)
        weights[:, sums.series[sums.errors], sums.periods] = solution[self._plan.multipliers : -1].T
        return weights.transpose(0, 2, 1)

    def sample(self, generator: np.random.Generator, draws: int = 1) -> Floats:
        """Return draws of all latent vectors, (periods, latent, draws)."""
        noise = generator.standard_normal((self._plan.unknowns, draws))
        noise[self._plan.multipliers : -1] *= np.sqrt(self.layout.sums.noises)[:, None]
        noise[-1] = 0
        return self.means[:, :, None] + self._latent(self._solve(noise, drawing=True))

    def _respond(self, tilts: Floats) -> Floats:
        sides = np.zeros((self._plan.unknowns, tilts.shape[2]))
        self._latent(sides)[:] = tilts
        return self._solve(sides)

    def _solve(self, sides: Floats, drawing: bool = False) -> Floats:
        solution, rows = pad(sides), padded(self._plan.width + 3, sides.shape[1])
        substitution.solve(self._plan, self._eliminated, solution, rows, drawing)
        return solution[: len(sides), : sides.shape[1]]

    def _latent(self, unknowns: Floats) -> Floats:
        """Return a view of the latent vectors' rows, (periods, latent, ...)."""
        periods, latent, first = (
            self.layout.periods,
            self.layout.latent,
            self.layout.shape.depth * self.layout.latent,
        )
        return unknowns[first : first + periods * latent].reshape(periods, latent, *unknowns.shape[1:])

    def _scratch(self) -> tuple[Integers, Floats]:
        layout, width = self.layout, max(self._plan.width, len(packing(self.parameters.loadings.shape[2])))
        places = np.empty((2, self._plan.unknowns + layout.error_column + 2 * layout.latent), np.uintp)
        return places, layout.workspace.scratch("fronts", 5, width + 3, width + 1)


def stack_lags(path: Floats, lags: int) -> Floats:
    """Return (x[t], ..., x[t-lags]) along axis 1, with zeros before the first period."""
    if not lags:
        return path
    longer = np.concatenate([np.zeros((lags, *path.shape[1:])), path])
    return np.concatenate([longer[lags - lag : len(longer) - lag] for lag in range(lags + 1)], axis=1)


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
    if extra is not None and (len(extra) not in (1, layout.periods) or extra.shape[1] > layout.error_column):
        raise ValueError(f"extra_precision has shape {extra.shape}, which does not fit the layout")
    given = {
        "error_ar": (parameters.error_ar, (series,)),
        "initial_covariance": (parameters.initial_covariance, (factors * layout.lags,) * 2),
        "error_correlation": (parameters.error_correlation, (series, series)),
    }
    for name, (array, shape) in given.items():
        if array is not None and array.shape != shape:
            raise ValueError(f"{name} has shape {array.shape}, not {shape}")
    if (not layout.autoregressive or len(parameters.loadings) > 1) and parameters.error_ar.any():
        raise ValueError("AR(1) errors need an autoregressive layout, and constant loadings with no lags")
    if parameters.error_correlation is not None and not layout.is_carried.all():
        raise ValueError("correlated errors need a layout that carries every series")
