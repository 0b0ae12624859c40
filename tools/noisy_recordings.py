"""Random recordings with a known law, from a solver that shares nothing with the library."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

POINTS, FRAMES = 96, 80
Law = dict[str, float]
"""Coefficients by term, such as {"u u_x": -1.0}."""


class Family(NamedTuple):
    """On a ring of this length. `hidden` is a part that no short sum of terms can express."""

    law: Law
    length: float
    duration: float
    mean: float = 0.0
    amplitude: float = 1.0
    hidden: Callable[[np.ndarray], np.ndarray] | None = None


FAMILIES = {
    "advection–diffusion": Family({"u_x": -1.0, "u_xx": 0.1}, 2 * np.pi, 3.0),
    "Burgers": Family({"u u_x": -1.0, "u_xx": 0.15}, 2 * np.pi, 2.5),
    "Korteweg–de Vries": Family({"u u_x": -1.0, "u_xxx": -1.0}, 40.0, 16.0),
    "Kuramoto–Sivashinsky": Family({"u u_x": -1.0, "u_xx": -1.0, "u_xxxx": -1.0}, 50.0, 32.0),
    "Fisher": Family({"u": 1.0, "u^2": -1.0, "u_xx": 0.2}, 20.0, 4.0, mean=0.3, amplitude=0.28),
    "Allen–Cahn": Family({"u": 1.0, "u^3": -1.0, "u_xx": 0.2}, 20.0, 4.0, amplitude=0.6),
    "a sine's reaction": Family({"u_xx": 0.2}, 20.0, 3.0, amplitude=2.5, hidden=lambda u: np.sin(3 * u)),
}


def recording(family: Family, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, Law]:
    """u (frames, points), x, t and the law, whose coefficients are up to 25% off the family's."""
    generator = np.random.default_rng(seed)
    law = {term: value * generator.uniform(0.75, 1.25) for term, value in family.law.items()}
    x, t = family.length * np.arange(POINTS) / POINTS, np.linspace(0, family.duration, FRAMES)
    ik = 2j * np.pi * np.fft.rfftfreq(POINTS, x[1])
    start = sum(generator.normal() * np.cos(ik[n].imag * x + generator.uniform(0, 2 * np.pi)) for n in range(1, 6))

    def rate(_: float, u: np.ndarray) -> np.ndarray:
        factors = {"u_" + "x" * order: np.fft.irfft(ik**order * np.fft.rfft(u)) for order in range(1, 5)}
        factors |= {"u": u, "u^2": u**2, "u^3": u**3}
        terms = (value * np.prod([factors[name] for name in term.split()], axis=0) for term, value in law.items())
        return sum(terms, family.hidden(u) if family.hidden else 0 * u)

    first = family.mean + family.amplitude * start / np.abs(start).max()
    return solve_ivp(rate, t[[0, -1]], first, "LSODA", t, rtol=1e-9, atol=1e-11).y.T, x, t, law


def with_noise(u: np.ndarray, level: float, seed: int) -> np.ndarray:
    return u + level * u.std() * np.random.default_rng([seed, 1]).normal(size=u.shape)
