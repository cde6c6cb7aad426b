"""Why a nowcast moved between two panels (Banbura and Modugno 2014, with revisions and withdrawals).

A nowcast is linear in the data, so each step's change is a sum of weight * (actual - expected) over the cells
that the step touches:

- withdrawals: weights in the old data; `expected` is the old value, `actual` the estimate without it;
- revisions: weights in what is left; `expected` is the old value;
- releases: weights in the new data; `expected` is the forecast from the revised old data.

One adjoint pass gives all of a step's weights, so the cost does not depend on how many cells changed.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nowcast.analysis.components import component_news
from nowcast.analysis.downweighted import downweighted_tables
from nowcast.analysis.failures import explained_failures
from nowcast.analysis.nowcasts import lowest, unpublished_months
from nowcast.analysis.text_columns import period_codes, text_column
from nowcast.arrays import Booleans, Floats, Integers
from nowcast.data.panel import Panel
from nowcast.models.base import Conditional, Model
from nowcast.models.cell_links import part_noises, relinked
from nowcast.models.combined.auto import AutoModel
from nowcast.models.rescaled import RescaledModel
from nowcast.models.year_on_year import YearOnYearModel, relevelled

KINDS = ("withdrawal", "revision", "release")
MOST_SHARED = 0.5  # of an impact, that the disagreement among auto's members may add or take away


@dataclass(frozen=True, eq=False)
class Changes:
    """The cells that one step touches."""

    rows: Integers
    columns: Integers
    expected: Floats  # (cells,), or (nowcasts, cells) for an average of models
    actual: Floats
    weights: Floats  # (nowcasts, cells)


@explained_failures()
def news_tables(model: Model, old: Panel, new: Panel, refit: Model | None = None) -> dict[str, pd.DataFrame]:
    """Return `summary`, `news`, `by_series` and `by_group`; `by_component` if the model has parts; and
    `downweighted` if a changed value is wild.

    `reestimation` is all that is not news at fixed parameters: the move to `refit`, and `reweighting`, the move
    in those of the model's weights that follow the data, and in a pool's shares.
    """
    fixed = model.adapt(old)
    old_aligned, new_aligned = _share_grid(model.align(old), model.align(new))
    rows, columns = _nowcast_cells(old_aligned, new_aligned)
    before, steps, after = decompose(fixed, old_aligned, new_aligned, rows, columns)

    def nowcasts(other: Model) -> Floats:
        conditional = other.condition(new.between(new_aligned.start, int(new_aligned.months[-1])))
        places = [conditional.panel.names.index(new_aligned.names[column]) for column in columns]
        return conditional.means(rows, np.array(places, int))

    adapted = model.adapt(new) if refit is None else model.adapt(new).with_shares_of(refit)
    reweighted = after if adapted is fixed else nowcasts(adapted)
    final = reweighted if refit is None else nowcasts(refit.adapt(new))
    floors = np.array([lowest(new_aligned, column) for column in columns])
    means = np.maximum([before, after, reweighted, final], floors)
    held = (np.minimum(before, after) < floors) & (before != after)  # at -100, as they are printed
    if held.any():
        shares = np.divide(means[1] - means[0], after - before, out=np.ones(len(rows)), where=held)
        steps = [replace(step, weights=step.weights * shares[:, None]) for step in steps]
    tables = _tabulate(new_aligned, rows, columns, steps, *means)

    def stages() -> Iterator[Conditional]:
        yield from _stages(fixed, old_aligned, new_aligned)
        latest = adapted if refit is None else refit.adapt(new)
        yield latest.condition(new.between(new_aligned.start, int(new_aligned.months[-1])))

    tables |= component_news(stages(), rows, [new_aligned.names[column] for column in columns])
    if wild := adapted.wild_values():
        changed = np.where(new_aligned.values != old_aligned.values, new_aligned.values, np.nan)
        tables |= downweighted_tables(wild, replace(new_aligned, values=changed))
    return tables


def decompose(
    model: Model, old: Panel, new: Panel, rows: Integers, columns: Integers
) -> tuple[Floats, list[Changes], Floats]:
    """Return the cells' old means, the steps in the order of KINDS, and the means that they lead to.

    Compounding, and `auto`'s members that expect different values, move a mean by more than the weighted
    surprises. The impacts share that by their size. What is too much for them is left to reweighting.
    """
    inner = model.inner if isinstance(model, RescaledModel) else model
    if not isinstance(inner, AutoModel) and (members := model.members()):
        shares = np.array([own[columns] for own, _ in members])
        olds, each, news = zip(*(decompose(one, old, new, rows, columns) for _, one in members), strict=True)
        averaged = [_average(shares, own) for own in zip(*each, strict=True)]
        return (shares * olds).sum(axis=0), averaged, (shares * news).sum(axis=0)
    withdrawn, revised, released = _changed(old, new)
    first, remaining, corrected, last = _stages(model, old, new)
    forecaster = corrected
    if (released & relinked(old, new)).any():  # a change across a gap is expected over the whole gap
        levels = np.where([one.is_irregular for one in new.series], new.levels, corrected.panel.levels)
        forecaster = model.condition(replace(corrected.panel, series=new.series, levels=levels))
    most = {YearOnYearModel: np.inf, AutoModel: MOST_SHARED}.get(type(inner), 0)
    unshared = np.zeros(len(rows))

    def step(cells: Booleans, start: Conditional, end: Conditional, larger: Conditional) -> Changes:
        at_columns, at_rows = np.nonzero(cells.T)
        weights: Floats = np.zeros((len(rows), len(at_rows)))
        if weights.size:
            weights = larger.weights(rows, columns).transpose(0, 2, 1)[:, cells.T]
        expected, actual = (_expect(stage, end.panel, at_rows, at_columns) for stage in (start, end))
        if most:
            impacts = weights * (actual - expected)
            rest = end.means(rows, columns) - start.means(rows, columns) - impacts.sum(axis=1)
            size = np.maximum(abs(impacts).sum(axis=1), 1e-300)
            shared = np.clip(rest, -most * size, most * size)
            unshared[:] += rest - shared
            weights = weights * (1 + np.sign(impacts) * (shared / size)[:, None])
        return Changes(at_rows, at_columns, expected, actual, weights)

    steps = [
        step(withdrawn, first, remaining, first),
        step(revised, remaining, corrected, remaining),
        step(released, forecaster, last, last),
    ]
    return first.means(rows, columns), steps, last.means(rows, columns) - unshared


def _expect(stage: Conditional, later: Panel, rows: Integers, columns: Integers) -> Floats:
    """Return the values that a stage expects in these cells of a later panel, or of its own.

    What a month seen in part has shown beyond its estimate is noise, and shrinks as the noise's variance does.
    """
    means, values = stage.means(rows, columns), stage.panel.values[rows, columns]
    before, after = (part_noises(panel)[rows, columns] for panel in (stage.panel, later))
    faded = 1 - np.divide(after, before, out=np.ones(len(rows)), where=before > 0)
    return np.where(np.isnan(values), means, values - faded * (values - means))


def _changed(old: Panel, new: Panel) -> tuple[Booleans, Booleans, Booleans]:
    """Return the cells of each of the KINDS. A value that now measures something else is withdrawn and released."""
    was, is_now = ~np.isnan(old.values), ~np.isnan(new.values)
    before, after = part_noises(old), part_noises(new)
    kept = was & is_now & ~relinked(old, new) & ((before > 0) | (after == 0))
    grown = kept & (before != after)  # a further week or day in a month is a release
    if old.parts is not None and new.parts is not None:
        grown |= kept & (new.parts > old.parts)
    return was & ~kept, kept & (old.values != new.values) & ~grown, is_now & ~kept | grown


def _stages(model: Model, old: Panel, new: Panel) -> Iterator[Conditional]:
    """Yield the conditional for the old data, and after each of the KINDS."""
    withdrawn, revised, released = _changed(old, new)
    yield (stage := model.condition(old))
    if withdrawn.any():
        stage = model.condition(relevelled(old, np.where(withdrawn, np.nan, old.values), new, revised=False))
    yield stage
    if revised.any():
        stage = stage.with_values(
            relevelled(old, np.where(revised, new.values, stage.panel.values), new, revised=True)
        )
    yield stage
    yield model.condition(new) if released.any() else stage


def _average(shares: Floats, steps: tuple[Changes, ...]) -> Changes:
    """Average the members' steps, with `shares` (members, nowcasts), so that their impacts average too.

    Each member's expectation counts by its part in the cell's weight.
    """
    parts = shares[:, :, None] * np.array([step.weights for step in steps])
    weights = parts.sum(axis=0)
    parts = np.divide(parts, weights, out=np.zeros_like(parts) + shares[:, :, None], where=weights != 0)

    def blend(values: list[Floats]) -> Floats:
        return values[0] + np.einsum("mnc,mc->nc", parts, np.array(values) - values[0])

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
    panel: Panel,
    rows: Integers,
    columns: Integers,
    steps: list[Changes],
    before: Floats,
    after: Floats,
    reweighted: Floats,
    final: Floats,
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
            "old": before,
            **parts(by_series.sum(axis=1)),
            "reestimation": final - after,
            "new": final,
            "reweighting": reweighted - after,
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
