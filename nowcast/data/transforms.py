"""Levels to stationary series, and back.

Each transform is y = scale * D(x), where D differences `order` times, over one period or over a year.
`level_link` says what x is, and so how a level depends on a path of y given its history:

- `linear`: x is the level, which is linear in the path (level, diff, diff2, yoy_diff).
- `log`: x is the level's logarithm, which is linear in the path (log, log_diff, log_diff2,
  log_diff_annualized).
- `compound`: the first difference is a ratio, so the level is a product of growth factors (pct, pct_diff,
  pct_annualized, yoy_pct). It rises with every step of the path, but neither it nor its logarithm is linear
  in it. Quantiles carry over exactly only where a single step is unknown.

`span` is the number of months in one of the series' periods.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from nowcast.arrays import Floats

Link = Literal["linear", "log", "compound"]


@dataclass(frozen=True)
class _Rule:
    link: Link
    order: int
    units: str
    yearly: bool = False
    annualized: bool = False

    def lag(self, span: int) -> int:
        return 12 // span if self.yearly else 1

    def rate(self, span: int) -> int:
        """Periods that a change is carried over."""
        return 12 // span if self.annualized else 1

    def scale(self, span: int) -> int:
        return 100 * self.rate(span) if self.link == "log" and self.order else 1


_RULES = {
    "level": _Rule("linear", 0, "level"),
    "log": _Rule("log", 0, "log level"),
    "diff": _Rule("linear", 1, "change"),
    "diff2": _Rule("linear", 2, "change in the change"),
    "log_diff": _Rule("log", 1, "% change (log)"),
    "log_diff2": _Rule("log", 2, "change in % change (log)"),
    "pct": _Rule("compound", 1, "% change"),
    "pct_diff": _Rule("compound", 2, "change in % change"),
    "pct_annualized": _Rule("compound", 1, "% change, annual rate", annualized=True),
    "log_diff_annualized": _Rule("log", 1, "% change (log), annual rate", annualized=True),
    "yoy_pct": _Rule("compound", 1, "% change on a year earlier", yearly=True),
    "yoy_diff": _Rule("linear", 1, "change on a year earlier", yearly=True),
}


def level_link(transform: str) -> Link:
    return _RULES[transform].link


def memory(transform: str, span: int) -> int:
    """Return how many earlier levels one transformed value needs."""
    rule = _RULES[transform]
    return rule.order * rule.lag(span)


def default_units(transform: str) -> str:
    return _RULES[transform].units


def order(transform: str) -> int:
    """Return how many times it differences."""
    return _RULES[transform].order


def is_step(transform: str) -> bool:
    """Return whether it is a change from one period to the next."""
    rule = _RULES[transform]
    return bool(rule.order) and not rule.yearly


def follows_from(transform: str, rate: str, span: int) -> bool:
    """Return whether a series' rates of change give this transform of it. `span` is 0 for days and weeks."""
    wanted, given = _RULES[transform], _RULES[rate]
    alike = wanted.order > 0 and (wanted.link == "linear") == (given.link == "linear")
    return transform == rate or (alike and span > 0 and given.lag(span) == 1)


def apply_transform(levels: Floats, transform: str, span: int) -> Floats:
    """Transform along axis 0. The result is NaN where a level it needs is missing or out of its domain."""
    rule = _RULES[transform]
    lag, order = rule.lag(span), rule.order
    values = np.array(levels, dtype=float)
    with np.errstate(all="ignore"):
        if rule.link == "log":
            values = np.log(values)
        elif rule.link == "compound":
            ratio = values / _shift(values, lag)
            if rule.rate(span) > 1:
                ratio = np.where(ratio >= 0, ratio, np.nan) ** rule.rate(span)
            values, order = 100 * (ratio - 1), order - 1
        for _ in range(order):
            values = values - _shift(values, lag)
        values *= rule.scale(span)
    values[np.isinf(values)] = np.nan
    return values


def invert_transform(history: Floats, path: Floats, transform: str, span: int) -> Floats:
    """Return the levels, (steps, ...), of a transformed path that follows the levels in `history`."""
    rule = _RULES[transform]
    lag, needed = rule.lag(span), memory(transform, span)
    path = np.asarray(path, dtype=float) / rule.scale(span)
    known = np.concatenate([np.full((needed, *np.shape(history)[1:]), np.nan), history])[len(history) :]
    with np.errstate(all="ignore"):
        past = list(np.log(known) if rule.link == "log" else known)
        for value in path:
            if rule.link == "compound":
                ratio = value / 100 + (past[-1] / past[-2] if rule.order == 2 else 1)
                if rule.rate(span) > 1:
                    ratio = np.maximum(ratio, 0) ** (1 / rule.rate(span))
                past.append(past[-lag] * ratio)
            elif rule.order == 2:
                past.append(value + 2 * past[-1] - past[-2])
            else:
                past.append(value + past[-lag] if rule.order else value)
        levels = np.array(past[needed:]).reshape(path.shape)
        return np.exp(levels) if rule.link == "log" else levels


def _shift(values: Floats, lag: int) -> Floats:
    shifted = np.full_like(values, np.nan)
    shifted[lag:] = values[:-lag]
    return shifted
