"""What lies between a field and its readings: the sensors' places, blur, gains, offsets and noise."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import resample

from lgno_keras.discretisation.derivatives import Derivatives, general_derivatives
from lgno_keras.discretisation.domain import Domain, from_config, tupled
from lgno_keras.discretisation.refinement import blur_matrix, refined_domain
from lgno_keras.symbolic.parameters import GAINS, OFFSETS, Block, Parameters
from lgno_keras.symbolic.system import System

FEW_SENSORS = 16
"""Below so many along an axis, free sides would give a field more freedom than the sensors can check."""

_SHARPENING = 1e-3
"""The damping with which a blur is undone. It lets a wave grow 16-fold at the most."""


@dataclass(frozen=True)
class Observation:
    """reading = level + gain · (blurred `mixing` @ fields at the sensor − level) + offset + noise.

    The gains and the offsets are blocks of the `Parameters`, (channels, *grid). The level is the middle of the range.

    Attributes:
        sensors: The readings' channels, grid and sides.
        noise: Each channel's standard deviation.
        mixing: For each channel, its share of each field; empty if the channels are the fields.
        blur: The σ of a Gaussian, in the axes' unit.
        refinement: How many of the solver's steps lie between two sensors.
        correlation: How many readings are as good as one, since their errors are alike.
    """

    sensors: Domain
    noise: tuple[float, ...]
    mixing: tuple[tuple[float, ...], ...] = ()
    blur: float = 0.0
    refinement: int = 1
    correlation: float = 1.0

    @property
    def shares(self) -> np.ndarray:
        """(channels, fields)."""
        return np.array(self.mixing) if self.mixing else np.eye(self.sensors.channels)

    @property
    def has_hidden_fields(self) -> bool:
        return bool(np.linalg.matrix_rank(self.shares) < self.shares.shape[1])

    @cached_property
    def solver_grid(self) -> Domain:
        return refined_domain(self.sensors, self.refinement)

    def on_solver_grid(self, system: System) -> System:
        """The system on the grid that is stepped. Its integrator and its probes are still to be chosen."""
        if system.domain.grid == self.solver_grid.grid:
            return system
        # The ends of a few probes are too rough for a wide stencil to gain.
        derivatives = general_derivatives(self.solver_grid) if max(self.sensors.grid) >= FEW_SENSORS else Derivatives()
        return replace(system, domain=_with_grid_of(system.domain, self.solver_grid), derivatives=derivatives)

    def on_sensors(self, system: System) -> System:
        return replace(system, domain=_with_grid_of(system.domain, self.sensors))

    def readings(self, fields: np.ndarray, gains: Any = 1.0, offsets: Any = 0.0) -> np.ndarray:
        """Planar fields on the solver's grid, (..., fields, batch, *grid) → (..., channels, batch, *sensors)."""
        seen = _along_axes(self._matrices[0], self._mixed(self.shares, fields))
        return seen + (gains - 1) * (seen - self._level) + offsets

    def fields(self, readings: np.ndarray, gains: Any = 1.0, offsets: Any = 0.0) -> np.ndarray:
        """The smoothest fields that give these readings."""
        true = readings - offsets
        true = true + (1 / gains - 1) * (true - self._level)
        return self._mixed(np.linalg.pinv(self.shares), _along_axes(self._matrices[1], true))

    def hidden_part(self, fields: np.ndarray) -> np.ndarray:
        """The part of planar fields that leaves no trace in the readings."""
        return fields - self._mixed(np.linalg.pinv(self.shares) @ self.shares, fields)

    def interpolated(self, values: np.ndarray) -> np.ndarray:
        """Known values at the sensors, such as the conditioning, on the solver's grid."""
        return _along_axes(self._interpolations, values)

    def config(self, parameters: Parameters, model_domain: Domain) -> dict[str, Any]:
        """Plain JSON values. The sensors are left out if they are the model's own points."""
        arrays = {key: parameters[name].array.tolist() if name in parameters else None for key, name in _STORED.items()}
        return arrays | {
            "sensors": None if model_domain.grid == self.sensors.grid else self.sensors.config(),
            "channels": list(self.sensors.names),
            "range": [self.sensors.low, self.sensors.high],
            "noise": list(self.noise),
            "mixing": self.mixing,
            "blur": self.blur,
            "refinement": self.refinement,
        }

    @classmethod
    def from_config(cls, config: Mapping[str, Any], model_domain: Domain) -> tuple[Observation, Parameters]:
        low, high = tupled(config["range"])
        sensors = model_domain if config["sensors"] is None else from_config(Domain, config["sensors"])
        sensors = replace(sensors, names=tuple(config["channels"]), low=low, high=high, dt=model_domain.dt)
        observation = cls(sensors, *(tupled(config[key]) for key in ("noise", "mixing", "blur", "refinement")))
        blocks = {name: Block.fixed(np.array(config[key])) for key, name in _STORED.items() if config[key] is not None}
        return observation, Parameters(blocks)

    @property
    def _level(self) -> np.ndarray:
        return (np.add(self.sensors.low, self.sensors.high) / 2).reshape(-1, *(1,) * (self.sensors.rank + 1))

    def _mixed(self, matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
        axis = -self.sensors.rank - 2
        return np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis) if self.mixing else values

    @cached_property
    def _interpolations(self) -> list[np.ndarray]:
        """For each axis, (solver's points, sensors). Past the last sensor of an unbounded side, the field is level."""
        if self.solver_grid.grid == self.sensors.grid:
            return []
        if self.sensors.periodic:
            return [resample(np.eye(self.sensors.grid[0]), self.solver_grid.grid[0])]
        return [
            CubicSpline(sensors, np.eye(len(sensors)))(points.clip(sensors[0], sensors[-1]))
            for sensors, points in zip(self.sensors.points, self.solver_grid.points, strict=True)
        ]

    @cached_property
    def _matrices(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """For each axis, the matrix from the solver's points to the sensors, and one back."""
        if not (self.blur or self._interpolations):
            return [], []
        forth, back = [], []
        for axis, sensors in enumerate(self.sensors.points):
            spread = self._interpolations[axis] if self._interpolations else np.eye(len(sensors))
            nearest = np.abs(sensors[:, None] - self.solver_grid.points[axis]).argmin(axis=1)
            forth.append(blur_matrix(self.solver_grid, axis, self.blur)[nearest])
            blurred = forth[-1] @ spread
            damped = blurred.T @ blurred + _SHARPENING * np.eye(len(sensors))
            back.append(spread @ np.linalg.solve(damped, blurred.T + _SHARPENING * np.eye(len(sensors))))
        return forth, back


_STORED = {"gains": GAINS, "offsets": OFFSETS}


def _with_grid_of(domain: Domain, other: Domain) -> Domain:
    names = ("spacing", "grid", "positions", "origin", "boundary")
    return replace(domain, **{name: getattr(other, name) for name in names})


def _along_axes(matrices: list[np.ndarray], values: np.ndarray) -> np.ndarray:
    for axis, matrix in enumerate(matrices, -len(matrices)):
        values = np.moveaxis(np.moveaxis(values, axis, -1) @ matrix.T, -1, axis)
    return values
