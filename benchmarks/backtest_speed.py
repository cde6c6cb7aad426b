"""Time a backtest of every us_realtime vintage against statsmodels' fits of the same panel.

    python -m benchmarks.backtest_speed [--fits N]

Both are timed in CPU seconds on one thread. Ours is the whole command: start-up, reading, a fit each quarter,
a nowcast and three benchmarks for each vintage, scores and files. statsmodels' is the mean of N fits at its
defaults, on vintages spread evenly over the span, with the same series, blocks and AR(1) errors.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import pandas as pd
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ
from threadpoolctl import threadpool_limits

import nowcast
from nowcast.data.dataset import Dataset
from nowcast.periods import period_label
from nowcast.statespace import compile_kernels

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("NOWCAST_TEST_DATA", ROOT.parent / "shared" / "data"))
SPEC = DATA.parent / "specs" / "us_realtime.yaml"
TARGET_FITS = 10


def time_backtest(first, last):
    with tempfile.TemporaryDirectory() as folder:
        options = ["--every", "vintage", "--refit", "quarterly", "--output", folder, "--json", "--quiet"]
        command = [sys.executable, "-m", "nowcast", "backtest", SPEC, "--from", first, "--to", last, *options]
        before = os.times()
        facts = json.loads(subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, check=True).stdout)
        after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system, facts


def time_statsmodels(panel, lags):
    months = pd.PeriodIndex([period_label(month, 1) for month in panel.months], freq="M")
    values = pd.DataFrame(panel.estimation_values(), months, panel.names)
    monthly = values.loc[:, panel.spans == 1]
    quarterly = values.loc[months.month % 3 == 0, panel.spans == 3]
    quarterly.index = quarterly.index.asfreq("Q")
    blocks = {series.name: ["global", *series.blocks] for series in panel.series}
    started = time.process_time()
    with warnings.catch_warnings(record=True, action="always") as caught, threadpool_limits(1):
        fit = DynamicFactorMQ(monthly, endog_quarterly=quarterly, factors=blocks, factor_orders=lags).fit(
            disp=0
        )
    fell = any("decreased" in str(warning.message) for warning in caught)
    return time.process_time() - started, fit.mle_retvals["iter"], fell


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--fits", type=int, default=3, help="statsmodels fits to average")
    fits = parser.parse_args().fits
    if not SPEC.is_file():
        sys.exit(f"{SPEC} is absent: set NOWCAST_TEST_DATA to the folder of test data.")
    spec = nowcast.load_spec(SPEC)
    dataset = Dataset(spec)
    dates = dataset.vintage_dates()
    compile_kernels()  # into the cache, as after any first command
    ours, facts = time_backtest(dates[0], dates[-1])
    print(
        f"nowcast: {facts['dates']} vintages, {facts['fits']} fits, {facts['failures']} failures, {ours:.1f} s"
    )
    total = 0.0
    for number in range(fits):
        day = dates[(2 * number + 1) * len(dates) // (2 * fits)]
        seconds, iterations, fell = time_statsmodels(dataset.panel(day), spec.model.lags)
        print(
            f"statsmodels as of {day}: {iterations} iterations{', stopped by a falling likelihood' * fell}, "
            f"{seconds:.1f} s; the backtest is {ours / seconds:.1f} of these"
        )
        total += seconds
    ratio = ours / (total / fits)
    print(
        f"The backtest takes the time of {ratio:.2f} statsmodels fits; the target is at most {TARGET_FITS}."
    )
    sys.exit(ratio > TARGET_FITS or facts["failures"] > 0)


if __name__ == "__main__":
    main()
