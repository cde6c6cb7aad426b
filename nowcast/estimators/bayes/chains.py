"""Running the sampler's chains, on every core if that is quicker. Each has its own stream of random numbers."""

import time
from functools import partial
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from nowcast.arrays import Floats
from nowcast.estimators.bayes.regressions import Conjugate
from nowcast.estimators.bayes.sampler import Sampler
from nowcast.estimators.common.workers import Relay, spare_cores
from nowcast.models.bayesian import Draws
from nowcast.models.estimate import Progress
from nowcast.models.pace import Pace
from nowcast.spec.model.bayesian import GibbsSettings
from nowcast.statespace import compile_kernels, regressions

DISPERSION = 3.0  # of the chains' starts, in variational standard deviations
LEG_SECONDS = 0.1  # of work that is handed to a process at once
WORTH_WORKERS = 2.0  # seconds of work in all; a worker takes about one to start


class Leg(NamedTuple):
    """A chain's latest sweeps, and where it goes on from."""

    point: Draws
    generator: np.random.Generator
    reached: int  # the number of `point`, negative while burning in
    sweeps: tuple[tuple[Draws, float], ...] = ()  # those to keep, with their log-likelihoods


def run_chains(
    sampler: Sampler,
    guide: Conjugate,
    settings: GibbsSettings,
    generator: np.random.Generator,
    progress: Progress,
) -> tuple[Draws, Floats]:
    """Return the kept draws, chain after chain, and their log-likelihoods, (chains, draws in each)."""
    length = -(-settings.draws // settings.chains)
    trace = np.empty((settings.chains, length))
    draws = Draws(*(np.empty((trace.size, *part.shape)) for part in guide.mean.parts))
    legs = [Leg(_dispersed(guide, own), own, -settings.burn_in) for own in generator.spawn(settings.chains)]
    done, total = np.zeros(settings.chains, int), settings.chains * (settings.burn_in + length)

    def keep(chain: int, leg: Leg) -> bool:
        done[chain] = leg.reached + settings.burn_in
        for number, (point, loglikelihood) in enumerate(leg.sweeps, leg.reached - len(leg.sweeps)):
            trace[chain, number] = loglikelihood
            for store, part in zip(draws.parts, point.parts, strict=True):
                store[chain * length + number] = part
        return leg.reached == length

    def report() -> None:
        progress(f"{done.sum():,} of {total:,} draws")
        pace.reach(int(done.sum()))

    with threadpool_limits(limits=1, user_api="blas"):  # as in the workers, so that they round alike
        seconds = _time_sweep(sampler, guide.mean)
        workers = min(spare_cores(), settings.chains - 1) if seconds * total > WORTH_WORKERS else 0
        step = partial(_advance, sampler, max(int(LEG_SECONDS / seconds), 1), length)
        pace = Pace(total, "model.draws sets that. `estimator: variational` approximates it far sooner.")
        Relay(step, keep, legs).run(workers, _prepare, report)
    return draws, trace


def _advance(sampler: Sampler, count: int, length: int, leg: Leg) -> Leg:
    point, stop, sweeps = leg.point, min(leg.reached + count, length), []
    for number in range(leg.reached, stop):
        following, loglikelihood = sampler.sweep(point, leg.generator)
        if number >= 0:
            sweeps.append((point, loglikelihood))
        point = following
    return Leg(point, leg.generator, stop, tuple(sweeps))


def _prepare() -> None:
    compile_kernels()
    regressions.warm_up()


def _time_sweep(sampler: Sampler, point: Draws) -> float:
    generator, times = np.random.default_rng(0), []
    for _ in range(3):
        started = time.perf_counter()
        sampler.sweep(point, generator)
        times.append(time.perf_counter() - started)
    return min(times)


def _dispersed(guide: Conjugate, generator: np.random.Generator) -> Draws:
    """Chains that start apart show, by R-hat, whether they have forgotten their starts."""
    draw, mean = guide.sample(generator, 1)[0], guide.mean
    return Draws(
        mean.loadings + DISPERSION * (draw.loadings - mean.loadings),
        mean.variances * (draw.variances / mean.variances) ** DISPERSION,
        draw.transition,
    )
