"""Bridge equations: a shrunk regression of each target on indicators whose gaps a factor model fills."""

from dataclasses import replace

import numpy as np

from nowcast.analysis.sample import prepare_sample
from nowcast.arrays import Floats, Integers
from nowcast.data.panel import Panel, Series
from nowcast.errors import SpecError
from nowcast.estimators.combined.ridge import fit_ridge
from nowcast.estimators.common.long_run_mean import MONTHS_IN_DECADE
from nowcast.estimators.common.outliers import winsorize
from nowcast.estimators.common.problem import named_series
from nowcast.estimators.likelihood import em
from nowcast.models.base import Model
from nowcast.models.bridge import BridgeModel, deviations, only, turbulence
from nowcast.models.estimate import Estimate, Progress
from nowcast.models.factor import FactorModel
from nowcast.models.regression import Regression, aggregation_taps, apply_taps
from nowcast.models.screened import hide
from nowcast.spec.bridge import BridgeSettings
from nowcast.spec.likelihood import EmSettings
from nowcast.statespace.posterior import stack_lags

FILLER_TOLERANCE = 1e-5  # filled values settle long before the likelihood does
MAX_PERIODS = 1200  # of a target, the latest
VARIANCE_HALF_LIFE = 60  # months
MAX_ERROR = 5  # scales, in the variance of Student-t errors
_NOTED_TARGETS = 3
_FILLER_KEYS = ("factors", "lags", "starting_values", "idiosyncratic", "student_t", "min_error_share")


def estimate(panel: Panel, settings: BridgeSettings, start: Model | None, progress: Progress) -> Estimate:
    sample = prepare_sample(panel)
    others = tuple(series for series in sample.series if series.name not in panel.targets)
    if not panel.targets or not any(series.span == panel.step for series in others):
        raise SpecError(
            "the estimator bridge needs a target, and an indicator that is no target and is as frequent as any.\n"
            "Change `targets`, or use `estimator: em`."
        )
    named = named_series(panel, "indicators", settings.indicators)
    earlier = start.filler if isinstance(start, BridgeModel) else None
    try:
        result = em.estimate(only(panel, others), _filler_settings(panel, settings), earlier, progress)
    except SpecError as error:
        raise SpecError(f"{error} A bridge's factor model leaves out the targets.") from error
    assert isinstance(result.model, FactorModel)

    known = replace(panel, values=panel.estimation_values(), targets=())
    model = BridgeModel(sample.series, result.model, ()).adapt(known)
    filled = model.filler.condition(hide(only(known, others), model.hidden))
    indicators, regressions, notes = deviations(filled), [], []
    for target in (series for series in sample.series if series.name in panel.targets):
        progress(f"regression of {target.name}")
        columns = np.flatnonzero([one.name in named and one.span <= target.span for one in others])
        if not len(columns):
            raise SpecError(
                f'model.indicators names no usable series that is as frequent as the target "{target.name}".\n'
                "Name other series."
            )
        regression, penalty = _regress(known, target, model.filler, indicators, columns, settings)
        regressions.append(regression)
        notes.append(
            f"Bridge for {target.name}: penalty {penalty:.3g}, error {regression.variance**0.5:.3g}."
        )
    return replace(
        result,
        model=BridgeModel(sample.series, result.model, tuple(regressions)),
        notes=(*result.notes, *notes[:_NOTED_TARGETS], "The log-likelihood is that of the indicators alone."),
        warnings=sample.warnings + result.warnings,
    )


def _filler_settings(panel: Panel, settings: BridgeSettings) -> EmSettings:
    """A block of targets alone has nothing to fill, so it is dropped."""
    shared = {name: getattr(settings, name) for name in _FILLER_KEYS}
    if isinstance(settings.factors, dict):
        idle = {block for one in panel.series if one.name in panel.targets for block in one.blocks}
        idle -= {block for one in panel.series if one.name not in panel.targets for block in one.blocks}
        kept = {block: count for block, count in settings.factors.items() if block not in idle - {"global"}}
        shared["factors"] = kept or settings.factors
    return EmSettings(**shared, tolerance=FILLER_TOLERANCE)


def _regress(
    panel: Panel,
    target: Series,
    filler: FactorModel,
    indicators: Floats,
    columns: Integers,
    settings: BridgeSettings,
) -> tuple[Regression, float]:
    """Return the target's equation and its penalty."""
    rows, lags = np.flatnonzero((panel.months + 1) % target.span == 0), settings.target_lags
    own = panel.select((target,))
    tame = winsorize(own) if settings.student_t else own
    mean, scale = float(np.nanmean(tame.values)), float(np.nanstd(tame.values, ddof=1))
    values = (own.values[rows, 0] - mean) / scale
    cases = np.flatnonzero(~np.isnan(values))[-MAX_PERIODS:]
    precisions = 1 / turbulence(filler, panel, rows[cases], target.span)

    summed = apply_taps(indicators, rows, aggregation_taps(target, filler.series, panel.step))[:, columns]
    spreads = np.sqrt(np.average(summed[cases] ** 2, axis=0, weights=precisions))
    spreads[spreads == 0] = np.inf
    decay = 1 / np.arange(1, lags + 1)  # the prior's scale falls with the lag
    ridge = fit_ridge(
        values[cases],
        cases - cases[0],
        stack_lags(summed / spreads, settings.indicator_lags)[cases],
        stack_lags(np.nan_to_num(values)[:, None], lags)[cases, 1:] * decay,
        precisions,
        None if settings.penalty == "auto" else settings.penalty,
        (settings.drifting_mean or 0) ** 2 * target.span / MONTHS_IN_DECADE,
        settings.student_t,
    )
    squares = precisions * ridge.errors**2
    recency = 0.5 ** ((cases[-1] - cases) * target.span / VARIANCE_HALF_LIFE)
    if settings.student_t:
        squares = np.minimum(squares, MAX_ERROR**2 * ridge.variance)
    regression = Regression(
        target,
        mean,
        int(panel.months[rows[cases[0]]]),
        scale * ridge.intercepts,
        columns,
        scale * ridge.coefficients.reshape(-1, len(columns)) / spreads,
        ridge.free_coefficients * decay,
        scale**2 * float(np.average(squares, weights=recency)),
    )
    return regression, ridge.penalty
