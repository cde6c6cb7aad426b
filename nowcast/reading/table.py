"""Reading a file: choosing its sheet, reading the series of its tables, and warning if they may be misread."""

import hashlib
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from nowcast.errors import DataError, Message, list_names
from nowcast.reading import headers
from nowcast.reading.column import SourceColumn
from nowcast.reading.dates import date_step, eastern_midnights, is_date, is_unambiguous_date, parse_dates
from nowcast.reading.files import LEFT_COLUMNS, read_bytes, too_large
from nowcast.reading.grid import (
    UNCOMPUTED,
    UNCOMPUTED_CAUSE,
    Cells,
    Grid,
    distinct_texts,
    folded,
    read_grids,
    text_of,
)
from nowcast.reading.headers import keyword, split_vintage
from nowcast.reading.layout.date_axis import NoTableError
from nowcast.reading.layout.split_dates import subperiod_of, year_of
from nowcast.reading.layout.tables import TableLayout, find_tables
from nowcast.reading.numbers import count_numbers, is_missing, is_number
from nowcast.reading.series import describe_cell, is_numeric, read_numbers, read_series
from nowcast.spec.sources import Hints

if TYPE_CHECKING:
    import pandas as pd


_UNREAD_SHARE = 0.25  # of a grid's numbers, above which those outside the table get a warning
_FEW_NUMBERS = 12  # as titles and notes may hold


class SeveralSheetsError(DataError):
    """More than one sheet of a workbook holds a dated table."""

    code = "several_sheets"
    sheets: tuple[str, ...] = ()
    skipped: tuple[Message, ...] = ()  # the warnings on the others


@dataclass(frozen=True, eq=False)
class ParsedFile:
    columns: tuple[SourceColumn, ...]  # a name may repeat
    vintages: tuple[int, ...]  # days, if the file dates its own vintages
    digest: str  # SHA-256 of the bytes read
    warnings: tuple[Message, ...]


def read_table(
    path: Path | bytes, name: str, hints: Hints, expected: Collection[str] = (), most: int | None = None
) -> ParsedFile:
    """Read a file's series. `name` is the file's name in messages; `expected` are names it may hold.

    A caller that can take only so many series gives the `most`, to have a far wider text file refused unread.
    """
    content = path if isinstance(path, bytes) else read_bytes(path, name)
    if most:
        _check_width(content, name, hints, most)
    tables = _tables_of_sheet(content, name, hints, expected)
    columns: list[SourceColumn] = []
    vintages: set[int] = set()
    warnings: list[Message] = []
    for table in tables:
        found, days = read_series(table, name, hints, expected)
        columns += found
        vintages.update(days)
        warnings += _layout_warnings(table, found, hints, expected)
    if not columns:
        raise NoTableError(
            f"{tables[0].grid.place}: found dates, but no column of numbers beside them.\n"
            'Check the file, or set "value_column" on its source.'
        )
    warnings += _encoding_warnings(name, tables[0].grid, [column.name for column in columns])
    return ParsedFile(
        tuple(columns), tuple(sorted(vintages)), hashlib.sha256(content).hexdigest(), tuple(warnings)
    )


def read_dated_table(path: Path | str, hints: Hints | None = None) -> "pd.DataFrame":
    """Return any one dated table under its own headers, indexed by its first dates, in the file's order.

    Other columns hold numbers, dates or text. A period, such as 2020Q1, becomes its last day.
    """
    import pandas as pd

    hints = hints or Hints()
    table = _tables_of_sheet(read_bytes(Path(path), str(path)), str(path), hints, (), single=True)[0]
    if not hints.date_column:
        earlier = (position for position in range(table.date_column) if _holds_dates(table, position))
        table = replace(table, date_column=next(earlier, table.date_column))
    others = [
        position for position, text in enumerate(table.header) if text and position != table.date_column
    ]
    numbers = read_numbers(table, others, hints)

    def dates(position: int) -> "pd.DatetimeIndex":
        texts = np.array([text_of(cell) for cell in table.cells(position)], dtype=object)
        rows = np.flatnonzero([not is_missing(text) for text in texts])
        days = np.full(len(texts), "NaT", dtype="datetime64[D]")
        date_format = hints.date_format if position == table.date_column or "/" in texts[rows[0]] else None
        days[rows] = parse_dates(texts[rows], date_format, lambda row: table.locate(rows[row]), table.grid)[0]
        return pd.DatetimeIndex(days.astype("datetime64[s]"), name=table.header[position] or "date")

    frame = pd.DataFrame(
        numbers.values, dates(table.date_column), [table.header[position] for position in others]
    )
    for index, position in enumerate(others):
        if faults := numbers.faults.get(index):
            if is_numeric(table, position):
                fault = describe_cell(table, position, table.header[position], *min(faults.items()))
                raise DataError(fault, code=fault.code)
            texts = list(map(text_of, table.cells(position)))
            frame.isetitem(index, dates(position).to_numpy() if is_date(texts[min(faults)], None) else texts)
    return frame


def _check_width(content: bytes, name: str, hints: Hints, most: int) -> None:
    """Refuse a text file whose first three lines already show too many series."""
    head = re.match(rb"(?:[^\n\0]*+\n){3}", content)
    if not head or head.end() < 4 * most:
        return
    try:
        table = _tables_of_sheet(head[0], name, hints, ())[0]
    except DataError:
        return
    cells = table.grid.cells[table.rows[-1]]
    names = {text for text, cell in zip(table.header, cells, strict=True) if text and is_number(cell)}
    if len(names - {table.header[table.date_column]}) > most and not split_vintage(table.header[-1]):
        raise too_large(name, f"holds over {most:,} series")


def _tables_of_sheet(
    content: bytes, name: str, hints: Hints, expected: Collection[str], single: bool = False
) -> list[TableLayout]:
    """Return the tables of the only sheet that holds data. A sheet whose table is faulty is skipped with a warning."""
    sheets = []
    errors: dict[Grid, DataError] = {}
    for grid in read_grids(content, name, hints, expected):
        try:
            tables = find_tables(grid, hints, expected, single)
            if any(UNCOMPUTED in table.header for table in tables) and (error := _uncomputed_error(grid)):
                raise error
            sheets.append(tables)
        except DataError as error:
            errors[grid] = _uncomputed_error(grid) or error
    if not sheets:
        faults_first = sorted(errors.values(), key=lambda error: isinstance(error, NoTableError))
        raise next(iter(faults_first), NoTableError(f"{name}: the workbook has no sheets.\nSave it again."))
    suggested = sheets[0]
    if len(sheets) > 1 and not single:
        scored = [
            (score, tables) for tables in sheets if (score := _sheet_score(tables, name, hints, expected))
        ]
        if scored:
            sheets, suggested = [tables for _, tables in scored], max(scored, key=lambda pair: pair[0])[1]
    skipped = tuple(_skipped_sheets(errors, [tables[0].grid for tables in sheets]))
    if len(titles := tuple(tables[0].grid.sheet for tables in sheets)) > 1:
        several = SeveralSheetsError(
            f"{name}: several sheets hold a dated table: {list_names(titles, 30)}.\n"
            f'Choose one on its source, as in sheet: "{suggested[0].grid.sheet}".'
        )
        several.sheets, several.skipped = titles, skipped
        raise several
    first, *others = sheets[0]
    return [replace(first, warnings=(*first.warnings, *skipped)), *others]


def _skipped_sheets(errors: dict[Grid, DataError], taken: list[Grid]) -> Iterator[Message]:
    """Warn of each sheet that is faulty, or that has more numbers than any taken, and so may be the main table."""
    for grid, error in errors.items():
        text, count = "Skipped " + str(error).partition("\n")[0], count_numbers(grid.cells)
        if count > _FEW_NUMBERS and all(count > count_numbers(other.cells) for other in taken):
            yield Message(
                f"{text} It is the largest sheet, so the one read may be a side table.", "main_sheet_skipped"
            )
        elif not isinstance(error, NoTableError):
            yield Message(text, "source_skipped")


def _sheet_score(
    tables: list[TableLayout], name: str, hints: Hints, expected: Collection[str]
) -> tuple[bool, int] | None:
    """Return whether a sheet holds an expected series, and its size; or None if it holds no time series.

    Such a sheet is an index, which lists each series once with a date such as that of its start.
    """
    try:
        columns = [column for table in tables for column in read_series(table, name, hints, expected)[0]]
    except DataError:
        return False, 0
    is_index = len(tables[0].rows) > 1 and all(
        len(column.values) <= 1 and not column.fault for column in columns
    )
    has_time_series = any(
        len(set(zip(column.days, column.spans, strict=True))) > len(column.days) / 2
        or column.since is not None
        for column in columns
    )
    if is_index or not has_time_series:
        return None
    has_expected = not set(map(folded, expected)).isdisjoint(folded(column.name) for column in columns)
    return has_expected, sum(len(column.values) for column in columns)


def _uncomputed_error(grid: Grid) -> DataError | None:
    """Return the likely cause of any fault in the layout: dates or headers that are formulas without values."""
    if not len(rows := np.flatnonzero((grid.cells == UNCOMPUTED).any(axis=1))):
        return None
    return DataError(f"{grid.locate(rows[0])}: a cell {UNCOMPUTED_CAUSE}", code=UNCOMPUTED_CAUSE.code)


def _encoding_warnings(file: str, grid: Grid, names: list[str]) -> Iterator[Message]:
    if grid.assumed_encoding and (foreign := [name for name in names if not name.isascii()]):
        text = f'not Unicode, so read as {grid.assumed_encoding}. If "{foreign[0]}" is wrong, set its "encoding".'
        yield Message(f"{file}: {text}", "uncertain_encoding")
    if broken := [name for name in names if "\ufffd" in name]:
        text = f'the name "{broken[0]}" has an unreadable character. Save the file as UTF-8.'
        yield Message(f"{file}: {text}", "uncertain_encoding")


def _layout_warnings(
    table: TableLayout, columns: Sequence[SourceColumn], hints: Hints, expected: Collection[str]
) -> Iterator[Message]:
    """Yield the signs that a table may not have been read as its author meant."""
    yield from table.grid.warnings + table.warnings
    yield from _unread_numbers(table, columns)
    yield from list(_implausible_names(table, columns, expected)) or _unknown_subperiods(
        table, columns, expected
    )
    if not hints.date_column:
        yield from _other_date_column(table)
    dates = table.cells(table.date_column)
    texts = distinct_texts(dates)[0] if ":" in text_of(dates[0]) else []
    if not hints.date_format and (days := eastern_midnights(texts)):
        yield Message(
            f'{table.locate(0)}: the dates look like local midnights written in UTC, so "{texts[0]}" '
            f"is read as {days[0]}. If that is wrong, write them without a time.",
            "cells_interpreted",
        )


def _holds_dates(table: TableLayout, position: int) -> bool:
    return all(is_unambiguous_date(text_of(cell)) for cell in table.cells(position)[:20])


def _unread_numbers(table: TableLayout, columns: Sequence[SourceColumn]) -> Iterator[Message]:
    """Warn of numbers that have no header, and of many that lie outside the table."""
    grid = table.grid
    unheaded = {
        position: count
        for position, text in enumerate(table.header)
        if not text and position != table.date_column and (count := count_numbers(table.cells(position)))
    }
    if unheaded and min(unheaded) < table.date_column:
        del unheaded[min(unheaded)]  # row numbers
    for position in unheaded:
        text = f"left out column {grid.first_column + position + 1}, which has numbers but no header."
        yield Message(f"{grid.place}: {text}", "cells_skipped")
    outside = np.ones(len(grid.cells), dtype=bool)
    outside[table.rows] = outside[table.header_row : table.rows[0]] = False
    unread = (
        grid.unread + sum(unheaded.values()) + count_numbers(grid.cells[outside, table.date_column + 1 :])
    )
    total = unread + sum(len(column.values) for column in columns)
    if unread > max(_FEW_NUMBERS, _UNREAD_SHARE * total):
        yield Message(
            f"{grid.place}: {unread:,} of its {total:,} numbers were not read, as they have no date or no name. "
            "Compare the series with the file. If they are wrong, save the table alone, with one header row.",
            "cells_skipped",
        )


def _implausible_names(
    table: TableLayout, columns: Sequence[SourceColumn], expected: Collection[str]
) -> Iterator[Message]:
    """Warn of series named like dates or values: the header was then taken from the wrong place."""
    english = {old: new for new, old in table.grid.written.items()}
    names = list(dict.fromkeys(english.get(column.name, column.name) for column in columns[:LEFT_COLUMNS]))
    several_annual = len(names) > 1 and columns[0].row_span == 12
    odd = [
        name
        for name in names
        if (is_unambiguous_date(name) and re.search(r"\d{4}|\d[-/ ]|[-/ ]\d|\dQ", name))
        or (year_of(name) or 0) > 1900
        or (several_annual and subperiod_of(name) and re.fullmatch(r"Q[1-4]|\D{3,}|.{4,}", name))  # not M2
        or re.fullmatch(r"-?\d+\.\d{3,}", name)
    ]
    if 2 * len(odd) > len(names) and set(map(table.grid.quote, odd)).isdisjoint(expected):
        yield Message(
            f'{table.grid.place}: series are named like dates or values, such as "{table.grid.quote(odd[0])}", '
            'so the layout may be misread. Compare them with the file, and set "date_column" or "series_columns" '
            "if they are wrong.",
            "uncertain_layout",
        )


def _unknown_subperiods(
    table: TableLayout, columns: Sequence[SourceColumn], expected: Collection[str]
) -> Iterator[Message]:
    """Warn of twelve or four annual series, perhaps with totals, as their names may be months or quarters."""
    names = [column.name for column in columns if len(column.spans) and (abs(column.spans) == 12).all()]
    if len(names) < len(columns) - 11 or not set(map(folded, expected)).isdisjoint(map(folded, names)):
        return
    if all(name.count(".") > 3 for name in names):  # SDMX keys
        return
    levels = np.array([abs(column.values).mean() for column in columns if len(column.values)])
    alike = len(names) > 4 and (abs(levels - np.median(levels)) <= np.median(levels) / 4).sum() >= 0.7 * len(
        names
    )
    parts = [
        {name.strip(".").split(".")[end] for name in names} for end in (0, -1)
    ]  # as in "January.Exports"
    for count in map(len, (names, *parts)):
        if count in (4, 12, 13) or (alike and count in (5, 14, 16, 17)):
            yield Message(
                f'{table.grid.place}: read {len(names)} annual series, such as "{names[1]}". If these are months or '
                "quarters, not all were understood: write them in English. If not, name the series in the spec.",
                "uncertain_layout",
            )
            return


def _other_date_column(table: TableLayout) -> Iterator[Message]:
    """Warn if the periods were taken from one of several columns of dates, and no header told which."""
    used, dates = table.header[table.date_column], table.cells(table.date_column)

    def has_other_frequency(cells: Cells) -> bool:
        step, other = (date_step(list(map(text_of, column[:15]))) for column in (dates, cells))
        return step > 0 and other > 0 and not step / 2 < other < 2 * step

    for position, name in enumerate(table.header[:LEFT_COLUMNS]):
        if position == table.date_column or keyword(name) in headers.NOT_DATES:
            continue
        undecided = keyword(used) not in headers.DATES or (
            name == used and (table.cells(position) != dates).any()
        )
        if (undecided and _holds_dates(table, position)) or (
            keyword(name) in headers.DATES and has_other_frequency(table.cells(position))
        ):
            text = f'took the periods from "{used}", not "{name}". If that is wrong, set "date_column".'
            yield Message(f"{table.grid.place}: {text}", "uncertain_layout")
            return
