"""What each series adds to a nowcast.

A nowcast is linear in the data. A series adds the sum of weight * (value - its average) over all its values, and
the rest, `(mean)`, is the nowcast if every value had been its series' average.
"""

import numpy as np
import pandas as pd

from nowcast.analysis.nowcasts import unpublished_months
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


def by_group(contributions: pd.DataFrame, labels: dict[str, tuple[str, str]], most: int) -> pd.Series:
    """Sum one nowcast's rows but `(mean)` by group, or by series if there is no group; the largest rise first.

    `labels` has each series' label and group. Beyond the `most` largest in size, the rest share the last row.
    """
    own = contributions[contributions["series"] != MEAN]
    grouped = any(group for _, group in labels.values())
    named = [labels.get(name, (name, "")) for name in own["series"]]
    keys = [(group or "No group") if grouped else label for label, group in named]
    sums = own["contribution"].groupby(np.array(keys, object)).sum().sort_values(key=abs, ascending=False)
    if len(sums) <= most:
        return sums.sort_values(ascending=False)
    rest = {f"{len(sums) - most + 1} other {'groups' if grouped else 'series'}": sums.iloc[most - 1 :].sum()}
    return pd.concat([sums.iloc[: most - 1].sort_values(ascending=False), pd.Series(rest)])
