"""The loops over every cell that Student-t errors need. `models/scales.py` has the method.

Arrays of cells are (series, periods). A *term* is a cell with a pair: an innovation that the likelihood counts.
"""

import math

import numpy as np

from nowcast.arrays import Booleans, Floats, Integers
from nowcast.statespace.collapse import fill_terms, row_sizes
from nowcast.statespace.compiling import kernel
from nowcast.statespace.dense import padded
from nowcast.statespace.lanes import LANES, fused, load, short_loops, sum_lanes, zeros
from nowcast.statespace.layout import Errors, Groups, Shape
from nowcast.statespace.parameters import Parameters
from nowcast.statespace.posterior import Posterior
from nowcast.statespace.products import Products


def term_squares(posterior: Posterior, parameters: Parameters) -> Floats:
    """Return each term's expected square over its variance under these constant parameters, and 0 elsewhere."""
    layout, squares = posterior.layout, np.zeros(posterior.by_series.shape)
    given = parameters.error_ar, parameters.error_variances[0], parameters.loadings[0]
    _term_squares(
        posterior.by_series,
        layout.pair_of_cell,
        layout.shape,
        layout.groups,
        layout.errors,
        layout.autoregressive,
        *map(np.ascontiguousarray, given),
        posterior.products,
        posterior.means,
        posterior.covariances,
        *(padded(1, size) for size in row_sizes(layout)),
        squares,
    )
    return squares


@kernel
def _term_squares(
    values: Floats,
    pair_of_cell: Integers,
    shape: Shape,
    groups: Groups,
    errors: Errors,
    linked: bool,
    error_ar: Floats,
    error_variances: Floats,
    loadings: Floats,
    products: Products,
    means: Floats,
    covariances: Floats,
    matrix: Floats,  # scratch, as is the next
    vector: Floats,
    out: Floats,
) -> None:
    short_loops()
    for line in groups.runs:
        series, gap, start, stop = line[0], groups.gaps[line[1]], line[2], line[3]
        ar, entry, step = error_ar[series], errors.entries[series], errors.steps[series]
        decay = ar**gap if gap else 0.0
        weight = (1 - ar * ar) / (1 - decay * decay) / error_variances[series]
        path, cells, squares = values[series], pair_of_cell[series], out[series]
        if entry >= 0:
            own = shape.factors * shape.depth + entry
            for t in range(start, stop):
                spread = covariances[t, entry, own] + decay * decay * covariances[t - 1, entry, own]
                spread -= 2 * decay * covariances[t, entry, own + shape.latent - shape.factors]
                squares[t] = max((means[t, entry] - decay * means[t - 1, entry]) ** 2 + spread, 0.0) * weight
            continue
        fill_terms(matrix[0], vector[0], loadings[series], decay, linked, 2.0)
        for t in range(start, stop, step):
            pair, change, total = (
                cells[np.uintp(t)],
                path[np.uintp(t)] - decay * path[np.uintp(t - gap * step)],
                zeros(),
            )
            for column in range(0, vector.shape[1], LANES):
                total = fused(total, load(products.means, pair, column), load(vector, 0, column))
            total = fused(zeros(), -2 * change, total)
            for column in range(0, matrix.shape[1], LANES):
                total = fused(total, load(products.table, pair, column), load(matrix, 0, column))
            squares[np.uintp(t)] = max(change * change + sum_lanes(total), 0.0) * weight


@kernel
def sweep_values(
    squares: Floats,
    counts: Floats,  # the terms that lead up to each value
    entries: Integers,  # not negative where a value may have several
    degrees: float,
    period_scales: Floats,
    scales: Floats,  # out: each value's
    totals: Floats,  # each period's squares, times their values' scales, are added to it
) -> None:
    for series in range(len(squares)):
        own, terms, out = squares[series], counts[series], scales[series]
        if entries[series] < 0:
            for t in range(len(own)):
                out[t] = (degrees + terms[t]) / (degrees + own[t] * period_scales[t])
                totals[t] += own[t] * out[t]
            continue
        first, total = 0, 0.0
        for t in range(len(own)):
            out[t], total = 1.0, total + own[t] * period_scales[t]
            if terms[t]:
                out[t] = (degrees + terms[t]) / (degrees + total)
                for term in range(first, t + 1):
                    totals[term] += own[term] * out[t]
                first, total = t + 1, 0.0


@kernel
def spread_scales(
    observed: Booleans, pair_of_cell: Integers, scales: Floats, period_scales: Floats, out: Floats
) -> float:
    """Give each innovation the scale of the value that it leads up to, times that of its term's period.

    Return the sum of log(w) - w + 1 over the values' scales.
    """
    distance, product = 0.0, 1.0
    for series in range(len(out)):
        own, shared, seen = 1.0, 1.0, False
        for back in range(out.shape[1]):
            t = np.uintp(out.shape[1] - 1 - back)
            if observed[series, t]:
                own, seen = scales[series, t], True
                distance, product = distance + (1 - own), product * own
                if not 1e-100 < product < 1e100:  # a logarithm costs more than all the rest
                    distance, product = distance + math.log(product), 1.0
            if pair_of_cell[series, t] >= 0 or not seen:
                shared = period_scales[t]
            out[series, t] = own * shared
    return distance + math.log(product)
