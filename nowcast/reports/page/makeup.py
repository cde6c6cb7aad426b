"""What an estimate is made of: the target's components, and each series' contribution."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from nowcast.reports.page.canvas import NARROW, WIDE, Chart, Sheet, boxes, stroke, swatch
from nowcast.reports.page.colours import CATEGORIES, GREY, INK, OTHER
from nowcast.reports.page.contents import Contents
from nowcast.reports.page.moves import Moves
from nowcast.reports.page.tables import Cell, Table, bar_rows
from nowcast.reports.page.wording import figure, impact_units, period_name, short_date, unbroken
from nowcast.reports.sums import contribution_rows

MAX_SERIES = 12
MAX_BARS = 40
_LEFT_OVER = {"(residual)": "Residual", "(other models)": "Other models in the pool"}


def components_table(contents: Contents, estimate: Any, most: int | None = None) -> list[Table]:
    """Return one period's components. Of more than `most`, the smallest share a row."""
    table, places = (
        contents.rows("components", estimate.series, estimate.period),
        contents.places(estimate.series),
    )
    if table.empty:
        return []
    kept = (
        table.loc[table["contribution"].abs().nlargest(most - 1).index.sort_values()]
        if most and len(table) > most
        else table
    )
    named = [
        (_LEFT_OVER.get(name, name), value)
        for name, value in zip(kept["component"], kept["contribution"], strict=True)
    ]
    if len(kept) < len(table):
        named.append(
            (f"{len(table) - len(kept)} others", table["contribution"].sum() - kept["contribution"].sum())
        )
    series = contents.series[estimate.series]
    rows = bar_rows([*named, (series.label, estimate.mean)], places)
    growth = [*kept["growth"], *[np.nan] * (len(named) - len(kept)), estimate.mean]
    rows = [[row[0], figure(value, 1), *row[1:]] for row, value in zip(rows, growth, strict=True)]
    note = f"Growth: {series.units}. Contribution: {impact_units(series.units).replace('percentage ', '')}."
    title = f"Components, {period_name(estimate.period)}"
    return [Table(title, ["Component", "Growth", "Contribution", ""], rows, note, total=True)]


def groups_table(contents: Contents, estimate: Any, most: int) -> list[Table]:
    labels = {name: (series.label, series.group) for name, series in contents.series.items()}
    return _contributions(contents, estimate, labels, most, "What lies behind the estimate")


def series_tables(contents: Contents, estimate: Any) -> list[Table]:
    """Return the contributions by group, if there are groups, and by series."""
    labels = {name: (series.label, series.group) for name, series in contents.series.items()}
    by_series = {name: (label, "") for name, (label, _) in labels.items()}
    return [
        *(_contributions(contents, estimate, labels, MAX_SERIES, "By group") if any(contents.groups) else []),
        *_contributions(contents, estimate, by_series, MAX_SERIES, "By series"),
    ]


def _contributions(
    contents: Contents, estimate: Any, labels: dict[str, tuple[str, str]], most: int, title: str
) -> list[Table]:
    table, places = (
        contents.rows("contributions", estimate.series, estimate.period),
        contents.places(estimate.series),
    )
    if table.empty:
        return []
    usual, parts = contribution_rows(table, labels, most, places)
    rows: list[list[Cell | str]] = [
        ["All data at their averages", figure(usual, places), Cell("", bar=0)],
        *bar_rows(parts, places),
        [f"Estimate for {period_name(estimate.period)}", figure(estimate.mean, places), Cell("", bar=0)],
    ]
    note = f"In {impact_units(contents.series[estimate.series].units)}."
    return [Table(title, ["Data", "Adds", ""], rows, note, total=True)]


def component_path(contents: Contents, moves: Moves) -> list[Chart | Table]:
    """Return how the contributions moved: stacked for each day, and from the first day to the last."""
    path, places = moves.components(contents), contents.places(moves.target)
    if path.shape[1] < 2:
        return []
    series, days = contents.series[moves.target], list[Any](path.columns)
    path = path.rename(index=_LEFT_OVER)
    ends = [*zip(path.index, path[days[0]], path[days[-1]], strict=True)]
    ends.append((series.label, path[days[0]].sum(), path[days[-1]].sum()))
    changes = bar_rows([(name, new - old) for name, old, new in ends], places)
    rows: list[list[Cell | str]] = [
        [row[0], *(figure(value, places, signed=True) for value in (old, new)), *row[1:]]
        for row, (_, old, new) in zip(changes, ends, strict=True)
    ]
    headers = ["Component", *(unbroken(short_date(day)) for day in (days[0], days[-1])), "Change", ""]
    units, when = impact_units(series.units), period_name(moves.period)
    return [
        Chart(
            f"components_{series.name}_{moves.period}",
            f"{series.label}, {when}: how the contributions moved",
            "One bar for each update. Its parts add up to the estimate.",
            _stacked(path, units, WIDE),
            _stacked(path, units, NARROW),
        ),
        Table(
            f"The move in each contribution to {when}",
            headers,
            rows,
            f"In {units}.",
            optional=(4,),
            total=True,
        ),
    ]


def _stacked(path: pd.DataFrame, units: str, width: int) -> Figure:
    path = path.iloc[:, np.unique(np.linspace(0, path.shape[1] - 1, MAX_BARS).round().astype(int))]
    own = path[~path.index.isin(_LEFT_OVER.values())]
    drawn = own[own.index.isin(own.abs().sum(axis=1).nlargest(len(CATEGORIES)).index)]
    parts = [
        (str(name), colour, row.to_numpy())
        for (name, row), colour in zip(drawn.iterrows(), CATEGORIES, strict=False)
    ]
    rest = [name for name in path.index if name not in drawn.index]
    if rest:
        parts.append((rest[0] if len(rest) == 1 else "All else", OTHER, path.loc[rest].sum().to_numpy()))
    sheet, places = Sheet(width), np.arange(path.shape[1])
    axes = sheet.axes(200, f"Contribution, {units}")
    top, bottom = np.zeros((2, len(places)))
    for _, colour, size in parts:
        base = np.where(size > 0, top, bottom)
        boxes(axes, places - 0.38, places + 0.38, base, base + size, colour)
        top, bottom = top + np.maximum(size, 0), bottom + np.minimum(size, 0)
    look: dict = {"marker": "o", "markersize": 4.5, "markerfacecolor": "white"}
    axes.plot(places, path.sum(), color=INK, **look)
    axes.axhline(0, color=GREY, linewidth=0.7)
    ticks = places[:: -(1 + len(places) * 70 // width)]
    axes.set_xticks(ticks, [short_date(day) for day in list[Any](path.columns[ticks])])
    axes.set_xlim(-0.6 - 2 / len(places), places[-1] + 0.6 + 2 / len(places))
    sheet.key([("Estimate", stroke(INK, **look)), *((name, swatch(colour)) for name, colour, _ in parts)])
    return sheet.finish()
