"""Frames relative to earlier ones, which takes out a fixed background or uneven light."""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

import numpy as np

from pde_data.arguments import finite_number, take
from pde_data.errors import DataError, DataWarning
from pde_data.lazy import LazyArray

_BLOCK_VALUES = 2**22


def split_frames(reference: slice, chosen: range, count: int) -> tuple[range, range]:
    """The reference among `count` frames, and the chosen frames that follow it."""
    earlier = take(reference, count, "reference frames")
    later = chosen[len(range(chosen.start, earlier[-1] + 1, chosen.step)) :]
    if not later:
        raise DataError(
            f"No frame follows the reference frames {earlier.start}:{earlier.stop}. "
            "Choose frames from before the experiment begins, such as 0:5."
        )
    return earlier, later


def relative(data: Any, reference: Any, frames: range, *, divide: bool, dark: float) -> Any:
    """A `FieldData` as `(u - dark) / (mean - dark)` or `u - mean`, with the mean over each sample's `reference` frames.

    `reference` is shaped like `data.u`, and `frames` says which of the recording's frames it holds.
    """
    dark = finite_number("dark", dark)
    if data.source is not None or (divide and data.forcing is not None):
        raise DataError("A reference would change the field but not its forcing or source. Leave one of them out.")
    mean = _mean_frame(reference)
    offset, gain = (np.full_like(mean, dark), _gain(mean, dark, data.mask)) if divide else (mean, np.ones_like(mean))
    u = LazyArray(partial(_read_relative, data.u, offset, gain), data.u.shape, data.u.dtype)
    note = f"The field is {'divided' if divide else 'lowered'} by the mean of the frames {frames.start}:{frames.stop}"
    note += f", both less the dark level {dark:g}." if divide and dark else "."
    return data.replace(
        u=u if isinstance(data.u, LazyArray) else np.asarray(u),
        units={name: unit for name, unit in data.units.items() if not (divide and name in data.names)},
        notes=(*data.notes, note),
    )


def _mean_frame(frames: Any) -> np.ndarray:
    """The mean of the readings that are no gaps, as `(samples, 1, *grid, channels)`, read one frame at a time."""
    shape = (frames.shape[0], 1, *frames.shape[2:])
    total, count = np.zeros(shape), np.zeros(shape)
    for index in range(frames.shape[1]):
        frame = np.asarray(frames[:, index : index + 1])
        total += np.nan_to_num(frame)
        count += ~np.isnan(frame)
    if not count.any():
        raise DataError("The reference frames hold only gaps. Choose other frames.")
    return total / np.where(count, count, np.nan)


def _gain(mean: np.ndarray, dark: float, mask: np.ndarray | None) -> np.ndarray:
    """How far the reference lies above the dark level, with gaps where it does not."""
    unlit = mean <= dark
    inside = unlit if mask is None else unlit[:, :, mask]
    problem = f"The reference is not above the dark level {dark:g} at {inside.sum()} of {inside.size} points"
    if inside.mean() > 0.5:
        raise DataError(
            f"{problem}, so the frames cannot be divided by it. Check the dark level, crop or mask the unlit part, "
            "or subtract the reference instead."
        )
    if inside.any():
        warnings.warn(f"{problem}, which become gaps.", DataWarning, stacklevel=4)
    return np.where(unlit, np.nan, mean - dark)


def _read_relative(u: Any, offset: np.ndarray, gain: np.ndarray, samples: slice, frames: slice) -> np.ndarray:
    chosen = u[samples, frames]
    block = np.empty(chosen.shape, chosen.dtype)
    # In pieces, so that a film is never held twice.
    count = max(1, _BLOCK_VALUES // max(1, offset[samples].size))
    for start in range(0, block.shape[1], count):
        piece = np.s_[:, start : start + count]
        block[piece] = (np.asarray(chosen[piece]) - offset[samples]) / gain[samples]
    return block
