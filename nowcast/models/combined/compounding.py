"""A bridge whose indicators explain its targets' logarithmic growth, which is then compounded.

Months add up to a quarter in logarithms. In percent they do not: at an annual rate, -40 in logarithms is -33%.
The model holds the tangent of that curve, which `adapt` sets, so it stays linear in the data.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nowcast.arrays import Floats
from nowcast.data.panel import Panel
from nowcast.models.combined.bridge import BridgeConditional, BridgeModel
from nowcast.models.factor import FactorConditional
from nowcast.models.screened import hide

PERCENTAGES = ("pct", "pct_annualized", "yoy_pct")


@dataclass(frozen=True, eq=False, kw_only=True)
class CompoundedModel(BridgeModel):
    compounded: tuple[str, ...]  # the targets whose equations were fitted in logarithms
    start: int  # last month of the first row below; the nearest holds outside them
    points: Floats  # the growth in logarithms at which each tangent is taken, (rows, compounded)

    def conditional(self, panel: Panel, filled: FactorConditional | None = None) -> "CompoundedConditional":
        return CompoundedConditional(self, panel, filled)

    def settle(self, panel: Panel) -> Self:
        model = super().settle(panel)
        given = model.conditional(hide(panel, model.hidden))
        return replace(model, start=panel.start, points=given.logarithms())

    def adapt(self, panel: Panel) -> BridgeModel:
        model = super().adapt(panel)
        return self.settle(self.align(panel)) if model is self else model


class CompoundedConditional(BridgeConditional):
    def __init__(self, model: CompoundedModel, panel: Panel, filled: FactorConditional | None = None) -> None:
        super().__init__(model, panel, filled)
        points = model.points.take((panel.months - model.start) // panel.step, axis=0, mode="clip")
        columns = map(panel.names.index, model.compounded)
        self.points = {column: own[self.ends[column]] for column, own in zip(columns, points.T, strict=True)}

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

    def _pass_back(self, column: int, amounts: Floats, coefficients: Floats) -> None:
        super()._pass_back(column, amounts * np.exp(self.points.get(column, 0) / 100), coefficients)
