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

from nowcast.data.dataset import Dataset
from nowcast.data.optional import unavailable_notes
from nowcast.data.selection import matching
from nowcast.downloads import storage
from nowcast.downloads.client import HttpClient
from nowcast.downloads.fred import FredApi
from nowcast.downloads.notices import required_notices
from nowcast.downloads.release_dates import ReleaseDates, period_months, read_calendar, write_calendar
from nowcast.downloads.sdmx import SdmxQuery
from nowcast.downloads.series_keys import corrected_names, fits_key
from nowcast.downloads.storage import calendar_path, ends_mid_line, is_folder, losses, source_path
from nowcast.errors import (
    DataError,
    DownloadError,
    Message,
    NowcastError,
    SpecError,
    list_names,
    warning_entries,
)
from nowcast.models.estimate import Progress
from nowcast.pipeline.arguments import SpecLike, to_spec
from nowcast.pipeline.results import Displayable
from nowcast.reading.column import OPEN, SourceColumn
from nowcast.reading.days import to_day
from nowcast.reading.grid import folded
from nowcast.reading.headers import SUFFIXES
from nowcast.reading.table import ParsedFile, read_table
from nowcast.spec.sources import Download
from nowcast.spec.spec import Spec
from nowcast.store.folders import atomic_file
from nowcast.store.results import SavedResult

log = logging.getLogger(__name__)


@dataclass
class FetchResult(Displayable):
    """The outcome of each download. A FRED series is listed by its ID, and any other by its source's path."""

    updated: list[str] = field(default_factory=list)
    unchanged: list[str] = field(default_factory=list)
    failed: dict[str, Message] = field(default_factory=dict)  # with the cause and the remedy
    warnings: list[Message] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)  # which the services' terms require to be shown

    def failures(self) -> list[Message]:
        """Return a message for each cause of failure, with the downloads that it stopped."""
        by_cause: dict[Message, list[str]] = {}
        for name, cause in self.failed.items():
            by_cause.setdefault(cause, []).append(name)
        return [
            Message(f"{list_names(names, 6)}: not downloaded: {cause}", cause.code)
            for cause, names in by_cause.items()
        ]

    def summary(self) -> str:
        total = len(self.updated) + len(self.unchanged) + len(self.failed)
        return f"{len(self.failed)} of {total} downloads failed ({list_names(list(self.failed), 6)})."

    def error(self) -> DownloadError:
        return DownloadError("\n".join([f"{self.summary()} Their earlier data are kept.", *self.failures()]))

    def json(self) -> dict[str, Any]:
        return {
            "updated": self.updated,
            "unchanged": self.unchanged,
            "failed": self.failed,
            "failure_codes": {name: cause.code for name, cause in self.failed.items()},
            "notices": self.notices,
            **warning_entries(self.warnings),
        }

    def stored(self) -> SavedResult:
        return SavedResult({"kind": "fetch", **self.json()}, {})


def fetch(
    spec: SpecLike, *, strict: bool = True, accept: bool = False, progress: Progress | None = None
) -> FetchResult:
    """Bring every download of the spec up to date.

    If one fails, the others are still updated, and then DownloadError is raised unless `strict` is false.
    `accept` takes a file that holds less than the one before it.
    """
    spec = to_spec(spec)
    result = FetchResult(notices=required_notices(spec))
    with HttpClient(progress) as client:
        jobs = [
            _SourceDownload(spec, index, source.download, client, result, accept)
            for index, source in enumerate(spec.data)
            if source.download
        ]
        if not jobs:
            text = f'{spec.locate("data")}: no source has a "download", so nothing is fetched.'
            result.warnings.append(Message(text, "nothing_to_fetch"))
        _refuse_shared_paths(jobs)
        # Leftovers are deleted last. By then, a fetch that is running alongside will have renamed its files.
        partial_files = [partial for job in jobs for partial in job.partial_files()]
        for job in jobs:
            job.run()
    for partial in partial_files:
        with suppress(OSError):
            partial.unlink()
    try:
        result.warnings += unavailable_notes(spec, Dataset(spec).unavailable)
    except NowcastError as error:  # the downloads stand, and the next command stops at it
        if not result.failed:
            result.warnings.append(Message(str(error), error.code))
    if strict and result.failed:
        raise result.error()
    return result


@dataclass
class _SourceDownload:
    """The download of one source of the spec. It records its outcome in `result`."""

    spec: Spec
    index: int
    download: Download
    client: HttpClient
    result: FetchResult
    accept: bool

    def __post_init__(self) -> None:
        self.source = self.spec.data[self.index]
        self.path = source_path(self.spec, self.source)
        self.in_folder, self.keeps_vintages = is_folder(self.path), self.source.vintages is not None
        self.keeps_snapshots = self.in_folder and self.keeps_vintages

    def partial_files(self) -> list[Path]:
        """Return the unfinished files that a killed fetch leaves."""
        folder, name = (self.path, "") if self.in_folder else (self.path.parent, glob.escape(self.path.name))
        return list(folder.glob(f".*{name}.*.partial"))

    def run(self) -> None:
        if self.download.fred:
            self._from_fred(self.download.fred)
            return
        self.client.announce(f"Fetching {self.source.pattern}")
        with self._recording_failure(self.source.pattern):
            if self.download.sdmx:
                changed = self._from_sdmx()
            else:
                changed = self._store_file(*self._from_url(str(self.download.url)))
            self._record(self.source.pattern, changed)

    def _from_sdmx(self) -> bool:
        """Store the series, and return whether they changed. An optional source may have none."""
        try:
            series = SdmxQuery(self.client, self.download).series()
        except DownloadError as error:
            if error.code != "no_results":
                raise
            if targets := [name for name in self.source.rename.values() if name in self.spec.targets]:
                raise DownloadError(
                    f'the target "{targets[0]}" is missing: {error}', code=error.code
                ) from None
            if not self.source.optional:
                raise
            series = {}
        renamed = self._correct_names(series)
        if self.source.optional:
            series |= self._no_longer_sent(series)
        if series:
            return self._store_file(storage.write_values(series), ".csv") or renamed
        if (path := self._new_file(".csv")).exists():  # it is of another query
            if not self.accept:
                raise DownloadError(
                    f"{self.download.sdmx} has no results, and the earlier file is of another query.\n"
                    "Pass --accept once to remove it.",
                    code="incomplete_download",
                )
            path.unlink()
            return True
        return False

    def _no_longer_sent(self, sent: dict[str, storage.Values]) -> dict[str, storage.Values]:
        """Return the stored series that a reply lacks. It may be a partial one, so they stay until they are old."""
        try:
            stored = storage.read_values(self._new_file(".csv").read_bytes())
        except (FileNotFoundError, ValueError):
            return {}
        kept = {
            name: new_name
            for key, new_name in self.source.rename.items()
            if not matching(key, sent)
            for name in matching(key, stored)
            if fits_key(name, self.download.key or "")
        }
        if kept:
            text = (
                f"{self.source.pattern}: {self.download.sdmx} no longer sends {', '.join(kept.values())}, so the "
                'earlier values are kept.\nIf this lasts, check "flow" and "key" on the agency\'s site.'
            )
            self.result.warnings.append(Message(text, "series_not_sent"))
        return {name: stored[name] for name in kept}

    def _correct_names(self, newer: dict[str, storage.Values]) -> bool:
        """Rename the series in earlier files that have their codes in a wrong order, and return whether any had."""
        corrections = []
        for path in reversed(self._earlier_files(".csv")):
            try:
                stored = storage.read_values(path.read_bytes())
                names = corrected_names(stored, newer, self.download.key or "")
            except ValueError:  # not a fetch's file
                continue
            if not names:
                break
            newer = {names[name]: values for name, values in stored.items()}
            corrections.append((path, names))
        # The oldest go first, so that the next fetch completes the work if this one is killed.
        for path, names in reversed(corrections):
            stored = storage.read_values(path.read_bytes())
            with atomic_file(path) as partial:
                partial.write_bytes(storage.write_values({names[name]: stored[name] for name in stored}))
        if corrections:
            changes = [f'"{old}" is now "{new}"' for old, new in corrections[0][1].items() if old != new]
            text = (
                f"{self.source.pattern}: earlier downloads had the codes of each series in a wrong order, which is "
                f"corrected: {list_names(changes, 3)}.\nCheck that the spec names the series that you mean."
            )
            self.result.warnings.append(Message(text, "series_keys_corrected"))
        return bool(corrections)

    def _from_url(self, address: str) -> tuple[bytes, str]:
        reply = self.client.get(self.client.expand(address))
        if reply.status != 200 or reply.is_html():
            raise DownloadError(
                f"the server sent no data file, but {reply.describe()}.\n"
                f"Check the address at {self.spec.locate('data', self.index, 'download')}, or try again later."
            )
        suffix = PurePosixPath(address.partition("?")[0]).suffix.lower()
        return reply.content, suffix if suffix in SUFFIXES else ".csv"

    def _new_file(self, suffix: str) -> Path:
        """Return where a download goes. A folder of vintages gets a new file, dated today."""
        day = f"_{date.today()}" if self.keeps_snapshots else ""
        return self.path / f"{self.path.name}{day}{suffix}" if self.in_folder else self.path

    def _earlier_files(self, suffix: str) -> list[Path]:
        """Return the files of earlier downloads, oldest first."""
        if self.keeps_snapshots:
            return sorted(self.path.glob(f"{glob.escape(self.path.name)}_????-??-??.*"))
        return [path] if (path := self._new_file(suffix)).is_file() else []

    def _store_file(self, content: bytes, suffix: str) -> bool:
        """Store the file, and return whether it changed."""
        path, snapshots = self._new_file(suffix), self.keeps_snapshots
        earlier = max(self._earlier_files(suffix), default=path)
        old = earlier.read_bytes() if earlier.is_file() else None
        if content == old:
            return False
        with atomic_file(path) as partial:
            partial.write_bytes(content)
            parsed = self._read(partial, path)
            if self.keeps_vintages and snapshots == bool(parsed.vintages):
                kind = "file, such as data/name.csv" if snapshots else "folder, in which each change is kept"
                dates = "dates its own" if snapshots else "has no"
                raise DownloadError(
                    f'the file {dates} vintages.\nUnder "vintages", name a {kind}.', code="invalid_spec"
                )
            if old is not None and not self.accept:
                self._check_complete(earlier, parsed, cut=ends_mid_line(old, content))
        return True

    def _check_complete(self, earlier: Path, parsed: ParsedFile, cut: bool) -> None:
        try:
            before = self._read(earlier, earlier)
        except DataError:  # nothing of use is lost
            return
        first_day = to_day(date(self.download.start, 1, 1)) if self.download.start else -OPEN
        found = losses(before, parsed, self._is_used, first_day)
        if cut:
            found.append("its last line is cut short")
        if found:
            raise DownloadError(
                f"the file looks incomplete beside the last one: {list_names(found, 3)}.\n"
                "Try again later. If it is right, pass --accept once.",
                code="incomplete_download",
            )

    def _from_fred(self, ids: tuple[str, ...]) -> None:
        months_by_series = {}
        with self._recording_failure(*ids):
            fred = FredApi(self.client, self.download.server)
            if not self.in_folder and self.path.suffix.lower() != ".csv":
                raise DownloadError(
                    f"FRED's series are kept as CSV.\nName a folder or a .csv, not {self.path.name}.",
                    code="invalid_spec",
                )
            for number, series in enumerate(ids, 1):
                self.client.announce(f"Fetching {series} ({number} of {len(ids)})")
                with self._recording_failure(series):
                    months_by_series[series] = self._update_series(fred, series)
            self._update_calendar(fred, months_by_series)

    def _update_series(self, fred: FredApi, series: str) -> int:
        """Update a series, and return the months in its period."""
        path = self.path / f"{series}.csv" if self.in_folder else self.path
        stored = self._stored_series(path)
        old = stored.get(series, {})
        if self.keeps_vintages:
            stored[series], in_alfred = fred.history(series, old)
            if not in_alfred and not old:
                text = (
                    f"ALFRED has no vintages of {series}, so they start with this download, and earlier dates "
                    'lack it.\nTo use it in a backtest, list it under "latest" with a publication_lag.'
                )
                self.result.warnings.append(Message(text, "vintages_unavailable"))
        else:
            stored[series] = fred.current(series)[1]
        if changed := stored[series] != old:
            write = storage.write_histories if self.keeps_vintages else storage.write_values
            with atomic_file(path) as partial:
                partial.write_bytes(write(stored))
                self._read(partial, path)
        self._record(series, changed)
        return period_months(stored[series])

    def _stored_series(self, path: Path) -> dict[str, Any]:
        read = storage.read_histories if self.keeps_vintages else storage.read_values
        try:
            return read(path.read_bytes())
        except FileNotFoundError:
            return {}
        except ValueError:
            if self.accept:
                return {}
            raise DownloadError(
                f"{self._name(path)} does not look like a download of this source, so it is not replaced.\n"
                "Move it away, or pass --accept once to replace it.",
                code="file_exists",
            ) from None

    def _update_calendar(self, fred: FredApi, months_by_series: dict[str, int]) -> None:
        path = calendar_path(self.spec, self.source)
        old = read_calendar(path)
        calendar = dict(old)
        self.client.announce("Fetching the release dates")
        try:
            for series, months in months_by_series.items():
                if not months:  # daily or weekly
                    continue
                if release := old[series].release_id if series in old else fred.release_of(series):
                    calendar[series] = ReleaseDates(release, fred.release_dates(release), months)
        except DownloadError as error:  # `next` can do without
            text = f"FRED's release dates were not all updated: {str(error).splitlines()[0]}"
            self.result.warnings.append(Message(self.client.redact(text), "release_dates_unavailable"))
        if calendar != old:
            with atomic_file(path) as partial:
                partial.write_bytes(write_calendar(calendar))

    def _read(self, file: Path, path: Path) -> ParsedFile:
        """Read a file that is meant for `path`, and raise if a series in use is unreadable."""
        parsed = read_table(file, self._name(path), self.source, self._wanted)
        for column in parsed.columns:
            if column.fault and self._is_used(column):
                raise DataError(column.fault, code=column.fault.code)
        return parsed

    def _name(self, path: Path) -> str:
        return f"{self.source.pattern.rstrip('/')}/{path.name}" if self.in_folder else self.source.pattern

    @cached_property
    def _wanted(self) -> list[str]:
        series = [key for key, settings in self.spec.series.items() if not settings.exclude]
        return [*(self.source.only or (*self.spec.targets, *series)), *self.source.rename]

    def _is_used(self, column: SourceColumn) -> bool:
        """Whether the spec takes this series, or mentions it in a formula."""
        if any(column.name in (series.formula or "") for series in self.spec.series.values()):
            return True
        names = {folded(column.name), folded(column.heading or column.name)}
        return any(
            name == key or fnmatchcase(name, key) for key in map(folded, self._wanted) for name in names
        )

    def _record(self, name: str, changed: bool) -> None:
        (self.result.updated if changed else self.result.unchanged).append(name)
        if changed:
            log.info(f"Fetched {name}.")

    @contextmanager
    def _recording_failure(self, *names: str) -> Iterator[None]:
        try:
            yield
        except NowcastError as error:
            self.result.failed |= dict.fromkeys(names, Message(self.client.redact(str(error)), error.code))
        except OSError as error:
            message = f"{error.filename or self.path}: {error.strerror}.\nCheck the path and its permissions."
            self.result.failed |= dict.fromkeys(names, Message(message, "cannot_write"))


def _refuse_shared_paths(jobs: list[_SourceDownload]) -> None:
    owners: dict[Path, _SourceDownload] = {}
    for job in jobs:
        other = owners.setdefault(job.path, job)
        if other.download != job.download and not (other.download.fred and job.download.fred):
            raise SpecError(
                f"{job.spec.locate('data', job.index)}: another download is also kept at {job.source.pattern}.\n"
                "Give each its own path."
            )
