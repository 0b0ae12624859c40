"""What pictures and videos share: the limit on their size, and the choice of a colour channel."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from pde_data.errors import DataError
from pde_data.files.contents import Contents, StoredArray, Variable
from pde_data.files.options import MissingOptionError, Options

MOST_PIXELS = 8192**2
_WEIGHTS: dict[str, tuple[float, ...]] = {"red": (1, 0, 0), "green": (0, 1, 0), "blue": (0, 0, 1)}
_WEIGHTS |= dict.fromkeys(("grey", "gray"), (0.299, 0.587, 0.114))
"""The brightness of ITU-R BT.601, which JPEG stores."""
_GREY_TOLERANCE = 3 / 255
"""Compression lets the channels of a grey picture differ by this share of the full scale."""

Frames = Callable[[int], np.ndarray]
"""Gives a frame by its number, as `(rows, columns)` or `(rows, columns, 3)`."""


def check_size(width: int, height: int) -> None:
    if width * height > MOST_PIXELS:
        raise too_large(f"{width} × {height}")


def too_large(size: str) -> DataError:
    return DataError(
        f"The file declares pictures of {size} pixels, past the limit of {MOST_PIXELS:,} (8192 × 8192). "
        "Cut or shrink them in another program."
    )


def film(format_name: str, frames: Frames, count: int | None, options: Options) -> Contents:
    """The contents of `count` frames, or of one picture without a time axis. Columns are x and rows y."""
    contents = Contents(format_name, roles={"fields": ("u",)}, centering="cell", photographed=True)
    if not (names := [name for name in _WEIGHTS if name in options.chosen]):
        _channel(frames(0), "u")
    if options.chosen - {*names, "u"}:
        raise DataError(f"A picture has no {min(options.chosen - {*names})}. Choose from red, green, blue and grey.")
    if names and not options.fields:
        raise _which_channel()
    size = frames(0).shape[:2]
    for name in names or ["u"]:
        read = partial(_read, frames, name, size, count or 1)
        if count is None:
            values = StoredArray(size, np.dtype(np.float32), partial(_read_one, read))
        else:
            values = StoredArray((count, *size), np.dtype(np.float32), read)
        contents.variables[name] = Variable(values, "tyx"[-len(values.shape) :])
    contents.roles["fields"] = tuple(contents.variables)
    return contents


def _read_one(read: Callable[[tuple[slice, ...]], np.ndarray], index: tuple[slice, ...]) -> np.ndarray:
    return read((slice(None), *index))[0]


def _read(frames: Frames, name: str, size: tuple[int, ...], count: int, index: tuple[slice, ...]) -> np.ndarray:
    """Each frame is cut to the region at once, and keeps its small type until the block is whole."""
    block = []
    for number in range(count)[index[0]]:
        if (frame := frames(number)).shape[:2] != size:
            raise DataError(f"The pictures change their size at frame {number}. Choose frames of one size.")
        block.append(_channel(frame[index[1:]], name).copy())
    return np.stack(block)


def _channel(frame: np.ndarray, name: str) -> np.ndarray:
    if frame.ndim == 2:
        return frame
    if name == "u":
        red, green, blue = np.moveaxis(frame, -1, 0)
        spread = np.maximum(np.maximum(red, green), blue) - np.minimum(np.minimum(red, green), blue)
        if spread.max() > _GREY_TOLERANCE * (65535 if frame.dtype == np.uint16 else 255):
            raise _which_channel()
        return green
    weights = _WEIGHTS[name]
    return frame[..., weights.index(1)] if 1 in weights else frame @ np.array(weights, np.float32)


def _which_channel() -> MissingOptionError:
    return MissingOptionError(
        "The pictures are in colour. Choose the channel that shows the field with --fields red, green or blue, or "
        "their brightness with --fields grey (fields= in Python).",
        "fields",
    )
