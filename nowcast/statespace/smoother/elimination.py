"""Gaussian elimination on the joint precision of all periods, a front at a time (Irons 1970).

The posterior mean x and the multipliers m solve

    [J   Z'] [x]   [h]
    [Z  -N ] [m] = [y]

where J and h come from the prior and the differenced series, and Z x = y are the carried series' values, with
noise N that is mostly zero. Eliminating an unknown writes it as its *gains* times the front's later unknowns, plus
noise whose variance is the inverse of its pivot. Going back through those equations gives the solution.
"""

import math
from typing import NamedTuple

import numpy as np

from nowcast.arrays import Floats, Integers
from nowcast.statespace.compiling import inline, kernel
from nowcast.statespace.dense import accumulate, clear
from nowcast.statespace.lanes import LANES, fused, load, short_loops, store, sum_lanes, zeros
from nowcast.statespace.layout import Filters, Pairs, Shape, Sums
from nowcast.statespace.smoother.assembly import (
    Evidence,
    Front,
    add_filtered,
    add_pair,
    add_prior,
    add_sum,
)
from nowcast.statespace.smoother.plan import BLOCK, Plan
from nowcast.statespace.smoother.prior import Prior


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
    solution: Floats,  # out: (x, m)
    places: Integers,  # scratch, as is the next: (2, unknowns)
    scratch: Floats,  # five matrices as large as a front
) -> float:
    """Return the log of the system's absolute determinant, plus the deviance of the noisy sums, less (h, y)'(x, m)."""
    short_loops()
    total, kept, survivors = 0.0, 0, 0
    for stage in range(len(plan.periods) - 1):
        members, first = plan.members[plan.starts[stage] : plan.starts[stage + 1]], plan.pivots[stage]
        size, pivots = len(members), plan.pivots[stage + 1] - first
        front, earlier = Front(scratch[stage % 2], places[0], places[1], size), scratch[1 - stage % 2]
        matrix = front.matrix
        for row in range(size + BLOCK - 1):
            for column in range(row // LANES * LANES, size + 1, LANES):
                store(matrix, row, column, zeros())
        for i in range(size):
            front.places[members[i]] = i
            matrix[i, i] = members[i] + np.uintp(1) == np.uintp(plan.unknowns)  # the spare
        for i in range(survivors):
            spot = front.spots[i] = front.places[plan.members[plan.starts[stage] - survivors + i]]
            matrix[spot, size] = earlier[kept + i, kept + survivors]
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
            add_filtered(front, shape, pairs, filters, evidence, pair, scratch[2:])
        for cell in plan.cells[plan.imposed[stage] : plan.imposed[stage + 1]]:
            multiplier = plan.multipliers + cell if plan.multipliers >= 0 else -1
            total += add_sum(front, shape, sums, evidence, cell, multiplier, scratch[2, 0])

        gains, variances, signs = out.gains[first:], out.variances[first:], plan.signs[first:]
        for row in range(0, size, BLOCK):
            accumulate(matrix, row, True, gains, matrix, 0, min(row, pivots), row // LANES * LANES, size + 1)
            if row < pivots:
                total += _pivot(matrix, gains, variances, signs, np.uintp(row), size + 1)
        for i in range(pivots):
            total += matrix[i, np.uintp(size)] * gains[i, np.uintp(size)]
        kept, survivors = pivots, size - pivots
    _fill_solution(plan, out.gains, solution, scratch[0])
    return total


@inline
def _fill_solution(plan: Plan, gains: Floats, solution: Floats, scratch: Floats) -> None:
    for stage in range(len(plan.periods) - 2, -1, -1):
        members, first = plan.members[plan.starts[stage] : plan.starts[stage + 1]], plan.pivots[stage]
        size, pivots, known = len(members), plan.pivots[stage + 1] - first, scratch[0]
        clear(scratch, 1, size + 1)
        for i in range(np.uintp(pivots), np.uintp(size)):
            known[i] = solution[members[i]]
        known[size], own = -1.0, gains[first:]
        for row in range(pivots - BLOCK, -1, -BLOCK):
            a, b, c, d = np.uintp(row), np.uintp(row + 1), np.uintp(row + 2), np.uintp(row + 3)
            one = two = three = four = zeros()
            for column in range((row + BLOCK) // LANES * LANES, size + 1, LANES):
                later = load(scratch, 0, column)
                one, two = fused(one, later, load(own, a, column)), fused(two, later, load(own, b, column))
                three, four = (
                    fused(three, later, load(own, c, column)),
                    fused(four, later, load(own, d, column)),
                )
            x = known[d] = solution[members[d]] = sum_lanes(four)
            y = known[c] = solution[members[c]] = sum_lanes(three) + own[c, d] * x
            z = known[b] = solution[members[b]] = sum_lanes(two) + own[b, d] * x + own[b, c] * y
            known[a] = solution[members[a]] = sum_lanes(one) + own[a, d] * x + own[a, c] * y + own[a, b] * z


@inline
def _pivot(matrix: Floats, gains: Floats, variances: Floats, signs: Floats, a: np.uintp, size: int) -> float:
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
