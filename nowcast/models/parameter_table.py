"""Parameters as rows of a long table, for checking with other software."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nowcast.arrays import Floats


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
