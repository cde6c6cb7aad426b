"""Upcoming releases: what the model expects of each, and the impact that a surprise would have."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from nowcast.analysis.nowcasts import nowcast_cells
from nowcast.arrays import Floats, Integers
from nowcast.data.history import history
from nowcast.data.panel import Panel
from nowcast.models.base import Model, explained_failures

MAX_RELEASES = 500  # each costs a pass of the smoother
_ROUNDS = 4

_TEXT = ("target", "period", "series", "group", "observed_period")
_NUMBERS = ("last_level", "level", "level_std", "expected", "std", "weight", "impact")

_Release = tuple[int, int]  # its column, and the last month of its period


def next_month(panel: Panel, column: int) -> int | None:
    """Return the last month of the period after a series' latest value, or of its incomplete month."""
    series, rows = panel.series[column], np.flatnonzero(~np.isnan(panel.levels[:, column]))
    parts = [month for name, month, _ in panel.unfinished if name == series.name]
    if parts:
        return parts[0]
    return series.following(int(panel.months[rows[-1]])) if len(rows) else None


@explained_failures()
def release_table(model: Model, panel: Panel, most: int = MAX_RELEASES) -> pd.DataFrame:
    """Return a row for each nowcast and each series' next release.

    `weight` is the release's if it comes alone, at today's data-dependent weights, and `impact` is `weight * std`.
    Of more than `most` releases, it keeps the first target's and those that would weigh most if all came at once.
    """
    model, panel = model.adapt(panel), model.align(panel)
    releases, nowcasts = _next_releases(panel), nowcast_cells(panel)
    records: list[tuple[object, ...]] = []
    if releases and len(nowcasts[0]):
        panel = panel.between(panel.start, max(panel.months[-1], *(month for _, month in releases)))
        cells = np.array([(panel.row(month), column) for column, month in releases]).T
        conditional = model.condition(panel)
        means, stds = conditional.means(*cells), np.sqrt(np.maximum(conditional.variances(*cells), 0))
        kept = (cells[1] == panel.names.index(panel.targets[0])) | (len(releases) <= most)
        per_round = min(most, MAX_RELEASES // model.smoother_passes) // _ROUNDS
        for _ in range(
            0 if kept.all() else _ROUNDS
        ):  # a later round finds substitutes for those found before
            rest, values = np.flatnonzero(~kept), panel.values.copy()
            values[*cells[:, rest]] = means[rest]
            joint = model.condition(replace(panel, values=values)).weights(nowcasts[0][:3], nowcasts[1][:3])
            sizes = abs(joint[:, *cells[:, rest]]).sum(axis=0) * stds[rest]
            kept[rest[np.argsort(-sizes)[:per_round]]] = True
        for place in np.flatnonzero(kept):
            records += _release_rows(model, panel, releases[place], (means[place], stds[place]), nowcasts)
    types = dict.fromkeys(_TEXT, "str") | dict.fromkeys(_NUMBERS, "float64")
    return pd.DataFrame(records, columns=list(types)).astype(types)


def _release_rows(
    model: Model,
    panel: Panel,
    release: _Release,
    forecast: tuple[float, float],
    nowcasts: tuple[Integers, Integers],
) -> Iterator[tuple[object, ...]]:
    """Yield a release's row for each of the nowcasts' cells, given its forecast's mean and standard deviation."""
    (column, month), (mean, std) = release, forecast
    series, weights = panel.series[column], release_weights(model, panel, {release: mean}, nowcasts)[:, 0]
    past = history(panel, column)
    last = int(np.flatnonzero(~np.isnan(past.published) & (past.months < month)).max(initial=0))
    path = np.tile([mean, mean + std], ((month - past.months[last]) // series.span, 1))
    level, above = past.published_along(past.rows[last + 1], path)[-1]
    labels = (series.name, series.group, series.period_label(month))
    expectation = (past.published[last], level, above - level, mean, std)
    for target_row, target, weight in zip(*nowcasts, weights, strict=True):
        nowcast = panel.names[target], panel.period_label(target_row, target)
        yield *nowcast, *labels, *expectation, weight, weight * std


def release_weights(
    adapted: Model, panel: Panel, values: Mapping[_Release, float], nowcasts: tuple[Integers, Integers]
) -> Floats:
    """Return the weights of releases that come together, (nowcasts, releases). The panel must be aligned."""
    rows, columns = np.array([(panel.row(month), column) for column, month in values]).T
    extended = panel.values.copy()
    extended[rows, columns] = list(values.values())
    complete = {(panel.names[column], month) for column, month in values}
    unfinished = tuple(entry for entry in panel.unfinished if entry[:2] not in complete)
    released = adapted.condition(replace(panel, values=extended, unfinished=unfinished))
    return released.weights(*nowcasts)[:, rows, columns]


def _next_releases(panel: Panel) -> list[_Release]:
    months = {column: next_month(panel, column) for column in range(len(panel.series))}
    return [(column, month) for column, month in months.items() if month is not None]
