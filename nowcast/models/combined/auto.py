"""The model of `auto`: a pool shrunk towards each target's recent mean, with bands calibrated out of sample."""

from copy import copy
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property, lru_cache
from operator import attrgetter
from typing import Annotated

import numpy as np
import pandas as pd

from nowcast.arrays import Booleans, Floats, Integers
from nowcast.data.panel import Panel
from nowcast.models.base import Conditional, FactorPaths, Model, Moments, Outlier, parameter_rows, remembered
from nowcast.models.combined.pool import PoolConditional, PoolModel
from nowcast.models.stored import StoredAs, stored

RECENT_MEAN = "recent_mean"
SURPRISE_SHARE = 0.3  # of a target's last squared error, which is added to its next variances, as in ARCH(1)


def taper(distance: Floats, spread: Floats | float, limits: tuple[float, float]) -> Floats:
    """Return the share of the shrinkage that is left. The mean forecasts well in calm times, but not in a crisis."""
    return np.clip((limits[1] - abs(distance) / spread) / (limits[1] - limits[0]), 0, 1)


def surprise_variances(member: Conditional) -> Floats:
    """Return what each series' last published residual adds to the variances of its forecasts."""
    published = member.panel.published
    last = len(published) - 1 - published[::-1].argmax(axis=0)
    return SURPRISE_SHARE * np.nan_to_num(member.innovations()[last, np.arange(len(last))]) ** 2


@cache
def student_mixture(degrees: float) -> tuple[Floats, Floats]:
    """Return the shares and variances of nine normals whose mixture is a Student-t of unit variance.

    The precision has a Gamma distribution, and this is the trapezoidal rule over its logarithm.
    """
    precisions = np.exp(np.linspace(-4.6, 1.4, 9))
    shares = (precisions * np.exp(-precisions)) ** (degrees / 2)
    shares /= shares.sum()
    return shares, 1 / precisions / (shares @ (1 / precisions))


@stored("Record")
@dataclass(frozen=True, eq=False)
class TrackRecord:
    """Out-of-sample forecasts. Every array has an entry for each, in the order of their dates."""

    targets: Annotated[Integers, "forecasts < series"]
    days: Annotated[Integers, "forecasts"]  # ordinals of the forecast origins
    months: Annotated[Integers, "forecasts"]  # last of the period forecast
    horizons: Annotated[Integers, "forecasts"]  # months from the origin to that month
    steps: Annotated[Integers, "forecasts"]  # 1 for the first unpublished period
    real_time: Annotated[Booleans, "forecasts", StoredAs("genuine")]  # made on the data as published then
    means: Annotated[Floats, "forecasts members"]
    variances: Annotated[Floats, "forecasts members"]
    recent: Annotated[Floats, "forecasts"]  # the target's recent mean at the origin
    spreads: Annotated[Floats, "forecasts"]  # its robust standard deviation
    historical: Annotated[Floats, "forecasts"]  # its sample mean
    actuals: Annotated[Floats, "forecasts"]  # the first release, or NaN
    released: Annotated[Integers, "forecasts"]  # the ordinal of its date
    unchanged: Annotated[Floats | None, "forecasts"] = None  # the target's last value at the origin

    def take(self, chosen: Booleans | Integers) -> "TrackRecord":
        return TrackRecord(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def scored(self, target: int) -> "TrackRecord":
        """Return a target's forecasts that have an outcome. Only a period's last keeps the step 1."""
        scored = self.take((self.targets == target) & ~np.isnan(self.actuals))
        steps, firsts = scored.steps.copy(), np.flatnonzero(scored.steps == 1)
        steps[firsts[:-1][np.diff(scored.months[firsts]) == 0]] = 0
        return replace(scored, steps=steps)

    def joined(self, other: "TrackRecord") -> "TrackRecord":
        pairs = ((getattr(self, field.name), getattr(other, field.name)) for field in fields(self))
        return TrackRecord(*map(np.concatenate, pairs))


@stored("MeanModel")
@dataclass(frozen=True, eq=False)
class MeanModel(Model):
    """Every unpublished value is its series' mean, with no error: it serves only to be averaged with."""

    means: Annotated[Floats, "series"]

    def describe(self) -> str:
        return "the recent mean"

    def condition(self, panel: Panel) -> Conditional:
        return _MeanConditional(self, self.align(panel))

    def parameter_table(self) -> pd.DataFrame:
        return parameter_rows("mean", self.means, [series.name for series in self.series])


@stored("AutoModel", shapes={"pool.models": "members"})
@dataclass(frozen=True, eq=False)
class AutoModel(Model):
    pool: PoolModel
    recent_mean: Annotated[Model, StoredAs("anchor")]  # the shrinkage target
    shrinkage: Annotated[Floats, "series", StoredAs("pulls")]  # its weight before the taper
    shares: Annotated[Floats, "series"]  # its weight after the taper, which `adapt` sets
    spreads: Annotated[Floats, "series"]  # robust standard deviations
    targets: Annotated[Integers, "targets < series"]
    horizons: Annotated[Floats, "horizons"]  # rising; months from the present to a period's end, or steps
    widths: Annotated[Floats, "targets horizons"]  # what multiplies the pool's standard deviation
    record: TrackRecord
    design: str  # a digest of the members' settings, for which the record holds
    through: int  # last month of the last period that was forecast out of sample
    estimated: int  # ordinal of the fit's date
    taper: tuple[float, float] = (
        2.0,
        4.0,
    )  # spreads from the mean, between which the shrinkage falls to zero
    in_steps: bool = False  # the horizons count periods since the last that is published
    degrees: float = 0.0  # of the Student-t that forecasts follow, or 0 for a normal
    surprises: Annotated[Floats | None, "series"] = (
        None  # the targets' `surprise_variances`, which `adapt` sets
    )

    def describe(self) -> str:
        return f"auto, a pool of {len(self.pool.models)} models and the recent mean, on {len(self.series)} series"

    @cached_property
    def _with_mean(self) -> PoolModel:
        """The pool with the recent mean as its last member."""
        shares = np.vstack([self.pool.shares * (1 - self.shares), self.shares])
        return PoolModel(
            self.series, (*self.pool.names, RECENT_MEAN), (*self.pool.models, self.recent_mean), shares
        )

    def condition(self, panel: Panel) -> "AutoConditional":
        return AutoConditional(self, _condition_members(self._with_mean.models, panel))

    def adapt(self, panel: Panel) -> "AutoModel":
        model = replace(self, pool=self.pool.adapt(panel), shares=self.shrinkage)
        if not self.shrinkage.any() and self.surprises is None:
            return model
        given, shares = model.condition(panel), self.shrinkage.copy()
        for column in np.flatnonzero(self.shrinkage).tolist():
            ends = np.flatnonzero(given.panel.period_ends[:, column])
            rows = ends[ends > given.panel.last_published(column)]
            cells = rows, np.full(len(rows), column)
            distances = given.pooled.means(*cells) - given.members[-1].means(*cells)
            shares[column] *= taper(distances, self.spreads[column], self.taper).min(initial=1)
        if self.surprises is not None:
            by_member = [surprise_variances(member) for member in given.pooled.members]
            is_target = np.isin(np.arange(len(self.series)), self.targets)
            model = replace(model, surprises=is_target * (self.pool.shares * by_member).sum(axis=0))
        return replace(model, shares=shares)

    def outliers(self) -> tuple[Outlier, ...]:
        """Return the observations that are outliers to every member, each at its greatest weight."""
        by_member = [
            {(outlier.series, outlier.month): outlier for outlier in model.outliers()}
            for model in self.pool.models
        ]
        shared = [cell for cell in by_member[0] if all(cell in found for found in by_member)]
        return tuple(max((found[cell] for found in by_member), key=attrgetter("weight")) for cell in shared)

    @property
    def remainder_limit(self) -> float:
        return max(model.remainder_limit for model in self.pool.models)

    @property
    def smoother_passes(self) -> int:
        return self._with_mean.smoother_passes

    def parameter_table(self) -> pd.DataFrame:
        return replace(self, shares=self.shrinkage)._with_mean.parameter_table()


@lru_cache(maxsize=1)
def _condition_members(models: tuple[Model, ...], panel: Panel) -> list[Conditional]:
    """The last answer is kept, as `adapt` needs it and `condition` follows."""
    aligned = models[0].align(panel)
    return [model.condition(aligned) for model in models]


class AutoConditional(PoolConditional):
    """A Student-t. Its variance is the pool's, disagreement included, calibrated to the track record."""

    def __init__(self, auto: AutoModel, members: list[Conditional]) -> None:
        super().__init__(auto._with_mean, members)
        self.auto, self.pooled = auto, PoolConditional(auto.pool, members[:-1])
        self._component_variance: float | None = None  # over the whole's, in one normal of the mixture

    @remembered
    def _pooled_variances(self, rows: Integers, columns: Integers) -> Floats:
        return self.pooled.variances(rows, columns)

    @remembered
    def _pooled_covariance(self, rows: Integers, columns: Integers) -> Floats:
        return self.pooled.covariance(rows, columns)

    def _widths(self, rows: Integers, columns: Integers, variances: Floats) -> Floats:
        """Return what multiplies the standard deviations of cells that have these variances in the pool."""
        widths, ahead = np.ones(len(rows)), self.panel.months[rows] - self.panel.current
        for column, by_horizon in zip(self.auto.targets.tolist(), self.auto.widths, strict=True):
            cases, last = columns == column, self.panel.last_published(column)
            if self.auto.in_steps:
                ahead = (rows - last) * self.panel.step / self.panel.series[column].span
            widths[cases] = np.interp(ahead[cases], self.auto.horizons, by_horizon)
            if self.auto.surprises is not None:
                cases &= (rows > last) & (variances > 0)
                widths[cases] *= np.sqrt(1 + self.auto.surprises[column] / variances[cases])
        return widths * np.sqrt(self._component_variance or 1)

    @remembered
    def means(self, rows: Integers, columns: Integers) -> Floats:
        return super().means(rows, columns)

    def variances(self, rows: Integers, columns: Integers) -> Floats:
        variances = self._pooled_variances(rows, columns)
        return variances * self._widths(rows, columns, variances) ** 2

    def covariance(self, rows: Integers, columns: Integers) -> Floats:
        covariance = self._pooled_covariance(rows, columns)
        widths = self._widths(rows, columns, covariance.diagonal())
        return covariance * np.outer(widths, widths)

    def factors(self) -> FactorPaths:
        """The members' factors are much alike, so those of the largest stand for all."""
        return max((member.factors() for member in self.pooled.members), key=lambda paths: len(paths.names))

    def with_values(self, panel: Panel) -> "AutoConditional":
        return AutoConditional(self.auto, [member.with_values(panel) for member in self.members])

    def mixture(self, column: int) -> list[tuple[float, Conditional]]:
        if not self.auto.degrees or self._component_variance:
            return [(1.0, self)]
        components: list[tuple[float, Conditional]] = []
        for share, variance in zip(*student_mixture(self.auto.degrees), strict=True):
            components.append((share, component := copy(self)))
            component._component_variance = variance
        return components

    def latent(self) -> dict[int, Moments]:
        return self.pooled.latent()


class _MeanConditional(Conditional):
    model: MeanModel

    def means(self, rows: Integers, columns: Integers) -> Floats:
        values = self.panel.values[rows, columns]
        return np.where(np.isnan(values), self.model.means[columns], values)

    def covariance(self, rows: Integers, columns: Integers) -> Floats:
        return np.zeros((len(rows), len(rows)))

    def weights(self, rows: Integers, columns: Integers) -> Floats:
        weights = np.zeros((len(rows), *self.panel.values.shape))
        weights[np.arange(len(rows)), rows, columns] = ~np.isnan(self.panel.values[rows, columns])
        return weights

    def common(self) -> Floats:
        return np.broadcast_to(self.model.means, self.panel.values.shape)
