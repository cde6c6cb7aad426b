"""How well the model fits each series in the estimation sample."""

import math

import numpy as np
import pandas as pd

from nowcast.arrays import Floats
from nowcast.checks.statistics import calendars
from nowcast.models.base import Conditional

LJUNG_BOX_LAGS = {1: 12, 3: 4, 6: 2, 12: 2}  # by months in a period
OUTLIER_DEVIATIONS = 4


def diagnostic_table(conditional: Conditional) -> pd.DataFrame:
    panel = conditional.panel
    values = panel.estimation_values()
    seen = ~np.isnan(values)
    innovations = np.where(seen, conditional.innovations(), np.nan)
    autocorrelation, p_value = np.empty((2, len(panel.series)))
    with np.errstate(invalid="ignore", divide="ignore"):
        r2 = 1 - np.nansum((values - conditional.common()) ** 2, axis=0) / np.nansum(
            _centre(values) ** 2, axis=0
        )
        innovations = _centre(innovations)
        deviation = np.sqrt(np.nansum(innovations**2, axis=0) / (~np.isnan(innovations)).sum(axis=0))
        for span, own, rows in calendars(panel, np.ones(len(panel.series), bool)):
            autocorrelation[own], p_value[own] = ljung_box(innovations[rows][:, own], LJUNG_BOX_LAGS[span])
    return pd.DataFrame(
        {
            "series": panel.names,
            "observations": seen.sum(axis=0),
            "r2": r2,
            "autocorrelation": autocorrelation,
            "ljung_box_p": p_value,
            "outliers": (abs(innovations) > OUTLIER_DEVIATIONS * deviation).sum(axis=0),
        }
    )


def ljung_box(residuals: Floats, lags: int) -> tuple[Floats, Floats]:
    """Return each centred column's first autocorrelation, and the p-value over an even number of lags."""
    count = (~np.isnan(residuals)).sum(axis=0)
    residuals = np.nan_to_num(residuals)
    orders = np.arange(1, lags + 1)
    products = np.array([np.einsum("ts,ts->s", residuals[order:], residuals[:-order]) for order in orders])
    correlations = products / np.einsum("ts,ts->s", residuals, residuals)
    half = count * (count + 2) * (correlations**2 / np.maximum(count - orders[:, None], 1)).sum(axis=0) / 2
    tail = np.exp(-half) * sum(half**k / math.factorial(k) for k in range(lags // 2))  # of chi-squared
    return correlations[0], np.where(count > lags + 1, tail, np.nan)


def _centre(values: Floats) -> Floats:
    return values - np.nansum(values, axis=0) / (~np.isnan(values)).sum(axis=0)
