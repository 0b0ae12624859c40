"""The rollout loop: from checked inputs to frames, whole or in pieces."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from lgno_keras.discretisation import Namespace, Tensor
from lgno_keras.discretisation.arrays import from_planar, to_planar
from lgno_keras.discretisation.clock import shifted_clock
from lgno_keras.stepping.compensation import State, needs_remainder
from lgno_keras.stepping.stepper import Stepper

Compiler = Callable[[Callable[..., Any]], Callable[..., Any]]
Signals = Mapping[str, np.ndarray]
"""Arrays (batch, frames, *grid, channels) under the names in `SIGNALS`."""


def planar_signal(xp: Namespace, signal: Tensor) -> Tensor:
    """(batch, frames, *grid, channels) → (frames, channels, batch, *grid)."""
    last = len(signal.shape) - 1
    return xp.transpose(signal, (1, last, 0, *range(2, last)))


def advance(
    stepper: Stepper,
    start: State,
    signals: Signals,
    constants: Mapping[str, Tensor],
    first: Tensor,
    *,
    frames: Tensor,
    every: int,
) -> State:
    """The `frames` states after a start at intervals of `every` steps, and the last remainder if it has one.

    The start and the remainders are (batch, *grid, channels), and the states (batch, frames, *grid, channels). The
    signals' frame `first` belongs to the start. The constants must be those of the present weights.
    """
    xp, stepper = stepper.xp, replace(stepper, fresh_tables=True)
    drive = {**constants, **{name: planar_signal(xp, signal) for name, signal in signals.items()}}

    # Each round keeps the state that it starts from. Keeping its result would make XLA compute that twice.
    def kept(state: State, index: Tensor) -> tuple[State, Tensor]:
        def step(count: Tensor, state: State) -> State:
            return stepper.step_state(state, first + index * every + count, drive)

        return step(0, state) if every == 1 else xp.fori_loop(0, every, step, state), state[0]

    planar = tuple(to_planar(xp, part) for part in start)
    if isinstance(frames, int) and frames == 1:  # A frame may be large, and a scan would hold two more copies.
        last, *remainder = kept(planar, 0)[0]
        states = xp.expand_dims(from_planar(xp, last), 1)
    else:
        (last, *remainder), earlier = xp.scan(kept, planar, xp.arange(frames, dtype="int32"))
        states = xp.concatenate([earlier[1:], xp.expand_dims(last, 0)], axis=0)
        states = xp.transpose(states, (2, 0, *range(3, len(last.shape) + 1), 1))
    return states, *(from_planar(xp, part) for part in remainder)


def steps_across(gaps: Any, dt: float) -> np.ndarray:
    """Into how many equal steps each gap in time is split, so that none is much longer than `dt`."""
    return np.maximum(1, np.ceil(gaps / dt - 0.05))


class Rollout:
    """Runs a stepper. It keeps its compiled loops, so that the same shapes compile once."""

    def __init__(self, stepper: Stepper, dtype: str, compiler: Compiler = lambda function: function) -> None:
        self.stepper = stepper
        self.dtype = dtype
        self._compiler = compiler
        self._loops: dict[tuple[int, int], Callable[..., State]] = {}
        self._constants: tuple[object, dict[str, np.ndarray]] = (None, {})

    def pieces(
        self,
        u0: np.ndarray,
        steps: int,
        signals: Signals,
        *,
        every: int = 1,
        length: int | None = None,
        dt: float | None = None,
    ) -> Iterator[np.ndarray]:
        """Every `every`-th frame after `u0`, in pieces of up to `length` frames."""
        for piece, *_ in self.compensated_pieces(self._start(u0, steps), steps, signals, every, length, dt):
            yield piece

    def compensated_pieces(
        self, state: State, steps: int, signals: Signals, every: int, length: int | None, dt: float | None
    ) -> Iterator[State]:
        """`pieces`, each with any remainder from which the next goes on."""
        constants = self._constants_for(state[0].shape[1:-1], dt)
        count = steps // every
        if not count:
            return
        # Equal pieces compile once. The last may run a little past the end.
        frames = math.ceil(count / math.ceil(count / (length or count)))
        if (frames, every) not in self._loops:
            self._loops[frames, every] = self._compiler(partial(advance, self.stepper, frames=frames, every=every))
        # Interpolation looks one frame back and two ahead.
        held = self.stepper.integrator.method == "euler" and "rim" not in signals
        behind, width = (0, frames * every) if held else (1, frames * every + 3)
        shortest = min((signal.shape[1] for signal in signals.values() if signal.shape[1] > 1), default=1)
        for start in range(0, count, frames):
            low = max(0, min(start * every - behind, shortest - width))
            local = {
                name: np.asarray(
                    signal if signal.shape[1] == 1 else signal[:, low : low + width + signal.shape[1] - shortest],
                    dtype=self.dtype,
                )
                for name, signal in signals.items()
            }
            if "conditioning" in signals and signals["conditioning"].shape[1] == 1:
                # A running clock counts the frames from `low`.
                local = shifted_clock(np, local, self.stepper.domain, low * (dt or self.stepper.domain.dt or 1.0))
            first = np.int32(start * every - low)
            piece, *remainder = self._loops[frames, every](state, local, constants, first)
            state = piece[:, -1], *remainder
            yield piece[:, : count - start], *remainder

    def at_times(self, u0: np.ndarray, times: np.ndarray, signals: Signals) -> Iterator[np.ndarray]:
        """One frame at each of `times` after the first, in steps no longer than the model's own."""
        splines = {
            # Only a rim can have gaps, and only where it is not read.
            name: CubicSpline(times[: signal.shape[1]], np.nan_to_num(np.asarray(signal)[:, : len(times)]), axis=1)
            for name, signal in signals.items()
            if signal.shape[1] > 1
        }
        counts = steps_across(np.diff(times), self.stepper.domain.dt or 1.0).astype(int).tolist()
        state = self._start(u0, sum(counts))
        for (start, stop), steps in zip(pairwise(times), counts, strict=True):
            dt = float(stop - start) / steps
            local = {**signals, **{name: spline(start + dt * np.arange(steps + 2)) for name, spline in splines.items()}}
            piece, *remainder = next(self.compensated_pieces(state, steps, local, steps, None, dt))
            state = piece[:, -1], *remainder
            yield piece

    def _start(self, u0: np.ndarray, steps: int) -> State:
        u0 = np.asarray(u0, self.dtype)
        compensated = self.dtype != "float64" and needs_remainder(u0, steps * self.stepper.integrator.substeps)
        return (u0, np.zeros_like(u0)) if compensated else (u0,)

    def _constants_for(self, grid: tuple[int, ...], dt: float | None) -> dict[str, np.ndarray]:
        stiff = self.stepper.integrator.is_exponential
        key = (grid, dt, self.stepper.linear().weights.tobytes() if stiff else None)
        if key != self._constants[0]:
            constants = self.stepper.constants(grid, dt)
            self._constants = (key, {name: np.asarray(array, self.dtype) for name, array in constants.items()})
        return self._constants[1]
