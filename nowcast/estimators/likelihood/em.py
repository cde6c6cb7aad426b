"""Maximum likelihood by the exact EM: the complete data are the factors and latent values, never the errors.

`adaptive_em` and `sparse_em` subclass its climb, and share `begin` and `conclude`.
"""

import math
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pandas as pd

from nowcast.arrays import Floats
from nowcast.data.panel import Panel
from nowcast.errors import SpecError, list_names
from nowcast.estimators.common.error_share import share_bounds
from nowcast.estimators.common.problem import Problem, pose_problem
from nowcast.estimators.common.rotation import principal_axes, whiten_shocks
from nowcast.estimators.common.starting import (
    block_components,
    starting_table,
    starting_values,
)
from nowcast.estimators.common.var_step import update_var, var_moments
from nowcast.estimators.likelihood.correlated import (
    JointMoments,
    error_covariance,
    floor_eigenvalues,
    with_error_covariance,
)
from nowcast.models.ascent import Summit, ascend
from nowcast.models.base import Model
from nowcast.models.estimate import Estimate, Progress
from nowcast.spec.model.likelihood import CovarianceSettings, EmSettings, LikelihoodSettings, SparseEmSettings
from nowcast.statespace import Parameters, Posterior, series_moments
from nowcast.statespace.bounds import Bounds
from nowcast.statespace.loadings import solve_loadings
from nowcast.statespace.moments import MAX_ERROR_AR, SeriesMoments

MIN_VARIANCE = 1e-4  # the likelihood has no maximum if a series duplicates another
MAX_CORRELATED_SERIES = 60

Fit = Summit[Parameters, Posterior]


def estimate(panel: Panel, settings: EmSettings, start: Model | None, progress: Progress) -> Estimate:
    problem = pose_likelihood(
        panel,
        settings,
        autoregressive=settings.idiosyncratic == "ar1",
        carry_all=settings.idiosyncratic_covariance == "full",
    )
    climb = ExactEm(problem, settings)
    point, tables = climb.begin(start)
    return climb.conclude(climb.run(point, progress), tables)


def pose_likelihood(panel: Panel, settings: LikelihoodSettings, **shape: Any) -> Problem:
    """Pose the problem with Gaussian or Student-t errors."""
    if not settings.student_t:
        return pose_problem(panel, settings, **shape)
    from nowcast.estimators.likelihood.student import pose_student_problem

    return pose_student_problem(panel, settings, settings.student_t, **shape)


class ExactEm:
    def __init__(
        self, problem: Problem, settings: CovarianceSettings | SparseEmSettings | None = None
    ) -> None:
        self.problem, self.settings = problem, settings or EmSettings()
        self.shocks = self.settings.shock_covariance
        self.errors = getattr(self.settings, "idiosyncratic_covariance", "diagonal")
        self.free_shocks = {"full": problem.same_block, "diagonal": np.eye(problem.factors, dtype=bool)}.get(
            self.shocks, np.zeros_like(problem.same_block)
        )
        limits = (1.0, 1.0) if self.errors == "identity" else (MIN_VARIANCE, math.inf)
        self.bounds = Bounds.plain(len(problem.loads), *limits)
        if self.settings.min_error_share:
            self.bounds = share_bounds(problem, self.settings.min_error_share, MIN_VARIANCE)
        if self.errors == "full":
            _check_correlated(problem, self.settings.slow_errors)

    def begin(self, start: Model | None) -> tuple[Parameters, dict[str, pd.DataFrame]]:
        """Return a first point within the restrictions, and on a cold start the table of its factors."""
        problem, tables = self.problem, {}
        point = problem.warm_start(start)
        if point is None:
            components = block_components(problem)
            point = starting_values(problem, components)
            tables["starting_factors"] = starting_table(problem, components, point)
        correlation = point.error_correlation if self.errors == "full" else None
        if correlation is None and self.errors == "full":
            correlation = np.eye(len(point.error_ar))
        point = replace(
            whiten_shocks(problem, point, self.shocks),
            error_variances=self.bounds.clip(point.error_variances, point.error_ar),
            error_correlation=correlation,
        )
        return point, tables

    def run(self, point: Parameters, progress: Progress) -> Fit:
        settings = self.settings
        return ascend(
            self, point, settings.tolerance, settings.max_iterations, progress, settings.min_iterations
        )

    def conclude(self, fit: Fit, tables: dict[str, pd.DataFrame]) -> Estimate:
        problem = self.problem
        return Estimate(
            problem.model(self.orient(fit.point)),
            self.loglikelihood(fit),
            fit.objective,
            fit.iterations,
            fit.converged,
            problem.notes,
            problem.sample.warnings + floor_warnings(problem, fit.point),
            tables=tables,
        )

    def orient(self, point: Parameters) -> Parameters:
        """Settle what the likelihood leaves open about the factors."""
        return principal_axes(self.problem, point, self.shocks)

    def loglikelihood(self, fit: Fit) -> float:
        return fit.state.loglikelihood

    def evaluate(self, point: Parameters) -> tuple[float, Posterior]:
        posterior = self.problem.smooth(point)
        return posterior.loglikelihood, posterior

    def improve(self, state: Posterior) -> Parameters:
        old = state.parameters
        transition, shocks = update_var(
            var_moments(state, self.problem.precisions(state)[1]),
            old.transition[0],
            old.shock_covariance[0],
            self.problem.same_block,
            self.free_shocks,
        )
        return replace(self.fit_series(state), transition=transition[None], shock_covariance=shocks[None])

    def fit_series(self, state: Posterior) -> Parameters:
        """Return the state's parameters with new loadings and errors."""
        problem, old = self.problem, state.parameters
        if self.errors == "full":
            joint = JointMoments.of(state)
            step = joint.loading_step(old, problem.loads)
            return joint.fit_errors(old, step, problem.autoregressive, MIN_VARIANCE)
        moments = series_moments(state, problem.precisions(state)[0])
        gram, target, _ = moments.normal_equations(old.error_ar)
        return self.fit_errors(moments, old, self.fit_loadings(gram, target, old))

    def fit_loadings(self, gram: Floats, target: Floats, old: Parameters) -> Floats:
        return solve_loadings(gram, target, self.problem.loads)

    def fit_errors(self, moments: SeriesMoments, old: Parameters, loadings: Floats) -> Parameters:
        ar, variances = moments.fit_errors(loadings, old.error_ar, self.problem.autoregressive, self.bounds)
        return replace(old, loadings=loadings[None], error_ar=ar, error_variances=variances[None])

    def pack(self, point: Parameters) -> Floats:
        parts = (
            point.loadings,
            np.arctanh(point.error_ar),
            point.transition,
            np.linalg.cholesky(point.shock_covariance),
            np.linalg.cholesky(error_covariance(point))
            if self.errors == "full"
            else np.log(point.error_variances),
        )
        return np.concatenate([part.ravel() for part in parts])

    def unpack(self, coordinates: Floats) -> Parameters:
        series, factors = self.problem.loads.shape
        ends = [0, *accumulate([series * factors, series, factors**2 * self.problem.lags, factors**2]), None]
        loadings, ar, transition, root, spread = (coordinates[a:b] for a, b in pairwise(ends))
        root, ar = root.reshape(factors, factors), np.tanh(ar).clip(-MAX_ERROR_AR, MAX_ERROR_AR)
        point = Parameters(
            loadings.reshape(1, series, factors),
            ar,
            self.bounds.clip(np.exp(np.minimum(spread[:series], 20)), ar)[None],
            transition.reshape(1, factors, -1),
            (root @ root.T)[None],
        )
        if self.errors != "full":
            return point
        root = spread.reshape(series, series)
        return with_error_covariance(point, floor_eigenvalues(root @ root.T, MIN_VARIANCE))


def floor_warnings(problem: Problem, parameters: Parameters) -> tuple[str, ...]:
    floored = np.flatnonzero(parameters.error_variances.max(axis=0) <= MIN_VARIANCE * 1.001)
    if not len(floored):
        return () if parameters.error_correlation is None else _singular_warnings(problem, parameters)
    return (
        f"the factors reproduce {list_names([problem.sample.names[series] for series in floored])} almost exactly, "
        f"so the error variance is held at {MIN_VARIANCE:g}. A series that duplicates others, or is their sum, "
        'takes a factor for itself: set "exclude: true" for it, or use fewer factors.',
    )


def _singular_warnings(problem: Problem, parameters: Parameters) -> tuple[str, ...]:
    variances, axes = np.linalg.eigh(error_covariance(parameters))
    if variances[0] > MIN_VARIANCE * 1.1:
        return ()
    names = [problem.sample.names[series] for series in np.argsort(-abs(axes[:, 0]))[:3]]
    return (
        f"the errors' covariance is all but singular, chiefly in {list_names(names)}, so the bands may be too "
        'narrow. Set model.idiosyncratic_covariance to "diagonal", or exclude one of these series.',
    )


def _check_correlated(problem: Problem, slow_errors: str) -> None:
    if slow_errors == "own":
        raise SpecError(
            'model.slow_errors is "own", but errors that are correlated across series must all move in every '
            'period.\nRemove it, or set model.idiosyncratic_covariance to "diagonal".'
        )
    periods, series = problem.sample.values.shape
    limit = min(MAX_CORRELATED_SERIES, periods // 2)
    if series > limit:
        raise SpecError(
            f'model.idiosyncratic_covariance is "full" for {series} series, which makes '
            f"{series * (series - 1) // 2:,} covariances to estimate from {periods} periods.\n"
            f"The limit here is {limit} series (half the periods, and at most {MAX_CORRELATED_SERIES}).\n"
            'Set it to "diagonal", or use fewer series.'
        )
