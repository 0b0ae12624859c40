"""Writing recordings as NetCDF 4, whole or frame by frame."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from pde_data.atomic import check_room, replacing
from pde_data.errors import DataError
from pde_data.field_data import FieldData, split_complex
from pde_data.netcdf_layout import Column, Layout

if TYPE_CHECKING:
    import xarray

_BLOCK_VALUES = 2**22
_CHUNK_VALUES = 2**13
_HEADER_BYTES = 2**18


def to_xarray(data: FieldData) -> xarray.Dataset:
    """The recording as a Dataset with one variable per channel, which `from_xarray` reads back."""
    import xarray

    data = data.loaded()
    layout = Layout(data)
    return xarray.Dataset(
        {c.name: (c.dimensions, c.values(getattr(data, c.array)), c.attributes) for c in layout.columns},
        coords={name: (name, values, attributes) for name, (values, attributes) in layout.coordinates.items()},
        attrs=layout.attributes,
    )


def save(data: FieldData, path: str | os.PathLike[str]) -> None:
    """Write a recording as NetCDF 4, whole or not at all. Lazy arrays are copied in pieces."""
    layout = Layout(data)
    with _new_file(path) as file:
        _check_room(path, 0, data.nbytes + 8 * (data.num_frames + sum(data.grid)))
        _define(file, layout, data, growing=False)
        for array in dict.fromkeys(column.array for column in layout.columns):
            _copy(file, layout, data, array)


class FrameWriter:
    """Writes a recording frame by frame in constant memory. The file appears when the `with` block ends well.

    Args:
        path: The NetCDF file to write.
        like: Supplies the grid, names, units, dt and boundary, and the conditioning if that is constant in time.
            The number of samples and the precision are those of the first frames appended.
    """

    def __init__(self, path: str | os.PathLike[str], like: FieldData) -> None:
        self.path = path
        self.num_frames = 0
        self._like = like
        self._last_time = -math.inf
        self._file: Any = None

    def __enter__(self) -> Self:
        self._open = ExitStack()
        self._file = self._open.enter_context(_new_file(self.path))
        self._open.push(self._refuse_no_frames)
        return self

    def __exit__(self, *failure: Any) -> None:
        self._file = None
        self._open.__exit__(*failure)

    def append(self, frames: ArrayLike, times: ArrayLike) -> None:
        """Add `(samples, n, *grid, channels)` frames at `n` times, all later than those before."""
        if self._file is None:
            raise RuntimeError("A FrameWriter takes frames only inside its `with` block.")
        block, moments = split_complex(np.asarray(frames)), np.atleast_1d(np.asarray(times, dtype=float))
        samples = self._samples if self.num_frames else len(block)
        expected = (samples, len(moments), *self._like.u.shape[2:])
        if block.shape != expected:
            raise DataError(f"The frames for {len(moments)} times must have the shape {expected}, not {block.shape}.")
        if not (np.isfinite(moments).all() and (np.diff(moments, prepend=self._last_time) > 0).all()):
            raise DataError("times must be finite and increase from each frame to the next.")
        if not len(moments):
            return
        written = Path(self._file.filename).stat().st_size
        # Every sample and channel may begin a new chunk.
        _check_room(self.path, written, block.nbytes + samples * block.shape[-1] * _CHUNK_VALUES * 8)
        if not self.num_frames:
            self._begin(block)
        added = slice(self.num_frames, self.num_frames + len(moments))
        self._file.resize_dimension(self._layout.time, added.stop)
        self._file[self._layout.time][added] = moments
        for column in self._layout.columns:
            if column.array == "u":
                _write(self._file, column, block, slice(None), added)
        self._file.flush()
        self.num_frames, self._last_time = added.stop, moments[-1]

    def _begin(self, block: np.ndarray) -> None:
        like = self._like
        constant = like.conditioning is not None and like.conditioning.shape[1] == 1
        first = like.replace(
            u=block[:, :1], conditioning=like.conditioning if constant else None, forcing=None, source=None, notes=()
        )
        self._samples, self._layout = len(block), Layout(first, growing=True)
        _define(self._file, self._layout, first, growing=True)
        if constant:
            _check_room(self.path, 0, block.nbytes + math.prod(first.conditioning.shape) * 8)
            _copy(self._file, self._layout, first, "conditioning")

    def _refuse_no_frames(self, failure: Any, *_: Any) -> None:
        if failure is None and not self.num_frames:
            raise DataError(f"Cannot write {self.path}: no frames were appended.")


@contextmanager
def _new_file(path: str | os.PathLike[str]) -> Iterator[Any]:
    import h5netcdf

    with replacing(path) as draft:
        _check_room(path, 0, 0)
        with h5netcdf.File(draft, "w") as file:
            yield file


def _check_room(path: str | os.PathLike[str], written: int, size: int) -> None:
    """HDF5 crashes the process when a write fails, so a full disk must be found before it writes."""
    check_room(path, written, size + size // 100 + _HEADER_BYTES)


def _define(file: Any, layout: Layout, data: FieldData, *, growing: bool) -> None:
    file.attrs.update(layout.attributes)
    file.dimensions = layout.sizes | ({layout.time: None} if growing else {})
    for name, (values, attributes) in layout.coordinates.items():
        follows = growing and name == layout.time
        variable = file.create_variable(name, (name,), float, data=None if follows else values)
        variable.attrs.update(attributes)
    for column in layout.columns:
        chunks = None
        if growing and column.by_frame:
            chunks = (1,) * column.by_sample + (max(1, _CHUNK_VALUES // math.prod(data.grid)), *data.grid)
        dtype = getattr(data, column.array).dtype
        file.create_variable(column.name, column.dimensions, dtype, chunks=chunks).attrs.update(column.attributes)


def _copy(file: Any, layout: Layout, data: FieldData, array: str) -> None:
    values = getattr(data, array)
    frames_at_once = max(1, _BLOCK_VALUES // math.prod(values.shape[2:]))
    samples_at_once = max(1, frames_at_once // values.shape[1])
    for samples in _pieces(values.shape[0], samples_at_once):
        for frames in _pieces(values.shape[1], frames_at_once):
            block = np.asarray(values[samples, frames])
            for column in layout.columns:
                if column.array == array:
                    _write(file, column, block, samples, frames)


def _pieces(size: int, length: int) -> Iterator[slice]:
    return (slice(start, min(start + length, size)) for start in range(0, size, length))


def _write(file: Any, column: Column, block: np.ndarray, samples: slice, frames: slice) -> None:
    index = (samples,) * column.by_sample + (frames,) * column.by_frame
    file[column.name][index or slice(None)] = column.values(block)
