"""Starting values, from principal components."""

import numpy as np
import pandas as pd

from nowcast.analysis.principal_components import principal_components, regress, varimax
from nowcast.analysis.sample import MIN_VALUES
from nowcast.arrays import Floats
from nowcast.estimators.common.problem import Problem
from nowcast.statespace import Parameters
from nowcast.statespace.loadings import solve_loadings
from nowcast.statespace.parameters import companion
from nowcast.statespace.posterior import stack_lags

MAX_STARTING_ROOT = 0.98
MIN_STARTING_VARIANCE = 1e-2  # EM is slow to leave a variance near zero


def component_weights(problem: Problem) -> Floats:
    """Return the weights, (series, factors), of each block's components of what earlier blocks left unexplained."""
    filled = problem.filled[problem.kept]
    weights, axes = np.zeros((2, *problem.loads.shape))
    for own in problem.blocks.values():
        members, earlier = problem.loads[:, own.start], slice(own.start)
        residuals = filled if members.all() else filled[:, members]
        if own.start:
            residuals = residuals - filled @ weights[:, earlier] @ axes[members, earlier].T
        found = principal_components(residuals, own.stop - own.start)[1]
        axes[members, own] = varimax(found) if problem.varimax else found
        weights[:, own] = axes[:, own] - weights[:, earlier] @ (axes[:, earlier].T @ axes[:, own])
    return weights


def block_components(problem: Problem) -> Floats:
    """Return the components of every row, (rows, factors)."""
    return problem.filled @ component_weights(problem)


def fit_var(problem: Problem, factors: Floats) -> tuple[Floats, Floats]:
    """Return each block's least-squares VAR, shrunk if it is explosive, and the shocks' covariance."""
    count, lags = problem.factors, problem.lags
    transition, shocks = np.zeros((count, lags, count)), np.zeros((count, count))
    for own in problem.blocks.values():
        size = own.stop - own.start
        stacked = stack_lags(factors[:, own], lags)[lags:]
        coefficients, covariance = regress(stacked[:, :size], stacked[:, size:])
        root = abs(np.linalg.eigvals(companion(coefficients))).max()
        shrinkage = (MAX_STARTING_ROOT / max(root, MAX_STARTING_ROOT)) ** np.arange(1, lags + 1)
        transition[own, :, own] = coefficients.reshape(size, lags, size) * shrinkage[:, None]
        shocks[own, own] = covariance + 1e-6 * np.eye(size)
    return transition.reshape(count, -1), shocks


def regress_series(problem: Problem, factors: Floats) -> tuple[Floats, Floats]:
    """Regress each series' observed values on its factors, aggregated as it is. Return loadings and residuals."""
    values = problem.sample.values
    regressors = stack_lags(factors, problem.loading_lags)
    width = regressors.shape[1]
    free = np.tile(problem.loads, problem.loading_lags + 1)
    loadings, residuals = np.empty(free.shape), np.empty(values.shape)
    for link, members in problem.alike:
        own, summed = values[:, members], link.filter(regressors)
        if (
            link.own
        ):  # sums that reach back before the first row are short, so use them only for want of others
            early = len(link.weights) - 1
            own[:early, (~np.isnan(own[early:])).sum(axis=0) >= MIN_VALUES] = np.nan
        seen = ~np.isnan(own)
        products = (summed[:, :, None] * summed[:, None, :]).reshape(len(values), -1)
        gram = (seen.T.astype(float) @ products).reshape(-1, width, width) + 1e-6 * np.eye(width)
        loadings[members] = solve_loadings(gram, np.where(seen, own, 0).T @ summed, free[members])
        residuals[:, members] = own - summed @ loadings[members].T
    return loadings, residuals


def starting_values(problem: Problem, factors: Floats | None = None) -> Parameters:
    """Return the parameters that regressions on `factors`, by default principal components, give."""
    factors = block_components(problem) if factors is None else factors
    loadings, residuals = regress_series(problem, factors)
    seen = ~np.isnan(residuals)
    residuals[~seen] = 0
    variances = np.einsum("ts,ts->s", residuals, residuals) / seen.sum(axis=0)
    ar = np.zeros(len(variances))
    steps = np.array([link.own or 1 for link in problem.links])
    for step in np.unique(steps).tolist() if problem.autoregressive else ():
        products = np.einsum("ts,ts->s", residuals[step:], residuals[:-step])
        pairs = np.maximum((seen[step:] & seen[:-step]).sum(axis=0), 1)
        ar = np.where(steps == step, products / pairs / np.maximum(variances, 1e-12), ar)
    ar = np.clip(ar, -MAX_STARTING_ROOT, MAX_STARTING_ROOT)
    variances = np.maximum(variances * (1 - ar**2), MIN_STARTING_VARIANCE)
    variances /= [link.error_gain for link in problem.links]
    transition, shocks = fit_var(problem, factors[problem.kept])
    return Parameters(loadings[None], ar, variances[None], transition[None], shocks[None])


def starting_table(problem: Problem, components: Floats, parameters: Parameters) -> pd.DataFrame:
    """Return the principal components and the two-step factors, with the keys of factors.parquet."""
    periods = problem.period_labels
    return pd.DataFrame(
        {
            "period": np.repeat(np.array(periods, object), problem.factors),
            "factor": problem.factor_names * len(periods),
            "pca": components.ravel(),
            "two_step": problem.smooth(parameters).stacked_means(0)[problem.lead :].ravel(),
        }
    )
