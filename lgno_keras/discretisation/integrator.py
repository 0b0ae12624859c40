"""The temporal half of a discretisation. The methods themselves are in `stepping`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import ceil, sqrt
from typing import Literal, TypeAlias

from pde_data import DataError
from pde_data.arguments import whole_number

Method: TypeAlias = Literal["euler", "rk4", "etdrk4", "etdrk2", "ssprk3", "rkc"]
EVALUATIONS = {"euler": 1, "rk4": 4, "etdrk4": 4, "etdrk2": 2, "ssprk3": 3, "rkc": 1}
MOST_SUBSTEPS, MOST_STAGES = 1_000_000, 64
PROJECTIONS = ("spectral", "central", "central4")
"""The derivatives that can define the divergence: exact, or central differences of second or fourth order."""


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

    def outdoes(self, other: Integrator) -> bool:
        """Whether it is stable for some law for which the other is not. RKC's limit grows as its stages squared."""
        limits = [steps.evaluations * (steps.stages if steps.method == "rkc" else 1) for steps in (self, other)]
        return self.evaluations > other.evaluations or limits[0] > limits[1]

    def halved(self) -> Integrator:
        """With steps of half the length, for which RKC needs fewer stages."""
        stages = min(self.stages, ceil(self.stages / sqrt(2)) + 1)
        return replace(self, substeps=min(2 * self.substeps, MOST_SUBSTEPS), stages=stages)

    def __str__(self) -> str:
        name = "Euler" if self.method == "euler" else self.method.upper()
        name += f" of {self.stages} stages" if self.method == "rkc" else ""
        return name + (f" with {self.substeps} substeps" if self.substeps > 1 else "")
