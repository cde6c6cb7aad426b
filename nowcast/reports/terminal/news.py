"""The terminal report of news."""

from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from rich.console import RenderableType

from nowcast.analysis.moves.relations import has_opposite_sign, opposite_sign_notes
from nowcast.data.panel import Panel, Series
from nowcast.periods import parse_label
from nowcast.reports.terminal.bars import signed_bars
from nowcast.reports.terminal.nowcasts import MAX_ROWS, dateline, series_by_name, title
from nowcast.reports.terminal.parts import heading, line, remainder, sections, table, written_to
from nowcast.reports.text import count, decimals, number

MAX_BARS = 12
MAX_RELEASES = 8

_CAUSES = ("news", "by_group", "by_series", "by_component")


def news_report(
    tables: dict[str, pd.DataFrame],
    start: date,
    panel: Panel,
    parameters: str,
    folder: Path | None,
    held: date | None = None,
) -> RenderableType:
    return sections(
        *news_sections(tables, start, panel, held), [line(f"Parameters: {parameters}."), *written_to(folder)]
    )


def news_sections(
    tables: dict[str, pd.DataFrame], start: date, panel: Panel, held: date | None = None
) -> list[list[RenderableType]]:
    """Return every nowcast's move, then the causes for the first target's current period.

    `held` is the date of the fit that the new figures rest on, for the reader to be told if it is older.
    """
    summary = tables["summary"]
    if summary.empty:
        return [[heading(f"No news from {start} to {panel.as_of}: every target is published.")]]
    lead = lead_row(summary, panel)
    series = series_by_name(panel).get(lead.target, Series(lead.target, units="no longer in the spec"))
    places = decimals(_spread(panel, lead.target))
    move = f"{number(lead.old, places)} to {number(lead.new, places)}"
    headline: list[RenderableType] = [heading(f"{title(series)}, {lead.period}: {move} ({series.units})")]
    if held and held < panel.as_of and not _is_published(panel, lead.target, lead.period):
        headline.append(line(f"This holds the fit of {held} fixed. {_fresh_fit(tables, lead, places)}"))
    headline.append(line(f"Data from {start} to {panel.as_of}: {_counts(rows_of(tables['news'], lead))}"))
    if (ending := dateline(panel)).startswith("Data end"):
        headline.append(line(ending))
    return [headline, summary_table(summary, panel), *causes(tables, lead, panel)]


def causes(tables: dict[str, pd.DataFrame], lead: Any, panel: Panel) -> list[list[RenderableType]]:
    """Return the sections that say what moved one row of `summary`."""
    own = {name: rows_of(tables[name], lead) for name in _CAUSES if name in tables}
    places = decimals(_spread(panel, lead.target)) + 1
    return [
        _components(own.get("by_component"), lead.period, places - 1),
        _impacts(own, lead.period, panel, places),
        _releases(own["news"], lead.period, panel, places),
        _inputs(own["news"], panel, places),
    ]


def rows_of(table: pd.DataFrame, lead: Any) -> pd.DataFrame:
    return table[(table["target"] == lead.target) & (table["period"] == lead.period)]


def _fresh_fit(tables: dict[str, pd.DataFrame], lead: Any, places: int) -> str:
    fresh = tables.get("fresh_fit")
    if fresh is None or (rows := rows_of(fresh.rename(columns={"series": "target"}), lead)).empty:
        return "For what a fresh fit gives, add --refit."
    return f"The newer fit of {rows['estimated'].iloc[0]} gives {number(rows['mean'].iloc[0], places)}."


def lead_row(summary: pd.DataFrame, panel: Panel) -> Any:
    """Return the first target's row for the current period, or the nearest."""
    rows: list[Any] = list(summary[summary["target"] == summary["target"].iloc[0]].itertuples())
    return next((row for row in rows if parse_label(row.period)[0] >= panel.current), rows[-1])


def _spread(panel: Panel, name: str) -> float:
    values = panel.values[:, panel.names.index(name)] if name in panel.names else np.empty(0)
    return float(np.nanstd(values)) if np.isfinite(values).any() else 0.0


def _counts(cells: pd.DataFrame) -> str:
    kinds = cells["kind"].value_counts()
    found = [count(kinds[kind], kind) for kind in ("release", "revision", "withdrawal") if kinds.get(kind)]
    return ", ".join(found) or "no value changed"


def summary_table(summary: pd.DataFrame, panel: Panel) -> list[RenderableType]:
    summary = summary.assign(reestimation=summary["reestimation"] - summary["reweighting"])  # its own column
    parts = [name for name in summary.columns if name not in ("target", "period", "old", "new")]
    parts = [name for name in parts if name in ("revisions", "releases") or summary[name].abs().max() > 1e-12]
    known, several = series_by_name(panel), summary["target"].nunique() > 1
    rows = []
    for row in summary.head(MAX_ROWS).to_dict("records"):
        target = row["target"]
        digits = decimals(_spread(panel, target))
        rows.append(
            (
                *([known[target].label or target if target in known else target] if several else []),
                row["period"],
                number(row["old"], digits),
                *(number(row[name], digits, signed=True) for name in parts),
                number(row["new"], digits),
                "published" if _is_published(panel, target, row["period"]) else "",
            )
        )
    headers = (*(["target"] if several else []), "period", "old", *parts, "new", "")
    align = ("lr" if several else "l") + "r" * (len(parts) + 3)
    return [table(headers, rows, align), *remainder(len(summary) - MAX_ROWS, "summary.parquet")]


def _is_published(panel: Panel, target: str, period: str) -> bool:
    row = panel.row(parse_label(period)[0])
    inside = target in panel.names and 0 <= row < len(panel.values)
    return inside and bool(panel.published[row, panel.names.index(target)])


def leading_impacts(own: dict[str, pd.DataFrame], panel: Panel) -> tuple[str, list[tuple[str, float]]]:
    """Return what one period's impacts are summed by, and the largest sums with their names."""
    groups = {series.group for series in panel.series if series.name in set(own["by_series"]["series"])}
    key = "group" if len(groups) > 1 else "series"
    labels = {series.name: series.label for series in panel.series} if key == "series" else {}
    impacts = own[f"by_{key}"].set_index(key)["impact"].sort_values(key=abs, ascending=False)
    rows = [
        (labels.get(str(name)) or str(name) or "No group", impact)
        for name, impact in impacts.head(MAX_BARS).sort_values(ascending=False).items()
    ]
    if len(impacts) > MAX_BARS:
        rows.append((count(len(impacts) - MAX_BARS, "other"), impacts.iloc[MAX_BARS:].sum()))
    return key, rows


def _impacts(own: dict[str, pd.DataFrame], period: str, panel: Panel, places: int) -> list[RenderableType]:
    if own["news"].empty:
        return []
    key, rows = leading_impacts(own, panel)
    bars = signed_bars([impact for _, impact in rows])
    cells = [
        (name, number(impact, places, signed=True), bar)
        for (name, impact), bar in zip(rows, bars, strict=True)
    ]
    return [heading(f"Impact on {period} by {key}"), table(("",) * 3, cells, "lrb")]


def _components(parts: pd.DataFrame | None, period: str, places: int) -> list[RenderableType]:
    if parts is None or parts.empty:
        return []
    rows = [
        (name, number(old, places), number(new, places), number(new - old, places, signed=True))
        for name, old, new in parts[["component", "old", "new"]].itertuples(index=False)
    ]
    return [heading(f"Contributions to {period}"), table(("component", "old", "new", "change"), rows, "lrrr")]


def _inputs(cells: pd.DataFrame, panel: Panel, places: int) -> list[RenderableType]:
    if "inputs" not in cells or (cells := cells[cells["inputs"] != ""]).empty:
        return []
    moves = cells.groupby(["series", "kind"], sort=False).agg({"inputs": ", ".join, "impact": "sum"})
    largest: list[Any] = list(
        moves.sort_values("impact", key=abs, ascending=False).reset_index().itertuples()
    )
    labels = {series.name: series.label for series in panel.series}
    rows = [
        (
            labels.get(row.series) or row.series,
            row.kind,
            ", ".join(dict.fromkeys(row.inputs.split(", "))),
            number(row.impact, places, signed=True),
        )
        for row in largest[:MAX_BARS]
    ]
    return [
        heading("Published inputs that moved derived series"),
        table(("series", "", "moved by", "impact"), rows, "lblr"),
        *remainder(len(largest) - MAX_BARS, "news.parquet"),
    ]


def _releases(cells: pd.DataFrame, period: str, panel: Panel, places: int) -> list[RenderableType]:
    releases = cells[cells["kind"] == "release"].sort_values("impact", key=abs, ascending=False)
    if releases.empty:
        return []
    labels = {series.name: series.label for series in panel.series}
    shown = releases.head(MAX_RELEASES)
    marked = has_opposite_sign(shown) & (shown["impact"].abs() >= releases["impact"].abs().max() / 10)
    largest: list[Any] = list(shown.itertuples())
    rows = [
        (
            labels.get(row.series) or row.series,
            row.observed_period,
            *(number(value, decimals(_spread(panel, row.series))) for value in (row.expected, row.actual)),
            number(row.weight * _spread(panel, row.series), places) + ("*" if mark else " "),
            number(row.impact, places, signed=True),
        )
        for row, mark in zip(largest, marked, strict=True)
    ]
    return [
        heading(f"Releases that moved {period} most"),
        table(("series", "for", "expected", "actual", "weight per sd", "impact"), rows, "lrrrrr"),
        *remainder(len(releases) - MAX_RELEASES, "news.parquet"),
        *(line(f"* {note}") for note in opposite_sign_notes(shown[marked], labels)),
    ]
