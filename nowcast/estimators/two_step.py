"""Regressions on principal components, and then the smoother (Doz, Giannone and Reichlin 2011)."""

from nowcast.data.panel import Panel
from nowcast.estimators.problem import pose_problem
from nowcast.estimators.result import Estimate, Progress
from nowcast.estimators.starting import starting_values
from nowcast.model import Model
from nowcast.spec.likelihood import TwoStepSettings


def estimate(panel: Panel, settings: TwoStepSettings, start: Model | None, progress: Progress) -> Estimate:
    problem = pose_problem(panel, settings, autoregressive=settings.idiosyncratic == "ar1")
    parameters = starting_values(problem)
    return Estimate(
        problem.model(parameters),
        problem.smooth(parameters).loglikelihood,
        notes=problem.notes,
        warnings=problem.sample.warnings,
    )
