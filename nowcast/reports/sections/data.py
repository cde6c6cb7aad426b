"""The data: what was downloaded and read, and how far each series is published."""

import math
from collections import Counter
from typing import Any

from nowcast.reports.charts.estimates import bar_chart
from nowcast.reports.charts.model import edge_chart, explained_chart
from nowcast.reports.document import Chart, Column, Facts, Paragraph, Section, Table, omitted_rows
from nowcast.reports.text import Day, Period, Phrase, count
from nowcast.reports.view import Publication, ResultView, records

_MAX_SERIES = 500
_EDGE_PERIODS = 18
_MARKS = {Publication.WHOLE: "■", Publication.PART: "▪", Publication.NONE: "·"}
_DOWNLOAD_STATES = ("updated", "unchanged", "failed")


def data_section(view: ResultView) -> Section:
    return Section(edge_chart(view), explained_chart(view), title="Data")


def sources_section(view: ResultView) -> Section:
    """Return the verdict of `nowcast check`, and the series that each file gave."""
    data, compared_with = view.data, view.manifest["compared_with"]
    first, last = (Period(data.row_label(month)) for month in data.months[[0, -1]])
    name, size = view.manifest["spec"]["name"], count(len(data.series), "series")
    frequencies = Counter(series.frequency.replace("_", "-") for series in data.series)
    verdict = count(len(view.result.warnings), "warning") if view.result.warnings else "Nothing looks wrong"
    by_source: dict[str, list[Any]] = {}
    for row in _series_rows(view):
        by_source.setdefault("Derived by formula" if row.formula else row.source, []).append(row)
    return Section(
        Paragraph(", ".join(f"{amount:,} {frequency}" for frequency, amount in frequencies.items()) + "."),
        Paragraph(
            Phrase("{}. The data were also compared with those of {}.", verdict, Day(compared_with))
            if compared_with
            else f"{verdict}."
        ),
        *(_source_table(source, rows) for source, rows in by_source.items()),
        title=Phrase("{}: {}, {} to {}, as of {}", name, size, first, last, Day(view.as_of)),
    )


def _series_rows(view: ResultView) -> list[Any]:
    table = view.table("series").head(_MAX_SERIES)
    return records(table.fillna({name: "" for name in table.columns if name != "last_value"}))


def _source_table(source: str, rows: list[Any]) -> Table:
    columns = [
        Column("Series", [row.series for row in rows], left=True),
        Column("Frequency", [row.frequency for row in rows], left=True),
        Column("Transform", [row.transform or "(input)" for row in rows], left=True),
        Column("First", [_last_month(row.first) for row in rows], left=True),
        Column("Last", [_last_month(row.last) for row in rows], left=True),
        Column("Gaps", [str(row.gaps) for row in rows]),
    ]
    notes = [f"{row.series} = {row.formula}" for row in rows if row.formula]
    for given_as in dict.fromkeys(row.given_as for row in rows if row.given_as != "level"):
        notes.append(
            f"Given as {given_as}: " + ", ".join(row.series for row in rows if row.given_as == given_as)
        )
    if fiscal := [row.series for row in rows if ".." in row.last]:
        notes.append("Fiscal periods, shown by their last month: " + ", ".join(fiscal))
    return Table(source, columns, notes)


def ragged_edge_section(view: ResultView) -> Section:
    """Return a mark for each of the last periods of each series, its last value and its next release."""
    rows = _series_rows(view)
    months, patterns = view.ragged_edge(view.data.series[:_MAX_SERIES], _EDGE_PERIODS, ahead=6)
    start, end = (_last_month(view.data.row_label(month)) for month in (months[0], months[-1]))
    marks = ["".join(_MARKS[state] for state in patterns.get(row.series, ())) for row in rows]
    columns = [
        Column("Series", [row.series for row in rows], left=True),
        Column(start + end.rjust(_EDGE_PERIODS - len(start)), marks, monospace=True),
        Column("Last value", [_as_published(row.last_value) for row in rows]),
        Column("Lag", [row.publication_lag for row in rows]),
        Column("Next due", [str(row.next_release) for row in rows]),
    ]
    legend = f"{_MARKS[Publication.WHOLE]} published  {_MARKS[Publication.NONE]} missing"
    if view.data.parts is not None:
        legend += f"  {_MARKS[Publication.PART]} part of the month published"
    lags = "A lag is the time from a period's end to its release, in days (d) or months (m)."
    omitted = omitted_rows(len(view.table("series")), len(rows), "series")
    return Section(Table("Ragged edge: how far each series is published", columns, [*omitted, legend, lags]))


def _last_month(label: str) -> str:
    """Shorten a range of months to its last, so that the tables fit."""
    return label.rpartition("..")[2]


def _as_published(value: float) -> str:
    if math.isnan(value):
        return ""
    return f"{value:,.0f}" if 1e6 <= abs(value) < 1e12 else f"{value:,.7g}"


def downloads_section(view: ResultView) -> Section:
    manifest = view.manifest
    counts = ", ".join(f"{len(manifest[state])} {state}" for state in _DOWNLOAD_STATES)
    facts = [
        (state.capitalize(), [", ".join(manifest[state]) or "none"]) for state in ("updated", "unchanged")
    ]
    facts += [(f"Failed: {name}", cause.splitlines()) for name, cause in manifest["failed"].items()]
    notices = map(Paragraph, manifest.get("notices", ()))
    return Section(
        Paragraph(f"Downloads: {counts}."), *notices, folded=[Section(Facts(facts), title="Each download")]
    )


def downloads_chart(view: ResultView) -> Chart:
    return bar_chart("Downloads", [(state, len(view.manifest[state])) for state in _DOWNLOAD_STATES])
