"""Opening a recording, from files of any known format or from an xarray Dataset."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from pde_data.boundaries import BoundarySpec, Centering
from pde_data.errors import DataError
from pde_data.field_data import FieldData
from pde_data.files.inference.assembly import assemble
from pde_data.files.memory import SELECT_LESS, check_fits, memory_limit, size_text
from pde_data.files.options import OPTIONS, Names, Options, Span, parse_options
from pde_data.files.readers.netcdf import read_dataset
from pde_data.files.reopening import reopenable
from pde_data.files.series import read_source
from pde_data.files.sources import Source, find_source, naming
from pde_data.geometry import Geometry

if TYPE_CHECKING:
    import xarray

_BEST_COMPRESSION = 1100
"""No file holds more than this many times its size: deflate stops at 1,032."""


def load(
    path: str | os.PathLike[str],
    *,
    boundary: BoundarySpec | None = None,
    dt: float | str | None = None,
    spacing: float | Sequence[float | str] | str | None = None,
    positions: ArrayLike | Sequence[ArrayLike] | str | None = None,
    centering: Centering | None = None,
    geometry: Geometry | None = None,
    blur: float | None = None,
    fields: Names | None = None,
    conditioning: Names | None = None,
    aliases: Names | None = None,
    forcing: Names | None = None,
    source: Names | None = None,
    sensors: Names | None = None,
    axes: Names | None = None,
    mask: ArrayLike | str | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    dayfirst: bool | None = None,
    sheet: str | int | None = None,
    samples: Span | None = None,
    frames: Span | None = None,
    stride: int | Sequence[int] | str | None = None,
    crop: str | Span | Sequence[Span] | None = None,
    reference: Span | None = None,
    divide: bool | None = None,
    dark: float | None = None,
    lazy: bool = False,
) -> FieldData:
    """Read a recording, whose format is recognised by its content.

    Options override the file. What was inferred, and why, is in the result's `notes`.

    Args:
        path: A file, or a folder or glob with a file for each step or period.
        boundary: As for `FieldData`. The result's is None if neither this, the file nor the data give one.
        dt: The time between the file's frames. It may have a unit, as in "0.1s".
        spacing: The file's grid step, for all axes or for each. It may have a unit, as in "5mm".
        positions: The coordinates of the file's points or sensors, instead of `spacing`: a vector for each axis.
        centering: "cell" puts a wall half a cell outside the last point, "node" puts it on that point.
        geometry: "cylindrical" or "spherical" makes the first axis the radius.
        blur: The σ of the instrument's Gaussian blur, in the axes' unit.
        fields: The arrays or channels that make up the field. Of a colour film: red, green, blue or grey.
        conditioning: Those that the law may depend on. An empty list drops the file's own.
        aliases: What equations call the conditioning's channels, instead of the file's names.
        forcing: Those of a known term added to du/dt.
        source: Those of the target f, which selects source identification.
        sensors: A table's columns that are points along x, as a list or a pattern such as "T_*".
        axes: The stored axes in order, from n (samples), t, x, y, z and c (channels), as in "x,t". An entry
            such as "t=step" also names the file's coordinate, dimension or column.
        mask: The points inside the domain: a boolean grid, the name of one in the file, or "gaps" for all but those
            that are missing in every chosen frame.
        missing: The numbers, or a table's words, that mark a gap. "none" takes a value such as -9999 as data.
        dayfirst: Whether 01/04/2021 is 1 April, for dates that could be read both ways.
        sheet: A workbook's sheet, by its name or its index.
        samples: A slice, one index, a (start, stop) pair or "A:B[:S]".
        frames: Likewise.
        stride: Keep every so-many-th grid point, on all axes or on each.
        crop: The grid points to read, as "A:B,C:D" or a pair for each axis. A picture's columns are x and come first.
        reference: Frames of the file, as "A:B" or a pair. The result is the later frames, less the mean of these.
        divide: Divide by that mean instead, as `FieldData.relative_to` does.
        dark: The reading without light, which is taken off both before dividing.
        lazy: Return `LazyArray`s, which leave the values in the file until they are used, and can be pickled.

    Raises:
        DataError: With the file, the cause and the fix.
    """
    given = {name: value for name, value in locals().items() if name in OPTIONS}
    files = find_source(path)
    with ExitStack() as open_files:
        with naming(files.name):
            options, stamps = parse_options(**given), files.stamps()
        data = _open_files(files, stamps, options, open_files)
        if lazy:
            return reopenable(data, open_files.pop_all(), partial(_open_files, files, stamps), options)
        with naming(files.name):
            check_fits(data.nbytes, f"The recording of the shape {data.u.shape}")
        return data.loaded()


def from_xarray(dataset: xarray.Dataset | xarray.DataArray, *, lazy: bool = False, **options: Any) -> FieldData:
    """Read a Dataset or DataArray as `load` reads a NetCDF file, with the same options."""
    import xarray

    if isinstance(dataset, xarray.DataArray):
        dataset = dataset.to_dataset(name=dataset.name or "u")
    if not isinstance(dataset, xarray.Dataset):
        raise DataError(f"from_xarray takes a Dataset or a DataArray, not {type(dataset).__name__}.")
    checked, nothing = parse_options(**options), ExitStack()
    data = _open_dataset(dataset, checked, nothing)
    return reopenable(data, nothing, partial(_open_dataset, dataset), checked) if lazy else data.loaded()


def _open_files(files: Source, stamps: list[tuple[int, int]], options: Options, open_files: ExitStack) -> FieldData:
    with naming(files.name):
        if files.stamps() != stamps:
            raise DataError("The file was written again after it was loaded. Load it anew.")
        data = assemble(read_source(files, options, open_files), options, partial(naming, files.name))
        check_declared_size(data, files)
    return data


def _open_dataset(dataset: xarray.Dataset, options: Options, open_files: ExitStack) -> FieldData:
    return assemble(read_dataset(dataset, "xarray", options), options, ExitStack)


def check_declared_size(data: FieldData, files: Source) -> None:
    """Refuse a selection that neither memory nor the files can hold. Reading it in pieces would never end."""
    if (size := data.nbytes) > memory_limit() and size > _BEST_COMPRESSION * (on_disk := files.size):
        raise DataError(
            f"The file declares the shape {data.u.shape}, which takes {size_text(size)}, but holds only "
            f"{size_text(on_disk)}, so it is damaged or mostly unwritten. {SELECT_LESS}"
        )
