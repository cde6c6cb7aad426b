"""The factors' VAR: its stationary covariance, and the M-step that `estimators/common/var_step.py` describes."""

import numpy as np

from nowcast.arrays import Booleans, Floats
from nowcast.statespace.compiling import kernel, subroutine
from nowcast.statespace.dense import add_row, clear, double, invert_into, multiply, padded
from nowcast.statespace.lanes import short_loops

MAX_HALVINGS = 12


@subroutine
def _load(out: Floats, source: Floats, rows: int, columns: int) -> None:
    short_loops()
    for i in range(rows):
        for j in range(columns):
            out[i, j] = source[i, j]


@subroutine
def _fill_companion(out: Floats, transition: Floats, factors: int, size: int) -> None:
    short_loops()
    for i in range(size):
        for j in range(size):
            out[i, j] = transition[i, j] if i < factors else 1.0 * (i - factors == j)


@subroutine
def fill_difference(out: Floats, transition: Floats, factors: int, size: int) -> None:
    """out = [I, -A]."""
    short_loops()
    for i in range(factors):
        for j in range(factors + size):
            out[i, j] = 1.0 * (i == j) if j < factors else -transition[i, j - factors]


@subroutine
def fill_stationary(scratch: Floats, transition: Floats, shocks: Floats, factors: int, size: int) -> bool:
    """Set the first of four matrices to the covariance of the VAR's lags. Return whether there is one."""
    clear(scratch[0], size, size)
    _load(scratch[0], shocks, factors, factors)
    _fill_companion(scratch[1], transition, factors, size)
    return double(scratch, size)


def step_var(
    products: Floats,
    transitions: int,
    initial: Floats,
    transition: Floats,
    shocks: Floats,
    same_block: Booleans,
    free_shocks: Booleans,
) -> tuple[Floats, Floats]:
    factors, size = transition.shape
    work = padded(17, len(products), len(products))
    work[0, : factors + size, : factors + size], work[1, :size, :size] = products, initial
    work[2, :factors, :size], work[3, :factors, :factors] = transition, shocks
    _step_var(work, transitions, size, same_block, free_shocks)
    return work[2, :factors, :size].copy(), work[3, :factors, :factors].copy()


@kernel
def _step_var(work: Floats, transitions: int, size: int, same_block: Booleans, free_shocks: Booleans) -> None:
    """`work` starts with the two moments, and the transition and shocks' covariance, which are updated."""
    short_loops()
    products, initial, transition, shocks = work[0], work[1], work[2], work[3]
    new_transition, new_shocks, target, gram, adjoint = work[4], work[5], work[6], work[7], work[8]
    scratch, factors = work[11:], len(same_block)
    stationary, precision, stacked, product = scratch[0], scratch[1], work[9], work[10]
    before = _deviance(products, transitions, initial, transition, shocks, factors, size, scratch)

    # The first periods' gradient, through the adjoint of the stationary covariance's equation.
    multiply(product, False, 1.0, precision, initial, size, size, size)
    multiply(adjoint, False, 1.0, product, precision, size, size, size)
    for i in range(size):
        add_row(adjoint, i, -1.0, precision, i, size)
    _fill_companion(gram, transition, factors, size)
    multiply(target, False, 1.0, gram, stationary, size, size, size)
    for i in range(size):
        for j in range(size):
            stacked[i, j] = gram[j, i]
    double(work[8:], size)
    multiply(product, False, 1.0, shocks, adjoint, factors, factors, size)
    multiply(new_shocks, False, 1.0, product, shocks, factors, factors, factors)
    multiply(stacked, False, 1.0, product, target, factors, size, size)

    for j in range(size):
        for i in range(size):
            gram[i, j] = products[factors + i, factors + j] * same_block[i % factors, j % factors]
        for i in range(factors):
            target[i, j] = (products[i, factors + j] + stacked[i, j]) * same_block[i, j % factors]
    invert_into(gram, product, size)
    multiply(new_transition, False, 1.0, target, gram, factors, size, size)
    _squared_shocks(products, new_transition, factors, size, scratch)
    for i in range(factors):
        for j in range(i + 1):
            total = new_shocks[i, j] + new_shocks[j, i] + scratch[0, i, j] + scratch[0, j, i]
            new_shocks[i, j] = new_shocks[j, i] = (
                total / (2 * transitions) if free_shocks[i, j] else shocks[i, j]
            )

    for _ in range(MAX_HALVINGS):
        after = _deviance(products, transitions, initial, new_transition, new_shocks, factors, size, scratch)
        if after <= before:
            _load(transition, new_transition, factors, size)
            _load(shocks, new_shocks, factors, factors)
            return
        for i in range(factors):
            for j in range(size):
                new_transition[i, j] = (new_transition[i, j] + transition[i, j]) / 2
                new_shocks[i, j] = (new_shocks[i, j] + shocks[i, j]) / 2


@subroutine
def _squared_shocks(products: Floats, transition: Floats, factors: int, size: int, scratch: Floats) -> None:
    """Set the first of four matrices to the shocks' sum of products."""
    short_loops()
    width = factors + size
    fill_difference(scratch[1], transition, factors, size)
    multiply(scratch[2], False, 1.0, scratch[1], products, factors, width, width)
    for i in range(width):
        for j in range(factors):
            scratch[3, i, j] = scratch[1, j, i]
    multiply(scratch[0], False, 1.0, scratch[2], scratch[3], factors, width, factors)


@subroutine
def _deviance(
    products: Floats,
    transitions: int,
    initial: Floats,
    transition: Floats,
    shocks: Floats,
    factors: int,
    size: int,
    scratch: Floats,
) -> float:
    """Return -2 times the expected log-likelihood. `scratch` is left with the stationary covariance and its inverse."""
    short_loops()
    _squared_shocks(products, transition, factors, size, scratch)
    total = _gaussian_deviance(shocks, scratch[0], transitions, factors, scratch[1:])
    if not fill_stationary(scratch, transition, shocks, factors, size):
        return np.inf
    return total + _gaussian_deviance(scratch[0], initial, 1, size, scratch[1:])


@subroutine
def _gaussian_deviance(covariance: Floats, products: Floats, count: int, size: int, scratch: Floats) -> float:
    short_loops()
    _load(scratch[0], covariance, size, size)
    total = count * invert_into(scratch[0], scratch[1], size)
    for i in range(size):
        for j in range(size):
            total += scratch[0, i, j] * products[i, j]
    return total
