"""The EM algorithm, accelerated by SQUAREM (Varadhan and Roland 2008)."""

from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from nowcast.arrays import Floats
from nowcast.models.estimate import Progress, RunTimeNotice

Point = TypeVar("Point")
State = TypeVar("State")


class EmMap(Protocol[Point, State]):
    """An objective, and an EM step or other update that never lowers it."""

    def evaluate(self, point: Point) -> tuple[float, State]:
        """Return the objective, and what `improve` needs. Raise LinAlgError at an impossible point."""

    def improve(self, state: State) -> Point:
        """Return a point that is no worse."""

    def pack(self, point: Point) -> Floats:
        """Return unbounded coordinates, to extrapolate in."""

    def unpack(self, coordinates: Floats) -> Point:
        """Return the point with these coordinates."""


@dataclass(frozen=True, eq=False)
class Optimum(Generic[Point, State]):
    point: Point
    state: State
    objective: tuple[float, ...]  # the best so far, at the start and after each evaluation
    converged: bool

    @property
    def iterations(self) -> int:
        return len(self.objective) - 1


def relative_change(before: float, after: float) -> float:
    return 2 * abs(after - before) / max(abs(after) + abs(before), 1e-300)


def ascend(
    em_map: EmMap[Point, State], point: Point, least_gain: float, max_steps: int
) -> tuple[Point, float]:
    """Take plain EM steps until one gains little, and return a rough optimum and its objective."""
    best, state = em_map.evaluate(point)
    for _ in range(max_steps):
        before, point = best, em_map.improve(state)
        best, state = em_map.evaluate(point)
        if not best - before >= least_gain:
            break
    return point, best


def maximize(
    em_map: EmMap[Point, State],
    point: Point,
    tolerance: float,
    max_iterations: int,
    progress: Progress,
    min_iterations: int = 0,
) -> Optimum[Point, State]:
    """Repeat an EM step, an extrapolation and an EM step, until a cycle's relative gain is under `tolerance`.

    An extrapolation that lowers the objective is rejected, and the limit on its length is then cut.
    """
    best, state = em_map.evaluate(point)
    objective = [best]
    notice = RunTimeNotice(max_iterations, "That is if it runs to model.max_iterations; about 100 are usual.")

    def attempt(candidate: Point) -> bool:
        nonlocal point, state, best
        if len(objective) > max_iterations:
            return False
        try:
            value, candidate_state = em_map.evaluate(candidate)
        except np.linalg.LinAlgError:
            value = -np.inf
        accepted = value >= best
        if accepted:
            point, state, best = candidate, candidate_state, value
        objective.append(best)
        progress(f"iteration {len(objective) - 1}, objective {best:.2f}")
        notice.reach(len(objective) - 1)
        return accepted

    max_length = 4.0
    while len(objective) <= max_iterations:
        before, origin = best, em_map.pack(point)
        attempt(em_map.improve(state))
        second = em_map.improve(state)
        step = em_map.pack(point) - origin
        curvature = em_map.pack(second) - origin - 2 * step
        length = min(max_length, max(1.0, float(np.linalg.norm(step) / (np.linalg.norm(curvature) + 1e-300))))
        if attempt(em_map.unpack(origin + 2 * length * step + length**2 * curvature)):
            if length == max_length:
                max_length *= 4
            attempt(em_map.improve(state))
        else:
            max_length = max(1.0, length / 4)
            attempt(second)
        if len(objective) > min_iterations and relative_change(before, best) < tolerance:
            return Optimum(point, state, tuple(objective), True)
    return Optimum(point, state, tuple(objective), False)
