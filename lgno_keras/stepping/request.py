"""A user's call for a rollout, checked once and then answered whole or in pieces."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lgno_keras.discretisation.clock import shifted_clock
from lgno_keras.discretisation.domain import Domain
from lgno_keras.stepping.checks import (
    RolloutError,
    check_complete,
    check_memory,
    check_motion,
    checked_length,
    checked_signals,
    checked_start,
    watched,
)
from lgno_keras.stepping.rollout import Rollout
from lgno_keras.stepping.stepper import SIGNALS
from lgno_keras.stepping.velocity import last_velocity

_PIECE_BYTES = 32 * 2**20


class Given(NamedTuple):
    """What a rollout may be given beside its start."""

    conditioning: Any = None
    forcing: Any = None
    rim: Any = None
    velocity: Any = None
    previous: Any = None


class Request:
    """The arguments of `FieldOperator.rollout`, as host arrays of the right shapes."""

    def __init__(
        self, domain: Domain, dtype: str, u0: Any, steps: int | None, every: int, times: Any, given: Given
    ) -> None:
        self.domain, self.every, self.times = domain, every, times
        self.start = checked_start(u0, domain).astype(dtype, copy=False)
        self.steps = checked_length(steps, times, every)
        if domain.start_time is not None:
            given = given._replace(conditioning=self._with_time(given.conditioning))
        self.signals = checked_signals(self.start, self.steps, domain, **{n: getattr(given, n) for n in SIGNALS})
        self.motion = {
            name: checked_start(values, domain, name).astype(dtype)
            for name in ("velocity", "previous")
            if (values := getattr(given, name)) is not None
        }
        check_motion({name: values.shape for name, values in self.motion.items()}, self.start.shape, domain)

    def whole(self, rollout: Rollout) -> np.ndarray:
        check_memory(self.start.nbytes * (self.steps // self.every + 1))
        batch, *frame = self.start.shape
        result, done = np.empty((batch, self.steps // self.every + 1, *frame), self.start.dtype), 0
        try:
            for piece in self.in_pieces(rollout):
                result[:, done : done + piece.shape[1]] = piece
                done += piece.shape[1]
        except RolloutError as error:
            error.frames = result[:, :done].copy()
            raise
        return result

    def in_pieces(self, rollout: Rollout) -> Iterator[np.ndarray]:
        # A signal that varies is held for every step of a piece, kept or not.
        held = self.every if any(signal.shape[1] > 1 for signal in self.signals.values()) else 1
        start, every, length = self.start, self.every, max(1, _PIECE_BYTES // (held * self.start.nbytes))
        check_complete(self.signals, self.domain, rollout.stepper.rim_width)
        state = self._state(rollout)
        if self.times is None:
            pieces = rollout.pieces(state, self.steps, self.signals, every=every, length=length)
        else:
            pieces = rollout.at_times(state, np.asarray(self.times, dtype=float), self.signals)
            pieces = itertools.islice(pieces, every - 1, None, every)
        fields = (piece[..., : self.domain.channels] for piece in pieces)
        if self.domain.mask is not None and self.domain.has_open_side:
            # The rim is copied whole, with whatever it holds outside the mask.
            fields = (np.where(self.domain.mask[..., None], field, np.nan) for field in fields)
        return itertools.chain([start[:, None]], watched(fields, start, self.domain, every))

    def _with_time(self, conditioning: Any) -> np.ndarray:
        """With the time of each frame as the last channel, unless that is there already."""
        domain, (batch, *grid, _) = self.domain, self.start.shape
        given = np.zeros((batch, *grid, 0)) if conditioning is None else np.asarray(conditioning)
        if given.shape[-1] != domain.conditioning_channels - 1 or given.shape[-1 - domain.rank : -1] != tuple(grid):
            return conditioning
        given = given[:, None] if given.ndim == self.start.ndim else given[:, : self.steps + 1]
        times = domain.start_time + domain.dt * np.arange(given.shape[1]) if self.times is None else self.times  # type: ignore[operator]
        count = len(times) if given.shape[1] == 1 else given.shape[1]
        clock = np.reshape(times[:count], (1, -1, *(1,) * (domain.rank + 1)))
        return np.concatenate([np.broadcast_to(a, (len(given), count, *grid, a.shape[-1])) for a in (given, clock)], -1)

    def _state(self, rollout: Rollout) -> np.ndarray:
        if "previous" in self.motion:
            frames = np.stack([self.motion["previous"], self.start], axis=1)
            held = {name: np.asarray(signal[:, :1]) for name, signal in self.signals.items()}
            held = shifted_clock(np, held, self.domain, -(self.domain.dt or 1.0))
            velocity = last_velocity(rollout, frames, np.array([0.0, self.domain.dt]), held)
            return np.concatenate([self.start, velocity], axis=-1)
        return np.concatenate([self.start, self.motion["velocity"]], axis=-1) if self.motion else self.start
