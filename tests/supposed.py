"""A small economy in a DataFrame, with a derived series, and later vintages of it."""

import numpy as np
import pandas as pd

import nowcast

DAY, LATER = "2024-10-20", "2024-11-20"


def economy():
    """Monthly series through 2024-09 and GDP through 2024Q2. Real sales are `sales / prices`."""
    random = np.random.default_rng(3)
    months = pd.period_range("2005-01", "2024-09", freq="M")
    cycle = pd.Series(random.normal(size=len(months))).ewm(alpha=0.3).mean().to_numpy()
    growth = (0.1 + 2 * cycle[:, None] + 0.5 * random.normal(size=(len(months), 4))) / 100
    monthly = pd.DataFrame(100 * np.exp(growth.cumsum(axis=0)), months, ["ip", "jobs", "sales", "gdp"])
    monthly["prices"] = np.exp((0.002 + 0.001 * random.normal(size=len(months))).cumsum())
    monthly["sales"] *= monthly["prices"]
    monthly["jobs"] *= 1000
    monthly["rate"] = 5 - cycle + 0.1 * random.normal(size=len(months))
    return monthly.assign(gdp=monthly["gdp"].rolling(3).mean().where(months.month % 3 == 0)[:-1])


DATA = economy()
LAST = DATA.iloc[-1]
SERIES = {
    "ip": {"transform": "log_diff", "publication_lag": "15d"},
    "jobs": {"transform": "diff", "publication_lag": "5d"},
    "rate": {"transform": "level", "publication_lag": "5d"},
    "real": {"formula": "sales / prices", "transform": "pct"},
    "sales": {"publication_lag": "14d"},
    "prices": {"publication_lag": "10d"},
    "gdp": {"transform": "log_diff", "publication_lag": "45d"},
}


def spec_of(vintages, **keys):
    model = {"factors": 1, "lags": 1, "tolerance": 1e-4}
    document = {"data": [{"vintages": vintages}], "series": SERIES, "targets": ["gdp"], "model": model}
    return nowcast.load_spec(document | keys)


def published(**paths):
    """Return the data with these values from 2024-10 on."""
    more = pd.DataFrame({name: pd.Series(path) for name, path in paths.items()})
    return pd.concat([DATA, more.set_axis(pd.period_range("2024-10", periods=len(more), freq="M"))])


SPEC = spec_of({DAY: DATA})


FALLS = LAST["ip"] * np.array([0.99, 0.99**2, 0.99**3])
