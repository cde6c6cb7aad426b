"""Fit year-on-year series by their period-on-period changes, where their levels are known and have no seasons."""

from dataclasses import replace

import numpy as np

from nowcast.arrays import Floats
from nowcast.data.panel import Panel
from nowcast.errors import list_names
from nowcast.models.base import Model
from nowcast.models.estimate import Estimate, Refit
from nowcast.models.year_on_year import STEPS, YearOnYearModel, in_steps
from nowcast.periods import SPANS

MIN_YEARS = 3  # to tell seasons
MAX_SEASONAL_SHARE = 0.15  # of the changes' variance


def fit_year_on_year(fit: Refit, panel: Panel, start: Model | None) -> Estimate:
    names = _steppable(panel)
    inner = start.inner if isinstance(start, YearOnYearModel) else start
    if not names:
        return fit(panel, inner)
    result = fit(in_steps(panel, names), inner)
    outer = {series.name: series for series in panel.series if series.name in names}
    series = tuple(outer.get(one.name, one) for one in result.model.series)
    note = f"Modelled as changes on the period before, and reported year on year: {list_names(list(names))}."
    return replace(result, model=YearOnYearModel(series, result.model), notes=(*result.notes, note))


def _steppable(panel: Panel) -> tuple[str, ...]:
    names = tuple(
        one.name
        for one in panel.series
        if one.over_year and one.given_as not in STEPS
        if SPANS[one.frequency] and not one.is_irregular
    )
    if not names:
        return ()
    rates, changes = panel.estimation_values(), in_steps(panel, names).estimation_values()
    ends = panel.period_ends

    def suits(column: int) -> bool:
        own, year = changes[ends[:, column], column], 12 // panel.series[column].span
        needed = max(np.isfinite(rates[:, column]).sum() - year, MIN_YEARS * year)
        return bool(np.isfinite(own).sum() >= needed) and _seasonal_share(own, year) < MAX_SEASONAL_SHARE

    return tuple(
        panel.names[column]
        for column in np.flatnonzero(np.isin(panel.names, names)).tolist()
        if suits(column)
    )


def _seasonal_share(changes: Floats, year: int) -> float:
    """Return the adjusted R2 of the seasons' means. Ranks keep a crisis from hiding them."""
    periods = np.flatnonzero(np.isfinite(changes))
    ranks, seasons = changes[periods].argsort().argsort(), periods % year
    means = np.bincount(seasons, ranks) / np.maximum(np.bincount(seasons), 1)
    return 1 - float(np.var(ranks - means[seasons], ddof=year) / np.var(ranks, ddof=1))
