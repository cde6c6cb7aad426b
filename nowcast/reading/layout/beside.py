"""Tables side by side, each with dates of its own."""

from itertools import dropwhile, islice

import numpy as np

from nowcast.errors import DataError
from nowcast.reading import headers
from nowcast.reading.dates import is_date, parse_dates
from nowcast.reading.grid import Cells, text_of
from nowcast.reading.headers import word
from nowcast.reading.numbers import is_number
from nowcast.spec.hints import Hints


def table_starts(top: Cells, column: int, hints: Hints) -> list[int]:
    """Return the columns of dates that each have values to their right."""
    dated = [row for row, cell in enumerate(top[:, column]) if is_date(text_of(cell), hints.date_format)]
    if not dated or not dated[0]:
        return [column]
    labels = [word(text_of(cell)).rstrip("0123456789") for cell in top[dated[0] - 1]]  # pandas writes date.1
    # A long table repeats its dates, and its other dates belong to the same rows.
    if len(set(top[dated, column])) < len(dated) or headers.SERIES_OR_VINTAGE.intersection(labels):
        return [column]
    body = top[dated[0] :]
    alike = {labels[column]} if hints.date_column else {labels[column], "", "unnamed", *headers.DATES}
    apart = np.append(True, (body[:, :-1] == "").all(axis=0))  # after an empty column

    def holds_dates(position: int) -> bool:
        label = labels[position]
        headed, parted = label in alike, position > 0 and apart[position]
        if not headed and (hints.date_column or label.startswith(headers.RELEASE_WORDS)):
            return False
        if not (headed or parted) and is_number(next(filter(None, body[:, position]), 0.0)):
            return False
        cells = islice(map(text_of, filter(None, body[:, position])), 15)
        texts = list(
            dropwhile(lambda text: not is_date(text, hints.date_format) and not is_number(text), cells)
        )
        if not texts or not all(is_date(text, hints.date_format) for text in texts[:3]):
            return False
        plain = not any(map(is_number, texts[:3]))
        if headed and (plain or label in ("date", "dates", "datum")):
            return True
        if not plain:  # years or decimal years, which might be values
            likely = label in headers.DATES or (apart[position] and len(texts) > 5)
            return likely and 0 < date_step(texts, hints) < 367
        step = date_step(texts, hints)
        own = date_step([text_of(cell) for cell in top[dated[:15], column]], hints)
        return step > 0 and (parted or not own / 2 < step < 2 * own)

    starts = [one for one in range(len(labels)) if one == column or holds_dates(one)]
    if len(starts) == 1 or starts[-1] == len(labels) - 1:  # the dates may follow their values
        return [column]
    ends = [*starts[1:], len(labels)]
    starts = [
        one for one, end in zip(starts, ends, strict=True) if any(map(is_number, body[:, one + 1 : end].flat))
    ]
    return starts if len(starts) > 1 else [column]


def date_step(texts: list[str], hints: Hints) -> float:
    """Return the usual days from one date to the next, or 0 unless they run evenly one way."""
    try:
        days = parse_dates([one for one in texts if is_date(one, hints.date_format)], hints.date_format, str)[
            0
        ]
    except DataError:
        return 0
    steps = np.diff(days)
    if not len(steps) or abs(np.sign(steps).sum()) < len(steps):
        return 0
    steps = abs(steps)
    return float(usual) if np.mean(abs(steps - (usual := np.median(steps))) <= 3) > 0.7 else 0
