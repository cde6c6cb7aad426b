"""Scenarios: one beside its baseline, with its assumptions and their impacts, and the named ones side by side."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from nowcast.analysis import UNNAMED
from nowcast.reports.document import Column, Paragraph, Section, Table, number_column, omitted_rows
from nowcast.reports.history_view import HistoryView
from nowcast.reports.news_path import NewsPath
from nowcast.reports.sections.estimates import answer_section, dates_paragraph, heading
from nowcast.reports.sections.news import causes_section, key_columns
from nowcast.reports.text import Number, Period, Phrase, Text, between, decimals
from nowcast.reports.view import MAX_ROWS, ResultView, in_period, records, rows_for, table_of

_MAX_PERIODS, _MAX_YEARS = 3, 2  # of the scenarios side by side
_UNASSUMED = {
    "filled in": "the model's most likely path to a later assumed value. The band treats it as known.",
    "held": "another input of the same formula, held at its forecast. The band treats it as known.",
}


def scenario_sections(view: ResultView) -> list[Section]:
    """Return the scenario beside its baseline, its assumptions, and their impacts.

    They lead with the baseline's lead period, whose value the scenario may have assumed.
    """
    assumptions, summary = Section(_assumptions_table(view.table("assumptions"))), view.table("summary")
    if summary.empty:
        return [answer_section(view), assumptions]
    baseline = ResultView(view.result, view.period, estimates="baseline")
    lead = baseline.lead_row(summary)
    places = baseline.places(lead.target)
    name = f' "{view.manifest["name"]}"' if view.manifest.get("name") else ""
    figures = Phrase(
        "{} in the scenario{}, against {}", Number(lead.new, places), name, Number(lead.old, places)
    )
    first = heading(view, lead.target, lead.period, figures)
    sections = [
        Section(first, dates_paragraph(view), _scenario_table(baseline, summary)),
        Section(_years_table(view, lead.target)),
        assumptions,
        causes_section(NewsPath(baseline, lead.target, lead.period, [view.result]), ("Baseline", "Scenario")),
    ]
    if round(lead.reweighting, places):
        template = (
            "Of the difference, {} comes from reweighting, as the assumed data change the model's weights."
        )
        sections.append(Section(Paragraph(Phrase(template, Number(lead.reweighting, places, True)), "note")))
    return sections


def _scenario_table(view: ResultView, summary: pd.DataFrame) -> Table:
    rows, keys = records(summary.head(MAX_ROWS)), key_columns(view, summary)

    def band(table: str, row: Any, absent: str) -> Text:
        found = records(view.rows(table, row.target, row.period))
        return between(found[0].q05, found[0].q95, view.places(row.target)) if found else absent

    columns = [
        *keys,
        Column("Baseline", [Number(row.old, view.places(row.target)) for row in rows]),
        Column("90% band", [band("baseline", row, "") for row in rows]),
        Column("Scenario", [Number(row.new, view.places(row.target)) for row in rows]),
        Column("90% band", [band("nowcasts", row, "assumed") for row in rows]),
        Column(
            "Difference", [Number(row.new - row.old, view.places(row.target), signed=True) for row in rows]
        ),
    ]
    return Table("", columns, omitted_rows(len(summary), len(rows), "summary"), keys=len(keys))


def _years_table(view: ResultView, target: str) -> Table | None:
    old, new = (view.rows(name, target) for name in ("baseline_outlook", "outlook"))
    if old.empty or new.empty:
        return None
    both = old.merge(new, on=["measure", "period"], suffixes=("_old", ""))
    if not (rows := records(both[both["measure"] == "year"])):
        return None
    columns = [
        Column("Year", [Period(row.period) for row in rows], left=True),
        number_column("Baseline", (row.mean_old for row in rows), 2),
        Column("90% band", [between(row.q05_old, row.q95_old, 2) for row in rows]),
        number_column("Scenario", (row.mean for row in rows), 2),
        Column("90% band", [between(row.q05, row.q95, 2) for row in rows]),
        number_column("Difference", (row.mean - row.mean_old for row in rows), 2, signed=True),
    ]
    return Table(f"Annual {view.wording(target).change} of {view.label(target)} (%)", columns)


def _assumptions_table(assumptions: pd.DataFrame) -> Table:
    rows = records(assumptions.head(MAX_ROWS))
    values = [Number(row.value, decimals(row.value / 100) if abs(row.value) < 1e4 else 0) for row in rows]
    changes = ["" if np.isnan(row.percent) else Phrase("{}%", Number(row.percent, 2, True)) for row in rows]
    columns = [
        Column("Series", [row.series for row in rows], left=True),
        Column("For", [row.period for row in rows]),
        Column("As published", values),
        Column("Change", changes),
    ]
    notes = omitted_rows(len(assumptions), len(rows), "assumptions")
    states = ["" if row.assumed else "held" if getattr(row, "held", False) else "filled in" for row in rows]
    if any(states):
        columns.append(Column("", states))
        notes += [f"{state}: {meaning}" for state, meaning in _UNASSUMED.items() if state in states]
    return Table("Assuming", columns, notes, keys=2)


def side_by_side_section(view: ResultView) -> Section:
    """Return the scenarios that `nowcast next` has kept, unless the one that it has just shown is alone."""
    table = view.table("scenarios")
    shown = 2 if view.manifest["assumptions"] else 1
    if table.empty or table["scenario"].nunique() <= shown:
        return Section()
    return Section(_side_by_side(view, table, "Scenarios side by side"))


def kept_scenarios_section(view: HistoryView) -> Section:
    """Return the named scenarios, for the page, if their baseline is the page's estimate."""
    table, lead = table_of(view.earlier.scenarios, "scenarios"), view.lead
    if table.empty or lead is None:
        return Section()
    table = table[table["scenario"] != UNNAMED]
    baseline = rows_for(
        table[(table["scenario"] == "") & (table["measure"] == "period")], lead.series, lead.period
    )
    if table["scenario"].nunique() < 2 or not np.isclose(baseline["mean"], lead.mean, rtol=1e-6).any():
        return Section()
    return Section(_side_by_side(view, table, ""), title="Scenarios")


def _side_by_side(view: ResultView, table: pd.DataFrame, title: str) -> Table:
    """Return a row for each scenario, with one target's nearest periods and years."""
    target = view.lead_row(table[table["measure"] == "period"]).target
    rows = records(rows_for(table, target))
    assumptions = {row.scenario: row.assumptions for row in rows}
    columns = [Column("Scenario", [name or "Baseline" for name in assumptions], left=True)]
    for measure, header, most, places in (
        ("period", "{}", _MAX_PERIODS, view.places(target)),
        ("year", view.wording(target).year, _MAX_YEARS, 2),
    ):
        found = {(row.scenario, row.period): row for row in rows if row.measure == measure}
        periods = sorted({period for _, period in found})
        if measure == "period" and (chosen := in_period(list(found.values()), view.period)):
            periods = periods[max(0, periods.index(chosen[0].period) + 1 - most) :]
        for period in periods[:most]:
            cells = [found.get((name, period)) for name in assumptions]
            columns += _outcome_columns(Phrase(header, Period(period)), cells, places)
    notes = [
        f"{view.label(target)}, in {view.units(target)}; a year's {view.wording(target).change} is in percent. "
        "In brackets is the difference from the baseline.",
        *(f"{name}: {text}" for name, text in assumptions.items() if name),
    ]
    return Table(title, columns, notes, wide=True)


def _outcome_columns(header: Text, rows: Sequence[Any], places: int) -> list[Column]:
    means = [Number(row.mean, places) if row else "" for row in rows]
    gaps = [
        Phrase("({})", Number(row.difference, places, True)) if row and row.scenario else "" for row in rows
    ]
    return [Column(header, means), Column("", gaps, annotation="below")]
