"""Stored news, as a chain of steps that each start where the one before ended."""

import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path

import pandas as pd

from nowcast.errors import DataError
from nowcast.reports.page.contents import MAX_TARGETS, Contents
from nowcast.reports.text import path_start
from nowcast.store.folders import read_manifest, read_table, saved_folders
from nowcast.store.runs import saved_runs

log = logging.getLogger(__name__)

MIN_STEPS = 6  # taken even from before a path's usual start, for data that come seldom
_NAME = re.compile(r"(\d{4}-\d\d-\d\d)_(\d{4}-\d\d-\d\d)(?:\.(\d+))?")


@dataclass(frozen=True, eq=False)
class Step:
    start: date
    end: date
    folder: Path
    transforms: dict[str, str]  # by series
    inputs: dict[str, str]  # SHA-256 of each file read
    summary: pd.DataFrame
    by_series: pd.DataFrame

    @cached_property
    def releases(self) -> pd.DataFrame:
        news = read_table(self.folder / "news.parquet")
        return news[news["kind"] == "release"]

    @cached_property
    def by_component(self) -> pd.DataFrame:
        path = self.folder / "by_component.parquet"
        return read_table(path) if path.exists() else self.summary.iloc[:0]


def news_after(output: Path, day: date) -> Path | None:
    """Return the stored news that reaches furthest, if that is beyond `day`."""
    return next((folder for end, _, _, folder in _saved_news(output) if end > day.isoformat()), None)


def read_steps(output: Path, contents: Contents) -> list[Step]:
    """Return the steps that the targets' paths need, oldest first."""
    targets = contents.nowcast_targets[:MAX_TARGETS]
    starts = [path_start(row.period) for target in targets for row in contents.followed(target)]
    steps: list[Step] = []
    try:
        for folder in _chain(output) if contents.targets else ():
            steps.append(read_step(folder))
            if len(steps) >= MIN_STEPS and steps[-1].start <= min(starts, default=date.max):
                break
    except DataError as error:
        log.warning(f"{error}\nThe report leaves out this news and any before it.")
    return steps[::-1]


def _chain(output: Path) -> Iterator[Path]:
    """Yield folders of news, newest first: the daily job's own, unless `nowcast news` has gone further."""
    saved = _saved_news(output)
    day = saved[0][0] if saved else ""
    for run in saved_runs(output):
        if not run.manifest["news"] or run.as_of.isoformat() != day:
            break
        yield run.folder / "news"
        day = run.manifest["news"][:10]
        saved = [entry for entry in saved if entry[3].name != run.manifest["news"]]
    for end, start, _, folder in saved:
        if end == day:
            yield folder
            day = start


def _saved_news(output: Path) -> list[tuple[str, str, int, Path]]:
    """Return each folder's end, start and repeat, newest first. Of those with one end, the shortest is first."""
    matches = ((_NAME.fullmatch(folder.name), folder) for folder in saved_folders(output / "news"))
    return sorted(((name[2], name[1], int(name[3] or 1), folder) for name, folder in matches if name))[::-1]


def read_step(folder: Path) -> Step:
    manifest = read_manifest(folder)
    return Step(
        start=date.fromisoformat(manifest["from"]),
        end=date.fromisoformat(manifest["to"]),
        folder=folder,
        transforms={series["name"]: series["transform"] for series in manifest["series"]},
        inputs=manifest["inputs"],
        summary=read_table(folder / "summary.parquet"),
        by_series=read_table(folder / "by_series.parquet"),
    )
