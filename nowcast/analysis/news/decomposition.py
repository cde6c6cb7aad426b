"""Why a nowcast moved between two panels: the news decomposition of Banbura and Modugno (2014).

A nowcast is linear in the data, so each step's change is a sum of weight * (actual - expected) over the cells
that the step touches:

- withdrawals: weights in the old data; `expected` is the old value, `actual` the estimate without it;
- revisions: weights in what is left; `expected` is the old value;
- releases: weights in the new data; `expected` is the forecast from the revised old data.

One adjoint pass gives all of a step's weights, so the cost does not depend on how many cells changed.

If a model's weights follow the data, each step has those of the data that it ends at, and `reweighting.py` adds
what their change does. Whatever the impacts leave over counts as reweighting, so the parts always add up.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from nowcast.analysis.contributions import component_news
from nowcast.analysis.diagnostics import downweighted_tables
from nowcast.analysis.news.reweighting import ReweightingPath, attribute_reweighting
from nowcast.analysis.news.steps import (
    KINDS,
    Changes,
    HeldModel,
    changed_cells,
    expect,
    spread_remainder,
    stages,
)
from nowcast.analysis.nowcasts import lower_bound, unpublished_months
from nowcast.analysis.text_columns import period_codes, text_column
from nowcast.arrays import Booleans, Floats, Integers
from nowcast.data.panel import Panel
from nowcast.models.aggregation import changed_links
from nowcast.models.base import Conditional, Model, explained_failures
from nowcast.spec.model.bridge import RESIDUAL

_ROUNDING = 1e-9  # a remainder below this share of the nowcast and its impacts is rounding error
_ADAPTED_ROUNDING = 1e-12  # where weights follow the data, a larger remainder is real


class NowcastPath(NamedTuple):
    """The nowcasts at each stage of their move."""

    old: Floats
    after_news: Floats
    reweighted: Floats
    new: Floats


@explained_failures()
def news_tables(model: Model, old: Panel, new: Panel, refit: Model | None = None) -> dict[str, pd.DataFrame]:
    """Return the tables `summary`, `news`, `by_series` and `by_group`.

    There is also `by_component` if the model has components, and `downweighted` if a changed value is an outlier.
    `reestimation` is all that is not news at fixed parameters: the move to `refit`, and `reweighting`. That is the
    move in a pool's shares at a refit, and what the impacts leave of the move in data-dependent weights.
    """
    held = HeldModel(model, model.adapt(old), model.adapt(new))
    old_aligned, new_aligned = _share_grid(model.align(old), model.align(new))
    rows, columns = _nowcast_cells(old_aligned, new_aligned)
    targets = [new_aligned.names[column] for column in columns]
    before, steps, after = _decompose(held, old_aligned, new_aligned, rows, columns)
    steps = [_without_distant_facts(step, new_aligned) for step in steps]

    def on_new_data(other: Model) -> Conditional:
        return other.condition(new.between(new_aligned.start, int(new_aligned.months[-1])))

    def nowcasts(other: Model) -> Floats:
        conditional = on_new_data(other)
        places = np.array([conditional.panel.names.index(name) for name in targets], int)
        return conditional.means(rows, places)

    adapted = held.on_new if refit is None else held.on_new.with_shares_of(refit)
    latest = adapted if refit is None else refit.adapt(new)
    reweighted = after if adapted is model else nowcasts(adapted)
    final = reweighted if refit is None else nowcasts(latest)
    after_news = _after_impacts(before, steps, after, _ADAPTED_ROUNDING if held.adapts else _ROUNDING)
    path = NowcastPath(before, after_news, reweighted, final)
    path, steps = _bounded(path, steps, np.array([lower_bound(new_aligned, column) for column in columns]))
    tables = _tabulate(new_aligned, rows, columns, steps, path)

    def through_refit() -> Iterator[Conditional]:
        yield from stages(held, old_aligned, new_aligned)
        yield on_new_data(latest)

    tables |= component_news(through_refit(), rows, targets)
    if held.adapts and "by_component" in tables:
        tables["by_component"] = _reconciled(tables["by_component"], tables["summary"])
    if outliers := adapted.outliers():
        changed = np.where(new_aligned.values != old_aligned.values, new_aligned.values, np.nan)
        tables |= downweighted_tables(outliers, replace(new_aligned, values=changed))
    return tables


def _decompose(
    model: HeldModel, old: Panel, new: Panel, rows: Integers, columns: Integers
) -> tuple[Floats, list[Changes], Floats]:
    """Return the cells' old means, the steps in the order of KINDS, and the cells' new means."""
    if members := model.members([new.names[column] for column in columns]):
        shares = np.array([share for share, _ in members])
        results = [_decompose(member, old, new, rows, columns) for _, member in members]
        old_means, member_steps, new_means = zip(*results, strict=True)
        averaged = [_average(shares, steps) for steps in zip(*member_steps, strict=True)]
        return (shares * old_means).sum(axis=0), averaged, (shares * new_means).sum(axis=0)
    withdrawn, revised, released = changed_cells(old, new)
    first, remaining, corrected, last = stages(model, old, new)
    forecaster = corrected
    if (released & changed_links(old, new)).any():  # a change across a gap is expected over the whole gap
        levels = np.where([series.is_irregular for series in new.series], new.levels, corrected.panel.levels)
        forecaster = model.on_old.condition(replace(corrected.panel, series=new.series, levels=levels))

    def step(cells: Booleans, start: Conditional, end: Conditional, larger: Conditional) -> Changes:
        """`larger` is a stage that has the cells among its observations, and gives their weights."""
        at_columns, at_rows = np.nonzero(cells.T)
        weights: Floats = np.zeros((len(rows), len(at_rows)))
        if weights.size:
            weights = larger.weights(rows, columns).transpose(0, 2, 1)[:, cells.T]
        expected, actual = (expect(stage, end.panel, at_rows, at_columns) for stage in (start, end))
        changes = Changes(at_rows, at_columns, expected, actual, weights)
        if model.adapts or not model.fitted.remainder_limit:
            return changes
        move = end.means(rows, columns) - start.means(rows, columns)
        return spread_remainder(changes, move, model.fitted.remainder_limit)

    steps = [
        step(withdrawn, first, remaining, first),
        step(revised, remaining, corrected, corrected if model.adapts else remaining),
        step(released, forecaster, last, last),
    ]
    if model.adapts:
        ends = (first, remaining), (remaining, corrected), (forecaster, last)
        steps = attribute_reweighting(
            [
                ReweightingPath(model.fitted, kind, changes, start, end, (rows, columns))
                for kind, changes, (start, end) in zip(KINDS, steps, ends, strict=True)
            ]
        )
    return first.means(rows, columns), steps, last.means(rows, columns)


def _without_distant_facts(step: Changes, panel: Panel) -> Changes:
    """A series known ahead that grows beyond the horizon is no news. What little that moves counts as reweighting."""
    ahead = panel.known_ahead
    kept = ~ahead[step.columns] | (panel.months[step.rows] <= panel.horizon_end)
    values = (array[..., kept] for array in (step.expected, step.actual, step.weights))
    return Changes(step.rows[kept], step.columns[kept], *values)


def _reconciled(by_component: pd.DataFrame, summary: pd.DataFrame) -> pd.DataFrame:
    """Count the reweighting that no impact took as the residual's re-estimation, so that the two tables agree."""
    keys, kinds = ["target", "period"], [f"{kind}s" for kind in KINDS]
    excess = by_component.groupby(keys)[kinds].sum() - summary.set_index(keys)[kinds]
    is_residual = by_component["component"] == RESIDUAL
    moved = excess.loc[pd.MultiIndex.from_frame(by_component.loc[is_residual, keys])].to_numpy()
    table = by_component.copy()
    table.loc[is_residual, kinds] -= moved
    table.loc[is_residual, "impact"] -= moved.sum(axis=1)
    table.loc[is_residual, "reestimation"] += moved.sum(axis=1)
    return table


def _after_impacts(before: Floats, steps: list[Changes], after: Floats, rounding: float) -> Floats:
    """Return the old means plus the impacts. That is `after`, the new means, unless a remainder is left."""
    impacts = np.hstack([step.impacts for step in steps])
    total = before + impacts.sum(axis=1)
    size = abs(before) + abs(impacts).sum(axis=1)
    return np.where(abs(after - total) <= rounding * size, after, total)


def _bounded(path: NowcastPath, steps: list[Changes], floors: Floats) -> tuple[NowcastPath, list[Changes]]:
    """Hold the nowcasts at their lower bounds, as they are printed, and scale the impacts to match."""
    bounded = NowcastPath(*np.maximum(path, floors))
    move = path.after_news - path.old
    binds = (np.minimum(path.old, path.after_news) < floors) & (move != 0)
    if binds.any():
        shares = np.divide(bounded.after_news - bounded.old, move, out=np.ones(len(move)), where=binds)
        steps = [replace(step, weights=step.weights * shares[:, None]) for step in steps]
    return bounded, steps


def _average(shares: Floats, steps: tuple[Changes, ...]) -> Changes:
    """Average the members' steps, with `shares` (members, nowcasts), so that their impacts average too.

    Each member's expectation counts by its part in the cell's weight.
    """
    parts = shares[:, :, None] * np.array([step.weights for step in steps])
    weights = parts.sum(axis=0)
    parts = np.divide(parts, weights, out=np.zeros_like(parts) + shares[:, :, None], where=weights != 0)

    def blend(values: list[Floats]) -> Floats:
        stacked = np.array([np.broadcast_to(value, weights.shape) for value in values])
        return stacked[0] + (parts * (stacked - stacked[0])).sum(axis=0)

    expected, actual = blend([step.expected for step in steps]), blend([step.actual for step in steps])
    return Changes(steps[0].rows, steps[0].columns, expected, actual, weights)


def _share_grid(old: Panel, new: Panel) -> tuple[Panel, Panel]:
    first, last = min(old.start, new.start), int(max(old.months[-1], new.months[-1]))
    return old.between(first, last), new.between(first, last)


def _nowcast_cells(old: Panel, new: Panel) -> tuple[Integers, Integers]:
    """Return each target's periods that either panel has a nowcast for."""
    rows: list[int] = []
    columns: list[int] = []
    for target in new.targets:
        column = new.names.index(target)
        months = np.union1d(unpublished_months(old, column), unpublished_months(new, column))
        rows += [new.row(month) for month in months]
        columns += [column] * len(months)
    return np.array(rows, int), np.array(columns, int)


def _tabulate(
    panel: Panel, rows: Integers, columns: Integers, steps: list[Changes], path: NowcastPath
) -> dict[str, pd.DataFrame]:
    count = len(rows)
    targets = [panel.names[column] for column in columns]
    periods = [panel.period_label(row, column) for row, column in zip(rows, columns, strict=True)]
    groups, group_of = np.unique([series.group for series in panel.series], return_inverse=True)
    cell_rows, series, expected, actual = (
        np.concatenate([getattr(step, field) for step in steps], axis=-1)
        for field in ("rows", "columns", "expected", "actual")
    )
    kinds = np.repeat(np.arange(len(KINDS)), [len(step.rows) for step in steps])
    weights = np.hstack([step.weights for step in steps])
    impacts = weights * (actual - expected)

    def keys(rows_each: int) -> dict[str, object]:
        cases = np.repeat(np.arange(count), rows_each)
        return {"target": text_column(targets, cases), "period": text_column(periods, cases)}

    def totals(labels: Integers, size: int) -> Floats:
        """Sum the impacts by label, (nowcasts, labels, kinds)."""
        index = labels * len(KINDS) + kinds
        sums = [np.bincount(index, impact, size * len(KINDS)) for impact in impacts]
        return np.array(sums, float).reshape(count, size, len(KINDS))

    def parts(sums: Floats) -> dict[str, Floats]:
        return {f"{kind}s": sums[..., place].ravel() for place, kind in enumerate(KINDS)}

    by_series = totals(series, len(panel.series))
    moved = np.flatnonzero(np.bincount(series, minlength=len(panel.series)))
    moved_groups = np.unique(group_of[moved])
    by_group = (group_of == moved_groups[:, None]) @ by_series
    period_labels, observed_periods = period_codes(panel, cell_rows, series)
    tables = {
        "summary": {
            **keys(1),
            "old": path.old,
            **parts(by_series.sum(axis=1)),
            "reestimation": path.new - path.after_news,
            "new": path.new,
            "reweighting": path.reweighted - path.after_news,
        },
        "news": {
            **keys(len(series)),
            "kind": text_column(KINDS, np.tile(kinds, count)),
            "series": text_column(panel.names, np.tile(series, count)),
            "group": text_column(groups.tolist(), np.tile(group_of[series], count)),
            "observed_period": text_column(period_labels, np.tile(observed_periods, count)),
            "expected": np.broadcast_to(expected, weights.shape).flatten(),
            "actual": np.broadcast_to(actual, weights.shape).flatten(),
            "weight": weights.ravel(),
            "impact": impacts.ravel(),
        },
        "by_series": {
            **keys(len(moved)),
            "series": text_column(panel.names, np.tile(moved, count)),
            "group": text_column(groups.tolist(), np.tile(group_of[moved], count)),
            **parts(by_series[:, moved]),
            "impact": by_series[:, moved].sum(axis=2).ravel(),
        },
        "by_group": {
            **keys(len(moved_groups)),
            "group": text_column(groups.tolist(), np.tile(moved_groups, count)),
            **parts(by_group),
            "impact": by_group.sum(axis=2).ravel(),
        },
    }
    return {name: pd.DataFrame(table, copy=False) for name, table in tables.items()}
