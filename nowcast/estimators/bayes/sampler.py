"""One sweep of the Gibbs sampler: the factors, moves along its ridges, and the parameters."""

import numpy as np

from nowcast.arrays import Floats
from nowcast.estimators.bayes.prior import Prior
from nowcast.estimators.bayes.regressions import Whitener
from nowcast.estimators.bayes.rescaling import random_stretch, sum_lag_blocks
from nowcast.estimators.bayes.restrictions import Restrictions
from nowcast.estimators.common.problem import Problem
from nowcast.models.bayesian import Draws
from nowcast.statespace.posterior import stack_lags
from nowcast.statespace.regressions import draw_regressions


class Sampler:
    def __init__(self, problem: Problem, prior: Prior, restrictions: Restrictions) -> None:
        self.problem, self.prior, self.restrictions = problem, prior, restrictions
        self.whitener = Whitener(problem, np.r_[problem.layout.carried, problem.layout.filtered])
        seen = ~np.isnan(problem.values.T)
        self.values = np.where(seen, problem.values.T, 0)
        self.seen, self.counts = seen.astype(float), seen.sum(axis=1).astype(float)
        self.squares = (self.values**2).sum(axis=1)
        for members, _, values in self.whitener.groups:
            self.squares[members] = (values**2).sum(axis=0)

    def sweep(self, point: Draws, generator: np.random.Generator) -> tuple[Draws, float]:
        """Return the next parameters, and the log-likelihood of the given ones."""
        path, loglikelihood = self.draw_factors(point, generator)
        path = self.stretch(*self.shear(path, point, generator), generator)
        return self.draw_parameters(path, generator), loglikelihood

    def draw_factors(self, point: Draws, generator: np.random.Generator) -> tuple[Floats, float]:
        posterior = self.problem.smooth(point.parameters().at(np.arange(self.problem.layout.periods)))
        return posterior.sample(generator)[:, : self.problem.factors, 0], posterior.loglikelihood

    def shear(self, path: Floats, point: Draws, generator: np.random.Generator) -> tuple[Floats, Draws]:
        """Add c times a wider factor to a narrower one, such as `global` to a block's, and offset it in the loadings.

        The fit stays, and the shocks and the loadings' prior make c normal.
        """
        factors = self.problem.factors
        loadings = point.loadings.reshape(-1, factors).copy()
        precision = np.outer(1 / point.variances, self.prior.loading_precision[::factors]).ravel()
        for narrow, wide in self.restrictions.nested:
            direction = np.zeros_like(path)
            direction[:, narrow] = path[:, wide]
            change, weighted = self._shocks(direction, point), precision * loadings[:, narrow]
            curvature = np.vdot(change, change) + weighted @ loadings[:, narrow]
            slope = weighted @ loadings[:, wide] - np.vdot(change, self._shocks(path, point))
            step = generator.normal(slope / curvature, curvature**-0.5)
            path = path + step * direction
            loadings[:, wide] -= step * loadings[:, narrow]
        return path, Draws(loadings.reshape(point.loadings.shape), point.variances, point.transition)

    def stretch(self, path: Floats, point: Draws, generator: np.random.Generator) -> Floats:
        """The parameters would move too, but they are about to be drawn afresh."""
        shocks = self._shocks(path, point)
        products = point.loadings.T / point.variances @ point.loadings * self.prior.loading_precision
        matrix = random_stretch(
            self.restrictions,
            len(path),
            shocks.T @ shocks,
            sum_lag_blocks(products, self.problem.factors),
            point.transition * np.sqrt(self.prior.dynamics_precision),
            generator,
        )
        return path @ matrix.T

    def draw_parameters(self, path: Floats, generator: np.random.Generator) -> Draws:
        regressors = stack_lags(path, self.problem.loading_lags)
        periods, width = regressors.shape
        products = (regressors[:, :, None] * regressors[:, None, :]).reshape(periods, -1)
        gram, target = (self.seen @ products).reshape(-1, width, width), self.values @ regressors
        for members, sums, values in self.whitener.groups:
            whitened = sums @ regressors
            gram[members], target[members] = whitened.T @ whitened, values.T @ whitened
        prior, restrictions, factors = self.prior, self.restrictions, self.problem.factors
        mean, noise = draw_regressions(gram, target, prior.loading_precision, restrictions.free, generator)
        squares = prior.degrees * prior.scales + np.maximum(self.squares - np.vecdot(mean, target), 0)
        variances = squares / generator.chisquare(prior.degrees + self.counts)
        stacked = stack_lags(path, self.problem.lags)[self.problem.lags :]
        dynamics = stacked.T @ stacked[:, factors:]
        rule = prior.dynamics_precision, restrictions.free_dynamics
        transition = np.add(*draw_regressions(dynamics[None, factors:], dynamics[:factors], *rule, generator))
        return Draws(mean + np.sqrt(variances)[:, None] * noise, variances, transition)

    def _shocks(self, path: Floats, point: Draws) -> Floats:
        lags, shocks = self.problem.lags, path.copy()
        shocks[lags:] -= stack_lags(path, lags - 1)[lags - 1 : -1] @ point.transition.T
        return shocks
