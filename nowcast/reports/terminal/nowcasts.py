"""The answer, as the terminal reports of `fit` and `run` lead with it."""

from typing import Any

import numpy as np
import pandas as pd
from rich.console import RenderableType

from nowcast.data.panel import Panel, Series
from nowcast.reports.terminal.bars import signed_bars
from nowcast.reports.terminal.parts import heading, line, remainder, table
from nowcast.reports.text import decimals, long_past, number

MAX_ROWS = 30
NARROW_WIDTH = 80
PAST_PERIODS = 6


def series_by_name(panel: Panel) -> dict[str, Series]:
    return dict(zip(panel.names, panel.series, strict=True))


def title(series: Series) -> str:
    return f"{series.label} ({series.name})" if series.label not in ("", series.name) else series.name


def lead_estimate(nowcasts: pd.DataFrame) -> Any:
    """Return the first target's row for the current period, or else its first."""
    rows: list[Any] = list(nowcasts[nowcasts["series"] == nowcasts["series"].iloc[0]].itertuples())
    return next((row for row in rows if row.kind == "nowcast"), rows[0])


def dateline(panel: Panel) -> str:
    """Say how recent the data are: their date, or their last period if that is long before."""
    seen = panel.months[~np.isnan(panel.values).all(axis=1)]
    if len(seen) and long_past(seen[-1], panel.step, panel.as_of):
        return f"Data end in {panel.row_label(seen[-1])}, long before they were read on {panel.as_of}"
    return f"Data as of {panel.as_of}"


def answer(nowcasts: pd.DataFrame, panel: Panel) -> list[RenderableType]:
    if nowcasts.empty:
        reason = (
            "every target is published through the horizon" if panel.targets else "the spec has no target"
        )
        return [heading(f"No nowcast as of {panel.as_of}: {reason}.")]
    if nowcasts["series"].nunique() > 1:
        return _many_targets(nowcasts, panel)
    rows: list[Any] = list(nowcasts.itertuples())
    series = series_by_name(panel)[rows[0].series]
    lead = lead_estimate(nowcasts)
    places = decimals(lead.std)
    cells = [
        (row.period, row.kind, number(row.mean, places), band(row.q16, row.q84, places), *_tail(row, places))
        for row in rows[:MAX_ROWS]
    ]
    columns = list(zip(("period", "", "estimate", "68% band", "90% band", "level"), *cells, strict=True))
    if not any(columns[-1][1:]):  # a file of rates gives no level
        del columns[-1]
    if sum(max(map(len, column)) + 2 for column in columns) - 2 > NARROW_WIDTH:
        del columns[3]  # large numbers leave room for one band only
    headers, *body = zip(*columns, strict=True)
    return [
        heading(f"{title(series)}, {lead.period}: {number(lead.mean, places)} ({series.units})"),
        line(dateline(panel)),
        line(),
        table(headers, body, "bb".ljust(len(headers), "r")),
        *remainder(len(rows) - MAX_ROWS, "nowcasts.parquet"),
    ]


def history_chart(nowcasts: pd.DataFrame, panel: Panel) -> list[RenderableType]:
    """Return the first target's last published values and its estimates, as bars."""
    if nowcasts.empty:
        return []
    name = nowcasts["series"].iloc[0]
    series, column = series_by_name(panel)[name], panel.names.index(name)
    values = np.where(panel.published[:, column], panel.values[:, column], np.nan)
    points = [
        (series.period_label(panel.months[row]), "", float(values[row]))
        for row in np.flatnonzero(~np.isnan(values))[-PAST_PERIODS:]
    ]
    ahead = nowcasts.loc[nowcasts["series"] == name, ["period", "kind", "mean"]].tail(PAST_PERIODS)
    points = sorted([*points, *ahead.itertuples(index=False, name=None)])
    bars = signed_bars([value for _, _, value in points], [bool(kind) for _, kind, _ in points])
    places = decimals(max(abs(value) for _, _, value in points))
    rows = [
        (period, number(value, places), bar, kind)
        for (period, kind, value), bar in zip(points, bars, strict=True)
    ]
    return [heading(f"Recent path of {series.label or name}"), table(("",) * 4, rows, "lrbl")]


def _many_targets(nowcasts: pd.DataFrame, panel: Panel) -> list[RenderableType]:
    known = series_by_name(panel)
    parts: list[RenderableType] = [heading("Nowcasts"), line(dateline(panel))]
    shown = nowcasts.head(MAX_ROWS)
    for units, group in shown.groupby(shown["series"].map(lambda name: known[name].units), sort=False):
        rows: list[Any] = list(group.itertuples())
        cells = [
            (
                known[row.series].label or row.series,
                row.period,
                number(row.mean, decimals(row.std)),
                *_tail(row, decimals(row.std)),
            )
            for row in rows
        ]
        parts += [
            line(),
            table((f"target ({units})", "period", "estimate", "90% band", "level"), cells, "lrrrr"),
        ]
    return parts + remainder(len(nowcasts) - MAX_ROWS, "nowcasts.parquet")


def _tail(row: Any, places: int) -> tuple[str, str]:
    return band(row.q05, row.q95, places), number(row.level)


def band(low: float, high: float, places: int) -> str:
    return f"{number(low, places)} to {number(high, places)}"
