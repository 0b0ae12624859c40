"""Rolling a system out on the host, in float64, for many values of its parameters at once."""

from __future__ import annotations

from typing import Any

import numpy as np

from lgno_keras.inference.estimate import Estimate
from lgno_keras.inference.shooting.frames import FrameStepper, pays_to_tape
from lgno_keras.inference.shooting.segments import Batch
from lgno_keras.stepping.host_stepper import host_stepper, host_values
from lgno_keras.stepping.rollout import steps_across
from lgno_keras.stepping.velocity import ROUNDS, shot
from lgno_keras.symbolic.parameters import GAINS, NETWORK, OFFSETS, START

# More values than this fall out of the processor's cache.
VALUES_AT_ONCE = 24_000
_SECONDS_PER_CALL, _SECONDS_PER_TAPED_CALL, _SECONDS_PER_VALUE = 1.2e-5, 6e-6, 4e-9


def predictions(law: Estimate, batch: Batch, rows: np.ndarray) -> np.ndarray:
    """The counted values of the batch for each row of the parameters' vector."""
    return np.concatenate([batch.rows(Run(law, batch, chunk).readings()) for chunk in chunks(law, batch, rows)])


def seconds(law: Estimate, batch: Batch, rows: np.ndarray) -> float:
    """About how long `predictions` takes."""
    system, domain = law.system, law.system.domain
    passes = len(system.terms) + 3 * domain.channels + 8 * sum(map(bool, domain.walls)) + 12 * len(system.functions)
    passes += 24 * domain.rank * (system.derivatives.kind == "flux")
    passes += 8 * (system.is_spectral or system.integrator.is_exponential)
    passes += 0 if system.network is None else 20 + system.network.law.parameters.size // 10
    steps = len(batch.truth) + (len(batch.given) - 1) * (ROUNDS + 1)
    is_taped = pays_to_tape(system, len(rows) * _points(law, batch) * domain.state_channels, steps)
    calls = len(chunks(law, batch, rows)) * (_SECONDS_PER_TAPED_CALL if is_taped else _SECONDS_PER_CALL)
    values = len(rows) * _points(law, batch) * _SECONDS_PER_VALUE
    return passes * (calls + values) * (steps * system.integrator.evaluations + 2)


def chunks(law: Estimate, batch: Batch, rows: np.ndarray) -> list[np.ndarray]:
    """Runs of rows that can share a rollout: not too many, and alike in networks and in walls that hold points."""
    system = law.system
    walls = system.walls if system.network or system.domain.centering == "node" else ()
    shared = (NETWORK, *(entry.name for entry in (*walls, *system.functions)))  # type: ignore[attr-defined]
    values = rows[:, np.concatenate([law.parameters.indices(name) for name in shared])]
    runs = np.split(rows, np.flatnonzero((values[1:] != values[:-1]).any(axis=1)) + 1)
    most = max(1, VALUES_AT_ONCE // (_points(law, batch) * system.domain.channels))
    return [chunk for run in runs if len(run) for chunk in np.array_split(run, -(-len(run) // most))]


class Run:
    """One rollout of a batch for each row of parameters. Its own batch axis is rows × segments."""

    def __init__(self, law: Estimate, batch: Batch, rows: np.ndarray) -> None:
        self.batch, self.observation, self.copies, self.rank = batch, law.observation, len(rows), law.system.domain.rank
        values = host_values(law.system, law.parameters, rows, batch.members)
        self.stepper = host_stepper(law.system, law.parameters.at(rows[0]), values)
        self._varied = law.parameters.at(rows)
        self._instrument = self._by_sensor(GAINS, 1.0), self._by_sensor(OFFSETS, 0.0)
        self._signals = {name: self._signal_on_grid(name, cubics) for name, cubics in batch.signals.items()}
        self._system = law.system
        steady = {name for name, cubics in self._signals.items() if len(cubics) == 1 and not cubics[0, :3].any()}
        steady |= set(self._signals) - {"rim"} if self.stepper.integrator.method == "euler" else set()
        self._frames = FrameStepper(self.stepper, steady, self.copies * batch.count)

    def readings(self, start: np.ndarray | None = None) -> np.ndarray:
        """(frames, channels, rows × segments, *grid) after the start, as the sensors would read them.

        `start` is the state at the last given frame; by default that which the given frames imply.
        """
        domain, first = self.stepper.domain, len(self.batch.given) - 1
        with np.errstate(all="ignore"):
            state = self.start() if start is None else start
            if domain.task == "source":
                known = [self._repeated(cubics[0, 3]) for cubics in self._signals.values()]
                return self.stepper.respond(np.concatenate([state, *known]))[None]
            return self.read(np.stack(self.states(state, first, first + len(self.batch.truth))))

    def hold_hidden_rim(self, state: np.ndarray) -> None:
        """The readings do not show all of a rim. What they do not show stays as it is in this state."""
        if "rim" in self._signals and self.observation.has_hidden_fields:
            self._signals["rim"][:, 3] += self.observation.hidden_part(state[: self.stepper.domain.channels])

    def read(self, states: np.ndarray) -> np.ndarray:
        return self.observation.readings(states[:, : self.stepper.domain.channels], *self._instrument)

    def start(self) -> np.ndarray:
        """The state at the last given frame. Several frames give a second-order law its velocity, by shooting."""
        given = [self._repeated(frame) for frame in self.batch.given]
        if START in self._varied:
            corrections = self._varied[START].array.reshape(
                -1, *given[0].shape[:1], self.batch.count, *given[0].shape[2:]
            )
            given[0] = given[0] + np.concatenate(np.broadcast_to(corrections, (self.copies, *corrections.shape[1:])), 1)
        fields = [self.observation.fields(frame, *self._instrument) for frame in given]
        if not (last := len(fields) - 1):
            return fields[0]

        def later(field: np.ndarray, velocity: np.ndarray) -> list[np.ndarray]:
            return [state[: len(field)] for state in self.states(np.concatenate([field, velocity]), 0, last)]

        times = [self._along_batch(row) for row in self.batch.times[: len(fields)]]
        return self.states(np.concatenate(shot(later, fields, times)), 0, last)[-1]

    def states(self, state: np.ndarray, first: int, last: int) -> list[np.ndarray]:
        """Those at the batch's frames after `first`, up to `last`."""
        gaps, states = np.diff(self.batch.times[first : last + 1], axis=0), []
        counts = steps_across(gaps.max(axis=1), self.stepper.domain.dt or 1.0).astype(int)
        advance = self._frames.taped if pays_to_tape(self._system, state.size, counts.sum()) else self._frames.stepped
        for step, (gap, count) in enumerate(zip(gaps, counts.tolist(), strict=True), first):
            if np.isfinite(state).any():
                cubics = {name: values[min(step, len(values) - 1)] for name, values in self._signals.items()}
                state = advance(state, cubics, self._lengths(gap / count), count)
            states.append(state)
        return states

    def _signal_on_grid(self, name: str, cubics: np.ndarray) -> np.ndarray:
        if name != "rim":
            return self.observation.interpolated(cubics)
        # The instrument is affine, and only a cubic's last coefficient takes its constant part.
        cubics = self._repeated(cubics, 3)
        fields = self.observation.fields(cubics, *self._instrument)
        fields[:, :3] -= self.observation.fields(0 * cubics[0, 0], *self._instrument)
        return fields

    def _by_sensor(self, name: str, default: float) -> Any:
        """A block of the instrument as (channels, batch or 1, *grid)."""
        if name not in self._varied:
            return default
        block = self._varied[name]
        return np.repeat(block.array, self.batch.count, axis=0).swapaxes(0, 1) if block.size else block.array[:, None]

    def _repeated(self, array: np.ndarray, axis: int = 1) -> np.ndarray:
        return array if self.copies == 1 else np.concatenate([array] * self.copies, axis=axis)

    def _along_batch(self, values: np.ndarray) -> np.ndarray:
        return np.tile(values, self.copies).reshape(-1, *(1,) * self.rank)

    def _lengths(self, lengths: np.ndarray) -> np.ndarray:
        """Each segment's step, without the rounding that would make even steps differ."""
        usual = self.stepper.domain.dt or 1.0
        return self._along_batch(np.where(np.abs(lengths - usual) <= 1e-6 * usual, usual, lengths))


def _points(law: Estimate, batch: Batch) -> int:
    return batch.given[0, 0].size * law.observation.refinement
