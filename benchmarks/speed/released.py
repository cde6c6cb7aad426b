"""`auto` against that of the last release, which is taken from git."""

import io
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np

from benchmarks.locations import ROOT
from benchmarks.speed.cases import KEPT, print_heading, print_ratio, seconds

RELEASE = "188c246"
# Prints the CPU seconds of a fit and of a backtest, once a small fit has loaded the libraries and kernels.
TIME_AUTO = """
import sys, time, nowcast
nowcast.backtest(nowcast.load_spec(sys.argv[1], ["model={student_t: 5}"]), "2016-07", "2016-07")
for job in (lambda: nowcast.fit(sys.argv[1]), lambda: nowcast.backtest(sys.argv[1], "2016-07", "2017-01")):
    started = time.process_time()
    job()
    print(time.process_time() - started)
"""


def checkout(commit: str) -> Path | None:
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


def auto_release() -> None:
    if not (release := checkout(RELEASE)):
        return

    def timed(source: Path) -> list[float]:
        command = [sys.executable, "-c", TIME_AUTO, str(release / "configs" / "gdp.yaml")]
        printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, cwd=source, text=True).stdout
        return [float(line) for line in printed.split()]

    runs = np.array([[timed(ROOT), timed(release)] for _ in range(2)]).mean(axis=0)
    print_heading("`auto` on the demo, against the last release")
    print_ratio("A fit", *runs[:, 0])
    print_ratio("A monthly backtest", *runs[:, 1])
