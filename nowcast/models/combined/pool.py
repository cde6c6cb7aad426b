"""A weighted average of models."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nowcast.arrays import Floats, Integers
from nowcast.data.panel import Panel
from nowcast.models.base import Breakdown, Conditional, FactorPaths, Model, WildValue
from nowcast.models.parameter_table import parameter_rows
from nowcast.spec.model.components import OTHER_MODELS


@dataclass(frozen=True, eq=False)
class PoolModel(Model):
    names: tuple[str, ...]
    models: tuple[Model, ...]  # all of the pool's series
    shares: Floats  # (models, series), each column summing to one
    mixed: bool = (
        True  # its density is the mixture of the models'; else its quantiles are the average of theirs
    )

    def describe(self) -> str:
        return f"pool of {', '.join(self.names)}"

    def condition(self, panel: Panel) -> "PoolConditional":
        panel = self.align(panel)
        return (PoolConditional if self.mixed else AverageConditional)(
            self, [model.condition(panel) for model in self.models]
        )

    def adapt(self, panel: Panel) -> "PoolModel":
        models = tuple(model.adapt(panel) for model in self.models)
        return self if models == self.models else replace(self, models=models)

    def wild_values(self) -> tuple[WildValue, ...]:
        """Return each value that any member all but ignores, at its least weight."""
        wild = sorted(
            (one for model in self.models for one in model.wild_values()), key=lambda one: -one.weight
        )
        return tuple({(one.series, one.month): one for one in wild}.values())

    def members(self) -> list[tuple[Floats, Model]]:
        return list(zip(self.shares, self.models, strict=True))

    def with_shares_of(self, other: Model) -> Model:
        if not isinstance(other, PoolModel) or other.names != self.names:
            return self
        theirs = {series.name: shares for series, shares in zip(other.series, other.shares.T, strict=True)}
        shares = [
            theirs.get(series.name, own) for series, own in zip(self.series, self.shares.T, strict=True)
        ]
        return replace(self, shares=np.transpose(shares))

    def parameter_table(self) -> pd.DataFrame:
        shares = parameter_rows("pool_weight", self.shares.T, [one.name for one in self.series], self.names)
        tables = [
            model.parameter_table().assign(model=name)
            for name, model in zip(self.names, self.models, strict=True)
        ]
        return pd.concat([shares.assign(model=""), *tables], ignore_index=True)


class PoolConditional(Conditional):
    def __init__(self, model: PoolModel, parts: list[Conditional]) -> None:
        self.model, self.parts, self.panel = model, parts, parts[0].panel

    def _each(self, ask: Callable[[Conditional], Floats]) -> Floats:
        return np.array([ask(part) for part in self.parts])

    def _spreads(self, rows: Integers, columns: Integers) -> Floats:
        """Return each member's means less the pool's."""
        means = self._each(lambda part: part.means(rows, columns))
        means -= means[0].copy()
        return means - (self.model.shares[:, columns] * means).sum(axis=0)

    def means(self, rows: Integers, columns: Integers) -> Floats:
        means = self._each(lambda part: part.means(rows, columns))
        return means[0] + (self.model.shares[:, columns] * (means - means[0])).sum(axis=0)

    def variances(self, rows: Integers, columns: Integers) -> Floats:
        variances = self._each(lambda part: part.variances(rows, columns)) + self._spreads(rows, columns) ** 2
        return (self.model.shares[:, columns] * variances).sum(axis=0)

    def covariance(self, rows: Integers, columns: Integers) -> Floats:
        spreads, roots = self._spreads(rows, columns), np.sqrt(self.model.shares[:, columns])
        products = self._each(lambda part: part.covariance(rows, columns))
        products += spreads[:, :, None] * spreads[:, None, :]
        return np.einsum("mi,mij,mj->ij", roots, products, roots)

    def weights(self, rows: Integers, columns: Integers) -> Floats:
        weights = self._each(lambda part: part.weights(rows, columns))
        return np.einsum("mc,mcrs->crs", self.model.shares[:, columns], weights)

    def common(self) -> Floats:
        return np.einsum("ms,mrs->rs", self.model.shares, self._each(lambda part: part.common()))

    def innovations(self) -> Floats:
        return np.einsum("ms,mrs->rs", self.model.shares, self._each(lambda part: part.innovations()))

    def factors(self) -> FactorPaths:
        names, means, stds = zip(*(part.factors() for part in self.parts), strict=True)
        labels = [
            f"{model}.{name}" for model, own in zip(self.model.names, names, strict=True) for name in own
        ]
        return FactorPaths(tuple(labels), np.hstack(means), np.hstack(stds))

    def with_values(self, panel: Panel) -> "PoolConditional":
        return type(self)(self.model, [part.with_values(panel) for part in self.parts])

    def components(self, column: int) -> list[tuple[float, Conditional]]:
        shares = self.model.shares[:, column].tolist()
        return [(share, part) for share, part in zip(shares, self.parts, strict=True) if share]

    def latent(self) -> dict[int, tuple[Floats, Floats]]:
        found, each = {}, [part.latent() for part in self.parts]
        for column in {column for own in each for column in own}:
            means, variances = np.array([own[column] for own in each if column in own]).transpose(1, 0, 2)
            shares = self.model.shares[[column in own for own in each], column]
            mean = np.average(means, axis=0, weights=shares)
            found[column] = mean, np.average(variances + (means - mean) ** 2, axis=0, weights=shares)
        return found

    def breakdown(self, rows: Integers, column: int) -> Breakdown | None:
        """Return the parts of the first member that has any, and how far the others move the pool from it."""
        for part in self.parts:
            if own := part.breakdown(rows, column):
                cells = rows, np.full(len(rows), column)
                blank = np.full(len(rows), np.nan)
                added = blank, blank, self.means(*cells) - part.means(*cells)
                return Breakdown(
                    (*own.names, OTHER_MODELS), *map(np.column_stack, zip(own[1:], added, strict=True))
                )
        return None


class AverageConditional(PoolConditional):
    """One Gaussian, with the members' average standard deviation.

    The error of an average is no larger than that, however far apart its members are.
    """

    def variances(self, rows: Integers, columns: Integers) -> Floats:
        stds = np.sqrt(np.maximum(self._each(lambda part: part.variances(rows, columns)), 0))
        return (self.model.shares[:, columns] * stds).sum(axis=0) ** 2

    def covariance(self, rows: Integers, columns: Integers) -> Floats:
        shares, each = self.model.shares[:, columns], self._each(lambda part: part.covariance(rows, columns))
        stds = (shares * np.sqrt(np.maximum(np.diagonal(each, axis1=1, axis2=2), 0))).sum(axis=0)
        pooled = np.einsum("mi,mij,mj->ij", np.sqrt(shares), each, np.sqrt(shares))
        scales = stds / np.sqrt(np.maximum(pooled.diagonal(), 1e-300))
        return pooled * np.outer(scales, scales)

    def components(self, column: int) -> list[tuple[float, Conditional]]:
        return [(1.0, self)]
