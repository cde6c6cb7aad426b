"""The lead estimate in a few plain lines, for mail or chat."""

from nowcast.reports.history_view import HistoryView
from nowcast.reports.inflation import second_rate_words
from nowcast.reports.news_path import NewsPath
from nowcast.reports.sections import estimates
from nowcast.reports.sections.judgement import judgement_sentence
from nowcast.reports.sections.outcome import outcome_sentences
from nowcast.reports.text import Number, Period, Phrase, Text, band_words, joined, plain, printable
from nowcast.reports.view import records

_MAX_OTHERS = 5  # further estimates that get a line


def brief_text(name: str, view: HistoryView) -> str:
    """Return one sentence or two to a line, unwrapped and with no markup."""
    lines = _estimate_lines(view) if view.lead else [estimates.page_headline(view).summary]
    lines[0] = Phrase("{}: {}", name, lines[0])
    lines += outcome_sentences(view)
    lines += [Phrase("Warning: {}", alert) for alert in estimates.alerts(view)]
    lines.append(Phrase("{}.", joined([estimates.dateline(view), estimates.next_update(view)], ". ")))
    return "\n".join(printable(plain(line)) for line in lines if line)


def last_move(view: HistoryView) -> tuple[NewsPath, int] | None:
    """Return the lead estimate's path, and the step at which its last day's news, or a catch-up, begins."""
    if not (path := view.lead_path):
        return None
    last_day = max((step for step, day in enumerate(path.days) if day < path.days[-1]), default=0)
    return path, max(min(last_day, len(path.steps) - len(view.unseen_news)), 0)


def _estimate_lines(view: HistoryView) -> list[Text]:
    lead, *leads = map(view.lead_of, view.estimates)
    lines: list[Text] = []
    for row in [lead, *view.before_lead(lead.series), *view.after_lead(lead.series), *leads][
        : _MAX_OTHERS + 1
    ]:
        places, units = view.places(row.series), view.units(row.series)
        figure = joined([Number(row.mean, places), f"({units})" if units else ""])
        rest = joined([band_words(row, places), second_rate_words(view, row)], "; ")
        estimate = Phrase("{}, {}: {}, {}.", view.label(row.series), Period(row.period), figure, rest)
        lines.append(joined([estimate, judgement_sentence(view, row)]))
        if row is lead:
            lines.append(_reasons(view))
            if move := last_move(view):
                lines.append(estimates.move_sentence(*move))
    return lines


def _reasons(view: HistoryView) -> Text:
    entries = records(view.rows("judgement", view.lead.series, view.lead.period))
    reasons = dict.fromkeys(entry.reason for entry in entries if entry.status == "active" and entry.effect)
    return Phrase("Reasons for judgement: {}.", joined(reasons, "; ")) if reasons else ""
