"""A pool that is pulled towards each target's recent mean, with bands scaled by its own track record."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import pandas as pd

from nowcast.arrays import Booleans, Floats, Integers
from nowcast.data.panel import Panel
from nowcast.models.base import Conditional, FactorPaths, Model, WildValue
from nowcast.models.combined.pool import PoolConditional, PoolModel
from nowcast.models.parameter_table import parameter_rows

RECENT_MEAN = "recent_mean"
FADE = (2.0, 4.0)  # distances from the mean, in the target's spreads, between which the pull fades out


def fading(distance: Floats, spread: Floats | float) -> Floats:
    """Return how much of the pull is left. The mean is a good guess in calm times, and none in a crisis."""
    return np.clip((FADE[1] - abs(distance) / spread) / (FADE[1] - FADE[0]), 0, 1)


@dataclass(frozen=True, eq=False)
class Record:
    """Out-of-sample forecasts. Every array has an entry for each, in the order of their dates."""

    targets: Integers  # among the model's series
    days: Integers  # ordinals of the dates on which they were made
    months: Integers  # last of the period forecast
    horizons: Integers  # months from the date to that month
    steps: Integers  # 1 for the first unpublished period
    genuine: Booleans  # made on a true vintage
    means: Floats  # (forecasts, members)
    variances: Floats
    recent: Floats  # the target's recent mean then
    spreads: Floats
    historical: Floats  # its plain mean
    actuals: Floats  # the first release, or NaN
    released: Integers  # its day

    def take(self, chosen: Booleans | Integers) -> "Record":
        return Record(*(getattr(self, one.name)[chosen] for one in fields(self)))

    def scored(self, target: int) -> "Record":
        """Return a target's forecasts that have an outcome. Only a period's last keeps the step 1."""
        own = self.take((self.targets == target) & ~np.isnan(self.actuals))
        steps, firsts = own.steps.copy(), np.flatnonzero(own.steps == 1)
        steps[firsts[:-1][np.diff(own.months[firsts]) == 0]] = 0
        return replace(own, steps=steps)

    def joined(self, other: "Record") -> "Record":
        pairs = ((getattr(self, one.name), getattr(other, one.name)) for one in fields(self))
        return Record(*map(np.concatenate, pairs))


@dataclass(frozen=True, eq=False)
class MeanModel(Model):
    """Every unpublished value is its series' mean, with no error: it serves only to be averaged with."""

    means: Floats  # (series,)

    def describe(self) -> str:
        return "the recent mean"

    def condition(self, panel: Panel) -> Conditional:
        return _MeanConditional(self.means, self.align(panel))

    def parameter_table(self) -> pd.DataFrame:
        return parameter_rows("mean", self.means, [one.name for one in self.series])


@dataclass(frozen=True, eq=False)
class AutoModel(Model):
    pool: PoolModel
    anchor: Model  # the recent mean
    pulls: Floats  # its share in calm times, (series,)
    shares: Floats  # its share given the panel that the model is adapted to
    spreads: Floats  # of each series, robust
    targets: Integers  # among the series
    horizons: Floats  # months from the present to a period's end, rising
    widths: Floats  # what multiplies the pool's standard deviation there, (targets, horizons)
    record: Record
    design: str  # a digest of the members' settings, which a record holds for
    through: int  # last month of the last period that was replayed
    estimated: int  # ordinal of the fit's date

    def describe(self) -> str:
        return f"auto, a pool of {len(self.pool.models)} models on {len(self.series)} series"

    @cached_property
    def _whole(self) -> PoolModel:
        shares = np.vstack([self.pool.shares * (1 - self.shares), self.shares])
        return PoolModel(
            self.series, (*self.pool.names, RECENT_MEAN), (*self.pool.models, self.anchor), shares
        )

    def condition(self, panel: Panel) -> "AutoConditional":
        return AutoConditional(self, self._whole.condition(panel).parts)

    def adapt(self, panel: Panel) -> "AutoModel":
        model = replace(self, pool=self.pool.adapt(panel), shares=self.pulls)
        if not self.pulls.any():
            return model
        given, shares = model.condition(panel), self.pulls.copy()
        for column in np.flatnonzero(self.pulls).tolist():
            ends = np.flatnonzero(given.panel.period_ends[:, column])
            rows = ends[ends > np.flatnonzero(given.panel.published[:, column]).max(initial=-1)]
            cells = rows, np.full(len(rows), column)
            distances = given.pooled.means(*cells) - given.parts[-1].means(*cells)
            shares[column] *= fading(distances, self.spreads[column]).min(initial=1)
        return replace(model, shares=shares)

    def wild_values(self) -> tuple[WildValue, ...]:
        """Return the values that every member all but ignores, each at its greatest weight."""
        each = [{(one.series, one.month): one for one in model.wild_values()} for model in self.pool.models]
        shared = [key for key in each[0] if all(key in own for own in each)]
        return tuple(max((own[key] for own in each), key=lambda one: one.weight) for key in shared)

    def members(self) -> list[tuple[Floats, Model]]:
        return self._whole.members()

    def parameter_table(self) -> pd.DataFrame:
        return replace(self, shares=self.pulls)._whole.parameter_table()


class AutoConditional(PoolConditional):
    """One Gaussian: the pool's variance, its members' disagreement included, times what the record calls for."""

    def __init__(self, auto: AutoModel, parts: list[Conditional]) -> None:
        super().__init__(auto._whole, parts)
        self.auto, self.pooled = auto, PoolConditional(auto.pool, parts[:-1])

    def _widths(self, rows: Integers, columns: Integers) -> Floats:
        widths, ahead = np.ones(len(rows)), self.panel.months[rows] - self.panel.current
        for column, own in zip(self.auto.targets.tolist(), self.auto.widths, strict=True):
            widths[columns == column] = np.interp(ahead[columns == column], self.auto.horizons, own)
        return widths

    def variances(self, rows: Integers, columns: Integers) -> Floats:
        return self.pooled.variances(rows, columns) * self._widths(rows, columns) ** 2

    def covariance(self, rows: Integers, columns: Integers) -> Floats:
        widths = self._widths(rows, columns)
        return self.pooled.covariance(rows, columns) * np.outer(widths, widths)

    def factors(self) -> FactorPaths:
        """The members' factors are much alike, so those of the largest stand for all."""
        return max((part.factors() for part in self.pooled.parts), key=lambda paths: len(paths.names))

    def with_values(self, panel: Panel) -> "AutoConditional":
        return AutoConditional(self.auto, [part.with_values(panel) for part in self.parts])

    def components(self, column: int) -> list[tuple[float, Conditional]]:
        return [(1.0, self)]

    def latent(self) -> dict[int, tuple[Floats, Floats]]:
        return self.pooled.latent()


class _MeanConditional(Conditional):
    def __init__(self, centres: Floats, panel: Panel) -> None:
        self.centres, self.panel = centres, panel

    def means(self, rows: Integers, columns: Integers) -> Floats:
        values = self.panel.values[rows, columns]
        return np.where(np.isnan(values), self.centres[columns], values)

    def variances(self, rows: Integers, columns: Integers) -> Floats:
        return np.zeros(len(rows))

    def covariance(self, rows: Integers, columns: Integers) -> Floats:
        return np.zeros((len(rows), len(rows)))

    def weights(self, rows: Integers, columns: Integers) -> Floats:
        weights = np.zeros((len(rows), *self.panel.values.shape))
        weights[np.arange(len(rows)), rows, columns] = ~np.isnan(self.panel.values[rows, columns])
        return weights

    def common(self) -> Floats:
        return np.broadcast_to(self.centres, self.panel.values.shape)

    def innovations(self) -> Floats:
        return self.panel.values - self.centres

    def factors(self) -> FactorPaths:
        return FactorPaths((), *np.zeros((2, len(self.panel.values), 0)))

    def with_values(self, panel: Panel) -> "_MeanConditional":
        return _MeanConditional(self.centres, panel)
