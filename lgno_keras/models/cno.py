"""The convolutional neural operator baseline."""

from __future__ import annotations

import itertools
from typing import Any

import keras
from keras import ops

from lgno_keras.discretisation import Tensor
from lgno_keras.discretisation.learned.pointwise import silu
from lgno_keras.layers import CoefficientMLP
from lgno_keras.models.scaled_operator import ScaledOperator, coordinates, pointwise, shifted

_BLOCKS = 4


@keras.saving.register_keras_serializable("lgno_keras")
class CNO(ScaledOperator):
    """A lift with coordinates, four residual blocks of two size-3 convolutions, and a projection.

    As in the paper's comparison, nothing is resampled. The arguments are `ScaledOperator`'s.
    """

    rim_width = 2 * _BLOCKS
    takes_crops = True
    """It is not local only because it reads coordinates, and on a crop it reads the crop's own."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        domain, width = self.domain, self.hidden
        window = 3**domain.rank * width
        self.lift = self.dense_layers("lift", len(self.input_scales) + domain.rank, width)
        self.convolutions = [self.dense_layers(f"convolution_{index}", window, width) for index in range(2 * _BLOCKS)]
        self.projection = self.dense_layers("projection", width, domain.channels)
        self.build(self.field_shape)

    def respond(self, z: Tensor) -> Tensor:
        inputs = [self.scaled(self.padded_inputs(z)), self.padded_hidden(coordinates(z))]
        padded = pointwise(self.lift, ops.concatenate(inputs, axis=0))
        x = shifted(padded, (0,) * self.domain.rank)
        for block in range(_BLOCKS):
            padded = self.padded_hidden(x) if block else padded
            inner = silu(ops, _convolve(self.convolutions[2 * block], padded))
            x = x + _convolve(self.convolutions[2 * block + 1], self.padded_hidden(inner))
        return self.unscaled(pointwise(self.projection, x))


def _convolve(layer: CoefficientMLP, padded: Tensor) -> Tensor:
    """Apply a dense layer to every point's window of size 3. In 3D on a CPU this trains twice as fast as `ops.conv`."""
    offsets = itertools.product((-1, 0, 1), repeat=len(padded.shape) - 2)
    return pointwise(layer, ops.concatenate([shifted(padded, offset) for offset in offsets], axis=0))
