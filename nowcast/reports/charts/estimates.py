"""Charts of a target: its outlook and fit, past estimates beside their outcomes, and how an estimate moved."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nowcast.analysis import JUDGEMENT_ROW
from nowcast.data.transforms import default_units
from nowcast.periods import parse_label
from nowcast.reports.charts import style
from nowcast.reports.charts.style import ACCENT, BLUE, CATEGORIES, DASHED, GREY, INK, LegendEntry
from nowcast.reports.document import Chart
from nowcast.reports.inflation import has_yearly_rate, yearly_rate_name
from nowcast.reports.news_path import NewsPath
from nowcast.reports.text import Day, Number, Period, impact_units
from nowcast.reports.view import ResultView, records, with_months

if TYPE_CHECKING:
    from nowcast.reports.renderers.figures import Canvas

PERIODS_DRAWN = {1: 24, 3: 12, 6: 10, 12: 10}  # published ones, by the months in a period
_MONTHS_DRAWN = 36
_MAX_MARKERS = 50
_MAX_BARS = 40


def fan_chart(view: ResultView, target: str, height: int = 170) -> Chart:
    """Draw the recent published values, and the estimates with their bands. A scenario's has its baseline too."""
    series, estimates, note = view.series[target], view.estimates[target], ""
    most = PERIODS_DRAWN[series.span]
    if view.is_stale and len(estimates) > most:
        estimates, note = estimates[: most // 3], "The data end here, so later estimates are not drawn."

    def draw(canvas: "Canvas") -> None:
        axes = canvas.axes(height, series.units)
        published, estimate, *bands = _draw_fan(axes, view.published(target), estimates, series.span)
        lines = [published, estimate]
        if len(baseline := view.rows("baseline", target)):
            rows = with_months(baseline)
            lines.append(axes.line(rows["month"], rows["mean"], "Baseline", ACCENT, marker="o", markersize=4))
        canvas.legend([*lines, *bands])

    return Chart(f"fan_{target}", f"{view.label(target)}: outlook", draw, note)


def yearly_rate_chart(view: ResultView, target: str) -> Chart | None:
    """Draw a price index's change on a year earlier, unless its fan chart does."""
    series = view.series[target]
    rows = [row for row in records(view.rows("outlook", target)) if row.measure == "year_on_year"]
    if not rows or not has_yearly_rate(view, target):
        return None

    def draw(canvas: "Canvas") -> None:
        axes = canvas.axes(170, default_units("yoy_pct"))
        canvas.legend(_draw_fan(axes, view.published_on_year(target), rows, series.span))

    return Chart(f"yearly_{target}", f"{view.label(target)}: {yearly_rate_name(series.span)}", draw)


def _draw_fan(axes: Any, published: pd.Series, estimates: Sequence[Any], span: int) -> list[LegendEntry]:
    """Return the legend's entries: the published line, the estimate's, and the bands."""
    past = published.tail(PERIODS_DRAWN[span])
    start = past.tail(1)  # the fan opens from the last published value
    months = [*start.index, *(parse_label(row.period)[0] for row in estimates)]
    paths = {
        column: [*start, *(getattr(row, column) for row in estimates)]
        for column in ("mean", "q05", "q16", "q84", "q95")
    }
    bands = axes.bands(months, paths)
    markers = {"marker": "o", "markersize": 4, "markevery": slice(len(start), None)}
    estimate = axes.line(months, paths["mean"], "Estimate", BLUE, linestyle=DASHED, **markers)
    line = axes.line(past.index, past, "Published", INK)
    axes.zero_line()
    axes.month_ticks(min([*past.index, *months]), months[-1], span)
    return [line, estimate, *bands]


def monthly_chart(view: ResultView, target: str) -> Chart | None:
    outlook = view.rows("outlook", target)
    if outlook.empty or (outlook := outlook[outlook["measure"] == "month"]).empty:
        return None

    def draw(canvas: "Canvas") -> None:
        rows, published = with_months(outlook.tail(_MONTHS_DRAWN)), view.published(target).index
        months, axes = rows["month"].to_numpy(), canvas.axes(150, "% change on the month before")
        bands = axes.bands(months, rows)
        legend = [axes.line(months, rows["mean"], "Estimate", BLUE), *bands]
        axes.zero_line()
        axes.month_ticks(months[0], months[-1], 1)
        if len(published) and months[0] < published[-1] < months[-1]:
            axes.axvline(published[-1] + 0.5, color=GREY, linestyle=":", linewidth=1)
            legend.append(LegendEntry("Last published", GREY, {"linestyle": ":"}))
        canvas.legend(legend)

    note = "The months are the model's estimates. They aggregate to each published period."
    return Chart(f"months_{target}", f"{view.label(target)}, month by month", draw, note)


def fit_chart(view: ResultView, name: str) -> Chart | None:
    """Draw a series, its common component and the residuals, if the model has such a component."""
    published, cells = view.published(name), view.rows("panel", name)
    if "common" not in cells:
        return None
    common = with_months(cells).set_index("month")["common"].reindex(published.index).to_numpy()
    if pd.isna(common).all():
        return None

    def draw(canvas: "Canvas") -> None:
        series, months, values = view.series[name], published.index, published.to_numpy()
        upper = canvas.axes(130, series.units, below=8)
        legend = [
            upper.line(months, values, "Published", GREY, linewidth=0.9),
            upper.line(months, common, "Fitted", BLUE, linewidth=1.2),
            LegendEntry("Residual", ACCENT),
        ]
        lower = canvas.axes(70, f"Residual, {impact_units(series.units)}")
        lower.fill_between(months, values - common, step="mid", color=ACCENT, linewidth=0)
        for axes, drawn in ((upper, values), (lower, values - common)):
            axes.cut_extremes(drawn)
            axes.zero_line()
            axes.set_xlim(months[0] - series.span, months[-1] + series.span)
        upper.hide_x_axis()
        lower.month_ticks(months[0], months[-1], series.span, ticks=8)
        canvas.legend(legend)

    return Chart(f"fit_{name}", f"{view.label(name)}: fit and residuals", draw)


def draw_outcomes(
    canvas: "Canvas", rows: pd.DataFrame, units: str, height: int, labels: tuple[str, str]
) -> None:
    """Draw the columns `actual` and `mean` by `month`, under these two labels."""
    axes, months, marker = canvas.axes(height, units), rows["month"], "o" if len(rows) < _MAX_MARKERS else ""
    outcomes = axes.line(months, rows["actual"], labels[0], INK, marker=marker, linewidth=1)
    estimates = axes.line(months, rows["mean"], labels[1], ACCENT, marker=marker, linestyle=DASHED)
    axes.cut_extremes(rows["actual"].to_numpy())
    axes.zero_line()
    axes.month_ticks(months.min(), months.max(), parse_label(rows["period"].iloc[0])[1])
    canvas.legend([outcomes, estimates])


def draw_errors(canvas: "Canvas", scores: pd.DataFrame, units: str, in_days: bool) -> None:
    """Draw each `model`'s `rmse` by `horizon`."""
    axes = canvas.axes(150, f"Root mean squared error, {units}", below=38)
    points = {
        str(name): (rows["horizon"], rows["rmse"]) for name, rows in scores.groupby("model", sort=False)
    }
    canvas.legend(axes.many_lines(points, marker="o"))
    horizons = sorted(scores["horizon"].unique())
    axes.set(xticks=horizons[:: len(horizons) // 10 + 1], ylim=(0, 1.08 * scores["rmse"].max() or 1))
    axes.set_xlabel("Days before the release" if in_days else "Months before the period ends")
    axes.invert_xaxis()


def path_chart(path: NewsPath, wide: bool) -> Chart:
    """Draw the estimate over time, above the impacts that moved it."""
    view, target = path.view, path.target
    parts = [*path.news_causes(), *path.other_causes()]

    def draw(canvas: "Canvas") -> None:
        days = np.array([day.toordinal() for day in path.days])
        length, last = max(days[-1] - days[0], 1), str(Number(path.values[-1], view.places(target)))
        upper = canvas.axes(130, f"Estimate, {view.units(target)}", below=10)
        upper.plot(days, path.values, color=INK, drawstyle="steps-post", marker="o", markersize=3)
        upper.margins(y=0.15)
        upper.span_at_least(view.least_range(target))
        upper.annotate(last, (days[-1], path.values[-1]), (6, -4), textcoords="offset points", weight="bold")
        upper.zero_line()

        ends, bar_of_step = np.unique(days[1:], return_inverse=True)  # the steps of one day share a bar
        half_width = min(0.42 * np.diff(ends).min(initial=length), 0.04 * length)
        lower = canvas.axes(130, f"Impact of news, {impact_units(view.units(target))}", below=36)
        by_day = [(name, colour, np.bincount(bar_of_step, impacts)) for name, colour, impacts in parts]
        canvas.legend(lower.stacked_bars(ends, half_width, by_day))
        lower.span_at_least(view.least_range(target))

        room_for_last = (12 + 8 * len(last)) / (canvas.width - 110) * length
        for axes in (upper, lower):
            axes.set_xlim(days[0] - 0.03 * length, days[-1] + max(room_for_last, 1.2 * half_width))
        upper.hide_x_axis()
        lower.day_ticks(path.days, canvas.width // 80)

    title = f"{view.label(target)}, {Period(path.period)}: the estimate and the news that moved it"
    note = "The parts of each bar add up to the move in the line above it."
    return Chart(f"path_{target}_{path.period}", title, draw, note, wide)


def estimates_chart(paths: Sequence[NewsPath]) -> Chart:
    """Draw the paths of one target's periods together. The lead period's is the first."""
    view, target = paths[0].view, paths[0].target

    def draw(canvas: "Canvas") -> None:
        axes, legend = canvas.axes(style.SUMMARY_HEIGHT - 12, view.units(target), below=36), []
        lines = zip(paths, (BLUE, ACCENT, GREY), ("-", style.DASHED, style.DOTTED), strict=False)
        for path, colour, dashes in sorted(lines, key=lambda line: line[0].period):
            days = [day.toordinal() for day in path.days]
            options: dict = {"linestyle": dashes, "linewidth": 2 if path is paths[0] else 1.4}
            axes.plot(
                days, path.values, "o", color=colour, drawstyle="steps-post", markevery=[0, -1], **options
            )
            label = f"{Period(path.period, short=True)}: {Number(path.values[-1], view.places(target))}"
            legend.append(style.LegendEntry(label, colour, options))
        axes.margins(x=0.06, y=0.15)
        axes.span_at_least(view.least_range(target))
        axes.zero_line()
        axes.day_ticks(sorted(day for path in paths for day in path.days), canvas.width // 80)
        canvas.legend(legend)

    title = "How the estimates have moved" if len(paths) > 1 else "How the estimate has moved"
    return Chart(f"estimates_{target}", title, draw)


def components_chart(path: NewsPath, contributions: pd.DataFrame, names: Mapping[str, str]) -> Chart:
    """Stack the contributions, (components, days). `names` are those of the rows that are no component."""

    def draw(canvas: "Canvas") -> None:
        days = np.unique(np.linspace(0, contributions.shape[1] - 1, _MAX_BARS).round().astype(int))
        shown, places = contributions.iloc[:, days], np.arange(len(days))
        largest = shown[~shown.index.isin(names)].abs().sum(axis=1).nlargest(len(CATEGORIES)).index
        is_coloured = shown.index.isin([*largest, JUDGEMENT_ROW])
        parts = [
            (names.get(name, name), path.view.colour(name), shown.loc[name].to_numpy())
            for name in shown.index[is_coloured]
        ]
        if len(rest := shown[~is_coloured]):
            label = names.get(rest.index[0], rest.index[0]) if len(rest) == 1 else "All else"
            parts.append((label, style.OTHER, rest.sum().to_numpy()))
        axes = canvas.axes(200, f"Contribution, {impact_units(path.view.units(path.target))}")
        bars = axes.stacked_bars(places, 0.38, parts)
        total = axes.line(
            places, shown.sum(), "Estimate", INK, marker="o", markersize=4.5, markerfacecolor="w"
        )
        ticks = places[:: -(1 + len(places) * 70 // canvas.width)]
        axes.set_xticks(ticks, [str(Day(day, short=True)) for day in shown.columns[ticks]])
        axes.set_xlim(-0.6 - 2 / len(places), places[-1] + 0.6 + 2 / len(places))
        canvas.legend([total, *bars])

    title = f"{path.view.label(path.target)}, {Period(path.period)}: how the contributions moved"
    note = "Each update has a bar, whose parts add up to the estimate."
    return Chart(f"components_{path.target}_{path.period}", title, draw, note, wide=True)


def bar_chart(
    title: str, parts: Sequence[tuple[str, float]], colours: Sequence[str] = (), least_range: float = 0
) -> Chart:
    """Draw a horizontal bar for each named size."""

    def draw(canvas: "Canvas") -> None:
        rows, sizes = canvas.rows([name for name, _ in parts]), np.array([size for _, size in parts], float)
        axes = rows.axes(below=24)
        for size, middle, colour in zip(sizes, rows.middles, colours or [BLUE] * len(sizes), strict=True):
            axes.boxes(0, size, middle - 6, middle + 6, colour)
        axes.span_at_least(least_range, "x")
        axes.axvline(0, color=GREY, linewidth=0.7)
        axes.grid(axis="x")
        axes.number_ticks("x", 4)

    return Chart("bars", title, draw)
