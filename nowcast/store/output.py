"""A spec's output folder: finding the results in it, and keeping the daily job's copies and history.

A run counts once its folder stands in `runs/`, and that folder holds all that the run made. `fit/`, `news/` and
history.parquet are copied from it afterwards, so a job that was killed is completed by copying again.
"""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from nowcast.errors import DataError, Message
from nowcast.spec.spec import Spec
from nowcast.store.folders import (
    atomic_file,
    atomic_folder,
    copy_folder,
    read_table,
    recover,
    saved_folders,
    write_table,
)
from nowcast.store.locks import exclusive
from nowcast.store.migrations import migrate_table
from nowcast.store.results import SavedFit, SavedResult, SavedRun, model_key

log = logging.getLogger(__name__)

HISTORY = "history.parquet"
_COMPLETED = ".completed"  # in runs/: the name of the last run whose copies were all made
_NEWS_NAME = re.compile(r"(\d{4}-\d\d-\d\d)_(\d{4}-\d\d-\d\d)(?:\.(\d+))?")


class NewsFolder(NamedTuple):
    """They sort by end, and of those with one end the shortest and latest comes last."""

    end: str
    start: str
    repeat: int
    path: Path


@dataclass(frozen=True)
class OutputFolder:
    path: Path

    def fits(self, spec: Spec, until: date = date.max) -> Iterator[SavedFit]:
        """Yield this spec's saved fits dated on or before `until`, newest first."""
        key = model_key(spec)
        for folder in reversed(saved_folders(self.path / "fit")):
            try:
                fit = SavedFit.read(folder)
            except DataError as error:
                log.warning(Message(f"{error}\nThis saved fit is skipped.", error.code))
                continue
            if fit.manifest.get("model_key") == key and fit.as_of <= until:
                yield fit

    def runs(self) -> Iterator[SavedRun]:
        """Yield the runs, newest first."""
        for folder in sorted((self.path / "runs").glob("[0-9]" * 6 + "_????-??-??"), reverse=True):
            yield SavedRun.read(folder)

    def last_run(self) -> SavedRun | None:
        return next(self.runs(), None)

    def newest(self, kind: str) -> SavedResult | None:
        """Return the result of this kind that was made last."""
        results = map(SavedResult.read, reversed(saved_folders(self.path / kind)))
        return max(results, key=lambda result: result.manifest["created"], default=None)

    def history(self) -> pd.DataFrame | None:
        path = self.path / HISTORY
        return migrate_table("history", read_table(path)) if path.exists() else None

    def news(self, name: str) -> SavedResult | None:
        """Return the news in the folder of that name, if it is still there."""
        folder = self.path / "news" / name
        return SavedResult.read(folder) if name and folder.is_dir() else None

    def news_folders(self) -> list[NewsFolder]:
        """Return the folders of news, those that reach furthest first."""
        names = ((_NEWS_NAME.fullmatch(folder.name), folder) for folder in saved_folders(self.path / "news"))
        found = [NewsFolder(name[2], name[1], int(name[3] or 1), folder) for name, folder in names if name]
        return sorted(found, reverse=True)

    def news_chain(self, end: date | None = None) -> Iterator[SavedResult]:
        """Yield news back in time from the last by `end`, each ending where the one before it started.

        The daily job's own news comes first, unless `nowcast news` has gone further.
        """
        folders = [folder for folder in self.news_folders() if folder.end <= str(end or date.max)]
        day = folders[0].end if folders else ""
        for run in self.runs():
            if str(run.as_of) != day or not run.news:
                break
            yield run.news
            day = run.news.manifest["from"]
            folders = [folder for folder in folders if folder.path.name != run.manifest["news"]]
        for folder in folders:
            if folder.end == day:
                yield SavedResult.read(folder.path)
                day = folder.start

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the folder, and clear up after a run that was killed."""
        with exclusive(self.path):
            recover(self.path / "runs")
            yield

    def run_folder(self, number: int, as_of: date) -> Path:
        return self.path / "runs" / f"{number:06}_{as_of}"

    def first_run_number(self) -> int:
        """Return the number for a run with none before it. A history may have outlived its runs."""
        history = self.history()
        return 1 if history is None else int(max(history["run"], default=0)) + 1

    def incomplete_runs(self) -> list[SavedRun]:
        """Return the runs whose copies may be missing, oldest first."""
        marker = self.path / "runs" / _COMPLETED
        is_marked = marker.exists() and (self.path / HISTORY).exists()
        completed = marker.read_text(errors="replace") if is_marked else ""
        return list(takewhile(lambda run: self._folder_of(run).name != completed, self.runs()))[::-1]

    def clear_drafts(self) -> None:
        for parent in (self.path, self.path / "fit", self.path / "news"):
            recover(parent)

    def publish(self, runs: list[SavedRun]) -> None:
        """Copy consecutive runs' fits and news to their places, and extend the history. Repeating is harmless."""
        tables = []
        for run in runs:
            estimated, news = run.manifest["estimated"], run.manifest["news"]
            if run.manifest["reestimated"]:
                self._copy_part(run, "fit", estimated)
            if news:
                self._copy_part(run, "news", news)
            tables.append(run.tables["nowcasts"].assign(run=run.number, estimated=estimated, news=news))
        if (history := self.history()) is not None:
            tables.insert(0, history[history["run"] < runs[0].number])
        with atomic_file(self.path / HISTORY) as draft:
            write_table(draft, pd.concat([table for table in tables if len(table)] or tables[-1:]))

    def mark_completed(self, run: SavedRun) -> None:
        with atomic_file(self.path / "runs" / _COMPLETED) as draft:
            draft.write_text(self._folder_of(run).name)

    def _folder_of(self, run: SavedRun) -> Path:
        return run.folder or self.run_folder(run.number, run.as_of)

    def _copy_part(self, run: SavedRun, part: str, name: str) -> None:
        with atomic_folder(self.path / part / name) as draft:
            copy_folder(self._folder_of(run) / part, draft)
