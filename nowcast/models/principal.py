"""A factor model whose factors are reported as principal components."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from nowcast.arrays import Floats
from nowcast.data.panel import Panel
from nowcast.models.base import FactorPaths
from nowcast.models.factor import FactorConditional, FactorModel
from nowcast.models.parameter_table import parameter_rows
from nowcast.statespace import Link
from nowcast.statespace.unfiltering import unfilter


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
        values = (values - self.model.mean) / self.model.scale
        values = unfilter(values, np.where(self.panel.period_ends, values, np.nan), self._links)
        return values @ self.model.component_weights

    @cached_property
    def _links(self) -> list[Link]:
        return [link.later(-self.lead) for link in self.posterior.layout.links]

    def factors(self) -> FactorPaths:
        return super().factors()._replace(means=self._components)

    def common(self) -> Floats:
        latent = self._components @ self.model.parameters.loadings[0].T
        for column, link in zip(latent.T, self._links, strict=True):
            column[:] = link.filter(column)
        return latent * self.model.scale + self.model.mean
