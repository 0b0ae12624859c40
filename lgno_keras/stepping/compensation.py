"""Kahan's compensated summation, by which changes below a field's last digit still add up."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from lgno_keras.discretisation import Namespace, Tensor

State: TypeAlias = tuple[Tensor, ...]
"""A field alone, or with its remainder: what rounding has so far kept out of it."""

_FAR_FROM_ZERO, _MANY_STEPS = 8, 100_000
"""Below both, in ranges of the field and in substeps, a thousand float32 steps lose under 0.05% of its range."""
_SAMPLED_POINTS = 4096


def added(xp: Namespace, state: State, change: Tensor) -> State:
    if len(state) == 1:
        return (state[0] + change,)
    u, remainder = state
    change = change + remainder
    if hasattr(xp, "apart"):  # XLA would evaluate the law once for each of the two results.
        change = xp.apart(change)
    moved = u + change
    return moved, change - (moved - u)


def needs_remainder(u0: np.ndarray, substeps: int) -> bool:
    """Whether rounding could matter in so many substeps from (batch, *grid, channels). A remainder costs time."""
    points = u0.reshape(len(u0), -1, u0.shape[-1])
    points = points[:, :: points.shape[1] // _SAMPLED_POINTS | 1]
    low, high = np.fmin.reduce(points, axis=1), np.fmax.reduce(points, axis=1)
    return substeps > _MANY_STEPS or bool((np.abs(high) > _FAR_FROM_ZERO * (high - low)).any())
