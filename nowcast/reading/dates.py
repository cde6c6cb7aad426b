"""Reading, step 4: a column of dates. Where one cell is ambiguous, the whole column decides."""

import re
from calendar import isleap
from collections.abc import Callable, Iterable, Sequence
from datetime import date, datetime, timedelta
from functools import lru_cache

import numpy as np

from nowcast.arrays import Integers
from nowcast.errors import DataError
from nowcast.periods import last_day
from nowcast.reading.days import to_day
from nowcast.reading.grid import text_of
from nowcast.reading.spellings import Spelling, follows, full_year, spell
from nowcast.spec.data import FIRST_YEAR, LAST_YEAR

Dated = tuple[date, int]  # a day and 0, or a period's last day and its span, as `parse_dates` gives it
JOINED = 2  # the span of a January and February given as one

_EXCEL_EPOCH = date(1899, 12, 30)
_DAYS_TO_1904 = 1462
SPANS = {"month": 1, "joined": JOINED, "quarter": 3, "half": 6, "year": 12}
_ORDERS = {"day first": (2, 1, 0), "month first": (2, 0, 1), "year first": (0, 1, 2)}  # of year, month, day
_UTC = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:[03]0(:00(\.0+)?)? ?(Z|UTC|\+00:?00)")
_HINT = 'set "date_format" on its source, as in date_format: "%d/%m/%Y"'


def distinct_texts(cells: Iterable[object]) -> tuple[list[str], Integers]:
    """Return the distinct texts in order of appearance, and each cell's position among them."""
    listed = list(cells)
    texts: dict[str, int] = {}
    positions = {cell: texts.setdefault(text_of(cell), len(texts)) for cell in dict.fromkeys(listed)}
    return list(texts), np.fromiter(map(positions.__getitem__, listed), np.int64, len(listed))


def is_date(text: str, date_format: str | None) -> bool:
    """Whether a cell has the shape of a date, valid or not."""
    return spell(text) is not None or (date_format is not None and _formatted(text, date_format) is not None)


def parse_dates(
    cells: Iterable[object], date_format: str | None, locate: Callable[[int], str], from_1904: bool = False
) -> tuple[Integers, Integers]:
    """Return each cell's day and span. A period gives its last day; a day has span 0.

    A period of a fiscal year has a negative span: see `Column.placed`. Serial numbers may count `from_1904`.
    """
    texts, positions = distinct_texts(cells)

    def fault(index: int, cause: str, remedy: str = f"Correct it, or {_HINT}.") -> DataError:
        return DataError(f'{locate(int(np.argmax(positions == index)))}: "{texts[index]}" {cause}.\n{remedy}')

    dated = _infer(texts, fault) if date_format is None else [_formatted(text, date_format) for text in texts]
    days, spans = [], []
    for index, one in enumerate(dated):
        if one is None:
            raise fault(
                index, f'does not fit date_format "{date_format}"' if date_format else "is not a date"
            )
        if not FIRST_YEAR <= one[0].year <= LAST_YEAR:
            raise fault(index, f"is outside the years {FIRST_YEAR} to {LAST_YEAR}, the limits")
        late = from_1904 and not one[1] and re.fullmatch(r"\d{1,5}([.,]\d+)?", texts[index])
        days.append(to_day(one[0]) + (_DAYS_TO_1904 if late else 0))
        spans.append(one[1])
    return np.array(days, dtype=np.int64)[positions], np.array(spans, dtype=np.int64)[positions]


def eastern_midnights(texts: Sequence[str]) -> list[date] | None:
    """Return the periods' first days, if these are their midnights east of Greenwich, written in UTC.

    They then fall on the evening before, in the wrong period.
    """
    if len(texts) < 3 or not all(map(_UTC.fullmatch, texts)):
        return None
    try:
        stamps = [datetime.fromisoformat(text[:16]) for text in texts]
        days = [(stamp + timedelta(hours=11)).date() for stamp in stamps]
    except (ValueError, OverflowError):
        return None
    return days if all(day.day == 1 for day in days) and any(stamp.day > 1 for stamp in stamps) else None


def _formatted(text: str, date_format: str) -> Dated | None:
    spelling = spell(text)
    try:
        if date_format == "excel":
            return _EXCEL_EPOCH + timedelta(days=int(float(text))), 0
        day = datetime.strptime(text, date_format).date()
        if "%y" in date_format:
            day = day.replace(year=full_year(f"{day.year % 100:02}"))
    except Exception:  # a malformed format fails in several ways
        # A workbook's true dates reach us in ISO form, however the sheet shows them.
        return _resolve(spelling) if spelling and spelling.kind == "day" else None
    if any(code in date_format for code in ("%d", "%j", "%u", "%w", "%a")):
        return day, 0
    if any(code in date_format for code in ("%m", "%b", "%B")):
        return last_day(12 * day.year + day.month - 1), 1
    return date(day.year, 12, 31), 12


def _infer(texts: list[str], fault: Callable[..., DataError]) -> Sequence[Dated | None]:
    if midnights := eastern_midnights(texts):
        return [(day, 0) for day in midnights]
    spellings = [spell(text) for text in texts]
    if None in spellings:
        raise fault(spellings.index(None), "is not a date")
    if decimal := _decimal_years([spelling for spelling in spellings if spelling]):
        return decimal
    known = _settle_numbers([spelling for spelling in spellings if spelling], fault)
    open_order = [index for index, spelling in enumerate(known) if spelling.kind == "three"]
    if not open_order:
        return _column(known)
    readings = {name: _column([_ordered(one, order) for one in known]) for name, order in _ORDERS.items()}
    valid = {name: dated for name, dated in readings.items() if None not in dated}
    if not valid:
        return min(readings.values(), key=lambda dated: dated.count(None))
    if known[open_order[0]].dotted and "day first" in valid:
        return valid["day first"]
    unevenness = {name: _unevenness(dated) for name, dated in valid.items()}
    best = min(unevenness, key=unevenness.__getitem__)
    for name, dated in valid.items():
        if dated != valid[best] and unevenness[name] < 4 * unevenness[best]:
            index = next(index for index in open_order if dated[index] != valid[best][index])
            mark = next(character for character in texts[index] if not character.isdigit())
            year = "%Y" if len(known[index].parts[2]) == 4 else "%y"
            raise fault(
                index,
                f"is ambiguous: the whole column reads as {best} and as {name}",
                f'Add date_format: "%d{mark}%m{mark}{year}" or date_format: "%m{mark}%d{mark}{year}" '
                "to its source.",
            )
    return valid[best]


def _decimal_years(spellings: list[Spelling]) -> list[Dated] | None:
    """Read 2012.25 as the time a quarter into 2012, unless the column counts months or quarters, as 2012.03."""
    if not all(one.kind == "year" or (one.dotted and one.kind != "three") for one in spellings):
        return None
    digits = [one.parts[1] if one.dotted else "0" for one in spellings]
    counted = all(len(one) < 3 and int(one) <= 12 for one in digits)
    if counted and {one.rstrip("0") for one in digits} != {"", "5"}:
        return None
    years = np.array([int(one.parts[0]) for one in spellings])
    fractions = np.array([float(f".{one}") for one in digits])
    if not (years.min() >= FIRST_YEAR and years.max() <= LAST_YEAR):
        return None
    for into in (0, 0.5):  # the starts of periods, or their middles
        months = 12 * (years + fractions) - into
        if (abs(months - months.round()) < 0.13).all():  # two decimals are that far off
            whole = months.round().astype(int)
            step = int(np.gcd.reduce(np.diff(whole)))
            span = step if step in (3, 6, 12) else 1
            return [(last_day(month - month % span + span - 1), span) for month in whole.tolist()]
    if max(map(len, digits)) < 3:
        return None
    return [
        (date(year, 1, 1) + timedelta(days=int(fraction * (365 + isleap(year)) + 0.25)), 0)
        for year, fraction in zip(years.tolist(), fractions.tolist(), strict=True)
    ]


def _settle_numbers(spellings: list[Spelling], fault: Callable[..., DataError]) -> list[Spelling]:
    """Tell years from early serial numbers, and in `2020:1` or `2011-12` months from quarters and fiscal years."""
    kinds = {one.kind for one in spellings}
    if kinds <= {"serial", "year"} and "serial" in kinds:
        numbers = [one.parts[0] for one in spellings]
        if len(numbers) > 4 and {number[4:] for number in numbers} == set("1234"):
            return [Spelling("quarter", (number[:4], number[4:])) for number in numbers]
        serials = [Spelling("serial", one.parts) for one in spellings]
        if "year" not in kinds or _unevenness(_column(serials)) < 40:
            return serials
        raise fault([one.kind for one in spellings].index("serial"), "is not a year, as other dates here are")
    pairs = [one for one in spellings if one.kind == "pair"]
    if not pairs:
        return spellings
    numbers = [one.parts[1] for one in pairs]
    if all(follows(*one.parts) and not one.dotted for one in pairs) and (
        len(pairs) > 1 or any(one.fiscal for one in spellings)
    ):
        return [
            Spelling("year", (str(int(one.parts[0]) + 1),), fiscal=True) if one.kind == "pair" else one
            for one in spellings
        ]
    padded = any(number.startswith("0") for number in numbers)
    quarters = {int(number) for number in numbers} == {1, 2, 3, 4} and len(pairs) > 4
    if not quarters and not padded and max(map(int, numbers)) <= 4:
        raise fault(
            spellings.index(pairs[0]),
            "may be a month or a quarter",
            'Write quarters as in 2020Q1. For months, set "date_format" on its source, as in "%Y-%m".',
        )

    def settle(one: Spelling) -> Spelling:
        year, number = one.parts
        if one.dotted and padded and number == "1":  # 2020.10, stored as a number
            number = "10"
        return Spelling("quarter" if quarters else "month", (year, number))

    return [settle(one) if one.kind == "pair" else one for one in spellings]


def _ordered(spelling: Spelling, order: tuple[int, int, int]) -> Spelling | None:
    if spelling.kind != "three":
        return spelling
    parts = tuple(spelling.parts[position] for position in order)
    return Spelling("day", parts) if len(parts[0]) > 1 else None


def _column(spellings: Sequence[Spelling | None]) -> list[Dated | None]:
    """Resolve each date. Two-digit years that run on past the usual cut between centuries stay in order."""
    dated = [one and _resolve(one) for one in spellings]
    if not all(one and len(one.parts[0]) == 2 for one in spellings):
        return dated
    years = np.array([full_year(one.parts[0]) for one in spellings if one])
    steps = np.diff(years)
    jumps = np.flatnonzero(np.abs(steps) == 99)
    if len(jumps) != 1:
        return dated
    years[(np.arange(len(years)) <= jumps[0]) == (steps[jumps[0]] < 0)] -= 100
    return [
        one and _resolve(one._replace(parts=(str(year), *one.parts[1:])))
        for one, year in zip(spellings, years, strict=True)
    ]


@lru_cache(maxsize=1 << 15)  # vintages repeat their dates
def _resolve(spelling: Spelling) -> Dated | None:
    year, numbers = full_year(spelling.parts[0]), [int(part) for part in spelling.parts[1:]]
    try:
        match spelling.kind:
            case "day":
                return date(year, numbers[0], numbers[1]), 0
            case "week":
                return date.fromisocalendar(year, numbers[0], 7), 0
            case "serial":
                return _EXCEL_EPOCH + timedelta(days=year), 0
            case "decimal":
                return None
        span = SPANS[spelling.kind]
        month = numbers[0] if span == JOINED else span * numbers[0] if numbers else 12
        return (
            (last_day(12 * year + month - 1), -span if spelling.fiscal else span)
            if 1 <= month <= 12
            else None
        )
    except ValueError:
        return None


def _unevenness(dated: Sequence[Dated | None]) -> float:
    """Return the longest gap between dates over the shortest."""
    gaps = np.diff(np.unique([one[0].toordinal() for one in dated if one]))
    return float(gaps.max() / gaps.min()) if len(gaps) else 1.0
