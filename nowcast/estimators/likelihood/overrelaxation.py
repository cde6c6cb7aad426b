"""Plain EM iterations, with the loadings' step overrelaxed (Salakhutdinov and Roweis 2003)."""

from dataclasses import replace

import numpy as np

from nowcast.models.ascent import Climb, State, Summit, relative_change
from nowcast.models.estimate import Progress
from nowcast.models.pace import Pace
from nowcast.spec.model.likelihood import LikelihoodSettings
from nowcast.statespace import Parameters

MAX_BOOST = 1e12
_ADVICE = "That is at model.max_iterations. `estimator: em` fits the same model far sooner."


def overrelax(
    climb: Climb[Parameters, State],
    point: Parameters,
    growth: float,
    settings: LikelihoodSettings,
    progress: Progress,
) -> Summit[Parameters, State]:
    """Stretch the loadings' step by a boost that grows each iteration. If the objective falls, unstretch and reset.

    Steps gain little while the boost is still small, so convergence is judged by the mean gain from one reset to
    the next. With `growth` 1 that is each iteration's gain.
    """
    value, state = climb.evaluate(point)
    objective, boost, last_reset = [value], 1.0, 0
    pace = Pace(settings.max_iterations, _ADVICE)
    for iteration in range(1, settings.max_iterations + 1):
        plain, value = climb.improve(state), -np.inf
        if 1 < boost < MAX_BOOST:
            point = replace(plain, loadings=point.loadings + boost * (plain.loadings - point.loadings))
            try:
                value, state = climb.evaluate(point)
            except np.linalg.LinAlgError:
                value = -np.inf
        reset = growth == 1 or (boost > 1 and value <= objective[-1])
        if reset or boost == 1:
            point = plain
            value, state = climb.evaluate(point)
        boost = 1.0 if reset else boost * growth
        objective.append(value)
        progress(f"iteration {iteration}, objective {value:.2f}")
        pace.reach(iteration)
        if reset:
            gain = relative_change(objective[last_reset], value) / (iteration - last_reset)
            if gain < settings.tolerance and iteration >= settings.min_iterations:
                return Summit(point, state, tuple(objective), True)
            last_reset = iteration
    return Summit(point, state, tuple(objective), False)
