"""Dates in two parts, a year and a month, quarter or half, made into one.

The functions take cells in which the parts run down. Those that run across are given turned.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nowcast.arrays import Integers
from nowcast.reading import headers
from nowcast.reading.dates import SPANS
from nowcast.reading.files import LEFT_COLUMNS, TOP_ROWS
from nowcast.reading.grid import Cells, Grid
from nowcast.reading.headers import word
from nowcast.reading.layout.matrix import unstack
from nowcast.reading.layout.pieces import (
    WORDED,
    full_cycle,
    is_bare,
    part_of,
    piece_of,
    unflagged,
    year_of,
    years_under,
)
from nowcast.reading.numbers import is_number
from nowcast.reading.spellings import spell
from nowcast.spec.hints import Hints

_SAMPLE = np.array([0, 1, 2, 3, 4, 5, 7, 10, 14, 20, 29, 42, 60, 90, 135, 199])  # parts fill their line
_BARE = {
    cell for number in range(1, 13) for cell in (float(number), str(number), f"{number:02}", f"{number}.0")
}


def join_date_parts(grid: Grid, hints: Hints) -> Grid:
    if hints.date_column or hints.date_format:
        return grid
    lone = []
    for turned in (False, True):
        cells = grid.cells.T if turned else grid.cells
        top = cells[:TOP_ROWS, : TOP_ROWS if turned else LEFT_COLUMNS]
        pairs = {} if turned else dict(_headed_pairs(top))
        for part in _part_columns(top):
            if part not in pairs and (year := _year_column(top, part)) not in pairs.values():
                if year is None:
                    lone.append((turned, part))
                else:
                    pairs[part] = year
        if pairs:
            cells = cells.copy()
            for part, year in pairs.items():
                _join(cells, year, part)
            return replace(grid, cells=cells.T if turned else cells)
    return next(filter(None, (unstack(grid, *one) for one in lone)), grid)


def _mostly_years(cells: Cells, heading: str = "") -> bool:
    texts = years_under(heading, [text for text in map(piece_of, cells) if text])
    return sum(year_of(text) is not None for text in texts) > (0.3 if heading else 0.7) * len(texts)


def _headed_pairs(top: Cells) -> Iterator[tuple[int, int]]:
    """Yield the columns of each table's finest part and of its year, where the header names both."""
    for number, row in enumerate(top[:50]):
        if not any(word(cell) in headers.YEARS for cell in row[:30] if type(cell) is str and cell[:1] > "9"):
            continue
        words = [word(piece_of(cell)) for cell in row]
        gaps = np.cumsum([not one for one in words] & (top[number:] == "").all(axis=0))  # between tables
        below = top[number + 1 : number + 9].T
        years = [
            one for one, name in enumerate(words) if name in headers.YEARS and _mostly_years(below[one], name)
        ]
        found: dict[int, int] = {}
        for name in headers.PARTS if years else ():
            for part in (one for one, other in enumerate(words) if other == name):
                year = min(years, key=lambda one: (gaps[one] != gaps[part], abs(one - part), one > part))
                beside = {words[one] for one in np.flatnonzero(gaps == gaps[part])}
                texts = [text for text in map(piece_of, below[part]) if text]
                whole = all(spell(text) or (is_number(text) and not text.isdecimal()) for text in texts)
                if not whole and not beside & headers.MAIN_DATES:
                    found.setdefault(year, part)
        if found:
            yield from ((part, year) for year, part in found.items())
            return


def _part_columns(top: Cells) -> Iterator[int]:
    """Yield the columns that hold little but months, quarters or halves."""
    for position, sample in enumerate(top[_SAMPLE[len(top) > _SAMPLE]].T.tolist()):
        worded = any(type(cell) is str and WORDED.search(cell) and part_of(piece_of(cell)) for cell in sample)
        if not worded and len(_BARE.intersection(sample)) < 3:
            continue
        texts = [text for text in map(piece_of, top[:, position]) if text]
        held = [index for index, text in enumerate(texts) if part_of(text) or is_bare(text)]
        if held and len(held) > 0.6 * (held[-1] + 1 - held[0]):
            yield position


def _year_column(top: Cells, part: int) -> int | None:
    """Return the column that gives a column of parts its years: a neighbour, or itself."""
    texts = list(map(piece_of, top[:, part]))
    worded = [row for row, text in enumerate(texts) if part_of(text)]
    rows = worded or [row for row, text in enumerate(texts) if is_bare(text)]
    above = [row for row in range(rows[0])[::-1][:2] if (top[row] != "").sum() > 1]  # not a title
    heading = next((word(texts[row]) for row in above if texts[row] and not spell(texts[row])), "")
    one_kind = len({span for span, _ in filter(None, map(part_of, texts))}) < 2
    if len(rows) < 2 or not (full_cycle(texts) or (one_kind and (not heading or heading in headers.PARTS))):
        return None
    body = top[max(rows[0] - 1, 0) : rows[-1] + 1]
    filled = (body[1:] != "").any(axis=0)
    if _dated_already(top, rows, part, np.cumsum(~filled)):
        return None
    before, after = np.flatnonzero(filled[:part])[::-1][:2], part + 1 + np.flatnonzero(filled[part + 1 :])[:1]
    headed = [
        one for row in above for one, cell in enumerate(top[row]) if word(piece_of(cell)) in headers.DATES
    ]
    for year in map(int, (*before[:1], *after, *before[1:], part, *(headed if worded else ()))):
        if year == part:
            valued = any(is_number(text) and not year_of(text) for text in texts[rows[0] : rows[-1] + 2])
            if not worded or valued or not any(map(spell, texts[: rows[0]][-2:])):
                continue
        elif not _mostly_years(body[0 if year_of(piece_of(body[0, year])) else 1 :, year]):
            continue
        years = list(map(piece_of, top[:, year]))
        if year != part and any(
            spell(text) and not year_of(text) for text in years[max(rows[0] - 1, 0) : rows[0]]
        ):
            continue  # a dated line of values, beside their names
        labels = _labels(years, texts, "")
        dated = (spell(label) for label in labels[max(rows[0] - 1, 0) : rows[-1] + 1] if not year_of(label))
        found = [one for one in dated if one and len(one.parts) == 2]
        spans = [SPANS.get(one.kind, 1) for one in found]
        months = {
            12 * int(one.parts[0]) + span * int(one.parts[1]) for one, span in zip(found, spans, strict=True)
        }
        steps = np.diff(sorted(months))  # values may look like years, but do not run like them
        if len(steps) and np.median(steps) <= (max(*spans, 3 if worded else 1)):
            return year
    return None


def _dated_already(top: Cells, rows: list[int], part: int, gaps: Integers) -> bool:
    """Whether another column of the same table gives the periods in full."""
    for position in np.flatnonzero(gaps == gaps[part]):
        texts = [piece_of(top[row, position]) for row in rows[:3]]
        if all(spell(text) and not is_number(text) and not year_of(text) for text in texts):
            above = [word(piece_of(cell)) for cell in top[: rows[0], position]]
            if not any(one in headers.NOT_DATES or one.startswith(headers.RELEASE_WORDS) for one in above):
                return True
    return False


def _labels(years: list[str], parts: list[str], letter: str) -> list[str]:
    """Return each line's date, or else its text. A year is often written once for all its parts."""
    numbers = {int(text) for text in set(parts) if is_bare(text)}
    letter = letter or ("Q" if numbers == {1, 2, 3, 4} else "M" if max(numbers, default=0) > 4 else "")
    held = [row for row, text in enumerate(parts) if part_of(text) or (text.isdecimal() and len(text) < 3)]
    if years != parts and held and not any(map(year_of, years[: held[0] + 1])):
        years = _moved_up(years, parts, held)
    labels, current = [], ""
    for row, (year, part) in enumerate(zip(years, parts, strict=True)):
        if year_of(year):
            current = year
        elif year == part and (whole := spell(year)):  # as in "2020 Q1", then "Q2"
            current = "FY" * whole.fiscal + whole.parts[0]
        elif year and year != part:  # a header, a note or a slip
            current = year if any(map(str.isdigit, year)) and current else ""
        inside = year_of(year) or (held and row <= held[-1])
        if not current or not part or spell(part):
            labels.append(part if spell(part) else year or part)
        elif word(part) in headers.WHOLE_YEAR:
            labels.append(current)
        else:
            labels.append(
                f"{current} {letter * part.isdecimal()}{unflagged(part)}" if inside else year or part
            )
    return labels


def _moved_up(years: list[str], parts: list[str], held: list[int]) -> list[str]:
    """Move years that stand amid or after their parts to the first of them."""
    years = list(years)
    steps = np.diff([(part_of(parts[row]) or (0, int(parts[row])))[1] for row in held])
    for run in np.split(held, 1 + np.flatnonzero(steps * np.sign(steps).sum() < 0)):
        if len(written := [row for row in run if years[row]]) == 1:
            years[run[0]], years[written[0]] = years[written[0]], years[run[0]]
    return years


def _join(cells: Cells, year: int, part: int) -> None:
    """Write whole dates into the first of two columns, and empty the other."""
    years, parts = ([piece_of(cell) for cell in cells[:, one]] for one in (year, part))
    head = next((row for row, text in enumerate(parts[:TOP_ROWS]) if word(text) in headers.PARTS), None)
    words = [] if head is None else [word(piece_of(cell)) for cell in cells[head]]
    letter = headers.PARTS[words[part]] if words else ""
    labels = _labels(years_under(words[year] if words else "", years), parts, letter)
    days = [one for one, name in enumerate(words) if name in headers.DAYS and letter == "M"]
    if days:
        day = min(days, key=lambda one: abs(one - part))
        for row, text in enumerate(map(piece_of, cells[:, day])):
            if month := spell(labels[row]):
                labels[row] = "-".join([*month.parts, text])
        cells[:, day] = ""
    if head is not None:
        labels[head] = "date"
    cells[:, max(year, part)] = ""
    cells[:, min(year, part)] = labels
