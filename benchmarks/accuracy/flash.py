"""How far a flash estimate of GDP improves the nowcasts of its components, in the euro area and four members."""

import numpy as np
import pandas as pd

import nowcast
from benchmarks.accuracy.exercises import coverage
from benchmarks.locations import DATA

ECONOMIES = ("EA", "FR", "IT", "NL", "BE")
PARTS = {"HFCE": 1, "GFCE": 1, "GCF": 1, "EXPGS": 1, "IMPGS": -1}
GROUPS = ("production", "survey", "labour", "sales")
SMOOTHED = ("BCI", "CCI")  # with later values, so they look ahead
ERAS = {"2012-19": ("2012Q1", "2019Q4"), "2020-21": ("2020Q1", "2021Q4"), "2022-25": ("2022Q1", "2025Q3")}
FLASH_DAYS = 30
ROBUST = {"factors": 2, "lags": 1, "student_t": 5, "min_error_share": 0.3}


def specs(economy):
    """Return `components`, and `em` without and with the identity, each with the flash estimate and without it."""
    folder = DATA / "euro_area" / economy
    listed = pd.read_csv(folder / "series.csv", index_col="name")
    monthly = listed[(listed["frequency"] == "M") & listed["group"].isin(GROUPS)].drop(
        list(SMOOTHED), errors="ignore"
    )
    parts = {name: sign for name, sign in PARTS.items() if name in listed.index}
    series = {
        row.Index: {
            "transform": row.transform.replace("dlog", "log_diff"),
            "publication_lag": f"{row.lag_days}d",
        }
        for row in monthly.itertuples()
    } | {name: {"transform": "pct", "publication_lag": "65d"} for name in parts}
    equations = {name: {"sign": sign, "indicators": list(monthly.index)} for name, sign in parts.items()}
    identity = "GDP = " + " ".join(f"{'+' if sign > 0 else '-'} {name}" for name, sign in parts.items())
    models = {
        "em": {"model": ROBUST},
        "em with the identity": {"model": ROBUST, "identities": [identity]},
        "components": {"model": ROBUST | {"estimator": "components", "parts": equations}},
    }
    for name, keys in models.items():
        for when, days in (("before", 65), ("after", FLASH_DAYS)):
            yield keys | {
                "name": f"{name}, {when}",
                "data": [{"latest": str(folder / f"{file}.csv")} for file in ("monthly", "quarterly")],
                "series": series | {"GDP": {"transform": "pct", "publication_lag": f"{days}d"}},
                "targets": [*parts, "GDP"],
                "horizon": 0,
            }


def forecasts_of(economy, jobs):
    """Forecast 30 days before the components' release, five days after the flash estimate's."""
    all_specs = [nowcast.load_spec(spec) for spec in specs(economy)]
    table = nowcast.backtest(
        all_specs, "2012-04", "2025-12", days_before=30, refit="yearly", jobs=jobs
    ).forecasts
    table = table[table["model"].str.contains(",") & (table["steps"] == 1) & (table["series"] != "GDP")]
    table[["model", "flash"]] = table["model"].str.split(", ", expand=True)
    return table.dropna(subset="error").assign(economy=economy)


def main(jobs):
    forecasts = pd.concat([forecasts_of(economy, jobs) for economy in ECONOMIES])
    print(
        "\nComponents' RMSE with the flash estimate over that without it, as geometric means over economies"
    )
    for era, span in ERAS.items():
        rows = forecasts[forecasts["period"].between(*span)]
        squares = (
            (rows["error"] ** 2)
            .groupby([rows[key] for key in ("model", "series", "economy", "flash")])
            .mean()
        )
        logarithms = (
            np.log(squares.unstack().eval("after / before")).groupby(["model", "series"]).mean().unstack() / 2
        )
        table = np.exp(logarithms.assign(all=logarithms.mean(axis=1)))
        table["90% bands cover"] = rows[rows["flash"] == "after"].groupby("model")["pit"].agg(coverage)
        print(f"{era}\n{table.round(2).to_string()}")
