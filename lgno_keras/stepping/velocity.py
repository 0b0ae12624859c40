"""The hidden velocity of a second-order law, found by shooting through recorded frames."""

from collections.abc import Callable, Sequence

import numpy as np

from lgno_keras.discretisation import Tensor
from lgno_keras.discretisation.arrays import total
from lgno_keras.stepping.rollout import Rollout, Signals

ROUNDS = 5
"""Each round leaves about (ωΔt)²/6 of a wave's error, where Δt is the span of the frames."""


def shot(
    run: Callable[[Tensor, Tensor], Sequence[Tensor]],
    frames: Sequence[Tensor],
    times: Sequence[Tensor],
) -> tuple[Tensor, Tensor]:
    """The field and the velocity at the first of two or more frames, such that the law passes closest to them all.

    `run(field, velocity)` gives the law's field at each later time.
    """
    middle = total(times) / len(times)
    spread = total((time - middle) ** 2 for time in times)

    def line(values: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
        slope = total(value * ((time - middle) / spread) for value, time in zip(values, times, strict=True))
        return total(values) / len(values) + slope * (times[0] - middle), slope

    change, velocity = line([frame - frames[0] for frame in frames])
    field = frames[0] + change
    for _ in range(ROUNDS):
        change, slope = line([true - made for true, made in zip(frames, [field, *run(field, velocity)], strict=True)])
        field, velocity = field + change, velocity + slope
    return field, velocity


def last_velocity(rollout: Rollout, frames: np.ndarray, times: np.ndarray, signals: Signals) -> np.ndarray:
    """The velocity at the last of the frames (batch, frames, *grid, channels), which are their own rim."""
    channels = frames.shape[-1]
    signals = {**signals, "rim": frames} if rollout.stepper.domain.has_open_side else signals

    def states(field: np.ndarray, velocity: np.ndarray) -> list[np.ndarray]:
        return [piece[:, -1] for piece in rollout.at_times(np.concatenate([field, velocity], axis=-1), times, signals)]

    def fields(field: np.ndarray, velocity: np.ndarray) -> list[np.ndarray]:
        return [state[..., :channels] for state in states(field, velocity)]

    return states(*shot(fields, list(frames.swapaxes(0, 1).astype(np.float64)), list(times)))[-1][..., channels:]
