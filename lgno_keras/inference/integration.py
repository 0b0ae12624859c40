"""Choosing an integrator that is stable for a law on its solver's grid."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lgno_keras.discretisation.integrator import Integrator, Method
from lgno_keras.inference.estimate import Estimate
from lgno_keras.inference.observation import Observation
from lgno_keras.stepping.probing import probed
from lgno_keras.stepping.stability import Spectrum, is_ill_posed


class Pins(NamedTuple):
    """What the user has fixed of the integrator."""

    method: Method | None = None
    substeps: int | None = None


def state_inputs(inputs: np.ndarray, observation: Observation, order: int, grid: tuple[int, ...]) -> np.ndarray:
    """Planar inputs at the sensors → those of the fields, on the solver's grid if `grid` is not the sensors'."""
    count = observation.sensors.channels
    fields = [
        np.tensordot(np.linalg.pinv(observation.shares), inputs[k * count : (k + 1) * count], 1) for k in range(order)
    ]
    z = np.concatenate([*fields, inputs[order * count :]])
    return z if grid == observation.sensors.grid else observation.interpolated(z)


def with_probes(law: Estimate, inputs: np.ndarray) -> Estimate:
    """From planar inputs at the sensors."""
    z = state_inputs(inputs, law.observation, law.system.domain.order, law.system.domain.grid)
    with np.errstate(all="ignore"):
        return replace(law, system=probed(law.system, law.parameters, z))


def is_well_posed(law: Estimate, inputs: np.ndarray, duration: float) -> bool:
    """Judged at the states of these planar inputs. A network's stencil is no equation, and is judged by running it."""
    return law.system.network is not None or not is_ill_posed(with_probes(law, inputs).system, law.parameters, duration)


def with_stable_steps(law: Estimate, inputs: np.ndarray, pins: Pins = Pins()) -> Estimate:  # noqa: B008
    """The law with its probes, and with an integrator that is stable at them, within what is pinned."""
    law = with_probes(law, inputs)
    system, present = law.system, law.system.integrator
    if system.domain.task != "evolution" or system.copies_steps:
        return law
    if pins.method == "euler":
        return law.changed(integrator=Integrator("euler", pins.substeps or 1, present.projection), copies_steps=True)
    with np.errstate(all="ignore"):
        spectrum = Spectrum.of(system, law.parameters)
    if pins.method is None and system.network is not None:
        chosen = spectrum.cheapest(system.domain.periodic, present.projection)
    else:
        chosen = spectrum.general(system.domain, system.derivatives, pins.method, present.projection)
    if pins.substeps:
        return law.changed(integrator=replace(chosen, substeps=pins.substeps), copies_steps=True)
    if chosen.is_exponential and present.method == chosen.method:
        chosen = replace(chosen, substeps=max(chosen.substeps, present.substeps))
    return law.changed(integrator=chosen)
