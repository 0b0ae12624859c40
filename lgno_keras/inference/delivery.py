"""From an estimate to the model that a user gets, and back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import keras
import numpy as np

from lgno_keras.discretisation.derivatives import general_derivatives
from lgno_keras.discretisation.refinement import unbounded_ends
from lgno_keras.inference.estimate import Estimate
from lgno_keras.inference.integration import Pins, state_inputs, with_probes, with_stable_steps
from lgno_keras.inference.observation import FEW_SENSORS, Observation
from lgno_keras.inference.readings import Readings
from lgno_keras.models import LGNO
from lgno_keras.stepping.host_stepper import with_accurate_steps
from lgno_keras.symbolic.parameters import GAINS, OFFSETS, START
from pde_data import DataError

_RESOLVING_POINTS = 48
_STEP_ERROR = 1e-4
"""The share of a frame's change by which the steps may err, for a law that was estimated without any."""


def checked_dtype(dtype: Any) -> str:
    name = keras.config.floatx() if dtype is None else getattr(dtype, "__name__", str(dtype))
    if name not in ("float32", "float64"):
        raise DataError(f'dtype must be "float32" or "float64", not {name!r}.')
    return name


def runnable(law: Estimate, readings: Readings, pins: Pins = Pins()) -> Estimate:  # noqa: B008
    """The law with an integrator for the recording's own time step, which is shorter if frames were averaged."""
    system, inputs = law.system, readings.inputs(law.system.domain.order)
    if not readings.evolving:
        return with_probes(law, inputs)
    law = law.changed(domain=replace(system.domain, dt=readings.dt))
    if not law.estimator.takes_steps:
        return _with_new_steps(_on_resolving_grid(law), inputs, pins)
    # A flux's waves speed up with the field, and past its limit the scheme errs without blowing up.
    integrator = system.integrator
    integrator = integrator.halved() if integrator.method == "ssprk3" and not system.copies_steps else integrator
    substeps = -(-integrator.substeps // readings.stride)
    return with_probes(law.changed(integrator=replace(integrator, substeps=substeps)), inputs)


def delivered(law: Estimate, inputs: np.ndarray, report: Mapping[str, Any], dtype: str | None) -> LGNO:
    """The model of a `runnable` law. It runs on the sensors' points, unless a side is unbounded."""
    observation, parameters, sensors = law.observation, law.parameters, law.observation.sensors
    if observation.refinement > 1 and not unbounded_ends(sensors):
        coarse = replace(observation.on_sensors(law.system), derivatives=general_derivatives(sensors))
        law = _with_new_steps(replace(law, system=coarse), inputs)
    is_direct = observation.solver_grid.grid == sensors.grid and not (observation.mixing or observation.blur)
    is_exact = max(sensors.grid) < FEW_SENSORS or not report.get("noisy")
    stored = (
        None
        if is_direct and is_exact and GAINS not in parameters
        else observation.config(parameters, law.system.domain)
    )
    # The model takes the offsets off its inputs where those are readings.
    left_out = (
        (GAINS, START) if law.system.domain.grid == sensors.grid and not observation.mixing else (GAINS, START, OFFSETS)
    )
    return LGNO.from_system(law.system, parameters.without(*left_out), observation=stored, report=report, dtype=dtype)


def estimate_of(model: LGNO) -> Estimate:
    """The model's law with its present weights and its instrument, on the solver's grid."""
    system, parameters = model.system, model.numbers
    if model.observation is None:
        return Estimate(system, parameters, Observation(model.domain, (0.0,) * model.domain.channels))
    observation, instrument = Observation.from_config(model.observation, model.domain)
    return Estimate(observation.on_solver_grid(system), parameters.with_blocks(instrument), observation)


def with_solver_steps(law: Estimate, model: LGNO, inputs: np.ndarray) -> Estimate:
    """A law from `estimate_of`, with steps for its solver's grid if that is not the model's."""
    return law if law.system.domain.grid == model.domain.grid else _with_new_steps(law, inputs)


def _on_resolving_grid(law: Estimate) -> Estimate:
    """An estimated field may hold finer waves than a short line of sensors does, and its forecast must too."""
    system, sensors = law.system, law.observation.sensors
    is_tied = system.profiles or (system.rim_width > 1 and sensors.has_open_side) or not sensors.regular
    if (
        sensors.rank > 1
        or sensors.grid[0] >= _RESOLVING_POINTS
        or is_tied
        or system.derivatives != general_derivatives(sensors)
    ):
        return law
    observation = replace(law.observation, refinement=3)
    return replace(law, system=observation.on_solver_grid(system), observation=observation)


def _with_new_steps(law: Estimate, inputs: np.ndarray, pins: Pins = Pins()) -> Estimate:  # noqa: B008
    law = with_stable_steps(law, inputs, pins)
    if law.system.copies_steps:
        return law
    z = state_inputs(
        inputs[:, :: -(-inputs.shape[1] // 4)], law.observation, law.system.domain.order, law.system.domain.grid
    )
    return replace(law, system=with_accurate_steps(law.system, law.parameters, z, _STEP_ERROR))
