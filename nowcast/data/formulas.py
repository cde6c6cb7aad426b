"""Evaluate a derived series' formula on its inputs, as they stand in one vintage.

Each part of a formula has the frequency of its fastest series, so `lag(deflator, 1)` is a quarter earlier even where
the result is monthly.
"""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from nowcast.arrays import Floats
from nowcast.data.observations import Observations
from nowcast.data.period_grids import PERIOD_DAYS, PeriodGrid
from nowcast.errors import DataError, Message, SpecError
from nowcast.periods import SPANS
from nowcast.reading.column import SourceColumn
from nowcast.reading.days import last_days
from nowcast.spec.formula import Formula, Operation

_MONTHS_AHEAD = 24  # how far `lag` may carry a series past the last of its inputs

_UNARY: dict[str, Callable[[Floats, int], Floats]] = {
    "negate": lambda values, _: -values,
    "log": lambda values, _: np.log(values),
    "exp": lambda values, _: np.exp(values),
    "diff": lambda values, _: values - _lagged(values, 1),
    "lag": lambda values, periods: _lagged(values, periods),
    "mean": lambda values, periods: (
        sum((_lagged(values, lag) for lag in range(1, periods)), values) / periods
    ),
}
_BINARY = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power}


@dataclass(frozen=True, eq=False)
class DerivedColumn(SourceColumn):
    """The values of a derived series. Messages point to its formula, as it has no file."""

    def locate(self, index: int) -> str:
        return "its formula"

    @property
    def file(self) -> str:
        return f"formula {self.places[0]}"


class _Term(NamedTuple):
    """The value of a part of a formula."""

    values: Floats
    grid: PeriodGrid
    stock: bool  # every series in it stands at its period's end
    operation: Operation


def derive(
    name: str,
    formula: Formula,
    observed: Mapping[str, Observations],
    stated: str | None,
    stocks: Collection[str],
    place: str,
    first_month: int,
) -> Observations:
    """Return a value for each period in which all the inputs that it needs are known.

    An undefined result is an error from `first_month` on, and is left out before it.
    """
    # An input that has no value in this vintage may have a wrongly inferred frequency.
    inputs = {used: observed[used] for used in formula.names if len(observed[used].months)}
    frequency = _frequency(formula, observed, inputs, stated, place)
    grids = _grids(formula, inputs, frequency)
    result, slowest = grids[frequency], grids[max(grids, key=PERIOD_DAYS.__getitem__)]
    stack: list[_Term] = []
    warnings = []
    for operation in formula.operations:
        arguments = [stack.pop() for _ in range(operation.arity)][::-1]
        grid = min(
            (term.grid for term in arguments), key=lambda grid: PERIOD_DAYS[grid.frequency], default=slowest
        )
        given = [term.grid.held(term.values, grid) for term in arguments]
        stock = all(term.stock for term in arguments)
        with np.errstate(all="ignore"):
            if operation.kind == "number":
                values = np.full(len(grid.days), operation.number)
            elif operation.kind == "series":
                series, stock = inputs.get(operation.text), operation.text in stocks
                grid = grids[series.frequency] if series else slowest
                values = np.full(len(grid.days), np.nan)
                if series:
                    values[grid.positions[operation.text]] = series.column.values
            elif operation.kind == "interpolate":
                values, grid = grid.interpolated(given[0], result, stock, int(operation.number)), result
            elif operation.kind == "splice":
                values, linked = _splice(*given)
                if not linked:
                    text = (
                        f'The two parts of {operation.text} in "{name}" share no period, so they are joined as '
                        "they are. If their bases differ, the change across the join is false."
                    )
                    warnings.append(Message(text, "splice_without_overlap"))
            elif operation.kind in _UNARY:
                values = _UNARY[operation.kind](given[0], int(operation.number))
            else:
                values = _BINARY[operation.kind](*given)
                values[np.isnan(given).any(axis=0)] = np.nan  # or nan ** 0 would be 1
        faulty = np.isinf(values)
        if operation.kind in ("log", "/", "**"):
            faulty |= np.isnan(values) & ~np.isnan(given).any(axis=0)
        if (found := np.flatnonzero(faulty & (grid.months >= first_month))).size:
            cause = _fault(operation, arguments, grid.days[found[0]], inputs)
            raise DataError(f"{place} fails for {grid.label(found[0])}: {cause}", code="formula_undefined")
        stack.append(_Term(np.where(faulty, np.nan, values), grid, stock, operation))
    values = stack[0].grid.held(stack[0].values, result)
    known = ~np.isnan(values)
    zeros = np.zeros(known.sum(), np.int64)
    column = DerivedColumn(
        name, result.days[known], zeros + SPANS[frequency], values[known], zeros, (formula.text,)
    )
    return Observations(column, frequency, result.months[known], tuple(warnings))


def _frequency(
    formula: Formula,
    observed: Mapping[str, Observations],
    inputs: Mapping[str, Observations],
    stated: str | None,
    place: str,
) -> str:
    """Return the frequency of the fastest input that has values, or a faster one that is stated and can be had."""
    for (name, first), (other_name, other) in combinations(inputs.items(), 2):
        if (other.months[0] - first.months[0]) % (min(SPANS[first.frequency], SPANS[other.frequency]) or 1):
            raise SpecError(
                f'{place} mixes periods: those of "{name}" and "{other_name}" end in different months.\n'
                'Give both the same "year_end".',
                code="frequency_mismatch",
            )
    frequencies = [series.frequency for series in inputs.values()] or [observed[formula.names[0]].frequency]
    fastest = min(frequencies, key=PERIOD_DAYS.__getitem__)
    if stated in (None, fastest) or not inputs:
        return fastest
    remedy = 'Remove or correct its "frequency".'
    if stated and PERIOD_DAYS[stated] < PERIOD_DAYS[fastest]:
        if any(observed[name].frequency == stated for name in formula.names):  # it has no values yet
            return stated if SPANS[stated] else fastest
        if SPANS[stated]:
            if any(operation.kind == "interpolate" for operation in formula.operations):
                return stated
            remedy = 'Use interpolate(x) in the formula, or remove its "frequency".'
    raise SpecError(
        f"{place} gives {fastest} values, as its inputs do, but the series is set to {stated}.\n{remedy}",
        code="frequency_mismatch",
    )


def _grids(formula: Formula, inputs: Mapping[str, Observations], frequency: str) -> dict[str, PeriodGrid]:
    """Return the periods of each frequency in use. All cover every input, and what `lag` carries beyond them."""
    lengths = dict.fromkeys(formula.names, PERIOD_DAYS[frequency])
    lengths |= {name: PERIOD_DAYS[series.frequency] for name, series in inputs.items()}
    ahead = math.ceil(max(formula.delays_in(lengths, PERIOD_DAYS[frequency]).values()) / 30)
    before = min((series.months[0] - (SPANS[series.frequency] or 1) for series in inputs.values()), default=0)
    end = max((series.months[-1] for series in inputs.values()), default=0) + min(ahead, _MONTHS_AHEAD)
    eve, last = last_days(np.array([before, end]))
    used = {frequency, *(series.frequency for series in inputs.values())}
    return {name: PeriodGrid.covering(name, inputs, eve + 1, last) for name in used}


def _lagged(values: Floats, periods: int) -> Floats:
    return np.concatenate([np.full(periods, np.nan), values])[: len(values)]


def _splice(new: Floats, old: Floats) -> tuple[Floats, bool]:
    """Fill the gaps of `new` from `old`, linked in the last shared period before each gap, or else in the first.

    They are linked by their ratio, or by their difference if they change sign. Also return whether they overlap.
    """
    lacking = np.isnan(new)
    shared = np.flatnonzero(~lacking & ~np.isnan(old))
    if not len(shared):
        return np.where(lacking, old, new), bool(lacking.all() or np.isnan(old).all())
    link = shared[np.maximum(np.searchsorted(shared, np.arange(len(new))) - 1, 0)]
    one_sign = np.nanmin([new, old]) > 0 or np.nanmax([new, old]) < 0
    filled = old * (new[link] / old[link]) if one_sign else old + (new[link] - old[link])
    return np.where(lacking, filled, new), True


def _fault(operation: Operation, arguments: list[_Term], day: int, inputs: Mapping[str, Observations]) -> str:
    remedy = 'Correct the value if it is a mistake, change the formula, or start the "sample" later.'
    if operation.kind in ("log", "/", "**"):
        values, grid, _, culprit = arguments[1] if operation.kind == "/" else arguments[0]
        at = grid.days.searchsorted(day)
        cause = f"{culprit.text} is {values[at]:.12g}"
        if culprit.kind == "series":
            index = int(grid.positions[culprit.text].searchsorted(at))
            cause += f" ({inputs[culprit.text].column.locate(index)})"
        if operation.kind == "log":
            return f"a logarithm needs a positive value, but {cause}.\n{remedy}"
        if operation.kind == "/" and values[at] == 0:
            return f"division by zero, as {cause}.\n{remedy}"
        if operation.kind == "**" and values[at] <= 0:
            return f"{operation.text} is not defined, as {cause}.\n{remedy}"
    return f"{operation.text} is too large to hold.\n{remedy}"
