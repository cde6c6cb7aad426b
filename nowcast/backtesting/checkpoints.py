"""Finished tasks, kept so that an interrupted backtest resumes. Each is a zip file named by its task's digest."""

import json
import zipfile
from pathlib import Path

from nowcast.backtesting.forecasts import Forecast
from nowcast.backtesting.tasks import Done, Fit, Handover
from nowcast.store.folders import whole_file

FORMAT_VERSION = 1
_RECORD = "task.json"


def save_checkpoint(folder: Path, key: str, done: Done) -> None:
    """A task with a failure is not kept: its cause, such as a lack of memory, may pass."""
    if done.failures:
        return
    record = {**vars(done), "handover": done.handover and done.handover.estimated}
    with whole_file(folder / f"{key}.zip") as draft, zipfile.ZipFile(draft, "w") as archive:
        archive.writestr(_RECORD, json.dumps({"format_version": FORMAT_VERSION, **record}))
        for name, content in done.handover.files.items() if done.handover else ():
            archive.writestr(name, content)


def load_checkpoint(folder: Path, key: str) -> Done | None:
    """Return a finished task; none if it is absent or damaged, so that it is run again."""
    try:
        with zipfile.ZipFile(folder / f"{key}.zip") as archive:
            files = {name: archive.read(name) for name in archive.namelist()}
        record = json.loads(files.pop(_RECORD))
        if record["format_version"] != FORMAT_VERSION:
            return None
        return Done(
            list(map(Forecast._make, record["forecasts"])),
            list(map(Fit._make, record["fits"])),
            [],
            record["warnings"],
            Handover(record["handover"], files) if files else None,
        )
    except (OSError, ValueError, KeyError, TypeError, EOFError, NotImplementedError, zipfile.BadZipFile):
        return None
