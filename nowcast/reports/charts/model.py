"""Charts of the model: its factors, loadings and data, and how it was estimated and chosen."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nowcast.data.panel import Series
from nowcast.periods import month_of
from nowcast.reports.charts import style
from nowcast.reports.charts.style import ACCENT, BLANK, BLUE, CATEGORIES, GRID, LINE, MID, SHADES, LegendEntry
from nowcast.reports.document import Chart
from nowcast.reports.text import MONTHS, Day, Number, count, shorten
from nowcast.reports.view import Publication, ResultView, with_months
from nowcast.store.results import SavedResult

if TYPE_CHECKING:
    from nowcast.reports.renderers.figures import Canvas, ChartAxes, NamedRows

MAX_FACTORS = 12  # drawn over time
_MAX_NAMED = 40  # rows of a chart; more series than this are shown by group
_BLOCKS = 20  # of the heat map, for many series without groups
_FACTORS_ABREAST = 4
_EDGE_PERIODS = 6
_MAX_MARKERS = 40  # a longer line of iterations has none
_TRACE_POINTS = 400  # of each chain
_DOT: dict[str, Any] = {"marker": "o", "markersize": 7, "linestyle": ""}


def factor_name(name: str) -> str:
    return f"Factor {name.removeprefix('factor_')}" if name.startswith("factor_") else f"Factor: {name}"


def factor_charts(view: ResultView) -> list[Chart]:
    if (table := view.table("factors")).empty:
        return []
    now = view.data_span[1] if view.is_stale else view.data.row_end(month_of(view.as_of))
    table = with_months(table)
    table = table[table["month"] <= now]

    def draw(name: str, canvas: "Canvas") -> None:
        months, mean, std = table.loc[table["factor"] == name, ["month", "mean", "std"]].to_numpy().T
        axes = canvas.axes(95, "Index, 0 = average")
        axes.fill_between(months, mean - std, mean + std, color=MID, linewidth=0)
        axes.plot(months, mean, color=BLUE, linewidth=0.9)
        axes.cut_extremes(mean)
        axes.zero_line()
        axes.month_ticks(int(months[0]), int(months[-1]), view.data.step, ticks=8)

    return [
        Chart(f"factor_{name.removeprefix('factor_')}", factor_name(name), partial(draw, name))
        for name in table["factor"].unique()[:MAX_FACTORS]
    ]


def loading_charts(view: ResultView) -> list[Chart]:
    if view.loadings.empty:
        return []
    note = "A loading is how strongly a standardised series moves with a factor. A blank is exactly zero"
    note += ", or is not in the model." if view.loadings.isna().any(axis=None) else "."
    if len(view.loadings) > _MAX_NAMED:
        note += " Each thin line is a series; the table at the end names them all."
    charts = [Chart("loadings", "Loadings by series", partial(_draw_heat_map, view), note)]
    if len(view.groups) > 1:
        charts += [
            _group_loadings(view, first) for first in range(0, view.loadings.shape[1], _FACTORS_ABREAST)
        ]
    return charts


def _draw_heat_map(view: ResultView, canvas: "Canvas") -> None:
    values, every_series = view.loadings.to_numpy(), view.series_by_group
    if len(every_series) <= _MAX_NAMED:
        rows = canvas.rows([view.label(series.name) for series in every_series])
        low, high = rows.edges[:-1] + 0.5, rows.edges[1:] - 0.5
    else:
        blocks: dict[object, list[Series]] = {}
        by_group = 1 < len(view.groups) <= _MAX_NAMED
        for place, series in enumerate(every_series):
            blocks.setdefault(series.group if by_group else place * _BLOCKS // len(values), []).append(series)
        sizes = [len(block) for block in blocks.values()]
        names = [_pooled_name(block, by_group) for block in blocks.values()]
        rows = canvas.rows(names, [460 * size / len(values) for size in sizes])
        spans = zip(rows.edges[:-1] + 2, rows.edges[1:] - 2, sizes, strict=True)
        cuts = [np.linspace(top, bottom, size + 1) for top, bottom, size in spans]
        low, high = np.concatenate([cut[:-1] for cut in cuts]), np.concatenate([cut[1:] for cut in cuts])
    axes, shades = _factor_columns(canvas, rows, list(view.loadings.columns)), style.shades(values)
    for shade in set(np.unique(shades)) - {BLANK}:
        row, column = np.nonzero(shades == shade)
        axes.boxes(column + 0.03, column + 0.97, low[row], high[row], SHADES[shade])

    canvas.skip(10)
    canvas.write(canvas.left - 6, 9, "Loading", ha="right")
    scale, width = canvas.axes(10, below=22), style.shade_width(values)
    for place, colour in enumerate(SHADES[:BLANK] + SHADES[BLANK + 1 :]):
        scale.boxes(place - BLANK, place - BLANK + 1, 0, 1, colour)
    scale.set(xlim=(-BLANK, BLANK), ylim=(0, 1), yticks=[])
    scale.set_xticks([-2, 0, 2], [f"\N{MINUS SIGN}{2 * width:g}", "0", f"{2 * width:g}"])


def _group_loadings(view: ResultView, first: int) -> Chart:
    """Draw the mean absolute loading of each group, on a few factors from the `first`."""

    def draw(canvas: "Canvas") -> None:
        groups = np.array([series.group for series in view.series_by_group], object)
        sizes = view.loadings.abs().groupby(groups, sort=False).mean().fillna(0)
        sizes = sizes.loc[sizes.index.isin(sizes.max(axis=1).nlargest(_MAX_NAMED).index)]
        longest, sizes = sizes.to_numpy().max() or 1, sizes.iloc[:, first : first + _FACTORS_ABREAST]
        rows = canvas.rows([group or "No group" for group in sizes.index], [30] * len(sizes))
        axes = _factor_columns(canvas, rows, list(sizes.columns))
        row, column = np.nonzero(sizes.to_numpy())
        values, middles = sizes.to_numpy()[row, column], rows.middles[row]
        half = 0.45 * values / longest
        axes.boxes(column + 0.5 - half, column + 0.5 + half, middles + 4, middles + 11, BLUE)
        for x, y, value in zip(column + 0.5, middles, values, strict=True):
            axes.text(x, y, str(Number(value, 3 if longest < 0.2 else 2)), ha="center")

    note = "The mean size of the loadings in each group, whatever their sign. A blank means all are zero."
    if first == 0:
        return Chart("loadings_by_group", "Loadings by group", draw, note)
    return Chart(
        f"loadings_by_group_{first // _FACTORS_ABREAST + 1}", "Loadings by group, continued", draw, note
    )


def _factor_columns(canvas: "Canvas", rows: "NamedRows", factors: list[str]) -> "ChartAxes":
    """Return axes with a column for each factor, named above it: across if there is room, else upright."""
    pitch = canvas.plot_width / len(factors)
    labels = [shorten(name.removeprefix("factor_"), 18) for name in factors]
    widest = max(map(canvas.text_width, labels))
    height, turned = (widest, {"rotation": 90, "va": "bottom"}) if widest > pitch - 3 else (LINE, {})
    canvas.write(canvas.left - 6, height - 3, "Factor", ha="right", fontweight="bold")
    canvas.skip(height + 2)
    for place in range(0, len(labels), int(np.ceil(11 / pitch))):
        canvas.write(canvas.left + (place + 0.5) * pitch, -5, labels[place], ha="center", **turned)
    axes = rows.axes()
    axes.hlines(rows.edges, 0, len(factors), color=GRID, linewidth=0.5)
    axes.set_xlim(0, len(factors))
    axes.hide_x_axis()
    return axes


def _pooled_name(pool: list[Series], by_group: bool) -> str:
    if by_group:
        return f"{pool[0].group or 'No group'} ({len(pool)})"
    return f"{pool[0].label} and {len(pool) - 1} more" if len(pool) > 1 else pool[0].label


def edge_chart(view: ResultView) -> Chart:
    """Draw which periods are published. Many series are pooled by group and pattern, or by pattern alone."""
    months, patterns = view.ragged_edge(view.series_by_group, _EDGE_PERIODS, ahead=1)
    lines = [(view.label(name), pattern) for name, pattern in patterns.items()]
    for by_group in (len(view.groups) > 1, False):
        if len(lines) > _MAX_NAMED:
            pools: dict[tuple[str, tuple[Publication, ...]], list[Series]] = {}
            for series in view.series_by_group:
                pools.setdefault((series.group if by_group else "", patterns[series.name]), []).append(series)
            lines = [(_pooled_name(pool, by_group), pattern) for (_, pattern), pool in pools.items()]

    def draw(canvas: "Canvas") -> None:
        names, states = zip(*lines[:_MAX_NAMED], strict=True)
        rows, step = canvas.rows(names), view.data.step
        axes = rows.axes(below=34)
        legend = {
            Publication.WHOLE: LegendEntry("Published", BLUE),
            Publication.PART: LegendEntry("Part of the month", MID),
            Publication.NONE: LegendEntry("Not published", GRID),
        }
        if not view.data.unfinished:
            del legend[Publication.PART]
        for state, entry in legend.items():
            row, column = np.nonzero(np.array(states) == state)
            x, y = np.array(months)[column], rows.middles[row]
            axes.boxes(x - 0.46 * step, x + 0.46 * step, y - 6, y + 6, entry.colour)
        axes.set_xlim(months[0] - step / 2, months[-1] + step / 2)
        axes.set_xticks(months, _edge_labels(months, step))
        canvas.legend(legend.values())

    note = "The model fills the pale cells from the series that are already out."
    if len(lines) < len(patterns):
        note += " Series with the same pattern share a row."
    if len(lines) > _MAX_NAMED:
        note += f" {count(len(lines) - _MAX_NAMED, 'further pattern')} left out."
    return Chart("ragged_edge", "What has been published", draw, note)


def _edge_labels(months: list[int], step: int) -> list[str]:
    """Name each period, with its year below the first of that year."""
    if step == 12:
        return [f"{month // 12}" if place % 2 else "" for place, month in enumerate(months)]
    firsts = {month // 12: month for month in months[::-1]}.values()
    with_year = set(firsts) - ({months[0]} if months[1] in firsts else set())
    labels = []
    for month in months:
        name = f"Q{month % 12 // 3 + 1}" if step == 3 and month % 3 == 2 else MONTHS[month % 12][:3]
        labels.append(f"{name}\n{month // 12}" if month in with_year else name)
    return labels


def explained_chart(view: ResultView) -> Chart | None:
    """Draw each series' R², or for many series a histogram of them."""
    shares: pd.Series = 100 * view.explained_shares

    def draw(canvas: "Canvas") -> None:
        if len(shares) <= _MAX_NAMED:
            rows = canvas.rows([view.label(name) for name in shares.index])
            axes, is_target = rows.axes(below=38), shares.index.isin(view.data.targets)
            for chosen, colour in ((is_target, ACCENT), (~is_target, BLUE)):
                axes.boxes(0, shares[chosen], rows.middles[chosen] - 5, rows.middles[chosen] + 5, colour)
            axes.grid(axis="x")
            if is_target.any():
                canvas.legend([LegendEntry("Target", ACCENT), LegendEntry("Other series", BLUE)])
        else:
            axes = canvas.axes(150, "Number of series", below=38)
            sizes, edges = np.histogram(shares, np.linspace(0, 100, 21))
            axes.boxes(edges[:-1] + 0.3, edges[1:] - 0.3, 0, sizes, BLUE)
            axes.number_ticks("y", whole=True)
            axes.set_ylim(bottom=0)
        axes.set(xlim=(0, 100), xticks=[0, 25, 50, 75, 100], xlabel="% of variance")

    note = "This is the share of its variance in the estimation sample. A share below zero is drawn as zero."
    return (
        Chart("explained", "How much of each series the model explains", draw, note) if len(shares) else None
    )


def convergence_chart(view: ResultView) -> Chart | None:
    table = view.fit_table("convergence")
    if table.empty or len(table := table[np.isfinite(table["objective"])]) < 2:
        return None

    def draw(canvas: "Canvas") -> None:
        canvas.left = 62
        axes = canvas.axes(150, "Objective, in log-likelihood points", below=38)
        axes.plot(table["iteration"], table["objective"], color=BLUE, marker=_marker(table))
        axes.count_ticks("Iteration")

    return Chart("convergence", "Convergence", draw, "Estimation has settled when the line levels off.")


def trace_chart(view: ResultView) -> Chart | None:
    if (table := view.fit_table("chains")).empty:
        return None

    def draw(canvas: "Canvas") -> None:
        canvas.left = 62
        axes = canvas.axes(150, "Log-likelihood", below=38)
        thinned = table[table["draw"] % max(1, table["draw"].max() // _TRACE_POINTS) == 0].groupby("chain")
        traces = {f"Chain {chain}": (rows["draw"], rows["loglikelihood"]) for chain, rows in thinned}
        canvas.legend(axes.many_lines(traces, linewidth=0.6))
        axes.count_ticks("Draw, after burn-in")

    note = "The sampler has settled when the chains overlap and show no trend."
    return Chart("convergence_of_chains", "Convergence of the chains", draw, note)


def penalty_chart(view: ResultView) -> Chart | None:
    if len(table := view.fit_table("penalty_path")) < 2:
        return None

    def draw(canvas: "Canvas") -> None:
        canvas.left = 54
        upper = canvas.axes(100, "Information criterion (BIC)", below=8)
        lower = canvas.axes(70, "Loadings that are not zero", below=38)
        penalty, chosen = table["penalty"], table[table["chosen"]]
        is_logarithmic = penalty.min() > 0 and penalty.max() > 10 * penalty.min()
        for axes, column in ((upper, "bic"), (lower, "nonzero_loadings")):
            axes.plot(penalty, table[column], color=BLUE, marker=_marker(table))
            dot = axes.line(chosen["penalty"], chosen[column], "Chosen", ACCENT, **_DOT)
            if is_logarithmic:
                axes.log_ticks()
        upper.hide_x_axis()
        lower.number_ticks("y", 3, whole=True)
        lower.set_xlabel("Penalty, log scale" if is_logarithmic else "Penalty")
        canvas.legend([dot])

    note = (
        "A higher penalty sets more loadings to zero. The chosen penalty has the lowest BIC of those that leave "
        "every factor some loadings. The chart of convergence is for that penalty, and its line can fall when "
        "loadings are set to zero."
    )
    return Chart("penalty_path", "Penalty path", draw, note)


def volatility_charts(view: ResultView) -> list[Chart]:
    if (table := view.fit_table("volatility_paths")).empty:
        return []
    shocks = table[table["kind"] == "shock"]
    errors = table[(table["kind"] == "idiosyncratic") & table["name"].isin(view.data.targets)]

    def draw(rows: pd.DataFrame, labels: list[str], canvas: "Canvas") -> None:
        rows, axes = with_months(rows), canvas.axes(150, "Standard deviation, on the standardised scale")
        paths = [(path["month"], path["std"]) for _, path in rows.groupby("name", sort=False, observed=True)]
        canvas.legend(axes.many_lines(dict(zip(labels, paths, strict=True)), linewidth=1.1))
        axes.set_ylim(bottom=0)
        axes.month_ticks(rows["month"].min(), rows["month"].max(), view.data.step, ticks=8)

    kinds = (
        ("shock", "factors' shocks", shocks, [factor_name(name) for name in shocks["name"].unique()]),
        (
            "idiosyncratic",
            "targets' idiosyncratic errors",
            errors,
            list(map(view.label, errors["name"].unique())),
        ),
    )
    return [
        Chart(f"volatility_{kind}", f"Volatility of the {subject}", partial(draw, rows, labels))
        for kind, subject, rows, labels in kinds
        if labels
    ]


def scree_chart(selection: SavedResult) -> Chart:
    table = selection.tables["criteria"]

    def draw(canvas: "Canvas") -> None:
        counts, criteria = table["factors"], ("ic1", "ic2", "ic3")
        upper = canvas.axes(100, "Variance explained by each component, %", below=8)
        shares = (100 * table["variance_share"]).where(counts > 0).fillna(0)
        upper.boxes(counts - 0.35, counts + 0.35, 0, shares, BLUE)
        upper.set_ylim(bottom=0)
        upper.set_xticks([])
        lower = canvas.axes(100, "Information criterion (Bai and Ng)", below=38)
        canvas.legend(lower.many_lines({name.upper(): (counts, table[name]) for name in criteria}))
        for name, colour in zip(criteria, CATEGORIES, strict=False):
            best = table.nsmallest(1, name)
            lower.plot(best["factors"], best[name], color=colour, **_DOT)
        for axes in (upper, lower):
            axes.set_xlim(counts.min() - 0.6, counts.max() + 0.6)
        lower.count_ticks("Number of factors")

    note = f"A dot marks the number that each criterion favours. Data as of {Day(selection.as_of)}."
    return Chart("scree", "Scree plot: how many factors the data support", draw, note)


def _marker(table: pd.DataFrame) -> str:
    return "o" if len(table) < _MAX_MARKERS else ""
