"""Many small systems of normal equations, for which LAPACK's cost of a call would outweigh the arithmetic."""

import numpy as np

from nowcast.arrays import Booleans, Floats
from nowcast.statespace.compiling import kernel
from nowcast.statespace.lanes import short_loops


def solve_loadings(gram: Floats, target: Floats, free: Booleans) -> Floats:
    """Solve each series' normal equations, holding the loadings that are not `free` at zero."""
    if gram.shape != (*free.shape, free.shape[1]) or target.shape != free.shape:
        raise ValueError(f"equations of shapes {gram.shape} and {target.shape} do not fit {free.shape}")
    solution = target.copy()
    _solve_each(gram.copy(), solution, np.ascontiguousarray(free))
    return solution


@kernel
def _solve_each(grams: Floats, sides: Floats, frees: Booleans) -> None:
    short_loops()
    size = sides.shape[1]
    for series in range(len(sides)):
        gram, side, free = grams[series], sides[series], frees[series]
        for pivot in range(size):
            inverse = gram[pivot, pivot] = (
                1 / gram[pivot, pivot] if free[pivot] and gram[pivot, pivot] else 0.0
            )
            for row in range(pivot + 1, size):
                share = gram[pivot, row] * inverse
                side[row] -= share * side[pivot]
                for column in range(row, size):
                    gram[row, column] -= share * gram[pivot, column]
        for row in range(size - 1, -1, -1):
            for column in range(row + 1, size):
                side[row] -= gram[row, column] * side[column]
            side[row] = side[row] * gram[row, row] if free[row] else 0.0
