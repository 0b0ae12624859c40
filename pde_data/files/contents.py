"""What a reader finds in a file: arrays, names, and whatever the file states about them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pde_data.boundaries import Centering
from pde_data.files.memory import check_fits
from pde_data.files.names import listed
from pde_data.geometry import Geometry

SPACE = "xyz"
STRAY = "-"
"""The letter of an axis of length 1 that means nothing."""
FOREIGN = "?"
"""The letter of an axis that the field does not have."""
MASK_NAME = "domain_mask"
"""What `save` calls the mask."""
WALL = "wall"
"""The boundary of an axis that is known not to be periodic, and no more."""


@dataclass(frozen=True)
class StoredArray:
    """An array that is read by a tuple of forward slices, one per axis."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[tuple[slice, ...]], np.ndarray]

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        return self.read(index)


@dataclass
class Variable:
    """An array that could be a field.

    Attributes:
        values: Anything with a shape and a dtype that takes a tuple of slices.
        axes: One of the letters n, t, x, y, z, c per stored axis, or None if the file does not say.
        labels: The names of the channels.
    """

    values: Any
    axes: str | None = None
    labels: tuple[str, ...] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(int(size) for size in self.values.shape)

    def size_along(self, letter: str) -> int:
        return math.prod(size for size, axis in zip(self.shape, self.axes or "", strict=True) if axis == letter)


@dataclass
class Contents:
    """Everything that a reader found. Dictionaries about axes are keyed by the axis's letter.

    Attributes:
        format: The layout's name, for people.
        variables: The arrays that could be fields.
        roles: The variables to take as "fields", "conditioning", "forcing", "source" and "mask" by default.
        coordinates: The positions along an axis, and the times.
        axis_names: The file's name for an axis.
        steps: The spacing or time step, where the file states it. Coordinates that disagree win.
        boundary: An axis's boundary entry, or `WALL`.
        centering: Set where the format fixes it. Such a grid never repeats an end point.
        geometry: Whether the first axis is a radius.
        blur: The σ of the instrument's blur.
        units: Units by the name of a variable or an axis.
        notes: What the reader inferred.
        calendar: The CF calendar of the times.
        moment: The time of a file that holds one frame and has no time axis.
        mesh_order: The order of the axes in the mesh grids, which the field shares.
        file_count: How many files the frames are in.
        is_table: The variables are columns, or sets of columns.
        sensors: The columns that the `sensors` option chose.
        placed: The reader has applied the `positions` option.
        timed_by_dt: The times were worked out from the `dt` option.
        rounded: The coordinates were printed as text, so the times too may be rounded.
        named_axes: The reader has applied the `axes` option.
        photographed: The values are a camera's, so they are not periodic, mark no gaps and may not be linear.
        complete: The file was written from a FieldData, so nothing is left to infer.
    """

    format: str
    variables: dict[str, Variable] = field(default_factory=dict)
    roles: dict[str, tuple[str, ...]] = field(default_factory=dict)
    coordinates: dict[str, np.ndarray] = field(default_factory=dict)
    axis_names: dict[str, str] = field(default_factory=dict)
    steps: dict[str, float] = field(default_factory=dict)
    boundary: dict[str, Any] = field(default_factory=dict)
    centering: Centering | None = None
    geometry: Geometry = "cartesian"
    blur: float = 0.0
    units: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    calendar: str | None = None
    moment: float | None = None
    mesh_order: str = ""
    file_count: int = 1
    is_table: bool = False
    sensors: tuple[str, ...] = ()
    placed: bool = False
    timed_by_dt: bool = False
    rounded: bool = False
    named_axes: bool = False
    photographed: bool = False
    complete: bool = False

    @property
    def time_name(self) -> str:
        return self.axis_names.get("t", "t")

    @property
    def time_unit(self) -> str:
        return self.units.get(self.time_name, "")

    @property
    def times(self) -> np.ndarray | None:
        return self.coordinates.get("t", None if self.moment is None else np.array([self.moment]))

    def listing(self) -> str:
        """The variables and their shapes, for a message."""
        return listed(f"{name} {variable.shape}" for name, variable in self.variables.items())


def read_whole(values: Any, name: str) -> np.ndarray:
    """Read an array that ought to be small, such as a coordinate."""
    size = math.prod(values.shape) * 8
    # Checking a coordinate takes several arrays of its size.
    check_fits(size * 16, f"Reading {name} of the declared shape {tuple(values.shape)}", "The file may be damaged.")
    return np.asarray(values[(slice(None),) * len(values.shape)])


def is_numeric(values: Any) -> bool:
    return values.shape is not None and values.dtype.kind in "biufc" and 0 not in values.shape


def text(value: Any) -> str:
    """An attribute as a string, whichever of HDF5's string types holds it."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
