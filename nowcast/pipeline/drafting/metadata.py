"""Files that describe series instead of holding their values.

These are the spec sheet of the New York Fed's nowcasting code, the workbook of the ECB's Nowcasting toolbox, and any
table that has a row for each series, with its label, group or transform.
"""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from nowcast.errors import DataError
from nowcast.reading.dates import is_date
from nowcast.reading.grid import Cells, Grid, text_of
from nowcast.reading.headers import keyword
from nowcast.spec.series import SeriesSettings

_NY_FED_HEADERS = {"seriesid", "frequency", "transformation"}
_NY_FED_FLAGS = {"1": True, "true": True, "0": False, "false": False, "": False}
_TOOLBOX_TRANSFORMS = {"0": "level", "1": "log_diff", "2": "diff", "3": "log_diff_annualized"}
_HEADERS = {  # of a table of descriptions, by the spec's key, best first
    "label": ("label", "description", "seriesname", "title", "longname", "fullname", "name"),
    "group": ("group", "category"),
    "role": ("role",),
    "transform": ("transform", "transformation", "tcode"),
    "publication_lag": ("publicationlag", "lag", "lagdays"),
}
_LOGARITHMS = {"true": "log_diff", "1": "log_diff", "false": "diff", "0": "diff"}  # under `log_trans`
_CLAUSES = re.compile(r"(?=.{61})([^(]{12,60})(?: - |; |, | \()")  # of a label over 60 characters


class ModelSheetError(DataError):
    """Another tool's description of a model is invalid."""

    code = "invalid_model_sheet"


@dataclass(frozen=True)
class SheetSeries:
    """A series in another tool's model."""

    name: str
    in_model: bool
    blocks: tuple[str, ...]
    settings: dict[str, object]  # under the spec's keys


def sheet_settings(sheet: list[SheetSeries]) -> tuple[dict[str, dict[str, Any]], dict[str, int] | int]:
    """Return each series' settings, and the factors: one for each block."""
    used = [series for series in sheet if series.in_model]
    # Every series loads on a block called `global`, so one that only some load on needs another name.
    renamed = {"global": "common"} if len({"global" in series.blocks for series in used}) > 1 else {}
    settings: dict[str, dict[str, Any]] = {}
    for series in (*used, *sheet):  # of two rows for one name, take the first that is in the model
        blocks = [name for block in series.blocks if (name := renamed.get(block, block)) != "global"]
        stated = series.settings | {"blocks": blocks}
        settings.setdefault(series.name, {key: value for key, value in stated.items() if value})
    factors = {renamed.get(block, block): 1 for series in used for block in series.blocks}
    return {series.name: settings[series.name] for series in sheet}, factors or 1


def read_ny_fed_sheet(grids: list[Grid]) -> list[SheetSeries] | None:
    """Return the series of the New York Fed's spec sheet, or None if the file is not one."""
    for grid in grids:
        for row, cells in enumerate(grid.cells[:30]):
            if _NY_FED_HEADERS.issubset(keyword(text_of(cell)) for cell in cells):
                return _ny_fed_table(grid, row)
    return None


def _ny_fed_table(grid: Grid, header_row: int) -> list[SheetSeries]:
    header = [text_of(cell) for cell in grid.cells[header_row]]
    name_column = list(map(keyword, header)).index("seriesid")
    sheet = []
    spellings: dict[str, object] = {}
    for row in range(header_row + 1, len(grid.cells)):
        texts = [text_of(cell) for cell in grid.cells[row]]
        if texts[name_column] and sum(map(bool, texts)) > 1:  # a single cell is a note
            series = _ny_fed_series(header, texts, grid.locate(row))
            group = series.settings["group"]  # a category is one group, however it is capitalised
            series.settings["group"] = spellings.setdefault(str(group).casefold(), group)
            sheet.append(series)
    names = [series.name for series in sheet if series.in_model]
    if not names:
        raise ModelSheetError(f"{grid.place}: no series is in the model.\nSet Model to 1 for those to use.")
    if repeated := [name for position, name in enumerate(names) if name in names[:position]]:
        raise ModelSheetError(f'{grid.place}: "{repeated[0]}" is listed twice.\nRemove one of its rows.')
    return sheet


def _ny_fed_series(header: list[str], texts: list[str], place: str) -> SheetSeries:
    fields = dict(zip(map(keyword, header), texts, strict=True))

    def flag(heading: str, text: str) -> bool:
        text = re.sub(r"^([01])([.,]0*)?(e\+?0+)?$", r"\1", text.lower())
        if text not in _NY_FED_FLAGS:
            raise ModelSheetError(f'{place}: {heading} is "{text}".\nIt must be 0 or 1.')
        return _NY_FED_FLAGS[text]

    try:
        known = SeriesSettings.model_validate(
            {"frequency": fields["frequency"], "transform": fields["transformation"]}
        )
    except ValidationError as error:
        cause = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise ModelSheetError(f"{place}: {cause}\nCorrect the sheet.") from None
    blocks = [
        keyword(found[1]) or keyword(heading)
        for heading, text in zip(header, texts, strict=True)
        if (found := re.fullmatch(r"block ?\d*\W*(.*)", heading, re.IGNORECASE)) and flag(heading, text)
    ]
    settings: dict[str, object] = {
        "label": fields.get("seriesname"),
        "frequency": known.frequency,
        "transform": known.transform,
        "group": fields.get("category"),
        "units": fields.get("units") if known.transform == "level" else None,  # the sheet's are of levels
    }
    return SheetSeries(fields["seriesid"], flag("Model", fields.get("model", "1")), tuple(blocks), settings)


def read_ecb_toolbox(grids: list[Grid]) -> tuple[list[str], list[SheetSeries]] | None:
    """Return the sheets of data and the series of the ECB toolbox's workbook, or None if the file is not one.

    Above each sheet's data stand four rows: transform codes, groups, names and labels. The target comes last.
    """
    code_rows = {grid: row for grid in grids if grid.sheet and (row := _toolbox_code_row(grid)) is not None}
    if not code_rows:
        return None
    for grid in grids:
        if keyword(grid.sheet) in ("monthly", "quarterly") and grid not in code_rows:
            raise ModelSheetError(
                f'{grid.place}: found no rows "transfo" and "groups", as the other sheet has.\n'
                "Write those two words in the first column, above the series' names."
            )
    data = sorted(code_rows, key=lambda grid: keyword(grid.sheet).startswith("q"))
    others = {keyword(grid.sheet): _texts(grid.cells) for grid in grids if grid not in data}
    groups = {str(number): name for number, name in enumerate((others.get("groups") or [[]])[0], 1)}
    described = []
    for grid in data:
        for code, group, name, label in _texts(grid.cells[code_rows[grid] :][:4, 1:].T):
            if not name:
                continue
            if code not in _TOOLBOX_TRANSFORMS:
                raise ModelSheetError(
                    f'{grid.locate(code_rows[grid])}: the transform of "{name}" is "{code}".\nIt must be 0, 1, 2 or 3.'
                )
            group = groups.get(group) or (group and f"Group {group}")
            described.append((name, {"label": label, "transform": _TOOLBOX_TRANSFORMS[code], "group": group}))
    blocks = _toolbox_blocks(others.get("blocks", []), [name for name, _ in described])
    series = [SheetSeries(name, True, blocks.get(name, ()), dict(settings)) for name, settings in described]
    return ([grid.sheet for grid in data], series) if series else None


def _texts(cells: Cells) -> list[list[str]]:
    return [[text_of(cell) for cell in row] for row in cells]


def _toolbox_code_row(grid: Grid) -> int | None:
    words = [keyword(text_of(cell)) for cell in grid.cells[:-4][:30, :1].ravel()]
    return next((row for row in range(len(words)) if words[row : row + 2] == ["transfo", "groups"]), None)


def _toolbox_blocks(rows: list[list[str]], names: list[str]) -> dict[str, tuple[str, ...]]:
    """The toolbox takes the rows in order, whatever they are called. A block that holds all is `global`."""
    header, *body = [row for row in rows if any(row)] or [[]]
    by_name = {row[0]: row for row in body}
    if all(name in by_name for name in names):
        body = [by_name[name] for name in names]
    if len(body) != len(names):
        return {}
    titles = {column: keyword(title) or f"block{column}" for column, title in enumerate(header)}
    universal = [column for column in titles if all(row[column] == "1" for row in body)]
    titles |= dict.fromkeys(universal[:1], "global")
    blocks = [tuple(title for column, title in titles.items() if row[column] == "1") for row in body]
    return dict(zip(names, blocks, strict=True)) if all(blocks) else {}


def read_descriptions(grids: list[Grid], names: Collection[str]) -> dict[str, dict[str, Any]]:
    """Return settings by series, or nothing if no column of the file lists some of these names, each once."""
    for grid in grids:
        rows = _texts(grid.cells)
        named = [[cell for cell in column if cell in names] for column in zip(*rows, strict=True)]
        key = max(range(len(named)), key=lambda column: len(named[column]), default=None)
        if key is None or len(set(named[key])) < max(2, 0.9 * len(named[key])):
            continue
        first = next(number for number, row in enumerate(rows) if row[key] in names)
        known = {text for texts in _HEADERS.values() for text in texts} | {"logtrans"}
        header = next((row for row in rows[:first] if known & set(map(keyword, row))), None)
        if header and sum(is_date(cell, None) for cell in header) < 3:
            words = ["" if column == key else keyword(text) for column, text in enumerate(header)]
            return {
                row[key]: _settings(dict(zip(words, row, strict=True))) for row in rows if row[key] in names
            }
    return {}


def short_labels(labels: list[str]) -> dict[str, str]:
    """Cut long labels between two clauses, so that they fit a report, unless two would then be the same."""
    cut = {label: found[1] if (found := _CLAUSES.match(label)) else label for label in labels}
    counts = Counter(cut.values())
    return {label: short if counts[short] == 1 else label for label, short in cut.items()}


def _settings(fields: dict[str, str]) -> dict[str, Any]:
    """Return the valid settings in a row of descriptions. Other tools have transform codes that are not ours."""
    found = {}
    if logarithm := _LOGARITHMS.get(fields.get("logtrans", "").lower()):
        found["transform"] = logarithm
    for key, names in _HEADERS.items():
        text = next(filter(None, map(fields.get, names)), "")
        if key == "transform" and text.isdecimal() and text != fields.get("tcode"):
            continue
        if key == "publication_lag" and text and text == fields.get("lagdays"):
            text += "d"
        try:
            found |= {key: getattr(SeriesSettings.model_validate({key: text}), key)} if text else {}
        except ValueError:
            continue
    return found
