"""Charts of how the model was estimated. Each is drawn only if its table was stored."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from nowcast.reports.page.canvas import Chart, Sheet, boxes, month_axis, number_axis, stroke, swatch
from nowcast.reports.page.colours import ACCENT, BLUE, CATEGORIES, DASHES
from nowcast.reports.page.contents import Contents, Study, with_months
from nowcast.reports.page.wording import factor_name

MAX_DOTS = 40  # a longer line has no markers
TRACE_POINTS = 400  # of each chain


def estimation_charts(contents: Contents) -> list[Chart]:
    makers: dict[str, Callable[[Contents, pd.DataFrame], list[Chart]]] = {
        "convergence": _convergence,
        "chains": _chains,
        "penalty_path": _penalty_path,
        "volatility_paths": _volatility,
    }
    tables = contents.tables
    return [
        chart for name, make in makers.items() if name in tables for chart in make(contents, tables[name])
    ]


def _convergence(contents: Contents, table: pd.DataFrame) -> list[Chart]:
    table = table[np.isfinite(table["objective"])]
    if len(table) < 2:
        return []
    sheet = Sheet(left=62)
    axes = sheet.axes(150, "Objective, in log-likelihood points", below=38)
    axes.plot(table["iteration"], table["objective"], color=BLUE, marker="o" * (len(table) < MAX_DOTS))
    _count_axis(axes, "Iteration")
    note = "Estimation has settled when the line levels off."
    if "penalty_path" in contents.tables:
        note += " This is the fit at the chosen penalty. Setting loadings to zero can lower the line."
    return [Chart("convergence", "Convergence", note, sheet.finish())]


def _chains(contents: Contents, table: pd.DataFrame) -> list[Chart]:
    sheet = Sheet(left=62)
    axes = sheet.axes(150, "Log-likelihood", below=38)
    thinned = table[table["draw"] % max(1, table["draw"].max() // TRACE_POINTS) == 0]
    chains = {f"Chain {n}": (rows["draw"], rows["loglikelihood"]) for n, rows in thinned.groupby("chain")}
    draw_lines(sheet, axes, chains, linewidth=0.6)
    _count_axis(axes, "Draw, after burn-in")
    note = "The sampler has settled when the chains overlap and show no trend."
    return [Chart("convergence_of_chains", "Convergence of the chains", note, sheet.finish())]


def _penalty_path(contents: Contents, table: pd.DataFrame) -> list[Chart]:
    if len(table) < 2:
        return []
    sheet, penalty, chosen = Sheet(left=54), table["penalty"], table[table["chosen"]]
    upper = sheet.axes(100, "Information criterion (BIC)", below=8)
    lower = sheet.axes(70, "Loadings that are not zero", below=38)
    logarithmic = penalty.min() > 0 and penalty.max() > 10 * penalty.min()
    for axes, column in ((upper, "bic"), (lower, "nonzero_loadings")):
        axes.plot(penalty, table[column], color=BLUE, marker="o" * (len(table) < MAX_DOTS))
        axes.plot(chosen["penalty"], chosen[column], color=ACCENT, marker="o", markersize=7)
        if logarithmic:
            axes.set_xscale("log")
            axes.xaxis.set_minor_locator(NullLocator())
    if logarithmic:
        lower.xaxis.set_major_locator(LogLocator(numticks=7))
        lower.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    upper.xaxis.set_visible(False)
    upper.spines["bottom"].set_visible(False)
    number_axis(lower.yaxis, 3, whole=True)
    lower.set_xlabel("Penalty" + ", log scale" * bool(logarithmic))
    sheet.key([("Chosen", stroke(ACCENT, marker="o", markersize=7, linestyle=""))])
    note = "A higher penalty sets more loadings to zero. The lowest criterion that leaves no factor empty is chosen."
    return [Chart("penalty_path", "Penalty path", note, sheet.finish())]


def _volatility(contents: Contents, table: pd.DataFrame) -> list[Chart]:
    targets = [name for name in contents.targets if name in contents.series]
    own = {name: contents.series[name].label for name in targets}
    shocks = {name: factor_name(name) for name in table.loc[table["kind"] == "shock", "name"].unique()}
    charts = []
    for kind, labels, subject in (
        ("shock", shocks, "factors' shocks"),
        ("idiosyncratic", own, "targets' own noise"),
    ):
        rows = with_months(table[(table["kind"] == kind) & table["name"].isin(list(labels))])
        if rows.empty:
            continue
        sheet = Sheet()
        axes = sheet.axes(150, "Standard deviation, on the standardised scale")
        paths = rows.groupby("name", sort=False, observed=True)
        draw_lines(
            sheet,
            axes,
            {labels[str(name)]: (path["month"], path["std"]) for name, path in paths},
            linewidth=1.1,
        )
        axes.set_ylim(bottom=0)
        month_axis(axes, rows["month"].min(), rows["month"].max(), contents.step, ticks=8)
        charts.append(Chart(f"volatility_{kind}", f"Volatility of the {subject}", "", sheet.finish()))
    return charts


def scree_chart(selection: Study) -> Chart:
    table = selection.tables["criteria"]
    counts, shares = table["factors"], 100 * table["variance_share"]
    sheet = Sheet()
    upper = sheet.axes(100, "Variance explained by each component, %", below=8)
    boxes(upper, counts - 0.35, counts + 0.35, 0, shares.fillna(0) * (counts > 0), BLUE)
    upper.set_ylim(bottom=0)
    upper.set_xticks([])
    lower = sheet.axes(100, "Information criterion (Bai and Ng)", below=38)
    names = ("ic1", "ic2", "ic3")
    draw_lines(sheet, lower, {name.upper(): (counts, table[name]) for name in names})
    for name, colour in zip(names, CATEGORIES, strict=False):
        best = table.nsmallest(1, name)
        lower.plot(best["factors"], best[name], color=colour, marker="o", markersize=7)
    for axes in (upper, lower):
        axes.set_xlim(counts.min() - 0.6, counts.max() + 0.6)
    _count_axis(lower, "Number of factors")
    note = f"A dot marks the number that each criterion favours. Data as of {selection.day('as_of')}."
    return Chart("scree", "Scree: how many factors", note, sheet.finish())


def draw_lines(
    sheet: Sheet, axes: Axes, lines: Mapping[str, tuple[pd.Series, pd.Series]], **style: float | str
) -> None:
    """Draw as many of the lines as can be told apart, with their key."""
    entries = []
    for (name, points), colour, dashes in zip(lines.items(), CATEGORIES, DASHES, strict=False):
        look: dict = {"linestyle": dashes, **style}
        axes.plot(*points, color=colour, **look)
        entries.append((name, stroke(colour, **look | {"linewidth": 1.5})))
    left_out = len(lines) - len(entries)
    sheet.key([*entries, *[(f"{left_out} more not drawn", swatch("none"))] * bool(left_out)])


def _count_axis(axes: Axes, label: str) -> None:
    number_axis(axes.xaxis, 7, whole=True)
    axes.set_xlabel(label)
