"""A model of some of the series, made to answer for all, so that it can be pooled with models of others."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nowcast.arrays import Floats, Integers
from nowcast.data.panel import Panel
from nowcast.models.base import Breakdown, Conditional, FactorPaths, Model, WildValue
from nowcast.models.cell_links import whole_values


@dataclass(frozen=True, eq=False)
class PartialModel(Model):
    """The series that `inner` lacks are white noise, and tell it nothing."""

    inner: Model
    mean: Floats  # (series,)
    scale: Floats

    def describe(self) -> str:
        return self.inner.describe()

    def condition(self, panel: Panel) -> "PartialConditional":
        panel = self.align(panel)
        return PartialConditional(self, self.inner.condition(panel), panel)

    def adapt(self, panel: Panel) -> "PartialModel":
        inner = self.inner.adapt(panel)
        return self if inner is self.inner else replace(self, inner=inner)

    def wild_values(self) -> tuple[WildValue, ...]:
        return self.inner.wild_values()

    def parameter_table(self) -> pd.DataFrame:
        return self.inner.parameter_table()


class PartialConditional(Conditional):
    def __init__(self, model: PartialModel, inner: Conditional, panel: Panel) -> None:
        self.model, self.inner, self.panel = model, inner, panel
        self.known = whole_values(panel)
        self.kept = [panel.names.index(name) for name in inner.panel.names]
        self.place = np.full(len(panel.series), -1)  # of each series in the inner panel
        self.place[self.kept] = np.arange(len(self.kept))

    def _ask(
        self, ask: Callable[[Integers, Integers], Floats], rows: Integers, columns: Integers, others: Floats
    ) -> Floats:
        """Return `others`, with the inner answer for the inner cells."""
        if (own := self.place[columns] >= 0).any():
            others[own] = ask(rows[own], self.place[columns[own]])
        return others

    def _noise(self, rows: Integers, columns: Integers) -> Floats:
        return np.isnan(self.known[rows, columns]) * self.model.scale[columns] ** 2

    def means(self, rows: Integers, columns: Integers) -> Floats:
        values = self.known[rows, columns]
        return self._ask(
            self.inner.means, rows, columns, np.where(np.isnan(values), self.model.mean[columns], values)
        )

    def variances(self, rows: Integers, columns: Integers) -> Floats:
        return self._ask(self.inner.variances, rows, columns, self._noise(rows, columns))

    def covariance(self, rows: Integers, columns: Integers) -> Floats:
        covariance = self._noise(rows, columns) * (rows[:, None] == rows) * (columns[:, None] == columns)
        if (own := self.place[columns] >= 0).any():
            covariance[np.ix_(own, own)] = self.inner.covariance(rows[own], self.place[columns[own]])
        return covariance

    def weights(self, rows: Integers, columns: Integers) -> Floats:
        weights = np.zeros((len(rows), *self.panel.values.shape))
        weights[np.arange(len(rows)), rows, columns] = ~np.isnan(self.known[rows, columns])
        if (own := self.place[columns] >= 0).any():
            cells = np.ix_(np.flatnonzero(own), np.arange(len(self.panel.values)), np.array(self.kept))
            weights[cells] = self.inner.weights(rows[own], self.place[columns[own]])
        return weights

    def common(self) -> Floats:
        common = np.tile(self.model.mean, (len(self.panel.values), 1))
        common[:, self.kept] = self.inner.common()
        return common

    def innovations(self) -> Floats:
        innovations = self.panel.values - self.model.mean
        innovations[:, self.kept] = self.inner.innovations()
        return innovations

    def factors(self) -> FactorPaths:
        return self.inner.factors()

    def with_values(self, panel: Panel) -> "PartialConditional":
        return PartialConditional(
            self.model, self.inner.with_values(panel.select(self.inner.panel.series)), panel
        )

    def latent(self) -> dict[int, tuple[Floats, Floats]]:
        return {self.kept[column]: moments for column, moments in self.inner.latent().items()}

    def breakdown(self, rows: Integers, column: int) -> Breakdown | None:
        return self.inner.breakdown(rows, int(self.place[column])) if self.place[column] >= 0 else None
