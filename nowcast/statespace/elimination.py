"""Gaussian elimination on the joint precision of all periods, a front at a time (Irons 1970).

The posterior mean x and the multipliers m solve

    [J   Z'] [x]   [h]
    [Z  -N ] [m] = [y]

where J and h come from the prior and the differenced series, and Z x = y are the carried series' values, with
noise N that is mostly zero. Eliminating an unknown writes it as its *gains* times the front's later unknowns, plus
noise whose variance is the inverse of its pivot. Going back through those equations gives means, draws, and the
covariances within each front (Takahashi, Fagan and Chin 1973).
"""

import math
from typing import NamedTuple

import numpy as np

from nowcast.arrays import Floats, Integers
from nowcast.statespace.assembly import (
    Evidence,
    Front,
    add_filtered,
    add_pair,
    add_prior,
    add_sum,
    first_of,
    locate,
)
from nowcast.statespace.compiling import inline, kernel
from nowcast.statespace.dense import accumulate
from nowcast.statespace.lanes import LANES, fused, load, short_loops, store, zeros
from nowcast.statespace.layout import Filters, Pairs, Shape, States, Sums
from nowcast.statespace.plan import BLOCK, Plan
from nowcast.statespace.prior import Prior


class Eliminated(NamedTuple):
    gains: Floats  # (pivots, front); what is not right of a pivot's own column is unused
    variances: Floats  # (pivots,)


@kernel
def eliminate(
    plan: Plan,
    shape: Shape,
    pairs: Pairs,
    filters: Filters,
    sums: Sums,
    prior: Prior,
    evidence: Evidence,
    out: Eliminated,
    side: Floats,  # out, from zero: (h, y)
    places: Integers,  # scratch, as is the next: (2, unknowns)
    scratch: Floats,  # five matrices as large as a front
) -> float:
    """Return the log of the system's absolute determinant, plus the noisy sums' part in the deviance."""
    short_loops()
    total, kept, survivors = 0.0, 0, 0
    for stage in range(len(plan.periods) - 1):
        members, first = plan.members[plan.starts[stage] : plan.starts[stage + 1]], plan.pivots[stage]
        size, pivots = len(members), plan.pivots[stage + 1] - first
        front, earlier = Front(scratch[stage % 2], places[0], places[1], side), scratch[1 - stage % 2]
        matrix = front.matrix
        for row in range(size + BLOCK - 1):
            for column in range(row // LANES * LANES, size, LANES):
                store(matrix, row, column, zeros())
        for i in range(size):
            front.places[members[i]] = i
            matrix[i, i] = members[i] + np.uintp(1) == np.uintp(plan.unknowns)  # the spare
        for i in range(survivors):
            spot = front.spots[i] = front.places[plan.members[plan.starts[stage] - survivors + i]]
            for j in range(i + 1):
                other = front.spots[j]
                matrix[min(spot, other), max(spot, other)] = earlier[np.uintp(kept + j), np.uintp(kept + i)]
        start, stop = plan.periods[stage], plan.periods[stage + 1]
        for t in range(start, stop):
            add_prior(front, shape, prior, sums.series, t)
        for own in (range(start, stop), range(pairs.starts[start], pairs.starts[stop])):
            for pair in own:
                add_pair(front, shape, pairs, evidence, pair)
        for pair in range(filters.starts[start], filters.starts[stop]):
            add_filtered(front, size, shape, pairs, filters, evidence, pair, scratch[2:])
        for cell in plan.cells[plan.imposed[stage] : plan.imposed[stage + 1]]:
            multiplier = plan.multipliers + cell if plan.multipliers >= 0 else -1
            total += add_sum(front, shape, sums, evidence, cell, multiplier, scratch[2, 0])

        gains, variances, signs = out.gains[first:], out.variances[first:], plan.signs[first:]
        for row in range(0, size, BLOCK):
            accumulate(matrix, row, True, gains, matrix, 0, min(row, pivots), row // LANES * LANES, size)
            if row < pivots:
                total += _pivot(matrix, gains, variances, signs, np.uintp(row), size)
        kept, survivors = pivots, size - pivots
    return total


@inline
def _pivot(matrix: Floats, gains: Floats, variances: Floats, signs: Floats, a: int, size: int) -> float:
    """Eliminate four rows from one another. Return the log of their pivots' product, or NaN if a sign is wrong."""
    b, c, d = a + np.uintp(1), a + np.uintp(2), a + np.uintp(3)
    of_a = -1 / matrix[a, a]
    ab, ac, ad = of_a * matrix[a, b], of_a * matrix[a, c], of_a * matrix[a, d]
    of_b = -1 / (matrix[b, b] + ab * matrix[a, b])
    b_with_c, b_with_d = matrix[b, c] + ab * matrix[a, c], matrix[b, d] + ab * matrix[a, d]
    bc, bd = of_b * b_with_c, of_b * b_with_d
    of_c = -1 / (matrix[c, c] + ac * matrix[a, c] + bc * b_with_c)
    c_with_d = matrix[c, d] + ac * matrix[a, d] + bc * b_with_d
    cd = of_c * c_with_d
    of_d = -1 / (matrix[d, d] + ad * matrix[a, d] + bd * b_with_d + cd * c_with_d)
    for column in range(np.intp(a) // LANES * LANES, size, LANES):
        first = load(matrix, a, column)
        second = fused(load(matrix, b, column), ab, first)
        third = fused(fused(load(matrix, c, column), ac, first), bc, second)
        fourth = fused(fused(fused(load(matrix, d, column), ad, first), bd, second), cd, third)
        store(matrix, b, column, second)
        store(matrix, c, column, third)
        store(matrix, d, column, fourth)
        store(gains, a, column, fused(zeros(), of_a, first))
        store(gains, b, column, fused(zeros(), of_b, second))
        store(gains, c, column, fused(zeros(), of_c, third))
        store(gains, d, column, fused(zeros(), of_d, fourth))
    variances[a], variances[b], variances[c], variances[d] = -of_a, -of_b, -of_c, -of_d
    worst = max(max(of_a * signs[a], of_b * signs[b]), max(of_c * signs[c], of_d * signs[d]))
    return -math.log(abs(of_a * of_b * of_c * of_d)) if worst < 0 else math.nan


@inline
def _substitute(rows: Floats, gains: Floats, a: int, forward: bool, first: int, stop: int) -> None:
    """Pass four pivots' rows on to one another, in these columns."""
    b, c, d = a + np.uintp(1), a + np.uintp(2), a + np.uintp(3)
    ab, ac, ad, bc, bd, cd = gains[a, b], gains[a, c], gains[a, d], gains[b, c], gains[b, d], gains[c, d]
    if not forward:
        a, b, c, d, ab, ac, bd, cd = d, c, b, a, cd, bd, ac, ab
    for column in range(first, stop, LANES):
        one = load(rows, a, column)
        two = fused(load(rows, b, column), ab, one)
        three = fused(fused(load(rows, c, column), ac, one), bc, two)
        store(rows, d, column, fused(fused(fused(load(rows, d, column), ad, one), bd, two), cd, three))
        store(rows, c, column, three)
        store(rows, b, column, two)


@inline
def _move(out: Floats, out_row: int, scale: float, source: Floats, row: int, cases: int) -> None:
    for column in range(0, cases, LANES):
        store(out, out_row, column, fused(zeros(), scale, load(source, row, column)))


@kernel
def solve(plan: Plan, eliminated: Eliminated, sides: Floats, rows: Floats, drawing: bool) -> float:
    """Replace right-hand sides, (unknowns, cases), by solutions. Return the first one's product with its solution.

    If `drawing`, standard normal sides become draws less their mean. `rows` is scratch, (front, cases).
    """
    short_loops()
    cases, stages, total = sides.shape[1], len(plan.periods) - 1, 0.0
    for stage in range(stages):
        members, first = plan.members[plan.starts[stage] : plan.starts[stage + 1]], plan.pivots[stage]
        gains, variances, pivots = (
            eliminated.gains[first:],
            eliminated.variances[first:],
            plan.pivots[stage + 1] - first,
        )
        size = pivots if drawing else len(members)
        for i in range(size):
            _move(rows, i, 1.0, sides, members[i], cases)
        if drawing:
            _disturb(rows, gains, variances, pivots, cases)
        for row in range(0, 0 if drawing else size, BLOCK):
            accumulate(rows, row, True, gains, rows, 0, min(row, pivots), 0, cases)
            if row < pivots:
                _substitute(rows, gains, np.uintp(row), True, 0, cases)
        for i in range(size):
            total += rows[i, 0] ** 2 * variances[i] if i < pivots else 0.0
            _move(sides, members[i], variances[i] if i < pivots else 1.0, rows, i, cases)
    for stage in range(stages - 1, -1, -1):
        members, first = plan.members[plan.starts[stage] : plan.starts[stage + 1]], plan.pivots[stage]
        gains, size, pivots = eliminated.gains[first:], len(members), plan.pivots[stage + 1] - first
        for i in range(size):
            _move(rows, i, 1.0, sides, members[i], cases)
        for row in range(pivots - BLOCK, -1, -BLOCK):
            accumulate(rows, row, True, gains.T, rows, row + BLOCK, size, 0, cases)
            _substitute(rows, gains, np.uintp(row), False, 0, cases)
        for i in range(pivots):
            _move(sides, members[i], 1.0, rows, i, cases)
    return total


@inline
def _disturb(rows: Floats, gains: Floats, variances: Floats, pivots: int, cases: int) -> None:
    """Scale the latent entries' noise to their pivots, and give each multiplier what it must undo of that."""
    for i in range(pivots):
        if variances[i] > 0:
            _move(rows, i, 1 / math.sqrt(variances[i]), rows, i, cases)
        for k in range(i if variances[i] < 0 else 0):
            for column in range(0, cases, LANES):
                store(rows, i, column, fused(load(rows, i, column), gains[k, i], load(rows, k, column)))


@kernel
def fill_covariances(
    plan: Plan,
    shape: Shape,
    states: States,
    eliminated: Eliminated,
    out: Floats,  # of each period's latent vector with its state
    places: Integers,  # scratch, as is the next
    scratch: Floats,
) -> None:
    short_loops()
    factors, errors = shape.factors, shape.latent - shape.factors
    for stage in range(len(plan.periods) - 2, -1, -1):
        members, first = plan.members[plan.starts[stage] : plan.starts[stage + 1]], plan.pivots[stage]
        size, pivots = len(members), plan.pivots[stage + 1] - first
        front, later = (
            Front(scratch[stage % 2], places[0], places[1], eliminated.variances),
            scratch[1 - stage % 2],
        )
        matrix, spots = front.matrix, front.spots
        for i in range(size - pivots):
            spots[i] = front.places[members[np.uintp(pivots + i)]]
        for i in range(size - pivots):
            for j in range(size - pivots):
                matrix[np.uintp(pivots + i), np.uintp(pivots + j)] = later[spots[i], spots[j]]
        for i in range(size):
            front.places[members[i]] = i
        gains, variances = eliminated.gains[first:], eliminated.variances[first:]
        for row in range(pivots - BLOCK, -1, -BLOCK):
            _unwind(matrix, gains, variances, row, size)
        for t in range(plan.periods[stage], plan.periods[stage + 1]):
            # What is before the first period stands in as that period, so that every entry is finite.
            stack, count = (shape.depth + 1) * factors, 0
            for block in range(states.blocks[t]):
                locate(front, count, first_of(shape, max(states.held[t, block], 0)), factors)
                count += factors if block != shape.depth else factors + 2 * errors
            locate(front, stack, first_of(shape, t) + factors, errors)
            locate(front, stack + errors, first_of(shape, max(t - 1, 0)) + factors, errors)
            own = out[t]
            for i in range(shape.latent):
                source = matrix[spots[i if i < factors else stack + i - factors]]
                for j in range(count if i < factors else stack + 2 * errors):
                    own[i, j] = source[spots[j]]


@inline
def _unwind(matrix: Floats, gains: Floats, variances: Floats, row: int, size: int) -> None:
    """Extend the covariance of the unknowns after four pivots to those four."""
    after, a = row + BLOCK, np.uintp(row)
    b, c, d = a + np.uintp(1), a + np.uintp(2), a + np.uintp(3)
    accumulate(matrix, row, False, gains.T, matrix, after, size, after // LANES * LANES, size)
    _substitute(matrix, gains, a, False, after // LANES * LANES, size)
    aa = ab = ac = ad = bb = bc = bd = cc = cd = dd = 0.0
    for k in range(np.uintp(after), np.uintp(size)):
        one, two, three, four = matrix[a, k], matrix[b, k], matrix[c, k], matrix[d, k]
        matrix[k, a], matrix[k, b], matrix[k, c], matrix[k, d] = one, two, three, four
        gain = gains[a, k]
        aa, ab, ac, ad = aa + gain * one, ab + gain * two, ac + gain * three, ad + gain * four
        gain = gains[b, k]
        bb, bc, bd = bb + gain * two, bc + gain * three, bd + gain * four
        cc, cd, dd = cc + gains[c, k] * three, cd + gains[c, k] * four, dd + gains[d, k] * four
    dd += variances[d]
    cd += gains[c, d] * dd
    cc += variances[c] + gains[c, d] * cd
    bd += gains[b, c] * cd + gains[b, d] * dd
    bc += gains[b, c] * cc + gains[b, d] * cd
    bb += variances[b] + gains[b, c] * bc + gains[b, d] * bd
    ad += gains[a, b] * bd + gains[a, c] * cd + gains[a, d] * dd
    ac += gains[a, b] * bc + gains[a, c] * cc + gains[a, d] * cd
    ab += gains[a, b] * bb + gains[a, c] * bc + gains[a, d] * bd
    aa += variances[a] + gains[a, b] * ab + gains[a, c] * ac + gains[a, d] * ad
    matrix[a, a], matrix[a, b], matrix[a, c], matrix[a, d] = aa, ab, ac, ad
    matrix[b, a], matrix[b, b], matrix[b, c], matrix[b, d] = ab, bb, bc, bd
    matrix[c, a], matrix[c, b], matrix[c, c], matrix[c, d] = ac, bc, cc, cd
    matrix[d, a], matrix[d, b], matrix[d, c], matrix[d, d] = ad, bd, cd, dd
