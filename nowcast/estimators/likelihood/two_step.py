"""Regressions on principal components, and then the smoother (Doz, Giannone and Reichlin 2011)."""

from nowcast.data.panel import Panel
from nowcast.estimators.common.problem import pose_problem
from nowcast.estimators.common.starting import starting_values
from nowcast.models.base import Model
from nowcast.models.estimate import Estimate, Progress
from nowcast.spec.model.likelihood import TwoStepSettings


def estimate(panel: Panel, settings: TwoStepSettings, start: Model | None, progress: Progress) -> Estimate:
    problem = pose_problem(panel, settings, autoregressive=settings.idiosyncratic == "ar1")
    parameters = starting_values(problem)
    return Estimate(
        problem.model(parameters),
        problem.smooth(parameters).loglikelihood,
        notes=problem.notes,
        warnings=problem.sample.warnings,
    )
