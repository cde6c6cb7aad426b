"""Where in a grid the header, the dates and the body are."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from nowcast.arrays import Integers
from nowcast.errors import DataError
from nowcast.reading import headers
from nowcast.reading.dates import distinct_texts, is_date, parse_dates
from nowcast.reading.files import TOP_ROWS, damaged
from nowcast.reading.grid import UNCOMPUTED, Cells, Grid, folded, text_of
from nowcast.reading.headers import word
from nowcast.reading.layout.across import transpose
from nowcast.reading.layout.beside import table_starts
from nowcast.reading.layout.finding import NoTableError, find_date_column, find_date_row, why_undated
from nowcast.reading.layout.names import find_header, is_note, row_label, told_apart
from nowcast.reading.layout.pieces import year_of
from nowcast.reading.layout.split_dates import join_date_parts
from nowcast.reading.numbers import is_missing, is_number
from nowcast.spec.hints import Hints


@dataclass(frozen=True, eq=False)
class Frame:
    """A table with time running down, cut free of titles and notes."""

    grid: Grid
    header: list[str]
    header_row: int
    rows: Integers  # the grid's dated rows
    date_column: int
    notes: dict[str, list[str]] = field(default_factory=dict)  # other rows above the body, by their label
    column_lines: Integers | None = None  # each column's line, if the file has time running across
    warnings: tuple[str, ...] = ()

    def cells(self, column: int) -> Cells:
        return self.grid.cells[self.rows, column]

    def dates(self, hints: Hints) -> tuple[Integers, Integers]:
        return parse_dates(self.cells(self.date_column), hints.date_format, self.locate, self.grid.from_1904)

    def locate(self, row: int) -> str:
        return self.grid.locate(int(self.rows[row]))


def find_frames(grid: Grid, hints: Hints, expected: Collection[str], whole: bool) -> list[Frame]:
    """Return the grid's table or, unless it is wanted `whole`, those side by side with dates of their own."""
    grid = join_date_parts(grid, hints)
    column = find_date_column(grid, hints)
    across = None if hints.date_column else find_date_row(grid, hints, column)
    if across is not None:
        _check_widths(grid, across, np.flatnonzero(_holds_numbers(grid.cells, across)))
        turned, lines = transpose(grid, across, hints, expected)
        return [replace(_frame(turned, 0, hints, expected), column_lines=lines)]
    if column is None:
        raise NoTableError(why_undated(grid, hints))
    starts = [column] if whole else table_starts(grid.cells[:TOP_ROWS], column, hints)
    if len(starts) == 1:
        return [_frame(grid, column, hints, expected)]
    dated = np.flatnonzero([is_date(text_of(cell), hints.date_format) for cell in grid.cells[:, column]])
    _check_widths(grid, dated[0] - 1, dated)
    frames = [
        _frame(
            replace(grid, cells=cells, widths=None, first_column=grid.first_column + (start if index else 0)),
            0 if index else start,
            hints,
            expected,
        )
        for index, (start, cells) in enumerate(
            zip(starts, np.split(grid.cells, starts[1:], axis=1), strict=True)
        )
    ]
    return _named_apart(frames, expected)


def _named_apart(frames: list[Frame], expected: Collection[str]) -> list[Frame]:
    """Where tables share a name, add their titles, as in `SPX Index.PX_LAST`, or else their numbers.

    A table of years may share its names: the series then has two frequencies, as where they are stacked.
    """

    def names(some: Iterable[Frame]) -> list[str]:
        return [
            name for frame in some for name in dict.fromkeys(frame.header[frame.date_column + 1 :]) if name
        ]

    def repeat(some: list[Frame]) -> bool:
        yearly = [
            all(text_of(cell).isdecimal() and year_of(text_of(cell)) for cell in one.cells(one.date_column))
            for one in some
        ]
        groups = (
            names(one for one, flag in zip(some, yearly, strict=True) if flag == kind)
            for kind in (True, False)
        )
        return any(len(set(group)) < len(group) for group in groups)

    titled = list(map(_titled, frames))
    if not repeat(frames) and set(map(folded, expected)).isdisjoint(
        map(folded, set(names(titled)) - set(names(frames)))
    ):
        return frames
    for number, frame in enumerate(titled if repeat(titled) else ()):
        earlier = set(names(titled[:number]))
        if shared := [name for name in names([frame]) if name in earlier]:
            told = f'{frame.grid.place}: tables side by side share "{shared[0]}". One is "{shared[0]}.{number + 1}".'
            header = [f"{name}.{number + 1}" if name in shared else name for name in frame.header]
            titled[number] = replace(frame, header=header, warnings=(*frame.warnings, told))
    return titled


def _titled(frame: Frame) -> Frame:
    above = map(text_of, frame.grid.cells[: frame.rows[0]].flat)
    title = [text for text in above if text and text not in frame.header][-1:]
    header = [
        ".".join([*title, name]) if name and position > frame.date_column else name
        for position, name in enumerate(frame.header)
    ]
    return replace(frame, header=header)


def _holds_numbers(cells: Cells, below: int) -> list[bool]:
    return [number > below and any(map(is_number, row)) for number, row in enumerate(cells)]


def _frame(grid: Grid, column: int, hints: Hints, expected: Collection[str]) -> Frame:
    texts, positions = distinct_texts(grid.cells[:, column])
    dated = np.array([is_date(text, hints.date_format) for text in texts], dtype=bool)[positions]
    header_row, header = find_header(grid, column, dated, hints, expected)
    dated[: header_row + 1] = False
    rows = np.flatnonzero(dated)
    if not len(rows):
        raise DataError(
            f"{grid.locate(header_row)}: no dates follow the header.\n"
            'If they are spelt unusually, set "date_format" on its source.'
        )
    notes = {word(text_of(row[column])): [text_of(cell) for cell in row] for row in grid.cells[: rows[0]]}
    others = (header_row + 1 + np.flatnonzero(~dated[header_row + 1 :])).tolist()
    named = max(position for position, text in enumerate(header) if text) + 1
    warnings = [
        *_check_undated(grid, header, column, rows, others),
        *_check_widths(grid, header_row, rows, named),
    ]
    return Frame(
        grid,
        told_apart(grid, header, header_row, column),
        header_row,
        rows,
        column,
        notes,
        warnings=tuple(warnings),
    )


def _check_undated(
    grid: Grid, header: list[str], column: int, rows: Integers, others: Iterable[int]
) -> list[str]:
    """Let notes pass, but not a row of values whose date is unreadable."""
    warnings = []
    for row in others:
        label = text_of(grid.cells[row, column])
        cells = [text for cell in np.delete(grid.cells[row], column) if not is_missing(text := text_of(cell))]
        inside = rows[0] < row < rows[-1]
        cut = grid.unterminated and row == len(grid.cells) - 1
        if cut and not cells and re.fullmatch(r"\d[\dQM./:-]*", label):
            raise damaged(grid.locate(row), "it ends in the middle of a line")
        if (
            not cells
            or is_note(label or row_label(grid, row, column))
            or list(map(text_of, grid.cells[row])) == header
        ):
            continue
        if not any(map(is_number, cells)):
            if inside and word(label) in headers.DATES:
                raise DataError(
                    f"{grid.locate(row)}: a second table starts here.\nGive each table a file or sheet of its own."
                )
        elif (
            inside
            or label == UNCOMPUTED
            or (any(map(str.isdigit, label)) and not re.search(r"[^\W\d]{5}|\w+ \w+ \w+", label))
        ):
            raise DataError(
                f'{grid.locate(row)}: this row has values, but "{label}" is not a date.\n'
                'Correct the date or remove the row. For an unusual spelling, set "date_format" on its source.'
            )
        elif row > rows[-1] or (not label and all(map(is_number, cells))):
            warnings.append(f'{grid.locate(row)}: left out this row, as "{label}" is not a date.')
    return warnings


def _check_widths(grid: Grid, header_row: int, rows: Integers, named: int = 0) -> list[str]:
    """Catch lines whose values would fall under the wrong names."""
    if grid.widths is None or not len(rows):
        return []
    width = max(int(grid.widths[header_row]), named)
    for row in rows[grid.widths[rows] > width]:
        if any(map(is_number, grid.cells[row, width:])):
            raise DataError(
                f"{grid.locate(row)}: the line has {grid.widths[row]} cells, but the header has {width}.\n"
                f'Remove the extra cell, or put quotes round a value that holds "{grid.delimiter}".'
            )
    width = min(width, int(grid.widths[rows].max()))
    short = rows[grid.widths[rows] < width]
    if grid.unterminated and short.tolist() == [len(grid.cells) - 1]:
        raise damaged(grid.locate(short[0]), f"it ends after {grid.widths[-1]} of this line's {width} cells")
    if len(short) and (grid.cells[rows[grid.widths[rows] == width], width - 1] == "").any():
        return [f"{grid.locate(short[0])}: the line has too few cells; the last ones are taken as missing."]
    return []
