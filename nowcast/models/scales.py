"""Student-t errors and shocks, as Gaussians whose precisions are scaled by hidden Gamma variables.

The innovation of series i's error has precision w[t, i] c[t] / s[i], and the factors' shock v[t] c[t] / Q. Each
of w, v and c is Gamma(nu / 2, nu / 2). One wild value lowers its own w. A month like April 2020 lowers c, which
leaves the ratio of signal to noise as it was: the month counts for little in estimation and in full in the nowcast.

The factors and the scales are taken as independent given the data (mean-field variational Bayes). The factors'
posterior is then the engine's at the scales' means, and each mean is (nu + terms) / (nu + their squares).
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from nowcast.arrays import Floats
from nowcast.statespace import Layout, Parameters, Posterior

_FAR_OUT = 4.0  # standard deviations
_SWEEPS = 4  # over the three kinds of scale, for each pass of the smoother


@dataclass(frozen=True, eq=False)
class Scales:
    """The scales' means, by the engine's periods. They are 1 where no data bear on them."""

    values: Floats  # w, at each observed value; (periods, series)
    shocks: Floats  # v, (periods,)
    periods: Floats  # c, (periods,)

    def pack(self) -> Floats:
        return np.log(np.concatenate([self.values.ravel(), self.shocks, self.periods]))

    def unpack(self, coordinates: Floats) -> "Scales":
        """Return scales of this shape."""
        values, shocks, periods = np.split(
            np.exp(np.clip(coordinates, -60, 5)), [self.values.size, self.values.size + len(self.shocks)]
        )
        return Scales(values.reshape(self.values.shape), shocks, periods)


def scale_parameters(parameters: Parameters, errors: Floats, shocks: Floats, factors: int) -> Parameters:
    """Return constant parameters with their precisions scaled, those of the first `factors` shocks only."""
    covariances = np.repeat(parameters.shock_covariance, len(shocks), axis=0)
    covariances[:, :factors, :factors] /= shocks[:, None, None]
    return replace(
        parameters, error_variances=parameters.error_variances / errors, shock_covariance=covariances
    )


class Weighting:
    """The scales of one pattern of gaps.

    A *term* is a value's innovation since the value before it, or a latent innovation of a slower series. The
    terms that lead up to one value share its w. Only the first `factors` shocks are scaled.
    """

    def __init__(self, layout: Layout, values: Floats, degrees: float, factors: int) -> None:
        self.layout, self.degrees, self.factors = layout, degrees, factors
        self.observed = ~np.isnan(values)
        self.is_term = layout.pair_of_cell.T >= 0
        time = np.arange(layout.periods)
        self.has_shock = (time >= layout.lags) & (time <= time[self.observed.any(axis=1)].max(initial=0))

        def following(cells: np.ndarray) -> np.ndarray:
            return np.minimum.accumulate(np.where(cells, time[:, None], len(time))[::-1])[::-1]

        next_value = following(self.observed)
        self.unseen = next_value == len(time)  # after a series' last value
        series = values.shape[1]
        self._value_of = np.minimum(next_value, len(time) - 1) * series + np.arange(series)
        self._term_of = np.where(self.unseen, time[:, None], following(self.is_term))
        self._value_terms = self._by_value(self.is_term)
        self._period_terms = self.is_term.sum(axis=1) + factors * self.has_shock
        self._constant = sum(
            count * (_gamma_term(degrees + terms) - _gamma_term(degrees))
            for own in (self._value_terms, self._period_terms, factors * self.has_shock)
            for terms, count in enumerate(np.bincount(own.astype(int).ravel()).tolist())
        )

    def first_scales(self, values: Floats) -> Scales:
        """Return scales that distrust far-out values, so that one of them cannot draw the factors to itself."""
        weights = _FAR_OUT**2 / np.fmax(values**2, _FAR_OUT**2)
        return Scales(weights, np.ones(len(values)), np.ones(len(values)))

    def precisions(self, scales: Scales) -> tuple[Floats, Floats]:
        """Return what multiplies the precision of each error's innovation, and of each period's shock."""
        errors = np.where(self.unseen, 1, scales.values.take(self._value_of)) * scales.periods[self._term_of]
        return errors, np.where(self.has_shock, scales.shocks * scales.periods, 1)

    def smooth(
        self, values: Floats, parameters: Parameters, scales: Scales, noise: float = 0.0
    ) -> tuple[float, Posterior]:
        """Return the lower bound on the log-likelihood, and the factors' posterior."""
        scaled = scale_parameters(parameters, *self.precisions(scales), self.factors)
        posterior = Posterior(self.layout, values, scaled, noise)
        distance = sum(
            (np.log(own) - own + 1).sum() for own in (scales.values, scales.shocks, scales.periods)
        )
        return float(posterior.loglikelihood + self._constant + self.degrees / 2 * distance), posterior

    def update(self, posterior: Posterior, parameters: Parameters, scales: Scales) -> Scales:
        """Return scales whose bound is no lower."""
        errors = self._error_squares(posterior, parameters)
        shocks = self._shock_squares(posterior, parameters)
        degrees, periods = self.degrees, scales.periods
        for _ in range(_SWEEPS):
            values = (degrees + self._value_terms) / (degrees + self._by_value(errors * periods[:, None]))
            own = (degrees + self.factors * self.has_shock) / (degrees + shocks * periods)
            squares = np.einsum("ts,ts->t", errors, values.take(self._value_of)) + shocks * own
            periods = (degrees + self._period_terms) / (degrees + squares)
        return Scales(values, own, periods)

    def _by_value(self, terms: np.ndarray) -> Floats:
        sums = np.bincount(self._value_of.ravel(), terms.ravel(), terms.size)
        return np.asarray(sums, float).reshape(terms.shape)

    def _error_squares(self, posterior: Posterior, parameters: Parameters) -> Floats:
        """Return each term's expected square over its unscaled variance, and 0 elsewhere; (periods, series)."""
        layout, covariances = self.layout, posterior.covariances
        pairs, factors, loadings = layout.pairs, layout.factors, parameters.loadings[0]
        pair, series = layout.pair_of_cell.T, np.arange(len(loadings))
        time, gaps = np.arange(layout.periods)[:, None], pairs.gaps[pair]
        products = (loadings[:, :, None] * loadings[:, None, :]).reshape(len(loadings), -1).T
        across = covariances[pairs.periods[:, None], :factors, pairs.earlier[:, None] + np.arange(factors)]

        errors = posterior.by_series.T - posterior.means[:, :factors] @ loadings.T
        variances = covariances[:, :factors, :factors].reshape(layout.periods, -1) @ products
        linked = (across.reshape(len(across), -1) @ products)[pair, series]
        carried = np.arange(factors, layout.latent)
        errors[:, layout.carried] = posterior.means[:, carried]
        variances[:, layout.carried] = covariances[:, carried, carried]
        linked[:, layout.carried] = covariances[:, carried, layout.latent + carried]

        ar, before = parameters.error_ar, np.maximum(time - gaps, 0)
        decay = ar * (gaps == 1)
        longer = np.nonzero(gaps > 1)
        decay[longer] = ar[longer[1]] ** gaps[longer]
        squares = (errors - decay * errors[before, series]) ** 2
        squares += variances + decay * (decay * variances[before, series] - 2 * linked)
        squares *= (1 - ar**2) / (1 - decay**2) / parameters.error_variances[0]
        return np.where(self.is_term, np.maximum(squares, 0), 0)

    def _shock_squares(self, posterior: Posterior, parameters: Parameters) -> Floats:
        lags, own = self.layout.lags, slice(self.factors)
        difference = np.hstack([np.eye(parameters.factors), -parameters.transition[0]])[own]
        metric = difference.T @ np.linalg.solve(parameters.shock_covariance[0, own, own], difference)
        means = posterior.stacked_means(lags)
        squares = np.einsum("ti,ti->t", means @ metric, means)
        squares += posterior.stacked_covariances(lags).reshape(len(means), -1) @ metric.ravel()
        return np.where(self.has_shock, np.maximum(squares, 0), 0)


def _gamma_term(degrees: float) -> float:
    shape = degrees / 2
    return math.lgamma(shape) - shape * math.log(shape) + shape
