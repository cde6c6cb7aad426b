"""The Minnesota prior (Spånberg, equation 33)."""

from dataclasses import dataclass

import numpy as np

from nowcast.arrays import Floats
from nowcast.estimators.common.problem import Problem
from nowcast.spec.model.bayesian import BayesianSettings, PriorSettings


@dataclass(frozen=True, eq=False)
class Prior:
    """s ~ scaled inverse chi-squared(degrees, scale);  l | s ~ N(0, s / loading precision);
    each row of A ~ N(0, 1 / dynamics precision).
    """

    loading_shrinkage: float
    dynamics_shrinkage: float
    loading_decay: Floats  # (factors * (1 + loading lags),)
    dynamics_decay: Floats  # (factors * lags,)
    degrees: float
    scales: Floats  # (series,)

    @property
    def loading_precision(self) -> Floats:
        return self.loading_shrinkage * self.loading_decay

    @property
    def dynamics_precision(self) -> Floats:
        return self.dynamics_shrinkage * self.dynamics_decay


def prior_settings(settings: BayesianSettings) -> PriorSettings:
    return PriorSettings() if settings.prior == "auto" else settings.prior


def minnesota_prior(problem: Problem, settings: PriorSettings) -> Prior:
    """A shrinkage that is `auto` starts at 1. A slower series' scale is that of its latent values."""

    def decay(lags: int, power: float) -> Floats:
        return np.repeat(np.arange(1.0, lags + 1) ** power, problem.factors)

    return Prior(
        1.0 if settings.loading_shrinkage == "auto" else settings.loading_shrinkage,
        1.0 if settings.dynamics_shrinkage == "auto" else settings.dynamics_shrinkage,
        decay(problem.loading_lags + 1, settings.loading_decay),
        decay(problem.lags, settings.dynamics_decay),
        settings.variance_degrees,
        settings.variance_scale / np.array([link.error_gain for link in problem.links]),
    )
