"""How many factors and lags a panel supports, from its principal components."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nowcast.analysis.filling import fill_gaps, untrimmed_rows
from nowcast.analysis.principal_components import (
    eigenvalues,
    factor_criteria,
    lag_criteria,
    most_auto_factors,
    principal_components,
)
from nowcast.analysis.sample import Sample
from nowcast.arrays import Floats
from nowcast.errors import DataError
from nowcast.spec.model.factors import StartingValues

FACTOR_CRITERIA, LAG_CRITERIA = ("ic1", "ic2", "ic3"), ("aic", "bic", "hq")
ROWS_PER_COEFFICIENT = 4  # in each equation of the longest VAR


@dataclass(frozen=True, eq=False)
class Selection:
    criteria: pd.DataFrame  # a row for each number of factors
    lag_criteria: pd.DataFrame  # a row for each VAR order, of `factors` components
    choices: dict[str, int]  # by criterion
    factors: int  # recommended
    lags: int
    periods: int
    series: int
    notes: tuple[str, ...]


def select_shape(sample: Sample, filling: StartingValues, max_factors: int, max_lags: int) -> Selection:
    """Recommend IC2's number of factors, and BIC's VAR order for them."""
    filled = fill_gaps(sample.values, filling)[untrimmed_rows(sample.values, filling)]
    criteria = _factor_table(filled, max_factors)
    choices = {name: 1 + int(criteria[name].argmin()) for name in FACTOR_CRITERIA}
    choices["eigenvalue_ratio"] = 1 + int(criteria.eigenvalue_ratio.argmax())
    factors, notes = choices["ic2"], []
    if factors == len(criteria) > 1:
        most = most_auto_factors(*filled.shape)
        notes.append(f"IC2 is lowest at the most factors tried, {factors}, so it has found no minimum.")
        if most < factors:
            factors = 1 + int(criteria.ic2[:most].argmin())
            notes.append(
                f"The advice is its best up to {most}, the most that `factors: auto` allows this panel."
            )

    most_lags = max(1, min(max_lags, len(filled) // (ROWS_PER_COEFFICIENT * factors)))
    if most_lags < max_lags:
        notes.append(f"The sample is too short for a VAR order above {most_lags}.")
    lags = pd.DataFrame(
        lag_criteria(principal_components(filled, factors)[0], most_lags), columns=LAG_CRITERIA
    )
    lags.insert(0, "lags", lags.index + 1)
    choices |= {name: 1 + int(lags[name].argmin()) for name in LAG_CRITERIA}
    return Selection(
        criteria, lags, choices, factors, choices["bic"], len(filled), filled.shape[1], tuple(notes)
    )


def _factor_table(filled: Floats, max_factors: int) -> pd.DataFrame:
    """Stop short of the panel's rank, where nothing is left unexplained."""
    variances = eigenvalues(filled)
    most = min(max_factors, int((variances > 1e-10 * variances[0]).sum()) - 1)
    if most < 1:
        raise DataError(
            "the panel has one usable series, or only copies of one, so there is no number of factors to choose.\n"
            "Add series, or set `factors: 1`."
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
