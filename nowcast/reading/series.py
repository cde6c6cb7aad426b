"""From a table to its series, in wide or long format, with the real-time period of each value.

Vintages come from a vintage column, from ALFRED's real-time columns, or from headers such as `PAYEMS_20220107`.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nowcast.arrays import Floats, Integers
from nowcast.errors import DataError, Message
from nowcast.reading import headers
from nowcast.reading.column import OPEN, SourceColumn, concatenate
from nowcast.reading.date_formats import match_date
from nowcast.reading.dates import JOINED, is_date, parse_dates
from nowcast.reading.days import months_of, to_day
from nowcast.reading.grid import UNCOMPUTED, Cells, Percentage, distinct_texts, folded, text_of
from nowcast.reading.headers import find_columns, keyword
from nowcast.reading.layout.tables import TableLayout
from nowcast.reading.layout.transposed import LayoutError
from nowcast.reading.numbers import Numbers, is_missing, is_number, parse_numbers
from nowcast.spec.sources import Hints

_SERIAL_OF_1970 = 25_569


def read_series(
    table: TableLayout, file: str, hints: Hints, expected: Collection[str]
) -> tuple[list[SourceColumn], tuple[int, ...]]:
    """Return a table's series, and the days of its vintages if it has any."""
    days, spans = table.dates(hints)
    naming, positions = _column_roles(table, hints)
    numbers = read_numbers(table, positions, hints)
    copies = _date_copies(numbers.values, days)
    kept = {
        position: index
        for index, position in enumerate(positions)
        if index not in copies
        and (not numbers.faults.get(index) or len(positions) == 1 or is_numeric(table, position))
    }
    real_time = _real_time_periods(table, hints)
    body = _Body(table, days, spans, numbers, kept)
    columns, vintages = [], set()
    for key, rows in _rows_by_series(table, naming, days + (2 * OPEN * real_time.since if real_time else 0)):
        periods = real_time.of_series(rows) if real_time else None
        for position in kept:
            name = headers.split_key(table.header[position])[0]
            if key:
                name = key if len(kept) == 1 else f"{key}.{name}"
            elif len(kept) == 1 and keyword(name) in headers.VALUES:
                name = headers.undated_stem(file) or name
            columns.append(body.column(name, position, rows, periods))
        if periods:
            vintages.update(np.unique(periods).tolist())
    dated_headers = [found for position in kept if (found := headers.split_vintage(table.header[position]))]
    # Headers that the spec asks for by name only look like vintages.
    asked_for = any(table.header[position] in expected for position in kept)
    if not real_time and not naming and len(dated_headers) == len(kept) and not asked_for:
        dated = [(name or headers.undated_stem(file) or "value", to_day(day)) for name, day in dated_headers]
        columns, vintages = _stack_vintages(columns, dated), {day for _, day in dated}
    return columns, tuple(sorted(vintages - {OPEN}))


class _RealTimePeriods(NamedTuple):
    since: Integers  # each row's vintage
    until: Integers  # the day after its stated end, or OPEN

    def of_series(self, rows: Integers) -> "_RealTimePeriods":
        """Return those of one series. A download ends the open periods on its last day, so these are reopened."""
        since, until = self.since[rows], self.until[rows]
        closed = until.max() < OPEN
        until[until == until.max()] = OPEN
        if closed and (until == since + 1).all(where=until < OPEN):
            until[:] = OPEN  # downloads that each cover their own day alone
        return _RealTimePeriods(since, until)


class _Body:
    """A table's parsed dates and numbers. `indexes` maps each column of values to its column in `numbers`."""

    def __init__(
        self, table: TableLayout, days: Integers, spans: Integers, numbers: Numbers, indexes: dict[int, int]
    ) -> None:
        self.table, self.days, self.numbers, self.indexes = table, days, numbers, indexes
        self.joined = spans == JOINED  # the rows that give January and February as one
        self.spans = np.where(self.joined, 1, spans)
        self.row_span = int(np.gcd.reduce(np.diff(np.unique(months_of(days))))) or 1

    def column(
        self, name: str, position: int, rows: Integers, periods: _RealTimePeriods | None
    ) -> SourceColumn:
        """Return the series in some rows of one of the table's columns."""
        table, values = self.table, self.numbers.values[rows, self.indexes[position]]
        present = ~np.isnan(values)
        taken, empty = rows[present], rows[~present]
        titles = table.notes.get("title") if "cdid" in table.notes else None  # as the UK's ONS writes them
        codes = table.notes.get("transform") or table.notes.get("tcode")
        fault, fault_since = self._first_fault(name, position, rows, periods)
        return SourceColumn(
            name=name,
            days=self.days[taken],
            spans=self.spans[taken],
            values=values[present],
            lines=table.lines(position, taken),
            places=(f"{table.grid.place}, {table.grid.unit}",),
            since=periods.since[present] if periods else None,
            until=periods.until[present] if periods else None,
            withdrawals=periods
            and np.column_stack([self.days[empty], self.spans[empty], periods.since[~present]]),
            label=titles[position] if titles else headers.split_key(table.header[position])[1],
            heading=table.header[position] if len(rows) == len(table.rows) else "",
            code=codes[position] if codes else "",
            row_span=self.row_span,
            joined_months=(1, 2) if self.joined[taken].any() else (),
            note=self._note(name, position, taken),
            fault=fault,
            fault_since=fault_since,
        )

    def _first_fault(
        self, name: str, position: int, rows: Integers, periods: _RealTimePeriods | None
    ) -> tuple[Message | None, int]:
        """Describe the first unreadable cell of the earliest vintage that has one, and return that vintage too."""
        faults = self.numbers.faults.get(self.indexes[position])
        if not faults or not len(faulty := np.flatnonzero(np.isin(rows, list(faults)))):
            return None, -OPEN
        since = periods.since[faulty] if periods else np.full(len(faulty), -OPEN)
        row = rows[faulty[since.argmin()]]
        return describe_cell(self.table, position, name, row, faults[row]), int(since.min())

    def _note(self, name: str, position: int, rows: Integers) -> Message | None:
        """Warn of the first cell whose number is not the one that it shows."""
        table, index = self.table, self.indexes[position]
        values, bounds = self.numbers.values[:, index], self.numbers.bounds.get(index, rows[:0])
        if len(bounds) and len(bounds := np.intersect1d(bounds, rows)):
            row = bounds[0]
            cause = f'is read as {values[row]:g}, half its limit. To leave it out, list it under "missing".'
        elif table.grid.has_percentages and any(
            percent := [type(cell) is Percentage and cell != 0 for cell in table.cells(position)[rows]]
        ):
            row = rows[percent.index(True)]
            cause = (
                f"is shown as {100 * values[row]:g}%, but read as it is stored. The same text in a CSV file "
                f'reads {100 * values[row]:g}. For percent, multiply it by 100 in a series\' "formula".'
            )
        else:
            return None
        return describe_cell(table, position, name, row, Message(cause, "cells_interpreted"))


def is_numeric(table: TableLayout, position: int) -> bool:
    """Whether a column holds values rather than names, flags or other dates."""
    texts = [text for text in distinct_texts(table.cells(position))[0] if not is_missing(text)][:200]
    return UNCOMPUTED in texts or sum(map(is_number, texts)) >= len(texts) / 4


def read_numbers(table: TableLayout, positions: list[int], hints: Hints) -> Numbers:
    first_date = text_of(table.grid.cells[table.rows[0], table.date_column])
    continental = table.grid.delimiter == ";" or (table.grid.delimiter != "," and first_date.count(".") == 2)
    return parse_numbers(
        table.grid.cells[np.ix_(table.rows, np.array(positions, dtype=int))], hints, continental
    )


def describe_cell(table: TableLayout, position: int, name: str, row: int, cause: Message) -> Message:
    """Prefix what is said of a cell with its place, its text, its series and its date."""
    cells = table.grid.cells[table.rows[row]]
    text, date = text_of(cells[position]), text_of(cells[table.date_column])
    if date in table.grid.written and (match := match_date(date)):  # not as the file has it: name the period
        date = {"quarter": "Q", "half": "H", "week": "W"}.get(match.kind, "-").join(match.parts)
    place = f"{table.grid.place}, {table.grid.unit} {table.lines(position, np.array([row]))[0]}"
    subject = f'the value of "{name}" for {date}'
    if text != UNCOMPUTED:
        subject = f'"{text[:60]}", {subject},'
    return Message(f"{place}: {subject} {cause}", cause.code)


def _column_roles(table: TableLayout, hints: Hints) -> tuple[list[int], list[int]]:
    """Return the columns that name the series, which a wide table lacks, and those that may hold values."""
    header, place = table.header, table.grid.place
    if table.column_lines is not None:
        return [], list(range(1, len(header)))
    words = [keyword(text.partition(": ")[0]) for text in header]
    free = [
        position
        for position, word in enumerate(words)
        if position != table.date_column and header[position] and not _is_auxiliary(table, position, word)
    ]
    has_vintages = not headers.VINTAGES.isdisjoint(words)
    values = [position for position in free if words[position] in headers.VALUES][:1]
    if hints.value_column:
        values = find_columns(header, [hints.value_column], "value_column", place)
    if hints.series_columns:
        naming = find_columns(header, hints.series_columns, "series_columns", place)
    elif "obsvalue" in words and "key" not in words:
        naming = _sdmx_dimensions(header, words, table.date_column)
    else:
        named = [words.index(word) for word in headers.SERIES if word in words and words.index(word) in free]
        naming = [position for position in named if values or not is_numeric(table, position)][:1]
    if values and not naming:
        rest = [position for position in free if position not in values]
        measured = (position for position in rest if not _holds_codes(table, position))
        if not hints.value_column and any(
            is_numeric(table, position) and any(map(is_number, table.cells(position)))
            for position in measured
        ):
            values = []  # a wide table, one of whose series is called "value"
        elif not has_vintages:
            naming = _key_columns(
                table,
                [
                    position
                    for position in rest
                    if not is_numeric(table, position) or _holds_codes(table, position)
                ],
            )
    if not values and not naming and not has_vintages:
        naming = _identifying_columns(table, free)
    return naming, values or [position for position in free if position not in naming]


def _holds_codes(table: TableLayout, position: int) -> bool:
    """Whether a long table's column holds codes, which may be numbers: the same few recur on every date."""
    dates, rows = distinct_texts(table.cells(table.date_column))
    texts = distinct_texts(table.cells(position))[0] if len(dates) < len(rows) else []
    return (
        len(dates) > 1
        and 0 < len(texts) <= np.bincount(rows).max()
        and (
            keyword(table.header[position]).endswith(("code", "id"))
            or any(re.match(r"0\d|[A-Za-z]", text) and not is_missing(text) for text in texts)
            or len(set(zip(rows, table.cells(position), strict=True)))
            == len(rows)
            >= 0.9 * len(dates) * len(texts)
        )
    )


def _key_columns(table: TableLayout, candidates: list[int]) -> list[int]:
    """Return the columns that tell the rows of a date apart, with their labels but without flags on single values."""
    dates = table.cells(table.date_column)

    def count(*columns: Cells) -> int:
        return len(set(zip(*columns, strict=True)))

    naming: list[int] = []
    for position in candidates:
        keys, cells = list(map(table.cells, naming)), table.cells(position)
        if count(dates, cells) > count(dates) and (
            count(dates, *keys, cells) > count(dates, *keys) or count(*keys, cells) == count(*keys)
        ):
            naming.append(position)
    return naming


def _date_copies(values: Floats, days: Integers) -> set[int]:
    """Return the columns of numbers that only repeat the dates, as 201501, 20151 or serial dates."""
    years, months = np.divmod(months_of(days), 12)
    copies = set()
    for index in np.flatnonzero((values[0] > 9999) & (values[0] < 220_000) & (values[0] % 1 == 0)).tolist():
        column = values[:, index]
        monthly = (column == 100 * years + months + 1).all()
        quarterly = (column == 10 * years + months // 3 + 1).all()
        serial = (abs(column - _SERIAL_OF_1970 - days) < 92).all() and np.ptp(column - days) < 4
        if len(column) > 2 and np.ptp(column) > 0 and (monthly or quarterly or serial):
            copies.add(index)
    return copies


def _identifying_columns(table: TableLayout, free: list[int]) -> list[int]:
    """In a long table with unknown headers, return the columns of text that tell the rows of a date apart."""
    labels, keys = distinct_texts(table.cells(table.date_column))
    naming: list[int] = []
    count = len(labels)
    if count > 0.75 * len(keys):  # the dates hardly repeat
        return []
    for position in sorted(free, key=lambda position: is_numeric(table, position)):  # texts before codes
        texts, codes = distinct_texts(table.cells(position))
        coded = count < len(keys) and _holds_codes(table, position) and is_numeric(table, position)
        if "" in texts or (not coded and (is_numeric(table, position) or is_date(texts[0], None))):
            continue
        distinct, keys = np.unique(keys * len(texts) + codes, return_inverse=True)
        if len(distinct) > count:
            naming, count = [*naming, position], len(distinct)
    return naming if count == len(keys) else []


def _is_auxiliary(table: TableLayout, position: int, header: str) -> bool:
    """Whether a column holds no series: it numbers the rows, or holds a part of their date or another date."""
    if position < table.date_column and (header in headers.ROW_NUMBERS or len(table.rows) > 12):
        texts = list(map(text_of, table.cells(position)))
        if all(text.rstrip(".").isdecimal() for text in texts):
            steps = np.diff(list(map(float, texts)))
            if (steps > 0 if header == "id" else steps == 1).all():
                return True
    if header in headers.DATE_PARTS:
        return all(re.fullmatch(r"\d\d?|\d{4}|", text) for text in distinct_texts(table.cells(position))[0])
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


def _rows_by_series(
    table: TableLayout, naming: list[int], periods: Integers
) -> Iterator[tuple[str, Integers]]:
    """Yield each series' name with its rows.

    Two spellings of a name are one series, unless both have a value for the same one of `periods`, which
    identify each row's date and vintage.
    """
    if not naming:
        yield "", np.arange(len(table.rows))
        return
    # In SDMX-CSV, a cell may hold a code and its label, as in "Q:Quarterly".
    coded = "obsvalue" in {keyword(text.partition(": ")[0]) for text in table.header}
    parts = []
    for position in naming:
        texts, positions = distinct_texts(table.cells(position))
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
            raise LayoutError(
                f"{table.locate(rows[0])}: the row names no series.\nFill in its name, or remove it."
            )
        other = usual.setdefault(folded(name), name)
        if other != name and not np.isin(periods[rows], periods[series[other]]).any():
            series[other] = np.union1d(series[other], rows)
        else:
            series[name] = rows
    yield from sorted(series.items(), key=lambda pair: pair[1][0])


def _real_time_periods(table: TableLayout, hints: Hints) -> _RealTimePeriods | None:
    """Return each row's real-time period, if the table has a column of vintages."""
    words = [keyword(text) for text in table.header]
    starts, ends = (
        [position for position, word in enumerate(words) if word in wanted and position != table.date_column]
        for wanted in (headers.VINTAGES, headers.VINTAGE_ENDS)
    )
    if not starts or table.column_lines is not None:
        return None
    since = _vintage_days(table, starts[0], np.arange(len(table.rows)), hints)
    until = np.full(len(since), OPEN)
    if ends:
        texts, positions = distinct_texts(table.cells(ends[0]))
        # ALFRED ends an open period on 9999-12-31, which is 2958465 as a serial date.
        closed = np.array(
            [not is_missing(text) and "9999" not in text and text != "2958465" for text in texts]
        )
        rows = np.flatnonzero(closed[positions])
        until[rows] = _vintage_days(table, ends[0], rows, hints) + 1
    return _RealTimePeriods(since, until)


def _vintage_days(table: TableLayout, column: int, rows: Integers, hints: Hints) -> Integers:
    """Vintages are often written like the dates, but need not be."""
    cells = table.cells(column)[rows]
    if hints.date_format:
        try:
            return parse_dates(cells, hints.date_format, str, table.grid)[0]
        except DataError:
            pass
    return parse_dates(cells, None, lambda row: table.locate(rows[row]), table.grid)[0]


def _stack_vintages(columns: list[SourceColumn], dated_headers: list[tuple[str, int]]) -> list[SourceColumn]:
    """Join the columns that are vintages of one series. Each holds until the next, unless they give only changes."""
    by_name: dict[str, list[tuple[int, SourceColumn]]] = defaultdict(list)
    for (name, day), column in zip(dated_headers, columns, strict=True):
        by_name[name].append((day, column))
    stacked = []
    for name, vintages in by_name.items():
        days = sorted({day for day, _ in vintages})
        only_changes = _only_changes([column for _, column in sorted(vintages, key=lambda pair: pair[0])])
        ends = dict.fromkeys(days, OPEN) if only_changes else dict(pairwise([*days, OPEN]))
        parts = []
        for day, column in vintages:
            since, until = np.full(len(column.days), day), np.full(len(column.days), ends[day])
            parts.append(replace(column, since=since, until=until, fault_since=day))
        whole = replace(concatenate(parts), name=name, heading="")
        if only_changes:
            text = f'{whole.file} holds only new and revised values of "{name}", so an empty cell counts as unchanged.'
            whole = replace(whole, note=Message(text, "cells_interpreted"))
        stacked.append(whole)
    return stacked


def _only_changes(vintages: list[SourceColumn]) -> bool:
    """Whether this is ALFRED's "new and revised only": vintages hardly repeat a known value, and some lack most."""
    known: dict[int, float] = {}
    sparse, shared, repeats = False, 0, 0
    for vintage in vintages:
        cells = dict(zip(vintage.days.tolist(), vintage.values.tolist(), strict=True))
        shared += len(cells.keys() & known.keys())
        repeats += len(cells.items() & known.items())  # a growth rate may stay when its levels are revised
        if repeats > max(shared / 2, 24):
            return False
        lacking = known.keys() - cells.keys()
        # A series that is rebased and cut short loses only its beginning, and keeps more than a few values.
        cut = len(cells) > 12 and max(lacking, default=0) < min(cells)
        sparse |= 2 * len(lacking) > len(known) and bool(cells) and not cut
        known |= cells
    return sparse and repeats <= shared / 5
