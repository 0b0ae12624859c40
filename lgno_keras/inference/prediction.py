"""A forecast of the readings, on the host: from the state that the earlier frames imply, and back at the sensors."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lgno_keras.discretisation.gaps import bridged, filled
from lgno_keras.discretisation.halo import following_the_law
from lgno_keras.discretisation.refinement import unbounded_ends
from lgno_keras.inference import spectra
from lgno_keras.inference.estimate import Budget, Estimate
from lgno_keras.inference.joint.estimator import Joint
from lgno_keras.inference.joint.patches import patches_of
from lgno_keras.inference.noise import denoised
from lgno_keras.inference.readings import Readings
from lgno_keras.inference.shooting.rollouts import Run
from lgno_keras.inference.shooting.segments import Batch, cubics_through
from lgno_keras.inference.shooting.trials import velocity_frames
from lgno_keras.symbolic.parameters import OFFSETS, START
from pde_data import DataError, FieldData

_REMEMBERED_FRAMES = 60
"""How many frames before the start a state is estimated from."""


class Prediction:
    """One sample's forecast from its frame `start`, at the `times` from there on.

    Of the later frames it reads only the rim, the conditioning and the forcing.

    Args:
        law: With an integrator for its solver's grid.
        data: One sample.
        member: The sample's number, for constants that differ by sample.
        state: The state at the start, (channels, *grid), if it is known already.
    """

    def __init__(
        self,
        law: Estimate,
        data: FieldData,
        start: int,
        times: np.ndarray,
        member: int = 0,
        state: np.ndarray | None = None,
    ) -> None:
        self.law = law = replace(law, parameters=law.parameters.without(START))
        self._data, self._member = data, member
        self.state = self._estimated(start) if state is None else state[:, None].copy()
        for channel in () if law.observation.mixing else range(data.channels):
            # Smoothing undershoots beside a front, and a law such as (u u_x)_x blows up below zero.
            if not (data.read("u", 0, start)[..., channel] < 0).any():
                self.state[channel] = self.state[channel].clip(min=0)
        self.batch = self._batch(start, start, times)

    def readings(self, rows: np.ndarray | None = None, states: np.ndarray | None = None) -> np.ndarray:
        """(rows, frames, *grid, channels), the start included, for each row of the parameters' vector.

        `states` is (channels, rows, *solver's grid), if the rows are to start apart.
        """
        rows = self.law.parameters.vector[None] if rows is None else rows
        states = self.state.repeat(len(rows), axis=1) if states is None else states
        run = Run(self.law, self.batch, rows)
        run.hold_hidden_rim(states)
        with np.errstate(all="ignore"):
            frames = run.read(np.stack([states, *run.states(states, 0, len(self.batch.times) - 1)]))
        return np.moveaxis(frames, (2, 1), (0, -1))

    def _estimated(self, start: int) -> np.ndarray:
        """The state at the start, (channels, 1, *grid): by the joint estimator if the readings are noisy or partial."""
        law, order = self.law, self.law.system.domain.order
        if order == 2 and not start:
            raise DataError(
                "This law is of second order in time, and takes its velocity from the frames up to the start. "
                "Start at frame 1 or later (start=, --start), or give rollout the velocity."
            )
        if unbounded_ends(law.observation.sensors) and start and order == 1:
            return self._spun_up(start)
        frames = self._data.frames(max(0, start + 1 - _REMEMBERED_FRAMES), start + 1)
        if OFFSETS in law.parameters:
            frames = frames.replace(u=frames.u - np.moveaxis(law.parameters[OFFSETS].array, 0, -1))
        earlier = Readings([frames], stepwise=True)
        is_unsure = earlier.has_many_gaps or (earlier.noisy and not earlier.has_few_sensors)
        if (is_unsure or law.observation.has_hidden_fields) and (state := self._jointly(earlier)) is not None:
            return state[:, None]
        if law.observation.has_hidden_fields:
            raise DataError(
                "The hidden fields are estimated from the frames up to the start. Start at frame 2 or later, and "
                "later still for a better estimate; or give rollout all the fields."
            )
        given = min(start + 1, 1 if order == 1 else velocity_frames(earlier))
        batch = self._batch(start + 1 - given, start, self._data.times[start : start + 1])
        if is_unsure:
            smooth = denoised(np.moveaxis(batch.given[:, :, 0], 1, -1), earlier.noise, earlier.domain)
            batch = replace(batch, given=np.moveaxis(smooth, -1, 1)[:, :, None])
        return Run(law, batch, law.parameters.vector[None]).start()

    def _jointly(self, earlier: Readings) -> np.ndarray | None:
        law = self.law
        patches = patches_of(earlier, law.system.domain.channels)
        if len(patches) != 1 or not patches[0].is_whole:
            return None
        joint = Joint(
            [patches[0]._replace(member=self._member)], law.observation, law.system.domain.order, Budget(np.inf)
        )
        fitted = joint.fitted(replace(law, parameters=law.parameters.frozen(), estimator=joint, state=None), "search")
        if not isinstance(fitted, Estimate):
            return None
        fitted = joint.sharpened(fitted)
        return fitted.estimator.last_state(fitted, self._member, law.system.domain.points)

    def _spun_up(self, start: int) -> np.ndarray:
        """Beyond the probes, only the history tells the state. It is then drawn to them as far as it has erred."""
        law, batch = self.law, self._batch(0, 0, self._data.times[: start + 1])
        run = Run(law, batch, law.parameters.vector[None])
        states = np.stack(run.states(run.start(), 0, start))
        misses = np.nan_to_num(
            np.moveaxis(self._data.read("u", 0, slice(1, start + 1)), -1, 1)[:, :, None] - run.read(states)
        )
        gain = max(0.0, 1 - np.mean(np.square(law.observation.noise)) / (np.mean(misses**2) or 1.0))
        return states[-1] + gain * law.observation.interpolated(misses[-1])

    def _batch(self, first: int, start: int, times: np.ndarray) -> Batch:
        """With the frames `first` to `start` given, and signals up to the last of the times."""
        data, sensors = self._data, self.law.observation.sensors
        times = np.concatenate([data.times[first:start], times])
        # A cubic is better for knowing the frames beside its own.
        near = slice(max(0, first - 2), min(data.num_frames, first + len(times) + 2))
        steps = slice(first - near.start, first - near.start + len(times) - 1)
        signals = {}
        for name in ("conditioning", "forcing", "rim") if len(times) > 1 else ():
            if (values := self._signal(name, near)) is not None:
                cubics = cubics_through(data.times[near], values)
                signals[name] = np.moveaxis(cubics if len(values) == 1 else cubics[steps], -1, 2)[:, :, :, None]
        frames = bridged(filled(data.read("u", 0, slice(first, start + 1)).astype(np.float64), sensors), times)
        given = np.moveaxis(np.nan_to_num(frames), -1, 1)[:, :, None]
        return Batch(given, given[:0], np.zeros(0, dtype=int), times[:, None], signals, (self._member,))

    def _signal(self, name: str, frames: slice) -> np.ndarray | None:
        data, law = self._data, self.law
        if name != "rim":
            array = getattr(data, name)
            return array if array is None else np.nan_to_num(array[0, frames if array.shape[1] > 1 else slice(1)])
        if not law.observation.sensors.has_open_side:
            return None
        rim = ~following_the_law(law.observation.sensors, data.grid, law.system.rim_width)
        lines = np.nan_to_num(bridged(data.read("u", 0, frames)[:, rim].astype(np.float64), data.times[frames]))
        result = np.zeros((len(lines), *data.u.shape[2:]))
        if min(data.grid) >= 16 and len(lines) > 2:
            waves = spectra.wiener_smoothed(
                lines.reshape(len(lines), -1), np.tile(np.square(law.observation.noise), rim.sum())
            )
            lines = waves.reshape(lines.shape)
        result[:, rim] = lines
        return result
