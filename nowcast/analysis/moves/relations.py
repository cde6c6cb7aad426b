"""How a released series relates to the target, and weights that seem to say otherwise."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from nowcast.arrays import Floats
from nowcast.data.panel import Panel

CLEAR_CORRELATION = 0.2
_FEWEST_PERIODS = 12


def with_relations(cells: pd.DataFrame, panel: Panel) -> pd.DataFrame:
    """Add two columns to a table of news or of releases.

    `weight_per_sd` is the weight times the series' standard deviation. `correlation` is that of the ranks of the
    target and of the series' mean over the target's periods.
    """
    values = pd.DataFrame(panel.values, columns=pd.Index(panel.names))
    targets, series = (values.columns.get_indexer(pd.Index(cells[key])) for key in ("target", "series"))
    found = np.full((len(panel.series) + 1,) * 2, np.nan)  # the last stands for a series that is gone
    shapes: dict[tuple[int, int], list[int]] = {}
    for column in np.unique(targets[targets >= 0]).tolist():
        shapes.setdefault((panel.series[column].span, panel.series[column].year_end), []).append(column)
    for columns in shapes.values():
        ranks = values.groupby(panel.series[columns[0]].period_end(panel.months)).mean().rank().to_numpy()
        found[columns, :-1] = _correlations(ranks[:, columns], ranks)
    spreads = np.append(values.std().to_numpy(), np.nan)
    return cells.assign(weight_per_sd=cells["weight"] * spreads[series], correlation=found[targets, series])


def _correlations(left: Floats, right: Floats) -> Floats:
    """Return each pair of columns' correlation, over the rows that both have."""
    has_left, has_right = (~np.isnan(left)).T.astype(float), (~np.isnan(right)).astype(float)
    left, right = np.nan_to_num(left).T, np.nan_to_num(right)
    counts, left_sums, right_sums = has_left @ has_right, left @ has_right, has_left @ right
    spreads = (counts * (left**2 @ has_right) - left_sums**2) * (
        counts * (has_left @ right**2) - right_sums**2
    )
    with np.errstate(all="ignore"):
        found = (counts * (left @ right) - left_sums * right_sums) / np.sqrt(spreads)
    return np.where(counts >= _FEWEST_PERIODS, found, np.nan)


def has_opposite_sign(cells: pd.DataFrame) -> "pd.Series[bool]":
    """Mark the rows whose weight goes against a clear correlation. Tables saved without one have none."""
    correlation = cells.get("correlation", np.nan)
    return np.sign(cells["weight"]) * correlation < -CLEAR_CORRELATION


def opposite_sign_notes(cells: pd.DataFrame, labels: Mapping[str, str]) -> list[str]:
    """Explain those rows, a sentence or two for each series. `labels` name the series in it."""
    notes: dict[str, str] = {}
    for row in cells[has_opposite_sign(cells)].to_dict("records"):
        series, target = (labels.get(row[key]) or row[key] for key in ("series", "target"))
        if row["series"] == row["target"]:
            note = (
                f"A weak {target} for {row['observed_period']} raises the estimate for {row['period']}, and a "
                "strong one lowers it: in this fit, what the indicators do not explain tends to be reversed later."
            )
        else:
            usual, effect = ("with", "lowers") if row["weight"] < 0 else ("against", "raises")
            note = (
                f"{series} usually moves {usual} {target}, yet a high value for {row['observed_period']} {effect} "
                f"the estimate for {row['period']}. A weight is what a release adds to all else that is known: "
                "it may count against the target, as imports do, or show that other series overstated a move."
            )
        notes.setdefault(row["series"], note)
    return list(notes.values())
