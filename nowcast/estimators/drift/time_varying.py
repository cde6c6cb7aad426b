"""Drifting parameters in two steps: discounted regressions on principal components, then the factor smoother."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
import pandas as pd

from nowcast.arrays import Booleans, Floats
from nowcast.data.panel import Panel
from nowcast.errors import SpecError
from nowcast.estimators.common.problem import Problem, pose_problem
from nowcast.estimators.common.starting import component_weights, starting_values
from nowcast.estimators.drift.paths import path_tables
from nowcast.models.base import Model
from nowcast.models.drift_regressions import Discounts, Paths
from nowcast.models.drifting import (
    MAX_YEARLY_GROWTH,
    DrawnDriftingModel,
    DriftDraws,
    DriftEvidence,
    DriftingModel,
)
from nowcast.models.estimate import Estimate, Progress
from nowcast.spec.model.time_varying import TimeVaryingSettings
from nowcast.statespace.discounting import warm_up
from nowcast.statespace.posterior import stack_lags

__all__ = ["estimate", "warm_up"]

FORGETTING_GRID = (0.96, 0.97, 0.98, 0.99, 0.995, 1.0)
DECAY_GRID = (0.83, 0.87, 0.91, 0.95, 0.97, 0.99, 1.0)
DISCOUNTS = {  # each one's grid, and where the search starts
    "forgetting.loadings": (FORGETTING_GRID, 0.99),
    "forgetting.dynamics": (FORGETTING_GRID, 0.99),
    "decay.idiosyncratic": (DECAY_GRID, 0.95),
    "decay.shocks": (DECAY_GRID, 0.95),
}
MAX_VAR_COEFFICIENTS = 1500  # in one block; the filter's cost is their square

Point = tuple[float, ...]  # in the order of DISCOUNTS


def estimate(
    panel: Panel, settings: TimeVaryingSettings, start: Model | None, progress: Progress
) -> Estimate:
    problem = pose_problem(panel, settings, autoregressive=False)
    evidence = gather_evidence(problem)
    wishart = settings.volatility == "wishart"
    point, notes, tables = _settle_discounts(problem, evidence, settings, progress)
    loadings = evidence.loadings.smoothed(Discounts(point[0], point[2], wishart))
    dynamics = [block.smoothed(Discounts(point[1], point[3], wishart)) for block in evidence.dynamics]
    warnings = _growth_warnings(evidence.restrain(dynamics), evidence.step)
    parameters = evidence.parameters(loadings, dynamics)
    fields = vars(problem.model(parameters))
    model = DriftingModel(**fields)
    if settings.draws:
        draws = DriftDraws(evidence, point[:2], point[2:], wishart, settings.draws, settings.seed)
        model = DrawnDriftingModel(**fields, draws=draws)
        notes += (f"Bands include the uncertainty of the parameters, from {settings.draws} draws.",)
    transition_stds = evidence.join([paths.stds for paths in dynamics], problem.lags)
    return Estimate(
        model,
        problem.smooth(parameters).loglikelihood,
        iterations=1,
        notes=problem.notes + notes,
        warnings=problem.sample.warnings + warnings,
        tables=path_tables(problem, parameters, loadings.stds, transition_stds) | tables,
    )


def gather_evidence(problem: Problem) -> DriftEvidence:
    blocks = tuple((own.start, own.stop) for own in problem.blocks.values())
    largest = max(end - first for first, end in blocks)
    if largest**2 * problem.lags > MAX_VAR_COEFFICIENTS:
        raise SpecError(
            f"a VAR({problem.lags}) of {largest} factors has {largest**2 * problem.lags:,} coefficients, and "
            f"time_varying can track {MAX_VAR_COEFFICIENTS:,}.\nLower model.factors or model.lags, or use blocks."
        )
    factors = np.vstack([np.zeros((problem.lead, problem.factors)), _components(problem)])
    known = _known_periods(problem, problem.loads[:, [first for first, _ in blocks]])
    links = enumerate(problem.layout.links)
    cells = tuple((series, *cell) for series, link in links for cell in link.cells.items())
    return DriftEvidence(
        problem.sample.series, problem.values, factors, known, problem.loads, blocks, problem.lags, cells
    )


def _components(problem: Problem) -> Floats:
    """Return principal components of unit variance, with the gaps filled by a constant two-step model.

    Filling with the mean would drag the last components towards zero, and those weigh most in the last parameters.
    """
    weights, values = component_weights(problem), problem.sample.values
    factors = problem.filled @ weights
    if np.isnan(values).any():
        constant = starting_values(problem, factors)
        latent = problem.smooth(constant).means[problem.lead :]
        common = latent[:, : problem.factors] @ constant.loadings[0].T
        filled = np.where(np.isnan(values), common, values)
        slower = problem.layout.carried
        totals = [problem.links[series].weights.sum() for series in slower]
        filled[:, slower] = (common[:, slower] + latent[:, problem.factors :]) * totals
        for (
            series
        ) in problem.layout.filtered:  # on the scale of `unfilter`, which gives zero where nothing is seen
            link, seen = problem.links[series], ~np.isnan(values[:, series])
            covered = np.convolve(seen, np.ones(link.own))[link.own - 1 :] > 0
            scaled = common[:, series] * np.linalg.norm(link.weights)
            filled[:, series] = np.where(covered, problem.filled[:, series], scaled)
        factors = filled @ weights
    return factors / np.maximum(factors.std(axis=0), 1e-6)


def _known_periods(problem: Problem, members: Booleans) -> Booleans:
    """Return where each block has values of at least half as many series as at best in the last year."""
    sample, covered = problem.sample, ~np.isnan(problem.values)
    for column in np.r_[problem.layout.carried, problem.layout.filtered]:
        periods = np.ones(sample.series[column].span // sample.step)
        covered[:, column] = np.convolve(covered[:, column], periods)[len(periods) - 1 :]
    covered[: problem.lead] = False
    counts = covered.astype(np.float32) @ members.astype(np.float32)
    best = stack_lags(counts[:, None], 12 // sample.step).max(axis=1)
    return (counts > 0) & (2 * counts >= best)


def predictive_score(problem: Problem, evidence: DriftEvidence, wishart: bool) -> Callable[[Point], float]:
    """Return the log density of the data when each period's parameters come from the periods before it."""

    @lru_cache(maxsize=2)
    def loadings(forgetting: float, decay: float) -> Paths:
        return evidence.loadings.predicted(Discounts(forgetting, decay, wishart))

    @lru_cache(maxsize=2)
    def dynamics(forgetting: float, decay: float) -> list[Paths]:
        return [block.predicted(Discounts(forgetting, decay, wishart)) for block in evidence.dynamics]

    def score(point: Point) -> float:
        try:
            return problem.smooth(
                evidence.parameters(loadings(*point[::2]), dynamics(*point[1::2]))
            ).loglikelihood
        except np.linalg.LinAlgError:
            return -math.inf

    return score


def search_grid(
    score: Callable[[Point], float], grids: list[tuple[float, ...]], start: Point, progress: Progress
) -> dict[Point, float]:
    """Move one discount at a time to its best value, until none moves. Return the score of every point tried."""
    scores: dict[Point, float] = {}
    best, before = start, None
    while best != before:
        before = best
        for place, grid in enumerate(grids):
            for point in (best, *((*best[:place], value, *best[place + 1 :]) for value in grid)):
                if point not in scores:
                    progress(f"Choosing the discounts: {len(scores)} tried")
                    scores[point] = score(point)
            best = max(scores, key=scores.__getitem__)
    return scores


def _settle_discounts(
    problem: Problem, evidence: DriftEvidence, settings: TimeVaryingSettings, progress: Progress
) -> tuple[Point, tuple[str, ...], dict[str, pd.DataFrame]]:
    """Return the discounts, the report's lines on them, and the table of any search."""
    wishes = dict(
        zip(DISCOUNTS, (value for _, value in (*settings.forgetting, *settings.decay)), strict=True)
    )
    point = tuple(start if wishes[key] == "auto" else wishes[key] for key, (_, start) in DISCOUNTS.items())
    notes, tables = [], {}
    if free := [key for key in DISCOUNTS if wishes[key] == "auto"]:
        grids = [grid if key in free else () for key, (grid, _) in DISCOUNTS.items()]
        scores = search_grid(
            predictive_score(problem, evidence, settings.volatility == "wishart"), grids, point, progress
        )
        point = max(scores, key=scores.__getitem__)
        tried = pd.DataFrame(list(scores), columns=[key.replace(".", "_") for key in DISCOUNTS])
        tables["discounts"] = tried.assign(
            predictive_loglikelihood=list(scores.values()), chosen=[one == point for one in scores]
        )
        notes.append(
            f"auto chose {', '.join(free)} by one-step predictive log-likelihood, {scores[point]:,.1f}."
        )
    summary = (
        f"Forgetting: loadings {point[0]:g}, dynamics {point[1]:g}. "
        f"Decay ({settings.volatility}): idiosyncratic {point[2]:g}, shocks {point[3]:g}."
    )
    return point, (summary, *notes), tables


def _growth_warnings(root: float, step: int) -> tuple[str, ...]:
    if root <= 1:
        return ()
    limit = MAX_YEARLY_GROWTH ** (step / 12)
    shrunk = f", shrunk to {limit:.3f}" if root > limit else ""
    return (
        f"the factors' VAR is explosive at the sample's end (largest root {root:.3f}{shrunk}), so forecasts do not "
        "return to the mean. If that is not meant, difference trending series, hide extreme periods with "
        "sample.exclude, or raise model.forgetting.dynamics.",
    )
