"""Bridge equations: each target is a regression on indicators, whose gaps a factor model or other equations fill.

The system is recursive, and the factor model sees no series that has an equation. So a nowcast is linear in the
data, a release that is as expected moves nothing, and news adds up. `partly_published.py` lets a target that is
published early update the others.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Self

import numpy as np
import pandas as pd

from nowcast.arrays import Floats, Integers
from nowcast.data.panel import Panel, Series
from nowcast.models.aggregation import (
    aggregation_weights,
    complete_values,
    indicator_weights,
    partial_period_noise,
)
from nowcast.models.base import Conditional, FactorPaths, Model, Outlier, parameter_rows
from nowcast.models.combined.partly_published import PartlyPublishedModel, early_values
from nowcast.models.factor import FactorConditional, FactorModel
from nowcast.models.stored import FEWER_SERIES, stored
from nowcast.models.student import StudentModel
from nowcast.models.wrappers import ScreenedModel, as_outliers, hide
from nowcast.statespace.cells import Combinations
from nowcast.statespace.posterior import stack_lags

OUTLIER_DEVIATIONS = 8  # of an equation's error, beyond which a target's value is an outlier
MISTAKE_WEIGHT = 1e-3  # a Student-t weight that takes some 80 standard deviations, as of a typing error


@stored("Regression")
@dataclass(frozen=True, eq=False)
class Regression:
    """A bridge equation: an autoregressive distributed lag model, by the target's periods.

    y[t] - mean = intercept[t] + sum(b[k] z[t-k]) + sum(a[k] (y[t-k] - mean)) + error

    z holds the indicators less their means, aggregated as the target is. All is in transformed units.

    Noise in the indicators biases b towards zero. In a crisis the common shock grows more than that noise, so the
    bias fades: b is multiplied by a *gain*, a power of the period's common volatility.
    """

    target: Series
    mean: float
    start: int  # last month of the first intercept's period
    intercepts: Annotated[Floats, "_"]  # by period; the nearest holds outside them
    indicators: Annotated[Integers, "indicators < sources"]
    coefficients: Annotated[Floats, "_ indicators"]  # b, by lag from 0
    target_coefficients: Annotated[Floats, "lags"]  # a
    variance: float  # of the error
    scale: float = 0.0  # the series' standard deviation, if it is known
    seasons: Annotated[Floats | None, "_"] = None  # added to the intercept, by period of the calendar year
    volatility_power: float = 0.0
    max_gain: float = 1.0

    def lag_coefficients(self, series: tuple[Series, ...], step: int) -> Floats:
        """Return the coefficient on each series' value so many rows before the period's end, (ages, series)."""
        weights, stride = aggregation_matrix(self.target, series, step), self.target.span // step
        by_age = np.zeros((len(weights) + stride * (len(self.coefficients) - 1), len(series)))
        for lag, coefficients in enumerate(self.coefficients):
            ages = slice(lag * stride, lag * stride + len(weights))
            by_age[ages, self.indicators] += weights[:, self.indicators] * coefficients
        return by_age

    def missing(self, values: Floats, noises: Floats) -> Floats:
        """Return the equation's share in each period's estimate: 1 with no value, less for an incomplete month."""
        noises = noises * (self.scale**2 or self.variance)
        return np.where(np.isnan(values), 1, noises / np.maximum(noises + self.variance, 1e-300))

    def intercepts_in(self, months: Integers) -> Floats:
        intercepts = self.intercepts.take((months - self.start) // self.target.span, mode="clip")
        if self.seasons is None:
            return intercepts
        return intercepts + self.seasons.take(months // self.target.span, mode="wrap")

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
        """Return the derivatives of sums of periods, (sums, periods), by each known value or missing one's error."""
        lags = len(self.target_coefficients)
        responses = np.pad(sums, ((0, 0), (lags, 0)))
        for at in np.flatnonzero(missing)[::-1] if lags else ():
            responses[:, at : lags + at] += (
                missing[at] * responses[:, [lags + at]] * self.target_coefficients[::-1]
            )
        return responses[:, lags:]


def aggregation_matrix(target: Series, indicators: tuple[Series, ...], step: int) -> Floats:
    """Return the weights that aggregate each series as the target is, (ages, series); zero for a slower one."""
    calendars = [(series.span, series.year_end, series.over_year) for series in indicators]
    examples = dict(zip(calendars, indicators, strict=True))
    by_calendar = {calendar: indicator_weights(target, series, step) for calendar, series in examples.items()}
    ages = max(map(len, by_calendar.values()))
    padded = {key: np.pad(weights, (0, ages - len(weights))) for key, weights in by_calendar.items()}
    return np.transpose([padded[calendar] for calendar in calendars])


def distributed_lags(values: Floats, rows: Integers, weights: Floats) -> Floats:
    """Return each series' weighted sum up to these rows, with zeros before its first; (rows, series)."""
    longer = np.vstack([np.zeros_like(weights), values])
    return np.einsum("ras,as->rs", longer[len(weights) + rows[:, None] - np.arange(len(weights))], weights)


@stored("BridgeModel", shapes={"sources": "sources"})
@dataclass(frozen=True, eq=False)
class BridgeModel(Model):
    filler: Annotated[FactorModel, FEWER_SERIES]  # of every series that has no equation
    regressions: Annotated[tuple[Regression, ...], "equations"]  # each comes after those that it depends on
    hidden: tuple[Outlier, ...] = ()  # these are filled as if they were missing
    # Of the equations' errors in one period, or None if they are independent.
    correlation: Annotated[Floats | None, "equations equations"] = None

    @cached_property
    def sources(self) -> tuple[Series, ...]:
        """The possible regressors: the factor model's series, its factors, and the equations' series."""
        frequency = min(self.filler.series, key=lambda series: series.span).frequency
        factors = (Series(name, frequency, "diff", "growth") for name in self.filler.factor_names)
        return (*self.filler.series, *factors, *(regression.target for regression in self.regressions))

    def describe(self) -> str:
        count = max(len(regression.indicators) for regression in self.regressions)
        indicators = "1 indicator" if count == 1 else f"{count} indicators"
        return f"bridge on {indicators}, filled by {self.filler.describe()}"

    def condition(self, panel: Panel) -> Conditional:
        panel = self.align(panel)
        seen = hide(panel, self.hidden) if self.hidden else panel
        if self.correlation is not None and (early := early_values(seen, self.related(panel))).any():
            conditional = PartlyPublishedModel(self.series, self, early, self.conditional).condition(seen)
        elif self.hidden:
            conditional = self.conditional(seen)
        else:
            return self.conditional(panel)
        return ScreenedModel.hiding(self, self.hidden).wrap(conditional, panel)

    def related(self, panel: Panel) -> set[str]:
        """Return the series whose published values update one another's estimates."""
        return {regression.target.name for regression in self.regressions} & set(panel.targets)

    def conditional(self, panel: Panel, filled: FactorConditional | None = None) -> "BridgeConditional":
        """Return the conditional for a panel that is aligned, and whose outliers are hidden."""
        return BridgeConditional(self, panel, filled)

    def adapt(self, panel: Panel) -> "BridgeModel":
        """A series that is a regressor in another equation has no outliers, however large its error."""
        if not isinstance(self.filler, StudentModel):
            return self
        panel = self.align(panel)
        model = self.reweighted(panel)
        errors = model.conditional(hide(panel, model.hidden)).standardized_errors()
        regressors = {
            self.sources[source].name for regression in self.regressions for source in regression.indicators
        }
        extreme = (abs(errors) > OUTLIER_DEVIATIONS) & [name not in regressors for name in panel.names]
        return replace(model, hidden=model.hidden + as_outliers(panel, extreme))

    def reweighted(self, panel: Panel) -> Self:
        """Return the model with its factor model's Student-t scales and outliers set from this panel."""
        if not isinstance(self.filler, StudentModel):
            return self
        indicators = indicator_panel(panel, self.filler.series)
        filler = self.filler.fit_scales(indicators)[0]
        hidden = tuple(replace(value, weight=0.0) for value in filler.outliers())
        # Rough scales need a second round only after a gross mistake, which would pass for common volatility.
        if any(not filler.least_gain or value.weight < MISTAKE_WEIGHT for value in filler.outliers()):
            filler = filler.fit_scales(hide(indicators, hidden))[0]
        return replace(self, filler=filler, hidden=hidden)

    def outliers(self) -> tuple[Outlier, ...]:
        return self.hidden

    def parameter_table(self) -> pd.DataFrame:
        parts = [self.filler.parameter_table()]
        for regression in self.regressions:
            target = [regression.target.name]
            indicators = [self.sources[source].name for source in regression.indicators]
            scalars = {
                "mean": regression.mean,
                "intercept": regression.intercepts[-1],
                "variance": regression.variance,
            }
            parts += [parameter_rows(f"bridge_{name}", np.array([x]), target) for name, x in scalars.items()]
            if regression.seasons is not None:
                periods = [str(place + 1) for place in range(len(regression.seasons))]
                parts.append(parameter_rows("bridge_season", regression.seasons, target, periods))
            slopes, ar = regression.coefficients, regression.target_coefficients
            if indicators:
                parts.append(parameter_rows("bridge_coefficient", slopes, target, indicators))
            if len(ar):
                parts.append(parameter_rows("bridge_coefficient", ar, target, target, first_lag=1))
        if self.correlation is not None:
            names = [regression.target.name for regression in self.regressions]
            parts.append(parameter_rows("bridge_correlation", self.correlation, names, names))
        return pd.concat(parts, ignore_index=True)


def indicator_panel(panel: Panel, series: tuple[Series, ...]) -> Panel:
    """Return these series' columns, with no target."""
    return replace(panel.select(series), targets=())


def common_volatility(filler: FactorModel, panel: Panel, rows: Integers, span: int) -> Floats:
    """Return what multiplies the error's variance in the periods that end in these rows."""
    if not isinstance(filler, StudentModel):
        return np.ones(len(rows))
    period_rows = rows[:, None] - np.arange(span // panel.step)
    return filler.common_volatility(panel).take(period_rows, mode="clip").mean(axis=1)


def _gains(regression: Regression, filler: FactorModel, panel: Panel, rows: Integers) -> Floats | float:
    """Return what multiplies the coefficients in the periods that end in these rows."""
    if not regression.volatility_power or not isinstance(filler, StudentModel):
        return 1.0
    weights = aggregation_weights([regression.target], panel.step)[0]
    monthly = filler.common_volatility(panel).take(rows[:, None] - np.arange(len(weights)), mode="clip")
    return np.clip((monthly @ weights / weights.sum()) ** regression.volatility_power, 1, regression.max_gain)


class BridgeConditional(Conditional):
    """The equations, solved in order on the factor model's smoothed values, `filled`."""

    model: BridgeModel

    def __init__(self, model: BridgeModel, panel: Panel, filled: FactorConditional | None = None) -> None:
        super().__init__(model, panel)
        self.filled = filled or model.filler.condition(indicator_panel(panel, model.filler.series))
        columns = {name: column for column, name in enumerate(panel.names)}
        self.regressions = {columns[regression.target.name]: regression for regression in model.regressions}
        self.others = np.array([columns[name] for name in self.filled.panel.names])
        self.place = np.empty(len(columns), int)  # of each series among the sources
        self.place[self.others] = np.arange(len(self.others))
        self.place[list(self.regressions)] = np.arange(
            len(model.sources) - len(self.regressions), len(model.sources)
        )
        self.known, period_ends = complete_values(panel), panel.period_ends
        noises = partial_period_noise(panel)
        # Each by the column of an equation.
        self.ends, self.missing, self.lag_coefficients, self.gains = {}, {}, {}, {}
        for column, regression in self.regressions.items():
            self.ends[column] = rows = np.flatnonzero(period_ends[:, column])
            self.missing[column] = regression.missing(panel.values[rows, column], noises[rows, column])
            self.lag_coefficients[column] = regression.lag_coefficients(model.sources, panel.step)
            self.gains[column] = _gains(regression, model.filler, panel, rows)

    @cached_property
    def solution(self) -> tuple[Floats, Floats]:
        """The equations' values, with NaN in the other series, (rows, series); and the sources, (rows, sources).

        A source is its values or estimates less its mean, and zero where its period does not end.
        """
        panel, filled = self.panel, self.filled
        values, ends = filled.ordinary_values(), filled.panel.period_ends
        sources = np.hstack(
            [
                np.where(ends, values - filled.model.mean, 0),
                filled.posterior.stacked_means(0)[filled.lead :],
                np.zeros((len(values), len(self.regressions))),
            ]
        )
        fitted = np.full(panel.values.shape, np.nan)
        for column, regression in self.regressions.items():
            rows = self.ends[column]
            known, missing = panel.values[rows, column], self.missing[column]
            explained = self._explained(column, sources)
            fitted[rows, column] = regression.fitted(panel.months[rows], explained, known, missing)
            estimates = missing * fitted[rows, column] + (1 - missing) * np.nan_to_num(known)
            sources[rows, self.place[column]] = estimates - regression.mean
        return fitted, sources

    def _explained(self, column: int, sources: Floats) -> Floats:
        """Return the sources' part in each period of an equation."""
        terms = distributed_lags(sources, self.ends[column], self.lag_coefficients[column])
        return self.gains[column] * terms.sum(axis=1)

    def _add_derivatives(self, column: int, amounts: Floats, coefficients: Floats) -> None:
        """Apply the chain rule to `_explained`: from `amounts`, (sums, periods), add to (sums, rows, sources)."""
        ends, needed, amounts = self.ends[column], amounts.any(axis=0), amounts * self.gains[column]
        for age, at_age in enumerate(self.lag_coefficients[column]):
            used = needed & (ends >= age)
            coefficients[:, ends[used] - age] += amounts[:, used, None] * at_age

    def _error_variances(self, column: int) -> Floats:
        regression = self.regressions[column]
        return regression.variance * common_volatility(
            self.model.filler, self.panel, self.ends[column], regression.target.span
        )

    def standardized_errors(self) -> Floats:
        """Return the equations' errors over their standard deviations, and NaN in the other series."""
        errors = self.panel.values - self.solution[0]
        for column, rows in self.ends.items():
            errors[rows, column] /= np.sqrt(self._error_variances(column))
        return errors

    def means(self, rows: Integers, columns: Integers) -> Floats:
        means, other = self.solution[1][rows, self.place[columns]], self.place[columns] < len(self.others)
        for column, regression in self.regressions.items():
            means[columns == column] += regression.mean
        means[other] = self.filled.means(rows[other], self.place[columns[other]])
        values = self.known[rows, columns]
        return np.where(np.isnan(values), means, values)

    def variances(self, rows: Integers, columns: Integers) -> Floats:
        variances, other = np.zeros(len(rows)), self.place[columns] < len(self.others)
        variances[other] = self.filled.variances(rows[other], self.place[columns[other]])
        cases = np.flatnonzero(~other & np.isnan(self.known[rows, columns]))
        variances[cases] = super().variances(rows[cases], columns[cases])
        return np.maximum(variances, 0)

    def covariance(self, rows: Integers, columns: Integers) -> Floats:
        sums, responses = self._linearize(rows, columns)
        errors = np.zeros((len(responses), len(rows), len(self.panel.values)))
        for equation_errors, (column, response) in zip(errors, responses.items(), strict=True):
            stds = np.sqrt(self._error_variances(column) * self.missing[column])
            equation_errors[:, self.ends[column]] = response * stds
        mixed = errors
        if self.model.correlation is not None:
            order = [list(self.regressions).index(column) for column in responses]
            mixed = np.tensordot(self.model.correlation[order][:, order], errors, 1)
        return sums.sum_covariance() + np.tensordot(errors, mixed, axes=([0, 2], [0, 2]))

    def weights(self, rows: Integers, columns: Integers) -> Floats:
        sums, responses = self._linearize(rows, columns)
        weights = np.zeros((len(rows), *self.panel.values.shape))
        weights[:, :, self.others] = sums.sum_weights()[:, self.filled.lead :] / self.model.filler.scale
        for column, response in responses.items():
            ends = self.ends[column]
            weights[:, ends, column] = response * (1 - self.missing[column])
        return weights

    def _linearize(self, rows: Integers, columns: Integers) -> tuple[Combinations, dict[int, Floats]]:
        """Write each cell as a sum of the factor model's cells, and of the equations' known values and errors."""
        lead, filler, count = self.filled.lead, self.model.filler, len(self.others)
        padded = np.zeros((len(rows), lead + len(self.panel.values), len(self.model.sources)))
        coefficients = padded[:, lead:]
        coefficients[np.arange(len(rows)), rows, self.place[columns]] = 1
        responses: dict[int, Floats] = {}
        for column, regression in reversed(self.regressions.items()):
            ends = self.ends[column]
            if (amounts := coefficients[:, ends, self.place[column]]).any():
                missing = self.missing[column]
                responses[column] = regression.responses(amounts, missing)
                self._add_derivatives(column, responses[column] * missing, coefficients)
        sums = Combinations(self.filled.posterior, padded[:, :, :count] * filler.scale)
        factors = len(filler.factor_names)
        sums.on_latent[:, :factors] += padded[:, :, count : count + factors].transpose(1, 2, 0)
        return sums, responses

    def common(self) -> Floats:
        common = self.solution[0].copy()
        common[:, self.others] = self.filled.common()
        return common

    def innovations(self) -> Floats:
        innovations = self.panel.values - self.solution[0]
        innovations[:, self.others] = self.filled.innovations()
        return innovations

    def factors(self) -> FactorPaths:
        return self.filled.factors()

    def with_values(self, panel: Panel) -> "BridgeConditional":
        filled = self.filled.with_values(indicator_panel(panel, self.model.filler.series))
        return self.model.conditional(panel, filled)


@stored("CompoundedModel")
@dataclass(frozen=True, eq=False, kw_only=True)
class CompoundedModel(BridgeModel):
    """A bridge whose indicators explain its targets' logarithmic growth, which is then compounded.

    Months add up to a quarter in logarithms. In percent they do not: at an annual rate, -40 in logarithms is -33%.
    The model holds a linearisation of that curve, which `adapt` sets, so it stays linear in the data.
    """

    compounded: Annotated[tuple[str, ...], "compounded"]  # the targets that were fitted in logarithms
    start: int  # last month of the first row below; the nearest holds outside them
    points: Annotated[Floats, "_ compounded"]  # by row, the logarithmic growth at which it is linearised

    def conditional(self, panel: Panel, filled: FactorConditional | None = None) -> "CompoundedConditional":
        return CompoundedConditional(self, panel, filled)

    def reweighted(self, panel: Panel) -> Self:
        model = super().reweighted(panel)
        given = model.conditional(hide(panel, model.hidden))
        return replace(model, start=panel.start, points=given.logarithms())

    def adapt(self, panel: Panel) -> BridgeModel:
        model = super().adapt(panel)
        return self.reweighted(self.align(panel)) if model is self else model


class CompoundedConditional(BridgeConditional):
    def __init__(self, model: CompoundedModel, panel: Panel, filled: FactorConditional | None = None) -> None:
        super().__init__(model, panel, filled)
        points = model.points.take((panel.months - model.start) // panel.step, axis=0, mode="clip")
        columns = map(panel.names.index, model.compounded)
        self.points = {
            column: path[self.ends[column]] for column, path in zip(columns, points.T, strict=True)
        }

    def _centres(self, column: int) -> Floats:
        regression = self.regressions[column]
        return regression.mean + regression.intercepts_in(self.panel.months[self.ends[column]])

    def logarithms(self) -> Floats:
        """Return the growth that the indicators explain, in every row of its period."""
        rows, paths = np.arange(len(self.panel.values)), []
        for column in self.points:
            path = self._centres(column) + super()._explained(column, self.solution[1])
            paths.append(path.take(np.searchsorted(self.ends[column], rows), mode="clip"))
        return np.transpose(paths)

    def _explained(self, column: int, sources: Floats) -> Floats:
        explained = super()._explained(column, sources)
        if (point := self.points.get(column)) is None:
            return explained
        centres = self._centres(column)
        return 100 * np.expm1(point / 100) + np.exp(point / 100) * (centres + explained - point) - centres

    def _add_derivatives(self, column: int, amounts: Floats, coefficients: Floats) -> None:
        super()._add_derivatives(column, amounts * np.exp(self.points.get(column, 0) / 100), coefficients)
