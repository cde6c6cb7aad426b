"""Maximum likelihood by the EM algorithm, for any pattern of missing values.

The model is that of Banbura and Modugno (2014): see `statespace.Parameters`. The complete data are the factors and
the latent monthly values of slower series, not the idiosyncratic errors. So no artificial measurement noise is
needed, and the likelihood that is maximised is the exact one.

The E-step is one pass of the smoother. The M-step is a sequence of conditional maximisations (ECM):

1. The factors' VAR, allowing for its stationary initial distribution.
2. Each series' loadings, by generalised least squares at the current AR coefficient of its error.
3. Each error's AR coefficient and innovation variance, at the new loadings.

`estimate` accelerates the iterations with SQUAREM. `adaptive_em` and `sparse_em` subclass `ExactEm`, and can use
`overrelax` in its place.
"""

import math
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pandas as pd

from nowcast.arrays import Floats
from nowcast.data.panel import Panel
from nowcast.errors import Message, SpecError, list_names
from nowcast.estimators.common.problem import Problem, pose_problem
from nowcast.estimators.common.starting import (
    block_components,
    starting_table,
    starting_values,
)
from nowcast.estimators.likelihood.correlated import (
    JointMoments,
    error_covariance,
    floor_eigenvalues,
    with_error_covariance,
)
from nowcast.estimators.likelihood.rotation import principal_axes, whiten_shocks
from nowcast.models.base import Model
from nowcast.models.estimate import Estimate, Progress, RunTimeNotice
from nowcast.models.squarem import Optimum, maximize, relative_change
from nowcast.spec.model.likelihood import CovarianceSettings, EmSettings, LikelihoodSettings, SparseEmSettings
from nowcast.statespace import Parameters, Posterior, series_moments
from nowcast.statespace.dynamics import update_var, var_moments
from nowcast.statespace.moments import MAX_ERROR_AR, Bounds, SeriesMoments
from nowcast.statespace.regressions import solve_loadings

MIN_VARIANCE = 1e-4  # the likelihood has no maximum if a series duplicates another
MAX_CORRELATED_SERIES = 60

MAX_MULTIPLIER = 1e12  # of an overrelaxed step

EmResult = Optimum[Parameters, Posterior]


def estimate(panel: Panel, settings: EmSettings, start: Model | None, progress: Progress) -> Estimate:
    problem = pose_likelihood(
        panel,
        settings,
        autoregressive=settings.idiosyncratic == "ar1",
        all_in_state=settings.idiosyncratic_covariance == "full",
    )
    em = ExactEm(problem, settings)
    parameters, tables = em.initialize(start)
    return em.to_estimate(em.maximize(parameters, progress), tables)


def pose_likelihood(panel: Panel, settings: LikelihoodSettings, **shape: Any) -> Problem:
    """Pose the problem with Gaussian or Student-t errors."""
    if not settings.student_t:
        return pose_problem(panel, settings, **shape)
    from nowcast.estimators.likelihood.student import pose_student_problem

    return pose_student_problem(panel, settings, settings.student_t, **shape)


class ExactEm:
    """The steps of the EM algorithm, and what comes before and after the iterations.

    `evaluate` is the E-step and `improve` the M-step. `shock_form` and `error_form` restrict the two covariance
    matrices: each is "full", "diagonal" or "identity".
    """

    def __init__(
        self, problem: Problem, settings: CovarianceSettings | SparseEmSettings | None = None
    ) -> None:
        self.problem, self.settings = problem, settings or EmSettings()
        self.shock_form = self.settings.shock_covariance
        self.error_form = getattr(self.settings, "idiosyncratic_covariance", "diagonal")
        self.free_shocks = {"full": problem.same_block, "diagonal": np.eye(problem.factors, dtype=bool)}.get(
            self.shock_form, np.zeros_like(problem.same_block)
        )
        limits = (1.0, 1.0) if self.error_form == "identity" else (MIN_VARIANCE, math.inf)
        self.bounds = Bounds.plain(len(problem.loads), *limits)
        if self.settings.min_error_share:
            self.bounds = share_bounds(problem, self.settings.min_error_share, MIN_VARIANCE)
        if self.error_form == "full":
            _check_correlated(problem, self.settings.slow_errors)

    def initialize(self, start: Model | None) -> tuple[Parameters, dict[str, pd.DataFrame]]:
        """Return starting values that meet the restrictions, and on a cold start the table of starting factors."""
        problem, tables = self.problem, {}
        parameters = problem.warm_start(start)
        if parameters is None:
            components = block_components(problem)
            parameters = starting_values(problem, components)
            tables["starting_factors"] = starting_table(problem, components, parameters)
        correlation = parameters.error_correlation if self.error_form == "full" else None
        if correlation is None and self.error_form == "full":
            correlation = np.eye(len(parameters.error_ar))
        parameters = replace(
            whiten_shocks(problem, parameters, self.shock_form),
            error_variances=self.bounds.clip(parameters.error_variances, parameters.error_ar),
            error_correlation=correlation,
        )
        return parameters, tables

    def maximize(self, parameters: Parameters, progress: Progress) -> EmResult:
        """Iterate from these parameters until the objective converges, or `max_iterations` is reached."""
        settings = self.settings
        return maximize(
            self, parameters, settings.tolerance, settings.max_iterations, progress, settings.min_iterations
        )

    def to_estimate(self, fit: EmResult, tables: dict[str, pd.DataFrame]) -> Estimate:
        problem = self.problem
        return Estimate(
            problem.model(self.identify(fit.point)),
            self.loglikelihood(fit),
            fit.objective,
            fit.iterations,
            fit.converged,
            problem.notes,
            problem.sample.warnings + floor_warnings(problem, fit.point),
            tables=tables,
        )

    def identify(self, parameters: Parameters) -> Parameters:
        """Return the rotation of the parameters that is reported: the likelihood does not identify one."""
        return principal_axes(self.problem, parameters, self.shock_form)

    def loglikelihood(self, fit: EmResult) -> float:
        return fit.state.loglikelihood

    def evaluate(self, parameters: Parameters) -> tuple[float, Posterior]:
        """The E-step: return the objective, and the distribution of the states given the data."""
        posterior = self.problem.smooth(parameters)
        return posterior.loglikelihood, posterior

    def improve(self, posterior: Posterior) -> Parameters:
        """The M-step: return parameters whose expected complete-data log-likelihood is no lower."""
        old = posterior.parameters
        transition, shocks = update_var(
            var_moments(posterior.products.lagged, self.problem.lags, self.problem.precisions(posterior)[1]),
            old.transition[0],
            old.shock_covariance[0],
            self.problem.same_block,
            self.free_shocks,
        )
        return replace(self.fit_series(posterior), transition=transition[None], shock_covariance=shocks[None])

    def fit_series(self, posterior: Posterior) -> Parameters:
        """Return the posterior's parameters with new loadings and idiosyncratic errors."""
        problem, old = self.problem, posterior.parameters
        if self.error_form == "full":
            joint = JointMoments.of(posterior)
            step = joint.loading_step(old, problem.loads)
            return joint.fit_errors(old, step, problem.autoregressive, MIN_VARIANCE)
        moments = series_moments(posterior, problem.precisions(posterior)[0])
        gram, target, _ = moments.normal_equations(old.error_ar)
        return self.fit_errors(moments, old, self.fit_loadings(gram, target, old))

    def fit_loadings(self, gram: Floats, target: Floats, old: Parameters) -> Floats:
        return solve_loadings(gram, target, self.problem.loads)

    def fit_errors(self, moments: SeriesMoments, old: Parameters, loadings: Floats) -> Parameters:
        ar, variances = moments.fit_errors(loadings, old.error_ar, self.problem.autoregressive, self.bounds)
        return replace(old, loadings=loadings[None], error_ar=ar, error_variances=variances[None])

    def pack(self, parameters: Parameters) -> Floats:
        """Return the parameters as one unconstrained vector, in which SQUAREM can extrapolate."""
        parts = (
            parameters.loadings,
            np.arctanh(parameters.error_ar),
            parameters.transition,
            np.linalg.cholesky(parameters.shock_covariance),
            np.linalg.cholesky(error_covariance(parameters))
            if self.error_form == "full"
            else np.log(parameters.error_variances),
        )
        return np.concatenate([part.ravel() for part in parts])

    def unpack(self, coordinates: Floats) -> Parameters:
        """Undo `pack`, and bring the errors' parameters within their bounds."""
        series, factors = self.problem.loads.shape
        ends = [0, *accumulate([series * factors, series, factors**2 * self.problem.lags, factors**2]), None]
        loadings, ar, transition, root, errors = (coordinates[a:b] for a, b in pairwise(ends))
        root, ar = root.reshape(factors, factors), np.tanh(ar).clip(-MAX_ERROR_AR, MAX_ERROR_AR)
        parameters = Parameters(
            loadings.reshape(1, series, factors),
            ar,
            self.bounds.clip(np.exp(np.minimum(errors[:series], 20)), ar)[None],
            transition.reshape(1, factors, -1),
            (root @ root.T)[None],
        )
        if self.error_form != "full":
            return parameters
        root = errors.reshape(series, series)
        return with_error_covariance(parameters, floor_eigenvalues(root @ root.T, MIN_VARIANCE))


def floor_warnings(problem: Problem, parameters: Parameters) -> tuple[Message, ...]:
    """Warn of a Heywood case: an error variance, or an eigenvalue of their covariance, at its lower bound."""
    floored = np.flatnonzero(parameters.error_variances.max(axis=0) <= MIN_VARIANCE * 1.001)
    if not len(floored):
        return () if parameters.error_correlation is None else _singular_warnings(problem, parameters)
    return (
        Message(
            f"the factors reproduce {list_names([problem.sample.names[series] for series in floored])} almost exactly, "
            f"so the error variance is held at {MIN_VARIANCE:g}. A series that duplicates others, or is their sum, "
            'takes over a factor (a Heywood case): set "exclude: true" for it, or use fewer factors.',
            "heywood_case",
        ),
    )


def _singular_warnings(problem: Problem, parameters: Parameters) -> tuple[Message, ...]:
    variances, axes = np.linalg.eigh(error_covariance(parameters))
    if variances[0] > MIN_VARIANCE * 1.1:
        return ()
    names = [problem.sample.names[series] for series in np.argsort(-abs(axes[:, 0]))[:3]]
    return (
        Message(
            f"the errors' covariance is nearly singular, chiefly in {list_names(names)}, so the bands may be too "
            'narrow. Set model.idiosyncratic_covariance to "diagonal", or exclude one of these series.',
            "heywood_case",
        ),
    )


def _check_correlated(problem: Problem, slow_errors: str) -> None:
    if slow_errors == "own":
        raise SpecError(
            'model.slow_errors is "own", but errors that are correlated across series must all move in every '
            'period.\nRemove it, or set model.idiosyncratic_covariance to "diagonal".',
            code="incompatible_options",
        )
    periods, series = problem.sample.values.shape
    limit = min(MAX_CORRELATED_SERIES, periods // 2)
    if series > limit:
        raise SpecError(
            f'model.idiosyncratic_covariance is "full" for {series} series, which makes '
            f"{series * (series - 1) // 2:,} covariances to estimate from {periods} periods.\n"
            f"The limit here is {limit} series (half the periods, and at most {MAX_CORRELATED_SERIES}).\n"
            'Set it to "diagonal", or use fewer series.',
            code="model_too_large",
        )


def overrelax(
    em: ExactEm,
    parameters: Parameters,
    growth: float,
    progress: Progress,
) -> EmResult:
    """Run adaptive overrelaxed EM (Salakhutdinov and Roweis 2003), or plain EM if `growth` is 1.

    The loadings' step is stretched by a multiplier, which grows by `growth` in each iteration. When the objective
    falls, the plain step is taken and the multiplier is reset to 1. Steps gain little while it is small, so
    convergence is judged by the mean gain from one reset to the next.
    """
    settings = em.settings
    value, posterior = em.evaluate(parameters)
    objective, multiplier, last_reset = [value], 1.0, 0
    notice = RunTimeNotice(
        settings.max_iterations,
        "That is if it runs to model.max_iterations. `estimator: em` fits the same model far sooner.",
    )
    for iteration in range(1, settings.max_iterations + 1):
        plain_step, value = em.improve(posterior), -np.inf
        if 1 < multiplier < MAX_MULTIPLIER:
            parameters = replace(
                plain_step,
                loadings=parameters.loadings + multiplier * (plain_step.loadings - parameters.loadings),
            )
            try:
                value, posterior = em.evaluate(parameters)
            except np.linalg.LinAlgError:
                value = -np.inf
        reset = growth == 1 or (multiplier > 1 and value <= objective[-1])
        if reset or multiplier == 1:
            parameters = plain_step
            value, posterior = em.evaluate(parameters)
        multiplier = 1.0 if reset else multiplier * growth
        objective.append(value)
        progress(f"iteration {iteration}, objective {value:.2f}")
        notice.reach(iteration)
        if reset:
            gain = relative_change(objective[last_reset], value) / (iteration - last_reset)
            if gain < settings.tolerance and iteration >= settings.min_iterations:
                return Optimum(parameters, posterior, tuple(objective), True)
            last_reset = iteration
    return Optimum(parameters, posterior, tuple(objective), False)


def share_bounds(problem: Problem, share: float, least: float) -> Bounds:
    """Return the bounds of `min_error_share`, which leave each error that share of its series' variance.

    They rule out a Heywood case, in which one series, or a pair of near duplicates, takes over a factor.
    """
    sample, weights = problem.sample, problem.sample.aggregation
    polynomials = np.zeros((len(weights), max(map(len, weights))))
    for link, members in problem.link_groups:
        error_weights = np.ones(1) if link.own_error_rows else link.weights
        products = np.correlate(error_weights, error_weights, "full")[len(error_weights) - 1 :]
        polynomials[members, : len(error_weights)] = products * np.r_[1, np.full(len(error_weights) - 1, 2)]
    period_lengths = np.array([series.span // sample.step for series in sample.series])
    autocorrelation = np.zeros(len(period_lengths))
    for length in np.unique(period_lengths).tolist():
        values = sample.values[:, period_lengths == length]
        products = values[length:] * values[:-length]
        pairs = np.maximum((~np.isnan(products)).sum(axis=0), 1)
        autocorrelation[period_lengths == length] = np.nansum(products, axis=0) / pairs
    return Bounds(least, np.inf, float(share), 1 - np.minimum(autocorrelation**2, 1), polynomials)
