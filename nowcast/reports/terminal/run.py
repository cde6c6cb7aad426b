"""The terminal report of the daily job."""

from datetime import date
from pathlib import Path

import pandas as pd
from rich.console import RenderableType

from nowcast.reports.terminal.news import news_sections
from nowcast.reports.terminal.nowcasts import answer, history_chart, lead_estimate
from nowcast.reports.terminal.outlook import component_path, outlook_sections, standing
from nowcast.reports.terminal.parts import line, sections, written_to
from nowcast.reports.text import decimals, path_start
from nowcast.store.folders import read_manifest, read_table
from nowcast.store.runs import SavedRun, saved_runs


def run_report(run: SavedRun, added: int) -> RenderableType:
    panel, nowcasts = run.panel(), run.nowcasts()
    model = line(f"Run {run.number}, with the fit as of {run.manifest['estimated']}.")
    if not added:
        return sections(answer(nowcasts, panel), [line("Nothing is new."), model])
    news = []
    if run.manifest["news"]:
        folder = run.folder / "news"
        news = news_sections(_tables(folder), date.fromisoformat(read_manifest(folder)["from"]), panel)
    tracked = (run.folder / "fit" / "track_record.parquet").exists()
    return sections(
        answer(nowcasts, panel),
        standing(read_manifest(run.folder / "fit")["notes"] if tracked else ()),
        history_chart(nowcasts, panel),
        *outlook_sections(_tables(run.folder), panel),
        _component_path(run, nowcasts),
        *news,
        [model, *written_to(run.folder)],
    )


def _tables(folder: Path) -> dict[str, pd.DataFrame]:
    return {path.stem: read_table(path) for path in folder.glob("*.parquet") if path.stem != "data"}


def _component_path(last: SavedRun, nowcasts: pd.DataFrame) -> list[RenderableType]:
    if nowcasts.empty:
        return []
    lead = lead_estimate(nowcasts)
    found: dict[date, pd.Series] = {}
    for run in saved_runs(last.folder.parent.parent):
        path = run.folder / "components.parquet"
        if not path.exists() or (len(found) > 1 and run.as_of < path_start(lead.period)):
            break
        rows = read_table(path)
        rows = rows[(rows["target"] == lead.series) & (rows["period"] == lead.period)]
        if rows.empty:
            break
        found.setdefault(run.as_of, rows.set_index("component")["contribution"])
    if not found:
        return []
    contributions = pd.concat(found, axis=1, sort=False).fillna(0).iloc[:, ::-1]
    return component_path(list(found)[::-1], contributions, lead.period, decimals(lead.std))
