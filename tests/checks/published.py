"""One small economy, and the forms in which agencies publish it."""

import numpy as np
import pandas as pd

MONTHS = pd.period_range("2005-01", periods=240, freq="M", name="date")
INDICATORS = ["ip", "retail", "exports", "jobs", "orders"]


def economy(seed=0):
    """Return monthly levels of the indicators, and of `gdp`, which share one factor."""
    generator = np.random.default_rng(seed)
    factor = generator.normal(size=len(MONTHS))
    for month in range(1, len(factor)):
        factor[month] += 0.6 * factor[month - 1]
    noise = generator.normal(size=(len(MONTHS), 6)) * [0.3, 0.3, 0.3, 0.3, 0.3, 0.08]
    growth = 0.2 + 0.25 * factor[:, None] + noise
    return pd.DataFrame(100 * np.exp(growth.cumsum(axis=0) / 100), MONTHS, [*INDICATORS, "gdp"])


def summed(series, frequency="Q"):
    return series.groupby(series.index.asfreq(frequency)).sum()


def dated_by_ends(series):
    return series.set_axis(series.index.asfreq("D", "end"))


def since_january(series):
    return series.groupby(series.index.year).cumsum()


def january_in_february(series):
    return series.where(MONTHS.month != 2, series + series.shift()).where(MONTHS.month != 1)


def rebased(series, start="2023-01"):
    return series.where(series.index < start, 0.8 * series)


def files(monthly=None, gdp=None, **changed):
    """Return the indicators and quarterly GDP as files, with some series in other forms."""
    levels = economy()
    monthly = levels[INDICATORS] if monthly is None else monthly
    gdp = summed(levels["gdp"]) if gdp is None else gdp
    return {"in/monthly.csv": monthly.assign(**changed).to_csv(), "in/gdp.csv": gdp.to_csv()}


def spec_keys(model=None, **series):
    return {
        "data": [{"latest": "in"}],
        "series": {"*": {"transform": "log_diff"}} | series,
        "targets": ["gdp"],
        "model": {"factors": 1, "lags": 1} | (model or {}),
    }
