"""Sound files of formats that are not read, so that a refusal can say what they are."""

from __future__ import annotations

import re

from pde_data.errors import DataError

FORMATS = "NetCDF, HDF5, MATLAB, NumPy, CSV, xlsx, TIFF, PNG, JPEG, video, Zarr, VTK, Tecplot text or PyTorch tensors"
_TO_TIFF = "which Fiji's Bio-Formats converts to OME-TIFF"
_KINDS = {
    rb"\x80[\x02-\x05]": "a Python pickle, which could run code and is never opened",
    rb"GIF8[79]a": "a GIF picture for viewing, whose palette has lost the measured values",
    rb"RIFF....WEBP|....ftyp(heic|heix|mif1|avif)|\0\0\0\x0cjP  ": "a picture in WebP, HEIF, AVIF or JPEG 2000",
    rb"RIFF....WAVE|fLaC|ID3[\x02-\x04]": "a sound recording",
    rb"%PDF": "a PDF document",
    rb"PAR1\x15": "a Parquet table",
    rb"ARROW1\0|FEA1\0": "an Arrow or Feather table",
    rb"SQLite format 3": "an SQLite database",
    rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]": "R's own data format",
    rb"\xd0\xcf\x11\xe0": "an old or a password-protected office document",
    rb"CDF\x05": "NetCDF in the CDF-5 variant, which `nccopy -k nc4` converts",
    rb".{0,100}GRIB...[\x01\x02]": "GRIB, which `cdo -f nc4 copy` converts",
    rb"BUFR...[\x02-\x04]": "a BUFR message",
    rb"\x0e\x03\x13\x01": "HDF4, which `h4toh5` converts",
    rb"SIMPLE  = ": "a FITS picture",
    rb".{128}DICM": f"a DICOM picture, {_TO_TIFF}",
    rb"ZISRAWFILE|\xda\xce\xbe\x0a|\x70\0\0\0....\x2a": f"a microscope's own format, {_TO_TIFF}",
    rb"NRRD000|.{344}n[+i]1\0|.{208}MAP [D\x11].\0": "a volume in NRRD, NIfTI or MRC",
    rb"TDSm": "LabVIEW's TDMS",
    rb"#!TDV|#!SZPLT": "Tecplot's binary format, which Tecplot can write again as text",
    rb".{0,2000}FoamFile\s*\{": "part of an OpenFOAM case on its unstructured mesh, which must be resampled",
    rb".{0,500}<Xdmf|\$MeshFormat": "an XDMF or Gmsh mesh, which must be resampled, as by ParaView's Resample To Image",
    rb".{256}\0ustar|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|\x04\x22\x4d\x18": "an archive that must be unpacked first",
    rb"version https://git-lfs": "a Git LFS pointer, whose data `git lfs pull` fetches",
    rb"\s*<(!DOCTYPE|!doctype|html)": "a web page, perhaps from a failed download",
    rb"\s*<\?xml": "an XML document",
}


def refuse_known(head: bytes) -> None:
    for signature, kind in _KINDS.items():
        if re.match(signature, head, re.DOTALL):
            raise DataError(f"The file is {kind}. Give a recording saved as {FORMATS}.")
