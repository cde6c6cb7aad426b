"""Windows and shared mounts, on mocks."""

import errno
import os
import re
import stat
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
import yaml

from nowcast.errors import DataError, LockedError
from nowcast.spec.spec import Spec
from nowcast.store.folders import atomic_file, read_table
from nowcast.store.output import OutputFolder
from nowcast.store.results import SavedResult

TABLE = pd.DataFrame({"mean": [1.5]})


def failing(function, code, when):
    def mock(*arguments, **options):
        if when(*arguments):
            raise OSError(code, os.strerror(code))
        return function(*arguments, **options)

    return mock


@pytest.fixture
def deny_renames(monkeypatch):
    monkeypatch.setattr("time.sleep", lambda seconds: None)

    def deny(when):
        for name in ("rename", "replace"):
            monkeypatch.setattr(os, name, failing(getattr(os, name), errno.EACCES, when))

    return deny


def test_a_rename_that_is_denied_for_a_moment_is_tried_again(tmp_path, deny_renames):
    SavedResult({}, {"old": TABLE}).save(tmp_path / "fit")
    tried = []
    deny_renames(lambda source, _: tried.append(source) or tried.count(source) <= 3)
    SavedResult({}, {"new": TABLE}).save(tmp_path / "fit")
    with atomic_file(tmp_path / "page") as draft:
        draft.write_text("new")
    assert sorted(path.name for path in tmp_path.rglob("*")) == [
        "fit",
        "manifest.json",
        "new.parquet",
        "page",
    ]


def test_a_rename_that_stays_denied_leaves_the_earlier_folder(tmp_path, deny_renames):
    SavedResult({}, {"old": TABLE}).save(tmp_path / "fit")
    deny_renames(lambda source, _: str(source).endswith(".partial"))
    with pytest.raises(DataError, match="Close any program"):
        SavedResult({}, {"new": TABLE}).save(tmp_path / "fit")
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["fit", "manifest.json", "old.parquet"]


def test_an_earlier_folder_that_cannot_be_removed_does_not_fail_the_write(tmp_path, deny_renames):
    SavedResult({}, {"old": TABLE}).save(tmp_path / "fit")
    deny_renames(lambda source, _: str(source).endswith(".earlier"))
    assert len(read_table(SavedResult({}, {"new": TABLE}).save(tmp_path / "fit") / "new.parquet")) == 1


@pytest.mark.parametrize("code", [errno.EINVAL, errno.ENOTSUP])
@pytest.mark.parametrize("only_folders", [True, False])
def test_a_mount_that_cannot_sync(tmp_path, monkeypatch, code, only_folders):
    def refused(descriptor):
        return stat.S_ISDIR(os.fstat(descriptor).st_mode) or not only_folders

    monkeypatch.setattr(os, "fsync", failing(os.fsync, code, refused))
    assert len(read_table(SavedResult({}, {"new": TABLE}).save(tmp_path / "fit") / "new.parquet")) == 1


@pytest.mark.parametrize(("code", "full"), [(errno.EIO, False), (errno.ENOSPC, True)])
def test_a_sync_that_fails_saves_nothing_and_names_its_cause(tmp_path, monkeypatch, code, full):
    monkeypatch.setattr(os, "fsync", failing(os.fsync, code, lambda _: True))
    with pytest.raises(DataError, match=os.strerror(code)) as caught:
        SavedResult({}, {"new": TABLE}).save(tmp_path / "fit")
    assert ("Free some space" in str(caught.value), list(tmp_path.iterdir())) == (full, [])


KILLED_POD = """
import errno, fcntl, os, pathlib, socket, sys
import nowcast.store.locks as locks
def flock(*_): raise OSError(errno.ENOSYS, "no flock")
fcntl.flock, socket.gethostname, locks.LEASE_SECONDS = flock, lambda: "another-pod", 0.5
with locks.exclusive(pathlib.Path(sys.argv[1])):
    os._exit(9)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="flock is POSIX")
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
@pytest.mark.slow
def test_without_flock_a_live_run_blocks_and_a_killed_one_on_another_host_does_not(
    tmp_path, monkeypatch, code
):
    assert subprocess.run([sys.executable, "-c", KILLED_POD, tmp_path]).returncode == 9
    assert "another-pod" in (tmp_path / ".lease").read_text()
    monkeypatch.setattr("fcntl.flock", failing(None, code, lambda *_: True))
    monkeypatch.setattr("nowcast.store.locks.LEASE_SECONDS", 0.5)
    with OutputFolder(tmp_path).locked(), pytest.raises(LockedError), OutputFolder(tmp_path).locked():
        pass
    with OutputFolder(tmp_path).locked():
        assert "another-pod" not in (tmp_path / ".lease").read_text()


@pytest.mark.parametrize(
    ("name", "on_windows"),
    [("GDP: flash?", "GDP%3A flash%3F"), ("nul", "%6Eul"), ("v1.", "v1%2E"), ("Zürich 5%", "Zürich 5%")],
)
def test_a_name_that_windows_forbids_is_escaped_there_alone(monkeypatch, name, on_windows):
    spec = Spec(name=name, data=[{"latest": "a.csv"}], series={"a": {}})
    for platform, folder in [("linux", name), ("win32", on_windows)]:
        monkeypatch.setattr("nowcast.spec.spec.sys", SimpleNamespace(platform=platform))
        assert spec.output_folder == Path.cwd() / "out" / folder


@pytest.mark.parametrize(("arguments", "code"), [(["init"], 0), (["run", "absent.yaml"], 2), (["fit"], 2)])
def test_a_command_without_standard_streams_as_under_pythonw(tmp_path, arguments, code):
    script = "import sys; sys.stdout = sys.stderr = None; from nowcast.cli import main; main()"
    assert subprocess.run([sys.executable, "-c", script, *arguments], cwd=tmp_path).returncode == code


def test_a_worker_on_windows_leaves_with_its_parent(monkeypatch):
    from nowcast.estimators.common import workers

    ended, left = threading.Event(), threading.Event()
    windows = SimpleNamespace(
        name="nt", getppid=lambda: 1, _exit=lambda code: left.set()
    )  # the id never changes
    monkeypatch.setattr(workers, "os", windows)
    monkeypatch.setattr("multiprocessing.parent_process", lambda: SimpleNamespace(join=ended.wait))
    workers._leave_with(1)
    assert not left.wait(0.05)
    ended.set()
    assert left.wait(5)


def test_the_manuals_container_examples():
    page = (Path(__file__).parents[2] / "docs/guides/scheduling.md").read_text("utf-8")
    cron = yaml.safe_load(re.search(r"```yaml\n(apiVersion.*?)```", page, re.DOTALL)[1])["spec"]
    assert "/" in cron["timeZone"] and cron["jobTemplate"]["spec"]["activeDeadlineSeconds"] > 0
    output = re.search(r"-v (\S+):/out", page)[1]
    assert page.index(f"mkdir -p {output}\n") < page.index("$ docker run")


def test_a_worker_without_standard_error_gets_one(monkeypatch):
    from nowcast.estimators.common import workers

    monkeypatch.setattr(workers, "_leave_with", lambda parent: None)
    monkeypatch.setattr(sys, "stderr", None)
    workers._start_worker(1)
    with sys.stderr:
        assert sys.stderr.fileno() > 2  # what faulthandler asks of it in joblib's workers
