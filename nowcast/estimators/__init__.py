"""One module an estimator, named as in the spec, with a function `estimate` of the signature below."""

from functools import partial
from importlib import import_module

import numpy as np
from pydantic import BaseModel

from nowcast.data.panel import Panel
from nowcast.errors import EstimationError
from nowcast.estimators.result import Estimate, Progress, Refit
from nowcast.model import Model
from nowcast.spec.likelihood import LikelihoodSettings
from nowcast.spec.robust import RobustSettings


def estimate(
    panel: Panel, settings: BaseModel, start: Model | None = None, progress: Progress | None = None
) -> Estimate:
    """Fit the model that `settings` describes. An earlier fit, `start`, is used as a warm start if it suits."""
    name = getattr(settings, "estimator")  # noqa: B009
    module = import_module(f"nowcast.estimators.{name}")

    def fit(panel: Panel, start: Model | None) -> Estimate:
        return module.estimate(panel, settings, start, progress or (lambda _: None))

    try:
        return _with_options(fit, settings)(panel, start)
    except np.linalg.LinAlgError as error:
        raise EstimationError(
            f"estimator {name} failed on the data as of {panel.as_of}: {error}.\n"
            "Run `nowcast check` to find explosive or duplicated series, or use fewer factors or lags."
        ) from error


def _with_options(fit: Refit, settings: BaseModel) -> Refit:
    """Wrap an estimator in the options that work by changing its data. A bridge has its own drifting mean."""
    if isinstance(settings, LikelihoodSettings) and settings.drifting_mean:
        from nowcast.estimators.long_run_mean import fit_drifting

        fit = partial(fit_drifting, fit, settings.drifting_mean)
    if isinstance(settings, RobustSettings) and settings.outlier_limit:
        from nowcast.estimators.outliers import fit_screened

        fit = partial(fit_screened, fit, settings.outlier_limit)
    return fit
