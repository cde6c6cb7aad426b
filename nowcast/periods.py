"""Periods as integers.

A month is `12 * year + month - 1`. A quarter or a year is named by its last month, and its `span` is its
length in months: 1, 3 or 12.
"""

import calendar
from datetime import date


def month_of(day: date) -> int:
    return 12 * day.year + day.month - 1


def period_end(month: int, span: int) -> int:
    """Return the last month of the period that holds `month`."""
    return month - month % span + span - 1


def last_day(month: int) -> date:
    year, index = divmod(int(month), 12)
    return date(year, index + 1, calendar.monthrange(year, index + 1)[1])


def period_label(month: int, span: int) -> str:
    """Return `2016-11`, `2016Q4` or `2016` for the period that holds `month`."""
    year, index = divmod(int(month), 12)
    if span == 12:
        return f"{year}"
    return f"{year}Q{index // 3 + 1}" if span == 3 else f"{year}-{index + 1:02}"


def parse_label(label: str) -> tuple[int, int]:
    """Return the last month and the span of a period written as `period_label` writes it."""
    year, quarterly, quarter = label.upper().partition("Q")
    if quarterly:
        if not 1 <= int(quarter) <= 4:
            raise ValueError(f"{label} is not a quarter")
        return 12 * int(year.rstrip("- ")) + 3 * int(quarter) - 1, 3
    year, monthly, month = label.partition("-")
    return (month_of(date(int(year), int(month), 1)), 1) if monthly else (12 * int(year) + 11, 12)
