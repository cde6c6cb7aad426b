"""Warnings that a table may not have been read as its author meant."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from nowcast.reading import headers
from nowcast.reading.column import Column
from nowcast.reading.dates import distinct_texts, eastern_midnights, is_date
from nowcast.reading.files import LEFT_COLUMNS
from nowcast.reading.grid import text_of
from nowcast.reading.layout.anatomy import Frame
from nowcast.reading.layout.beside import date_step
from nowcast.reading.layout.pieces import part_of, year_of
from nowcast.reading.numbers import count_numbers, is_number
from nowcast.spec.hints import Hints

_UNREAD_SHARE = 0.25
_FEW_NUMBERS = 12  # as titles and notes may hold


def doubts(frame: Frame, columns: Sequence[Column], hints: Hints, expected: Collection[str]) -> list[str]:
    warnings = [
        *frame.grid.warnings,
        *frame.warnings,
        *_unread(frame, columns),
        *_misnamed(frame, columns, expected),
    ]
    warnings += [] if hints.date_column else _other_dates(frame)
    dates = frame.cells(frame.date_column)
    texts = distinct_texts(dates)[0] if ":" in text_of(dates[0]) else []
    if not hints.date_format and (days := eastern_midnights(texts)):
        warnings.append(
            f'{frame.locate(0)}: the dates look like local midnights written in UTC, so "{texts[0]}" '
            f"is read as {days[0]}. If that is wrong, write them without a time."
        )
    return warnings


def holds_dates(frame: Frame, position: int) -> bool:
    texts = map(text_of, frame.cells(position)[:20])
    return all(is_date(text, None) and not is_number(text) for text in texts)


def _unread(frame: Frame, columns: Sequence[Column]) -> list[str]:
    """Warn of numbers that have no header, and of many that lie outside the table."""
    grid = frame.grid
    unheaded = {
        one: count_numbers(frame.cells(one))
        for one, text in enumerate(frame.header)
        if not text and one != frame.date_column
    }
    if left := [one for one, count in unheaded.items() if count and one < frame.date_column]:
        del unheaded[left[0]]  # row numbers
    warnings = [
        f"{grid.place}: left out column {grid.first_column + one + 1}, which has numbers but no header."
        for one, count in unheaded.items()
        if count
    ]
    outside = np.ones(len(grid.cells), dtype=bool)
    outside[frame.rows] = outside[frame.header_row : frame.rows[0]] = False
    unread = (
        grid.unread + sum(unheaded.values()) + count_numbers(grid.cells[outside, frame.date_column + 1 :])
    )
    total = unread + sum(len(one.values) for one in columns)
    if unread > max(_FEW_NUMBERS, _UNREAD_SHARE * total):
        warnings.append(
            f"{grid.place}: {unread:,} of its {total:,} numbers were not read, as they have no date or no name. "
            "Compare the series with the file. If they are wrong, save the table alone, with one header row."
        )
    return warnings


def _misnamed(frame: Frame, columns: Sequence[Column], expected: Collection[str]) -> list[str]:
    """Warn of series named like dates or values: the header was then taken from the wrong place."""
    names = list(dict.fromkeys(one.name for one in columns[:LEFT_COLUMNS]))
    annual = all(one.row_span == 12 for one in columns[:1])
    odd = [
        name
        for name in names
        if (is_date(name, None) and not is_number(name) and re.search(r"\d{4}|\d[-/ ]|[-/ ]\d|\dQ", name))
        or (year_of(name) or 0) > 1900
        or (
            annual and len(names) > 1 and part_of(name) and re.fullmatch(r"Q[1-4]|\D{3,}|.{4,}", name)
        )  # not M2
        or re.fullmatch(r"-?\d+\.\d{3,}", name)
    ]
    if 2 * len(odd) <= len(names) or not set(odd).isdisjoint(expected):
        return []
    return [
        f'{frame.grid.place}: series are named like dates or values, such as "{odd[0]}", so the layout may be '
        'misread. Compare them with the file, and set "date_column" or "series_columns" if they are wrong.'
    ]


def _other_dates(frame: Frame) -> list[str]:
    """Warn if the periods were taken from one of several columns of dates, and no header told which."""
    used = frame.header[frame.date_column]
    known = headers.word(used) in headers.DATES

    def other_frequency(position: int) -> bool:
        own, other = (
            date_step(list(map(text_of, frame.cells(one)[:15])), Hints())
            for one in (frame.date_column, position)
        )
        return own > 0 and other > 0 and not own / 2 < other < 2 * own

    return [
        f'{frame.grid.place}: took the periods from "{used}", not "{text}". If that is wrong, set "date_column".'
        for position, text in enumerate(frame.header[:LEFT_COLUMNS])
        if position != frame.date_column
        and (
            (headers.word(text) in headers.DATES and other_frequency(position))
            or (
                (
                    not known
                    or (text == used and (frame.cells(position) != frame.cells(frame.date_column)).any())
                )
                and headers.word(text) not in headers.NOT_DATES
                and holds_dates(frame, position)
            )
        )
    ][:1]
