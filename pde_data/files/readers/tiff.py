"""TIFF stacks, with the scales that ImageJ and OME record. A picture's columns are x and its rows y."""

from __future__ import annotations

import logging
import math
import re
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from pde_data.errors import DataError
from pde_data.files.contents import STRAY, Contents, StoredArray, Variable
from pde_data.files.memory import check_fits
from pde_data.files.options import Options
from pde_data.files.readers import ome_tiff
from pde_data.files.readers.extras import optional_library
from pde_data.files.readers.packing import unpacked
from pde_data.files.units import in_one_unit

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_LETTERS = {"T": "t", "X": "x", "Y": "y", "Z": "z", "C": "c", "S": "c"}
_METRIC_UNITS = {3: "cm", 4: "mm", 5: "µm"}
"""Dots per inch are left out: they are a printer's default far more often than a scale."""


def read(path: Path, options: Options, open_files: ExitStack) -> Contents:
    tifffile = optional_library("tifffile", "TIFF files")
    with _refusing_damage():
        file = open_files.enter_context(tifffile.TiffFile(path))
        ome_tiff.check_complete(file, path)
        largest = _largest_series(file)
        alike = [series for series in file.series if (series.shape, series.dtype) == (largest.shape, largest.dtype)]
        # Pictures that were appended one by one are a series each.
        if len(alike) > 1 and largest.shape == largest.keyframe.shape and not file.is_ome:
            shape, axes, pages = (len(alike), *largest.shape), "I" + largest.axes, [series[0] for series in alike]
        else:
            shape, axes, pages, alike = largest.shape, largest.axes, largest, [largest]
    contents = Contents("TIFF")
    if len(alike) < len(file.series):
        contents.notes.append(
            f"Only the largest of the file's {len(file.series)} series of pictures is read: "
            f"number {file.series.index(largest) + 1}, of the shape {largest.shape}."
        )
    if axes == largest.axes and largest.dataoffset is not None and _lies_in(largest, file, all):
        values: Any = np.memmap(path, largest.dtype.newbyteorder(file.byteorder), "r", largest.dataoffset, shape)
    else:
        values = _by_page(pages, shape, largest.keyframe)
    _read_scales(file, largest, contents)
    packing = {"nodata": largest.keyframe.tags.valueof("GDAL_NODATA")} | _calibration(file.imagej_metadata or {})
    contents.variables["u"] = Variable(unpacked(values, "u", packing), _letters(axes, shape, contents, options))
    contents.roles["fields"] = ("u",)
    return contents


def without_repeats(files: Sequence[Path]) -> list[Path]:
    """One file of each OME-TIFF set among the files, since each of a set's files opens the whole set."""
    if not files[0].is_file():
        return list(files)
    with files[0].open("rb") as first:
        if not first.read(4).startswith(SIGNATURES):
            return list(files)
    tifffile = optional_library("tifffile", "TIFF files")
    kept: list[Path] = []
    covered: set[Path] = set()
    for path in (path for path in files if path not in covered):
        with _refusing_damage(), tifffile.TiffFile(path) as file:
            images = [ome_tiff.file_names(pixels, file) for pixels in ome_tiff.images_of(file)]
        if not images and not kept:
            return list(files)
        kept.append(path)
        covered |= {path.parent / name for names in images if path.name in names for name in names}
        described = {path.parent / name for names in images for name in names}
        if others := sorted(described.intersection(files) - covered):
            raise DataError(
                f"{path.name} and {others[0].name} hold different images of one OME-TIFF set, such as two stage "
                "positions. Give one file of the image that you want."
            )
    return kept


def _largest_series(file: Any) -> Any:
    """Of those with pictures in this file: the files of an OME set list each other's images too."""
    here = [series for series in file.series if _lies_in(series, file, any)]
    return max(here or file.series, key=lambda series: series.size)


def _lies_in(series: Any, file: Any, which: Callable[[Iterator[bool]], bool]) -> bool:
    return not file.is_ome or which(page is not None and page.parent is file for page in series)


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """tifffile logs a broken chain of pages and goes on with those before it, which would pass for the whole."""
    faults: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR or re.search("invalid|corrupt|missing", record.getMessage()):
            faults.append(record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        yield
    finally:
        logger.removeFilter(keep)
    if fatal := [fault for fault in faults if re.search("page|series|frames|truncated", fault, re.IGNORECASE)]:
        raise DataError(f"The file is truncated or damaged ({fatal[0][:200]}). Save or copy it again.")


def _by_page(pages: Any, shape: tuple[int, ...], key: Any) -> StoredArray:
    check_fits(math.prod(key.shape) * key.dtype.itemsize, f"One picture of the shape {key.shape}", "Crop it.")
    leading = next(count for count in range(len(shape) + 1) if math.prod(shape[count:]) == math.prod(key.shape))
    numbers, lock = np.arange(len(pages)).reshape(shape[:leading]), threading.Lock()

    def read(index: tuple[slice, ...]) -> np.ndarray:
        chosen = np.asarray(numbers[index[:leading]])
        with lock:
            pictures = [
                _picture(pages[int(number)], key).reshape(shape[leading:])[index[leading:]].copy()
                for number in chosen.flat
            ]
        return np.reshape(pictures, chosen.shape + pictures[0].shape)

    return StoredArray(shape, key.dtype, read)


def _picture(page: Any, key: Any) -> np.ndarray:
    try:
        # tifffile has closed the other files of an OME set, and warns when it opens one again by itself.
        handle = page.parent.filehandle
        with closing(handle) if handle.closed else nullcontext():
            handle.open()
            return page.asarray()
    except (ValueError, NotImplementedError, ImportError) as error:
        if "imagecodecs" not in str(error):
            raise
    from PIL import Image

    # Pillow, which matplotlib brings, decodes LZW and JPEG. It inverts or narrows some kinds of pixel.
    with Image.open(page.parent.filehandle.path) as picture:
        picture.seek(page.index)
        values = np.asarray(picture)
    if values.shape != key.shape or values.dtype.itemsize < key.dtype.itemsize or key.photometric == 0:
        raise DataError("This compression needs the package imagecodecs. Install it with pip install imagecodecs.")
    return values.astype(key.dtype)


def _letters(axes: str, shape: tuple[int, ...], contents: Contents, options: Options) -> str | None:
    """None where several axes of the stack have no name."""
    letters = [_LETTERS.get(axis, "") if size > 1 else STRAY for axis, size in zip(axes, shape, strict=True)]
    # ImageJ calls the pictures of any plain stack slices.
    if "z" in letters and "t" not in letters and ("z" not in contents.steps or "t" in contents.steps):
        letters[letters.index("z")] = ""
    if letters.count("") == 1 and "t" not in letters:
        if not options.axes:
            contents.notes.append("The stack's pictures are taken as frames in time; --axes sets another meaning.")
        letters[letters.index("")] = "t"
    return None if "" in letters else "".join(letters)


def _read_scales(file: Any, series: Any, contents: Contents) -> None:
    page, imagej = series.keyframe, file.imagej_metadata or {}
    unit = imagej.get("unit") or _METRIC_UNITS.get(int(page.resolutionunit))
    scales: dict[str, tuple[Any, Any]] = {"t": (imagej.get("finterval"), imagej.get("tunit", "s"))}
    if unit and unit not in ("pixel", "pixels"):
        for letter in "xy":
            count, length = page.tags.valueof(f"{letter.upper()}Resolution", (0, 0))
            scales[letter] = (count and length / count, imagej.get(f"{letter}unit", unit))
        scales["z"] = (imagej.get("spacing"), imagej.get("zunit", unit))
    if (pixels := ome_tiff.pixels_of(file, series)) is not None:
        scales |= ome_tiff.scales(pixels)
        ome_tiff.read_plane_times(pixels, contents)
    stated = {a: (abs(float(step)), str(unit).replace("\\u00B5", "µ")) for a, (step, unit) in scales.items() if step}
    for letter, (step, unit) in in_one_unit(stated).items():
        contents.steps[letter] = step
        contents.units.setdefault(letter, unit)


def _calibration(imagej: dict[str, Any]) -> dict[str, float]:
    """ImageJ stores calibrated values, and signed ones, as counts and a function."""
    if "cf" not in imagej:
        return {}
    if imagej["cf"] != 0:
        raise DataError("ImageJ calibrates these pictures by a curve. Convert them to 32-bit there, which applies it.")
    return {"add_offset": float(imagej.get("c0", 0)), "scale_factor": float(imagej.get("c1", 1))}
