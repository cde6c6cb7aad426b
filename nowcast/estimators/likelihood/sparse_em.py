"""EM with an L1 penalty on the loadings, along a path of penalties (Mosley, Chan and Gibberd 2023)."""

from dataclasses import replace

import numpy as np
import pandas as pd

from nowcast.arrays import Booleans, Floats
from nowcast.data.panel import Panel
from nowcast.errors import list_names
from nowcast.estimators.common.problem import Problem, named_series
from nowcast.estimators.common.rotation import sign_factors
from nowcast.estimators.likelihood.em import ExactEm, Fit, pose_likelihood
from nowcast.estimators.likelihood.lasso import coordinate_descent, truncated_admm
from nowcast.estimators.likelihood.overrelaxation import overrelax
from nowcast.models.base import Model
from nowcast.models.estimate import Estimate, Progress
from nowcast.spec.model.likelihood import PenaltyGrid, SparseEmSettings
from nowcast.statespace import Cells, Parameters, Posterior

NAMED = 3  # series and groups that the report names for each factor


def estimate(panel: Panel, settings: SparseEmSettings, start: Model | None, progress: Progress) -> Estimate:
    """An earlier fit is not used: the path must rise from dense loadings, on the scale of this sample's start."""
    problem = pose_likelihood(panel, settings, autoregressive=settings.idiosyncratic == "ar1")
    climb = SparseEm(problem, settings, _penalized(panel, problem, settings))
    point, tables = climb.begin(None)
    fit, path = follow_path(climb, point, penalties(settings), progress)
    fitted = climb.conclude(fit, tables | {"penalty_path": path})
    loadings = climb.orient(fit.point).loadings[0]
    return replace(
        fitted,
        iterations=int(path.iterations.sum()),
        notes=(*fitted.notes, _path_note(path, problem), *_factor_notes(problem, loadings)),
        warnings=fitted.warnings + _path_warnings(climb, fit, path),
    )


class SparseEm(ExactEm):
    """Climbs the log-likelihood less `penalty` times the absolute loadings of the `penalized` series."""

    def __init__(self, problem: Problem, settings: SparseEmSettings, penalized: Booleans) -> None:
        super().__init__(problem, settings)
        self.penalized, self.penalty, self.exact = penalized, 0.0, settings.solver == "exact"
        # A loading on a year's sum of factors is small for what it explains, so it is measured at the sum's size.
        self.sizes = np.array([[np.linalg.norm(link.weights) if link.own else 1.0] for link in problem.links])

    def run(self, point: Parameters, progress: Progress) -> Fit:
        if self.exact:
            return super().run(point, progress)
        # A truncated step need not climb, so take every one. As in sparseDFM, one more follows convergence.
        fit = overrelax(self, point, 1, self.settings, progress)
        if fit.iterations == self.settings.max_iterations:
            return fit
        point = self.improve(fit.state)
        value, state = self.evaluate(point)
        return replace(fit, point=point, state=state, objective=(*fit.objective, value))

    def orient(self, point: Parameters) -> Parameters:
        return sign_factors(point)

    def evaluate(self, point: Parameters) -> tuple[float, Posterior]:
        value, posterior = super().evaluate(point)
        if self.exact:
            value -= self.penalty * abs(point.loadings[0] * self.sizes)[self.penalized].sum()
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

    def empty_factors(self, point: Parameters) -> list[str]:
        """Return the factors on which the penalty has left none of the series that it acts on."""
        offered = self.problem.loads[self.penalized].any(axis=0)
        empty = offered & ~point.loadings[0, self.penalized].any(axis=0)
        return [self.problem.factor_names[factor] for factor in np.flatnonzero(empty)]


def penalties(settings: SparseEmSettings) -> Floats:
    penalty = settings.penalty
    if isinstance(penalty, PenaltyGrid):
        return np.geomspace(penalty.first, penalty.last, penalty.steps)
    return np.unique(penalty)


def follow_path(
    climb: SparseEm, point: Parameters, penalties: Floats, progress: Progress
) -> tuple[Fit, pd.DataFrame]:
    """Fit each penalty from the last one's fit, until a factor is empty. Return the best by BIC, and the path."""
    rows: list[dict[str, float]] = []
    chosen = 0
    for penalty in penalties:
        climb.penalty = float(penalty)
        fit = climb.run(point, lambda text: progress(f"penalty {climb.penalty:.3g}, {text}"))
        point, empty = fit.point, len(climb.empty_factors(fit.point))
        rows.append(
            {
                "penalty": climb.penalty,
                "bic": information_criterion(fit.state),
                "loglikelihood": fit.state.loglikelihood,
                "nonzero_loadings": int(np.count_nonzero(point.loadings)),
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
    """Return log(SSR / N) + k log(N) / N: N cells, gaps too, k non-zero loadings, SSR of the common component."""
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
        note += f" The path stopped at {path.penalty.iloc[-1]:.3g}, which empties a factor."
    return note


def _path_warnings(climb: SparseEm, fit: Fit, path: pd.DataFrame) -> tuple[str, ...]:
    penalty = path.penalty[path.chosen].iloc[0]
    if empty := climb.empty_factors(fit.point):
        return (
            f"a penalty of {penalty:.3g} leaves no penalised series on {list_names(empty)}. "
            "Lower model.penalty, or use fewer factors.",
        )
    if not climb.penalized.any():
        return ("every series is unpenalised, so no loading is zero. Name fewer in model.unpenalized.",)
    if len(path) > 1 and path.chosen.iloc[-1]:
        return (f"BIC chose the largest penalty offered, {penalty:.3g}. Extend model.penalty upwards.",)
    return ()


def _factor_notes(problem: Problem, loadings: Floats) -> list[str]:
    """Name the series with each factor's largest loadings, and the groups with most of their squares."""
    series = problem.sample.series
    groups, group_of = np.unique([one.group for one in series], return_inverse=True)
    notes = []
    for name, column in zip(problem.factor_names, loadings.T, strict=True):
        largest = [series[row] for row in np.argsort(-abs(column), kind="stable")[:NAMED] if column[row]]
        if not largest:
            continue
        note = f"{name}: {np.count_nonzero(column)} series, led by "
        note += ", ".join(one.label or one.name for one in largest)
        shares = np.bincount(group_of, column**2) / (column @ column)
        leading = [group for group in np.argsort(-shares) if groups[group] and shares[group] >= 0.01][:NAMED]
        if leading:
            note += "; groups " + ", ".join(f"{groups[group]} {shares[group]:.0%}" for group in leading)
        notes.append(note + ".")
    return notes
