"""The first screen and the first printed sheet. Each part is kept short, so that all of them fit."""

from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from nowcast.reports.page import makeup, record
from nowcast.reports.page.canvas import Chart, shorten
from nowcast.reports.page.contents import Contents
from nowcast.reports.page.moves import Moves
from nowcast.reports.page.published import Past
from nowcast.reports.page.tables import Cell, Table, bar_rows, contrary
from nowcast.reports.page.target_charts import BOARD_HEIGHT, estimates_chart, fan_chart
from nowcast.reports.page.wording import figure, impact_units, long_date, period_name, short_date, unbroken
from nowcast.reports.sums import fold
from nowcast.reports.text import decimals

ROWS = 6  # of a table, before its total
MAX_COMPONENTS = 10
MAX_NAME = 56  # characters, which take at most two lines
MAX_COMING = 15
MIN_DRAWN = 4  # fewer past nowcasts are a table


def board(contents: Contents, moves: list[Moves], past: Past | None) -> list[Chart | Table]:
    """Return the parts for the first target, given the paths of its periods."""
    if not contents.nowcast_targets:
        return []
    target = contents.nowcast_targets[0]
    lead, current = contents.lead(target), [one for one in moves if one.current]
    parts: list[Chart | Table] = [
        *(_since_last_time(contents, one) for one in current if one.period == lead.period),
        *(
            makeup.components_table(contents, lead, MAX_COMPONENTS)
            or makeup.groups_table(contents, lead, ROWS)
        ),
        *_next_releases(contents, lead),
        fan_chart(contents, target, BOARD_HEIGHT),
        *([estimates_chart(contents, current)] if current else []),
    ]
    if past:
        drawn = len(past.rows) >= MIN_DRAWN
        parts.append(record.past_chart(contents, past) if drawn else record.past_table(contents, past))
    return [_shortened(part) if isinstance(part, Table) else part for part in parts]


def _shortened(table: Table) -> Table:
    names = (Cell(row[0]) if isinstance(row[0], str) else row[0] for row in table.rows)
    short = (replace(name, text=shorten(name.text, MAX_NAME)) for name in names)
    return replace(table, rows=[[name, *row[1:]] for name, row in zip(short, table.rows, strict=True)])


def coming_table(contents: Contents) -> list[Table]:
    """Return the longer list of releases, for the body of the page."""
    lead = contents.lead(contents.nowcast_targets[0])
    rows: list[list[Cell | str]] = []
    coming = _coming(contents, lead)[0][:MAX_COMING]
    marked, notes = contrary(contents, coming)
    for row, mark in zip(coming, marked, strict=True):
        series, places = contents.series[row.series], decimals(row.std)
        rows.append(
            [
                Cell(series.label + mark, f"{period_name(row.observed_period)}; {series.units}"),
                _due(contents, row),
                figure(row.expected, places),
                figure(row.std, places),
                figure(row.impact, contents.places(lead.series) + 1, signed=True),
            ]
        )
    headers = ["Series", "Due", "Expected", "Usual surprise", "Impact"]
    note = (
        f"The impact is the move in {period_name(lead.period)}, in {impact_units(contents.series[lead.series].units)}, "
        "if that release alone is above what is expected by the usual surprise: one standard deviation. "
        "Dates follow the usual publication lags, or FRED's calendar."
    )
    return [Table("", headers, rows, note, optional=(3,), wide=True, footnotes=notes)] if rows else []


def _since_last_time(contents: Contents, moves: Moves) -> Table:
    """Return the causes of the move since the update before, and over the last week if that is longer."""
    places, days = contents.places(moves.target), moves.days
    last = max(
        (step for step in range(moves.recent, len(moves.steps)) if days[step] < days[-1]),
        default=moves.recent,
    )
    starts = list(dict.fromkeys([last, moves.recent]))
    parts = pd.DataFrame({first: moves.impacts[first:].sum(axis=0) for first in starts}, index=moves.causes)
    refits = np.array([moves.reestimation[first:].sum() for first in starts])
    totals, refitted = parts.sum() + refits, bool(refits.round(places).any())
    names = fold(
        parts[moves.recent],
        ROWS - refitted,
        places,
        "Other news" if parts.round(places).any(axis=None) else "News",
    )
    parts = parts.loc[names.index].groupby(names, sort=False).sum()
    if refitted:
        parts.loc[moves.refit_name(moves.recent)] = refits
    parts.loc["In all"] = totals
    rows = bar_rows(list(zip(parts.index, parts[moves.recent], strict=True)), places)
    if len(starts) > 1:
        rows = [
            [row[0], figure(value, places, signed=True), *row[1:]]
            for row, value in zip(rows, parts[last], strict=True)
        ]
    before = " and ".join(
        unbroken(f"{figure(moves.values[first], places)} on {short_date(days[first])}") for first in starts
    )
    note = f"In {impact_units(contents.series[moves.target].units)}. It was {before}."
    headers = ["Cause", *(f"Since {unbroken(short_date(days[first]))}" for first in starts), ""]
    return Table("What moved it since last time", headers, rows, note, total=True)


def _next_releases(contents: Contents, lead: Any) -> list[Table]:
    coming, own = _coming(contents, lead)
    places = contents.places(lead.series)
    rows: list[list[Cell | str]] = [
        [
            Cell(contents.series[row.series].label, aside=period_name(row.observed_period, short=True)),
            _due(contents, row),
            figure(row.impact, places, signed=True),
        ]
        for row in coming[:ROWS]
        if row is coming[0] or round(row.impact, places)
    ]
    note = "The move if a release is one standard deviation above what is expected."
    if own and not _in_months(contents, own) and (day := date.fromisoformat(own.date)) >= contents.as_of:
        note += f" The official figure is due about {long_date(day)}."
    return (
        [Table("The next releases that matter most", ["Release", "Due", "Move"], rows, note)] if rows else []
    )


def _coming(contents: Contents, lead: Any) -> tuple[list[Any], Any]:
    """Return the releases due before the estimate's own, the weightiest first, and that one if it is the next."""
    rows = list[Any](contents.rows("releases", lead.series, lead.period).itertuples())
    own = [row for row in rows if row.series == lead.series and row.observed_period == lead.period]
    if own:  # what comes out with the estimate's own figure is too late to move it
        rows = [row for row in rows if (row.date, row.observed_period == lead.period) < (own[0].date, True)]
    return sorted(rows, key=lambda row: -abs(row.impact)), own[0] if own else None


def _due(contents: Contents, row: Any) -> str:
    day, words = date.fromisoformat(row.date), "by " * _in_months(contents, row)
    if contents.stale:
        return words + short_date(day, year=True)
    return "any day" if day <= contents.as_of else words + short_date(day, (day - contents.as_of).days > 300)


def _in_months(contents: Contents, row: Any) -> bool:
    """Return whether only the month of a release is known."""
    return row.dated_by == "lag" and contents.series[row.series].publication_lag.endswith("m")
