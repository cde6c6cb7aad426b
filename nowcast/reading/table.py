"""The reading pipeline: bytes, cells, layout, dates and numbers, and from them a file's series."""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from nowcast.errors import DataError
from nowcast.reading import headers
from nowcast.reading.anatomy import Frame, NoTableError, find_frames
from nowcast.reading.column import Column
from nowcast.reading.dates import distinct_texts, eastern_midnights, is_date, parse_dates
from nowcast.reading.files import read_bytes
from nowcast.reading.grid import read_grids, text_of
from nowcast.reading.numbers import is_missing, is_number
from nowcast.reading.shapes import describe_fault, is_numeric, read_numbers, read_series
from nowcast.spec.hints import Hints

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Table:
    columns: tuple[Column, ...]  # a name may repeat
    vintages: tuple[int, ...]  # days, if the file dates its own vintages
    digest: str  # SHA-256 of the bytes read
    warnings: tuple[str, ...]


def read_table(path: Path, name: str, hints: Hints, expected: Collection[str] = ()) -> Table:
    """Read a file's series. `name` is the file's name in messages; `expected` are names it may hold."""
    content = read_bytes(path, name)
    frames = _only_sheet(content, name, hints, expected)
    parts = [read_series(frame, name, hints, expected) for frame in frames]
    columns = [column for found, _ in parts for column in found]
    vintages = tuple(sorted({day for _, days in parts for day in days}))
    warnings = [warning for frame in frames for warning in _warnings(frame, hints)]
    grid = frames[0].grid
    if not columns:
        raise DataError(
            f"{grid.place}: found dates, but no column of numbers beside them.\n"
            'Check the file, or set "value_column" on its source.'
        )
    if grid.assumed_encoding and (odd := [one.name for one in columns if not one.name.isascii()]):
        warnings.append(
            f'{name}: not Unicode, so read as cp1252. If "{odd[0]}" is wrong, set its "encoding".'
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
        earlier = (one for one in range(frame.date_column) if _holds_dates(frame, one))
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
        days[rows] = parse_dates(texts[rows], date_format, lambda row: frame.locate(rows[row]))[0]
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


def _only_sheet(
    content: bytes, name: str, hints: Hints, expected: Collection[str], whole: bool = False
) -> list[Frame]:
    sheets, errors = [], []
    for grid in read_grids(content, name, hints, expected):
        try:
            sheets.append(find_frames(grid, hints, expected, whole))
        except DataError as error:
            errors.append(error)
    if len(titles := [frames[0].grid.sheet for frames in sheets]) > 1:
        raise DataError(
            f"{name}: several sheets hold a dated table: {', '.join(titles)}.\n"
            f'Choose one on its source, as in sheet: "{titles[0]}".'
        )
    serious = [error for error in errors if not isinstance(error, NoTableError)]
    if not sheets:
        raise next(iter(serious + errors), DataError(f"{name}: the workbook has no sheets.\nSave it again."))
    passed = tuple("Passed over " + str(error).partition("\n")[0] for error in serious)
    first, *others = sheets[0]
    return [replace(first, warnings=first.warnings + passed), *others]


def _warnings(frame: Frame, hints: Hints) -> list[str]:
    warnings = [*frame.warnings, *_unread(frame), *([] if hints.date_column else _other_dates(frame))]
    texts = distinct_texts(frame.cells(frame.date_column))[0]
    if not hints.date_format and (days := eastern_midnights(texts)):
        warnings.append(
            f'{frame.locate(0)}: the dates look like local midnights written in UTC, so "{texts[0]}" '
            f"is read as {days[0]}. If that is wrong, write them without a time."
        )
    return warnings


def _holds_dates(frame: Frame, position: int) -> bool:
    texts = map(text_of, frame.cells(position)[:20])
    return all(is_date(text, None) and not is_number(text) for text in texts)


def _other_dates(frame: Frame) -> list[str]:
    """Warn if the periods were taken from one of several columns of dates, and no header told which."""
    used = frame.header[frame.date_column]
    known = headers.word(used) in headers.DATES
    return [
        f'{frame.grid.place}: took the periods from "{used}", not "{text}". If that is wrong, set "date_column".'
        for position, text in enumerate(frame.header[:60])
        if position != frame.date_column
        and (not known or (text == used and (frame.cells(position) != frame.cells(frame.date_column)).any()))
        and headers.word(text) not in headers.NOT_DATES
        and _holds_dates(frame, position)
    ][:1]


def _unread(frame: Frame) -> list[str]:
    """Warn of numbers that have no header. Left of the dates they are row numbers."""
    return [
        f"{frame.grid.place}: left out column {position + 1}, which has numbers but no header."
        for position in range(frame.date_column + 1, len(frame.header))
        if not frame.header[position] and any(is_number(cell) for cell in frame.cells(position) if cell != "")
    ]
