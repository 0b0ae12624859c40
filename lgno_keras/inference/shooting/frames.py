"""Stepping a batch from one frame to the next on the host, while its signals follow cubics between the frames."""

from __future__ import annotations

from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from lgno_keras.stepping.stepper import Signal, Stepper
from lgno_keras.stepping.tape import Taped
from lgno_keras.symbolic.system import System

_TAPED_VALUES, _TAPED_SUBSTEPS = 20_000, 12
"""A tape pays if a substep's stages fit the cache together, and if there are so many substeps to repay recording it."""

Cubics = dict[str, np.ndarray]
"""For each signal, the cubic from one frame to the next: (powers, channels, batch, *grid)."""


def pays_to_tape(system: System, values: int, steps: int) -> bool:
    """For a state of so many values. A tape takes sums, products and slices, but no transform and no network."""
    integrator = system.integrator
    if system.is_spectral or integrator.is_exponential or integrator.projection or system.network or system.functions:
        return False
    is_small = values * integrator.evaluations / integrator.substeps <= _TAPED_VALUES
    return is_small and steps * integrator.substeps >= _TAPED_SUBSTEPS


class FrameStepper:
    """States are planar, (channels, batch, *grid), and `lengths` are those of a step, (batch, 1, ...).

    Args:
        steady: The signals that keep their first value until the next frame.
        batch: The states' batch size, to which a signal is repeated.
    """

    def __init__(self, stepper: Stepper, steady: set[str], batch: int) -> None:
        self._stepper, self._signal = stepper, partial(_signal, steady, batch)
        self._constants: tuple[bytes, dict] = (b"", {})
        self._tape: Taped | None = None

    def stepped(self, state: np.ndarray, cubics: Cubics, lengths: np.ndarray, count: int) -> np.ndarray:
        """The state after `count` steps, which reach the next frame."""
        if lengths.tobytes() != self._constants[0]:
            dt = lengths.flat[0] if (lengths == lengths[0]).all() else lengths
            self._constants = lengths.tobytes(), self._stepper.constants(state.shape[2:], dt)
        for index in range(count):
            state = self._stepper.advance(state, self._signal(cubics, index, count), self._constants[1])
        return state

    def taped(self, state: np.ndarray, cubics: Cubics, lengths: np.ndarray, count: int) -> np.ndarray:
        """The same, by playing one recorded substep again and again."""
        substeps = self._stepper.integrator.substeps
        self._tape = self._tape or Taped(self._substep(tuple(cubics)))
        for index in range(count * substeps):
            state = self._tape(state, lengths / substeps, index, count * substeps, *cubics.values())
        return state

    def _substep(self, names: tuple[str, ...]) -> Any:
        single, signal = replace(self._stepper, integrator=replace(self._stepper.integrator, substeps=1)), self._signal

        def substep(state: Any, length: Any, index: Any, count: Any, *cubics: Any) -> Any:
            return single.advance(
                state, signal(dict(zip(names, cubics, strict=True)), index, count), {"substep": length}
            )

        return substep


def _signal(steady: set[str], batch: int, cubics: Cubics, index: Any, count: Any) -> Signal:
    """The signals during step `index` of `count` between two frames."""

    @cache
    def values_at(name: str, fraction: float) -> np.ndarray:
        a, b, c, values = cubics[name]
        if name not in steady:
            share = (index + fraction) / count
            values = ((a * share + b) * share + c) * share + values
        return values if values.shape[1] == batch else np.concatenate([values] * (batch // values.shape[1]), axis=1)

    return lambda name, fraction: values_at(name, float(fraction)) if name in cubics else None
