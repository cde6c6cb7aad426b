"""What `bridge` and `components` fit: a factor model, and a recursive system of ridge regressions.

The factor model fills the indicators' gaps. Each regression reads indicators, factors, or series that an earlier
regression has completed.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np

from nowcast.analysis.sample import MIN_VALUES, EstimationSample
from nowcast.arrays import Floats, Integers
from nowcast.data.panel import Panel, Series
from nowcast.errors import DataError, SpecError, list_names
from nowcast.estimators.combined.ridge import fit_ridge
from nowcast.estimators.combined.role_prior import RolePrior, role_prior, winsorised
from nowcast.estimators.common.long_run_mean import MONTHS_IN_DECADE
from nowcast.estimators.common.outliers import winsorize
from nowcast.estimators.common.problem import named_series
from nowcast.estimators.likelihood import em
from nowcast.models.aggregation import indicator_weights, series_links
from nowcast.models.base import Model
from nowcast.models.combined.bridge import (
    BridgeModel,
    Regression,
    aggregation_matrix,
    common_volatility,
    distributed_lags,
    indicator_panel,
)
from nowcast.models.estimate import Estimate, Progress
from nowcast.models.factor import FactorModel
from nowcast.models.student import StudentModel
from nowcast.models.wrappers import hide
from nowcast.spec.model.bridge import Equation, EquationsSettings, Prior
from nowcast.spec.model.likelihood import EmSettings
from nowcast.statespace.posterior import stack_lags

MAX_PERIODS = 1200  # of a series, the latest
MIN_PERIODS = 12  # that an equation keeps when it drops those before its source data begin
FEW_INDICATORS = 20  # with more, their noise averages out, and a crisis calls for less gain
SEASONAL_SCALE = 2  # the prior standard deviation of a seasonal dummy's coefficient, over the error's
_MIN_DISCOUNT = 1e-6
_NO_PRIOR = Prior()
_FILLER_KEYS = ("factors", "lags", "starting_values", "idiosyncratic", "student_t", "min_error_share")


@dataclass(frozen=True, eq=False)
class EquationPlan:
    """An equation whose indicators are known by name."""

    series: Series
    equation: Equation
    priors: dict[str, Prior]
    drifts: bool = True
    in_logarithms: bool = False  # a percentage change is explained as the change in its logarithm
    by_roles: bool = False  # the indicators' roles give the priors that the spec does not
    volatility_power: float = 0.0


class EquationFit(NamedTuple):
    regression: Regression
    penalty: float
    errors: Floats  # out of sample, in each row; scaled so that their products sum to their correlations


def plan_equation(
    panel: Panel,
    series: Series,
    equation: Equation,
    key: str,
    barred: Collection[str],
    closed: Collection[str],
) -> EquationPlan:
    """Resolve the indicators under the spec's `key`.

    A `barred` series is never an indicator, and a `closed` one only if it is named in full.
    """
    eligible = {other.name for other in panel.series if len(indicator_weights(series, other, panel.step))}
    eligible -= {series.name, *barred}
    priors: dict[str, Prior] = {}
    for pattern, prior in equation.priors.items():
        named = named_series(panel, key, [pattern])
        if pattern not in named:
            named -= set(closed)
        elif prior.mean and pattern not in eligible:
            raise SpecError(
                f'model.{key}: "{pattern}" has a prior, but cannot be an indicator of "{series.name}".\n'
                "Name another series, which is no target and is at least as frequent."
            )
        priors |= dict.fromkeys(named & eligible, prior)
    if equation.priors and not priors:
        raise SpecError(
            f'model.{key} names no usable series that is as frequent as "{series.name}".\nName other series.'
        )
    if series.over_year:  # its error overlaps with the last period's
        lags = {name: max(getattr(equation, name), 1) for name in ("own_lags", "indicator_lags")}
        equation = equation.model_copy(update=lags)
    return EquationPlan(series, equation, priors)


def plan_fills(
    panel: Panel, sample: EstimationSample, fill: Mapping[str, Equation], taken: Collection[str]
) -> list[EquationPlan]:
    """Return the equations of `fill`, for series that are not `taken` by others. Later keys replace earlier."""
    keys: dict[str, str] = {}
    for key in fill:
        if key in taken:
            raise SpecError(
                f'model.fill: "{key}" is a target or a part, which has its own equation.\nTake it out of "fill".'
            )
        keys |= dict.fromkeys(named_series(panel, "fill", [key]) - set(taken), key)
    plans = (
        plan_equation(panel, series, fill[key], f"fill.{key}.indicators", taken, keys)
        for series in sample.series
        if (key := keys.get(series.name, ""))
    )
    return [replace(plan, drifts=False) for plan in plans]


class EquationSystem:
    """Fits the factor model of the series that are not `regressed`, and then the equations in recursive order."""

    def __init__(
        self,
        panel: Panel,
        sample: EstimationSample,
        regressed: Collection[str],
        settings: EquationsSettings,
        start: Model | None,
        progress: Progress,
    ) -> None:
        others = tuple(series for series in sample.series if series.name not in regressed)
        if not set(panel.targets) & set(regressed) or not any(series.span == panel.step for series in others):
            remedy = 'Take a series out of "fill"' if panel.targets and settings.fill else "Change `targets`"
            raise SpecError(
                f"the estimator {settings.estimator} needs a target, and an indicator that has no equation of its "
                f"own and is as frequent as any.\n{remedy}, add an indicator, or use `estimator: em`."
            )
        earlier = start.filler if isinstance(start, BridgeModel) else None
        try:
            result = em.estimate(
                indicator_panel(panel, others),
                _filler_settings(panel, regressed, settings),
                earlier,
                progress,
            )
        except SpecError as error:
            raise SpecError(
                f"{error} A bridge's factor model leaves out the targets.", code=error.code
            ) from error
        if isinstance(result.model, StudentModel):
            result = replace(result, model=replace(result.model, least_gain=settings.least_gain))
        assert isinstance(result.model, FactorModel)
        self.settings, self.progress, self.filler = settings, progress, result.model
        self.result = replace(result, warnings=sample.warnings + result.warnings)
        known = replace(panel, values=panel.estimation_values(), targets=())
        self.model = BridgeModel(sample.series, result.model, ()).reweighted(known)
        self.known = self.model.align(known)
        self.sources = self.model.conditional(hide(self.known, self.model.hidden)).solution[1]
        self.fits: list[EquationFit] = []

    def extend(self, plans: list[EquationPlan]) -> None:
        """Fit each equation after those that it reads."""
        named = {plan.series.name: plan for plan in plans}
        needs = {name: [other for other in named if other in plan.priors] for name, plan in named.items()}
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            raise SpecError(
                f"model: these series are indicators of one another: {list_names(error.args[1][1:])}.\n"
                "Let only the later release name the earlier."
            ) from None
        for name in order:
            plan, values = named[name], self.known.values[:, self.known.names.index(name)]
            self.add(plan, 100 * np.log1p(np.maximum(values / 100, -0.99)) if plan.in_logarithms else values)

    def add(self, plan: EquationPlan, values: Floats) -> None:
        """Fit an equation to these values, one for each row."""
        self.progress(f"regression of {plan.series.name}")
        column, ordinary = self.known.names.index(plan.series.name), values.copy()
        if plan.series.is_irregular:  # a change over a gap, or over joined months, is not one period's
            ordinary[list(series_links(self.known.series, self.known)[column].cells)] = np.nan
        taken = ordinary if np.isfinite(ordinary).sum() >= MIN_PERIODS else values
        dependent = replace(self.known.select((plan.series,)), values=taken[:, None])
        rows = np.flatnonzero(self.known.period_ends[:, column])
        fitted = self._regress(plan, dependent, rows)
        regression, source, missing = fitted.regression, np.zeros(len(values)), np.isnan(values[rows])
        terms = distributed_lags(
            self.sources, rows, regression.lag_coefficients(self.model.sources, self.known.step)
        )
        filled = regression.fitted(
            self.known.months[rows], terms.sum(axis=1), values[rows], missing.astype(float)
        )
        source[rows] = np.where(missing, filled, values[rows]) - regression.mean
        self.sources = np.column_stack([self.sources, source])
        self.model = replace(self.model, regressions=(*self.model.regressions, regression))
        self.fits.append(fitted)

    def correlation(self) -> Floats:
        """Return the correlation of the equations' errors, which is none between frequencies."""
        errors = np.array([fit.errors for fit in self.fits])
        spans = np.array([fit.regression.target.span for fit in self.fits])
        correlation = errors @ errors.T * (spans[:, None] == spans)
        np.fill_diagonal(correlation, 1)
        return correlation

    def estimate(self, model: Model, notes: list[str]) -> Estimate:
        last = "The log-likelihood is that of the indicators alone."
        return replace(self.result, model=model, notes=(*self.result.notes, *notes, last))

    def _cases(self, plan: EquationPlan, values: Floats, rows: Integers) -> Integers:
        """Return the periods to fit on. A prior speaks of a series' data, so those before it begins are dropped."""
        cases = np.flatnonzero(~np.isnan(values))[-MAX_PERIODS:]
        if len(cases) < MIN_VALUES:
            raise DataError(
                f'"{plan.series.name}" and its parts have only {len(cases)} periods in common as of '
                f"{self.known.as_of}, of the {MIN_VALUES} needed.\nGive them more history, or widen `sample`.",
                code="too_few_observations",
            )
        with_prior_mean = [
            at for at, name in enumerate(self.known.names) if plan.priors.get(name, _NO_PRIOR).mean
        ]
        first = (~np.isnan(self.known.values[:, with_prior_mean])).argmax(axis=0).max(initial=0)
        whole = rows[cases] >= first + 2 * (plan.series.span // self.known.step - 1)
        return cases[whole] if with_prior_mean and whole.sum() >= MIN_PERIODS else cases

    def _priors(self, plan: EquationPlan) -> dict[int, Prior]:
        """Return an equation's priors by source. The factors stand in if none of its indicators has values yet."""
        count = len(self.filler.series)
        factors = range(count, count + len(self.filler.factor_names))
        priors = {
            place: plan.priors[source.name]
            for place, source in enumerate(self.model.sources)
            if source.name in plan.priors and place not in factors
        }
        if plan.equation.factors or (plan.priors and not priors):
            priors |= dict.fromkeys(factors, _NO_PRIOR)
        return priors

    def _role_prior(self, priors: dict[int, Prior], sums: Floats, rows: Integers) -> RolePrior:
        """A prior in the spec takes the place of the indicator's role."""
        sources = self.model.sources
        indicators = tuple(
            sources[place] if prior == _NO_PRIOR else replace(sources[place], role="")
            for place, prior in priors.items()
        )
        return role_prior(indicators, sums, ~np.isnan(self.known.select(indicators).values[rows]))

    def _regress(self, plan: EquationPlan, dependent: Panel, rows: Integers) -> EquationFit:
        target, equation, settings, panel = plan.series, plan.equation, self.settings, self.known
        bounded = winsorize(dependent) if settings.student_t else dependent
        cases = self._cases(plan, dependent.values[rows, 0], rows)
        mean = float(np.nanmean(bounded.values))
        scale = float(np.nanstd(bounded.values, ddof=1)) or 1e-12  # parts may add up exactly
        values = (dependent.values[rows, 0] - mean) / scale
        ages = (cases[-1] - cases) * target.span
        precisions = 1 / common_volatility(self.model.filler, panel, rows[cases], target.span)
        discounts = np.maximum(0.5 ** (ages / (12 * (settings.half_life or np.inf))), _MIN_DISCOUNT)

        sources, priors = self.model.sources, self._priors(plan)
        columns, lags = np.array(list(priors), int), equation.indicator_lags
        summed = distributed_lags(self.sources, rows, aggregation_matrix(target, sources, panel.step))[
            :, columns
        ]
        spreads = np.sqrt(np.average(summed[cases] ** 2, axis=0, weights=precisions * discounts))
        spreads[spreads == 0] = np.inf
        design = stack_lags(summed, lags)[cases] / scale
        all_priors = [*priors.values(), *[_NO_PRIOR] * (lags * len(columns))]
        prior_means = np.array([prior.mean for prior in all_priors])
        has_std = np.array([prior.std is not None for prior in all_priors], bool)
        prior_scales = np.where(
            has_std, [prior.std or 0 for prior in all_priors], scale / np.tile(spreads, lags + 1)
        )
        directions: Floats = np.empty((len(all_priors), 0))
        if plan.by_roles:
            covered, means, directions = self._role_prior(priors, summed[cases], rows[cases])
            has_std, prior_scales = has_std | covered, np.where(covered, 0, prior_scales)
            prior_means, directions = prior_means + scale * means, scale * directions
        stated = np.flatnonzero(has_std & (prior_scales > 0))
        directions = np.hstack(
            [(np.arange(len(has_std))[:, None] == stated) * prior_scales[stated], directions]
        )
        decay = 1 / np.arange(1, equation.own_lags + 1)  # the prior's scale falls with the lag
        own_lags = stack_lags(np.nan_to_num(values)[:, None], equation.own_lags)[cases, 1:] * decay
        seasons = np.arange(12 // target.span if equation.seasonal_dummies else 0)
        dummies = SEASONAL_SCALE * (panel.months[rows[cases], None] % 12 // target.span == seasons)
        drift = (settings.drifting_mean or 0) ** 2 * target.span / MONTHS_IN_DECADE
        ridge = fit_ridge(
            values[cases] - design @ prior_means,
            periods=cases - cases[0],
            shrunk=(design * prior_scales)[:, ~has_std],
            free=np.hstack([own_lags, dummies]),
            precisions=precisions,
            penalty=None if equation.penalty == "auto" else equation.penalty,
            drift=drift if plan.drifts else 0.0,
            degrees=settings.student_t,
            discounts=discounts,
            stated=design @ directions,
        )
        coefficients = prior_means + directions @ ridge.stated_coefficients
        coefficients[~has_std] += ridge.coefficients * prior_scales[~has_std]
        squares, recency = precisions * ridge.errors**2, 0.5 ** (ages / settings.variance_half_life)
        if settings.student_t:
            squares = np.minimum(squares, settings.max_error**2 * ridge.variance)
        errors = np.zeros(len(panel.values))
        errors[rows[cases]] = np.sign(ridge.errors) * np.sqrt(squares * recency / (squares @ recency or 1))
        persistence, seasonal = np.split(ridge.free_coefficients, [equation.own_lags])
        regression = Regression(
            target,
            mean,
            int(panel.months[rows[cases[0]]]),
            scale * ridge.intercepts,
            columns,
            coefficients.reshape(lags + 1, len(columns)),
            persistence * decay,
            scale**2 * float(np.average(squares, weights=recency)),
            scale,
            scale * SEASONAL_SCALE * seasonal if len(seasons) else None,
        )
        if plan.volatility_power:
            power = plan.volatility_power * FEW_INDICATORS / max(len(columns), FEW_INDICATORS)
            bound = _attenuation_bound(values[cases], ridge.errors, precisions)
            regression = replace(regression, volatility_power=power, max_gain=bound)
        return EquationFit(regression, ridge.penalty, errors)


def _attenuation_bound(values: Floats, errors: Floats, precisions: Floats) -> float:
    """Return the most that noise in the indicators can have shrunk the coefficients by: 1 / R² (Frisch 1934)."""
    unexplained, total = (precisions @ winsorised(part) ** 2 for part in (errors, values))
    return float(total / max(total - unexplained, 1e-3 * total)) if total else 1.0


def _filler_settings(panel: Panel, regressed: Collection[str], settings: EquationsSettings) -> EmSettings:
    """A block whose series all have equations has nothing to fill, so it is dropped."""
    shared = {name: getattr(settings, name) for name in _FILLER_KEYS}
    if isinstance(settings.factors, dict):
        idle = {block for series in panel.series if series.name in regressed for block in series.blocks}
        idle -= {block for series in panel.series if series.name not in regressed for block in series.blocks}
        kept = {block: count for block, count in settings.factors.items() if block not in idle - {"global"}}
        shared["factors"] = kept or settings.factors
    return EmSettings(**shared, tolerance=settings.tolerance)
