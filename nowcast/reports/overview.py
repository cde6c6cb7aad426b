"""Several specs side by side: each one's lead estimate, its move, its dates, and what went wrong."""

from collections.abc import Sequence
from dataclasses import dataclass

from nowcast.reports.brief import last_move
from nowcast.reports.document import Column, Facts, Paragraph, Section, Table
from nowcast.reports.history_view import HistoryView
from nowcast.reports.inflation import second_rate
from nowcast.reports.sections import estimates
from nowcast.reports.sections.judgement import judgement_sentence
from nowcast.reports.sections.outcome import outcome_sentences
from nowcast.reports.text import Day, Hyperlink, Number, Period, Phrase, Text, between, joined


@dataclass(frozen=True)
class Digest:
    """What the overview says of one estimate. It is only text, so a worker process can send it."""

    as_of: Text = ""
    next_update: Text = ""
    alerts: Sequence[Text] = ()
    remarks: Sequence[Text] = ()
    subject: Text = ""
    units: str = ""
    estimate: Text = ""
    band: Text = ""
    move: Text = ""
    since: Text = ""


@dataclass(frozen=True)
class Entry:
    name: str
    digest: Digest | None  # None if the spec failed before it had an estimate
    error: str = ""
    href: str = ""  # of its page


def digest(view: HistoryView) -> Digest:
    update = view.manifest.get("next_update")
    shared = (
        Day(view.as_of, short=True, year=True),
        Day(update, short=True) if update else "",
        estimates.alerts(view),
    )
    if (lead := view.lead) is None:
        return Digest(*shared, subject="No nowcast")
    places, remarks = view.places(lead.series), [judgement_sentence(view, lead)]
    if rate := second_rate(view, lead):
        remarks.append(Phrase("The {} is put at {}%.", rate.name, rate.value))
    move: Text = ""
    since: Text = ""
    if found := last_move(view):
        path, first = found
        move = Number(path.values[-1] - path.values[first], places, signed=True)
        since = Phrase("since {}", Day(path.days[first], short=True))
        remarks.append(estimates.move_sentence(path, first))
    return Digest(
        *shared,
        remarks=[remark for remark in (*remarks, *outcome_sentences(view)) if remark],
        subject=Phrase("{}, {}", view.label(lead.series), Period(lead.period)),
        units=view.units(lead.series),
        estimate=Number(lead.mean, places),
        band=between(lead.q05, lead.q95, places),
        move=move,
        since=since,
    )


def overview_sections(entries: Sequence[Entry]) -> list[Section]:
    """Return the failures and alerts, the table of estimates, and a few sentences on each."""
    digests = [entry.digest or Digest(subject="Failed") for entry in entries]
    warnings = []
    for entry, about in zip(entries, digests, strict=True):
        if entry.error:
            older = "Its page is from an earlier run." if entry.href and not entry.digest else ""
            cause = joined([*entry.error.splitlines()[:2], older])
            warnings.append(Paragraph(Phrase("{} failed: {}", entry.name, cause), "warning"))
        warnings += [Paragraph(Phrase("{}: {}", entry.name, alert), "warning") for alert in about.alerts]
    names = [Hyperlink(entry.name, entry.href) if entry.href else entry.name for entry in entries]
    columns = [
        Column("Spec", names, left=True),
        Column("Target", [about.subject for about in digests], left=True),
        Column("Units", [about.units for about in digests], annotation="below", html_only=True),
        Column("Estimate", [about.estimate for about in digests]),
        Column("90% band", [about.band for about in digests], optional=True, html_only=True),
        Column("Move", [about.move for about in digests]),
        Column("", [about.since for about in digests], annotation="below", html_only=True),
        Column("Data as of", [about.as_of for about in digests]),
        Column("Next update", [about.next_update for about in digests], optional=True),
    ]
    remarks = [
        (entry.name, entry.digest.remarks) for entry in entries if entry.digest and entry.digest.remarks
    ]
    return [Section(*warnings, Table("", columns, wide=True)), Section(Facts(remarks) if remarks else None)]
