"""The workbook's first sheet: the page's summary, with charts that a spreadsheet draws from its cells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from nowcast.reports.charts.estimates import PERIODS_DRAWN
from nowcast.reports.charts.style import ACCENT, BLUE, GREY, INK, MID
from nowcast.reports.document import Bar, Column, Paragraph, Table, number_column
from nowcast.reports.history_view import HistoryView
from nowcast.reports.page import build_page
from nowcast.reports.sections.comparison import comparison_section
from nowcast.reports.sections.estimates import estimates_table
from nowcast.reports.sections.judgement import judgement_section
from nowcast.reports.text import Day, Period, Phrase, Text, impact_units, joined
from nowcast.reports.view import MAX_ROWS


@dataclass(frozen=True)
class CellChart:
    """A table, and how to draw some of its columns against its first."""

    table: Table
    kind: Literal["bars", "lines", "days"]
    colours: dict[int, str]  # by the position of each column that is drawn
    units: str
    least_range: float  # of the axis, so that a move in the last decimal place does not fill it


@dataclass(frozen=True)
class SummarySheet:
    title: Text
    paragraphs: Sequence[Paragraph]
    charts: Sequence[CellChart]
    tables: Sequence[Table]  # those of the charts among them


def summary_sheet(view: HistoryView) -> SummarySheet:
    page, lead = build_page(view), view.lead
    headline = page.headline
    paragraphs = [
        Paragraph(joined([page.masthead, page.dateline, page.next_update], " · "), "note"),
        Paragraph(headline.summary),
        *(notice for notice in page.notices if isinstance(notice, Paragraph)),
    ]
    if lead is None:
        return SummarySheet(headline.subject, paragraphs, [], [])
    estimates = view.every_estimate
    table = estimates_table(view, "Estimates", estimates[:MAX_ROWS], name_targets=True, of=len(estimates))
    essential = [
        column for column in table.columns if column.left or not (column.html_only or column.annotation)
    ]
    parts = [
        replace(table, columns=essential),
        *judgement_section(view).parts,
        *page.summary.parts,
        *comparison_section(view).parts,
    ]
    tables = [part for part in parts if isinstance(part, Table)]
    least_range = view.least_range(lead.series)
    lines = [chart for build in (_outlook, _paths) if (chart := build(view, least_range))]
    units = impact_units(view.units(lead.series))
    bars = [
        CellChart(
            table, "bars", {place - 1: BLUE}, f"{table.columns[place - 1].header}, {units}", least_range / 2
        )
        for table in tables
        for place, column in enumerate(table.columns)
        if isinstance(column.cells[0], Bar)
    ]
    title = joined(
        [Phrase("{}: {}", headline.subject, headline.value), headline.units and f"({headline.units})"]
    )
    return SummarySheet(title, paragraphs, [*lines, *bars], [*tables, *(chart.table for chart in lines)])


def _outlook(view: HistoryView, least_range: float) -> CellChart:
    target = view.lead.series
    series, places = view.series[target], view.places(target)
    most = PERIODS_DRAWN[series.span]
    past, rows = view.published(target).tail(most), view.from_lead(target, most)
    periods = [*map(series.period_label, past.index), *(row.period for row in rows)]
    columns = [
        Column("Period", [Period(period, short=True) for period in periods], left=True),
        number_column("Published", [*past, *[np.nan] * len(rows)], places),
    ]
    for header, field in (("Estimate", "mean"), ("90% band, low", "q05"), ("90% band, high", "q95")):
        values = [*[np.nan] * len(past), *(getattr(row, field) for row in rows)]
        columns.append(number_column(header, values, places))
    table = Table(Phrase("{}: outlook", view.label(target)), columns)
    return CellChart(table, "lines", {1: INK, 2: ACCENT, 3: MID, 4: MID}, series.units, least_range)


def _paths(view: HistoryView, least_range: float) -> CellChart | None:
    if not (paths := view.current_paths):
        return None
    by_period = {path.period: dict(zip(path.days, path.values, strict=True)) for path in paths}
    by_day, target = pd.DataFrame(by_period).sort_index(), view.lead.series
    columns = [
        Column("Date", [Day(day) for day in by_day.index], left=True),
        *(
            number_column(Period(period, short=True), by_day[period], view.places(target))
            for period in by_period
        ),
    ]
    colours = dict(zip(range(1, len(columns)), (BLUE, ACCENT, GREY), strict=False))
    return CellChart(
        Table("How the estimate has moved", columns), "days", colours, view.units(target), least_range
    )
