"""Smoothed moments for the M-step, and the step for the errors' AR(1).

The complete data are the factors and the latent values of carried series. Given them, each series is a
regression on the factors with AR(1) errors and gaps.
"""

import math
from typing import NamedTuple

import numpy as np

from nowcast.arrays import Floats, Integers
from nowcast.statespace.bounds import Bounds, clip_variance
from nowcast.statespace.compiling import inline, kernel, subroutine
from nowcast.statespace.dense import clear
from nowcast.statespace.lanes import LANES, fused, load, short_loops, store
from nowcast.statespace.layout import Errors, Groups, Shape
from nowcast.statespace.posterior import Posterior
from nowcast.statespace.products import Products
from nowcast.statespace.smoother.collapse import packing, row_sizes

MAX_ERROR_AR = 0.999

Run = tuple[int, int, int]  # a range of periods


class SeriesMoments(NamedTuple):
    """Sums of expected products within each (series, gap), of the regressors F and the target y.

    Each comes as (now, now), (now, earlier) plus its transpose, and (earlier, earlier), so the moments of values
    differenced by c are the first, less c times the second, plus c² times the third.
    Only the first counts where the gap is 0.
    """

    groups: Groups
    unpack: Integers
    factor_factor: Floats  # packed, a row a group
    factor_value: Floats  # two rows a group: y, and the earlier y, each times F now and earlier
    value_value: Floats  # (groups, 4), ending with the count of terms

    def normal_equations(self, error_ar: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each series' E[F'F], E[F'y] and E[y'y], differenced and scaled to the innovation's variance."""
        count, width = len(error_ar), len(self.unpack) // 2
        sums = np.zeros((count, width, width)), np.zeros((count, width)), np.zeros(count)
        _normal_equations(self, np.ascontiguousarray(error_ar), *sums)
        return sums

    def fit_errors(
        self, loadings: Floats, error_ar: Floats, autoregressive: bool, bounds: Bounds
    ) -> tuple[Floats, Floats]:
        """Return AR coefficients and innovation variances, within the bounds, that fit no worse than before."""
        error_ar, variances, squares = error_ar.copy(), np.empty(len(error_ar)), self.value_value.copy()
        steps = 2 if autoregressive else 0
        _fit_errors(self, np.ascontiguousarray(loadings), squares, bounds, steps, error_ar, variances)
        return error_ar, variances


def series_moments(posterior: Posterior, weights: Floats | None = None) -> SeriesMoments:
    """Return the moments. `weights`, (periods, series), scale each differenced value's precision."""
    layout, products, loadings = posterior.layout, posterior.products, posterior.parameters.loadings[0]
    count = len(layout.groups.gaps)
    take = layout.workspace.take
    sums = (
        take("factor_factor", count, products.table.shape[1]),
        take("factor_value", 2 * count, products.means.shape[1]),
        np.zeros((count, 4)),
    )
    moments = SeriesMoments(layout.groups, packing(loadings.shape[1]), *sums)
    _gather(
        posterior.by_series,
        np.ones((len(loadings), 1)) if weights is None else np.ascontiguousarray(weights.T),
        layout.pair_of_cell,
        layout.shape,
        layout.errors,
        row_sizes(layout)[0],
        products,
        np.ascontiguousarray(posterior.means.T),
        posterior.covariances,
        np.ascontiguousarray(loadings),
        moments,
    )
    return moments


@kernel
def _gather(
    values: Floats,  # (series, periods)
    weights: Floats,  # (series, periods or 1)
    pair_of_cell: Integers,
    shape: Shape,
    errors: Errors,
    packed: int,
    products: Products,
    means: Floats,  # (latent, periods)
    covariances: Floats,
    loadings: Floats,
    out: SeriesMoments,
) -> None:
    short_loops()
    groups, width, factors = out.groups, loadings.shape[1], shape.factors
    for sums in (out.factor_factor, out.factor_value):
        clear(sums, len(sums), sums.shape[1])
    for line in groups.runs:
        series, group, start, stop = line[0], line[1], line[2], line[3]
        entry, cells, scale, gap = (
            errors.entries[series],
            pair_of_cell[series],
            weights[series],
            groups.gaps[group],
        )
        path, run = values[series] if entry < 0 else means[entry], (start, stop, errors.steps[series])
        squares, by_now, by_earlier = (
            out.value_value[group],
            out.factor_value[2 * group],
            out.factor_value[2 * group + 1],
        )
        _sum_products(out.factor_factor, group, products.table, packed, cells, scale, run)
        _sum_values(out.factor_value, 2 * group, squares, products.means, cells, path, scale, gap, run)
        own = np.uintp(factors * shape.depth + entry)
        earlier = own + np.uintp(shape.latent - factors)
        for t in range(start, stop if entry >= 0 else start):  # a latent error is uncertain
            weight, now, before = (
                scale[min(t, len(scale) - 1)],
                covariances[t, entry],
                covariances[t - 1, entry],
            )
            squares[0] += weight * now[own]
            for i in range(width):
                by_now[i] += weight * now[i]
            if gap:
                squares[1] += 2 * weight * now[earlier]
                squares[2] += weight * before[own]
                for i in range(width):
                    by_earlier[i] += weight * (
                        now[np.uintp(width + i)] + covariances[np.uintp(t), i, earlier]
                    )
                    by_earlier[np.uintp(width + i)] += weight * before[i]

    # So far a carried series' target is its error. Add the common component, to get its latent value.
    for group, series in enumerate(groups.series):
        for part in range(0 if errors.entries[series] < 0 else 3 if groups.gaps[group] else 1):
            for i in range(width):
                fitted, crossed = _apply(out, group, part, i, loadings[series])
                out.value_value[group, part] += (fitted + 2 * crossed) * loadings[series, i]
                out.factor_value[2 * group + (part > 0), width * (part == 2) + i] += fitted


@inline
def _entries(moments: SeriesMoments, group: int, part: int, i: int) -> tuple[Floats, float]:
    """Return one of a group's three packed F F', and entry i of its F y."""
    width, rows = len(moments.unpack) // 2, moments.factor_value[2 * group :]
    crossed = (
        rows[0, i] if part == 0 else rows[0, width + i] + rows[1, i] if part == 1 else rows[1, width + i]
    )
    return moments.factor_factor[group, part * width * (width + 1) // 2 :], crossed


@inline
def _apply(moments: SeriesMoments, group: int, part: int, i: int, loadings: Floats) -> tuple[float, float]:
    """Return entry i of F F' l, and of F y."""
    (matrix, crossed), fitted = _entries(moments, group, part, i), 0.0
    for j in range(len(loadings)):
        fitted += matrix[moments.unpack[i, j]] * loadings[j]
    return fitted, crossed


@inline
def _sum_products(
    out: Floats, row: int, table: Floats, packed: int, cells: Integers, scale: Floats, run: Run
) -> None:
    start, stop, step = run
    for a in range(0, packed, 4 * LANES):
        b, c, d = a + LANES, a + 2 * LANES, a + 3 * LANES
        one, two, three, four = load(out, row, a), load(out, row, b), load(out, row, c), load(out, row, d)
        for t in range(start, stop, step):
            weight, pair = scale[np.uintp(min(t, len(scale) - 1))], cells[np.uintp(t)]
            one, two = fused(one, weight, load(table, pair, a)), fused(two, weight, load(table, pair, b))
            three, four = (
                fused(three, weight, load(table, pair, c)),
                fused(four, weight, load(table, pair, d)),
            )
        store(out, row, a, one)
        store(out, row, b, two)
        store(out, row, c, three)
        store(out, row, d, four)


@inline
def _sum_values(
    out: Floats,
    row: int,
    squares: Floats,
    regressors: Floats,
    cells: Integers,
    path: Floats,
    scale: Floats,
    gap: int,
    run: Run,
) -> None:
    start, stop, step = run
    for column in range(0, regressors.shape[1], LANES):
        now, earlier = load(out, row, column), load(out, row + 1, column)
        now_square = cross_square = earlier_square = 0.0
        for t in range(start, stop, step):
            weight, factors = (
                scale[np.uintp(min(t, len(scale) - 1))],
                load(regressors, cells[np.uintp(t)], column),
            )
            value, previous = path[np.uintp(t)], path[np.uintp(t - gap * step)]
            now, earlier = fused(now, weight * value, factors), fused(earlier, weight * previous, factors)
            now_square += weight * value * value
            cross_square += weight * value * previous
            earlier_square += weight * previous * previous
        store(out, row, column, now)
        store(out, row + 1, column, earlier)
    squares[0] += now_square
    squares[1] += 2 * cross_square
    squares[2] += earlier_square
    squares[3] += (stop - start) // step


@kernel
def _normal_equations(
    moments: SeriesMoments, error_ar: Floats, gram: Floats, target: Floats, squares: Floats
) -> None:
    short_loops()
    for group, series in enumerate(moments.groups.series):
        ar, gap = error_ar[series], moments.groups.gaps[group]
        decay = ar**gap if gap else 0.0
        share = (1 - ar * ar) / (1 - decay * decay)
        for part in range(3 if gap else 1):
            squares[series] += share * moments.value_value[group, part]
            for i in range(target.shape[1]):
                matrix, crossed = _entries(moments, group, part, i)
                target[series, i] += share * crossed
                for j in range(target.shape[1]):
                    gram[series, i, j] += share * matrix[moments.unpack[i, j]]
            share *= -decay


@subroutine
def _profile(ar: float, gaps: Integers, squares: Floats, bounds: Bounds, series: int) -> tuple[float, float]:
    """Return -2 times a series' expected log-likelihood at its best variance, and that variance."""
    short_loops()
    total, log_scales, count = 0.0, 0.0, 0.0
    for group in range(len(gaps)):
        decay = ar ** gaps[group] if gaps[group] else 0.0
        scale = (1 - decay * decay) / (1 - ar * ar)
        total += (squares[group, 0] - decay * squares[group, 1] + decay * decay * squares[group, 2]) / scale
        log_scales += squares[group, 3] * math.log(scale) if scale != 1 else 0.0
        count += squares[group, 3]
    variance = clip_variance(bounds, series, ar, total / max(count, 1.0))
    return count * math.log(variance) + total / variance + log_scales, variance


@kernel
def _fit_errors(
    moments: SeriesMoments,
    loadings: Floats,
    all_squares: Floats,  # from the values' own, to the errors'
    bounds: Bounds,
    steps: int,
    error_ar: Floats,  # in and out
    variances: Floats,  # out
) -> None:
    """Take Newton steps on each series' profile, halving any that does not improve it."""
    short_loops()
    nudge, groups = 1e-4, moments.groups
    for group, series in enumerate(groups.series):
        for part in range(3 if groups.gaps[group] else 1):
            for i in range(loadings.shape[1]):
                fitted, crossed = _apply(moments, group, part, i, loadings[series])
                all_squares[group, part] += (fitted - 2 * crossed) * loadings[series, i]
    for series in range(len(error_ar)):
        own = slice(groups.starts[series], groups.starts[series + 1])
        gaps, squares = groups.gaps[own], all_squares[own]
        ar = error_ar[series]
        loss, variance = _profile(ar, gaps, squares, bounds, series)
        for _ in range(steps):
            above = _profile(ar + nudge, gaps, squares, bounds, series)[0]
            below = _profile(ar - nudge, gaps, squares, bounds, series)[0]
            curvature = max(above - 2 * loss + below, 1e-12)
            step = min(max(nudge * (below - above) / (2 * curvature), -0.5), 0.5)
            while abs(step) > 1e-9:
                candidate = min(max(ar + step, -MAX_ERROR_AR), MAX_ERROR_AR)
                new_loss, new_variance = _profile(candidate, gaps, squares, bounds, series)
                if new_loss <= loss:
                    ar, loss, variance = candidate, new_loss, new_variance
                    break
                step /= 2
        error_ar[series], variances[series] = ar, variance
