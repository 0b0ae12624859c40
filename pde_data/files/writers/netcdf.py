"""NetCDF 4 files, and the xarray Datasets that they hold."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pde_data.atomic import check_room
from pde_data.field_data import FieldData, check_recording
from pde_data.files.netcdf_layout import Layout
from pde_data.files.writers.pieces import pieces

if TYPE_CHECKING:
    import xarray

_CHUNK_VALUES = 2**13
_HEADER_BYTES = 2**18


def to_xarray(data: FieldData) -> xarray.Dataset:
    """The recording as a Dataset with one variable per channel, which `from_xarray` reads back."""
    import xarray

    check_recording(data)
    data = data.loaded()
    layout = Layout(data)
    channels = {c.name: (c.dimensions, c.values(getattr(data, c.array)), c.attributes) for c in layout.columns}
    return xarray.Dataset(channels | layout.small, attrs=layout.attributes)


def write(data: FieldData, path: Path) -> None:
    with new_file(path) as file:
        _fill(file, Layout(data), data, growing=False)


def new_file(path: Path) -> Any:
    import h5netcdf

    _check_room(path, 0, 0)
    return h5netcdf.File(path, "w")


def begin(file: Any, first: FieldData) -> Layout:
    """Write all but the field's frames and their times, which `extend` adds."""
    layout = Layout(first, growing=True)
    _fill(file, layout, first, growing=True)
    return layout


def extend(file: Any, layout: Layout, block: np.ndarray, times: np.ndarray, start: int) -> None:
    path = Path(file.filename)
    # Every sample and channel may begin a new chunk.
    _check_room(path, path.stat().st_size, block.nbytes + len(block) * block.shape[-1] * _CHUNK_VALUES * 8)
    added = slice(start, start + len(times))
    file.resize_dimension(layout.time, added.stop)
    file[layout.time][added] = times
    _put(file, layout, "u", block, slice(None), added)
    file.flush()


def _check_room(path: Path, written: int, size: int) -> None:
    """HDF5 crashes the process when a write fails, so a full disk must be found before it writes."""
    check_room(path, written, size + size // 100 + _HEADER_BYTES)


def _fill(file: Any, layout: Layout, data: FieldData, *, growing: bool) -> None:
    _check_room(Path(file.filename), 0, data.nbytes + sum(values.nbytes for _, values, _ in layout.small.values()))
    file.attrs.update(layout.attributes)
    file.dimensions = layout.sizes | ({layout.time: None} if growing else {})
    for name, (dimensions, values, attributes) in layout.small.items():
        follows = growing and name == layout.time
        file.create_variable(name, dimensions, values.dtype, data=None if follows else values).attrs.update(attributes)
    for column in layout.columns:
        chunks = None
        if growing and column.by_frame:
            chunks = (1,) * column.by_sample + (max(1, _CHUNK_VALUES // math.prod(data.grid)), *data.grid)
        dtype = getattr(data, column.array).dtype
        file.create_variable(column.name, column.dimensions, dtype, chunks=chunks).attrs.update(column.attributes)
    for array in dict.fromkeys(column.array for column in layout.columns if not (growing and column.array == "u")):
        values = getattr(data, array)
        for samples, frames in pieces(values.shape):
            _put(file, layout, array, np.asarray(values[samples, frames]), samples, frames)


def _put(file: Any, layout: Layout, array: str, block: np.ndarray, samples: slice, frames: slice) -> None:
    for column in (column for column in layout.columns if column.array == array):
        index = (samples,) * column.by_sample + (frames,) * column.by_frame
        file[column.name][index or slice(None)] = column.values(block)
