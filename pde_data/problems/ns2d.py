"""2D incompressible Navier–Stokes flow."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice, pairwise

import numpy as np
from numpy.random import Generator

from pde_data.errors import DataError
from pde_data.field_data import FieldData
from pde_data.problems.differences import central_difference, laplacian
from pde_data.problems.sampling import (
    allocate,
    check_sizes,
    integer_between,
    periodic_gaussian,
    phase,
    random_stream,
    signed_amplitude,
)

VISCOSITY = 0.002
PAPER_POINTS = 32
PAPER_DT = 0.002
# The flows peak near a speed of 1; the scheme's nonlinear instability passes this shortly before it overflows.
DIVERGED_SPEED = 100.0


def ns2d(*, seed: int = 0, samples: int = 1, points: int = PAPER_POINTS, frames: int = 1000) -> FieldData:
    """The velocity (u, v) of a decaying flow on `points`² periodic points of [−1, 1)², with ν = 0.002.

    Vorticity takes Euler steps of ω_t = −u D_x ω − v D_y ω + ν Δω, where (u, v) = (D_y ψ, −D_x ψ) and ∇²ψ = −ω is
    solved spectrally. The forcing g, mostly the pressure gradient, is what the local terms leave over:

        u[n + 1] = u[n] + dt (−(u D_x + v D_y) u[n] + ν Δu[n] + g[n])

    The last g comes from one further step. `frames` counts the start. dt is 0.002; beyond 32 points it shrinks with
    the spacing, and where viscosity limits it with its square, which keeps the steps stable.
    """
    check_sizes(seed=seed, samples=samples, points=points, frames=frames)
    spacing = 2 / points
    dt = min(PAPER_DT, PAPER_DT * PAPER_POINTS / points, 0.2 * spacing**2 / VISCOSITY)
    u, forcing = (allocate(samples, frames, points, points, 2) for _ in range(2))
    for sample in range(samples):
        vorticity = _start(random_stream("ns2d", seed, sample), -1 + spacing * np.arange(points))
        for frame, (now, following) in enumerate(islice(pairwise(_velocities(vorticity, spacing, dt)), frames)):
            if np.abs(following).max() > DIVERGED_SPEED:
                raise DataError(
                    f"Sample {sample} of the seed {seed} diverges by frame {frame}, because {points} points do not "
                    "resolve its flow. Ask for more points or fewer frames."
                )
            for channel in range(2):
                local = _transport(now[channel], now, spacing)
                u[sample, frame, ..., channel] = now[channel]
                forcing[sample, frame, ..., channel] = (following[channel] - now[channel]) / dt - local
    return FieldData(u, spacing, dt, "periodic", forcing=forcing, origin=(-1.0, -1.0), names=("u", "v"))


def _velocities(vorticity: np.ndarray, spacing: float, dt: float) -> Iterator[np.ndarray]:
    """The `(2, x, y)` velocity of every step, without end."""
    points = len(vorticity)
    wavenumbers = 2 * np.pi * np.fft.fftfreq(points, spacing)
    squared = wavenumbers[:, None] ** 2 + wavenumbers[: points // 2 + 1] ** 2
    squared[0, 0] = np.inf  # The stream function has no mean.
    while True:
        stream = np.fft.irfft2(np.fft.rfft2(vorticity) / squared, s=vorticity.shape)
        velocity = np.stack([central_difference(stream, 1, spacing), -central_difference(stream, 0, spacing)])
        yield velocity
        vorticity = vorticity + dt * _transport(vorticity, velocity, spacing)


def _transport(field: np.ndarray, velocity: np.ndarray, spacing: float) -> np.ndarray:
    along_x, along_y = (central_difference(field, axis, spacing) for axis in range(2))
    return VISCOSITY * laplacian(field, spacing) - velocity[0] * along_x - velocity[1] * along_y


def _start(random: Generator, x: np.ndarray) -> np.ndarray:
    vorticity = np.zeros((len(x), len(x)))
    for _ in range(integer_between(random, 6, 11)):
        vorticity += signed_amplitude(random, 2, 6) * periodic_gaussian(random, x, *random.uniform(0.08, 0.26, 2))
    for _ in range(8):
        along_x, along_y = (np.sin(np.pi * integer_between(random, 1, 5) * x + phase(random)) for _ in range(2))
        vorticity += random.uniform(0.3, 1.1) * np.outer(along_x, along_y)
    return vorticity - vorticity.mean()
