"""A network's least-squares problem, with a dense Jacobian on the host in float64."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from lgno_keras.inference.least_squares import Damping, Linearised, levenberg_marquardt

_RIDGE = 1e-3
_DAMPING = Damping(first=1e-2, up=3, down=5, least=1e-18, most=1e8)
_PATIENCE, _LEAST_PROGRESS = 20, 0.98

_Point: TypeAlias = tuple[np.ndarray, np.ndarray]
"""The parameters, and the residual there."""


class Iterate(NamedTuple):
    parameters: np.ndarray
    loss: float
    damping: float


def descent(
    residual: Callable[[np.ndarray], np.ndarray],
    jacobian: Callable[[np.ndarray], np.ndarray],
    parameters: np.ndarray,
    *,
    decayed: np.ndarray,
    iterations: int,
    tolerance: float = 1e-7,
) -> Iterator[Iterate]:
    """Minimise the mean squared residual by Levenberg–Marquardt, yielding each accepted step.

    The parameters marked `decayed` carry a ridge proportional to the present loss, which keeps a network smooth
    and vanishes as the fit becomes exact. Each step follows the residual's curvature along it (geodesic
    acceleration), which lets it run much further down a curved valley.

    Stops after `iterations`, at an RMS residual of `tolerance`, or when the loss stalls.
    """

    def linearise(point: _Point) -> Linearised[_Point]:
        here, current = point
        loss, matrix = float(np.mean(current**2)), jacobian(here)
        ridge = _RIDGE * loss * decayed
        normal = matrix.T @ matrix / len(current)
        gradient = current @ matrix / len(current) + ridge * here

        def trial(damping: float) -> tuple[_Point, float]:
            try:
                factor = cho_factor(normal + np.diag(ridge + damping), overwrite_a=True, check_finite=False)
            except LinAlgError:
                return point, np.inf
            step = -cho_solve(factor, gradient, check_finite=False)
            with np.errstate(over="ignore", invalid="ignore"):
                curvature = 200 * (residual(here + 0.1 * step) - current - 0.1 * matrix @ step)
                bend = -0.5 * cho_solve(factor, curvature @ matrix / len(current), check_finite=False)
                moved = here + step + (bend if np.linalg.norm(bend) < np.linalg.norm(step) else 0)
                after = residual(moved)
                return (moved, after), float(np.mean(after**2) + ridge @ moved**2)

        return Linearised(loss + ridge @ here**2, trial)

    start = (parameters, residual(parameters))
    losses = [float(np.mean(start[1] ** 2))]
    for step in islice(levenberg_marquardt(linearise, start, _DAMPING), iterations):
        losses.append(loss := float(np.mean(step.point[1] ** 2)))
        yield Iterate(step.point[0], loss, step.damping)
        if loss < tolerance**2 or (len(losses) > _PATIENCE and loss > _LEAST_PROGRESS * losses[-_PATIENCE - 1]):
            return
