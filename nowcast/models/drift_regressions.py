"""Step one of `time_varying`: regressions on given factors, with coefficients and variances that drift."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nowcast.arrays import Booleans, Floats
from nowcast.statespace import Link, discounting
from nowcast.statespace.discounting import Track, Volatility, smooth_path
from nowcast.statespace.links import as_links
from nowcast.statespace.posterior import stack_lags

LOADING_PRIOR = 4.0  # variance, for a standardised series on factors of unit variance
CROSS_PRIOR = 0.1  # variance of the VAR's coefficient on another factor's first lag; on its own, 1


class Discounts(NamedTuple):
    forgetting: float
    decay: float
    wishart: bool

    @property
    def volatility(self) -> Volatility:
        """With no decay a moving average would never leave its prior, so one variance is learnt instead."""
        return Volatility.WISHART if self.wishart or self.decay == 1 else Volatility.EWMA


class Paths(NamedTuple):
    coefficients: Floats  # (periods, regressions, coefficients)
    variances: Floats  # of the errors, as in `Track`
    stds: Floats = np.empty(0)  # of the coefficients, once smoothed
    counts: Floats | None = None  # degrees of freedom of the variances, where they are uncertain


class DriftRegression(ABC):
    usable: Booleans  # (periods, regressions)
    prior_variances: Floats

    @abstractmethod
    def filter(
        self,
        forgetting: float,
        decay: float,
        volatility: Volatility,
        variances: Floats,
        noise: Floats | None = None,
    ) -> Track:
        """Run the forward pass, from prior `variances` or along a given path of them."""

    @abstractmethod
    def invert(self, variances: Floats) -> Floats:
        """Turn a path of variances into precisions, or back."""

    @abstractmethod
    def draw_variances(self, variances: Floats, counts: Floats, generator: np.random.Generator) -> Floats:
        """Draw each period's from the inverse Wishart distribution with this harmonic mean."""

    def predicted(self, discounts: Discounts) -> Paths:
        """Return each period's parameters given the periods before it."""
        track = self._learn(discounts)
        return Paths(
            np.concatenate([np.zeros_like(track.means[:1]), track.means[:-1]]),
            np.concatenate([self.prior_variances[None], track.variances[:-1]]),
        )

    def smoothed(self, discounts: Discounts) -> Paths:
        """Return the parameters given all periods. Moving averages are taken as known, and not smoothed."""
        track, counts = self._learn(discounts), None
        if discounts.volatility == Volatility.WISHART:
            gains = np.ones(self.usable.shape)
            gains[1:][self.usable[:-1]] = discounts.decay
            precisions, counts = self.invert(track.variances), track.counts
            for path in (precisions, counts):
                smooth_path(path.reshape(*gains.shape, -1), gains, False)
            track = self.filter(discounts.forgetting, 1, Volatility.GIVEN, self.invert(precisions))
        smooth_path(track.means, track.gains, False)
        smooth_path(track.spreads, track.gains, True)
        return Paths(track.means, track.variances, np.sqrt(track.spreads, out=track.spreads), counts)

    def draw(self, discounts: Discounts, smoothed: Paths, generator: np.random.Generator) -> Paths:
        """Draw the variances, and then the coefficients' joint path by sampling backwards.

        Given the next period's, they are N((1 - g) m + g next, (1 - g) P), with m and P from the filter.
        """
        variances = smoothed.variances
        if smoothed.counts is not None:  # with fewer degrees of freedom a variance has no mean
            counts = np.maximum(smoothed.counts, discounting.PRIOR_COUNT)
            variances = self.draw_variances(variances, counts, generator)
        noise = generator.standard_normal(smoothed.coefficients.shape)
        track = self.filter(discounts.forgetting, 1, Volatility.GIVEN, variances, noise)
        noise[:-1] /= np.sqrt(np.maximum(1 - track.gains[1:, :, None], 1e-16))
        noise += track.means
        smooth_path(noise, track.gains, False)
        return Paths(noise, variances)

    def _learn(self, discounts: Discounts) -> Track:
        return self.filter(discounts.forgetting, discounts.decay, discounts.volatility, self.prior_variances)


class Loadings(DriftRegression):
    """Each series on its factors. A slower one is regressed on their sums, and discounted by its own periods."""

    def __init__(
        self,
        values: Floats,
        factors: Floats,
        loads: Booleans,
        links: Sequence[Link | Floats],
        spans: Sequence[int],
    ) -> None:
        self.values, self.spans = np.array(values, order="C"), np.array(spans)
        self.usable = ~np.isnan(self.values)
        self.regressors = np.repeat(factors[:, :, None], len(loads), axis=2)
        self.prior_variances = np.ones(len(loads))
        for series, link in enumerate(as_links(links)):
            if not link.is_plain:
                rows, summed = np.flatnonzero(self.usable[:, series]), link.filter(factors)
                summed[rows], self.values[rows, series] = link.whiten(
                    rows, summed[rows], values[rows, series]
                )
                self.regressors[:, :, series], self.prior_variances[series] = summed, 1 / link.error_gain
        self.prior = LOADING_PRIOR * self.prior_variances[:, None] * loads

    def filter(
        self,
        forgetting: float,
        decay: float,
        volatility: Volatility,
        variances: Floats,
        noise: Floats | None = None,
    ) -> Track:
        each_period = forgetting ** (1 / self.spans)
        return discounting.filter_loadings(
            self.values, self.regressors, self.prior, variances, each_period, decay, volatility, noise
        )

    def invert(self, variances: Floats) -> Floats:
        return 1 / variances

    def draw_variances(self, variances: Floats, counts: Floats, generator: np.random.Generator) -> Floats:
        return variances * counts / generator.chisquare(counts)


class Dynamics(DriftRegression):
    """One block's factors on their lags, in the periods where they and the lags are all `known`."""

    def __init__(self, factors: Floats, known: Booleans, lags: int) -> None:
        size = factors.shape[1]
        self.values = np.ascontiguousarray(factors)
        self.regressors = np.ascontiguousarray(stack_lags(factors, lags)[:, size:])
        self.usable = stack_lags(known[:, None].astype(float), lags).min(axis=1, keepdims=True) > 0
        self.prior_variances = np.eye(size)
        first_lag = np.where(np.eye(size), 1, CROSS_PRIOR)
        self.prior = (first_lag[:, None, :] / np.arange(1, lags + 1)[:, None] ** 2).ravel()

    def filter(
        self,
        forgetting: float,
        decay: float,
        volatility: Volatility,
        variances: Floats,
        noise: Floats | None = None,
    ) -> Track:
        usable = self.usable[:, 0]
        return discounting.filter_dynamics(
            self.values, self.regressors, usable, self.prior, variances, forgetting, decay, volatility, noise
        )

    def invert(self, variances: Floats) -> Floats:
        inverse = np.linalg.inv(variances)
        return (inverse + inverse.transpose(0, 2, 1)) / 2

    def draw_variances(self, variances: Floats, counts: Floats, generator: np.random.Generator) -> Floats:
        size = variances.shape[1]
        freedom, diagonal = counts + size - 1, np.arange(size)
        bartlett = np.tril(generator.standard_normal(variances.shape), -1)
        bartlett[:, diagonal, diagonal] = np.sqrt(generator.chisquare(freedom - diagonal))
        half = np.linalg.solve(bartlett, np.linalg.cholesky(variances).transpose(0, 2, 1))
        return freedom[:, :, None] * (half.transpose(0, 2, 1) @ half)
