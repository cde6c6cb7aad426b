"""Adding a stage's terms to the upper triangle of its front, whose last column is the right-hand side.

`places` says where in the front each unknown is. `spots` is scratch, for the places of one term's unknowns.
"""

import math
from typing import NamedTuple

import numpy as np

from nowcast.arrays import Floats, Integers
from nowcast.statespace.compiling import inline
from nowcast.statespace.dense import accumulate, clear, multiply
from nowcast.statespace.lanes import LANES, fused, leading, load, store
from nowcast.statespace.layout import Filters, Pairs, Shape, Sums
from nowcast.statespace.smoother.plan import BLOCK
from nowcast.statespace.smoother.prior import Prior


class Evidence(NamedTuple):
    """What the data say."""

    precisions: Floats  # of each pair of the differenced series, packed
    scores: Floats  # on its regressors, now and earlier
    unpack: Integers  # where in a row of `precisions` each two of those regressors are
    values: Floats  # (series, periods)
    loadings: Floats  # (periods or 1, series, regressors)
    noise: float  # added to the carried series' values


class Front(NamedTuple):
    matrix: Floats
    places: Integers
    spots: Integers
    size: int


@inline
def first_of(shape: Shape, period: int) -> int:
    """Return the number of a period's first latent entry among the unknowns."""
    return (period + shape.depth) * shape.latent


@inline
def _add(matrix: Floats, one: int, other: int, amount: float) -> None:
    matrix[min(one, other), max(one, other)] += amount


@inline
def locate(front: Front, start: int, first: int, count: int) -> None:
    """From `start` on, fill `spots` with the places of so many unknowns in a row."""
    for i in range(count):
        front.spots[np.uintp(start + i)] = front.places[np.uintp(first + i)]


@inline
def _add_matrix(front: Front, size: int, matrix: Floats) -> None:
    for i in range(size):
        spot = front.spots[i]
        for j in range(i + 1):
            _add(front.matrix, spot, front.spots[j], matrix[i, j])


@inline
def _add_lags(front: Front, shape: Shape, t: int, ages: int, scale: float, matrix: Floats) -> None:
    """Add a matrix on (f[t], f[t-1], ...). A period's factors are side by side in the front."""
    factors = shape.factors
    for older in range(ages):
        for newer in range(older + 1):
            a, b = (
                np.intp(front.places[first_of(shape, t - older)]),
                np.intp(front.places[first_of(shape, t - newer)]),
            )
            top, left = (older * factors, newer * factors) if a <= b else (newer * factors, older * factors)
            row, column = min(a, b), max(a, b)
            for j in range(0, factors, LANES):
                for i in range(factors):
                    entries = leading(load(matrix, top + i, left + j), factors - j)
                    store(
                        front.matrix,
                        row + i,
                        column + j,
                        fused(load(front.matrix, row + i, column + j), scale, entries),
                    )


@inline
def add_prior(front: Front, shape: Shape, prior: Prior, carried: Integers, t: int) -> None:
    factors, count = shape.factors, len(carried)
    held = min(prior.extra.shape[1], (t + 1) * factors)
    if held or t == 0:
        for age in range(max(shape.lags, held // factors)):
            locate(front, age * factors, first_of(shape, t - age), factors)
        _add_matrix(front, held, prior.extra[min(t, len(prior.extra) - 1)])
    if t == 0:
        locate(front, shape.lags * factors, first_of(shape, 0) + factors, count)
        _add_matrix(front, shape.lags * factors + count, prior.initial)
        return
    _add_lags(front, shape, t, shape.lags + 1, prior.scales[t], prior.transitions[prior.sources[t]])
    now, before = (
        front.places[first_of(shape, t) + factors :],
        front.places[first_of(shape, t - 1) + factors :],
    )
    variances = prior.error_variances[:, min(t, prior.error_variances.shape[1] - 1)]
    for i in range(count):
        ar, variance = prior.error_ar[carried[i]], variances[carried[i]]
        weight = (prior.correlation[i, i] if len(prior.correlation) else 1.0) / variance
        front.matrix[now[i], now[i]] += weight
        front.matrix[before[i], before[i]] += weight * ar * ar
        _add(front.matrix, now[i], before[i], -weight * ar)
        for j in range(i if len(prior.correlation) else 0):
            weight = prior.correlation[i, j] / math.sqrt(variance * variances[carried[j]])
            other = prior.error_ar[carried[j]]
            _add(front.matrix, now[i], now[j], weight)
            _add(front.matrix, now[i], before[j], -weight * other)
            _add(front.matrix, before[i], now[j], -weight * ar)
            _add(front.matrix, before[i], before[j], weight * ar * other)


@inline
def add_pair(front: Front, shape: Shape, pairs: Pairs, evidence: Evidence, pair: int) -> None:
    t, gap, factors = pairs.periods[pair], pairs.gaps[pair], shape.factors
    blocks = 2 if gap else min(shape.loading_lags, t) + 1
    for block in range(blocks):
        locate(front, block * factors, first_of(shape, t - block * max(gap, 1)), factors)
        for i in range(factors):
            entry = np.uintp(block * factors + i)
            front.matrix[front.spots[entry], np.uintp(front.size)] += evidence.scores[np.uintp(pair), entry]
    packed = evidence.precisions[pair]
    for i in range(blocks * factors):
        spot = front.spots[i]
        for j in range(i + 1):
            _add(front.matrix, spot, front.spots[j], packed[np.uintp(evidence.unpack[i, j])])


@inline
def add_filtered(
    front: Front,
    shape: Shape,
    pairs: Pairs,
    filters: Filters,
    evidence: Evidence,
    pair: int,
    scratch: Floats,
) -> None:
    """Add Z' J Z, where Z takes the front's unknowns to the pair's views."""
    t, factors, taps = pairs.periods[pair], shape.factors, filters.taps[pair - filters.starts[0]]
    views, precision, design, product = (
        2 if pairs.gaps[pair] else shape.loading_lags + 1,
        scratch[0],
        scratch[1],
        scratch[2],
    )
    count, size = views * factors, front.size
    for i in range(count):
        for j in range(count):
            precision[i, j] = evidence.precisions[pair, evidence.unpack[i, j]]
    clear(design, count, size)
    for tap in range(taps[0], taps[1]):
        first = first_of(shape, t - filters.ages[tap])
        for view in range(views):
            weight = filters.weights[tap, view]
            for i in range(factors if weight else 0):
                design[view * factors + i, front.places[first + i]] = weight
                front.matrix[front.places[first + i], size] += (
                    weight * evidence.scores[pair, view * factors + i]
                )
    multiply(product, False, 1.0, precision, design, count, count, size)
    for row in range(0, size, BLOCK):
        accumulate(front.matrix, row, True, design, product, 0, count, row // LANES * LANES, size)


@inline
def add_sum(
    front: Front, shape: Shape, sums: Sums, evidence: Evidence, cell: int, multiplier: int, amounts: Floats
) -> float:
    """Impose a carried series' value, with its multiplier unless that is negative. Return its part in the deviance."""
    t, error, kind, factors = sums.periods[cell], sums.errors[cell], sums.kinds[cell], shape.factors
    series, length = sums.series[error], sums.lengths[kind]
    value, noise = evidence.values[series, t], sums.noises[cell] + evidence.noise
    count = length + (length + shape.loading_lags) * factors
    for i in range(length, count):
        amounts[i] = 0.0
    for age in range(length):
        amounts[age], front.spots[age] = sums.weights[kind, age], first_of(shape, t - age) + factors + error
        loadings = evidence.loadings[min(t - age, len(evidence.loadings) - 1), series]
        for i in range(len(loadings)):
            amounts[np.uintp(length + age * factors + i)] += amounts[age] * loadings[i]
    for age in range(length + shape.loading_lags):
        for i in range(factors):
            front.spots[np.uintp(length + age * factors + i)] = first_of(shape, t - age) + i
    if multiplier >= 0:
        own = front.places[multiplier]
        front.matrix[own, own], front.matrix[own, front.size] = -noise, value
        for i in range(count):
            _add(front.matrix, own, front.places[front.spots[i]], amounts[i])
        return 0.0
    for i in range(count):
        weight, place = amounts[i] / noise, front.places[front.spots[i]]
        front.matrix[place, front.size] += weight * value
        for j in range(i + 1):
            _add(front.matrix, place, front.places[front.spots[j]], weight * amounts[j])
    return math.log(noise) + value * value / noise
