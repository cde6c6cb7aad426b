"""A simulated economy whose regions add up to its total, and whose monthly output adds up to its quarters."""

import numpy as np
import pandas as pd

MONTHS = pd.date_range("2000-01", periods=240, freq="MS")


def regional_economy(count=3, seed=0):
    """Return the monthly and the quarterly levels, both through 2019. Indicators x0 to x5 follow the cycle loosely."""
    generator = np.random.default_rng(seed)
    cycle = np.convolve(generator.normal(size=260), 0.7 ** np.arange(21), "valid")[:, None]
    growth = 0.002 + 0.003 * (cycle + 2 * generator.normal(size=(240, count + 6)))
    levels = 100 * np.exp(growth.cumsum(axis=0))
    regions = pd.DataFrame(levels[:, :count] * np.arange(1, count + 1), MONTHS).add_prefix("r")
    monthly = pd.DataFrame(levels[:, count:], MONTHS).add_prefix("x").assign(output=regions.sum(axis=1))
    quarterly = regions.resample("QS").sum()
    return monthly, quarterly.assign(total=quarterly.sum(axis=1))


def regional_spec(monthly, quarterly, late=(), transform="pct", series=None, **keys):
    """Return a spec of the quarterly series and the indicators, in which the `late` series lack their last quarter."""
    monthly, quarterly = monthly.copy(), quarterly.copy()
    quarterly.loc[quarterly.index[-1], list(late)] = np.nan
    regions = [name for name in quarterly if name != "total"]
    return {
        "data": [{"latest": monthly}, {"latest": quarterly}],
        "series": {"x*": {"transform": "log_diff"}}
        | {name: {"transform": transform} for name in quarterly}
        | (series or {}),
        "targets": ["total", *regions],
        "identities": [f"total = {' + '.join(regions)}"],
        "model": {"factors": 1, "lags": 1},
    } | keys
