"""Averaging frames and pixels that lie so close that only their noise differs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lgno_keras.inference import spectra
from lgno_keras.inference.noise import NOISY, noise_sizes
from pde_data import FieldData

_SURVEYED_VALUES = 250_000
_SLOW_CHANGE = 0.1
_LARGE_PICTURE, _PIXELS_PER_CYCLE, _FEWEST_PIXELS = 64 * 64, 5, 24


def binned(recordings: Sequence[FieldData]) -> list[FieldData]:
    """Large noisy pictures with their pixels averaged, as far as leaves several across the finest wave that shows."""
    first = recordings[0]
    is_plain = first.rank == 2 and first.task == "evolution" and first.evenly_spaced and first.mask is None
    if not is_plain or np.prod(first.grid) <= _LARGE_PICTURE or any(data.grid != first.grid for data in recordings):
        return list(recordings)
    noise, spread = noise_sizes(first)
    if not (noise > NOISY * spread).all():
        return list(recordings)
    u = np.nan_to_num(np.asarray(first.u[0, :: -(-first.num_frames // 8)]) / noise)
    cycles = [spectra.bandwidth(u, axis, 1.0, 1e-3) for axis in (1, 2)]
    wanted = [
        size // max(_PIXELS_PER_CYCLE * count, _FEWEST_PIXELS) for size, count in zip(first.grid, cycles, strict=True)
    ]
    open_axes = [all(side.kind == "open" for side in sides or ()) and bool(sides) for sides in first.walls]
    # Pixels that are left over can only be dropped at an open side, and walls on nodes would move.
    fitting = (
        factor
        for factor in range(max(1, min(wanted)), 0, -1)
        if all(
            is_open or (size % factor == 0 and first.centering == "cell")
            for is_open, size in zip(open_axes, first.grid, strict=True)
        )
    )
    factor = next(fitting, 1)
    return [_binned(data, factor) if factor > 1 else data for data in recordings]


def _binned(data: FieldData, factor: int) -> FieldData:
    rows, columns = (size // factor for size in data.grid)

    def means(array: np.ndarray) -> np.ndarray:
        result = np.empty((*array.shape[:2], rows, columns, array.shape[-1]))
        for index in np.ndindex(array.shape[:2]):
            pixels = np.asarray(array[index])[: rows * factor, : columns * factor]
            result[index] = pixels.reshape(rows, factor, columns, factor, -1).mean(axis=(1, 3), dtype=np.float64)
        return result

    arrays = {name: getattr(data, name) for name in ("u", "conditioning", "forcing")}
    return data.replace(
        **{name: means(array) for name, array in arrays.items() if array is not None},
        spacing=tuple(step * factor for step in data.spacing),
        origin=tuple(first + step * (factor - 1) / 2 for first, step in zip(data.origin, data.spacing, strict=True)),
        notes=(*data.notes, f"Binned {factor} × {factor} pixels into one, since finer waves are lost in the noise."),
    )


def slow_stride(data: FieldData, most: int) -> int:
    """How many frames can be averaged into one, because the field hardly changes over so many."""
    if most < 2:
        return 1
    lines = data.read("u", 0).reshape(data.num_frames, -1)
    lines = np.ma.masked_invalid(lines[:, :: max(1, lines.size // _SURVEYED_VALUES) | 1].astype(np.float64))
    limit = _SLOW_CHANGE**2 * lines.var(axis=0).mean() + np.mean(np.diff(lines, 2, axis=0) ** 2) / 3
    strides = np.unique(np.geomspace(1, most, 12).astype(int))
    return max((int(lag) for lag in strides if np.mean((lines[lag:] - lines[:-lag]) ** 2) <= limit), default=1)


def averaged(data: FieldData, stride: int) -> FieldData:
    """The means of each `stride` frames. A linear law holds for them exactly, and any other to second order."""
    count = data.num_frames // stride

    def means(array: np.ndarray) -> np.ndarray:
        groups = array[:, : count * stride].reshape(len(array), count, stride, *array.shape[2:])
        return np.ma.masked_invalid(groups).mean(axis=2).filled(np.nan)

    if stride == 1:
        return data
    arrays = {name: getattr(data, name) for name in ("u", "conditioning", "forcing")}
    varying = {name: means(array) for name, array in arrays.items() if array is not None and array.shape[1] > 1}
    return data.replace(**varying, times=means(data.times[None])[0])
