"""A run's copy of the `latest` files, which users overwrite in place, and a spec that reads that copy."""

import glob
import hashlib
import os
from pathlib import Path

import yaml

from nowcast.data.sources import SourceReader
from nowcast.errors import DataError
from nowcast.spec.frames import MemoryFile
from nowcast.spec.seasonal import HOLIDAYS
from nowcast.spec.spec import Spec
from nowcast.store.folders import link_or_copy
from nowcast.store.results import SavedRun


def write_archive(
    folder: Path, spec: Spec, inputs: dict[str, str], last: SavedRun | None, from_archive: bool
) -> dict[str, str]:
    """Write `archive/` and `spec.yaml`, and return where in `folder` each file went.

    With `from_archive`, the files read were the last run's copies.
    """
    copies = last.archive() if last else {}
    unchanged = {name for name in copies if last and last.inputs.get(name) == inputs.get(name)}
    settings = spec.resolved()
    settings.pop("output", None)
    settings["compare"] = {
        name: str(spec.folder / Path(file).expanduser()) for name, file in spec.compare.items()
    }
    for series in settings["series"].values():
        if isinstance(adjustment := series.get("seasonal_adjustment"), dict) and "holidays" in adjustment:
            adjustment["holidays"] = [
                entry if entry in HOLIDAYS else str(spec.folder / Path(entry).expanduser())
                for entry in adjustment["holidays"]
            ]
    places = {}
    for index, source in enumerate(settings["data"]):
        if "vintages" in source:
            source["vintages"] = _absolute(source["vintages"], spec.folder)
            continue
        source["latest"] = f"archive/{index}/*/*"
        files = SourceReader(spec, index, copies if from_archive else None).files
        for position, (name, path) in enumerate(files.items()):
            places[name] = f"archive/{index}/{position:04}/{path.name}"
            target = folder / places[name]
            target.parent.mkdir(parents=True)
            if name in unchanged and copies[name].exists():
                link_or_copy(copies[name], target)
            else:
                target.write_bytes(_as_read(path, inputs.get(name)))
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    (folder / "spec.yaml").write_bytes(yaml.dump(settings, None, dumper, sort_keys=False, encoding="utf-8"))
    return places


def _absolute(pattern: str, folder: Path) -> str:
    return os.path.normpath(Path(glob.escape(str(folder))) / os.path.expanduser(pattern))  # noqa: PTH111


def _as_read(path: Path | MemoryFile, digest: str | None) -> bytes:
    content = path.read_bytes()
    if hashlib.sha256(content).hexdigest() != digest:
        raise DataError(
            f"{path}: the file changed during the run.\nRun again when its download has ended.",
            code="file_changed",
        )
    return content
