"""1D diffusion."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from pde_data.field_data import FieldData
from pde_data.problems.differences import laplacian
from pde_data.problems.sampling import allocate, check_sizes, integer_between, phase, random_stream

DIFFUSIVITY = 0.1
PAPER_POINTS = 32
PAPER_DT = 1 / 299


def diffusion1d(*, seed: int = 0, samples: int = 1, points: int = PAPER_POINTS, frames: int = 300) -> FieldData:
    """Euler steps of u_t = 0.1 Δu on the periodic grid x = i / points, from random Fourier modes up to k = 15.

    `frames` counts the start. dt is 1/299; beyond 32 points it shrinks with the square of the spacing, which keeps
    the steps stable.
    """
    check_sizes(seed=seed, samples=samples, points=points, frames=frames)
    spacing = 1 / points
    dt = PAPER_DT * min(1.0, (PAPER_POINTS / points) ** 2)
    u = allocate(samples, frames, points, 1)
    for sample, recording in enumerate(u[..., 0]):
        recording[0] = _start(random_stream("diffusion1d", seed, sample), 2 * np.pi * spacing * np.arange(points))
        for frame in range(frames - 1):
            recording[frame + 1] = recording[frame] + dt * DIFFUSIVITY * laplacian(recording[frame], spacing)
    return FieldData(u, spacing, dt, "periodic", origin=(0.0,), names=("u",))


def _start(random: Generator, angle: np.ndarray) -> np.ndarray:
    u = np.zeros_like(angle)
    for counts, wavenumbers, largest in (((2, 5), (1, 6), 1.0), ((1, 4), (7, 15), 0.35)):
        for _ in range(integer_between(random, *counts)):
            wavenumber = integer_between(random, *wavenumbers)
            sine, cosine = random.uniform(-largest, largest, 2)
            u += sine * np.sin(wavenumber * angle) + cosine * np.cos(wavenumber * angle)
    if random.random() < 0.8:
        u += random.uniform(-1, 1) * np.sin(integer_between(random, 1, 10) * angle + phase(random))
    return u * random.uniform(0.5, 2)
