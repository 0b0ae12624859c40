"""The DeepONet baseline."""

from __future__ import annotations

import math
from typing import Any

import keras
import numpy as np
from keras import ops

from lgno_keras.discretisation import Tensor
from lgno_keras.models.scaled_operator import ScaledOperator


@keras.saving.register_keras_serializable("lgno_keras")
class DeepONet(ScaledOperator):
    """The response Σₖ bₖ(whole field) tₖ(x) + bias, from a branch network b and a trunk network t.

    The branch reads every point, so the model runs only on its training grid. The arguments are `ScaledOperator`'s.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        domain, width = self.domain, self.hidden
        values = math.prod(domain.grid) * len(self.input_scales)
        self.branch = self.dense_layers("branch", values, width, width, domain.channels * width)
        self.trunk = self.dense_layers("trunk", domain.rank, *[width] * (2 if domain.rank == 1 else 4), width)
        self.bias = self.add_weight(shape=(domain.channels,), initializer="zeros", name="bias")
        self.build(self.field_shape)

    @property
    def field_shape(self) -> tuple[int | None, ...]:
        return (None, *self.domain.grid, super().field_shape[-1])

    def respond(self, z: Tensor) -> Tensor:
        grid, channels = self.domain.grid, self.domain.channels
        fields = ops.reshape(ops.moveaxis(self.scaled(z), 1, -1), (z.shape[0] * math.prod(grid), -1))
        amplitudes = ops.reshape(self.branch.planar(fields), (channels, self.hidden, -1))
        points = np.indices(grid).reshape(len(grid), -1) / np.array(grid)[:, None]
        basis = self.trunk.planar(ops.array(points, dtype=z.dtype))
        y = ops.matmul(ops.reshape(ops.transpose(amplitudes, (0, 2, 1)), (-1, self.hidden)), basis)
        y = ops.reshape(y, (channels, -1)) + ops.expand_dims(self.bias, 1)
        return ops.reshape(self.unscaled(y), (channels, -1, *grid))
