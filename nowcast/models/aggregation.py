"""Each series' weights on its latent values at the model's frequency. `data/links.py` decides which it has."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from nowcast.arrays import Floats
from nowcast.data.history import history
from nowcast.data.panel import Panel, Series
from nowcast.statespace.links import Link

_BASE_YEARS = 10


def aggregation_weights(series: Sequence[Series], step: int) -> list[Floats]:
    """Return each series' weights on its latest latent values, newest first. `step` is the months in a row."""
    return [
        _weights(one.aggregation, one.span // step, 12 // one.span if one.over_year else 1) for one in series
    ]


def series_links(series: Sequence[Series], panel: Panel) -> list[Link]:
    """Return the links of a model's series, by the rows of a panel that has them as its columns."""
    unfinished = {name: (panel.row(month), noise) for name, month, noise in panel.unfinished}
    links = []
    for column, (one, given) in enumerate(zip(series, panel.series, strict=True)):
        stride, periods = one.span // panel.step, 12 // one.span if one.over_year else 1
        end = panel.row(one.period_end(panel.start)) if one.own_error else 0
        link = _link(one.aggregation, stride, periods, stride * one.own_error, end)
        if given.is_irregular:  # that is a fact of the data, whatever the model was fitted to
            own = replace(history(panel, column), series=replace(given, over_year=one.over_year))
            period = _weights(one.aggregation, stride, 1)
            cells = {row: _spread(window, period, stride) for row, window in own.windows().items()}
            link = replace(link, cells={row: cells[row] for row in cells if row < len(panel.values)})
        links.append(replace(link, part=unfinished[one.name]) if one.name in unfinished else link)
    return links


def indicator_taps(target: Series, indicator: Series, step: int) -> Floats:
    """Return the weights, on an indicator's rows by age, that make it measure what the target does.

    There are none if its periods do not make up the target's.
    """
    if indicator.span > target.span or (indicator.year_end - target.year_end) % indicator.span:
        return np.zeros(0)
    periods, year = target.span // indicator.span, 12 // indicator.span
    taps = aggregation_weights([target], indicator.span)[0]
    if indicator.over_year and (target.over_year or target.span == 12):
        taps = _weights("end" if target.aggregation in ("sum", "end") else "average", periods, 1)
    elif indicator.over_year:
        # A rate's rise is this period's growth less that of a year before. These sums of its rises are the
        # period's growth less its mean in the same season of the past years.
        taps = np.convolve(taps, _spread(1 - np.arange(_BASE_YEARS) / _BASE_YEARS, np.array([1, -1]), year))
    return _spread(taps, np.ones(1), indicator.span // step)


@cache
def _link(aggregation: str, rows: int, periods: int, own: int, end: int) -> Link:
    return Link(_weights(aggregation, rows, periods), own, end)


@cache
def _weights(aggregation: str, rows: int, periods: int) -> Floats:
    """Return the weights of a sum over so many periods, each of so many rows."""
    ones = np.ones(rows)
    period = {
        "growth": np.convolve(ones, ones) / rows,  # Mariano and Murasawa (2003)
        "average": ones / rows,
        "sum": ones,
        "end": ones[:1],
    }[aggregation]
    return _spread(np.ones(periods), period, rows)


def _spread(window: Floats, period: Floats, stride: int) -> Floats:
    """Return the weights by row of a `window` over periods `stride` rows apart, each with the weights `period`."""
    spaced = np.zeros((len(window) - 1) * stride + 1)
    spaced[::stride] = window
    return np.convolve(spaced, period)
