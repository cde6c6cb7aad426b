"""The terminal report of the coming releases."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from rich.console import RenderableType

from nowcast.data.panel import Panel
from nowcast.reports.terminal.news import lead_row, summary_table
from nowcast.reports.terminal.nowcasts import MAX_ROWS, answer, series_by_name
from nowcast.reports.terminal.parts import heading, line, remainder, sections, table, written_to
from nowcast.reports.text import decimals, number


def next_report(
    tables: dict[str, pd.DataFrame], panel: Panel, assumptions: Sequence[str], parameters: str, folder: Path
) -> RenderableType:
    return sections(
        [heading(f"Assuming {', '.join(assumptions)}"), *summary_table(tables["summary"], panel)]
        if assumptions
        else [],
        answer(tables["nowcasts"], panel),
        _releases(tables["releases"], panel),
        [line(f"Parameters: {parameters}."), *written_to(folder)],
    )


def _releases(releases: pd.DataFrame, panel: Panel) -> list[RenderableType]:
    if releases.empty:
        return []
    lead, known = lead_row(releases, panel), series_by_name(panel)
    own = releases[(releases["target"] == lead.target) & (releases["period"] == lead.period)]
    soonest: list[Any] = list(own.head(MAX_ROWS).itertuples())
    places = decimals(own["impact"].abs().max()) + 1
    rows = [
        (
            row.date,
            known[row.series].label or row.series,
            row.observed_period,
            number(row.level, decimals(row.level_std) if row.level_std < 10 else 0),
            number(row.weight, min(decimals(row.weight), 5)),
            number(row.impact, places, signed=True),
        )
        for row in soonest
    ]
    return [
        heading(f"Coming releases, and their effect on {known[lead.target].label} in {lead.period}"),
        table(("due", "series", "for", "expected", "weight", "+1 sd"), rows, "blrrrr"),
        *remainder(len(own) - MAX_ROWS, "releases.parquet"),
        line("expected: as published. weight: per unit of the transformed series.", "dim"),
        line("+1 sd: the move if the release is one standard deviation above expected.", "dim"),
    ]
