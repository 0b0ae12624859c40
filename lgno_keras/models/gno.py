"""The graph neural operator baseline."""

from __future__ import annotations

from typing import Any

import keras
import numpy as np
from keras import ops

from lgno_keras.discretisation import Tensor
from lgno_keras.discretisation.arrays import total
from lgno_keras.discretisation.learned.pointwise import silu
from lgno_keras.layers import CoefficientMLP
from lgno_keras.models.scaled_operator import ScaledOperator, pointwise, shifted

_ROUNDS = 3


@keras.saving.register_keras_serializable("lgno_keras")
class GNO(ScaledOperator):
    """A lift, three rounds of messages between neighbours on the axes, and a projection.

    A message is a network of (own state, neighbour's state, offset in grid steps). A second network, of (own state,
    mean message), gives the change of the state. The arguments are `ScaledOperator`'s.
    """

    rim_width = _ROUNDS
    is_local = True

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        width, edge = self.hidden, 2 * self.hidden + self.domain.rank
        self.lift = self.dense_layers("lift", len(self.input_scales), width)
        self.messages = [self.dense_layers(f"message_{index}", edge, width, width) for index in range(_ROUNDS)]
        self.changes = [self.dense_layers(f"change_{index}", 2 * width, width, width) for index in range(_ROUNDS)]
        self.projection = self.dense_layers("projection", width, self.domain.channels)
        self.build(self.field_shape)

    def respond(self, z: Tensor) -> Tensor:
        padded = pointwise(self.lift, self.scaled(self.padded_inputs(z)))
        x = shifted(padded, (0,) * self.domain.rank)
        for index, (message, change) in enumerate(zip(self.messages, self.changes, strict=True)):
            padded = self.padded_hidden(x) if index else padded
            x = x + pointwise(change, ops.concatenate([x, _mean_message(message, x, padded)], axis=0))
        return self.unscaled(pointwise(self.projection, x))


def _mean_message(network: CoefficientMLP, x: Tensor, padded: Tensor) -> Tensor:
    """Only the activation is computed per edge: the layers on both sides of it are linear, so they act per point."""
    (first, last), (first_bias, last_bias) = network.kernels, network.biases
    width, rank = x.shape[0], len(x.shape) - 2
    column = (width, *(1,) * (rank + 1))
    here, neighbours = _mix(first[:width], x), _mix(first[width : 2 * width], padded)
    activations = total(
        silu(ops, here + shifted(neighbours, offset) + ops.reshape(first_bias + sign * first[2 * width + axis], column))
        for axis, unit in enumerate(np.eye(rank, dtype=int))
        for sign, offset in ((1.0, unit.tolist()), (-1.0, (-unit).tolist()))
    )
    return _mix(last, activations / (2 * rank)) + ops.reshape(last_bias, column)


def _mix(kernel: Tensor, x: Tensor) -> Tensor:
    return ops.reshape(ops.matmul(ops.transpose(kernel), ops.reshape(x, (x.shape[0], -1))), ops.shape(x))
