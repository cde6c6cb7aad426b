"""The sections of the HTML page."""

from collections.abc import Sequence
from dataclasses import replace

from nowcast.reports.charts.estimates import estimates_chart, fan_chart
from nowcast.reports.charts.style import SUMMARY_HEIGHT
from nowcast.reports.document import Cell, Coloured, Page, Paragraph, Section, Table
from nowcast.reports.history_view import HistoryView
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
    updates,
)
from nowcast.reports.text import shorten
from nowcast.version import __version__

BODY = (
    outcome.miss_section,
    judgement.judgement_section,
    news.paths_section,
    contributions.components_section,
    estimates.outlook_section,
    seasonal.adjusted_growth_section,
    comparison.comparison_section,
    scenarios.kept_scenarios_section,
    contributions.contributions_section,
    releases.upcoming_section,
    track_record.track_record_section,
    judgement.judgement_record_section,
    comparison.comparison_record_section,
    updates.log_section,
)
APPENDIX = (
    data.data_section,
    seasonal.adjustment_section,
    model.factors_section,
    model.loadings_section,
    model.estimation_section,
    model.about_section,
)

_MAX_NAME = 56  # characters of a name in the summary, which take at most two lines


def build_page(view: HistoryView, credits: Sequence[str] = ()) -> Page:
    """`credits` are the sentences that the data's sources require."""
    masthead = f"Nowcast · {view.name}"
    if len(view.estimates) > 1:
        masthead += f" · the first of {len(view.estimates)} targets"
    alerts = [Paragraph(alert, "warning") for alert in estimates.alerts(view)]
    return Page(
        masthead=masthead,
        dateline=estimates.dateline(view),
        next_update=estimates.next_update(view),
        headline=estimates.page_headline(view),
        notices=[*(Paragraph(text, "notice") for text in outcome.outcome_sentences(view)[-1:]), *alerts],
        summary=_summary(view),
        body=[section for build in BODY if (section := build(view))],
        appendix=[section for build in APPENDIX if (section := build(view))],
        warning_count=len(view.warnings),
        footer=[_origin(view), *credits],
    )


def _origin(view: HistoryView) -> str:
    if any(row.mean != row.model_mean for row in view.every_estimate):
        return f"A statistical estimate by nowcast {__version__}, with the judgement that is shown."
    return f"A statistical estimate, made without judgement by nowcast {__version__}."


def _summary(view: HistoryView) -> Section:
    """Return the first screen, on the first target. Each part is kept short, so that all fit one printed sheet."""
    if (lead := view.lead) is None:
        return Section()
    components = contributions.components_table(view, lead, contributions.SUMMARY_COMPONENTS)
    title = "What lies behind the estimate"
    parts = [
        news.recent_causes_table(view.lead_path) if view.lead_path else None,
        components or contributions.contributions_table(view, title, contributions.SUMMARY_ROWS),
        releases.next_releases_table(view),
        fan_chart(view, lead.series, SUMMARY_HEIGHT),
        estimates_chart(view.current_paths) if view.current_paths else None,
        track_record.past_nowcasts_part(view),
    ]
    return Section(*(_with_short_names(part) if isinstance(part, Table) else part for part in parts))


def _with_short_names(table: Table) -> Table:
    first, *others = table.columns
    return replace(table, columns=[replace(first, cells=list(map(_shortened, first.cells))), *others])


def _shortened(cell: Cell) -> Cell:
    if isinstance(cell, Coloured) and isinstance(cell.text, str):
        return replace(cell, text=shorten(cell.text, _MAX_NAME))
    return shorten(cell, _MAX_NAME) if isinstance(cell, str) else cell
