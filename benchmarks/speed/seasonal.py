"""The seasonal adjustment of 100 series, against plain runs of X-13 with its own searches."""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import pandas as pd

import nowcast
from benchmarks.locations import DATA
from benchmarks.speed.cases import print_heading, print_ratio
from nowcast.data.dataset import Dataset
from nowcast.seasonal.estimation import estimate_factors
from nowcast.seasonal.x13 import find_program

SERIES = 100
PLAIN_SPEC = """series {{ start = {start} data = (
{levels}
) }}
transform {{ function = auto }}
regression {{ aictest = (td easter) }}
arima {{ model = (0 1 1)(0 1 1) }}
outlier {{ }}
x11 {{ save = (d16) }}
"""


def cpu_seconds() -> float:
    """Return the processor time of this process and of the programs that it has run."""
    return sum(os.times()[:4])


def main() -> None:
    print_heading("Seasonal adjustment")
    real = pd.read_csv(DATA / "seasonal_pairs/monthly.csv", index_col=0).filter(like="_nsa")
    # Each copy starts a month later, so that no two problems are the same.
    copies = [real[name].dropna()[skipped:] for skipped in range(5) for name in real][:SERIES]
    levels = pd.concat(copies, axis=1, keys=[f"s{number}" for number in range(SERIES)]).sort_index()
    series = {"*": {"transform": "log_diff", "seasonal_adjustment": True}}
    panel = Dataset(nowcast.load_spec({"data": [{"latest": levels}], "series": series})).panel()
    started, clock = cpu_seconds(), time.perf_counter()
    factors, _ = estimate_factors(panel)
    ours, elapsed = cpu_seconds() - started, time.perf_counter() - clock

    started = cpu_seconds()
    with tempfile.TemporaryDirectory() as folder:
        for copy in copies[: len(real.columns)]:
            text = PLAIN_SPEC.format(
                start=copy.index[0][:7].replace("-", "."), levels="\n".join(map(str, copy))
            )
            (Path(folder) / "plain.spc").write_text(text)
            subprocess.run([find_program(), "plain", "-n"], cwd=folder, capture_output=True, check=True)
    plain = (cpu_seconds() - started) / len(real.columns)
    done = sum(found.method == "x13" for found in factors)
    print_ratio(
        f"CPU for {done} series of {levels.count().median():.0f} months, against plain runs",
        ours,
        SERIES * plain,
    )
    print_ratio(f"The same on the clock, with {os.cpu_count()} cores, against its CPU", elapsed, ours)
