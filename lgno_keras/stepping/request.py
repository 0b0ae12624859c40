"""A user's call for a rollout, checked once and then answered whole or in pieces."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from lgno_keras.numerics.domain import Domain
from lgno_keras.stepping.checks import (
    RolloutError,
    check_complete,
    check_memory,
    checked_length,
    checked_signals,
    checked_start,
    watched,
)
from lgno_keras.stepping.rollout import Rollout

_PIECE_BYTES = 32 * 2**20


class Request:
    """The arguments of `FieldOperator.rollout`, as host arrays of the right shapes."""

    def __init__(
        self, domain: Domain, dtype: str, u0: Any, steps: int | None, every: int, times: Any, **signals: Any
    ) -> None:
        self.domain, self.every, self.times = domain, every, times
        self.start = checked_start(u0, domain).astype(dtype)
        self.steps = checked_length(steps, times, every)
        self.signals = checked_signals(self.start, self.steps, domain, **signals)

    def whole(self, rollout: Rollout) -> np.ndarray:
        check_memory(self.start.nbytes * (self.steps // self.every + 1))
        pieces = []
        try:
            for piece in self._pieces(rollout, None):
                pieces.append(piece)
        except RolloutError as error:
            error.frames = np.concatenate(pieces, axis=1)
            raise
        return np.concatenate(pieces, axis=1)

    def in_pieces(self, rollout: Rollout) -> Iterator[np.ndarray]:
        # A signal that varies is held for every step of a piece, kept or not.
        held = self.every if any(signal.shape[1] > 1 for signal in self.signals.values()) else 1
        return self._pieces(rollout, max(1, _PIECE_BYTES // (held * self.start.nbytes)))

    def _pieces(self, rollout: Rollout, length: int | None) -> Iterator[np.ndarray]:
        start, every = self.start, self.every
        check_complete(self.signals, self.domain, rollout.stepper.rim_width)
        if self.times is None:
            pieces = rollout.pieces(start, self.steps, self.signals, every=every, length=length)
        else:
            pieces = rollout.at_times(start, np.asarray(self.times, dtype=float), self.signals)
            pieces = itertools.islice(pieces, every - 1, None, every)
        return itertools.chain([start[:, None]], watched(pieces, start, self.domain, every))
