"""Constant-coefficient operators on a periodic grid, applied by FFT.

A spectrum is one real array (2 × channels, batch, *wavenumbers): the real parts, then the imaginary parts. An
operator is a real matrix per wavenumber, (2 × channels, 2 × channels, 1, *wavenumbers).
"""

from collections.abc import Sequence

import numpy as np

from lgno_keras.numerics import Namespace, Tensor
from lgno_keras.numerics.arrays import total


def forward(xp: Namespace, u: Tensor) -> Tensor:
    real, imaginary = xp.rfft(u)
    for axis in range(2, len(u.shape) - 1):
        real, imaginary = _fft_along(xp, real, imaginary, axis)
    return xp.concatenate([real, imaginary], axis=0)


def inverse(xp: Namespace, spectrum: Tensor, like: Tensor) -> Tensor:
    channels, shape = like.shape[0], xp.shape(like)
    real, imaginary = spectrum[:channels], spectrum[channels:]
    for axis in range(2, len(shape) - 1):
        # Exchanging the two parts turns the transform into its inverse, up to the length.
        imaginary, real = (part / xp.cast(shape[axis], like.dtype) for part in _fft_along(xp, imaginary, real, axis))
    return xp.reshape(xp.irfft((real, imaginary), fft_length=shape[-1]), (channels, *shape[1:]))


def apply(operator: Tensor, spectrum: Tensor) -> Tensor:
    return total(operator[:, row] * spectrum[row] for row in range(operator.shape[1]))


def product(left: Tensor, right: Tensor) -> Tensor:
    return total(left[:, row : row + 1] * right[row] for row in range(left.shape[1]))


def angles(xp: Namespace, grid: Sequence[Tensor]) -> list[Tensor]:
    """Each axis's phase advance per grid step, in (−π, π], shaped (1, *wavenumbers) by broadcasting."""
    result = []
    for axis, size in enumerate(grid):
        index = xp.arange(size // 2 + 1 if axis == len(grid) - 1 else size)
        index = xp.asarray(xp.where(2 * index > size, index - size, index), dtype=np.float64)
        shape = [-1 if other == axis else 1 for other in range(len(grid))]
        result.append(xp.reshape(index * (2 * np.pi) / xp.asarray(size, dtype=np.float64), [1, *shape]))
    return result


def stencil_operator(xp: Namespace, weights: np.ndarray, offsets: Sequence[Sequence[int]], grid: Sequence) -> Tensor:
    """The operator of a constant stencil with the weights (response channel, field channel, neighbour)."""
    steps = angles(xp, grid)
    parts = []
    for matrix, offset in zip(np.moveaxis(weights, -1, 0), offsets, strict=True):
        phase = total(float(count) * step for count, step in zip(offset, steps, strict=True))
        parts.append(
            constant(np.kron(np.eye(2), matrix), len(grid)) * xp.cos(phase)
            + constant(np.kron([[0.0, -1.0], [1.0, 0.0]], matrix), len(grid)) * xp.sin(phase)
        )
    return total(parts)


def constant(matrix: np.ndarray, rank: int) -> np.ndarray:
    """The operator that is the same matrix at every wavenumber."""
    return matrix.reshape(*matrix.shape, *(1,) * (rank + 1))


def _fft_along(xp: Namespace, real: Tensor, imaginary: Tensor, axis: int) -> tuple[Tensor, Tensor]:
    order = list(range(len(real.shape)))
    order[axis], order[-1] = order[-1], order[axis]
    real, imaginary = xp.fft((xp.transpose(real, order), xp.transpose(imaginary, order)))
    return xp.transpose(real, order), xp.transpose(imaginary, order)
