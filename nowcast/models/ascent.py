"""Climbing an objective by a step that never lowers it, accelerated by SQUAREM (Varadhan and Roland 2008)."""

from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from nowcast.arrays import Floats
from nowcast.models.estimate import Progress
from nowcast.models.pace import Pace

Point = TypeVar("Point")
State = TypeVar("State")


class Climb(Protocol[Point, State]):
    def evaluate(self, point: Point) -> tuple[float, State]:
        """Return the objective, and what `improve` needs. Raise LinAlgError at an impossible point."""

    def improve(self, state: State) -> Point:
        """Return a point that is no worse."""

    def pack(self, point: Point) -> Floats:
        """Return unbounded coordinates, to extrapolate in."""

    def unpack(self, coordinates: Floats) -> Point: ...


@dataclass(frozen=True, eq=False)
class Summit(Generic[Point, State]):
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
    climb: Climb[Point, State],
    point: Point,
    tolerance: float,
    max_iterations: int,
    progress: Progress,
    min_iterations: int = 0,
) -> Summit[Point, State]:
    """Repeat a plain step, a leap and a plain step until one such cycle gains less than `tolerance`."""
    best, state = climb.evaluate(point)
    objective, pace = [best], Pace(max_iterations, "That is at model.max_iterations; about 100 are usual.")

    def attempt(candidate: Point) -> bool:
        nonlocal point, state, best
        if len(objective) > max_iterations:
            return False
        try:
            value, candidate_state = climb.evaluate(candidate)
        except np.linalg.LinAlgError:
            value = -np.inf
        accepted = value >= best
        if accepted:
            point, state, best = candidate, candidate_state, value
        objective.append(best)
        progress(f"iteration {len(objective) - 1}, objective {best:.2f}")
        pace.reach(len(objective) - 1)
        return accepted

    longest = 4.0
    while len(objective) <= max_iterations:
        before, origin = best, climb.pack(point)
        attempt(climb.improve(state))
        plain = climb.improve(state)
        step = climb.pack(point) - origin
        bend = climb.pack(plain) - origin - 2 * step
        length = min(longest, max(1.0, float(np.linalg.norm(step) / (np.linalg.norm(bend) + 1e-300))))
        if attempt(climb.unpack(origin + 2 * length * step + length**2 * bend)):
            longest *= 4 if length == longest else 1
            attempt(climb.improve(state))
        else:
            longest = max(1.0, length / 4)
            attempt(plain)
        if len(objective) > min_iterations and relative_change(before, best) < tolerance:
            return Summit(point, state, tuple(objective), True)
    return Summit(point, state, tuple(objective), False)
