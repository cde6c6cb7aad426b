"""Fitted models. Nowcasts, news and backtests use `Model` and `Conditional`, whichever estimator made them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import pandas as pd

from nowcast.arrays import Floats
from nowcast.conditional import Conditional, FactorConditional
from nowcast.data.panel import Panel, Series
from nowcast.errors import SpecError
from nowcast.parameter_table import parameter_table
from nowcast.statespace import Parameters


@dataclass(frozen=True)
class WildValue:
    """An observed value that a model all but ignores."""

    series: str
    month: int  # the last of its period
    weight: float  # an ordinary value's is about 1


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

    def align(self, panel: Panel) -> Panel:
        """Return the panel with this model's series as its columns, and rows through the horizon."""
        found = {series.name: series for series in panel.series}
        for fitted in self.series:
            series = found.get(fitted.name, fitted)
            if (series.span, series.transform) != (fitted.span, fitted.transform):
                raise SpecError(
                    f'series "{series.name}" is {series.frequency} with transform {series.transform}, but the '
                    f"model was fitted with it {fitted.frequency} with transform {fitted.transform}.\n"
                    "Fit again, or set its frequency and transform in the spec as they were."
                )
        aligned = panel.select(tuple(found.get(series.name, series) for series in self.series))
        for target in panel.targets:
            if target not in aligned.names:
                raise SpecError(f'target "{target}" is not in the fitted model.\nFit again with this spec.')
        if aligned.step != panel.step:
            raise SpecError(
                "the data's fastest frequency is not the fitted model's.\nFit again with this spec."
            )
        return aligned.through_horizon()


@dataclass(frozen=True, eq=False)
class FactorModel(Model):
    """(value - mean) / scale follows `parameters`."""

    mean: Floats  # (series,)
    scale: Floats  # (series,)
    factor_names: tuple[str, ...]
    parameters: Parameters
    start: int  # last month of the first period of any parameter that varies over time

    def describe(self) -> str:
        parameters = self.parameters
        factors = "1 factor" if parameters.factors == 1 else f"{parameters.factors} factors"
        if not all(name.rstrip("0123456789") == "factor_" for name in self.factor_names):
            factors += f" ({', '.join(self.factor_names)})"
        errors = "AR(1)" if parameters.error_ar.any() else "white-noise"
        return f"{factors}, VAR({parameters.lags}), {errors} errors, {len(self.series)} series"

    def condition(self, panel: Panel) -> FactorConditional:
        return FactorConditional(self, self.align(panel))

    def parameter_table(self) -> pd.DataFrame:
        return parameter_table(self)
