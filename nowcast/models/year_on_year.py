"""Year-on-year series whose levels are known, modelled by their period-on-period changes.

A year-on-year rate is the published part of that year's growth, plus the changes that the inner model expects.
Only compounding makes it non-linear in them, so its variances and weights come from the delta method.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nowcast.arrays import Floats, Integers
from nowcast.data.history import history
from nowcast.data.panel import Panel, Series
from nowcast.data.transforms import order
from nowcast.models.base import Breakdown, Conditional, Model
from nowcast.models.stored import stored
from nowcast.models.wrappers import WrappedConditional, WrappedModel

PERIOD_TRANSFORMS = {"yoy_pct": "log_diff", "yoy_diff": "diff"}
_SERIES_AT_ONCE = 16


@stored("YearOnYearModel")
@dataclass(frozen=True, eq=False)
class YearOnYearModel(WrappedModel):
    """`inner` has the same series, with some as period-on-period changes."""

    @cached_property
    def differenced(self) -> tuple[str, ...]:
        pairs = zip(self.series, self.inner.series, strict=True)
        return tuple(outer.name for outer, inner in pairs if outer.transform != inner.transform)

    def inner_panel(self, panel: Panel) -> Panel:
        return period_on_period(panel, self.differenced)

    def wrap(self, inner: Conditional, panel: Panel) -> Conditional:
        return YearOnYearConditional(self, inner, panel)

    @property
    def remainder_limit(self) -> float:
        """Compounding is part of what a release does to the rate, however large it is."""
        return math.inf

    def members(self, targets: Sequence[str]) -> list[tuple[Floats, Model]]:
        """A compounded average is not the average of the compounded members."""
        return []


def period_on_period(panel: Panel, names: tuple[str, ...]) -> Panel:
    """Return the panel with these year-on-year series as period-on-period changes.

    If it had no such change, its factors were year-on-year rates, and every other rate now sums a year of them.
    """
    all_series, values, levels = list(panel.series), panel.values.copy(), panel.levels.copy()
    if not any(series.over_year for series in all_series):
        all_series = [_beside_changes(series) for series in all_series]
    for path in _paths(panel, names):
        series = _differenced(all_series[path.column])
        all_series[path.column], changes = series, np.diff(path.known, prepend=np.nan)
        if series.is_irregular:
            levels[path.rows, path.column] = np.exp(path.known / 100) if path.compounds else path.known
            changes = (path.known - np.where(path.bases < 0, np.nan, path.known[path.bases])) / path.distances
        values[path.rows, path.column] = changes
    return replace(panel, series=tuple(all_series), values=values, levels=levels)


def _beside_changes(series: Series) -> Series:
    if not order(series.transform):
        return series
    aggregation = {"average": "growth", "end": "sum"}.get(series.aggregation, series.aggregation)
    return replace(series, aggregation=aggregation, over_year=series.span < 12, own_error=series.span < 12)


def _differenced(series: Series) -> Series:
    """The known levels already bridge a gap, so no change is taken across it."""
    transform = PERIOD_TRANSFORMS[series.transform]
    series = replace(series, transform=transform, over_year=False, own_error=False, across_gaps=False)
    return replace(series, given_as="level", wide_sums=False) if series.is_irregular else series


def _paths(panel: Panel, names: tuple[str, ...]) -> list["_LevelPath"]:
    return [_LevelPath(panel, column) for column in np.flatnonzero(np.isin(panel.names, names)).tolist()]


class _LevelPath:
    """One series' levels, as 100 times their logarithms if its rates are percentages.

    A change is per period, over the `distances` from its `bases`, which are longer around joined months.
    """

    def __init__(self, panel: Panel, column: int) -> None:
        past = history(panel, column)
        self.column, self.rows = column, past.rows[past.rows < len(panel.values)]
        self.compounds, self.year = past.series.transform == "yoy_pct", 12 // past.series.span
        levels, rates = past.levels[: len(self.rows)], panel.values[self.rows, column]
        earlier = np.r_[np.full(self.year, np.nan), levels][: len(levels)]
        hidden = np.isnan(rates) & ~np.isnan(levels + earlier)
        with np.errstate(all="ignore"):
            known = 100 * np.log(levels) if self.compounds else levels.copy()
            rates = 100 * np.log1p(rates / 100) if self.compounds else rates
        known[hidden | np.isinf(known)] = np.nan
        # Rates prevail over levels: an assumed rate has no level, and an expected one has the wrong level.
        earlier = np.r_[np.full(self.year, np.nan), known][: len(known)]
        differs = np.isfinite(rates + earlier) & ~np.isclose(known - earlier, rates, rtol=1e-9, atol=1e-9)
        for period in range(int(differs.argmax()) if differs.any() else len(known), len(known)):
            if np.isfinite(level := known[period - self.year] + rates[period]):
                known[period] = level
        self.known, periods = known, np.arange(len(known))
        self.bases: Integers = periods - 1
        self.distances, self.is_covered = np.ones(len(known)), np.ones(len(known), bool)
        if past.series.joined_months or past.series.quarterly_until:
            changes = replace(past, series=replace(past.series, transform="diff", across_gaps=False))
            self.bases, self.is_covered = changes.bases[periods], past.covers[periods] > 0
            self.distances = np.where(self.is_covered, changes.distances[periods], 1)

    def coefficients(self, rows: Integers) -> tuple[Floats, Floats]:
        """Return the coefficients of these rows' rates on known levels and on unknown changes; both (rows, periods).

        An unknown level is the last known level, or else the first, plus the changes in between.
        """
        periods, is_known = np.arange(len(self.rows)), ~np.isnan(self.known)
        nearest = np.maximum.accumulate(np.where(is_known, periods, is_known.argmax()))
        now = np.searchsorted(self.rows, rows)
        ends = np.array([now, np.maximum(now - self.year, 0)])[:, :, None]
        levels = (periods == nearest[ends]).astype(float)
        changes = (periods <= ends).astype(float) - (periods <= nearest[ends])
        changes *= self.distances * (self.is_covered | (periods == ends))
        on_levels, on_changes = levels[0] - levels[1], changes[0] - changes[1]
        on_changes[:, 0] += np.maximum(self.year - now, 0)  # the first change stands for those before it
        return on_levels, on_changes

    def rate(self, total: Floats) -> Floats:
        return 100 * np.expm1(total / 100) if self.compounds else total

    def slope(self, rate: Floats) -> Floats:
        return 1 + rate / 100 if self.compounds else np.ones_like(rate)


class YearOnYearConditional(WrappedConditional):
    def __init__(self, model: YearOnYearModel, inner: Conditional, panel: Panel) -> None:
        super().__init__(model, inner, panel)
        self.paths = {path.column: path for path in _paths(panel, model.differenced)}

    def _unknown(self, rows: Integers, columns: Integers) -> list[tuple[_LevelPath, Integers]]:
        """Return which of these cells are missing rates, series by series."""
        cases = np.flatnonzero(
            np.isin(columns, list(self.paths)) & np.isnan(self.panel.values[rows, columns])
        )
        cases = cases[np.argsort(columns[cases], kind="stable")]
        found, firsts = np.unique(columns[cases], return_index=True)
        return list(zip((self.paths[column] for column in found), np.split(cases, firsts)[1:], strict=True))

    @cached_property
    def _changes(self) -> Floats:
        """The period-on-period changes of the differenced series, observed or expected."""
        changes = self.inner.panel.values.copy()
        differenced = np.isin(np.arange(len(self.panel.series)), list(self.paths))
        gaps = np.nonzero(np.isnan(changes) & self.panel.period_ends & differenced)
        changes[gaps] = self.inner.means(*gaps)
        return changes

    def means(self, rows: Integers, columns: Integers) -> Floats:
        differenced = np.isin(columns, list(self.paths))
        means = np.where(differenced, self.panel.values[rows, columns], self.inner.means(rows, columns))
        for path, cases in self._unknown(rows, columns):
            on_levels, on_changes = path.coefficients(rows[cases])
            changes = self._changes[path.rows, path.column]
            means[cases] = path.rate(on_levels @ np.nan_to_num(path.known) + on_changes @ changes)
        return means

    def _tangent(self, rows: Integers, columns: Integers) -> tuple[Integers, Integers, Floats]:
        """Return the rows and columns of some inner cells, and the Jacobian of these cells with respect to them."""
        plain = ~np.isin(columns, list(self.paths))
        at_rows, at_columns, parts = [rows[plain]], [columns[plain]], [np.eye(len(rows))[:, plain]]
        means = self.means(rows, columns)
        for path, cases in self._unknown(rows, columns):
            jacobian = np.zeros((len(rows), len(path.rows)))
            jacobian[cases] = path.coefficients(rows[cases])[1] * path.slope(means[cases, None])
            used = jacobian.any(axis=0)
            at_rows.append(path.rows[used])
            at_columns.append(np.full(used.sum(), path.column))
            parts.append(jacobian[:, used])
        return np.concatenate(at_rows), np.concatenate(at_columns), np.hstack(parts)

    def variances(self, rows: Integers, columns: Integers) -> Floats:
        variances, plain = np.zeros(len(rows)), ~np.isin(columns, list(self.paths))
        variances[plain] = self.inner.variances(rows[plain], columns[plain])
        unknown = [cases for _, cases in self._unknown(rows, columns)]
        for first in range(0, len(unknown), _SERIES_AT_ONCE):
            cases = np.concatenate(unknown[first : first + _SERIES_AT_ONCE])
            variances[cases] = np.maximum(self.covariance(rows[cases], columns[cases]).diagonal(), 0)
        return variances

    def covariance(self, rows: Integers, columns: Integers) -> Floats:
        at_rows, at_columns, jacobian = self._tangent(rows, columns)
        if not len(at_rows):
            return np.zeros((len(rows), len(rows)))
        return jacobian @ self.inner.covariance(at_rows, at_columns) @ jacobian.T

    def weights(self, rows: Integers, columns: Integers) -> Floats:
        """The first year's levels are fixed, so a published rate moves its level and that season's later levels."""
        at_rows, at_columns, jacobian = self._tangent(rows, columns)
        weights = np.zeros((len(rows), *self.panel.values.shape))
        if len(at_rows):
            weights = np.tensordot(jacobian, self.inner.weights(at_rows, at_columns), 1)
        means, unknown = self.means(rows, columns), dict(self._unknown(rows, columns))
        for column, path in self.paths.items():
            rates = self.panel.values[path.rows, column]
            on_levels = weights[:, path.rows, column] / path.distances
            compared = path.is_covered & (path.bases >= 0)
            on_levels[:, path.bases[compared]] -= on_levels[:, compared]
            if (cases := unknown.get(path)) is not None:
                on_levels[cases] += path.coefficients(rows[cases])[0] * path.slope(means[cases, None])
            for end in range(len(rates), path.year, -path.year):
                later = np.arange(max(end - path.year, path.year), end)
                on_levels[:, later - path.year] += on_levels[:, later] * ~np.isnan(rates[later])
            weights[:, path.rows, column] = np.nan_to_num(on_levels / path.slope(rates))
        known = np.flatnonzero(
            ~np.isnan(self.panel.values[rows, columns]) & np.isin(columns, list(self.paths))
        )
        weights[known, rows[known], columns[known]] = 1
        return weights

    def common(self) -> Floats:
        common = self.inner.common().copy()
        for path in self.paths.values():
            changes = common[path.rows, path.column] * path.distances * path.is_covered
            longer = np.r_[np.full(path.year - 1, changes[0]), changes]
            common[path.rows, path.column] = path.rate(np.convolve(longer, np.ones(path.year), "valid"))
        return common

    def innovations(self) -> Floats:
        return np.where(np.isnan(self.panel.values), np.nan, self.inner.innovations())

    def with_values(self, panel: Panel) -> Conditional:
        """The changes can have other gaps although the rates have the same, so the inner layout is not reused."""
        return self.model.condition(panel)

    def mixture(self, column: int) -> list[tuple[float, Conditional]]:
        return [(1.0, self)] if column in self.paths else super().mixture(column)

    def breakdown(self, rows: Integers, column: int) -> Breakdown | None:
        """A part's contributions to the year's changes are summed, each at the level that it starts from."""
        if (path := self.paths.get(column)) is None:
            return self.inner.breakdown(rows, column)
        periods = np.maximum(np.searchsorted(path.rows, rows)[:, None] + np.arange(1 - path.year, 1), 0)
        if (parts := self.inner.breakdown(path.rows[periods.ravel()], column)) is None:
            return None
        growth, weights, contributions = (
            table.reshape(*periods.shape, len(parts.names))
            for table in (parts.growth, parts.weights, parts.contributions)
        )
        changes = self._changes[path.rows[periods], column]
        rises = np.diff(path.rate(np.cumsum(changes, axis=1)), prepend=0)  # of the rate, with each period
        gains = np.divide(rises, changes, out=np.ones_like(rises), where=changes != 0)
        return parts._replace(
            growth=path.rate(growth.sum(axis=1)),
            weights=weights[:, 0],
            contributions=(contributions * gains[:, :, None]).sum(axis=1),
        )
