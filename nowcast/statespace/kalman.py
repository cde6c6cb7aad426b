"""The Kalman filter and the r, N smoother (Durbin and Koopman 2012, sections 4.4 and 6.4).

A period's observations are made independent by the Cholesky factor of their covariance F = Z P Z' + H, which is
the same as taking them one at a time. No state covariance is inverted. Covariances do not depend on the values,
so they are filtered once; means then take eight sets of values for the price of one.

Along a run with one pattern of observations the covariances settle into a cycle. Once they repeat to rounding error,
they are reused until the pattern changes.
"""

from typing import NamedTuple

import numpy as np

from nowcast.arrays import Floats, Integers
from nowcast.statespace.collapse import Rows
from nowcast.statespace.compiling import inline, kernel, subroutine
from nowcast.statespace.dense import add_row, clear, invert_root, multiply, set_row, symmetrize, transpose
from nowcast.statespace.lanes import short_loops
from nowcast.statespace.layout import States

CYCLE = 12  # periods in which every frequency comes round
SETTLED = 1e-14  # relative to a matrix's largest diagonal entry


class Dynamics(NamedTuple):
    transition: Floats  # padded with zeros, (periods or 1, lags, factors, factors)
    error_ar: Floats  # (carried,)
    shocks: Floats  # covariance of the latent vector's innovation, (periods or 1, latent, latent)


class Filtered(NamedTuple):
    slots: Integers  # where each period's matrices are: its own place, or that of the period it repeats
    log_determinants: Floats  # of F, (periods,)
    covariances: Floats  # P after each period's observations, (periods, states, states)
    whiteners: Floats  # C = inverse Cholesky factor of F, (periods, rows, rows)
    gains: Floats  # G = C Z P, with P from before the observations; (periods, rows, states)


@subroutine
def _advance(out: Floats, source: Floats, columns: int, states: States, dynamics: Dynamics, t: int) -> None:
    """out = T source, with T the sparse transition into period t."""
    short_loops()
    transition, latent = dynamics.transition[min(t, len(dynamics.transition) - 1)], states.positions.shape[2]
    factors = latent - len(dynamics.error_ar)
    for lag in range(len(transition)):
        earlier = source[states.positions[t - 1, lag, 0] :]
        multiply(out, lag > 0, 1.0, transition[lag], earlier, factors, factors, columns)
    for row in range(factors, latent):
        set_row(out, row, dynamics.error_ar[row - factors], source, row, columns)
    for row in range(latent, states.sizes[t]):
        set_row(out, row, 1.0, source, states.sources[t, row], columns)


@subroutine
def _retreat(out: Floats, source: Floats, columns: int, states: States, dynamics: Dynamics, t: int) -> None:
    """out = T' source. `out` needs three rows to spare, which get zeros added."""
    short_loops()
    transition, latent = dynamics.transition[min(t, len(dynamics.transition) - 1)], states.positions.shape[2]
    factors = latent - len(dynamics.error_ar)
    clear(out, states.sizes[t - 1], columns)
    for row in range(latent, states.sizes[t]):
        set_row(out, states.sources[t, row], 1.0, source, row, columns)
    for row in range(factors, latent):
        add_row(out, row, dynamics.error_ar[row - factors], source, row, columns)
    for lag in range(len(transition)):
        earlier = out[states.positions[t - 1, lag, 0] :]
        multiply(earlier, True, 1.0, transition[lag].T, source, factors, factors, columns)


@inline
def _copy(out: Floats, source: Floats, rows: int, columns: int) -> None:
    short_loops()
    for row in range(rows):
        set_row(out, row, 1.0, source, row, columns)


@subroutine
def _settled(matrix: Floats, earlier: Floats, size: int) -> bool:
    short_loops()
    largest = 0.0
    for row in range(size):
        largest = max(largest, matrix[row, row])
    for row in range(size):
        for column in range(row + 1):
            if not abs(matrix[row, column] - earlier[row, column]) <= SETTLED * largest:
                return False
    return True


@subroutine
def _repeats(states: States, rows: Rows, filtered: Filtered, t: int) -> bool:
    """Return whether period t takes the same step from the same covariance as the period a cycle earlier."""
    short_loops()
    old, sizes, slots = t - CYCLE, states.sizes, filtered.slots
    same = (
        (sizes[t] == sizes[old]) & (sizes[t - 1] == sizes[old - 1]) & (rows.extents[t] == rows.extents[old])
    )
    same &= rows.counts[t] == rows.counts[old]
    for place in range(states.positions.shape[2], sizes[t]):
        same &= states.sources[t, place] == states.sources[old, place]
    for place in range(states.stack.shape[1]):
        same &= states.stack[t - 1, place] == states.stack[old - 1, place]
    for row in range(rows.counts[t] if same else 0):
        same &= rows.noises[t, row] == rows.noises[old, row]
        for place in range(rows.extents[t]):
            same &= rows.design[t, row, place] == rows.design[old, row, place]
    return same and (
        slots[t - 1] == slots[old - 1]
        or _settled(filtered.covariances[slots[t - 1]], filtered.covariances[slots[old - 1]], sizes[t - 1])
    )


@kernel
def filter_covariances(
    states: States, dynamics: Dynamics, rows: Rows, out: Filtered, scratch: Floats
) -> None:
    """Fill `out`, whose first covariance is given."""
    short_loops()
    product, flipped, surprise = scratch[0], scratch[1], scratch[2]
    latent = states.positions.shape[2]
    constant = len(dynamics.transition) == 1 and len(dynamics.shocks) == 1
    for t in range(len(states.sizes)):
        if constant and t > CYCLE and _repeats(states, rows, out, t):
            out.slots[t] = out.slots[t - CYCLE]
            continue
        size, count, extent = states.sizes[t], rows.counts[t], rows.extents[t]
        covariance, design, gain = out.covariances[t], rows.design[t], out.gains[t]
        if t > 0:
            _advance(product, out.covariances[out.slots[t - 1]], states.sizes[t - 1], states, dynamics, t)
            transpose(flipped, product, size, states.sizes[t - 1])
            _advance(covariance, flipped, size, states, dynamics, t)
            shocks = dynamics.shocks[min(t, len(dynamics.shocks) - 1)]
            for row in range(latent):
                add_row(covariance, row, 1.0, shocks, row, latent)
            if t % CYCLE == 0:  # an explosive transition would otherwise grow the rounding error
                symmetrize(covariance, size)
        if count:
            multiply(product, False, 1.0, design, covariance, count, extent, size)
            transpose(flipped, design, count, extent)
            multiply(surprise, False, 1.0, product, flipped, count, extent, count)
            for row in range(count):
                surprise[row, row] += rows.noises[t, row]
            out.log_determinants[t] = invert_root(out.whiteners[t], surprise, count)
            multiply(gain, False, 1.0, out.whiteners[t], product, count, count, size)
            multiply(covariance, True, -1.0, gain.T, gain, size, count, size)


@kernel
def smooth_means(
    states: States,
    dynamics: Dynamics,
    rows: Rows,
    filtered: Filtered,
    values: Floats,  # (periods, rows, cases); out: inverse(covariance of all rows) @ their surprises
    shifts: Floats,  # added to the latent vector's prior mean, (periods or 0, latent, cases)
    tilts: Floats,  # c, multiplying the density by exp(c'latent); (periods or 0, latent, cases)
    means: Floats,  # out: (periods, latent, cases)
    scratch: Floats,  # (3, states, cases), the first holding the initial state's mean
) -> float:
    """Smooth several cases at once. Return the first one's sum of squared standardised surprises."""
    short_loops()
    state, other, whitened = scratch[0], scratch[1], scratch[2]
    latent, cases = states.positions.shape[2], means.shape[2]
    squares = 0.0
    for t in range(len(states.sizes)):
        size, count, slot = states.sizes[t], rows.counts[t], filtered.slots[t]
        if t > 0:
            _advance(other, state, cases, states, dynamics, t)
            state, other = other, state
            for row in range(latent if len(shifts) else 0):
                add_row(state, row, 1.0, shifts[t], row, cases)
        multiply(values[t], True, -1.0, rows.design[slot], state, count, rows.extents[t], cases)
        multiply(whitened, False, 1.0, filtered.whiteners[slot], values[t], count, count, cases)
        multiply(state, True, 1.0, filtered.gains[slot].T, whitened, size, count, cases)
        if len(tilts):
            multiply(state, True, 1.0, filtered.covariances[slot], tilts[t], size, latent, cases)
        for row in range(count):
            squares += whitened[row, 0] ** 2
            set_row(values[t], row, 1.0, whitened, row, cases)
        for row in range(latent):
            set_row(means[t], row, 1.0, state, row, cases)

    clear(state, len(state), cases)  # r from here on
    for t in range(len(states.sizes) - 1, -1, -1):
        size, count, slot = states.sizes[t], rows.counts[t], filtered.slots[t]
        multiply(means[t], True, 1.0, filtered.covariances[slot], state, latent, size, cases)
        for row in range(latent if len(tilts) else 0):
            add_row(state, row, 1.0, tilts[t], row, cases)
        for row in range(count):
            set_row(whitened, row, 1.0, values[t], row, cases)
        multiply(whitened, True, -1.0, filtered.gains[slot], state, count, size, cases)
        multiply(values[t], False, 1.0, filtered.whiteners[slot].T, whitened, count, count, cases)
        multiply(state, True, 1.0, rows.design[slot].T, values[t], rows.extents[t], count, cases)
        if t > 0:
            _retreat(other, state, cases, states, dynamics, t)
            state, other = other, state
    return squares


@kernel
def smooth_covariances(
    states: States, dynamics: Dynamics, rows: Rows, filtered: Filtered, out: Floats, scratch: Floats
) -> None:
    """Set out[t] to the covariance of the latent vector with the state: the leading rows of P - P N P.

    The other rows are among those of earlier periods.
    """
    short_loops()
    information, product, flipped, design, middle = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    history = scratch[5:]  # N of the next CYCLE periods
    latent = states.positions.shape[2]
    for t in range(len(states.sizes) - 1, -1, -1):
        size, count, extent, slot = states.sizes[t], rows.counts[t], rows.extents[t], filtered.slots[t]
        later = history[t % CYCLE]
        if t + CYCLE < len(out) and filtered.slots[t + CYCLE] == slot and _settled(information, later, size):
            _copy(out[t], out[t + CYCLE], latent, size)
            _copy(information, history[(t - 1) % CYCLE], states.sizes[t - 1], states.sizes[t - 1])
            continue
        _copy(later, information, size, size)
        covariance, gain = filtered.covariances[slot], filtered.gains[slot]
        multiply(product, False, 1.0, covariance, information, latent, size, size)
        multiply(out[t], False, -1.0, product, covariance, latent, size, size)
        for row in range(latent):
            add_row(out[t], row, 1.0, covariance, row, size)
        if count:
            # With Z whitened, N <- Z'Z + (I - G'Z)' N (I - G'Z) = N - Z'Y - Y'Z, Y = G N - (I + G N G') Z / 2.
            multiply(design, False, 1.0, filtered.whiteners[slot], rows.design[slot], count, count, extent)
            multiply(product, False, 1.0, gain, information, count, size, size)
            transpose(flipped, gain, count, size)
            multiply(middle, False, 1.0, product, flipped, count, size, count)
            for row in range(count):
                middle[row, row] += 1.0
            multiply(product, True, -0.5, middle, design, count, count, extent)
            multiply(information, True, -1.0, design.T, product, extent, count, size)
            multiply(information, True, -1.0, product.T, design, size, count, extent)
        if t > 0:
            _retreat(product, information, size, states, dynamics, t)
            transpose(flipped, product, states.sizes[t - 1], size)
            _retreat(information, flipped, states.sizes[t - 1], states, dynamics, t)
            if t % CYCLE == 0:
                symmetrize(information, states.sizes[t - 1])


@kernel
def stack_covariances(covariances: Floats, stack: Integers, factors: int, out: Floats) -> None:
    """Set out[t] to the covariance of (f[t], f[t-1], ...), from the rows that `smooth_covariances` gives."""
    short_loops()
    size = out.shape[1]
    for t in range(len(out)):
        if t > 0:
            for i in range(size - factors):
                for j in range(size - factors):
                    out[t, np.uintp(factors + i), np.uintp(factors + j)] = out[t - 1, i, j]
        for j in range(size):
            for i in range(factors if stack[t, j] >= 0 else 0):
                out[t, i, j] = out[t, j, i] = covariances[t, i, np.uintp(stack[t, j])]
