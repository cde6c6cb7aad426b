"""Fitted models. Nowcasts, news and backtests use `Model` and `Conditional`, whichever estimator made them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from nowcast.arrays import Floats, Integers
from nowcast.data.panel import Panel, Series
from nowcast.errors import SpecError


@dataclass(frozen=True)
class WildValue:
    """An observed value that a model all but ignores."""

    series: str
    month: int  # the last of its period
    weight: float  # an ordinary value's is about 1


class FactorPaths(NamedTuple):
    names: tuple[str, ...]
    means: Floats  # (rows, factors)
    stds: Floats


class Breakdown(NamedTuple):
    """A series as a sum of named parts, in some of its periods. What they leave over is not among them."""

    names: tuple[str, ...]
    growth: Floats  # in the series' units, or NaN; (periods, parts)
    weights: Floats  # signed shares, or NaN
    contributions: Floats


class Conditional(ABC):
    """All is in transformed units. Cells are given as rows and columns of `panel`.

    An observed cell has its value as its mean, no variance, and all its weight on itself.
    """

    panel: Panel  # the model's series, through the horizon

    @abstractmethod
    def means(self, rows: Integers, columns: Integers) -> Floats:
        """Return the cells' means."""

    @abstractmethod
    def variances(self, rows: Integers, columns: Integers) -> Floats:
        """Return the cells' variances, at a cost that suits the whole panel."""

    @abstractmethod
    def covariance(self, rows: Integers, columns: Integers) -> Floats:
        """Return a few cells' joint covariance."""

    @abstractmethod
    def weights(self, rows: Integers, columns: Integers) -> Floats:
        """Return how each cell's mean moves with every observed value, (cells, rows, series)."""

    @abstractmethod
    def common(self) -> Floats:
        """Return the part of each cell that the factors explain, mean included; (rows, series)."""

    @abstractmethod
    def innovations(self) -> Floats:
        """Return the residuals, less what each series' previous residual predicts; NaN where unknown."""

    @abstractmethod
    def factors(self) -> FactorPaths:
        """Return the smoothed factors."""

    @abstractmethod
    def with_values(self, panel: Panel) -> "Conditional":
        """Return the same model's conditional for a panel with the same gaps and other values."""

    def components(self, column: int) -> list[tuple[float, "Conditional"]]:
        """Return the Gaussians that a series' density is a mixture of, with their shares."""
        return [(1.0, self)]

    def breakdown(self, rows: Integers, column: int) -> Breakdown | None:
        """Return a series' parts in these rows, if the model adds it up from parts."""
        return None

    def latent(self) -> dict[int, tuple[Floats, Floats]]:
        """Return by column, where the model has them, the means and variances in every row of the values
        that a slower target aggregates.
        """
        return {}


@dataclass(frozen=True, eq=False)
class Model(ABC):
    series: tuple[Series, ...]

    @abstractmethod
    def describe(self) -> str:
        """Return one line for reports."""

    @abstractmethod
    def condition(self, panel: Panel) -> Conditional:
        """Return what the model says given this panel, with every parameter and weight fixed."""

    @abstractmethod
    def parameter_table(self) -> pd.DataFrame:
        """Return the rows of parameters.parquet."""

    def adapt(self, panel: Panel) -> "Model":
        """Return the model with those of its weights that follow the data set from this panel."""
        return self

    def wild_values(self) -> tuple[WildValue, ...]:
        """Return the values that those weights all but ignore."""
        return ()

    def members(self) -> list[tuple[Floats, "Model"]]:
        """Return the models that this one averages, each with its share in every series; none if it is one."""
        return []

    def with_shares_of(self, other: "Model") -> "Model":
        """Return the model with its members' shares taken from another fit."""
        return self

    def mismatch(self, panel: Panel) -> str:
        """Return why the model cannot be applied to `panel`, or nothing if it can."""
        known = {series.name: series for series in self.series}
        for target in panel.targets:
            if target not in known:
                return f'it lacks the target "{target}"'
        for series in panel.series:
            if series.name in known and series.meaning != known[series.name].meaning:
                return f'it takes "{series.name}" as {known[series.name].meaning}, not {series.meaning}'
        if min(series.span for series in self.series) != panel.step:
            return "it runs at another frequency"
        return ""

    def align(self, panel: Panel) -> Panel:
        """Return the panel with this model's series as its columns, and rows through the horizon."""
        if fault := self.mismatch(panel):
            raise SpecError(
                f"the fitted model does not suit the data, as {fault}.\n"
                "Fit again with this spec, or use the spec that made the fit."
            )
        found = {series.name: series for series in panel.series}
        return panel.select(tuple(found.get(series.name, series) for series in self.series)).through_horizon()
