"""Zarr stores, with named dimensions as xarray writes them or as plain arrays."""

from __future__ import annotations

import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from pde_data.errors import DataError
from pde_data.files.contents import Contents
from pde_data.files.memory import check_fits
from pde_data.files.names import listed, natural_key
from pde_data.files.options import Options
from pde_data.files.readers import hdf5, netcdf, ome_zarr
from pde_data.files.readers.extras import optional_library

MARKERS = ("zarr.json", ".zgroup", ".zarray")


def is_store(path: Path) -> bool:
    return any((path / marker).is_file() for marker in MARKERS)


def read(path: Path, options: Options, open_files: ExitStack) -> Contents:
    zarr = optional_library("zarr", "Zarr stores")
    if path.is_dir():
        store = zarr.storage.LocalStore(path, read_only=True)
    else:
        store = open_files.enter_context(zarr.storage.ZipStore(path, mode="r"))
    # Consolidated metadata could differ from the arrays' own, which are the ones checked here.
    try:
        root = zarr.open_group(store, mode="r", use_consolidated=False)
        # A store keeps no order, and lists its arrays in another each time.
        members = sorted(root.members(max_depth=None), key=lambda member: natural_key(member[0]))
        arrays = {name: node for name, node in members if isinstance(node, zarr.Array)}
        images = ome_zarr.images_in({"": root} | {name: node for name, node in members if name not in arrays})
    except (zarr.errors.ContainsArrayError, zarr.errors.GroupNotFoundError):
        root = zarr.open_array(store, mode="r")
        arrays, images = {"u": root}, {}
    for name, array in arrays.items():
        if "pickle" in repr([value for key, value in array.metadata.to_dict().items() if key != "attributes"]).lower():
            raise DataError(f"{name} holds pickled Python objects, which could run code and are never opened.")
        check_fits(array.dtype.itemsize * math.prod(array.chunks), f"One chunk of {name}", "Save smaller chunks.")
    if images:
        return ome_zarr.read(images, arrays)
    groups = {name.rpartition("/")[0] for name in arrays}
    if (
        isinstance(root, zarr.Array)
        or len(groups) != 1
        or not all(_dimensions(a) or not a.ndim for a in arrays.values())
    ):
        return hdf5.described_arrays("Zarr", arrays, dict(root.attrs), _dimensions, _fills, options)

    import xarray

    settings: dict[str, Any] = netcdf.UNDECODED | {
        "engine": "zarr",
        "consolidated": False,
        "group": groups.pop() or None,
    }
    dataset = open_files.enter_context(xarray.open_dataset(store, **settings))
    zeros_are_data = []
    for name, variable in dataset.variables.items():
        is_default = root.metadata.zarr_format == 2 and variable.attrs.get("_FillValue") == 0
        if is_default and (name in dataset.coords or not _is_packed(variable)):
            del variable.attrs["_FillValue"]
            zeros_are_data += [str(name)] * (name in dataset.data_vars)
    names: list[str] = sorted(map(str, dataset.data_vars), key=natural_key)
    contents = netcdf.read_dataset(dataset[names], "Zarr", options, default_fills=False)
    if zeros_are_data and options.missing is None:
        contents.notes.append(
            f"The fill value of {listed(zeros_are_data)} is 0, as Zarr's default is, so zeros are read as data; "
            "--missing 0 makes them gaps."
        )
    return contents


def _dimensions(array: Any) -> list[str]:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS", ())
    return list(names) if all(names) else []


def _is_packed(array: Any) -> bool:
    """Version 2 fills with 0 by default, which marks no gap. Whoever packs numbers has chosen the fill value."""
    return "scale_factor" in array.attrs or "add_offset" in array.attrs


def _fills(array: Any) -> list[Any]:
    is_chosen = array.fill_value or (array.metadata.zarr_format == 2 and _is_packed(array))
    return [array.fill_value] if is_chosen and array.fill_value is not None else []
