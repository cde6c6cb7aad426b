"""Which column or row of a grid holds its dates."""

import numpy as np

from nowcast.errors import DataError, suggest
from nowcast.reading import headers
from nowcast.reading.dates import is_date
from nowcast.reading.files import LEFT_COLUMNS, TOP_ROWS
from nowcast.reading.grid import Cells, Grid, text_of
from nowcast.reading.headers import word
from nowcast.reading.layout.beside import date_step
from nowcast.reading.layout.pieces import full_cycle, year_of
from nowcast.reading.numbers import is_number
from nowcast.reading.spellings import spell
from nowcast.spec.hints import Hints


class NoTableError(DataError):
    """The grid holds nothing like a dated table."""


def find_date_column(grid: Grid, hints: Hints) -> int | None:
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


def find_date_row(grid: Grid, hints: Hints, column: int | None) -> int | None:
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


def _plainly_dated(text: str, hints: Hints) -> bool:
    """Whether a cell is a date and could not be a value."""
    return is_date(text, hints.date_format) and not is_number(text)


def why_undated(grid: Grid, hints: Hints) -> str:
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
