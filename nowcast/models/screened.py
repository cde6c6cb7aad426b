"""A model that is not shown some of the values."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nowcast.arrays import Booleans, Floats, Integers
from nowcast.data.panel import Panel
from nowcast.models.base import Breakdown, Conditional, FactorPaths, Model, WildValue
from nowcast.models.cell_links import whole_values
from nowcast.models.parameter_table import parameter_rows


@dataclass(frozen=True, eq=False)
class ScreenedModel(Model):
    """Values outside their series' limits count as missing."""

    inner: Model
    low: Floats  # in transformed units, (series,)
    high: Floats
    hidden: tuple[WildValue, ...] = ()

    def describe(self) -> str:
        return f"{self.inner.describe()}, outliers left out"

    def condition(self, panel: Panel) -> Conditional:
        panel = self.align(panel)
        return ScreenedConditional(self.inner.condition(hide(panel, self.hidden)), panel, self.hidden)

    def adapt(self, panel: Panel) -> "ScreenedModel":
        panel = self.align(panel)
        hidden = listed(panel, (panel.values < self.low) | (panel.values > self.high))
        return replace(self, inner=self.inner.adapt(hide(panel, hidden)), hidden=hidden)

    def wild_values(self) -> tuple[WildValue, ...]:
        return self.hidden + self.inner.wild_values()

    def parameter_table(self) -> pd.DataFrame:
        names = [series.name for series in self.series]
        limits = (
            parameter_rows(name, limit, names)[np.isfinite(limit)]
            for name, limit in (("lower_limit", self.low), ("upper_limit", self.high))
        )
        return pd.concat([self.inner.parameter_table(), *limits], ignore_index=True)


def listed(panel: Panel, cells: Booleans) -> tuple[WildValue, ...]:
    """Return these cells as values of no weight."""
    months = panel.months.tolist()
    return tuple(
        WildValue(panel.names[column], months[row], 0.0) for row, column in np.argwhere(cells).tolist()
    )


def hide(panel: Panel, wild: Iterable[WildValue]) -> Panel:
    values, columns = panel.values.copy(), {name: column for column, name in enumerate(panel.names)}
    for value in wild:
        if value.series in columns and 0 <= (row := panel.row(value.month)) < len(values):
            values[row, columns[value.series]] = np.nan
    return replace(panel, values=values)


class ScreenedConditional(Conditional):
    """A hidden value is still its own cell's mean, and moves no other."""

    def __init__(self, inner: Conditional, panel: Panel, hidden: tuple[WildValue, ...]) -> None:
        self.inner, self.panel, self.hidden = inner, panel, hidden
        self._whole = whole_values(panel)

    def _missing(self, rows: Integers, columns: Integers) -> Booleans:
        return np.isnan(self._whole[rows, columns])

    def means(self, rows: Integers, columns: Integers) -> Floats:
        values = self._whole[rows, columns]
        return np.where(np.isnan(values), self.inner.means(rows, columns), values)

    def variances(self, rows: Integers, columns: Integers) -> Floats:
        return self.inner.variances(rows, columns) * self._missing(rows, columns)

    def covariance(self, rows: Integers, columns: Integers) -> Floats:
        missing = self._missing(rows, columns)
        return self.inner.covariance(rows, columns) * np.outer(missing, missing)

    def weights(self, rows: Integers, columns: Integers) -> Floats:
        weights, known = self.inner.weights(rows, columns), np.flatnonzero(~self._missing(rows, columns))
        weights[known] = 0
        weights[known, rows[known], columns[known]] = 1
        return weights

    def common(self) -> Floats:
        return self.inner.common()

    def innovations(self) -> Floats:
        hidden = np.isnan(self.inner.panel.values)
        return np.where(hidden, self.panel.values - self.common(), self.inner.innovations())

    def factors(self) -> FactorPaths:
        return self.inner.factors()

    def latent(self) -> dict[int, tuple[Floats, Floats]]:
        return self.inner.latent()

    def with_values(self, panel: Panel) -> "ScreenedConditional":
        return ScreenedConditional(self.inner.with_values(hide(panel, self.hidden)), panel, self.hidden)

    def breakdown(self, rows: Integers, column: int) -> Breakdown | None:
        return self.inner.breakdown(rows, column)
