"""The units in which a model's weights are measured."""

from collections.abc import Sequence
from typing import Any

import keras
import numpy as np
from keras import ops

from lgno_keras.discretisation import Tensor
from lgno_keras.stepping.backend import read_outside_trace
from pde_data import DataError


class Scales(keras.layers.Layer):
    """Positive numbers that come from the data. They are a weight that never trains, so they travel with the others.

    The weight holds m and e of each (1 + m)·2ᵉ, because the numbers themselves may lie outside float32. A model
    computes with the float64 values `given` to it, times a `ratio` that is exactly 1 until other scales are assigned.
    """

    def __init__(self, given: Sequence[float] | np.ndarray, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.given = np.array(given, dtype=np.float64)
        if not (np.isfinite(self.given) & (self.given > 0)).all():
            raise DataError(f"The model's {self.name} must be positive and finite, not {self.given.tolist()}.")
        self._last, self._first = self.given, self.encoded(self.given)
        self.stored = self.add_weight(shape=self._first.shape, initializer="zeros", trainable=False, name="scales")
        self.stored.assign(self._first)
        self.missing_from_file = False
        self.built = True

    @property
    def values(self) -> np.ndarray:
        """The present numbers, in float64."""
        stored = read_outside_trace(self.stored.numpy, [self.stored])
        if stored is not None:
            self._last = self.given * self._ratio(np, stored.astype(np.float64))
        return self._last

    def ratio(self) -> Tensor:
        """The present numbers over the given ones, as a tensor."""
        return self._ratio(ops, ops.convert_to_tensor(self.stored))

    def divide(self, x: Tensor) -> Tensor:
        """Each channel of a planar array by its number."""
        return x * _column(ops.array(1 / self.given, self.compute_dtype) / self.ratio(), x)

    def multiply(self, x: Tensor) -> Tensor:
        return x * _column(ops.array(self.given, self.compute_dtype) * self.ratio(), x)

    def encoded(self, values: Sequence[float] | np.ndarray) -> np.ndarray:
        mantissas, exponents = np.frexp(values)
        return np.array([2 * mantissas - 1, exponents - 1], dtype=self.variable_dtype)

    def load_own_variables(self, store: Any) -> None:
        # Format 1 has the scales in the model's config only.
        self.missing_from_file = not len(store.keys())
        if not self.missing_from_file:
            super().load_own_variables(store)

    def _ratio(self, xp: Any, stored: Tensor) -> Tensor:
        change = stored - xp.array(self._first, dtype=stored.dtype)
        return (1 + change[0] / xp.array(1 + self._first[0], dtype=stored.dtype)) * 2 ** change[1]


def _column(values: Tensor, like: Tensor) -> Tensor:
    return ops.reshape(values, (-1,) + (1,) * (len(like.shape) - 1))
