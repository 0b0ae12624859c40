"""How noisy a recording is, and which weak forms are worth trying on it."""

from __future__ import annotations

from collections.abc import Sequence
from math import comb

import numpy as np

from pde_data import FieldData

_ORDER = 6
_MOST_POINTS = 64
NOISY = 1e-4
"""The level from which noise, and not truncation, limits a fit."""
# Half-widths (frames, points). More axes average more points, so their kernels can be narrower.
_KERNELS = {1: ((2, 5), (4, 12), (8, 28), (12, 56)), 2: ((1, 3), (3, 6), (4, 10)), 3: ((1, 2), (2, 4))}


def noise_level(data: FieldData) -> float:
    """The size of the uncorrelated noise relative to the field's spread, for the noisiest channel.

    High differences remove a smooth signal and leave noise. Noise shows along every axis, so the smallest counts.
    """
    limit = _MOST_POINTS ** (2 if data.rank == 1 else 1)
    middle = tuple(slice(max(0, (size - limit) // 2), (size + limit) // 2) for size in data.u.shape[1:-1])
    block = np.asarray(data.u[(0, *middle)], dtype=np.float64)
    levels = []
    for channel in np.moveaxis(block, -1, 0):
        estimates = []
        for axis in np.flatnonzero(np.array(channel.shape) > _ORDER):
            rough = np.abs(np.diff(channel, _ORDER, axis=axis))
            if np.isfinite(rough).any():
                estimates.append(np.nanmedian(rough) / 0.6745 / np.sqrt(comb(2 * _ORDER, _ORDER)))
        if estimates and np.nanstd(channel) > 0:
            levels.append(min(estimates) / np.nanstd(channel))
    return float(max(levels, default=0.0))


def smoothings(recordings: Sequence[FieldData], noise: float) -> list[tuple[int, int]]:
    """The strong form, then each kernel that the noise may call for, cut to what the recordings hold."""
    frames, points = max(data.num_frames for data in recordings), min(recordings[0].grid)
    kernels = _KERNELS[recordings[0].rank]
    # On clean data one kernel still helps: it removes the short waves that the frames sample too rarely.
    kernels = kernels if noise > NOISY else kernels[len(kernels) // 4 :][:1]
    fitting = [(min(half_frames, max(0, (frames - 3) // 4)), min(half, points // 5)) for half_frames, half in kernels]
    return list(dict.fromkeys([(0, 0), *fitting]))
