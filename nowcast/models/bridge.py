"""Bridge equations: each target is a regression on indicators, whose gaps a factor model fills.

The factor model does not see the targets, so a nowcast is linear in the data and its news adds up.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from nowcast.arrays import Floats, Integers
from nowcast.data.panel import Panel, Series
from nowcast.models.base import Conditional, FactorPaths, Model, WildValue
from nowcast.models.factor import FactorConditional, FactorModel
from nowcast.models.parameter_table import parameter_rows
from nowcast.models.regression import Regression, apply_taps
from nowcast.models.screened import ScreenedConditional, hide, listed
from nowcast.models.student import StudentModel
from nowcast.statespace.combinations import Combinations

WILD_ERROR = 8  # standard deviations of a target's error
_CELLS_AT_ONCE = 16


@dataclass(frozen=True, eq=False)
class BridgeModel(Model):
    filler: FactorModel  # of every series but the targets
    regressions: tuple[Regression, ...]
    hidden: tuple[WildValue, ...] = ()  # wild values, which are filled as if they were missing

    def describe(self) -> str:
        count = max(len(regression.indicators) for regression in self.regressions)
        return f"bridge on {count} indicator{'s' * (count != 1)}, filled by {self.filler.describe()}"

    def condition(self, panel: Panel) -> Conditional:
        panel = self.align(panel)
        if not self.hidden:
            return BridgeConditional(self, panel)
        return ScreenedConditional(BridgeConditional(self, hide(panel, self.hidden)), panel, self.hidden)

    def adapt(self, panel: Panel) -> "BridgeModel":
        if not isinstance(self.filler, StudentModel):
            return self
        panel = self.align(panel)
        indicators = only(panel, self.filler.series)
        filler = self.filler.settle(indicators)[0]
        hidden = tuple(replace(value, weight=0.0) for value in filler.wild_values())
        if hidden:
            filler = filler.settle(hide(indicators, hidden))[0]
        model = replace(self, filler=filler)
        errors = BridgeConditional(model, hide(panel, hidden)).standardized_errors()
        return replace(model, hidden=hidden + listed(panel, abs(errors) > WILD_ERROR))

    def wild_values(self) -> tuple[WildValue, ...]:
        return self.hidden

    def parameter_table(self) -> pd.DataFrame:
        parts = [self.filler.parameter_table()]
        for one in self.regressions:
            target = [one.target.name]
            indicators = [self.filler.series[column].name for column in one.indicators]
            scalars = {"mean": one.mean, "intercept": one.intercepts[-1], "variance": one.variance}
            parts += [parameter_rows(f"bridge_{name}", np.array([x]), target) for name, x in scalars.items()]
            parts.append(parameter_rows("bridge_coefficient", one.coefficients, target, indicators))
            if len(one.target_coefficients):
                parts.append(parameter_rows("bridge_coefficient", one.target_coefficients, target, target, 1))
        return pd.concat(parts, ignore_index=True)


def only(panel: Panel, series: tuple[Series, ...]) -> Panel:
    """Return these series' columns, with no target."""
    return replace(panel.select(series), targets=())


def deviations(filled: FactorConditional) -> Floats:
    """Return each series' values or estimates less its mean, and zero where its period does not end."""
    panel = filled.panel
    values, gaps = panel.values.copy(), np.nonzero(np.isnan(panel.values) & panel.period_ends)
    values[gaps] = filled.means(*gaps)
    return np.where(panel.period_ends, values - filled.model.mean, 0)


def turbulence(filler: FactorModel, panel: Panel, rows: Integers, span: int) -> Floats:
    """Return what multiplies the error's variance in the periods that end in these rows."""
    if not isinstance(filler, StudentModel):
        return np.ones(len(rows))
    return (
        filler.turbulence(panel).take(rows[:, None] - np.arange(span // panel.step), mode="clip").mean(axis=1)
    )


class BridgeConditional(Conditional):
    def __init__(self, model: BridgeModel, panel: Panel, filled: FactorConditional | None = None) -> None:
        self.model, self.panel = model, panel
        self.filled = filled or model.filler.condition(only(panel, model.filler.series))
        columns = {name: column for column, name in enumerate(panel.names)}
        self.regressions = {columns[one.target.name]: one for one in model.regressions}
        self.others = np.array([columns[name] for name in self.filled.panel.names])
        self.place = np.full(len(columns), -1)  # of each series among the others
        self.place[self.others] = np.arange(len(self.others))
        self.ends = {column: np.flatnonzero(panel.period_ends[:, column]) for column in self.regressions}
        self.taps = {
            column: one.taps(model.filler.series, panel.step) for column, one in self.regressions.items()
        }

    @cached_property
    def _fitted(self) -> Floats:
        """The equations' values, and NaN in the other series; (rows, series)."""
        panel, indicators = self.panel, deviations(self.filled)
        fitted = np.full(panel.values.shape, np.nan)
        for column, regression in self.regressions.items():
            rows = self.ends[column]
            explained = apply_taps(indicators, rows, self.taps[column]).sum(axis=1)
            fitted[rows, column] = regression.fitted(
                panel.months[rows], explained, panel.values[rows, column]
            )
        return fitted

    def _error_variances(self, column: int) -> Floats:
        regression = self.regressions[column]
        return regression.variance * turbulence(
            self.model.filler, self.panel, self.ends[column], regression.target.span
        )

    def standardized_errors(self) -> Floats:
        """Return the equations' errors over their standard deviations, and NaN in the other series."""
        errors = self.panel.values - self._fitted
        for column, rows in self.ends.items():
            errors[rows, column] /= np.sqrt(self._error_variances(column))
        return errors

    def means(self, rows: Integers, columns: Integers) -> Floats:
        means, other = self._fitted[rows, columns], self.place[columns] >= 0
        means[other] = self.filled.means(rows[other], self.place[columns[other]])
        values = self.panel.values[rows, columns]
        return np.where(np.isnan(values), means, values)

    def variances(self, rows: Integers, columns: Integers) -> Floats:
        variances, other = np.zeros(len(rows)), self.place[columns] >= 0
        variances[other] = self.filled.variances(rows[other], self.place[columns[other]])
        cases = np.flatnonzero(~other & np.isnan(self.panel.values[rows, columns]))
        for start in range(0, len(cases), _CELLS_AT_ONCE):
            some = cases[start : start + _CELLS_AT_ONCE]
            variances[some] = self.covariance(rows[some], columns[some]).diagonal()
        return np.maximum(variances, 0)

    def covariance(self, rows: Integers, columns: Integers) -> Floats:
        sums, responses = self._unfold(rows, columns)
        covariance = sums.sum_covariance()
        for column, response in responses.items():
            variances = self._error_variances(column) * np.isnan(self.panel.values[self.ends[column], column])
            covariance += (response * variances) @ response.T
        return covariance

    def weights(self, rows: Integers, columns: Integers) -> Floats:
        sums, responses = self._unfold(rows, columns)
        weights = np.zeros((len(rows), *self.panel.values.shape))
        weights[:, :, self.others] = sums.sum_weights()[:, self.filled.lead :] / self.model.filler.scale
        for column, response in responses.items():
            ends = self.ends[column]
            weights[:, ends, column] = response * ~np.isnan(self.panel.values[ends, column])
        return weights

    def _unfold(self, rows: Integers, columns: Integers) -> tuple[Combinations, dict[int, Floats]]:
        """Write each cell as a sum of the other series' cells, and of its target's known values and errors."""
        lead = self.filled.lead
        coefficients = np.zeros((len(rows), lead + len(self.panel.values), len(self.others)))
        responses: dict[int, Floats] = {}
        for case, (row, column) in enumerate(zip(rows.tolist(), columns.tolist(), strict=True)):
            if column not in self.regressions:
                coefficients[case, lead + row, self.place[column]] = 1
                continue
            ends, missing = self.ends[column], np.isnan(self.panel.values[self.ends[column], column])
            response = self.regressions[column].responses(int(np.searchsorted(ends, row)), missing)
            responses.setdefault(column, np.zeros((len(rows), len(ends))))[case] = response
            for age, taps in enumerate(self.taps[column]):
                used = missing & (response != 0) & (ends >= age)
                coefficients[case, lead + ends[used] - age] += np.outer(response[used], taps)
        return Combinations(self.filled.posterior, coefficients * self.model.filler.scale), responses

    def common(self) -> Floats:
        common = self._fitted.copy()
        common[:, self.others] = self.filled.common()
        return common

    def innovations(self) -> Floats:
        innovations = self.panel.values - self._fitted
        innovations[:, self.others] = self.filled.innovations()
        return innovations

    def factors(self) -> FactorPaths:
        return self.filled.factors()

    def with_values(self, panel: Panel) -> "BridgeConditional":
        filled = self.filled.with_values(only(panel, self.model.filler.series))
        return BridgeConditional(self.model, panel, filled)
