"""The loops over every cell that Student-t errors need. `models/scales.py` has the method.

Arrays of cells are (series, periods). A *term* is a cell with a pair: an innovation that the likelihood counts.
"""

import math

import numpy as np

from nowcast.arrays import Booleans, Floats, Integers
from nowcast.statespace.collapse import triangle
from nowcast.statespace.compiling import kernel
from nowcast.statespace.dense import pad
from nowcast.statespace.lanes import LANES, fused, load, short_loops, sum_lanes, zeros
from nowcast.statespace.layout import Errors
from nowcast.statespace.parameters import Parameters
from nowcast.statespace.posterior import Posterior
from nowcast.statespace.products import Products


def term_squares(posterior: Posterior, parameters: Parameters) -> Floats:
    """Return each term's expected square over its variance under these constant parameters, and 0 elsewhere."""
    layout, loadings = posterior.layout, parameters.loadings[0]
    first, second, _ = triangle(loadings.shape[1])
    squares = np.zeros(posterior.by_series.shape)
    _term_squares(
        posterior.by_series,
        layout.pair_of_cell,
        layout.pairs.gaps,
        layout.errors,
        np.ascontiguousarray(parameters.error_ar),
        np.ascontiguousarray(parameters.error_variances[0]),
        pad(loadings),
        pad(loadings[:, first] * loadings[:, second] * (2 - (first == second))),
        posterior.products,
        posterior.means,
        posterior.covariances,
        squares,
    )
    return squares


@kernel
def _term_squares(
    values: Floats,
    pair_of_cell: Integers,
    gaps: Integers,
    errors: Errors,
    error_ar: Floats,
    error_variances: Floats,
    loadings: Floats,
    outer: Floats,  # l l', packed, with what is off the diagonal doubled
    products: Products,
    means: Floats,
    covariances: Floats,
    out: Floats,
) -> None:
    short_loops()
    table, regressors, latent = products.table, products.means, means.shape[1]
    for series in range(len(values)):
        ar, entry = error_ar[series], errors.entries[series]
        known, decay, weight, previous = -1, 0.0, 0.0, 0.0
        for t in range(errors.firsts[series], values.shape[1], errors.steps[series]):
            pair = pair_of_cell[series, np.uintp(t)]
            if pair < 0:
                continue
            if gaps[np.uintp(pair)] != known:
                known = gaps[pair]
                decay = ar**known if known else 0.0
                weight = (1 - ar * ar) / (1 - decay * decay) / error_variances[series]
            value = values[series, np.uintp(t)] if entry < 0 else means[t, entry]
            change, previous = value - decay * previous, value
            if entry >= 0:
                spread = covariances[t, entry, entry] - 2 * decay * covariances[t, entry, latent + entry]
                spread += decay * decay * covariances[t - 1, entry, entry]
            else:
                total = zeros()
                for column in range(0, loadings.shape[1], LANES):
                    mean = fused(
                        load(regressors, 2 * pair, column), -decay, load(regressors, 2 * pair + 1, column)
                    )
                    total = fused(total, fused(zeros(), -2 * change, mean), load(loadings, series, column))
                for column in range(0, outer.shape[1], LANES):
                    linked = fused(
                        load(table, 3 * pair + 1, column), -decay, load(table, 3 * pair + 2, column)
                    )
                    total = fused(
                        total,
                        fused(load(table, 3 * pair, column), -decay, linked),
                        load(outer, series, column),
                    )
                spread = sum_lanes(total)
            out[series, np.uintp(t)] = max(change * change + spread, 0.0) * weight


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
