"""The hidden velocity of a second-order law, found by shooting through recorded frames."""

import warnings
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from lgno_keras.discretisation import Tensor
from lgno_keras.discretisation.arrays import total
from lgno_keras.stepping.krylov import DIFFERENCE_STEP, least_misfit, rms
from lgno_keras.stepping.rollout import Rollout, Signals
from pde_data import DataWarning

ROUNDS = 5
"""Each round leaves about (ωΔt)²/6 of a wave's error, where Δt is the span of the frames."""
_CLOSE_ENOUGH, _ROUNDING = 1e-3, 4
"""A misfit is negligible below this share of the frames' motion, plus so many of their last digits."""
_CLEAR_GAIN = 1.5
"""Fitting the noise of three or more frames lowers a misfit by less."""
_WORST_MISFIT = 0.5
"""In standard deviations of the frames. No more than this is taken for noise."""


def shot(
    run: Callable[[Tensor, Tensor], Sequence[Tensor]],
    frames: Sequence[Tensor],
    times: Sequence[Tensor],
) -> tuple[Tensor, Tensor]:
    """The field and the velocity at the first of two or more frames, such that the law passes closest to them all.

    `run(field, velocity)` gives the law's field at each later time. Each of a fixed number of rounds corrects the start
    by a line through the misses, which converges while the frames span well under half a period.
    """
    field, velocity = straight_start(frames, times)
    for _ in range(ROUNDS):
        misses = [true - made for true, made in zip(frames, [field, *run(field, velocity)], strict=True)]
        change, slope = _line(misses, times)
        field, velocity = field + change, velocity + slope
    return field, velocity


def straight_start(frames: Sequence[Tensor], times: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
    """The field and the velocity at the first frame, if every point moved at a constant speed."""
    change, velocity = _line([frame - frames[0] for frame in frames], times)
    return frames[0] + change, velocity


def _line(values: Sequence[Tensor], times: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
    """The least-squares line in time through each point's values: its value at the first time, and its slope."""
    middle = total(times) / len(times)
    spread = total((time - middle) ** 2 for time in times)
    slope = total(value * ((time - middle) / spread) for value, time in zip(values, times, strict=True))
    return total(values) / len(values) + slope * (times[0] - middle), slope


def last_velocity(rollout: Rollout, frames: np.ndarray, times: np.ndarray, signals: Signals) -> np.ndarray:
    """The velocity at the last of the frames (batch, frames, *grid, channels), which are their own rim.

    If shooting through them all does not converge, the earlier half is left out, down to two frames.
    """
    signals = {**signals, "rim": frames} if rollout.stepper.domain.has_open_side else signals
    count = len(times)
    while True:
        recent = {name: signal[:, -count:] for name, signal in signals.items()}
        shooting = _Shooting(rollout, frames[:, -count:], times[-count:], recent)
        with np.errstate(all="ignore"):
            start, converged = shooting.solved()
        if converged or count == 2:
            break
        count = max(2, count // 2)
    if not converged:
        warnings.warn(
            "The starting velocity did not converge: the law does not pass through the last two frames. "
            "Give frames that are closer in time, or give rollout the velocity.",
            DataWarning,
            stacklevel=4,
        )
    return shooting.states(start)[-1][..., frames.shape[-1] :]


class _Shooting:
    """The least-squares problem of a start (batch, *grid, field then velocity) that is to meet the frames."""

    def __init__(self, rollout: Rollout, frames: np.ndarray, times: np.ndarray, signals: Signals) -> None:
        self.rollout, self.times, self.signals = rollout, times, signals
        self.frames = frames.astype(np.float64)
        spread = np.nanstd(self.frames, axis=tuple(range(1, frames.ndim - 1)), keepdims=True)
        self.scale = np.where(spread > 0, spread, 1.0)
        self.start_scale = np.concatenate([self.scale, self.scale / (times[-1] - times[0])], axis=-1)[:, 0]

    def states(self, start: np.ndarray) -> list[np.ndarray]:
        return [piece[:, -1] for piece in self.rollout.at_times(start, self.times, self.signals)]

    def solved(self) -> tuple[np.ndarray, bool]:
        """The start, and whether it converged. `shot` smooths noise, so its start stands unless clearly beaten."""
        frames, times = list(self.frames.swapaxes(0, 1)), list(self.times)
        quick = np.concatenate(shot(lambda *start: self._later(np.concatenate(start, axis=-1)), frames, times), axis=-1)
        rounding = _ROUNDING * np.finfo(self.rollout.dtype).eps * rms(self._scaled(self.frames))
        enough = _CLOSE_ENOUGH * rms(self._scaled(self.frames - self.frames[:, :1])) + rounding
        quick_misfit = rms(self._misses(quick))
        if (quick_misfit <= enough).all():
            return quick, True
        straight = np.concatenate(straight_start(frames, times), axis=-1)
        start = _chosen(quick_misfit < rms(self._misses(straight)), quick, straight)
        change, misfit, settled = least_misfit(
            lambda change: self._misses(self._changed(start, change)), self._correction, start[0].size, enough
        )
        stands = quick_misfit <= np.maximum(enough, _CLEAR_GAIN * misfit)
        converged = (misfit <= enough) | (settled & (misfit < _WORST_MISFIT))
        return _chosen(stands, quick, self._changed(start, change)), bool(converged.all())

    def _changed(self, start: np.ndarray, scaled_change: np.ndarray) -> np.ndarray:
        return start + scaled_change.reshape(start.shape) * self.start_scale

    def _later(self, start: np.ndarray) -> list[np.ndarray]:
        return [state[..., : self.frames.shape[-1]] for state in self.states(start)]

    def _misses(self, start: np.ndarray) -> np.ndarray:
        return self._scaled(self.frames - np.stack([start[..., : self.frames.shape[-1]], *self._later(start)], axis=1))

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(self.frames), 0.0, values / self.scale).reshape(len(values), -1)

    def _correction(self, misses: np.ndarray) -> np.ndarray:
        """A line through the misses corrects the slow waves, and the law run backwards the fast ones."""
        by_frame = list(misses.reshape(self.frames.shape).swapaxes(0, 1))
        fractions = (self.times - self.times[0]) / (self.times[-1] - self.times[0])
        slow = np.concatenate(_line(by_frame, list(fractions)), axis=-1)
        size = rms(misses).clip(min=1e-300).reshape(-1, *(1,) * (slow.ndim - 1)) / DIFFERENCE_STEP
        fast = self._carried_back([miss / size for miss in by_frame]) * size
        return (slow + np.nan_to_num(fast)).reshape(len(misses), -1)

    def _carried_back(self, misses: Sequence[np.ndarray]) -> np.ndarray:
        """Twice the mean of small misses, each run back to the start. A wave runs back if its velocity is reversed."""
        channels, carried = self.frames.shape[-1], np.zeros_like(self._at_rest[0])
        for frame in reversed(range(len(misses))):
            carried[..., :channels] += misses[frame] * (2 / len(misses))
            if frame:
                moved = self._one_frame_on(frame - 1, carried * self.start_scale)
                carried = (moved - self._at_rest[frame - 1]) / self.start_scale
        return carried * np.repeat([1, -1], channels)

    @cached_property
    def _at_rest(self) -> list[np.ndarray]:
        return [self._one_frame_on(frame, 0.0) for frame in range(len(self.times) - 1)]

    def _one_frame_on(self, frame: int, change: np.ndarray | float) -> np.ndarray:
        """The state that follows a frame at rest plus a change."""
        start, pair = (
            np.concatenate([self.frames[:, frame], 0 * self.frames[:, frame]], axis=-1),
            slice(frame, frame + 2),
        )
        signals = {name: signal if signal.shape[1] == 1 else signal[:, pair] for name, signal in self.signals.items()}
        return next(self.rollout.at_times(start + change, self.times[pair], signals))[:, 0].astype(np.float64)


def _chosen(samples: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.where(samples.reshape(-1, *(1,) * (first.ndim - 1)), first, second)
