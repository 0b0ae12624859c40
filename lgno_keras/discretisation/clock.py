"""The time t, which a law reads as its last conditioning channel."""

from __future__ import annotations

import numpy as np

from lgno_keras.discretisation import Namespace, Tensor
from lgno_keras.discretisation.domain import Domain
from pde_data import FieldData

TIME = "t"


def with_time(data: FieldData) -> FieldData:
    """The recording with the time as its last conditioning channel, which is how a law that reads t is given it."""
    if data.conditioning_names[-1:] == (TIME,):
        return data
    clock = np.broadcast_to(data.times.reshape(1, -1, *(1,) * (data.rank + 1)), (*data.u.shape[:-1], 1))
    channels = clock if data.conditioning is None else np.concatenate([data.read("conditioning"), clock], axis=-1)
    return data.replace(conditioning=channels, conditioning_names=(*data.conditioning_names, TIME))


def as_read_by(domain: Domain, data: FieldData) -> FieldData:
    """The recording, with the time if the domain's law reads it."""
    return data if domain.start_time is None else with_time(data)


def with_clock(xp: Namespace, conditioning: Tensor, time: Tensor, start: Tensor, dt: float) -> Tensor:
    """Conditioning, or None, with the time as a further channel. `time` is that of `start`, (batch, *grid, channels).

    It is a number or has one entry for each sample. Conditioning with a frames axis gets the time of each frame, and
    otherwise the stepper keeps the clock running.
    """
    rank = len(start.shape) - 2
    clock = xp.zeros_like(start[..., :1]) + xp.reshape(xp.cast(time, start.dtype), (-1, *(1,) * (rank + 1)))
    if conditioning is None:
        return clock
    if len(conditioning.shape) > len(start.shape):
        elapsed = xp.array(dt * np.arange(conditioning.shape[1]), dtype=start.dtype)
        clock = clock[:, None] + xp.reshape(elapsed, (-1, *(1,) * (rank + 1)))
    return xp.concatenate([conditioning + xp.zeros_like(clock), clock], axis=-1)


def shifted_clock(xp: Namespace, signals: dict[str, Tensor], domain: Domain, shift: float) -> dict[str, Tensor]:
    """The signals, channels last, with any clock among them put forward."""
    if domain.start_time is None or not shift:
        return signals
    given = signals["conditioning"]
    return signals | {"conditioning": xp.concatenate([given[..., :-1], given[..., -1:] + shift], axis=-1)}
