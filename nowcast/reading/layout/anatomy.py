"""Where in a grid the header, the dates and the body are."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from nowcast.arrays import Integers
from nowcast.errors import DataError, suggest
from nowcast.reading import headers
from nowcast.reading.dates import distinct_texts, is_date, parse_dates
from nowcast.reading.files import LEFT_COLUMNS, TOP_ROWS, damaged
from nowcast.reading.grid import UNCOMPUTED, Cells, Grid, folded, text_of
from nowcast.reading.headers import word
from nowcast.reading.layout.across import transpose
from nowcast.reading.layout.beside import date_step, table_starts
from nowcast.reading.layout.names import find_header, is_note, row_label, told_apart
from nowcast.reading.layout.parts import join_date_parts
from nowcast.reading.layout.pieces import full_cycle, year_of
from nowcast.reading.numbers import is_missing, is_number
from nowcast.reading.spellings import spell
from nowcast.spec.hints import Hints


class NoTableError(DataError):
    """The grid holds nothing like a dated table."""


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
    column = _date_column(grid, hints)
    across = None if hints.date_column else _date_row(grid, hints, column)
    if across is not None:
        _check_widths(grid, across, np.flatnonzero(_holds_numbers(grid.cells, across)))
        turned, lines = transpose(grid, across, hints, expected)
        return [replace(_frame(turned, 0, hints, expected), column_lines=lines)]
    if column is None:
        raise NoTableError(_why_undated(grid, hints))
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


def _why_undated(grid: Grid, hints: Hints) -> str:
    """Name the limit that hides the dates, or what stands in their place."""

    def dated(cells: Cells) -> bool:
        return (
            sum(_plainly_dated(text, hints) or bool(year_of(text)) for text in set(map(text_of, cells))) > 1
        )

    cells, place = grid.cells, grid.place
    if any(map(dated, cells[TOP_ROWS - 1 : 10 * TOP_ROWS, :3].T)) or any(
        map(dated, cells[TOP_ROWS : 10 * TOP_ROWS, :8])
    ):
        return (
            f"{place}: found no header and dates in the first {TOP_ROWS} rows, the limit.\n"
            "Remove the rows above the table."
        )
    if any(map(dated, cells[:8, LEFT_COLUMNS:].T)):
        return (
            f"{place}: found no dates in the first {LEFT_COLUMNS} columns, the limit.\n"
            'Set "date_column" on its source to the header of the dates.'
        )
    if any(full_cycle(list(map(text_of, line))) for line in (*cells[:20, :40], *cells[:40, :5].T)):
        return f"{place}: found months or quarters, but no years beside them.\nAdd the years, as in 2020Q1 or 2020-01."
    labels = (text_of(row[0]) for row in cells[1:TOP_ROWS] if any(map(is_number, row[1:3])))
    example = next((f' "{label[:40]}" is not a date.' for label in labels if label), "")
    return (
        f"{place}: found no column or row of dates.{example}\n"
        "A table needs a header and dates such as 2020-01-31, 2020-01 or 2020Q1. For other spellings, set "
        '"date_column" and "date_format" on its source.'
    )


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


def _plainly_dated(text: str, hints: Hints) -> bool:
    """Whether a cell is a date and could not be a value."""
    return is_date(text, hints.date_format) and not is_number(text)


def _date_column(grid: Grid, hints: Hints) -> int | None:
    """Prefer a column headed as dates, then one of plain dates, then a first column of years or serials."""
    ranks: dict[int, float] = {}
    first_filled = True
    for position, column in enumerate(grid.cells[:TOP_ROWS, : None if hints.date_column else LEFT_COLUMNS].T):
        texts = [text for text in map(text_of, column) if text]
        if hints.date_column:
            if word(hints.date_column) in map(word, texts):
                return position
            continue
        dated = [is_date(text, hints.date_format) for text in texts]
        start = dated.index(True) if any(dated) else len(texts)
        labels = {word(text) for text in texts[: start + 5]}
        body = [text for text in texts[start:] if any(map(str.isdigit, text[:12]))]
        if any(dated) and sum(dated) >= len(body) / 2 and not _heads_other_dates(grid, position, labels):
            plain = sum(_plainly_dated(text, hints) for text in body[:20]) > min(len(body), 20) / 2
            if labels & headers.DATES:
                ranks[position] = (
                    0 if labels & headers.MAIN_DATES else 1 if plain else 3 - 0.5 * (len(texts[start]) > 4)
                )
            elif plain or first_filled:
                released = word(texts[start - 1]).startswith(headers.RELEASE_WORDS)
                ranks[position] = 5 if released else 2 if plain else 4
            if ranks.get(position) == 0:
                break
        first_filled &= len(texts) < 2
    if hints.date_column:
        known = [text_of(cell) for cell in grid.cells[:20].ravel()[:2000]]
        raise NoTableError(
            f'{grid.place}: no column is headed "{hints.date_column}".{suggest(hints.date_column, known)}\n'
            'Correct "date_column" on its source.'
        )
    return min(ranks, key=ranks.__getitem__, default=None)


def _heads_other_dates(grid: Grid, column: int, labels: set[str]) -> bool:
    """Whether the column is headed as vintages or updates. A row of notes may be labelled so too."""
    return bool(labels & headers.NOT_DATES) and any(
        word(text_of(row[column])) in headers.NOT_DATES
        and not any(spell(text_of(cell)) for cell in row[column + 1 : column + 2])
        for row in grid.cells[:TOP_ROWS]
    )


def _date_row(grid: Grid, hints: Hints, column: int | None) -> int | None:
    """Return the header row if time runs across."""
    for number, row in enumerate(grid.cells[:TOP_ROWS]):
        if column is not None and is_date(text_of(row[column]), hints.date_format):
            below = [text for text in map(text_of, grid.cells[number + 1 : number + 6, column]) if text]
            if any(_plainly_dated(text, hints) for text in below):
                return None
        texts = [text for text in map(text_of, row[: 2 * LEFT_COLUMNS]) if text]
        dated = [text for text in texts if is_date(text, hints.date_format)]
        if len(set(dated)) < 2 or len(dated) < len(texts[texts.index(dated[0]) :]) * 0.8:
            continue
        if column is not None and _describes_series(grid, number, column, hints):
            continue
        if any(_plainly_dated(text, hints) for text in dated[1:]):
            dates_below = column is not None and not is_date(text_of(row[column]), hints.date_format)
            if column is not None and word(text_of(row[column])) not in headers.DATES and len(dated) > 3:
                dates_below &= not date_step(
                    dated, hints
                )  # uneven ones are each series' start or last update
            below = [text_of(cell) for cell in grid.cells[number + 1 :, column or 0][:5]]
            return None if dates_below and any(_plainly_dated(text, hints) for text in below) else number
        if _evenly_spaced(dated) and (column is None or len(dated) > 4):
            return number
    return None


def _describes_series(grid: Grid, row: int, column: int, hints: Hints) -> bool:
    """Whether a row's dates are a vendor's notes, such as first observations, above dates that run down."""
    below = [
        text
        for text in map(text_of, grid.cells[row + 1 : row + 60, column])
        if is_date(text, hints.date_format)
    ]
    own = text_of(grid.cells[row, column])
    return not is_date(own, hints.date_format) and len(below) > 2 and date_step(below, hints) > 0


def _evenly_spaced(texts: list[str]) -> bool:
    """Whether numbers run as years, decimal years, compact dates or serial numbers do."""
    if not all(map(str.isdigit, texts)):
        return len(texts) > 4 and date_step(texts, Hints()) > 0
    if not all(len(text) == len(texts[0]) for text in texts):
        return False
    steps = np.diff([int(text) for text in texts])
    usual = np.abs(steps - np.median(steps)) <= 3 if len(texts[0]) > 4 else np.abs(steps) == 1
    return bool(abs(np.sign(steps).sum()) == len(steps) and usual.mean() >= 0.6)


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
    others = np.setdiff1d(np.arange(header_row + 1, len(dated)), rows).tolist()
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
