"""When each row of a table with a vintage column, or with ALFRED's real-time columns, was the known value."""

from dataclasses import dataclass

import numpy as np

from nowcast.arrays import Integers
from nowcast.errors import DataError
from nowcast.reading import headers
from nowcast.reading.column import OPEN
from nowcast.reading.dates import distinct_texts, parse_dates
from nowcast.reading.layout.anatomy import Frame
from nowcast.reading.numbers import is_missing
from nowcast.spec.hints import Hints


@dataclass(frozen=True, eq=False)
class Windows:
    since: Integers  # each row's vintage
    until: Integers  # the day after its stated end, or OPEN

    def of_series(self, rows: Integers) -> tuple[Integers, Integers]:
        """Return one series' windows. A download closes those still open on its last day, which may be its own."""
        since, until = self.since[rows], self.until[rows]
        closed = until.max() < OPEN
        until[until == until.max()] = OPEN
        if closed and (until == since + 1).all(where=until < OPEN):
            until[:] = OPEN  # downloads that each cover their own day alone
        return since, until


def row_windows(frame: Frame, hints: Hints) -> Windows | None:
    words = [headers.word(text) for text in frame.header]
    starts, ends = (
        [position for position, one in enumerate(words) if one in wanted and position != frame.date_column]
        for wanted in (headers.VINTAGES, headers.VINTAGE_ENDS)
    )
    if not starts or frame.column_lines is not None:
        return None
    since = _days(frame, starts[0], np.arange(len(frame.rows)), hints)
    until = np.full(len(since), OPEN)
    if ends:
        texts, positions = distinct_texts(frame.cells(ends[0]))
        closed = np.array(
            [not is_missing(text) and "9999" not in text and text != "2958465" for text in texts]
        )
        rows = np.flatnonzero(closed[positions])
        until[rows] = _days(frame, ends[0], rows, hints) + 1
    return Windows(since, until)


def _days(frame: Frame, column: int, rows: Integers, hints: Hints) -> Integers:
    """Vintages are often written like the dates, but need not be."""
    cells = frame.cells(column)[rows]
    if hints.date_format:
        try:
            return parse_dates(cells, hints.date_format, str, frame.grid.from_1904)[0]
        except DataError:
            pass
    return parse_dates(cells, None, lambda row: frame.locate(rows[row]), frame.grid.from_1904)[0]
