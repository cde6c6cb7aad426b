"""Each result's main chart, drawn as on the page."""

import io
import textwrap
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from nowcast.analysis.text_columns import period_codes, text_column
from nowcast.backtesting.result import BacktestResult, backtest_facts
from nowcast.checks.result import Inspection
from nowcast.data.panel import Panel
from nowcast.errors import DataError
from nowcast.pipeline.fetch import FetchResult
from nowcast.pipeline.fit import FitResult
from nowcast.pipeline.news import NewsResult
from nowcast.pipeline.next import NextResult
from nowcast.pipeline.notebook.texts import saved_run
from nowcast.pipeline.run import RunResult
from nowcast.pipeline.select import SelectResult
from nowcast.reports.page.canvas import FONT, Chart, Rows, boxes, number_axis, stroke, styled
from nowcast.reports.page.colours import ACCENT, BLUE, GREY
from nowcast.reports.page.contents import Contents, Study, with_months
from nowcast.reports.page.estimation_charts import scree_chart
from nowcast.reports.page.model_charts import edge_chart
from nowcast.reports.page.record import track_record
from nowcast.reports.page.target_charts import fan_chart
from nowcast.reports.terminal.news import MAX_BARS, lead_row, leading_impacts, rows_of
from nowcast.reports.terminal.next import leading_releases, release_name
from nowcast.reports.terminal.nowcasts import series_by_name
from nowcast.reports.text import printable


class Plot(Figure):
    """It is saved whole and in our style, and a notebook shows it without pyplot."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        options = {"bbox_inches": "tight", "dpi": 144, **options}
        with styled():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png")
        return buffer.getvalue()


def as_figure(result: object) -> Figure:
    with styled():
        chart = _chart(result)
        title = textwrap.fill(printable(chart.title), 50)
        chart.figure.suptitle(title, x=0, y=1.02, ha="left", va="bottom", size=FONT + 1, weight="bold")
    chart.figure.__class__ = Plot
    return chart.figure


def _chart(result: object) -> Chart:
    match result:
        case FitResult():
            return _outlook(result.data, result.nowcasts)
        case RunResult():
            return _outlook(saved_run(result).panel(), result.nowcasts)
        case NewsResult():
            return _moves(result.tables, result.data)
        case NextResult():
            return _scenario(result) if result.assumptions else _releases(result.releases, result.data)
        case BacktestResult():
            return _record(result)
        case Inspection():
            return edge_chart(_contents(result.data, {}))
        case SelectResult():
            return scree_chart(Study(result.facts(), {"criteria": result.selection.criteria}))
        case FetchResult():
            states = ("updated", "unchanged", "failed")
            return _bars("Downloads", [(state, len(getattr(result, state))) for state in states])
    raise NotImplementedError(type(result))


def _contents(panel: Panel, tables: dict[str, pd.DataFrame]) -> Contents:
    rows, columns = np.nonzero(~np.isnan(panel.values))
    cells = {
        "series": text_column(panel.names, columns),
        "period": text_column(*period_codes(panel, rows, columns)),
        "transformed": panel.values[rows, columns],
    }
    tables = tables | {"panel": pd.DataFrame(cells)}
    return Contents("", panel.as_of, series_by_name(panel), panel.targets, {}, {}, tables)


def _outlook(panel: Panel, nowcasts: pd.DataFrame) -> Chart:
    contents = _contents(panel, {"nowcasts": nowcasts})
    return edge_chart(contents) if nowcasts.empty else fan_chart(contents, nowcasts["series"].iloc[0])


def _scenario(result: NextResult) -> Chart:
    chart = _outlook(result.data, result.nowcasts)
    if result.nowcasts.empty:
        return chart
    rows = with_months(result.baseline[result.baseline["series"] == result.nowcasts["series"].iloc[0]])
    axes = chart.figure.axes[0]
    axes.plot(rows["month"], rows["mean"], color=ACCENT, marker="o", markersize=4)
    axes.legend([stroke(ACCENT, marker="o")], ["Baseline"], frameon=False)
    return replace(chart, title=f"{chart.title} in the scenario")


def _moves(tables: dict[str, pd.DataFrame], panel: Panel) -> Chart:
    if tables["summary"].empty:
        raise DataError("there is no move to draw, as every target is published.\nRaise the spec's horizon.")
    lead = lead_row(tables["summary"], panel)
    _, parts = leading_impacts(
        {name: rows_of(tables[name], lead) for name in ("by_series", "by_group")}, panel
    )
    if lead.reestimation or not parts:
        parts.append(("Re-estimation", lead.reestimation))
    return _bars(f"{series_by_name(panel)[lead.target].label}, {lead.period}: what moved the estimate", parts)


def _releases(releases: pd.DataFrame, panel: Panel) -> Chart:
    if releases.empty:
        return edge_chart(_contents(panel, {}))
    rows: list[Any] = list(leading_releases(releases, panel).head(MAX_BARS).itertuples())
    subject = f"{series_by_name(panel)[rows[0].target].label}, {rows[0].period}"
    parts = [(release_name(row, panel), row.impact) for row in rows]
    return _bars(f"{subject}: effect of a surprise of one standard deviation", parts)


def _record(result: BacktestResult) -> Chart:
    name, spec = next(iter(result.specs.items()))
    series = {one.name: one for one in result.targets}
    about: dict[str, Any] = backtest_facts(result) | {"specs": {}}
    contents = Contents(name, result.design.last, series, tuple(series), {"spec": spec.resolved()}, {}, {})
    _, parts = track_record(contents, Study(about, {"forecasts": result.forecasts, "scores": result.scores}))
    if not (charts := [part for part in parts if isinstance(part, Chart)]):
        raise DataError("there is nothing to draw, as no forecast has an outcome yet.\nTest earlier dates.")
    return charts[0]


def _bars(title: str, parts: list[tuple[str, float]]) -> Chart:
    rows, sizes = Rows([printable(name) for name, _ in parts]), np.array([size for _, size in parts], float)
    axes = rows.axes(below=24)
    for side, colour in ((np.maximum(sizes, 0), BLUE), (np.minimum(sizes, 0), ACCENT)):
        boxes(axes, 0, side, rows.middles - 6, rows.middles + 6, colour)
    axes.axvline(0, color=GREY, linewidth=0.7)
    axes.grid(axis="x")
    number_axis(axes.xaxis, 4)
    return Chart("bars", title, "", rows.sheet.finish())
