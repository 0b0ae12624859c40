"""FFTs as products with matrices, for runtimes that have no FFT. This module needs the TensorFlow backend."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import tensorflow as tf
from tensorflow.python.framework import op_callbacks

from lgno_keras.discretisation import Tensor


@contextmanager
def ffts_as_matrices() -> Iterator[None]:
    """Trace `keras.ops.fft`, `rfft` and `irfft` without FFTs or complex numbers, a user's own calls included.

    Enter it inside the function that is traced, whose graph then holds the matrices. It acts on this thread only.
    """
    callback = _Transforms().replacement
    op_callbacks.add_op_callback(callback)
    try:
        yield
    finally:
        op_callbacks.remove_op_callback(callback)


class _Transforms:
    """Each acts on the last axis, whose length must be known. A graph holds each matrix once."""

    def __init__(self) -> None:
        self._graph = tf.compat.v1.get_default_graph()
        self._matrices: dict[tuple, Tensor] = {}
        self._parts: dict[tf.Operation, list[Tensor]] = {}

    def replacement(
        self, kind: str, inputs: Sequence[Tensor], attributes: Any, outputs: Sequence[Tensor], **place: Any
    ) -> list[Tensor] | None:
        """Other outputs for an operation that turns a spectrum into real numbers. The FFTs are then left unused."""
        if place.get("graph") is None or kind not in ("Real", "Imag", "IRFFT"):
            return None
        source = inputs[0].op
        if kind == "IRFFT" and source.type == "Complex":
            return [self._product(_irfft_matrix, _joined(source), outputs[0].shape[-1])]
        if source.type == "RFFT" or (source.type == "FFT" and source.inputs[0].op.type == "Complex"):
            return [self._real_and_imaginary(source)[kind == "Imag"]]
        return None

    def _real_and_imaginary(self, transform: tf.Operation) -> list[Tensor]:
        if transform not in self._parts:
            x = transform.inputs[0]
            if transform.type == "FFT":
                both = self._product(_fft_matrix, _joined(x.op), x.shape[-1])
            else:
                both = self._product(_rfft_matrix, x, int(tf.get_static_value(transform.inputs[1])[0]))
            self._parts[transform] = tf.split(both, 2, axis=len(x.shape) - 1)
        return self._parts[transform]

    def _product(self, matrix_of: Callable[[int, int], np.ndarray], x: Tensor, length: int) -> Tensor:
        key = (matrix_of, x.shape[-1], length, x.dtype)
        if key not in self._matrices:
            with self._graph.as_default():
                self._matrices[key] = tf.constant(matrix_of(x.shape[-1], length), x.dtype)
        return tf.matmul(x[None], self._matrices[key])[0]


def _joined(complex_number: tf.Operation) -> Tensor:
    # Inside a loop, tf2onnx cannot count axes from the end.
    real, imaginary = complex_number.inputs
    return tf.concat([real, imaginary], axis=len(real.shape) - 1)


def _fft_matrix(inputs: int, length: int) -> np.ndarray:
    waves = np.fft.fft(np.eye(length))
    return np.block([[waves.real, waves.imag], [-waves.imag, waves.real]])


def _rfft_matrix(inputs: int, length: int) -> np.ndarray:
    waves = np.fft.rfft(np.eye(inputs), length)
    return np.hstack([waves.real, waves.imag])


def _irfft_matrix(inputs: int, length: int) -> np.ndarray:
    unit = np.eye(inputs // 2)
    return np.fft.irfft(np.vstack([unit, 1j * unit]), length)
