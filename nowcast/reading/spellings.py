"""The ways in which one date is written. What needs the whole column is left to `dates`."""

import re
import unicodedata
from datetime import date
from functools import lru_cache
from typing import Literal, NamedTuple

_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, 5, None)
    if name[:length] != "jui"
}
_ROMAN = {"i": "1", "ii": "2", "iii": "3", "iv": "4"}
_LETTERS = {
    **dict.fromkeys(["q", "qtr", "quarter", "quartal", "t", "trim", "trimestre", "k", "kv", "vj"], "Q"),
    **dict.fromkeys(["w", "week"], "W"),
    "m": "M",
}
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_FILLERS = {"st", "nd", "rd", "th", "er", "de", "of", *_WEEKDAYS, *(day[:3] for day in _WEEKDAYS)}
_TIME = re.compile(
    r"(?<=\d)(t|,? |(?<=[a-z]\d{4}):)\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|[a-z]{2,3}t|utc)? ?([+-][\d:]+)?$"
    r"|(?<=\d) (utc|gmt|ces?t)$"
)
_FLAG = re.compile(r"(?<=\w) ?(\*+|[(\[][pre][)\]])$|(?<=\d) ?[pr]$| \[yr\w+\]$")
_FOOTNOTE = re.compile("[\u00b0\u00b2\u00b3\u00b9\u00ba\u2070-\u207e]")


class Spelling(NamedTuple):
    """A date's numbers, still as text, since their padding and length carry meaning.

    day: year, month, day. week, month, quarter: year, number. year, serial: the number.
    three: a day whose order is open. pair: a year and a number that is a month or a quarter.
    """

    kind: Literal["day", "week", "month", "quarter", "year", "serial", "three", "pair"]
    parts: tuple[str, ...]
    dotted: bool = False

    @property
    def numeric(self) -> bool:
        """Whether it might as well be a value."""
        return self.kind in ("year", "serial") or (self.kind == "pair" and self.dotted)


@lru_cache(maxsize=1 << 15)
def spell(text: str) -> Spelling | None:
    """Return how a cell writes a date, or None if it does not."""
    if len(text) > 50:
        return None
    if iso := re.fullmatch(r"(\d{4})-(\d\d)-(\d\d)", text, re.ASCII):
        return Spelling("day", iso.groups())
    if week := re.fullmatch(r"\d{4}-\d\d-\d\d/(\d{4})-(\d\d)-(\d\d)", text, re.ASCII):  # as pandas writes one
        return Spelling("day", week.groups())
    plain = unicodedata.normalize(
        "NFKD", re.sub("[\u2010-\u2015\u2212年月日]", "-", _FOOTNOTE.sub("", text)).lower()
    )
    plain = _FLAG.sub("", _TIME.sub("", re.sub("[\u0300-\u036f]", "", plain))).lstrip("'")
    if number := re.fullmatch(r"(\d+)(?:\.0)?|(\d{5})[.,]\d+", plain):
        return _from_digits(number[1] or number[2])
    if not re.fullmatch(r"[a-z\d][a-z\d ,./:'_-]*", plain):
        return None
    tokens = [token for token in re.findall(r"\d+|[a-z]+", plain) if token not in _FILLERS]
    words = [token for token in tokens if not token.isdigit()]
    numbers = [token for token in tokens if token.isdigit()]
    if not words:
        return _from_numbers(numbers, plain)
    if len(numbers) == 1 and words[-1] in _ROMAN and all(_LETTERS.get(word) == "Q" for word in words[:-1]):
        return _with_year("quarter", numbers[0], _ROMAN[words[-1]])
    if len(numbers) == 1 and words[0] in _ROMAN and [_LETTERS.get(word) for word in words[1:]] == ["Q"]:
        return _with_year("quarter", numbers[0], _ROMAN[words[0]])
    return _from_word(words[0], numbers, tokens.index(words[0])) if len(words) == 1 else None


def _from_digits(digits: str) -> Spelling | None:
    if len(digits) == 8:
        return Spelling("day", (digits[:4], digits[4:6], digits[6:]))
    if len(digits) == 6:
        return Spelling("month", (digits[:4], digits[4:]))
    return Spelling("year" if len(digits) == 4 else "serial", (digits,)) if len(digits) in (4, 5) else None


def _from_numbers(numbers: list[str], plain: str) -> Spelling | None:
    lengths = tuple(max(len(number), 2) for number in numbers)
    if lengths == (4, 2, 2):
        return Spelling("day", tuple(numbers))
    if lengths in ((2, 2, 4), (2, 2, 2)) and not re.search("[:,]", plain):
        return Spelling("three", tuple(numbers), "." in plain)
    if lengths == (4, 2) and "," not in plain:
        return Spelling("pair", tuple(numbers), "." in plain)
    if lengths == (2, 4) and "," not in plain:
        return Spelling("pair", tuple(numbers[::-1]), "." in plain)
    return None


def _from_word(word: str, numbers: list[str], position: int) -> Spelling | None:
    if word in MONTHS and len(numbers) == 1:
        return _with_year("month", numbers[0], str(MONTHS[word]))
    if len(numbers) != 2:
        return None
    first, second = numbers
    if word in MONTHS:
        year, day = (first, second) if len(first) == 4 else (second, first)
        return _with_year("day", year, str(MONTHS[word]), day)
    letter = _LETTERS.get(word)
    year_first = position > 0 and len(first) > 1 and len(second) < 4
    year, number = (first, second) if year_first else (second, first)
    if letter == "Q":
        return _with_year("quarter", year, number)
    return _with_year("month" if letter == "M" else "week", year, number) if letter else None


def _with_year(kind: Literal["day", "week", "month", "quarter"], year: str, *rest: str) -> Spelling | None:
    fits = len(year) in (2, 4) and all(len(part) <= 2 for part in rest)
    return Spelling(kind, (year, *rest)) if fits else None


def full_year(digits: str) -> int:
    """Read two digits as the latest such year that is at most five years ahead."""
    ceiling = date.today().year + 5
    return int(digits) if len(digits) > 2 else ceiling - (ceiling - int(digits)) % 100
