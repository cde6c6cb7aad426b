"""A model of seasonally adjusted series, which takes and gives them as they are published."""

from dataclasses import dataclass

import numpy as np

from nowcast.arrays import Integers
from nowcast.data.panel import Panel
from nowcast.data.transforms import is_yearly
from nowcast.models.base import Breakdown, Conditional
from nowcast.models.stored import stored
from nowcast.models.wrappers import ConvertedConditional, WrappedModel
from nowcast.seasonal.factors import SeasonalFactors, adjusted, value_effects
from nowcast.spec.model.bridge import SEASONAL

stored("SeasonalFactors")(SeasonalFactors)


@stored("SeasonalModel")
@dataclass(frozen=True, eq=False)
class SeasonalModel(WrappedModel):
    """The factors are parameters: they are estimated with `inner`, and projected until the next fit."""

    factors: tuple[SeasonalFactors, ...]

    def inner_panel(self, panel: Panel) -> Panel:
        return adjusted(panel, self.factors)

    def wrap(self, inner: Conditional, panel: Panel) -> Conditional:
        return SeasonalConditional(self, inner, panel, *value_effects(panel, self.factors))

    @property
    def seasonal_factors(self) -> tuple[SeasonalFactors, ...]:
        return self.factors


class SeasonalConditional(ConvertedConditional):
    def breakdown(self, rows: Integers, column: int) -> Breakdown | None:
        """The parts are adjusted, so the seasons are one more. Over a year they all but cancel."""
        parts = super().breakdown(rows, column)
        if (
            parts is None
            or not self.shifts[:, column].any()
            or is_yearly(self.panel.series[column].transform)
        ):
            return parts
        unknown = np.full(len(rows), np.nan)
        return parts._replace(
            names=(*parts.names, SEASONAL),
            growth=np.column_stack([parts.growth / self.slopes[rows, column, None], unknown]),
            weights=np.column_stack([parts.weights, unknown]),
            contributions=np.column_stack([parts.contributions, self.shifts[rows, column]]),
        )
