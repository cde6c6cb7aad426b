import errno
import json
import subprocess
import sys

import pandas as pd
import pytest

from nowcast.errors import DataError
from nowcast.store.folders import (
    atomic_file,
    atomic_folder,
    read_manifest,
    read_table,
    recover,
    saved_folders,
)
from nowcast.store.results import SavedResult

TABLE = pd.DataFrame({"period": ["2016Q4"], "mean": [1.5]})


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_a_folder_replaces_the_earlier_one(tmp_path):
    SavedResult({}, {"old": TABLE}).save(tmp_path / "day")
    folder = SavedResult({"kind": "fit"}, {"new": TABLE}).save(tmp_path / "day")
    assert (names(tmp_path), names(folder)) == (["day"], ["manifest.json", "new.parquet"])
    assert read_manifest(folder).items() >= {"format_version": 3, "kind": "fit"}.items()
    pd.testing.assert_frame_equal(read_table(folder / "new.parquet"), TABLE)


def test_a_failed_write_leaves_the_earlier_results(tmp_path):
    folder = SavedResult({}, {"old": TABLE}).save(tmp_path / "day")
    with pytest.raises(DataError, match="No space"), atomic_folder(folder) as draft:
        (draft / "manifest.json").write_text("{}")
        assert saved_folders(tmp_path) == [folder]
        raise OSError(errno.ENOSPC, "No space left on device")
    with pytest.raises(KeyboardInterrupt), atomic_file(folder / "old.parquet") as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert (names(tmp_path), names(folder)) == (["day"], ["manifest.json", "old.parquet"])
    assert len(read_table(folder / "old.parquet")) == 1


def test_recovery_from_a_kill_between_the_two_renames(tmp_path):
    SavedResult({}, {"old": TABLE}).save(tmp_path / "day.2").rename(tmp_path / ".day.2.ab12.earlier")
    (tmp_path / ".day.2.ab12.partial").mkdir()
    recover(tmp_path)
    assert (names(tmp_path), names(tmp_path / "day.2")) == (["day.2"], ["manifest.json", "old.parquet"])


@pytest.mark.parametrize(
    ("text", "words"), [(json.dumps({"format_version": 4}), "Upgrade"), ("{", "damaged"), ("[]", "damaged")]
)
def test_a_newer_or_damaged_manifest(tmp_path, text, words):
    (tmp_path / "manifest.json").write_text(text)
    with pytest.raises(DataError, match=words):
        read_manifest(tmp_path)


@pytest.mark.skipif(sys.platform != "linux", reason="it counts the threads in /proc")
def test_reading_a_table_starts_no_thread(tmp_path):
    """One that is still busy at exit aborts the process, and a scheduler then sees a failure."""
    pd.DataFrame({"mean": [1.0], "period": ["2020Q1"]}).to_parquet(tmp_path / "table.parquet")
    script = (
        "import os, pathlib, sys; from nowcast.store.folders import read_table\n"
        "before = os.listdir('/proc/self/task'); read_table(pathlib.Path(sys.argv[1]))\n"
        "print(len(os.listdir('/proc/self/task')) - len(before))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path / "table.parquet"], text=True)
    assert printed.strip() == "0"
