"""Fit any estimator to seasonally adjusted series, with factors that are estimated on the same panel."""

from collections.abc import Collection, Iterator
from dataclasses import replace

from nowcast.data.panel import Panel
from nowcast.errors import list_names
from nowcast.models.base import Model
from nowcast.models.estimate import Estimate, Refit
from nowcast.models.seasonal import SeasonalModel
from nowcast.seasonal.estimation import estimate_factors, without_short_series
from nowcast.seasonal.factors import METHODS, SeasonalFactors, adjusted


def fit_adjusted(fit: Refit, panel: Panel, start: Model | None, by_medians: Collection[str] = ()) -> Estimate:
    """Run `fit` on the adjusted panel, and wrap its model so that it reports the series as published.

    The series that ask for it are adjusted by X-13, and those in `by_medians` by seasonal medians.
    """
    if not by_medians and not any(series.seasonal_adjustment for series in panel.series):
        return fit(panel, without_factors(start))
    factors, warnings = estimate_factors(panel, by_medians)
    result = fit(adjusted(without_short_series(panel), factors), without_factors(start))
    published = dict(zip(panel.names, panel.series, strict=True))
    requests = (published[modelled.name].seasonal_adjustment for modelled in result.model.series)
    series = tuple(
        replace(modelled, seasonal_adjustment=request)
        for modelled, request in zip(result.model.series, requests, strict=True)
    )
    return replace(
        result,
        model=SeasonalModel(series, result.model, factors),
        notes=(*result.notes, *_notes(factors, by_medians)),
        warnings=(*warnings, *result.warnings),
    )


def without_factors(model: Model | None) -> Model | None:
    return model.inner if isinstance(model, SeasonalModel) else model


def _notes(all_factors: tuple[SeasonalFactors, ...], by_medians: Collection[str]) -> Iterator[str]:
    asked = [factors for factors in all_factors if factors.name not in by_medians]
    for method, words in METHODS.items():
        if names := [factors.name for factors in asked if factors.method == method]:
            yield f"Seasonal adjustment ({words}): {list_names(names)}."
    if names := [factors.name for factors in all_factors if factors.name in by_medians]:
        yield (
            "Seasonal, so new periods are forecast net of each season's median change over ten years, and the "
            f"published part of the year is taken as fact: {list_names(names)}."
        )
