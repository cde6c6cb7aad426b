"""The tables of a fit."""

from collections import defaultdict

import numpy as np
import pandas as pd

from nowcast.analysis.contributions import component_tables, contribution_table
from nowcast.analysis.diagnostics import diagnostic_table, downweighted_tables
from nowcast.analysis.nowcasts import lower_bound, nowcast_cells, tabulate_nowcasts
from nowcast.analysis.outlook import outlook_table
from nowcast.analysis.text_columns import period_codes, text_column
from nowcast.arrays import Floats
from nowcast.data.panel import Panel
from nowcast.data.transforms import apply_transform, invert_transform, is_step, level_link, order
from nowcast.models.base import Conditional, Model, explained_failures
from nowcast.models.estimate import Estimate
from nowcast.seasonal.factors import value_effects
from nowcast.seasonal.tables import seasonal_tables

_MEMBER_COLUMNS = ["series", "period", "member", "weight", "mean"]


@explained_failures()
def fit_tables(estimate: Estimate, panel: Panel) -> dict[str, pd.DataFrame]:
    """Return all the tables of a fit, by name."""
    adapted = estimate.model.adapt(panel)
    conditional = adapted.condition(panel)
    objective = np.array(estimate.objective or [estimate.loglikelihood])
    parameters = estimate.model.parameter_table() if estimate.parameters is None else estimate.parameters
    return {
        **answers(adapted, conditional),
        "panel": panel_table(conditional),
        "factors": factor_table(conditional),
        "parameters": parameters,
        "diagnostics": diagnostic_table(conditional),
        "convergence": pd.DataFrame({"iteration": np.arange(len(objective)), "objective": objective}),
        **downweighted_tables(adapted.outliers(), panel),
        **seasonal_tables(panel, estimate.model.seasonal_factors),
        **estimate.tables,
    }


def answers(adapted: Model, conditional: Conditional) -> dict[str, pd.DataFrame]:
    """Return what an adapted model says of the targets: `nowcasts`, `outlook`, `contributions` and what else it has."""
    return {
        "nowcasts": tabulate_nowcasts(conditional),
        "outlook": outlook_table(adapted, conditional),
        "contributions": contribution_table(conditional, adapted.outliers()),
        **component_tables(conditional),
        **member_tables(conditional),
    }


def member_tables(conditional: Conditional) -> dict[str, pd.DataFrame]:
    """Return `members`, the nowcasts that the model averages, if it is a pool."""
    panel, records = conditional.panel, []
    rows, columns = nowcast_cells(panel)
    for column in dict.fromkeys(columns.tolist()):
        cells = rows[columns == column], columns[columns == column]
        for name, weight, member in conditional.named_members(column):
            means = np.maximum(member.means(*cells), lower_bound(panel, column))
            records += [
                (panel.names[column], panel.period_label(row, column), name, weight, mean)
                for row, mean in zip(cells[0].tolist(), means, strict=True)
            ]
    return {"members": pd.DataFrame(records, columns=_MEMBER_COLUMNS)} if records else {}


def panel_table(conditional: Conditional, stds: bool = True) -> pd.DataFrame:
    """Return panel.parquet: every period of every series, published or estimated."""
    panel = conditional.panel
    columns, rows = np.nonzero(panel.period_ends.T)
    means, deviations = _cell_estimates(conditional, stds)
    slopes, shifts = value_effects(panel, factors := conditional.model.seasonal_factors)
    return pd.DataFrame(
        {
            "series": text_column(panel.names, columns),
            "period": text_column(*period_codes(panel, rows, columns)),
            "value": panel.levels[rows, columns],
            "transformed": panel.values[rows, columns],
            "common": conditional.common()[rows, columns],
            "estimate": means[rows, columns],
            **({"std": deviations[rows, columns]} if stds else {}),
            **({"seasonal": (means - (means - shifts) / slopes)[rows, columns]} if factors else {}),
        },
        copy=False,
    )


def factor_table(conditional: Conditional) -> pd.DataFrame:
    """Return factors.parquet, which has no rows if the model has no factors."""
    panel, (names, means, stds) = conditional.panel, conditional.factors()
    rows, columns = np.indices(means.shape).reshape(2, -1)
    return pd.DataFrame(
        {
            "period": text_column([panel.row_label(month) for month in panel.months], rows),
            "factor": text_column(names, columns),
            "mean": means.ravel(),
            "std": stds.ravel(),
        }
    )


def _cell_estimates(conditional: Conditional, with_stds: bool) -> tuple[Floats, Floats]:
    """Return the mean and standard deviation of each single period's value, (rows, series)."""
    panel = conditional.panel
    cells = np.nonzero(panel.period_ends.T)[::-1]
    means, stds = np.full((2, *panel.values.shape), np.nan)
    means[cells] = conditional.means(*cells)
    if with_stds:
        stds[cells] = np.sqrt(conditional.variances(*cells))
    _close_gaps(panel, means, stds)
    for column in np.flatnonzero((means < -100).any(axis=0)).tolist():
        means[:, column] = np.maximum(means[:, column], lower_bound(panel, column))
    return means, stds


def _close_gaps(panel: Panel, means: Floats, stds: Floats) -> None:
    """Adjust the changes in each gap, in place, so that they lead from the level before it to the level after it.

    Where the model has not seen the change across a gap, the gap's periods share the discrepancy equally.
    Where it has, the last period's cell holds the average change, and is given that period's change instead.
    """
    known, ends = ~np.isnan(panel.levels), panel.period_ends
    seen = np.logical_or.accumulate(known) & np.logical_or.accumulate(known[::-1])[::-1]
    groups = defaultdict(list)
    for column in np.flatnonzero((seen & ends & ~known).any(axis=0)).tolist():
        series = panel.series[column]
        plain = series.given_as == "level" and not (series.joined_months or series.quarterly_until)
        if plain and is_step(series.transform) and order(series.transform) == 1:
            groups[series.transform, series.span, series.year_end].append(column)
    for (transform, span, _), columns in groups.items():
        cells = np.ix_(np.flatnonzero(ends[:, columns[0]]), np.array(columns))
        linear, held = level_link(transform) == "linear", known[cells]
        periods = np.indices(held.shape)[0]
        latest = np.maximum.accumulate(np.where(held, periods, -1))
        before = np.vstack([-np.ones_like(periods[:1]), latest[:-1]])
        after = np.minimum.accumulate(np.where(held, periods, len(held))[::-1])[::-1]
        inside = (before >= 0) & (after < len(held)) & (after - before > 1)
        before, after = np.where(inside, before, periods), np.where(inside, after, periods)
        averaged = np.take_along_axis(~np.isnan(panel.values[cells]), after, 0)
        inside &= ~averaged | [panel.series[column].across_gaps for column in columns]
        with np.errstate(all="ignore"):
            base = np.full(held.shape, 0.0 if linear else 1.0)
            steps = invert_transform(base[None], means[cells][None], transform, span)[0]
            steps, levels = (steps, panel.levels[cells]) if linear else np.log([steps, panel.levels[cells]])
            misses = levels - np.cumsum(np.where(np.isfinite(steps), steps, 0), axis=0)
            miss = np.take_along_axis(misses, after, 0) - np.take_along_axis(misses, before, 0)
            steps = steps + miss * np.where(averaged, held, 1 / (after - before))
            closed = apply_transform(np.array([base, steps if linear else np.exp(steps)]), transform, span)[1]
        means[cells] = np.where(inside & np.isfinite(closed), closed, means[cells])
        stds[cells] = np.where(inside & averaged & held, np.roll(stds[cells], 1, axis=0), stds[cells])
