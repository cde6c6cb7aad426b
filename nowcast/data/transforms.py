"""Transform levels to stationary series and back, and carry a change of units through a transform.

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

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from nowcast.arrays import Floats
from nowcast.data.panel import Panel, Series

PERCENTAGES = ("pct", "pct_annualized", "yoy_pct")  # the transforms that give an exact change in percent

LevelLink = Literal["linear", "log", "compound"]

_MIN_OVERLAP = 8  # values that two vintages must share to reveal a change of units
MIN_RESCALING = 0.02  # in logarithms; a smaller change is a revision


@dataclass(frozen=True)
class _Definition:
    link: LevelLink
    order: int
    units: str
    yearly: bool = False
    annualized: bool = False

    def lag(self, span: int) -> int:
        return 12 // span if self.yearly else 1

    def annualization(self, span: int) -> int:
        """Return the number of periods that a change is compounded over."""
        return 12 // span if self.annualized else 1

    def scale(self, span: int) -> int:
        return 100 * self.annualization(span) if self.link == "log" and self.order else 1


_TRANSFORMS = {
    "level": _Definition("linear", 0, "level"),
    "log": _Definition("log", 0, "log level"),
    "diff": _Definition("linear", 1, "change"),
    "diff2": _Definition("linear", 2, "change in the change"),
    "log_diff": _Definition("log", 1, "% change (log)"),
    "log_diff2": _Definition("log", 2, "change in % change (log)"),
    "pct": _Definition("compound", 1, "% change"),
    "pct_diff": _Definition("compound", 2, "change in % change"),
    "pct_annualized": _Definition("compound", 1, "% change, annual rate", annualized=True),
    "log_diff_annualized": _Definition("log", 1, "% change (log), annual rate", annualized=True),
    "yoy_pct": _Definition("compound", 1, "% change on a year earlier", yearly=True),
    "yoy_diff": _Definition("linear", 1, "change on a year earlier", yearly=True),
}


def level_link(transform: str) -> LevelLink:
    return _TRANSFORMS[transform].link


def memory(transform: str, span: int) -> int:
    """Return how many earlier levels one transformed value needs."""
    definition = _TRANSFORMS[transform]
    return definition.order * definition.lag(span)


def default_units(transform: str) -> str:
    return _TRANSFORMS[transform].units


def order(transform: str) -> int:
    """Return the order of differencing."""
    return _TRANSFORMS[transform].order


def is_step(transform: str) -> bool:
    """Return whether the transform is a period-on-period change, as opposed to a level or a year-on-year one."""
    definition = _TRANSFORMS[transform]
    return bool(definition.order) and not definition.yearly


def is_yearly(transform: str) -> bool:
    """Return whether a transform, or what a file holds, is a change on a year earlier."""
    return transform in _TRANSFORMS and _TRANSFORMS[transform].yearly


def annualization(series: Series) -> int:
    """Return the number of periods that a series' change is compounded over: 1, unless it is at an annual rate."""
    return _TRANSFORMS[series.transform].annualization(series.span)


def follows_from(transform: str, rate: str, span: int) -> bool:
    """Return whether a series' rates of change give this transform of it. `span` is 0 for days and weeks."""
    wanted, given = _TRANSFORMS[transform], _TRANSFORMS[rate]
    alike = wanted.order > 0 and (wanted.link == "linear") == (given.link == "linear")
    return transform == rate or (alike and span > 0 and given.lag(span) == 1)


def apply_transform(levels: Floats, transform: str, span: int) -> Floats:
    """Transform along axis 0. The result is NaN where a level it needs is missing or out of its domain."""
    definition = _TRANSFORMS[transform]
    lag, order = definition.lag(span), definition.order
    values = np.array(levels, dtype=float)
    with np.errstate(all="ignore"):
        if definition.link == "log":
            values = np.log(values)
        elif definition.link == "compound":
            ratio = values / _shift(values, lag)
            if definition.annualization(span) > 1:
                ratio = np.where(ratio >= 0, ratio, np.nan) ** definition.annualization(span)
            values, order = 100 * (ratio - 1), order - 1
        for _ in range(order):
            values = values - _shift(values, lag)
        values *= definition.scale(span)
    values[np.isinf(values)] = np.nan
    return values


def invert_transform(history: Floats, path: Floats, transform: str, span: int) -> Floats:
    """Return the levels, (steps, ...), of a transformed path that follows the levels in `history`."""
    definition = _TRANSFORMS[transform]
    lag, needed = definition.lag(span), memory(transform, span)
    path = np.asarray(path, dtype=float) / definition.scale(span)
    known = np.concatenate([np.full((needed, *np.shape(history)[1:]), np.nan), history])[len(history) :]
    with np.errstate(all="ignore"):
        past = list(np.log(known) if definition.link == "log" else known)
        for value in path:
            if definition.link == "compound":
                ratio = value / 100 + (past[-1] / past[-2] if definition.order == 2 else 1)
                if definition.annualization(span) > 1:
                    ratio = np.maximum(ratio, 0) ** (1 / definition.annualization(span))
                past.append(past[-lag] * ratio)
            elif definition.order == 2:
                past.append(value + 2 * past[-1] - past[-2])
            else:
                past.append(value + past[-lag] if definition.order else value)
        levels = np.array(past[needed:]).reshape(path.shape)
        return np.exp(levels) if definition.link == "log" else levels


def _shift(values: Floats, lag: int) -> Floats:
    shifted = np.full_like(values, np.nan)
    shifted[lag:] = values[:-lag]
    return shifted


def unit_factors(panel: Panel, earlier: Floats) -> dict[str, float]:
    """Detect changes of units or base: return the series that are a constant multiple of an earlier vintage.

    `earlier` is laid out as `panel.levels`. A multiple close to a power of ten is taken as that power, and the
    rest as a revision.
    """
    with np.errstate(all="ignore"):
        ratios = np.log(panel.levels / earlier)
    ratios[np.isinf(ratios)] = np.nan
    counts, moved = (~np.isnan(ratios)).sum(axis=0), (abs(ratios) > MIN_RESCALING).sum(axis=0)
    factors = {}
    for column in np.flatnonzero((counts >= _MIN_OVERLAP) & (2 * moved > counts)):
        low, middle, high = np.nanquantile(ratios[:, column], [0.25, 0.5, 0.75])
        if abs(middle) > MIN_RESCALING and high - low < abs(middle) / 10:
            power = round(middle / np.log(10))
            is_round = power and abs(middle - power * np.log(10)) < 0.1
            factors[panel.names[column]] = 10.0**power if is_round else float(np.exp(middle))
    return factors


def value_change(series: Series, factor: float) -> tuple[float, float]:
    """Return the slope and shift of the transformed values, when the published ones are multiplied."""
    if series.transform == "log":
        return 1.0, float(np.log(factor))
    is_growth = level_link(series.transform) != "linear" and not series.holds_rates
    return 1.0 if is_growth else factor, 0.0


def value_changes(all_series: tuple[Series, ...], factors: Mapping[str, float]) -> Floats:
    """Return the slopes and the shifts, (2, series)."""
    return np.array([value_change(series, factors.get(series.name, 1.0)) for series in all_series]).T


def rescaled(panel: Panel, factors: Mapping[str, float]) -> Panel:
    """Return the panel as if these series had been published multiplied by their factors."""
    if not factors:
        return panel
    slopes, shifts = value_changes(panel.series, factors)
    multiples = np.array([factors.get(name, 1.0) for name in panel.names])
    return replace(panel, values=panel.values * slopes + shifts, levels=panel.levels * multiples)
