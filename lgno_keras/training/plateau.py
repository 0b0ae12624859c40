"""The plateau schedule and early stopping.

Keras's callbacks for these forget their counters when a run resumes, so the counters live here, in plain numbers.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real

from pde_data import DataError
from pde_data.arguments import whole_number

_LEAST_GAIN = 1e-4


def check_positive(name: str, value: float | None) -> None:
    if value is not None and not (isinstance(value, Real) and 0 < value < math.inf):
        raise DataError(f"{name} must be a positive, finite number, not {value!r}.")


@dataclass(frozen=True)
class Schedule:
    """The optimizer's settings and when to stop. None turns an optional one off."""

    epochs: int
    learning_rate: float
    min_learning_rate: float
    plateau: int | None
    patience: int | None
    clip_norm: float | None
    seconds: float | None

    def __post_init__(self) -> None:
        whole_number("epochs", self.epochs, least=1)
        for name in ("plateau", "patience"):
            if getattr(self, name) is not None:
                whole_number(name, getattr(self, name), least=1)
        for name in ("learning_rate", "min_learning_rate", "clip_norm", "seconds"):
            check_positive(name, getattr(self, name))

    def halved(self, rate: float) -> float:
        return min(rate, max(rate / 2, self.min_learning_rate))


@dataclass
class Progress:
    """How far a run has come. `epoch` counts the finished epochs, and the other counters are values of it."""

    epoch: int = 0
    seconds: float = 0.0
    best_score: float = math.inf
    gain_score: float = math.inf
    gain_epoch: int = 0
    halving_epoch: int = 0

    def record(self, score: float) -> bool:
        """Note an epoch's score, and say whether its weights are the ones to keep.

        While every score is infinite, as when each forecast blows up, the latest weights are.
        """
        if score <= self.gain_score * (1 - _LEAST_GAIN) and score > 0:
            self.gain_score, self.gain_epoch = score, self.epoch
        if score < self.best_score or score == self.best_score == math.inf:
            self.best_score = score
            return True
        return False

    def on_plateau(self, schedule: Schedule) -> bool:
        waited = self.epoch - max(self.gain_epoch, self.halving_epoch)
        return schedule.plateau is not None and waited >= schedule.plateau

    def out_of_patience(self, schedule: Schedule) -> bool:
        return schedule.patience is not None and self.epoch - self.gain_epoch >= schedule.patience
