"""A forecast combination: the weighted average of several models."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
import pandas as pd

from nowcast.arrays import Floats, Integers
from nowcast.data.panel import Panel
from nowcast.models.base import Breakdown, Conditional, FactorPaths, Model, Moments, Outlier, parameter_rows
from nowcast.models.stored import stored
from nowcast.models.wrappers import WrappedModel
from nowcast.spec.model.bridge import OTHER_MODELS


@stored("PoolModel")
@dataclass(frozen=True, eq=False)
class PoolModel(Model):
    names: Annotated[tuple[str, ...], "members"]
    models: Annotated[tuple[Model, ...], "members"]  # each has all of the pool's series
    shares: Annotated[Floats, "members series"]  # each column sums to one
    mixed: bool = True  # the density is the mixture of the members'; otherwise their quantiles are averaged

    def describe(self) -> str:
        return f"pool of {', '.join(self.names)}"

    def condition(self, panel: Panel) -> "PoolConditional":
        panel = self.align(panel)
        conditionals = [model.condition(panel) for model in self.models]
        return PoolConditional(self, conditionals) if self.mixed else AverageConditional(self, conditionals)

    def adapt(self, panel: Panel) -> "PoolModel":
        models = tuple(model.adapt(panel) for model in self.models)
        return self if models == self.models else replace(self, models=models)

    def outliers(self) -> tuple[Outlier, ...]:
        """Return each observation that is an outlier to any member, at its least weight."""
        found = [outlier for model in self.models for outlier in model.outliers()]
        found.sort(key=lambda outlier: -outlier.weight)
        return tuple({(outlier.series, outlier.month): outlier for outlier in found}.values())

    @property
    def smoother_passes(self) -> int:
        return len(self.models)

    def members(self, targets: Sequence[str]) -> list[tuple[Floats, Model]]:
        names = [series.name for series in self.series]
        columns = [names.index(target) for target in targets]
        return list(zip(self.shares[:, columns], self.models, strict=True))

    def with_shares_of(self, other: Model) -> Model:
        while isinstance(other, WrappedModel):
            other = other.inner
        if not isinstance(other, PoolModel) or other.names != self.names:
            return self
        refitted = {series.name: shares for series, shares in zip(other.series, other.shares.T, strict=True)}
        pairs = zip(self.series, self.shares.T, strict=True)
        return replace(self, shares=np.transpose([refitted.get(series.name, old) for series, old in pairs]))

    def parameter_table(self) -> pd.DataFrame:
        series_names = [series.name for series in self.series]
        shares = parameter_rows("pool_weight", self.shares.T, series_names, self.names)
        tables = [
            model.parameter_table().assign(model=name)
            for name, model in zip(self.names, self.models, strict=True)
        ]
        return pd.concat([shares.assign(model=""), *tables], ignore_index=True)


class PoolConditional(Conditional):
    """The linear opinion pool: a mixture of the members' densities."""

    model: PoolModel

    def __init__(self, model: PoolModel, members: list[Conditional]) -> None:
        super().__init__(model, members[0].panel)
        self.members = members

    def _stack(self, query: Callable[[Conditional], Floats]) -> Floats:
        return np.array([query(member) for member in self.members])

    def _deviations(self, rows: Integers, columns: Integers) -> Floats:
        """Return each member's means less the pool's."""
        means = self._stack(lambda member: member.means(rows, columns))
        means -= means[0].copy()
        return means - (self.model.shares[:, columns] * means).sum(axis=0)

    def means(self, rows: Integers, columns: Integers) -> Floats:
        means = self._stack(lambda member: member.means(rows, columns))
        return means[0] + (self.model.shares[:, columns] * (means - means[0])).sum(axis=0)

    def variances(self, rows: Integers, columns: Integers) -> Floats:
        variances = self._stack(lambda member: member.variances(rows, columns))
        variances += self._deviations(rows, columns) ** 2
        return (self.model.shares[:, columns] * variances).sum(axis=0)

    def covariance(self, rows: Integers, columns: Integers) -> Floats:
        deviations, roots = self._deviations(rows, columns), np.sqrt(self.model.shares[:, columns])
        products = self._stack(lambda member: member.covariance(rows, columns))
        products += deviations[:, :, None] * deviations[:, None, :]
        return np.einsum("mi,mij,mj->ij", roots, products, roots)

    def weights(self, rows: Integers, columns: Integers) -> Floats:
        weights = self._stack(lambda member: member.weights(rows, columns))
        return np.einsum("mc,mcrs->crs", self.model.shares[:, columns], weights)

    def common(self) -> Floats:
        return np.einsum("ms,mrs->rs", self.model.shares, self._stack(lambda member: member.common()))

    def innovations(self) -> Floats:
        return np.einsum("ms,mrs->rs", self.model.shares, self._stack(lambda member: member.innovations()))

    def factors(self) -> FactorPaths:
        names, means, stds = zip(*(member.factors() for member in self.members), strict=True)
        labels = [
            f"{model}.{name}"
            for model, factors in zip(self.model.names, names, strict=True)
            for name in factors
        ]
        return FactorPaths(tuple(labels), np.hstack(means), np.hstack(stds))

    def with_values(self, panel: Panel) -> "PoolConditional":
        return type(self)(self.model, [member.with_values(panel) for member in self.members])

    def mixture(self, column: int) -> list[tuple[float, Conditional]]:
        shares = self.model.shares[:, column].tolist()
        return [(share, member) for share, member in zip(shares, self.members, strict=True) if share]

    def named_members(self, column: int) -> list[tuple[str, float, Conditional]]:
        return list(zip(self.model.names, self.model.shares[:, column].tolist(), self.members, strict=True))

    def latent(self) -> dict[int, Moments]:
        found, by_member = {}, [member.latent() for member in self.members]
        for column in {column for latent in by_member for column in latent}:
            moments = np.array([latent[column] for latent in by_member if column in latent])
            means, variances = moments.transpose(1, 0, 2)
            shares = self.model.shares[[column in latent for latent in by_member], column]
            mean = np.average(means, axis=0, weights=shares)
            found[column] = mean, np.average(variances + (means - mean) ** 2, axis=0, weights=shares)
        return found

    def breakdown(self, rows: Integers, column: int) -> Breakdown | None:
        """Return the components of the first member that has any, and how far the others move the pool from it."""
        for member in self.members:
            if found := member.breakdown(rows, column):
                cells = rows, np.full(len(rows), column)
                blank = np.full(len(rows), np.nan)
                added = blank, blank, self.means(*cells) - member.means(*cells)
                growth, weights, contributions = map(np.column_stack, zip(found[1:4], added, strict=True))
                return Breakdown(
                    (*found.names, OTHER_MODELS), growth, weights, contributions, found.subtotals
                )
        return None


class AverageConditional(PoolConditional):
    """Quantile averaging (Vincentisation): a single Gaussian with the members' average standard deviation.

    The error of an average is no larger than that, however far apart its members are.
    """

    def variances(self, rows: Integers, columns: Integers) -> Floats:
        stds = np.sqrt(np.maximum(self._stack(lambda member: member.variances(rows, columns)), 0))
        return (self.model.shares[:, columns] * stds).sum(axis=0) ** 2

    def covariance(self, rows: Integers, columns: Integers) -> Floats:
        shares = self.model.shares[:, columns]
        each = self._stack(lambda member: member.covariance(rows, columns))
        stds = (shares * np.sqrt(np.maximum(np.diagonal(each, axis1=1, axis2=2), 0))).sum(axis=0)
        pooled = np.einsum("mi,mij,mj->ij", np.sqrt(shares), each, np.sqrt(shares))
        scales = stds / np.sqrt(np.maximum(pooled.diagonal(), 1e-300))
        return pooled * np.outer(scales, scales)

    def mixture(self, column: int) -> list[tuple[float, Conditional]]:
        return [(1.0, self)]
