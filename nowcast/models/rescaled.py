"""A fitted model, for data that have since changed their units. It is made when needed, and never saved."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nowcast.arrays import Floats, Integers
from nowcast.data.panel import Panel
from nowcast.data.units import rescaled, value_changes
from nowcast.models.base import Breakdown, Conditional, FactorPaths, Model, WildValue


@dataclass(frozen=True, eq=False)
class RescaledModel(Model):
    inner: Model
    multiples: dict[str, float]  # published values over those in the units of the fit

    def in_old_units(self, panel: Panel) -> Panel:
        return rescaled(panel, {name: 1 / multiple for name, multiple in self.multiples.items()})

    def describe(self) -> str:
        return self.inner.describe()

    def condition(self, panel: Panel) -> Conditional:
        return RescaledConditional(self, self.inner.condition(self.in_old_units(panel)), self.align(panel))

    def parameter_table(self) -> pd.DataFrame:
        return self.inner.parameter_table()

    def adapt(self, panel: Panel) -> Model:
        adapted = self.inner.adapt(self.in_old_units(panel))
        return self if adapted is self.inner else replace(self, inner=adapted)

    def wild_values(self) -> tuple[WildValue, ...]:
        return self.inner.wild_values()

    def members(self) -> list[tuple[Floats, Model]]:
        return [(shares, replace(self, series=one.series, inner=one)) for shares, one in self.inner.members()]

    def with_shares_of(self, other: Model) -> Model:
        shared = self.inner.with_shares_of(other.inner if isinstance(other, RescaledModel) else other)
        return self if shared is self.inner else replace(self, inner=shared)


class RescaledConditional(Conditional):
    def __init__(self, model: RescaledModel, inner: Conditional, panel: Panel) -> None:
        self.model, self.inner, self.panel = model, inner, panel
        self._slopes, self._shifts = value_changes(panel.series, model.multiples)

    def means(self, rows: Integers, columns: Integers) -> Floats:
        means = self.inner.means(rows, columns)
        observed = means == self.inner.panel.values[rows, columns]  # kept free of rounding
        converted = means * self._slopes[columns] + self._shifts[columns]
        return np.where(observed, self.panel.values[rows, columns], converted)

    def variances(self, rows: Integers, columns: Integers) -> Floats:
        return self.inner.variances(rows, columns) * self._slopes[columns] ** 2

    def covariance(self, rows: Integers, columns: Integers) -> Floats:
        return self.inner.covariance(rows, columns) * np.outer(self._slopes[columns], self._slopes[columns])

    def weights(self, rows: Integers, columns: Integers) -> Floats:
        return self.inner.weights(rows, columns) * (self._slopes[columns, None, None] / self._slopes)

    def common(self) -> Floats:
        return self.inner.common() * self._slopes + self._shifts

    def innovations(self) -> Floats:
        return self.inner.innovations() * self._slopes

    def factors(self) -> FactorPaths:
        return self.inner.factors()

    def with_values(self, panel: Panel) -> Conditional:
        return RescaledConditional(self.model, self.inner.with_values(self.model.in_old_units(panel)), panel)

    def components(self, column: int) -> list[tuple[float, Conditional]]:
        parts = self.inner.components(column)
        return [
            (share, self if one is self.inner else RescaledConditional(self.model, one, self.panel))
            for share, one in parts
        ]

    def latent(self) -> dict[int, tuple[Floats, Floats]]:
        kept = (self._slopes == 1) & (self._shifts == 0)
        return {column: moments for column, moments in self.inner.latent().items() if kept[column]}

    def breakdown(self, rows: Integers, column: int) -> Breakdown | None:
        parts, slope = self.inner.breakdown(rows, column), self._slopes[column]
        return parts and parts._replace(
            growth=parts.growth * slope, contributions=parts.contributions * slope
        )
