"""Cells that hold a piece of a date: a year, or a part of any year."""

import re
from functools import lru_cache

from nowcast.reading.dates import SPANS
from nowcast.reading.grid import text_of
from nowcast.reading.headers import FISCAL_YEARS, YEARS, word
from nowcast.reading.spellings import follows, full_year, spell
from nowcast.spec.data import FIRST_YEAR, LAST_YEAR

WORDED = re.compile(r"[^\W\d]|^ ?\d\d?- ?\d")  # has a letter, or is a run of months such as 4-6


@lru_cache(maxsize=1 << 12)
def part_of(text: str) -> tuple[int, int] | None:
    """Return the span and last month of a period named without its year, such as Q2 or March."""
    if len(text) > 25 or not WORDED.search(text) or spell(text):
        return None
    found = spell(f"2000 {unflagged(text)}")
    if not found or found.kind not in ("month", "joined", "quarter", "half"):
        return None
    span = 1 if found.kind == "joined" else SPANS[found.kind]
    return (span, month) if 1 <= (month := span * int(found.parts[1])) <= 12 else None


def piece_of(cell: object) -> str:
    """Return a cell's text. pandas writes whole numbers as 2019.0 where their column has gaps."""
    text = text_of(cell)
    return re.sub(r"\.0+$", "", text) if text.endswith("0") else text


def years_under(heading: str, texts: list[str]) -> list[str]:
    """Spell out the years that only their header shows to be years, or to be fiscal."""
    if word(heading) not in YEARS:
        return texts
    mark = "FY" * (word(heading) in FISCAL_YEARS)
    return [
        f"{mark}{full_year(text)}" if text.isdecimal() and len(text) in (2, 4) else text for text in texts
    ]


def unflagged(text: str) -> str:
    return re.sub(r"[ .]+\(?[pre]\)?$", "", text)


def is_bare(text: str) -> bool:
    return len(text) <= 2 and text.isdecimal() and 1 <= int(text) <= 12


def year_of(text: str) -> int | None:
    """Return the year that a cell names, be it calendar or fiscal."""
    found = spell(text)
    if found and (
        found.kind == "year" or (found.kind == "pair" and not found.dotted and follows(*found.parts))
    ):
        return year if FIRST_YEAR <= (year := int(found.parts[0])) <= LAST_YEAR else None
    return None


def full_cycle(texts: list[str]) -> bool:
    """Whether these must be parts of a year. M1 and M2 may be money, and S1 and S2 sectors."""
    parts = {part for text in texts if not re.fullmatch(r"[MSms]\d", text) and (part := part_of(text))}
    spans = [span for span, _ in parts]
    return spans.count(1) >= 3 or spans.count(3) == 4 or spans.count(6) == 2
