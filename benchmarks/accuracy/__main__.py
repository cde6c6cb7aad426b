"""Score the chosen configurations on the evaluation spans, beside the plain factor model and the targets.

python -m benchmarks.accuracy [us euro fred uk] [--jobs N] [--save DIR]
"""

import argparse
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.accuracy.exercises import (
    HERE,
    US_DAYS,
    coverage,
    mae,
    open_spec,
    read_yaml,
    replay,
    rmse,
    third_months,
    uk_windows,
)
from benchmarks.locations import DATA, ROOT

US_ERAS = {("2017Q1", "2019Q4"): 0.83, ("2020Q1", "2021Q2"): 6, ("2021Q3", "2025Q1"): 1.5}
NEW_YORK_FED_ENDS = "2021Q2"  # its file stops in August 2021


def general_specs(panel):
    """Return the recipe, at the panel's own factors and lags, and the plain model."""
    recipe = read_yaml(ROOT / "configs" / "recipe.yaml")["model"]
    recipe = {key: value for key, value in recipe.items() if key not in ("factors", "lags")}
    keys = {"sample": {}} if panel == "us_realtime" else {}
    return [open_spec(panel, "recipe", recipe, **keys), open_spec(panel, "plain")]


def new_york_fed():
    path = DATA / "benchmarks" / "New-York-Fed-Staff-Nowcast_data_2002-present.xlsx"
    wide = pd.read_excel(path, "Forecasts By Quarter", header=13, engine="calamine")
    long = wide.rename(columns={"Forecast Date": "as_of"}).melt("as_of", var_name="period", value_name="mean")
    return long.dropna()


def verdict(label, value, target, inclusive=False):
    met = value <= target if inclusive else value < target
    print(
        f"{label}: {value:.3f}, target {'at most' if inclusive else 'under'} {target}: {'met' if met else 'MISSED'}"
    )


def us(jobs):
    specs = [
        open_spec("us_realtime", "chosen", **read_yaml(HERE / "us_chosen.yaml")),
        *general_specs("us_realtime"),
    ]
    with tempfile.TemporaryDirectory() as folder:
        outside = {
            "GDPNow": DATA / "benchmarks" / "gdpnow_history.csv",
            "New York Fed": Path(folder) / "fed.csv",
        }
        new_york_fed().to_csv(outside["New York Fed"], index=False)
        releases = DATA / "benchmarks" / "gdp_releases.csv"
        forecasts = replay(
            specs, "2017-02", "2025-04", days_before=US_DAYS, releases=releases, outside=outside, jobs=jobs
        ).forecasts.dropna(subset="error")
    forecasts = forecasts[(forecasts["model"] != "New York Fed") | (forecasts["period"] <= NEW_YORK_FED_ENDS)]
    for era, target in US_ERAS.items():
        errors = forecasts[forecasts["period"].between(*era)].groupby(["model", "horizon"], sort=False)[
            "error"
        ]
        table = errors.agg([rmse, "count"]).unstack().sort_index(axis=1, ascending=[False, True])
        print(f"\nUS, {' to '.join(era)}, by days before the first release\n{table.round(2).to_string()}")
        verdict("RMSE a day before", table.loc["chosen", ("rmse", 1)], target)
    return forecasts


def pseudo_real_time(panel, first, last, target, jobs):
    forecasts = third_months(general_specs(panel), first, last, jobs=jobs)
    table = forecasts.groupby("model", sort=False)["error"].agg([rmse, "count"])
    table["ratio"] = table["rmse"] / table.loc["mean", "rmse"]
    monthly = replay(general_specs(panel), first, last, jobs=jobs).forecasts
    earlier = monthly[monthly["horizon"] == 1].groupby("model")["error"].agg(rmse)
    table["a month earlier"] = earlier / earlier["mean"]
    print(f"\n{panel}, {first} to {last}\n{table.round(3).to_string()}")
    verdict("RMSE over the mean's", table.loc["recipe", "ratio"], target, inclusive=True)
    return forecasts


def uk(jobs):
    forecasts = uk_windows(general_specs("uk_trade"), "2018-08", "2022-07", refit="always", jobs=jobs)
    windows = forecasts.groupby(["model", "steps", "as_of"], sort=False)["error"].agg(mae)
    table = windows.groupby(["model", "steps"], sort=False).agg(["mean", "median", "count"]).unstack()
    print(f"\nUK exports, absolute error in levels, by months ahead\n{table.round(1).to_string()}")
    for steps, published in ((1, 297), (2, 358)):
        ours, no_change = table.loc[["recipe", "no_change"], ("mean", steps)]
        verdict(f"Month {steps}, against the sparse model", ours, published)
        verdict(f"Month {steps}, against no change", ours, round(no_change))
    return forecasts


EXERCISES = {
    "us": us,
    "euro": lambda jobs: pseudo_real_time("euro_small", "2000Q1", "2009Q2", 0.45, jobs),
    "fred": lambda jobs: pseudo_real_time("fred_md", "2005Q1", "2019Q3", 0.64, jobs),
    "uk": uk,
}


def bands(results):
    """Print how often the 90% bands of the configurations that are held to the targets cover, outside 2020."""
    pits = {
        name: own.loc[
            (own["model"] == ("chosen" if name == "us" else "recipe"))
            & ~own["period"].str.startswith("2020"),
            "pit",
        ]
        for name, own in results.items()
    }
    pits["pooled"] = pd.concat(pits.values())
    table = pd.DataFrame(
        {name: {"coverage": coverage(pit), "count": len(pit)} for name, pit in pits.items()}
    ).T
    print(f"\n90% bands, outside 2020\n{table.astype({'count': int}).round(3).to_string()}")
    print(f"Target 0.85 to 0.95, pooled: {'met' if 0.85 <= coverage(pits['pooled']) <= 0.95 else 'MISSED'}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("exercises", nargs="*", help=f"some of {', '.join(EXERCISES)}; default: all")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--save", type=Path, metavar="DIR", help="write each exercise's forecasts there")
    arguments = parser.parse_args()
    if unknown := set(arguments.exercises) - set(EXERCISES):
        parser.error(f"no exercise {', '.join(unknown)}; they are {', '.join(EXERCISES)}")
    if not DATA.is_dir():
        sys.exit(f"{DATA}: no such folder. Set NOWCAST_TEST_DATA to the panels that docs/accuracy.md lists.")
    results = {}
    for name in arguments.exercises or EXERCISES:
        results[name] = EXERCISES[name](arguments.jobs)
        sys.stdout.flush()
        if arguments.save:
            arguments.save.mkdir(parents=True, exist_ok=True)
            results[name].to_parquet(arguments.save / f"{name}.parquet")
    bands(results)


if __name__ == "__main__":
    main()
