"""Series whose units or base differ between two vintages."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from nowcast.arrays import Floats
from nowcast.data.panel import Panel, Series
from nowcast.data.transforms import level_link

_FEWEST_VALUES = 8
_LEAST_CHANGE = 0.02  # in logarithms


def unit_factors(panel: Panel, earlier: Floats) -> dict[str, float]:
    """Return the series whose history is a steady multiple of `earlier`, which is laid out as `panel.levels`.

    A multiple close to a power of ten is that power, and the rest is a revision.
    """
    with np.errstate(all="ignore"):
        ratios = np.log(panel.levels / earlier)
    ratios[np.isinf(ratios)] = np.nan
    counts, moved = (~np.isnan(ratios)).sum(axis=0), (abs(ratios) > _LEAST_CHANGE).sum(axis=0)
    factors = {}
    for column in np.flatnonzero((counts >= _FEWEST_VALUES) & (2 * moved > counts)):
        low, middle, high = np.nanquantile(ratios[:, column], [0.25, 0.5, 0.75])
        if abs(middle) > _LEAST_CHANGE and high - low < abs(middle) / 10:
            power = round(middle / np.log(10))
            is_round = power and abs(middle - power * np.log(10)) < 0.1
            factors[panel.names[column]] = 10.0**power if is_round else float(np.exp(middle))
    return factors


def value_change(series: Series, factor: float) -> tuple[float, float]:
    """Return the slope and shift of the transformed values, when the published ones are multiplied."""
    if series.transform == "log":
        return 1.0, float(np.log(factor))
    is_growth = level_link(series.transform) != "linear" and series.given_as in ("level", "year_to_date")
    return 1.0 if is_growth else factor, 0.0


def value_changes(series: tuple[Series, ...], factors: Mapping[str, float]) -> Floats:
    """Return the slopes and the shifts, (2, series)."""
    return np.array([value_change(one, factors.get(one.name, 1.0)) for one in series]).T


def rescaled(panel: Panel, factors: Mapping[str, float]) -> Panel:
    """Return the panel as if these series had been published multiplied by their factors."""
    if not factors:
        return panel
    slopes, shifts = value_changes(panel.series, factors)
    multiples = np.array([factors.get(name, 1.0) for name in panel.names])
    return replace(panel, values=panel.values * slopes + shifts, levels=panel.levels * multiples)
