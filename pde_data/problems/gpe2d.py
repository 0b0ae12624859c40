"""The 2D Gross–Pitaevskii operator and its five kinds of potential."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from pde_data.errors import DataError
from pde_data.field_data import FieldData
from pde_data.problems.differences import laplacian
from pde_data.problems.sampling import allocate, check_sizes, integer_between, phase, random_stream

INTERACTION = 0.05
WAVE_VECTORS = [(m, n) for m in range(-3, 4) for n in range(-3, 4) if m or n]


def gpe2d(*, seed: int = 0, samples: int = 1, points: int = 64, potential: str = "optical") -> FieldData:
    """Fields ψ and their sources f = −Δψ + Vψ + 0.05 |ψ|² ψ on `points`² periodic points of [0, 1)².

    ψ is a constant plus plane waves, scaled to ∫|ψ|² = 1. V is the conditioning, drawn for each sample from one of
    `POTENTIALS`. Each kind of potential has its own ψ, so one seed gives independent training and test fields.
    """
    check_sizes(seed=seed, samples=samples, points=points)
    if potential not in POTENTIALS:
        raise DataError(f"Unknown potential {potential!r}. Use one of {', '.join(POTENTIALS)}.")
    spacing = 1 / points
    u, source, conditioning = (allocate(samples, 1, points, points, channels) for channels in (2, 2, 1))
    angle = 2 * np.pi * spacing * np.arange(points)
    x, y = np.meshgrid(angle, angle, indexing="ij")
    for sample in range(samples):
        random = random_stream(f"gpe2d {potential}", seed, sample)
        psi = random.uniform(0.3, 1) + _plane_waves(random, x, y)
        psi = psi + 1j * (_plane_waves(random, x, y) - random.uniform(0.3, 1))
        psi /= np.sqrt(np.mean(np.abs(psi) ** 2))
        energy = POTENTIALS[potential](random, x, y)
        response = -laplacian(psi, spacing) + (energy + INTERACTION * np.abs(psi) ** 2) * psi
        u[sample, 0] = np.stack([psi.real, psi.imag], axis=-1)
        source[sample, 0] = np.stack([response.real, response.imag], axis=-1)
        conditioning[sample, 0, ..., 0] = energy
    return FieldData(
        u,
        spacing,
        boundary="periodic",
        conditioning=conditioning,
        source=source,
        origin=(0.0, 0.0),
        names=("psi_re", "psi_im"),
        conditioning_names=("V",),
    )


def _plane_waves(random: Generator, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    total = np.zeros_like(x)
    for m, n in random.choice(WAVE_VECTORS, 8):
        amplitude = 0.45 * random.uniform(0.7, 1.3) / ((abs(m) + 1) ** 1.5 + (abs(n) + 1) ** 1.5)
        total += amplitude * np.cos(m * x + n * y + phase(random))
    return total


def _wave(random: Generator, angle: np.ndarray, lowest: int, highest: int) -> np.ndarray:
    return np.cos(integer_between(random, lowest, highest) * angle + phase(random))


def _optical(random: Generator, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    along_x = random.uniform(1, 1.5) * _wave(random, x, 2, 4) ** 2
    return along_x + random.uniform(0.7, 1.2) * _wave(random, y, 2, 4) ** 2


def _hexagonal(random: Generator, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    m, n = integer_between(random, 2, 4), integer_between(random, 2, 4)
    depth, overtone = random.uniform(0.9, 1.3), random.uniform(0.15, 0.3)
    beams = (m * x + n * y, -m * x + n * y, 2 * n * y)
    return np.sum([depth * np.cos(beam + phase(random)) + overtone * np.cos(2 * beam) for beam in beams], axis=0)


def _deformed(random: Generator, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return (
        random.uniform(1, 1.4) * _wave(random, x, 2, 4)
        + random.uniform(0.6, 1) * _wave(random, y, 2, 4)
        + random.uniform(0.3, 0.6) * _wave(random, x + y, 1, 3)
    )


def _bichromatic(random: Generator, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    along_x = _wave(random, x, 1, 3) + random.uniform(0.4, 0.8) * _wave(random, x, 4, 7)
    return along_x + 0.8 * _wave(random, y, 1, 3) + random.uniform(0.4, 0.8) * _wave(random, y, 4, 7)


def _disorder(random: Generator, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    smoothing, strength = random.uniform(0.002, 0.008), random.uniform(0.8, 1.3)
    wavenumbers = 2 * np.pi * np.fft.fftfreq(len(x), 1 / len(x))
    damping = np.exp(-smoothing * np.add.outer(wavenumbers**2, wavenumbers**2))
    noise = np.fft.ifft2(damping * np.fft.fft2(random.standard_normal(x.shape))).real
    return strength * (noise - noise.mean()) / noise.std()


POTENTIALS: dict[str, Callable[[Generator, np.ndarray, np.ndarray], np.ndarray]] = {
    "optical": _optical,
    "hexagonal": _hexagonal,
    "deformed": _deformed,
    "bichromatic": _bichromatic,
    "disorder": _disorder,
}
"""The kinds of potential, the training one first. Each draws V at the angles 2πx and 2πy."""
