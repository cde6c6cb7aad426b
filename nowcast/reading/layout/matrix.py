"""A table with the years along one edge, and the months, quarters or halves along the other."""

import re
from dataclasses import replace

import numpy as np

from nowcast.errors import DataError
from nowcast.reading import headers
from nowcast.reading.files import TOP_ROWS
from nowcast.reading.grid import Cells, Grid, filled_on
from nowcast.reading.headers import word
from nowcast.reading.layout.pieces import (
    full_cycle,
    is_bare,
    part_of,
    piece_of,
    unflagged,
    year_of,
    years_under,
)
from nowcast.reading.numbers import count_numbers, is_number


def unstack(grid: Grid, turned: bool, part: int) -> Grid | None:
    """Return it as a long table, if column `part` holds its parts; or that row, if it is `turned`."""
    cells = grid.cells.T if turned else grid.cells
    parts = list(map(piece_of, cells[: 10 * TOP_ROWS if turned else None, part]))
    if [text for text in parts if is_bare(text)] == list(map(str, range(1, 13))):
        parts = [f"M{text:0>2}" if is_bare(text) else text for text in parts]
    found = {row: one for row, text in enumerate(parts) if (one := part_of(text))}
    rows = [row for row, (span, _) in found.items() if span == min(found.values())[0]]
    edges = (
        row
        for row, text in enumerate(parts[:TOP_ROWS] if rows else ())
        if word(text) in headers.YEARS or row < rows[0]
        if _runs_by_years(years_under(text, list(map(piece_of, cells[row, part + 1 : part + 31]))))
    )
    if (edge := next(edges, None)) is None:
        return None
    others = {
        row: text
        for row, text in enumerate(parts)
        if row > edge and row not in found and word(text) not in headers.WHOLE_YEAR
        if any(map(is_number, cells[row, part + 1 : part + 31]))
    }
    whole = len({found[row] for row in rows}) == {1: 12, 3: 4}.get(found[rows[0]][0])
    # Beside other series, h1 and h2 are names, and so are q1 to q4 beside q5.
    if (
        any(re.fullmatch(r"\w\d+", text) for text in others.values())
        if whole
        else others or not full_cycle(parts)
    ):
        return None
    years = years_under(parts[edge], [""] * (part + 1) + list(map(piece_of, cells[edge, part + 1 :])))
    dated = [one for one, text in enumerate(years) if year_of(text)]
    months = [found[row][1] for row in rows]
    if (
        months[0] > 1
        and months[:12] == [*range(months[0], 13), *range(1, months[0])]
        and years[dated[0]].isdecimal()
    ):
        raise DataError(
            f'{grid.place}: the months run from {parts[rows[0]]}, so "{years[dated[0]]}" may be the year in which '
            'they begin or end.\nWrite the years as in 2012-13 or FY2013, and set the series\' "year_end".'
        )
    columns = [one for one in range(dated[0], len(years)) if one <= dated[-1] or re.search(r"\d", years[one])]
    row_names = _varying([cells[rows, one] for one in range(dated[0]) if one != part], len(rows))
    column_names = _varying([cells[one, columns] for one in range(rows[0]) if one != edge], len(columns))
    body = [
        (
            grid.lines[column if turned else row],
            ".".join(filter(None, (row_name, column_name))),
            f"{years[column]} {unflagged(parts[row])}",
            cells[row, column],
        )
        for column, column_name in zip(columns, column_names, strict=True)
        for row, row_name in zip(rows, row_names, strict=True)
    ]
    named = any(row_names + column_names)
    long = np.array([(grid.lines[part if turned else edge], "series", "date", "value"), *body], dtype=object)
    unread = count_numbers(cells[list(others), dated[0] :]) + count_numbers(cells[rows, columns[-1] + 1 :])
    return replace(
        grid, cells=long[:, 1 if named else 2 :], lines=long[:, 0].astype(int), widths=None, unread=unread
    )


def _runs_by_years(texts: list[str]) -> bool:
    texts = [text for text in texts if text[:1].isdigit() or text[:2] == "FY"]
    years = [year for text in texts if (year := year_of(text))]
    steps = np.diff(np.unique(years))
    return len(years) > 0.7 * len(texts) and (not len(steps) or np.median(steps) <= 10)


def _varying(lines: list[Cells], count: int) -> list[str]:
    """Join the lines of text that tell series apart. A name holds until the next."""
    names = [
        filled
        for line in lines
        if len(set(filled := filled_on(line)) - {""}) > 1 and not all(map(is_number, filled))
    ]
    return [".".join(filter(None, one)) for one in zip(*names, strict=True)] or [""] * count
