"""The log of an estimate's updates, for the page."""

from itertools import groupby
from math import isnan
from typing import Any, NamedTuple

from nowcast.reports.charts import style
from nowcast.reports.document import Cell, Coloured, Column, Section, Table
from nowcast.reports.history_view import HistoryView
from nowcast.reports.news_path import JUDGEMENT, NewsPath
from nowcast.reports.sections.news import REVISION_NOTE, change_values, observed
from nowcast.reports.text import Day, Number, Period, Phrase, Text, impact_units, joined, unbroken
from nowcast.reports.update_log import input_split, path_log
from nowcast.reports.view import records

_MAX_ITEMS = 12  # of one update; the rest share a line


class _Line(NamedTuple):
    cause: Cell
    impact: float
    observed: Text = ""
    expected: Text = ""
    actual: Text = ""
    inputs: Text = ""


def log_section(view: HistoryView) -> Section:
    if not view.paths:
        return Section()
    path = view.paths[0]
    rows: list[tuple[Text, _Line, Text]] = []
    places = view.places(path.target)
    for step, changes in groupby(records(path_log(path)), key=lambda row: row.step):
        first, *others = _lines(path, list(changes))
        day, estimate = _day(path, step + 1), Number(path.values[step + 1], places)
        rows[:0] = [(day, first, estimate), *(("", line, "") for line in others)]
    rows.append((_day(path, 0), _Line("Starting estimate", float("nan")), Number(path.values[0], places)))
    days, lines, estimates = zip(*rows, strict=True)
    columns = [
        Column("Date", days, left=True),
        Column("What changed", [line.cause for line in lines], left=True),
        Column("For", [line.observed for line in lines], annotation="beside"),
        Column("Inputs", [line.inputs for line in lines], annotation="below"),
        Column("Expected", [line.expected for line in lines], optional=True),
        Column("Actual", [line.actual for line in lines], optional=True),
        Column("Impact", [Number(line.impact, view.impact_places(path.target), True) for line in lines]),
        Column("Estimate", estimates),
    ]
    lead = Phrase(
        "Every update of {} for {}, newest first, with the estimate after it. Impacts are in {}. {}",
        view.label(path.target),
        Period(path.period),
        impact_units(view.units(path.target)),
        REVISION_NOTE,
    )
    return Section(Table("", columns, keys=3, wide=True, grouped=True), title="Log of updates", lead=lead)


def _day(path: NewsPath, place: int) -> str:
    return unbroken(Day(path.days[place], short=True, year=True))


def _lines(path: NewsPath, rows: list[Any]) -> list[_Line]:
    """Return one update's largest items, the rest of its news, and then what is not news."""
    view, news = path.view, [row for row in rows if row.series]
    items = [row for row in news if not isnan(row.actual)][:_MAX_ITEMS]
    lines = [
        _Line(
            view.coloured_series(row.series),
            row.impact,
            joined([observed(path, row, short=True), view.units(row.series)], "; "),
            *change_values(row),
            input_split(path, row),
        )
        for row in items
    ]
    rest = [row for row in news if row not in items]
    others = []
    if rest:
        name = "Other news" if any(row.kind == "release" for row in rest) else "Smaller revisions"
        others.append(_Line(Coloured(name, style.OTHER), sum(row.impact for row in rest)))
    for row in rows:
        if row.kind == "reestimation":
            name = path.reestimation_name(slice(row.step, row.step + 1))
            others.append(_Line(Coloured(name, style.REESTIMATION), row.impact))
    # A line that rounds to nothing is left out, unless the update has no other.
    lines += [line for line in others if round(line.impact, view.impact_places(path.target))]
    lines += [
        _Line(Coloured(JUDGEMENT, style.JUDGEMENT), row.impact) for row in rows if row.kind == "judgement"
    ]
    return lines or others[:1]
