"""Going through the eliminated equations again: for other right-hand sides, draws, and covariances.

The covariances within each front follow from those of its later unknowns (Takahashi, Fagan and Chin 1973).
"""

import math

import numpy as np

from nowcast.arrays import Floats, Integers
from nowcast.statespace.compiling import inline, kernel
from nowcast.statespace.dense import accumulate
from nowcast.statespace.lanes import LANES, fused, leading, load, short_loops, store, zeros
from nowcast.statespace.layout import Shape, States
from nowcast.statespace.smoother.assembly import (
    Front,
    first_of,
    locate,
)
from nowcast.statespace.smoother.elimination import Eliminated
from nowcast.statespace.smoother.plan import BLOCK, Plan


@inline
def _substitute(rows: Floats, gains: Floats, a: np.uintp, forward: bool, first: int, stop: int) -> None:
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
def solve(plan: Plan, eliminated: Eliminated, sides: Floats, rows: Floats, drawing: bool) -> None:
    """Replace right-hand sides, (unknowns, cases), by solutions.

    If `drawing`, standard normal sides become draws less their mean. `rows` is scratch, (front, cases).
    """
    short_loops()
    cases, stages = sides.shape[1], len(plan.periods) - 1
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
            Front(scratch[stage % 2], places[0], places[1], size),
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
            own, column = out[t], 0
            locate(front, 0, first_of(shape, t), shape.latent)
            for block in range(states.blocks[t]):
                # What is before the first period stands in as that period, so that every entry is finite.
                start = np.intp(front.places[first_of(shape, max(states.held[t, block], 0))])
                for j in range(0, factors, LANES):
                    for i in range(shape.latent if block <= shape.depth else factors):
                        store(own, i, column + j, leading(load(matrix, spots[i], start + j), factors - j))
                column += factors
                if block == shape.depth:
                    for age in range(2):
                        for error in range(errors):
                            spot = front.places[np.uintp(first_of(shape, max(t - age, 0)) + factors + error)]
                            for i in range(shape.latent):
                                own[i, np.uintp(column)] = matrix[spot, spots[i]]
                            column += 1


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
