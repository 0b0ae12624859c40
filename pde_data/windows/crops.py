"""Spatial crops: a counted interior inside a halo."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pde_data.errors import DataError
from pde_data.field_data import FieldData


@dataclass(frozen=True)
class Crop:
    """The grid indices that a crop takes along each axis, and which of its points count."""

    indices: tuple[np.ndarray, ...]
    counted: np.ndarray

    def cut(self, array: np.ndarray) -> np.ndarray:
        """The crop of `(..., *grid, channels)`."""
        index: tuple[Any, ...] = (..., *np.ix_(*self.indices), slice(None))
        return array[index]


class Crops:
    """The crops of one size on one grid. They wrap round periodic axes and stay inside the others."""

    def __init__(self, size: int | Sequence[int], halo: int, data: FieldData) -> None:
        sizes = np.asarray(size)
        if sizes.dtype.kind not in "iu" or sizes.shape not in ((), (data.rank,)) or (sizes < 1).any():
            raise DataError(f"crop must be a positive whole number, or {data.rank} of them, not {size!r}.")
        self.size = tuple(int(length) for length in np.broadcast_to(sizes, data.rank))
        self.halo = halo
        self.shape = tuple(length + 2 * halo for length in self.size)
        self._grid = data.grid
        self._periodic = [sides is None for sides in data.walls]
        # The points of each axis that an interior can cover.
        self._reach = [
            range(points) if periodic else range(halo, points - halo)
            for points, periodic in zip(self._grid, self._periodic, strict=True)
        ]
        for axis, length in enumerate(self.size):
            if length > len(self._reach[axis]):
                around = "" if self._periodic[axis] else f" with a halo of {halo} on each side"
                fix = f"Use a crop of at most {len(self._reach[axis])}" if self._reach[axis] else "Leave crop out"
                raise DataError(
                    f"A crop of {length}{around} does not fit the {self._grid[axis]} points of axis "
                    f"{data.axis_names[axis]}. {fix}."
                )
        self._tiles = [-(-len(reach) // length) for reach, length in zip(self._reach, self.size, strict=True)]

    def __len__(self) -> int:
        return math.prod(self._tiles)

    def tile(self, index: int) -> Crop:
        """One crop of a tiling. An axis's last tile moves back to fit, and does not count its overlap again."""
        places = np.unravel_index(index, self._tiles)
        firsts, overlaps = [], []
        for place, reach, length in zip(places, self._reach, self.size, strict=True):
            wanted = reach[int(place) * length]
            firsts.append(min(wanted, reach.stop - length))
            overlaps.append(wanted - firsts[-1])
        return self._crop(firsts, overlaps)

    def draw(self, random: np.random.Generator) -> Crop:
        """A crop at a uniformly random place."""
        firsts = [
            int(random.integers(reach.start, reach.stop if periodic else reach.stop - length + 1))
            for reach, length, periodic in zip(self._reach, self.size, self._periodic, strict=True)
        ]
        return self._crop(firsts, [0] * len(firsts))

    def _crop(self, firsts: Sequence[int], overlaps: Sequence[int]) -> Crop:
        indices = tuple(
            (first - self.halo + np.arange(length)) % points
            for first, length, points in zip(firsts, self.shape, self._grid, strict=True)
        )
        interior = zip(overlaps, self.size, strict=True)
        counted = np.zeros(self.shape, dtype=bool)
        counted[tuple(slice(self.halo + overlap, self.halo + length) for overlap, length in interior)] = True
        return Crop(indices, counted)
