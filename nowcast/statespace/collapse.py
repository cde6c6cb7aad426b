"""From a panel to a few observations of the state in each period.

A differenced series is seen as y[t] - rho^d y[t-d] = l'f[t] - rho^d l'f[t-d] + white noise, where d is the gap
since its previous value. All such cells of a period add up to a precision J and a score h on the state, and a
pivoted Cholesky factor of J turns them into at most rank(J) observations of unit variance.
In a filtered series f stands for its link's sum of factors, and each pair of such sums is collapsed by itself.
A carried series is observed directly.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from nowcast.arrays import Floats, Integers
from nowcast.statespace.compiling import kernel, subroutine
from nowcast.statespace.dense import add_row, clear, pad, padded, set_row
from nowcast.statespace.lanes import LANES, short_loops, store, zeros
from nowcast.statespace.layout import Errors, Filters, Layout, Pairs, States, Sums
from nowcast.statespace.parameters import Parameters

RANK_TOLERANCE = 1e-14  # a pivot this far below its own diagonal entry is rounding error


class Rows(NamedTuple):
    """Each period's observations: first the carried series, then the filtered, then the rest."""

    design: Floats  # Z, (periods, rows, states)
    values: Floats  # (periods, rows)
    counts: Integers  # (periods,)
    noises: Floats  # variances, (periods, rows)
    extents: Integers  # Z is zero from this column on, (periods,)


@cache
def triangle(size: int) -> tuple[Integers, Integers, Integers]:
    """Return the rows and columns that pack a symmetric matrix, and the index matrix that unpacks it."""
    rows, columns = np.tril_indices(size)
    unpack = np.empty((size, size), np.int64)
    unpack[rows, columns] = unpack[columns, rows] = np.arange(len(rows))
    return rows, columns, unpack


def collapse(layout: Layout, values: Floats, parameters: Parameters, noise: float) -> tuple[Rows, float]:
    """Return the observations, and the part of -2 log-likelihood that they leave out.

    `values` is (series, periods). `noise` is the variance of a white noise on the carried series' values.
    """
    loadings = np.ascontiguousarray(parameters.loadings)
    width = loadings.shape[2]
    first, second, unpack = triangle(width)
    flat = loadings.reshape(-1, width)
    precisions = padded(3 * len(layout.pairs.gaps), len(first))
    scores = padded(2 * len(layout.pairs.gaps), width)
    deviance = _difference(
        values,
        layout.pair_of_cell,
        layout.errors,
        np.ascontiguousarray(parameters.error_ar),
        np.ascontiguousarray(parameters.error_variances.T),
        pad(flat),
        pad(flat[:, first] * flat[:, second]),
        len(loadings) > 1,
        precisions,
        scores,
    )
    extra = np.zeros((1, 0, 0)) if parameters.extra_precision is None else parameters.extra_precision
    design = layout.workspace.take(
        layout.periods, layout.most_rows + max(0, extra.shape[1] - width), layout.size
    )
    counts = np.diff(layout.sums.starts)
    rows = Rows(design, np.zeros(design.shape[:2]), counts, np.ones(design.shape[:2]), np.zeros_like(counts))
    _observe_sums(layout.states, layout.sums, layout.errors, values, loadings, float(noise), rows)
    if len(layout.filtered):
        scratch = padded(3, 2 * width + 3, 2 * width)
        deviance -= _observe_filtered(
            layout.states,
            layout.pairs,
            layout.filters,
            layout.factors,
            precisions,
            scores,
            unpack,
            rows,
            scratch,
        )
    deviance -= _factorize(
        layout.states,
        layout.pairs,
        precisions,
        scores,
        unpack,
        np.ascontiguousarray(extra),
        rows,
        padded(layout.size, layout.size),
        padded(3, layout.size),
    )
    return rows, deviance + math.log(2 * math.pi) * len(layout.sum_periods)


@kernel
def _difference(
    values: Floats,  # (series, periods)
    pair_of_cell: Integers,
    errors: Errors,
    error_ar: Floats,
    error_variances: Floats,  # (series, periods or 1)
    loadings: Floats,  # l, a row for each series, and for each period if they drift
    outer: Floats,  # l l', packed
    drifting: bool,
    precisions: Floats,  # out: for each pair, the blocks (now, now), (now, earlier) and (earlier, earlier)
    scores: Floats,  # out: for each pair, now and earlier
) -> float:
    """Add up the differenced cells by pair. Return the sum of log(2 pi variance) + value² / variance."""
    short_loops()
    count, periods = values.shape
    deviance = 0.0
    for series in range(count):
        if errors.entries[series] >= 0:
            continue
        ar = error_ar[series]
        variance, decay, previous = error_variances[series, 0] / (1 - ar * ar), 0.0, 0.0
        known, weight, log_variance = -1.0, 0.0, 0.0
        part = errors.parts[series]
        for t in range(errors.firsts[series], periods, errors.steps[series]):
            variance = ar * ar * variance + error_variances[series, min(t, error_variances.shape[1] - 1)]
            decay *= ar
            pair = pair_of_cell[series, t]
            if pair < 0:
                continue
            if t == part:
                variance += errors.noises[series]
            if variance != known:
                known, weight, log_variance = variance, 1 / variance, math.log(2 * math.pi * variance)
            change = values[series, t] - decay * previous
            deviance += log_variance + weight * change * change
            row = t * count + series if drifting else series
            add_row(precisions, 3 * pair, weight, outer, row, outer.shape[1])
            add_row(scores, 2 * pair, weight * change, loadings, row, loadings.shape[1])
            if decay != 0:
                add_row(precisions, 3 * pair + 1, -weight * decay, outer, row, outer.shape[1])
                add_row(precisions, 3 * pair + 2, weight * decay * decay, outer, row, outer.shape[1])
                add_row(scores, 2 * pair + 1, -weight * decay * change, loadings, row, loadings.shape[1])
            variance, decay, previous = 0.0, 1.0, values[series, t]
    return deviance


@kernel
def _observe_sums(
    states: States, sums: Sums, errors: Errors, values: Floats, loadings: Floats, noise: float, rows: Rows
) -> None:
    short_loops()
    factors = states.positions.shape[2] - len(sums.series)
    for t in range(len(states.sizes)):
        clear(rows.design[t], rows.counts[t], states.sizes[t])
        for row in range(rows.counts[t]):
            error, kind = sums.errors[sums.starts[t] + row], sums.kinds[sums.starts[t] + row]
            series = sums.series[error]
            rows.values[t, row] = values[series, t]
            rows.noises[t, row] = noise + (errors.noises[series] if t == errors.parts[series] else 0.0)
            rows.extents[t] = states.sizes[t]
            for age in range(sums.lengths[kind]):
                weight = sums.weights[kind, age]
                rows.design[t, row, states.positions[t, age, factors + error]] = weight
                loading = loadings[min(t - age, len(loadings) - 1), series]
                for lag in range(len(loading) // factors):
                    start = states.positions[t, age + lag, 0]
                    for factor in range(factors):
                        rows.design[t, row, start + factor] += weight * loading[lag * factors + factor]


@kernel
def _observe_filtered(
    states: States,
    pairs: Pairs,
    filters: Filters,
    factors: int,
    precisions: Floats,
    scores: Floats,
    unpack: Integers,
    rows: Rows,
    scratch: Floats,
) -> float:
    """Collapse each filtered pair on its views, and append it to `rows`. Return the sum of the squared values."""
    short_loops()
    precision, vectors, root = scratch[0], scratch[1], scratch[2]
    width, squares = len(unpack), 0.0
    for pair in range(filters.starts[0], filters.starts[-1]):
        t, own = pairs.periods[pair], pair - filters.starts[0]
        for i in range(width):
            vectors[0, i], vectors[0, width + i] = scores[2 * pair, i], scores[2 * pair + 1, i]
            for j in range(width):
                precision[i, j] = precisions[3 * pair, unpack[i, j]]
                precision[i, width + j] = precision[width + i, j] = precisions[3 * pair + 1, unpack[i, j]]
                precision[width + i, width + j] = precisions[3 * pair + 2, unpack[i, j]]
        size, first = 2 * width if pairs.gaps[pair] else width, rows.counts[t]
        values, design = rows.values[t, first : first + filters.ranks[own]], rows.design[t, first:]
        count = _pivoted_cholesky(precision, vectors, size, root, values, 0)
        clear(design, count, states.sizes[t])
        for tap in range(filters.taps[own, 0], filters.taps[own, 1]):
            age = filters.ages[tap]
            place = states.places[states.births[t - age] + age]
            for view in range(size // factors):
                weight = filters.weights[tap, view]
                for row in range(count if weight else 0):
                    for i in range(factors):
                        design[row, np.uintp(place + i)] += weight * root[row, np.uintp(view * factors + i)]
        for row in range(count):
            squares += values[row] ** 2
        rows.counts[t], rows.extents[t] = first + count, states.sizes[t]
    return squares


@kernel
def _factorize(
    states: States,
    pairs: Pairs,
    precisions: Floats,
    scores: Floats,
    unpack: Integers,
    extra: Floats,
    rows: Rows,
    precision: Floats,  # scratch: J
    vectors: Floats,  # scratch: h in row 0
) -> float:
    """Append each period's collapsed observations to `rows`. Return the sum of their squared values."""
    short_loops()
    width = len(unpack)
    squares = 0.0
    for t in range(len(states.sizes)):
        stack = states.stack[t]
        extent = 0
        for i in range(max(width, extra.shape[1])):
            extent = max(extent, stack[i] + 1)
        for pair in range(pairs.starts[t], pairs.starts[t + 1]):
            extent = max(extent, pairs.earlier[pair] + width if pairs.gaps[pair] else 0)
        clear(precision, extent, extent)
        clear(vectors, 1, extent)
        for i in range(extra.shape[1]):
            for j in range(extra.shape[1]):
                if stack[i] >= 0 and stack[j] >= 0:
                    precision[stack[i], stack[j]] = extra[min(t, len(extra) - 1), i, j]
        for pair in range(pairs.starts[t], pairs.starts[t + 1]):
            for i in range(width):
                vectors[0, stack[i]] += scores[2 * pair, i]
                for j in range(width):
                    precision[stack[i], stack[j]] += precisions[3 * pair, unpack[i, j]]
            earlier = pairs.earlier[pair]
            for i in range(width if pairs.gaps[pair] else 0):
                vectors[0, earlier + i] = scores[2 * pair + 1, i]
                for j in range(width):
                    precision[i, earlier + j] = precision[earlier + j, i] = precisions[
                        3 * pair + 1, unpack[i, j]
                    ]
                    precision[earlier + i, earlier + j] = precisions[3 * pair + 2, unpack[i, j]]
        first = rows.counts[t]
        rows.counts[t] = _pivoted_cholesky(precision, vectors, extent, rows.design[t], rows.values[t], first)
        rows.extents[t] = max(rows.extents[t], extent)
        for row in range(first, rows.counts[t]):
            for column in range(-(-extent // LANES) * LANES, rows.extents[t], LANES):
                store(rows.design[t], row, column, zeros())
            squares += rows.values[t, row] ** 2
    return squares


@subroutine
def _pivoted_cholesky(
    precision: Floats, vectors: Floats, size: int, design: Floats, values: Floats, first: int
) -> int:
    """From row `first` on, write Z and y with Z'Z = J and Z'y = h. Return the row after the last."""
    short_loops()
    score, left, scale = vectors[0], vectors[1], vectors[2]
    for i in range(size):
        left[i] = precision[i, i]
        scale[i] = 1 / left[i] if left[i] > 1e-300 else 0.0
    for row in range(first, len(values)):
        pivot, best = -1, RANK_TOLERANCE
        for i in range(size):
            if left[i] * scale[i] > best:
                pivot, best = i, left[i] * scale[i]
        if pivot < 0:
            return row
        reciprocal = 1 / math.sqrt(left[pivot])
        set_row(design, row, reciprocal, precision, pivot, size)
        value = score[pivot]
        for done in range(first, row):
            value -= design[done, pivot] * values[done]
            add_row(design, row, -design[done, pivot] * reciprocal, design, done, size)
        values[row] = value * reciprocal
        scale[pivot] = 0.0
        for i in range(size):
            left[i] -= design[row, i] ** 2
    return len(values)


@kernel
def undo_differences(
    values: Floats,  # (series, periods)
    errors: Errors,
    error_ar: Floats,
    error_variances: Floats,  # (series, periods or 1)
    fitted: Floats,  # (cases, series, periods)
) -> None:
    """Replace each series of `fitted` by inverse(V) @ fitted, V the covariance of its observed errors."""
    short_loops()
    for case in range(len(fitted)):
        for series in range(len(values)):
            ar, path = error_ar[series], fitted[case, series]
            variance, decay, previous, last = error_variances[series, 0] / (1 - ar * ar), 0.0, 0.0, 0
            move = errors.firsts[series]
            for t in range(len(path)):
                if t == move:
                    innovation = error_variances[series, min(t, error_variances.shape[1] - 1)]
                    variance, decay, move = (
                        ar * ar * variance + innovation,
                        ar * decay,
                        t + errors.steps[series],
                    )
                value, path[t] = path[t], 0.0
                if not math.isnan(values[series, t]):
                    variance += errors.noises[series] if t == errors.parts[series] else 0.0
                    path[t] = (value - decay * previous) / variance
                    path[last] -= decay * path[t]
                    variance, decay, previous, last = 0.0, 1.0, value, t
