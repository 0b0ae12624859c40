"""Compressed files, and the size past which they are not unpacked."""

from __future__ import annotations

import bz2
import gzip
import lzma
import tempfile
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from pde_data.errors import DataError
from pde_data.files.memory import size_text

STREAMS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ\0": lzma.open}
STREAMS |= {b"BZh%d1AY" % level: bz2.open for level in range(1, 10)}
MOST_BYTES = 2 * 10**9
ALWAYS_UNPACKED = 10**8
MOST_GROWTH = 200
"""Tables of measurements shrink 3 to 20 times. Only a file of nearly nothing but repeats gets past this."""
_PIECE = 2**22


def check_unpacked_size(size: int, path: Path) -> None:
    if size > (limit := min(MOST_BYTES, max(ALWAYS_UNPACKED, MOST_GROWTH * path.stat().st_size))):
        raise DataError(
            f"The file unpacks to more than {size_text(limit)}, the limit for one of its size. If it is to be trusted, "
            "unpack it or save it without compression."
        )


def check_archive(archive: zipfile.ZipFile, path: Path) -> None:
    """`zipfile` never unpacks more than a member declares."""
    packed = (member for member in archive.infolist() if member.compress_type != zipfile.ZIP_STORED)
    check_unpacked_size(sum(member.file_size for member in packed), path)


def unpacked_copy(stream: Any, path: Path, open_files: ExitStack) -> Path:
    """A temporary file with what the stream unpacks from `path`, which lasts until `open_files` closes."""
    folder = open_files.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
    copy = Path(folder) / "unpacked"
    with stream, copy.open("wb") as file:
        while piece := stream.read(_PIECE):
            check_unpacked_size(file.tell() + len(piece), path)
            file.write(piece)
    return copy
