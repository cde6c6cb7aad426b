"""A factor model's parameters as a long table, for checking with other software."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from nowcast.arrays import Floats

if TYPE_CHECKING:
    from nowcast.model import FactorModel


def parameter_table(model: "FactorModel") -> pd.DataFrame:
    """Return the parameters on the standardised scale; of any that vary over time, the last values."""
    parameters, series, factors = model.parameters, [one.name for one in model.series], model.factor_names
    parts = [
        parameter_rows("mean", model.mean, series),
        parameter_rows("scale", model.scale, series),
        parameter_rows("loading", parameters.loadings[-1], series, factors),
        parameter_rows("idiosyncratic_ar", parameters.error_ar, series),
        parameter_rows("idiosyncratic_variance", parameters.error_variances[-1], series),
        parameter_rows("transition", parameters.transition[-1], factors, factors, first_lag=1),
        parameter_rows("shock_covariance", parameters.shock_covariance[-1], factors, factors),
    ]
    if parameters.error_correlation is not None:
        parts.append(
            parameter_rows("idiosyncratic_correlation", parameters.error_correlation, series, series)
        )
    return pd.concat(parts, ignore_index=True)


def parameter_rows(
    name: str, values: Floats, rows: Sequence[str], columns: Sequence[str] = ("",), first_lag: int = 0
) -> pd.DataFrame:
    """Lay out `values`, (rows,) or (rows, lags * columns), in the order of `values.ravel()`."""
    row, lag, column = np.indices(
        (len(rows), values.size // len(rows) // len(columns), len(columns))
    ).reshape(3, -1)
    return pd.DataFrame(
        {
            "parameter": name,
            "row": np.array(rows, object)[row],
            "column": np.array(columns, object)[column],
            "lag": lag + first_lag,
            "value": values.ravel(),
        }
    )
