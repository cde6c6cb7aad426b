"""Columns and notes that help to read the news: how a series relates to the target."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from nowcast.checks.statistics import correlations
from nowcast.data.panel import Panel

CLEAR_CORRELATION = 0.2


def with_relations(cells: pd.DataFrame, panel: Panel) -> pd.DataFrame:
    """Add two columns to a table of news or of releases.

    `weight_per_sd` is the weight times the series' sample standard deviation. `correlation` is the rank
    correlation (Spearman's) of the target with the series' mean over the target's periods.
    """
    values = pd.DataFrame(panel.values, columns=pd.Index(panel.names))
    targets, series = (values.columns.get_indexer(pd.Index(cells[key])) for key in ("target", "series"))
    found = np.full((len(panel.series) + 1,) * 2, np.nan)  # the last stands for a series that is gone
    by_calendar: dict[tuple[int, int], list[int]] = {}
    for column in np.unique(targets[targets >= 0]).tolist():
        by_calendar.setdefault((panel.series[column].span, panel.series[column].year_end), []).append(column)
    for columns in by_calendar.values():
        ranks = values.groupby(panel.series[columns[0]].period_end(panel.months)).mean().rank().to_numpy()
        found[columns, :-1] = correlations(ranks[:, columns], ranks, undefined_as_nan=True)
    stds = np.append(values.std().to_numpy(), np.nan)
    return cells.assign(weight_per_sd=cells["weight"] * stds[series], correlation=found[targets, series])


def has_opposite_sign(cells: pd.DataFrame) -> "pd.Series[bool]":
    """Mark the rows whose weight goes against a clear correlation. Tables saved without one have none."""
    correlation = cells.get("correlation", np.nan)
    return np.sign(cells["weight"]) * correlation < -CLEAR_CORRELATION


def opposite_sign_notes(cells: pd.DataFrame, labels: Mapping[str, str]) -> list[str]:
    """Explain the weights of opposite sign, in a sentence or two for each series. `labels` name the series."""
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
                f"the estimate for {row['period']}. A weight is a partial effect, with all other series held fixed. "
                "The series may be subtracted from the target, as imports are, or may correct other series' signal."
            )
        notes.setdefault(row["series"], note)
    return list(notes.values())
