"""One and the same `auto` on five panels, and the other estimators on one of them."""

import json

import pandas as pd

import nowcast
from benchmarks.accuracy.exercises import (
    coverage,
    mae,
    open_spec,
    read_yaml,
    rmse,
    run_backtest,
    third_months,
    uk_windows,
)
from benchmarks.locations import ROOT, SPECS

AUTO = {"estimator": "auto"}
GERMAN_ERAS = ("2006Q1..2009Q4", "2010Q1..2016Q4")
US_ERAS = ("2005Q1..2009Q4", "2010Q1..2019Q4", "2020Q1..2021Q4", "2022Q1..2025Q2")
ONE_CHAIN = 1000  # warm starts, so that the record is made once and then extended
STUDENT_90 = 1.561  # standard deviations either side of a 90% band, with 5 degrees of freedom
ESTIMATORS = {
    "em": {},
    "em, bounded Student-t": {"factors": 2, "student_t": 5, "min_error_share": 0.3},
    "two_step": {"estimator": "two_step"},
    "bridge": {"estimator": "bridge"},
    "variational": {"estimator": "variational"},
    "time_varying": {"estimator": "time_varying"},
}


def shared_spec(panel, name, model, *overrides):
    return nowcast.load_spec(
        SPECS / f"{panel}.yaml", [f"name={name}", f"model={json.dumps(model)}", *overrides]
    )


def print_bands(forecasts, levels=False):
    """Print how often the 90% bands cover outside 2020 and 2021, and their reach either side over the RMSE."""
    calm = forecasts[(forecasts["model"] == "auto") & ~forecasts["period"].str[:4].isin(["2020", "2021"])]
    reach = (calm["level_q95"] - calm["level_q05"]) / 2 if levels else STUDENT_90 * calm["std"]
    errors = calm.groupby("series")["error"].agg(rmse)
    width = (reach.groupby(calm["series"]).mean() / errors).mean()
    print(
        f"90% bands of {len(calm)} forecasts cover {coverage(calm['pit']):.1%}, at {width:.2f} RMSEs either side"
    )


def true_vintages(panel, models, eras, first, last, jobs):
    """Fit each year, and score a day before each first release."""
    specs = [shared_spec(panel, name, model) for name, model in models.items()]
    forecasts = run_backtest(
        specs, first, last, days_before=1, refit="yearly", warm_starts=ONE_CHAIN, jobs=jobs
    ).forecasts
    forecasts = forecasts[forecasts["model"].isin([*models, "mean"])].dropna(subset="error")
    within = {era: forecasts[forecasts["period"].between(*era.split(".."))] for era in eras}
    table = pd.DataFrame(
        {era: rows.groupby("model", sort=False)["error"].agg(rmse) for era, rows in within.items()}
    )
    print(f"\n{panel}, RMSE a day before the first release\n{table.round(3).to_string()}")
    return pd.concat(within.values())


def germany(jobs):
    print_bands(true_vintages("germany", {"auto": AUTO}, GERMAN_ERAS, "2006-04", "2017-02", jobs))


def estimators(jobs):
    forecasts = true_vintages("germany", ESTIMATORS, GERMAN_ERAS, "2006-04", "2017-02", jobs)
    print(
        "90% bands cover\n" + forecasts.groupby("model", sort=False)["pit"].agg(coverage).round(2).to_string()
    )


def us(jobs):
    print_bands(true_vintages("fred_md_realtime", {"auto": AUTO}, US_ERAS, "2005-04", "2025-07", jobs))


def auto_and_recipe(panel):
    """The recipe takes the panel's own factors and lags. `auto` takes nothing."""
    recipe = read_yaml(ROOT / "configs" / "recipe.yaml")["model"]
    recipe = {key: value for key, value in recipe.items() if key not in ("factors", "lags")}
    auto = open_spec(panel, "auto", AUTO | {"factors": "auto", "lags": "auto"})
    return [auto, open_spec(panel, "recipe", recipe)]


def pseudo_real_time(panel, first, last, jobs):
    forecasts = third_months(auto_and_recipe(panel), first, last, warm_starts=ONE_CHAIN, jobs=jobs)
    table = forecasts.groupby("model", sort=False)["error"].agg([rmse, "count"])
    table["ratio"] = table["rmse"] / table.loc["mean", "rmse"]
    print(f"\n{panel}, {first} to {last}, at each quarter's end\n{table.round(3).to_string()}")
    print_bands(forecasts)


def euro(jobs):
    pseudo_real_time("euro_small", "2000Q1", "2009Q2", jobs)


def fred(jobs):
    pseudo_real_time("fred_md", "2005Q1", "2019Q3", jobs)


def uk(jobs):
    specs = auto_and_recipe("uk_trade")
    forecasts = uk_windows(specs, "2018-08", "2022-07", refit="always", warm_starts=ONE_CHAIN, jobs=jobs)
    windows = forecasts.groupby(["model", "steps", "as_of"], sort=False)["error"].agg(mae)
    table = windows.groupby(["model", "steps"], sort=False).agg(["mean", "median", "count"]).unstack()
    print(f"\nUK exports, absolute error in levels, by months ahead\n{table.round(1).to_string()}")
    print_bands(forecasts, levels=True)
