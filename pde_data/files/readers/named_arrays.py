"""Files that are a bag of named arrays (MATLAB, .npz, PyTorch, plain HDF5): tell coordinates from fields by name."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from pde_data.errors import DataError, DataWarning
from pde_data.files.contents import SPACE, Contents, StoredArray, Variable, is_numeric, read_whole, text
from pde_data.files.date_forms import form_of
from pde_data.files.dates import Times, from_datetimes, read_times
from pde_data.files.names import listed
from pde_data.files.options import Options

_SPACE_NAMES = ("{0}", "{0}{0}", "{0}s", "{0}v", "{0}g", "{0}grid", "{0}_grid", "grid_{0}", "{0}mesh", "{0}_mesh")
_COORDINATE_NAMES = {
    "t": ("t", "tt", "time", "times", "ts", "tspan", "T", "Time"),
    **{letter: tuple(form.format(a) for form in _SPACE_NAMES for a in (letter, letter.upper())) for letter in SPACE},
}
_FIELD_FAMILIES = (("usol", "vsol", "wsol"), ("uu", "vv", "ww"), ("u", "v", "w"), ("U", "V", "W"))
_LARGEST_MESH = 2**24


def sort_arrays(
    format_name: str, found: Mapping[str, Any], options: Options, units: Mapping[str, str] | None = None
) -> Contents:
    """Pick the coordinates, the stated steps and the likely fields. A name may have a path, as in `grid/x`."""
    contents, chosen = Contents(format_name, units=dict(units or {})), options.chosen
    arrays = {name: values for name, values in found.items() if is_numeric(values)}
    arrays |= _dates_as_seconds(found, options, contents)
    meshes: dict[str, tuple[int, tuple[int, ...]]] = {}
    for letter, usual in _COORDINATE_NAMES.items():
        wanted = options.axis_names.get(letter)
        for name in [name for leaf in ([wanted] if wanted else usual) for name in _named(arrays, leaf)]:
            if name in chosen or (line := _as_vector(arrays[name], name)) is None:
                continue
            if np.array_equal(contents.coordinates.setdefault(letter, line[0]), line[0]):
                keeps_name = wanted or (letter == "t" and len(_leaf(name)) > 2)
                label = contents.axis_names.setdefault(letter, _leaf(name) if keeps_name else letter)
                contents.units |= {label: contents.units[name]} if name in contents.units else {}
                shape, (_, earlier) = tuple(arrays.pop(name).shape), meshes.get(letter, (0, ()))
                if len(shape) > 1 and _rank(shape) >= _rank(earlier):
                    meshes[letter] = (line[1], shape)
        if letter not in contents.coordinates:
            _read_single_numbers(arrays, letter, wanted, contents)
    contents.mesh_order = _mesh_order(meshes)
    contents.variables = {name: Variable(values) for name, values in arrays.items()}
    if _is_fno_layout(contents) and "a" not in chosen and options.axes in (None, "nxyt"):
        _join_first_frame(contents)
    contents.roles["fields"] = _likely_fields(contents, chosen)
    _warn_of_loose_packing(contents)
    return contents


def _warn_of_loose_packing(contents: Contents) -> None:
    """Only as attributes do these names say which array they unpack."""
    packing = [name for name in contents.variables if _leaf(name).endswith(("scale_factor", "add_offset"))]
    if packing and any(
        other.values.dtype.kind in "iu" and _rank(other.shape) > 1 for other in contents.variables.values()
    ):
        warnings.warn(
            f"The file holds {' and '.join(packing)} beside whole numbers, which are read as they are stored. If "
            "those are packed, multiply by the factor and add the offset, and save the result.",
            DataWarning,
            stacklevel=2,
        )


def _dates_as_seconds(found: Mapping[str, Any], options: Options, contents: Contents) -> dict[str, np.ndarray]:
    """Times that are stored as NumPy's dates or durations, or as text."""
    arrays = {}
    for name, stored in found.items():
        is_time = _leaf(name) in (*_COORDINATE_NAMES["t"], options.axis_names.get("t"))
        if not is_time or stored.dtype.kind not in "mMOSU" or 0 in stored.shape:
            continue
        values = read_whole(stored, name).ravel()
        if values.dtype.kind == "m":
            times = Times(values / np.timedelta64(1, "s"), "s")
        elif values.dtype.kind == "M":
            times = from_datetimes(values)
        elif form_of(text(values[0])):
            times = read_times([text(value) for value in values], options.dayfirst, lambda index: "The array of times")
        else:
            continue
        arrays[name] = np.unwrap(times.seconds, period=times.period) if times.period else times.seconds
        contents.units[name] = times.unit
    return arrays


def _read_single_numbers(arrays: dict[str, Any], letter: str, wanted: str | None, contents: Contents) -> None:
    """The step of an axis without coordinates, and the time of a single frame."""
    single = {name: values for name, values in arrays.items() if _rank(values.shape) == 0}
    times = [name for leaf in ([wanted] if wanted else ("t", "time", "Time")) for name in _named(single, leaf)]
    if letter == "t" and times:
        contents.moment = float(read_whole(arrays.pop(times[0]), times[0]).real.item())
        contents.units |= {"t": contents.units[times[0]]} if times[0] in contents.units else {}
    elif wanted:
        raise DataError(f"The axes name {wanted!r}, but no such vector is among {listed(arrays)}.")
    for name in _named(single, f"d{letter}"):
        contents.steps[letter] = float(read_whole(arrays.pop(name), name).real.item())
        contents.notes.append(f"The step along {letter} is taken from the number {name} in the file.")


def _rank(shape: tuple[int, ...]) -> int:
    return sum(size > 1 for size in shape)


def _mesh_order(meshes: Mapping[str, tuple[int, tuple[int, ...]]]) -> str:
    """The letters in the order of the axes along which their mesh grids vary, from each one's axis and shape.

    A row and a column are a sparse mesh grid of space. MATLAB stores any vector so, which says nothing about time.
    """
    whole = {letter: mesh for letter, mesh in meshes.items() if _rank(mesh[1]) > 1}
    meshes = whole if len(whole) > 1 else {letter: mesh for letter, mesh in meshes.items() if letter != "t"}
    places = {letter: axis - len(shape) for letter, (axis, shape) in meshes.items()}
    return "".join(sorted(places, key=places.__getitem__)) if len(set(places.values())) == len(places) else ""


def _leaf(name: str) -> str:
    return re.split(r"[/.]", name)[-1]


def _named(arrays: Mapping[str, Any], leaf: str) -> list[str]:
    """The one array of that name. Several in different groups are ambiguous, so none is taken."""
    names = [leaf] if leaf in arrays else [name for name in arrays if _leaf(name) == leaf]
    return names if len(names) == 1 else []


def _as_vector(values: Any, name: str) -> tuple[np.ndarray, int] | None:
    """A row, a column, or the one line that a mesh grid repeats, and the axis along which it runs."""
    long_axes = [axis for axis, size in enumerate(values.shape) if size > 1]
    if not long_axes or values.dtype.kind == "c":
        return None
    if len(long_axes) == 1:
        return read_whole(values, name).ravel(), long_axes[0]
    if np.prod(values.shape, dtype=float) > _LARGEST_MESH:
        return None
    mesh = read_whole(values, name)
    for axis in long_axes:
        lines = np.moveaxis(mesh, axis, -1).reshape(-1, mesh.shape[axis])
        if (lines == lines[0]).all():
            return lines[0], axis
    return None


def _likely_fields(contents: Contents, chosen: set[str]) -> tuple[str, ...]:
    free = {name: variable for name, variable in contents.variables.items() if name not in chosen}
    for family in _FIELD_FAMILIES:
        if first := _named(free, family[0]):
            names = [name for leaf in family for name in _named(free, leaf)]
            return tuple(name for name in names if free[name].shape == free[first[0]].shape)
    ranks = {name: _rank(variable.shape) for name, variable in free.items()}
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
