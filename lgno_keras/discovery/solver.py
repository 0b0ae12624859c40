"""Rolling a candidate out on the host, in float64, for many values of its parameters at once."""

from __future__ import annotations

from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from lgno_keras.discovery.candidate import Candidate
from lgno_keras.discovery.segments import Batch
from lgno_keras.stepping.response import Values
from lgno_keras.stepping.rollout import steps_across
from lgno_keras.stepping.stability import mean_linear_stencil
from lgno_keras.stepping.step_size import equation_stepper
from lgno_keras.stepping.stepper import Stepper
from lgno_keras.stepping.velocity import ROUNDS, shot

# More values than this fall out of the processor's cache.
VALUES_AT_ONCE = 24_000
_SECONDS_PER_CALL, _SECONDS_PER_VALUE = 1.2e-5, 4e-9


def predictions(candidate: Candidate, batch: Batch, parameters: np.ndarray) -> np.ndarray:
    """The counted values of the batch for each row of parameters."""
    return np.concatenate(
        [batch.rows(rolled_out(candidate, batch, rows)) for rows in _chunks(candidate, batch, parameters)]
    )


def seconds(candidate: Candidate, batch: Batch, parameters: np.ndarray) -> float:
    """About how long `predictions` takes. The search budgets by this and not by a clock, so that it repeats."""
    passes = (
        len(candidate.equation.terms) + 3 * candidate.setting.channels + 8 * sum(map(bool, candidate.setting.walls))
    )
    passes += 24 * candidate.setting.rank * (candidate.derivatives.kind == "flux")
    passes += 8 * (candidate.equation.is_spectral or candidate.integrator.is_exponential)
    passes += 0 if candidate.network is None else 20 + candidate.network.trained.parameters.size // 10
    steps = len(batch.truth) + (len(batch.given) - 1) * (ROUNDS + 1)
    calls = len(_chunks(candidate, batch, parameters)) * _SECONDS_PER_CALL
    values = len(parameters) * batch.given[0, 0].size * _SECONDS_PER_VALUE
    return passes * (calls + values) * (steps * candidate.integrator.evaluations + 2)


def rolled_out(candidate: Candidate, batch: Batch, parameters: np.ndarray) -> np.ndarray:
    """(frames, channels, rows × segments, *grid), as the sensors would read them."""
    run = _Run(candidate, batch, parameters)
    given = [run.repeated(frame) - run.offsets for frame in batch.given]
    with np.errstate(all="ignore"):
        if candidate.setting.task == "source":
            known = run.signal(0, "conditioning", 0.0)
            return run.stepper.respond(given[0] if known is None else np.concatenate([given[0], known]))[None]
        state, channels, first = given[0], candidate.setting.channels, len(given) - 1
        if first:
            times = [run.along_batch(own) for own in batch.times[: len(given)]]

            def fields(field: np.ndarray, velocity: np.ndarray) -> list[np.ndarray]:
                return [own[:channels] for own in run.states(np.concatenate([field, velocity]), first)]

            state = np.concatenate(shot(fields, given, times))
        return np.stack(run.states(state, first + len(batch.truth))[first:])[:, :channels] + run.offsets


class _Run:
    def __init__(self, candidate: Candidate, batch: Batch, parameters: np.ndarray) -> None:
        self.batch, self.copies, self.rank = batch, len(parameters), candidate.setting.rank
        candidate = candidate.at(parameters[0])
        weights, *others = candidate.split(parameters)
        patterns = [*candidate.profiles, *[candidate.offsets] * (candidate.offsets is not None)]
        arrays = [self._spread(own.arrays(values)) for own, values in zip(patterns, others, strict=False)]  # type: ignore[union-attr]
        self.offsets = arrays.pop().swapaxes(0, 1) if candidate.offsets else 0.0
        columns = [self._spread(own).reshape(-1, *(1,) * self.rank) for own in weights.T]
        walls: list[Any] = [sides and list(sides) for sides in candidate.domain.walls]
        for wall, values in zip(candidate.walls, others[len(patterns) :], strict=False):
            walls[wall.axis][wall.end] = wall.side(self._spread(values).T)
        self.stepper = _stepper(candidate, Values(columns, np.stack(arrays) if arrays else None, walls=tuple(walls)))
        self._signals = {name: self.repeated(cubics, 3) for name, cubics in batch.signals.items()}
        self._constants: tuple[bytes, dict] = (b"", {})

    def repeated(self, array: np.ndarray, axis: int = 1) -> np.ndarray:
        return array if self.copies == 1 else np.concatenate([array] * self.copies, axis=axis)

    def along_batch(self, values: np.ndarray) -> np.ndarray:
        return np.tile(values, self.copies).reshape(-1, *(1,) * self.rank)

    def signal(self, step: int, name: str, fraction: float) -> np.ndarray | None:
        if (cubics := self._signals.get(name)) is None:
            return None
        if len(cubics) == 1 and not cubics[0, :3].any():
            return cubics[0, 3]
        if self.stepper.integrator.method == "euler" and name != "rim":
            return cubics[step, 3]
        a, b, c, d = cubics[step]
        return ((a * fraction + b) * fraction + c) * fraction + d

    def states(self, state: np.ndarray, steps: int) -> list[np.ndarray]:
        states = []
        for step, gaps in enumerate(np.diff(self.batch.times[: steps + 1], axis=0)):
            count = int(steps_across(gaps.max(), self.stepper.domain.dt or 1.0))
            constants = self._constants_for(gaps / count, state.shape[2:])
            for index in range(count if np.isfinite(state).any() else 0):
                signal = cache(
                    lambda name, at, step=step, index=index, count=count: self.signal(step, name, (index + at) / count)
                )
                state = self.stepper.advance(state, lambda name, at, signal=signal: signal(name, float(at)), constants)  # type: ignore[misc]
            states.append(state)
        return states

    def _constants_for(self, lengths: np.ndarray, grid: tuple[int, ...]) -> dict:
        own = self.stepper.domain.dt or 1.0
        lengths = np.where(np.abs(lengths - own) <= 1e-6 * own, own, lengths)
        if lengths.tobytes() != self._constants[0]:
            dt = lengths[0] if (lengths == lengths[0]).all() else self.along_batch(lengths)
            self._constants = lengths.tobytes(), self.stepper.constants(grid, dt)
        return self._constants[1]

    def _spread(self, values: np.ndarray) -> np.ndarray:
        """One entry for each row of parameters → one for each place in the batch, unless they are all alike."""
        return values if self.copies == 1 else np.repeat(values, self.batch.count, axis=0)


def _stepper(candidate: Candidate, values: Values) -> Stepper:
    domain, network = candidate.domain, candidate.network
    if network is None:
        return equation_stepper(candidate.equation, values, domain, candidate.integrator)
    law, stepper = network.law, equation_stepper(candidate.equation, values, domain, candidate.integrator)

    def respond(z: np.ndarray) -> np.ndarray:
        return law.respond(z, domain) + stepper.respond(z) if candidate.equation.terms else law.respond(z, domain)

    return replace(stepper, respond=respond, linear=partial(mean_linear_stencil, law, network.probes), spectral=None)


def _chunks(candidate: Candidate, batch: Batch, parameters: np.ndarray) -> list[np.ndarray]:
    """Runs of rows that can share a rollout: not too many, and alike in a network and in the walls that hold points."""
    walls = candidate.walls if candidate.network or candidate.setting.centering == "node" else ()
    fixed = sum(len(own.values) for own in (*walls, candidate.network) if own is not None)
    tails = parameters[:, parameters.shape[1] - fixed :]
    runs = np.split(parameters, np.flatnonzero((tails[1:] != tails[:-1]).any(axis=1)) + 1)
    most = max(1, VALUES_AT_ONCE // batch.given[0].size)
    return [chunk for run in runs if len(run) for chunk in np.array_split(run, -(-len(run) // most))]
