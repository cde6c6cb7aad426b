"""Principal components, and the criteria for how many factors and lags to use."""

import numpy as np

from nowcast.arrays import Floats
from nowcast.statespace.posterior import stack_lags

MAX_AUTO_FACTORS = 8
SERIES_PER_AUTO_FACTOR = 5  # on a small panel the criteria fall all the way to the largest number offered
MAX_AUTO_LAGS = 6


def principal_components(filled: Floats, count: int) -> tuple[Floats, Floats]:
    """Return the leading components, (rows, count), and their unit-length axes, (series, count).

    Each axis sums to a positive number.
    """
    centred = filled - filled.mean(axis=0)
    if centred.shape[1] <= len(centred):
        axes = np.linalg.eigh(centred.T @ centred)[1][:, ::-1][:, :count]
    else:
        axes = centred.T @ np.linalg.eigh(centred @ centred.T)[1][:, ::-1][:, :count]
        axes /= np.maximum(np.linalg.norm(axes, axis=0), 1e-300)
    axes = axes * np.where(axes.sum(axis=0) < 0, -1, 1)
    return filled @ axes, axes


def varimax(axes: Floats) -> Floats:
    """Return the orthogonal rotation of the axes whose squares vary most (Kaiser 1958), with positive sums."""
    turned = axes
    for _ in range(500):
        left, _, right = np.linalg.svd(axes.T @ (turned * (turned**2 - (turned**2).mean(axis=0))))
        before, turned = turned, axes @ left @ right
        if abs(turned - before).max() < 1e-8:
            break
    return turned * np.where(turned.sum(axis=0) < 0, -1, 1)


def eigenvalues(filled: Floats) -> Floats:
    """Return the variances of all principal components, largest first."""
    centred = filled - filled.mean(axis=0)
    gram = centred.T @ centred if centred.shape[1] <= len(centred) else centred @ centred.T
    return np.maximum(np.linalg.eigvalsh(gram)[::-1], 0) / (len(centred) - 1)


def factor_criteria(filled: Floats, most: int) -> Floats:
    """Return Bai and Ng's (2002) IC1, IC2 and IC3 for 1 to `most` factors, (most, 3)."""
    periods, series = filled.shape
    variances = eigenvalues(filled)
    unexplained = (variances.sum() - np.cumsum(variances)[:most]) * (periods - 1) / (periods * series)
    ratio, smaller = (periods + series) / (periods * series), min(periods, series)
    penalties = np.array([-ratio * np.log(ratio), ratio * np.log(smaller), np.log(smaller) / smaller])
    return np.log(np.maximum(unexplained, 1e-12))[:, None] + np.arange(1, most + 1)[:, None] * penalties


def lag_criteria(factors: Floats, most: int) -> Floats:
    """Return AIC, BIC and HQ of VARs of order 1 to `most`, all fitted to the same periods; (most, 3)."""
    count = factors.shape[1]
    stacked = stack_lags(factors, most)[most:]
    periods = len(stacked)
    penalties = np.array([2, np.log(periods), 2 * np.log(np.log(periods))]) * count**2 / periods
    criteria = np.empty((most, 3))
    for lags in range(1, most + 1):
        _, covariance = regress(stacked[:, :count], stacked[:, count : count * (lags + 1)])
        criteria[lags - 1] = np.linalg.slogdet(covariance)[1] + lags * penalties
    return criteria


def regress(targets: Floats, regressors: Floats) -> tuple[Floats, Floats]:
    """Return least-squares coefficients, (targets, regressors), and the residuals' mean square matrix."""
    coefficients = np.linalg.lstsq(regressors, targets, rcond=None)[0]
    residuals = targets - regressors @ coefficients
    return coefficients.T, residuals.T @ residuals / len(residuals)


def most_auto_factors(rows: int, series: int) -> int:
    return max(1, min(MAX_AUTO_FACTORS, min(rows, series) // SERIES_PER_AUTO_FACTOR))


def most_auto_lags(rows: int, factors: int) -> int:
    return max(1, min(MAX_AUTO_LAGS, rows // (4 * factors)))
