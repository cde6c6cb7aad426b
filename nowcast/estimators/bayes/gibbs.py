"""The exact posterior of the variational model, by Gibbs sampling with a simulation smoother."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nowcast.arrays import Floats
from nowcast.data.panel import Panel
from nowcast.estimators.bayes.chains import run_chains
from nowcast.estimators.bayes.convergence import diagnose
from nowcast.estimators.bayes.mean_field import MeanField
from nowcast.estimators.bayes.prior import Prior
from nowcast.estimators.bayes.restrictions import change_basis
from nowcast.estimators.bayes.sampler import Sampler
from nowcast.estimators.bayes.summary import plain_loglikelihood, posterior_model, prior_note, sign_warnings
from nowcast.estimators.bayes.variational import approximate_posterior, pose_field
from nowcast.models.ascent import ascend
from nowcast.models.base import Model
from nowcast.models.bayesian import Draws, GibbsModel
from nowcast.models.estimate import Estimate, Progress
from nowcast.spec.model.bayesian import GibbsSettings, VariationalSettings
from nowcast.statespace.regressions import warm_up as warm_up

MAX_R_HAT = 1.05
MIN_EFFECTIVE_DRAWS = 100
MAX_MODEL_DRAWS = 200  # every nowcast costs a pass of the smoother for each


class Chains(NamedTuple):
    prior: Prior
    draws: Draws  # chain after chain
    loglikelihoods: Floats  # (chains, draws in each)


def estimate(panel: Panel, settings: GibbsSettings, start: Model | None, progress: Progress) -> Estimate:
    field = pose_field(panel, settings, settings.draws)
    problem = field.problem
    prior, draws, trace = sample_posterior(field, settings, start, progress)
    mean, std = draws.mean(), Draws(*(part.std(axis=0, ddof=1) for part in draws.parts))
    kept = np.linspace(0, trace.size - 1, min(trace.size, MAX_MODEL_DRAWS)).round().astype(int)
    model = posterior_model(problem, prior, mean.parameters(), draws[kept].centred_on(mean), std)
    checks = [diagnose(part.reshape(*trace.shape, -1)) for part in draws.parts]
    r_hat, effective = (Draws(*statistic) for statistic in zip(*checks, strict=True))
    table = model.parameter_table(r_hat=r_hat, effective_draws=effective)
    note, poor = _judge(table, trace)
    loglikelihood, warnings = plain_loglikelihood(problem, mean)
    chains, numbers = np.indices(trace.shape).reshape(2, -1) + 1
    return Estimate(
        GibbsModel.matching(model, panel),
        loglikelihood,
        iterations=trace.size + settings.chains * settings.burn_in,
        converged=not poor,
        notes=(*problem.notes, prior_note(prior, field.settings), note),
        warnings=problem.sample.warnings + warnings + sign_warnings(model, field.restrictions) + poor,
        parameters=table,
        tables={"chains": pd.DataFrame({"chain": chains, "draw": numbers, "loglikelihood": trace.ravel()})},
    )


def sample_posterior(
    field: MeanField, settings: GibbsSettings, start: Model | None, progress: Progress
) -> Chains:
    """A variational fit settles any `auto` in the prior, and shows the chains where to start."""
    restrictions, defaults = field.restrictions, VariationalSettings()
    generator = np.random.default_rng(settings.seed)
    summit = ascend(field, field.start(start), defaults.tolerance, defaults.max_iterations, progress)
    prior, guide = summit.point.prior, approximate_posterior(field, summit, generator)
    draws, trace = run_chains(
        Sampler(field.problem, prior, restrictions), guide, settings, generator, progress
    )
    # The posterior is the same under any open rotation, so draws are only comparable once they face one way.
    reference = guide.loadings.mean / guide.scales[:, None]
    draws = change_basis(draws, restrictions.nearest_rotations(draws.loadings, reference))
    return Chains(prior, change_basis(draws, restrictions.flips(draws.loadings)), trace)


def _judge(table: pd.DataFrame, trace: Floats) -> tuple[str, tuple[str, ...]]:
    """Return a line on the chains, and a warning if they are poor."""
    worst, fewest = table["r_hat"].max(), table["effective_draws"].min()
    facts = f"R-hat is at most {worst:.3f}, and the effective sample size at least {fewest:.0f}"
    note = f"{len(trace)} {'chain' if len(trace) == 1 else 'chains'} of {trace.shape[1]} draws: {facts}."
    if worst <= MAX_R_HAT and fewest >= MIN_EFFECTIVE_DRAWS:
        return note, ()
    row = table.iloc[int(table["r_hat"].argmax() if worst > MAX_R_HAT else table["effective_draws"].argmin())]
    name = f'{row["parameter"]} of "{row["row"]}"' + (f' on "{row["column"]}"' if row["column"] else "")
    return note, (
        f"the chains have not converged: {facts}, where {MAX_R_HAT} and {MIN_EFFECTIVE_DRAWS} are wanted. "
        f"The worst is the {name}. Raise model.draws and model.burn_in, or use fewer factors or blocks.",
    )
