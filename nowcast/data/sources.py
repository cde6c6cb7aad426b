"""A source's files, and the series that they held on a date."""

import glob
import os
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path, PurePath

from nowcast.data.selection import MAX_SERIES, matching
from nowcast.errors import DataError, Message, NowcastError, SpecError, suggest
from nowcast.reading.column import OPEN, SourceColumn, concatenate
from nowcast.reading.days import to_date, to_day
from nowcast.reading.files import read_bytes
from nowcast.reading.grid import folded
from nowcast.reading.headers import SUFFIXES, date_in_name
from nowcast.reading.table import ParsedFile, read_table
from nowcast.spec.formula import FormulaGraph
from nowcast.spec.frames import MemoryFile
from nowcast.spec.spec import Spec

_CACHED_SNAPSHOTS = 4
_HEAD, _TAIL = 5, 12  # lines of a text file that are read to see where its series end
# The work that may go into that, in bytes of text, and what a file and a series cost besides their text.
_BUDGET, _PER_FILE, _PER_SERIES = 700_000, 12_000, 550

File = Path | MemoryFile


@dataclass(frozen=True, eq=False)
class SourceContents:
    """The series in the files of one vintage, or of a whole source, after `rename` and `only`."""

    columns: dict[str, SourceColumn]
    names: tuple[str, ...] = ()  # before `only`
    vintages: tuple[int, ...] = ()
    digests: tuple[tuple[str, str], ...] = ()
    warnings: tuple[Message, ...] = ()


class SourceReader:
    """One entry of the spec's `data`. Files are listed once, and read when first needed."""

    def __init__(self, spec: Spec, index: int, copies: Mapping[str, Path] | None) -> None:
        self.spec, self.index, self.source = spec, index, spec.data[index]
        self.is_latest = self.source.latest is not None
        self._copies = copies if self.is_latest else None
        self._cache: dict[tuple[str, ...], SourceContents] = {}
        self._ends: dict[tuple[int, bool], tuple[dict[str, int], int]] = {}
        self._by_name: bool | None = False if self.is_latest else None  # whether the files are snapshots

    @property
    def place(self) -> str:
        return self.spec.locate("data", self.index)

    @cached_property
    def files(self) -> dict[str, File]:
        """Paths by their name relative to the spec."""
        folder = self.spec.folder
        pattern = os.path.expanduser(self.source.pattern)  # noqa: PTH111 (Path raises without a home)
        found: dict[str, File]
        if self._copies is not None:
            whole = _relative(folder / pattern, folder)
            found = {name: path for name, path in sorted(self._copies.items()) if _includes(whole, name)}
        elif in_memory := {
            name: table for name, table in self.spec.tables.items() if _includes(pattern, name)
        }:
            found = dict(sorted(in_memory.items()))
        else:
            found = {_relative(path, folder): path for path in _list_files(folder, pattern)}
        if found or self.source.optional:
            return found
        if self.source.download:
            raise DataError(
                f'{self.place}: nothing has been downloaded to "{pattern}" yet.\n'
                "Run `nowcast fetch SPEC` first, or `nowcast run SPEC --fetch`.",
                code="file_not_found",
            )
        parent = (folder / pattern).parent
        nearby = [path.name for path in parent.glob("*")] if os.path.isdir(parent) else []  # noqa: PTH112
        raise DataError(
            f'{self.place}: no data file matches "{pattern}".{suggest(PurePath(pattern).name, nearby)}\n'
            f"Paths are relative to the spec's folder, {folder}.",
            code="file_not_found",
        )

    @property
    def year_end(self) -> int | None:
        """The month in which the fiscal periods of a DataFrame's index end their year."""
        return next((file.year_end for file in self.files.values() if isinstance(file, MemoryFile)), None)

    @cached_property
    def _named_dates(self) -> dict[str, tuple[date, str] | None]:
        """The date in each file's name, else in the nearest folder's."""
        return {
            name: next(filter(None, map(date_in_name, reversed(name.split("/")))), None)
            for name in self.files
        }

    @cached_property
    def _snapshots(self) -> dict[int, tuple[str, ...]]:
        groups = defaultdict(list)
        for (day, _), name in sorted((stamp, name) for name, stamp in self._named_dates.items() if stamp):
            groups[to_day(day)].append(name)
        return {day: tuple(names) for day, names in groups.items()}

    def _snapshot_on(self, day: int) -> tuple[str, ...]:
        days = list(self._snapshots)
        position = bisect_right(days, day)
        return self._snapshots[days[position - 1]] if position else ()

    def _dated_by_name(self, day: int = OPEN) -> bool:
        """Decide once, from the file that `day` needs anyway, whether names or contents date vintages."""
        if self._by_name is None:
            undated = [name for name, stamp in self._named_dates.items() if stamp is None]
            if undated:
                self._require_vintage_dates(undated[0])  # `_combine` refuses a mixture
                self._by_name = False
            else:
                names = self._snapshot_on(day) or min(self._snapshots.items())[1]
                try:
                    self._by_name = not self._read(names).vintages
                except DataError:  # reported if that vintage is asked for
                    return True
        return self._by_name

    def _require_vintage_dates(self, name: str) -> None:
        if self._read((name,)).vintages:
            return
        if isinstance(self.files[name], MemoryFile):
            raise DataError(
                f"{self.place}: the DataFrame does not date its vintages.\n"
                'Add a "vintage" column, give a mapping from dates to DataFrames, or list it under "latest".',
                code="undated_vintage",
            )
        raise DataError(
            f"{name}: cannot tell this vintage's date.\n"
            'Put it in the name, as in 2020-04-30.csv, or in a "vintage" column. If the file is '
            f'not a vintage, narrow the path at {self.place}, or list it under "latest".',
            code="undated_vintage",
        )

    def vintage_days(self) -> tuple[int, ...]:
        if self.is_latest:
            return ()
        return tuple(self._snapshots) if self._dated_by_name() else self.contents_on(OPEN).vintages

    def _first_day(self, day: int) -> int:
        """Return the first vintage's day, reading nothing that `day` does not need."""
        return next(iter(self._snapshots)) if self._dated_by_name(day) else self.contents_on(day).vintages[0]

    def _files_on(self, day: int) -> tuple[str, ...]:
        """Return the files that a date needs."""
        return self._snapshot_on(day) if self._dated_by_name(day) else tuple(self.files)

    def contents_on(self, day: int) -> SourceContents:
        return self._read(self._files_on(day))

    def known_on(self, day: int, names: Collection[str] | None = None) -> dict[str, SourceColumn]:
        """Return the series of the newest vintage on or before a day; of a `latest` source, all."""
        day = OPEN - 1 if self.is_latest else min(day, OPEN - 1)
        return {
            name: column.known_on(day)
            for name, column in self.contents_on(day).columns.items()
            if names is None or name in names
            if column.since is None
            or column.since.min(initial=column.fault_since if column.fault else OPEN) <= day
        }

    def other_vintages(self, day: int) -> Iterator[SourceContents]:
        """Yield every readable vintage, those most likely to hold a series that `day` lacks first."""
        if not self._dated_by_name(day):
            yield self.contents_on(day)
            return
        earlier = [vintage for vintage in self._snapshots if vintage <= day][::-1]
        later = [vintage for vintage in self._snapshots if vintage > day]
        for vintage in dict.fromkeys(earlier[:2] + earlier[-1:] + later[:1] + later[-1:] + earlier + later):
            try:
                yield self._read(self._snapshots[vintage])
            except DataError:
                continue

    def ends_reader(
        self, days: Sequence[int], newest: Mapping[str, int]
    ) -> tuple[Callable[[int], dict[str, int]], int]:
        """Return a function from a position in `days` to that snapshot's ends, and how many calls are cheap.

        It reads only the first and last lines of each file, if in the last snapshot those give the `newest` ends.
        """
        found, size = self._snapshot_ends(days[-1], excerpt=True)
        excerpt = all(found.get(name) == end for name, end in newest.items() if end > days[-1] - 730)
        if not excerpt:
            size = sum(len(_content(self.files[name], name)) for name in self._snapshots[days[-1]])
        cost = size + _PER_FILE * len(self._snapshots[days[-1]]) + _PER_SERIES * len(newest)
        return lambda position: self._snapshot_ends(days[position], excerpt)[0], max(_BUDGET // cost, 3)

    def _snapshot_ends(self, day: int, excerpt: bool) -> tuple[dict[str, int], int]:
        """Return the day of each series' last value, and the bytes parsed. A faulty snapshot has no series."""
        if (day, excerpt) not in self._ends:
            try:
                texts = {name: _content(self.files[name], name, excerpt) for name in self._snapshots[day]}
                tables = {
                    name: read_table(text, name, self.source, self._wanted) for name, text in texts.items()
                }
                columns = self._combine(tables).columns
            except NowcastError:
                texts, columns = {}, {}
            ends = {name: int(column.days.max()) for name, column in columns.items() if len(column.days)}
            self._ends[day, excerpt] = ends, sum(map(len, texts.values()))
        return self._ends[day, excerpt]

    def vintage_warnings(self, day: int) -> Iterator[Message]:
        """Warn if the source cannot give what was known on a day."""
        if not self.is_latest and (first := self._first_day(day)) > day:
            yield Message(f"{self.source.pattern} has no vintage before {to_date(first)}.", "no_vintage")
        if self.is_latest and day < OPEN and len(self.contents_on(day).vintages) > 1:
            yield Message(
                f'{self.source.pattern} holds vintages, but under "latest" only the newest is used, '
                'later revisions included. List it under "vintages" to use what was known at the time.',
                "look_ahead",
            )

    def describe(self, day: int) -> str:
        """Name the vintage in use on a day."""
        names = self._files_on(day)
        if len(names) == 1 and self._by_name:
            return names[0]
        return self.source.pattern + ("" if day >= OPEN else f" as of {to_date(day)}")

    def _read(self, names: tuple[str, ...]) -> SourceContents:
        """Read these files together. The most recently used results are cached."""
        if names not in self._cache:
            series = self.spec.series
            takes_all = "*" in series and not any(settings.exclude for settings in series.values())
            most = MAX_SERIES if takes_all and not self.source.only else None
            tables = {
                name: read_table(_readable(self.files[name]), name, self.source, self._wanted, most)
                for name in names
            }
            contents = self._combine(tables)
            if len(self._cache) >= _CACHED_SNAPSHOTS:
                del self._cache[next(iter(self._cache))]
        else:
            contents = self._cache.pop(names)
        self._cache[names] = contents
        return contents

    @cached_property
    def _wanted(self) -> list[str]:
        derived = FormulaGraph(self.spec)
        keys = [*self.spec.targets, *(self.source.only or ()), *self.spec.series, *derived.inputs]
        return [*(key for key in keys if key not in derived.formulas), *self.source.rename]

    def _combine(self, tables: dict[str, ParsedFile]) -> SourceContents:
        parts: dict[str, list[SourceColumn]] = {}
        times: dict[str, str] = {}
        for file, table in tables.items():
            time = "" if self.is_latest else (self._named_dates[file] or (None, ""))[1]
            for column in self._renamed(table.columns, file):
                if times.setdefault(column.name, time) != time and not table.vintages:  # later the same day
                    parts[column.name], times[column.name] = [], time
                parts.setdefault(column.name, []).append(column)
        self_dated = [file for file, table in tables.items() if table.vintages]
        if self_dated and len(self_dated) < len(tables):
            raise DataError(
                f"{self.place}: {self_dated[0]} dates its own vintages, "
                f"but {min(tables.keys() - self_dated)} does not.\n"
                "List the two kinds of file as separate sources.",
                code="undated_vintage",
            )
        kept = {name for key in self.source.only or ("*",) for name in matching(key, parts)}
        return SourceContents(
            {name: concatenate(columns).superseded() for name, columns in parts.items() if name in kept},
            tuple(parts),
            tuple(sorted({day for table in tables.values() for day in table.vintages})),
            tuple((file, table.digest) for file, table in tables.items()),
            tuple(warning for table in tables.values() for warning in table.warnings),
        )

    def _renamed(self, columns: Sequence[SourceColumn], file: str) -> Iterator[SourceColumn]:
        """Give each series the spec's spelling of its name, or its new name."""
        present = dict.fromkeys(column.name for column in columns)
        spellings = {folded(key): key for key in self._wanted if key not in present}
        exact = set(self._wanted)
        names = [
            column.name
            if column.name in exact
            else spellings.get(folded(column.name)) or spellings.get(folded(column.heading), column.name)
            for column in columns
        ]
        renames: dict[str, str] = {}
        for key, new in self.source.rename.items():
            found = matching(key, dict.fromkeys(names))
            if len(found) > 1:
                raise SpecError(
                    f'{self.spec.locate("data", self.index, "rename", key)}: "{key}" matches several series '
                    f'of {file}, such as "{found[0]}" and "{found[1]}".\nMake it match only one.',
                    code="duplicate_series",
                )
            renames |= dict.fromkeys(found, new)
        for column, name in zip(columns, names, strict=True):
            name = renames.get(name, name)
            yield column if name == column.name else replace(column, name=name)


def _readable(file: File) -> Path | bytes:
    return file.content if isinstance(file, MemoryFile) else file


def _content(file: File, name: str, excerpt: bool = False) -> bytes:
    content = file.content if isinstance(file, MemoryFile) else read_bytes(file, name)
    if not excerpt or not name.lower().endswith((".csv", ".tsv", ".txt")):
        return content
    lines = content.splitlines(keepends=True)
    return b"".join(lines[:_HEAD] + lines[_HEAD:][-_TAIL:])


def _relative(path: Path, folder: Path) -> str:
    try:
        return os.path.relpath(path, folder).replace(os.sep, "/")
    except ValueError:  # another drive
        return path.as_posix()


def _includes(pattern: str, name: str) -> bool:
    """Whether a source's path, glob or folder takes in a file."""
    if name == pattern or (name.rpartition("/")[0] or ".") == pattern:
        return True
    if "**" in pattern:
        return fnmatchcase(name, pattern.replace("**/", "*"))
    return name.count("/") == pattern.count("/") and fnmatchcase(name, pattern)


def _list_files(folder: Path, pattern: str) -> list[Path]:
    path = folder / pattern
    try:
        if path.is_dir():
            found = [file for file in path.iterdir() if file.suffix.lower() in SUFFIXES]
        elif path.exists():
            return [path]
        else:
            found = [folder / file for file in glob.glob(pattern, root_dir=folder, recursive=True)]  # noqa: PTH207
        return sorted(
            (file for file in found if not file.name.startswith((".", "~$")) and file.is_file()), key=str
        )
    except (OSError, ValueError) as error:
        raise DataError(
            f"{pattern}: cannot list the files ({error}).\nCheck the path and permissions.",
            code="unreadable_file",
        ) from None
