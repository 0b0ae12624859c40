"""Stencil coefficients that are a polynomial of a point's values."""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any

import keras
import numpy as np
from keras import ops

from lgno_keras.discretisation import Tensor
from lgno_keras.discretisation.arrays import total
from lgno_keras.discretisation.learned.pointwise import monomial
from lgno_keras.layers.pointwise_layer import PointwiseLayer
from pde_data import DataError


@keras.saving.register_keras_serializable("lgno_keras")
class CoefficientPolynomial(PointwiseLayer):
    """A polynomial of the inputs for each unit, with one weight per term. It starts at zero.

    Args:
        units: How many coefficients to give.
        degree: The highest degree, where `terms` is not given.
        terms: The terms to keep, as (unit, inputs to multiply): `(2, (0, 0))` adds w·x₀² to unit 2. A term that is
            left out has no weight, so training cannot bring it back.

    Input shape:
        `(..., values)`.

    Output shape:
        `(..., units)`.
    """

    def __init__(
        self, units: int, degree: int = 2, *, terms: Sequence[tuple[int, Sequence[int]]] | None = None, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.units = units
        self.degree = degree
        self.terms = None if terms is None else tuple((unit, tuple(sorted(factors))) for unit, factors in terms)

    def build(self, input_shape: tuple) -> None:
        values = range(input_shape[-1])
        terms = self.terms or tuple(
            (unit, factors)
            for unit in range(self.units)
            for power in range(self.degree + 1)
            for factors in combinations_with_replacement(values, power)
        )
        # For each monomial, where each unit finds its weight; the entry past the last is a zero.
        places: dict[tuple[int, ...], np.ndarray] = {}
        for index, (unit, factors) in enumerate(terms):
            if not (0 <= unit < self.units and set(factors) <= set(values)) or terms.count((unit, factors)) > 1:
                raise DataError(
                    f"The term {(unit, factors)} is repeated, "
                    f"or lies outside {self.units} units and {len(values)} inputs."
                )
            places.setdefault(tuple(factors), np.full(self.units, len(terms), dtype="int32"))[unit] = index
        self._places = lambda: places  # hidden in a closure because Keras would track the dict as state
        self.kernel = self.add_weight(shape=(len(terms),), initializer="zeros", name="kernel")

    def planar(self, x: Tensor) -> Tensor:
        weights = ops.concatenate([self.kernel, ops.zeros((1,), dtype=self.kernel.dtype)])
        return total(
            ops.expand_dims(ops.take(weights, places, axis=0), 1) * monomial(ops, x, factors)
            for factors, places in self._places().items()
        )

    def get_config(self) -> dict[str, Any]:
        terms = self.terms and [[unit, list(factors)] for unit, factors in self.terms]
        return super().get_config() | {"units": self.units, "degree": self.degree, "terms": terms}
