"""From the arrays of a VTK image or rectilinear grid to variables, whichever kind of file held them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pde_data.errors import DataError
from pde_data.files.contents import SPACE, STRAY, Contents, StoredArray, Variable
from pde_data.files.options import Options

Arrays = Mapping[str, Callable[[int], np.ndarray]]
"""For each name, what reads the array of a step. Its points run along x first, and its components come last."""

RESAMPLE = "Resample it to an image first, as ParaView's Resample To Image does."
_VALIDITY = "vtkValidPointMask"
"""Where resampling found no mesh it leaves zeros, and marks them in this array."""
_GHOSTS, _HIDDEN_POINT, _HIDDEN_CELL = "vtkGhostType", 2, 32
_SYMMETRIC = np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2]])
"""Where each entry of a symmetric tensor stands among its six components."""


@dataclass
class Grid:
    """`points` has the coordinates along x, y and z, and the columns of `turn` are those axes in the world."""

    points: list[np.ndarray]
    turn: np.ndarray
    on_points: Arrays
    on_cells: Arrays

    def shape(self, *, by_cell: bool) -> tuple[int, ...]:
        """In the stored order, z first."""
        return tuple(max(len(points) - by_cell, 1) for points in self.points[::-1])


def image_axes(origin: Any, spacing: Any, extent: Any, direction: Any) -> tuple[list[np.ndarray], np.ndarray]:
    """An image's points and its turn. One that is turned is read along its own axes, one mirrored along the world's."""
    direction = np.reshape(direction, (3, 3)).astype(float)
    if not np.allclose(direction.T @ direction, np.eye(3), atol=1e-4):
        raise DataError(f"The grid's Direction shears or stretches it. {RESAMPLE}")
    signs = np.where(np.isclose(np.diag(direction), -1), -1, 1)
    axes = zip(origin, spacing, signs, np.reshape(extent, (3, 2)), strict=True)
    return [
        start + sign * step * np.arange(low, high + 1) for start, step, sign, (low, high) in axes
    ], direction * signs


def contents_of(format_name: str, grid: Grid, options: Options, times: np.ndarray | None = None) -> Contents:
    contents = Contents(format_name)
    at_points, at_cells = (
        [n for n in each if n and not n.startswith("vtk")] for each in (grid.on_points, grid.on_cells)
    )
    by_cell = not at_points or bool(options.fields and options.fields[0] in set(at_cells) - set(at_points))
    names, others = (at_cells, at_points) if by_cell else (at_points, at_cells)
    if others:
        contents.notes.append(f"Left out {', '.join(others)}, stored on the {'points' if by_cell else 'cells'}.")
    contents.centering = "cell" if by_cell else None
    for letter, points in zip(SPACE, grid.points, strict=True):
        if len(places := (points[1:] + points[:-1]) / 2 if by_cell else points) > 1:
            contents.coordinates[letter] = places
    axes = "".join(letter if letter in contents.coordinates else STRAY for letter in SPACE[::-1]) + "c"

    for name in names:
        frame = partial(_frame, grid, name, by_cell=by_cell)
        first = frame(0)
        labels = tuple(f"{name}_{letter}" for letter in SPACE[: first.shape[-1]]) if first.shape[-1] in (2, 3) else None
        if times is None:
            contents.variables[name] = Variable(first, axes, labels)
        else:
            steps = StoredArray((len(times), *first.shape), first.dtype, partial(_frames, frame, len(times)))
            contents.variables[name] = Variable(steps, "t" + axes, labels)
    contents.coordinates |= {} if times is None else {"t": times}
    contents.roles["fields"] = tuple(names)
    if not np.allclose(grid.turn, np.eye(3)):
        contents.notes.append(
            "The grid is turned, and is read along its own axes. Arrays of 2, 3, 6 or 9 components are taken for "
            "vectors and tensors, and turned with it."
        )
    if _hidden(grid, 0, by_cell=by_cell).any():
        contents.notes.append("The points that VTK hides are gaps; --mask gaps leaves them out of the domain.")
    return contents


def _frames(frame: Callable[[int], np.ndarray], count: int, index: tuple[slice, ...]) -> np.ndarray:
    return np.stack([frame(step)[index[1:]].copy() for step in range(count)[index[0]]])


def _frame(grid: Grid, name: str, step: int, *, by_cell: bool) -> np.ndarray:
    """One array as `(z, y, x, components)`."""
    values = np.array((grid.on_cells if by_cell else grid.on_points)[name](step))
    values = values.reshape(*grid.shape(by_cell=by_cell), -1)
    # Bytes in threes are colours.
    if not np.allclose(grid.turn, np.eye(3)) and values.dtype != np.uint8:
        values = _turned(name, values, grid.turn)
    hidden = _hidden(grid, step, by_cell=by_cell)
    return np.where(hidden[..., None], np.nan, values) if hidden.any() else values


def _turned(name: str, values: np.ndarray, turn: np.ndarray) -> np.ndarray:
    """VTK keeps vectors and tensors in the world's components, and derivatives need them along the grid's axes."""
    count = values.shape[-1]
    if count == 2 and not np.isclose(abs(turn[2, 2]), 1):
        raise DataError(f"{name} has two components, but the grid is turned out of their plane. {RESAMPLE}")
    if count in (2, 3):
        return values @ turn[:count, :count]
    if count == 6:
        return (turn.T @ values[..., _SYMMETRIC] @ turn)[..., [0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]]
    if count == 9:
        return (turn.T @ values.reshape(*values.shape[:-1], 3, 3) @ turn).reshape(values.shape)
    return values


def _hidden(grid: Grid, step: int, *, by_cell: bool) -> np.ndarray:
    """The cells that are hidden or have a hidden corner, or the points that are hidden or touch only hidden cells."""

    def marked(arrays: Arrays, flag: int, shape: tuple[int, ...]) -> np.ndarray:
        hidden = np.zeros(shape, bool)
        if _GHOSTS in arrays:
            hidden |= arrays[_GHOSTS](step).reshape(shape).astype(int) & flag > 0
        if _VALIDITY in arrays:
            hidden |= arrays[_VALIDITY](step).reshape(shape) == 0
        return hidden

    points = marked(grid.on_points, _HIDDEN_POINT, grid.shape(by_cell=False))
    cells = marked(grid.on_cells, _HIDDEN_CELL, grid.shape(by_cell=True))
    long_axes = [axis for axis, size in enumerate(points.shape) if size > 1]
    if by_cell:
        for axis in long_axes:
            points = np.delete(points, 0, axis) | np.delete(points, -1, axis)
        return cells | points
    # Where a file marks the points themselves, it hides the cells round them only as a consequence.
    if points.any() or not cells.any():
        return points
    for axis in long_axes:
        cells = np.insert(cells, 0, True, axis) & np.insert(cells, cells.shape[axis], True, axis)
    return cells
