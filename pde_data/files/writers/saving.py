"""Choosing the writer by the output's name."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path

from pde_data.atomic import WriteError, check_writable, replacing
from pde_data.field_data import FieldData, check_recording
from pde_data.files.writers import netcdf, npz, table

Writer = Callable[[FieldData, Path], None]
_WRITERS: dict[str, Writer] = {".csv": table.write, ".npz": npz.write}
_WRITERS |= dict.fromkeys((".nc", ".nc4", ".cdf", ".netcdf", ".h5", ".hdf5"), netcdf.write)


def check_output(path: str | os.PathLike[str]) -> None:
    """Refuse a path to which no recording can be saved. Call it before long work."""
    if Path(path).expanduser().is_dir():
        raise WriteError(f"Cannot write the file {path}: a folder has that name. Choose another path.")
    if Path(path).suffix.lower() not in _WRITERS:
        raise WriteError(f"Cannot tell the format from the name {path}. End it in .nc (NetCDF), .csv or .npz.")
    check_writable(path)


def writer_for(path: str | os.PathLike[str]) -> Writer:
    """A name without an ending promises no other format, and gets NetCDF."""
    if not Path(path).suffix:
        return netcdf.write
    check_output(path)
    return _WRITERS[Path(path).suffix.lower()]


def save(data: FieldData, path: str | os.PathLike[str]) -> None:
    """Write a recording as .nc (NetCDF 4), .npz or .csv, whole or not at all. Lazy arrays are copied in pieces."""
    check_recording(data)
    write = writer_for(path)
    with replacing(path) as draft:
        write(data, draft)
