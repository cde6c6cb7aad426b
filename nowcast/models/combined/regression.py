"""One series' bridge equation."""

from dataclasses import dataclass

import numpy as np

from nowcast.arrays import Floats, Integers
from nowcast.data.panel import Series
from nowcast.models.aggregation import indicator_taps
from nowcast.statespace.posterior import stack_lags


@dataclass(frozen=True, eq=False)
class Regression:
    """y[t] - mean = intercept[t] + sum(b[k] z[t-k]) + sum(a[k] (y[t-k] - mean)) + error, by the target's periods.

    z holds the indicators less their means, aggregated as the target is. All is in transformed units.
    """

    target: Series
    mean: float
    start: int  # last month of the first intercept's period
    intercepts: Floats  # (periods,); the nearest holds outside them
    indicators: Integers  # among the bridge's sources
    coefficients: Floats  # b, (1 + indicator lags, indicators)
    target_coefficients: Floats  # a, (target lags,)
    variance: float  # of the error
    scale: float = 0.0  # the series' standard deviation, if it is known

    def taps(self, series: tuple[Series, ...], step: int) -> Floats:
        """Return the coefficient on each series' value so many rows before the period's end, (ages, series)."""
        weights, stride = aggregation_taps(self.target, series, step), self.target.span // step
        taps = np.zeros((len(weights) + stride * (len(self.coefficients) - 1), len(series)))
        for lag, coefficients in enumerate(self.coefficients):
            ages = slice(lag * stride, lag * stride + len(weights))
            taps[ages, self.indicators] += weights[:, self.indicators] * coefficients
        return taps

    def missing(self, values: Floats, noises: Floats) -> Floats:
        """Return the equation's share in each period's estimate: 1 with no value, less for a month seen in part."""
        noises = noises * (self.scale**2 or self.variance)
        return np.where(np.isnan(values), 1, noises / np.maximum(noises + self.variance, 1e-300))

    def intercepts_in(self, months: Integers) -> Floats:
        return self.intercepts.take((months - self.start) // self.target.span, mode="clip")

    def fitted(self, months: Integers, explained: Floats, values: Floats, missing: Floats) -> Floats:
        """Return the equation's value in each period, given its indicators' part; it fills the gaps in lags."""
        lags = len(self.target_coefficients)
        fitted = explained + self.intercepts_in(months)
        path = np.r_[np.zeros(lags), (1 - missing) * np.nan_to_num(values - self.mean)]
        for period in np.flatnonzero(missing):
            path[lags + period] += missing[period] * (
                fitted[period] + path[period : lags + period][::-1] @ self.target_coefficients
            )
        return self.mean + fitted + stack_lags(path[:, None], lags)[lags:, 1:] @ self.target_coefficients

    def responses(self, sums: Floats, missing: Floats) -> Floats:
        """Return how sums of its periods, (sums, periods), move with each known value and missing one's equation."""
        lags = len(self.target_coefficients)
        responses = np.pad(sums, ((0, 0), (lags, 0)))
        for at in np.flatnonzero(missing)[::-1] if lags else ():
            responses[:, at : lags + at] += (
                missing[at] * responses[:, [lags + at]] * self.target_coefficients[::-1]
            )
        return responses[:, lags:]


def aggregation_taps(target: Series, series: tuple[Series, ...], step: int) -> Floats:
    """Return the weights that aggregate each series as the target is, (ages, series); none for a slower one."""
    kinds = [(one.span, one.year_end, one.over_year) for one in series]
    weights = {
        kind: indicator_taps(target, one, step) for kind, one in dict(zip(kinds, series, strict=True)).items()
    }
    ages = max(map(len, weights.values()))
    padded = {kind: np.pad(own, (0, ages - len(own))) for kind, own in weights.items()}
    return np.transpose([padded[kind] for kind in kinds])


def apply_taps(values: Floats, rows: Integers, taps: Floats) -> Floats:
    """Return each series' weighted sum up to these rows, with zeros before its first; (rows, series)."""
    longer = np.vstack([np.zeros_like(taps), values])
    return np.einsum("ras,as->rs", longer[len(taps) + rows[:, None] - np.arange(len(taps))], taps)
