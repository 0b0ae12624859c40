"""The network that turns a point's features into stencil coefficients."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import keras
from keras import ops

from lgno_keras.discretisation import Tensor
from lgno_keras.discretisation.learned.architecture import hidden_widths
from lgno_keras.discretisation.learned.pointwise import Activation, dense_chain, varying_part
from lgno_keras.layers.pointwise_layer import PointwiseLayer
from pde_data.arguments import whole_number


@keras.saving.register_keras_serializable("lgno_keras")
class CoefficientMLP(PointwiseLayer):
    """Dense layers with an activation between them, shared by all points.

    Args:
        units: How many coefficients to give.
        hidden: The hidden layers' widths, or one width for two layers.
        activation: What follows each hidden layer, as for `Dense`. The coefficients themselves have none.
        kernel_regularizer, bias_regularizer: Penalties on every layer's kernel and bias.
        activity_regularizer: A penalty on the coefficients.

    Input shape:
        `(..., features)`.

    Output shape:
        `(..., units)`.
    """

    def __init__(
        self,
        units: int,
        hidden: int | Sequence[int] = 16,
        *,
        activation: Any = "silu",
        kernel_regularizer: Any = None,
        bias_regularizer: Any = None,
        activity_regularizer: Any = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(activity_regularizer=activity_regularizer, **kwargs)
        self.units = whole_number("units", units, least=1)
        self.hidden = hidden_widths(hidden)
        self.activation = keras.activations.get(activation)
        self.kernel_regularizer = keras.regularizers.get(kernel_regularizer)
        self.bias_regularizer = keras.regularizers.get(bias_regularizer)

    def build(self, input_shape: tuple) -> None:
        self.kernels, self.biases = [], []
        of_kernels = {"initializer": "glorot_uniform", "regularizer": self.kernel_regularizer}
        of_biases = {"initializer": "zeros", "regularizer": self.bias_regularizer}
        for index, shape in enumerate(pairwise((input_shape[-1], *self.hidden, self.units))):
            self.kernels.append(self.add_weight(shape=shape, name=f"kernel_{index}", **of_kernels))
            self.biases.append(self.add_weight(shape=shape[1:], name=f"bias_{index}", **of_biases))
        if isinstance(self.activation, keras.layers.Layer) and self.hidden and not self.activation.built:
            self.activation.build((None, self.hidden[0]))

    def weight_pairs(self) -> list[tuple[keras.Variable, keras.Variable]]:
        return list(zip(self.kernels, self.biases, strict=True))

    def planar(self, x: Tensor) -> Tensor:
        return dense_chain(ops, x, self.weight_pairs(), self._planar_activation())

    def planar_parts(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The output before its last bias, and that bias, which a contraction can add without another pass."""
        return varying_part(ops, x, self.weight_pairs(), self._planar_activation()), self.biases[-1]

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {
            "units": self.units,
            "hidden": list(self.hidden),
            "activation": keras.activations.serialize(self.activation),
            "kernel_regularizer": keras.regularizers.serialize(self.kernel_regularizer),
            "bias_regularizer": keras.regularizers.serialize(self.bias_regularizer),
            "activity_regularizer": keras.regularizers.serialize(self.activity_regularizer),
        }

    def _planar_activation(self) -> Activation | None:
        """None for SiLU, which has a faster form. Any other gets its features last, as it would from `Dense`."""
        if self.activation is keras.activations.silu:
            return None
        return lambda x: ops.transpose(self.activation(ops.transpose(x)))
