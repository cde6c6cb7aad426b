"""The reading pipeline: bytes, cells, layout, dates and numbers, and from them a file's series."""

import hashlib
import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from nowcast.errors import DataError
from nowcast.reading.column import Column
from nowcast.reading.dates import is_date, parse_dates
from nowcast.reading.files import read_bytes, too_large
from nowcast.reading.grid import UNCOMPUTED, UNCOMPUTED_CAUSE, Grid, folded, read_grids, text_of
from nowcast.reading.guards import doubts, holds_dates
from nowcast.reading.headers import split_stamp
from nowcast.reading.layout.anatomy import Frame, find_frames
from nowcast.reading.layout.finding import NoTableError
from nowcast.reading.numbers import is_missing, is_number
from nowcast.reading.shapes import describe_fault, is_numeric, read_numbers, read_series
from nowcast.spec.hints import Hints

if TYPE_CHECKING:
    import pandas as pd


class SeveralSheetsError(DataError):
    """More than one sheet of a workbook holds a dated table."""

    sheets: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Table:
    columns: tuple[Column, ...]  # a name may repeat
    vintages: tuple[int, ...]  # days, if the file dates its own vintages
    digest: str  # SHA-256 of the bytes read
    warnings: tuple[str, ...]


def read_table(
    path: Path | bytes, name: str, hints: Hints, expected: Collection[str] = (), most: int | None = None
) -> Table:
    """Read a file's series. `name` is the file's name in messages; `expected` are names it may hold.

    A caller that can take only so many series gives the `most`, to have a far wider text file refused unread.
    """
    content = path if isinstance(path, bytes) else read_bytes(path, name)
    if most:
        _check_width(content, name, hints, most)
    frames = _only_sheet(content, name, hints, expected)
    parts = [read_series(frame, name, hints, expected) for frame in frames]
    columns = [column for found, _ in parts for column in found]
    vintages = tuple(sorted({day for _, days in parts for day in days}))
    warnings = [
        warning
        for frame, (found, _) in zip(frames, parts, strict=True)
        for warning in doubts(frame, found, hints, expected)
    ]
    grid = frames[0].grid
    if not columns:
        raise DataError(
            f"{grid.place}: found dates, but no column of numbers beside them.\n"
            'Check the file, or set "value_column" on its source.'
        )
    if grid.assumed_encoding and (odd := [one.name for one in columns if not one.name.isascii()]):
        warnings.append(
            f'{name}: not Unicode, so read as {grid.assumed_encoding}. If "{odd[0]}" is wrong, set its "encoding".'
        )
    if broken := [one.name for one in columns if "\ufffd" in one.name]:
        warnings.append(
            f'{name}: the name "{broken[0]}" has an unreadable character. Save the file as UTF-8.'
        )
    return Table(tuple(columns), vintages, hashlib.sha256(content).hexdigest(), tuple(warnings))


def read_dated_table(path: Path | str, hints: Hints | None = None) -> "pd.DataFrame":
    """Return any one dated table under its own headers, indexed by its first dates, in the file's order.

    Other columns hold numbers, dates or text. A period, such as 2020Q1, becomes its last day.
    """
    import pandas as pd

    hints = hints or Hints()
    frame = _only_sheet(read_bytes(Path(path), str(path)), str(path), hints, (), whole=True)[0]
    if not hints.date_column:
        earlier = (one for one in range(frame.date_column) if holds_dates(frame, one))
        frame = replace(frame, date_column=next(earlier, frame.date_column))
    others = [
        position for position, text in enumerate(frame.header) if text and position != frame.date_column
    ]
    numbers = read_numbers(frame, others, hints)

    def dates(position: int) -> "pd.DatetimeIndex":
        texts = np.array([text_of(cell) for cell in frame.cells(position)], dtype=object)
        rows = np.flatnonzero([not is_missing(text) for text in texts])
        days = np.full(len(texts), "NaT", dtype="datetime64[D]")
        date_format = hints.date_format if position == frame.date_column or "/" in texts[rows[0]] else None
        days[rows] = parse_dates(
            texts[rows], date_format, lambda row: frame.locate(rows[row]), frame.grid.from_1904
        )[0]
        return pd.DatetimeIndex(days.astype("datetime64[s]"), name=frame.header[position] or "date")

    table = pd.DataFrame(numbers.values, dates(frame.date_column), [frame.header[one] for one in others])
    for index, position in enumerate(others):
        if faults := numbers.faults.get(index):
            cells = frame.cells(position)
            if is_numeric(frame, position):
                raise DataError(describe_fault(frame, position, frame.header[position], *min(faults.items())))
            table.isetitem(
                index,
                dates(position).to_numpy()
                if is_date(text_of(cells[min(faults)]), None)
                else list(map(text_of, cells)),
            )
    return table


def _check_width(content: bytes, name: str, hints: Hints, most: int) -> None:
    """Count the series that a text file's first lines show."""
    head = re.match(rb"(?:[^\n\0]*+\n){3}", content)
    if not head or head.end() < 4 * most:
        return
    try:
        frame = _only_sheet(head[0], name, hints, ())[0]
    except DataError:
        return
    cells = frame.grid.cells[frame.rows[-1]]
    names = {text for text, cell in zip(frame.header, cells, strict=True) if text and is_number(cell)}
    if len(names - {frame.header[frame.date_column]}) > most and not split_stamp(frame.header[-1]):
        raise too_large(name, f"holds over {most:,} series")


def _only_sheet(
    content: bytes, name: str, hints: Hints, expected: Collection[str], whole: bool = False
) -> list[Frame]:
    sheets = []
    errors: list[DataError] = []
    for grid in read_grids(content, name, hints, expected):
        try:
            frames = find_frames(grid, hints, expected, whole)
            if any(UNCOMPUTED in frame.header for frame in frames):
                errors += filter(None, [_uncomputed(grid)])
            else:
                sheets.append(frames)
        except DataError as error:
            errors.append(_uncomputed(grid) or error)
    if len(sheets) > 1 and not whole:
        worths = [_worth(frames, name, hints, expected) for frames in sheets]
        sheets = [frames for frames, worth in zip(sheets, worths, strict=True) if worth[1]] or sheets
        best = sheets[int(np.argmax([1e9 * asked + count for asked, count in worths if count] or [0]))]
    if len(titles := tuple(frames[0].grid.sheet for frames in sheets)) > 1:
        several = SeveralSheetsError(
            f"{name}: several sheets hold a dated table: {', '.join(titles)}.\n"
            f'Choose one on its source, as in sheet: "{titles[0] if whole else best[0].grid.sheet}".'
        )
        several.sheets = titles
        raise several
    serious = [error for error in errors if not isinstance(error, NoTableError)]
    if not sheets:
        raise next(iter(serious + errors), DataError(f"{name}: the workbook has no sheets.\nSave it again."))
    passed = tuple("Passed over " + str(error).partition("\n")[0] for error in serious)
    first, *others = sheets[0]
    return [replace(first, warnings=first.warnings + passed), *others]


def _worth(frames: list[Frame], name: str, hints: Hints, expected: Collection[str]) -> tuple[bool, int]:
    """Return whether a sheet holds a name asked for, and how many values. An index of series holds none.

    It lists each series once, with a date such as that of its start.
    """
    try:
        columns = [column for frame in frames for column in read_series(frame, name, hints, expected)[0]]
    except DataError:
        return False, 1
    listed = len(frames[0].rows) > 1 and all(len(one.values) <= 1 and not one.fault for one in columns)
    asked = not set(map(folded, expected)).isdisjoint(folded(one.name) for one in columns)
    timed = any(
        len(set(zip(one.days, one.spans, strict=True))) > len(one.days) / 2 or one.since is not None
        for one in columns
    )
    return asked, 0 if listed or not timed else 1 + sum(len(one.values) for one in columns)


def _uncomputed(grid: Grid) -> DataError | None:
    """Return the likely cause of any fault in the layout: dates or headers that are formulas without values."""
    rows = np.flatnonzero((grid.cells == UNCOMPUTED).any(axis=1))
    return DataError(f"{grid.locate(rows[0])}: a cell {UNCOMPUTED_CAUSE}") if len(rows) else None
