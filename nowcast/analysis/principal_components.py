"""Principal components, and the information criteria that choose the numbers of factors and lags."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nowcast.analysis.sample import EstimationSample, fill_gaps, untrimmed_rows
from nowcast.arrays import Floats
from nowcast.errors import DataError
from nowcast.spec.model.base import StartingValues
from nowcast.statespace.posterior import stack_lags

MAX_AUTO_FACTORS = 8
SERIES_PER_AUTO_FACTOR = 5  # on a small panel the criteria fall all the way to the largest number offered
MAX_AUTO_LAGS = 6
FACTOR_CRITERIA, LAG_CRITERIA = ("ic1", "ic2", "ic3"), ("aic", "bic", "hq")
ROWS_PER_COEFFICIENT = 4  # in each equation of the longest VAR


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
    rotated = axes
    for _ in range(500):
        left, _, right = np.linalg.svd(axes.T @ (rotated * (rotated**2 - (rotated**2).mean(axis=0))))
        before, rotated = rotated, axes @ left @ right
        if abs(rotated - before).max() < 1e-8:
            break
    return rotated * np.where(rotated.sum(axis=0) < 0, -1, 1)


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
    return max(1, min(MAX_AUTO_LAGS, rows // (ROWS_PER_COEFFICIENT * factors)))


@dataclass(frozen=True, eq=False)
class FactorSelection:
    criteria: pd.DataFrame  # a row for each number of factors
    lag_criteria: pd.DataFrame  # a row for each VAR order, of `factors` components
    choices: dict[str, int]  # by criterion
    factors: int  # recommended
    lags: int
    periods: int
    series: int
    notes: tuple[str, ...]


def select_shape(
    sample: EstimationSample, filling: StartingValues, max_factors: int, max_lags: int
) -> FactorSelection:
    """Recommend IC2's number of factors, and BIC's VAR order for them."""
    filled = fill_gaps(sample.values, filling)[untrimmed_rows(sample.values, filling)]
    criteria = _factor_table(filled, max_factors)
    choices = {name: 1 + int(criteria[name].argmin()) for name in FACTOR_CRITERIA}
    choices["eigenvalue_ratio"] = 1 + int(criteria.eigenvalue_ratio.argmax())
    factors, notes = choices["ic2"], []
    if factors == len(criteria) > 1:
        most = most_auto_factors(*filled.shape)
        notes.append(
            f"IC2 is still falling at the most factors tried, {factors}, so it has found no minimum."
        )
        if most < factors:
            factors = 1 + int(criteria.ic2[:most].argmin())
            notes.append(
                f"The number below minimises it up to {most}, the most that `factors: auto` allows this panel."
            )

    most_lags = max(1, min(max_lags, len(filled) // (ROWS_PER_COEFFICIENT * factors)))
    if most_lags < max_lags:
        notes.append(f"The sample is too short for a VAR order above {most_lags}.")
    components = principal_components(filled, factors)[0]
    lags = pd.DataFrame(lag_criteria(components, most_lags), columns=LAG_CRITERIA)
    lags.insert(0, "lags", lags.index + 1)
    choices |= {name: 1 + int(lags[name].argmin()) for name in LAG_CRITERIA}
    return FactorSelection(
        criteria, lags, choices, factors, choices["bic"], len(filled), filled.shape[1], tuple(notes)
    )


def _factor_table(filled: Floats, max_factors: int) -> pd.DataFrame:
    """Return the criteria for each number of factors below the panel's rank, where nothing is left unexplained."""
    variances = eigenvalues(filled)
    most = min(max_factors, int((variances > 1e-10 * variances[0]).sum()) - 1)
    if most < 1:
        raise DataError(
            "the panel has one usable series, or only copies of one, so there is no number of factors to choose.\n"
            "Add series, or set `factors: 1`.",
            code="too_few_series",
        )
    shares = variances[:most] / variances.sum()
    return pd.DataFrame(
        {
            "factors": np.arange(1, most + 1),
            **dict(zip(FACTOR_CRITERIA, factor_criteria(filled, most).T, strict=True)),
            "variance_share": shares,
            "cumulative_share": np.cumsum(shares),
            "eigenvalue": variances[:most],
            "eigenvalue_ratio": variances[:most] / variances[1 : most + 1],  # Ahn and Horenstein (2013)
        }
    )
