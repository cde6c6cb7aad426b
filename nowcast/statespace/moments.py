"""Smoothed moments for the M-step, and the step for the errors' AR(1).

The complete data are the factors and the latent values of carried series. Given them, each series is a
regression on the factors with AR(1) errors and gaps.
"""

import math
from dataclasses import dataclass

import numpy as np

from nowcast.arrays import Floats, Integers
from nowcast.statespace.bounds import Bounds, clip_variance
from nowcast.statespace.collapse import triangle
from nowcast.statespace.compiling import inline, kernel, subroutine
from nowcast.statespace.dense import padded
from nowcast.statespace.lanes import LANES, fused, load, short_loops, store
from nowcast.statespace.layout import Errors, Groups, Pairs
from nowcast.statespace.posterior import Posterior
from nowcast.statespace.products import Products

MAX_ERROR_AR = 0.999

Run = tuple[int, int, int]  # a range of periods


@dataclass(frozen=True, eq=False)
class SeriesMoments:
    """Sums of expected products within each (series, gap), of the regressors F and the target y.

    Axis 1 holds (now, now), (now, earlier) plus its transpose, and (earlier, earlier), so the moments of values
    differenced by c are the first, less c times the second, plus c² times the third.
    Only the first counts where the gap is 0.
    """

    groups: Groups
    counts: Floats  # (groups,)
    factor_factor: Floats  # (groups, 3, regressors, regressors)
    factor_value: Floats  # (groups, 3, regressors)
    value_value: Floats  # (groups, 3)

    @property
    def observations(self) -> Floats:
        """Terms in each series' regression: its values, or its latent values if it is carried."""
        return np.add.reduceat(self.counts, self.groups.starts[:-1])

    def normal_equations(self, error_ar: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each series' E[F'F], E[F'y] and E[y'y], differenced and scaled to the innovation's variance."""
        ar, gaps, starts = error_ar[self.groups.series], self.groups.gaps, self.groups.starts[:-1]
        decay = ar**gaps * (gaps > 0)
        weight = (1 - ar**2) / (1 - decay**2)
        shares = np.stack([weight, -weight * decay, weight * decay**2], axis=1)
        return (
            np.add.reduceat(np.einsum("gk,gkij->gij", shares, self.factor_factor), starts),
            np.add.reduceat(np.einsum("gk,gki->gi", shares, self.factor_value), starts),
            np.add.reduceat(np.einsum("gk,gk->g", shares, self.value_value), starts),
        )

    def fit_errors(
        self, loadings: Floats, error_ar: Floats, autoregressive: bool, bounds: Bounds
    ) -> tuple[Floats, Floats]:
        """Return AR coefficients and innovation variances, within the bounds, that fit no worse than before."""
        loadings = loadings[self.groups.series]
        fitted = np.einsum("gkij,gj->gki", self.factor_factor, loadings)
        squares = self.value_value + np.einsum("gki,gi->gk", fitted - 2 * self.factor_value, loadings)
        error_ar, variances = error_ar.copy(), np.empty(len(error_ar))
        steps = 2 if autoregressive else 0
        _fit_errors(self.groups, self.counts, squares, bounds, steps, error_ar, variances)
        return error_ar, variances


def series_moments(posterior: Posterior, weights: Floats | None = None) -> SeriesMoments:
    """Return the moments. `weights`, (periods, series), scale each differenced value's precision."""
    layout, groups, products = posterior.layout, posterior.layout.groups, posterior.products
    width, count = layout.factors * (1 + layout.loading_lags), len(groups.gaps)
    first, _, unpack = triangle(width)
    sums = padded(3 * count, len(first)), padded(3 * count, width), np.zeros((count, 4))
    _gather(
        posterior.by_series,
        np.ones((len(layout.links), 1)) if weights is None else np.ascontiguousarray(weights.T),
        layout.pair_of_cell,
        layout.pairs,
        groups,
        layout.errors,
        products,
        np.ascontiguousarray(posterior.means.T),
        posterior.covariances,
        np.ascontiguousarray(layout.states.stack[:, :width]),
        *sums,
    )
    factor_factor = sums[0][: 3 * count, unpack].reshape(count, 3, width, width)
    factor_value = sums[1][: 3 * count, :width].reshape(count, 3, width)
    value_value = sums[2][:, :3]

    # So far a carried series' target is its error. Add the common component, to get its latent value.
    carried = np.flatnonzero(layout.is_carried[groups.series])
    loadings = posterior.parameters.loadings[0, groups.series[carried]]
    shift = np.einsum("gkij,gj->gki", factor_factor[carried], loadings)
    value_value[carried] += np.einsum("gki,gi->gk", shift + 2 * factor_value[carried], loadings)
    factor_value[carried] += shift
    return SeriesMoments(groups, sums[2][:, 3].copy(), factor_factor, factor_value, value_value)


@kernel
def _gather(
    values: Floats,  # (series, periods)
    weights: Floats,  # (series, periods or 1)
    pair_of_cell: Integers,
    pairs: Pairs,
    groups: Groups,
    errors: Errors,
    products: Products,
    means: Floats,  # (latent, periods)
    covariances: Floats,
    stack: Integers,
    factor_factor: Floats,  # out, as are the next two
    factor_value: Floats,
    value_value: Floats,  # its fourth column counts the cells
) -> None:
    short_loops()
    for series in range(len(values)):
        entry, cells, scale = errors.entries[series], pair_of_cell[series], weights[series]
        path = values[series] if entry < 0 else means[entry]
        start, step = errors.firsts[series], errors.steps[series]
        while start < len(cells):  # over runs of cells in one group, whose sums stay in registers
            if cells[start] < 0:
                start += step
                continue
            gap, stop = pairs.gaps[cells[start]], start + step
            while stop < len(cells) and cells[stop] >= 0 and pairs.gaps[np.uintp(cells[stop])] == gap:
                stop += step
            group = groups.lookup[series, groups.codes[cells[start]]]
            run = start, stop, step
            _sum_products(factor_factor, 3 * group, products.table, cells, scale, run)
            _sum_values(
                factor_value, 3 * group, value_value[group], products.means, cells, path, scale, gap, run
            )
            for t in range(start, stop if entry >= 0 else start):  # a latent error is uncertain
                weight, row, latent = scale[min(t, len(scale) - 1)], 3 * group, len(means)
                now, before = covariances[t], covariances[t - 1]
                value_value[group, 0] += weight * now[entry, entry]
                for i in range(stack.shape[1]):
                    factor_value[row, i] += weight * now[entry, stack[t, i]]
                if gap:
                    value_value[group, 1] += 2 * weight * now[entry, latent + entry]
                    value_value[group, 2] += weight * before[entry, entry]
                    for i in range(stack.shape[1]):
                        factor_value[row + 1, i] += weight * (now[entry, latent + i] + now[i, latent + entry])
                        factor_value[row + 2, i] += weight * before[entry, i]
            start = stop


@inline
def _sum_products(out: Floats, row: int, table: Floats, cells: Integers, scale: Floats, run: Run) -> None:
    short_loops()
    start, stop, step = run
    for column in range(0, table.shape[1], LANES):
        now, cross, earlier = load(out, row, column), load(out, row + 1, column), load(out, row + 2, column)
        for t in range(start, stop, step):
            weight, source = scale[np.uintp(min(t, len(scale) - 1))], 3 * cells[np.uintp(t)]
            now = fused(now, weight, load(table, source, column))
            cross = fused(cross, weight, load(table, source + 1, column))
            earlier = fused(earlier, weight, load(table, source + 2, column))
        store(out, row, column, now)
        store(out, row + 1, column, cross)
        store(out, row + 2, column, earlier)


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
    short_loops()
    start, stop, step = run
    for column in range(0, regressors.shape[1], LANES):
        now, cross, earlier = load(out, row, column), load(out, row + 1, column), load(out, row + 2, column)
        now_square = cross_square = earlier_square = 0.0
        for t in range(start, stop, step):
            weight, source = scale[np.uintp(min(t, len(scale) - 1))], 2 * cells[np.uintp(t)]
            value, previous = path[np.uintp(t)], path[np.uintp(t - gap * step)]
            factors, old_factors = load(regressors, source, column), load(regressors, source + 1, column)
            now = fused(now, weight * value, factors)
            cross = fused(fused(cross, weight * value, old_factors), weight * previous, factors)
            earlier = fused(earlier, weight * previous, old_factors)
            now_square += weight * value * value
            cross_square += 2 * weight * value * previous
            earlier_square += weight * previous * previous
        store(out, row, column, now)
        store(out, row + 1, column, cross)
        store(out, row + 2, column, earlier)
    squares[0] += now_square
    squares[1] += cross_square
    squares[2] += earlier_square
    squares[3] += (stop - start) // step


@subroutine
def _profile(
    ar: float, gaps: Integers, counts: Floats, squares: Floats, bounds: Bounds, series: int
) -> tuple[float, float]:
    """Return -2 times a series' expected log-likelihood at its best variance, and that variance."""
    short_loops()
    total, log_scales, count = 0.0, 0.0, 0.0
    for group in range(len(gaps)):
        decay = ar ** gaps[group] if gaps[group] else 0.0
        scale = (1 - decay * decay) / (1 - ar * ar)
        total += (squares[group, 0] - decay * squares[group, 1] + decay * decay * squares[group, 2]) / scale
        log_scales += counts[group] * math.log(scale)
        count += counts[group]
    variance = clip_variance(bounds, series, ar, total / max(count, 1.0))
    return count * math.log(variance) + total / variance + log_scales, variance


@kernel
def _fit_errors(
    groups: Groups,
    all_counts: Floats,
    all_squares: Floats,
    bounds: Bounds,
    steps: int,
    error_ar: Floats,  # in and out
    variances: Floats,  # out
) -> None:
    """Take Newton steps on each series' profile, halving any that does not improve it."""
    short_loops()
    nudge = 1e-4
    for series in range(len(error_ar)):
        own = slice(groups.starts[series], groups.starts[series + 1])
        gaps, counts, squares = groups.gaps[own], all_counts[own], all_squares[own]
        ar = error_ar[series]
        loss, variance = _profile(ar, gaps, counts, squares, bounds, series)
        for _ in range(steps):
            above = _profile(ar + nudge, gaps, counts, squares, bounds, series)[0]
            below = _profile(ar - nudge, gaps, counts, squares, bounds, series)[0]
            curvature = max(above - 2 * loss + below, 1e-12)
            step = min(max(nudge * (below - above) / (2 * curvature), -0.5), 0.5)
            while abs(step) > 1e-9:
                candidate = min(max(ar + step, -MAX_ERROR_AR), MAX_ERROR_AR)
                new_loss, new_variance = _profile(candidate, gaps, counts, squares, bounds, series)
                if new_loss <= loss:
                    ar, loss, variance = candidate, new_loss, new_variance
                    break
                step /= 2
        error_ar[series], variances[series] = ar, variance
