"""However a backtest runs, its results are the same to the last bit."""

import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

import nowcast
from nowcast.backtesting import runners
from nowcast.errors import SpecError
from tests.economy import write_economy

SPAN = ("2008-01", "2009-06")
OPTIONS = {"refit": "monthly", "warm_starts": 2}


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return nowcast.backtest(write_economy(tmp_path_factory.mktemp("serial")), *SPAN, **OPTIONS)


def assert_same(result, expected):
    assert expected.fits["warm"].sum() == 12
    assert_frame_equal(result.forecasts, expected.forecasts, check_exact=True)
    assert_frame_equal(result.scores, expected.scores, check_exact=True)
    assert_frame_equal(*(one.fits.drop(columns="seconds") for one in (result, expected)), check_exact=True)


@pytest.mark.slow
def test_local_processes(serial, tmp_path):
    assert_same(nowcast.backtest(write_economy(tmp_path), *SPAN, **OPTIONS, jobs=2), serial)


@pytest.mark.slow
def test_a_resumed_run_takes_only_sound_checkpoints_of_the_same_data(serial, tmp_path):
    def interrupt(message):
        if message.startswith("8 of"):  # inside a chain
            raise KeyboardInterrupt

    spec, options = write_economy(tmp_path), {**OPTIONS, "checkpoints": tmp_path / "tasks"}
    with pytest.raises(KeyboardInterrupt):
        nowcast.backtest(spec, *SPAN, **options, progress=interrupt)
    damaged = min((tmp_path / "tasks").iterdir())
    damaged.write_bytes(damaged.read_bytes()[:500])
    resumed = nowcast.backtest(spec, *SPAN, **options)
    assert resumed.resumed == 7
    assert_same(resumed, serial)
    assert (
        nowcast.backtest(nowcast.load_spec(spec, ["model.lags=2"]), "2008-01", "2008-02", **options).resumed
        == 0
    )
    write_economy(tmp_path, scramble_after=serial.dates[1])
    assert nowcast.backtest(spec, "2008-01", "2008-04", **options).resumed == 2


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two workers on loopback: the address, and the workers' processes by name."""
    pytest.importorskip("distributed")
    folder = tmp_path / "cluster"
    folder.mkdir()
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    local += ["--scheduler-file", "scheduler.json"]
    environment = {**os.environ, "PYTHONPATH": str(Path(nowcast.__file__).parent.parent)}
    worker = ["worker", "--nthreads", "1", "--no-nanny", "--local-directory", ".", "--name"]
    commands = {"scheduler": ["scheduler", "--port", "0"], "a": [*worker, "a"], "b": [*worker, "b"]}
    processes = {}
    try:
        for name, command in commands.items():
            processes[name] = subprocess.Popen(
                [sys.executable, "-m", "dask", *command, *local], cwd=folder, env=environment
            )
        file, deadline = folder / "scheduler.json", time.monotonic() + 120
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            assert processes["scheduler"].poll() is None and time.monotonic() < deadline
            time.sleep(0.1)
        yield json.loads(file.read_text())["address"], processes
    finally:
        for process in processes.values():
            process.kill()
            process.wait()


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_busy_worker_and_cannot_see_the_files(serial, tmp_path, cluster):
    from distributed import Client

    (address, processes), spec, killed = cluster, write_economy(tmp_path), []

    def meddle(message):
        if "dates done" not in message:
            return
        for file in tmp_path.glob("*.csv"):
            file.unlink()
        busy = [worker for worker, keys in watcher.processing().items() if keys]
        if busy and not killed and int(message.split()[0]) >= 3:
            killed.append(watcher.scheduler_info()["workers"][busy[0]]["name"])
            processes[killed[0]].kill()

    with Client(address, set_as_default=False) as watcher:
        watcher.wait_for_workers(2, timeout=120)
        result = nowcast.backtest(spec, *SPAN, **OPTIONS, scheduler=address, progress=meddle)
        assert killed
        assert len(watcher.nthreads()) == 1
    assert_same(result, serial)


def test_a_scheduler_that_does_not_answer_is_named(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(runners, "CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(SpecError, match=f"{address}: cannot connect"):
            nowcast.backtest(write_economy(tmp_path), *SPAN, scheduler=address)
