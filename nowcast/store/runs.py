"""What the daily job stores.

A run counts once its folder stands in `runs/`, and that folder holds all that the run made. `fit/`, `news/` and
history.parquet are copied from it afterwards, so a job that was killed is completed by copying again.
"""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from datetime import date
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nowcast.data.panel import Panel, Series
from nowcast.models.base import Model
from nowcast.store.folders import read_manifest, read_table, recover, whole_file, whole_folder, write_table
from nowcast.store.locks import exclusive
from nowcast.store.models import load_model

HISTORY = "history.parquet"
_COMPLETED = ".completed"  # in runs/: the name of the last run whose copies were all made


@dataclass(frozen=True, eq=False)
class SavedRun:
    folder: Path
    manifest: dict[str, Any]

    @property
    def number(self) -> int:
        return self.manifest["run"]

    @property
    def as_of(self) -> date:
        return date.fromisoformat(self.manifest["as_of"])

    @property
    def inputs(self) -> dict[str, str]:
        return self.manifest["inputs"]

    def archive(self) -> dict[str, Path]:
        """Return the copies of the `latest` files, by their names relative to the spec."""
        return {name: self.folder / place for name, place in self.manifest["archive"].items()}

    def nowcasts(self) -> pd.DataFrame:
        return read_table(self.folder / "nowcasts.parquet")

    def model(self) -> Model:
        return load_model(self.folder / "fit")

    def panel(self) -> Panel:
        """Return the data as the run saw them."""
        layout, table = self.manifest["panel"], read_table(self.folder / "data.parquet")
        series = tuple(Series(**one | {"blocks": tuple(one["blocks"])}) for one in layout["series"])

        def grid(column: str) -> np.ndarray:
            return table[column].to_numpy().reshape(len(series), -1).T.copy()

        return Panel(
            as_of=self.as_of,
            current=layout["current"],
            start=layout["start"],
            series=series,
            values=grid("transformed"),
            levels=grid("value"),
            targets=tuple(layout["targets"]),
            horizon=layout["horizon"],
            excluded=tuple((first, last) for first, last in layout["excluded"]),
            parts=grid("parts") if "parts" in table else None,
            unfinished=tuple(map(tuple, layout.get("unfinished", ()))),
        )


def stored_panel(panel: Panel) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return data.parquet and the manifest's `panel`, which `SavedRun.panel` reads back."""
    grids = {"value": panel.levels, "transformed": panel.values, "parts": panel.parts}
    table = {
        "series": np.repeat(panel.names, len(panel.months)),
        "period": np.tile([panel.row_label(month) for month in panel.months], len(panel.series)),
        **{name: grid.T.ravel() for name, grid in grids.items() if grid is not None},
    }
    layout = {
        "current": int(panel.current),
        "start": int(panel.start),
        "targets": panel.targets,
        "horizon": panel.horizon,
        "excluded": [[int(first), int(last)] for first, last in panel.excluded],
        "unfinished": panel.unfinished,
        "series": [asdict(series) for series in panel.series],
    }
    return pd.DataFrame(table), layout


def run_folder(output: Path, number: int, as_of: date) -> Path:
    return output / "runs" / f"{number:06}_{as_of}"


def saved_runs(output: Path) -> Iterator[SavedRun]:
    """Yield the runs, newest first."""
    for folder in sorted((output / "runs").glob("[0-9]" * 6 + "_????-??-??"), reverse=True):
        yield SavedRun(folder, read_manifest(folder))


def last_run(output: Path) -> SavedRun | None:
    return next(saved_runs(output), None)


def first_number(output: Path) -> int:
    """Return the number for a run with none before it. A history may have outlived its runs."""
    return int(max(read_table(output / HISTORY)["run"], default=0)) + 1 if (output / HISTORY).exists() else 1


@contextmanager
def locked(output: Path) -> Iterator[None]:
    """Hold the output folder, and clear up after a run that was killed."""
    with exclusive(output):
        recover(output / "runs")
        yield


def incomplete_runs(output: Path) -> list[SavedRun]:
    """Return the runs whose copies may be missing, oldest first."""
    marker = output / "runs" / _COMPLETED
    completed = marker.read_text(errors="replace") if marker.exists() and (output / HISTORY).exists() else ""
    return list(takewhile(lambda run: run.folder.name != completed, saved_runs(output)))[::-1]


def clear_drafts(output: Path) -> None:
    for parent in (output, output / "fit", output / "news"):
        recover(parent)


def publish(output: Path, runs: list[SavedRun]) -> None:
    """Copy consecutive runs' fits and news to their places, and extend the history. Repeating it is harmless."""
    tables = []
    for run in runs:
        about = run.manifest
        if about["reestimated"]:
            _copy(run.folder / "fit", output / "fit" / about["estimated"])
        if about["news"]:
            _copy(run.folder / "news", output / "news" / about["news"])
        tables.append(run.nowcasts().assign(run=run.number, estimated=about["estimated"], news=about["news"]))
    if (output / HISTORY).exists():
        history = read_table(output / HISTORY)
        tables.insert(0, history[history["run"] < runs[0].number])
    with whole_file(output / HISTORY) as draft:
        write_table(draft, pd.concat([table for table in tables if len(table)] or tables[-1:]))


def mark_completed(run: SavedRun) -> None:
    with whole_file(run.folder.parent / _COMPLETED) as draft:
        draft.write_text(run.folder.name)


def link_or_copy(source: str | Path, target: str | Path) -> None:
    """Share a file between runs, which never change theirs."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)


def _copy(source: Path, folder: Path) -> None:
    with whole_folder(folder) as draft:
        copy_folder(source, draft)


def copy_folder(source: Path, target: Path, share: bool = False) -> None:
    target.mkdir(exist_ok=True)
    for path in source.iterdir():
        if path.is_dir():
            copy_folder(path, target / path.name, share)
        elif share:
            link_or_copy(path, target / path.name)
        else:
            shutil.copyfile(path, target / path.name)
