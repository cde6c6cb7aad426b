"""A bottom-up model: the target is the sum of its components, or parts, each of which has a bridge equation.

Shares and compounding make the sum non-linear. The model holds its linearisation at the parts' estimates, which
`adapt` sets. The nowcast is then that of the exact sum, and is linear in the data.
"""

from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np
import pandas as pd

from nowcast.arrays import Booleans, Floats, Integers
from nowcast.data.history import history
from nowcast.data.panel import Panel, Series
from nowcast.data.transforms import apply_transform, invert_transform, memory
from nowcast.errors import DataError
from nowcast.models.base import Breakdown, parameter_rows
from nowcast.models.combined.bridge import BridgeConditional, BridgeModel
from nowcast.models.combined.partly_published import early_values
from nowcast.models.factor import FactorConditional
from nowcast.models.stored import stored
from nowcast.models.wrappers import hide

_STEP = 1e-4  # of the numerical derivatives
_MAX_NEWTON_STEPS = 10
_MAX_BALANCE = 0.5  # a difference with a smaller share, such as net exports, has no meaningful growth


@stored("Part")
@dataclass(frozen=True)
class Part:
    """A component of the target, such as consumption in GDP."""

    name: str
    series: Series
    kind: str  # growth, stocks or contribution
    factor: float  # its sign, times any fixed share
    amount: str = ""  # its weight is `factor`, times the last level of this series,
    total: str = ""  # over that of this one


@stored("Subtotal")
@dataclass(frozen=True)
class Subtotal:
    """A sum of some components, such as net exports."""

    name: str
    parts: tuple[str, ...]


@stored("Tangent")
@dataclass(frozen=True, eq=False)
class Tangent:
    """The linearised sum: a part contributes offset + slope * move. Outside the periods, the nearest holds."""

    start: int  # last month of the first period
    weights: Annotated[Floats, "periods parts"]
    offsets: Annotated[Floats, "periods parts"]
    slopes: Annotated[Floats, "periods parts"]


@stored("Identity")
@dataclass(frozen=True, eq=False)
class Identity:
    """The accounting identity. Values are transformed, (periods, parts), in all the target's periods."""

    target: Series
    parts: Annotated[tuple[Part, ...], "parts"]
    subtotals: tuple[Subtotal, ...] = ()
    # Estimated relative prices that multiply the weights, or None. Outside their periods, the nearest holds.
    prices: Annotated[Floats | None, "_ parts"] = None
    start: int = 0  # last month of their first period

    @property
    def lag(self) -> int:
        """Periods that the target's growth is taken over."""
        return max(memory(self.target.transform, self.target.span), 1)

    def of_kind(self, kind: str) -> Booleans:
        return np.array([part.kind == kind for part in self.parts], bool)

    def bases(self, periods: int) -> tuple[Integers, Booleans]:
        """Return the period that each is compared with, and the parts that move by their change since then."""
        levels = np.array([part.series.transform == "level" for part in self.parts], bool)
        return np.maximum(np.arange(periods) - self.lag, 0), levels & self.of_kind("stocks")

    def moves(self, values: Floats) -> Floats:
        """Return what the contributions depend on: the values, but the change in a change in stocks."""
        bases, changes = self.bases(len(values))
        return values - np.where(changes, values[bases], 0)

    def rates(self, moves: Floats) -> Floats:
        """Return the moves with growth as a plain fraction."""
        rates = moves.copy()
        for place in np.flatnonzero(self.of_kind("growth")):
            series = self.parts[place].series
            rates[:, place] = (
                invert_transform(np.ones(self.lag), moves[None, :, place], series.transform, series.span)[0]
                - 1
            )
        return rates

    def growth(self, rates: Floats) -> Floats:
        """Return plain fractions as growth in the target's units."""
        levels = np.concatenate([np.ones((self.lag, *rates.shape)), 1 + np.maximum(rates[None], _STEP - 1)])
        return apply_transform(levels, self.target.transform, self.target.span)[-1]

    def weights(self, panel: Panel, rows: Integers) -> Floats:
        """Return each period's weights, from the last levels published for the period it is compared with."""
        weights = np.tile([float(part.factor) for part in self.parts], (len(rows), 1))
        for place, part in enumerate(self.parts):
            if not part.total:
                continue
            amount, total = (_levels(panel, name) if name else 1 for name in (part.amount, part.total))
            with np.errstate(all="ignore"):
                ratios = np.asarray(amount / total)
            known = np.flatnonzero(np.isfinite(ratios))
            if not len(known):
                raise DataError(
                    f'the part "{part.name}" has no share as of {panel.as_of}, as "{part.total}" has no level in '
                    f'a period in which "{part.amount or part.series.name}" has one.\nGive both the same periods.',
                    code="no_component_share",
                )
            bases = rows - self.lag * self.target.span // panel.step
            weights[:, place] *= ratios[known.take(np.searchsorted(known, bases, "right") - 1, mode="clip")]
        if self.prices is None:
            return weights
        return weights * self.prices.take(
            (panel.months[rows] - self.start) // self.target.span, 0, mode="clip"
        )

    def tangent(self, panel: Panel, rows: Integers, values: Floats) -> Tangent:
        """The parts' plain growth is summed and then compounded, and each keeps its share of the sum."""
        moves, weights, given = self.moves(values), self.weights(panel, rows), self.of_kind("contribution")
        slopes, contributions = weights.copy(), weights * moves
        if not given.all():
            plain = weights * self.rates(moves) * ~given
            total = plain.sum(axis=1, keepdims=True)
            gain = (self.growth(total + _STEP**2) - self.growth(total - _STEP**2)) / (2 * _STEP**2)
            average = np.divide(self.growth(total), total, out=gain.copy(), where=abs(total) > _STEP**2)
            steps = _STEP * np.maximum(abs(moves), 1)
            derivatives = (self.rates(moves + steps) - self.rates(moves - steps)) / (2 * steps)
            slopes = np.where(given, slopes, gain * weights * derivatives)
            contributions = np.where(given, contributions, average * plain)
        return Tangent(int(panel.months[rows[0]]), weights, contributions - slopes * moves, slopes)


def _levels(panel: Panel, name: str) -> Floats:
    """Return a series' level in each row."""
    past, levels = history(panel, panel.names.index(name)), np.full(len(panel.values), np.nan)
    inside = past.rows < len(levels)
    levels[past.rows[inside]] = past.levels[inside]
    return levels


@stored("SumModel")
@dataclass(frozen=True, eq=False, kw_only=True)
class SumModel(BridgeModel):
    """The target's equation explains the residual of the identity, and comes after the parts' equations."""

    identity: Identity
    tangent: Tangent

    def describe(self) -> str:
        count = len(self.identity.parts)
        parts = "1 part" if count == 1 else f"{count} parts"
        return f"sum of {parts}, bridged on indicators filled by {self.filler.describe()}"

    def conditional(self, panel: Panel, filled: FactorConditional | None = None) -> "SumConditional":
        return SumConditional(self, panel, filled)

    def adapt(self, panel: Panel) -> Self:
        panel = self.align(panel)
        model = self.reweighted(panel)
        conditional = model.conditional(hide(panel, model.hidden))
        values = conditional.part_values(conditional.solution[1])
        model = replace(model, tangent=self.identity.tangent(panel, conditional.rows, values))
        early = early_values(panel, self.related(panel))
        for _ in range(_MAX_NEWTON_STEPS if early.any() else 0):  # the parts' estimates depend on the tangent
            before, model = (
                model,
                replace(model, tangent=model._updated_tangent(panel, np.nonzero(early)[0].max())),
            )
            if np.allclose(model.tangent.slopes, before.tangent.slopes, rtol=_STEP / 10, atol=0):
                break
        return model

    def _updated_tangent(self, panel: Panel, last: int) -> Tangent:
        """Linearise at the updated estimates. Through the row `last`, their levels also give the next shares."""
        given, levels, paths = self.condition(panel), panel.levels.copy(), []
        rows = np.flatnonzero(panel.period_ends[:, panel.names.index(self.identity.target.name)])
        for series in (*(part.series for part in self.identity.parts), self.identity.target):
            column = panel.names.index(series.name)
            paths.append(given.means(rows, np.full(len(rows), column)))
            late = (rows > panel.last_published(column)) & (rows <= last)
            if late.any():
                levels[rows[late], column] = history(panel, column).published_along(
                    rows[late][0], paths[-1][late]
                )
        return self.identity.tangent(replace(panel, levels=levels), rows, np.transpose(paths)[:, :-1])

    def related(self, panel: Panel) -> set[str]:
        return super().related(panel) | {part.series.name for part in self.identity.parts}

    def parameter_table(self) -> pd.DataFrame:
        tables, names = [super().parameter_table()], [part.series.name for part in self.identity.parts]
        if names:
            tables.append(parameter_rows("part_weight", self.tangent.weights[-1], names))
        return pd.concat(tables, ignore_index=True)


class SumConditional(BridgeConditional):
    def __init__(self, model: SumModel, panel: Panel, filled: FactorConditional | None = None) -> None:
        super().__init__(model, panel, filled)
        self.identity, tangent = model.identity, model.tangent
        self.column = panel.names.index(self.identity.target.name)
        self.rows = self.ends[self.column]
        self.part_columns = columns = [panel.names.index(part.series.name) for part in self.identity.parts]
        self.part_places = self.place[columns]
        self.part_means = np.array([self.regressions[column].mean for column in columns])
        periods = (panel.months[self.rows] - tangent.start) // self.identity.target.span
        self.shares, self.offsets, self.slopes = (
            path.take(periods, axis=0, mode="clip")
            for path in (tangent.weights, tangent.offsets, tangent.slopes)
        )

    def part_values(self, sources: Floats) -> Floats:
        """Return the parts' values or estimates, (periods, parts)."""
        return sources[self.rows][:, self.part_places] + self.part_means

    def _contributions(self, sources: Floats) -> Floats:
        return self.offsets + self.slopes * self.identity.moves(self.part_values(sources))

    def _explained(self, column: int, sources: Floats) -> Floats:
        explained = super()._explained(column, sources)
        return explained + self._contributions(sources).sum(axis=1) if column == self.column else explained

    def _add_derivatives(self, column: int, amounts: Floats, coefficients: Floats) -> None:
        super()._add_derivatives(column, amounts, coefficients)
        if column == self.column:
            bases, changes = self.identity.bases(len(self.rows))
            passed = amounts[:, :, None] * self.slopes
            np.subtract.at(passed.swapaxes(0, 1), bases, (passed * changes).swapaxes(0, 1))
            coefficients[:, self.rows[:, None], self.part_places] += passed

    def common(self) -> Floats:
        """The target's is the sum of what the parts' equations explain, not of their published values."""
        common = super().common()
        errors = self.part_values(self.solution[1]) - common[self.rows][:, self.part_columns]
        common[self.rows, self.column] -= (self.slopes * errors).sum(axis=1)
        return common

    def innovations(self) -> Floats:
        innovations = super().innovations()
        innovations[:, self.column] = (self.panel.values - self.common())[:, self.column]
        return innovations

    def breakdown(self, rows: Integers, column: int) -> Breakdown | None:
        if column != self.column:
            return None
        identity, sources, periods = self.identity, self.solution[1], np.searchsorted(self.rows, rows)
        parts, grows = [part.name for part in identity.parts], identity.of_kind("growth")
        subtotals = {subtotal.name: np.isin(parts, subtotal.parts) for subtotal in identity.subtotals}
        sums = np.column_stack([np.eye(len(parts)), *subtotals.values()])  # (parts, rows of the breakdown)
        shares, rates = self.shares[periods] * grows, identity.rates(self.part_values(sources)[periods])
        weights = np.where(~grows @ sums > 0, np.nan, shares @ sums)
        is_balance = (abs(shares) @ sums > abs(weights)) & (abs(weights) < _MAX_BALANCE)
        with np.errstate(all="ignore"):
            growth = identity.growth(np.where(is_balance, np.nan, (shares * rates) @ sums / weights))
        contributions = self._contributions(sources)[periods] @ sums
        return Breakdown((*parts, *subtotals), growth, weights, contributions, tuple(subtotals))
