"""Contributions to a nowcast, by series and by component.

A nowcast is linear in the data. A series contributes the sum of weight * (value - its average) over all its
values. The rest, `(mean)`, is the nowcast if every value had been its series' average, with the seasonal
effect of its period if it is adjusted.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nowcast.analysis import MEAN_ROW
from nowcast.analysis.nowcasts import lower_bound, nowcast_cells, unpublished_months
from nowcast.analysis.text_columns import text_column
from nowcast.arrays import Integers
from nowcast.data.transforms import is_yearly
from nowcast.models.base import Conditional, Outlier
from nowcast.models.wrappers import hide
from nowcast.seasonal.factors import value_effects
from nowcast.spec.model.bridge import RESIDUAL

MAX_WEIGHTS = 200_000_000  # nowcasts times the panel's cells; later targets are left out
_WEIGHTS_AT_ONCE = 2_000_000
_KEYS = ["target", "period", "component"]


def contribution_table(conditional: Conditional, outliers: tuple[Outlier, ...] = ()) -> pd.DataFrame:
    """Return contributions.parquet. Outliers do not count in their series' average."""
    panel = conditional.panel
    cells: list[tuple[int, int]] = []
    for column in map(panel.names.index, panel.targets):
        if len(cells) * panel.values.size < MAX_WEIGHTS:
            cells += [(panel.row(month), column) for month in unpublished_months(panel, column)]
    rows, columns = np.array(cells, int).reshape(-1, 2).T
    slopes, shifts = value_effects(panel, conditional.model.seasonal_factors)
    adjusted = replace(panel, values=(panel.values - shifts) / slopes)
    usual = hide(adjusted, outliers).estimation_values()
    averages = np.nansum(usual, axis=0) / np.maximum(np.isfinite(usual).sum(axis=0), 1)
    deviations = np.nan_to_num(adjusted.values - averages) * slopes
    parts, size = np.zeros((len(cells), 1 + len(panel.series))), 1 + _WEIGHTS_AT_ONCE // panel.values.size
    for batch in (slice(first, first + size) for first in range(0, len(cells), size)):
        weights = conditional.weights(rows[batch], columns[batch])
        parts[batch, 1:] = np.einsum("crs,rs->cs", weights, deviations)
        parts[batch, 0] = conditional.means(rows[batch], columns[batch]) - parts[batch].sum(axis=1)
    for case, column in enumerate(columns.tolist()):
        series = panel.series[column]
        if series.over_year or (is_yearly(series.transform) and not is_yearly(series.given_as)):
            # What its published levels add to the year is its contribution.
            parts[case, [0, 1 + column]] += np.array([-1, 1]) * (parts[case, 0] - averages[column])
        if (total := parts[case].sum()) < (floor := lower_bound(panel, column)):
            parts[case, 1:] *= (floor - parts[case, 0]) / (total - parts[case, 0])
    cases, places = np.indices(parts.shape).reshape(2, -1)
    return pd.DataFrame(
        {
            "target": text_column(panel.names, columns[cases]),
            "period": text_column([panel.period_label(*cell) for cell in cells], cases),
            "series": text_column([MEAN_ROW, *panel.names], places),
            "group": text_column([MEAN_ROW, *(series.group for series in panel.series)], places),
            "contribution": parts.ravel(),
        }
    )


def component_tables(conditional: Conditional) -> dict[str, pd.DataFrame]:
    """Return `components` and `subtotals`, for the targets' unpublished periods, if the model has any."""
    panel = conditional.panel
    rows, columns = nowcast_cells(panel)
    return _breakdown_tables(conditional, rows, [panel.names[column] for column in columns])


def component_news(
    stages: Iterable[Conditional], rows: Integers, targets: Sequence[str]
) -> dict[str, pd.DataFrame]:
    """Return `by_component`, from the old conditional, and those after each kind of news and after re-estimation."""
    paths = []
    for stage in stages:
        if (table := _breakdown_tables(stage, rows, targets).get("components")) is None:
            return {}
        paths.append(table.set_index(_KEYS)["contribution"])
    path = pd.concat(paths, axis=1, sort=False).fillna(0)
    old, *_, new = contributions = path.to_numpy().T
    steps = np.diff(contributions, axis=0)
    changes = dict(zip(("withdrawals", "revisions", "releases", "reestimation"), steps, strict=True))
    table = path.index.to_frame(index=False).assign(old=old, **changes, new=new, impact=steps[:3].sum(axis=0))
    return {"by_component": table}


def _breakdown_tables(
    conditional: Conditional, rows: Integers, targets: Sequence[str]
) -> dict[str, pd.DataFrame]:
    panel, records = conditional.panel, defaultdict(list)
    for target in dict.fromkeys(targets):
        column, target_rows = panel.names.index(target), rows[[name == target for name in targets]]
        if (parts := conditional.breakdown(target_rows, column)) is None:
            continue
        means = conditional.means(target_rows, np.full(len(target_rows), column))
        residuals = means - parts.contributions[:, ~np.isin(parts.names, parts.subtotals)].sum(axis=1)
        for case, row in enumerate(target_rows.tolist()):
            keys = target, panel.period_label(row, column)
            numbers = zip(
                parts.names, parts.growth[case], parts.weights[case], parts.contributions[case], strict=True
            )
            for entry in (*numbers, (RESIDUAL, np.nan, np.nan, residuals[case])):
                records["subtotals" if entry[0] in parts.subtotals else "components"].append((*keys, *entry))
    columns = [*_KEYS, "growth", "weight", "contribution"]
    return {name: pd.DataFrame(table, columns=columns) for name, table in records.items()}
