"""Charts of a target: its path, its fan, and how well it is fitted."""

from datetime import date, timedelta

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nowcast.periods import last_day, month_of, parse_label
from nowcast.reports.page.canvas import (
    NARROW,
    WIDE,
    Chart,
    Sheet,
    boxes,
    cut_extremes,
    month_axis,
    stroke,
    swatch,
    zero_line,
)
from nowcast.reports.page.colours import ACCENT, BLUE, GREY, INK, MID, PALE, REESTIMATION, cause_colours
from nowcast.reports.page.contents import Contents
from nowcast.reports.page.moves import Moves
from nowcast.reports.page.wording import figure, impact_units, period_name, short_date

FAN_HISTORY = {1: 24, 3: 12, 6: 10, 12: 10}  # published periods, by months in a period
BOARD_HEIGHT = 125


def path_chart(contents: Contents, moves: Moves, wide: bool) -> Chart:
    series, places = contents.series[moves.target], contents.places(moves.target)
    return Chart(
        f"path_{series.name}_{moves.period}",
        f"{series.label}, {period_name(moves.period)}: the estimate and the news that moved it",
        "Each bar adds up to the move in the line above it.",
        _path(moves, series.units, places, WIDE if wide else NARROW),
        _path(moves, series.units, places, NARROW) if wide else None,
    )


def _path(moves: Moves, units: str, places: int, width: int) -> Figure:
    sheet = Sheet(width)
    days = np.array([day.toordinal() for day in moves.days])
    ends, place = np.unique(days[1:], return_inverse=True)  # the steps of one day share a bar
    length = max(days[-1] - days[0], 1)
    half = min(0.42 * np.diff(ends).min(initial=length), 0.04 * length)

    line = sheet.axes(130, f"Estimate, {units}", below=10)
    line.plot(days, moves.values, color=INK, drawstyle="steps-post", marker="o", markersize=3)
    line.margins(y=0.15)
    last = figure(moves.values[-1], places)
    line.annotate(last, (days[-1], moves.values[-1]), (6, -4), textcoords="offset points", fontweight="bold")
    zero_line(line)

    bars = sheet.axes(130, f"Impact of news, {impact_units(units)}", below=36)
    parts = list(
        zip(moves.causes, cause_colours(len(moves.causes), moves.pooled), moves.impacts.T, strict=True)
    )
    parts += [(moves.refit_name(), REESTIMATION, moves.reestimation)] if moves.reestimation.any() else []
    top, bottom = np.zeros((2, len(ends)))
    for _, colour, impacts in parts:
        size = np.bincount(place, impacts)
        base = np.where(size > 0, top, bottom)
        boxes(bars, ends - half, ends + half, base, base + size, colour)
        top, bottom = top + np.maximum(size, 0), bottom + np.minimum(size, 0)
    bars.axhline(0, color=GREY, linewidth=0.7)

    room = (12 + 8 * len(last)) / (width - 110) * length
    for axes in (line, bars):
        axes.set_xlim(days[0] - 0.03 * length, days[-1] + max(room, 1.2 * half))
    line.set_xticks([])
    line.spines["bottom"].set_visible(False)
    _day_axis(bars, moves.days, width // 80)
    sheet.key([(name, swatch(colour)) for name, colour, _ in parts])
    return sheet.finish()


def estimates_chart(contents: Contents, paths: list[Moves]) -> Chart:
    """Draw the paths of one target's periods together, the current period's first."""
    series, places = contents.series[paths[0].target], contents.places(paths[0].target)
    sheet, key = Sheet(), []
    axes = sheet.axes(BOARD_HEIGHT - 12, series.units, below=36)
    looks = zip(paths, (BLUE, ACCENT, GREY), ("-", (0, (3, 1.5)), (0, (1, 1))), strict=False)
    for moves, colour, dashes in sorted(looks, key=lambda look: look[0].period):
        days, values = [day.toordinal() for day in moves.days], moves.values
        look: dict = {"linestyle": dashes, "linewidth": 2 if moves is paths[0] else 1.4}
        axes.plot(days, values, color=colour, drawstyle="steps-post", marker="o", markevery=[0, -1], **look)
        key.append(
            (f"{period_name(moves.period, short=True)}: {figure(values[-1], places)}", stroke(colour, **look))
        )
    axes.margins(x=0.06, y=0.15)
    zero_line(axes)
    _day_axis(axes, sorted(day for moves in paths for day in moves.days), NARROW // 80)
    sheet.key(key)
    title = "How the estimates have moved" if paths[1:] else "How the estimate has moved"
    return Chart(f"estimates_{series.name}", title, "", sheet.finish())


def _day_axis(axes: Axes, days: list[date], most: int) -> None:
    first, last = days[0], days[-1]
    starts = [last_day(month) + timedelta(days=1) for month in range(month_of(first) - 1, month_of(last) + 1)]
    choices = [
        sorted(set(days)) if len(set(days)) <= 2 else None,
        *(
            [first + timedelta(gap) for gap in range(0, (last - first).days + 1, 7**power)]
            for power in (0, 1)
        ),
        sorted([*starts, *(day.replace(day=15) for day in starts)]),
        *(starts[::stride] for stride in (1, 2, 3, 6, 12, len(starts))),
    ]
    inside = ([day for day in ticks if first <= day <= last] for ticks in choices if ticks)
    ticks = next(ticks for ticks in inside if len(ticks) <= most)
    years = [day.year for day in ticks]
    labels = [short_date(day) + f"\n{day.year}" * (years.index(day.year) == n) for n, day in enumerate(ticks)]
    axes.set_xticks([day.toordinal() for day in ticks], labels)


def fan_chart(contents: Contents, target: str, height: int = 170) -> Chart:
    series, ahead = contents.series[target], contents.estimates(target)
    note = ""
    if contents.stale and len(ahead) > FAN_HISTORY[series.span]:
        ahead, note = (
            ahead[: FAN_HISTORY[series.span] // 3],
            "The data end here, so later estimates are not drawn.",
        )
    past = contents.observed(target).tail(FAN_HISTORY[series.span])
    known, values = past["month"].tolist(), past["transformed"].tolist()
    months = known[-1:] + [parse_label(row.period)[0] for row in ahead]

    def joined(column: str) -> list[float]:
        return values[-1:] + [getattr(row, column) for row in ahead]

    sheet = Sheet()
    axes = sheet.axes(height, series.units)
    axes.fill_between(months, joined("q05"), joined("q95"), color=PALE, linewidth=0)
    axes.fill_between(months, joined("q16"), joined("q84"), color=MID, linewidth=0)
    estimated: dict = {"linestyle": (0, (3, 1.5)), "marker": "o", "markersize": 4}
    axes.plot(months, joined("mean"), color=BLUE, markevery=slice(len(known[-1:]), None), **estimated)
    axes.plot(known, values, color=INK)
    zero_line(axes)
    month_axis(axes, (known + months)[0], months[-1], series.span)
    lines = [("Published", stroke(INK)), ("Estimate", stroke(BLUE, **estimated))]
    sheet.key([*lines, ("68% band", swatch(MID)), ("90% band", swatch(PALE))])
    return Chart(f"fan_{target}", f"{series.label}: outlook", note, sheet.finish())


def fit_chart(contents: Contents, name: str) -> Chart:
    series, seen = contents.series[name], contents.observed(name)
    months, values, common = (seen[column].to_numpy() for column in ("month", "transformed", "common"))
    sheet = Sheet()
    upper = sheet.axes(130, series.units, below=8)
    upper.plot(months, values, color=GREY, linewidth=0.9)
    upper.plot(months, common, color=BLUE, linewidth=1.2)
    lower = sheet.axes(70, f"Residual, {impact_units(series.units)}")
    lower.fill_between(months, values - common, step="mid", color=ACCENT, linewidth=0)
    note = max(cut_extremes(upper, values), cut_extremes(lower, values - common))
    for axes in (upper, lower):
        zero_line(axes)
        axes.set_xlim(months[0] - series.span, months[-1] + series.span)
    upper.set_xticks([])
    upper.spines["bottom"].set_visible(False)
    month_axis(lower, months[0], months[-1], series.span, ticks=8)
    sheet.key([("Published", stroke(GREY)), ("Fitted", stroke(BLUE)), ("Residual", swatch(ACCENT))])
    return Chart(f"fit_{name}", f"{series.label}: fit and residuals", note, sheet.finish())
