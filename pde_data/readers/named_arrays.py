"""Files that are a bag of named arrays (MATLAB, .npz, plain HDF5): tell coordinates from fields by name."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from pde_data.errors import DataError
from pde_data.options import Options
from pde_data.readers.contents import Contents, StoredArray, Variable, is_numeric, read_whole

_COORDINATE_NAMES = {
    "t": ("t", "tt", "time", "times", "ts", "tspan", "T"),
    "x": ("x", "xx", "xs", "X"),
    "y": ("y", "yy", "ys", "Y"),
    "z": ("z", "zz", "zs", "Z"),
}
_FIELD_FAMILIES = (("usol", "vsol", "wsol"), ("uu", "vv", "ww"), ("u", "v", "w"), ("U", "V", "W"))
_LARGEST_MESH = 2**24


def sort_arrays(format_name: str, found: Mapping[str, Any], options: Options) -> Contents:
    """Pick the coordinates, the stated steps and the likely fields. A name may have a path, as in `grid/x`."""
    arrays = {name: values for name, values in found.items() if is_numeric(values)}
    contents = Contents(format_name)
    chosen = {name for names in options.roles.values() for name in names}
    for letter, usual in _COORDINATE_NAMES.items():
        wanted = options.axis_names.get(letter)
        for name in [name for leaf in ([wanted] if wanted else usual) for name in _named(arrays, leaf)]:
            if name not in chosen and (vector := _as_vector(arrays[name], name)) is not None:
                if not np.array_equal(contents.coordinates.setdefault(letter, vector), vector):
                    continue
                contents.axis_names.setdefault(letter, _leaf(name) if wanted or len(_leaf(name)) > 2 else letter)
                del arrays[name]
        if wanted and letter not in contents.coordinates:
            raise DataError(f"The axes name {wanted!r}, but no such vector is among {', '.join(found)}.")
        for name in _named(arrays, f"d{letter}"):
            if np.prod(arrays[name].shape) == 1 and letter not in contents.coordinates:
                contents.steps[letter] = float(read_whole(arrays.pop(name), name).real.item())
                contents.notes.append(f"The step along {letter} is taken from the number {name} in the file.")
    contents.variables = {name: Variable(values) for name, values in arrays.items()}
    if _is_fno_layout(contents) and "a" not in chosen and options.axes in (None, "nxyt"):
        _join_first_frame(contents)
    contents.roles["fields"] = _likely_fields(contents, chosen)
    return contents


def _leaf(name: str) -> str:
    return re.split(r"[/.]", name)[-1]


def _named(arrays: Mapping[str, Any], leaf: str) -> list[str]:
    """The one array of that name. Several in different groups are ambiguous, so none is taken."""
    names = [leaf] if leaf in arrays else [name for name in arrays if _leaf(name) == leaf]
    return names if len(names) == 1 else []


def _as_vector(values: Any, name: str) -> np.ndarray | None:
    """A row, a column, or the one line that a mesh grid repeats."""
    long_axes = [axis for axis, size in enumerate(values.shape) if size > 1]
    if not long_axes or values.dtype.kind == "c":
        return None
    if len(long_axes) == 1:
        return read_whole(values, name).ravel()
    if np.prod(values.shape, dtype=float) > _LARGEST_MESH:
        return None
    mesh = read_whole(values, name)
    for axis in long_axes:
        lines = np.moveaxis(mesh, axis, -1).reshape(-1, mesh.shape[axis])
        if (lines == lines[0]).all():
            return lines[0]
    return None


def _likely_fields(contents: Contents, chosen: set[str]) -> tuple[str, ...]:
    free = {name: variable for name, variable in contents.variables.items() if name not in chosen}
    for family in _FIELD_FAMILIES:
        if first := _named(free, family[0]):
            names = [name for leaf in family for name in _named(free, leaf)]
            return tuple(name for name in names if free[name].shape == free[first[0]].shape)
    ranks = {name: sum(size > 1 for size in variable.shape) for name, variable in free.items()}
    largest = [name for name, rank in ranks.items() if rank == max(ranks.values()) > 0]
    return tuple(largest) if len(largest) == 1 else ()


def _is_fno_layout(contents: Contents) -> bool:
    if not {"u", "a"} <= set(contents.variables) or set(contents.coordinates) != {"t"}:
        return False
    first, later = contents.variables["a"].shape, contents.variables["u"].shape
    return len(first) == 3 and later == (*first, len(contents.coordinates["t"]))


def _join_first_frame(contents: Contents) -> None:
    first, later = contents.variables.pop("a").values, contents.variables["u"].values
    times = contents.coordinates["t"]
    contents.format += " in the FNO paper's layout"
    if times[0] <= 0:
        contents.variables |= {"u": Variable(later, "nxyt"), "a": Variable(first, "nxy")}
        return

    def read(index: tuple[slice, ...]) -> np.ndarray:
        frames = range(len(times) + 1)[index[3]]
        blocks = [np.asarray(first[index[:3]])[..., None]] if frames[0] == 0 else []
        if rest := frames[len(blocks) :]:
            blocks.append(later[(*index[:3], slice(rest[0] - 1, rest[-1], rest.step))])
        return np.concatenate(blocks, axis=-1)

    contents.variables["u"] = Variable(StoredArray((*first.shape, len(times) + 1), later.dtype, read), "nxyt")
    contents.coordinates["t"] = np.insert(times, 0, 0)
    contents.notes.append("The array a is taken as the frame at t = 0 and put before u, as in the FNO paper's files.")
