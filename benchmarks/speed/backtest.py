"""Time a backtest of every us_realtime vintage against statsmodels' fits of the same panel.

Both are timed in CPU seconds on one thread. Ours is the whole command: start-up, reading, a fit each quarter,
a nowcast and three benchmarks for each vintage, scores and files. statsmodels' is the mean of three fits at its
defaults, on vintages spread evenly over the span, with the same series, blocks and AR(1) errors.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings

import pandas as pd
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ
from threadpoolctl import threadpool_limits

import nowcast
from benchmarks.locations import SPECS
from benchmarks.speed.cases import HAS_TEST_DATA, print_heading, print_ratio
from nowcast.data.dataset import Dataset
from nowcast.periods import period_label
from nowcast.statespace import compile_kernels

SPEC = SPECS / "us_realtime.yaml"
FITS = 3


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
    with warnings.catch_warnings(record=True, action="always"), threadpool_limits(1):
        try:
            DynamicFactorMQ(monthly, endog_quarterly=quarterly, factors=blocks, factor_orders=lags).fit(
                disp=0
            )
        except ValueError:  # on some vintages its EM ends in NaN
            return None
    return time.process_time() - started


def main():
    if not HAS_TEST_DATA:
        print("\nThe backtest is not timed, as the test data are absent.")
        return
    spec = nowcast.load_spec(SPEC)
    dataset = Dataset(spec)
    dates = dataset.vintage_dates()
    compile_kernels()  # into the cache, as after any first command
    ours, facts = time_backtest(dates[0], dates[-1])
    days = [dates[(2 * number + 1) * len(dates) // (2 * FITS)] for number in range(FITS)]
    peers = list(filter(None, (time_statsmodels(dataset.panel(day), spec.model.lags) for day in days)))
    print_heading(f"A backtest, against one statsmodels fit ({len(peers)} of {FITS} ended)")
    label = "us_realtime: {dates} vintages, {fits} fits, {failures} failures".format(**facts)
    print_ratio(label, ours, sum(peers) / len(peers) if peers else float("nan"))
