"""The base of the layers that treat every point alike."""

from collections.abc import Callable

import keras
from keras import ops

from lgno_keras.discretisation import Tensor
from lgno_keras.discretisation.arrays import from_planar, to_planar


def at_every_point(function: Callable[..., Tensor], *inputs: Tensor) -> Tensor:
    """Apply a function of (features, points) arrays to channels-last arrays."""
    result = function(*(ops.reshape(to_planar(ops, x), (x.shape[-1], -1)) for x in inputs))
    return from_planar(ops, ops.reshape(result, (result.shape[0], *ops.shape(inputs[0])[:-1])))


class PointwiseLayer(keras.layers.Layer):
    """A layer that maps each point's features to `units` values.

    Subclasses implement `planar` on (features, points). LGNO calls it directly and so stays in that layout.
    """

    units: int

    def planar(self, x: Tensor) -> Tensor:
        raise NotImplementedError

    def call(self, inputs: Tensor) -> Tensor:
        return at_every_point(self.planar, inputs)

    def compute_output_shape(self, input_shape: tuple) -> tuple:
        return (*input_shape[:-1], self.units)
