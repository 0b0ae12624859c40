"""What the generators share: checked sizes, random streams and random shapes."""

from __future__ import annotations

import zlib

import numpy as np
from numpy.random import Generator

from pde_data.arguments import whole_number
from pde_data.errors import DataError

MIN_POINTS = 4


def check_sizes(*, seed: int, samples: int = 1, points: int = MIN_POINTS, frames: int = 1) -> None:
    limits = (("seed", seed, 0), ("samples", samples, 1), ("points", points, MIN_POINTS), ("frames", frames, 1))
    for name, value, least in limits:
        whole_number(name, value, least=least)


def allocate(*shape: int) -> np.ndarray:
    """An empty float64 recording, or a plain refusal of one that cannot be held."""
    try:
        return np.empty(shape)
    except (MemoryError, ValueError):
        raise DataError(
            f"A recording of the shape {shape} does not fit in memory. Ask for fewer samples, frames or points."
        ) from None


def random_stream(purpose: str, seed: int, sample: int) -> Generator:
    """One stream per sample, so that a sample does not depend on how many are drawn, nor on another purpose's."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(zlib.crc32(purpose.encode()), sample)))


def integer_between(random: Generator, low: int, high: int) -> int:
    """Uniform on `low` to `high`, both included."""
    return int(random.integers(low, high, endpoint=True))


def phase(random: Generator) -> float:
    return random.uniform(0, 2 * np.pi)


def signed_amplitude(random: Generator, low: float, high: float) -> float:
    return float(random.choice([-1, 1]) * random.uniform(low, high))


def periodic_gaussian(random: Generator, x: np.ndarray, width_x: float, width_y: float) -> np.ndarray:
    """A Gaussian of height 1 at a uniform place in [−1, 1)², summed over its periodic images."""
    # Further images add less than 1e-13 for widths up to 0.5.
    images = 2.0 * np.arange(-2, 3)[:, None]
    along_x, along_y = (
        np.exp(-0.5 * ((x - random.uniform(-1, 1) + images) / width) ** 2).sum(axis=0) for width in (width_x, width_y)
    )
    return np.outer(along_x, along_y)
