"""What an estimate is made of: the target's components, and each series' contribution."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from nowcast.analysis import JUDGEMENT_ROW, MEAN_ROW
from nowcast.reports.charts.estimates import components_chart
from nowcast.reports.charts.style import OTHER
from nowcast.reports.document import Cell, Coloured, Column, Section, Table, bar_column, number_column
from nowcast.reports.history_view import HistoryView
from nowcast.reports.news_path import JUDGEMENT, NewsPath
from nowcast.reports.text import Day, Number, Period, Phrase, Text, Words, impact_units, unbroken
from nowcast.reports.view import ResultView, records
from nowcast.reports.wording import INFLATION
from nowcast.spec.model.bridge import OTHER_MODELS, RESIDUAL, SEASONAL

SUMMARY_ROWS = 6  # of a short table, before its total
SUMMARY_COMPONENTS = 10
_MAX_SERIES = 12
_MAX_PERIODS = 3  # whose components the page lists
_MAX_DAYS = 6  # of the components' path in a terminal
_UNASSIGNED = "(unassigned)"
LEFTOVERS = {
    RESIDUAL: "Residual",
    OTHER_MODELS: "Other models in the pool",
    _UNASSIGNED: "Not in any component",
}
_ROW_NAMES = LEFTOVERS | {JUDGEMENT_ROW: JUDGEMENT, SEASONAL: "Seasons and calendar"}


def component_cell(view: ResultView, name: str) -> Coloured:
    return Coloured(_ROW_NAMES.get(name, name), view.colour(name))


def unassigned_together(components: pd.DataFrame) -> pd.DataFrame:
    """Join the residual and a pool's other models, in a table by component. A board need not tell them apart."""
    joined = components.rename(index=dict.fromkeys(LEFTOVERS, _UNASSIGNED))
    return joined.groupby(level=0, sort=False, observed=True).sum(min_count=1)


def pool_smallest(sizes: pd.Series, most: int, places: int, rest: str) -> pd.Series:
    """Return the row that each part is shown in, the largest rise first.

    Parts that round to nothing, or are too small to be among `most` rows, share the last. `rest` names it, and
    may hold `{}` for their number.
    """
    ranked = sizes.sort_values(key=abs, ascending=False)
    kept = ranked[ranked.round(places) != 0]
    kept = ranked if len(ranked) <= min(most, len(kept) + 1) else kept.head(most - 1)
    others = ranked.index[len(kept) :]
    names = list(kept.sort_values(ascending=False).index)
    return pd.Series([*names, *[rest.format(len(others))] * len(others)], [*names, *others], dtype=object)


def components_table(view: ResultView, estimate: Any, most: int | None = None) -> Table | None:
    """Return one period's components. A short table has at most `most`, and the smallest share a row."""
    target = estimate.series
    if (table := view.rows("components", target, estimate.period)).empty:
        return None
    rows = table.set_index("component")[["growth", "contribution"]]
    rows = unassigned_together(rows) if most else rows
    judgement, rows = rows[rows.index == JUDGEMENT_ROW], rows[rows.index != JUDGEMENT_ROW]
    others: list[tuple[str, float, float]] = []
    if most and len(rows) > most:
        is_kept = rows.index.isin(rows["contribution"].abs().nlargest(most - 1).index)
        others = [(f"{(~is_kept).sum()} others", np.nan, rows.loc[~is_kept, "contribution"].sum())]
        rows = rows[is_kept]
    total, change = ("", estimate.mean, estimate.mean), view.wording(target).change.capitalize()
    names, growth, contributions = zip(
        *rows.itertuples(), *others, *judgement.itertuples(), total, strict=True
    )
    columns = [
        Column(
            "Component", [*(component_cell(view, name) for name in names[:-1]), view.label(target)], left=True
        ),
        number_column(change, growth, _growth_places(view, target)),
        number_column("Contribution", contributions, view.places(target), signed=True),
        bar_column(contributions, view.places(target)),
    ]
    units = view.units(target)
    note = f"{change}: {units}. Contribution: {impact_units(units)}."
    notes = [*_subtotal_notes(view, estimate), note]
    return Table(Phrase("Components, {}", Period(estimate.period)), columns, notes, total=True)


def _growth_places(view: ResultView, target: str) -> int:
    return 2 if view.wording(target) is INFLATION else 1


def _subtotal_notes(view: ResultView, estimate: Any) -> Iterator[Text]:
    target = estimate.series
    for row in records(view.rows("subtotals", target, estimate.period)):
        growth = Number(row.growth, _growth_places(view, target))
        change = Phrase("{} {}, ", view.wording(target).change, growth) if growth else ""
        contribution = Number(row.contribution, view.places(target), signed=True)
        yield Phrase("{}: {}contribution {}.", row.component, change, contribution)


def contributions_table(view: ResultView, title: Text, most: int, by_series: bool = False) -> Table | None:
    """Return what the data add to the lead estimate, by group if there are groups."""
    lead, places = view.lead, view.places(view.lead.series)
    if (table := view.rows("contributions", lead.series, lead.period)).empty:
        return None
    amounts = table.set_index("series")["contribution"]
    data = amounts.drop([MEAN_ROW, JUDGEMENT_ROW], errors="ignore")
    category: Callable[[str], str] = view.label if by_series else view.category
    categories = np.array(list(map(category, data.index)), object)
    sums = data.groupby(categories).sum()
    colours = dict(zip(categories, (view.colour(view.category(name)) for name in data.index), strict=True))
    rest = "{} other groups" if view.has_groups and not by_series else "{} other series"
    row_of = pool_smallest(sums, most, places, rest)
    parts = sums[row_of.index].groupby(row_of, sort=False).sum()
    causes = [Coloured(name, colours.get(name, OTHER)) for name in parts.index]
    adds = parts.tolist()
    if JUDGEMENT_ROW in amounts:
        causes.append(component_cell(view, JUDGEMENT_ROW))
        adds.append(amounts[JUDGEMENT_ROW])
    names: list[Cell] = [
        "All data at their averages",
        *causes,
        Phrase("Estimate for {}", Period(lead.period)),
    ]
    numbers = [
        Number(amounts[MEAN_ROW], places),
        *(Number(part, places, signed=True) for part in adds),
        Number(lead.mean, places),
    ]
    columns = [
        Column("Data", names, left=True),
        Column("Contribution", numbers),
        bar_column([0, *adds, 0], places),
    ]
    note = f"In {impact_units(view.units(lead.series))}."
    if "bridge_season" in set(view.fit_table("parameters").get("parameter", ())):
        note += " The first row includes the equations' seasonal terms."
    return Table(title, columns, [note], total=True)


def component_changes_table(path: NewsPath, contributions: pd.DataFrame, headers: Sequence[Text]) -> Table:
    """Return the contributions, (components, dates), under a header for each date, and their whole change."""
    view, places = path.view, path.view.places(path.target)
    values = np.vstack([contributions, contributions.sum()])
    changes = values[:, -1] - values[:, 0]
    names: list[Cell] = [
        *(component_cell(view, name) for name in contributions.index),
        view.label(path.target),
    ]
    columns = [
        Column("Component", names, left=True),
        *(
            number_column(header, day, places, signed=True)
            for header, day in zip(headers, values.T, strict=True)
        ),
        number_column("Change", changes, places, signed=True),
        bar_column(changes, places, optional=True, html_only=True),
    ]
    title = Phrase("The move in each contribution to {}", Period(path.period))
    return Table(title, columns, [f"In {impact_units(view.units(path.target))}."], total=True)


def _changes_on_days(path: NewsPath, contributions: pd.DataFrame) -> Table:
    days: list[date] = list[Any](contributions.columns)
    headers = [Words(f"{day:%m-%d}", unbroken(Day(day, short=True))) for day in days]
    title = Phrase("Contributions to {} over time", Period(path.period))
    return replace(component_changes_table(path, contributions, headers), title=title)


def composition_section(view: ResultView) -> Section:
    """Return the lead estimate's components, or else the contributions of the data."""
    if (lead := view.lead) is None:
        return Section()
    title = Phrase("Contributions to {}", Period(lead.period))
    return Section(components_table(view, lead) or contributions_table(view, title, SUMMARY_ROWS))


def component_path_section(view: HistoryView) -> Section:
    """Return how the lead estimate's components moved, on a few days spread from the first to the last."""
    if (lead := view.lead) is None or view.rows("components", lead.series, lead.period).empty:
        return Section()
    if not (path := view.lead_path) or (last := (contributions := path.contributions()).shape[1] - 1) < 1:
        return Section()
    days = sorted({last - 1, last, *(last * step // (_MAX_DAYS - 2) for step in range(_MAX_DAYS - 2))})
    return Section(_changes_on_days(path, contributions.iloc[:, days]))


def components_section(view: HistoryView) -> Section:
    """Return the components' path, and the components of the periods that the page's summary lacks."""
    parts: list[Any] = []
    for path in view.first_targets_paths[:1]:
        if (contributions := path.contributions()).shape[1] > 1:
            parts.append(components_chart(path, contributions, _ROW_NAMES))
            parts.append(_changes_on_days(path, contributions.iloc[:, [0, -1]]))
    if lead := view.lead:
        in_summary = len(view.rows("components", lead.series, lead.period)) <= SUMMARY_COMPONENTS
        estimates = [
            row for row in view.from_lead(lead.series, _MAX_PERIODS) if row is not lead or not in_summary
        ]
        parts += [components_table(view, row) for row in estimates]
    return Section(*parts, title="Components")


def contributions_section(view: ResultView) -> Section:
    if view.lead is None or not (
        by_series := contributions_table(view, "By series", _MAX_SERIES, by_series=True)
    ):
        return Section()
    by_group = contributions_table(view, "By group", _MAX_SERIES) if view.has_groups else None
    lead = (
        "A contribution is what a series adds to the estimate by lying above or below its own average. "
        "It depends on the model's weights, not on the series' share in the target."
    )
    return Section(by_group, by_series, title="Contributions", lead=lead)
