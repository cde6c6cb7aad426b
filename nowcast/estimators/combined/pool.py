"""A forecast combination, with equal weights or with inverse-MSE weights (Bates and Granger, 1969)."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from nowcast import estimators
from nowcast.analysis import SHORT_TRACK_RECORD
from nowcast.analysis.nowcasts import unpublished_months
from nowcast.arrays import Floats
from nowcast.data.ahead import data_edge
from nowcast.data.panel import Panel, Series
from nowcast.data.real_time import step_back
from nowcast.errors import Message, NowcastError, SpecError
from nowcast.estimators.common.problem import named_series
from nowcast.estimators.out_of_sample import HeldModels, Models, rolling_forecasts
from nowcast.models.base import Model
from nowcast.models.combined.pool import PoolModel
from nowcast.models.estimate import Estimate, Progress
from nowcast.models.wrappers import PartialModel
from nowcast.periods import month_of
from nowcast.spec.model.estimators import PoolSettings

MONTHS_BETWEEN_FITS = 12
MIN_ERRORS = 4
_NOTED_TARGETS = 3


def estimate(panel: Panel, settings: PoolSettings, start: Model | None, progress: Progress) -> Estimate:
    fits = _fit_members(panel, settings, _member_starts(start), progress)
    series, models, shares = _side_by_side(panel, [fit.model for fit in fits.values()])
    notes = [f"{name}: {line}" for name, fit in fits.items() for line in (fit.model.describe(), *fit.notes)]
    warnings = _member_warnings(fits)
    tables = {}
    if settings.weights == "past_errors":
        tables["pool_errors"] = table = past_errors(panel, settings, progress)
        names = [modelled.name for modelled in series]
        for position, target in enumerate(panel.targets):
            errors = table.loc[table["series"] == target, "error"].to_numpy(float).reshape(-1, len(fits))
            if len(errors) < MIN_ERRORS:
                text = (
                    f'"{target}" has only {len(errors)} past errors, so the pool weighs its models equally.'
                )
                warnings.append(Message(text, SHORT_TRACK_RECORD))
                continue
            precisions = 1 / np.maximum((errors**2).mean(axis=0), 1e-150)
            shares[:, names.index(target)] = weights = precisions / precisions.sum()
            if position < _NOTED_TARGETS:
                listed = ", ".join(f"{name} {weight:.2f}" for name, weight in zip(fits, weights, strict=True))
                notes.append(f"Weights for {target}, from {len(errors)} past errors: {listed}.")
    return Estimate(
        PoolModel(series, tuple(fits), models, shares, settings.average == "densities"),
        math.nan,
        iterations=sum(fit.iterations for fit in fits.values()),
        converged=all(fit.converged for fit in fits.values()),
        notes=tuple(notes),
        warnings=tuple(warnings),
        tables=tables,
    )


def _member_starts(start: Model | None) -> Models:
    """Return the members of an earlier pool by name, each as it was fitted."""
    if not isinstance(start, PoolModel):
        return {}
    fitted = (model.inner if isinstance(model, PartialModel) else model for model in start.models)
    return dict(zip(start.names, fitted, strict=True))


def _side_by_side(panel: Panel, models: list[Model]) -> tuple[tuple[Series, ...], tuple[Model, ...], Floats]:
    """Return the series that any model has, the models of them all, and equal shares for those that have each."""
    held = np.array([np.isin(panel.names, [series.name for series in model.series]) for model in models])
    used = held.any(axis=0)
    series = tuple(panel.series[column] for column in np.flatnonzero(used))
    values = panel.estimation_values()[:, used]
    widened = tuple(
        model
        if model.series == series
        else PartialModel(series, model, np.nanmean(values, axis=0), np.nanstd(values, axis=0))
        for model in models
    )
    return series, widened, held[:, used] / held[:, used].sum(axis=0)


def _shown(panel: Panel, settings: PoolSettings, name: str) -> Panel:
    """Return the panel without the series that a model leaves out."""
    left_out = named_series(panel, f"leave_out.{name}", settings.leave_out.get(name, ())) - set(panel.targets)
    shown = tuple(series for series in panel.series if series.name not in left_out)
    if not any(series.span == panel.step for series in shown):
        raise SpecError(
            f"model.leave_out.{name} leaves the model none of the most frequent series.\nKeep one at least."
        )
    return panel.select(shown)


def _fit_members(
    panel: Panel, settings: PoolSettings, starts: Models, progress: Progress
) -> dict[str, Estimate]:
    def fit(name: str) -> Estimate:
        shown = _shown(panel, settings, name)
        try:
            return estimators.estimate(
                shown, settings.models[name], starts.get(name), lambda text: progress(f"{name}: {text}")
            )
        except NowcastError as error:
            raise type(error)(f"model.models.{name}: {error}", code=error.code) from error

    return {name: fit(name) for name in settings.models}


def _member_warnings(fits: dict[str, Estimate]) -> list[Message]:
    """Say whose each warning is, unless every model gives it."""
    warnings = []
    for warning in dict.fromkeys(warning for fit in fits.values() for warning in fit.warnings):
        places = [f"model.models.{name}" for name, fit in fits.items() if warning in fit.warnings]
        is_shared = len(places) == len(fits)
        warnings.append(warning if is_shared else Message(f"{', '.join(places)}: {warning}", warning.code))
    unconverged = [name for name, fit in fits.items() if not fit.converged]
    return warnings + [
        Message(f'The model "{name}" did not converge.', "not_converged") for name in unconverged
    ]


def past_errors(panel: Panel, settings: PoolSettings, progress: Progress) -> pd.DataFrame:
    """Return each model's out-of-sample errors in the backcasts and nowcasts of the last `window` target periods.

    The data are pseudo real-time: today's values, with today's ragged edge moved back. The outcomes are today's too.
    """

    def fit(past: Panel, starts: Models) -> Models | None:
        try:
            return {
                name: fitted.model for name, fitted in _fit_members(past, settings, starts, progress).items()
            }
        except NowcastError:  # too few data so far
            return None

    def is_due(held: HeldModels, past: Panel) -> bool:
        return month_of(past.as_of) - month_of(held.estimated) >= MONTHS_BETWEEN_FITS

    columns = [panel.names.index(target) for target in panel.targets]
    span, actuals = int(panel.spans[columns].max(initial=panel.step)), panel.estimation_values()
    periods = min(settings.window, (panel.row(data_edge(panel)) + 1) * panel.step // span - 1)
    panels = (step_back(panel, months) for months in range(span * periods, 0, -span))
    rows = []
    for forecasts in rolling_forecasts(panels, fit, is_due, hold_after_failure=True):
        for column in columns:
            target, past = panel.series[column], forecasts.panel
            months = unpublished_months(replace(past, horizon=0), column)
            months = months[np.isin(months, panel.months[~np.isnan(actuals[:, column])])]
            if not len(months):
                continue
            for month, means in zip(months.tolist(), forecasts.means(target.name, months), strict=True):
                keys = past.as_of.isoformat(), target.name, target.period_label(month)
                errors = means - actuals[panel.row(month), column]
                rows += [(name, *keys, error) for name, error in zip(settings.models, errors, strict=True)]
    return pd.DataFrame(rows, columns=["model", "as_of", "series", "period", "error"])
