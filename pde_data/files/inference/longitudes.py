"""Longitudes of a region that lies across the meridian where they start again."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pde_data.files.axis_words import is_longitude
from pde_data.files.contents import SPACE, Contents, StoredArray

_TURN = 360.0


def join_longitudes(contents: Contents, notes: list[str]) -> Contents:
    """Make 358, 359, 0, 1 into -2, -1, 0, 1, also where the file sorts them. The variables' axes must be settled."""
    coordinates = dict(contents.coordinates)
    for letter in (letter for letter in SPACE if letter in coordinates):
        name, stored = contents.axis_names.get(letter, letter), coordinates[letter]
        if len(stored) < 3 or not is_longitude(name, contents.units.get(name, "")) or not np.ptp(stored) <= _TURN:
            continue
        steps = np.diff(stored.astype(float))
        if not ((steps > 0).all() or (steps < 0).all()):
            joined = np.unwrap(stored.astype(float), period=_TURN)
        elif (gap := np.abs(steps).max()) > 2 * max(_TURN - np.ptp(stored), np.median(np.abs(steps))):
            # The points lie closer round the back of the globe than across their widest gap.
            seam = int(np.argmax(np.abs(steps) == gap)) + 1
            order = np.roll(np.arange(len(stored)), -seam)
            joined = np.unwrap(stored[order].astype(float), period=_TURN)
            for variable in contents.variables.values():
                if letter in (variable.axes or "") and variable.size_along(letter) == len(order):
                    variable.values = _reordered(variable.values, (variable.axes or "").index(letter), order)
        else:
            continue
        joined -= _TURN * (joined.max() >= _TURN) - _TURN * (joined.min() < -_TURN / 2)
        coordinates[letter] = joined.astype(stored.dtype if stored.dtype.kind == "f" else float)
        notes.append(f"The longitudes {name} start again within the grid, and are counted on from {joined.min():g}.")
    return replace(contents, coordinates=coordinates)


def _reordered(values: Any, axis: int, order: np.ndarray) -> StoredArray:
    def read(index: tuple[slice, ...]) -> np.ndarray:
        block = np.asarray(values[(*index[:axis], slice(None), *index[axis + 1 :])])
        return block.take(order[index[axis]], axis)

    return StoredArray(tuple(values.shape), values.dtype, read)
