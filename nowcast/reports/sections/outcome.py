"""Release day: what was published, what the last nowcast was, and which components explain the miss."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from nowcast.analysis import JUDGEMENT_ROW
from nowcast.periods import parse_label
from nowcast.reports.document import Cell, Column, Paragraph, Section, Table, bar_column, number_column
from nowcast.reports.history_view import HistoryView
from nowcast.reports.inflation import has_yearly_rate, yearly_rate_name
from nowcast.reports.news_path import news_dates, transform_in
from nowcast.reports.sections.contributions import LEFTOVERS, component_cell, unassigned_together
from nowcast.reports.sections.estimates import averaging
from nowcast.reports.text import Day, Number, Period, Phrase, Text, impact_units, joined
from nowcast.reports.view import records, rows_for, table_of
from nowcast.store.results import SavedResult

_MAX_OUTCOMES = 3  # after a long catch-up, the latest
_MAX_NAMED = 2  # components on each side of a miss, in a sentence


class Outcome(NamedTuple):
    """A period's publication, in the step of news that first saw it."""

    step: SavedResult
    move: Any  # its row of that step's summary
    components: pd.DataFrame  # their `old` and `new` contributions, if they were published by then


def recent_outcomes(view: HistoryView) -> list[Outcome]:
    """Return the first target's periods that were published in the recent news, oldest first."""
    if not view.data.targets:
        return []
    target, steps = view.charted_targets[0], view.recent_news
    found: dict[str, Outcome] = {}
    for place, step in enumerate(steps):
        if transform_in(step, target) != view.series[target].transform:
            continue
        for move in records(rows_for(step.tables["summary"], target)):
            if view.is_published(target, move.period) and _releases([step], [target], move.period):
                found[move.period] = Outcome(step, move, _components(view, steps[place:], move))
    return list(found.values())[-_MAX_OUTCOMES:]


def _releases(steps: Sequence[SavedResult], names: Sequence[str], period: str) -> bool:
    """Return whether the steps saw the release of one of these series for the period."""
    tables = (step.tables["news"] for step in steps)
    return any(
        (news["series"].isin(names) & (news["observed_period"] == period) & (news["kind"] == "release")).any()
        for news in tables
    )


def _components(view: HistoryView, steps: Sequence[SavedResult], move: Any) -> pd.DataFrame:
    """The contribution of a component that comes out after the total is still an estimate, and explains nothing."""
    rows = rows_for(table_of(steps[0], "by_component"), move.target, move.period)
    if rows.empty:
        return rows
    parameters = view.fit_table("parameters")
    names = parameters.loc[parameters["parameter"] == "part_weight", "row"].tolist()
    are_out = bool(names) and all(view.is_published(name, move.period) for name in names)
    if not are_out or _releases(steps[1:], names, move.period):
        return pd.DataFrame()
    return unassigned_together(rows.set_index("component")[["old", "new"]])


def outcome_sentences(view: HistoryView) -> list[Text]:
    """Return a few sentences on each recent outcome."""
    return [_sentences(view, outcome) for outcome in recent_outcomes(view)]


def _sentences(view: HistoryView, outcome: Outcome) -> Phrase:
    move, start = outcome.move, news_dates(outcome.step)[0]
    places, miss = view.places(move.target), move.new - move.old
    month = parse_label(move.period)[0]
    verdict: Text = "as published"
    if month in view.periods_averaged(move.target):
        verdict = "that was for this period alone"
    elif round(miss, places):
        verdict = Phrase("{} too {}", Number(abs(miss), places), "low" if miss > 0 else "high")
    sentences: list[Text] = [
        Phrase(
            "{} for {} was published at {}{}{}.",
            view.label(move.target),
            Period(move.period),
            Number(move.new, places),
            f" ({units})" if (units := view.units(move.target)) else "",
            _published_details(view, move.target, month),
        ),
        Phrase(
            "The {}, of {}, was {}: {}.",
            # Only the daily job is sure to have seen every vintage between the two dates.
            "last nowcast before it" if "run" in outcome.step.manifest else "nowcast before it",
            Day(start),
            Number(move.old, places),
            verdict,
        ),
    ]
    if round(move.old - move.model_old, places):
        sentences.append(Phrase("Without judgement it was {}.", Number(move.model_old, places)))
    if len(outcome.components):
        sentences.append(_surprises(outcome.components, miss, places))
    return joined(sentences)


def _published_details(view: HistoryView, target: str, month: int) -> Text:
    """Say if the figure is an average over a gap, and give a price index's change on a year earlier."""
    series, details = view.series[target], list[Text]()
    if average := averaging(view, target, month):
        details.append(f", the {average}")
    on_year = view.published_on_year(target)
    if has_yearly_rate(view, target) and month in on_year:
        details.append(Phrase(", with a {} of {}%", yearly_rate_name(series.span), Number(on_year[month], 2)))
    return joined(details, "")


def _surprises(components: pd.DataFrame, miss: float, places: int) -> Text:
    """Name the components that differed most from their nowcasts, starting with the side of the miss."""
    differences = (components["new"] - components["old"]).drop([*LEFTOVERS, JUDGEMENT_ROW], errors="ignore")
    sides = []
    for sign in (1, -1) if miss > 0 else (-1, 1):
        largest = (sign * differences).nlargest(_MAX_NAMED)
        named = [
            Phrase("{} ({})", str(name), Number(sign * size, places, signed=True))
            for name, size in largest[largest.round(places) > 0].items()
        ]
        if named:
            sides.append(Phrase("{} contributed {}", joined(named, " and "), "more" if sign > 0 else "less"))
    if not sides:
        return "Each component contributed what was expected."
    return Phrase("{}.", joined([Phrase("{} than expected", sides[0]), *sides[1:]], ", while "))


def _miss_table(view: HistoryView, outcome: Outcome) -> Table | None:
    if (components := outcome.components).empty:
        return None
    move, places = outcome.move, view.places(outcome.move.target)
    components = components.iloc[(components["old"] - components["new"]).argsort()]
    old, new = [*components["old"], move.old], [*components["new"], move.new]
    differences = [after - before for before, after in zip(old, new, strict=True)]
    names: list[Cell] = [*(component_cell(view, name) for name in components.index), view.label(move.target)]
    columns = [
        Column("Component", names, left=True),
        number_column("Nowcast", old, places, signed=True),
        number_column("Published", new, places, signed=True),
        number_column("Difference", differences, places, signed=True),
        bar_column(differences, places, optional=True),
    ]
    note = (
        f"Contributions, in {impact_units(view.units(move.target))}. Those published are worked out from the "
        "components' figures, and may differ a little from the agency's own."
    )
    title = Phrase("Where the nowcast of {} missed", Period(move.period))
    return Table(title, columns, [note], total=True, wide=True)


def outcome_section(view: HistoryView) -> Section:
    """Return each recent outcome in words, and the last one's components, as a command prints them."""
    outcomes = recent_outcomes(view)
    paragraphs = (Paragraph(_sentences(view, outcome), "notice") for outcome in outcomes)
    return Section(*paragraphs, *(_miss_table(view, outcome) for outcome in outcomes[-1:]))


def miss_section(view: HistoryView) -> Section:
    """Return the components of the recent outcomes, for the page, whose summary has them in words."""
    return Section(
        *(_miss_table(view, outcome) for outcome in recent_outcomes(view)), title="The official figure"
    )
