"""Maximum likelihood by the exact EM: the complete data are the factors and latent values, never the errors."""

import numpy as np

from nowcast.arrays import Floats
from nowcast.data.panel import Panel
from nowcast.estimators.ascent import ascend
from nowcast.estimators.problem import Problem, list_names, pose_problem
from nowcast.estimators.result import Estimate, Progress
from nowcast.estimators.starting import solve_loadings, starting_values
from nowcast.estimators.var_step import update_var, var_moments
from nowcast.model import Model
from nowcast.spec.likelihood import EmSettings
from nowcast.statespace import Parameters, Posterior, series_moments
from nowcast.statespace.moments import MAX_ERROR_AR

MIN_VARIANCE = 1e-4  # the likelihood has no maximum if a series duplicates another


def estimate(panel: Panel, settings: EmSettings, start: Model | None, progress: Progress) -> Estimate:
    problem = pose_problem(panel, settings, autoregressive=settings.idiosyncratic == "ar1")
    parameters = problem.warm_start(start) or starting_values(problem)
    summit = ascend(ExactEm(problem), parameters, settings.tolerance, settings.max_iterations, progress)
    return Estimate(
        problem.model(summit.point),
        summit.objective[-1],
        summit.objective,
        summit.iterations,
        summit.converged,
        problem.notes,
        problem.sample.warnings + floor_warnings(problem, summit.point),
    )


class ExactEm:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def evaluate(self, point: Parameters) -> tuple[float, Posterior]:
        posterior = self.problem.smooth(point)
        return posterior.loglikelihood, posterior

    def improve(self, state: Posterior) -> Parameters:
        problem, old = self.problem, state.parameters
        moments = series_moments(state)
        gram, target, _ = moments.normal_equations(old.error_ar)
        loadings = solve_loadings(gram, target, problem.loads)
        ar, variances = moments.fit_errors(loadings, old.error_ar, problem.autoregressive, MIN_VARIANCE)
        transition, shocks = update_var(
            var_moments(state),
            old.transition[0],
            old.shock_covariance[0],
            problem.same_block,
            problem.same_block,
        )
        return Parameters(loadings[None], ar, variances[None], transition[None], shocks[None])

    def pack(self, point: Parameters) -> Floats:
        root = np.linalg.cholesky(point.shock_covariance)
        parts = (
            point.loadings,
            np.arctanh(point.error_ar),
            np.log(point.error_variances),
            point.transition,
            root,
        )
        return np.concatenate([part.ravel() for part in parts])

    def unpack(self, coordinates: Floats) -> Parameters:
        series, factors = self.problem.loads.shape
        sizes = np.cumsum([series * factors, series, series, factors**2 * self.problem.lags])
        loadings, ar, variances, transition, root = np.split(coordinates, sizes)
        root = root.reshape(factors, factors)
        return Parameters(
            loadings.reshape(1, series, factors),
            np.clip(np.tanh(ar), -MAX_ERROR_AR, MAX_ERROR_AR),
            np.maximum(np.exp(np.minimum(variances, 20)), MIN_VARIANCE)[None],
            transition.reshape(1, factors, -1),
            (root @ root.T)[None],
        )


def floor_warnings(problem: Problem, parameters: Parameters) -> tuple[str, ...]:
    floored = np.flatnonzero(parameters.error_variances.max(axis=0) <= MIN_VARIANCE * 1.001)
    if not len(floored):
        return ()
    return (
        f"the factors reproduce {list_names([problem.sample.names[series] for series in floored])} almost exactly, "
        f"so the error variance is held at {MIN_VARIANCE:g}. A series that duplicates others, or is their sum, "
        'takes a factor for itself: set "exclude: true" for it, or use fewer factors.',
    )
