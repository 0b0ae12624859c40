"""NetCDF 3 and 4 and xarray Datasets, this library's own among them."""

from __future__ import annotations

import gc
import re
import warnings
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from pde_data.errors import DataError
from pde_data.files.axis_words import axis_letter, column_letter, stated_letter
from pde_data.files.contents import FOREIGN, SPACE, STRAY, Contents, Variable, is_numeric, read_whole, text
from pde_data.files.dates import from_datetimes
from pde_data.files.options import MissingOptionError, Options
from pde_data.files.readers.packing import after_decoding, netcdf_fill, unpacked
from pde_data.files.readers.saved_layout import apply_saved_layout, saved_layout

UNDECODED: dict[str, Any] = dict.fromkeys(
    ("mask_and_scale", "decode_times", "decode_timedelta", "create_default_indexes", "cache"), False
)
"""Times stay numbers in the file's own unit, and nothing is read before its size has been checked."""
_DEEPEST_GROUP = 8
_FLAG_ATTRIBUTES = {"flag_meanings", "flag_values", "flag_masks"}
_NO_MEASUREMENT = re.compile(r"(standard_error|number_of_observations|detection_minimum|_flag|binary_mask)\s*$")
"""How the CF conventions end the standard names of uncertainties, flags and masks."""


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

    settings = dict(UNDECODED)
    if engine == "h5netcdf":
        settings |= {"phony_dims": "access", "group": group}
    else:
        _check_classic_file(path)
    dataset = open_files.enter_context(xarray.open_dataset(path, engine=engine, **settings))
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


def read_dataset(dataset: Any, format_name: str, options: Options, *, default_fills: bool = True) -> Contents:
    contents = Contents(format_name, named_axes=True)
    arrays = {str(name): array.variable for name, array in dataset.data_vars.items() if is_numeric(array)}
    if not arrays:
        return contents
    layout = saved_layout(dataset.attrs, arrays)
    named = [name for name in options.roles.get("fields", layout.get("roles", {}).get("fields", ())) if name in arrays]
    describing = _describing_others(dataset)
    measured = [name for name in arrays if name not in describing] or list(arrays)
    main = max((arrays[name] for name in named or measured), key=lambda array: (array.ndim, array.size))
    known = {name: letter for letter, name in layout.get("dimensions", {}).items()}
    letters = _letters(dataset, main.dims, known, options, contents)

    for name, array in arrays.items():
        axes = "".join(letters.get(dimension) or _other_letter(dataset, dimension) for dimension in array.dims)
        values = _decoded(name, array, options.missing_numbers, default_fills=default_fills and not layout)
        contents.variables[name] = Variable(values, axes, _labels(dataset, name, array.dims, axes))
        if "units" in array.attrs:
            contents.units[name] = text(array.attrs["units"])
    for dimension, letter in letters.items():
        if letter in "t" + SPACE:
            _read_coordinate(dataset, dimension, letter, contents)
    if "t" not in letters.values():
        _read_moment(dataset, contents)
    contents.roles["fields"] = tuple(name for name in measured if set(arrays[name].dims) == set(main.dims))
    if layout:
        apply_saved_layout(dataset.attrs, layout, letters, options, contents)
    return contents


def _describing_others(dataset: Any) -> set[str]:
    """Quality flags, errors and cell bounds, which may have a field's dimensions but are none."""
    arrays = dataset.variables
    named = (text(array.attrs.get(key, "")) for array in arrays.values() for key in ("ancillary_variables", "bounds"))
    flagged = (
        str(name)
        for name, array in arrays.items()
        if _FLAG_ATTRIBUTES & set(array.attrs) or _NO_MEASUREMENT.search(text(array.attrs.get("standard_name", "")))
    )
    return {*" ".join(named).split(), *flagged}


def _decoded(name: str, array: Any, marks: list[float], *, default_fills: bool = True) -> Any:
    if {"scale_factor", "add_offset", "_FillValue", "missing_value"} & set(array.encoding):
        attributes, fills = after_decoding(array.attrs, array.encoding)
    else:
        attributes, fills = array.attrs, netcdf_fill(array.dtype, array.attrs)
    return unpacked(array, name, attributes, [*(fills if default_fills else ()), *marks])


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
        # NetCDF's custom is the order t, z, y, x.
        likely = sorted(free[: len(unknown)], key="ntzyx".index)
        example = ",".join(f"{letter}={name}" for letter, name in zip(likely, unknown, strict=False))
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
        if _is_time(coordinate):
            return "t"
        if coordinate.dtype.kind in "OSU":
            return axis_letter(str(dimension)) or "c"
    along = (array for array in dataset.variables.values() if array.dims == (dimension,))
    letters = {stated_letter(array.attrs) for array in along} - {None}
    by_coordinate = stated_letter(dataset.variables[dimension].attrs) if dimension in dataset.variables else None
    return axis_letter(str(dimension)) or by_coordinate or (letters.pop() if len(letters) == 1 else None)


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


def _is_time(array: Any) -> bool:
    is_cftime = array.dtype.kind == "O" and array.size and hasattr(array.values.flat[0], "calendar")
    return bool(array.dtype.kind in "mM" or is_cftime or " since " in text(array.attrs.get("units", "")))


def _read_coordinate(dataset: Any, dimension: Any, letter: str, contents: Contents) -> None:
    along = {str(name): array for name, array in dataset.variables.items() if array.dims == (dimension,)}
    stated = [name for name, array in along.items() if stated_letter(array.attrs) == letter]
    names = [name for name in along if name == dimension] or [name for name in along if axis_letter(name) == letter]
    names = names or stated
    # A dimension such as station only numbers its points, and another coordinate places them.
    if not column_letter(str(dimension)) and all(
        along[name].dtype.kind != "f" and not along[name].attrs for name in names
    ):
        names = [name for name in along if name in dataset.coords and column_letter(name) == letter] or stated or names
    names = names or [name for name, array in along.items() if letter == "t" and _is_time(array)]
    name = contents.axis_names[letter] = names[0] if names else str(dimension)
    if names and (values := _coordinate(name, along[name], contents)).dtype.kind in "iuf":
        contents.coordinates[letter] = values
    if contents.units.get(name, "").startswith("degree"):
        contents.notes.append(f"The axis {name} is in degrees and is read as flat, without the sphere's curvature.")


def _read_moment(dataset: Any, contents: Contents) -> None:
    for name, array in dataset.variables.items():
        if array.size == 1 and axis_letter(str(name)) == "t":
            values = _coordinate(str(name), array, contents)
            if values.dtype.kind in "iuf":
                contents.axis_names["t"], contents.moment = str(name), float(values[0])


def _coordinate(name: str, array: Any, contents: Contents) -> np.ndarray:
    """The values, with dates as seconds. Their unit and calendar go to `contents`."""
    values, unit = read_whole(_decoded(name, array, []), name).ravel(), text(array.attrs.get("units", ""))
    calendar = array.attrs.get("calendar")
    if values.dtype.kind == "M":
        times = from_datetimes(values)
        values, unit = times.seconds, times.unit
    elif values.dtype.kind == "m":
        values, unit = values / np.timedelta64(1, "s"), "seconds"
    elif values.dtype.kind == "O" and _is_time(array):
        start, calendar = min(values), values[0].calendar
        values, unit = np.array([(date - start).total_seconds() for date in values]), f"seconds since {start}"
    contents.units |= {name: unit} if unit else {}
    contents.calendar = text(calendar) if calendar else contents.calendar
    return values
