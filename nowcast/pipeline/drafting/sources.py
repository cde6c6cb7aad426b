"""From files, folders and DataFrames to the sources of a draft spec, and the series that each holds."""

import glob
import os
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from nowcast.data.dataset import Dataset
from nowcast.data.observations import Observations
from nowcast.errors import DataError, Message, SpecError, suggest
from nowcast.periods import SPANS
from nowcast.pipeline.drafting.metadata import (
    SheetSeries,
    read_descriptions,
    read_ecb_toolbox,
    read_ny_fed_sheet,
    sheet_settings,
)
from nowcast.reading.files import read_bytes
from nowcast.reading.grid import Grid, read_grids
from nowcast.reading.headers import SUFFIXES, WORKBOOK_SUFFIXES, date_in_name, stem, undated_stem
from nowcast.reading.table import SeveralSheetsError
from nowcast.spec.loader import load_spec
from nowcast.spec.series import SeriesSettings
from nowcast.spec.sources import Hints
from nowcast.spec.validation import Validator

_HINTS = (*Hints.model_fields, "only", "year_end")
_FIXED_BY_HINTS = {  # the codes of errors whose remedy can be one of those keys
    *("invalid_encoding", "sheet_not_found", "column_not_found", "no_table", "main_sheet_skipped"),
    *("invalid_date", "invalid_number", "year_end_missing", "conflicting_values"),
}
_MAX_METADATA_BYTES = 20_000_000  # of a file that may describe a model


@dataclass(frozen=True)
class SourceLocation:
    """Something that may be a source, and has not been read yet."""

    kind: str  # latest or vintages
    origin: Any  # an absolute path or glob, a DataFrame, or DataFrames by date
    file: Path | None = None  # if it is one file
    title: str = "data"

    @classmethod
    def of_file(cls, file: Path) -> "SourceLocation":
        """A dated file with others like it beside it stands for them all, as their vintages."""
        alike = [other for other in data_files(file.parent) if _name_pattern(other) == _name_pattern(file)]
        title = undated_stem(file.name) or file.parent.name
        if date_in_name(file.name) is None or len(alike) < 2:
            return cls("latest", str(file), file, title)
        pattern = re.sub(
            r"\d[\d_.mq-]{3,}\d", lambda found: re.sub(r"\d", "?", found[0]), glob.escape(file.name)
        )
        return cls("vintages", f"{glob.escape(str(file.parent))}/{pattern}", None, title)


@dataclass(eq=False)
class DraftSource:
    """A source that has been read."""

    keys: dict[str, Any]  # its entry under the spec's `data`
    title: str
    observed: dict[str, Observations]
    year_end: int | None = None  # that its fiscal labels were read with
    warnings: tuple[Message, ...] = ()  # on how its files were read
    duplicates: list[str] = field(default_factory=list)  # its series that are taken from another source


class Inventory:
    """What a user gave, sorted into data, tables that describe the data, and other tools' models.

    A file that was named must be readable. One that was only found in a folder is skipped with a warning.
    """

    def __init__(self, given: list[Any], hints: Mapping[str, Any]) -> None:
        self.sources: list[DraftSource] = []
        self.described: dict[str, tuple[dict[str, Any], str]] = {}  # by series: settings, and their file
        self.ny_fed_sheet: tuple[list[SheetSeries], Path] | None = None
        self.targets: list[str] = []
        self.factors: dict[str, int] | int = 1
        self.warnings: list[Message] = []
        self._hints = hints
        self._unread: list[tuple[SourceLocation, DataError, bool]] = []  # and whether the user named it
        self._seen: set[str] = set()
        groups = [_locations(argument, number) for number, argument in enumerate(given, 1)]
        _check_hints(hints, [location for _, locations in groups for location in locations])
        for folder, locations in groups:
            self._add(folder, locations)
        if self.ny_fed_sheet is None:
            self._read_descriptions()

    def _add(self, folder: Path | None, locations: list[SourceLocation]) -> None:
        grids = {location.file: self._grids(location) for location in locations if location.file}
        for file in grids:
            if (folder is None or file.parent == folder) and (sheet := read_ny_fed_sheet(grids[file])):
                self.ny_fed_sheet = sheet, file  # its data are looked for later
                return
        read: list[tuple[SourceLocation, DraftSource]] = []
        for location in locations:
            if isinstance(location.origin, str) and location.origin in self._seen:
                continue
            self._seen.add(str(location.origin))
            try:
                found = self._read(location, grids[location.file] if location.file else [])
                read += [(location, source) for source in found]
            except DataError as error:
                self._unread.append((location, error, folder is None))
        sources = []
        for location, source in read:
            # A table of descriptions can pass for data, if it has dates such as each series' first and last.
            others = [*self.sources, *(other for _, other in read if other is not source)]
            doubtful = any(warning.code == "uncertain_layout" for warning in source.warnings)
            if not (doubtful and self._describe(location, others)):
                sources.append(source)
        self.sources += (
            _merge_folder(folder, sources, self._hints) if folder and len(sources) > 1 else sources
        )

    def _read(self, location: SourceLocation, grids: list[Grid]) -> list[DraftSource]:
        if "sheet" in self._hints or not (toolbox := read_ecb_toolbox(grids)):
            return _read_sources(location, self._hints)
        sheets, series = toolbox
        settings, self.factors = sheet_settings(series)
        self.described |= {name: (settings[name], "the workbook") for name in settings}
        self.targets.append(series[-1].name)
        return [
            source for sheet in sheets for source in _read_sources(location, {**self._hints, "sheet": sheet})
        ]

    def _read_descriptions(self) -> None:
        """A file that could not be read as data may describe the series of the others. If not, report it."""
        for location, error, named in self._unread:
            if self._describe(location, self.sources):
                continue
            if self.sources and not named:
                self.warnings.append(Message("Skipped " + str(error).replace("\n", " "), "source_skipped"))
            elif error.code in _FIXED_BY_HINTS:
                how = "Give a source's keys to `init` as --hint KEY=VALUE, or to `draft` by keyword."
                raise DataError(f"{error}\n{how}", code=error.code)
            else:
                raise error
        if not self.sources:
            raise SpecError(
                "no data were given.\nGive a file, a folder or a DataFrame.", code="invalid_argument"
            )

    def _describe(self, location: SourceLocation, sources: list[DraftSource]) -> bool:
        """Take what the file says of these sources' series, and return whether it describes any."""
        grids = self._grids(location)
        found = read_descriptions(grids, {name for source in sources for name in source.observed})
        if not (location.file and found):
            return False
        self.described = {name: (found[name], location.file.name) for name in found} | self.described
        if (encoding := grids[0].assumed_encoding) and not str(found).isascii():
            text = (
                f"{grids[0].place}: not Unicode, so read as {encoding}. If the labels are wrong, give "
                f'the hint "{location.file.name}:encoding".'
            )
            self.warnings.append(Message(text, "uncertain_encoding"))
        return True

    def _grids(self, location: SourceLocation) -> list[Grid]:
        """Return the cells of a file that may be metadata. An unreadable one is reported when it is read as data."""
        file = location.file
        if (
            not file
            or file.suffix.lower() in (".parquet", ".pq", ".dta")
            or file.stat().st_size > _MAX_METADATA_BYTES
        ):
            return []
        hints = Hints(encoding=_hints_for(location, self._hints).get("encoding"))
        try:
            return read_grids(read_bytes(file, str(file)), os.path.relpath(file), hints)
        except DataError:
            return []


def data_files(folder: Path) -> list[Path]:
    found = (path for path in folder.glob("*") if path.suffix.lower() in SUFFIXES and path.is_file())
    return sorted(path for path in found if not path.name.startswith((".", "~$")))


def _name_pattern(file: Path) -> tuple[str, str]:
    """Return what the names of a source's vintages have in common."""
    return re.sub(r"\d", "0", file.name), undated_stem(file.name)


def _locations(given: Any, number: int) -> tuple[Path | None, list[SourceLocation]]:
    """Return the folder, if that is what was given, and what may be a source."""
    if not isinstance(given, str | os.PathLike):
        kind = "vintages" if isinstance(given, Mapping) else "latest"
        return None, [SourceLocation(kind, given, None, str(number))]
    path = Path(given).expanduser()
    if not path.exists():
        raise DataError(
            f"{given}: there is no such file.\nCheck the path given to --from.", code="file_not_found"
        )
    if not path.is_dir():
        return None, [SourceLocation.of_file(path.parent.resolve() / path.name)]
    if not (found := _folder_locations(path.resolve())):
        raise DataError(
            f"{given}: the folder holds no data file.\nGive CSV, Excel or Parquet files.",
            code="file_not_found",
        )
    return path.resolve(), found


def _folder_locations(folder: Path, nested: bool = True) -> list[SourceLocation]:
    """Return its files, and those of the folders in it. Dated files of one kind are the vintages of a source."""
    files = data_files(folder)
    dates, stems = {date_in_name(file.name) for file in files}, {undated_stem(file.name) for file in files}
    if len(dates) == len(files) > 1 and None not in dates and len(stems) == 1:
        found = [SourceLocation("vintages", str(folder), None, folder.name)]
    else:
        distinct = {_name_pattern(file) if date_in_name(file.name) else file: file for file in files}
        found = [
            SourceLocation.of_file(file)
            if date_in_name(file.name)
            else SourceLocation("latest", str(file), file, stem(file.name))
            for file in distinct.values()
        ]
    subfolders = [
        path for path in sorted(folder.iterdir()) if path.is_dir() and not path.name.startswith(".")
    ]
    if len(subfolders) > 1 and all(date_in_name(path.name) for path in subfolders):
        found.append(SourceLocation("vintages", f"{glob.escape(str(folder))}/*/*", None, folder.name))
    elif nested:
        found += [location for path in subfolders for location in _folder_locations(path, nested=False)]
    return found


def _check_hints(hints: Mapping[str, Any], locations: list[SourceLocation]) -> None:
    """A hint's key is one of `_HINTS`, after `FILE:` if it is for one file."""
    files = [Path(location.origin).name for location in locations if isinstance(location.origin, str)]
    for key, value in hints.items():
        file, _, name = key.rpartition(":")
        if name not in _HINTS:
            raise SpecError(
                f'"{name}" is not a hint.{suggest(name, _HINTS)}\nUse one of {", ".join(_HINTS)}.',
                code="invalid_argument",
            )
        if file and Path(file).name not in files:
            raise SpecError(
                f'the hint "{key}" names no file.{suggest(file, files)}\nWrite FILE:{name}.',
                code="invalid_argument",
            )
        if name != "only":
            Validator(lambda _: "hint").build(SeriesSettings if name == "year_end" else Hints, {name: value})


def _hints_for(location: SourceLocation, hints: Mapping[str, Any]) -> dict[str, Any]:
    """Return the hints for all files, overridden by those for this one."""
    found = {key: value for key, value in hints.items() if ":" not in key}
    if location.file and location.file.suffix.lower() not in WORKBOOK_SUFFIXES:
        found.pop("sheet", None)
    for key, value in hints.items():
        file, _, name = key.rpartition(":")
        if isinstance(location.origin, str) and Path(file).name == Path(location.origin).name:
            found[name] = value
    return found


def _read_sources(location: SourceLocation, hints: Mapping[str, Any]) -> list[DraftSource]:
    """Return the location's source, or one for each sheet that holds a dated table, unless the largest is unread."""
    keys = _hints_for(location, hints)
    year_end = keys.pop("year_end", None)
    try:
        sources = [_read_source(location, keys, year_end, location.title)]
    except SeveralSheetsError as error:
        sources = [_read_source(location, keys | {"sheet": sheet}, year_end, sheet) for sheet in error.sheets]
        sources[0].warnings += error.skipped
    for warning in sources[0].warnings:
        if warning.code == "main_sheet_skipped":
            raise DataError(
                f'{warning}\nCorrect that sheet, or set "sheet" to the one that you want.', code=warning.code
            )
    return sources


def _read_source(location: SourceLocation, hints: dict[str, Any], year_end: Any, title: str) -> DraftSource:
    """`year_end` is used only if the dates need it, so that it moves no calendar year."""
    keys, settings = {location.kind: location.origin, **hints}, {"transform": "level"}
    try:
        reading, fiscal = Dataset(load_spec({"data": [keys], "series": {"*": settings}})).reading(), None
    except DataError as error:
        if year_end is None or error.code != "year_end_missing":
            raise
        spec = load_spec({"data": [keys], "series": {"*": settings | {"year_end": year_end}}})
        reading, fiscal = Dataset(spec).reading(), spec.series["*"].year_end
    if reading.has_vintages:
        keys = {"vintages": location.origin, **hints}
    # Warnings on single series are left out: the draft's settings for each deal with them.
    on_series = {warning for observed in reading.observed.values() for warning in observed.warnings}
    warnings = [
        warning for warning in reading.warnings if warning not in on_series and warning.code != "empty_series"
    ]
    return DraftSource(keys, title, dict(reading.observed), fiscal, tuple(warnings))


def _merge_folder(folder: Path, sources: list[DraftSource], hints: Mapping[str, Any]) -> list[DraftSource]:
    """Return one source for a folder of plain files, so that files added to it later are read too."""
    frequencies: dict[str, set[str]] = defaultdict(set)
    for source in sources:
        for name, observed in source.observed.items():
            frequencies[name].add(observed.frequency)
    whole = [source.keys.get("latest") for source in sources] == list(map(str, data_files(folder)))
    if not whole or any(len(found) > 1 for found in frequencies.values()) or any(":" in key for key in hints):
        return sources
    try:
        return _read_sources(SourceLocation("latest", str(folder), None, folder.name), hints)
    except DataError:
        return sources


def resolve_shared_names(sources: list[DraftSource], targets: set[str]) -> None:
    """Give each name to one source. A duplicate of a series is dropped, and a different series is renamed.

    The source with the higher frequency or the later data keeps the name. For a target, the lower frequency does.
    """
    holders: dict[str, list[DraftSource]] = defaultdict(list)
    for source in sources:
        for name in source.observed:
            holders[name].append(source)
    for name, rivals in holders.items():
        sign = -1 if name in targets else 1
        first, *others = sorted(
            rivals,
            key=lambda source: (
                sign * SPANS[source.observed[name].frequency],
                -source.observed[name].months.max(initial=0),
            ),
        )
        for source in others:
            kept, observed = first.observed[name], source.observed.pop(name)
            same_frequency = kept.frequency == observed.frequency
            if _same_series(kept, observed) if same_frequency else name not in targets:
                source.duplicates.append(name)
                continue
            new = f"{name}_{source.title if same_frequency else observed.frequency}"
            while new in holders or any(new in other.observed for other in sources):
                new += "_"
            source.observed[new] = observed
            renames = source.keys.get("rename", {})
            old = next((before for before, after in renames.items() if after == name), name)
            source.keys["rename"] = renames | {old: new}
    for source in sources:
        if source.duplicates or "only" in source.keys:
            source.keys["only"] = list(source.observed)


def _same_series(first: Observations, second: Observations) -> bool:
    """Whether they differ by no more than revisions do."""
    _, here, there = np.intersect1d(first.ends, second.ends, return_indices=True)
    if len(here) < 3:
        return not (len(first.months) and len(second.months))
    values, others = first.column.values[here], second.column.values[there]
    return bool(np.median(abs(values - others)) <= np.median(abs(np.diff(values))) / 2)
