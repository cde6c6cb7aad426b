"""Models that wrap another. The two base classes forward everything, so a wrapper overrides only what it changes.

`year_on_year.py` and `seasonal.py` hold two more.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Self

import numpy as np
import pandas as pd

from nowcast.arrays import Booleans, Floats, Integers
from nowcast.data.panel import Panel
from nowcast.data.transforms import rescaled, value_changes
from nowcast.models.aggregation import complete_values
from nowcast.models.base import Breakdown, Conditional, FactorPaths, Model, Moments, Outlier, parameter_rows
from nowcast.models.stored import FEWER_SERIES, stored
from nowcast.seasonal.factors import SeasonalFactors


@dataclass(frozen=True, eq=False)
class WrappedModel(Model):
    """`inner_panel` converts the data on their way in, and `wrap` converts the results on their way out."""

    inner: Model

    def inner_panel(self, panel: Panel) -> Panel:
        """Return an aligned panel as the inner model sees it."""
        return panel

    @abstractmethod
    def wrap(self, inner: Conditional, panel: Panel) -> Conditional:
        """Return this model's conditional for an aligned panel, given the inner model's."""

    def with_inner(self, inner: Model) -> Self:
        return self if inner is self.inner else replace(self, inner=inner)

    def describe(self) -> str:
        return self.inner.describe()

    def condition(self, panel: Panel) -> Conditional:
        panel = self.align(panel)
        return self.wrap(self.inner.condition(self.inner_panel(panel)), panel)

    def parameter_table(self) -> pd.DataFrame:
        return self.inner.parameter_table()

    def adapt(self, panel: Panel) -> Self:
        return self.with_inner(self.inner.adapt(self.inner_panel(self.align(panel))))

    def outliers(self) -> tuple[Outlier, ...]:
        return self.inner.outliers()

    @property
    def remainder_limit(self) -> float:
        return self.inner.remainder_limit

    @property
    def smoother_passes(self) -> int:
        return self.inner.smoother_passes

    @property
    def unit_changes(self) -> dict[str, float]:
        return self.inner.unit_changes

    @property
    def seasonal_factors(self) -> tuple[SeasonalFactors, ...]:
        return self.inner.seasonal_factors

    def members(self, targets: Sequence[str]) -> list[tuple[Floats, Model]]:
        return [(shares, self.with_inner(member)) for shares, member in self.inner.members(targets)]

    def with_shares_of(self, other: Model) -> Self:
        return self.with_inner(self.inner.with_shares_of(other))


class WrappedConditional(Conditional):
    model: WrappedModel

    def __init__(self, model: WrappedModel, inner: Conditional, panel: Panel) -> None:
        super().__init__(model, panel)
        self.inner = inner

    def means(self, rows: Integers, columns: Integers) -> Floats:
        return self.inner.means(rows, columns)

    def covariance(self, rows: Integers, columns: Integers) -> Floats:
        return self.inner.covariance(rows, columns)

    def weights(self, rows: Integers, columns: Integers) -> Floats:
        return self.inner.weights(rows, columns)

    def variances(self, rows: Integers, columns: Integers) -> Floats:
        return self.inner.variances(rows, columns)

    def with_values(self, panel: Panel) -> Conditional:
        return self.model.wrap(self.inner.with_values(self.model.inner_panel(panel)), panel)

    def common(self) -> Floats:
        return self.inner.common()

    def innovations(self) -> Floats:
        return self.inner.innovations()

    def factors(self) -> FactorPaths:
        return self.inner.factors()

    def mixture(self, column: int) -> list[tuple[float, Conditional]]:
        return [
            (share, self if gaussian is self.inner else self.model.wrap(gaussian, self.panel))
            for share, gaussian in self.inner.mixture(column)
        ]

    def named_members(self, column: int) -> list[tuple[str, float, Conditional]]:
        return [
            (name, share, self.model.wrap(member, self.panel))
            for name, share, member in self.inner.named_members(column)
        ]

    def breakdown(self, rows: Integers, column: int) -> Breakdown | None:
        return self.inner.breakdown(rows, column)

    def carry_over(self, rows: Integers, columns: Integers, shifts: Floats, held: Booleans) -> Floats:
        return self.inner.carry_over(rows, columns, shifts, held)

    def latent(self) -> dict[int, Moments]:
        return self.inner.latent()


@dataclass(frozen=True, eq=False)
class RescaledModel(WrappedModel):
    """A fitted model, for data whose units have changed since the fit. It is made when needed, and never saved."""

    multiples: dict[str, float]  # published values over those in the units of the fit

    def inner_panel(self, panel: Panel) -> Panel:
        return rescaled(panel, {name: 1 / multiple for name, multiple in self.multiples.items()})

    def wrap(self, inner: Conditional, panel: Panel) -> Conditional:
        slopes, shifts = (
            np.broadcast_to(row, panel.values.shape) for row in value_changes(panel.series, self.multiples)
        )
        return ConvertedConditional(self, inner, panel, slopes, shifts)

    @property
    def unit_changes(self) -> dict[str, float]:
        return self.multiples

    @property
    def seasonal_factors(self) -> tuple[SeasonalFactors, ...]:
        return tuple(
            factors.rescaled(self.multiples.get(factors.name, 1)) for factors in self.inner.seasonal_factors
        )


class ConvertedConditional(WrappedConditional):
    """Each cell is its slope times the inner model's cell, plus its shift. Both are (rows, series)."""

    def __init__(
        self, model: WrappedModel, inner: Conditional, panel: Panel, slopes: Floats, shifts: Floats
    ) -> None:
        super().__init__(model, inner, panel)
        self.slopes, self.shifts = slopes, shifts

    def means(self, rows: Integers, columns: Integers) -> Floats:
        means = self.inner.means(rows, columns)
        observed = means == self.inner.panel.values[rows, columns]  # kept free of rounding
        converted = means * self.slopes[rows, columns] + self.shifts[rows, columns]
        return np.where(observed, self.panel.values[rows, columns], converted)

    def covariance(self, rows: Integers, columns: Integers) -> Floats:
        slopes = self.slopes[rows, columns]
        return self.inner.covariance(rows, columns) * np.outer(slopes, slopes)

    def weights(self, rows: Integers, columns: Integers) -> Floats:
        return self.inner.weights(rows, columns) * (self.slopes[rows, columns, None, None] / self.slopes)

    def variances(self, rows: Integers, columns: Integers) -> Floats:
        return self.inner.variances(rows, columns) * self.slopes[rows, columns] ** 2

    def common(self) -> Floats:
        return self.inner.common() * self.slopes + self.shifts

    def innovations(self) -> Floats:
        return self.inner.innovations() * self.slopes

    def breakdown(self, rows: Integers, column: int) -> Breakdown | None:
        if (parts := self.inner.breakdown(rows, column)) is None:
            return None
        slopes = self.slopes[rows, column, None]
        return parts._replace(growth=parts.growth * slopes, contributions=parts.contributions * slopes)

    def carry_over(self, rows: Integers, columns: Integers, shifts: Floats, held: Booleans) -> Floats:
        slopes = self.slopes[rows, columns]
        return self.inner.carry_over(rows, columns, shifts / slopes, held) * slopes

    def latent(self) -> dict[int, Moments]:
        unchanged = ((self.slopes == 1) & (self.shifts == 0)).all(axis=0)
        return {column: moments for column, moments in self.inner.latent().items() if unchanged[column]}


@stored("ScreenedModel")
@dataclass(frozen=True, eq=False)
class ScreenedModel(WrappedModel):
    """Values outside their series' limits are outliers, which the inner model treats as missing."""

    low: Annotated[Floats, "series"]  # in transformed units
    high: Annotated[Floats, "series"]
    hidden: tuple[Outlier, ...] = ()

    @classmethod
    def hiding(cls, inner: Model, outliers: tuple[Outlier, ...]) -> Self:
        """Return a model that has no limits, for outliers that were found by other means."""
        limit = np.full(len(inner.series), np.inf)
        return cls(inner.series, inner, -limit, limit, outliers)

    def inner_panel(self, panel: Panel) -> Panel:
        return hide(panel, self.hidden)

    def wrap(self, inner: Conditional, panel: Panel) -> Conditional:
        return ScreenedConditional(self, inner, panel)

    def describe(self) -> str:
        return f"{self.inner.describe()}, outliers left out"

    def parameter_table(self) -> pd.DataFrame:
        names = [series.name for series in self.series]
        limits = (
            parameter_rows(name, limit, names)[np.isfinite(limit)]
            for name, limit in (("lower_limit", self.low), ("upper_limit", self.high))
        )
        return pd.concat([self.inner.parameter_table(), *limits], ignore_index=True)

    def adapt(self, panel: Panel) -> Self:
        panel = self.align(panel)
        hidden = as_outliers(panel, (panel.values < self.low) | (panel.values > self.high))
        return replace(self, inner=self.inner.adapt(hide(panel, hidden)), hidden=hidden)

    def outliers(self) -> tuple[Outlier, ...]:
        return self.hidden + self.inner.outliers()


def as_outliers(panel: Panel, cells: Booleans) -> tuple[Outlier, ...]:
    """Return these cells as outliers of no weight."""
    months = panel.months.tolist()
    return tuple(
        Outlier(panel.names[column], months[row], 0.0) for row, column in np.argwhere(cells).tolist()
    )


def hide(panel: Panel, outliers: Iterable[Outlier]) -> Panel:
    """Return the panel with these observations missing."""
    values, columns = panel.values.copy(), {name: column for column, name in enumerate(panel.names)}
    for outlier in outliers:
        if outlier.series in columns and 0 <= (row := panel.row(outlier.month)) < len(values):
            values[row, columns[outlier.series]] = np.nan
    return replace(panel, values=values)


class ScreenedConditional(WrappedConditional):
    """A hidden value is still the mean of its cell, but moves no other cell."""

    @cached_property
    def _known(self) -> Floats:
        return complete_values(self.panel)

    def _missing(self, rows: Integers, columns: Integers) -> Booleans:
        return np.isnan(self._known[rows, columns])

    def means(self, rows: Integers, columns: Integers) -> Floats:
        values = self._known[rows, columns]
        return np.where(np.isnan(values), self.inner.means(rows, columns), values)

    def covariance(self, rows: Integers, columns: Integers) -> Floats:
        missing = self._missing(rows, columns)
        return self.inner.covariance(rows, columns) * np.outer(missing, missing)

    def weights(self, rows: Integers, columns: Integers) -> Floats:
        weights, known = self.inner.weights(rows, columns), np.flatnonzero(~self._missing(rows, columns))
        weights[known] = 0
        weights[known, rows[known], columns[known]] = 1
        return weights

    def variances(self, rows: Integers, columns: Integers) -> Floats:
        return self.inner.variances(rows, columns) * self._missing(rows, columns)

    def innovations(self) -> Floats:
        hidden = np.isnan(self.inner.panel.values)
        return np.where(hidden, self.panel.values - self.common(), self.inner.innovations())


@stored("PartialModel")
@dataclass(frozen=True, eq=False)
class PartialModel(WrappedModel):
    """A model of some of the series, extended to all so that it can be pooled with models of others.

    The series that `inner` lacks are independent white noise.
    """

    inner: Annotated[Model, FEWER_SERIES]
    mean: Annotated[Floats, "series"]
    scale: Annotated[Floats, "series"]

    def inner_panel(self, panel: Panel) -> Panel:
        by_name = dict(zip(panel.names, panel.series, strict=True))
        return panel.select(tuple(by_name[series.name] for series in self.inner.series))

    def wrap(self, inner: Conditional, panel: Panel) -> Conditional:
        return PartialConditional(self, inner, panel)


class PartialConditional(WrappedConditional):
    model: PartialModel

    def __init__(self, model: PartialModel, inner: Conditional, panel: Panel) -> None:
        super().__init__(model, inner, panel)
        self._known = complete_values(panel)
        self._outer_columns = [panel.names.index(name) for name in inner.panel.names]
        self._inner_columns = np.full(len(panel.series), -1)  # -1 for a series that the inner model lacks
        self._inner_columns[self._outer_columns] = np.arange(len(self._outer_columns))

    def _overwrite(
        self, result: Floats, query: Callable[[Integers, Integers], Floats], rows: Integers, columns: Integers
    ) -> Floats:
        """Return `result`, with the inner model's answer to `query` in the cells that it models."""
        if (modelled := self._inner_columns[columns] >= 0).any():
            result[modelled] = query(rows[modelled], self._inner_columns[columns[modelled]])
        return result

    def _noise_variances(self, rows: Integers, columns: Integers) -> Floats:
        return np.isnan(self._known[rows, columns]) * self.model.scale[columns] ** 2

    def means(self, rows: Integers, columns: Integers) -> Floats:
        values = self._known[rows, columns]
        means = np.where(np.isnan(values), self.model.mean[columns], values)
        return self._overwrite(means, self.inner.means, rows, columns)

    def covariance(self, rows: Integers, columns: Integers) -> Floats:
        same_cell = (rows[:, None] == rows) & (columns[:, None] == columns)
        covariance = self._noise_variances(rows, columns) * same_cell
        if (modelled := self._inner_columns[columns] >= 0).any():
            cells = rows[modelled], self._inner_columns[columns[modelled]]
            covariance[np.ix_(modelled, modelled)] = self.inner.covariance(*cells)
        return covariance

    def weights(self, rows: Integers, columns: Integers) -> Floats:
        weights = np.zeros((len(rows), *self.panel.values.shape))
        weights[np.arange(len(rows)), rows, columns] = ~np.isnan(self._known[rows, columns])
        if (modelled := self._inner_columns[columns] >= 0).any():
            block = np.ix_(modelled, np.arange(len(self.panel.values)), np.array(self._outer_columns))
            weights[block] = self.inner.weights(rows[modelled], self._inner_columns[columns[modelled]])
        return weights

    def variances(self, rows: Integers, columns: Integers) -> Floats:
        return self._overwrite(self._noise_variances(rows, columns), self.inner.variances, rows, columns)

    def common(self) -> Floats:
        common = np.tile(self.model.mean, (len(self.panel.values), 1))
        common[:, self._outer_columns] = self.inner.common()
        return common

    def innovations(self) -> Floats:
        innovations = self.panel.values - self.model.mean
        innovations[:, self._outer_columns] = self.inner.innovations()
        return innovations

    def mixture(self, column: int) -> list[tuple[float, Conditional]]:
        inner_column = int(self._inner_columns[column])
        return super().mixture(inner_column) if inner_column >= 0 else [(1.0, self)]

    def named_members(self, column: int) -> list[tuple[str, float, Conditional]]:
        inner_column = int(self._inner_columns[column])
        return super().named_members(inner_column) if inner_column >= 0 else []

    def breakdown(self, rows: Integers, column: int) -> Breakdown | None:
        inner_column = int(self._inner_columns[column])
        return self.inner.breakdown(rows, inner_column) if inner_column >= 0 else None

    def latent(self) -> dict[int, Moments]:
        return {self._outer_columns[column]: moments for column, moments in self.inner.latent().items()}
