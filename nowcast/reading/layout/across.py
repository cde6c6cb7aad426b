"""A table whose time runs across, turned."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from nowcast.arrays import Integers
from nowcast.errors import DataError
from nowcast.reading import headers
from nowcast.reading.dates import is_date, parse_dates
from nowcast.reading.grid import Cells, Grid, filled_on, folded, text_of
from nowcast.reading.headers import find_columns, word
from nowcast.reading.numbers import count_numbers, is_missing, is_number
from nowcast.spec.hints import Hints


def transpose(grid: Grid, header_row: int, hints: Hints, expected: Collection[str]) -> tuple[Grid, Integers]:
    """Also return the line of each new column."""
    header = [text_of(cell) for cell in grid.cells[header_row]]
    body = grid.cells[header_row + 1 :]
    dated = [position for position, text in enumerate(header) if is_date(text, hints.date_format)]
    measures = _measures(header, body, dated[0])
    if measures:
        header = [
            text if measure else own
            for text, own, measure in zip(filled_on(header), header, measures, strict=True)
        ]
        dated = [position for position, text in enumerate(header) if is_date(text, hints.date_format)]
    after = [position for position in range(dated[-1] + 1, len(header)) if header[position]]
    naming = [*range(dated[0]), *(one for one in after if not any(map(is_number, body[:, one])))]
    columns = [position for position, text in enumerate(header) if text and position not in naming]
    rows = (header_row + 1 + np.flatnonzero((body[:, columns] != "").any(axis=1))).tolist()
    rows = [row for row in rows if not _repeats_header(grid, row, header, dated, hints)]
    names = _row_names(grid, [header[one] for one in naming], naming, rows, hints, expected)
    tags = [measures[one] for one in columns] if measures else _blocks(grid, header_row, columns, hints)
    first, *others = dict.fromkeys(tags)
    cells = np.full((len(columns) + 1, len(rows) * (1 + len(others)) + 1), "", dtype=object)
    cells[0] = ["date", *names, *(f"{name}.{tag}" for tag in others for name in names)]
    cells[1:, 0] = [header[position] for position in columns]
    for number, tag in enumerate([first, *others]):
        own = np.flatnonzero([one == tag for one in tags])
        start = 1 + number * len(rows)
        cells[1 + own, start : start + len(rows)] = grid.cells[
            np.ix_(np.array(rows, dtype=int), np.array(columns)[own])
        ].T
    unheaded = [one for one in range(dated[0], len(header)) if not header[one]]
    turned = replace(
        grid,
        cells=cells,
        lines=np.full(len(cells), grid.lines[header_row]),
        widths=None,
        unterminated=False,
        unread=count_numbers(body[:, unheaded]) + count_numbers(grid.cells[:header_row, dated[0] :]),
    )
    if others and names:
        told = f'the dates repeat. "{names[0]}" is the first set, and "{names[0]}.{others[0]}" the next.'
        turned = replace(turned, warnings=(*grid.warnings, f"{grid.locate(header_row)}: {told}"))
    return turned, grid.lines[[header_row, *rows * (1 + len(others))]]


def _measures(header: list[str], body: Cells, start: int) -> list[str]:
    """Return the row that names several measures under each date, such as Level and Change, if there is one."""
    if len(body) < 2 or is_number(body[0, start]):
        return []
    texts = [text_of(cell) if position >= start else "" for position, cell in enumerate(body[0])]
    pairs = [(date, text) for date, text in zip(filled_on(header), texts, strict=True) if text]
    several = len(set(pairs)) == len(pairs) >= 1.5 * len(dict(pairs)) > 0
    return texts if several and not any(is_number(text) or is_missing(text) for _, text in pairs) else []


def _blocks(grid: Grid, header_row: int, columns: list[int], hints: Hints) -> list[str]:
    """Return a title for each column. It changes where the dates start over, as for growth rates after levels."""
    labels = [text_of(cell) for cell in grid.cells[header_row, columns]]
    tags = [""] * len(labels)
    if len(set(labels)) > 0.75 * len(labels) or not all(is_date(one, hints.date_format) for one in labels):
        return tags
    steps = np.sign(np.diff(parse_dates(labels, hints.date_format, lambda _: grid.locate(header_row))[0]))
    seen: set[str] = set()
    for number, block in enumerate(
        np.split(np.arange(len(labels)), 1 + np.flatnonzero(steps * steps.sum() < 0)), 1
    ):
        own = {labels[one] for one in block}
        if own & seen:
            above = grid.cells[:header_row, columns[block[0]] : columns[block[-1]] + 1][::-1]
            title = next((text for text in map(text_of, above.flat) if text), str(number))
            tags[block[0] : block[-1] + 1] = [str(number) if title in tags else title] * len(block)
        seen |= own
    return tags


def _repeats_header(grid: Grid, row: int, header: list[str], dated: list[int], hints: Hints) -> bool:
    """Let the same dates pass again, but not others, under which values would be misplaced."""
    texts = [text_of(grid.cells[row, one]) for one in dated[:3]]
    if not all(is_date(text, hints.date_format) for text in texts) or len(set(texts)) < len(texts):
        return False
    if all(text_of(grid.cells[row, one]) == header[one] for one in dated):
        return True
    years = all(map(str.isdecimal, texts)) and len(texts) > 2 and set(np.diff(list(map(int, texts)))) == {1}
    unnamed = word(text_of(grid.cells[row, 0])) in ("", word(header[0]))
    if (
        unnamed
        and (years or not any(map(is_number, texts)))
        and count_numbers(grid.cells[:row, dated[0]][-3:])
    ):
        raise DataError(
            f"{grid.locate(row)}: a second table starts here.\nGive each table a file or sheet of its own."
        )
    return False


def _row_names(
    grid: Grid, header: list[str], naming: list[int], rows: list[int], hints: Hints, expected: Collection[str]
) -> list[str]:
    parts = [[text_of(cell) for cell in row] for row in grid.cells[:, naming][rows]]
    if packed := len(header) == 1 and "\\" in header[0]:  # Eurostat: freq,unit,geo\TIME_PERIOD
        header = header[0].partition("\\")[0].split(",")
        parts = [(row[0].split(",", len(header) - 1) + [""] * len(header))[: len(header)] for row in parts]

    def joined(chosen: list[int]) -> list[str]:
        return [".".join(filter(None, (row[position] for position in chosen))) or "value" for row in parts]

    words = [word(text) for text in header]
    choices = [filled := [position for position in range(len(header)) if any(row[position] for row in parts)]]
    if hints.series_columns:
        choices = [find_columns(header, hints.series_columns, "series_columns", grid.place)]
    elif "freq" not in words:
        preferred = [words.index(one) for one in headers.SERIES if one in words]
        worded = [
            position
            for position in filled
            if not all(is_number(row[position]) or row[position] in ("", "-") for row in parts)
        ]
        unique = [one for one in preferred + worded if len({row[one] for row in parts} - {""}) == len(parts)]
        choices = [*([one] for one in unique), worded or filled, filled]
    if not choices[0] and len(parts) != 1:
        raise DataError(
            f"{grid.place}: time runs across, but the rows have no names.\nAdd a first column of names."
        )
    asked = set(map(folded, expected)) - {""}
    fitting = (one for one in choices if len(choices) > 1 and asked.intersection(map(folded, joined(one))))
    chosen = next(fitting, choices[0])
    names = joined(chosen)
    if packed or not chosen or hints.series_columns or not _clashing(names, grid.cells, rows):
        return names
    for position in chosen[:-1]:  # a group's name is written once
        for row, text in zip(parts, filled_on([row[position] for row in parts]), strict=True):
            row[position] = text if row[chosen[-1]] else row[position]
    names = [old if folded(old) in asked else new for old, new in zip(names, joined(chosen), strict=True)]
    plain, parents = names, _parents(grid.cells[:, naming[chosen[0]]], rows)
    for longer in (
        [".".join(filter(None, pair)) for pair in zip(parents, plain, strict=True)],
        joined(filled),
    ):
        clashing = _clashing(names, grid.cells, rows)
        names = [new if old in clashing else old for old, new in zip(names, longer, strict=True)]
    return names


def _clashing(names: list[str], cells: Cells, rows: list[int]) -> set[str]:
    """Return the names that several rows give to different numbers in one column."""
    clashing = set()
    first: dict[str, int] = {}
    counts = Counter(names)
    for name, row in zip(names, rows, strict=True):
        if counts[name] > 1 and (other := first.setdefault(name, row)) != row:
            pairs = zip(cells[row, 1:], cells[other, 1:], strict=True)
            if any(one != two and is_number(one) and is_number(two) for one, two in pairs):
                clashing.add(name)
    return clashing


def _parents(names: Cells, rows: list[int]) -> list[str]:
    """Return the heading of each row: the last one that is indented less, or that has no values."""
    parents, valued = [], set(rows)
    open_rows: list[tuple[float, str]] = []
    for row in range(max(rows[0] - 1, 0), rows[-1] + 1):
        cell = str(names[row])
        depth = len(cell) - len(cell.lstrip()) - 0.5 * (row not in valued)
        while cell and open_rows and open_rows[-1][0] >= depth:
            open_rows.pop()
        if row in valued:
            parents.append(open_rows[-1][1] if open_rows else "")
        if cell:
            open_rows.append((depth, text_of(cell).rstrip(":")))
    return parents
