"""Atomic writes of folders and files, and the Parquet tables and JSON manifest that a result's folder holds."""

import errno
import json
import os
import secrets
import shutil
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from nowcast.errors import DataError
from nowcast.reading.parquet import open_parquet, parquet_frame
from nowcast.version import __version__

FORMAT_VERSION = 3
MANIFEST = "manifest.json"
PAUSES = (0.05, 0.1, 0.25, 0.5, 1, 2, 2, 4)  # seconds, while a virus scanner or an indexer holds a new file

_IN_USE = (errno.EACCES, errno.EPERM, errno.EBUSY)
_NO_SYNC = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EBADF)  # on some shared mounts
_REMEDIES = {
    **dict.fromkeys((errno.ENOSPC, errno.EDQUOT), "Free some space"),
    **dict.fromkeys(_IN_USE, "Close any program that has it open, check its permissions"),
}

_Value = TypeVar("_Value")


class WriteError(DataError):
    """The output folder cannot be written to."""

    code = "cannot_write"


@contextmanager
def atomic_folder(folder: Path) -> Iterator[Path]:
    """Yield an empty folder, which takes the place of `folder` if the block ends well."""
    with _draft_of(folder) as draft:
        draft.mkdir()
        yield draft
        for path in [*draft.rglob("*"), draft]:
            _flush(path)
        earlier = draft.with_suffix(".earlier")
        with suppress(FileNotFoundError):
            _with_retries(folder.rename, earlier)
        try:
            _with_retries(draft.rename, folder)
        finally:
            _settle(earlier, folder)


@contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Yield a path to write, which takes the place of `path` if the block ends well."""
    with _draft_of(path) as draft:
        yield draft
        _flush(draft)
        _with_retries(draft.replace, path)


def recover(parent: Path) -> None:
    """Clear up after writers that were killed. No other may be writing in `parent`."""
    for earlier in parent.glob(".*.earlier"):
        _settle(earlier, parent / earlier.name[1:].rsplit(".", 2)[0])
    for draft in parent.glob(".*.partial"):
        _remove(draft)


def write_contents(folder: Path, tables: Mapping[str, pd.DataFrame], manifest: Mapping[str, Any]) -> None:
    """Write each table as `<name>.parquet`, and the manifest with the versions and the time."""
    for name, table in tables.items():
        write_table(folder / f"{name}.parquet", table)
    stamp = {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "created": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}",
    }
    text = json.dumps({**stamp, **manifest}, indent=1, default=str)
    (folder / MANIFEST).write_text(text + "\n", encoding="utf-8")


def copy_folder(source: Path, target: Path, link: bool = False) -> None:
    """Copy a folder's contents into `target`, with `link` as hard links where the disk has them."""
    target.mkdir(exist_ok=True)
    for path in source.iterdir():
        if path.is_dir():
            copy_folder(path, target / path.name, link)
        elif link:
            link_or_copy(path, target / path.name)
        else:
            shutil.copyfile(path, target / path.name)


def link_or_copy(source: Path, target: Path) -> None:
    """Share a file between saved results, which never change their files."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write Parquet with no index, and with categories as plain text."""
    categories = {name: "str" for name, kind in table.dtypes.items() if isinstance(kind, pd.CategoricalDtype)}
    plain = table.astype(categories) if categories else table
    with path.open("wb") as file:
        pq.write_table(pa.Table.from_pandas(plain, preserve_index=False, nthreads=1), file)


def read_table(path: Path) -> pd.DataFrame:
    try:
        with path.open("rb") as file:
            return parquet_frame(open_parquet(file))
    except (OSError, ValueError, pa.ArrowException) as error:
        raise _damaged(path, error) from None


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    if not path.is_file():
        raise DataError(
            f"{folder}: not a saved result, as it has no {MANIFEST}.\nCheck the path.", code="file_not_found"
        )
    try:
        manifest = json.loads(path.read_bytes())
        version = int(manifest["format_version"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise _damaged(path, error) from None
    if version > FORMAT_VERSION:
        raise DataError(
            f"{path}: written in format {version}, and nowcast {__version__} reads up to {FORMAT_VERSION}.\n"
            "Upgrade nowcast, or use another output folder.",
            code="newer_format",
        )
    return manifest


def saved_folders(parent: Path) -> list[Path]:
    """Return the whole folders in `parent`, in order of name."""
    return sorted(path.parent for path in parent.glob(f"[!.]*/{MANIFEST}"))


@contextmanager
def _draft_of(path: Path) -> Iterator[Path]:
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        _flush(path.parent)
    except OSError as error:
        remedy = _REMEDIES.get(error.errno or 0, "Check the path and its disk")
        raise WriteError(
            f"{path}: cannot write ({error.strerror or error}).\n"
            f"What was there is unchanged. {remedy}, or choose another folder."
        ) from None
    finally:
        _remove(draft)


def _settle(earlier: Path, folder: Path) -> None:
    """Drop a folder that was moved aside, or put it back if nothing took its place."""
    if earlier.exists() and not folder.exists():
        _with_retries(earlier.rename, folder)
    with suppress(OSError):  # renamed first, so that a half-removed folder is never put back
        _remove(_with_retries(earlier.rename, earlier.with_suffix(".old.partial")))


def _with_retries(action: Callable[..., _Value], *arguments: object) -> _Value:
    """Windows and its shares deny a rename, or writing, while another program has the file open."""
    for pause in PAUSES:
        try:
            return action(*arguments)
        except OSError as error:
            if error.errno not in _IN_USE:
                raise
        time.sleep(pause)
    return action(*arguments)


def _remove(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()


def _flush(path: Path) -> None:
    """Wait until a file or a folder's list is on disk, so that a power cut cannot undo it."""
    if os.name == "nt" and path.is_dir():
        return
    descriptor = _with_retries(os.open, path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _NO_SYNC:
            raise
    finally:
        os.close(descriptor)


def _damaged(path: Path, error: Exception) -> DataError:
    return DataError(
        f"{path}: missing or damaged ({error}).\nRestore it, or remove it and make it again.",
        code="damaged_result",
    )
