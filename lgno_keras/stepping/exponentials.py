"""The exponential integrators, which take a law's constant linear part exactly, in Fourier space."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import factorial

import numpy as np

from lgno_keras.discretisation import Namespace, Tensor, fourier
from lgno_keras.discretisation.integrator import Method
from lgno_keras.stepping.integrators import Rate


def exponential(method: Method, rest: Rate, start: Tensor, tables: Sequence[Callable[[Tensor], Tensor]]) -> Tensor:
    """The spectrum of a step's change, by Krogstad's ETDRK4 or by Cox and Matthews's ETDRK2.

    `start` is the spectrum of Δt·du/dt at the step's start. `rest(change, fraction)` is how much that has changed after
    a change of the state, less the linear part's share. Working on changes makes rounding scale with them and not
    with the field. `tables` apply the φ of `exponential_tables`.
    """
    half_phi1, half_phi2, phi1, phi2, phi3 = tables
    whole = phi1(start)
    if method == "etdrk2":
        return whole + phi2(rest(whole, 1.0))
    half = half_phi1(start) * 0.5
    second = rest(half, 0.5)
    third = rest(half + half_phi2(second), 0.5)
    fourth = rest(whole + phi2(third) * 2, 1.0)
    middle = second + third
    return whole + phi2(middle * 2 - fourth) + phi3(fourth - middle) * 4


def exponential_tables(xp: Namespace, linear: Tensor, bound: float) -> list[Tensor]:
    """Z = L·Δt, then φ₁ and φ₂ of Z/2 and φ₁ to φ₃ of Z, by scaling and squaring. `bound` ≥ ‖Z‖."""
    doublings = max(1, int(np.ceil(np.log2(max(bound, 1e-30)))) + 2)
    small, dtype = linear * 0.5**doublings, linear.real.dtype
    rows, columns = linear.shape[:2]
    unit = fourier.constant(np.eye(rows) if columns > 1 else np.ones((rows, 1)), len(linear.shape) - 3)
    identity = fourier.turned(xp, 0 * small.real + xp.array(unit, dtype=dtype), 0)
    shares = xp.array([1 / factorial(order) for order in range(12, 0, -1)], dtype=dtype)

    def horner(index: Tensor, phi: list[Tensor]) -> list[Tensor]:
        return [identity * xp.take(shares, index, axis=0) + fourier.product(small, phi[0]), *phi[:2]]

    def doubled(_: Tensor, half: list[Tensor]) -> list[Tensor]:
        change, phi1, phi2, phi3 = (fourier.product(half[0], entry) + entry * 2 for entry in half)
        return [change, phi1 * 0.5, (phi2 + half[1]) * 0.25, (phi3 + half[1] * 0.5 + half[2]) * 0.125]

    phi = fourier.repeated(xp, 12, horner, [small * 0] * 3)
    # eᶻ − 1 keeps its digits for slow waves, where eᶻ would round to 1 in float32.
    half = fourier.repeated(xp, doublings - 1, doubled, [fourier.product(small, phi[0]), *phi])
    return [linear, half[1], half[2], *doubled(0, half)[1:]]
