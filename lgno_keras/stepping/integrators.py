"""The change that one step of each integrator makes. `rate(u, fraction)` gives du/dt at a fraction of the step."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from math import ceil, sqrt
from typing import Literal, TypeAlias

import numpy as np
from numpy.polynomial import Chebyshev

from lgno_keras.discretisation import Namespace, Tensor
from lgno_keras.stepping.projection import PROJECTIONS
from pde_data import DataError
from pde_data.arguments import whole_number

Rate: TypeAlias = Callable[[Tensor, Tensor], Tensor]
Method: TypeAlias = Literal["euler", "rk4", "etdrk4", "etdrk2", "ssprk3", "rkc"]
EVALUATIONS = {"euler": 1, "rk4": 4, "etdrk4": 4, "etdrk2": 2, "ssprk3": 3, "rkc": 1}
MOST_SUBSTEPS, MOST_STAGES = 1_000_000, 64


def check_method(method: str) -> None:
    if method not in EVALUATIONS:
        raise DataError(f"Unknown integrator {method!r}. Use one of {', '.join(EVALUATIONS)}.")


@dataclass(frozen=True)
class Integrator:
    """How a model advances one frame.

    Attributes:
        method: "euler" (first order, the paper's); "rk4" (fourth order, stable up to |λ|Δt ≈ 2.8); "etdrk4" or
            "etdrk2" (fourth or second order, exact in the law's constant linear part however stiff; periodic grids
            only); "ssprk3" (third order, makes no new extremes at a shock); or "rkc" (Runge–Kutta–Chebyshev: second
            order, stable for decay rates up to 0.5 stages²/Δt, but not for waves).
        substeps: Steps per frame.
        projection: The derivative whose divergence is kept at zero, or None.
        stages: RKC's evaluations in a step.
    """

    method: Method = "euler"
    substeps: int = 1
    projection: str | None = None
    stages: int = 2

    def __post_init__(self) -> None:
        check_method(self.method)
        for name, least, most in (("substeps", 1, MOST_SUBSTEPS), ("stages", 2, MOST_STAGES)):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least=least))
            if getattr(self, name) > most:
                raise DataError(
                    f"{name} is {getattr(self, name):,}, but more than {most:,} would lose a step to rounding. "
                    "Take fewer, or frames that are closer in time."
                )
        if self.projection not in (None, *PROJECTIONS):
            raise DataError(f"Unknown projection {self.projection!r}. Use one of {', '.join(PROJECTIONS)}.")

    @property
    def is_forward_difference(self) -> bool:
        """Whether a frame is one Euler step, so that the response is the forward difference of the frames."""
        return (self.method, self.substeps) == ("euler", 1)

    @property
    def is_exponential(self) -> bool:
        return self.method in ("etdrk4", "etdrk2")

    @property
    def evaluations(self) -> int:
        """How often a frame evaluates the law."""
        return self.substeps * (self.stages if self.method == "rkc" else EVALUATIONS[self.method])

    def halved(self) -> Integrator:
        """With steps of half the length, for which RKC needs fewer stages."""
        stages = min(self.stages, ceil(self.stages / sqrt(2)) + 1)
        return replace(self, substeps=min(2 * self.substeps, MOST_SUBSTEPS), stages=stages)

    def __str__(self) -> str:
        name = "Euler" if self.method == "euler" else self.method.upper()
        name += f" of {self.stages} stages" if self.method == "rkc" else ""
        return name + (f" with {self.substeps} substeps" if self.substeps > 1 else "")


def euler_change(rate: Rate, u: Tensor, dt: Tensor) -> Tensor:
    return dt * rate(u, 0.0)


def rk4_change(rate: Rate, u: Tensor, dt: Tensor) -> Tensor:
    first = rate(u, 0.0)
    second = rate(u + dt * 0.5 * first, 0.5)
    third = rate(u + dt * 0.5 * second, 0.5)
    fourth = rate(u + dt * third, 1.0)
    return dt / 6 * (first + 2 * (second + third) + fourth)


def ssprk3_change(rate: Rate, u: Tensor, dt: Tensor) -> Tensor:
    first = rate(u, 0.0)
    both = first + rate(u + dt * first, 1.0)
    return dt / 6 * (both + 4 * rate(u + dt * 0.25 * both, 0.5))


def rkc_change(xp: Namespace, loop: Callable, rate: Rate, u: Tensor, dt: Tensor, stages: int) -> Tensor:
    """The recurrence runs on the changes since `u`, so that rounding scales with them."""
    first_share, rows = _chebyshev_recurrence(stages)
    table, start = xp.array(rows, dtype=u.dtype), dt * rate(u, 0.0)

    def stage(index: Tensor, changes: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
        (last, before), row = changes, xp.take(table, index, axis=0)
        return row[0] * last + row[1] * before + row[2] * dt * rate(u + last, row[4]) + row[3] * start, last

    return loop(0, stages - 1, stage, (first_share * start, xp.zeros_like(start)))[0]


@cache
def _chebyshev_recurrence(stages: int) -> tuple[float, np.ndarray]:
    """The first stage's share of the step, and for each later one its four factors and the time that it reads."""
    # The usual damping of 2/13 would leave 95% of a stiff wave after each step. This leaves about 60%.
    centre = 1 + 2 / stages**2
    value, slope, bend = (
        np.array([Chebyshev.basis(degree).deriv(order)(centre) for degree in range(stages + 1)]) for order in range(3)
    )
    stretch = slope[-1] / bend[-1]
    b = np.concatenate([[bend[2] / slope[2] ** 2] * 2, bend[2:] / slope[2:] ** 2])
    times = stretch * b * slope
    ratio = 2 * b[2:] / b[1:-1]
    columns = [ratio * centre, -b[2:] / b[:-2], ratio * stretch, (b * value - 1)[1:-1] * ratio * stretch, times[1:-1]]
    return float(times[1]), np.stack(columns, axis=1)
