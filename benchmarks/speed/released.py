"""Whole commands, against earlier releases, which are taken from git."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.locations import ROOT, SPECS
from benchmarks.speed.cases import HAS_TEST_DATA, KEPT, SAMPLE_US, print_heading, print_ratio, seconds
from nowcast.estimators.running import ensure_compiled

FIRST, SECOND = "eb77a15", "188c246"
# Prints the CPU seconds of a fit and of a backtest, once a small fit has loaded the libraries and kernels.
TIME_AUTO = """
import sys, time, nowcast
nowcast.backtest(nowcast.load_spec(sys.argv[1], ["model={student_t: 5}"]), "2016-07", "2016-07")
for job in (lambda: nowcast.fit(sys.argv[1]), lambda: nowcast.backtest(sys.argv[1], "2016-07", "2017-01")):
    started = time.process_time()
    job()
    print(time.process_time() - started)
"""


class Run(NamedTuple):
    cpu: float
    clock: float
    folder: Path


def checkout(commit: str = FIRST) -> Path | None:
    """Return the release's folder, with its kernels compiled; or say why there is none."""
    folder = KEPT / commit
    if not folder.exists():
        try:
            archive = subprocess.run(["git", "archive", commit], capture_output=True, check=True, cwd=ROOT)
        except (OSError, subprocess.CalledProcessError):
            print(f"\nNothing is timed against commit {commit}, as git does not have it here.")
            return None
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
    seconds(["-c", "from nowcast.statespace import compile_kernels; compile_kernels()"], folder)
    return folder


def run(source: Path, output: Path, *arguments: object) -> Run:
    started = time.perf_counter()
    cpu = seconds(["-m", "nowcast", *map(str, arguments), "--output", str(output)], source)
    return Run(cpu, time.perf_counter() - started, next(output.rglob("manifest.json")).parent)


def germany() -> None:
    if not HAS_TEST_DATA:
        print("\nThe backtest of germany is not timed, as the test data are absent.")
    if not HAS_TEST_DATA or not (release := checkout()):
        return
    command = (
        "backtest",
        SPECS / "germany.yaml",
        "--set",
        "model.student_t=5",
        "--from",
        "2010-01",
        "--to",
        "2014-12",
    )
    with tempfile.TemporaryDirectory() as scratch:
        old, new = run(release, Path(scratch, "old"), *command), run(ROOT, Path(scratch, "new"), *command)
        before, now = (
            pd.read_parquet(one.folder / "forecasts.parquet")
            .set_index(["model", "as_of", "period"])
            .loc["germany"]
            for one in (old, new)
        )
    print_heading("A monthly backtest with `student_t`, against the first release")
    print_ratio("germany, 2010 to 2014", new.cpu, old.cpu)
    gaps = (now["mean"] - before["mean"]).abs() / before["std"]
    print(
        f"\nThe {len(gaps)} forecasts differ by {gaps.median(skipna=False):.1g} standard deviations at the median, "
        f"and {gaps.max(skipna=False):.1g} at most."
    )


def auto_release() -> None:
    if not (release := checkout(SECOND)):
        return

    def timed(source: Path) -> list[float]:
        command = [sys.executable, "-c", TIME_AUTO, str(release / "configs" / "gdp.yaml")]
        printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, cwd=source, text=True).stdout
        return [float(line) for line in printed.split()]

    runs = np.array([[timed(ROOT), timed(release)] for _ in range(2)]).mean(axis=0)
    print_heading("`auto` on the demo, against the second release")
    print_ratio("A fit", *runs[:, 0])
    print_ratio("A monthly backtest", *runs[:, 1])


def gibbs() -> None:
    if not (release := checkout()):
        return
    ensure_compiled(estimator="gibbs")
    command = "fit", SAMPLE_US.spec, "--set", "model.estimator=gibbs", "--set", "model.factors=2"
    with tempfile.TemporaryDirectory() as scratch:
        runs = run(ROOT, Path(scratch, "new"), *command), run(release, Path(scratch, "old"), *command)
        fitting = [json.loads((one.folder / "manifest.json").read_text())["seconds"] for one in runs]
        new, old = (pd.read_parquet(one.folder / "parameters.parquet")["effective_draws"] for one in runs)
        nowcasts = [pd.read_parquet(one.folder / "nowcasts.parquet").iloc[0] for one in runs]
    print_heading(f"`gibbs` by the clock on {os.cpu_count()} cores, against the first release")
    print_ratio("us_gdp with 2 factors, the fit", *fitting)
    print_ratio("The whole command", *(one.clock for one in runs))
    print_ratio("Its CPU time", *(one.cpu for one in runs))
    print_ratio("Effective draws, median", new.median(), old.median(), "")
    print_ratio("Effective draws, fewest", new.min(), old.min(), "")
    print_ratio("The nowcast", *(one["mean"] for one in nowcasts), "")
    print_ratio("Its standard deviation", *(one["std"] for one in nowcasts), "")
