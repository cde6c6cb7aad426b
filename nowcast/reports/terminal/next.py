"""The terminal report of the coming releases, and of a scenario."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from rich.console import RenderableType

from nowcast.data.panel import Panel
from nowcast.reports.terminal.news import causes, lead_row, rows_of
from nowcast.reports.terminal.nowcasts import MAX_ROWS, answer, dateline, series_by_name, title
from nowcast.reports.terminal.parts import heading, line, remainder, sections, table, written_to
from nowcast.reports.text import decimals, number

MAX_RELEASES = 20


def next_report(
    tables: dict[str, pd.DataFrame], panel: Panel, parameters: str, folder: Path | None
) -> RenderableType:
    return sections(
        *(_scenario(tables, panel) if "assumptions" in tables else [answer(tables["nowcasts"], panel)]),
        _releases(tables["releases"], panel),
        [line(f"Parameters: {parameters}."), *written_to(folder)],
    )


def _scenario(tables: dict[str, pd.DataFrame], panel: Panel) -> list[list[RenderableType]]:
    summary, known = tables["summary"], series_by_name(panel)
    if summary.empty:
        return [answer(tables["nowcasts"], panel), _assumptions(tables["assumptions"])]
    lead, several = lead_row(summary, panel), summary["target"].nunique() > 1
    baseline, scenario = (tables[name].set_index(["series", "period"]) for name in ("baseline", "nowcasts"))
    places = {name: decimals(stds.iloc[0]) for name, stds in baseline["std"].groupby("series")}

    def band(nowcasts: pd.DataFrame, row: Any, absent: str) -> str:
        if (row.target, row.period) not in nowcasts.index:
            return absent
        ends = (nowcasts[name][row.target, row.period] for name in ("q05", "q95"))
        return " to ".join(number(end, places.get(row.target, 2)) for end in ends)

    moves: list[Any] = list(summary.head(MAX_ROWS).itertuples())
    rows = [
        (
            *[known[row.target].label] * several,
            row.period,
            number(row.old, digits := places.get(row.target, 2)),
            band(baseline, row, ""),
            number(row.new, digits),
            band(scenario, row, "assumed"),
            number(row.new - row.old, digits, signed=True),
        )
        for row in moves
    ]
    headers = (*["target"] * several, "period", "baseline", "90% band", "scenario", "90% band", "difference")
    series, digits = known[lead.target], places.get(lead.target, 2)
    figures = f"{number(lead.new, digits)} in the scenario, against {number(lead.old, digits)}"
    rest = (
        f"Beside these impacts, {number(lead.reweighting, digits, signed=True)} comes from reweighting: "
        "the model's weights follow the data."
    )
    return [
        [heading(f"{title(series)}, {lead.period}: {figures} ({series.units})"), line(dateline(panel))],
        [
            table(headers, rows, "l" * several + "brrrrr"),
            *remainder(len(summary) - MAX_ROWS, "summary.parquet"),
        ],
        _assumptions(tables["assumptions"]),
        *causes(tables, lead, panel),
        [line(rest, "dim")] if abs(lead.reweighting) >= 0.5 * 10**-digits else [],
    ]


def _assumptions(assumptions: pd.DataFrame) -> list[RenderableType]:
    shown: list[Any] = list(assumptions.head(MAX_ROWS).itertuples())
    rows = [
        (
            row.series,
            row.period,
            f"{row.value:,.{decimals(row.value / 100) if abs(row.value) < 1e4 else 0}f}",
            "" if np.isnan(row.percent) else f"{number(row.percent, 2, signed=True)}%",
            "" if row.assumed else "filled in",
        )
        for row in shown
    ]
    note = "filled in: the likeliest way to the value assumed. The band takes it as known."
    return [
        heading("Assuming"),
        table(("series", "for", "as published", "change", ""), rows, "lbrrb"),
        *remainder(len(assumptions) - MAX_ROWS, "assumptions.parquet"),
        *([] if assumptions["assumed"].all() else [line(note, "dim")]),
    ]


def leading_releases(releases: pd.DataFrame, panel: Panel) -> pd.DataFrame:
    """Return the releases' effects on the first target's current period, the largest first."""
    own = rows_of(releases, lead_row(releases, panel))
    return own.sort_values("impact", key=abs, ascending=False, kind="stable")


def release_name(row: Any, panel: Panel) -> str:
    labels = {series.name: series.label or series.name for series in panel.series}
    derived = getattr(row, "derived", "")
    users = labels.get(derived) or f"{derived.count(', ') + 1} derived series"
    return labels.get(row.series, row.series) + f", in {users}" * bool(derived)


def _releases(releases: pd.DataFrame, panel: Panel) -> list[RenderableType]:
    if releases.empty:
        return []
    own = leading_releases(releases, panel)
    largest: list[Any] = list(own.head(MAX_RELEASES).itertuples())
    places, scheduled = decimals(own["impact"].abs().max()) + 1, (own["dated_by"] == "FRED").any()
    rows = [
        (
            row.date + "*" * bool(scheduled and row.dated_by != "FRED"),
            release_name(row, panel),
            row.observed_period,
            number(row.level, digits := decimals(abs(row.level_std)) if abs(row.level_std) < 10 else 0),
            number(row.level_std, digits, signed=True),
            "waits" if np.isnan(row.std) else number(row.impact, places, signed=True),
        )
        for row in largest
    ]
    notes = [
        "expected: as published. effect: the move if it alone surprises by 1 sd.",
        "Dates are FRED's; those with * follow publication lags."
        if scheduled
        else "Dates follow publication lags.",
        *["waits: it counts once the formula's other inputs are out."]
        * any(row[-1] == "waits" for row in rows),
    ]
    label = series_by_name(panel)[largest[0].target].label
    return [
        heading(f"Coming releases that matter most for {label} in {largest[0].period}"),
        table(("due", "series", "for", "expected", "1 sd", "effect"), rows, "blrrrr"),
        *remainder(len(own) - MAX_RELEASES, "releases.parquet"),
        *(line(note, "dim") for note in notes),
    ]
