"""What both estimators report of a posterior."""

from dataclasses import replace

import numpy as np

from nowcast.errors import SpecError
from nowcast.estimators.bayes.prior import Prior
from nowcast.estimators.bayes.restrictions import Restrictions
from nowcast.estimators.common.problem import Problem
from nowcast.models.bayesian import BayesianModel, Draws
from nowcast.spec.model.bayesian import PriorSettings
from nowcast.statespace import Parameters

MAX_DRAW_BYTES = 2e9
MIN_SIGN_DEVIATIONS = 3


def check_memory(problem: Problem, draws: int) -> None:
    series, factors = problem.loads.shape
    size = 8 * (series * (factors * (problem.loading_lags + 1) + 1) + factors**2 * problem.lags)
    if draws * size > MAX_DRAW_BYTES:
        raise SpecError(
            f"model.draws is {draws:,}, which would take {draws * size / 1e9:.1f} GB for this model.\n"
            f"Set it to {int(MAX_DRAW_BYTES / size):,} or less."
        )


def plain_loglikelihood(problem: Problem, mean: Draws) -> tuple[float, tuple[str, ...]]:
    """Return the log-likelihood at the posterior mean from a stationary start, or else a warning too."""
    parameters = mean.parameters()
    try:
        stationary = replace(parameters, transition=mean.transition[None], initial_covariance=None)
        return problem.smooth(stationary).loglikelihood, ()
    except np.linalg.LinAlgError:
        warning = (
            "the factors' VAR is not stationary at the posterior mean, so forecasts grow without bound, and the "
            "log-likelihood starts the factors from N(0, I). Difference the series that trend, or raise "
            "model.prior.dynamics_shrinkage."
        )
        return problem.smooth(parameters.at(np.arange(problem.layout.periods))).loglikelihood, (warning,)


def sign_warnings(model: BayesianModel, restrictions: Restrictions) -> tuple[str, ...]:
    mean, std = model.draws.mean().loadings, model.std.loadings
    return tuple(
        f'series "{model.series[row].name}" hardly loads on factor "{model.factor_names[column]}" '
        f"({mean[row, column]:.2g}, with standard deviation {std[row, column]:.2g}), so it identifies it poorly. "
        "Choose a series that the factor explains well."
        for row, column in np.argwhere(restrictions.signs)
        if abs(mean[row, column]) < MIN_SIGN_DEVIATIONS * std[row, column]
    )


def prior_note(prior: Prior, settings: PriorSettings) -> str:
    def describe(name: str) -> str:
        chosen = " (chosen by the ELBO)" if getattr(settings, name) == "auto" else ""
        return f"{name} {getattr(prior, name):.4g}{chosen}"

    return f"prior: {describe('loading_shrinkage')}, {describe('dynamics_shrinkage')}."


def posterior_model(
    problem: Problem, prior: Prior, parameters: Parameters, draws: Draws, std: Draws
) -> BayesianModel:
    return BayesianModel(
        **vars(problem.model(parameters)),
        draws=draws,
        std=std,
        loading_shrinkage=prior.loading_shrinkage,
        dynamics_shrinkage=prior.dynamics_shrinkage,
    )
