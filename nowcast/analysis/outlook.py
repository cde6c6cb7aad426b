"""Other measures of a target's growth: for the year, year on year, and month by month.

Only a target that is modelled in percentage changes or logarithms has these. In any other, such as a rate or
a balance, a percentage may mean nothing.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from nowcast.analysis.adjusted_growth import adjusted_growth
from nowcast.analysis.level_path import LevelPath
from nowcast.analysis.nowcasts import (
    QUANTILES,
    function_quantiles,
    lower_bound,
    path_mixture,
    unpublished_months,
)
from nowcast.arrays import Floats, Integers
from nowcast.data.history import history
from nowcast.data.panel import Panel, Series
from nowcast.data.transforms import annualization, apply_transform, level_link
from nowcast.errors import Message, list_names
from nowcast.models.aggregation import aggregation_weights
from nowcast.models.base import Conditional, Model, Moments
from nowcast.periods import period_end, period_label

Latent = Callable[[Conditional], dict[int, Moments]]
Measure = tuple[str, list[str], Floats]  # its name, its periods, and their means and quantiles

# The transforms that get a monthly path, each with its period-on-period form.
_RATES = {
    "pct": "pct",
    "pct_annualized": "pct",
    "log_diff": "log_diff",
    "log_diff_annualized": "log_diff",
    "yoy_pct": "log_diff",
}


def outlook_table(model: Model, conditional: Conditional, baseline: Panel | None = None) -> pd.DataFrame:
    """Return outlook.parquet, given an adapted model's conditional.

    A scenario's covers the periods that are unpublished in its `baseline`, though it may assume some of them.
    """
    panel = conditional.panel
    actual = panel if baseline is None else baseline.select(panel.series)
    targets = map(panel.names.index, panel.targets)
    columns = [column for column in targets if level_link(panel.series[column].transform) != "linear"]
    ahead = _periods_ahead(actual)
    longer = _through_years(panel, ahead)
    whole_years = conditional if longer is panel else model.condition(longer)
    latent: Latent = cache(lambda part: part.latent())
    text: list[tuple[str, str, str]] = []
    numbers: list[Floats] = [np.empty((0, 1 + len(QUANTILES)))]
    for column in columns:
        yearly = _yearly(whole_years, column, ahead[column]) if column in ahead else ()
        for measure, periods, values in (
            *yearly,
            *_monthly(conditional, column, model.series[column], latent),
        ):
            text += [(panel.names[column], measure, period) for period in periods]
            numbers.append(values)
    for factors in model.seasonal_factors:
        if factors.name in panel.targets:
            periods, values = adjusted_growth(conditional, factors, actual)
            text += [(factors.name, "adjusted", period) for period in periods]
            numbers.append(values)
    table = pd.DataFrame(text, columns=["series", "measure", "period"], dtype="str")
    table[["mean", *QUANTILES]] = np.vstack(numbers)
    return table[np.isfinite(table["mean"])].reset_index(drop=True)


def outlook_warnings(panel: Panel) -> list[Message]:
    """Say which missing periods the outlook rests on, and why it lacks a year."""
    warnings = []
    for column, wanted in _periods_ahead(panel).items():
        series = panel.series[column]
        months, path = _years(_through_years(panel, {column: wanted}), column, wanted)
        unknown = months[np.isnan(path.levels(np.zeros(len(path.rows)))) & (path.widths > 0)]
        if len(filled := np.setdiff1d(path.filled, unknown)):
            text = (
                f'"{series.name}" has no value for {list_names(list(map(series.period_label, filled)), 6)}. '
                "Its change over a year uses the model's estimate, given the values on both sides."
            )
            warnings.append(Message(text, "outlook_across_gap"))
        ends = period_end(unknown, 12, series.year_end)
        ends = np.intersect1d(ends, unknown) if series.stock else ends
        if len(lost := np.intersect1d(np.r_[ends, ends + 12], period_end(wanted, 12, series.year_end))):
            years = list_names([period_label(month, 12, series.year_end) for month in lost])
            text = (
                f'The outlook has no annual change of "{series.name}" for {years}, as its level is unknown in '
                f"{list_names(list(map(series.period_label, unknown)), 3)}.\n"
                'Add the missing values, or start the "sample" earlier.'
            )
            warnings.append(Message(text, "outlook_lacks_year"))
    return warnings


def _periods_ahead(panel: Panel) -> dict[int, Integers]:
    """Return, by column, the unpublished periods of each target that has growth in percent."""
    columns = [
        column
        for column in map(panel.names.index, panel.targets)
        if level_link(panel.series[column].transform) != "linear"
    ]
    return {column: months for column in columns if len(months := unpublished_months(panel, column))}


def _through_years(panel: Panel, ahead: dict[int, Integers]) -> Panel:
    """Return the panel with rows to the end of each year that holds one of these periods."""
    ends = [period_end(months[-1], 12, panel.series[column].year_end) for column, months in ahead.items()]
    return panel.between(panel.start, max(ends)) if max(ends, default=0) > panel.months[-1] else panel


def _years(panel: Panel, column: int, wanted: Integers) -> tuple[Integers, LevelPath]:
    """Return the periods of each year that holds a wanted one and of the year before, and their levels."""
    series = panel.series[column]
    first, last = period_end(wanted[[0, -1]], 12, series.year_end)
    months = np.arange(first - 24 + series.span, last + 1, series.span)
    return months, LevelPath(panel, column, months, wanted[0])


def _yearly(conditional: Conditional, column: int, wanted: Integers) -> Iterator[Measure]:
    """Yield growth in each year that holds a wanted period, and in each of those periods on a year earlier."""
    panel, series = conditional.panel, conditional.panel.series[column]
    (months, path), in_year = _years(panel, column, wanted), 12 // series.span
    widths, floor, places = path.widths, lower_bound(panel, column), np.searchsorted(months, wanted)

    def growth(paths: Floats) -> Floats:
        levels = path.levels(np.maximum(paths, floor))
        by_year = np.where(widths > 0, levels.T * widths, 0).T.reshape(-1, in_year, *levels.shape[1:])
        years = by_year[:, -1] if series.stock else by_year.sum(axis=1)
        with np.errstate(all="ignore"):
            ratios = np.concatenate([years[1:] / years[:-1], levels[places] / levels[places - in_year]])
        return 100 * (np.where(np.isfinite(ratios), np.maximum(ratios, 0), np.nan) - 1)

    values = function_quantiles(growth, *path_mixture(conditional, path.rows, column))
    years = [period_label(month, 12, series.year_end) for month in months[in_year::in_year]]
    yield "year", years, values[: len(years)]
    yield "year_on_year", [series.period_label(month) for month in wanted], values[len(years) :]


def _monthly(conditional: Conditional, column: int, series: Series, latent: Latent) -> Iterator[Measure]:
    """Yield a slower target's growth on the month before, from its first value through the horizon.

    The months are benchmarked by least squares, so that they aggregate to every period's value or estimate. That
    absorbs what they leave out: an annual rate's compounding, a screened value, and pooled models with no months.
    """
    panel = conditional.panel
    weights = aggregation_weights([replace(series, over_year=False)], panel.step)[0]
    grows = series.transform in _RATES and np.isclose(weights.sum(), series.span)
    if panel.step > 1 or series.span == 1 or not grows or series.given_as == "yoy_pct":
        return
    share, moments = _latent_moments(conditional, column, latent)
    seen = np.flatnonzero(~np.isnan(panel.values[:, column]))
    if not share or not len(seen):
        return
    ends, totals = _changes(conditional, column, _RATES[series.transform])
    rows = np.arange(max(seen[0] - len(weights) + 1, 0), ends[-1] + 1)
    held = np.isfinite(totals) & (ends - len(weights) + 1 >= rows[0])
    sums = np.zeros((held.sum(), len(rows)))
    np.put_along_axis(sums, ends[held, None] - rows[0] - np.arange(len(weights)), weights, axis=1)
    means, squares = moments[:, rows] / share
    means, stds = np.array([means, np.sqrt(np.maximum(squares - means**2, 0))]) / annualization(series)
    means += sums.T @ np.linalg.solve(sums @ sums.T, totals[held] - sums @ means)
    values = means[:, None] + stds[:, None] * [0, *QUANTILES.values()]
    yield "month", [period_label(month, 1) for month in panel.months[rows].tolist()], np.maximum(values, -100)


def _changes(conditional: Conditional, column: int, transform: str) -> tuple[Integers, Floats]:
    """Return the rows of a target's periods through the horizon, and its published or expected change in each."""
    panel = conditional.panel
    past, rows = history(panel, column), (unpublished_months(panel, column) - panel.start) // panel.step
    levels = past.levels[: np.searchsorted(past.rows, rows[0] if len(rows) else len(panel.values))]
    if len(rows):
        path = np.maximum(conditional.means(rows, np.full(len(rows), column)), lower_bound(panel, column))
        levels = np.r_[levels, past.levels_along(rows[0], path)]
    return past.rows[: len(levels)], apply_transform(levels, transform, past.series.span)


def _latent_moments(conditional: Conditional, column: int, latent: Latent) -> tuple[float, Floats]:
    """Return the share of a mixture that has monthly values, and their first two moments times that share."""
    if found := latent(conditional).get(column):
        return 1.0, np.array([found[0], found[1] + found[0] ** 2])
    total, moments = 0.0, np.zeros((2, len(conditional.panel.values)))
    for share, member in conditional.mixture(column):
        if member is not conditional:
            covered, member_moments = _latent_moments(member, column, latent)
            total, moments = total + share * covered, moments + share * member_moments
    return total, moments
