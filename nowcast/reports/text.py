"""Users' text, numbers and dates, made fit to print."""

import math
import re
from datetime import date

from nowcast.periods import last_day, month_of, parse_label

UNBEATEN = "has not beaten the historical mean"  # marks the note that is a warning

# Control characters, and the marks that reorder or break a line.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object) -> str:
    """Return `text` on one line, with escapes in place of the characters that a terminal would obey."""
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), str(text))


def decimals(scale: float) -> int:
    """Return the decimal places that suit numbers of about this size."""
    if not math.isfinite(scale) or scale == 0:
        return 2
    size = abs(scale)
    return 0 if size >= 1000 else 1 if size >= 100 else min(8, max(2, 1 - math.floor(math.log10(size))))


def number(value: float, places: int | None = None, signed: bool = False) -> str:
    """Return a number with thousands separators, or nothing for a missing one."""
    if math.isnan(value):
        return ""
    return f"{value:{'+' if signed else ''}z,.{decimals(value) if places is None else places}f}"


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 or noun.endswith('s') else 's'}"


def long_past(month: int, step: int, day: date) -> bool:
    """Return whether data that end in `month`, in periods of `step` months, are older on `day` than lags explain."""
    return month_of(day) - month > 2 * step + 2


def path_start(period: str) -> date:
    """Return the day that a period's path starts from: a month before the period does."""
    month, span = parse_label(period)
    return last_day(month - span - 1)
