"""Residual diagnostics of each series in the estimation sample, and the outliers that a model down-weights."""

import math
from collections.abc import Collection

import numpy as np
import pandas as pd

from nowcast.arrays import Floats
from nowcast.checks.statistics import calendars
from nowcast.data.panel import Panel
from nowcast.errors import Message
from nowcast.models.base import Conditional, Outlier
from nowcast.periods import parse_label
from nowcast.seasonal.factors import value_effects

LJUNG_BOX_LAGS = {1: 12, 3: 4, 6: 2, 12: 2}  # by months in a period
OUTLIER_DEVIATIONS = 4
RECENT_MONTHS = 12  # in which an outlier gets a warning
_NAMED_OUTLIERS = 5


def diagnostic_table(conditional: Conditional) -> pd.DataFrame:
    """Return diagnostics.parquet. A model with no common component has NaN for the statistics."""
    panel = conditional.panel
    values = panel.estimation_values()
    seen = ~np.isnan(values)
    innovations = np.where(seen, conditional.innovations(), np.nan)
    autocorrelation, p_value = np.empty((2, len(panel.series)))
    with np.errstate(invalid="ignore", divide="ignore"):
        innovations = _centre(innovations)
        deviation = np.sqrt(np.nansum(innovations**2, axis=0) / (~np.isnan(innovations)).sum(axis=0))
        for span, columns, rows in calendars(panel, np.ones(len(panel.series), bool)):
            autocorrelation[columns], p_value[columns] = ljung_box(
                innovations[rows][:, columns], LJUNG_BOX_LAGS[span]
            )
    slopes, shifts = value_effects(panel, conditional.model.seasonal_factors)  # the seasons explain nothing
    return pd.DataFrame(
        {
            "series": panel.names,
            "observations": seen.sum(axis=0),
            "r2": r_squared((values - shifts) / slopes, (conditional.common() - shifts) / slopes),
            "autocorrelation": autocorrelation,
            "ljung_box_p": p_value,
            "outliers": (abs(innovations) > OUTLIER_DEVIATIONS * deviation).sum(axis=0),
        }
    )


def r_squared(values: Floats, common: Floats) -> Floats:
    """Return the share of each column's variance that its common component explains, or NaN if it has none."""
    values = np.where(np.isnan(common), np.nan, values)
    with np.errstate(invalid="ignore", divide="ignore"):
        return 1 - np.nansum((values - common) ** 2, axis=0) / np.nansum(_centre(values) ** 2, axis=0)


def ljung_box(residuals: Floats, lags: int) -> tuple[Floats, Floats]:
    """Return each centred column's first autocorrelation, and the Ljung-Box p-value over an even number of lags."""
    count = (~np.isnan(residuals)).sum(axis=0)
    residuals = np.nan_to_num(residuals)
    orders = np.arange(1, lags + 1)
    products = np.array([np.einsum("ts,ts->s", residuals[order:], residuals[:-order]) for order in orders])
    correlations = products / np.einsum("ts,ts->s", residuals, residuals)
    half = count * (count + 2) * (correlations**2 / np.maximum(count - orders[:, None], 1)).sum(axis=0) / 2
    # With even degrees of freedom the chi-squared tail is a Poisson sum, which saves the time to import scipy.
    tail = np.exp(-half) * sum(half**k / math.factorial(k) for k in range(lags // 2))
    return correlations[0], np.where(count > lags + 1, tail, np.nan)


def _centre(values: Floats) -> Floats:
    return values - np.nansum(values, axis=0) / (~np.isnan(values)).sum(axis=0)


def downweighted_tables(outliers: Collection[Outlier], panel: Panel) -> dict[str, pd.DataFrame]:
    """Return the table `downweighted`, newest first, if any of these outliers is in the panel."""
    if not outliers:
        return {}
    columns = {name: column for column, name in enumerate(panel.names)}
    records = [
        (outlier.series, panel.period_label(row, column), panel.values[row, column], outlier.weight)
        for outlier in sorted(outliers, key=lambda outlier: (-outlier.month, outlier.weight))
        if (column := columns.get(outlier.series)) is not None
        and 0 <= (row := panel.row(outlier.month)) < len(panel.values)
    ]
    table = pd.DataFrame(records, columns=["series", "period", "value", "weight"]).dropna()
    return {"downweighted": table.reset_index(drop=True)} if len(table) else {}


def downweighted_warnings(tables: dict[str, pd.DataFrame], current: int) -> tuple[Message, ...]:
    """Return a warning that names the outliers of the last year, if any, the lowest weight first."""
    rows = tables["downweighted"].to_dict("records") if "downweighted" in tables else []
    recent = [
        f"{row['series']} {row['period']} = {row['value']:.4g} (weight {row['weight']:.2g})"
        for row in sorted(rows, key=lambda row: row["weight"])
        if parse_label(row["period"])[0] >= current - RECENT_MONTHS
    ]
    if not recent:
        return ()
    named = ", ".join(recent[:_NAMED_OUTLIERS])
    if len(recent) > _NAMED_OUTLIERS:
        named += f", and {len(recent) - _NAMED_OUTLIERS} more in downweighted.parquet"
    text = (
        f"Down-weighted as outliers: {named}. The usual weight is about 1. Check that these are not mistakes."
    )
    return (Message(text, "downweighted"),)
