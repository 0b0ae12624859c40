"""How frames and responses are tied together in time, and the weak form's kernel."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pde_data import DataError
from pde_data.arguments import whole_number

FRAMES = {"euler": 2, "trapezoid": 2, "simpson": 3, "hermite": 5}
"""The frames that each quadrature spans. Their orders are 1, 2, 4 and 8."""

_SECOND_ORDER = {"numerov": 3}


@dataclass(frozen=True)
class Scheme:
    """The equation Σₙ αₙ uⁿ = Σₙ βₙ Fⁿ that a fit solves, and the kernel that smooths both its sides.

    Attributes:
        quadrature: A name in `FRAMES`, or "numerov" for d²u/dt². A source is compared frame by frame whatever this is.
        smoothing: The kernel's half-widths in frames and in grid points; (0, 0) is the strong form.
    """

    quadrature: str = "simpson"
    smoothing: tuple[int, int] = (0, 0)

    def __post_init__(self) -> None:
        if self.quadrature not in FRAMES | _SECOND_ORDER:
            raise DataError(f"Unknown quadrature {self.quadrature!r}. Use one of {', '.join(FRAMES)}.")
        if np.shape(self.smoothing) != (2,):
            raise DataError(f"smoothing takes two half-widths, (frames, points), not {self.smoothing!r}.")
        halves = tuple(whole_number("Each half-width of smoothing", half, least=0) for half in self.smoothing)
        object.__setattr__(self, "smoothing", halves)

    @property
    def frames(self) -> int:
        return (FRAMES | _SECOND_ORDER)[self.quadrature] + 2 * self.smoothing[0]

    def weights(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """α and β for windows of `times`, all shaped (windows, frames). β sums to one."""
        nodes = self.frames - 2 * self.smoothing[0]
        rule = {"euler": _euler, "numerov": _numerov}.get(self.quadrature, _hermite)
        alpha, beta = np.zeros((2, *times.shape))
        for shift, height in enumerate(bump(self.smoothing[0], power=2)):
            window = slice(shift, shift + nodes)
            one_alpha, one_beta = rule(times[:, window])
            alpha[:, window] += height * one_alpha
            beta[:, window] += height * one_beta
        return alpha, beta

    def matrices(self, times: np.ndarray) -> np.ndarray:
        """α and β of all the windows within one run of frames: (2, windows, frames)."""
        frames = np.lib.stride_tricks.sliding_window_view(np.arange(len(times)), self.frames)
        matrices = np.zeros((2, len(frames), len(times)))
        matrices[:, np.arange(len(frames))[:, None], frames] = self.weights(times[frames])
        return matrices


def bump(half_width: int, power: int = 5) -> np.ndarray:
    """A kernel of unit sum that meets zero smoothly, so that derivatives of it do not pass noise."""
    heights = (1 - (np.arange(-half_width, half_width + 1) / (half_width + 1)) ** 2) ** power
    return heights / heights.sum()


def _euler(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.array([-1.0, 1.0]) / np.diff(times), np.broadcast_to([1.0, 0.0], times.shape)


def _numerov(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Exact for quartics. On even times its weights are (1, 10, 1)/12."""
    a, b = np.diff(times).T
    alpha = np.stack([2 / (a * (a + b)), -2 / (a * b), 2 / (b * (a + b))], axis=1)
    first, last = (a * a + a * b - b * b) / (6 * a * (a + b)), (b * b + a * b - a * a) / (6 * b * (a + b))
    return alpha, np.stack([first, 1 - first - last, last], axis=1)


def _hermite(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rule of highest order on any times: the divided difference with every node doubled is zero.

    On even times it is the trapezoid rule for two frames and Simpson's for three.
    """
    duration = times[:, -1:] - times[:, :1]
    diagonal = np.eye(times.shape[1])
    gaps = (times[:, :, None] - times[:, None, :]) / duration[:, :, None] + diagonal
    beta = gaps.prod(axis=2) ** -2.0
    beta /= beta.sum(axis=1, keepdims=True)
    return 2 * beta * (1 / gaps - diagonal).sum(axis=2) / duration, beta
