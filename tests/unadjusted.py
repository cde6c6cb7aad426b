"""A simulated economy whose series have known seasonal and calendar effects."""

from datetime import date, timedelta

import numpy as np
import pandas as pd

import nowcast
from nowcast.data.dataset import Dataset

PATTERN = np.array([-9, -7, 1, 0, 3, 4, 2, -5, 2, 3, 1, 5.0])  # in percent
NEW_YEARS = {
    2008: (2, 7), 2009: (1, 26), 2010: (2, 14), 2011: (2, 3), 2012: (1, 23), 2013: (2, 10), 2014: (1, 31),
    2015: (2, 19), 2016: (2, 8), 2017: (1, 28), 2018: (2, 16), 2019: (2, 5), 2020: (1, 25), 2021: (2, 12),
    2022: (2, 1), 2023: (1, 22), 2024: (2, 10),
}  # fmt: skip
NEW_YEAR_DAYS = [date(year, *day) for year, day in NEW_YEARS.items()]
MONTHS = pd.period_range("2008-01", "2023-12", freq="M")
EM = {"factors": 1, "lags": 1, "tolerance": 1e-3}


def window_shares(days, first, last):
    """Return the share of the days around each of these that falls in each month."""
    months = [f"{day + timedelta(gap):%Y-%m}" for day in days for gap in range(first, last + 1)]
    return np.array([months.count(str(month)) for month in MONTHS]) / (last - first + 1)


def adjusted_levels(seed=0):
    """Return y, a, b and c, which share one factor, without any seasons."""
    generator = np.random.default_rng(seed)
    factor = np.convolve(generator.normal(0, 0.5, len(MONTHS)), 0.6 ** np.arange(20))[: len(MONTHS)]
    changes = 0.2 + factor[:, None] + generator.normal(0, 0.25, (len(MONTHS), 4))
    return pd.DataFrame(100 * np.exp(changes.cumsum(axis=0) / 100), MONTHS, list("yabc"))


def unadjusted_levels(calendar=0.0, seed=0):
    """Return them with PATTERN, and with these `calendar` effects in percent. c has neither."""
    levels = adjusted_levels(seed)
    for name in "yab":
        levels[name] *= np.exp((PATTERN[MONTHS.month - 1] + calendar) / 100)
    return levels


def spec_of(levels, series, **keys):
    """Every series is a log difference unless `series` says otherwise. y comes out a month after the rest."""
    defaults = {"*": {"transform": "log_diff", "publication_lag": "5d"}, "y*": {"publication_lag": "35d"}}
    frames = levels if isinstance(levels, list) else [levels]
    data = [{"latest": frame} for frame in frames]
    return nowcast.load_spec(
        {"data": data, "series": defaults | series, "targets": ["y"], "model": EM} | keys
    )


def panel_of(levels, series, as_of=None, **keys):
    return Dataset(spec_of(levels, series, **keys)).panel(as_of)


def joined(levels, cumulative=False):
    """Return a series with January and February as one sum, or as sums since the year began."""
    sums = levels.groupby(levels.index.year).cumsum()
    return (sums if cumulative else levels.where(levels.index.month != 2, sums)).where(
        levels.index.month != 1
    )
