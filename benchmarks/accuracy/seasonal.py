"""Seasonal adjustment against the agencies' own, and against year-on-year changes in backtests."""

import numpy as np
import pandas as pd

import nowcast
from benchmarks.accuracy.exercises import coverage, rmse, run_backtest
from benchmarks.locations import DATA

CHINESE_HOLIDAYS = {"holidays": ["lunar_new_year"]}
TURKISH_HOLIDAYS = {"holidays": ["ramadan", "eid_al_fitr", "eid_al_adha"], "country": "TR"}
MODELS = {
    "auto": {"estimator": "auto"},
    "em": {"factors": 2, "lags": 1, "student_t": 5, "min_error_share": 0.3},
}
# Each country's target, holidays, first year of the sample, and eras.
COUNTRIES = {
    "china": ("gdp_yoy", CHINESE_HOLIDAYS, 2000, ("2012Q1..2019Q4", "2020Q1..2022Q4")),
    "turkey": ("gdp", TURKISH_HOLIDAYS, 2005, ("2015Q1..2019Q4", "2020Q1..2021Q4", "2022Q1..2025Q4")),
}
WITHOUT_SEASONS = ("CCI", "REER", "USD_TRY_AVG", "consu_i")  # unadjusted, but surveys and financial prices


def pairs():
    """Correlate the adjusted monthly growth of each US series with its agency's."""
    about = pd.read_csv(DATA / "seasonal_pairs/series.csv", index_col="name").filter(like="us_", axis=0)
    series = {
        name: {
            "transform": "diff" if row["transform"] == "diff" else "log_diff",
            "seasonal_adjustment": name.endswith("_nsa"),
        }
        for name, row in about.iterrows()
    }
    path = DATA / "seasonal_pairs/monthly.csv"
    ours = nowcast.check({"data": [{"latest": str(path)}], "series": series}).tables["adjusted"]
    ours = ours.pivot(index="period", columns="series", values="adjusted")
    theirs = pd.read_csv(path, index_col=0).rename(index=lambda day: day[:7])
    found = {}
    for name in ours:
        both = pd.concat([ours[name], theirs[name.replace("_nsa", "_sa")]], axis=1)
        changes = (both if series[name]["transform"] == "diff" else np.log(both)).diff()
        spans = {"2005-19": changes["2005":"2019-12"], "since 2022": changes["2022":], "all": changes}
        found[name] = {span: rows.corr().iloc[0, 1] for span, rows in spans.items()}
    table = pd.DataFrame(found).T
    print(f"\nCorrelation with the agencies' monthly growth, {len(table)} US series")
    print(table.agg(["median", "min"]).round(3).to_string())


def national_spec(country, name, model, adjusts):
    """Take the unadjusted series as changes on a year earlier, or else adjust them and take monthly changes."""
    target, holidays, start, _ = COUNTRIES[country]
    folder, series = DATA / "national" / country, {}
    for row in pd.read_csv(folder / "series.csv").itertuples():
        entry = {"transform": {"level": "level", "diff": "diff"}.get(row.transform, "log_diff")}
        if row.transform == "ytd_cumulative":
            entry |= {"given_as": "year_to_date", "joined_months": [1, 2]}
        if row.seasonally_adjusted == "year-on-year":
            entry = {"given_as": "yoy_pct", "transform": "yoy_pct"}
        elif row.seasonally_adjusted == "no" and row.name not in WITHOUT_SEASONS:
            entry |= {"seasonal_adjustment": holidays} if adjusts else {"transform": "yoy_pct"}
        series[row.name] = entry | {"publication_lag": f"{row.lag_days}d"}
    if country == "china":
        del series["IEV"]  # a level, though its label says otherwise, and the sum of two other series
    sources = [{"latest": str(folder / file)} for file in ("monthly.csv", "quarterly.csv")]
    keys = {"targets": [target], "sample": {"start": start}, "model": model, "horizon": 0}
    return nowcast.load_spec({"name": name, "data": sources, "series": series} | keys)


def national(country, jobs, models=MODELS):
    """Nowcast each quarter at its three month ends, and fit once a year."""
    eras = COUNTRIES[country][-1]
    specs = [
        national_spec(country, f"{name}, {form}", model, form == "adjusted")
        for name, model in models.items()
        for form in ("year on year", "adjusted")
    ]
    first, last = f"{eras[0][:4]}-01", f"{eras[-1][-6:-2]}-12"
    forecasts = run_backtest(specs, first, last, refit="yearly", warm_starts=1000, jobs=jobs).forecasts
    forecasts = forecasts[(forecasts["horizon"] >= 0) & (forecasts["model"] != "mean")].dropna(subset="error")
    by_era = {era: forecasts[forecasts["period"].between(*era.split(".."))].groupby("model") for era in eras}
    table = pd.DataFrame({era: rows["error"].agg(rmse) for era, rows in by_era.items()})
    table["90% coverage, first era"] = by_era[eras[0]]["pit"].agg(coverage)
    print(f"\n{country.capitalize()}: RMSE of nowcasts of GDP")
    print(table.round(2).to_string())


def base_effects(jobs):
    """Nowcast US retail sales on a year earlier, unadjusted, a day before each release."""
    lags = {"us_retail_total_nsa": 16, "us_vehicles_nsa": 3, "us_payrolls_nsa": 5}
    forms = {
        "all year on year, seasonal medians": ({"transform": "yoy_pct"}, {}),
        "adjusted by X-13": (
            {"transform": "log_diff", "seasonal_adjustment": True},
            {"transform": "yoy_pct"},
        ),
    }
    specs = []
    for name, (every, target) in forms.items():
        series = {key: every | {"publication_lag": f"{lag}d"} for key, lag in lags.items()}
        series["us_retail_total_nsa"] |= target
        keys = {
            "targets": ["us_retail_total_nsa"],
            "sample": {"start": 1998},
            "model": {"factors": 1, "lags": 1},
        }
        sources = [{"latest": str(DATA / "seasonal_pairs/monthly.csv")}]
        specs.append(nowcast.load_spec({"name": name, "data": sources, "series": series} | keys))
    forecasts = run_backtest(specs, "2010-02", "2020-01", days_before=1, refit="yearly", jobs=jobs).forecasts
    rows = forecasts.dropna(subset="error").groupby("model")
    print("\nUS retail sales on a year earlier, 2010 to 2019")
    print(rows.agg(rmse=("error", rmse), coverage_90=("pit", coverage)).round(2).to_string())


def main(jobs):
    pairs()
    base_effects(jobs)
    for country in COUNTRIES:
        national(country, jobs)
