"""The news decomposition: how far each estimate moved, and which groups and releases moved it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from nowcast.analysis.news.annotations import has_opposite_sign, opposite_sign_notes
from nowcast.errors import DataError
from nowcast.periods import SPANS, last_day, parse_label
from nowcast.reports.charts.estimates import bar_chart, path_chart
from nowcast.reports.document import (
    Chart,
    Coloured,
    Column,
    Paragraph,
    Section,
    Table,
    bar_column,
    number_column,
    omitted_rows,
)
from nowcast.reports.history_view import HistoryView
from nowcast.reports.news_path import NewsPath, change_key, joined_summary, news_dates
from nowcast.reports.sections.contributions import SUMMARY_ROWS, component_changes_table, pool_smallest
from nowcast.reports.sections.estimates import dateline, heading
from nowcast.reports.text import (
    Day,
    Number,
    Period,
    Phrase,
    Text,
    Words,
    between,
    count,
    decimals,
    factor_places,
    impact_units,
    joined,
    unbroken,
    weight_text,
)
from nowcast.reports.update_log import input_split
from nowcast.reports.view import MAX_ROWS, ResultView, by_impact, records
from nowcast.store.results import SavedResult

_MAX_RELEASES = 10
_MAX_INPUTS = 12
_FATES = {"release": "", "revision": "revised", "withdrawal": "withdrawn"}
_FORECASTS = {"implied": "the forecast of the series derived from it", "trend": "its recent trend"}
REVISION_NOTE = "For a revision, the expected value is the figure published earlier."
_PARTS = ("withdrawals", "revisions", "releases", "reestimation", "reweighting", "judgement")  # of a summary
_PART_NOTES = {
    "withdrawals": "Withdrawals are values that were in the old data and are not in the new.",
    "reestimation": "Reestimation is the move that comes from new parameters, and not from new data.",
    "reweighting": "Reweighting is the part that no single release or revision accounts for. It arises because "
    "the model's weights depend on the data, as when an outlier is down-weighted.",
}


def causes_table(path: NewsPath, title: Text, places: int, wide: bool = True) -> Table:
    """Return the whole move along a path, by cause, the largest rise first."""
    releases, revisions = path.releases.sum(axis=0), path.revisions.sum(axis=0)
    causes, totals = path.news_causes(), releases + revisions
    rows: list[tuple[Any, float, float, float]] = [
        (Coloured(causes[at].name, causes[at].colour), releases[at], revisions[at], totals[at])
        for at in np.argsort(-totals)
    ]
    rows += [
        (Coloured(name, colour), np.nan, np.nan, moves.sum()) for name, colour, moves in path.other_causes()
    ]
    old, new = path.values[0], path.values[-1]
    whole_move = Phrase("From {}", between(old, new, path.view.places(path.target)))
    names, *numbers = zip(*rows, (whole_move, releases.sum(), revisions.sum(), new - old), strict=True)
    columns = [Column("Cause", names, left=True)]
    for header, values in zip(("Releases", "Revisions", "Total"), numbers, strict=True):
        columns.append(number_column(header, values, places, signed=True))
    if wide:
        columns.append(bar_column(numbers[-1], path.view.places(path.target), optional=True))
    note = f"In {impact_units(path.view.units(path.target))}. Figures may not add up because of rounding."
    return Table(title, columns, [note], total=True, wide=wide)


def recent_causes_table(path: NewsPath) -> Table:
    """Return the main causes of the move since the update before, and over the last week if that is longer."""
    places, days, week = path.view.places(path.target), path.days, path.last_week
    last_update = max((step for step in range(week, len(path.steps)) if days[step] < days[-1]), default=week)
    starts = list(dict.fromkeys([last_update, week]))
    parts = pd.DataFrame({first: path.category_impacts(first) for first in starts}).fillna(0)
    totals = [path.values[-1] - path.values[first] for first in starts]
    others = [
        (Coloured(name, colour), sums)
        for name, colour, moves in path.other_causes(week)
        if (sums := np.array([moves[first - week :].sum() for first in starts])).round(places).any()
    ]
    rest = "Other news" if parts.round(places).any(axis=None) else "News"
    row_of = pool_smallest(parts[week], SUMMARY_ROWS - len(others), places, rest)
    parts = parts.loc[row_of.index].groupby(row_of, sort=False).sum()
    if len(parts) > 1:
        parts = parts[parts.round(places).any(axis=1) | (parts.index != rest)]
    news = [(Coloured(name, path.view.colour(name)), parts.loc[name].to_numpy()) for name in parts.index]
    names, rows = zip(*news, *others, ("In all", totals), strict=True)
    parts = pd.DataFrame(list(map(list, rows)), columns=starts)
    columns, earlier = [Column("Cause", names, left=True)], []
    for first in starts:
        day = Day(days[first], short=True)
        columns.append(number_column(Phrase("Since {}", unbroken(day)), parts[first], places, signed=True))
        earlier.append(unbroken(Phrase("{} on {}", Number(path.values[first], places), day)))
    note = Phrase(
        "In {}. The estimate was {}.", impact_units(path.view.units(path.target)), joined(earlier, " and ")
    )
    return Table(
        "What moved it since last time", [*columns, bar_column(parts[week], places)], [note], total=True
    )


def opposite_signs(view: ResultView, releases: pd.DataFrame, places: int) -> tuple[list[str], list[Text]]:
    """Return a mark for each release that matters and has a weight of the unexpected sign, and notes on them."""
    sizes = releases["impact"].abs()
    is_marked = has_opposite_sign(releases) & (sizes >= sizes.max() / 10) & (sizes.round(places) > 0)
    marked, labels = releases[is_marked], {name: view.label(name) for name in view.series}
    typeset = marked.assign(
        **{key: marked[key].map(Period).map(str) for key in ("period", "observed_period")}
    )
    notes = zip(opposite_sign_notes(marked, labels), opposite_sign_notes(typeset, labels), strict=True)
    return ["*" if mark else "" for mark in is_marked], [Phrase("* {}", Words(*note)) for note in notes]


def observed(path: NewsPath, change: Any, short: bool = False) -> Text:
    """Return the period of a changed value, whether it was still open, and what befell it unless it was released."""
    series, end = path.view.series.get(change.series), last_day(parse_label(change.observed_period)[0])
    is_open = series and not SPANS[series.frequency] and path.days[change.step + 1] < end
    period = joined([Period(change.observed_period, short), "so far" if is_open else ""])
    return joined([period, _FATES[change.kind]], ", ")


def change_values(change: Any, least_places: int = 0) -> tuple[Number, Number]:
    """Return what was expected of a value, and what it is, in enough decimal places to show a revision."""
    places = decimals(max(abs(change.expected), abs(change.actual)))
    if change.kind == "revision":
        places = min(max(places, decimals(change.actual - change.expected) - 1), places + 2)
    places = max(places, least_places)
    return Number(change.expected, places), Number(change.actual, places)


def releases_table(path: NewsPath, title: Text, first: int = 0, brief: bool = False) -> Table | None:
    """Return the releases and large revisions from this step on, by impact. A `brief` table counts the rest."""
    view, places, changes = path.view, path.view.impact_places(path.target), path.changes(first)
    if (releases := by_impact(changes[path.is_itemised(changes)])).empty:
        return None
    shown = releases.head(_MAX_RELEASES)
    rows, (marks, sign_notes) = records(shown), opposite_signs(view, shown, places)
    needed = [factor_places(row.actual - row.expected, row.weight, places) for row in rows]
    expected, actual = zip(*map(change_values, rows, needed), strict=True)
    weights = [weight_text(row.weight, row.actual - row.expected, places) for row in rows]
    inputs = [input_split(path, row) for row in rows]
    days = [Day(path.days[row.step + 1], short=True, year=view.is_stale) for row in rows]
    columns = [
        Column("Series", list(map(view.coloured_series, shown["series"], marks)), left=True),
        Column("For", [observed(path, row) for row in rows], left=True, annotation="below"),
        Column("Units", [view.units(row.series) for row in rows], annotation="below", html_only=True),
        Column("Inputs", inputs, annotation="below", html_only=True),
        Column("Seen on", days, optional=True, html_only=first == len(path.steps) - 1),
        Column("Expected", expected),
        Column("Actual", actual),
        Column("Weight", weights, optional=True),
        number_column("Impact", shown["impact"], places, signed=True),
    ]
    note = Phrase(
        "The impact on {}, in {}, is the weight times the surprise (actual less expected). "
        "The expected value is the model's forecast, allowing for revisions to earlier data. "
        "Values are shown after each series' transform, such as a change in percent.",
        Period(path.period),
        impact_units(view.units(path.target)),
    )
    if (shown["kind"] == "revision").any():
        note = joined([note, REVISION_NOTE])
    omitted = omitted_rows(len(releases), len(rows), "news") if brief else []
    return Table(title, columns, [*omitted, note, *sign_notes], keys=2, wide=True)


def _inputs_table(path: NewsPath, first: int = 0) -> Table | None:
    """Return the inputs' own surprises, behind the releases and large revisions of derived series."""
    view, changes = path.view, path.changes(first)
    itemised = records(changes[path.is_itemised(changes)])
    shares = [share for change in itemised for share in path.input_shares.get(change_key(change), ())]
    if not (rows := sorted(shares, key=lambda row: -abs(row.impact))[:_MAX_INPUTS]):
        return None
    periods = [
        joined([Period(row.input_period) if row.input_period else "", _FATES[row.kind]], ", ") for row in rows
    ]
    expected, actual = zip(*(_as_published(row.expected, row.actual) for row in rows), strict=True)
    columns = [
        Column("Input", [view.label(row.input) for row in rows], left=True),
        Column("For", periods, left=True, annotation="beside"),
        Column("Used in", [view.coloured_series(row.series) for row in rows], left=True),
        Column("Expected", expected, optional=True),
        Column("Actual", actual, optional=True),
        number_column("Impact", (row.impact for row in rows), view.impact_places(path.target), signed=True),
    ]
    note = "A derived series is given by a formula. Its impact is split among the formula's inputs by their surprises."
    notes = [*omitted_rows(len(shares), len(rows), "by_input"), note, *forecast_notes(pd.DataFrame(rows))]
    return Table("Published inputs that moved derived series", columns, notes, keys=2, wide=True)


def _as_published(expected: float, actual: float) -> tuple[Number, Number]:
    places = (
        min(max(decimals(actual - expected) - 1, 2 if abs(actual) < 10 else 0), 3) if abs(actual) < 1e4 else 0
    )
    return Number(expected, places), Number(actual, places)


def forecast_notes(inputs: pd.DataFrame) -> list[str]:
    """Say where the expected values of formulas' inputs come from, if the model does not forecast them."""
    bases = [text for basis, text in _FORECASTS.items() if basis in set(inputs.get("forecast", ()))]
    return (
        [f"An input that is not in the model is expected to follow {', or '.join(bases)}."] if bases else []
    )


def causes_section(path: NewsPath | None, sides: Sequence[str] = ("Old", "New")) -> Section:
    """Return what moved an estimate along a path. `sides` name its two ends."""
    if path is None:
        return Section()
    view, period, tables = path.view, Period(path.period), []
    if len(by_step := path.component_changes()) == len(path.steps):
        ends = pd.concat([by_step[0]["old"], by_step[len(by_step) - 1]["new"]], axis=1, sort=False)
        tables.append(component_changes_table(path, ends.fillna(0), sides))
    if path.causes or path.judgement.any():
        title = Phrase("Impact on {} by {}", period, "group" if view.has_groups else "series")
        tables.append(causes_table(path, title, view.impact_places(path.target)))
    releases = releases_table(path, Phrase("Releases that moved {} most", period), brief=True)
    return Section(*tables, releases, _inputs_table(path))


def causes_chart(view: HistoryView) -> Chart:
    if not (path := view.path_over([view.result])):
        message = "there is no move to draw, as every target is published.\nRaise the spec's horizon."
        raise DataError(message, code="nothing_to_draw")
    causes = [*sorted(path.news_causes(), key=lambda cause: -cause.moves[0]), *path.other_causes()]
    return bar_chart(
        f"{view.label(path.target)}, {Period(path.period)}: what moved the estimate",
        [(cause.name, cause.moves[0]) for cause in causes] or [("No news", 0.0)],
        [cause.colour for cause in causes],
        view.least_range(path.target),
    )


def moves_section(view: ResultView, steps: Sequence[SavedResult], path: NewsPath | None) -> Section:
    """Return the lead estimate's move along its path, and then every estimate's over all the steps."""
    dates = Day(news_dates(steps[0])[0]), Day(steps[-1].as_of)
    if path is None:
        return Section(
            Paragraph(Phrase("No news from {} to {}: every target is published.", *dates), "heading")
        )
    kinds = path.changes()["kind"].value_counts()
    counts = ", ".join(count(kinds[kind], kind) for kind in _FATES if kinds.get(kind)) or "no value changed"
    updates = f", in {len(path.steps)} updates" if len(path.steps) > 1 else ""
    span = Phrase("Data from {} to {}: {}{}", Day(news_dates(path.steps[0])[0]), dates[1], counts, updates)
    summary, notes = joined_summary(steps), []
    if len(path.steps) < len(steps):
        notes.append(Phrase("Old is the estimate of {}, or the period's first estimate if later.", dates[0]))
    move = between(path.values[0], path.values[-1], view.places(path.target))
    return Section(
        heading(view, path.target, path.period, move),
        _fixed_fit(view, path) if steps[-1] is view.result else None,
        Paragraph(span),
        Paragraph(dateline(view, explained=True)) if view.is_stale else None,
        _summary_table(view, summary, notes),
    )


def _fixed_fit(view: ResultView, lead: NewsPath) -> Paragraph | None:
    """Tell the reader if the new figure rests on an older fit, and what a newer one gives."""
    estimated = view.manifest["estimated"]
    is_older = estimated and estimated < str(view.as_of) and not view.manifest["refit"]
    if not is_older or view.is_published(lead.target, lead.period):
        return None
    advice: Text = "Add --refit to re-estimate them."
    for row in records(view.rows("fresh_fit", lead.target, lead.period)):
        advice = Phrase(
            "The newer fit of {} gives {}.", Day(row.estimated), Number(row.mean, view.places(lead.target))
        )
    return Paragraph(Phrase("Parameters are held at the fit of {}. {}", Day(estimated), advice))


def key_columns(view: ResultView, summary: pd.DataFrame) -> list[Column]:
    """Return the columns that name the first rows of a summary: the period, after the target if there are several."""
    shown = summary.head(MAX_ROWS)
    periods = Column("Period", [Period(period) for period in shown["period"]], left=True)
    if summary["target"].nunique() == 1:
        return [periods]
    return [Column("Target", [view.label(target) for target in shown["target"]], left=True), periods]


def _summary_table(view: ResultView, summary: pd.DataFrame, notes: Sequence[Text]) -> Table:
    summary = summary.assign(reestimation=summary["reestimation"] - summary["reweighting"])  # shown apart
    shown, columns = summary.head(MAX_ROWS), key_columns(view, summary)
    keys, places = len(columns), [view.places(target) for target in shown["target"]]
    parts = [
        name for name in _PARTS if name in ("revisions", "releases") or summary[name].abs().max() > 1e-12
    ]
    for name in ("old", *parts, "new"):
        cells = [
            Number(value, digits, name in parts) for value, digits in zip(shown[name], places, strict=True)
        ]
        columns.append(Column(name.capitalize(), cells))
    if any(states := [_state(view, row.target, row.period) for row in records(shown)]):
        columns.append(Column("", states))
    notes = [*notes, *(_PART_NOTES[name] for name in parts if name in _PART_NOTES)]
    return Table("", columns, [*omitted_rows(len(summary), len(shown), "summary"), *notes], keys=keys)


def _state(view: ResultView, target: str, period: str) -> str:
    if view.is_published(target, period):
        return "published"
    return "skipped" if (view.published_levels(target).index > parse_label(period)[0]).any() else ""


def paths_section(view: HistoryView) -> Section:
    """Return each path with its causes and releases, for the page. All but the first are folded."""
    title = "Why the estimate moved"
    if not view.paths:
        lead = (
            "No earlier estimate is stored yet. `nowcast run` or `nowcast news` stores one to compare with."
        )
        return Section(title=title, lead=lead if view.estimates else "")
    first, *others = view.paths
    meaning: list[Text] = ["Only the part of a release that the model did not expect moves the estimate."]
    if not first.is_current:
        meaning.append(
            Phrase(
                "This runs to {}, and ends on different data from the estimate above.", Day(first.days[-1])
            )
        )
    folded = [_path_section(path, wide=False) for path in others]
    return Section(*_path_section(first, wide=True).parts, title=title, lead=joined(meaning), folded=folded)


def _path_section(path: NewsPath, wide: bool) -> Section:
    until = Day(path.days[-1]) if path.days[-1] == path.steps[-1].as_of else "the end of the data"
    move = Phrase("The move from {} to {}", Day(path.days[0]), until)
    return Section(
        path_chart(path, wide),
        causes_table(path, move, path.view.places(path.target), wide),
        releases_table(
            path,
            Phrase("Releases and large revisions since {}, by impact", Day(path.days[path.last_week])),
            path.last_week,
        ),
        _inputs_table(path, path.last_week) if wide else None,
        title=Phrase("{}, {}", path.view.label(path.target), Period(path.period)),
    )
