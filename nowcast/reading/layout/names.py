"""Which row above a table's body names its series."""

import re
from collections.abc import Collection

import numpy as np

from nowcast.arrays import Booleans
from nowcast.errors import DataError
from nowcast.reading import headers
from nowcast.reading.files import TOP_ROWS
from nowcast.reading.grid import Grid, filled_on, folded, text_of
from nowcast.reading.headers import word
from nowcast.reading.numbers import is_number
from nowcast.reading.spellings import spell
from nowcast.spec.hints import Hints

_SPAN = re.compile(r"\d{4}\W.*\D\d{4}(\W\d\d?){0,2}")  # from one date to another
_TITLE = re.compile(r"(vari[aá]vel|variable|series|serie|indicator|indicador) ?[-:] ?", re.IGNORECASE)


def row_label(grid: Grid, row: int, column: int) -> str:
    """Return what stands in a row in place of a date, which may be further left."""
    return next(filter(None, map(text_of, grid.cells[row, column::-1])), "")


def is_note(label: str) -> bool:
    """Whether a row so labelled describes the series. Haver's labels begin with a dot."""
    return word(label) in headers.NOTE_ROWS or (
        re.fullmatch(r"\.[A-Z][A-Z\d_]+", label) is not None and label not in (".DESC", ".EXCEL_LAST")
    )


def find_header(
    grid: Grid, column: int, dated: Booleans, hints: Hints, expected: Collection[str]
) -> tuple[int, list[str]]:
    """Return the header's row and its texts."""
    top = [row for row in range(min(len(dated), TOP_ROWS)) if (grid.cells[row] != "").any()]
    first = next(
        (row for row in top if dated[row] and any(map(is_number, np.delete(grid.cells[row], column)))), None
    )
    above = [row for row in top if (first is None or row < first) and not dated[row]]
    texts = {
        row: [text for text in map(text_of, np.delete(grid.cells[row], column)) if text]
        for row in above
        if not is_note(text_of(grid.cells[row, column]) or row_label(grid, row, column))
    }
    most = max(map(len, texts.values()), default=0)
    if most:
        full = {row: held for row, held in texts.items() if len(held) > most / 2}
        row = _choose(full, {row: word(text_of(grid.cells[row, column])) for row in full}, hints, expected)
        header = [text_of(cell) for cell in grid.cells[row]]
        for other in (one for one in texts if one > row and not text_of(grid.cells[one, column])):
            for position, cell in enumerate(
                grid.cells[other, column + 1 :], column + 1
            ):  # a second line of names
                header[position] = header[position] or ("" if is_number(cell) else text_of(cell))
        return row, header
    valued = [
        one
        for one, cells in enumerate(grid.cells[dated][:TOP_ROWS].T)
        if one != column and any(map(is_number, cells))
    ]
    if not first or len(valued) != 1:
        raise DataError(
            f"{grid.locate(first or 0)}: the table has no header above it.\n"
            "Add a first row that names the date column and each series."
        )
    header = [text_of(cell) for cell in grid.cells[first - 1]]
    header[valued[0]] = _title(
        [text_of(grid.cells[row, column]) for row in texts if row < first - 1], expected
    )
    return first - 1, header


def _choose(
    texts: dict[int, list[str]], labels: dict[int, str], hints: Hints, expected: Collection[str]
) -> int:
    if len(texts) > 1:  # of several rows, only one may hold the names that the spec asks for
        asked = {folded(name) for name in expected} - {""}
        if len(naming := [row for row in texts if asked.intersection(map(folded, texts[row]))]) == 1:
            return naming[0]
    for wanted in (headers.NAME_ROWS, {word(hints.date_column)} if hints.date_column else headers.DATES):
        if found := [row for row in texts if labels[row] in wanted]:
            return found[-1]
    most = max(map(len, texts.values()))
    fullest = [row for row in texts if len(texts[row]) == most]
    worded = [row for row in fullest if not all(map(is_number, texts[row]))]
    # A vendor's rows of first and last dates are no names.
    worded = [
        row
        for row in worded
        if not labels[row] or not all(spell(text) or _SPAN.fullmatch(text) for text in texts[row])
    ] or worded
    chosen = (worded or fullest)[-1]
    while (
        labels[chosen] in ("", "desc", "description", "label") and chosen - 1 in worded
    ):  # names, then units
        chosen -= 1
    return chosen


def _title(titles: list[str], expected: Collection[str]) -> str:
    """Name a lone column of values that has no header. As "value", it takes the file's name."""
    asked = set(map(folded, expected))
    marked = [title[match.end() :] for title in titles if (match := _TITLE.match(title))]
    return next((one for one in marked + titles if folded(one) in asked), (marked or titles or ["value"])[-1])


def told_apart(grid: Grid, header: list[str], header_row: int, column: int) -> list[str]:
    """If names repeat, join each to the row above or below, where a merged cell covers those to its right."""
    named = [position for position, text in enumerate(header) if text and position > column]
    if len({header[position] for position in named}) == len(named):
        return header
    for row in (header_row - 1, header_row + 1, header_row - 2):
        if row < 0 or spell(text_of(grid.cells[row, column])):
            continue
        covering = ["", *filled_on(grid.cells[row, column + 1 :])]
        parts = {
            one: (covering[one - column], header[one])[:: 1 if row < header_row else -1] for one in named
        }
        if len(set(parts.values())) == len(named):
            return [".".join(filter(None, parts.get(one, [text]))) for one, text in enumerate(header)]
    return header
