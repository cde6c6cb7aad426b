"""A panel in, a pool out whose weights, shrinkage towards the mean and bands come from its out-of-sample errors.

Read `estimate` below first, and then `members.py`, `track_record.py` and `calibration.py`.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from nowcast.analysis import UNBEATEN
from nowcast.analysis.persistence import is_persistent
from nowcast.arrays import Floats
from nowcast.data.panel import Panel, Series
from nowcast.data.real_time import Vintages
from nowcast.errors import Message, list_names
from nowcast.estimators.combined.auto import calibration
from nowcast.estimators.combined.auto.members import (
    choose_members,
    fit_members,
    fit_recent_mean,
    sample_moments,
)
from nowcast.estimators.combined.auto.track_record import (
    design_digest,
    extend_record,
    forecast_again,
    plan_update,
)
from nowcast.models.base import Model
from nowcast.models.combined.auto import RECENT_MEAN, AutoModel, TrackRecord
from nowcast.models.combined.pool import PoolModel
from nowcast.models.estimate import Estimate, Progress
from nowcast.spec.model.estimators import AutoSettings

_NOTED_TARGETS = 3


class _TargetCalibration(NamedTuple):
    combination: calibration.Combination
    widths: Floats  # by step
    table: pd.DataFrame
    composition: Message
    accuracy: Message
    persistent: bool


def estimate(
    panel: Panel, settings: AutoSettings, start: Model | None, progress: Progress, vintages: Vintages
) -> Estimate:
    """Fit the members, extend the track record, and calibrate on it. Only the record is taken from `start`."""
    members = choose_members(panel, settings)
    fits = fit_members(panel, members, progress)
    models = tuple(fit.model for fit in fits.values())
    series = models[0].series
    names = [modelled.name for modelled in series]
    update = plan_update(panel, members, start, vintages)
    record = extend_record(update, members, names, progress)

    targets = [names.index(target) for target in panel.targets]
    recent_mean, steps = fit_recent_mean(panel), np.arange(1.0, record.steps.max(initial=1) + 1)
    refitted = dict(zip(fits, models, strict=True)) | {RECENT_MEAN: recent_mean}
    again = forecast_again(update.last_origin, refitted, vintages.panel, names)
    calibrated = [
        _calibrate(panel, series[column], column, record, again, tuple(fits), steps) for column in targets
    ]
    weights, shrinkage = np.full((len(fits), len(series)), 1 / len(fits)), np.zeros(len(series))
    for column, target in zip(targets, calibrated, strict=True):
        weights[:, column], shrinkage[column] = target.combination
    model = AutoModel(
        series,
        pool=PoolModel(series, tuple(fits), models, weights),
        recent_mean=recent_mean,
        shrinkage=shrinkage,
        shares=shrinkage,
        spreads=sample_moments(panel.select(series)).robust_std,
        targets=np.array(targets, int),
        horizons=steps,
        widths=np.reshape([target.widths for target in calibrated], (len(targets), len(steps))),
        record=record,
        design=design_digest(panel, members),
        through=update.last_month,
        estimated=panel.as_of.toordinal(),
        taper=calibration.TAPER,
        in_steps=True,
        degrees=calibration.BAND_DEGREES,
        surprises=np.zeros(len(series)),
    )
    notes = [(target.composition, target.accuracy) for target in calibrated[:_NOTED_TARGETS]]
    member_warnings = dict.fromkeys(warning for fit in fits.values() for warning in fit.warnings)
    tables = [target.table for target in calibrated]
    return Estimate(
        model,
        math.nan,
        iterations=sum(fit.iterations for fit in fits.values()),
        converged=all(fit.converged for fit in fits.values()),
        notes=tuple(note for pair in notes for note in pair),
        track_record_notes=notes[0] if notes else (),
        warnings=(*member_warnings, *_unbeaten_warnings(panel.targets, calibrated)),
        tables={"track_record": pd.concat(tables, ignore_index=True)} if tables else {},
    )


def read_vintages(panel: Panel, settings: AutoSettings, start: Model | None, vintages: Vintages) -> None:
    """Ask `vintages` for all that `estimate` will ask for."""
    plan_update(panel, choose_members(panel, settings), start, vintages)


def _calibrate(
    panel: Panel,
    target: Series,
    column: int,
    whole: TrackRecord,
    again: TrackRecord,
    members: tuple[str, ...],
    steps: Floats,
) -> _TargetCalibration:
    record = whole.scored(column)
    for first, last in panel.excluded:
        record = record.take((record.months < first) | (record.months - target.span >= last))
    combination, persistent = calibration.fit_combination(record), is_persistent(panel, target.name)
    means, variances = calibration.recursive_forecasts(record)
    widths = calibration.band_widths(record, means, variances, steps, target.span)
    if len(record.days) >= calibration.MIN_ERRORS:
        then, now = (rows.take(rows.targets == column) for rows in (whole, again))
        widths *= calibration.refit_ratios(then, now, combination.weights, steps)
    return _TargetCalibration(
        combination,
        widths,
        calibration.record_table(target, record, members, means),
        calibration.composition_note(target, members, combination),
        calibration.accuracy_note(target, record, means, persistent),
        persistent,
    )


def _unbeaten_warnings(targets: tuple[str, ...], calibrated: list[_TargetCalibration]) -> list[Message]:
    unbeaten: dict[str, list[str]] = {}
    for name, target in zip(targets, calibrated, strict=True):
        if target.accuracy.code == UNBEATEN:
            unbeaten.setdefault(calibration.BENCHMARK_NAMES[target.persistent], []).append(name)
    return [
        Message(
            f"In its track record the model has not beaten {benchmark} for {list_names(names)}, so read small "
            "moves with care. Add series that measure the target's own parts, or use `estimator: components`.",
            UNBEATEN,
        )
        for benchmark, names in unbeaten.items()
    ]
