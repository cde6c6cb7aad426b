"""When each value was the known one: by a vintage column, ALFRED's real-time columns, or dated headers."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from nowcast.arrays import Integers
from nowcast.errors import DataError
from nowcast.reading import headers
from nowcast.reading.column import OPEN, Column, concatenate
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


def stack_vintages(columns: list[Column], stamps: list[tuple[str, int]]) -> list[Column]:
    """Join columns that are vintages of one series. Each holds until that series' next, unless it has only changes."""
    by_name: dict[str, list[tuple[int, Column]]] = defaultdict(list)
    for (name, day), column in zip(stamps, columns, strict=True):
        by_name[name].append((day, column))
    stacked = []
    for name, vintages in by_name.items():
        days = sorted({day for day, _ in vintages})
        following = dict(zip(days, [*days[1:], OPEN], strict=True))
        if changes := _only_changes([one for _, one in sorted(vintages, key=lambda pair: pair[0])]):
            following = dict.fromkeys(days, OPEN)
        parts = [
            replace(
                one,
                since=np.full(len(one.days), day),
                until=np.full(len(one.days), following[day]),
                fault_since=day,
            )
            for day, one in vintages
        ]
        whole = concatenate(parts)
        note = f'{whole.file} holds only new and revised values of "{name}", so an empty cell counts as unchanged.'
        stacked.append(replace(whole, name=name, heading="", note=note if changes else whole.note))
    return stacked


def _only_changes(vintages: list[Column]) -> bool:
    """Whether vintages hardly repeat a known value, and one lacks most of them, as in ALFRED's "new and revised"."""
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
