"""The HDF5 files of py-pde's `FileStorage`."""

from __future__ import annotations

import json
from itertools import product
from typing import Any

import numpy as np

from pde_data.errors import DataError
from pde_data.files.contents import SPACE, WALL, Contents, StoredArray, Variable, read_whole, text
from pde_data.files.options import Options

_TENSOR_ORDERS = {"ScalarField": 0, "VectorField": 1, "Tensor2Field": 2}
_CURVED_COMPONENTS = {
    "PolarSymGrid": ("r", "phi"),
    "SphericalSymGrid": ("r", "theta", "phi"),
    "CylindricalSymGrid": ("r", "z", "phi"),
}


def recognises(file: Any) -> bool:
    return "field_attributes" in file.attrs and "data" in file and "times" in file


def read(file: Any, options: Options) -> Contents:
    described = json.loads(text(file.attrs["field_attributes"]))
    members = json.loads(described["fields"]) if "fields" in described else [described]
    grid = json.loads(members[0]["grid"])
    contents = Contents("py-pde", centering="cell")
    components = _read_grid(grid, contents)

    stored = file["data"]
    frames = min(len(stored), len(file["times"]), json.loads(text(file.attrs.get("data_length", len(stored)))))
    if not frames:
        raise DataError("The py-pde storage holds no frames. Pass its tracker to the solver and run it again.")
    contents.coordinates["t"] = read_whole(file["times"], "times")[:frames]
    values = StoredArray((frames, *stored.shape[1:]), stored.dtype, stored.__getitem__)
    rank = len(grid["shape"])
    axes = "t" + "c" * (stored.ndim - 1 - rank) + SPACE[:rank]
    contents.variables["data"] = Variable(values, axes, _labels(members, components))
    contents.roles["fields"] = ("data",)
    return contents


def _read_grid(grid: dict[str, Any], contents: Contents) -> tuple[str, ...]:
    """Fill in the spatial axes, and return the names of a vector's components."""
    shape = grid["shape"]
    components = _CURVED_COMPONENTS.get(grid.get("class", ""), tuple(SPACE[: len(shape)]))
    if "radius" in grid:
        radii = grid["radius"] if isinstance(grid["radius"], list) else [0, grid["radius"]]
        bounds, periodic = [radii, grid.get("bounds_z", ())], [False, grid.get("periodic_z")]
        contents.geometry = "spherical" if grid.get("class") == "SphericalSymGrid" else "cylindrical"
    else:
        bounds, periodic = grid.get("bounds") or [[0, size] for size in shape], grid["periodic"]
    for axis, size in enumerate(shape):
        letter, (low, high) = SPACE[axis], bounds[axis]
        contents.steps[letter] = (high - low) / size
        contents.coordinates[letter] = low + contents.steps[letter] * (np.arange(size) + 0.5)
        contents.axis_names[letter] = components[axis]
        contents.boundary[letter] = "periodic" if periodic[axis] else WALL
    return components


def _labels(members: list[dict[str, str]], components: tuple[str, ...]) -> tuple[str, ...]:
    names = [json.loads(member.get("label", "null")) for member in members]
    if not all(names) or len(set(names)) < len(names):
        names = list("uvw"[: len(names)]) if len(names) <= 3 else [f"u{index}" for index in range(len(names))]
    return tuple(
        f"{name}_{''.join(indices)}" if indices else name
        for name, member in zip(names, members, strict=True)
        for indices in product(components, repeat=_TENSOR_ORDERS[json.loads(member["class"])])
    )
