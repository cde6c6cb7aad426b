"""Student-t errors and shocks for the EM estimators, by variational EM.

A Student-t variable is a Gaussian whose precision is multiplied by a Gamma-distributed scale: see
`models/student.py`. Each M-step first updates the scales' means, and then weights its regressions by them.
"""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from nowcast.arrays import Floats
from nowcast.data.panel import Panel
from nowcast.estimators.common.outliers import winsorize
from nowcast.estimators.common.problem import Problem, pose_problem
from nowcast.models.student import MAX_DEVIATIONS, ScaleEstimator, Scales, StudentModel, with_scales
from nowcast.spec.model.base import FactorSettings
from nowcast.statespace import Parameters, Posterior

NOTE = "With Student-t errors, the log-likelihood is a variational lower bound."


@dataclass(eq=False)
class _LatestScales:
    scales: Scales | None = None  # for the next pass
    updated: Posterior | None = None  # the pass that they were found from


@dataclass(frozen=True, eq=False)
class StudentProblem(Problem):
    """Its posteriors hold the variational lower bound as their log-likelihood, and the unscaled parameters."""

    degrees: float = 5.0
    least_gain: float = 0.0
    _latest: _LatestScales = field(default_factory=_LatestScales)

    @cached_property
    def weighting(self) -> ScaleEstimator:
        return ScaleEstimator(self.layout, self.values, self.degrees, self.factors)

    @property
    def scales(self) -> Scales:
        return self._latest.scales or self.weighting.first_scales(self.values)

    def smooth(self, parameters: Parameters, noise: float = 0.0) -> Posterior:
        bound, posterior = self.weighting.smooth(self.values, parameters, self.scales, noise)
        posterior.loglikelihood, posterior.parameters = bound, parameters
        return posterior

    def precisions(self, posterior: Posterior) -> tuple[Floats, Floats]:
        if posterior is not self._latest.updated:
            self._latest.scales = self.weighting.update(posterior, posterior.parameters, self.scales)
            self._latest.updated = posterior
        return self.weighting.precisions(self.scales)

    def model(self, parameters: Parameters) -> StudentModel:
        model = with_scales(super().model(parameters), self.weighting, self.scales)
        return replace(model, least_gain=self.least_gain)


def pose_student_problem(
    panel: Panel, settings: FactorSettings, degrees: float, **shape: Any
) -> StudentProblem:
    """Take means, scales, factor counts and starting values from winsorised values, and fit the actual ones.

    The model has no intercepts, so one outlier in a series' mean would bias all its others.
    """
    problem = pose_problem(winsorize(panel), settings, **shape)
    given = {member.name: getattr(problem, member.name) for member in fields(problem)}
    given["notes"] += (NOTE,)
    posed, sample = StudentProblem(**given, degrees=degrees, least_gain=settings.least_gain), problem.sample
    known = replace(panel, values=panel.estimation_values()).select(sample.series)
    rows = slice(panel.row(sample.start), panel.row(sample.start) + len(sample.values))
    values = (known.values[rows] - sample.mean) / sample.scale
    posed.values[posed.lead :] = np.where(abs(values) > MAX_DEVIATIONS, np.nan, values)
    return posed
