"""Write the newest stored results as one HTML page."""

import logging
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from importlib import import_module
from pathlib import Path

import pandas as pd

from nowcast.data.selection import SeriesSelection
from nowcast.data.transforms import default_units
from nowcast.downloads.notices import required_notices
from nowcast.errors import DataError, Message, SpecError
from nowcast.models.estimate import Progress
from nowcast.pipeline.arguments import SpecLike, to_spec
from nowcast.pipeline.newest import newest_estimate
from nowcast.reports.history_view import EarlierResults, HistoryView
from nowcast.reports.page import build_page
from nowcast.reports.view import check_period, require_period
from nowcast.spec.spec import Spec
from nowcast.store.folders import atomic_file
from nowcast.store.output import OutputFolder
from nowcast.store.results import SavedResult

log = logging.getLogger(__name__)

REPORT = "report.html"
CHART_FORMATS = ("png", "svg")


@dataclass(frozen=True)
class WrittenPage:
    file: Path
    as_of: date
    charts: tuple[Path, ...]
    dateline: str
    view: HistoryView = field(repr=False, compare=False)


def report(
    spec: SpecLike,
    charts: str | Sequence[str] = (),
    *,
    period: str | None = None,
    progress: Progress | None = None,
) -> Path:
    """Write report.html in the spec's output folder, whole or not at all, and return its path.

    `charts` may name "png", "svg" or both, to write each chart as a file in `charts/` too. `period`, such as
    "2024Q4", is the one to lead with in place of the earliest that is unpublished.
    """
    kinds = (charts,) if isinstance(charts, str) else tuple(charts)
    if unknown := [kind for kind in kinds if kind not in CHART_FORMATS]:
        message = f'charts: "{unknown[0]}" is not a format for charts.\nUse png or svg.'
        raise SpecError(message, code="invalid_argument")
    return write_page(to_spec(spec), kinds, progress, period).file


def write_page(
    spec: Spec, kinds: tuple[str, ...] = (), progress: Progress | None = None, period: str | None = None
) -> WrittenPage:
    output, view = spec.output_folder, newest_view(spec, progress, period)
    page = build_page(view, required_notices(spec))
    if progress:
        progress("Drawing the charts")
    with atomic_file(output / REPORT) as draft:
        _load_matplotlib(output)
        from nowcast.reports.renderers.figures import chart_files
        from nowcast.reports.renderers.html import page_html

        html, figures = page_html(page)
        draft.write_text(html, encoding="utf-8")
    charts = {
        output / "charts" / name: data for kind in kinds for name, data in chart_files(figures, kind).items()
    }
    for path, data in charts.items():
        with atomic_file(path) as draft:
            draft.write_bytes(data)
    return WrittenPage(output / REPORT, view.as_of, tuple(charts), str(page.dateline), view)


def newest_view(spec: Spec, progress: Progress | None = None, period: str | None = None) -> HistoryView:
    """Return what the page and the workbook show: the newest estimate, and what was stored before it."""
    check_period(period)
    output, estimate = OutputFolder(spec.output_folder), _relabelled(newest_estimate(spec, progress), spec)
    require_period(estimate, period, tables=("nowcasts",))
    history, backtest, selection, scenarios = None, None, None, None
    with _unless_damaged():
        history = output.history()
    with _unless_damaged():
        backtest = _with_tables(output.newest("backtest"), "scores", "forecasts")
    with _unless_damaged():
        selection = _with_tables(output.newest("select"), "criteria")
    with _unless_damaged():
        if (last := output.newest("next")) and "scenarios" in last.tables:
            scenarios = _with_tables(last, "scenarios")
    history = pd.DataFrame() if history is None else history
    return HistoryView(
        estimate,
        EarlierResults(output.news_chain(), history, output.news, backtest, selection, scenarios),
        period,
    )


@contextmanager
def _unless_damaged() -> Iterator[None]:
    try:
        yield
    except DataError as error:
        log.warning(Message(f"{error}\nThe report is written without it.", error.code))


def _with_tables(result: SavedResult | None, *names: str) -> SavedResult | None:
    """Read the tables now, so that damage to them shows before the report is begun."""
    return result and SavedResult(result.manifest, {name: result.tables[name] for name in names})


def _relabelled(estimate: SavedResult, spec: Spec) -> SavedResult:
    """Take the name, labels, groups and units from the spec as it is now: changing them needs no new fit."""
    series = dict(zip(estimate.data.names, estimate.data.series, strict=True))
    for name, settings in SeriesSelection(spec, series).settings.items():
        units = default_units(series[name].transform) if settings.units is None else settings.units
        series[name] = replace(
            series[name], label=settings.label or name, group=settings.group or "", units=units
        )
    relabelled = estimate.extended(
        {},
        spec=estimate.manifest["spec"] | {"name": spec.name, "series": spec.resolved()["series"]},
        default_estimator=spec.has_default_estimator,
    )
    relabelled.data = replace(estimate.data, series=tuple(series.values()))
    return relabelled


def _load_matplotlib(output: Path) -> None:
    """Import it quietly. Without a home to write to, its list of fonts is kept in `output`."""
    if "matplotlib" in sys.modules:
        return
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    has_no_home = "MPLCONFIGDIR" not in os.environ and not os.access(os.environ.get("HOME", "~"), os.W_OK)
    if has_no_home and os.name != "nt":
        os.environ["MPLCONFIGDIR"] = str(output / ".matplotlib")
    import_module("matplotlib.font_manager")
