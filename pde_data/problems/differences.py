"""The second-order differences that define the benchmarks, on a periodic array with only spatial axes."""

from __future__ import annotations

import numpy as np


def central_difference(field: np.ndarray, axis: int, spacing: float) -> np.ndarray:
    """(u[i + 1] − u[i − 1]) / 2h."""
    return (np.roll(field, -1, axis) - np.roll(field, 1, axis)) / (2 * spacing)


def laplacian(field: np.ndarray, spacing: float) -> np.ndarray:
    """The (2d + 1)-point Laplacian: (u[i + 1] − 2u[i] + u[i − 1]) / h², summed over the axes."""
    total = -2.0 * field.ndim * field
    for axis in range(field.ndim):
        total += np.roll(field, -1, axis)
        total += np.roll(field, 1, axis)
    total *= 1 / spacing**2
    return total
