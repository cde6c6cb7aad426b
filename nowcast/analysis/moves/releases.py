"""The coming releases: what the model expects of each, and what a surprise would do."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from nowcast.analysis.failures import explained_failures
from nowcast.analysis.nowcasts import unpublished_months
from nowcast.data.history import history
from nowcast.data.lags import release_date
from nowcast.data.panel import Panel
from nowcast.models.base import Model

MAX_RELEASES = 500  # each costs a pass of the smoother
_ROUNDS = 4

_TEXT = ("target", "period", "date", "series", "group", "observed_period")
_NUMBERS = ("last_level", "level", "level_std", "expected", "std", "weight", "impact")


def next_month(panel: Panel, column: int) -> int | None:
    """Return the last month of the period after a series' latest value, or of a target's month seen in part."""
    series, rows = panel.series[column], np.flatnonzero(~np.isnan(panel.levels[:, column]))
    parts = [month for name, month, _ in panel.unfinished if name == series.name and name in panel.targets]
    return parts[0] if parts else series.following(int(panel.months[rows[-1]])) if len(rows) else None


@explained_failures()
def release_table(model: Model, panel: Panel, most: int = MAX_RELEASES) -> pd.DataFrame:
    """Return a row for each nowcast and each series' next release, by expected date.

    `weight` is the one that news will give the release if it comes alone, and `impact` is `weight * std`.
    Of more than `most` releases, it keeps the first target's and those that would weigh most if all came at once.
    """
    model, panel = model.adapt(panel), model.align(panel)
    coming = _coming(panel)
    targets = [panel.names.index(name) for name in panel.targets]
    wanted = [(column, int(month)) for column in targets for month in unpublished_months(panel, column)]
    records = []
    if coming and wanted:
        panel = panel.between(panel.start, max(panel.months[-1], *(month for _, _, month in coming)))
        cells = np.array([(panel.row(month), column) for _, column, month in coming]).T
        nowcasts = np.array([(panel.row(month), column) for column, month in wanted]).T
        conditional = model.condition(panel)
        means, stds = conditional.means(*cells), np.sqrt(np.maximum(conditional.variances(*cells), 0))
        kept = (cells[1] == targets[0]) | (len(coming) <= most)
        most = min(most, MAX_RELEASES // max(len(model.members()), 1))  # a pool takes a pass of each
        for _ in range(_ROUNDS * (not kept.all())):  # a later round finds the stand-ins of those found before
            rest, values = np.flatnonzero(~kept), panel.values.copy()
            values[*cells[:, rest]] = means[rest]
            joint = model.condition(replace(panel, values=values)).weights(*nowcasts[:, :3])
            sizes = abs(joint[:, *cells[:, rest]]).sum(axis=0) * stds[rest]
            kept[rest[np.argsort(-sizes)[: most // _ROUNDS]]] = True
        for place in np.flatnonzero(kept):
            (day, column, month), mean, std = coming[place], means[place], stds[place]
            series, row, values = panel.series[column], panel.row(month), panel.values.copy()
            values[row, column] = mean
            unfinished = tuple(one for one in panel.unfinished if one[:2] != (series.name, month))
            released = model.condition(replace(panel, values=values, unfinished=unfinished))
            weights = released.weights(*nowcasts)[:, row, column]
            past = history(panel, column)
            last = int(np.flatnonzero(~np.isnan(past.published) & (past.months < month)).max(initial=0))
            path = np.tile([mean, mean + std], ((month - past.months[last]) // series.span, 1))
            level, above = past.published_along(past.rows[last + 1], path)[-1]
            release = (day.isoformat(), series.name, series.group, series.period_label(month))
            expectation = (past.published[last], level, above - level, mean, std)
            records += [
                (
                    panel.names[at],
                    panel.series[at].period_label(end),
                    *release,
                    *expectation,
                    weight,
                    weight * std,
                )
                for (at, end), weight in zip(wanted, weights, strict=True)
            ]
    types = dict.fromkeys(_TEXT, "str") | dict.fromkeys(_NUMBERS, "float64")
    return pd.DataFrame(records, columns=list(types)).astype(types)


def _coming(panel: Panel) -> list[tuple[date, int, int]]:
    """Return the date, column and month of each release, the soonest first."""
    months = {column: next_month(panel, column) for column in range(len(panel.series))}
    return sorted(
        (release_date(month, panel.series[column].publication_lag), column, month)
        for column, month in months.items()
        if month is not None
    )
