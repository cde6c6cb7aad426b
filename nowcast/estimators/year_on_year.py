"""Fit year-on-year series by their period-on-period changes, where their levels are known.

A target always is, so that the published part of its year counts as fact. If it is seasonal, its changes are first
adjusted by seasonal medians. An indicator is differenced only if it is not seasonal, or has been adjusted.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from nowcast.checks.statistics import seasonal_r_squared
from nowcast.data.ahead import has_calendar
from nowcast.data.panel import Panel, Series
from nowcast.data.transforms import is_yearly
from nowcast.errors import Message, list_names
from nowcast.estimators.seasonal import fit_adjusted
from nowcast.models.base import Model
from nowcast.models.estimate import Estimate, Refit
from nowcast.models.year_on_year import YearOnYearModel, period_on_period
from nowcast.periods import SPANS
from nowcast.seasonal.estimation import MIN_YEARS
from nowcast.spec.model.bridge import PartSettings

MAX_SEASONAL_SHARE = 0.15  # of the changes' variance

Parts = Mapping[str, PartSettings]  # by series, if the target is their sum


class _Plan(NamedTuple):
    differenced: tuple[str, ...] = ()
    by_medians: tuple[str, ...] = ()
    by_choice: bool = False  # the targets have the levels to be differenced, but are better left as they are


def fit_year_on_year(fit: Refit, panel: Panel, start: Model | None, parts: Parts | None = None) -> Estimate:
    """Run `fit` on the adjusted and differenced panel, and wrap its model so that it reports published values."""
    return fit_for_members(partial(_fit_differenced, fit, parts or {}), panel, start, parts)


def fit_for_members(fit: Refit, panel: Panel, start: Model | None, parts: Parts | None = None) -> Estimate:
    """Adjust the panel, but leave the differencing to the models that `fit` combines."""
    return fit_adjusted(fit, panel, start, _plan(panel, parts or {}).by_medians)


def as_published(model: Model, panel: Panel) -> Model:
    """Return a model that `fit_for_members` fitted to this panel's adjusted values, for data as published."""
    return fit_for_members(lambda *_: Estimate(model, np.nan), panel, None).model


def _fit_differenced(fit: Refit, parts: Parts, panel: Panel, start: Model | None) -> Estimate:
    names, _, by_choice = _plan(panel, parts)
    inner = start.inner if isinstance(start, YearOnYearModel) else start
    result = fit(period_on_period(panel, names) if names else panel, inner)
    if by_choice:
        note = (
            "Beside a calendar series, a seasonal target stays a year-on-year rate, and has only the base effects "
            'that its indicators share. Set "seasonal_adjustment" for it to have its own.'
        )
        return replace(result, notes=(*result.notes, note))
    result = replace(result, warnings=(*result.warnings, *_base_effect_warnings(panel, names)))
    if not names:
        return result
    outer = dict(zip(panel.names, panel.series, strict=True))
    series = tuple(
        outer[modelled.name] if is_yearly(outer[modelled.name].transform) else modelled
        for modelled in result.model.series
    )
    note = f"Modelled as changes on the period before, and reported year on year: {list_names(list(names))}."
    return replace(result, model=YearOnYearModel(series, result.model), notes=(*result.notes, note))


def _plan(panel: Panel, parts: Parts) -> _Plan:
    """Return the series to difference as they stand, and those that seasonal medians must adjust first."""
    shares, is_whole = _seasonal_shares(panel, parts)
    required = {name for name in panel.targets if name in shares and name not in parts}
    whole = next((name for name in panel.targets if name not in parts), None)
    if parts and whole in shares and all(name in shares and not parts[name].contribution for name in parts):
        required |= set(parts)
    elif parts:  # they add up only in the target's own units
        required -= {whole}
        shares = {name: shares[name] for name in shares if name in required}
    by_name = dict(zip(panel.names, panel.series, strict=True))
    seasonal = {name for name, share in shares.items() if share >= MAX_SEASONAL_SHARE}
    if not any(series.over_year for series in panel.series):  # the factors are year-on-year rates so far
        if not required:
            return _Plan()
        # Medians would take in a part of the moving holidays that a calendar series is there to explain.
        if has_calendar(panel) and any(not by_name[name].seasonal_adjustment for name in required & seasonal):
            return _Plan(by_choice=True)
        required |= is_whole & set(shares)
    chosen = [name for name in shares if name in required or (name in is_whole and name not in seasonal)]
    return _Plan(
        tuple(name for name in chosen if is_yearly(by_name[name].transform)),
        tuple(name for name in chosen if name in seasonal and not by_name[name].seasonal_adjustment),
    )


def _seasonal_shares(panel: Panel, parts: Collection[str]) -> tuple[dict[str, float], set[str]]:
    """Return the seasonal share of each series that has enough changes, and those that lose few values by them."""
    names = tuple(series.name for series in panel.series if _has_levels(series))
    levels = [series.name for series in panel.series if series.name in parts and series.transform == "level"]
    if not names:
        return {}, set()
    rates, differenced = panel.estimation_values(), period_on_period(panel, names).estimation_values()
    shares, is_whole, ends = {}, set(), panel.period_ends
    for column in np.flatnonzero(np.isin(panel.names, [*names, *levels])).tolist():
        series, changes = panel.series[column], differenced[ends[:, column], column]
        count, year = np.isfinite(changes).sum(), 12 // series.span
        if count >= MIN_YEARS * year:
            shares[series.name] = seasonal_r_squared(changes, series.span, adjusted=True, average_ties=False)
        if count >= np.isfinite(rates[:, column]).sum() - year and not _has_wide_values(series):
            is_whole.add(series.name)
    return shares, is_whole


def _has_levels(series: Series) -> bool:
    """Whether it is a year-on-year series of months, quarters or halves, whose levels are known."""
    chains = not (is_yearly(series.given_as) or (series.holds_rates and _has_wide_values(series)))
    return is_yearly(series.transform) and 0 < SPANS[series.frequency] < 12 and chains


def _has_wide_values(series: Series) -> bool:
    return bool(series.joined_months or series.quarterly_until)


def _base_effect_warnings(panel: Panel, differenced: Collection[str]) -> list[Message]:
    names = [
        series.name
        for series in panel.series
        if series.name in panel.targets and series.name not in differenced
        if is_yearly(series.transform) and not is_yearly(series.given_as) and series.span < 12
    ]
    text = (
        f"The nowcast of {list_names(names)} misses the base effect of the period that drops out of the year. "
        f"Allowing for it takes {MIN_YEARS} years of monthly or quarterly levels, of any parts too.\n"
        'Give it more history, or use "transform: pct", whose outlook has the change on a year earlier.'
    )
    return [Message(text, "base_effect")] if names else []
