"""Several weights as one vector."""

import math
from collections.abc import Iterator, Sequence

import keras
import numpy as np
from keras import ops

from lgno_keras.discretisation import Tensor


def values_of(weights: Sequence[keras.Variable]) -> np.ndarray:
    """In float64."""
    return np.concatenate([np.zeros(0), *(ops.convert_to_numpy(weight).ravel() for weight in weights)])


def shaped_like(weights: Sequence[keras.Variable], vector: Tensor) -> Iterator[Tensor]:
    start, xp = 0, np if isinstance(vector, np.ndarray) else ops
    for weight in weights:
        yield xp.reshape(vector[start : (start := start + math.prod(weight.shape))], tuple(weight.shape))


def assign(weights: Sequence[keras.Variable], vector: np.ndarray) -> None:
    for weight, values in zip(weights, shaped_like(weights, vector), strict=True):
        weight.assign(values.astype(weight.dtype))
