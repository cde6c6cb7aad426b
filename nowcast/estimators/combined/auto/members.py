"""The pool's members, sized to the panel."""

import math
from typing import Any, NamedTuple

import numpy as np

from nowcast import estimators
from nowcast.analysis.sample import prepare_sample
from nowcast.arrays import Floats
from nowcast.data.panel import Panel
from nowcast.estimators.combined.related_targets import bridged_targets
from nowcast.estimators.combined.role_prior import has_prior, is_output_growth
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
LARGE_PANEL = 30  # series
ROWS_PER_COEFFICIENT = 8  # in each equation of the VAR
TOLERANCE = 1e-3  # forecasts settle long before the likelihood does
LEAST_GAIN = 2.0  # in log-likelihood, for which the Student-t scales are worth another pass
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


class _Factors(EmSettings):
    least_gain = LEAST_GAIN


class _Bridge(BridgeSettings):
    """The track record follows the errors' size, so the equation's variance is that of ordinary times."""

    least_gain = LEAST_GAIN
    max_error = 3
    variance_half_life = math.inf
    volatility_power = 0.3


class _BridgeWithRoles(_Bridge):
    uses_roles = True


def choose_members(panel: Panel, settings: AutoSettings) -> Members:
    """Return a factor model or two, and two bridges where a target has indicators.

    The simplest of each kind has white-noise errors. An AR(1) error lets a persistent series, such as payrolls or
    a survey, explain itself, and it then tells the factors little. A single factor is worth its place only in a
    large panel, or where there are no bridges.
    """
    sample = prepare_sample(panel)
    rows, targets = len(sample.values), bridged_targets(panel, sample.series)
    indicators = [series for series in sample.series if series.name not in panel.targets]
    lags = settings.lags if settings.lags != "auto" else 2 if panel.step == 1 and rows >= 60 else 1
    lags = max(1, min(lags, rows // ROWS_PER_COEFFICIENT - 1))
    room = max(1, min(len(sample.series) // SERIES_PER_FACTOR, rows // (ROWS_PER_COEFFICIENT * lags)))
    largest = min(settings.factors if isinstance(settings.factors, int) else MAX_FACTORS, room)
    shared: dict[str, Any] = {
        "lags": lags,
        "student_t": DEGREES,
        "min_error_share": settings.error_share_floor,
        "tolerance": TOLERANCE,
    }
    members: Members = {}
    if not targets or len(sample.series) >= LARGE_PANEL:
        members["factors_1"] = _Factors(**shared, factors=1, idiosyncratic="iid")
    if isinstance(settings.factors, dict):
        members["blocks"] = _Factors(**shared, factors=settings.factors)
    else:
        members[f"factors_{largest}"] = _Factors(**shared, factors=largest)
    if targets:
        shared |= {
            "drifting_mean": DRIFT,
            "factors": max(1, min((largest + 1) // 2, len(indicators) // SERIES_PER_FACTOR)),
            "indicators": settings.indicators,
        }
        by_roles = any(map(is_output_growth, targets)) and any(map(has_prior, sample.series))
        members["bridge"] = _Bridge(**shared, idiosyncratic="iid")
        members["bridge_prior" if by_roles else "bridge_ar"] = _BridgeWithRoles(**shared, target_lags=1)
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
