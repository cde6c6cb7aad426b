"""Smoothed moments for the M-step, and the step for the errors' AR(1).

The complete data are the factors and the latent values of carried series. Given them, each series is a
regression on the factors with AR(1) errors and gaps.
"""

import math
from dataclasses import dataclass

import numpy as np

from nowcast.arrays import Floats, Integers
from nowcast.statespace.collapse import triangle
from nowcast.statespace.compiling import kernel, subroutine
from nowcast.statespace.dense import add_row, pad, padded
from nowcast.statespace.layout import Groups, Pairs
from nowcast.statespace.posterior import Posterior

MAX_ERROR_AR = 0.999


@dataclass(frozen=True, eq=False)
class SeriesMoments:
    """Sums of expected products within each (series, gap), of the regressors F and the target y.

    Axis 1 holds (now, now), (now, earlier) plus its transpose, and (earlier, earlier), so the moments of values
    differenced by c are the first, less c times the second, plus c² times the third.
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
        self, loadings: Floats, error_ar: Floats, autoregressive: bool, least: float, most: float = math.inf
    ) -> tuple[Floats, Floats]:
        """Return AR coefficients and innovation variances, within the bounds, that fit no worse than before."""
        loadings = loadings[self.groups.series]
        fitted = np.einsum("gkij,gj->gki", self.factor_factor, loadings)
        squares = self.value_value + np.einsum("gki,gi->gk", fitted - 2 * self.factor_value, loadings)
        error_ar, variances = error_ar.copy(), np.empty(len(error_ar))
        steps = 2 if autoregressive else 0
        _fit_errors(self.groups, self.counts, squares, float(least), float(most), steps, error_ar, variances)
        return error_ar, variances


def series_moments(posterior: Posterior, weights: Floats | None = None) -> SeriesMoments:
    """Return the moments. `weights`, (periods, series), scale each differenced value's precision."""
    layout, pairs = posterior.layout, posterior.layout.pairs
    factors, groups = layout.factors, layout.groups
    means = posterior.stacked_means(layout.loading_lags)
    width = means.shape[1]
    first, second, unpack = triangle(width)
    products = posterior.stacked_covariances(layout.loading_lags)[:, first, second]
    products += means[:, first] * means[:, second]
    before = pairs.periods - pairs.gaps
    table = padded(3 * len(before), len(first))
    by_pair = table[: 3 * len(before), : len(first)]
    by_pair[0::3] = products[pairs.periods]
    if pairs.gaps.any() and width == factors:
        columns = pairs.earlier[:, None] + np.arange(factors)
        cross = posterior.covariances[pairs.periods[:, None], :factors, columns]
        cross += means[before, :, None] * means[pairs.periods, None, :]
        by_pair[1::3] = cross[:, first, second] + cross[:, second, first]
        by_pair[2::3] = products[before]

    count = len(groups.gaps)
    sums = padded(3 * count, len(first)), padded(3 * count, width), np.zeros((count, 4))
    entries = np.full(len(layout.is_carried), -1)
    entries[layout.carried] = np.arange(factors, layout.latent)
    _gather(
        posterior.by_series,
        np.ones((len(entries), 1)) if weights is None else np.ascontiguousarray(weights.T),
        layout.pair_of_cell,
        pairs,
        groups,
        entries,
        table,
        pad(means),
        posterior.means,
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
    entries: Integers,  # each series' error in the latent vector, or -1
    table: Floats,  # the regressors' packed moments, three rows a pair
    regressors: Floats,  # their means
    means: Floats,
    covariances: Floats,
    stack: Integers,
    factor_factor: Floats,  # out, as are the next two
    factor_value: Floats,
    value_value: Floats,  # its fourth column counts the cells
) -> None:
    latent, width = means.shape[1], regressors.shape[1]
    for series in range(len(values)):
        entry, previous = entries[series], 0.0
        for t in range(values.shape[1]):
            pair = pair_of_cell[series, t]
            if pair < 0:
                continue
            gap, group = (
                pairs.gaps[np.uintp(pair)],
                groups.lookup[series, np.uintp(groups.codes[np.uintp(pair)])],
            )
            row, squares = 3 * group, value_value[np.uintp(group)]
            weight = weights[series, min(t, weights.shape[1] - 1)]
            value = values[series, t] if entry < 0 else means[t, entry]
            add_row(factor_factor, row, weight, table, 3 * pair, table.shape[1])
            add_row(factor_value, row, weight * value, regressors, t, width)
            squares[0] += weight * value * value
            squares[3] += 1
            if gap:
                add_row(factor_factor, row + 1, weight, table, 3 * pair + 1, table.shape[1])
                add_row(factor_factor, row + 2, weight, table, 3 * pair + 2, table.shape[1])
                add_row(factor_value, row + 1, weight * value, regressors, t - gap, width)
                add_row(factor_value, row + 2, weight * previous, regressors, t - gap, width)
                add_row(factor_value, row + 1, weight * previous, regressors, t, width)
                squares[1] += 2 * weight * value * previous
                squares[2] += weight * previous * previous
            previous = value
            if entry >= 0:  # a latent error is uncertain
                now, before = covariances[t], covariances[t - 1]
                squares[0] += weight * now[entry, entry]
                for i in range(stack.shape[1]):
                    factor_value[row, i] += weight * now[entry, stack[t, i]]
                if gap:
                    squares[1] += 2 * weight * now[entry, latent + entry]
                    squares[2] += weight * before[entry, entry]
                    for i in range(stack.shape[1]):
                        factor_value[row + 1, i] += weight * (now[entry, latent + i] + now[i, latent + entry])
                        factor_value[row + 2, i] += weight * before[entry, i]


@subroutine
def _profile(
    ar: float, gaps: Integers, counts: Floats, squares: Floats, least: float, most: float
) -> tuple[float, float]:
    """Return -2 times a series' expected log-likelihood at its best variance, and that variance."""
    total, log_scales, count = 0.0, 0.0, 0.0
    for group in range(len(gaps)):
        decay = ar ** gaps[group] if gaps[group] else 0.0
        scale = (1 - decay * decay) / (1 - ar * ar)
        total += (squares[group, 0] - decay * squares[group, 1] + decay * decay * squares[group, 2]) / scale
        log_scales += counts[group] * math.log(scale)
        count += counts[group]
    variance = min(max(total / max(count, 1.0), least), most)
    return count * math.log(variance) + total / variance + log_scales, variance


@kernel
def _fit_errors(
    groups: Groups,
    all_counts: Floats,
    all_squares: Floats,
    least: float,
    most: float,
    steps: int,
    error_ar: Floats,  # in and out
    variances: Floats,  # out
) -> None:
    """Take Newton steps on each series' profile, halving any that does not improve it."""
    nudge = 1e-4
    for series in range(len(error_ar)):
        own = slice(groups.starts[series], groups.starts[series + 1])
        gaps, counts, squares = groups.gaps[own], all_counts[own], all_squares[own]
        ar = error_ar[series]
        loss, variance = _profile(ar, gaps, counts, squares, least, most)
        for _ in range(steps):
            above = _profile(ar + nudge, gaps, counts, squares, least, most)[0]
            below = _profile(ar - nudge, gaps, counts, squares, least, most)[0]
            curvature = max(above - 2 * loss + below, 1e-12)
            step = min(max(nudge * (below - above) / (2 * curvature), -0.5), 0.5)
            while abs(step) > 1e-9:
                candidate = min(max(ar + step, -MAX_ERROR_AR), MAX_ERROR_AR)
                new_loss, new_variance = _profile(candidate, gaps, counts, squares, least, most)
                if new_loss <= loss:
                    ar, loss, variance = candidate, new_loss, new_variance
                    break
                step /= 2
        error_ar[series], variances[series] = ar, variance
