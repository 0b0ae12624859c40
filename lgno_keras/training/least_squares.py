"""Damped Gauss–Newton (Levenberg–Marquardt) on the host, in float64."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

_RIDGE = 1e-3
_FIRST_DAMPING, _MOST_DAMPING, _LEAST_DAMPING = 1e-2, 1e8, 1e-18
_PATIENCE, _LEAST_PROGRESS = 20, 0.98


class Iterate(NamedTuple):
    parameters: np.ndarray
    loss: float
    damping: float


def levenberg_marquardt(
    residual: Callable[[np.ndarray], np.ndarray],
    jacobian: Callable[[np.ndarray], np.ndarray],
    parameters: np.ndarray,
    *,
    decayed: np.ndarray,
    iterations: int,
    tolerance: float = 1e-7,
) -> Iterator[Iterate]:
    """Minimise the mean squared residual, yielding each accepted step.

    The parameters marked `decayed` carry a ridge proportional to the present loss, which keeps a network smooth
    and vanishes as the fit becomes exact. Each step follows the residual's curvature along it (geodesic
    acceleration), which lets it run much further down a curved valley.

    Stops after `iterations`, at an RMS residual of `tolerance`, or when the loss stalls.
    """
    damping, current = _FIRST_DAMPING, residual(parameters)
    losses = [float(np.mean(current**2))]
    for _ in range(iterations):
        ridge = _RIDGE * losses[-1] * decayed
        objective = losses[-1] + ridge @ parameters**2
        matrix = jacobian(parameters)
        normal = matrix.T @ matrix / len(current)
        gradient = current @ matrix / len(current) + ridge * parameters
        while damping < _MOST_DAMPING:
            try:
                factor = cho_factor(normal + np.diag(ridge + damping), overwrite_a=True, check_finite=False)
            except LinAlgError:
                damping *= 3
                continue
            step = -cho_solve(factor, gradient, check_finite=False)
            with np.errstate(over="ignore", invalid="ignore"):
                curvature = 200 * (residual(parameters + 0.1 * step) - current - 0.1 * matrix @ step)
                bend = -0.5 * cho_solve(factor, curvature @ matrix / len(current), check_finite=False)
                trial = parameters + step + (bend if np.linalg.norm(bend) < np.linalg.norm(step) else 0)
                after = residual(trial)
                loss = float(np.mean(after**2))
            if loss + ridge @ trial**2 < objective:
                break
            damping *= 3
        else:
            return
        parameters, current, damping = trial, after, max(damping / 5, _LEAST_DAMPING)
        losses.append(loss)
        yield Iterate(parameters, loss, damping)
        if loss < tolerance**2 or (len(losses) > _PATIENCE and loss > _LEAST_PROGRESS * losses[-_PATIENCE - 1]):
            return
