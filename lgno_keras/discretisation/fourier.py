"""Constant-coefficient operators on a periodic grid, applied by FFT.

A spectrum is complex, (channels, batch, *wavenumbers). An operator is a matrix for each wavenumber, (channels,
channels, batch or 1, *wavenumbers), or only its diagonal, with a second axis of 1.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import starmap
from typing import Any

import numpy as np
import scipy.fft

from lgno_keras.discretisation import Namespace, Tensor, host
from lgno_keras.discretisation.arrays import total
from lgno_keras.discretisation.fft_queue import after_the_last, as_the_last


class Pair:
    """A complex array as two real ones, because `keras.ops` has no complex type. It stands left of a real factor."""

    __array_ufunc__ = None

    def __init__(self, real: Tensor, imag: Tensor) -> None:
        self.real, self.imag = real, imag

    @property
    def shape(self) -> Any:
        return self.real.shape

    def __getitem__(self, index: Any) -> Pair:
        return Pair(self.real[index], self.imag[index])

    def __add__(self, other: Pair) -> Pair:
        return Pair(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: Pair) -> Pair:
        return Pair(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: Any) -> Pair:
        if not isinstance(other, Pair):
            return Pair(self.real * other, self.imag * other)
        return Pair(self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real)


def complex_of(xp: Namespace, real: Tensor, imag: Tensor) -> Tensor:
    return real + 1j * imag if xp is host or xp is np or hasattr(xp, "HAS_COMPLEX") else Pair(real, imag)


def turned(xp: Namespace, real: Tensor, quarters: int) -> Tensor:
    """A real array times i to that power."""
    real = -real if quarters % 4 > 1 else real
    return complex_of(xp, 0 * real, real) if quarters % 2 else complex_of(xp, real, 0 * real)


def times_symbol(spectrum: Tensor, symbol: Tensor, quarters: int) -> Tensor:
    """The spectrum times a real symbol and times i to that power."""
    if not isinstance(spectrum, Pair):
        return spectrum * (symbol * 1j**quarters)
    symbol = -symbol if quarters % 4 > 1 else symbol
    real, imag = spectrum.real * symbol, spectrum.imag * symbol
    return Pair(-imag, real) if quarters % 2 else Pair(real, imag)


def each_part(function: Callable[..., Tensor], *arrays: Tensor) -> Tensor:
    """Apply a real, linear function, such as one that stacks, to complex arrays."""
    if not isinstance(arrays[0], Pair):
        return function(*arrays)
    return Pair(function(*(array.real for array in arrays)), function(*(array.imag for array in arrays)))


def stacked(xp: Namespace, arrays: Sequence[Tensor]) -> Tensor:
    if len(arrays) == 1:
        return arrays[0][None]
    return each_part(lambda *parts: xp.stack(parts), *arrays)


def joined(xp: Namespace, spectra: Sequence[Tensor]) -> Tensor:
    return each_part(lambda *parts: xp.concatenate(parts, axis=0), *spectra)


def row_of(array: Tensor, row: int) -> Tensor:
    """One channel, with its axis. TensorFlow takes longer to trace a slice than a product."""
    return array if array.shape[0] == 1 else array[row : row + 1]


def packed(xp: Namespace, array: Tensor) -> Tensor:
    """A complex array as one real one, with the two parts along a new first axis."""
    return xp.stack([array.real, array.imag])


def unpacked(xp: Namespace, array: Tensor) -> Tensor:
    return complex_of(xp, array[0], array[1])


def repeated(xp: Namespace, count: int, body: Callable[[Tensor, list], list], arrays: list[Tensor]) -> list[Tensor]:
    """`fori_loop` over a list of complex arrays."""
    if not isinstance(arrays[0], Pair):
        return host.fori_loop(0, count, body, arrays)

    def parts(pairs: Sequence[Pair]) -> list[list[Tensor]]:
        return [[pair.real, pair.imag] for pair in pairs]

    state = xp.fori_loop(0, count, lambda index, now: parts(body(index, list(starmap(Pair, now)))), parts(arrays))
    return list(starmap(Pair, state))


def forward(xp: Namespace, u: Tensor) -> Tensor:
    spectrum = _forward(xp, after_the_last(u))
    if isinstance(spectrum, Pair):
        as_the_last(spectrum.real)
    return spectrum


def inverse(xp: Namespace, spectrum: Tensor, like: Tensor) -> Tensor:
    """The field of a spectrum, on the grid of `like`."""
    if isinstance(spectrum, Pair):
        spectrum = Pair(after_the_last(spectrum.real), spectrum.imag)
    return as_the_last(_inverse(xp, spectrum, like))


def _forward(xp: Namespace, u: Tensor) -> Tensor:
    if xp is host:
        return scipy.fft.rfftn(u, axes=range(2, u.ndim))
    if hasattr(xp, "spectrum_of"):
        return xp.spectrum_of(u)
    real, imaginary = xp.rfft(u)
    if real.shape[0] is None:  # On a grid of unknown size, TensorFlow forgets the number of channels too.
        real, imaginary = (xp.reshape(part, (u.shape[0], *xp.shape(part)[1:])) for part in (real, imaginary))
    for axis in range(2, len(u.shape) - 1):
        real, imaginary = _fft_along(xp, real, imaginary, axis)
    return Pair(real, imaginary)


def _inverse(xp: Namespace, spectrum: Tensor, like: Tensor) -> Tensor:
    if xp is host:
        return scipy.fft.irfftn(spectrum, like.shape[2:], axes=range(2, like.ndim))
    if hasattr(xp, "field_of"):
        return xp.field_of(spectrum, tuple(like.shape[2:]))
    shape, real, imaginary = xp.shape(like), spectrum.real, spectrum.imag
    for axis in range(2, len(shape) - 1):
        # Exchanging the two parts turns the transform into its inverse, up to the length.
        imaginary, real = (part / xp.cast(shape[axis], like.dtype) for part in _fft_along(xp, imaginary, real, axis))
    return xp.reshape(xp.irfft((real, imaginary), fft_length=shape[-1]), (spectrum.shape[0], *shape[1:]))


def apply(operator: Tensor, spectrum: Tensor) -> Tensor:
    return applying(operator)(spectrum)


def applying(operator: Tensor) -> Callable[[Tensor], Tensor]:
    """`apply` for an operator that is used several times."""
    columns = [operator[:, column] for column in range(operator.shape[1])]
    if len(columns) == 1:
        return lambda spectrum: spectrum * columns[0]
    return lambda spectrum: total(spectrum[row : row + 1] * column for row, column in enumerate(columns))


def product(left: Tensor, right: Tensor) -> Tensor:
    """Of two operators of the same kind. Only `right` may be real."""
    if left.shape[1] == 1:
        return left * right
    return total(left[:, row : row + 1] * right[row] for row in range(left.shape[1]))


def after(xp: Namespace, real: Tensor, operator: Tensor) -> Tensor:
    """A real matrix applied after an operator."""
    return operator[:, 0][None] * real if operator.shape[1] == 1 else product(turned(xp, real, 0), operator)


def angles(xp: Namespace, grid: Sequence[Tensor]) -> list[Tensor]:
    """Each axis's phase advance per grid step, in the order of NumPy's `rfftn`: (1, *wavenumbers) by broadcasting."""
    result = []
    for axis, size in enumerate(grid):
        last = axis == len(grid) - 1
        index = xp.arange(size // 2 + 1 if last else size)
        index = xp.asarray(index if last else xp.where(2 * index >= size, index - size, index), dtype=np.float64)
        shape = [-1 if other == axis else 1 for other in range(len(grid))]
        result.append(xp.reshape(index * (2 * np.pi) / xp.asarray(size, dtype=np.float64), [1, *shape]))
    return result


def stencil_operator(xp: Namespace, weights: np.ndarray, offsets: Sequence[Sequence[int]], grid: Sequence) -> Tensor:
    """The operator of a constant stencil with the weights (response channel, field channel, neighbour)."""
    steps = angles(xp, grid)
    parts = []
    for matrix, offset in zip(np.moveaxis(weights, -1, 0), offsets, strict=True):
        phase = total(float(count) * step for count, step in zip(offset, steps, strict=True))
        parts.append(complex_of(xp, xp.cos(phase), xp.sin(phase))[None, None] * constant(matrix, len(grid)))
    return total(parts)


def constant(matrix: np.ndarray, rank: int) -> np.ndarray:
    """The operator that is the same matrix at every wavenumber."""
    return matrix.reshape(*matrix.shape, *(1,) * (rank + 1))


def _fft_along(xp: Namespace, real: Tensor, imaginary: Tensor, axis: int) -> tuple[Tensor, Tensor]:
    order = list(range(len(real.shape)))
    order[axis], order[-1] = order[-1], order[axis]
    real, imaginary = xp.fft((xp.transpose(real, order), xp.transpose(imaginary, order)))
    return xp.transpose(real, order), xp.transpose(imaginary, order)
