"""Variational Bayes by a structured mean field (Spånberg)."""

from dataclasses import replace

import numpy as np

from nowcast.data.panel import Panel
from nowcast.estimators.bayes.mean_field import Belief, MeanField, State
from nowcast.estimators.bayes.regressions import Conjugate, Normals, Whitener, regress
from nowcast.estimators.bayes.summary import (
    check_memory,
    plain_loglikelihood,
    posterior_model,
    prior_note,
    sign_warnings,
)
from nowcast.estimators.common.problem import pose_problem
from nowcast.models.ascent import Summit, ascend
from nowcast.models.base import Model
from nowcast.models.estimate import Estimate, Progress
from nowcast.spec.model.bayesian import BayesianSettings, VariationalSettings
from nowcast.statespace.posterior import stack_lags

FACTOR_DRAWS = 64  # for the slower series' spread, to which the factors' uncertainty adds little


def estimate(
    panel: Panel, settings: VariationalSettings, start: Model | None, progress: Progress
) -> Estimate:
    field = pose_field(panel, settings, settings.draws)
    problem, generator = field.problem, np.random.default_rng(settings.seed)
    summit = ascend(field, field.start(start), settings.tolerance, settings.max_iterations, progress)
    prior, belief = summit.point.prior, approximate_posterior(field, summit, generator)
    parameters = field.factor_model(_signed(field, summit.point.parameters))
    draws = belief.sample(generator, settings.draws).centred_on(belief.mean)
    model = posterior_model(problem, prior, parameters, draws, belief.std)
    loglikelihood, warnings = plain_loglikelihood(problem, belief.mean)
    return Estimate(
        model,
        loglikelihood,
        summit.objective,
        summit.iterations,
        summit.converged,
        (*problem.notes, prior_note(prior, field.settings), f"ELBO: {summit.objective[-1]:.2f}."),
        problem.sample.warnings + warnings + sign_warnings(model, field.restrictions),
    )


def pose_field(panel: Panel, settings: BayesianSettings, draws: int) -> MeanField:
    problem = pose_problem(panel, settings, autoregressive=False, loading_lags=settings.loading_lags)
    check_memory(problem, draws)
    # The loadings' uncertainty acts on every lag that a filtered series sums.
    depth = max((link.length for link in problem.links if link.own), default=1) - 1 + problem.loading_lags
    return MeanField(replace(problem, depth=depth), settings)


def approximate_posterior(
    field: MeanField, summit: Summit[Belief, State], generator: np.random.Generator
) -> Conjugate:
    """Return q(parameters) with its signs, and with the slower series' latent values integrated out.

    The ascent takes those values for data, which overstates what is known. Without them the same step has the same
    means and scales at the summit, but fewer degrees of freedom and wider loadings.
    """
    problem, (point, posterior) = field.problem, summit.state
    belief = point.parameters
    root, degrees = belief.loadings.root.copy(), belief.degrees.copy()
    if len(problem.layout.carried):
        paths = posterior.sample(generator, FACTOR_DRAWS)[:, : problem.factors]
        regressors = stack_lags(paths, problem.loading_lags)
        for members, sums, _ in Whitener(problem, problem.layout.carried).groups:
            whitened = np.tensordot(sums, regressors, 1)
            gram = np.tensordot(whitened, whitened, ([0, 2], [0, 2])) / FACTOR_DRAWS
            free = field.restrictions.free[members]
            grams = np.repeat(gram[None], len(members), axis=0)
            root[members] = regress(grams, np.zeros(free.shape), point.prior.loading_precision, free).root
            degrees[members] = point.prior.degrees + len(sums)
    return _signed(field, replace(belief, loadings=Normals(belief.loadings.mean, root), degrees=degrees))


def _signed(field: MeanField, belief: Conjugate) -> Conjugate:
    flips = field.restrictions.flips(belief.loadings.mean).diagonal()

    def flip(normals: Normals) -> Normals:
        lagged = np.resize(flips, normals.mean.shape[1])
        return Normals(normals.mean * lagged, normals.root * lagged[:, None])

    transition = flip(belief.transition)
    transition = Normals(flips[:, None] * transition.mean, transition.root)
    return replace(belief, loadings=flip(belief.loadings), transition=transition)
