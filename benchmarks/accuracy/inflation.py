"""US inflation with configs/us_inflation.yaml, on revised data that are cut by their publication lags."""

import json

import pandas as pd

import nowcast
from benchmarks.accuracy.exercises import coverage, rmse, run_backtest
from benchmarks.locations import DATA, ROOT

OURS = "us_inflation"
SHIPPED = ROOT / "configs" / f"{OURS}.yaml"
DESIGN = "2001-01..2013-08"  # the design was chosen on these months
ERAS = (DESIGN, "2013-09..2019-12", "2020-01..2022-11", "2022-12..2025-09")
DAYS_BEFORE = (1, 22, 29, 36)  # before the CPI, the last three are about the 22nd, 15th and 8th of its month


def sources():
    """Return the files that stand in for the spec's downloads."""
    monthly, weekly, daily = (
        {"latest": str(DATA / OURS / f"{name}.csv")} for name in ("monthly", "weekly", "daily")
    )
    return [monthly, weekly, daily | {"rename": {"brent": "DCOILBRENTEU"}}]


def shipped_spec():
    return nowcast.load_spec(SHIPPED, [f"data={json.dumps(sources())}"])


def at_month_ends(first, last, jobs=1):
    """Return the nowcasts of each month on its last day."""
    forecasts = run_backtest(shipped_spec(), first, last, jobs=jobs).forecasts
    return forecasts[forecasts["horizon"] == 0].dropna(subset="error")


def twelve_month_means():
    """Return the errors of the mean of the twelve months before, which is the usual benchmark for inflation."""
    levels = pd.read_csv(DATA / OURS / "monthly.csv", index_col="date").rename(index=lambda day: day[:7])
    rates = 100 * (levels / levels.shift() - 1)
    errors = (rates.rolling(12).mean().shift() - rates).rename_axis("period").reset_index()
    return errors.melt("period", var_name="series", value_name="error").assign(model="12-month mean")


def by_era(forecasts, keys, column="error", score=rmse, eras=ERAS):
    within = {era: forecasts[forecasts["period"].between(*era.split(".."))] for era in eras}
    return pd.DataFrame({era: rows.groupby(keys)[column].agg(score) for era, rows in within.items()}).round(3)


def main(jobs=1):
    forecasts = at_month_ends("2001-01", "2025-09", jobs)
    ours = forecasts[forecasts["model"] == OURS]
    errors = by_era(pd.concat([ours, twelve_month_means()]), ["series", "model"])
    print(f"\nUS inflation: RMSE of the monthly rate on the month's last day\n{errors.to_string()}")
    print(f"\nOutcomes inside the 90% band\n{by_era(ours, 'series', 'pit', coverage).to_string()}")
    nearing = run_backtest(shipped_spec(), "2013-09", "2020-01", days_before=DAYS_BEFORE, jobs=jobs).forecasts
    errors = by_era(nearing[nearing["model"] == OURS], ["series", "horizon"], eras=ERAS[1:2])
    print(f"\nRMSE by days before the release, {ERAS[1]}\n{errors[ERAS[1]].unstack().to_string()}")
