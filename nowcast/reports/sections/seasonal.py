"""Seasonal adjustment: what it did to each series, and the targets' adjusted growth."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from nowcast.checks.seasonality import RECENT_YEARS
from nowcast.data.transforms import is_yearly, level_link
from nowcast.reports.charts.style import BLUE, GREY
from nowcast.reports.document import Chart, Column, Section, Table, omitted_rows
from nowcast.reports.text import Number, Period, Phrase, Text, between, decimals, joined
from nowcast.reports.view import MAX_ROWS, ResultView, records, with_months
from nowcast.seasonal.factors import METHODS

if TYPE_CHECKING:
    from nowcast.reports.renderers.figures import Canvas

_MAX_SERIES = 500
_MAX_CHARTS = 12
_YEARS_DRAWN = 6


def adjustment_section(view: ResultView) -> Section:
    """Return each adjusted series before and after, as `check` found it or as the fit has it."""
    summary, periods = (
        view.table(name) if name in view.result.tables else view.fit_table(name)
        for name in ("seasonal_adjustment", "adjusted")
    )
    if summary.empty:
        return Section()
    rows = sorted(records(summary.head(_MAX_SERIES)), key=lambda row: row.series not in view.data.targets)
    published = periods.dropna(subset="unadjusted")
    latest = published.drop_duplicates("series", keep="last").set_index("series")
    lasts = records(latest.loc[[row.series for row in rows]])
    names = Column("Series", [view.label(row.series) for row in rows], left=True)
    before_and_after = [
        names,
        Column("Last", [Period(last.period, short=True) for last in lasts], left=True),
        Column("Before", [Number(last.unadjusted) for last in lasts]),
        Column("After", [Number(last.adjusted, decimals(last.unadjusted)) for last in lasts]),
        Column("Typical change", [_swings(view, row) for row in rows]),
        Column("Still seasonal", ["yes" if row.seasonality_remains else "no" for row in rows]),
    ]
    notes = [
        f"The typical change is the mean absolute change on the period before, over the last {RECENT_YEARS} years. "
        "It is shown before and after adjustment.",
        *omitted_rows(len(summary), len(rows), "seasonal_adjustment"),
    ]
    effects = [
        names,
        Column("Method", [METHODS[row.method] for row in rows], left=True),
        Column("Calendar effects", [row.effects or "none" for row in rows], left=True),
    ]
    window_note = (
        "Days are counted from the holiday, which is day 0. Its effect is for a period that has them all."
    )
    return Section(
        Table("Before and after seasonal adjustment", before_and_after, notes, wide=True),
        Table("Effects found", effects, [window_note], wide=True),
        *(_chart(view, row.series, published) for row in rows[:_MAX_CHARTS]),
        title="Seasonal adjustment",
    )


def _swings(view: ResultView, row: Any) -> Text:
    holds_rates = row.series in view.series and is_yearly(view.series[row.series].given_as)
    places, unit = decimals(row.change_before), "%" if row.multiplicative and not holds_rates else ""
    return Phrase(
        "{}{} to {}{}", Number(row.change_before, places), unit, Number(row.change_after, places), unit
    )


def _chart(view: ResultView, name: str, published: pd.DataFrame) -> Chart | None:
    if name not in view.series:
        return None
    series = view.series[name]

    def draw(canvas: "Canvas") -> None:
        rows = with_months(published[published["series"] == name].tail(_YEARS_DRAWN * 12 // series.span))
        axes = canvas.axes(110, series.units if is_yearly(series.given_as) else "Level")
        lines = [
            axes.line(rows["month"], rows["unadjusted"], "Unadjusted", GREY, linewidth=0.9),
            axes.line(rows["month"], rows["adjusted"], "Adjusted", BLUE),
        ]
        axes.month_ticks(int(rows["month"].iloc[0]), int(rows["month"].iloc[-1]), series.span)
        canvas.legend(lines)

    return Chart(f"adjusted_{name}", f"{view.label(name)}: before and after", draw)


def adjusted_growth_section(view: ResultView) -> Section:
    """Return the adjusted targets' estimated changes. The estimates themselves are as they will be published."""
    rows = [row for target in view.estimates for row in _adjusted_rows(view, target)]
    if not (shown := rows[:MAX_ROWS]):
        return Section()
    places = [decimals(row.q84 - row.q50) for row in shown]
    columns = [
        Column("Target", [view.label(row.series) for row in shown], left=True),
        Column("Period", [Period(row.period) for row in shown], left=True),
        Column("Change", [_change(view, row) for row in shown]),
        Column(
            "90% band", [between(row.q05, row.q95, digits) for row, digits in zip(shown, places, strict=True)]
        ),
    ]
    notes = [
        "The other estimates are unadjusted, as the agency will publish them.",
        *omitted_rows(len(rows), len(shown), "outlook"),
    ]
    table = Table("Change on the period before, seasonally adjusted", columns, notes, keys=2)
    return Section(table, title="Seasonally adjusted")


def adjusted_sentence(view: ResultView, lead: Any) -> Text:
    """Give the lead period's adjusted change, if there is one."""
    rows = _adjusted_rows(view, lead.series, lead.period)
    template = "Seasonally adjusted, the change on the period before is put at {}."
    return joined([Phrase(template, _change(view, row)) for row in rows])


def _adjusted_rows(view: ResultView, target: str, period: str | None = None) -> list[Any]:
    return [row for row in records(view.rows("outlook", target, period)) if row.measure == "adjusted"]


def _change(view: ResultView, row: Any) -> Text:
    unit = "" if level_link(view.series[row.series].transform) == "linear" else "%"
    return Phrase("{}{}", Number(row.mean, decimals(row.q84 - row.q50), signed=True), unit)
