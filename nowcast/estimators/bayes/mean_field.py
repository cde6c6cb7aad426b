"""Coordinate ascent on the ELBO of q(parameters) q(factors, latent values of slower series)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from nowcast.arrays import Floats, Integers
from nowcast.estimators.bayes.prior import Prior, minnesota_prior, prior_settings
from nowcast.estimators.bayes.regressions import Conjugate, Normals, Statistics
from nowcast.estimators.bayes.rescaling import best_stretch, squared_shocks, sum_lag_blocks
from nowcast.estimators.bayes.restrictions import change_basis, restrict
from nowcast.estimators.common.problem import Problem
from nowcast.estimators.common.starting import starting_values
from nowcast.estimators.common.var_step import VarMoments, var_moments
from nowcast.models.base import Model
from nowcast.models.bayesian import Draws
from nowcast.models.factor import FactorModel
from nowcast.spec.model.bayesian import BayesianSettings
from nowcast.statespace import Layout, Parameters, Posterior, series_moments
from nowcast.statespace.links import view_weights
from nowcast.statespace.smoother.collapse import packing

AUTO_SHRINKAGE_RANGE = (1e-4, 1e4)  # the ELBO rises without end if the data are white noise


@dataclass(frozen=True, eq=False)
class Belief:
    prior: Prior
    parameters: Conjugate


State = tuple[Belief, Posterior]


class MeanField:
    def __init__(self, problem: Problem, settings: BayesianSettings) -> None:
        self.problem, self.restrictions = problem, restrict(problem, settings)
        self.settings = prior_settings(settings)
        self.prior = minnesota_prior(problem, self.settings)
        used = problem.layout.pair_of_cell >= 0  # a slower series counts its latent values
        self.used, self.counts = used.T.astype(float), used.sum(axis=1).astype(float)
        self.used[:, problem.layout.filtered] = 0
        self.filtered = list(_filtered_cells(problem.layout))
        self.values = np.where(np.isnan(problem.values.T), 0, problem.values.T)
        self.squares = np.einsum("st,st->s", self.values, self.values)
        self.degrees = self.prior.degrees + self.counts
        shapes = self.degrees / 2  # the digamma functions of E[log s] and of the divergence cancel
        self.constant = float(
            sum(map(math.lgamma, shapes))
            - len(shapes) * math.lgamma(self.prior.degrees / 2)
            + (shapes - self.counts / 2 * np.log(shapes)).sum()
        )

    def start(self, earlier: Model | None) -> Belief:
        """Return the regressions on the factors that an earlier fit, or else principal components, give."""
        problem, restrictions = self.problem, self.restrictions
        warm = self._warm_start(earlier)
        old = warm or starting_values(problem)
        point = Draws(old.loadings[0], old.error_variances[0] / (1 - old.error_ar**2), old.transition[-1])
        point = change_basis(point, np.linalg.cholesky(old.shock_covariance[0]))
        if point.loadings[~restrictions.free].any():
            point = change_basis(point, restrictions.starting_rotation(point.loadings, problem.loads))
            point = replace(point, loadings=point.loadings * restrictions.free)
        statistics = self._statistics(self.smooth(point.parameters()))[0]
        prior = self.prior
        if warm:
            prior = self._tune(prior, statistics.posterior(prior, restrictions))
        return Belief(prior, statistics.posterior(prior, restrictions))

    def smooth(self, parameters: Parameters) -> Posterior:
        return self.problem.smooth(parameters.at(np.arange(self.problem.layout.periods)))

    def factor_model(self, belief: Conjugate) -> Parameters:
        """Return the state space whose posterior is the best q(factors): Spånberg, equations 24 to 26."""
        periods, lags = len(self.used), self.problem.lags
        series, width = belief.loadings.mean.shape
        size = belief.transition.mean.shape[1]
        extent = max(width, size, self.problem.factors * (1 + self.problem.depth))
        precision, spreads = (
            np.zeros((periods, extent, extent)),
            belief.loadings.covariance.reshape(series, -1),
        )
        precision[:, :width, :width] = (self.used @ spreads).reshape(periods, width, width)
        for rows, used, sums in self.filtered:
            summed = (used @ spreads[self.problem.layout.filtered]).reshape(-1, width, width)
            precision[rows, : len(sums), : len(sums)] += sums @ summed @ sums.T
        precision[lags - 1 : -1, :size, :size] += belief.transition.covariance.sum(axis=0)
        point = Draws(belief.loadings.mean, belief.scales, belief.transition.mean)
        return replace(point.parameters(), extra_precision=precision)

    def evaluate(self, point: Belief) -> tuple[float, State]:
        prior, belief = point.prior, point.parameters
        posterior = self.smooth(self.factor_model(belief))
        ratios = prior.degrees * prior.scales / (belief.degrees * belief.scales)
        elbo = (
            posterior.loglikelihood
            + self.constant
            + (prior.degrees * np.log(ratios) - belief.degrees * ratios).sum() / 2
            - belief.loadings.divergence(prior.loading_precision, self.restrictions.free, belief.scales)
            - belief.transition.divergence(prior.dynamics_precision, self.restrictions.free_dynamics)
        )
        return float(elbo), (point, posterior)

    def improve(self, state: State) -> Belief:
        point, posterior = state
        statistics, moments = self._statistics(posterior)
        prior, stretch = self._rescale(self._tune(point.prior, point.parameters), point.parameters, moments)
        return Belief(prior, statistics.transformed(stretch).posterior(prior, self.restrictions))

    def pack(self, point: Belief) -> Floats:
        prior, belief = point.prior, point.parameters
        normals = (belief.loadings.mean, belief.loadings.root, belief.transition.mean, belief.transition.root)
        positive = np.r_[belief.scales, prior.loading_shrinkage, prior.dynamics_shrinkage]
        return np.concatenate([*(part.ravel() for part in normals), np.log(positive)])

    def unpack(self, coordinates: Floats) -> Belief:
        normals = []
        for rows, width in (self.restrictions.free.shape, self.restrictions.free_dynamics.shape):
            mean, root, coordinates = np.split(coordinates, [rows * width, rows * width * (1 + width)])
            normals.append(Normals(mean.reshape(rows, width), root.reshape(rows, width, width)))
        positive = np.exp(np.clip(coordinates, -50, 50))
        prior = self._with_shrinkage(*positive[-2:])
        return Belief(prior, Conjugate(normals[0], self.degrees, positive[:-2], normals[1]))

    def _statistics(self, posterior: Posterior) -> tuple[Statistics, VarMoments]:
        """With white-noise errors the sums are two matrix products, far cheaper than `series_moments`."""
        layout, carried = posterior.layout, posterior.layout.carried
        periods, width, products = (
            layout.periods,
            layout.factors * (1 + layout.loading_lags),
            posterior.products,
        )
        means = products.means[:periods, :width]
        gram = (self.used.T @ products.table[:periods])[:, packing(width)[:width, :width]]
        target, squares = self.values @ means, self.squares.copy()
        if len(carried):  # a latent value is its error plus its common component
            used, errors = self.used[:, carried], posterior.means[:, layout.factors :]
            rows, own = posterior.covariances[:, layout.factors : layout.latent], np.arange(len(carried))
            with_errors = np.einsum("tsk,ts->sk", rows[:, :, :width], used) + (used * errors).T @ means
            loadings = posterior.parameters.loadings[0, carried]
            target[carried] = with_errors + np.einsum("sjk,sk->sj", gram[carried], loadings)
            squares[carried] = (used * (rows[:, own, layout.error_column + own] + errors**2)).sum(axis=0)
            squares[carried] += (loadings * (target[carried] + with_errors)).sum(axis=1)
        if len(filtered := layout.filtered):
            summed = series_moments(posterior).normal_equations(np.zeros(len(gram)))
            gram[filtered], target[filtered] = summed[0][filtered], summed[1][filtered]
        dynamics = var_moments(posterior)
        return Statistics(gram, target, squares, self.counts, dynamics.products), dynamics

    def _with_shrinkage(self, loadings: float, dynamics: float) -> Prior:
        """Return the prior with those of the shrinkages that are `auto`."""
        lowest, highest = AUTO_SHRINKAGE_RANGE
        wanted = {"loading_shrinkage": loadings, "dynamics_shrinkage": dynamics}
        loadings, dynamics = (
            min(max(float(value), lowest), highest)
            if getattr(self.settings, name) == "auto"
            else getattr(self.prior, name)
            for name, value in wanted.items()
        )
        return replace(self.prior, loading_shrinkage=loadings, dynamics_shrinkage=dynamics)

    def _tune(self, prior: Prior, belief: Conjugate) -> Prior:
        """The ELBO peaks where a shrinkage is the number of its coefficients over their expected squares."""
        loadings, transition = belief.loadings, belief.transition
        loading_squares = (1 / belief.scales) @ loadings.mean**2 + loadings.variances.sum(axis=0)
        dynamics_squares = (transition.mean**2 + transition.variances).sum(axis=0)
        return self._with_shrinkage(
            self.restrictions.counts.sum() / (loading_squares @ prior.loading_decay),
            self.restrictions.free_dynamics.sum() / (dynamics_squares @ prior.dynamics_decay),
        )

    def _rescale(self, prior: Prior, belief: Conjugate, moments: VarMoments) -> tuple[Prior, Floats]:
        """Return a better place on the ridge. The VAR prior's terms enter to first order."""
        factors, periods = self.problem.factors, len(self.used)
        loadings, transition = belief.loadings, belief.transition
        uncertainty = np.einsum("rij,ij->r", transition.covariance, moments.products[factors:, factors:])
        growing = squared_shocks(moments, transition.mean) + np.diag(uncertainty)

        # A common scale, with an automatic shrinkage following it, changes the shocks' term alone.
        wanted = prior.loading_shrinkage * factors * periods / growing.trace()
        moved = self._with_shrinkage(wanted, prior.dynamics_shrinkage)
        common = moved.loading_shrinkage / prior.loading_shrinkage

        products = loadings.mean.T / belief.scales @ loadings.mean + loadings.covariance.sum(axis=0)
        by_column = transition.mean.T @ transition.mean + transition.covariance.sum(axis=0)
        by_row = transition.mean * prior.dynamics_precision @ transition.mean.T
        growing = common * growing + by_row + np.diag(transition.variances @ prior.dynamics_precision)
        shrinking = sum_lag_blocks(products * prior.loading_precision, factors)
        shrinking += sum_lag_blocks(by_column * prior.dynamics_precision, factors)
        return moved, math.sqrt(common) * best_stretch(self.restrictions, periods, growing, shrinking)

    def _warm_start(self, earlier: Model | None) -> Parameters | None:
        """Any factor model of this shape will do, at its latest parameters."""
        if not isinstance(earlier, FactorModel):
            return None
        old = earlier.parameters
        latest = (old.loadings[-1:], old.error_variances[-1:], old.transition[-1:], old.shock_covariance[-1:])
        plain = Parameters(latest[0], np.zeros_like(old.error_ar), *latest[1:])
        return self.problem.warm_start(replace(earlier, parameters=plain))


def _filtered_cells(layout: Layout) -> Iterator[tuple[Integers, Floats, Floats]]:
    """For each kind of filtered cell: its periods, which filtered series have it in each, and the matrix that
    takes (f[t], f[t-1], ...) to its regressors.
    """
    kinds = layout.kinds(np.arange(layout.periods)[:, None], layout.filtered)
    seen, lags = layout.pair_of_cell[layout.filtered].T >= 0, layout.loading_lags
    for kind in np.unique(kinds[seen]):
        used, weights = seen & (kinds == kind), layout.sums.weights[kind, : layout.sums.lengths[kind]]
        rows, views = np.flatnonzero(used.any(axis=1)), view_weights(weights, weights, 0, lags)[:, : 1 + lags]
        yield rows, used[rows].astype(float), np.kron(views, np.eye(layout.factors))
