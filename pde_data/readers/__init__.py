"""One reader per format. A reader finds arrays and names; `pde_data.assembly` makes the FieldData."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path

from pde_data.errors import DataError
from pde_data.options import Options
from pde_data.readers import hdf5, matlab, netcdf, numpy_files, pdebench, py_pde, table, well
from pde_data.readers.contents import Contents
from pde_data.readers.table_text import text_encoding

FORMATS = "MATLAB, NumPy, HDF5, NetCDF or CSV"
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSETS = (0, 512, 1024, 2048, 4096)
_FOREIGN = {
    b"\x80\x02": "a Python pickle, which could run code and is never opened",
    b"\x80\x03": "a Python pickle, which could run code and is never opened",
    b"\x80\x04": "a Python pickle, which could run code and is never opened",
    b"\x80\x05": "a Python pickle, which could run code and is never opened",
    b"\x1f\x8b": "compressed with gzip and must be unpacked first",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"GIF8": "a picture",
    b"%PDF": "a PDF document",
    b"PAR1": "a Parquet table",
    b"\xd0\xcf\x11\xe0": "a spreadsheet or another office document",
    b"CDF\x05": "NetCDF in the CDF-5 variant, which `nccopy -k nc4` converts",
    b"version https://git-lfs": "a Git LFS pointer, whose data `git lfs pull` fetches",
    b"<!DOCTYPE": "a web page, perhaps from a failed download",
    b"<!doctype": "a web page, perhaps from a failed download",
    b"<html": "a web page, perhaps from a failed download",
}


def read_contents(path: Path, options: Options, open_files: ExitStack) -> Contents:
    """Recognise a file by its content and list its arrays, which can be read until `open_files` closes."""
    with path.open("rb") as file:
        head = file.read(_HDF5_OFFSETS[-1] + len(_HDF5_SIGNATURE))
    if not head:
        raise DataError("The file is empty. Save or copy it again.")
    if any(head.startswith(_HDF5_SIGNATURE, offset) for offset in _HDF5_OFFSETS):
        return _read_hdf5(path, head, options, open_files)
    if head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI"):
        return matlab.read_v5(path, options)
    if head.startswith(b"\x93NUMPY"):
        return numpy_files.read_npy(path, options)
    if head.startswith(b"PK\x03\x04"):
        return numpy_files.read_npz(path, options)
    if head.startswith((b"CDF\x01", b"CDF\x02")):
        return netcdf.read(path, "scipy", options, open_files)
    for signature, kind in _FOREIGN.items():
        if head.lstrip().startswith(signature):
            raise DataError(f"The file is {kind}. Give a recording saved as {FORMATS}.")
    if encoding := text_encoding(head):
        return table.read(path, encoding, options)
    raise DataError(f"The file is damaged or in no known format. Give a recording saved as {FORMATS}.")


def _read_hdf5(path: Path, head: bytes, options: Options, open_files: ExitStack) -> Contents:
    import h5py

    file = open_files.enter_context(h5py.File(path, "r"))
    if head.startswith(b"MATLAB"):
        return matlab.read_v73(file, options)
    if netcdf.recognises(file):
        group = netcdf.main_group(file)
        file.close()
        return netcdf.read(path, "h5netcdf", options, open_files, group)
    for layout in (py_pde, well, pdebench):
        if layout.recognises(file):
            return layout.read(file, options)
    return hdf5.read(file, options)
