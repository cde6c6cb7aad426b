"""The terminal report of news."""

from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from rich.console import RenderableType

from nowcast.data.panel import Panel, Series
from nowcast.periods import parse_label
from nowcast.reports.terminal.bars import signed_bars
from nowcast.reports.terminal.nowcasts import MAX_ROWS, series_by_name, title
from nowcast.reports.terminal.parts import heading, line, remainder, sections, table, written_to
from nowcast.reports.text import count, decimals, number

MAX_BARS = 12
MAX_RELEASES = 8


def news_report(
    tables: dict[str, pd.DataFrame], start: date, panel: Panel, parameters: str, folder: Path | None
) -> RenderableType:
    return sections(
        *news_sections(tables, start, panel), [line(f"Parameters: {parameters}."), *written_to(folder)]
    )


def news_sections(tables: dict[str, pd.DataFrame], start: date, panel: Panel) -> list[list[RenderableType]]:
    """Return every nowcast's move, then the causes for the first target's current period."""
    summary = tables["summary"]
    if summary.empty:
        return [[heading(f"No news from {start} to {panel.as_of}: every target is published.")]]
    lead = lead_row(summary, panel)
    series = series_by_name(panel).get(lead.target, Series(lead.target, units="no longer in the spec"))
    places = decimals(_spread(panel, lead.target))
    own = {
        name: rows[(rows["target"] == lead.target) & (rows["period"] == lead.period)]
        for name, rows in tables.items()
        if name in ("news", "by_group", "by_series")
    }
    move = f"{number(lead.old, places)} to {number(lead.new, places)}"
    headline: list[RenderableType] = [
        heading(f"{title(series)}, {lead.period}: {move} ({series.units})"),
        line(f"Data from {start} to {panel.as_of}: {_counts(own['news'])}"),
    ]
    return [
        headline,
        summary_table(summary, panel),
        _impacts(own, lead.period, panel, places + 1),
        _releases(own["news"], lead.period, panel, places + 1),
    ]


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
    return inside and not np.isnan(panel.values[row, panel.names.index(target)])


def _impacts(own: dict[str, pd.DataFrame], period: str, panel: Panel, places: int) -> list[RenderableType]:
    if own["news"].empty:
        return []
    key = "group" if any(series.group for series in panel.series) else "series"
    labels = {series.name: series.label for series in panel.series} if key == "series" else {}
    impacts = own[f"by_{key}"].set_index(key)["impact"].sort_values(key=abs, ascending=False)
    rows = [
        (labels.get(str(name)) or name or "No group", impact)
        for name, impact in impacts.head(MAX_BARS).sort_values(ascending=False).items()
    ]
    if len(impacts) > MAX_BARS:
        rows.append((count(len(impacts) - MAX_BARS, "other"), impacts.iloc[MAX_BARS:].sum()))
    bars = signed_bars([impact for _, impact in rows])
    cells = [
        (name, number(impact, places, signed=True), bar)
        for (name, impact), bar in zip(rows, bars, strict=True)
    ]
    return [heading(f"Impact on {period} by {key}"), table(("",) * 3, cells, "lrb")]


def _releases(cells: pd.DataFrame, period: str, panel: Panel, places: int) -> list[RenderableType]:
    releases = cells[cells["kind"] == "release"].sort_values("impact", key=abs, ascending=False)
    if releases.empty:
        return []
    labels = {series.name: series.label for series in panel.series}
    largest: list[Any] = list(releases.head(MAX_RELEASES).itertuples())
    rows = [
        (
            labels.get(row.series) or row.series,
            row.observed_period,
            *(number(value, decimals(_spread(panel, row.series))) for value in (row.expected, row.actual)),
            number(row.weight),
            number(row.impact, places, signed=True),
        )
        for row in largest
    ]
    return [
        heading(f"Releases that moved {period} most"),
        table(("series", "for", "expected", "actual", "weight", "impact"), rows, "lrrrrr"),
        *remainder(len(releases) - MAX_RELEASES, "news.parquet"),
    ]
