"""Numbers, dates and phrases that can be written in two notations, and users' text made safe to print.

`str(text)` is the typeset notation of the page and the charts, as in "29 July 2016" and "2016 Q3".
`plain(text)` is the terminal's, as in "2016-07-29" and "2016Q3", which commands also accept.
"""

import math
import re
from collections.abc import Iterable
from datetime import date
from typing import Any

from nowcast.periods import parse_label

# The standard library's names follow the locale, and reports are in English.
MONTHS: tuple[str, ...] = ("January", "February", "March", "April", "May", "June")
MONTHS += ("July", "August", "September", "October", "November", "December")

# Control characters, and the marks that reorder or break a line.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


class Words:
    """Text in its plain and its typeset notation."""

    def __init__(self, plain: str, typeset: str) -> None:
        self.plain, self.typeset = plain, typeset

    def __str__(self) -> str:
        return self.typeset

    def __bool__(self) -> bool:
        return bool(self.plain or self.typeset)


Text = str | Words


class Number(Words):
    """A number with thousands separators. A missing one is blank, and one that rounds to zero has no sign."""

    def __init__(self, value: float, places: int | None = None, signed: bool = False) -> None:
        places = decimals(value) if places is None else places
        digits = "" if math.isnan(value) else f"{value:z,.{places}f}"
        if signed and value > 0 and digits.strip("0."):
            digits = f"+{digits}"
        super().__init__(digits, digits.replace("-", "\N{MINUS SIGN}"))
        self.value = value


class Period(Words):
    """A period, typeset as `2016 Q4`, `November 2016`, `2016`, or `April 2016 to March 2017`."""

    def __init__(self, label: str, short: bool = False) -> None:
        month, span = parse_label(label)
        if ".." in label:
            ends = (str(Period(end, short)) for end in label.split(".."))
            name = ("\N{EN DASH}" if short else " to ").join(ends)
        elif span == 1:
            name = f"{MONTHS[month % 12][: 3 if short else None]} {month // 12}"
        else:
            name = unbroken(f"{label[:-2]} {label[-2:]}") if span < 12 else label
        super().__init__(label, name)


class Day(Words):
    """A date, typeset as `29 July 2016`, or if short as `29 Jul`, to which the year can be added."""

    def __init__(self, day: date | str, short: bool = False, year: bool = False) -> None:
        day = date.fromisoformat(day) if isinstance(day, str) else day
        name = f"{day.day} {MONTHS[day.month - 1][: 3 if short else None]}"
        super().__init__(day.isoformat(), name if short and not year else f"{name} {day.year}")


class Hyperlink(Words):
    """Text that in a table's cell leads to `href`, a URL relative to the page."""

    def __init__(self, text: Text, href: str) -> None:
        super().__init__(plain(text), str(text))
        self.href = href


class Phrase(Words):
    """A template with `{}` for each value. Users' text goes among the values, never in the template."""

    def __init__(self, template: str, *values: Text) -> None:
        super().__init__(template.format(*map(plain, values)), template.format(*values))


def plain(text: Text) -> str:
    return text if isinstance(text, str) else text.plain


def joined(texts: Iterable[Text], separator: str = " ") -> Phrase:
    """Join the texts that are not blank."""
    values = [text for text in texts if text]
    return Phrase(separator.join(["{}"] * len(values)), *values)


def between(low: float, high: float, places: int) -> Phrase:
    return Phrase("{} to {}", Number(low, places), Number(high, places))


def band_words(estimate: Any, places: int) -> Phrase:
    return Phrase("90% band {}", between(estimate.q05, estimate.q95, places))


def decimals(scale: float) -> int:
    """Return the decimal places that suit numbers of about this size."""
    if not math.isfinite(scale) or scale == 0:
        return 2
    size = abs(scale)
    return 0 if size >= 1000 else 1 if size >= 100 else min(8, max(2, 1 - math.floor(math.log10(size))))


def factor_places(value: float, times: float, places: int) -> int:
    """Return the decimals that `value` needs for `value * times` to hold to `places`, or to three digits."""
    if not math.isfinite(value * times) or value * times == 0:
        return 0
    needed = math.ceil(places + math.log10(abs(times)))
    return max(0, min(needed, 2 - math.floor(math.log10(abs(value)))))


def weight_text(weight: float, surprise: float, places: int) -> Words:
    """Return a weight that gives an impact of so many decimal places when it is multiplied by its surprise."""
    digits = max(factor_places(weight, surprise, places), places - 1)
    return Number(weight, digits) if digits < 10 else Words(f"{weight:.2e}", f"{weight:.2e}")


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 or noun.endswith('s') else 's'}"


def impact_units(units: str) -> str:
    """Return the units of a change in a value that is in `units`."""
    return "percentage points" if "%" in units else "the series' own units"


def printable(text: object) -> str:
    """Return `text` on one line, with escapes in place of the characters that a terminal would obey."""
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), str(text))


def shorten(name: str, length: int) -> str:
    """Drop the middle of a long name, since names that share a start mostly differ at the end."""
    name = printable(name)
    return name if len(name) <= length else f"{name[: length // 2]}…{name[-((length - 1) // 2) :]}"


def unbroken(text: Text) -> str:
    """Typeset the text with spaces at which no line breaks."""
    return str(text).replace(" ", "\N{NO-BREAK SPACE}")
