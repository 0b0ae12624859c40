"""Keras's FFTs as products with matrices, for runtimes that have no FFT. This module needs the TensorFlow backend."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from unittest.mock import patch

import keras
import numpy as np
import tensorflow as tf

from lgno_keras.discretisation import Tensor

Pair = tuple[Tensor, Tensor]


@contextmanager
def ffts_as_matrices() -> Iterator[None]:
    """Trace `keras.ops.fft`, `rfft` and `irfft` without FFTs or complex numbers, wherever they are called from.

    Enter it inside the function that is traced, whose graph then holds the matrices.
    """
    transforms = _Transforms()
    with patch.multiple(keras.ops, fft=transforms.fft, rfft=transforms.rfft, irfft=transforms.irfft):
        yield


class _Transforms:
    """Each acts on the last axis, whose length must be known. A graph holds each matrix once."""

    def __init__(self) -> None:
        self._graph = tf.compat.v1.get_default_graph()
        self._matrices: dict[tuple, Tensor] = {}

    def fft(self, x: Pair) -> Pair:
        return self._apply(_fft_matrix, _joined(x), x[0].shape[-1], parts=2)

    def rfft(self, x: Tensor, fft_length: int | None = None) -> Pair:
        return self._apply(_rfft_matrix, x, fft_length or x.shape[-1], parts=2)

    def irfft(self, x: Pair, fft_length: int | None = None) -> Tensor:
        return self._apply(_irfft_matrix, _joined(x), fft_length or 2 * x[0].shape[-1] - 2, parts=1)[0]

    def _apply(self, matrix_of: Callable[[int, int], np.ndarray], x: Tensor, length: int, parts: int) -> Pair:
        key = (matrix_of, x.shape[-1], length, x.dtype)
        if key not in self._matrices:
            with self._graph.as_default():
                self._matrices[key] = tf.constant(matrix_of(x.shape[-1], length), x.dtype)
        return tuple(tf.split(tf.matmul(x[None], self._matrices[key])[0], parts, axis=len(x.shape) - 1))


def _joined(x: Pair) -> Tensor:
    # Inside a loop, tf2onnx cannot count axes from the end.
    return tf.concat(list(x), axis=len(x[0].shape) - 1)


def _fft_matrix(inputs: int, length: int) -> np.ndarray:
    waves = np.fft.fft(np.eye(length))
    return np.block([[waves.real, waves.imag], [-waves.imag, waves.real]])


def _rfft_matrix(inputs: int, length: int) -> np.ndarray:
    waves = np.fft.rfft(np.eye(inputs), length)
    return np.hstack([waves.real, waves.imag])


def _irfft_matrix(inputs: int, length: int) -> np.ndarray:
    unit = np.eye(inputs // 2)
    return np.fft.irfft(np.vstack([unit, 1j * unit]), length)
