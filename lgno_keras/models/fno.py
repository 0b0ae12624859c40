"""The Fourier neural operator baseline."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import keras
import numpy as np
from keras import ops

from lgno_keras.discretisation import Tensor
from lgno_keras.discretisation.learned.pointwise import silu
from lgno_keras.models.scaled_operator import ScaledOperator, coordinates, pointwise
from pde_data import DataError

_DEFAULT_MODES = {1: 8, 2: 12, 3: 6}
_LAYERS = 4


@keras.saving.register_keras_serializable("lgno_keras")
class FNO(ScaledOperator):
    """A lift with coordinates, four spectral layers, each beside a pointwise one, and a pointwise head.

    It takes a grid of another size as the same domain at another resolution, and every axis as periodic.

    Args:
        modes: The wavenumbers |k| < `modes` are kept, on all axes or on each: by default 8 in 1D, 12 in 2D and 6 in
            3D, cut to what the training grid holds. The other arguments are `ScaledOperator`'s.
    """

    def __init__(self, *args: Any, modes: int | Sequence[int] | None = None, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        domain, width = self.domain, self.hidden
        counts = np.ravel(_DEFAULT_MODES[domain.rank] if modes is None else modes)
        if counts.dtype.kind not in "iu" or counts.size not in (1, domain.rank) or counts.min() < 1:
            raise DataError(f"modes must be a positive whole number, or {domain.rank} of them, not {modes!r}.")
        self.modes = tuple(np.minimum(counts, (np.array(domain.grid) + 1) // 2).tolist())
        shape = (2, self.modes[-1], *(2 * count - 1 for count in self.modes[:-1]), width, width)
        self.lift = self.dense_layers("lift", len(self.input_scales) + domain.rank, width)
        self.bypasses = [self.dense_layers(f"bypass_{index}", width, width) for index in range(_LAYERS)]
        self.head = self.dense_layers("head", width, width, domain.channels)
        self.spectral_kernels = [
            self.add_weight(shape=shape, initializer="zeros", name=f"spectral_{index}") for index in range(_LAYERS)
        ]
        for kernel in self.spectral_kernels:
            self.draw(kernel, 1 / width)
        self.build(self.field_shape)

    def respond(self, z: Tensor) -> Tensor:
        x = pointwise(self.lift, ops.concatenate([self.scaled(z), coordinates(z)], axis=0))
        for index, (kernel, bypass) in enumerate(zip(self.spectral_kernels, self.bypasses, strict=True)):
            x = silu(ops, x) if index else x
            x = spectral_convolution(x, kernel) + pointwise(bypass, x)
        return self.unscaled(pointwise(self.head, x))

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"modes": list(self.modes)}


def spectral_convolution(x: Tensor, kernel: Tensor) -> Tensor:
    """Multiply each low Fourier mode of (channels, batch, *grid) by its own complex matrix, and drop the others.

    `kernel` is (real and imaginary, the last axis's k ≥ 0, *the other axes' k from −K to K, inputs, outputs).
    So few modes are kept that products with their waves are faster than whole FFTs.
    """
    *sizes, last_size = ops.shape(x)[2:]
    _, last_count, *counts, inputs, outputs = kernel.shape
    cos, sin = _waves(np.arange(last_count), last_size, x.dtype)
    others = [_waves(np.arange(count) - count // 2, size, x.dtype) for count, size in zip(counts, sizes, strict=True)]

    # Each product moves its axis to the end.
    spectrum = (_along(x, len(x.shape) - 1, cos), _along(x, len(x.shape) - 1, -sin))
    for real, imaginary in others:
        spectrum = _complex_along(spectrum, 2, real, -imaginary)

    modes = last_count * math.prod(counts)
    real, imaginary = (ops.transpose(ops.reshape(part, (inputs, -1, modes)), (2, 1, 0)) for part in spectrum)
    matrices = ops.reshape(kernel, (2, modes, inputs, outputs))
    mixed = (
        ops.matmul(real, matrices[0]) - ops.matmul(imaginary, matrices[1]),
        ops.matmul(real, matrices[1]) + ops.matmul(imaginary, matrices[0]),
    )
    real, imaginary = (
        ops.reshape(ops.transpose(part, (2, 1, 0)), (outputs, -1, last_count, *counts)) for part in mixed
    )

    for waves in others:
        real, imaginary = _complex_along((real, imaginary), 3, *map(ops.transpose, waves))
    # A mode with k > 0 on the last axis also stands for its conjugate.
    weights = ops.array(np.minimum(np.arange(last_count) + 1.0, 2.0), dtype=x.dtype)
    weights = weights / ops.cast(math.prod(sizes) * last_size, x.dtype)
    return _along(real, 2, ops.transpose(cos * weights)) - _along(imaginary, 2, ops.transpose(sin * weights))


def _waves(wavenumbers: np.ndarray, size: Tensor, dtype: Any) -> tuple[Tensor, Tensor]:
    """The cosines and sines (points, wavenumbers), zero for a wavenumber that so few points cannot hold."""
    k = ops.array(wavenumbers, dtype="int32")
    turns = ops.mod(ops.expand_dims(ops.arange(size, dtype="int32"), 1) * k, size)
    angle = ops.cast(turns, dtype) * (2 * np.pi) / ops.cast(size, dtype)
    held = ops.cast(2 * ops.abs(k) < size, dtype)
    return ops.cos(angle) * held, ops.sin(angle) * held


def _along(x: Tensor, axis: int, matrix: Tensor) -> Tensor:
    return ops.tensordot(x, matrix, axes=[[axis], [0]])


def _complex_along(x: tuple[Tensor, Tensor], axis: int, real: Tensor, imaginary: Tensor) -> tuple[Tensor, Tensor]:
    return (
        _along(x[0], axis, real) - _along(x[1], axis, imaginary),
        _along(x[0], axis, imaginary) + _along(x[1], axis, real),
    )
