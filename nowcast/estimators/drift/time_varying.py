"""The two-step estimator of a factor model with time-varying parameters (Korobilis and Schumacher 2014).

    x[i,t] = l[i,t]'f[t] + N(0, s[i,t])
    f[t] = A[t] (f[t-1], ..., f[t-p]) + N(0, Q[t])

Step one puts principal components in place of the factors. Each series and each block's VAR is then a regression
with random-walk coefficients, for a Kalman filter with a forgetting factor and a discounted error variance. Step
two smooths the factors given those paths. Discounts that are `auto` maximise the one-step predictive likelihood on
a grid.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from nowcast.arrays import Booleans, Floats
from nowcast.data.panel import Panel
from nowcast.errors import Message, SpecError
from nowcast.estimators.common.problem import Problem, pose_problem
from nowcast.estimators.common.starting import component_weights, starting_values
from nowcast.models.base import Model
from nowcast.models.drifting import (
    MAX_YEARLY_GROWTH,
    Discounts,
    DrawnDriftingModel,
    DriftDraws,
    DriftEvidence,
    DriftingModel,
    Paths,
)
from nowcast.models.estimate import Estimate, Progress
from nowcast.spec.model.time_varying import TimeVaryingSettings
from nowcast.statespace import Parameters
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

DiscountValues = tuple[float, ...]  # in the order of DISCOUNTS


def estimate(
    panel: Panel, settings: TimeVaryingSettings, start: Model | None, progress: Progress
) -> Estimate:
    problem = pose_problem(panel, settings, autoregressive=False)
    evidence = gather_evidence(problem)
    wishart = settings.volatility == "wishart"
    point, notes, tables = _choose_discounts(problem, evidence, settings, progress)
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
    """Return the data of step one's regressions."""
    blocks = tuple((block.start, block.stop) for block in problem.blocks.values())
    largest = max(end - first for first, end in blocks)
    if largest**2 * problem.lags > MAX_VAR_COEFFICIENTS:
        raise SpecError(
            f"a VAR({problem.lags}) of {largest} factors has {largest**2 * problem.lags:,} coefficients, and "
            f"time_varying can track {MAX_VAR_COEFFICIENTS:,}.\nLower model.factors or model.lags, or use blocks.",
            code="model_too_large",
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
        slower = problem.layout.in_state
        totals = [problem.links[series].weights.sum() for series in slower]
        filled[:, slower] = (common[:, slower] + latent[:, problem.factors :]) * totals
        # These are on the scale of `unfilter`, which gives zero where nothing is observed.
        for series in problem.layout.aggregated:
            link, observed = problem.links[series], ~np.isnan(values[:, series])
            covered = np.convolve(observed, np.ones(link.own_error_rows))[link.own_error_rows - 1 :] > 0
            scaled = common[:, series] * np.linalg.norm(link.weights)
            filled[:, series] = np.where(covered, problem.filled[:, series], scaled)
        factors = filled @ weights
    return factors / np.maximum(factors.std(axis=0), 1e-6)


def _known_periods(problem: Problem, members: Booleans) -> Booleans:
    """Return where each block has values of at least half as many series as at best in the last year."""
    sample, covered = problem.sample, ~np.isnan(problem.values)
    for column in np.r_[problem.layout.in_state, problem.layout.aggregated]:
        periods = np.ones(sample.series[column].span // sample.step)
        covered[:, column] = np.convolve(covered[:, column], periods)[len(periods) - 1 :]
    covered[: problem.lead] = False
    counts = covered.astype(np.float32) @ members.astype(np.float32)
    best = stack_lags(counts[:, None], 12 // sample.step).max(axis=1)
    return (counts > 0) & (2 * counts >= best)


def predictive_score(
    problem: Problem, evidence: DriftEvidence, wishart: bool
) -> Callable[[DiscountValues], float]:
    """Return the log density of the data when each period's parameters come from the periods before it."""

    @lru_cache(maxsize=2)
    def loadings(forgetting: float, decay: float) -> Paths:
        return evidence.loadings.predicted(Discounts(forgetting, decay, wishart))

    @lru_cache(maxsize=2)
    def dynamics(forgetting: float, decay: float) -> list[Paths]:
        return [block.predicted(Discounts(forgetting, decay, wishart)) for block in evidence.dynamics]

    def score(point: DiscountValues) -> float:
        try:
            return problem.smooth(
                evidence.parameters(loadings(*point[::2]), dynamics(*point[1::2]))
            ).loglikelihood
        except np.linalg.LinAlgError:
            return -math.inf

    return score


def search_grid(
    score: Callable[[DiscountValues], float],
    grids: list[tuple[float, ...]],
    start: DiscountValues,
    progress: Progress,
) -> dict[DiscountValues, float]:
    """Move one discount at a time to its best value, until none moves. Return the score of every point tried."""
    scores: dict[DiscountValues, float] = {}
    best, before = start, None
    while best != before:
        before = best
        for position, grid in enumerate(grids):
            for point in (best, *((*best[:position], value, *best[position + 1 :]) for value in grid)):
                if point not in scores:
                    progress(f"Choosing the discounts: {len(scores)} tried")
                    scores[point] = score(point)
            best = max(scores, key=scores.__getitem__)
    return scores


def _choose_discounts(
    problem: Problem, evidence: DriftEvidence, settings: TimeVaryingSettings, progress: Progress
) -> tuple[DiscountValues, tuple[str, ...], dict[str, pd.DataFrame]]:
    """Return the discounts, the report's lines on them, and the table of any search."""
    requested = dict(
        zip(DISCOUNTS, (value for _, value in (*settings.forgetting, *settings.decay)), strict=True)
    )
    point = tuple(
        start if requested[key] == "auto" else requested[key] for key, (_, start) in DISCOUNTS.items()
    )
    notes, tables = [], {}
    if free := [key for key in DISCOUNTS if requested[key] == "auto"]:
        grids = [grid if key in free else () for key, (grid, _) in DISCOUNTS.items()]
        scores = search_grid(
            predictive_score(problem, evidence, settings.volatility == "wishart"), grids, point, progress
        )
        point = max(scores, key=scores.__getitem__)
        tried = pd.DataFrame(list(scores), columns=[key.replace(".", "_") for key in DISCOUNTS])
        tables["discounts"] = tried.assign(
            predictive_loglikelihood=list(scores.values()),
            chosen=[candidate == point for candidate in scores],
        )
        notes.append(
            f"auto chose {', '.join(free)} by one-step predictive log-likelihood, {scores[point]:,.1f}."
        )
    summary = (
        f"The forgetting factors are {point[0]:g} for the loadings and {point[1]:g} for the VAR. The variances' "
        f"decay factors ({settings.volatility}) are {point[2]:g} for the errors and {point[3]:g} for the shocks."
    )
    return point, (summary, *notes), tables


def _growth_warnings(root: float, step: int) -> tuple[Message, ...]:
    if root <= 1:
        return ()
    limit = MAX_YEARLY_GROWTH ** (step / 12)
    shrunk = f", shrunk to {limit:.3f}" if root > limit else ""
    return (
        Message(
            f"the factors' VAR is explosive at the sample's end (largest root {root:.3f}{shrunk}), so forecasts do not "
            "return to the mean. If that is not meant, difference trending series, hide extreme periods with "
            "sample.exclude, or raise model.forgetting.dynamics.",
            "explosive_var",
        ),
    )


def path_tables(
    problem: Problem, parameters: Parameters, loading_stds: Floats, transition_stds: Floats
) -> dict[str, pd.DataFrame]:
    """Return the parameters' paths as long tables, on the standardised scale."""
    sample, factors, lead = problem.sample, problem.factor_names, problem.lead
    rows, series, count = len(sample.values), len(sample.names), len(factors)
    periods = pd.CategoricalDtype(problem.period_labels)

    def table(keys: dict[str, Sequence[str]], **numbers: Floats) -> pd.DataFrame:
        """`keys` label one period's entries, and `numbers` are (the engine's periods, entries)."""
        entries = len(next(iter(keys.values())))
        codes = np.arange(rows, dtype=np.int16).repeat(entries)
        columns: dict[str, object] = {"period": pd.Categorical.from_codes(codes, dtype=periods)}
        for name, labels in keys.items():
            categories = pd.Categorical(list(labels))
            columns[name] = pd.Categorical.from_codes(np.tile(categories.codes, rows), dtype=categories.dtype)
        return pd.DataFrame(
            columns | {name: path[lead:].ravel() for name, path in numbers.items()}, copy=False
        )

    shocks = parameters.shock_covariance
    variances = np.hstack([np.diagonal(shocks, axis1=1, axis2=2), parameters.error_variances])
    free = problem.loads.ravel()
    loads = slice(None) if free.all() else free
    loaded, loading = np.nonzero(problem.loads)
    # Lag 0 stands for the shocks' covariance.
    row, lag, column = np.nonzero(np.repeat(problem.same_block[:, None], problem.lags + 1, axis=1))
    selection = slice(None), row, lag * count + column
    return {
        "volatility_paths": table(
            {"kind": ["shock"] * count + ["idiosyncratic"] * series, "name": factors + sample.names},
            std=np.sqrt(variances),
        ),
        "loading_paths": table(
            {"series": [sample.names[i] for i in loaded], "factor": [factors[i] for i in loading]},
            value=parameters.loadings.reshape(len(shocks), -1)[:, loads],
            std=loading_stds.reshape(len(shocks), -1)[:, loads],
        ),
        "dynamics_paths": table(
            {
                "parameter": ["transition" if order else "shock_covariance" for order in lag],
                "row": [factors[i] for i in row],
                "column": [factors[i] for i in column],
            },
            lag=np.broadcast_to(lag, (len(shocks), len(lag))),
            value=np.concatenate([shocks, parameters.transition], axis=2)[selection],
            std=np.concatenate([np.full(shocks.shape, np.nan), transition_stds], axis=2)[selection],
        ),
    }
