"""Writing a recording that is too long for memory."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from pde_data.atomic import replacing
from pde_data.errors import DataError
from pde_data.field_data import FieldData, split_complex
from pde_data.files.loading import load
from pde_data.files.writers import netcdf
from pde_data.files.writers.saving import writer_for
from pde_data.host import on_host


class FrameWriter:
    """Writes a recording frame by frame in constant memory. The file appears when the `with` block ends well.

    Args:
        path: The .nc, .npz or .csv file to write.
        like: Supplies the grid, mask, names, units, dt and boundary, and the conditioning if that is constant in time.
            The number of samples and the precision are those of the first frames appended.
    """

    def __init__(self, path: str | os.PathLike[str], like: FieldData) -> None:
        self.path = path
        self.num_frames = self._samples = 0
        self._like = like
        self._write = writer_for(path)
        self._last_time = -math.inf
        self._file: Any = None

    def __enter__(self) -> Self:
        self._open = ExitStack()
        self._file = self._open.enter_context(self._new_file())
        return self

    def __exit__(self, *failure: Any) -> None:
        self._file = None
        self._open.__exit__(*failure)

    def append(self, frames: ArrayLike, times: ArrayLike) -> None:
        """Add `(samples, n, *grid, channels)` frames at `n` times, all later than those before."""
        if self._file is None:
            raise RuntimeError("A FrameWriter takes frames only inside its `with` block.")
        frames, times = on_host((frames, times))
        block, moments = split_complex(np.asarray(frames)), np.atleast_1d(np.asarray(times, dtype=float))
        samples = self._samples if self.num_frames else len(block)
        expected = (samples, len(moments), *self._like.u.shape[2:])
        if block.shape != expected:
            raise DataError(f"The frames for {len(moments)} times must have the shape {expected}, not {block.shape}.")
        if not (np.isfinite(moments).all() and (np.diff(moments, prepend=self._last_time) > 0).all()):
            raise DataError("times must be finite and increase from each frame to the next.")
        if not len(moments):
            return
        if not self.num_frames:
            self._samples, self._layout = len(block), netcdf.begin(self._file, self._first(block))
        netcdf.extend(self._file, self._layout, block, moments, self.num_frames)
        self.num_frames, self._last_time = self.num_frames + len(moments), moments[-1]

    def _first(self, block: np.ndarray) -> FieldData:
        like = self._like
        constant = like.conditioning is not None and like.conditioning.shape[1] == 1
        return like.replace(
            u=block[:, :1], conditioning=like.conditioning if constant else None, forcing=None, source=None, notes=()
        )

    @contextmanager
    def _new_file(self) -> Iterator[Any]:
        """Only NetCDF can grow along time, so another format is copied from it at the end."""
        with replacing(self.path) as draft:
            growing = draft if self._write is netcdf.write else draft.with_suffix(".nc")
            try:
                with netcdf.new_file(growing) as file:
                    yield file
                if not self.num_frames:
                    raise DataError(f"Cannot write {self.path}: no frames were appended.")
                if growing != draft:
                    self._write(load(growing, lazy=True), draft)
            finally:
                if growing != draft:
                    growing.unlink(missing_ok=True)
