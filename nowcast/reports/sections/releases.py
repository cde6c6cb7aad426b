"""The release calendar with each release's expected impact."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from nowcast.reports.charts.estimates import bar_chart
from nowcast.reports.charts.style import OTHER
from nowcast.reports.document import Chart, Coloured, Column, Section, Table, omitted_rows
from nowcast.reports.sections.contributions import SUMMARY_ROWS
from nowcast.reports.sections.news import forecast_notes, opposite_signs
from nowcast.reports.text import (
    Day,
    Number,
    Period,
    Phrase,
    Text,
    Words,
    decimals,
    factor_places,
    impact_units,
    joined,
    weight_text,
)
from nowcast.reports.view import ResultView, by_impact, records

_MAX_ON_PAGE, _MAX_PRINTED, _MAX_DRAWN = 15, 20, 12


def _upcoming(view: ResultView) -> pd.DataFrame:
    """Return each release's effect on the lead estimate, the largest first."""
    return (
        by_impact(view.rows("releases", view.lead.series, view.lead.period)) if view.lead else pd.DataFrame()
    )


def _in_time(view: ResultView) -> tuple[pd.DataFrame, Any]:
    """Return the releases that come before the lead period's official figure, and that one if it is the next."""
    if (releases := _upcoming(view)).empty:
        return releases, None
    is_of_period = releases["observed_period"] == view.lead.period
    is_target = np.array([view.lead.series in (row.series, *_derived(row)) for row in records(releases)])
    if not (official := records(releases[is_of_period & is_target].sort_values("date"))):
        return releases, None
    day = official[-1].date  # what comes out with the official figure is too late to move the estimate
    return releases[(releases["date"] < day) | ((releases["date"] == day) & ~is_of_period)], official[-1]


def _derived(row: Any) -> list[str]:
    """Return the derived series through which a release has its effect."""
    return row.derived.split(", ") if getattr(row, "derived", "") else []


def _name(view: ResultView, row: Any, mark: str = "") -> Coloured:
    if not (derived := _derived(row)):
        return view.coloured_series(row.series, mark)
    through = view.label(derived[0]) if len(derived) == 1 else f"{len(derived)} derived series"
    colours = {view.colour(view.category(name)) for name in derived}
    return Coloured(
        f"{view.label(row.series)}, in {through}{mark}", colours.pop() if len(colours) == 1 else OTHER
    )


def _is_dated_by_month(view: ResultView, row: Any) -> bool:
    series = view.series.get(row.series)
    return row.dated_by == "lag" and series is not None and series.publication_lag.endswith("m")


def _due(view: ResultView, row: Any) -> Words:
    days_ahead = (date.fromisoformat(row.date) - view.as_of).days
    if days_ahead <= 0 and not view.is_stale:
        return Words(row.date, "any day")
    day = Day(row.date, short=True, year=view.is_stale or days_ahead > 300)
    return Words(row.date, f"by {day}") if _is_dated_by_month(view, row) else day


def _impact_column(header: str, rows: Sequence[Any], places: int) -> Column:
    return Column(
        header, ["unknown" if np.isnan(row.std) else Number(row.impact, places, True) for row in rows]
    )


def _expectation(row: Any, as_published: bool, impact_places: int) -> tuple[Number, Number, Words]:
    """Return the expected value, the standard deviation of its surprise, and the weight in the same units."""
    mean, std = (row.level, row.level_std) if as_published else (row.expected, row.std)
    places = 0 if as_published and abs(std) >= 10 else decimals(std)
    weight = row.impact / std if std and not np.isnan(row.std) else np.nan
    surprise = Number(std, max(places, factor_places(std, weight, impact_places)))
    return Number(mean, places), surprise, weight_text(weight, std, impact_places)


def _calendar_table(
    view: ResultView, title: Text, releases: pd.DataFrame, as_published: bool, of: int = 0
) -> Table:
    """Return releases, out of `of`, with their impacts. A formula's inputs are always given as published."""
    rows, lead, places = records(releases), view.lead, view.impact_places(view.lead.series)
    marks, sign_notes = opposite_signs(view, releases, places)
    is_published = [as_published or bool(_derived(row)) for row in rows]
    means, stds, weights = zip(*map(_expectation, rows, is_published, [places] * len(rows)), strict=True)
    units = [
        "as published" if flag else view.units(row.series)
        for row, flag in zip(rows, is_published, strict=True)
    ]
    days: list[Text] = [_due(view, row) for row in rows]
    dating = "Dates are estimated from each series' publication lag."
    if (releases["dated_by"] == "FRED").any():
        days = [
            day if row.dated_by == "FRED" else Phrase("{}~", day) for day, row in zip(days, rows, strict=True)
        ]
        dating = "Dates are FRED's, but those marked ~ are estimated from the publication lag."
    columns = [
        Column("Series", [_name(view, row, mark) for row, mark in zip(rows, marks, strict=True)], left=True),
        Column("For", [Period(row.observed_period) for row in rows], annotation="below"),
        Column("Units", units, annotation="below", html_only=True),
        Column("Due", days),
        Column("Expected", means),
        Column("1 s.d.", stds, optional=True),
        Column("Weight", weights, optional=True),
        _impact_column("Impact", rows, places),
    ]
    meaning = Phrase(
        "The impact is the weight times one standard deviation (s.d.) of the release's forecast error. "
        "It is the move in {}, in {}, if that release alone comes in one s.d. above its expected value.",
        Period(lead.period),
        impact_units(view.units(lead.series)),
    )
    notes: list[Text] = [
        joined(
            [
                meaning,
                "Values and weights are in each series' published units." if as_published else "",
                dating,
            ]
        )
    ]
    if any(map(_derived, rows)):
        notes.append("An input of a formula has its impact only once the other inputs are published too.")
    notes += forecast_notes(releases)
    return Table(
        title, columns, [*omitted_rows(of, len(rows), "releases"), *notes, *sign_notes], keys=2, wide=True
    )


def calendar_section(view: ResultView) -> Section:
    """Return the releases that matter most, in the agencies' units, as `nowcast next` prints them."""
    if (releases := _upcoming(view)).empty:
        return Section()
    subject = view.label(view.lead.series), Period(view.lead.period)
    title = Phrase("Upcoming releases that matter most for {} in {}", *subject)
    shown, (in_time, official) = releases.head(_MAX_PRINTED), _in_time(view)
    table = _calendar_table(view, title, shown, as_published=True, of=len(releases))
    if official and len(shown.index.difference([*in_time.index, official.Index])):
        late = "The official figure is due about {}, so what comes out with it or later will not move the nowcast."
        table = replace(table, notes=[*table.notes, Phrase(late, Day(official.date))])
    return Section(table)


def upcoming_section(view: ResultView) -> Section:
    """Return the releases that can still move the lead estimate, for the page."""
    releases = _in_time(view)[0].head(_MAX_ON_PAGE)
    table = _calendar_table(view, "", releases, as_published=False) if len(releases) else None
    return Section(table, title="Upcoming releases")


def next_releases_table(view: ResultView) -> Table | None:
    """Return the few that matter most, for the page's summary."""
    (releases, official), places = _in_time(view), view.places(view.lead.series)
    if not (rows := records(releases.head(SUMMARY_ROWS))):
        return None
    rows = [rows[0], *(row for row in rows[1:] if round(row.impact, places))]
    columns = [
        Column(
            "Release", [replace(_name(view, row), text=view.label(row.series)) for row in rows], left=True
        ),
        Column("For", [Period(row.observed_period, short=True) for row in rows], annotation="beside"),
        Column("Due", [_due(view, row) for row in rows]),
        _impact_column("Move", rows, places),
    ]
    sentences: list[Text] = ["The move if a release is one standard deviation above what is expected."]
    if official and not _is_dated_by_month(view, official) and official.date >= str(view.as_of):
        sentences.append(Phrase("The official figure is due about {}.", Day(official.date)))
    return Table("The next releases that matter most", columns, [joined(sentences)], keys=2)


def releases_chart(view: ResultView) -> Chart | None:
    if not (rows := records(_upcoming(view).head(_MAX_DRAWN))):
        return None
    subject = f"{view.label(view.lead.series)}, {Period(view.lead.period)}"
    names = [_name(view, row) for row in rows]
    parts = [(str(name.text), row.impact) for name, row in zip(names, rows, strict=True)]
    return bar_chart(
        f"{subject}: effect of a surprise of one standard deviation",
        parts,
        [name.swatch for name in names],
        view.least_range(view.lead.series),
    )
