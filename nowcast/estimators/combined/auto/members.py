"""The pool's members, sized to the panel."""

from typing import NamedTuple

import numpy as np

from nowcast import estimators
from nowcast.analysis.sample import prepare_sample
from nowcast.arrays import Floats
from nowcast.data.panel import Panel
from nowcast.estimators.combined.related_targets import bridged_targets
from nowcast.estimators.year_on_year import fit_year_on_year
from nowcast.models.base import Model
from nowcast.models.combined.auto import MeanModel
from nowcast.models.estimate import Estimate, Progress
from nowcast.spec.model.bridge import BridgeSettings
from nowcast.spec.model.estimators import AutoSettings
from nowcast.spec.model.likelihood import EmSettings

DEGREES = 5  # of the Student-t errors, so that a month like April 2020 counts as one month
MAX_FACTORS = 4
SERIES_PER_FACTOR = 3
ROWS_PER_COEFFICIENT = 8  # in each equation of the VAR
TOLERANCE = 1e-4  # forecasts settle long before the likelihood does
DRIFT = 0.3  # of the bridges' intercepts in a decade, in the target's standard deviations
MEAN_HALF_LIFE = 120  # months
WINSOR_RANGES = 2
_QUARTILE_RANGE = 1.349  # of a standard normal

Members = dict[str, EmSettings | BridgeSettings]


class SampleMoments(NamedTuple):
    """Of each series in the estimation sample."""

    recent_mean: Floats  # exponentially weighted, and winsorised so that a crisis cannot move it far
    robust_std: Floats  # from the interquartile range
    mean: Floats


def choose_members(panel: Panel, settings: AutoSettings) -> Members:
    """Return factor models of up to three sizes, and two bridges where a target has indicators.

    The simplest of each kind has white-noise errors. An AR(1) error lets a persistent series, such as payrolls or
    a survey, explain itself, and it then tells the factors little.
    """
    sample = prepare_sample(panel)
    rows = len(sample.values)
    indicators = [series for series in sample.series if series.name not in panel.targets]
    lags = settings.lags if settings.lags != "auto" else 2 if panel.step == 1 and rows >= 60 else 1
    lags = max(1, min(lags, rows // ROWS_PER_COEFFICIENT - 1))
    room = max(1, min(len(sample.series) // SERIES_PER_FACTOR, rows // (ROWS_PER_COEFFICIENT * lags)))
    largest = min(settings.factors if isinstance(settings.factors, int) else MAX_FACTORS, room)
    middle = (largest + 1) // 2
    shared = {
        "lags": lags,
        "student_t": DEGREES,
        "min_error_share": settings.error_share_floor,
        "tolerance": TOLERANCE,
    }
    sizes: dict[str, int | dict[str, int]] = {f"factors_{count}": count for count in (1, middle, largest)}
    if isinstance(settings.factors, dict):
        sizes = {"factors_1": 1, f"factors_{middle}": middle, "blocks": settings.factors}
    members: Members = {
        name: EmSettings.model_validate(shared | {"factors": factors}) for name, factors in sizes.items()
    }
    if len(members) > 1:
        members["factors_1"] = members["factors_1"].model_copy(update={"idiosyncratic": "iid"})
    if bridged_targets(panel, sample.series):
        shared |= {
            "drifting_mean": DRIFT,
            "factors": max(1, min(middle, len(indicators) // SERIES_PER_FACTOR)),
        }
        for name, errors, target_lags in (("bridge", "iid", 0), ("bridge_ar", "ar1", 1)):
            members[name] = BridgeSettings.model_validate(
                {
                    **shared,
                    "indicators": settings.indicators,
                    "idiosyncratic": errors,
                    "target_lags": target_lags,
                }
            )
    return members


def fit_members(panel: Panel, members: Members, progress: Progress) -> dict[str, Estimate]:
    """Each fit depends on the panel alone. The second bridge starts from the first."""
    fits: dict[str, Estimate] = {}
    for name, settings in members.items():
        progress(f"Fitting {name} as of {panel.as_of}")
        fits[name] = estimators.estimate(panel, settings, fits["bridge"].model if "bridge" in fits else None)
    return fits


def fit_recent_mean(panel: Panel) -> Model:
    """Return the shrinkage target. A year-on-year series keeps what is published of its year."""

    def fit(differenced: Panel, _: Model | None) -> Estimate:
        series = prepare_sample(differenced).series
        return Estimate(MeanModel(series, sample_moments(differenced.select(series)).recent_mean), np.nan)

    return fit_year_on_year(fit, panel, None).model


def sample_moments(panel: Panel) -> SampleMoments:
    values = panel.estimation_values()
    lower, median, upper = np.nanquantile(values, [0.25, 0.5, 0.75], axis=0)
    robust_std = np.where(upper > lower, (upper - lower) / _QUARTILE_RANGE, np.nanstd(values, axis=0))
    limit = WINSOR_RANGES * _QUARTILE_RANGE * robust_std
    winsorised = np.nan_to_num(np.clip(values, median - limit, median + limit))
    weights = ~np.isnan(values) * 0.5 ** ((panel.months[-1] - panel.months[:, None]) / MEAN_HALF_LIFE)
    recent_mean = (weights * winsorised).sum(axis=0) / weights.sum(axis=0)
    return SampleMoments(recent_mean, robust_std, np.nanmean(values, axis=0))
