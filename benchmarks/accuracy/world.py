"""GDP of 26 economies on final data cut by their lags: `auto` with and without roles, `em`, and two peers."""

import json
import subprocess
import tempfile
import time
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.accuracy.economies import codes, economy_spec
from benchmarks.accuracy.exercises import coverage, rmse, run_backtest
from benchmarks.locations import ROOT
from benchmarks.speed.peers import PEERS, install_peers
from nowcast.data.dataset import Dataset
from nowcast.periods import parse_label, period_label

ERAS = {"2008-09": 2009, "2010-19": 2019, "2020-21": 2021, "2022-24": 2024}  # and their last years
DAYS_BEFORE = (1, 45, 105)
PEER_STRIDE = 7  # the peers are slow, so they get every seventh economy


def backtest_economy(code, jobs):
    specs = [
        economy_spec(code),
        economy_spec(code, "auto, no roles", roles=False),
        economy_spec(code, "em", {"estimator": "em"}),
    ]
    result = run_backtest(specs, "2008-01", "2025-02", days_before=DAYS_BEFORE, refit="yearly", jobs=jobs)
    return result.forecasts.assign(economy=code)


def peer_forecasts(package, code, ours):
    """Return a peer's forecasts on the dates of `ours`, from the same panels, and its CPU seconds."""
    dataset, dates = Dataset(economy_spec(code)).lagged(), []
    for as_of, period in zip(ours["as_of"], ours["period"], strict=True):
        panel = dataset.panel(date.fromisoformat(as_of))
        first = int(np.isfinite(panel.values).any(axis=1).argmax())  # differencing leaves the first row empty
        panel = panel.between(int(panel.months[first]), panel.current)
        month = period_label(parse_label(period)[0], 1)
        frame = {"start": period_label(panel.start, 1), "names": panel.names, "values": panel.values.tolist()}
        dates.append(frame | {"year": as_of[:4], "month": month})
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "dates.json"
        path.write_text(json.dumps(dates), encoding="utf-8")
        command = [install_peers(), "-m", "benchmarks.accuracy.peer_nowcasts", package, path]
        printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, cwd=ROOT).stdout
    answer = json.loads(printed.splitlines()[-1])
    if answer["failures"]:
        print(f"{package} failed in {answer['failures']} of its fits for {code}.")
    errors = np.array(answer["nowcasts"], float) - ours["actual"]
    return ours.assign(model=package, error=errors, crps=np.nan, pit=np.nan), answer["seconds"]


def print_scores(title, forecasts):
    """Ratios are geometric means over the economies, and so is the CRPS, which is over the mean's too."""
    scored = forecasts[~forecasts["model"].isin(["ar", "no_change"])].dropna(subset="error")
    years = scored["period"].str[:4].astype(int)
    scored = scored.assign(era=pd.cut(years, [2007, *ERAS.values()], labels=list(ERAS)))
    scores = scored.groupby(["model", "horizon", "era", "economy"], observed=True).agg(
        rmse=("error", rmse), crps=("crps", "mean"), covered=("pit", lambda pit: coverage(pit.dropna()))
    )
    ratios = np.log(scores[["rmse", "crps"]]).sub(np.log(scores.loc["mean", ["rmse", "crps"]]))
    keys = ["horizon", "model", "era"]
    table = np.exp(ratios.groupby(keys, observed=True).mean())
    table["90% cover"] = scores["covered"].groupby(keys, observed=True).mean()
    print(f"\n{title}\n{table.drop('mean', level='model').unstack().round(2).to_string()}")


def world(jobs):
    forecasts = pd.concat(backtest_economy(code, jobs) for code in codes())
    print_scores("26 economies, by days before the release, over the historical mean's", forecasts)


def world_peers(jobs):
    """All run in one process, so that their times compare."""
    chosen, forecasts, seconds = codes()[::PEER_STRIDE], [], dict.fromkeys(["auto", *PEERS], 0.0)
    for code in chosen:
        started = time.process_time()
        result = run_backtest(economy_spec(code), "2008-01", "2025-02", days_before=1, refit="yearly")
        seconds["auto"] += time.process_time() - started
        forecasts.append(ours := result.forecasts.assign(economy=code))
        for package in PEERS:
            theirs, spent = peer_forecasts(package, code, ours[ours["model"] == "auto"])
            forecasts.append(theirs)
            seconds[package] += spent
    print_scores(f"{', '.join(chosen)}, a day before the release, beside the peers", pd.concat(forecasts))
    print("CPU seconds: " + ", ".join(f"{name} {spent:.0f}" for name, spent in seconds.items()))
