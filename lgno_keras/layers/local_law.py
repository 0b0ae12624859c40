"""The pointwise part of a stencil model, assembled from the public layers."""

from collections.abc import Mapping
from typing import Any

import keras
import numpy as np
from keras import ops

from lgno_keras.discretisation import Tensor
from lgno_keras.discretisation.arrays import take_rows, total
from lgno_keras.discretisation.learned.architecture import Architecture
from lgno_keras.discretisation.learned.law import without
from lgno_keras.layers import vectors
from lgno_keras.layers.coefficient_mlp import CoefficientMLP
from lgno_keras.layers.coefficient_polynomial import CoefficientPolynomial
from lgno_keras.layers.pointwise_layer import PointwiseLayer
from lgno_keras.layers.stencil_contract import StencilContract


@keras.saving.register_keras_serializable("lgno_keras")
class LocalLaw(PointwiseLayer):
    """Scaled features → canonical responses: Σ (polynomial + network)ⱼ · featureⱼ, plus any zero-state offset."""

    def __init__(self, architecture: Architecture | Mapping[str, Any], **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.architecture = architecture = Architecture.from_config(architecture)
        self.units = architecture.outputs
        weighted = [architecture.weighted_row(factors) for _, factors in architecture.terms]
        rows = sorted({row for row in weighted if row is not None})
        pairs = list(zip(architecture.terms, weighted, strict=True))
        stencil_terms = [
            (output * len(rows) + rows.index(row), without(factors, row))
            for (output, factors), row in pairs
            if row is not None
        ]
        offset_terms = [term for term, row in pairs if row is None]
        self._polynomial_rows = tuple(rows)
        self._term_order = np.argsort([row is None for row in weighted], kind="stable")

        shared = {"dtype": self.dtype_policy}
        self.polynomial = self.offset = self.network = None
        if stencil_terms:
            self.polynomial = CoefficientPolynomial(
                self.units * len(rows), terms=stencil_terms, name="polynomial", **shared
            )
        if offset_terms:
            self.offset = CoefficientPolynomial(self.units, terms=offset_terms, name="offset", **shared)
        if architecture.hidden:
            self.network = CoefficientMLP(architecture.layer_sizes[-1], architecture.hidden, name="network", **shared)
        self.contract = StencilContract(name="contract", **shared)

    def build(self, input_shape: tuple) -> None:
        for layer in (self.polynomial, self.offset):
            if layer is not None:
                layer.build(input_shape)
        if self.network is not None:
            self.network.build((None, self.architecture.layer_sizes[0]))
        self.contract.build([input_shape, input_shape])

    def planar(self, x: Tensor) -> Tensor:
        architecture, parts = self.architecture, []
        if self.polynomial is not None:
            parts.append(self.contract.planar(self.polynomial.planar(x), take_rows(ops, x, self._polynomial_rows)))
        if self.offset is not None:
            parts.append(self.offset.planar(x))
        if self.network is not None:
            inputs = architecture.network_input(ops, x)
            if architecture.direct:
                parts.append(self.network.planar(inputs))
            else:
                varying, bias = self.network.planar_parts(inputs)
                parts.append(self.contract.planar(varying, take_rows(ops, x, architecture.contracted_rows), bias))
        return total(parts) if parts else ops.zeros_like(x[: self.units])

    def get_parameters(self) -> np.ndarray:
        """The weights as one float64 vector, in the order of `Law.parameters`."""
        stored = vectors.values_of(self._ordered())
        parameters = stored.copy()
        parameters[self._term_order] = stored[: len(self._term_order)]
        return parameters

    def set_parameters(self, parameters: np.ndarray) -> None:
        stored = np.concatenate([parameters[self._term_order], parameters[len(self._term_order) :]])
        vectors.assign(self._ordered(), stored)

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"architecture": self.architecture.config()}

    def _ordered(self) -> list[keras.Variable]:
        weights = [layer.kernel for layer in (self.polynomial, self.offset) if layer is not None]
        if self.network is not None:
            weights += [weight for pair in self.network.weight_pairs() for weight in pair]
        return weights
