"""What follows the answer in a terminal report: yearly growth, and the parts of the first target's estimate."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import pandas as pd
from rich.console import RenderableType

from nowcast.data.panel import Panel
from nowcast.periods import parse_label
from nowcast.reports.sums import contribution_rows
from nowcast.reports.terminal.bars import signed_bars
from nowcast.reports.terminal.nowcasts import band, lead_estimate, series_by_name
from nowcast.reports.terminal.parts import heading, line, table
from nowcast.reports.text import UNBEATEN, decimals, number

MAX_GROUPS = 6
MAX_DAYS = 6

Section = list[RenderableType]


def outlook_sections(tables: Mapping[str, pd.DataFrame], panel: Panel) -> list[Section]:
    """Return a section for each of the tables that is there. One stored by an earlier version has none."""
    if tables["nowcasts"].empty:
        return []
    lead = lead_estimate(tables["nowcasts"])

    def own(name: str) -> pd.DataFrame:
        rows = tables.get(name, pd.DataFrame(columns=["target", "period"]))
        return rows[(rows["target"] == lead.series) & (rows["period"] == lead.period)]

    return [
        _growth(tables["outlook"], lead, panel) if "outlook" in tables else [],
        _components(own("components"), lead) or _contributions(own("contributions"), lead, panel),
    ]


def standing(notes: Sequence[str]) -> Section:
    """Return the notes of a model that keeps a track record, which say how far its answer can be trusted."""
    return [line(note, "bold red" * (UNBEATEN in note)) for note in notes]


def component_path(days: Sequence[date], contributions: pd.DataFrame, period: str, places: int) -> Section:
    """Return how the contributions, (components, days), moved; on a few days spread from the first to the last."""
    last = len(days) - 1
    if last < 1:
        return []
    shown = sorted({0, last - 1, last, *(last * step // (MAX_DAYS - 2) for step in range(MAX_DAYS - 2))})
    named = [
        *zip(contributions.index, contributions.to_numpy(), strict=True),
        ("Total", contributions.sum().to_numpy()),
    ]
    rows = [(name, *(number(values[day], places, signed=True) for day in shown)) for name, values in named]
    headers = ("", *(f"{days[day]:%m-%d}" for day in shown))
    return [heading(f"How the contributions to {period} moved"), table(headers, rows, "l" + "r" * len(shown))]


def _growth(outlook: pd.DataFrame, lead: Any, panel: Panel) -> Section:
    own, series = outlook[outlook["series"] == lead.series], series_by_name(panel)[lead.series]
    end, span = parse_label(lead.period)
    rows: list[tuple[str, Any]] = []
    for row in own.itertuples():
        month = parse_label(str(row.period))[0]
        if row.measure == "year" and month > end - 12:
            rows.append(("on the year before", row))
        elif row.measure == "year_on_year" and month == end and span < 12:
            rows.append(("on a year earlier", row))
        elif row.measure == "month" and end - min(span, 3) < month <= end:
            rows.append(("on the month before", row))
    if not rows:
        return []
    cells = [(row.period, words, number(row.mean, 2), band(row.q05, row.q95, 2)) for words, row in rows]
    return [
        heading(f"Growth of {series.label or series.name}, %"),
        table(("period", "", "estimate", "90% band"), cells, "bbrr"),
    ]


def _components(components: pd.DataFrame, lead: Any) -> Section:
    if components.empty:
        return []
    places, parts = decimals(lead.std), list[Any](components.itertuples())
    bars = signed_bars([*components["contribution"], lead.mean])
    rows = [
        (row.component, number(row.growth, 1), number(row.contribution, places, signed=True)) for row in parts
    ]
    rows.append(("Total", "", number(lead.mean, places, signed=True)))
    cells = [(*row, bar) for row, bar in zip(rows, bars, strict=True)]
    return [heading(f"Components of {lead.period}"), table(("", "growth", "contribution", ""), cells, "lrrb")]


def _contributions(contributions: pd.DataFrame, lead: Any, panel: Panel) -> Section:
    if contributions.empty:
        return []
    places = decimals(lead.std)
    labels = {one.name: (one.label or one.name, one.group) for one in panel.series}
    usual, parts = contribution_rows(contributions, labels, MAX_GROUPS, places)
    bars = signed_bars([value for _, value in parts])
    rows = [
        (name, number(value, places, signed=True), bar)
        for (name, value), bar in zip(parts, bars, strict=True)
    ]
    return [
        heading(f"Contributions to {lead.period}"),
        line(
            f"From {number(usual, places)} with all data at their averages, to {number(lead.mean, places)}",
            "dim",
        ),
        table(("",) * 3, rows, "lrb"),
    ]
