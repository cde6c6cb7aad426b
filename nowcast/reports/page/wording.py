"""Numbers, dates and sentences as the page gives them."""

from datetime import date
from statistics import NormalDist
from typing import Any

from nowcast.periods import parse_label
from nowcast.reports.text import count, number

# The standard library's names follow the locale, and the page is in English.
MONTHS: tuple[str, ...] = ("January", "February", "March", "April", "May", "June")
MONTHS += ("July", "August", "September", "October", "November", "December")
_BANDS = {"q05": 0.05, "q16": 0.16, "q50": 0.5, "q84": 0.84, "q95": 0.95}


def figure(value: float, places: int | None = None, signed: bool = False) -> str:
    """Return a number with a true minus sign, and with no sign if it rounds to zero."""
    text = number(value, places, signed).replace("-", "\N{MINUS SIGN}")
    return text if text.strip("+0.") else text.lstrip("+")


def long_date(day: date) -> str:
    return f"{day.day} {MONTHS[day.month - 1]} {day.year}"


def short_date(day: date, year: bool = False) -> str:
    return f"{day.day} {MONTHS[day.month - 1][:3]}" + f" {day.year}" * year


def period_name(period: str, short: bool = False) -> str:
    """Return `2016 Q4`, `November 2016`, `2016`, or `April 2016 to March 2017`."""
    if ".." in period:
        return ("\N{EN DASH}" if short else " to ").join(
            period_name(end, short) for end in period.split("..")
        )
    month, span = parse_label(period)
    if span == 1:
        return f"{MONTHS[month % 12][: 3 if short else None]} {month // 12}"
    return f"{period[:-2]}\N{NO-BREAK SPACE}{period[-2:]}" if span < 12 else period


def horizon_name(horizon: int, days: bool) -> str:
    if days:
        return f"{count(horizon, 'day')} before release"
    side = "before" if horizon > 0 else "after"
    return (
        f"{count(abs(horizon), 'month')} {side} the period's end" if horizon else "in the period's last month"
    )


def chance_negative(estimate: Any) -> str:
    """Read the chance off the quantiles, linearly in normal scores. That is exact for a normal density."""
    normal = NormalDist()
    points = [(getattr(estimate, name), normal.inv_cdf(share)) for name, share in _BANDS.items()]
    above = min(max(sum(value < 0 for value, _ in points), 1), len(points) - 1)
    (low, low_score), (high, high_score) = points[above - 1 : above + 1]
    slope = (high_score - low_score) / (high - low) if high > low else None
    chance = normal.cdf(low_score - low * slope) if slope else float(low < 0)
    return "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"


def between(low: float, high: float, places: int) -> str:
    return f"{figure(low, places)} to {figure(high, places)}"


def impact_units(units: str) -> str:
    """Return the units of a change in a value that is in `units`."""
    return "percentage points" if "%" in units else "the series' own units"


def factor_name(name: str) -> str:
    return f"Factor {name.removeprefix('factor_')}" if name.startswith("factor_") else f"Factor: {name}"


def unbroken(words: str) -> str:
    return words.replace(" ", "\N{NO-BREAK SPACE}")
