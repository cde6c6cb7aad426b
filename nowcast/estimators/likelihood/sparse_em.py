"""EM with an L1 penalty on the loadings, along a path of penalties (Mosley, Chan and Gibberd 2023).

The objective is the log-likelihood less penalty * sum|l|. The M-step for each series' loadings l is then a lasso:

    minimise l'Gl / 2 - b'l + penalty * sum|l|,

where G = E[F'F] / s and b = E[F'y] / s, for factors F and error variance s. It has two solvers. In both, `gram` (G)
is (series, factors, factors), `target` (b) and `free` are (series, factors), and `penalties` is (series,). Loadings
that are not `free` stay at zero. BIC chooses among the penalties.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from nowcast.arrays import Booleans, Floats
from nowcast.data.panel import Panel
from nowcast.errors import Message, list_names
from nowcast.estimators.common.problem import Problem, named_series
from nowcast.estimators.likelihood.em import EmResult, ExactEm, overrelax, pose_likelihood
from nowcast.estimators.likelihood.rotation import sign_factors
from nowcast.models.base import Model
from nowcast.models.estimate import Estimate, Progress
from nowcast.spec.model.likelihood import PenaltyGrid, SparseEmSettings
from nowcast.statespace import Cells, Parameters, Posterior

MAX_NAMED = 3  # series and groups that the report names for each factor
MAX_SWEEPS = 200
ADMM_PASSES = 99
ADMM_TOLERANCE = 1e-4


def estimate(panel: Panel, settings: SparseEmSettings, start: Model | None, progress: Progress) -> Estimate:
    """An earlier fit is not used: the path must rise from dense loadings, on the scale of this sample's start."""
    problem = pose_likelihood(panel, settings, autoregressive=settings.idiosyncratic == "ar1")
    em = SparseEm(problem, settings, _penalized(panel, problem, settings))
    parameters, tables = em.initialize(None)
    fit, path = follow_path(em, parameters, penalty_grid(settings), progress)
    fitted = em.to_estimate(fit, tables | {"penalty_path": path})
    loadings = em.identify(fit.point).loadings[0]
    return replace(
        fitted,
        iterations=int(path.iterations.sum()),
        notes=(*fitted.notes, _path_note(path, problem), *_factor_notes(problem, loadings)),
        warnings=fitted.warnings + _path_warnings(em, fit, path),
    )


class SparseEm(ExactEm):
    """Maximises the log-likelihood less `penalty` times the absolute loadings of the `penalized` series."""

    def __init__(self, problem: Problem, settings: SparseEmSettings, penalized: Booleans) -> None:
        super().__init__(problem, settings)
        self.penalized, self.penalty, self.exact = penalized, 0.0, settings.solver == "exact"
        # A loading on a year's sum of factors is small for what it explains, so it is measured at the sum's size.
        self.sizes = np.array(
            [[np.linalg.norm(link.weights) if link.own_error_rows else 1.0] for link in problem.links]
        )

    def maximize(self, parameters: Parameters, progress: Progress) -> EmResult:
        if self.exact:
            return super().maximize(parameters, progress)
        # A truncated step need not raise the objective, so every step is accepted.
        # As in sparseDFM, one more step follows convergence.
        fit = overrelax(self, parameters, 1, progress)
        if fit.iterations == self.settings.max_iterations:
            return fit
        parameters = self.improve(fit.state)
        value, posterior = self.evaluate(parameters)
        return replace(fit, point=parameters, state=posterior, objective=(*fit.objective, value))

    def identify(self, parameters: Parameters) -> Parameters:
        return sign_factors(parameters)

    def evaluate(self, parameters: Parameters) -> tuple[float, Posterior]:
        value, posterior = super().evaluate(parameters)
        if self.exact:
            value -= self.penalty * abs(parameters.loadings[0] * self.sizes)[self.penalized].sum()
        return value, posterior

    def fit_loadings(self, gram: Floats, target: Floats, old: Parameters) -> Floats:
        variances = old.error_variances.T
        lasso = (
            gram / (variances * self.sizes**2)[:, :, None],
            target / (variances * self.sizes),
            self.problem.loads,
            self.penalty * self.penalized,
        )
        sized = (
            coordinate_descent(*lasso, old.loadings[0] * self.sizes) if self.exact else truncated_admm(*lasso)
        )
        return sized / self.sizes

    def empty_factors(self, parameters: Parameters) -> list[str]:
        """Return the factors on which the penalty has left none of the series that it acts on."""
        offered = self.problem.loads[self.penalized].any(axis=0)
        empty = offered & ~parameters.loadings[0, self.penalized].any(axis=0)
        return [self.problem.factor_names[factor] for factor in np.flatnonzero(empty)]


def penalty_grid(settings: SparseEmSettings) -> Floats:
    penalty = settings.penalty
    if isinstance(penalty, PenaltyGrid):
        return np.geomspace(penalty.first, penalty.last, penalty.steps)
    return np.unique(penalty)


def follow_path(
    em: SparseEm, parameters: Parameters, grid: Floats, progress: Progress
) -> tuple[EmResult, pd.DataFrame]:
    """Fit each penalty from the last one's fit, until a factor is empty. Return the best by BIC, and the path."""
    rows: list[dict[str, float]] = []
    chosen = 0
    for penalty in grid:
        em.penalty = float(penalty)
        fit = em.maximize(parameters, lambda text: progress(f"penalty {em.penalty:.3g}, {text}"))
        parameters, empty = fit.point, len(em.empty_factors(fit.point))
        rows.append(
            {
                "penalty": em.penalty,
                "bic": information_criterion(fit.state),
                "loglikelihood": fit.state.loglikelihood,
                "nonzero_loadings": int(np.count_nonzero(parameters.loadings)),
                "empty_factors": empty,
                "iterations": fit.iterations,
                "converged": fit.converged,
            }
        )
        if len(rows) == 1 or (not empty and rows[-1]["bic"] < rows[chosen]["bic"]):
            best, chosen = fit, len(rows) - 1
        if empty:
            break
    return best, pd.DataFrame(rows).assign(chosen=np.arange(len(rows)) == chosen)


def information_criterion(posterior: Posterior) -> float:
    """Return the BIC, log(SSR / N) + k log(N) / N.

    N counts the panel's cells, missing ones too, and k the non-zero loadings. SSR sums the squared idiosyncratic
    errors.
    """
    cells = Cells(posterior)
    size = cells.values[posterior.layout.reach :].size
    squares = np.nansum((cells.values - cells.common) ** 2)
    return np.log(squares / size) + np.count_nonzero(posterior.parameters.loadings) * np.log(size) / size


def _penalized(panel: Panel, problem: Problem, settings: SparseEmSettings) -> Booleans:
    keys = settings.unpenalized
    free = set(panel.targets) if keys is None else named_series(panel, "unpenalized", keys)
    return np.array([name not in free for name in problem.sample.names])


def _path_note(path: pd.DataFrame, problem: Problem) -> str:
    chosen, total = path[path.chosen].iloc[0], problem.loads.sum()
    note = f"Penalty {chosen.penalty:.3g}" + (f", the best of {len(path)} by BIC" if len(path) > 1 else "")
    note += f": {total - chosen.nonzero_loadings} of {total} loadings are zero."
    if len(path) > 1 and path.empty_factors.iloc[-1]:
        note += f" The path stopped at {path.penalty.iloc[-1]:.3g}, which leaves a factor with no loadings."
    return note


def _path_warnings(em: SparseEm, fit: EmResult, path: pd.DataFrame) -> tuple[Message, ...]:
    penalty = path.penalty[path.chosen].iloc[0]
    if empty := em.empty_factors(fit.point):
        return (
            Message(
                f"a penalty of {penalty:.3g} leaves no penalised series on {list_names(empty)}. "
                "Lower model.penalty, or use fewer factors.",
                "empty_factor",
            ),
        )
    if not em.penalized.any():
        return (
            Message(
                "every series is unpenalised, so no loading is zero. Name fewer in model.unpenalized.",
                "nothing_penalized",
            ),
        )
    if len(path) > 1 and path.chosen.iloc[-1]:
        return (
            Message(
                f"BIC chose the largest penalty offered, {penalty:.3g}. Extend model.penalty upwards.",
                "penalty_at_limit",
            ),
        )
    return ()


def _factor_notes(problem: Problem, loadings: Floats) -> list[str]:
    """Name the series with each factor's largest loadings, and the groups with most of their squares."""
    series = problem.sample.series
    groups, group_of = np.unique([member.group for member in series], return_inverse=True)
    notes = []
    for name, column in zip(problem.factor_names, loadings.T, strict=True):
        largest = [series[row] for row in np.argsort(-abs(column), kind="stable")[:MAX_NAMED] if column[row]]
        if not largest:
            continue
        note = f"{name}: {np.count_nonzero(column)} series, led by "
        note += ", ".join(leader.label or leader.name for leader in largest)
        shares = np.bincount(group_of, column**2) / (column @ column)
        leading = [group for group in np.argsort(-shares) if groups[group] and shares[group] >= 0.01][
            :MAX_NAMED
        ]
        if leading:
            note += "; groups " + ", ".join(f"{groups[group]} {shares[group]:.0%}" for group in leading)
        notes.append(note + ".")
    return notes


def coordinate_descent(
    gram: Floats, target: Floats, free: Booleans, penalties: Floats, start: Floats
) -> Floats:
    """Return the lasso's exact solution, by cyclic coordinate descent with soft thresholding."""
    gram, loadings = gram.transpose(1, 2, 0).copy(), start.T.copy()
    limits = np.where(free.T, penalties, np.inf)
    for _ in range(MAX_SWEEPS):
        before = loadings.copy()
        for factor, (row, limit) in enumerate(zip(gram, limits, strict=True)):
            loadings[factor] = 0
            partial = target[:, factor] - np.einsum("fs,fs->s", row, loadings)
            loadings[factor] = (partial - np.clip(partial, -limit, limit)) / row[factor]
        if abs(loadings - before).max() < 1e-10:
            break
    return loadings.T.copy()


def truncated_admm(gram: Floats, target: Floats, free: Booleans, penalties: Floats) -> Floats:
    """Return ADMM's iterate from zero with a unit step, stopped where sparseDFM stops it.

    That is well short of the minimum. A loading leaves zero only after penalty / |l| passes, so small loadings
    are dropped while large ones are hardly shrunk: it acts as a hard threshold at penalty / passes.
    """
    inverse = np.linalg.inv(gram * free[:, :, None] * free[:, None, :] + np.eye(free.shape[1]))
    inverse, target = inverse.transpose(1, 2, 0).copy(), (target * free).T.copy()
    previous = sparse = dual = np.zeros_like(target)
    for _ in range(ADMM_PASSES):
        dense = np.einsum("ijs,js->is", inverse, target + sparse - dual)
        total = dense + dual
        dual = np.minimum(np.maximum(total, -penalties), penalties)
        sparse = total - dual
        if np.linalg.norm(dense - previous) < ADMM_TOLERANCE:
            break
        previous = dense
    return sparse.T.copy()
