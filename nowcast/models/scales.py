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
from nowcast.statespace.scaling import shock_squares, spread_scales, sweep_values, term_squares

_FAR_OUT = 4.0  # standard deviations
_SWEEPS = 4  # over the three kinds of scale, for each pass of the smoother


@dataclass(frozen=True, eq=False)
class Scales:
    """The scales' means, by the engine's periods. They are 1 where no data bear on them."""

    values: Floats  # w, at each observed value; (periods, series)
    shocks: Floats  # v, (periods,)
    periods: Floats  # c, (periods,)

    def pack(self) -> Floats:
        return np.log(np.concatenate([self.values.ravel("F"), self.shocks, self.periods]))

    def unpack(self, coordinates: Floats) -> "Scales":
        """Return scales of this shape."""
        scales, cells, periods = np.exp(coordinates.clip(-60, 5)), self.values.size, len(self.shocks)
        values = scales[:cells].reshape(self.values.shape, order="F")
        return Scales(values, scales[cells:-periods], scales[-periods:])


def scale_parameters(parameters: Parameters, errors: Floats, shocks: Floats, factors: int) -> Parameters:
    """Return constant parameters with their precisions scaled, those of the first `factors` shocks only."""
    covariances = parameters.shock_covariance / shocks[:, None, None]
    covariances[:, factors:] = parameters.shock_covariance[:, factors:]
    covariances[:, :, factors:] = parameters.shock_covariance[:, :, factors:]
    variances = (parameters.error_variances.T / errors.T).T  # by series, as the engine reads them
    return replace(parameters, error_variances=variances, shock_covariance=covariances)


class Weighting:
    """The scales of one pattern of gaps.

    A *term* is a value's innovation since the value before it, or a latent innovation of a slower series. The
    terms that lead up to one value share its w. Only the first `factors` shocks are scaled.
    """

    def __init__(self, layout: Layout, values: Floats, degrees: float, factors: int) -> None:
        self.layout, self.degrees, self.factors = layout, degrees, factors
        self.observed = np.asfortranarray(~np.isnan(values))
        is_term, time = layout.pair_of_cell >= 0, np.arange(layout.periods)
        self.has_shock = (time >= layout.lags) & (time <= time[self.observed.any(axis=1)].max(initial=0))
        self.unseen = ~np.logical_or.accumulate(self.observed[::-1])[::-1]  # after a series' last value
        self._value_terms = self.observed.T.astype(np.int16)
        for series in layout.carried:
            seen = self.observed[:, series]
            self._value_terms[series, seen] = np.diff(np.cumsum(is_term[series])[seen], prepend=0)
        shock_terms = factors * self.has_shock
        period_terms = is_term.sum(axis=0) + shock_terms
        self._shapes = float(degrees) + shock_terms, float(degrees) + period_terms
        self._parts = np.flatnonzero((layout.errors.parts >= 0) & ~layout.is_carried).tolist()
        self._spread: tuple[Scales, tuple[Floats, Floats], float] | None = None
        self._constant = sum(
            count * (_gamma_term(degrees + terms) - _gamma_term(degrees))
            for own in (self._value_terms, period_terms, shock_terms)
            for terms, count in enumerate(np.bincount(own.astype(int).ravel()).tolist())
            if count
        )

    def first_scales(self, values: Floats) -> Scales:
        """Return scales that distrust far-out values, so that one of them cannot draw the factors to itself."""
        weights = _FAR_OUT**2 / np.fmax(values**2, _FAR_OUT**2)
        return Scales(weights, np.ones(len(values)), np.ones(len(values)))

    def precisions(self, scales: Scales) -> tuple[Floats, Floats]:
        """Return what multiplies the precision of each error's innovation, and of each period's shock."""
        return self._spread_out(scales)[0]

    def _spread_out(self, scales: Scales) -> tuple[tuple[Floats, Floats], float]:
        """Return the precisions, and the sum of log(x) - x + 1 over the scales. A pass asks for them thrice."""
        if self._spread is None or self._spread[0] is not scales:
            errors, own = np.empty(self._value_terms.shape), np.ascontiguousarray(scales.values.T)
            distance = spread_scales(
                self.observed.T, self.layout.groups.runs, self.layout.errors, own, scales.periods, errors
            )
            both = np.concatenate([scales.shocks, scales.periods])
            distance += (np.log(both) - both).sum() + len(both)
            shocks = np.where(self.has_shock, scales.shocks * scales.periods, 1)
            self._spread = scales, (errors.T, shocks), distance
        return self._spread[1:]

    def smooth(
        self, values: Floats, parameters: Parameters, scales: Scales, noise: float = 0.0
    ) -> tuple[float, Posterior]:
        """Return the lower bound on the log-likelihood, and the factors' posterior."""
        precisions, distance = self._spread_out(scales)
        posterior = Posterior(
            self.layout, values, scale_parameters(parameters, *precisions, self.factors), noise
        )
        return float(posterior.loglikelihood + self._constant + self.degrees / 2 * distance), posterior

    def update(self, posterior: Posterior, parameters: Parameters, scales: Scales) -> Scales:
        """Return scales whose bound is no lower."""
        errors = self._error_squares(posterior, parameters, scales)
        shocks = self._shock_squares(posterior, parameters)
        degrees, periods, values = float(self.degrees), scales.periods, np.empty(self._value_terms.shape)
        entries, shock_shapes, period_shapes = self.layout.errors.entries, *self._shapes
        for kept in [values[:1]] * (_SWEEPS - 1) + [values]:
            own = shock_shapes / (degrees + shocks * periods)
            squares = degrees + shocks * own
            sweep_values(errors, self._value_terms, entries, degrees, periods, kept, squares)
            periods = period_shapes / squares
        return Scales(values.T, own, periods)

    def _error_squares(self, posterior: Posterior, parameters: Parameters, scales: Scales) -> Floats:
        """Return each term's expected square over its unscaled variance, and 0 elsewhere; (series, periods)."""
        layout, squares = self.layout, term_squares(posterior, parameters)
        for series in self._parts:
            # Only a share of the surprise in a period seen in part is the error's own innovation.
            period, ar = layout.errors.parts[series], parameters.error_ar[series]
            gap = layout.pairs.gaps[layout.pair_of_cell[series, period]]
            variance = parameters.error_variances[0, series] * (1 - ar ** (2 * gap) * (gap > 0)) / (1 - ar**2)
            noise = layout.errors.noises[series] / variance
            share = 1 / (1 + noise * scales.values[period, series] * scales.periods[period])
            squares[series, period] = share**2 * squares[series, period] + share * noise
        return squares

    def _shock_squares(self, posterior: Posterior, parameters: Parameters) -> Floats:
        size, squares = parameters.factors * (parameters.lags + 1), np.zeros(self.layout.periods)
        transition, shocks = map(
            np.ascontiguousarray, (parameters.transition[0], parameters.shock_covariance[0])
        )
        scratch = self.layout.workspace.scratch("metric", 4, size, size)
        shock_squares(posterior.products.lagged, transition, shocks, self.factors, scratch, squares)
        return np.maximum(squares, 0) * self.has_shock


def _gamma_term(degrees: float) -> float:
    shape = degrees / 2
    return math.lgamma(shape) - shape * math.log(shape) + shape
