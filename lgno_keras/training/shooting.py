"""Gauss–Newton for a model that holds an equation: short rollouts of its own solver, on the host."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from lgno_keras.discretisation import host
from lgno_keras.discretisation.arrays import from_planar
from lgno_keras.inference.estimate import Budget, Estimate
from lgno_keras.inference.integration import Pins
from lgno_keras.inference.readings import Readings
from lgno_keras.inference.shooting.estimator import Shooting
from lgno_keras.models import LGNO
from lgno_keras.symbolic.parameters import OFFSETS
from lgno_keras.training.least_squares import Iterate
from pde_data import DataError, FieldData

_MOST_PARAMETERS = 3000


def shooting_iterates(model: LGNO, recordings: Sequence[FieldData], iterations: int) -> Iterator[Iterate]:
    """Steps of `model.numbers.vector`. The integrator, the profiles and the sensor offsets stay as they are."""
    parameters = model.numbers
    if OFFSETS in parameters:
        # Left in the readings, their roughness would pass for noise.
        offsets = from_planar(host, parameters[OFFSETS].array)
        recordings, parameters = [data.replace(u=data.u - offsets) for data in recordings], parameters.without(OFFSETS)
    readings = Readings(recordings, stepwise=True)
    if parameters.size > _MOST_PARAMETERS:
        raise DataError(f"{parameters.size} parameters are too many to fit through the solver. Use train_rollout.")
    if readings.timeline.longest <= readings.evolving:
        raise DataError("Gauss–Newton needs a frame that is not all gaps (NaN) and, for an evolution, a later one.")
    estimator = Shooting(readings, model.domain.order, Budget(np.inf), Pins())
    start = estimator.rolled(Estimate(model.system, parameters, replace(readings.observation, blur=0.0)))
    if not (parameters.size and np.isfinite(start.state.misfit).all()):
        raise DataError(
            "Gauss–Newton needs an equation with coefficients, that runs for a few frames of these data without "
            "blowing up. Give it more substeps with model.adapted, or learn the law anew with lgno_keras.fit."
        )
    steps = islice(estimator.steps(start, "final"), iterations)
    return (Iterate(step.point.parameters.vector, step.cost, step.damping) for step in steps)
