"""Parse the formulas of derived series, and order them by their dependencies. No formula is ever run as code."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from nowcast.errors import SpecError, suggest
from nowcast.spec.spec import Spec

MAX_CHARACTERS = 4000
MAX_NESTING = 40
MAX_PERIODS = 400
CARRIED_PERIODS = 2  # for which `interpolate` continues a slower series past its last value

FUNCTIONS = {
    "log": "log(x)",
    "exp": "exp(x)",
    "diff": "diff(x)",
    "lag": "lag(x, n)",
    "mean": "mean(x, n)",
    "splice": "splice(new, old)",
    "interpolate": "interpolate(x)",
}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![\w.]))"
    r"|(?P<name>\w[\w.]*|`[^`]+`)|(?P<sign>\*\*|\S)"
)
_HINTS = {
    "^": "Write a power as **.",
    "`": "Put a backtick on each side of the name.",
    '"': "Quote a name with backticks, as in `real GDP`.",
    "'": "Quote a name with backticks, as in `real GDP`.",
    ",": "Write numbers with a decimal point, and no separator for thousands.",
    "=": "Give only what stands to the right of the equals sign.",
}
_GRAMMAR = "Join series and numbers with + - * / **, and put backticks around a name with spaces or signs."


class Operation(NamedTuple):
    """One element of a formula in postfix order. It pops its arguments off a stack, and pushes its result."""

    kind: str  # series, number, negate, an operator or a function
    text: str  # the part of the formula that it stands for; of a series, its name
    number: float = 0  # the number, or the periods of `lag`, `mean` and `interpolate`

    @property
    def arity(self) -> int:
        if self.kind in ("series", "number"):
            return 0
        return 2 if self.kind in ("+", "-", "*", "/", "**", "splice") else 1


@dataclass(frozen=True)
class Formula:
    text: str
    operations: tuple[Operation, ...]

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(
            dict.fromkeys(operation.text for operation in self.operations if operation.kind == "series")
        )

    @cached_property
    def delays(self) -> dict[str, int]:
        """For each series named, by how many periods its newest use is lagged."""
        return self.delays_in(dict.fromkeys(self.names, 1), 1)

    def delays_in(self, lengths: Mapping[str, int], result: int, carried: bool = False) -> dict[str, int]:
        """Return the delays in a unit of time, given the length of a period of each input and of the result.

        `lag` counts the periods of its own argument. With `carried`, so far as `interpolate` can continue a slower
        series counts as a delay too, since the result does not wait for those periods.
        """
        stack: list[tuple[float, dict[str, int]]] = []
        for operation in self.operations:
            length, delays = math.inf, dict[str, int]()
            if operation.kind == "series":
                length, delays = lengths[operation.text], {operation.text: 0}
            for other_length, others in [stack.pop() for _ in range(operation.arity)][::-1]:
                length = min(length, other_length)
                delays |= {name: min(delay, delays.get(name, delay)) for name, delay in others.items()}
            if operation.kind == "lag" or (carried and operation.kind == "interpolate" and length > result):
                delays = {name: delay + int(operation.number * length) for name, delay in delays.items()}
            stack.append((result if operation.kind == "interpolate" else length, delays))
        return stack[0][1]


@lru_cache(maxsize=1024)
def parse_formula(text: str) -> Formula:
    """Raises ValueError, with the fault on one line and the remedy on the next."""
    if len(text) > MAX_CHARACTERS:
        raise ValueError(
            f"it is too long, with {len(text)} characters where {MAX_CHARACTERS} are allowed.\n"
            "Split it into several formulas."
        )
    parser = _FormulaParser(" ".join(text.splitlines()).strip())
    parser.sum()
    parser.expect("")
    formula = Formula(parser.text, tuple(parser.operations))
    if not formula.names:
        raise ValueError("it names no series.\nUse at least one, in backticks if its name is a number.")
    return formula


class _FormulaParser:
    """Recursive descent, with the usual precedence. Each rule adds what it read to `operations`."""

    def __init__(self, text: str) -> None:
        self.text, self.operations = text, list[Operation]()
        self._tokens = list(_TOKEN.finditer(text))
        self._position = self._nesting = 0

    def sum(self) -> None:
        first = self._position
        self._product()
        while sign := self._take("+", "-"):
            self._product()
            self._add(sign, first)

    def expect(self, sign: str, remedy: str = "") -> None:
        if self._next_token != sign:
            raise self._unexpected(remedy or ("Close the bracket." if not self._next_token else ""))
        self._position += 1

    def _product(self) -> None:
        first = self._position
        self._power()
        while sign := self._take("*", "/"):
            self._power()
            self._add(sign, first)

    def _power(self) -> None:
        first = self._position
        self._nesting += 1
        if self._nesting > MAX_NESTING:
            raise ValueError(f"it is nested more than {MAX_NESTING} deep.\nSplit it into several formulas.")
        if sign := self._take("+", "-"):
            self._power()
            if sign == "-":
                self._add("negate", first)
        else:
            self._atom()
            if self._take("**"):
                self._power()
                self._add("**", first)
        self._nesting -= 1

    def _atom(self) -> None:
        if self._take("("):
            self.sum()
            self.expect(")")
            return
        word, kind = self._next_token, self._next_token and self._tokens[self._position].lastgroup
        if kind not in ("number", "name"):
            raise self._unexpected()
        self._position += 1
        if kind == "number":
            self.operations.append(Operation("number", word, float(word)))
        elif self._take("("):
            self._call(word)
        else:
            self.operations.append(Operation("series", word.strip("`")))

    def _call(self, word: str) -> None:
        first, function = self._position - 2, word.lower()
        if function not in FUNCTIONS:
            raise ValueError(
                f'"{word}" is not a function.{suggest("log" if function == "ln" else word, FUNCTIONS)}\n'
                f"Use one of {', '.join(FUNCTIONS.values())}."
            )
        usage, periods = (
            f"Write it as {FUNCTIONS[function]}",
            CARRIED_PERIODS if function == "interpolate" else 0,
        )
        self.sum()
        if function == "splice":
            if self.operations[-1].kind == "interpolate":  # the other part continues it, and not its trend
                self.operations[-1] = self.operations[-1]._replace(number=0)
            self.expect(",", f"{usage}.")
            self.sum()
        elif function in ("lag", "mean"):
            least = 1 if function == "mean" else 0
            usage += f", where n is a whole number from {least} to {MAX_PERIODS}"
            self.expect(",", f"{usage}.")
            if (
                not re.fullmatch("[0-9]+", self._next_token)
                or not least <= int(self._next_token) <= MAX_PERIODS
            ):
                raise self._unexpected(f"{usage}.")
            periods = int(self._take(self._next_token))
        self.expect(")", f"{usage}.")
        self._add(function, first, periods)

    @property
    def _next_token(self) -> str:
        return self._tokens[self._position][0] if self._position < len(self._tokens) else ""

    def _take(self, *signs: str) -> str:
        if (sign := self._next_token) not in signs:
            return ""
        self._position += 1
        return sign

    def _add(self, kind: str, first: int, number: float = 0) -> None:
        text = self.text[self._tokens[first].start() : self._tokens[self._position - 1].end()]
        self.operations.append(Operation(kind, text, number))

    def _unexpected(self, remedy: str = "") -> ValueError:
        fault = "it ends too early"
        if self._next_token:
            fault = (
                f'"{self._next_token}" at character {self._tokens[self._position].start() + 1} is unexpected'
            )
        return ValueError(f"{fault}.\n{remedy or _HINTS.get(self._next_token, _GRAMMAR)}")


class FormulaGraph:
    """A spec's formulas and their dependencies. Raises SpecError for one that cannot be parsed, or for a cycle."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        parsed = {}
        for name, settings in spec.series.items():
            if settings.formula is None:
                continue
            try:
                if "*" in name or "?" in name:
                    raise ValueError("a formula makes one series, and this is a glob.\nGive it a plain name.")
                parsed[name] = parse_formula(settings.formula)
            except ValueError as error:
                raise SpecError(f"{self.place(name)}: {error}", code="invalid_formula") from None
        try:
            order = list(TopologicalSorter({name: parsed[name].names for name in parsed}).static_order())
        except CycleError as error:
            cycle = error.args[1][::-1]
            if len(cycle) > 9:
                cycle = [*cycle[:4], f"({len(cycle) - 6:,} more)", *cycle[-2:]]
            raise SpecError(
                f"{self.place(cycle[0])}: it depends on itself, in the cycle {' -> '.join(cycle)}.\n"
                "Break the cycle. To alter a published series, give the result a name of its own.",
                code="invalid_formula",
            ) from None
        # In topological order: each formula comes after those that it uses.
        self.formulas: dict[str, Formula] = {name: parsed[name] for name in order if name in parsed}
        # Each published series that formulas use, with the name of one such formula.
        self.inputs = {used: name for name in parsed for used in parsed[name].names if used not in parsed}

    def place(self, name: str) -> str:
        return f'{self._spec.locate("series", name, "formula")}: the formula of "{name}"'

    def needed(self, names: Iterable[str]) -> list[str]:
        """Return these series and all that they are made from."""
        found = dict.fromkeys(names)
        for name in reversed(self.formulas):
            if name in found:
                found |= dict.fromkeys(self.formulas[name].names)
        return list(found)

    def published(self, name: str) -> list[str]:
        """Return the published series that a series is derived from, or its own name if it is published."""
        return [used for used in self.needed([name]) if used not in self.formulas]
