"""Where a source's download is kept."""

import os
from pathlib import Path

from nowcast.reading.headers import SUFFIXES
from nowcast.spec.sources import Source
from nowcast.spec.spec import Spec


def source_path(spec: Spec, source: Source) -> Path:
    return Path(os.path.realpath(spec.folder / os.path.expanduser(source.pattern)))  # noqa: PTH111


def is_folder(path: Path) -> bool:
    """A path that does not exist yet is a folder unless it ends like a data file."""
    return os.path.isdir(path) if os.path.exists(path) else path.suffix.lower() not in SUFFIXES  # noqa: PTH110, PTH112


def calendar_path(spec: Spec, source: Source) -> Path:
    path = source_path(spec, source)
    return path / ".releases.json" if is_folder(path) else path.with_name(f".{path.name}.releases.json")
