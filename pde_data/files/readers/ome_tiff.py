"""The XML of an OME-TIFF file, which may describe several images, and pictures that lie in other files."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from pde_data.errors import DataError
from pde_data.files.contents import Contents
from pde_data.files.names import listed
from pde_data.files.units import converted


def images_of(file: Any) -> list[Any]:
    """The `Pixels` element of each image that has pictures."""
    found = ElementTree.fromstring(file.ome_metadata).findall("{*}Image/{*}Pixels") if file.is_ome else []
    return [pixels for pixels in found if pixels.find("{*}MetadataOnly") is None]


def file_names(pixels: Any, file: Any) -> set[str]:
    """The other files that hold an image's pictures. A file that was renamed knows itself by its UUID."""
    identity = ElementTree.fromstring(file.ome_metadata).get("UUID")
    return {
        Path(file.filename).name if entry.text == identity else entry.attrib["FileName"]
        for entry in pixels.findall("{*}TiffData/{*}UUID[@FileName]")
    } or {Path(file.filename).name}


def check_complete(file: Any, path: Path) -> None:
    """tifffile fills the pictures of a missing file with zeros."""
    for names in (file_names(pixels, file) for pixels in images_of(file)):
        if path.name in names and (absent := sorted(name for name in names if not (path.parent / name).is_file())):
            raise DataError(
                f"The file is part of an OME-TIFF set that also needs {listed(absent, 4)}. Put all its files in one "
                "folder, under their first names."
            )


def pixels_of(file: Any, series: Any) -> Any:
    """The element that describes a series, or None if none surely does."""

    def fits(pixels: Any) -> bool:
        sizes = {letter: int(pixels.get(f"Size{letter}", 1)) for letter in "XYZCT"}
        return sizes["X"] == series.keyframe.imagewidth and math.prod(sizes.values()) == series.size

    images = images_of(file)
    if len(images) == len(file.series) and series.kind == "ome":
        return images[file.series.index(series)]
    fitting = [pixels for pixels in images if fits(pixels)]
    return fitting[0] if len(fitting) == 1 else None


def scales(pixels: Any) -> dict[str, tuple[str, str]]:
    """The step and its unit, by the axis's letter."""
    keys = {"t": "TimeIncrement"} | {letter: f"PhysicalSize{letter.upper()}" for letter in "xyz"}
    return {
        letter: (pixels.get(key), pixels.get(f"{key}Unit", "s" if letter == "t" else "µm"))
        for letter, key in keys.items()
        if key in pixels.attrib
    }


def read_plane_times(pixels: Any, contents: Contents) -> None:
    planes = {int(plane.get("TheT", 0)): plane for plane in reversed(pixels.findall("{*}Plane[@DeltaT]"))}
    if len(planes) == int(pixels.get("SizeT", 1)) > 1:
        unit = contents.units["t"] = planes[min(planes)].get("DeltaTUnit", "s")
        stated = [(float(plane.get("DeltaT")), plane.get("DeltaTUnit", "s")) for _, plane in sorted(planes.items())]
        contents.coordinates["t"] = np.array([converted(np.array(time), given, unit) for time, given in stated])
