"""The order of an epoch, and its batches as NumPy arrays."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pde_data.errors import DataError
from pde_data.field_data import FieldData
from pde_data.symmetry import Symmetry, SymmetrySpec, check_symmetry, symmetry_group, symmetry_names
from pde_data.windows.crops import Crops
from pde_data.windows.elements import Pairs, Trajectories, Window
from pde_data.windows.window_domain import WindowDomain


class Sampler:
    """Every window under every crop and symmetry, in an order that depends only on the seed and the epoch.

    A seed of None keeps the recordings' order and tiles the grid.
    """

    def __init__(
        self,
        elements: Pairs | Trajectories,
        crops: Crops | None,
        group: tuple[Symmetry, ...],
        *,
        seed: int | None,
        dtype: np.dtype,
    ) -> None:
        self._elements = elements
        self._crops = crops
        self._group = group
        self._seed = seed
        self._dtype = dtype
        self.domain = WindowDomain.of(
            elements.recordings, trajectories=isinstance(elements, Trajectories), cropped=crops is not None
        )
        self._counts = (len(elements.starts), 1 if crops is None else len(crops), len(group))

    def __len__(self) -> int:
        return math.prod(self._counts)

    def batches(self, batch_size: int, epoch: int) -> Iterator[Any]:
        random = None if self._seed is None else np.random.default_rng([self._seed, epoch])
        order = np.arange(len(self)) if random is None else random.permutation(len(self))
        for first in range(0, len(self), batch_size):
            chosen = self._chosen(order[first : first + batch_size], random)
            yield map_arrays(lambda *arrays: np.stack(arrays, dtype=self._dtype), *chosen)

    def _chosen(self, numbers: np.ndarray, random: np.random.Generator | None) -> Iterator[tuple[Any, ...]]:
        previous = None
        for index, tile, transform in zip(*np.unravel_index(numbers, self._counts), strict=True):
            start = self._elements.starts[index]
            # Neighbouring crops and transforms of one window share a read.
            if index != previous:
                previous, whole = index, self._read(start)
            window, counted = whole, None
            if self._crops is not None:
                crop = self._crops.tile(int(tile)) if random is None else self._crops.draw(random)
                window, counted = {name: crop.cut(array) for name, array in whole.items()}, crop.counted
            yield self._elements.element(start, window, counted, self._group[transform])

    def _read(self, start: np.ndarray) -> Window:
        recording, sample, frame = start.tolist()
        data = self._elements.recordings[recording]
        return {
            name: data.read(name, sample, slice(frame, frame + length))
            for name, length in self._elements.lengths.items()
            if getattr(data, name) is not None
        }


def usable_symmetries(spec: SymmetrySpec | None, data: FieldData, crops: Crops | None) -> tuple[Symmetry, ...]:
    """The group that `spec` generates, if the grid has it and it keeps an element's shape."""
    check_symmetry(spec, data.spacing, data.walls, data.channels)
    what, shape = ("grid", data.grid) if crops is None else ("crop", crops.size)
    for text in symmetry_names(spec):
        moved = tuple(shape[old] for old, _ in Symmetry.parse(text, data.rank, data.channels).axes)
        if moved != shape:
            raise DataError(
                f"The symmetry {text!r} turns the {what} {shape} into {moved}, and a batch holds only one shape. "
                "Use a square crop, or leave the symmetry out."
            )
    return symmetry_group(spec, data.rank, data.channels)


def map_arrays(function: Callable[..., Any], *elements: Any) -> Any:
    """Apply a function across the matching arrays of elements that nest tuples and dictionaries alike."""
    first = elements[0]
    if isinstance(first, tuple):
        return tuple(map_arrays(function, *parts) for parts in zip(*elements, strict=True))
    if isinstance(first, dict):
        return {key: map_arrays(function, *(element[key] for element in elements)) for key in first}
    return function(*elements)
