"""Bridge equations: each target is a regression on indicators, whose gaps a factor model or other equations fill.

An equation reads only what comes before it, and the factor model sees no series that has one. So a nowcast is
linear in the data, a release that is as expected moves nothing, and news adds up.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from nowcast.arrays import Floats, Integers
from nowcast.data.panel import Panel, Series
from nowcast.models.base import Conditional, FactorPaths, Model, WildValue
from nowcast.models.cell_links import part_noises, whole_values
from nowcast.models.combined.regression import Regression, apply_taps
from nowcast.models.factor import FactorConditional, FactorModel
from nowcast.models.parameter_table import parameter_rows
from nowcast.models.screened import ScreenedConditional, hide, listed
from nowcast.models.student import StudentModel
from nowcast.statespace.combinations import Combinations

WILD_ERROR = 8  # standard deviations of a target's error
_CELLS_AT_ONCE = 16


@dataclass(frozen=True, eq=False)
class BridgeModel(Model):
    filler: FactorModel  # of every series that has no equation
    regressions: tuple[Regression, ...]  # each after those that it reads
    hidden: tuple[WildValue, ...] = ()  # wild values, which are filled as if they were missing
    correlation: Floats | None = None  # of the equations' errors in one period; None if they are independent

    @cached_property
    def sources(self) -> tuple[Series, ...]:
        """What an equation can read: the factor model's series, its factors, and the equations' series."""
        frequency = min(self.filler.series, key=lambda series: series.span).frequency
        factors = (Series(name, frequency, "diff", "growth") for name in self.filler.factor_names)
        return (*self.filler.series, *factors, *(one.target for one in self.regressions))

    def describe(self) -> str:
        count = max(len(regression.indicators) for regression in self.regressions)
        return f"bridge on {count} indicator{'s' * (count != 1)}, filled by {self.filler.describe()}"

    def condition(self, panel: Panel) -> Conditional:
        panel = self.align(panel)
        if not self.hidden:
            return self.conditional(panel)
        return ScreenedConditional(self.conditional(hide(panel, self.hidden)), panel, self.hidden)

    def conditional(self, panel: Panel, filled: FactorConditional | None = None) -> "BridgeConditional":
        """Return the conditional for a panel that is aligned, and whose wild values are hidden."""
        return BridgeConditional(self, panel, filled)

    def adapt(self, panel: Panel) -> "BridgeModel":
        """A series that another equation reads is taken at its word, however large its error."""
        if not isinstance(self.filler, StudentModel):
            return self
        panel = self.align(panel)
        model = self.settle(panel)
        errors = model.conditional(hide(panel, model.hidden)).standardized_errors()
        read = {self.sources[source].name for one in self.regressions for source in one.indicators}
        wild = (abs(errors) > WILD_ERROR) & [name not in read for name in panel.names]
        return replace(model, hidden=model.hidden + listed(panel, wild))

    def settle(self, panel: Panel) -> Self:
        """Return the model with its factor model's weights and wild values set from this panel."""
        if not isinstance(self.filler, StudentModel):
            return self
        indicators = only(panel, self.filler.series)
        filler = self.filler.settle(indicators)[0]
        hidden = tuple(replace(value, weight=0.0) for value in filler.wild_values())
        if hidden:
            filler = filler.settle(hide(indicators, hidden))[0]
        return replace(self, filler=filler, hidden=hidden)

    def wild_values(self) -> tuple[WildValue, ...]:
        return self.hidden

    def parameter_table(self) -> pd.DataFrame:
        parts = [self.filler.parameter_table()]
        for one in self.regressions:
            target = [one.target.name]
            indicators = [self.sources[source].name for source in one.indicators]
            scalars = {"mean": one.mean, "intercept": one.intercepts[-1], "variance": one.variance}
            parts += [parameter_rows(f"bridge_{name}", np.array([x]), target) for name, x in scalars.items()]
            if indicators:
                parts.append(parameter_rows("bridge_coefficient", one.coefficients, target, indicators))
            if len(one.target_coefficients):
                parts.append(parameter_rows("bridge_coefficient", one.target_coefficients, target, target, 1))
        if self.correlation is not None:
            names = [one.target.name for one in self.regressions]
            parts.append(parameter_rows("bridge_correlation", self.correlation, names, names))
        return pd.concat(parts, ignore_index=True)


def only(panel: Panel, series: tuple[Series, ...]) -> Panel:
    """Return these series' columns, with no target."""
    return replace(panel.select(series), targets=())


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
        self.place = np.empty(len(columns), int)  # of each series among the sources
        self.place[self.others] = np.arange(len(self.others))
        self.place[list(self.regressions)] = np.arange(
            len(model.sources) - len(self.regressions), len(model.sources)
        )
        self.known, period_ends = whole_values(panel), panel.period_ends
        self.ends = {column: np.flatnonzero(period_ends[:, column]) for column in self.regressions}
        noises = part_noises(panel)
        self.missing = {
            column: one.missing(panel.values[self.ends[column], column], noises[self.ends[column], column])
            for column, one in self.regressions.items()
        }
        self.taps = {column: one.taps(model.sources, panel.step) for column, one in self.regressions.items()}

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
            fitted[rows, column] = own = regression.fitted(
                panel.months[rows], self._explained(column, sources), known, missing
            )
            sources[rows, self.place[column]] = (
                missing * own + (1 - missing) * np.nan_to_num(known) - regression.mean
            )
        return fitted, sources

    @property
    def _fitted(self) -> Floats:
        return self.solution[0]

    def _explained(self, column: int, sources: Floats) -> Floats:
        """Return the sources' part in each period of an equation."""
        return apply_taps(sources, self.ends[column], self.taps[column]).sum(axis=1)

    def _pass_back(self, column: int, amounts: Floats, coefficients: Floats) -> None:
        """Add sums of `_explained`, (sums, periods), to the sources' coefficients, (sums, rows, sources)."""
        ends, needed = self.ends[column], amounts.any(axis=0)
        for age, taps in enumerate(self.taps[column]):
            used = needed & (ends >= age)
            coefficients[:, ends[used] - age] += amounts[:, used, None] * taps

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
        for start in range(0, len(cases), _CELLS_AT_ONCE):
            some = cases[start : start + _CELLS_AT_ONCE]
            variances[some] = self.covariance(rows[some], columns[some]).diagonal()
        return np.maximum(variances, 0)

    def covariance(self, rows: Integers, columns: Integers) -> Floats:
        sums, responses = self._unfold(rows, columns)
        errors = np.zeros((len(responses), len(rows), len(self.panel.values)))
        for own, (column, response) in zip(errors, responses.items(), strict=True):
            ends = self.ends[column]
            own[:, ends] = response * np.sqrt(self._error_variances(column) * self.missing[column])
        mixed = errors
        if self.model.correlation is not None:
            order = [list(self.regressions).index(column) for column in responses]
            mixed = np.tensordot(self.model.correlation[order][:, order], errors, 1)
        return sums.sum_covariance() + np.tensordot(errors, mixed, axes=([0, 2], [0, 2]))

    def weights(self, rows: Integers, columns: Integers) -> Floats:
        sums, responses = self._unfold(rows, columns)
        weights = np.zeros((len(rows), *self.panel.values.shape))
        weights[:, :, self.others] = sums.sum_weights()[:, self.filled.lead :] / self.model.filler.scale
        for column, response in responses.items():
            ends = self.ends[column]
            weights[:, ends, column] = response * (1 - self.missing[column])
        return weights

    def _unfold(self, rows: Integers, columns: Integers) -> tuple[Combinations, dict[int, Floats]]:
        """Write each cell as a sum of the factor model's cells, and of the equations' known values and errors."""
        lead, filler, count = self.filled.lead, self.model.filler, len(self.others)
        padded = np.zeros((len(rows), lead + len(self.panel.values), len(self.model.sources)))
        coefficients = padded[:, lead:]
        coefficients[np.arange(len(rows)), rows, self.place[columns]] = 1
        responses: dict[int, Floats] = {}
        for column, regression in reversed(self.regressions.items()):
            ends = self.ends[column]
            if (own := coefficients[:, ends, self.place[column]]).any():
                missing = self.missing[column]
                responses[column] = regression.responses(own, missing)
                self._pass_back(column, responses[column] * missing, coefficients)
        sums = Combinations(self.filled.posterior, padded[:, :, :count] * filler.scale)
        factors = len(filler.factor_names)
        sums.tilts[:, :factors] += padded[:, :, count : count + factors].transpose(1, 2, 0)
        return sums, responses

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
        return self.model.conditional(panel, filled)
