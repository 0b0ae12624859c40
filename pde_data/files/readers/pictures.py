"""PNG, JPEG and BMP pictures, through Pillow. Each is one frame, upright as a viewer shows it."""

from __future__ import annotations

import re
import warnings
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from pde_data.errors import DataError
from pde_data.files.contents import Contents
from pde_data.files.options import Options
from pde_data.files.readers import cameras, video
from pde_data.files.readers.extras import optional_library

_SIGNATURES = {"PNG": rb"\x89PNG", "JPEG": rb"\xff\xd8\xff", "BMP": rb"BM....\0\0\0\0"}
_GREY_MODES = ("1", "L", "I", "I;16", "I;16B", "F")


def kind_of(head: bytes) -> str | None:
    return next((kind for kind, signature in _SIGNATURES.items() if re.match(signature, head, re.DOTALL)), None)


def read(path: Path, head: bytes, kind: str, options: Options, open_files: ExitStack) -> Contents:
    image, operations = (optional_library(f"PIL.{module}", "pictures") for module in ("Image", "ImageOps"))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", image.DecompressionBombWarning)
            picture = image.open(path, formats=[kind])
    except image.DecompressionBombError:
        raise cameras.too_large(f"over {2 * image.MAX_IMAGE_PIXELS:,}") from None
    except image.UnidentifiedImageError:
        raise DataError(
            f"The file begins as a picture does, but is no {kind} that can be read. Save it again."
        ) from None
    with picture:
        cameras.check_size(*picture.size)
        if kind == "PNG" and picture.is_animated:
            return video.read(path, "apng", options, open_files)
        # Pillow would keep only 8 of the 16 bits of a PNG that has several channels.
        if kind == "PNG" and head[24] == 16 and head[25] != 0:
            values = video.only_frame(path, "png_pipe")
        else:
            upright = operations.exif_transpose(picture)
            values = np.asarray(upright if upright.mode in _GREY_MODES else upright.convert("RGBA"))
            values = values[..., :3] if values.ndim == 3 else values
    return cameras.film(kind, lambda number: values, None, options)
