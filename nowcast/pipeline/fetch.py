"""Bring every download up to date. Each file is read and checked before it replaces the one before it."""

import glob
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import date
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any

from nowcast.downloads import calendar, kept_files
from nowcast.downloads.checking import lacks_last_line_end, losses
from nowcast.downloads.fred import Fred
from nowcast.downloads.places import calendar_path, is_folder, source_path
from nowcast.downloads.sdmx import download_series
from nowcast.downloads.web import Web
from nowcast.errors import DataError, DownloadError, NowcastError, SpecError, list_names
from nowcast.models.estimate import Progress
from nowcast.pipeline.arguments import SpecLike, to_spec
from nowcast.pipeline.notebook import Shown
from nowcast.reading.column import OPEN, Column
from nowcast.reading.days import to_day
from nowcast.reading.grid import folded
from nowcast.reading.headers import SUFFIXES
from nowcast.reading.table import Table, read_table
from nowcast.spec.downloads import Download
from nowcast.spec.spec import Spec
from nowcast.store.folders import whole_file

log = logging.getLogger(__name__)


@dataclass
class FetchResult(Shown):
    """What came of each download: a FRED series by its ID, any other by its source's path."""

    updated: list[str] = field(default_factory=list)
    unchanged: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)  # with the cause and the remedy
    warnings: list[str] = field(default_factory=list)

    def failures(self) -> list[str]:
        """Return a message for each cause of failure."""
        names: dict[str, list[str]] = {}
        for name, message in self.failed.items():
            names.setdefault(message, []).append(name)
        return [f"{list_names(some, 6)}: not downloaded: {message}" for message, some in names.items()]

    def summary(self) -> str:
        total = len(self.updated) + len(self.unchanged) + len(self.failed)
        return f"{len(self.failed)} of {total} downloads failed ({list_names(list(self.failed), 6)})."

    def error(self) -> DownloadError:
        return DownloadError("\n".join([f"{self.summary()} Their earlier data are kept.", *self.failures()]))


def fetch(
    spec: SpecLike, *, strict: bool = True, accept: bool = False, progress: Progress | None = None
) -> FetchResult:
    """Bring every download of the spec up to date.

    If one fails, the others are still updated, and then DownloadError is raised unless `strict` is false.
    `accept` takes a file that holds less than the one before it.
    """
    spec, result = to_spec(spec), FetchResult()
    with Web(progress) as web:
        jobs = [
            _SourceJob(spec, index, source.download, web, result, accept)
            for index, source in enumerate(spec.data)
            if source.download
        ]
        if not jobs:
            result.warnings.append(
                f'{spec.locate("data")}: no source has a "download", so nothing is fetched.'
            )
        _refuse_shared_paths(jobs)
        # Those of a fetch that is alive will have been renamed by the end of this one.
        drafts = [draft for job in jobs for draft in job.drafts()]
        for job in jobs:
            job.run()
    for draft in drafts:
        with suppress(OSError):
            draft.unlink()
    if strict and result.failed:
        raise result.error()
    return result


@dataclass
class _SourceJob:
    spec: Spec
    index: int
    download: Download
    web: Web
    result: FetchResult
    accept: bool

    def __post_init__(self) -> None:
        self.source = self.spec.data[self.index]
        self.path = source_path(self.spec, self.source)
        self.in_folder, self.keeps_vintages = is_folder(self.path), self.source.vintages is not None

    def drafts(self) -> list[Path]:
        """Return the unfinished files that a killed fetch leaves."""
        folder, name = (self.path, "") if self.in_folder else (self.path.parent, glob.escape(self.path.name))
        return list(folder.glob(f".*{name}.*.partial"))

    def run(self) -> None:
        if self.download.fred:
            self._from_fred(self.download.fred)
            return
        self.web.announce(f"Fetching {self.source.pattern}")
        with self._noting_failure(self.source.pattern):
            if self.download.sdmx:
                content, suffix = kept_files.write_values(download_series(self.web, self.download)), ".csv"
            else:
                content, suffix = self._from_url(str(self.download.url))
            self._note(self.source.pattern, self._keep_file(content, suffix))

    def _from_url(self, address: str) -> tuple[bytes, str]:
        reply = self.web.get(self.web.expand(address))
        if reply.status != 200 or reply.is_page():
            raise DownloadError(
                f"the server sent no data file, but {reply.describe()}.\n"
                f"Check the address at {self.spec.locate('data', self.index, 'download')}, or try again later."
            )
        suffix = PurePosixPath(address.partition("?")[0]).suffix.lower()
        return reply.content, suffix if suffix in SUFFIXES else ".csv"

    def _keep_file(self, content: bytes, suffix: str) -> bool:
        """Keep the file at the source's path. In a folder of vintages, each change is one more, dated today."""
        path = earlier = self.path / f"{self.path.name}{suffix}" if self.in_folder else self.path
        snapshots = self.in_folder and self.keeps_vintages
        if snapshots:
            path = self.path / f"{self.path.name}_{date.today()}{suffix}"
            pattern = f"{glob.escape(self.path.name)}_????-??-??.*"
            earlier = max(self.path.glob(pattern), default=path)
        old = earlier.read_bytes() if earlier.is_file() else None
        if content == old:
            return False
        with whole_file(path) as draft:
            draft.write_bytes(content)
            table = self._read(draft, path)
            if self.keeps_vintages and snapshots == bool(table.vintages):
                kind = "file, such as data/name.csv" if snapshots else "folder, in which each change is kept"
                dates = "dates its own" if snapshots else "has no"
                raise DownloadError(f'the file {dates} vintages.\nUnder "vintages", name a {kind}.')
            if old is not None and not self.accept:
                self._compare(earlier, table, cut=lacks_last_line_end(old, content))
        return True

    def _compare(self, earlier: Path, table: Table, cut: bool) -> None:
        try:
            before = self._read(earlier, earlier)
        except DataError:  # nothing of use is lost
            return
        first_day = to_day(date(self.download.start, 1, 1)) if self.download.start else -OPEN
        if found := losses(before, table, self._is_used, first_day) + ["its last line has no end"] * cut:
            raise DownloadError(
                f"the file looks incomplete beside the last one: {list_names(found, 3)}.\n"
                "Try again later. If it is right, pass --accept once."
            )

    def _from_fred(self, ids: tuple[str, ...]) -> None:
        timings = {}
        with self._noting_failure(*ids):
            fred = Fred(self.web, self.download.server)
            if not self.in_folder and self.path.suffix.lower() != ".csv":
                raise DownloadError(
                    f"FRED's series are kept as CSV.\nName a folder or a .csv, not {self.path.name}."
                )
            for number, series in enumerate(ids, 1):
                self.web.announce(f"Fetching {series} ({number} of {len(ids)})")
                with self._noting_failure(series):
                    timings[series] = self._keep_series(fred, series)
            self._keep_calendar(fred, timings)

    def _keep_series(self, fred: Fred, series: str) -> tuple[int, int | None]:
        """Update a series. Return the months in its period, and its usual lag if that is known."""
        path = self.path / f"{series}.csv" if self.in_folder else self.path
        kept, lag = self._kept_series(path), None
        old = kept.get(series, {})
        if self.keeps_vintages:
            kept[series], archived = fred.history(series, old)
            lag = calendar.usual_lag(kept[series])
            if not archived and not old:
                self.result.warnings.append(
                    f"ALFRED has no vintages of {series}, so they start with this download, and earlier dates "
                    'lack it.\nTo use it in a backtest, list it under "latest" with a publication_lag.'
                )
        else:
            kept[series] = fred.current(series)[1]
        if changed := kept[series] != old:
            with whole_file(path) as draft:
                draft.write_bytes(
                    (kept_files.write_histories if self.keeps_vintages else kept_files.write_values)(kept)
                )
                self._read(draft, path)
        self._note(series, changed)
        return calendar.period_months(kept[series]), lag

    def _kept_series(self, path: Path) -> dict[str, Any]:
        try:
            return (kept_files.read_histories if self.keeps_vintages else kept_files.read_values)(
                path.read_bytes()
            )
        except FileNotFoundError:
            return {}
        except ValueError:
            if self.accept:
                return {}
            raise DownloadError(
                f"{self._name(path)} is not as a fetch of this source leaves it, so it is not replaced.\n"
                "Move it away, or pass --accept once to replace it."
            ) from None

    def _keep_calendar(self, fred: Fred, timings: dict[str, tuple[int, int | None]]) -> None:
        path = calendar_path(self.spec, self.source)
        old = calendar.read_calendar(path)
        schedules = dict(old)
        self.web.announce("Fetching the release dates")
        try:
            for series, (months, lag) in timings.items():
                if months and (
                    release := old[series].release_id if series in old else fred.release_of(series)
                ):
                    schedules[series] = calendar.Schedule(release, fred.release_dates(release), months, lag)
        except DownloadError as error:  # `next` can do without
            cause = str(error).splitlines()[0]
            self.result.warnings.append(self.web.hide(f"FRED's release dates were not all updated: {cause}"))
        if schedules != old:
            with whole_file(path) as draft:
                draft.write_bytes(calendar.write_calendar(schedules))

    def _read(self, file: Path, path: Path) -> Table:
        table = read_table(file, self._name(path), self.source, self._wanted)
        if faults := [column.fault for column in table.columns if column.fault and self._is_used(column)]:
            raise DataError(faults[0])
        return table

    def _name(self, path: Path) -> str:
        return f"{self.source.pattern.rstrip('/')}/{path.name}" if self.in_folder else self.source.pattern

    @cached_property
    def _wanted(self) -> list[str]:
        series = [key for key, settings in self.spec.series.items() if not settings.exclude]
        return [*(self.source.only or (*self.spec.targets, *series)), *self.source.rename]

    def _is_used(self, column: Column) -> bool:
        names = {folded(column.name), folded(column.heading or column.name)}
        return any(column.name in (one.formula or "") for one in self.spec.series.values()) or any(
            name == key or fnmatchcase(name, key) for key in map(folded, self._wanted) for name in names
        )

    def _note(self, name: str, changed: bool) -> None:
        (self.result.updated if changed else self.result.unchanged).append(name)
        if changed:
            log.info(f"Fetched {name}.")

    @contextmanager
    def _noting_failure(self, *names: str) -> Iterator[None]:
        try:
            yield
        except NowcastError as error:
            self.result.failed |= dict.fromkeys(names, self.web.hide(str(error)))
        except OSError as error:
            message = f"{error.filename or self.path}: {error.strerror}.\nCheck the path and its permissions."
            self.result.failed |= dict.fromkeys(names, message)


def _refuse_shared_paths(jobs: list[_SourceJob]) -> None:
    owners: dict[Path, _SourceJob] = {}
    for job in jobs:
        other = owners.setdefault(job.path, job)
        if other.download != job.download and not (other.download.fred and job.download.fred):
            raise SpecError(
                f"{job.spec.locate('data', job.index)}: another download is also kept at {job.source.pattern}.\n"
                "Give each its own path."
            )
