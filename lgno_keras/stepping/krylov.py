"""Least squares without a Jacobian or its transpose, for many samples at once. Arrays are (samples, values)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

_RELINEARISATIONS, _MOST_DIRECTIONS = 4, 40
_PATIENCE, _LEAST_GAIN = 6, 0.97
"""The misfit has settled once so many directions leave more than this share of it."""
DIFFERENCE_STEP = 1e-2
"""Large enough for float32, in unknowns of order one."""

ArrayMap = Callable[[np.ndarray], np.ndarray]


def least_misfit(
    misses_of: ArrayMap, correction: ArrayMap, count: int, enough: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gauss–Newton, with each step sought in a Krylov space by the generalised conjugate residual method.

    Args:
        misses_of: The misses of some unknowns.
        correction: A rough linear guess at the change of the unknowns that would remove some misses.
        count: How many unknowns a sample has. They start at zero, and are of order one.
        enough: For each sample, the RMS of the misses at which to stop.

    Returns:
        The unknowns, the RMS of their misses, and whether that had stopped falling.
    """
    unknowns = np.zeros((len(enough), count))
    misses = misses_of(unknowns)
    for _ in range(_RELINEARISATIONS):
        before = rms(misses)
        step, expected = _step(misses_of, correction, unknowns, misses, enough)
        tried = misses_of(unknowns + step)
        better = rms(tried) < before
        unknowns = np.where(better[:, None], unknowns + step, unknowns)
        misses = np.where(better[:, None], tried, misses)
        settled = expected > _LEAST_GAIN * before
        if (settled | ~better | (rms(misses) <= enough)).all():
            break
    return unknowns, rms(misses), settled


def _step(
    misses_of: ArrayMap, correction: ArrayMap, unknowns: np.ndarray, misses: np.ndarray, enough: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The step that is best for the linearised problem, and the misfit that it would leave there."""
    directions: list[np.ndarray] = []
    moves: list[tuple[np.ndarray, np.ndarray]] = []
    step, left, effect, misfits = np.zeros(unknowns.shape), misses, misses, [rms(misses)]
    while len(directions) < _MOST_DIRECTIONS and not _is_done(misfits, enough):
        direction = correction(effect)
        for earlier in directions:
            direction = direction - _mean_product(direction, earlier) * earlier
        directions.append(direction := direction * _inverse_rms(direction))
        effect = (misses - misses_of(unknowns + DIFFERENCE_STEP * direction)) / DIFFERENCE_STEP
        move, gain = direction, effect
        for earlier_move, earlier_gain in moves:
            overlap = _mean_product(gain, earlier_gain)
            move, gain = move - overlap * earlier_move, gain - overlap * earlier_gain
        factor = _inverse_rms(gain)
        moves.append((move := move * factor, gain := gain * factor))
        share = _mean_product(left, gain)
        step, left = step + share * move, left - share * gain
        misfits.append(rms(left))
    return step, misfits[-1]


def _is_done(misfits: list[np.ndarray], enough: np.ndarray) -> bool:
    falling = len(misfits) <= _PATIENCE or misfits[-1] < _LEAST_GAIN * misfits[-1 - _PATIENCE]
    return not (falling & (misfits[-1] > enough)).any()


def rms(values: np.ndarray) -> np.ndarray:
    """Of each sample; infinite where it holds NaN."""
    return np.nan_to_num(np.sqrt(np.mean(values**2, axis=1)), nan=np.inf, posinf=np.inf)


def _mean_product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.mean(first * second, axis=1, keepdims=True)


def _inverse_rms(values: np.ndarray) -> np.ndarray:
    size = rms(values)[:, None]
    return np.where(size > 0, 1 / size, 0.0)
