"""The release calendar: each series' next release, when it is due, and what a surprise would do to the nowcasts.

Agencies release the inputs of formulas, not the derived series, so the calendar lists the inputs.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from nowcast.analysis.news.annotations import with_relations
from nowcast.analysis.news.input_forecasts import DerivedValue, InputForecasts, expected_values
from nowcast.analysis.news.releases import release_table, release_weights
from nowcast.analysis.nowcasts import nowcast_cells, unpublished_months
from nowcast.data.calendar import Calendar
from nowcast.data.panel import Panel
from nowcast.data.published import Published, PublishedSeries
from nowcast.models.base import Model
from nowcast.periods import parse_label
from nowcast.seasonal.factors import adjusted

BRIEF_RELEASES = 40  # each costs a pass of the smoother


def release_calendar(
    model: Model,
    panel: Panel,
    published: Published | None,
    calendar: Calendar,
    brief: bool = False,
) -> pd.DataFrame:
    """Return the table `releases`. `published` is needed only if the spec has formulas.

    With `brief` it may leave out rows, all but the first target's weightiest, and changes none. So it leaves
    out none under formulas, where one input's row depends on those of several series.
    """
    if published and published.selection.formulas:
        releases = _by_published_series(release_table(model, panel), published, model)
    elif brief:
        releases = release_table(model, _for_first_target(panel), BRIEF_RELEASES)
    else:
        releases = release_table(model, panel)
    known = (
        published.known_ahead if published else {series.name for series in panel.series if series.known_ahead}
    )
    releases = releases[~releases["series"].isin(known)].reset_index(drop=True)
    releases = with_relations(releases, adjusted(panel, model.seasonal_factors))
    if "derived" in releases:  # such a row's weight is not on its own series
        releases.loc[releases["derived"] != "", ["weight_per_sd", "correlation"]] = np.nan
    return _dated(releases, panel, published, calendar)


def _for_first_target(panel: Panel) -> Panel:
    """Keep the first target that has an unpublished period, and those whose next release is an open month."""
    waiting = [name for name in panel.targets if len(unpublished_months(panel, panel.names.index(name)))]
    open_months = {name for name, _, _ in panel.unfinished}
    return replace(panel, targets=(*waiting[:1], *(name for name in waiting[1:] if name in open_months)))


def _dated(
    releases: pd.DataFrame, panel: Panel, published: Published | None, calendar: Calendar
) -> pd.DataFrame:
    """Add each release's `date` and what it is `dated_by`, and sort by it."""
    cases, due = list(zip(releases["series"], releases["observed_period"], strict=True)), {}
    for name, period in set(cases):
        series = (
            PublishedSeries.of(published, name).series if published else panel.series[panel.names.index(name)]
        )
        due[name, period] = calendar.due(series, parse_label(period)[0])
    dated = releases.assign(dated_by=pd.array([due[case].dated_by for case in cases], dtype="str"))
    dated.insert(2, "date", pd.Index([due[case].day.isoformat() for case in cases], dtype="str"))
    return dated.sort_values("date", kind="stable", ignore_index=True)


def _by_published_series(releases: pd.DataFrame, published: Published, model: Model) -> pd.DataFrame:
    """Put the inputs that derived series wait for in their place, naming those series in the column `derived`."""
    if releases.empty:
        return releases
    labelled = releases.assign(derived="", forecast="model").groupby("series", sort=False)
    rows_of = {str(name): rows for name, rows in labelled}
    months = {name: parse_label(rows["observed_period"].iloc[0])[0] for name, rows in rows_of.items()}
    adapted, panel = model.adapt(published.panel), model.align(published.panel)
    panel = panel.between(panel.start, max(int(panel.months[-1]), *months.values()))
    forecasts = InputForecasts(published, partial(expected_values, adapted.condition(panel)))
    users: dict[tuple[str, int], list[DerivedValue]] = defaultdict(list)  # by input and period
    listed = {(name, months[name]): rows for name, rows in rows_of.items()}
    derived = [
        name for name in published.selection.formulas if name in rows_of and name not in published.known_ahead
    ]
    for name in sorted(derived, key=lambda name: months[name]):
        value = forecasts.of(name, months[name], rows_of[name]["expected"].iloc[0])
        for source in value.usual_effects:
            users[source, value.month_of(source)].append(value)
            listed.pop((name, months[name]), None)
    for (source, month), values in users.items():
        rows, moves = _input_rows(forecasts, source, values, rows_of, listed.get((source, month)))
        if len(moves) == 1:
            weights = rows["weight"].to_numpy()[:, None]
        else:  # they come together, and may tell much the same
            cells = {
                (panel.names.index(name), months[name]): rows_of[name]["expected"].iloc[0] for name in moves
            }
            weights = release_weights(adapted, panel, cells, nowcast_cells(panel))
        impacts = weights @ list(moves.values())
        listed[source, month] = rows.assign(impact=impacts, weight=(impacts / rows["std"]).fillna(0))
    return pd.concat(listed.values(), ignore_index=True)


def _input_rows(
    forecasts: InputForecasts,
    source: str,
    values: list[DerivedValue],
    rows_of: Mapping[str, pd.DataFrame],
    in_model: pd.DataFrame | None,
) -> tuple[pd.DataFrame, dict[str, float]]:
    """Return an input's rows, but for their impacts, and how far its usual surprise moves each series it enters.

    `in_model` are its rows as a series of the model. Without any, `expected` and `std` are of a derived series.
    """
    main = max(values, key=lambda value: value.bases[source] == "implied")
    rows, level, figures = rows_of[main.name], main.level(source), forecasts.figures(source)
    std = forecasts.usual_change(source)
    if in_model is not None:
        std = in_model["level_std"].iloc[0]
    elif main.bases[source] == "implied":
        above = main.solve(source, rows["expected"].iloc[0] + rows["std"].iloc[0])
        std = abs(above - level) if np.isfinite(above) else std
    moves = {
        value.name: float(np.nan_to_num(value.at({source: level + std}) - value.at({source: level})))
        for value in values
    }
    derived = ", ".join(moves)
    if in_model is not None:
        return in_model.assign(derived=derived), moves | {source: in_model["std"].iloc[0]}
    return rows.assign(
        series=source,
        observed_period=figures.series.period_label(main.month_of(source)),
        last_level=figures.known[max(figures.known)],
        level=level,
        level_std=std,
        std=abs(moves[main.name]),
        derived=derived,
        forecast=main.bases[source],
    ), moves
