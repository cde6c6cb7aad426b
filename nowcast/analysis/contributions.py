"""What each series adds to a nowcast.

A nowcast is linear in the data. A series adds the sum of weight * (value - its average) over all its values, and
the rest, `(mean)`, is the nowcast if every value had been its series' average.
"""

import numpy as np
import pandas as pd

from nowcast.analysis.nowcasts import lowest, unpublished_months
from nowcast.analysis.text_columns import text_column
from nowcast.models.base import Conditional, WildValue
from nowcast.models.screened import hide

MEAN = "(mean)"
MAX_WEIGHTS = 200_000_000  # nowcasts times the panel's cells; later targets are left out
_WEIGHTS_AT_ONCE = 2_000_000


def contribution_table(conditional: Conditional, wild: tuple[WildValue, ...] = ()) -> pd.DataFrame:
    """Return contributions.parquet. The `wild` values do not count in their series' average."""
    panel = conditional.panel
    cells: list[tuple[int, int]] = []
    for column in map(panel.names.index, panel.targets):
        if len(cells) * panel.values.size < MAX_WEIGHTS:
            cells += [(panel.row(month), column) for month in unpublished_months(panel, column)]
    rows, columns = np.array(cells, int).reshape(-1, 2).T
    usual = hide(panel, wild).estimation_values()
    averages = np.nansum(usual, axis=0) / np.maximum(np.isfinite(usual).sum(axis=0), 1)
    deviations = np.nan_to_num(panel.values - averages)
    parts, batch = np.zeros((len(cells), 1 + len(panel.series))), 1 + _WEIGHTS_AT_ONCE // panel.values.size
    for some in (slice(first, first + batch) for first in range(0, len(cells), batch)):
        parts[some, 1:] = np.einsum("crs,rs->cs", conditional.weights(rows[some], columns[some]), deviations)
        parts[some, 0] = conditional.means(rows[some], columns[some]) - parts[some].sum(axis=1)
    for case, column in enumerate(columns.tolist()):
        if panel.series[column].over_year:  # what its published levels add to the year is its own part
            parts[case, [0, 1 + column]] += np.array([-1, 1]) * (parts[case, 0] - averages[column])
        if (total := parts[case].sum()) < (floor := lowest(panel, column)):
            parts[case, 1:] *= (floor - parts[case, 0]) / (total - parts[case, 0])
    cases, places = np.indices(parts.shape).reshape(2, -1)
    return pd.DataFrame(
        {
            "target": text_column(panel.names, columns[cases]),
            "period": text_column([panel.period_label(*cell) for cell in cells], cases),
            "series": text_column([MEAN, *panel.names], places),
            "group": text_column([MEAN, *(series.group for series in panel.series)], places),
            "contribution": parts.ravel(),
        }
    )
