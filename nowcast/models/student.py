"""A factor model with Student-t errors and shocks, written as Gaussian scale mixtures.

The innovation of series i's error has precision w[t, i] c[t] / s[i], and the factors' shock v[t] c[t] / Q. Each
of w, v and c is a latent Gamma(nu / 2, nu / 2) scale, and at fixed scales the model is Gaussian. An outlier lowers
its w. A month like April 2020 lowers the common scale c, which leaves the ratio of signal to noise as it was: the
month counts for little in estimation and in full in the nowcast.

The factors and the scales are taken as independent given the data (mean-field variational Bayes). The factors'
posterior is then the smoother's at the scales' means, and each mean is (nu + terms) / (nu + their squares).
"""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from statistics import NormalDist
from typing import Annotated

import numpy as np

from nowcast.arrays import Floats
from nowcast.data.panel import Panel
from nowcast.models.base import Model, Outlier
from nowcast.models.factor import FactorConditional, FactorModel, lay_out, standardize
from nowcast.models.squarem import ascend, maximize
from nowcast.models.stored import stored
from nowcast.models.wrappers import ScreenedModel, as_outliers, hide
from nowcast.statespace import Layout, Parameters, Posterior
from nowcast.statespace.scaling import shock_squares, spread_scales, sweep_values, term_squares

OUTLIER_WEIGHT = 0.1  # an observation with a lower weight is reported as an outlier
COLLAPSE_SCALE = 0.2  # below this scale a whole period is extreme, and sectors diverge as at no other time
MAX_DEVIATIONS = 1e4  # further from the mean, a value is a mistake, and too large to weight accurately
MIN_COLLAPSE_VALUES = 5  # observations in a period, to tell its scale from a single observation's
_TOLERANCE = 1e-6
_MAX_PASSES = 200
_START_LIMIT = 4.0  # standard deviations, beyond which an observation starts with a low weight
_SWEEPS = 4  # over the three kinds of scale, for each pass of the smoother


@stored("Scales")
@dataclass(frozen=True, eq=False)
class Scales:
    """The scales' posterior means, by the smoother's periods. They are 1 where no data bear on them."""

    values: Annotated[Floats, "periods series"]  # w, at each observed value
    shocks: Annotated[Floats, "periods"]  # v
    periods: Annotated[Floats, "periods"]  # c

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
    variances = (parameters.error_variances.T / errors.T).T  # by series, as the kernels read them
    return replace(parameters, error_variances=variances, shock_covariance=covariances)


class ScaleEstimator:
    """The variational E-step for the scales, given one pattern of gaps.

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
        for series in layout.in_state:
            seen = self.observed[:, series]
            self._value_terms[series, seen] = np.diff(np.cumsum(is_term[series])[seen], prepend=0)
        shock_terms = factors * self.has_shock
        period_terms = is_term.sum(axis=0) + shock_terms
        self._shapes = float(degrees) + shock_terms, float(degrees) + period_terms
        self._parts = np.flatnonzero((layout.errors.parts >= 0) & ~layout.is_in_state).tolist()
        self._cached: tuple[Scales, tuple[Floats, Floats], float] | None = None
        self._constant = sum(
            count * (_gamma_term(degrees + terms) - _gamma_term(degrees))
            for term_counts in (self._value_terms, period_terms, shock_terms)
            for terms, count in enumerate(np.bincount(term_counts.astype(int).ravel()).tolist())
            if count
        )

    def first_scales(self, values: Floats) -> Scales:
        """Return starting scales that down-weight extreme values, so that none of them can take over a factor."""
        weights = _START_LIMIT**2 / np.fmax(values**2, _START_LIMIT**2)
        return Scales(weights, np.ones(len(values)), np.ones(len(values)))

    def precisions(self, scales: Scales) -> tuple[Floats, Floats]:
        """Return what multiplies the precision of each error's innovation, and of each period's shock."""
        return self._expanded(scales)[0]

    def _expanded(self, scales: Scales) -> tuple[tuple[Floats, Floats], float]:
        """Return the precisions, and the sum of log(x) - x + 1 over the scales. A pass reuses them."""
        if self._cached is None or self._cached[0] is not scales:
            errors, value_scales = np.empty(self._value_terms.shape), np.ascontiguousarray(scales.values.T)
            distance = spread_scales(
                self.observed.T,
                self.layout.groups.runs,
                self.layout.errors,
                value_scales,
                scales.periods,
                errors,
            )
            both = np.concatenate([scales.shocks, scales.periods])
            distance += (np.log(both) - both).sum() + len(both)
            shocks = np.where(self.has_shock, scales.shocks * scales.periods, 1)
            self._cached = scales, (errors.T, shocks), distance
        return self._cached[1:]

    def smooth(
        self, values: Floats, parameters: Parameters, scales: Scales, noise: float = 0.0
    ) -> tuple[float, Posterior]:
        """Return the lower bound on the log-likelihood, and the factors' posterior."""
        precisions, distance = self._expanded(scales)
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
            shock_scales = shock_shapes / (degrees + shocks * periods)
            squares = degrees + shocks * shock_scales
            sweep_values(errors, self._value_terms, entries, degrees, periods, kept, squares)
            periods = period_shapes / squares
        return Scales(values.T, shock_scales, periods)

    def _error_squares(self, posterior: Posterior, parameters: Parameters, scales: Scales) -> Floats:
        """Return each term's expected square over its unscaled variance, and 0 elsewhere; (series, periods)."""
        layout, squares = self.layout, term_squares(posterior, parameters)
        for series in self._parts:
            # Only a share of the surprise in an incomplete month is the error's innovation.
            period, ar = layout.errors.parts[series], parameters.error_ar[series]
            gap = layout.pairs.gaps[layout.pair_of_cell[series, period]]
            variance = (
                parameters.error_variances[0, series] * (1 - ar ** (2 * gap) if gap > 0 else 1) / (1 - ar**2)
            )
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


@stored("StudentModel")
@dataclass(frozen=True, eq=False)
class StudentModel(FactorModel):
    """`parameters` are constant. The paths below begin at `start`, and end with an ordinary period."""

    degrees: float
    scales: Scales
    error_precisions: Annotated[Floats, "periods series"]
    shock_precisions: Annotated[Floats, "periods"]
    drifts: int = 0  # the last so many factors have Gaussian shocks
    least_gain: float = 0.0  # in the bound, for which `fit_scales` makes another pass; 0 to converge fully

    def describe(self) -> str:
        return f"{super().describe()}, Student-t({self.degrees:g})"

    @cached_property
    def _gaussian(self) -> FactorModel:
        factors = self.parameters.factors - self.drifts
        parameters = scale_parameters(self.parameters, self.error_precisions, self.shock_precisions, factors)
        return FactorModel(self.series, self.mean, self.scale, self.factor_names, parameters, self.start)

    @cached_property
    def _last_conditional(self) -> list[FactorConditional]:
        return []

    def condition(self, panel: Panel) -> FactorConditional:
        """The last answer is kept, as a bridge needs it to find its outliers, and then again to forecast."""
        panel, last = self.align(panel), self._last_conditional
        if not (last and _is_same(last[0].panel, panel)):
            last[:] = [FactorConditional(self._gaussian, panel)]
        return last[0]

    def adapt(self, panel: Panel) -> Model:
        """Outliers at a series' end are treated as missing, or its error's AR(1) would carry them into forecasts."""
        panel = self.align(panel)
        impossible = as_outliers(panel, abs(panel.values - self.mean) > MAX_DEVIATIONS * self.scale)
        credible = hide(panel, impossible)
        model, observed = self.fit_scales(credible)[0], ~np.isnan(credible.values)
        ordinary = ~np.isnan(hide(credible, model.outliers()).values)
        hidden = impossible + as_outliers(panel, observed & ~np.logical_or.accumulate(ordinary[::-1])[::-1])
        if not hidden:
            return model
        return ScreenedModel.hiding(model.fit_scales(hide(panel, hidden))[0], hidden)

    def fit_scales(self, panel: Panel) -> tuple["StudentModel", float]:
        """Return the model with the scales that suit this panel best, and the bound on its log-likelihood."""
        panel = self.align(panel)
        layout = lay_out(self, panel)
        values = standardize(self, panel, layout)
        start = panel.start - (layout.periods - len(panel.values)) * panel.step
        estimator = ScaleEstimator(layout, values, self.degrees, layout.factors - self.drifts)
        known = np.arange(layout.periods) + (start - self.start) // panel.step
        fitted = np.where(estimator.observed, self.scales.values.take(known, axis=0, mode="clip"), 1)
        first = estimator.first_scales(values).values
        scales = Scales(
            np.where(first < 1, np.minimum(first, fitted), fitted),
            np.where(estimator.has_shock, self.scales.shocks.take(known, mode="clip"), 1),
            self.scales.periods.take(known, mode="clip"),
        )
        em_map = _ScaleMap(self, estimator, values)
        if self.least_gain:
            scales, bound = ascend(em_map, scales, self.least_gain, _MAX_PASSES)
        else:
            optimum = maximize(em_map, scales, _TOLERANCE, _MAX_PASSES, lambda _: None)
            scales, bound = optimum.point, optimum.objective[-1]
        model = with_scales(replace(self, start=start), estimator, scales)
        return replace(model, least_gain=self.least_gain), bound

    def outliers(self) -> tuple[Outlier, ...]:
        """In a collapse the limit falls with the period's scale, so an outlier must be further out."""
        step, weights = min(series.span for series in self.series), self.scales.values
        collapsed = (self.scales.periods < COLLAPSE_SCALE) & (
            (weights != 1).sum(axis=1) >= MIN_COLLAPSE_VALUES
        )
        limits = OUTLIER_WEIGHT * np.where(collapsed, self.scales.periods, 1)
        return tuple(
            Outlier(self.series[column].name, self.start + step * row, float(weights[row, column]))
            for row, column in np.argwhere(weights < OUTLIER_WEIGHT).tolist()
            if weights[row, column]
            < limits[max(row + 1 - self.series[column].span // step, 0) : row + 1].min()
        )

    def common_volatility(self, panel: Panel) -> Floats:
        """Return what multiplies all variances in each row of the panel."""
        return 1 / self.scales.periods.take((panel.months - self.start) // panel.step, mode="clip")


def _is_same(first: Panel, second: Panel) -> bool:
    pairs = ((getattr(first, field.name), getattr(second, field.name)) for field in fields(Panel))
    return all(
        type(a) is type(b) and (np.array_equal(a, b, equal_nan=True) if isinstance(a, np.ndarray) else a == b)
        for a, b in pairs
    )


def with_scales(model: FactorModel, estimator: ScaleEstimator, scales: Scales) -> StudentModel:
    """Return the model at these scales. Future errors and shocks get the variance that gives a Student-t's 90% band."""
    from scipy.special import stdtrit

    future = (NormalDist().inv_cdf(0.95) / stdtrit(estimator.degrees, 0.95)) ** 2
    errors, shocks = map(np.copy, estimator.precisions(scales))
    errors[estimator.unseen] *= future
    shocks[estimator.layout.lags :][~estimator.has_shock[estimator.layout.lags :]] = future

    def extend(path: Floats, value: float) -> Floats:
        return np.concatenate([path, np.full_like(path[:1], value)])

    return StudentModel(
        model.series,
        model.mean,
        model.scale,
        model.factor_names,
        model.parameters,
        model.start,
        estimator.degrees,
        Scales(extend(scales.values, 1), extend(scales.shocks, 1), extend(scales.periods, 1)),
        extend(errors, future),
        extend(shocks, future),
        model.parameters.factors - estimator.factors,
    )


class _ScaleMap:
    """The EM map of the scales, at fixed parameters."""

    def __init__(self, model: StudentModel, estimator: ScaleEstimator, values: Floats) -> None:
        self.parameters, self.estimator, self.values = model.parameters, estimator, values
        self.unpack = estimator.first_scales(values).unpack

    def evaluate(self, point: Scales) -> tuple[float, tuple[Posterior, Scales]]:
        bound, posterior = self.estimator.smooth(self.values, self.parameters, point)
        return bound, (posterior, point)

    def improve(self, state: tuple[Posterior, Scales]) -> Scales:
        return self.estimator.update(state[0], self.parameters, state[1])

    def pack(self, point: Scales) -> Floats:
        return point.pack()
