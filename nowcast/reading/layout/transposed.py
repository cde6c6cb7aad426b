"""Transposing a table whose dates run across the columns, and naming its series from the labels of its rows."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from nowcast.arrays import Integers
from nowcast.errors import DataError, Message
from nowcast.reading import headers
from nowcast.reading.dates import is_date, parse_dates
from nowcast.reading.grid import Cells, Grid, folded, forward_fill, text_of
from nowcast.reading.headers import find_columns, keyword
from nowcast.reading.numbers import count_numbers, is_missing, is_number
from nowcast.spec.sources import Hints


class LayoutError(DataError):
    """The grid holds a dated table, but its values cannot be matched with names and dates."""

    code = "invalid_layout"


def second_table(grid: Grid, row: int) -> LayoutError:
    return LayoutError(
        f"{grid.locate(row)}: a second table starts here.\nGive each table a file or sheet of its own."
    )


def transpose(grid: Grid, header_row: int, hints: Hints, expected: Collection[str]) -> tuple[Grid, Integers]:
    """Return the grid with its dates running down, and the line in the file of each new column.

    Where the dates repeat, as for levels and then growth rates, each further set gives series named `name.tag`.
    """
    header = [text_of(cell) for cell in grid.cells[header_row]]
    body = grid.cells[header_row + 1 :]
    dated = [column for column, text in enumerate(header) if is_date(text, hints.date_format)]
    if measures := _measures(header, body, dated[0]):
        header = [
            date if measures[column] else header[column] for column, date in enumerate(forward_fill(header))
        ]
        dated = [column for column, text in enumerate(header) if is_date(text, hints.date_format)]
    after = [column for column in range(dated[-1] + 1, len(header)) if header[column]]
    naming = [*range(dated[0]), *(column for column in after if not any(map(is_number, body[:, column])))]
    columns = [column for column, text in enumerate(header) if text and column not in naming]
    rows = (header_row + 1 + np.flatnonzero((body[:, columns] != "").any(axis=1))).tolist()
    rows = [row for row in rows if not _repeats_header(grid, row, header, dated, hints)]
    names = _row_names(grid, {column: header[column] for column in naming}, rows, hints, expected)
    tags = (
        [measures[column] for column in columns]
        if measures
        else _block_titles(grid, header_row, columns, hints)
    )
    sets = list(dict.fromkeys(tags))
    cells = np.full((len(columns) + 1, len(rows) * len(sets) + 1), "", dtype=object)
    cells[0] = ["date", *names, *(f"{name}.{tag}" for tag in sets[1:] for name in names)]
    cells[1:, 0] = [header[column] for column in columns]
    for number, tag in enumerate(sets):
        tagged = np.flatnonzero([other == tag for other in tags])
        start = 1 + number * len(rows)
        values = grid.cells[np.ix_(np.array(rows, dtype=int), np.array(columns)[tagged])]
        cells[1 + tagged, start : start + len(rows)] = values.T
    warnings = grid.warnings
    if len(sets) > 1 and names:
        text = f'the dates repeat. "{names[0]}" is the first set, and "{names[0]}.{sets[1]}" the next.'
        warnings += (Message(f"{grid.locate(header_row)}: {text}", "series_renamed"),)
    unheaded = [column for column in range(dated[0], len(header)) if not header[column]]
    transposed = replace(
        grid,
        cells=cells,
        lines=np.full(len(cells), grid.lines[header_row]),
        widths=None,
        unterminated=False,
        unread=count_numbers(body[:, unheaded]) + count_numbers(grid.cells[:header_row, dated[0] :]),
        warnings=warnings,
    )
    return transposed, grid.lines[[header_row, *rows * len(sets)]]


def _measures(header: list[str], body: Cells, start: int) -> list[str]:
    """Return the row that names several measures under each date, such as Level and Change, if there is one."""
    if len(body) < 2 or is_number(body[0, start]):
        return []
    texts = [text_of(cell) if position >= start else "" for position, cell in enumerate(body[0])]
    pairs = [(date, text) for date, text in zip(forward_fill(header), texts, strict=True) if text]
    several = len(set(pairs)) == len(pairs) >= 1.5 * len(dict(pairs)) > 0
    return texts if several and not any(is_number(text) or is_missing(text) for _, text in pairs) else []


def _block_titles(grid: Grid, header_row: int, columns: list[int], hints: Hints) -> list[str]:
    """Return a title for each column. It changes where the dates start over, as for growth rates after levels."""
    labels = [text_of(cell) for cell in grid.cells[header_row, columns]]
    titles = [""] * len(labels)
    if len(set(labels)) > 0.75 * len(labels) or not all(
        is_date(label, hints.date_format) for label in labels
    ):
        return titles
    steps = np.sign(
        np.diff(parse_dates(labels, hints.date_format, lambda _: grid.locate(header_row), grid)[0])
    )
    blocks = np.split(np.arange(len(labels)), 1 + np.flatnonzero(steps * steps.sum() < 0))
    seen: set[str] = set()
    for number, block in enumerate(blocks, 1):
        dates = {labels[index] for index in block}
        if dates & seen:
            above = grid.cells[:header_row, columns[block[0]] : columns[block[-1]] + 1][::-1]
            title = next((text for text in map(text_of, above.flat) if text), str(number))
            titles[block[0] : block[-1] + 1] = [str(number) if title in titles else title] * len(block)
        seen |= dates
    return titles


def _repeats_header(grid: Grid, row: int, header: list[str], dated: list[int], hints: Hints) -> bool:
    """Whether a row repeats the header's dates. A row of other dates is refused: values under it would be misdated."""
    texts = [text_of(grid.cells[row, column]) for column in dated[:3]]
    if not all(is_date(text, hints.date_format) for text in texts) or len(set(texts)) < len(texts):
        return False
    if all(text_of(grid.cells[row, column]) == header[column] for column in dated):
        return True
    years = all(map(str.isdecimal, texts)) and len(texts) > 2 and set(np.diff(list(map(int, texts)))) == {1}
    not_values = years or not any(map(is_number, texts))
    unnamed = keyword(text_of(grid.cells[row, 0])) in ("", keyword(header[0]))
    if unnamed and not_values and count_numbers(grid.cells[:row, dated[0]][-3:]):
        raise second_table(grid, row)
    return False


def _row_names(
    grid: Grid, naming: dict[int, str], rows: list[int], hints: Hints, expected: Collection[str]
) -> list[str]:
    """Name each row from its labels. `naming` has the columns that hold labels, with their headers."""
    columns, header = list(naming), list(naming.values())
    labels = [[text_of(cell) for cell in row] for row in grid.cells[:, columns][rows]]
    if packed := len(header) == 1 and "\\" in header[0]:  # Eurostat: freq,unit,geo\TIME_PERIOD
        header = header[0].partition("\\")[0].split(",")
        labels = [(row[0].split(",", len(header) - 1) + [""] * len(header))[: len(header)] for row in labels]

    def joined(chosen: list[int]) -> list[str]:
        return [".".join(filter(None, (row[position] for position in chosen))) or "value" for row in labels]

    filled = [position for position in range(len(header)) if any(row[position] for row in labels)]
    if hints.series_columns:
        choices = [find_columns(header, hints.series_columns, "series_columns", grid.place)]
    else:
        choices = _naming_choices(header, labels, filled)
    if not choices[0] and len(labels) != 1:
        raise LayoutError(
            f"{grid.place}: the dates run across the columns, but the rows have no names.\nAdd a first column of names."
        )
    asked = set(map(folded, expected)) - {""}
    chosen = next(
        (choice for choice in choices if asked.intersection(map(folded, joined(choice)))), choices[0]
    )
    names = joined(chosen)
    if packed or not chosen or hints.series_columns or not _clashing(names, grid.cells, rows):
        return names
    # Lengthen names until they differ: by a group's name that is written once, by a heading, and by all labels.
    for position in chosen[:-1]:
        for row, text in zip(labels, forward_fill([row[position] for row in labels]), strict=True):
            row[position] = text if row[chosen[-1]] else row[position]
    names = [old if folded(old) in asked else new for old, new in zip(names, joined(chosen), strict=True)]
    parents = _parents(grid.cells[:, columns[chosen[0]]], rows)
    with_parents = [".".join(filter(None, pair)) for pair in zip(parents, names, strict=True)]
    for longer in (with_parents, joined(filled)):
        clashing = _clashing(names, grid.cells, rows)
        names = [new if old in clashing else old for old, new in zip(names, longer, strict=True)]
    return names


def _naming_choices(header: list[str], labels: list[list[str]], filled: list[int]) -> list[list[int]]:
    """Return the sets of label columns that could name the rows, best first: a single unique column, if any."""
    keywords = [keyword(text) for text in header]
    if "freq" in keywords:  # an SDMX key takes all its dimensions
        return [filled]
    preferred = [keywords.index(name) for name in headers.SERIES if name in keywords]
    textual = [
        column
        for column in filled
        if not all(is_number(row[column]) or row[column] in ("", "-") for row in labels)
    ]
    unique = [
        column for column in preferred + textual if len({row[column] for row in labels} - {""}) == len(labels)
    ]
    return [*([column] for column in unique), textual or filled, filled]


def _clashing(names: list[str], cells: Cells, rows: list[int]) -> set[str]:
    """Return the names that several rows give to different numbers in one column."""
    clashing = set()
    first_rows: dict[str, int] = {}
    for name, row in zip(names, rows, strict=True):
        if (first := first_rows.setdefault(name, row)) != row:
            pairs = zip(cells[row, 1:], cells[first, 1:], strict=True)
            if any(cell != earlier and is_number(cell) and is_number(earlier) for cell, earlier in pairs):
                clashing.add(name)
    return clashing


def _parents(names: Cells, rows: list[int]) -> list[str]:
    """Return the heading of each row: the last one that is indented less, or that has no values."""
    parents, valued = [], set(rows)
    open_rows: list[tuple[float, str]] = []
    for row in range(max(rows[0] - 1, 0), rows[-1] + 1):
        cell = str(names[row])
        depth = len(cell) - len(cell.lstrip()) - (0 if row in valued else 0.5)
        while cell and open_rows and open_rows[-1][0] >= depth:
            open_rows.pop()
        if row in valued:
            parents.append(open_rows[-1][1] if open_rows else "")
        if cell:
            open_rows.append((depth, text_of(cell).rstrip(":")))
    return parents
