"""Predictive likelihoods of euro-area spreads over Germany, relative to a constant model (the time-varying paper)."""

import numpy as np
import pandas as pd
from scipy.stats import norm

from benchmarks.locations import DATA
from nowcast.data.panel import Panel, Series
from nowcast.estimators import estimate
from nowcast.periods import last_day
from nowcast.spec.model.time_varying import TimeVaryingSettings

START = 12 * 1999
FIRST_SAMPLE = 84  # months: half of the data. The paper does not give its evaluation span
HORIZONS = (1, 3, 6, 9, 12)
PUBLISHED = {
    "ewma": {
        "AT": (1.05, 1.00, 0.89, 0.77, 0.74),
        "BE": (0.90, 0.86, 0.89, 0.82, 0.80),
        "FI": (1.03, 0.95, 0.93, 0.86, 0.80),
        "FR": (1.17, 1.15, 1.05, 1.09, 1.01),
        "EL": (1.85, 1.79, 1.73, 1.86, 1.88),
        "IE": (1.45, 1.09, 0.95, 0.85, 0.77),
        "IT": (2.90, 2.81, 3.03, 4.62, 4.20),
        "NL": (0.95, 0.89, 0.92, 0.81, 0.76),
        "PT": (1.04, 1.05, 1.22, 1.13, 1.16),
        "ES": (1.17, 1.01, 0.90, 0.81, 0.78),
    },
    "wishart": {
        "AT": (1.17, 1.08, 0.98, 0.88, 0.82),
        "BE": (0.95, 0.91, 0.96, 0.89, 0.86),
        "FI": (1.19, 1.05, 1.01, 0.89, 0.85),
        "FR": (1.17, 1.17, 1.10, 1.19, 1.08),
        "EL": (1.91, 1.98, 1.93, 1.82, 1.52),
        "IE": (1.53, 1.15, 0.98, 0.91, 0.83),
        "IT": (3.41, 3.08, 3.18, 5.07, 4.64),
        "NL": (1.06, 0.98, 1.03, 0.87, 0.81),
        "PT": (1.05, 1.00, 1.16, 1.14, 1.15),
        "ES": (1.29, 1.10, 0.99, 0.89, 0.87),
    },
}
COUNTRIES = list(PUBLISHED["ewma"])


def log_densities(spreads, **options):
    """Refit every month. Return each later outcome's log density, (origins, horizons, countries)."""
    settings = TimeVaryingSettings(factors=1, lags=1, draws=100, **options)
    series = tuple(map(Series, COUNTRIES))
    outcomes = np.vstack([spreads, np.full((max(HORIZONS), len(series)), np.nan)])
    steps, columns = np.repeat(HORIZONS, len(series)), np.tile(np.arange(len(series)), len(HORIZONS))
    scores = []
    for known in range(FIRST_SAMPLE, len(spreads)):
        values, month = spreads[:known], START + known - 1
        panel = Panel(last_day(month), month, START, series, values, values, horizon=max(HORIZONS))
        conditional, cells = estimate(panel, settings).model.condition(panel), (known - 1 + steps, columns)
        scores.append(
            norm.logpdf(outcomes[cells], conditional.means(*cells), np.sqrt(conditional.variances(*cells)))
        )
    return np.reshape(scores, (-1, len(HORIZONS), len(series)))


def main():
    file = DATA / "weekly" / "euro_10y_yields_monthly.csv"
    if not file.exists():
        print("Skipped: the yields are absent. Set NOWCAST_TEST_DATA.")
        return
    yields = pd.read_csv(file)
    spreads = yields[COUNTRIES].sub(yields["DE"], axis=0).to_numpy()
    constant = log_densities(spreads, forgetting=1, decay=1)
    for volatility, published in PUBLISHED.items():
        drifting = log_densities(spreads, forgetting=0.99, decay=0.96, volatility=volatility)
        ratios = np.nanmean(np.exp(drifting), axis=0) / np.nanmean(np.exp(constant), axis=0)
        theirs = np.array(list(published.values()))
        print(
            f"{volatility}: mean predictive density over the constant model's [published], months {HORIZONS}"
        )
        rows = [
            *zip(COUNTRIES, ratios.T, theirs, strict=True),
            ("mean", ratios.mean(axis=1), theirs.mean(axis=0)),
        ]
        for name, *both in rows:
            print(f"{name:4}", *(f"{ours:5.2f} [{paper:.2f}]" for ours, paper in zip(*both, strict=True)))
        print(
            "gain in mean log score",
            *(f"{gain:.2f}" for gain in np.nanmean(drifting - constant, axis=(0, 2))),
        )
