"""The 3D time-dependent Schrödinger equation."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from pde_data.field_data import FieldData
from pde_data.problems.differences import laplacian
from pde_data.problems.sampling import allocate, check_sizes, random_stream

PAPER_POINTS = 16
PAPER_DT = 1e-4
PAPER_WIDTH = 0.8
PAPER_MOMENTUM = (2.0, 0.0, 0.0)


def se3d(*, seed: int = 0, samples: int = 1, points: int = PAPER_POINTS, frames: int = 5000) -> FieldData:
    """Euler steps of ψ_t = −i (−Δ/2 + V) ψ on `points`³ points that span [−2, 2], both ends included, and wrap.

    The conditioning is V = (x² + (1.5 y)² + (0.8 z)²)/2 + 0.3 sin 2x cos 3y sin z. The first sample of seed 0 starts
    from the paper's packet exp(−|r|² / 2σ² + i k·r), with σ = 0.8 and k = (2, 0, 0). Every other one keeps the height
    of 1, moves the centre by up to 0.3 along each axis, and has σ in [0.7, 0.9], k_x in [1, 2] and k_y, k_z in
    [−0.5, 0.5].

    `frames` counts the start; the paper's 5,000 take 328 MB. Euler steps amplify every mode of this equation, at the
    paper's dt = 1e-4 by at most 5e-5 a step. Beyond 16 points dt shrinks with the square of the spacing, which keeps
    that bound.
    """
    check_sizes(seed=seed, samples=samples, points=points, frames=frames)
    spacing = 4 / (points - 1)
    dt = PAPER_DT * min(1.0, ((PAPER_POINTS - 1) / (points - 1)) ** 2)
    u = allocate(samples, frames, points, points, points, 2)
    position = np.stack(np.meshgrid(*[np.linspace(-2, 2, points)] * 3, indexing="ij"), axis=-1)
    potential = _potential(*np.moveaxis(position, -1, 0))
    on_site = 1 - 1j * dt * potential
    # The complex view writes both channels in place, which saves a copy of the whole recording.
    for sample, psi in enumerate(u.view(np.complex128)[..., 0]):
        if seed == 0 and sample == 0:
            psi[0] = _packet(position, np.zeros(3), PAPER_WIDTH, np.array(PAPER_MOMENTUM))
        else:
            psi[0] = _random_packet(random_stream("se3d", seed, sample), position)
        for frame in range(frames - 1):
            psi[frame + 1] = on_site * psi[frame] + 0.5j * dt * laplacian(psi[frame], spacing)
    return FieldData(
        u,
        spacing,
        dt,
        "periodic",
        conditioning=potential[None, None, ..., None],
        origin=(-2.0, -2.0, -2.0),
        names=("psi_re", "psi_im"),
        conditioning_names=("V",),
    )


def _potential(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    return 0.5 * (x**2 + (1.5 * y) ** 2 + (0.8 * z) ** 2) + 0.3 * np.sin(2 * x) * np.cos(3 * y) * np.sin(z)


def _packet(position: np.ndarray, centre: np.ndarray, width: float, momentum: np.ndarray) -> np.ndarray:
    return np.exp(-((position - centre) ** 2).sum(axis=-1) / (2 * width**2) + 1j * (position @ momentum))


def _random_packet(random: Generator, position: np.ndarray) -> np.ndarray:
    centre, width = random.uniform(-0.3, 0.3, 3), random.uniform(0.7, 0.9)
    return _packet(position, centre, width, random.uniform([1, -0.5, -0.5], [2, 0.5, 0.5]))
