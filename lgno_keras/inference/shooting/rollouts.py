"""Rolling a system out on the host, in float64, for many values of its parameters at once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from lgno_keras.inference.estimate import Estimate
from lgno_keras.inference.shooting.segments import Batch
from lgno_keras.stepping.host_stepper import host_stepper, host_values
from lgno_keras.stepping.rollout import steps_across
from lgno_keras.stepping.stepper import Signal, Stepper
from lgno_keras.stepping.tape import Taped
from lgno_keras.stepping.velocity import ROUNDS, shot
from lgno_keras.symbolic.parameters import GAINS, NETWORK, OFFSETS, START
from lgno_keras.symbolic.system import System

# More values than this fall out of the processor's cache.
VALUES_AT_ONCE = 24_000
_SECONDS_PER_CALL, _SECONDS_PER_TAPED_CALL, _SECONDS_PER_VALUE = 1.2e-5, 6e-6, 4e-9
_TAPED_VALUES, _TAPED_SUBSTEPS = 20_000, 12
"""A tape pays if a substep's stages fit the cache together, and if there are so many substeps to repay recording it."""

Cubics = dict[str, np.ndarray]
"""For each signal, the cubic from one frame to the next: (powers, channels, batch, *grid)."""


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
    is_taped = _pays_to_tape(system, len(rows) * _points(law, batch) * domain.state_channels, steps)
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
        self._constants: tuple[bytes, dict] = (b"", {})
        self._tape: Taped | None = None
        self._system = law.system
        steady = {name for name, cubics in self._signals.items() if len(cubics) == 1 and not cubics[0, :3].any()}
        steady |= set(self._signals) - {"rim"} if self.stepper.integrator.method == "euler" else set()
        self._signal_function = partial(_signal_between, steady, self.copies * batch.count)

    def readings(self, start: np.ndarray | None = None) -> np.ndarray:
        """(frames, channels, rows × segments, *grid) after the start, as the sensors would read them.

        `start` is the state at the last given frame; by default that which the given frames imply.
        """
        domain, first = self.stepper.domain, len(self.batch.given) - 1
        with np.errstate(all="ignore"):
            state = self.start() if start is None else start
            if domain.task == "source":
                known = self._signal_function({name: c[0] for name, c in self._signals.items()}, 0, 1)(
                    "conditioning", 0
                )
                return self.stepper.respond(state if known is None else np.concatenate([state, known]))[None]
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
        advance = self._taped_steps if _pays_to_tape(self._system, state.size, counts.sum()) else self._steps
        for step, (gap, count) in enumerate(zip(gaps, counts.tolist(), strict=True), first):
            if np.isfinite(state).any():
                cubics = {name: values[min(step, len(values) - 1)] for name, values in self._signals.items()}
                state = advance(state, cubics, self._lengths(gap / count), count)
            states.append(state)
        return states

    def _steps(self, state: np.ndarray, cubics: Cubics, lengths: np.ndarray, count: int) -> np.ndarray:
        """`count` steps from one frame to the next."""
        if lengths.tobytes() != self._constants[0]:
            dt = lengths[0] if (lengths == lengths[0]).all() else self._along_batch(lengths)
            self._constants = lengths.tobytes(), self.stepper.constants(state.shape[2:], dt)
        for index in range(count):
            state = self.stepper.advance(state, self._signal_function(cubics, index, count), self._constants[1])
        return state

    def _taped_steps(self, state: np.ndarray, cubics: Cubics, lengths: np.ndarray, count: int) -> np.ndarray:
        """The same, by playing one recorded substep again and again."""
        substeps = self.stepper.integrator.substeps
        if self._tape is None:
            single = replace(self.stepper, integrator=replace(self.stepper.integrator, substeps=1))
            self._tape = Taped(partial(_substep, single, self._signal_function, tuple(cubics)))
        lengths = self._along_batch(lengths) / substeps
        for index in range(count * substeps):
            state = self._tape(state, lengths, index, count * substeps, *cubics.values())
        return state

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
        return np.where(np.abs(lengths - usual) <= 1e-6 * usual, usual, lengths)


def _signal_between(steady: set[str], batch: int, cubics: Cubics, index: Any, count: Any) -> Signal:
    """The signals during step `index` of `count` between two frames. The `steady` ones keep their first value."""

    @cache
    def values_at(name: str, fraction: float) -> np.ndarray:
        a, b, c, values = cubics[name]
        if name not in steady:
            share = (index + fraction) / count
            values = ((a * share + b) * share + c) * share + values
        return values if values.shape[1] == batch else np.concatenate([values] * (batch // values.shape[1]), axis=1)

    return lambda name, fraction: values_at(name, float(fraction)) if name in cubics else None


def _substep(
    stepper: Stepper, signals: Callable[..., Signal], names: Sequence[str], state: Any, length: Any, *others: Any
) -> np.ndarray:
    index, count, *cubics = others
    return stepper.advance(state, signals(dict(zip(names, cubics, strict=True)), index, count), {"substep": length})


def _pays_to_tape(system: System, values: int, steps: int) -> bool:
    """For a state of so many values. A tape takes sums, products and slices, but no transform and no network."""
    integrator = system.integrator
    if system.is_spectral or integrator.is_exponential or integrator.projection or system.network or system.functions:
        return False
    is_small = values * integrator.evaluations / integrator.substeps <= _TAPED_VALUES
    return is_small and steps * integrator.substeps >= _TAPED_SUBSTEPS


def _points(law: Estimate, batch: Batch) -> int:
    return batch.given[0, 0].size * law.observation.refinement
