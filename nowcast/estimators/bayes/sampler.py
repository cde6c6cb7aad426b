"""The Gibbs sampler, and the running of its chains.

A sweep has three steps:

1. Draw the factors given the parameters, with a simulation smoother.
2. Shear and rescale the factors at random, in directions where the likelihood is flat. This speeds up mixing.
3. Draw the parameters given the factors, from the conjugate regressions.

Chains run on every core if that is quicker. Each has its own stream of random numbers, so the draws do not depend
on the number of cores.
"""

import time
from functools import partial
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from nowcast.arrays import Floats
from nowcast.estimators.bayes.conjugate import ConjugatePosterior, MinnesotaPrior, Whitener
from nowcast.estimators.bayes.identification import Restrictions, random_rescaling, sum_lag_blocks
from nowcast.estimators.common.problem import Problem
from nowcast.estimators.common.workers import StepScheduler, spare_cores
from nowcast.models.bayesian import Draws
from nowcast.models.estimate import Progress, RunTimeNotice
from nowcast.spec.model.bayesian import GibbsSettings
from nowcast.statespace import compile_kernels
from nowcast.statespace.posterior import stack_lags
from nowcast.statespace.regressions import draw_regressions

DISPERSION = 3.0  # of the chains' starts, in variational standard deviations
SEGMENT_SECONDS = 0.1  # of work that is handed to a process at once
MIN_PARALLEL_SECONDS = 2.0  # of work in all; a worker takes about a second to start


class Sampler:
    def __init__(self, problem: Problem, prior: MinnesotaPrior, restrictions: Restrictions) -> None:
        self.problem, self.prior, self.restrictions = problem, prior, restrictions
        self.whitener = Whitener(problem, np.r_[problem.layout.in_state, problem.layout.aggregated])
        observed = ~np.isnan(problem.values.T)
        self.values = np.where(observed, problem.values.T, 0)
        self.observed, self.counts = observed.astype(float), observed.sum(axis=1).astype(float)
        self.squares = (self.values**2).sum(axis=1)
        for members, _, values in self.whitener.groups:
            self.squares[members] = (values**2).sum(axis=0)

    def sweep(self, point: Draws, generator: np.random.Generator) -> tuple[Draws, float]:
        """Return the next parameters, and the log-likelihood of the given ones."""
        path, loglikelihood = self.draw_factors(point, generator)
        path = self.rescale(*self.shear(path, point, generator), generator)
        return self.draw_parameters(path, generator), loglikelihood

    def draw_factors(self, point: Draws, generator: np.random.Generator) -> tuple[Floats, float]:
        posterior = self.problem.smooth(point.parameters().at(np.arange(self.problem.layout.periods)))
        return posterior.sample(generator)[:, : self.problem.factors, 0], posterior.loglikelihood

    def shear(self, path: Floats, point: Draws, generator: np.random.Generator) -> tuple[Floats, Draws]:
        """Add c times one factor to another on which fewer series load, such as `global` to a block's factor.

        The loadings offset this, so the fit is unchanged. The shocks' density and the loadings' prior make c
        normal.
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

    def rescale(self, path: Floats, point: Draws, generator: np.random.Generator) -> Floats:
        """Return the factors, rescaled at random. The parameters need not follow, as they are drawn afresh next."""
        shocks = self._shocks(path, point)
        products = point.loadings.T / point.variances @ point.loadings * self.prior.loading_precision
        matrix = random_rescaling(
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
        gram, target = (self.observed @ products).reshape(-1, width, width), self.values @ regressors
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


class ChainSegment(NamedTuple):
    """A chain's latest sweeps, and where it goes on from."""

    point: Draws
    generator: np.random.Generator
    reached: int  # the number of `point`, negative while burning in
    sweeps: tuple[tuple[Draws, float], ...] = ()  # those to keep, with their log-likelihoods


def run_chains(
    sampler: Sampler,
    approximation: ConjugatePosterior,
    settings: GibbsSettings,
    generator: np.random.Generator,
    progress: Progress,
) -> tuple[Draws, Floats]:
    """Return the kept draws, chain after chain, and their log-likelihoods, (chains, draws in each)."""
    length = -(-settings.draws // settings.chains)
    trace = np.empty((settings.chains, length))
    draws = Draws(*(np.empty((trace.size, *part.shape)) for part in approximation.mean.parts))
    segments = [
        ChainSegment(_overdispersed_start(approximation, stream), stream, -settings.burn_in)
        for stream in generator.spawn(settings.chains)
    ]
    done, total = np.zeros(settings.chains, int), settings.chains * (settings.burn_in + length)

    def keep(chain: int, segment: ChainSegment) -> bool:
        done[chain] = segment.reached + settings.burn_in
        for number, (point, loglikelihood) in enumerate(
            segment.sweeps, segment.reached - len(segment.sweeps)
        ):
            trace[chain, number] = loglikelihood
            for store, part in zip(draws.parts, point.parts, strict=True):
                store[chain * length + number] = part
        return segment.reached == length

    def report() -> None:
        progress(f"{done.sum():,} of {total:,} draws")
        notice.reach(int(done.sum()))

    with threadpool_limits(limits=1, user_api="blas"):  # as in the workers, so that they round alike
        seconds = _time_sweep(sampler, approximation.mean)
        workers = min(spare_cores(), settings.chains - 1) if seconds * total > MIN_PARALLEL_SECONDS else 0
        step = partial(_advance, sampler, max(int(SEGMENT_SECONDS / seconds), 1), length)
        notice = RunTimeNotice(
            total,
            "model.draws sets the number of passes. `estimator: variational` approximates it far sooner.",
        )
        StepScheduler(step, keep, segments).run(workers, compile_kernels, report)
    return draws, trace


def _advance(sampler: Sampler, count: int, length: int, segment: ChainSegment) -> ChainSegment:
    """Run up to `count` more sweeps of a chain that is to keep `length` draws."""
    point, stop, sweeps = segment.point, min(segment.reached + count, length), []
    for number in range(segment.reached, stop):
        following, loglikelihood = sampler.sweep(point, segment.generator)
        if number >= 0:
            sweeps.append((point, loglikelihood))
        point = following
    return ChainSegment(point, segment.generator, stop, tuple(sweeps))


def _time_sweep(sampler: Sampler, point: Draws) -> float:
    generator, times = np.random.default_rng(0), []
    for _ in range(3):
        started = time.perf_counter()
        sampler.sweep(point, generator)
        times.append(time.perf_counter() - started)
    return min(times)


def _overdispersed_start(approximation: ConjugatePosterior, generator: np.random.Generator) -> Draws:
    """Chains that start apart show, by R-hat, whether they have forgotten their starts."""
    draw, mean = approximation.sample(generator, 1)[0], approximation.mean
    return Draws(
        mean.loadings + DISPERSION * (draw.loadings - mean.loadings),
        mean.variances * (draw.variances / mean.variances) ** DISPERSION,
        draw.transition,
    )
