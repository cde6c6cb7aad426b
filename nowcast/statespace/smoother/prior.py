"""The precision of the latent vectors before any data."""

import math
from typing import NamedTuple

import numpy as np

from nowcast.arrays import Floats, Integers
from nowcast.statespace.compiling import kernel, subroutine
from nowcast.statespace.dense import clear, invert, invert_into, multiply
from nowcast.statespace.dynamics import fill_difference, fill_stationary
from nowcast.statespace.lanes import short_loops
from nowcast.statespace.layout import Layout
from nowcast.statespace.parameters import Parameters

_NONE: Floats = np.zeros((0, 0))


class Prior(NamedTuple):
    initial: Floats  # of (f[0], ..., f[1-p]) and then the carried errors
    transitions: Floats  # [I, -A]' inverse(Q) [I, -A], on (f[t], ..., f[t-p])
    sources: Integers  # period t has transitions[sources[t]] * scales[t]
    scales: Floats
    error_ar: Floats  # (series,)
    error_variances: Floats  # (series, periods or 1)
    correlation: Floats  # the inverse of the errors', or empty
    extra: Floats  # (periods or 1, k, k)


def make_prior(layout: Layout, parameters: Parameters) -> tuple[Prior, float]:
    """Return the prior, and the log determinant of its covariance; that is NaN if there is none.

    The next call overwrites its matrices.
    """
    size, errors = layout.factors * (layout.lags + 1), len(layout.carried)
    transition, shocks = map(np.ascontiguousarray, (parameters.transition, parameters.shock_covariance))
    correlation, inverse, log_determinant = _NONE, _NONE, 0.0
    if parameters.error_correlation is not None:
        correlation = np.ascontiguousarray(parameters.error_correlation)
        inverse, log_determinant = invert(correlation)
    extra, initial = parameters.extra_precision, parameters.initial_covariance
    scratch = layout.workspace.scratch("prior", 6, size + errors, size + errors)
    prior = Prior(
        scratch[0],
        layout.workspace.scratch("transitions", max(len(transition), len(shocks)), size, size),
        np.zeros(layout.periods, np.int64),
        np.ones(layout.periods),
        np.ascontiguousarray(parameters.error_ar),
        np.ascontiguousarray(parameters.error_variances.T),
        np.ascontiguousarray(inverse),
        _NONE[None] if extra is None else np.ascontiguousarray(extra),
    )
    initial = _NONE if initial is None else np.ascontiguousarray(initial)
    own = _fill_prior(prior, transition, shocks, initial, correlation, layout.carried, scratch[1:])
    return prior, own + log_determinant * (layout.periods - 1)


@kernel
def _fill_prior(
    out: Prior,
    transition: Floats,
    shocks: Floats,
    initial: Floats,
    correlation: Floats,
    carried: Integers,
    scratch: Floats,
) -> float:
    short_loops()
    factors, size, periods = transition.shape[1], transition.shape[2], len(out.scales)
    if not len(initial) and not fill_stationary(scratch, transition[0], shocks[0], factors, size):
        return math.nan
    clear(out.initial, size + len(carried), size + len(carried))
    total, variances = 0.0, out.error_variances
    for i in range(size):
        for j in range(size):
            out.initial[i, j] = initial[i, j] if len(initial) else scratch[0, i, j]
    for i, one in enumerate(carried):
        for j, other in enumerate(carried):
            shared = correlation[i, j] if len(correlation) else 1.0 * (i == j)
            shared *= math.sqrt(variances[one, 0] * variances[other, 0])
            out.initial[size + i, size + j] = shared / (1 - out.error_ar[one] * out.error_ar[other])
        total += math.log(variances[one, -1]) * (periods - max(variances.shape[1] - 1, 1))
        for t in range(1, variances.shape[1] - 1):
            total += math.log(variances[one, t])
    total += invert_into(out.initial, scratch[0], size + len(carried))

    source, log_determinant = -1, 0.0
    for t in range(1, periods if len(out.transitions) > 1 else 2):
        scale = _multiple(transition, shocks, t, source) if source >= 0 else 0.0
        if not scale:
            source, scale = min(t, len(out.transitions) - 1), 1.0
            for i in range(factors):
                for j in range(factors):
                    scratch[0, i, j] = shocks[min(t, len(shocks) - 1), i, j]
            log_determinant = invert_into(scratch[0], scratch[1], factors)
            fill_difference(scratch[1], transition[min(t, len(transition) - 1)], factors, size)
            width = factors + size
            multiply(scratch[2], False, 1.0, scratch[0], scratch[1], factors, factors, width)
            multiply(out.transitions[source], False, 1.0, scratch[1].T, scratch[2], width, factors, width)
        out.sources[t], out.scales[t] = source, scale
        total += log_determinant - factors * math.log(scale)
    return total if len(out.transitions) > 1 else total + (periods - 2) * log_determinant


@subroutine
def _multiple(transition: Floats, shocks: Floats, t: int, source: int) -> float:
    """Return period t's precision over that of `source`, or 0 if they differ by more than a scale."""
    short_loops()
    for i in range(transition.shape[1] if len(transition) > 1 else 0):
        for j in range(transition.shape[2]):
            if transition[t, i, j] != transition[source, i, j]:
                return 0.0
    now, before = shocks[min(t, len(shocks) - 1)], shocks[min(source, len(shocks) - 1)]
    scale = before[0, 0] / now[0, 0]
    for i in range(len(now)):
        for j in range(i + 1):
            if not abs(scale * now[i, j] - before[i, j]) <= 1e-15 * abs(before[i, j]):
                return 0.0
    return scale
