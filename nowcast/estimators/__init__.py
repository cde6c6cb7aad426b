"""One module an estimator, named as in the spec, with a function `estimate` of the signature below."""

from importlib import import_module

import numpy as np
from pydantic import BaseModel

from nowcast.data.panel import Panel
from nowcast.errors import EstimationError
from nowcast.estimators.result import Estimate, Progress
from nowcast.model import Model


def estimate(
    panel: Panel, settings: BaseModel, start: Model | None = None, progress: Progress | None = None
) -> Estimate:
    """Fit the model that `settings` describes. An earlier fit, `start`, is used as a warm start if it suits."""
    name = getattr(settings, "estimator")  # noqa: B009
    module = import_module(f"nowcast.estimators.{name}")
    try:
        return module.estimate(panel, settings, start, progress or (lambda _: None))
    except np.linalg.LinAlgError as error:
        raise EstimationError(
            f"estimator {name} failed on the data as of {panel.as_of}: {error}.\n"
            "Run `nowcast check` to find explosive or duplicated series, or use fewer factors or lags."
        ) from error
