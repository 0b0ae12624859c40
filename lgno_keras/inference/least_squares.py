"""Levenberg–Marquardt: the one loop by which every estimator and every Gauss–Newton trainer descends."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, TypeVar

Point = TypeVar("Point")


class Linearised(NamedTuple, Generic[Point]):
    """A least-squares problem about one point. `trial(damping)` takes a damped step, and gives its end and cost."""

    cost: float
    trial: Callable[[float], tuple[Point, float]]


class Damping(NamedTuple):
    """Where the damping starts, the factors after a failure and a success, and its limits."""

    first: float
    up: float
    down: float
    least: float
    most: float


class Step(NamedTuple, Generic[Point]):
    point: Point
    cost: float
    gain: float
    damping: float


def levenberg_marquardt(
    linearise: Callable[[Point], Linearised[Point] | None], point: Point, schedule: Damping
) -> Iterator[Step[Point]]:
    """Yield each step that lowers the cost, until none does or `linearise` gives None. The caller may stop sooner."""
    damping = schedule.first
    while (problem := linearise(point)) is not None:
        while damping < schedule.most:
            moved, cost = problem.trial(damping)
            if cost < problem.cost:
                break
            damping = max(damping * schedule.up, schedule.least)
        else:
            return
        point, gain, damping = moved, problem.cost - cost, damping / schedule.down
        del problem  # Its factors may be large, and the next are about to be made.
        yield Step(point, cost, gain, damping)
