"""A factor model with Student-t errors and shocks. At fixed scales it is Gaussian."""

from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np

from nowcast.arrays import Floats
from nowcast.data.panel import Panel
from nowcast.models.ascent import ascend
from nowcast.models.base import Model, WildValue
from nowcast.models.factor import FactorConditional, FactorModel, lay_out, standardize
from nowcast.models.scales import Scales, Weighting, scale_parameters
from nowcast.models.screened import ScreenedModel, hide, listed
from nowcast.statespace import Posterior

WILD_WEIGHT = 0.1
COLLAPSE = 0.2  # below this scale a whole period is extreme, and sectors part ways as at no other time
MAX_DEVIATIONS = 1e4  # further from the mean, a value is a mistake, and too large to weigh accurately
MIN_WITNESSES = 5  # values in a period, to tell its scale from one value's
_TOLERANCE = 1e-6
_MAX_PASSES = 200


@dataclass(frozen=True, eq=False)
class StudentModel(FactorModel):
    """`parameters` are constant. The paths below begin at `start`, and end with an ordinary period."""

    degrees: float
    scales: Scales
    error_precisions: Floats  # (periods, series)
    shock_precisions: Floats  # (periods,)
    drifts: int = 0  # the last so many factors have Gaussian shocks

    def describe(self) -> str:
        return f"{super().describe()}, Student-t({self.degrees:g})"

    @cached_property
    def _gaussian(self) -> FactorModel:
        factors = self.parameters.factors - self.drifts
        parameters = scale_parameters(self.parameters, self.error_precisions, self.shock_precisions, factors)
        return FactorModel(self.series, self.mean, self.scale, self.factor_names, parameters, self.start)

    def condition(self, panel: Panel) -> FactorConditional:
        return self._gaussian.condition(panel)

    def adapt(self, panel: Panel) -> Model:
        """Wild values at a series' end are hidden too, or its error's AR(1) would carry them into forecasts."""
        panel = self.align(panel)
        absurd = listed(panel, abs(panel.values - self.mean) > MAX_DEVIATIONS * self.scale)
        credible = hide(panel, absurd)
        model, observed = self.settle(credible)[0], ~np.isnan(credible.values)
        tame = ~np.isnan(hide(credible, model.wild_values()).values)
        hidden = absurd + listed(panel, observed & ~np.logical_or.accumulate(tame[::-1])[::-1])
        if not hidden:
            return model
        limit = np.full(len(self.series), np.inf)
        return ScreenedModel(self.series, model.settle(hide(panel, hidden))[0], -limit, limit, hidden)

    def settle(self, panel: Panel) -> tuple["StudentModel", float]:
        """Return the model with the scales that suit this panel best, and the bound on its log-likelihood."""
        panel = self.align(panel)
        layout = lay_out(self, panel)
        values = standardize(self, panel, layout)
        start = panel.start - (layout.periods - len(panel.values)) * panel.step
        weighting = Weighting(layout, values, self.degrees, layout.factors - self.drifts)
        known = np.arange(layout.periods) + (start - self.start) // panel.step
        fitted = np.where(weighting.observed, self.scales.values.take(known, axis=0, mode="clip"), 1)
        first = weighting.first_scales(values).values
        scales = Scales(
            np.where(first < 1, np.minimum(first, fitted), fitted),
            np.where(weighting.has_shock, self.scales.shocks.take(known, mode="clip"), 1),
            self.scales.periods.take(known, mode="clip"),
        )
        summit = ascend(_Settling(self, weighting, values), scales, _TOLERANCE, _MAX_PASSES, lambda _: None)
        model = with_scales(replace(self, start=start), weighting, summit.point)
        return model, summit.objective[-1]

    def wild_values(self) -> tuple[WildValue, ...]:
        """In a collapse a value must be further out, by the period's own scale, to count as wild."""
        step, weights = min(series.span for series in self.series), self.scales.values
        collapsed = (self.scales.periods < COLLAPSE) & ((weights != 1).sum(axis=1) >= MIN_WITNESSES)
        limits = WILD_WEIGHT * np.where(collapsed, self.scales.periods, 1)
        return tuple(
            WildValue(self.series[column].name, self.start + step * row, float(weights[row, column]))
            for row, column in np.argwhere(weights < WILD_WEIGHT).tolist()
            if weights[row, column]
            < limits[max(row + 1 - self.series[column].span // step, 0) : row + 1].min()
        )

    def turbulence(self, panel: Panel) -> Floats:
        """Return what multiplies all variances in each row of the panel."""
        return 1 / self.scales.periods.take((panel.months - self.start) // panel.step, mode="clip")


def with_scales(model: FactorModel, weighting: Weighting, scales: Scales) -> StudentModel:
    """Return the model at these scales. What is yet to come gets the variance that gives a Student-t's 90% band."""
    from scipy.special import stdtrit

    future = (NormalDist().inv_cdf(0.95) / stdtrit(weighting.degrees, 0.95)) ** 2
    errors, shocks = map(np.copy, weighting.precisions(scales))
    errors[weighting.unseen] *= future
    shocks[weighting.layout.lags :][~weighting.has_shock[weighting.layout.lags :]] = future

    def extend(path: Floats, value: float) -> Floats:
        return np.concatenate([path, np.full_like(path[:1], value)])

    return StudentModel(
        model.series,
        model.mean,
        model.scale,
        model.factor_names,
        model.parameters,
        model.start,
        weighting.degrees,
        Scales(extend(scales.values, 1), extend(scales.shocks, 1), extend(scales.periods, 1)),
        extend(errors, future),
        extend(shocks, future),
        model.parameters.factors - weighting.factors,
    )


class _Settling:
    """The climb over the scales, at fixed parameters."""

    def __init__(self, model: StudentModel, weighting: Weighting, values: Floats) -> None:
        self.parameters, self.weighting, self.values = model.parameters, weighting, values
        self.unpack = weighting.first_scales(values).unpack

    def evaluate(self, point: Scales) -> tuple[float, tuple[Posterior, Scales]]:
        bound, posterior = self.weighting.smooth(self.values, self.parameters, point)
        return bound, (posterior, point)

    def improve(self, state: tuple[Posterior, Scales]) -> Scales:
        return self.weighting.update(state[0], self.parameters, state[1])

    def pack(self, point: Scales) -> Floats:
        return point.pack()
