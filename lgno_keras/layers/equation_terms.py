"""The part of an LGNO that is an equation: its numbers as weights, and its response on `keras.ops`."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import keras
import numpy as np
from keras import ops

from lgno_keras.discretisation import Namespace, Tensor
from lgno_keras.discretisation.domain import Domain
from lgno_keras.layers import vectors
from lgno_keras.layers.coefficient_mlp import CoefficientMLP
from lgno_keras.layers.coefficient_polynomial import CoefficientPolynomial
from lgno_keras.layers.scales import Scales
from lgno_keras.layers.stencil_contract import StencilContract
from lgno_keras.stepping import backend
from lgno_keras.stepping.probing import profile_arrays
from lgno_keras.stepping.response import StencilResponse, Values
from lgno_keras.stepping.spectral import SpectralResponse
from lgno_keras.symbolic.parameters import COEFFICIENTS, OFFSETS, Block, Parameters
from lgno_keras.symbolic.storage import form_of, system_of
from lgno_keras.symbolic.system import System
from lgno_keras.symbolic.terms import Constant, scaled
from pde_data import DataError


def equation_config(system: System, parameters: Parameters) -> dict[str, Any]:
    """What `EquationTerms` is made from. Each number is stored in units of its own size, so that all train alike."""
    assert system.probes is not None
    numbers = _numbers(system.constants, parameters)
    return {
        "form": form_of(system),
        "constants": list(system.constants),
        "scales": np.where(numbers == 0, 1.0, np.abs(numbers)).tolist(),
        "probes": system.probes.config(),
        "offsets": OFFSETS in parameters,
    }


class EquationTerms(keras.layers.Layer):
    """Planar inputs → the response of an equation.

    The coefficients and the constants are the kernel of a `CoefficientPolynomial` of degree 0, and each unknown
    function is a `CoefficientMLP`. Profiles and sensor offsets are weights that do not train.
    """

    def __init__(self, domain: Domain, config: Mapping[str, Any], **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.domain, self.system = domain, system_of(config["form"], config["probes"], domain)
        self.constant_names = tuple(config.get("constants", ()))
        running = replace(self.system, parts=tuple(map(scaled, self.system.parts, config["scales"])))
        transformable = domain.periodic and domain.regular and running.derivatives.kind != "flux"
        self.spectral = SpectralResponse(running) if transformable or running.is_spectral else None
        self.stencils = None if running.is_spectral else StencilResponse(running)

        self.contract = StencilContract(name="contract", dtype=self.dtype_policy)
        self.contract.build([(None, 1), (None, 1)])
        self.polynomial = self.scaling = self.profiles = self.offsets = None
        if count := len(config["scales"]):
            self.polynomial = CoefficientPolynomial(count, 0, name="polynomial", dtype=self.dtype_policy)
            self.polynomial.build((None, 1))
            self.scaling = Scales(config["scales"], name="scales", dtype=self.dtype_policy)
        fixed = {"initializer": "zeros", "trainable": False}
        if self.system.profiles:
            self.profiles = self.add_weight(shape=(len(self.system.profiles), *domain.grid), name="profiles", **fixed)
        if config["offsets"]:
            self.offsets = self.add_weight(shape=(domain.channels, *domain.grid), name="offsets", **fixed)
        self.networks = []
        for index, function in enumerate(self.system.functions):
            network = CoefficientMLP(1, [function.width], name=f"function_{index}", dtype=self.dtype_policy)
            network.build((None, len(function.centres)))
            self.networks.append(network)
        self.built = True

    @property
    def scales(self) -> np.ndarray:
        """The coefficient or constant for which each weight of the polynomial is 1."""
        return np.zeros(0) if self.scaling is None else self.scaling.values

    def get_parameters(self) -> Parameters:
        """The present weights in float64. Those that train are free."""
        count, scales = len(self.system.parts), self.scales
        numbers = np.zeros(0) if self.polynomial is None else _on_host(self.polynomial.kernel) * scales
        blocks = {COEFFICIENTS: Block(numbers[:count], scales[:count])}
        for name, value, scale in zip(self.constant_names, numbers[count:], scales[count:], strict=True):
            blocks[name] = Block(np.array([value]), scale)
        for function, network in zip(self.system.functions, self.networks, strict=True):
            blocks[function.name] = Block(np.concatenate([_on_host(weight).ravel() for weight in network.weights]))
        for profile, array in zip(self.system.profiles, _on_host(self.profiles), strict=True):
            blocks[profile.name] = Block.fixed(array)
        return Parameters(blocks | ({} if self.offsets is None else {OFFSETS: Block.fixed(_on_host(self.offsets))}))

    def set_parameters(self, system: System, parameters: Parameters) -> None:
        """From those of a system with the same terms, whose profiles may have other names."""
        arrays = [
            (self.polynomial and self.polynomial.kernel, _numbers(self.constant_names, parameters) / self.scales),
            (self.profiles, profile_arrays(system, parameters)),
            (self.offsets, parameters[OFFSETS].array if OFFSETS in parameters else None),
        ]
        for variable, values in arrays:
            if variable is not None and values is not None:
                variable.assign(values.astype(variable.dtype))
        for function, network in zip(self.system.functions, self.networks, strict=True):
            vectors.assign(network.weights, parameters[function.name].array)

    def values(self) -> Values:
        numbers = []
        if self.polynomial is not None and self.scaling is not None:
            numbers = ops.unstack(self.scaling.ratio() * self.polynomial.kernel.value)
        values = self._values_of(numbers)
        functions = {
            function.name: partial(function.value, ops, network.weight_pairs())
            for function, network in zip(self.system.functions, self.networks, strict=True)
        }
        profiles = None if self.profiles is None else ops.expand_dims(self.profiles, 1)
        return Values(values.weights, profiles, self.contract.lists, named={**values.named, **functions})

    def plain_values(self) -> Values:
        """The present coefficients and constants as plain numbers, and nothing else."""
        if self.polynomial is None or self.scaling is None:
            return Values(())
        return self._values_of((_on_host(self.polynomial.kernel) * self.scales / self.scaling.given).tolist())

    def frozen_values(self) -> Values:
        """`values` with the plain numbers in it."""
        values, plain = self.values(), self.plain_values()
        return values._replace(weights=plain.weights, named={**values.named, **plain.named})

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
        return equation_config(self.system, self.get_parameters()) | {
            "constants": list(self.constant_names),
            "scales": scales,
        }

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

    def _values_of(self, numbers: list[Tensor]) -> Values:
        """From the numbers over their given scales. The parts of the running equation hold theirs already."""
        count = len(self.system.parts)
        scales = [] if self.scaling is None else self.scaling.given[count:].tolist()
        constants = zip(self.constant_names, numbers[count:], scales, strict=True)
        return Values(numbers[:count], named={Constant(name): number * scale for name, number, scale in constants})

    def _terms_text(self) -> str:
        form = form_of(self.system)
        return json.dumps([form["parts"], form["known"]], ensure_ascii=False)


def _numbers(constants: tuple[str, ...], parameters: Parameters) -> np.ndarray:
    """The coefficients, and then the constants. One that differs by sample takes its mean."""
    return np.concatenate([parameters.coefficients, [parameters[name].array.mean() for name in constants]])


def _on_host(variable: keras.Variable | None) -> np.ndarray:
    return np.zeros(0) if variable is None else np.asarray(ops.convert_to_numpy(variable), dtype=np.float64)
