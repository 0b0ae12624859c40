"""The unknowns of an instrument: each sensor's offset and gain, and the true state at the first frame."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.signal import savgol_filter

from lgno_keras.discretisation.domain import Domain
from lgno_keras.discretisation.halo import following_the_law
from lgno_keras.discretisation.refinement import unbounded_ends
from lgno_keras.inference.estimate import Estimate
from lgno_keras.inference.readings import Readings
from lgno_keras.symbolic.parameters import GAINS, OFFSETS, START, Block
from pde_data import DataError

_OFFSET_PRIOR, _GAIN_PRIOR = 0.05, 0.05
"""Sensors are expected to differ by so much of the field's range, and by so much in their gains."""
_MOST_FITTED_OFFSETS = 128
_SMOOTHEST_OFFSETS, _LARGEST_OFFSETS = 3.0, 0.15
_SOLVER_STEPS = {True: 40, False: 20}
"""How many steps the solver takes across the probes, with an unbounded side and without."""


def with_offsets(law: Estimate, readings: Readings) -> Estimate:
    """On a small grid each sensor's offset is fitted. On a large one it is the rough part of its mean reading."""
    sensors = law.observation.sensors
    if (free := _free_sensors(sensors)).sum() <= _MOST_FITTED_OFFSETS:
        ranges = np.subtract(sensors.high, sensors.low)[np.nonzero(free)[0]]
        return law.with_blocks({OFFSETS: _by_sensor(free, 0.0, ranges, _OFFSET_PRIOR * ranges)})
    frames = [line.read("u") for line in readings.timeline.spread(64, 1, 1) if line.data.grid == sensors.grid]
    smooth = mean = np.moveaxis(np.ma.masked_invalid(np.concatenate(frames)).mean(axis=0).filled(0.0), -1, 0)
    for axis, sides in enumerate(sensors.walls, 1):
        window = min(9, (mean.shape[axis] - 1) | 1)
        smooth = savgol_filter(smooth, window, min(3, window - 1), axis=axis, mode="interp" if sides else "wrap")
    return law.with_blocks({OFFSETS: Block.fixed((mean - smooth) * free)})


def as_probes(law: Estimate, readings: Readings) -> Estimate:
    """For a few sensors on a line: a finer solver, and each sensor's offset and gain.

    With an unbounded side, a rollout runs through the whole recording, and its start is fitted too.
    """
    sensors, unbounded = law.observation.sensors, bool(unbounded_ends(law.observation.sensors))
    law = with_offsets(law, readings).with_blocks({GAINS: _by_sensor(_free_sensors(sensors), 1.0, 1.0, _GAIN_PRIOR)})
    if unbounded:
        free = np.repeat(_free_sensors(sensors)[:, None], len(readings.timeline.lines), axis=1)
        ranges = np.subtract(sensors.high, sensors.low)[np.nonzero(free)[0]]
        law = law.with_blocks({START: _by_sensor(free, 0.0, ranges, _OFFSET_PRIOR * ranges)})
    return on_fine_grid(law) if unbounded or can_refine(law) else law


def can_refine(law: Estimate) -> bool:
    """A profile is given at the sensors, a network holds their spacing, and a wide rim needs one for each row."""
    system, sensors = law.system, law.observation.sensors
    return not (system.profiles or system.network or system.rim_width > 1 or sensors.periodic or sensors.packed_mask)


def on_fine_grid(law: Estimate) -> Estimate:
    """With the solver's grid as fine as a smooth field between the probes needs."""
    sensors = law.observation.sensors
    if law.system.profiles or law.system.rim_width > 1:
        raise DataError('Beside an "unbounded" side, an equation can have no profile and two derivatives at the most.')
    refinement = -(-_SOLVER_STEPS[bool(unbounded_ends(sensors))] // (sensors.grid[0] - 1)) | 1
    observation = replace(law.observation, refinement=refinement)
    return replace(law, system=observation.on_solver_grid(law.system), observation=observation)


def has_plausible_offsets(law: Estimate) -> bool:
    """Sensors err independently and by little. A smooth or a large pattern is the field's own, as from a source."""
    sensors = law.observation.sensors
    if OFFSETS not in law.parameters:
        return True
    offsets = np.ma.masked_array(law.parameters[OFFSETS].array, ~_free_sensors(sensors))
    bends = [np.ma.filled(np.ma.mean(np.diff(offsets, 2, axis) ** 2), 0.0) for axis in range(1, offsets.ndim)]
    # Two sensors show no roughness, and then only their size counts.
    span = np.subtract(sensors.high, sensors.low).max()
    most = min(_SMOOTHEST_OFFSETS * np.sqrt(max(bends)) or np.inf, _LARGEST_OFFSETS * span)
    return bool(np.sqrt(np.ma.mean(offsets**2)) <= most)


def _free_sensors(sensors: Domain) -> np.ndarray:
    """(channels, *grid). The sensors on the rim are the standard for the others."""
    return np.broadcast_to(following_the_law(sensors, sensors.grid), (sensors.channels, *sensors.grid))


def _by_sensor(free: np.ndarray, usual: float, scale: float | np.ndarray, prior: float | np.ndarray) -> Block:
    basis = np.eye(free.size)[free.ravel()].reshape(-1, *free.shape)
    return Block(np.zeros(len(basis)), scale, prior=prior, base=np.full(free.shape, usual), basis=basis)
