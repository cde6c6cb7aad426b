"""Periods as integers.

A month is `12 * year + month - 1`. A longer period is named by its last month, and its `span` is its length
in months: 3, 6 or 12. `year_end` is the month, 1 to 12, in which the year ends, and with it one period of
every span.
"""

import calendar
import re
from datetime import date
from typing import TypeVar

_Months = TypeVar("_Months")  # a month, or an array of them

SPANS = {"daily": 0, "weekly": 0, "monthly": 1, "quarterly": 3, "half_yearly": 6, "annual": 12}
FREQUENCIES = {span: name for name, span in SPANS.items() if span}


def month_of(day: date) -> int:
    return 12 * day.year + day.month - 1


def period_end(month: _Months, span: int, year_end: int = 12) -> _Months:
    """Return the last month of the period that holds `month`."""
    return month + (year_end - 1 - month) % span  # type: ignore[operator, return-value]


def last_day(month: int) -> date:
    year, index = divmod(int(month), 12)
    return date(year, index + 1, calendar.monthrange(year, index + 1)[1])


def period_label(month: int, span: int, year_end: int = 12) -> str:
    """Name the period that holds `month`: `2016-11`, `2016Q4`, `2016H2`, `2016`, or else `2016-04..2017-03`."""
    if span > 1 and year_end % span:
        last = period_end(month, span, year_end)
        return f"{period_label(last - span + 1, 1)}..{period_label(last, 1)}"
    year, index = divmod(int(month), 12)
    if span in (3, 6):
        return f"{year}{'Q' if span == 3 else 'H'}{index // span + 1}"
    return f"{year}" if span == 12 else f"{year}-{index + 1:02}"


def parse_label(label: str) -> tuple[int, int]:
    """Return the last month and the span of a period written as `period_label` writes it."""
    first, dots, last = label.partition("..")
    if dots:
        (start, span), (end, _) = parse_label(first), parse_label(last)
        if (span := span + end - start) not in FREQUENCIES:
            raise ValueError(f"{label} is not a quarter, a half or a year")
        return end, span
    if match := re.fullmatch(r"(.*?)[- ]*([QH])(.*)", label.upper()):
        span, name = (3, "a quarter") if match[2] == "Q" else (6, "a half year")
        if not 1 <= int(match[3]) <= 12 // span:
            raise ValueError(f"{label} is not {name}")
        return 12 * int(match[1]) + span * int(match[3]) - 1, span
    year, monthly, month = label.partition("-")
    return (month_of(date(int(year), int(month), 1)), 1) if monthly else (12 * int(year) + 11, 12)
