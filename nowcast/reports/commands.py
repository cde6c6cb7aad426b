"""The report of each command: its sections and its main chart, for a terminal or a notebook."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple, TextIO

from nowcast.reports.charts.estimates import fan_chart
from nowcast.reports.charts.model import edge_chart, scree_chart
from nowcast.reports.document import Chart, Paragraph, Section
from nowcast.reports.history_view import EarlierResults, HistoryView
from nowcast.reports.renderers.terminal import as_text, written_to
from nowcast.reports.sections import (
    comparison,
    contributions,
    data,
    estimates,
    judgement,
    model,
    news,
    outcome,
    releases,
    scenarios,
    seasonal,
    track_record,
)
from nowcast.reports.text import Day, Phrase
from nowcast.store.results import SavedResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def report_text(
    result: SavedResult,
    earlier_news: Iterable[SavedResult] = (),
    stream: TextIO | None = None,
    period: str | None = None,
) -> str:
    """Return the report to print on `stream`, by default standard output.

    `earlier_news` is the chain of news that ends at a run, newest first, for its components' path and a catch-up.
    `period` is the one to lead with, if it has an estimate.
    """
    return as_text(_sections(result, earlier_news, period), stream)


def report_html(result: SavedResult, earlier_news: Iterable[SavedResult] = ()) -> str:
    """Return the report and the warnings, for a notebook."""
    from nowcast.reports.renderers.html import notebook_html

    lines = [line for warning in result.warnings for line in f"Warning: {warning}".splitlines()]
    warnings = Section(*(Paragraph(line, "warning") for line in lines))
    return notebook_html([*_sections(result, earlier_news), warnings])


def main_figure(result: SavedResult) -> "Figure":
    from nowcast.reports.renderers.figures import as_figure

    return as_figure(_REPORTS[result.kind].chart(HistoryView(result, EarlierResults())))


def _sections(
    result: SavedResult, earlier_news: Iterable[SavedResult], period: str | None = None
) -> list[Section]:
    return _REPORTS[result.kind].sections(HistoryView(result, EarlierResults(earlier_news), period))


def _estimate_sections(view: HistoryView) -> list[Section]:
    return [
        estimates.answer_section(view),
        outcome.outcome_section(view),
        estimates.track_record_notes(view),
        *_opinion_sections(view),
        estimates.recent_values_section(view),
        estimates.growth_section(view),
        seasonal.adjusted_growth_section(view),
        contributions.composition_section(view),
    ]


def _fit_sections(view: HistoryView) -> list[Section]:
    return [
        *_estimate_sections(view),
        model.model_section(view),
        model.best_and_worst_section(view),
        _folder(view),
    ]


def _news_sections(view: HistoryView) -> list[Section]:
    moves, *causes = _move_sections(view)
    return [moves, outcome.outcome_section(view), *causes, *_opinion_sections(view), _parameters(view)]


def _move_sections(view: HistoryView) -> list[Section]:
    """The release of a period that is now published does not explain its nowcast's miss, so it gets no causes."""
    steps = view.unseen_news
    path = view.path_over(steps)
    is_published = path and view.is_published(path.target, path.period)
    return [news.moves_section(view, steps, path), news.causes_section(None if is_published else path)]


def _opinion_sections(view: HistoryView) -> list[Section]:
    return [judgement.judgement_section(view), comparison.comparison_section(view)]


def _next_sections(view: HistoryView) -> list[Section]:
    is_scenario = view.manifest["assumptions"]
    first = scenarios.scenario_sections(view) if is_scenario else [estimates.answer_section(view)]
    return [
        *first,
        scenarios.side_by_side_section(view),
        *_opinion_sections(view),
        releases.calendar_section(view),
        _parameters(view),
    ]


def _run_sections(view: HistoryView) -> list[Section]:
    run = Phrase("Run {}, with the fit as of {}.", str(view.manifest["run"]), Day(view.manifest["estimated"]))
    if view.manifest.get("added") == 0:
        nothing = Section(Paragraph("Nothing is new."), Paragraph(run))
        return [
            estimates.answer_section(view),
            Section(*map(Paragraph, outcome.outcome_sentences(view))),
            nothing,
        ]
    sections = [*_estimate_sections(view), contributions.component_path_section(view)]
    if view.unseen_news:
        sections += _move_sections(view)
    return [*sections, Section(lead=model.estimator_advice(view)), _folder(view, run)]


def _check_sections(view: HistoryView) -> list[Section]:
    return [
        data.sources_section(view),
        data.ragged_edge_section(view),
        seasonal.adjustment_section(view),
        _folder(view),
    ]


def _select_sections(view: HistoryView) -> list[Section]:
    return [model.criteria_section(view), _folder(view), model.advice_section(view)]


def _backtest_sections(view: HistoryView) -> list[Section]:
    return [track_record.backtest_section(view), _folder(view)]


def _parameters(view: HistoryView) -> Section:
    refit = (
        Phrase(", and were then estimated again as of {}", Day(view.as_of))
        if view.manifest.get("refit")
        else ""
    )
    return _folder(view, Phrase("The parameters are those of {}{}.", view.manifest["parameters"], refit))


def _folder(view: HistoryView, origin: Phrase | None = None) -> Section:
    return Section(Paragraph(origin) if origin else None, written_to(view.result.folder))


def _outlook_chart(view: HistoryView) -> Chart:
    return fan_chart(view, view.lead.series) if view.lead else edge_chart(view)


def _next_chart(view: HistoryView) -> Chart:
    if view.manifest["assumptions"]:
        return _outlook_chart(view)
    return releases.releases_chart(view) or edge_chart(view)


class _Report(NamedTuple):
    sections: Callable[[HistoryView], list[Section]]
    chart: Callable[[HistoryView], Chart]


_REPORTS = {
    "fit": _Report(_fit_sections, _outlook_chart),
    "news": _Report(_news_sections, news.causes_chart),
    "next": _Report(_next_sections, _next_chart),
    "run": _Report(_run_sections, _outlook_chart),
    "check": _Report(_check_sections, edge_chart),
    "select": _Report(_select_sections, lambda view: scree_chart(view.result)),
    "backtest": _Report(_backtest_sections, track_record.backtest_chart),
    "fetch": _Report(lambda view: [data.downloads_section(view)], data.downloads_chart),
}
