"""One reader per format, chosen by the file's content. A reader finds arrays and names, and infers nothing more."""

from __future__ import annotations

import zipfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from pde_data.errors import DataError
from pde_data.files.contents import Contents
from pde_data.files.digit_times import compact_dates
from pde_data.files.memory import check_fits
from pde_data.files.options import Options
from pde_data.files.readers import (
    compression,
    foreign,
    hdf5,
    matlab,
    netcdf,
    numpy_files,
    openfoam,
    pdebench,
    pictures,
    py_pde,
    pytorch,
    tecplot,
    tiff,
    video,
    vtk_hdf,
    vtk_images,
    well,
    workbook,
    zarr_stores,
)
from pde_data.files.tables import gridding
from pde_data.files.tables.encoding import plain_text, text_encoding

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSETS = (0, 512, 1024, 2048, 4096)


def read_contents(path: Path, options: Options, open_files: ExitStack) -> Contents:
    """List the arrays of one file, which can be read until `open_files` closes."""
    contents = zarr_stores.read(path, options, open_files) if path.is_dir() else _read_file(path, options, open_files)
    if options.sensors and not contents.is_table:
        raise DataError(f"sensors names the columns of a table, but this is a {contents.format} file. Leave it out.")
    if options.sheet is not None and contents.format != "Excel":
        raise DataError(f"sheet chooses part of a workbook, but this is a {contents.format} file. Leave it out.")
    _read_compact_dates(contents)
    return contents


def _read_compact_dates(contents: Contents) -> None:
    times = contents.times
    if (
        times is None
        or contents.complete
        or not (dates := compact_dates(times, contents.time_name, contents.time_unit))
    ):
        return
    if "t" in contents.coordinates:
        contents.coordinates["t"] = dates.seconds
    else:
        contents.moment = float(np.ravel(dates.seconds)[0])
    contents.units[contents.time_name] = dates.unit
    contents.notes.append(dates.note)


def _read_file(path: Path, options: Options, open_files: ExitStack, *, unpacked: bool = False) -> Contents:
    with path.open("rb") as file:
        head = file.read(_HDF5_OFFSETS[-1] + len(_HDF5_SIGNATURE))
    if not head:
        raise DataError("The file is empty. Save or copy it again.")
    if head.startswith(b"PK\x03\x04"):
        return _read_archive(path, options, open_files, unpacked=unpacked)
    for signature, open_stream in compression.STREAMS.items():
        if head.startswith(signature) and not unpacked:
            copy = compression.unpacked_copy(open_stream(path), path, open_files)
            return _read_file(copy, options, open_files, unpacked=True)
    if any(head.startswith(_HDF5_SIGNATURE, offset) for offset in _HDF5_OFFSETS):
        return _read_hdf5(path, head, options, open_files)
    if version := matlab.version_before_hdf5(head):
        return matlab.read_whole_file(path, version, options)
    if head.startswith(b"\x93NUMPY"):
        return numpy_files.read_npy(path, options)
    if head.startswith((b"CDF\x01", b"CDF\x02")):
        return netcdf.read(path, "scipy", options, open_files)
    if head.startswith(tiff.SIGNATURES):
        return tiff.read(path, options, open_files)
    if head.startswith(pytorch.OLD_SIGNATURE):
        return pytorch.read(path, options, is_archive=False)
    if vtk_images.kind_of(head):
        return vtk_images.read(path, head, options)
    if kind := pictures.kind_of(head):
        return pictures.read(path, head, kind, options, open_files)
    foreign.refuse_known(head)
    if container := video.container_of(head):
        return video.read(path, container, options, open_files)
    if encoding := text_encoding(head):
        return _read_text(path, encoding, options)
    raise DataError(f"The file is in no known format. Give a recording saved as {foreign.FORMATS}.")


def _read_text(path: Path, encoding: str, options: Options) -> Contents:
    check_fits(path.stat().st_size * 6, "This table, which can only be read whole,", "Save it as NetCDF or HDF5.")
    notes: list[str] = []
    text = plain_text(path.read_bytes(), encoding, notes)
    for layout in (openfoam, tecplot):
        if layout.recognises(text):
            return layout.read(text, options)
    return gridding.read("CSV", text, options, notes)


def _read_archive(path: Path, options: Options, open_files: ExitStack, *, unpacked: bool) -> Contents:
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
        if any(name.endswith(".npy") for name in names):
            return numpy_files.read_npz(path, options)
        if "config.json" in names:
            raise DataError("The file is a Keras model, not a recording. Check the order of the arguments.")
        compression.check_archive(archive, path)
        if "xl/workbook.xml" in names:
            return workbook.read(path, options)
        if any(name.endswith("/data.pkl") for name in names):
            return pytorch.read(path, options, is_archive=True)
        if set(zarr_stores.MARKERS) & set(names):
            return zarr_stores.read(path, options, open_files)
        if {"[Content_Types].xml", "mimetype"} & set(names):
            raise DataError("The file is an office document other than an xlsx workbook. Save it as xlsx or CSV.")
        if len(names) != 1 or unpacked:
            raise DataError(
                f"The file is a zip archive of {len(names)} files. Unpack it and give the recording inside."
            )
        copy = compression.unpacked_copy(archive.open(names[0]), path, open_files)
    return _read_file(copy, options, open_files, unpacked=True)


def _read_hdf5(path: Path, head: bytes, options: Options, open_files: ExitStack) -> Contents:
    import h5py

    file = open_files.enter_context(h5py.File(path, "r"))
    if head.startswith(b"MATLAB"):
        return matlab.read_v73(file, options)
    if netcdf.recognises(file):
        group = netcdf.main_group(file)
        file.close()
        return netcdf.read(path, "h5netcdf", options, open_files, group)
    for layout in (vtk_hdf, py_pde, well, pdebench):
        if layout.recognises(file):
            return layout.read(file, options)
    return hdf5.read(file, options)
