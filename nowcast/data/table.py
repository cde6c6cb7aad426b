"""The reading pipeline: bytes, cells, layout, dates and numbers, and from them a file's series."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from nowcast.arrays import Integers
from nowcast.data import headers
from nowcast.data.cells import read_grids, text_of
from nowcast.data.column import OPEN, Column, concatenate
from nowcast.data.dates import distinct_texts, is_date, parse_dates
from nowcast.data.days import months_of, to_day
from nowcast.data.files import read_bytes
from nowcast.data.headers import find_columns, word
from nowcast.data.layout import Frame, NoTableError, find_frame
from nowcast.data.numbers import Numbers, is_missing, is_number, parse_numbers
from nowcast.data.windows import row_windows
from nowcast.errors import DataError
from nowcast.spec.data import Hints

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Table:
    columns: tuple[Column, ...]  # a name may repeat
    vintages: tuple[int, ...]  # days, if the file dates its own vintages
    digest: str  # SHA-256 of the bytes read
    warnings: tuple[str, ...]


def read_table(path: Path, name: str, hints: Hints, expected: Iterable[str] = ()) -> Table:
    """Read a file's series. `name` is the file's name in messages; `expected` are names it may hold."""
    content = read_bytes(path, name)
    frame = _only_frame(content, name, hints, expected)
    columns, vintages, warnings = _series(frame, name, hints)
    if not columns:
        raise DataError(
            f"{frame.grid.place}: found dates, but no column of numbers beside them.\n"
            'Check the file, or set "value_column" on its source.'
        )
    if frame.grid.assumed_encoding and (odd := [one.name for one in columns if not one.name.isascii()]):
        warnings.append(
            f'{name}: not Unicode, so read as cp1252. If "{odd[0]}" is misspelt, set "encoding" on its source.'
        )
    return Table(tuple(columns), vintages, hashlib.sha256(content).hexdigest(), (*frame.warnings, *warnings))


def read_dated_table(path: Path | str, hints: Hints | None = None) -> "pd.DataFrame":
    """Return any one dated table under its own headers, indexed by its dates, in the file's order.

    Other columns hold numbers, dates or text. A period, such as 2020Q1, becomes its last day.
    """
    import pandas as pd

    hints = hints or Hints()
    frame = _only_frame(read_bytes(Path(path), str(path)), str(path), hints, ())
    others = [
        position for position, text in enumerate(frame.header) if text and position != frame.date_column
    ]
    numbers = _numbers(frame, others, hints)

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
            if _is_numeric(frame, position):
                raise DataError(_fault(frame, position, frame.header[position], *min(faults.items())))
            table.isetitem(
                index,
                dates(position) if is_date(text_of(cells[min(faults)]), None) else list(map(text_of, cells)),
            )
    return table


def _only_frame(content: bytes, name: str, hints: Hints, expected: Iterable[str]) -> Frame:
    grids = read_grids(content, name, hints, expected)
    frames, errors = [], []
    for grid in grids:
        try:
            frames.append(find_frame(grid, hints))
        except DataError as error:
            errors.append(error)
    if len(frames) > 1:
        raise DataError(
            f"{name}: several sheets hold a dated table: {', '.join(one.grid.sheet for one in frames)}.\n"
            f'Choose one on its source, as in sheet: "{frames[0].grid.sheet}".'
        )
    serious = [error for error in errors if not isinstance(error, NoTableError)]
    if not frames:
        raise next(iter(serious + errors), DataError(f"{name}: the workbook has no sheets.\nSave it again."))
    passed = tuple("Passed over " + str(error).partition("\n")[0] for error in serious)
    return replace(frames[0], warnings=frames[0].warnings + passed)


def _is_numeric(frame: Frame, position: int) -> bool:
    """Whether a column holds values rather than names, flags or other dates."""
    texts = [text for text in distinct_texts(frame.cells(position))[0] if not is_missing(text)][:200]
    return sum(map(is_number, texts)) >= len(texts) / 4


def _numbers(frame: Frame, positions: list[int], hints: Hints) -> Numbers:
    first_date = text_of(frame.grid.cells[frame.rows[0], frame.date_column])
    continental = frame.grid.delimiter == ";" or (frame.grid.delimiter != "," and first_date.count(".") == 2)
    return parse_numbers(
        frame.grid.cells[np.ix_(frame.rows, np.array(positions, dtype=int))], hints, continental
    )


def _fault(frame: Frame, position: int, name: str, row: int, cause: str) -> str:
    line = frame.grid.lines[frame.rows[row]] if frame.column_lines is None else frame.column_lines[position]
    cell, label = (text_of(frame.grid.cells[frame.rows[row], one]) for one in (position, frame.date_column))
    return f'{frame.grid.place}, {frame.grid.unit} {line}: "{cell[:60]}", the value of "{name}" for {label}, {cause}'


def _roles(frame: Frame, hints: Hints) -> tuple[list[int], list[int]]:
    """Return the columns that name a series, and those that may hold values."""
    header, place = frame.header, frame.grid.place
    if frame.column_lines is not None:
        return [], list(range(1, len(header)))
    words = [word(text.partition(": ")[0]) for text in header]
    free = [
        position
        for position, one in enumerate(words)
        if position != frame.date_column and header[position] and one not in headers.NOT_DATES | {"unnamed"}
    ]
    values = [position for position in free if words[position] in headers.VALUES][:1]
    if hints.value_column:
        values = find_columns(header, [hints.value_column], "value_column", place)
    named = [words.index(one) for one in headers.SERIES if one in words and words.index(one) in free]
    if hints.series_columns:
        naming = find_columns(header, hints.series_columns, "series_columns", place)
    elif "obsvalue" in words and "key" not in words:  # SDMX: the dimensions' codes come before the time
        naming = [
            position
            for position in range(frame.date_column)
            if words[position] not in headers.SDMX_PREAMBLE
            and re.fullmatch(r"([A-Z\d_]+|[a-z\d_]+)(:.*)?", header[position])
        ]
    else:
        naming = [position for position in named if values or not _is_numeric(frame, position)][:1]
    if values and not naming and not hints.value_column:
        rest = [position for position in free if position not in values]
        labels = distinct_texts(frame.cells(frame.date_column))[0]
        if any(_is_numeric(frame, position) and (frame.cells(position) != "").any() for position in rest):
            values = []  # a wide table, one of whose series is called "value"
        elif len(labels) < len(frame.rows) and not headers.VINTAGES.intersection(words):
            naming = [position for position in rest if len(set(frame.cells(position))) > 1]
    return naming, values or [position for position in free if position not in naming]


def _groups(frame: Frame, naming: list[int]) -> Iterator[tuple[str, Integers]]:
    """Yield each name in a long table, with its rows."""
    if not naming:
        yield "", np.arange(len(frame.rows))
        return
    coded = "obsvalue" in {
        word(text.partition(": ")[0]) for text in frame.header
    }  # cells may be "Q:Quarterly"
    parts = []
    for position in naming:
        texts, positions = distinct_texts(frame.cells(position))
        parts.append(
            np.array([text.partition(":")[0] if coded else text for text in texts], object)[positions]
        )
    names, positions = distinct_texts(
        parts[0] if len(parts) == 1 else map(".".join, zip(*parts, strict=True))
    )
    groups = np.split(np.argsort(positions, kind="stable"), np.cumsum(np.bincount(positions))[:-1])
    for name, rows in zip(names, groups, strict=True):
        if not name:
            raise DataError(
                f"{frame.locate(rows[0])}: the row names no series.\nFill in its name, or remove it."
            )
        yield name, rows


def _series(frame: Frame, file: str, hints: Hints) -> tuple[list[Column], tuple[int, ...], list[str]]:
    days, spans = parse_dates(frame.cells(frame.date_column), hints.date_format, frame.locate)
    naming, positions = _roles(frame, hints)
    numbers = _numbers(frame, positions, hints)
    kept = [
        index
        for index, position in enumerate(positions)
        if not numbers.faults.get(index) or len(positions) == 1 or _is_numeric(frame, position)
    ]
    windows = row_windows(frame, hints)
    stamps = [headers.split_stamp(frame.header[positions[index]]) for index in kept]
    stamped = windows is None and not naming and bool(stamps) and all(stamps)
    titles, codes = (
        frame.notes.get("title") if "cdid" in frame.notes else None,
        frame.notes.get("transform") or frame.notes.get("tcode"),
    )
    row_span = int(np.gcd.reduce(np.diff(np.unique(months_of(days))))) or 1
    lines, places = frame.grid.lines[frame.rows].astype(np.int64), (f"{frame.grid.place}, {frame.grid.unit}",)
    columns, vintages = [], set()
    for key, rows in _groups(frame, naming):
        since, until = windows.of(rows, days, spans) if windows else (None, None)
        for index in kept:
            position, values = positions[index], numbers.values[rows, index]
            heading = frame.header[position]
            name, label = headers.split_key(heading)
            if key:
                name, heading = key if len(kept) == 1 else f"{key}.{name}", ""
            elif len(kept) == 1 and word(name) in headers.VALUES:
                name = headers.undated_stem(file) or name
            held = ~np.isnan(values)
            taken = rows[held]
            faults = numbers.faults.get(index, {})
            bad = min(faults.keys() & set(rows.tolist()), default=None) if faults else None
            columns.append(
                Column(
                    name,
                    days[taken],
                    spans[taken],
                    values[held],
                    lines[taken]
                    if frame.column_lines is None
                    else np.full(len(taken), frame.column_lines[position]),
                    places,
                    since=None if since is None else since[held],
                    until=None if until is None else until[held],
                    label=titles[position] if titles else label,
                    heading=heading,
                    code=codes[position] if codes else "",
                    row_span=row_span,
                    fault="" if bad is None else _fault(frame, position, name, bad, faults[bad]),
                )
            )
        if since is not None and until is not None:
            vintages.update(np.unique(since).tolist(), np.unique(until[until < OPEN]).tolist())
    if stamped:
        dated = [
            (stamp[0] or headers.undated_stem(file) or "value", to_day(stamp[1])) for stamp in stamps if stamp
        ]
        columns, vintages = _stack_vintages(columns, dated), {day for _, day in dated}
    return columns, tuple(sorted(vintages)), _unread(frame)


def _stack_vintages(columns: list[Column], stamps: list[tuple[str, int]]) -> list[Column]:
    """Join columns that are vintages of one series. Each holds until that series' next."""
    by_name: dict[str, list[tuple[int, Column]]] = defaultdict(list)
    for (name, day), column in zip(stamps, columns, strict=True):
        by_name[name].append((day, column))
    stacked = []
    for name, vintages in by_name.items():
        days = sorted({day for day, _ in vintages})
        following = dict(zip(days, [*days[1:], OPEN], strict=True))
        parts = [
            replace(one, since=np.full(len(one.days), day), until=np.full(len(one.days), following[day]))
            for day, one in vintages
        ]
        stacked.append(replace(concatenate(parts), name=name, heading=""))
    return stacked


def _unread(frame: Frame) -> list[str]:
    """Warn of numbers that have no header. Left of the dates they are row numbers."""
    return [
        f"{frame.grid.place}: left out column {position + 1}, which has numbers but no header."
        for position in range(frame.date_column + 1, len(frame.header))
        if not frame.header[position] and any(is_number(cell) for cell in frame.cells(position) if cell != "")
    ]
