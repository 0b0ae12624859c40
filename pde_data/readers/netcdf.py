"""NetCDF 3 and 4 and xarray Datasets, this library's own among them."""

from __future__ import annotations

import gc
import warnings
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from pde_data.errors import DataError
from pde_data.options import MissingOptionError, Options
from pde_data.readers.axis_words import axis_letter
from pde_data.readers.contents import FOREIGN, SPACE, STRAY, Contents, Variable, is_numeric, read_whole, text
from pde_data.readers.saved_layout import apply_saved_layout, saved_layout

_DEEPEST_GROUP = 8


def recognises(file: Any) -> bool:
    """Whether an HDF5 file is NetCDF 4."""
    nodes = (node for node in islice(file.values(), 100) if node is not None)
    return "_NCProperties" in file.attrs or any("_Netcdf4Dimid" in node.attrs for node in nodes)


def main_group(file: Any) -> str:
    """The root, or the only group below a root that has no arrays."""
    while len(groups := [node for node in file.values() if not hasattr(node, "dtype")]) == len(file) > 0:
        if len(groups) > 1 or groups[0].name.count("/") > _DEEPEST_GROUP:
            raise DataError(
                f"The arrays lie in several groups ({', '.join(file)}). "
                "Open one with xarray.open_dataset(path, group=NAME) and pass it to pde_data.from_xarray."
            )
        file = groups[0]
    return str(file.name)


def read(path: Path, engine: str, options: Options, open_files: ExitStack, group: str = "/") -> Contents:
    import xarray

    # Times stay numbers in the file's own unit, and nothing is read before its size has been checked.
    settings: dict[str, Any] = {"decode_times": False, "decode_timedelta": False, "create_default_indexes": False}
    if engine == "h5netcdf":
        settings |= {"phony_dims": "access", "group": group}
    else:
        _check_classic_file(path)
    dataset = open_files.enter_context(xarray.open_dataset(path, engine=engine, cache=False, **settings))
    return read_dataset(dataset, "NetCDF 3" if engine == "scipy" else "NetCDF 4", options)


def _check_classic_file(path: Path) -> None:
    """SciPy leaves a damaged file half open and warns at some later time, so let that happen here, quietly."""
    from scipy.io import netcdf_file

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            netcdf_file(path, mmap=True).close()
            return
        except (ValueError, TypeError, LookupError, OverflowError):
            pass
        gc.collect()
    raise DataError("The file is truncated or damaged: its NetCDF header does not fit its size. Save or copy it again.")


def read_dataset(dataset: Any, format_name: str, options: Options) -> Contents:
    contents = Contents(format_name, named_axes=True)
    arrays = {str(name): array.variable for name, array in dataset.data_vars.items() if is_numeric(array)}
    if not arrays:
        return contents
    layout = saved_layout(dataset.attrs, arrays)
    named = [name for name in options.roles.get("fields", layout.get("roles", {}).get("fields", ())) if name in arrays]
    main = max((arrays[name] for name in named or arrays), key=lambda array: (array.ndim, array.size))
    known = {name: letter for letter, name in layout.get("dimensions", {}).items()}
    letters = _letters(dataset, main.dims, known, options, contents)

    for name, array in arrays.items():
        axes = "".join(letters.get(dimension) or _other_letter(dataset, dimension) for dimension in array.dims)
        contents.variables[name] = Variable(array, axes, _labels(dataset, name, array.dims, axes))
        if "units" in array.attrs:
            contents.units[name] = text(array.attrs["units"])
    for dimension, letter in letters.items():
        if letter in "t" + SPACE:
            _read_coordinate(dataset, dimension, letter, contents)
    contents.roles["fields"] = tuple(name for name, array in arrays.items() if set(array.dims) == set(main.dims))
    if layout:
        apply_saved_layout(dataset.attrs, layout, letters, options, contents)
    return contents


def _letters(
    dataset: Any, dimensions: tuple[Any, ...], known: dict[str, str], options: Options, contents: Contents
) -> dict[Any, str]:
    """The axis letter of each of the field's dimensions."""
    if options.axes and not options.axis_names:
        if len(options.axes) != len(dimensions):
            raise DataError(f"The axes {','.join(options.axes)} do not fit the field's dimensions {dimensions}.")
        return dict(zip(dimensions, options.axes, strict=True))
    if absent := set(options.axis_names.values()) - set(dimensions):
        raise DataError(f"The axes name {', '.join(sorted(absent))}, but the field's dimensions are {dimensions}.")
    letters = {name: letter for letter, name in options.axis_names.items()}
    for dimension in dimensions:
        letter = known.get(dimension) or _recognised(dataset, dimension)
        if dimension not in letters and letter and letter not in letters.values():
            letters[dimension] = letter
    letters |= {name: STRAY for name in dimensions if name not in letters and dataset.sizes[name] == 1}
    unknown = [name for name in dimensions if name not in letters]
    if len(unknown) == 1 and "t" in letters.values() and not set(SPACE) & set(letters.values()):
        contents.notes.append(f"The dimension {unknown[0]} is taken as space, as it is the only one besides time.")
        return letters | {unknown[0]: "x"}
    if unknown:
        free = [letter for letter in "txyzn" if letter not in letters.values()]
        example = ",".join(f"{letter}={name}" for letter, name in zip(free, unknown, strict=False))
        raise MissingOptionError(
            f"Cannot tell what {', '.join(map(str, unknown))} stands for among the dimensions {dimensions}. "
            f"Say it with --axes (axes= in Python), as in {example}; n stands for samples and c for channels.",
            "axes",
        )
    return letters


def _recognised(dataset: Any, dimension: Any) -> str | None:
    if dimension in dataset.variables:
        coordinate = dataset.variables[dimension]
        if (stated := text(coordinate.attrs.get("axis", "")).lower()) in ("t", *SPACE):
            return stated
        if coordinate.dtype.kind in "mM" or " since " in text(coordinate.attrs.get("units", "")):
            return "t"
        if coordinate.dtype.kind in "OSU":
            return axis_letter(str(dimension)) or "c"
    return axis_letter(str(dimension))


def _other_letter(dataset: Any, dimension: Any) -> str:
    if dataset.sizes[dimension] == 1:
        return STRAY
    return "c" if _recognised(dataset, dimension) == "c" else FOREIGN


def _labels(dataset: Any, name: str, dimensions: tuple[Any, ...], axes: str) -> tuple[str, ...] | None:
    if axes.count("c") != 1 or (dimension := dimensions[axes.index("c")]) not in dataset.variables:
        return None
    labels = read_whole(dataset.variables[dimension], str(dimension))
    plain = labels.dtype.kind in "OSU" and len(dataset.data_vars) == 1 and not set(map(text, labels)) & set(SPACE)
    return tuple(text(label) if plain else f"{name}_{text(label)}" for label in labels)


def _read_coordinate(dataset: Any, dimension: Any, letter: str, contents: Contents) -> None:
    along = [name for name, array in dataset.variables.items() if array.dims == (dimension,)]
    names = [dimension] if dimension in along else [name for name in along if axis_letter(str(name)) == letter]
    name = contents.axis_names[letter] = str(names[0] if names else dimension)
    if not names:
        return
    coordinate = dataset.variables[names[0]]
    values, units = read_whole(coordinate, name), text(coordinate.attrs.get("units", ""))
    if values.dtype.kind == "M":
        values, units = values - values[0], f"seconds since {np.datetime_as_string(values[0])}"
    if values.dtype.kind == "m":
        values, units = values / np.timedelta64(1, "s"), units if " since " in units else "seconds"
    if values.dtype.kind in "iuf":
        contents.coordinates[letter] = values
    if units:
        contents.units[name] = units
    if units.startswith("degree"):
        contents.notes.append(f"The axis {name} is in degrees and is read as flat, without the sphere's curvature.")
