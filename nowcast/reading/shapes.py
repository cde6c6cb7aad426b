"""Reading, step 5: the series in a table, be it wide, long, or a matrix of vintages."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from nowcast.arrays import Booleans, Floats, Integers
from nowcast.errors import DataError
from nowcast.reading import headers
from nowcast.reading.column import OPEN, Column
from nowcast.reading.dates import JOINED, distinct_texts, is_date
from nowcast.reading.days import months_of, to_day
from nowcast.reading.grid import UNCOMPUTED, Percentage, folded, text_of
from nowcast.reading.headers import find_columns, word
from nowcast.reading.layout.anatomy import Frame
from nowcast.reading.numbers import Numbers, is_missing, is_number, parse_numbers
from nowcast.reading.windows import row_windows, stack_vintages
from nowcast.spec.hints import Hints

_SERIAL_OF_1970 = 25_569


def read_series(
    frame: Frame, file: str, hints: Hints, expected: Collection[str]
) -> tuple[list[Column], tuple[int, ...]]:
    """Return a table's series, and the days of the vintages that it dates itself."""
    days, spans = frame.dates(hints)
    naming, positions = _roles(frame, hints)
    numbers = read_numbers(frame, positions, hints)
    copies = _copies_of_dates(numbers.values, days)
    kept = {
        position: index
        for index, position in enumerate(positions)
        if index not in copies
        and (not numbers.faults.get(index) or len(positions) == 1 or is_numeric(frame, position))
    }
    windows = row_windows(frame, hints)
    row_span = int(np.gcd.reduce(np.diff(np.unique(months_of(days))))) or 1
    joined = spans == JOINED
    body = _Body(frame, days, np.where(joined, 1, spans), joined if joined.any() else None, numbers, row_span)
    columns, vintages = [], set()
    for key, rows in _groups(frame, naming, days + (2 * OPEN * windows.since if windows else 0)):
        window = windows.of_series(rows) if windows else None
        for position, index in kept.items():
            name = headers.split_key(frame.header[position])[0]
            if key:
                name = key if len(kept) == 1 else f"{key}.{name}"
            elif len(kept) == 1 and word(name) in headers.VALUES:
                name = headers.undated_stem(file) or name
            columns.append(body.column(name, position, index, rows, window))
        if window:
            vintages.update(np.unique(window).tolist())
    stamps = [stamp for position in kept if (stamp := headers.split_stamp(frame.header[position]))]
    as_named = any(frame.header[position] in expected for position in kept)  # they only look stamped
    if not windows and not naming and len(stamps) == len(kept) and not as_named:
        dated = [(name or headers.undated_stem(file) or "value", to_day(day)) for name, day in stamps]
        columns, vintages = stack_vintages(columns, dated), {day for _, day in dated}
    return columns, tuple(sorted(vintages - {OPEN}))


@dataclass(frozen=True, eq=False)
class _Body:
    frame: Frame
    days: Integers
    spans: Integers
    joined: Booleans | None  # the rows, if any, that give January and February as one
    numbers: Numbers
    row_span: int

    def column(
        self, name: str, position: int, index: int, rows: Integers, window: tuple[Integers, Integers] | None
    ) -> Column:
        """Return the series in some rows of the frame's column `position`, which is `index` in `numbers`."""
        frame, values = self.frame, self.numbers.values[rows, index]
        held = ~np.isnan(values)
        taken = rows[held]
        faults = self.numbers.faults.get(index)
        since = np.full(len(rows), -OPEN) if window is None else window[0]
        faulty = np.flatnonzero(np.isin(rows, list(faults))) if faults else ()
        bad = min(faulty, key=since.__getitem__, default=None)  # the first in the earliest vintage
        empty = rows[~held]
        titles = frame.notes.get("title") if "cdid" in frame.notes else None
        codes = frame.notes.get("transform") or frame.notes.get("tcode")
        across = frame.column_lines
        return Column(
            name=name,
            days=self.days[taken],
            spans=self.spans[taken],
            values=values[held],
            lines=frame.grid.lines[frame.rows[taken]]
            if across is None
            else across[position].repeat(len(taken)),
            places=(f"{frame.grid.place}, {frame.grid.unit}",),
            since=None if window is None else window[0][held],
            until=None if window is None else window[1][held],
            withdrawals=window and np.column_stack([self.days[empty], self.spans[empty], since[~held]]),
            label=titles[position] if titles else headers.split_key(frame.header[position])[1],
            heading=frame.header[position] if len(rows) == len(frame.rows) else "",
            code=codes[position] if codes else "",
            row_span=self.row_span,
            joined_months=(1, 2) if self.joined is not None and self.joined[taken].any() else (),
            note=self.note(name, position, index, taken),
            fault=describe_fault(frame, position, name, rows[bad], faults[rows[bad]])
            if faults and bad is not None
            else "",
            fault_since=-OPEN if bad is None else int(since[bad]),
        )

    def note(self, name: str, position: int, index: int, rows: Integers) -> str:
        """Say where a cell's number is not the one that it shows."""
        frame, values = self.frame, self.numbers.values[:, index]
        bounds = self.numbers.bounds.get(index, rows[:0])
        if len(bounds) and len(bounds := np.intersect1d(bounds, rows)):
            cause = (
                f'is read as {values[bounds[0]]:g}, half the bound. To leave it out, list it under "missing".'
            )
            return describe_fault(frame, position, name, bounds[0], cause)
        cells = frame.cells(position)[rows] if frame.grid.has_percentages else ()
        for row in (row for row, cell in zip(rows, cells, strict=False) if type(cell) is Percentage and cell):
            cause = (
                f"is shown as {100 * values[row]:g}%, but read as it is stored. The same text in a CSV file "
                f'reads {100 * values[row]:g}. For percent, multiply it by 100 in a series\' "formula".'
            )
            return describe_fault(frame, position, name, row, cause)
        return ""


def is_numeric(frame: Frame, position: int) -> bool:
    """Whether a column holds values rather than names, flags or other dates."""
    texts = [text for text in distinct_texts(frame.cells(position))[0] if not is_missing(text)][:200]
    return UNCOMPUTED in texts or sum(map(is_number, texts)) >= len(texts) / 4


def read_numbers(frame: Frame, positions: list[int], hints: Hints) -> Numbers:
    first_date = text_of(frame.grid.cells[frame.rows[0], frame.date_column])
    continental = frame.grid.delimiter == ";" or (frame.grid.delimiter != "," and first_date.count(".") == 2)
    return parse_numbers(
        frame.grid.cells[np.ix_(frame.rows, np.array(positions, dtype=int))], hints, continental
    )


def describe_fault(frame: Frame, position: int, name: str, row: int, cause: str) -> str:
    line = frame.grid.lines[frame.rows[row]] if frame.column_lines is None else frame.column_lines[position]
    cell, label = (text_of(frame.grid.cells[frame.rows[row], one]) for one in (position, frame.date_column))
    place = f"{frame.grid.place}, {frame.grid.unit} {line}"
    if cell == UNCOMPUTED:
        return f'{place}: the value of "{name}" for {label} {cause}'
    return f'{place}: "{cell[:60]}", the value of "{name}" for {label}, {cause}'


def _roles(frame: Frame, hints: Hints) -> tuple[list[int], list[int]]:
    """Return the columns that name a series, and those that may hold values."""
    header, place = frame.header, frame.grid.place
    if frame.column_lines is not None:
        return [], list(range(1, len(header)))
    words = [word(text.partition(": ")[0]) for text in header]
    free = [
        position
        for position, one in enumerate(words)
        if position != frame.date_column and header[position] and not _is_helper(frame, position, one)
    ]
    values = [position for position in free if words[position] in headers.VALUES][:1]
    if hints.value_column:
        values = find_columns(header, [hints.value_column], "value_column", place)
    named = [words.index(one) for one in headers.SERIES if one in words and words.index(one) in free]
    if hints.series_columns:
        naming = find_columns(header, hints.series_columns, "series_columns", place)
    elif "obsvalue" in words and "key" not in words:
        naming = _sdmx_dimensions(header, words, frame.date_column)
    else:
        naming = [position for position in named if values or not is_numeric(frame, position)][:1]
    if values and not naming and not hints.value_column:
        rest = [position for position in free if position not in values]
        labels = distinct_texts(frame.cells(frame.date_column))[0]
        if any(is_numeric(frame, position) and (frame.cells(position) != "").any() for position in rest):
            values = []  # a wide table, one of whose series is called "value"
        elif len(labels) < len(frame.rows) and not headers.VINTAGES.intersection(words):
            dates = frame.cells(frame.date_column)  # a column that varies only with them names nothing
            naming = [
                one for one in rest if len(set(zip(dates, frame.cells(one), strict=True))) > len(set(dates))
            ]
    if not values and not naming and not headers.VINTAGES.intersection(words):
        naming = _telling_apart(frame, free)
    return naming, values or [position for position in free if position not in naming]


def _copies_of_dates(values: Floats, days: Integers) -> set[int]:
    """Return the columns that give the dates once more, as 201501, 20151 or serial numbers."""
    months = months_of(days)
    years, month = np.divmod(months, 12)
    copies = set()
    for index in np.flatnonzero((values[0] > 9999) & (values[0] < 220_000) & (values[0] % 1 == 0)).tolist():
        column = values[:, index]
        serial = abs(column - _SERIAL_OF_1970 - days) < 92
        if (
            len(column) > 2
            and np.ptp(column) > 0
            and (
                (column == 100 * years + month + 1).all()
                or (column == 10 * years + month // 3 + 1).all()
                or (serial.all() and np.ptp(column - days) < 4)
            )
        ):
            copies.add(index)
    return copies


def _telling_apart(frame: Frame, free: list[int]) -> list[int]:
    """In a long table with unknown headers, return the columns of text that tell the rows of a date apart."""
    labels, keys = distinct_texts(frame.cells(frame.date_column))
    naming: list[int] = []
    count = len(labels)
    for position in free if count <= 0.75 * len(keys) else ():
        texts, codes = distinct_texts(frame.cells(position))
        if "" in texts or is_numeric(frame, position) or is_date(texts[0], None):
            continue
        distinct, keys = np.unique(keys * len(texts) + codes, return_inverse=True)
        if len(distinct) > count:
            naming, count = [*naming, position], len(distinct)
    return naming if count == len(keys) else []


def _is_helper(frame: Frame, position: int, header: str) -> bool:
    """Whether a column numbers the rows, or dates them once more."""
    if header in headers.ROW_NUMBERS and position < frame.date_column:
        texts = list(map(text_of, frame.cells(position)))
        return all(map(str.isdecimal, texts)) and bool((np.diff(list(map(float, texts))) == 1).all())
    if header in headers.DATE_PARTS:
        return all(re.fullmatch(r"\d\d?|\d{4}|", text) for text in distinct_texts(frame.cells(position))[0])
    return header in headers.NOT_DATES or header == "unnamed"


def _sdmx_dimensions(header: list[str], words: list[str], date_column: int) -> list[int]:
    """Return the columns of codes, which precede the time unless reordered. Labels' headers are in mixed case."""
    return [
        position
        for position in range(date_column if date_column < words.index("obsvalue") else len(header))
        if position != date_column
        and words[position] not in headers.SDMX_PREAMBLE | headers.NOT_DATES
        and not words[position].startswith(("obs", "conf"))
        and re.fullmatch(r"([A-Z\d_ -]+|[a-z\d_ -]+)(:.*)?", header[position])
    ]


def _groups(frame: Frame, naming: list[int], slots: Integers) -> Iterator[tuple[str, Integers]]:
    """Yield each name with its rows. Two typings of a name are one unless they share a slot."""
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
    series: dict[str, Integers] = {}
    usual: dict[str, str] = {}
    for name, rows in sorted(zip(names, groups, strict=True), key=lambda pair: -len(pair[1])):
        if not name:
            raise DataError(
                f"{frame.locate(rows[0])}: the row names no series.\nFill in its name, or remove it."
            )
        other = usual.setdefault(folded(name), name)
        if other != name and not np.isin(slots[rows], slots[series[other]]).any():
            series[other] = np.union1d(series[other], rows)
        else:
            series[name] = rows
    yield from sorted(series.items(), key=lambda pair: pair[1][0])
