"""`model.law` for a model that holds an equation."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lgno_keras.discretisation.domain import Domain
from lgno_keras.models.adaptation import moved_system
from lgno_keras.stepping.host_stepper import host_stepper
from lgno_keras.stepping.probing import without_offsets
from lgno_keras.symbolic.parameters import Block, Parameters
from lgno_keras.symbolic.system import System


@dataclass(frozen=True)
class LawVector:
    """A `System` with all its numbers in one vector, as a network's `Law` has them.

    Attributes:
        parameters: The network's weights, the coefficients and the constants, the unknown functions' weights, the
            profiles and the sensor offsets.
        units: By its name in `Parameters`, the array by which each stretch of the vector is multiplied.
    """

    system: System
    parameters: np.ndarray
    units: Mapping[str, np.ndarray]

    @classmethod
    def of(cls, system: System, numbers: Parameters) -> LawVector:
        units = {name: np.broadcast_to(block.scale, block.array.shape) for name, block in numbers.items()}
        stretches = [(numbers[name].array / unit).ravel() for name, unit in units.items()]
        return cls(system, np.concatenate(stretches), units)

    @property
    def numbers(self) -> Parameters:
        ends = np.cumsum([math.prod(unit.shape) for unit in self.units.values()])
        stretches = zip(self.units.items(), np.split(self.parameters, ends[:-1]), strict=True)
        return Parameters({name: Block.fixed(values.reshape(unit.shape) * unit) for (name, unit), values in stretches})

    def respond(self, z: np.ndarray, domain: Domain) -> np.ndarray:
        """(inputs, batch, *grid) → (channels, batch, *grid) in float64, both in the data's units."""
        system, numbers = moved_system(self.system, self.numbers, domain)
        return host_stepper(system, numbers).respond(without_offsets(numbers, z))
