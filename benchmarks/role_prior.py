"""Estimate the prior that `auto` takes from the series' roles, and write it into the package.

python -m benchmarks.role_prior

GDP growth is regressed on one index for each role, pooled over the economies of the folder `world`. All are
winsorised and standardised within each economy, and a role that an economy lacks counts as zero. No period after
2007 is used, so a backtest from 2008 on does not look ahead.
"""

import numpy as np
import pandas as pd

from benchmarks.accuracy.economies import codes, economy_spec
from nowcast.data.dataset import Dataset
from nowcast.estimators.combined.role_prior import MIN_PERIODS, TABLE, winsorised
from nowcast.models.aggregation import indicator_weights
from nowcast.periods import parse_label

LAST_MONTH = parse_label("2007-12")[0]
# The role, its order of differencing, the lag in quarters, and how far one economy's coefficient may stray.
TERMS = [
    ("production", 1, 0, 0.12),
    ("production", 1, 1, 0.05),
    ("retail_sales", 1, 0, 0.12),
    ("exports", 1, 0, 0.05),
    ("imports", 1, 0, 0.05),
    ("unemployment", 1, 0, 0.05),
    ("share_prices", 1, 0, 0.05),
    ("share_prices", 1, 1, 0.05),
    ("survey", 0, 0, 0.05),
    ("survey", 0, 1, 0.05),
]
SURVEY_CHANGES = [("survey", 1, 0, 0.05), ("survey", 1, 1, 0.05)]


def standardised(values):
    values = winsorised(values)
    return (values - values.mean()) / values.std(ddof=0)


def quarterly_indices(code):
    """Return standardised GDP growth, and an index for each role and order of differencing."""
    panel = Dataset(economy_spec(code)).panel()
    panel = panel.between(panel.start, LAST_MONTH)
    column, values = panel.names.index("gdp"), pd.DataFrame(panel.values, columns=panel.names)
    quarters, by_kind = panel.period_ends[:, column], {}
    for series in (series for series in panel.series if series.role):
        weights, monthly = indicator_weights(panel.series[column], series, panel.step), values[series.name]
        forms = {0: monthly, 1: monthly.diff()} if series.transform == "level" else {1: monthly}
        for differences, form in forms.items():
            sums = sum(weight * form.shift(age) for age, weight in enumerate(weights))[quarters]
            if sums.count() >= MIN_PERIODS:
                by_kind.setdefault((series.role, differences), []).append(standardised(sums))
    indices = {kind: standardised(pd.concat(parts, axis=1).mean(axis=1)) for kind, parts in by_kind.items()}
    return standardised(values["gdp"][quarters]), indices


def pooled_regression(economies, terms):
    frames = [
        pd.DataFrame(
            {"gdp": gdp}
            | {place: indices.get(term[:2], 0 * gdp).shift(term[2]) for place, term in enumerate(terms)}
        )
        for gdp, indices in economies
    ]
    rows = pd.concat(frames).dropna(subset="gdp").fillna(0)
    table = pd.DataFrame(terms, columns=["role", "differences", "lag", "std"])
    table.insert(3, "mean", np.linalg.lstsq(rows.drop(columns="gdp"), rows["gdp"])[0].round(3))
    return table


def prior_table():
    """A survey's changes get their coefficients from a second regression, in which they replace its levels."""
    economies = [quarterly_indices(code) for code in codes()]
    with_changes = [term for term in TERMS if term[0] != "survey"] + SURVEY_CHANGES
    changes = pooled_regression(economies, with_changes).query("role == 'survey'")
    return pd.concat([pooled_regression(economies, TERMS), changes], ignore_index=True)


if __name__ == "__main__":
    prior_table().to_csv(TABLE, index=False, lineterminator="\n")
    print(TABLE.read_text(encoding="utf-8"))
