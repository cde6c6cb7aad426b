"""What other economies say of how quarterly output growth follows indicators, by the indicators' roles.

`role_prior.csv` holds the coefficients of a pooled regression of standardised GDP growth on one standardised index
for each role. `benchmarks/role_prior.py` makes it.
"""

import csv
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nowcast.arrays import Booleans, Floats
from nowcast.checks.role_heuristics import role_named
from nowcast.data.panel import Series
from nowcast.data.transforms import level_link, order
from nowcast.estimators.common.outliers import WINSOR_RANGES

TABLE = Path(__file__).with_suffix(".csv")
LAGS = 1
MIN_PERIODS = 8  # in which a series is observed, to standardise it
MULTIPLE_STD = 0.4  # of a multiple of all coefficients, as some economies' data say more than others'
_OUTPUT_ROLES = ("", "production", "services")
_IDLE_ROLES = ("prices", "interest_rate", "exchange_rate")  # the plain bridge has these


class RolePrior(NamedTuple):
    """Coefficients are `means + directions @ u` for a standard normal u. They run by lag, and then by indicator."""

    covered: Booleans  # the coefficients that it speaks of
    means: Floats  # in standard deviations of the target
    directions: Floats


@cache
def _table() -> dict[tuple[str, int], list[tuple[int, float, float]]]:
    """Return the lag, mean and standard deviation of each coefficient, by role and order of differencing."""
    table: dict[tuple[str, int], list[tuple[int, float, float]]] = {}
    for row in csv.DictReader(TABLE.read_text(encoding="utf-8").splitlines()):
        coefficient = int(row["lag"]), float(row["mean"]), float(row["std"])
        table.setdefault((row["role"], int(row["differences"])), []).append(coefficient)
    return table


def _kind(series: Series) -> tuple[str, int]:
    return series.role, order(series.transform)


def has_prior(indicator: Series) -> bool:
    return _kind(indicator) in _table()


def is_output_growth(target: Series) -> bool:
    """Return whether a target may be taken for quarterly growth of output. Without a role, its name decides."""
    is_growth = level_link(target.transform) != "linear" and order(target.transform) == 1
    role = target.role or role_named(target.name, target.label)
    return target.span == 3 and is_growth and role in _OUTPUT_ROLES


def winsorised(values: Floats) -> Floats:
    lower, median, upper = np.nanquantile(values, [0.25, 0.5, 0.75])
    reach = WINSOR_RANGES * (upper - lower) or np.inf
    return np.clip(values, median - reach, median + reach)


def role_prior(indicators: Sequence[Series], sums: Floats, observed: Booleans) -> RolePrior:
    """Return the prior, from the indicators' quarterly values and where these are data, both (periods, indicators).

    The series of one role make one index, the mean of their standardised values, so a duplicate adds no weight.
    Only the indicators of other roles, or of none, are left to the ridge, and in the current period alone.
    """
    usable = observed.sum(axis=0) >= MIN_PERIODS
    covered = np.ones((LAGS + 1, len(indicators)), bool)
    covered[0] = [series.role in _IDLE_ROLES for series in indicators]
    means, directions = np.zeros(covered.shape), []
    kinds = [_kind(series) for series in indicators]
    for kind, coefficients in _table().items():
        weights = np.zeros(len(indicators))
        for place in np.flatnonzero(usable & [other == kind for other in kinds]):
            weights[place] = 1 / (winsorised(sums[observed[:, place], place]).std() or np.inf)
        if not weights.any():
            continue
        weights /= winsorised(sums[observed @ weights > 0] @ weights).std() or np.inf
        covered[0] |= weights > 0
        for lag, mean, std in coefficients:
            direction = np.outer(np.arange(LAGS + 1) == lag, weights)
            means += mean * direction
            directions.append(std * direction.ravel())
    directions.append(MULTIPLE_STD * means.ravel())
    return RolePrior(covered.ravel(), means.ravel(), np.transpose(directions))
