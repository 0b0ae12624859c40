"""One step of each integrator. `rate(u, fraction)` gives du/dt at a fraction of the step."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import factorial
from typing import Literal, TypeAlias

import numpy as np

from lgno_keras.numerics import Namespace, Tensor
from lgno_keras.stepping import fourier
from lgno_keras.stepping.projection import PROJECTIONS
from pde_data import DataError
from pde_data.arguments import whole_number

Rate: TypeAlias = Callable[[Tensor, float], Tensor]
Method: TypeAlias = Literal["euler", "rk4", "etdrk4"]
METHODS = ("euler", "rk4", "etdrk4")


def check_method(method: str) -> None:
    if method not in METHODS:
        raise DataError(f"Unknown integrator {method!r}. Use one of {', '.join(METHODS)}.")


@dataclass(frozen=True)
class Integrator:
    """How a model advances one frame.

    Attributes:
        method: "euler" (first order, the paper's), "rk4" (fourth order, stable up to |λ|Δt ≈ 2.8), or "etdrk4"
            (fourth order, exact in the law's constant linear part however stiff; periodic grids only).
        substeps: Steps per frame.
        projection: The derivative whose divergence is kept at zero, or None.
    """

    method: Method = "euler"
    substeps: int = 1
    projection: str | None = None

    def __post_init__(self) -> None:
        check_method(self.method)
        object.__setattr__(self, "substeps", whole_number("substeps", self.substeps, least=1))
        if self.projection not in (None, *PROJECTIONS):
            raise DataError(f"Unknown projection {self.projection!r}. Use one of {', '.join(PROJECTIONS)}.")

    @property
    def is_forward_difference(self) -> bool:
        """Whether a frame is one Euler step, so that the response is the forward difference of the frames."""
        return (self.method, self.substeps) == ("euler", 1)

    def __str__(self) -> str:
        substeps = f" with {self.substeps} substeps" if self.substeps > 1 else ""
        return ("Euler" if self.method == "euler" else self.method.upper()) + substeps


def euler(rate: Rate, u: Tensor, dt: Tensor) -> Tensor:
    return u + dt * rate(u, 0.0)


def rk4(rate: Rate, u: Tensor, dt: Tensor) -> Tensor:
    first = rate(u, 0.0)
    second = rate(u + dt * 0.5 * first, 0.5)
    third = rate(u + dt * 0.5 * second, 0.5)
    fourth = rate(u + dt * third, 1.0)
    return u + dt / 6 * (first + 2 * (second + third) + fourth)


def etdrk4(xp: Namespace, rate: Rate, u: Tensor, dt: Tensor, tables: Tensor) -> Tensor:
    """Krogstad's scheme, written in increments so that rounding scales with the change and not with the field."""
    linear, half_phi1, half_phi2, phi1, phi2, phi3 = (tables[index] for index in range(6))
    start = fourier.forward(xp, dt * rate(u, 0.0))

    def remainder(change: Tensor, fraction: float) -> Tensor:
        moved = fourier.forward(xp, dt * rate(u + fourier.inverse(xp, change, u), fraction))
        return moved - start - fourier.apply(linear, change)

    half, whole = 0.5 * fourier.apply(half_phi1, start), fourier.apply(phi1, start)
    second = remainder(half, 0.5)
    third = remainder(half + fourier.apply(half_phi2, second), 0.5)
    fourth = remainder(whole + 2 * fourier.apply(phi2, third), 1.0)
    middle = second + third
    change = whole + fourier.apply(phi2, 2 * middle - fourth) + 4 * fourier.apply(phi3, fourth - middle)
    return u + fourier.inverse(xp, change, u)


def etdrk4_tables(xp: Namespace, linear: Tensor, bound: float) -> Tensor:
    """Z = L·Δt, then φ₁ and φ₂ of Z/2 and φ₁ to φ₃ of Z, in float64 by scaling and squaring. `bound` ≥ ‖Z‖."""
    doublings = max(1, int(np.ceil(np.log2(max(bound, 1e-30)))) + 2)
    small = linear / 2.0**doublings
    identity = fourier.constant(np.eye(linear.shape[0]), len(linear.shape) - 3)
    phi = [0 * small]
    for order in reversed(range(13)):
        phi = [identity / factorial(order) + fourier.product(small, phi[0]), *phi[:3]]
    for _ in range(doublings):
        half = phi
        growth, phi1, phi2, phi3 = (fourier.product(half[0], entry) for entry in half)
        phi = [
            growth,
            (phi1 + half[1]) / 2,
            (phi2 + half[1] + half[2]) / 4,
            (phi3 + half[1] / 2 + half[2] + half[3]) / 8,
        ]
    return xp.stack([linear, half[1], half[2], *phi[1:]])
