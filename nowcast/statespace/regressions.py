"""Draws from many small conjugate regressions, where numpy's cost for each call would outweigh the arithmetic."""

import math

import numpy as np

from nowcast.arrays import Booleans, Floats
from nowcast.statespace.compiling import kernel
from nowcast.statespace.lanes import short_loops


def draw_regressions(
    gram: Floats, target: Floats, precision: Floats, free: Booleans, generator: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return each regression's posterior mean, and a draw less that mean, under unit error variance.

    `gram` is (rows or 1, k, k), `target` and `free` are (rows, k), and the prior is N(0, 1 / precision).
    """
    rows, size = free.shape
    if gram.shape not in ((1, size, size), (rows, size, size)) or precision.shape != (size,):
        raise ValueError(f"gram {gram.shape} and precision {precision.shape} do not fit {free.shape}")
    means, noise = np.multiply(target, free, order="C"), generator.standard_normal(free.shape)
    if not _solve(np.ascontiguousarray(gram), precision, free, means, noise, np.empty((size, size))):
        raise np.linalg.LinAlgError("a regression's precision is not positive")
    return means, noise


@kernel
def _solve(
    gram: Floats, precision: Floats, free: Booleans, means: Floats, noise: Floats, root: Floats
) -> bool:
    """With R R' = gram + diag(precision), replace `means` by inverse(R R') means, and `noise` by inverse(R') noise."""
    short_loops()
    size = len(precision)
    for row in range(len(free)):
        own, mean, draw, used = gram[min(row, len(gram) - 1)], means[row], noise[row], free[row]
        for i in range(size):
            for j in range(i + 1):
                rest = (own[i, j] if used[i] and used[j] else 0.0) + (precision[i] if i == j else 0.0)
                for k in range(j):
                    rest -= root[i, k] * root[j, k]
                if i == j and not rest > 0:
                    return False
                root[i, j] = math.sqrt(rest) if i == j else rest / root[j, j]
            for j in range(i):
                mean[i] -= root[i, j] * mean[j]
            mean[i] /= root[i, i]
        for i in range(size - 1, -1, -1):
            for j in range(i + 1, size):
                mean[i] -= root[j, i] * mean[j]
                draw[i] -= root[j, i] * draw[j]
            mean[i] /= root[i, i]
            draw[i] *= used[i] / root[i, i]
    return True


def warm_up() -> None:
    """Compile the kernel, or load it from the cache."""
    one = np.ones((1, 1))
    draw_regressions(one[None], one, one[0], one > 0, np.random.default_rng(0))
