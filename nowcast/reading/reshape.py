"""Grids in other shapes, turned into one with a single column of dates and a single row of names."""

from dataclasses import replace
from itertools import islice

import numpy as np

from nowcast.arrays import Integers
from nowcast.errors import DataError
from nowcast.reading import headers
from nowcast.reading.dates import is_date
from nowcast.reading.grid import Cells, Grid, text_of
from nowcast.reading.headers import find_columns, word
from nowcast.reading.numbers import is_number
from nowcast.reading.spellings import MONTHS, spell
from nowcast.spec.hints import Hints

_YEARS = {"year", "jahr", "annee"}
_PARTS = {"month": "M", "monat": "M", "mois": "M", "quarter": "Q", "quartal": "Q", "qtr": "Q", "period": ""}


def join_date_parts(grid: Grid, hints: Hints) -> Grid:
    """Make one date of a year and a month or quarter, be they in two columns or in rows and columns."""
    if hints.date_column or hints.date_format:
        return grid
    for number, row in enumerate(grid.cells[:50, :30]):
        words = [word(text_of(cell)) for cell in row]
        year = next((position for position, one in enumerate(words) if one in _YEARS), None)
        if year is None or headers.MAIN_DATES.intersection(words):
            continue
        if finest := next((part for part in _PARTS if part in words), None):
            return _join(grid, number, words, year, words.index(finest))
        for parts in ([one in MONTHS for one in words], [one in ("q1", "q2", "q3", "q4") for one in words]):
            if sum(parts) in (4, 12):
                return _unstack(grid, number, year, np.flatnonzero(parts))
    return grid


def _join(grid: Grid, header_row: int, words: list[str], year_column: int, part_column: int) -> Grid:
    cells = grid.cells.copy()
    day_column = words.index("day") if "day" in words else None
    year = ""
    for row in cells[header_row + 1 :]:
        part = text_of(row[part_column])
        year = text_of(row[year_column]) or (year if part else "")  # often written once for its months
        if is_date(part, None):
            label = part
        elif day_column is not None:
            label = f"{year}-{part}-{text_of(row[day_column])}"
        elif part == "M13":  # the annual average, at the US Bureau of Labor Statistics
            label = year
        else:
            label = f"{year} {_PARTS[words[part_column]] if part.isdigit() else ''}{part}"
        row[year_column] = label
    cells[header_row, year_column] = "date"
    cells[:, [part_column] if day_column is None else [part_column, day_column]] = ""
    return replace(grid, cells=cells)


def _unstack(grid: Grid, header_row: int, year_column: int, columns: Integers) -> Grid:
    parts = [text_of(cell) for cell in grid.cells[header_row, columns]]
    cells, lines = [["date", "value"]], [grid.lines[header_row]]
    for row, line in zip(grid.cells[header_row + 1 :], grid.lines[header_row + 1 :], strict=True):
        cells += [
            [f"{text_of(row[year_column])} {part}", cell]
            for part, cell in zip(parts, row[columns], strict=True)
        ]
        lines += [line] * len(parts)
    return replace(grid, cells=np.array(cells, dtype=object), lines=np.array(lines), widths=None)


def transpose(grid: Grid, header_row: int, hints: Hints) -> tuple[Grid, Integers]:
    """Turn a table whose time runs across. Also return the line of each new column."""
    header = [text_of(cell) for cell in grid.cells[header_row]]
    dated = [position for position, text in enumerate(header) if is_date(text, hints.date_format)]
    body = grid.cells[header_row + 1 :]
    after = [position for position in range(dated[-1] + 1, len(header)) if header[position]]
    naming = [*range(dated[0]), *(one for one in after if not any(map(is_number, body[:, one])))]
    columns = [position for position, text in enumerate(header) if text and position not in naming]
    rows = (header_row + 1 + np.flatnonzero((body[:, columns] != "").any(axis=1))).tolist()
    names = _row_names([header[one] for one in naming], grid.cells[rows][:, naming], hints, grid.place)
    cells = np.empty((len(columns) + 1, len(rows) + 1), dtype=object)
    cells[0] = ["date", *names]
    cells[1:, 0] = [header[position] for position in columns]
    cells[1:, 1:] = grid.cells[np.ix_(rows, columns)].T
    lines = np.full(len(cells), grid.lines[header_row])
    turned = replace(grid, cells=cells, lines=lines, widths=None, unterminated=False)
    return turned, grid.lines[[header_row, *rows]]


def _row_names(header: list[str], cells: Cells, hints: Hints, place: str) -> list[str]:
    names = [[text_of(cell) for cell in row] for row in cells]
    if len(header) == 1 and "\\" in header[0]:  # Eurostat: freq,unit,geo\TIME_PERIOD
        header = header[0].partition("\\")[0].split(",")
        names = [(row[0].split(",", len(header) - 1) + [""] * len(header))[: len(header)] for row in names]
    words = [word(text) for text in header]
    chosen = [position for position in range(len(header)) if any(row[position] for row in names)]
    if hints.series_columns:
        chosen = find_columns(header, hints.series_columns, "series_columns", place)
    elif "freq" not in words:
        preferred = [words.index(one) for one in headers.SERIES if one in words]
        worded = [position for position in chosen if not all(is_number(row[position]) for row in names)]
        unique = [
            position
            for position in preferred + worded
            if len({row[position] for row in names} - {""}) == len(names)
        ]
        chosen = unique[:1] or worded or chosen
    if not chosen and len(names) != 1:
        raise DataError(
            f"{place}: time runs across, but the rows have no names.\nAdd a first column of names."
        )
    return [".".join(filter(None, (row[position] for position in chosen))) or "value" for row in names]


def table_starts(top: Cells, column: int, hints: Hints) -> list[int]:
    """Return the columns of dates that each have values to their right, and a header of dates or none."""
    dated = [row for row, cell in enumerate(top[:, column]) if is_date(text_of(cell), hints.date_format)]
    if not dated or not dated[0]:
        return [column]
    labels = [word(text_of(cell)).rstrip("0123456789") for cell in top[dated[0] - 1]]  # pandas writes date.1
    body = top[dated[0] :]

    def holds_dates(position: int) -> bool:
        texts = list(islice(filter(None, map(text_of, body[:, position])), 3))
        serial = labels[position] in ("date", "dates", "datum")
        return bool(texts) and all(
            is_date(one, hints.date_format) and (serial or not is_number(one)) for one in texts
        )

    alike = {labels[column]} if hints.date_column else {labels[column], "", "unnamed", *headers.DATES}
    starts = [
        one for one, label in enumerate(labels) if one == column or (label in alike and holds_dates(one))
    ]
    ends = [*starts[1:], len(labels)]
    if starts[-1] == len(labels) - 1:  # the dates may follow their values
        return [column]
    starts = [
        one for one, end in zip(starts, ends, strict=True) if any(map(is_number, body[:, one + 1 : end].flat))
    ]
    # A long table repeats its dates, and its other dates belong to the same rows.
    wide = len(set(top[dated, column])) == len(dated) and not headers.SERIES_OR_VINTAGE.intersection(labels)
    return starts if wide and len(starts) > 1 else [column]


def told_apart(grid: Grid, header: list[str], header_row: int, column: int) -> list[str]:
    """If names repeat, join each to the row above or below, where a merged cell covers those to its right."""
    named = [position for position, text in enumerate(header) if text and position > column]
    if len({header[position] for position in named}) == len(named):
        return header
    for row in (header_row - 1, header_row + 1):
        if row < 0 or spell(text_of(grid.cells[row, column])):
            continue
        covering = [""]
        for cell in grid.cells[row, column + 1 :]:
            covering.append(text_of(cell) or covering[-1])
        parts = {
            one: (covering[one - column], header[one])[:: 1 if row < header_row else -1] for one in named
        }
        if len(set(parts.values())) == len(named):
            return [".".join(filter(None, parts.get(one, [text]))) for one, text in enumerate(header)]
    return header
