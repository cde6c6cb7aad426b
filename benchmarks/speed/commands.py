"""Whole commands, against a process that only imports the libraries that they are built on."""

import shutil
import tempfile
from datetime import date, timedelta
from pathlib import Path
from statistics import median

from benchmarks.locations import ROOT, SPECS
from benchmarks.speed.cases import FRED_MD, HAS_TEST_DATA, SAMPLE_US, print_heading, print_ratio, seconds

IMPORTS = ["-c", "import typer, pydantic, yaml, numpy, scipy, pandas, pyarrow, rich, numba"]


def compare(label: str, arguments: list[str], base: list[str] = IMPORTS) -> float:
    runs = [(seconds(arguments), seconds(base)) for _ in range(3)]
    ours, other = map(median, zip(*runs, strict=True))
    print_ratio(label, ours, other)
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
    print_heading("Whole commands")
    with tempfile.TemporaryDirectory() as scratch:

        def command(name: str, spec: Path, *options: str) -> list[str]:
            return ["-m", "nowcast", name, str(spec), "--output", f"{scratch}/{spec.stem}", *options]

        imports = compare("`--help`", ["-m", "nowcast", "--help"])
        us, old, new = (SAMPLE_US.spec, "2016-06-29", "2016-07-29")
        if HAS_TEST_DATA:
            us, old, new = SPECS / "us_nyfed.yaml", "2016-12-16", "2016-12-23"
        fit = command("fit", us, "--as-of", old)
        seconds(fit)
        compare(f"`news` from a saved {us.stem} fit", command("news", us, "--from", old, "--to", new))
        as_of = ("--as-of", str(FRED_MD.as_of)) if FRED_MD.as_of else ()
        compare(f"`fit` on {FRED_MD.name}", command("fit", FRED_MD.spec, *as_of))
        for label in ("The first `fit`, which compiles", "The second"):
            print_ratio(label, seconds(fit, NUMBA_CACHE_DIR=f"{scratch}/kernels"), imports)
        many, one = (
            command("fit", SAMPLE_US.spec, *daily_vintages(Path(scratch, str(n)), n)) for n in (2000, 1)
        )
        compare("`fit` on a folder of 2,000 vintages, against one of one", many, one)
