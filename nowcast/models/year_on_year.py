"""Year-on-year series whose levels are known, modelled by their period-on-period changes.

A rate on a year earlier is the published part of that year's growth, plus the changes that the inner model
expects. It is linear in them but for compounding, so variances and weights are those of its tangent.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from nowcast.arrays import Floats, Integers
from nowcast.data.history import history
from nowcast.data.panel import Panel, Series
from nowcast.models.base import Conditional, FactorPaths, Model, WildValue

STEPS = {"yoy_pct": "log_diff", "yoy_diff": "diff"}
_SERIES_AT_ONCE = 16


@dataclass(frozen=True, eq=False)
class YearOnYearModel(Model):
    inner: Model  # of the same series, with some as period-on-period changes

    @cached_property
    def stepped(self) -> tuple[str, ...]:
        pairs = zip(self.series, self.inner.series, strict=True)
        return tuple(one.name for one, inner in pairs if one.transform != inner.transform)

    def describe(self) -> str:
        return self.inner.describe()

    def condition(self, panel: Panel) -> "YearOnYearConditional":
        panel = self.align(panel)
        return YearOnYearConditional(self, panel, self.inner.condition(in_steps(panel, self.stepped)))

    def adapt(self, panel: Panel) -> "YearOnYearModel":
        inner = self.inner.adapt(in_steps(self.align(panel), self.stepped))
        return self if inner is self.inner else replace(self, inner=inner)

    def wild_values(self) -> tuple[WildValue, ...]:
        return self.inner.wild_values()

    def parameter_table(self) -> pd.DataFrame:
        return self.inner.parameter_table()


def in_steps(panel: Panel, names: tuple[str, ...]) -> Panel:
    """Return the panel with these year-on-year series as period-on-period changes."""
    series, values = list(panel.series), panel.values.copy()
    for path in _paths(panel, names):
        series[path.column] = _stepped(series[path.column])
        values[path.rows, path.column] = np.diff(path.known, prepend=np.nan)
    return replace(panel, series=tuple(series), values=values)


def relevelled(old: Panel, values: Floats, new: Panel, revised: bool) -> Panel:
    """Return `old` with other values, and its year-on-year series' levels withdrawn, and `revised`, as in `new`."""
    yearly = np.array([one.over_year and not one.is_irregular for one in old.series])
    levels = np.where(np.isnan(old.levels + new.levels), np.nan, new.levels if revised else old.levels)
    return replace(old, values=values, levels=np.where(yearly, levels, old.levels))


def _stepped(series: Series) -> Series:
    return replace(series, transform=STEPS[series.transform], over_year=False, own_error=False)


def _paths(panel: Panel, names: tuple[str, ...]) -> list["_Path"]:
    return [_Path(panel, column) for column in np.flatnonzero(np.isin(panel.names, names)).tolist()]


class _Path:
    """One series' levels, as 100 times their logarithms if its rates are percentages."""

    def __init__(self, panel: Panel, column: int) -> None:
        own = history(panel, column)
        self.column, self.rows = column, own.rows[own.rows < len(panel.values)]
        self.compounds, self.year = own.series.transform == "yoy_pct", 12 // own.series.span
        levels, rates = own.levels[: len(self.rows)], panel.values[self.rows, column]
        earlier = np.r_[np.full(self.year, np.nan), levels][: len(levels)]
        hidden = np.isnan(rates) & ~np.isnan(levels + earlier)
        with np.errstate(all="ignore"):
            known = 100 * np.log(levels) if self.compounds else levels.copy()
            rates = 100 * np.log1p(rates / 100) if self.compounds else rates
        known[hidden | np.isinf(known)] = np.nan
        for period in np.flatnonzero(np.isnan(known) & np.isfinite(rates)):  # a rate supposed without a level
            known[period] = known[period - self.year] + rates[period] if period >= self.year else np.nan
        self.known = known

    def unfold(self, rows: Integers) -> tuple[Floats, Floats]:
        """Write these rows' rates as sums of known levels and of unknown changes; both (rows, periods).

        A level that is not known is the last one that is, or else the first, and the changes in between.
        """
        periods, held = np.arange(len(self.rows)), ~np.isnan(self.known)
        anchors = np.maximum.accumulate(np.where(held, periods, held.argmax()))
        now = np.searchsorted(self.rows, rows)
        ends = np.array([now, np.maximum(now - self.year, 0)])[:, :, None]
        levels, changes = (
            1.0 * (periods == anchors[ends]),
            1.0 * (periods <= ends) - (periods <= anchors[ends]),
        )
        on_levels, on_changes = levels[0] - levels[1], changes[0] - changes[1]
        on_changes[:, 0] += np.maximum(self.year - now, 0)  # the first change stands for those before it
        return on_levels, on_changes

    def rate(self, total: Floats) -> Floats:
        return 100 * np.expm1(total / 100) if self.compounds else total

    def slope(self, rate: Floats) -> Floats:
        return 1 + rate / 100 if self.compounds else np.ones_like(rate)


class YearOnYearConditional(Conditional):
    def __init__(self, model: YearOnYearModel, panel: Panel, inner: Conditional) -> None:
        self.model, self.panel, self.inner = model, panel, inner
        self.paths = {path.column: path for path in _paths(panel, model.stepped)}

    def _unknown(self, rows: Integers, columns: Integers) -> list[tuple[_Path, Integers]]:
        """Return which of these cells are missing rates, series by series."""
        cases = np.flatnonzero(
            np.isin(columns, list(self.paths)) & np.isnan(self.panel.values[rows, columns])
        )
        cases = cases[np.argsort(columns[cases], kind="stable")]
        found, firsts = np.unique(columns[cases], return_index=True)
        return [
            (self.paths[column], own) for column, own in zip(found, np.split(cases, firsts)[1:], strict=True)
        ]

    @cached_property
    def _changes(self) -> Floats:
        """The inner means, in the columns of the paths."""
        changes = self.inner.panel.values.copy()
        gaps = np.nonzero(
            np.isnan(changes) & self.panel.period_ends & np.isin(self.panel.names, self.model.stepped)
        )
        changes[gaps] = self.inner.means(*gaps)
        return changes

    def means(self, rows: Integers, columns: Integers) -> Floats:
        stepped = np.isin(columns, list(self.paths))
        means = np.where(stepped, self.panel.values[rows, columns], self.inner.means(rows, columns))
        for path, cases in self._unknown(rows, columns):
            on_levels, on_changes = path.unfold(rows[cases])
            changes = self._changes[path.rows, path.column]
            means[cases] = path.rate(on_levels @ np.nan_to_num(path.known) + on_changes @ changes)
        return means

    def _tangent(self, rows: Integers, columns: Integers) -> tuple[Integers, Integers, Floats]:
        """Return some of the inner cells, and how each of these cells moves with them."""
        plain = ~np.isin(columns, list(self.paths))
        at_rows, at_columns, parts = [rows[plain]], [columns[plain]], [np.eye(len(rows))[:, plain]]
        means = self.means(rows, columns)
        for path, cases in self._unknown(rows, columns):
            moves = np.zeros((len(rows), len(path.rows)))
            moves[cases] = path.unfold(rows[cases])[1] * path.slope(means[cases, None])
            used = moves.any(axis=0)
            at_rows.append(path.rows[used])
            at_columns.append(np.full(used.sum(), path.column))
            parts.append(moves[:, used])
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
        at_rows, at_columns, moves = self._tangent(rows, columns)
        return (
            moves @ self.inner.covariance(at_rows, at_columns) @ moves.T if len(at_rows) else moves @ moves.T
        )

    def weights(self, rows: Integers, columns: Integers) -> Floats:
        """A published rate moves its own level and those of the same season since, as the first year's stay."""
        at_rows, at_columns, moves = self._tangent(rows, columns)
        weights = np.zeros((len(rows), *self.panel.values.shape))
        if len(at_rows):
            weights = np.tensordot(moves, self.inner.weights(at_rows, at_columns), 1)
        means, unknown = self.means(rows, columns), dict(self._unknown(rows, columns))
        for column, path in self.paths.items():
            rates = self.panel.values[path.rows, column]
            on_levels = -np.diff(weights[:, path.rows, column], append=0)
            if (cases := unknown.get(path)) is not None:
                on_levels[cases] += path.unfold(rows[cases])[0] * path.slope(means[cases, None])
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
            changes = common[path.rows, path.column]
            longer = np.r_[np.full(path.year - 1, changes[0]), changes]
            common[path.rows, path.column] = path.rate(np.convolve(longer, np.ones(path.year), "valid"))
        return common

    def innovations(self) -> Floats:
        return np.where(np.isnan(self.panel.values), np.nan, self.inner.innovations())

    def factors(self) -> FactorPaths:
        return self.inner.factors()

    def latent(self) -> dict[int, tuple[Floats, Floats]]:
        return self.inner.latent()

    def with_values(self, panel: Panel) -> "YearOnYearConditional":
        return self.model.condition(panel)
