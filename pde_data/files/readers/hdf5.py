"""HDF5 files in no particular layout."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pde_data.errors import DataError
from pde_data.files.axis_words import axis_letter
from pde_data.files.contents import SPACE, STRAY, Contents, is_numeric, text
from pde_data.files.options import Options
from pde_data.files.readers.dimension_scales import scale_letters, scales_of
from pde_data.files.readers.named_arrays import sort_arrays
from pde_data.files.readers.packing import unpacked

_STATED_NUMBERS = ("dt", "dx", "dy", "dz", "t", "time", "Time")
_MESH_PARTS = ("/topology", "/connectivity")
_OTHER_PACKING = {"scale", "offset", "slope", "intercept", "gain"}


def read(file: Any, options: Options) -> Contents:
    import h5py

    if "model_config" in file.attrs or {"layers", "vars"} <= set(file):
        raise DataError("The file is a Keras model, not a recording. Check the order of the arguments.")
    nodes: dict[str, Any] = {}
    file.visititems(nodes.__setitem__)
    datasets = {name: node for name, node in nodes.items() if isinstance(node, h5py.Dataset) and node.shape is not None}
    letters = scale_letters(datasets, options)
    coordinates = {letter: path for path, letter in letters.items() if letter in "t" + SPACE}
    options = replace(options, axis_names=options.axis_names | coordinates)
    contents = described_arrays("HDF5", datasets, file.attrs, partial(_dimensions, letters), _fills, options)
    is_placed = options.spacing or options.positions or set(SPACE) & {*contents.coordinates, *contents.steps}
    if not is_placed and (mesh := [name for name in datasets if name.lower().endswith(_MESH_PARTS)]):
        raise DataError(
            f"The file holds an unstructured mesh ({mesh[0]}), as those beside an XDMF file do. Open the XDMF file in "
            "ParaView, apply Resample To Image, and save the result as .vti."
        )
    return contents


def described_arrays(
    format_name: str,
    arrays: Mapping[str, Any],
    attributes: Mapping[str, Any],
    dimensions_of: Callable[[Any], list[str]],
    fills_of: Callable[[Any], list[Any]],
    options: Options,
) -> Contents:
    """Named arrays whose `attrs` may give units and packing, and which may name their axes and their fill value."""
    found = {name: np.asarray(attributes[name]) for name in _STATED_NUMBERS if name in attributes}
    for name, array in arrays.items():
        fills = fills_of(array) if is_numeric(array) else []
        found[name] = unpacked(array, name, array.attrs, [*fills, *options.missing_numbers])
    units = {name: text(a.attrs[key]) for name, a in arrays.items() for key in ("unit", "units") if key in a.attrs}
    contents = sort_arrays(format_name, found, options, units)
    for name, variable in contents.variables.items():
        if name not in arrays:
            continue
        labels = dimensions_of(arrays[name]) or [""] * len(variable.shape)
        letters = "".join(_letter(label, size) for label, size in zip(labels, variable.shape, strict=False))
        named = letters.replace(STRAY, "")
        if variable.axes is None and len(letters) == len(variable.shape) and len(set(named)) == len(named) > 0:
            variable.axes = letters
        others = _OTHER_PACKING & {key.lower() for key in arrays[name].attrs}
        if others and arrays[name].dtype.kind in "iu":
            contents.notes.append(f"{name} is read as stored: no convention says how to apply its {min(others)}.")
    return contents


def _letter(label: str, size: int) -> str:
    return label if label in ("n", "c") else axis_letter(label) or (STRAY if size == 1 else "")


def _fills(dataset: Any) -> list[Any]:
    """A fill of 0 is the default, and marks no gap."""
    return [dataset.fillvalue] if dataset.fillvalue else []


def _dimensions(letters: Mapping[str, str], dataset: Any) -> list[str]:
    """For each axis, the letter of its dimension scale, or else its label."""
    paths = ["" if scale is None else scale.name.lstrip("/") for scale in scales_of(dataset)]
    return [letters.get(path, axis.label) for path, axis in zip(paths, dataset.dims, strict=True)]
