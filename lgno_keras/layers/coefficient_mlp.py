"""The network that turns a point's features into stencil coefficients."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import keras
from keras import ops

from lgno_keras.discretisation import Tensor
from lgno_keras.discretisation.learned.architecture import hidden_widths
from lgno_keras.discretisation.learned.pointwise import dense_chain, varying_part
from lgno_keras.layers.pointwise_layer import PointwiseLayer
from pde_data.arguments import whole_number


@keras.saving.register_keras_serializable("lgno_keras")
class CoefficientMLP(PointwiseLayer):
    """Dense layers with SiLU between them, shared by all points.

    Args:
        units: How many coefficients to give.
        hidden: The hidden layers' widths, or one width for two layers.

    Input shape:
        `(..., features)`.

    Output shape:
        `(..., units)`.
    """

    def __init__(self, units: int, hidden: int | Sequence[int] = 16, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.units = whole_number("units", units, least=1)
        self.hidden = hidden_widths(hidden)

    def build(self, input_shape: tuple) -> None:
        self.kernels, self.biases = [], []
        for index, shape in enumerate(pairwise((input_shape[-1], *self.hidden, self.units))):
            self.kernels.append(self.add_weight(shape=shape, initializer="glorot_uniform", name=f"kernel_{index}"))
            self.biases.append(self.add_weight(shape=shape[1:], initializer="zeros", name=f"bias_{index}"))

    def weight_pairs(self) -> list[tuple[keras.Variable, keras.Variable]]:
        return list(zip(self.kernels, self.biases, strict=True))

    def planar(self, x: Tensor) -> Tensor:
        return dense_chain(ops, x, self.weight_pairs())

    def planar_parts(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The output before its last bias, and that bias, which a contraction can add without another pass."""
        return varying_part(ops, x, self.weight_pairs()), self.biases[-1]

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"units": self.units, "hidden": list(self.hidden)}
