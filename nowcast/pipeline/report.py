"""Write the newest stored results up as one HTML page."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from nowcast.errors import SpecError
from nowcast.models.estimate import Progress
from nowcast.pipeline.arguments import SpecLike, to_spec
from nowcast.pipeline.gather import gather, newest_study
from nowcast.reports.page.headline import dateline
from nowcast.reports.page.loading import load_matplotlib
from nowcast.reports.page.published import past_nowcasts
from nowcast.reports.page.steps import read_steps
from nowcast.spec.spec import Spec
from nowcast.store.folders import whole_file

REPORT = "report.html"
CHART_FORMATS = ("png", "svg")


@dataclass(frozen=True)
class Written:
    file: Path
    as_of: date
    charts: tuple[Path, ...]
    dateline: str


def report(spec: SpecLike, charts: str | Sequence[str] = (), *, progress: Progress | None = None) -> Path:
    """Write report.html in the spec's output folder, whole or not at all, and return its path.

    `charts` may name "png", "svg" or both, to write each chart as a file in `charts/` too.
    """
    kinds = (charts,) if isinstance(charts, str) else tuple(charts)
    if unknown := [kind for kind in kinds if kind not in CHART_FORMATS]:
        raise SpecError(f'charts: "{unknown[0]}" is not a format for charts.\nUse png or svg.')
    return write_page(to_spec(spec), kinds, progress).file


def write_report(spec: Spec) -> Path:
    return write_page(spec).file


def write_page(spec: Spec, kinds: tuple[str, ...] = (), progress: Progress | None = None) -> Written:
    output = spec.output_folder
    contents = gather(spec, progress)
    if progress:
        progress("Drawing the charts")
    with whole_file(output / REPORT) as draft:
        load_matplotlib(output)
        from nowcast.reports.page.document import build_page

        selection = newest_study(output / "select", "criteria")
        backtest = newest_study(output / "backtest", "scores", "forecasts")
        past = past_nowcasts(output, contents, backtest)
        page = build_page(contents, read_steps(output, contents), past, selection, backtest)
        draft.write_text(page.html, encoding="utf-8")
    charts = {output / "charts" / name: data for kind in kinds for name, data in page.files(kind).items()}
    for path, data in charts.items():
        with whole_file(path) as draft:
            draft.write_bytes(data)
    return Written(output / REPORT, contents.as_of, tuple(charts), dateline(contents))
