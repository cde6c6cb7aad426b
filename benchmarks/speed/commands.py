"""Whole commands, against a process that only imports the libraries that they are built on."""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path
from statistics import median

from benchmarks.locations import ROOT, SPECS
from benchmarks.speed.cases import FRED_MD, HAS_TEST_DATA, SAMPLE_US, against, print_heading, print_row

IMPORTS = ["-c", "import typer, pydantic, yaml, numpy, scipy, pandas, pyarrow, rich, numba"]


def seconds(arguments: list[str], **environment: str) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, *arguments]
    subprocess.run(command, check=True, capture_output=True, cwd=ROOT, env=os.environ | environment)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def compare(label: str, arguments: list[str], target: float | None, base: list[str] = IMPORTS) -> float:
    runs = [(seconds(arguments), seconds(base)) for _ in range(8)][1:]
    ours, other = map(median, zip(*runs, strict=True))
    print_row(label, f"{ours:.2f}", f"{other:.2f}", *against(ours / other, target))
    return other


def daily_vintages(folder: Path, count: int) -> list[str]:
    """Return the `--set` that reads a folder of that many copies of one vintage."""
    folder.mkdir()
    for days in range(count):
        shutil.copy(
            ROOT / "sample_data/us/2016-07-29.csv", folder / f"{date(2016, 7, 29) - timedelta(days)}.csv"
        )
    return ["--set", f'data=[{{vintages: "{folder}/*.csv"}}]']


def main() -> None:
    print_heading("Whole commands", "Command", "Seconds", "Against", "Ratio", "Target")
    with tempfile.TemporaryDirectory() as scratch:

        def command(name: str, spec: Path, *options: str) -> list[str]:
            return ["-m", "nowcast", name, str(spec), "--output", f"{scratch}/{spec.stem}", *options]

        imports = compare("`--help`", ["-m", "nowcast", "--help"], 0.4)
        us, old, new = (SAMPLE_US.spec, "2016-06-29", "2016-07-29")
        if HAS_TEST_DATA:
            us, old, new = SPECS / "us_nyfed.yaml", "2016-12-16", "2016-12-23"
        fit = command("fit", us, "--as-of", old)
        seconds(fit)
        compare(f"`news` from a saved {us.stem} fit", command("news", us, "--from", old, "--to", new), 2)
        as_of = ("--as-of", str(FRED_MD.as_of)) if FRED_MD.as_of else ()
        compare(f"`fit` on {FRED_MD.name}", command("fit", FRED_MD.spec, *as_of), 2.5)
        for label, target in (("The first `fit`, which compiles", 25), ("The second", None)):
            spent = seconds(fit, NUMBA_CACHE_DIR=f"{scratch}/kernels")
            print_row(label, f"{spent:.2f}", f"{imports:.2f}", *against(spent / imports, target))
        many, one = (
            command("fit", SAMPLE_US.spec, *daily_vintages(Path(scratch, str(n)), n)) for n in (2000, 1)
        )
        compare("`fit` on a folder of 2,000 vintages, against one of one", many, None, one)
