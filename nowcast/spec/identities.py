"""Parse the spec's accounting identities, which are formulas that only add and subtract."""

from typing import NamedTuple

from nowcast.errors import SpecError
from nowcast.spec.formula import parse_formula
from nowcast.spec.spec import Spec

_EXAMPLE = "Write it as in `gdp = consumption + investment + exports - imports`."
_NUMBER = ""  # stands for the constant among a sum's terms


class StatedIdentity(NamedTuple):
    total: str
    members: dict[str, float]  # with their signs, times any number that they are multiplied by
    place: str  # in the spec


def parse_identities(spec: Spec) -> tuple[StatedIdentity, ...]:
    identities = []
    for index, text in enumerate(spec.identities):
        place = f'{spec.locate("identities", index)}: the identity "{text}"'
        try:
            identities.append(StatedIdentity(*_parse(text), place))
        except ValueError as error:
            raise SpecError(f"{place}: {error}", code="invalid_identity") from None
    return tuple(identities)


def _parse(text: str) -> tuple[str, dict[str, float]]:
    """Raises ValueError, with the fault on one line and the remedy on the next."""
    marks = [at for at, mark in enumerate(text) if mark == "=" and text.count("`", 0, at) % 2 == 0]
    if len(marks) != 1:
        raise ValueError(f"it has {len(marks)} equals signs, and needs one.\n{_EXAMPLE}")
    left, right = _terms(text[: marks[0]]), _terms(text[marks[0] + 1 :])
    if list(right.values()) == [1] and len(left) > 1:
        left, right = right, left
    if list(left.values()) != [1]:
        raise ValueError(f"it needs a single series, the total, on one side.\n{_EXAMPLE}")
    (total,) = left
    if total in right:
        raise ValueError(f'"{total}" is on both sides.\n{_EXAMPLE}')
    if not right:
        raise ValueError(f"its members cancel out.\n{_EXAMPLE}")
    return total, right


def _terms(text: str) -> dict[str, float]:
    """Return each series' coefficient in a sum."""
    stack: list[dict[str, float]] = []
    for kind, written, number in (operation[:3] for operation in parse_formula(text).operations):
        if kind in ("series", "number"):
            stack.append({written: 1.0} if kind == "series" else {_NUMBER: number})
        elif kind == "negate":
            stack.append(_times(stack.pop(), -1))
        elif kind in ("+", "-") and _NUMBER not in stack[-1] | stack[-2]:
            right, left = _times(stack.pop(), 1 if kind == "+" else -1), stack.pop()
            stack.append({name: left.get(name, 0) + right.get(name, 0) for name in left | right})
        elif kind in ("*", "/") and (factor := stack[-1].get(_NUMBER)):
            stack[-2:] = [_times(stack[-2], factor if kind == "*" else 1 / factor)]
        elif kind == "*" and (factor := stack[-2].get(_NUMBER)):
            stack[-2:] = [_times(stack[-1], factor)]
        else:
            raise ValueError(
                f'"{written}" is not a sum of series, or a multiple of one.\n'
                'Make it a series with a "formula", and name that. A constant discrepancy needs no term.'
            )
    return {name: coefficient for name, coefficient in stack[0].items() if coefficient}


def _times(terms: dict[str, float], factor: float) -> dict[str, float]:
    return {name: factor * coefficient for name, coefficient in terms.items()}
