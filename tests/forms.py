"""One simulated economy, and the forms in which agencies publish it."""

import numpy as np
import pandas as pd
import yaml

from nowcast.spec.loader import load_spec

MONTHS = pd.period_range("2003-01", "2024-12", freq="M")
INDICATORS = ("a", "b", "c", "d", "e", "f")
SEASONS = 1 + 0.08 * np.sin(np.arange(len(MONTHS)) * np.pi / 6)
LOG_DIFF = {"transform": "log_diff"}


def simulate(seed, size=1.0):
    """Return monthly levels of the indicators and of gdp, which share one factor."""
    generator = np.random.default_rng(seed)
    factor = generator.normal(size=len(MONTHS))
    for month in range(1, len(factor)):
        factor[month] += 0.7 * factor[month - 1]
    errors = generator.normal(size=(len(MONTHS), 7)) * ([0.4] * 6 + [0.15])
    growth = 0.1 + factor[:, None] * [0.6, 0.5, 0.5, 0.4, 0.4, 0.3, 0.25] + errors
    return pd.DataFrame(100 * np.exp(size * growth.cumsum(axis=0) / 100), MONTHS, [*INDICATORS, "gdp"])


def summed(levels, span, year_end=12):
    return levels.rolling(span).sum()[(levels.index.month - year_end) % span == 0].dropna()


def joined(levels, divisor=1):
    both = levels.where(levels.index.month != 2, levels.rolling(2).sum() / divisor)
    return both[both.index.month != 1]


def to_date(levels, year_end=12):
    years = (levels.index - year_end).year
    whole = years > years[0] if year_end != 12 else np.ones(len(years), bool)
    return levels.groupby(years).cumsum()[whole]


def rate(levels, periods=1, power=1):
    return (100 * ((levels / levels.shift(periods)) ** power - 1)).dropna()


def once_quarterly(levels, divisor):
    return pd.concat([summed(levels[:"2019-12"], 3) / divisor, levels["2020-01":]])


def with_gaps(levels):
    return levels.drop(levels.index[[20, 41, 42, -16]])


JOINED, GAPS = {"joined_months": [1, 2]}, LOG_DIFF | {"across_gaps": True}
MONTHLY_FORMS = {
    "clean": (lambda x: x, LOG_DIFF),
    "rates": (rate, {"given_as": "pct"}),
    "annual rates as log changes": (lambda x: rate(x, power=12), {"given_as": "pct_annualized"} | LOG_DIFF),
    "year on year": (lambda x: x, {"transform": "yoy_pct"}),
    "seasonal": (lambda x: x * SEASONS, {"transform": "yoy_pct"}),
    "only year on year": (lambda x: rate(x, 12), {"given_as": "yoy_pct"}),
    "to date": (to_date, {"given_as": "year_to_date"} | LOG_DIFF),
    "joined": (joined, JOINED | LOG_DIFF),
    "joined means": (lambda x: joined(x, 2), JOINED | {"transform": "pct"}),
    "joined stock": (lambda x: x[x.index.month != 1], JOINED | LOG_DIFF | {"stock": True}),
    "joined rates": (lambda x: rate(x[x.index.month != 1]), JOINED | {"given_as": "pct"}),
    "joined year on year": (joined, JOINED | {"transform": "yoy_pct"}),
    "only joined year on year": (lambda x: rate(joined(x), 11), JOINED | {"given_as": "yoy_pct"}),
    "joined to date": (
        lambda x: to_date(x)[x.index.month != 1],
        JOINED | {"given_as": "year_to_date"} | LOG_DIFF,
    ),
    "gaps": (with_gaps, GAPS),
    "once quarterly sums": (lambda x: once_quarterly(x, 1), GAPS),
    "once quarterly means": (lambda x: once_quarterly(x, 3), GAPS),
}
QUARTERLY_FORMS = {
    "quarters": (lambda x: summed(x, 3), LOG_DIFF),
    "quarterly rates": (lambda x: rate(summed(x, 3)), {"given_as": "pct"}),
    "quarters year on year": (lambda x: summed(x, 3), {"transform": "yoy_pct"}),
    "quarterly rates as year on year": (
        lambda x: rate(summed(x, 3)),
        {"given_as": "pct", "transform": "yoy_pct"},
    ),
    "only quarters year on year": (lambda x: rate(summed(x, 3), 4), {"given_as": "yoy_pct"}),
    "quarters to date": (lambda x: to_date(summed(x, 3)), {"given_as": "year_to_date"} | LOG_DIFF),
    "fiscal year to date": (
        lambda x: to_date(summed(x, 3), 3),
        {"given_as": "year_to_date", "year_end": 3} | LOG_DIFF,
    ),
    "quarters with gaps": (lambda x: with_gaps(summed(x, 3)), GAPS),
}
SLOW_FORMS = {
    "stock": (lambda x: x[x.index.month % 3 == 0], LOG_DIFF | {"stock": True}),
    "stock year on year": (lambda x: x[x.index.month % 3 == 0], {"transform": "yoy_pct", "stock": True}),
    "quarters to January": (lambda x: summed(x, 3, 1), LOG_DIFF | {"year_end": 1}),
    "halves": (lambda x: summed(x, 6), LOG_DIFF),
    "fiscal halves": (lambda x: summed(x, 6, 3), {"transform": "yoy_pct", "year_end": 3}),
    "years": (lambda x: summed(x, 12), {"transform": "yoy_pct"}),
    "fiscal years": (lambda x: summed(x, 12, 3), LOG_DIFF | {"year_end": 3}),
}
FORMS = MONTHLY_FORMS | QUARTERLY_FORMS | SLOW_FORMS


def publish(folder, economy, forms, **keys):
    """Write a file for each series, in its form or else clean, and return the spec."""
    folder.mkdir(exist_ok=True)
    series = {}
    for name, levels in economy.items():
        make, settings = FORMS[forms.get(name, "quarters" if name == "gdp" else "clean")]
        values = make(levels).rename(name)
        values.set_axis(values.index.strftime("%Y-%m")).to_csv(folder / f"{name}.csv", index_label="date")
        series[name] = settings | {"publication_lag": "45d" if name == "gdp" else "15d"}
    document = {"data": [{"latest": f"{name}.csv"} for name in series], "series": series, "targets": ["gdp"]}
    document |= {"model": {"factors": 1, "lags": 1}} | keys
    (folder / "spec.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
    return load_spec(folder / "spec.yaml")
