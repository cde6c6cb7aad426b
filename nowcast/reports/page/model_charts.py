"""Charts of the model and its data."""

import numpy as np
from matplotlib.axes import Axes

from nowcast.data.panel import Series
from nowcast.periods import month_of
from nowcast.reports.page.canvas import (
    LINE,
    NARROW,
    RIGHT,
    Chart,
    Rows,
    Sheet,
    boxes,
    cut_extremes,
    month_axis,
    number_axis,
    shorten,
    swatch,
    text_width,
    zero_line,
)
from nowcast.reports.page.colours import ACCENT, BLANK, BLUE, GRID, MID, SHADES, shade_width, shades
from nowcast.reports.page.contents import Contents, with_months
from nowcast.reports.page.wording import MONTHS, factor_name, figure
from nowcast.reports.text import count

MAX_NAMED = 40  # rows of a chart; more series than this are shown by group
BLOCKS = 20  # of the heat map, for many series without groups
MAX_FACTORS = 12  # drawn over time
FACTORS_ABREAST = 4
EDGE_ROWS = 6  # periods in the ragged edge


def factor_charts(contents: Contents) -> list[Chart]:
    table, charts = with_months(contents.tables["factors"]), []
    now = contents.last_month if contents.stale else contents.fastest.period_end(month_of(contents.as_of))
    table = table[table["month"] <= now]
    for name in table["factor"].unique()[:MAX_FACTORS]:
        rows = table[table["factor"] == name]
        months, mean, std = (rows[column].to_numpy() for column in ("month", "mean", "std"))
        sheet = Sheet()
        axes = sheet.axes(95, "Index, 0 = average")
        axes.fill_between(months, mean - std, mean + std, color=MID, linewidth=0)
        axes.plot(months, mean, color=BLUE, linewidth=0.9)
        note = cut_extremes(axes, mean)
        zero_line(axes)
        month_axis(axes, months[0], months[-1], contents.step, ticks=8)
        file = f"factor_{name.removeprefix('factor_')}"
        charts.append(Chart(file, factor_name(name), note, sheet.finish()))
    return charts


def loading_charts(contents: Contents) -> list[Chart]:
    if contents.loadings.empty:
        return []
    by_group = range(0, contents.loadings.shape[1] if len(contents.groups) > 1 else 0, FACTORS_ABREAST)
    return [_heat_map(contents), *(_group_loadings(contents, first) for first in by_group)]


def _heat_map(contents: Contents) -> Chart:
    values, series = contents.loadings.to_numpy(), contents.grouped
    note = "How strongly each standardised series moves with each factor. A blank is exactly zero"
    note += ", or no part of the model." if np.isnan(values).any() else "."
    if len(series) <= MAX_NAMED:
        rows = Rows([one.label for one in series])
        low, high = rows.edges[:-1] + 0.5, rows.edges[1:] - 0.5
    else:
        blocks: dict[object, list[Series]] = {}
        by_group = 1 < len(contents.groups) <= MAX_NAMED
        for place, one in enumerate(series):
            blocks.setdefault(one.group if by_group else place * BLOCKS // len(series), []).append(one)
        sizes = [len(block) for block in blocks.values()]
        names = [_pooled_name(block, by_group) for block in blocks.values()]
        rows = Rows(names, [460 * size / len(series) for size in sizes])
        spans = zip(rows.edges[:-1] + 2, rows.edges[1:] - 2, sizes, strict=True)
        cuts = [np.linspace(top, bottom, size + 1) for top, bottom, size in spans]
        low, high = np.concatenate([cut[:-1] for cut in cuts]), np.concatenate([cut[1:] for cut in cuts])
        note += " Each thin line is a series; the table at the end names them all."
    axes = _factor_columns(rows, list(contents.loadings.columns))
    axes.hlines(rows.edges, 0, values.shape[1], color=GRID, linewidth=0.5)
    places = shades(values)
    for place in set(np.unique(places)) - {BLANK}:
        row, column = np.nonzero(places == place)
        boxes(axes, column + 0.03, column + 0.97, low[row], high[row], SHADES[place])
    _shade_key(rows.sheet, shade_width(values))
    return Chart("loadings", "Loadings by series", note, rows.sheet.finish())


def _pooled_name(series: list[Series], by_group: bool) -> str:
    if by_group:
        return f"{series[0].group or 'No group'} ({len(series)})"
    return series[0].label + f" and {len(series) - 1} more" * (len(series) > 1)


def _factor_columns(rows: Rows, factors: list[str]) -> Axes:
    """Return axes with a column for each factor, named above it: across if there is room, else upright."""
    sheet = rows.sheet
    pitch = (NARROW - sheet.left - RIGHT) / len(factors)
    labels = [shorten(name.removeprefix("factor_"), 18) for name in factors]
    widest = max(map(text_width, labels))
    upright = widest > pitch - 3
    sheet.put(sheet.left - 6, (widest if upright else LINE) - 3, "Factor", ha="right", fontweight="bold")
    sheet.skip((widest if upright else LINE) + 2)
    for place in range(0, len(labels), int(np.ceil(11 / pitch))):
        style = {"rotation": 90, "va": "bottom"} if upright else {}
        sheet.put(sheet.left + (place + 0.5) * pitch, -5, labels[place], ha="center", **style)
    axes = rows.axes()
    axes.set(xlim=(0, len(factors)), xticks=[])
    axes.spines["bottom"].set_visible(False)
    return axes


def _shade_key(sheet: Sheet, width: float) -> None:
    sheet.skip(10)
    sheet.put(sheet.left - 6, 9, "Loading", ha="right")
    axes = sheet.axes(10, below=22)
    for place, colour in enumerate(SHADES[:BLANK] + SHADES[BLANK + 1 :]):
        boxes(axes, place - BLANK, place - BLANK + 1, 0, 1, colour)
    ticks = [-2, 0, 2]
    axes.set(xlim=(-BLANK, BLANK), ylim=(0, 1), yticks=[])
    axes.set_xticks(ticks, [f"{tick * width:g}".replace("-", "\N{MINUS SIGN}") for tick in ticks])


def _group_loadings(contents: Contents, first: int) -> Chart:
    groups = np.array([series.group for series in contents.grouped], object)
    sizes = contents.loadings.abs().groupby(groups, sort=False).mean()
    sizes = sizes.loc[sizes.index.isin(sizes.max(axis=1).nlargest(MAX_NAMED).index)]
    longest, sizes = sizes.fillna(0).to_numpy().max() or 1, sizes.iloc[:, first : first + FACTORS_ABREAST]
    rows = Rows([group or "No group" for group in sizes.index], [30] * len(sizes))
    axes = _factor_columns(rows, list(sizes.columns))
    row, column = np.nonzero(sizes.fillna(0).to_numpy())
    values, middles = sizes.to_numpy()[row, column], rows.middles[row]
    axes.hlines(rows.edges, 0, sizes.shape[1], color=GRID, linewidth=0.5)
    half = 0.45 * values / longest
    boxes(axes, column + 0.5 - half, column + 0.5 + half, middles + 4, middles + 11, BLUE)
    for x, y, value in zip(column + 0.5, middles, values, strict=True):
        axes.text(x, y, figure(value, 2 + int(longest < 0.2)), ha="center")
    note = "The mean size of the loadings in each group, whatever their sign. A blank means all are zero."
    name = f"loadings_by_group_{first // FACTORS_ABREAST + 1}" if first else "loadings_by_group"
    return Chart(name, "Loadings by group" + ", continued" * bool(first), note, rows.sheet.finish())


def edge_chart(contents: Contents) -> Chart:
    """Draw which periods are published. Many series are pooled by group and pattern, or by pattern alone."""
    step, seen = contents.step, contents.cells[contents.cells["transformed"].notna()]
    last = int(seen["month"].max())
    last = max(last, min(contents.fastest.period_end(month_of(contents.as_of)), last + step))
    months = np.arange(last - (EDGE_ROWS - 1) * step, last + 1, step)
    recent = seen[seen["month"] >= months[0]]
    published = set(zip(recent["series"].tolist(), recent["month"].tolist(), strict=True))
    patterns = [
        (one, tuple((one.name, one.period_end(month)) in published for month in months.tolist()))
        for one in contents.grouped
    ]
    lines = [(one.label, pattern) for one, pattern in patterns]
    for by_group in (len(contents.groups) > 1, False):
        if len(lines) > MAX_NAMED:
            pools: dict[tuple[str, tuple[bool, ...]], list[Series]] = {}
            for one, pattern in patterns:
                pools.setdefault((one.group * by_group, pattern), []).append(one)
            lines = [(_pooled_name(pool, by_group), pattern) for (_, pattern), pool in pools.items()]
    note = "The model fills the pale cells from the series that are already out."
    if len(lines) < len(patterns):
        note += " Series with the same pattern share a row."
    if len(lines) > MAX_NAMED:
        note += f" {count(len(lines) - MAX_NAMED, 'further pattern')} left out."
    rows = Rows([name for name, _ in lines[:MAX_NAMED]])
    axes = rows.axes(below=34)
    for state, colour in ((True, BLUE), (False, GRID)):
        row, column = np.nonzero(np.array([pattern for _, pattern in lines[:MAX_NAMED]]) == state)
        centres, half = months[column], 0.46 * step
        boxes(axes, centres - half, centres + half, rows.middles[row] - 6, rows.middles[row] + 6, colour)
    axes.set_xlim(months[0] - step / 2, last + step / 2)
    axes.set_xticks(months, _edge_labels(months.tolist(), step))
    rows.sheet.key([("Published", swatch(BLUE)), ("Not published", swatch(GRID))])
    return Chart("ragged_edge", "What has been published", note, rows.sheet.finish())


def _edge_labels(months: list[int], step: int) -> list[str]:
    """Name each period, with its year below the first of that year."""
    if step == 12:
        return [f"{month // 12}" * (place % 2) for place, month in enumerate(months)]
    names = [
        f"Q{month % 12 // 3 + 1}" if step == 3 and month % 3 == 2 else MONTHS[month % 12][:3]
        for month in months
    ]
    firsts = {month // 12: month for month in months[::-1]}
    labelled = set(firsts.values()) - ({months[0]} if months[1] in firsts.values() else set())
    return [
        name + f"\n{month // 12}" * (month in labelled) for name, month in zip(names, months, strict=True)
    ]


def explained_chart(contents: Contents) -> list[Chart]:
    shares = 100 * contents.tables["diagnostics"].set_index("series")["r2"].dropna().clip(lower=0)
    if shares.empty:
        return []
    if len(shares) <= MAX_NAMED:
        shares = shares.sort_values(ascending=False)
        rows = Rows([contents.series[name].label for name in shares.index])
        sheet, axes = rows.sheet, rows.axes(below=38)
        targets = shares.index.isin(contents.targets)
        for own, colour in ((targets, ACCENT), (~targets, BLUE)):
            boxes(axes, 0, shares[own], rows.middles[own] - 5, rows.middles[own] + 5, colour)
        axes.grid(axis="x")
        if targets.any():
            sheet.key([("Target", swatch(ACCENT)), ("Other series", swatch(BLUE))])
    else:
        sheet = Sheet()
        axes = sheet.axes(150, "Number of series", below=38)
        sizes, edges = np.histogram(shares, np.linspace(0, 100, 21))
        boxes(axes, edges[:-1] + 0.3, edges[1:] - 0.3, 0, sizes, BLUE)
        number_axis(axes.yaxis, whole=True)
        axes.set_ylim(bottom=0)
    axes.set(xlim=(0, 100), xticks=[0, 25, 50, 75, 100], xlabel="% of variance")
    note = "In the estimation sample. A share below zero is drawn as zero."
    return [Chart("explained", "How much of each series the model explains", note, sheet.finish())]
