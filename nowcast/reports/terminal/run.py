"""The terminal report of the daily job."""

from datetime import date

from rich.console import RenderableType

from nowcast.reports.terminal.news import news_sections
from nowcast.reports.terminal.nowcasts import answer, history_chart
from nowcast.reports.terminal.parts import line, sections, written_to
from nowcast.store.folders import read_manifest, read_table
from nowcast.store.runs import SavedRun


def run_report(run: SavedRun, added: int) -> RenderableType:
    panel, nowcasts = run.panel(), run.nowcasts()
    model = line(f"Run {run.number}, with the fit as of {run.manifest['estimated']}.")
    if not added:
        return sections(answer(nowcasts, panel), [line("Nothing is new."), model])
    news = []
    if run.manifest["news"]:
        folder = run.folder / "news"
        tables = {path.stem: read_table(path) for path in folder.glob("*.parquet")}
        news = news_sections(tables, date.fromisoformat(read_manifest(folder)["from"]), panel)
    return sections(
        answer(nowcasts, panel), history_chart(nowcasts, panel), *news, [model, *written_to(run.folder)]
    )
