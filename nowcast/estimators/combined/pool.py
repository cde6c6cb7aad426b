"""An average of models, with equal weights or with weights from their past out-of-sample errors."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from nowcast import estimators
from nowcast.analysis.nowcasts import unpublished_months
from nowcast.arrays import Floats
from nowcast.data.panel import Panel, Series
from nowcast.data.past import step_back
from nowcast.errors import NowcastError, SpecError
from nowcast.estimators.common.problem import named_series
from nowcast.models.base import Model
from nowcast.models.combined.partial import PartialModel
from nowcast.models.combined.pool import PoolModel
from nowcast.models.estimate import Estimate, Progress
from nowcast.spec.model.estimators import PoolSettings

MONTHS_BETWEEN_FITS = 12
MIN_ERRORS = 4
_NOTED_TARGETS = 3


def estimate(panel: Panel, settings: PoolSettings, start: Model | None, progress: Progress) -> Estimate:
    earlier = (
        dict(zip(start.names, map(_own, start.models), strict=True)) if isinstance(start, PoolModel) else {}
    )
    fits = _fit_members(panel, settings, earlier, progress)
    series, models, shares = _side_by_side(panel, [fit.model for fit in fits.values()])
    notes = [f"{name}: {line}" for name, fit in fits.items() for line in (fit.model.describe(), *fit.notes)]
    warnings = _member_warnings(fits)
    tables = {}
    if settings.weights == "past_errors":
        tables["pool_errors"] = errors = past_errors(panel, settings, progress)
        for place, target in enumerate(panel.targets):
            own = errors.loc[errors["series"] == target, "error"].to_numpy(float).reshape(-1, len(fits))
            column = [one.name for one in series].index(target)
            if len(own) < MIN_ERRORS:
                warnings.append(
                    f'"{target}" has only {len(own)} past errors, so the pool weighs its models equally.'
                )
                continue
            precisions = 1 / np.maximum((own**2).mean(axis=0), 1e-150)
            shares[:, column] = precisions / precisions.sum()
            listed = ", ".join(
                f"{name} {share:.2f}" for name, share in zip(fits, shares[:, column], strict=True)
            )
            if place < _NOTED_TARGETS:
                notes.append(f"Weights for {target}, from {len(own)} past errors: {listed}.")
    return Estimate(
        PoolModel(series, tuple(fits), models, shares, settings.average == "densities"),
        math.nan,
        iterations=sum(fit.iterations for fit in fits.values()),
        converged=all(fit.converged for fit in fits.values()),
        notes=tuple(notes),
        warnings=tuple(warnings),
        tables=tables,
    )


def _own(model: Model) -> Model:
    return model.inner if isinstance(model, PartialModel) else model


def _side_by_side(panel: Panel, models: list[Model]) -> tuple[tuple[Series, ...], tuple[Model, ...], Floats]:
    """Return the series that any model has, the models of them all, and equal shares for those that have each."""
    held = np.array([np.isin(panel.names, [one.name for one in model.series]) for model in models])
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
    series = tuple(one for one in panel.series if one.name not in left_out)
    if not any(one.span == panel.step for one in series):
        raise SpecError(
            f"model.leave_out.{name} leaves the model none of the most frequent series.\nKeep one at least."
        )
    return panel.select(series)


def _fit_members(
    panel: Panel, settings: PoolSettings, earlier: dict[str, Model], progress: Progress
) -> dict[str, Estimate]:
    def fit(name: str) -> Estimate:
        shown = _shown(panel, settings, name)
        try:
            return estimators.estimate(
                shown, settings.models[name], earlier.get(name), lambda text: progress(f"{name}: {text}")
            )
        except NowcastError as error:
            raise type(error)(f"model.models.{name}: {error}") from error

    return {name: fit(name) for name in settings.models}


def _member_warnings(fits: dict[str, Estimate]) -> list[str]:
    """Say whose each warning is, unless every model gives it."""
    warnings = []
    for warning in dict.fromkeys(warning for fit in fits.values() for warning in fit.warnings):
        owners = [f"model.models.{name}" for name, fit in fits.items() if warning in fit.warnings]
        warnings.append(warning if len(owners) == len(fits) else f"{', '.join(owners)}: {warning}")
    unfinished = [name for name, fit in fits.items() if not fit.converged]
    return warnings + [f'The model "{name}" did not converge.' for name in unfinished]


def past_errors(panel: Panel, settings: PoolSettings, progress: Progress) -> pd.DataFrame:
    """Replay the last `window` target periods, and return each model's errors in backcasts and nowcasts.

    A replay sees today's values up to today's ragged edge moved back, with models fitted on those or fewer.
    """
    columns = [panel.names.index(target) for target in panel.targets]
    span, actuals = int(panel.spans[columns].max(initial=panel.step)), panel.estimation_values()
    models: dict[str, Model] = {}
    fitted, records = math.inf, []
    for back in range(span * min(settings.window, len(panel.values) * panel.step // span - 1), 0, -span):
        past = step_back(panel, back)
        if fitted - back >= MONTHS_BETWEEN_FITS:
            with suppress(NowcastError):  # too few data so far
                fits = _fit_members(past, settings, models, progress)
                models, fitted = {name: fit.model for name, fit in fits.items()}, back
        if not models:
            continue
        conditionals = {name: model.adapt(past).condition(past) for name, model in models.items()}
        for column, target in zip(columns, panel.targets, strict=True):
            for month in unpublished_months(replace(past, horizon=0), column):
                row = panel.row(month)
                if row < len(actuals) and not np.isnan(actuals[row, column]):
                    case = past.as_of.isoformat(), target, panel.series[column].period_label(month)
                    for name, own in conditionals.items():
                        mean = own.means(np.array([row]), np.array([own.panel.names.index(target)]))[0]
                        records.append((name, *case, mean - actuals[row, column]))
    return pd.DataFrame(records, columns=["model", "as_of", "series", "period", "error"])
