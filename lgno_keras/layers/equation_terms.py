"""The part of an LGNO that is a sum of terms, assembled from the public layers."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import keras
import numpy as np
from keras import ops

from lgno_keras.discretisation import Namespace, Tensor
from lgno_keras.discretisation.domain import Domain
from lgno_keras.discretisation.learned.sampling import Probes
from lgno_keras.layers.coefficient_polynomial import CoefficientPolynomial
from lgno_keras.layers.scales import Scales
from lgno_keras.layers.stencil_contract import StencilContract
from lgno_keras.stepping import backend
from lgno_keras.stepping.fitted_equation import FittedEquation
from lgno_keras.stepping.response import StencilResponse, Values
from lgno_keras.stepping.spectral import SpectralResponse
from lgno_keras.symbolic.equation import Equation
from lgno_keras.symbolic.terms import scaled
from pde_data import DataError


def equation_config(fitted: FittedEquation, domain: Domain) -> dict[str, Any]:
    """What `EquationTerms` is made from. Each weight is stored in units of its own size, so that all train alike."""
    return {
        "form": fitted.equation.config(domain),
        "scales": np.where(fitted.weights == 0, 1.0, np.abs(fitted.weights)).tolist(),
        "probes": fitted.probes.config(),
        "offsets": fitted.offsets is not None,
    }


class EquationTerms(keras.layers.Layer):
    """Planar inputs → the response of an equation. Its profiles and sensor offsets are weights that do not train."""

    def __init__(self, domain: Domain, config: Mapping[str, Any], **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.domain, self.equation = domain, Equation.from_config(config["form"], domain)
        weights = np.array(config["probes"]["weights"])
        self.probes = Probes(np.reshape(config["probes"]["features"], (-1, len(weights))), weights)
        running = replace(self.equation, parts=tuple(map(scaled, self.equation.parts, config["scales"])))
        transformable = domain.periodic and domain.regular and running.derivatives.kind != "flux"
        self.spectral = SpectralResponse(running, domain) if transformable or running.is_spectral else None
        self.stencils = None if running.is_spectral else StencilResponse(running, domain)

        self.contract = StencilContract(name="contract", dtype=self.dtype_policy)
        self.contract.build([(None, 1), (None, 1)])
        self.polynomial = self.scaling = self.profiles = self.offsets = None
        if count := len(config["scales"]):
            self.polynomial = CoefficientPolynomial(count, 0, name="polynomial", dtype=self.dtype_policy)
            self.polynomial.build((None, 1))
            self.scaling = Scales(config["scales"], name="scales", dtype=self.dtype_policy)
        fixed = {"initializer": "zeros", "trainable": False}
        if self.equation.profiles:
            self.profiles = self.add_weight(shape=(self.equation.profiles, *domain.grid), name="profiles", **fixed)
        if config["offsets"]:
            self.offsets = self.add_weight(shape=(domain.channels, *domain.grid), name="offsets", **fixed)
        self.built = True

    @property
    def scales(self) -> np.ndarray:
        """The coefficient for which each trainable weight is 1."""
        return np.zeros(0) if self.scaling is None else self.scaling.values

    @property
    def scaled_weights(self) -> np.ndarray:
        """The weights of `values`, on the host."""
        return np.zeros(0) if self.scaling is None else self.fitted.weights / self.scaling.given

    @property
    def fitted(self) -> FittedEquation:
        """The float64 twin, with the present weights."""
        profiles, offsets = (None if own is None else _on_host(own) for own in (self.profiles, self.offsets))
        weights = np.zeros(0) if self.polynomial is None else _on_host(self.polynomial.kernel) * self.scales
        return FittedEquation(self.equation, weights, self.probes, profiles, offsets)

    def assign(self, fitted: FittedEquation) -> None:
        kernel = None if self.polynomial is None else self.polynomial.kernel
        pairs = (kernel, fitted.weights / self.scales), (self.profiles, fitted.profiles), (self.offsets, fitted.offsets)
        for variable, values in pairs:
            if variable is not None and values is not None:
                variable.assign(values.astype(variable.dtype))

    def values(self) -> Values:
        weights = ()
        if self.polynomial is not None and self.scaling is not None:
            weights = ops.unstack(self.scaling.ratio() * self.polynomial.kernel.value)
        return Values(
            weights, None if self.profiles is None else ops.expand_dims(self.profiles, 1), self.contract.lists
        )

    def frozen_values(self) -> Values:
        """`values` with the present weights as plain numbers."""
        return self.values()._replace(weights=self.scaled_weights.tolist())

    def without_offsets(self, z: Tensor) -> Tensor:
        if self.offsets is None:
            return z
        others = z.shape[0] - self.domain.channels
        return z - ops.expand_dims(ops.pad(self.offsets, [(0, others), *[(0, 0)] * self.domain.rank]), 1)

    def planar(self, z: Tensor, xp: Namespace = ops, values: Values | None = None) -> Tensor:
        """The response to inputs that are free of offsets."""
        values = values or self.values()
        if self.stencils is not None:
            return self.stencils(xp, z, values)
        assert self.spectral is not None
        grid = ops.shape(z)[2:]
        symbols = self.spectral.symbols(backend.table_namespace(grid), grid)
        return self.spectral(xp, z, values, ops.cast(symbols, z.dtype))

    def config(self) -> dict[str, Any]:
        scales = [] if self.scaling is None else self.scaling.given.tolist()
        return equation_config(self.fitted, self.domain) | {"scales": scales}

    def save_own_variables(self, store: Any) -> None:
        super().save_own_variables(store)
        store["terms"] = np.frombuffer(self._terms_text().encode(), np.uint8)

    def load_own_variables(self, store: Any) -> None:
        """Two equations with as many terms have weights of the same shapes, so the file names its terms."""
        names = set(store.keys())
        if "terms" not in names or np.asarray(store["terms"]).tobytes().decode() != self._terms_text():
            raise DataError(
                "These weights are of other terms than this model's equation has. "
                "Save and load the whole model instead, as a .keras file."
            )
        super().load_own_variables({name: store[name] for name in names - {"terms"}})

    def _terms_text(self) -> str:
        form = self.equation.config(self.domain)
        return json.dumps([form["parts"], form["known"]], ensure_ascii=False)


def _on_host(variable: keras.Variable) -> np.ndarray:
    return np.asarray(ops.convert_to_numpy(variable), dtype=np.float64)
