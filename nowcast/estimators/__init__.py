"""A panel and settings in, an `Estimate` out. Each estimator is the module that its settings name.

Read `estimate` below first, and then `likelihood/em.py`.
"""

from collections.abc import Sequence
from functools import partial
from importlib import import_module
from types import ModuleType

import numpy as np

from nowcast.data.dataset import Dataset
from nowcast.data.panel import Panel
from nowcast.data.real_time import Vintages
from nowcast.errors import EstimationError
from nowcast.estimators.identities import fit_with_identities, without_identities
from nowcast.estimators.seasonal import without_factors
from nowcast.estimators.year_on_year import fit_for_members, fit_year_on_year
from nowcast.models.base import Model
from nowcast.models.estimate import Estimate, Progress, Refit
from nowcast.seasonal.estimation import without_short_series
from nowcast.spec.identities import StatedIdentity
from nowcast.spec.model.base import EstimatorSettings, RobustSettings
from nowcast.spec.model.estimators import ESTIMATORS
from nowcast.spec.model.likelihood import LikelihoodSettings


def estimator_module(name: str) -> ModuleType:
    """Return the module whose function `estimate` is the estimator of that name."""
    return import_module(ESTIMATORS[name].module)


def estimate(
    panel: Panel,
    settings: EstimatorSettings,
    start: Model | None = None,
    progress: Progress | None = None,
    vintages: Vintages | None = None,
    identities: Sequence[StatedIdentity] = (),
) -> Estimate:
    """Fit the model that `settings` describes. An earlier fit, `start`, is used as a warm start if it suits.

    Only an estimator that keeps a track record reads `vintages`. By default they are cut from the panel itself.
    """
    estimator = import_module(settings.module).estimate
    report, past = progress or (lambda _: None), vintages or Vintages(panel)

    def fit(panel: Panel, start: Model | None) -> Estimate:
        if settings.keeps_track_record:
            return estimator(panel, settings, start, report, past)
        return estimator(panel, settings, start, report)

    try:
        return fit_with_identities(_with_options(fit, settings), identities, panel, start)
    except np.linalg.LinAlgError as error:
        raise EstimationError(
            f"estimator {settings.estimator} failed on the data as of {panel.as_of}: {error}.\n"
            "Run `nowcast check` to find explosive or duplicated series, or use fewer factors or lags."
        ) from error


def prefetch_vintages(
    panel: Panel, settings: EstimatorSettings, start: Model | None, dataset: Dataset
) -> Vintages:
    """Read the vintages that an estimator with a track record will ask for, so that it can run without the files.

    Its module has a function `read_vintages`, which asks what `estimate` will ask.
    """
    vintages = Vintages(panel, dataset)
    start = without_factors(without_identities(start))
    import_module(settings.module).read_vintages(without_short_series(panel), settings, start, vintages)
    vintages.detach()
    return vintages


def _with_options(fit: Refit, settings: EstimatorSettings) -> Refit:
    """Wrap an estimator in the options that work by changing its data. A bridge has its own drifting mean."""
    if isinstance(settings, LikelihoodSettings) and settings.drifting_mean:
        from nowcast.estimators.common.long_run_mean import fit_drifting

        fit = partial(fit_drifting, fit, settings.drifting_mean)
    if isinstance(settings, RobustSettings) and settings.outlier_limit:
        from nowcast.estimators.common.outliers import fit_screened

        fit = partial(fit_screened, fit, settings.outlier_limit)
    if settings.differences_year_on_year:
        return partial(fit_year_on_year, fit, parts=settings.parts_by_series)
    return partial(fit_for_members, fit)
