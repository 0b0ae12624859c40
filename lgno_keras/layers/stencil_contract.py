"""The layer that weights a point's features by its coefficients."""

from collections.abc import Sequence

import keras
from keras import ops

from lgno_keras.discretisation import Tensor
from lgno_keras.discretisation.learned.pointwise import contract, weighted_sum
from lgno_keras.layers.pointwise_layer import at_every_point
from lgno_keras.layers.precision import FullPrecision
from pde_data import DataError


@keras.saving.register_keras_serializable("lgno_keras")
class StencilContract(FullPrecision, keras.layers.Layer):
    """The sum Σⱼ Gⱼ uⱼ at every point. It has no bias, so zero features give exactly zero.

    Input shape:
        A list of the coefficients `(..., outputs × features)`, output by output, and the features
        `(..., features)`.

    Output shape:
        `(..., outputs)`.
    """

    def build(self, input_shape: Sequence[tuple]) -> None:
        self.compute_output_shape(input_shape)

    def planar(self, coefficients: Tensor, features: Tensor, bias: Tensor = None) -> Tensor:
        return contract(ops, coefficients, features, bias)

    def lists(self, coefficients: Sequence[Tensor], features: Sequence[Tensor]) -> Tensor:
        """One output, from coefficients and features that are not stacked."""
        return weighted_sum(coefficients, features)

    def call(self, inputs: Sequence[Tensor]) -> Tensor:
        return at_every_point(self.planar, *inputs)

    def compute_output_shape(self, input_shape: Sequence[tuple]) -> tuple:
        paired = len(input_shape) == 2 and all(isinstance(shape, tuple | list) for shape in input_shape)
        if not paired or input_shape[0][-1] % input_shape[1][-1]:
            raise DataError(
                "StencilContract takes [coefficients, features] with the shapes (..., outputs × n) and (..., n), "
                f"but received {input_shape}."
            )
        coefficients, features = input_shape
        return (*features[:-1], coefficients[-1] // features[-1])
