"""The 2D viscous Burgers operator."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from pde_data.field_data import FieldData
from pde_data.problems.differences import central_difference, laplacian
from pde_data.problems.sampling import (
    allocate,
    check_sizes,
    integer_between,
    periodic_gaussian,
    random_stream,
    signed_amplitude,
)

VISCOSITY = 0.01


def burgers2d(*, seed: int = 0, samples: int = 1, points: int = 512) -> FieldData:
    """Fields u and their sources f = u (D_x u + D_y u) − 0.01 Δu on `points`² periodic points of [−1, 1)².

    u is 4 to 7 round Gaussians of either sign, less the mean. D is the central difference.
    """
    check_sizes(seed=seed, samples=samples, points=points)
    spacing = 2 / points
    u, source = (allocate(samples, 1, points, points, 1) for _ in range(2))
    for sample in range(samples):
        field = _field(random_stream("burgers2d", seed, sample), -1 + spacing * np.arange(points))
        u[sample, 0, ..., 0] = field
        source[sample, 0, ..., 0] = burgers_source(field, spacing)
    return FieldData(u, spacing, boundary="periodic", source=source, origin=(-1.0, -1.0), names=("u",))


def burgers_source(u: np.ndarray, spacing: float) -> np.ndarray:
    """f of one `(x, y)` field."""
    slopes = central_difference(u, 0, spacing) + central_difference(u, 1, spacing)
    return u * slopes - VISCOSITY * laplacian(u, spacing)


def _field(random: Generator, x: np.ndarray) -> np.ndarray:
    u = np.zeros((len(x), len(x)))
    for _ in range(integer_between(random, 4, 7)):
        width = random.uniform(0.3, 0.5)
        u += signed_amplitude(random, 3, 3.8) * periodic_gaussian(random, x, width, width)
    return u - u.mean()
