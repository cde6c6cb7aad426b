"""A factor model whose factors are reported as principal components."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from nowcast.arrays import Floats
from nowcast.data.panel import Panel
from nowcast.models.aggregation import aggregation_weights
from nowcast.models.base import FactorPaths
from nowcast.models.factor import FactorConditional, FactorModel
from nowcast.models.parameter_table import parameter_rows


@dataclass(frozen=True, eq=False)
class ComponentModel(FactorModel):
    component_weights: Floats  # components = standardised values @ these; (series, factors)

    def describe(self) -> str:
        return f"Principal components: {super().describe()}"

    def condition(self, panel: Panel) -> "ComponentConditional":
        return ComponentConditional(self, self.align(panel))

    def parameter_table(self) -> pd.DataFrame:
        names = [series.name for series in self.series]
        weights = parameter_rows("component_weight", self.component_weights, names, self.factor_names)
        return pd.concat([super().parameter_table(), weights], ignore_index=True)


class ComponentConditional(FactorConditional):
    model: ComponentModel

    @cached_property
    def _components(self) -> Floats:
        """Of the panel with each gap at its conditional mean, (rows, factors)."""
        values = self.panel.values.copy()
        gaps = np.nonzero(np.isnan(values))
        values[gaps] = self.means(*gaps)
        return (values - self.model.mean) / self.model.scale @ self.model.component_weights

    def factors(self) -> FactorPaths:
        return super().factors()._replace(means=self._components)

    def common(self) -> Floats:
        latent = self._components @ self.model.parameters.loadings[0].T
        aggregation = aggregation_weights(self.model.series, self.panel.step)
        for column, weights in zip(latent.T, aggregation, strict=True):
            column[:] = np.convolve(column, weights)[: len(column)]
        return latent * self.model.scale + self.model.mean
