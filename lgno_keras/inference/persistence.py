"""The forecast that needs no law, which any law must beat."""

from __future__ import annotations

import numpy as np

from lgno_keras.discretisation.domain import Domain


def no_law(frames: np.ndarray, domain: Domain) -> np.ndarray:
    """The first of the frames (batch, frames, *grid, channels), plus their change at the open sides spread inwards."""
    result = np.broadcast_to(frames[:, :1], frames.shape)
    for index, sides in enumerate(domain.walls):
        if sides is None or all(side.kind != "open" for side in sides):
            continue
        axis, size = index + 2, frames.shape[index + 2]
        x = np.array(domain.positions[index]) if domain.positions else np.arange(size)
        share = ((x - x[0]) / (x[-1] - x[0])).reshape(-1, *(1,) * (frames.ndim - axis - 1))
        changes = [np.nan_to_num(np.take(frames, [end], axis) - np.take(result, [end], axis)) for end in (0, -1)]
        # A wall of fixed value does not change, and any other follows the open side.
        low, high = (
            changes[end] if side.kind == "open" else changes[1 - end] * (side.kind != "value")
            for end, side in enumerate(sides)
        )
        result = result + low * (1 - share) + high * share
    return result
