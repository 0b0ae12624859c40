"""VTKHDF images, with one frame or with steps. h5py reads them, so that only the chosen frames are held."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from pde_data.errors import DataError
from pde_data.files.contents import Contents, is_numeric, read_whole, text
from pde_data.files.memory import check_fits
from pde_data.files.options import Options
from pde_data.files.readers.vtk_grids import RESAMPLE, Arrays, Grid, contents_of, image_axes


def recognises(file: Any) -> bool:
    return "VTKHDF" in file


def read(file: Any, options: Options) -> Contents:
    root = file["VTKHDF"]
    if (kind := text(root.attrs.get("Type", "ImageData" if "WholeExtent" in root.attrs else "mesh"))) != "ImageData":
        raise DataError(f"The file is a VTKHDF {kind}. {RESAMPLE}")
    extent = root.attrs["WholeExtent"]
    check_fits(8 * int(np.prod(np.diff(extent)[::2] + 1.0)), "One array of this grid", "Save a smaller extent.")
    placing = (root.attrs.get("Origin", (0, 0, 0)), root.attrs.get("Spacing", (1, 1, 1)), extent)
    points, turn = image_axes(*placing, root.attrs.get("Direction", np.eye(3)))
    grid = Grid(points, turn, _arrays(root, "PointData"), _arrays(root, "CellData"))
    times = read_whole(root["Steps/Values"], "the times") if "Steps/Values" in root else None
    contents = contents_of("VTKHDF", grid, options, times)
    if times is None and "FieldData/TimeValue" in root:
        contents.moment = float(np.ravel(root["FieldData/TimeValue"])[0])
    return contents


def _arrays(root: Any, group: str) -> Arrays:
    def read_step(name: str, step: int) -> np.ndarray:
        if "Steps/Values" not in root:
            return root[group][name][()]
        # Steps may share a stored frame, and then say which.
        offsets = root.get(f"Steps/{group}Offsets/{name}")
        return root[group][name][step if offsets is None else int(offsets[step])]

    return {name: partial(read_step, name) for name, array in root.get(group, {}).items() if is_numeric(array)}
