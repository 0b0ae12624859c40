"""VTK's image and rectilinear grids: .vti, .vtr and the legacy .vtk. Each file is one frame."""

from __future__ import annotations

import math
import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pde_data.errors import DataError
from pde_data.files.contents import Contents
from pde_data.files.memory import check_fits
from pde_data.files.options import Options
from pde_data.files.readers.extras import optional_library
from pde_data.files.readers.vtk_grids import RESAMPLE, Arrays, Grid, contents_of, image_axes

_READERS = {
    "ImageData": ("vtkIOXML", "vtkXMLImageDataReader"),
    "PImageData": ("vtkIOXML", "vtkXMLPImageDataReader"),
    "RectilinearGrid": ("vtkIOXML", "vtkXMLRectilinearGridReader"),
    "PRectilinearGrid": ("vtkIOXML", "vtkXMLPRectilinearGridReader"),
    "STRUCTURED_POINTS": ("vtkIOLegacy", "vtkDataSetReader"),
    "RECTILINEAR_GRID": ("vtkIOLegacy", "vtkDataSetReader"),
}


def kind_of(head: bytes) -> str | None:
    """The kind of data set, if these are the first bytes of a VTK file."""
    pattern = rb"DATASET\s+(\w+)" if head.startswith(b"# vtk") else rb"<VTKFile[^>]*?\stype\s*=\s*[\"'](\w+)"
    return match[1].decode() if (match := re.search(pattern, head)) else None


def read(path: Path, head: bytes, options: Options) -> Contents:
    data = _grid(path, head)
    as_array = optional_library("vtkmodules.util.numpy_support", "VTK files").vtk_to_numpy

    def arrays_of(part: Any) -> Arrays:
        arrays = filter(None, map(part.GetArray, range(part.GetNumberOfArrays())))
        return {array.GetName(): partial(lambda values, step: values, as_array(array)) for array in arrays}

    if data.IsA("vtkImageData"):
        direction = data.GetDirectionMatrix().GetData()
        points, turn = image_axes(data.GetOrigin(), data.GetSpacing(), data.GetExtent(), direction)
    else:
        points, turn = [np.array(as_array(getattr(data, f"Get{axis}Coordinates")())) for axis in "XYZ"], np.eye(3)
    grid = Grid(points, turn, arrays_of(data.GetPointData()), arrays_of(data.GetCellData()))
    contents, on_file = contents_of("VTK", grid, options), arrays_of(data.GetFieldData())
    contents.moment = next((float(on_file[name](0).flat[0]) for name in ("TimeValue", "TIME") if name in on_file), None)
    return contents


def _grid(path: Path, head: bytes) -> Any:
    if (kind := kind_of(head)) not in _READERS:
        raise DataError(f"The file is a VTK {kind}. {RESAMPLE}")
    if size := re.search(rb"(?:WholeExtent\s*=\s*[\"']|DIMENSIONS)([-\d \t]+)", head):
        numbers = [int(number) for number in size[1].split()]
        counts = numbers if len(numbers) == 3 else np.diff(numbers)[::2] + 1
        check_fits(8 * math.prod(map(int, counts)), "One array of this grid", "The file may be damaged.")
    core = optional_library("vtkmodules.vtkCommonCore", "VTK files")
    optional_library("vtkmodules.vtkCommonDataModel", "VTK files")
    module, name = _READERS[kind]
    reader = getattr(optional_library(f"vtkmodules.{module}", "VTK files"), name)()
    reader.SetFileName(str(path))
    if module == "vtkIOLegacy":
        reader.ReadAllScalarsOn()
        reader.ReadAllVectorsOn()
    # VTK only prints its errors, and returns whatever it has read so far.
    window, messages = core.vtkOutputWindow.GetInstance(), core.vtkStringOutputWindow()
    core.vtkOutputWindow.SetInstance(messages)
    core.vtkLogger.SetStderrVerbosity(core.vtkLogger.VERBOSITY_OFF)
    try:
        reader.Update()
    finally:
        core.vtkLogger.SetStderrVerbosity(core.vtkLogger.VERBOSITY_INFO)
        core.vtkOutputWindow.SetInstance(window)
    if re.search("error", messages.GetOutput() or "", re.IGNORECASE) or reader.GetOutput() is None:
        raise DataError("The file is truncated or damaged: VTK cannot read all of it. Save or copy it again.")
    return reader.GetOutput()
