"""Videos, through PyAV. Frames are decoded in their order, one at a time."""

from __future__ import annotations

import re
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from fractions import Fraction
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from pde_data.errors import DataError
from pde_data.files.contents import Contents
from pde_data.files.options import Options
from pde_data.files.readers import cameras
from pde_data.files.readers.extras import optional_library

MOST_FRAMES = 10**6
_CONTAINERS = {
    "mov": rb"....(ftyp|moov|mdat|wide\0)",
    "avi": rb"RIFF....AVI ",
    "matroska": rb"\x1a\x45\xdf\xa3",
    "asf": rb"\x30\x26\xb2\x75",
    "mpeg": rb"\0\0\x01\xba",
    "mpegts": rb"(....)?G[\x40\x00\x1f][\0\x11\xff].{185}(....)?G",
    "yuv4mpegpipe": rb"YUV4MPEG2",
}
"""FFmpeg is told the container, so that it never takes a file for a playlist and opens what that names."""
_SHORT_BY_FRAMES = 2.5
"""A video that ends so many frames before its declared end has been cut off."""


def container_of(head: bytes) -> str | None:
    return next((name for name, signature in _CONTAINERS.items() if re.match(signature, head, re.DOTALL)), None)


def read(path: Path, container: str, options: Options, open_files: ExitStack) -> Contents:
    with _opened(path, container) as stream:
        count, times, step = _timing(stream)
        name = f"Video ({stream.codec_context.name})"
    contents = cameras.film(name, open_files.enter_context(closing(_Frames(path, container))), count, options)
    contents.coordinates |= {} if times is None else {"t": times}
    contents.steps |= {"t": step} if step else {}
    if (step or times is not None) and not options.dt:
        contents.units["t"] = "s"
        contents.notes.append("The times are those of playback. For a time-lapse or a high-speed film, give --dt.")
    return contents


def only_frame(path: Path, container: str) -> np.ndarray:
    with closing(_Frames(path, container)) as frames:
        return frames(0)


@contextmanager
def _opened(path: Path, container: str) -> Iterator[Any]:
    """The first video stream, once its declared size has been checked."""
    av = optional_library("av", "videos")
    # FFmpeg decodes a few frames to open a file, which this bounds.
    limit = {"max_pixels": str(2 * cameras.MOST_PIXELS)}
    with path.open("rb") as file, av.open(file, format=container, options=limit, metadata_errors="ignore") as opened:
        if not opened.streams.video:
            raise DataError("The file has no video track. Give a recording with pictures.")
        stream = opened.streams.video[0]
        if stream.codec_context is None:
            raise DataError("The video's codec cannot be decoded here. Export it as H.264 or FFV1, or as pictures.")
        if not stream.codec_context.width:
            raise cameras.too_large("an unknown number of")
        cameras.check_size(stream.codec_context.width, stream.codec_context.height)
        _check_length(stream.frames)
        stream.codec_context.options = limit
        yield stream


def _check_length(frames: int) -> None:
    if frames > MOST_FRAMES:
        raise DataError(f"The video has more frames than the limit of {MOST_FRAMES:,}. Cut it in another program.")


def _timing(stream: Any) -> tuple[int, np.ndarray | None, float | None]:
    """The number of frames, and their times if those are uneven or else their step. Nothing is decoded."""
    packets = (packet for packet in stream.container.demux(stream) if packet.size and not packet.is_discard)
    stamps = [packet.dts if packet.pts is None else packet.pts for packet in islice(packets, MOST_FRAMES + 1)]
    _check_length(len(stamps))
    if not stamps:
        raise DataError("The video holds no frames. Save or copy it again.")
    rates = [Fraction(rate) for rate in (stream.guessed_rate, stream.average_rate) if rate]
    if None in stamps or len(set(stamps)) < max(len(stamps), 2):
        return len(stamps), None, float(1 / rates[0]) if rates else None
    tick = float(stream.time_base)
    times = (np.sort(stamps) - min(stamps)) * tick
    _check_whole(stream, times, max(stamps) * tick)
    for rate in rates:
        # Matroska rounds the times to milliseconds. In AVI a tick is a whole frame.
        if np.abs(times - np.arange(len(times)) / float(rate)).max() <= min(1.01 * tick, 0.3 / rate):
            return len(times), None, float(1 / rate)
    return len(times), times, None


def _check_whole(stream: Any, times: np.ndarray, last: float) -> None:
    """FFmpeg plays a file that was cut off as far as it goes."""
    container, longest_step = stream.container, np.diff(times).max()
    if stream.frames and container.format.name == "avi":
        declared = stream.frames * float(stream.time_base)
    elif stream.frames > len(times) and stream.duration:
        declared = stream.duration * float(stream.time_base)
    else:
        declared = (container.duration or 0) / 1e6 if len(container.streams) == 1 and not stream.frames else 0
    if declared - last > _SHORT_BY_FRAMES * longest_step:
        raise DataError(f"The video is truncated: it ends at {last:.4g} s of {declared:.4g} s. Save or copy it again.")


class _Frames:
    """Gives frames by their numbers. Going back starts again from the first, since seeking is not exact."""

    def __init__(self, path: Path, container: str) -> None:
        self._path, self._container = path, container
        self._open, self._lock = ExitStack(), threading.Lock()
        self._decoded: Iterator[Any] | None = None
        self._number = -1
        self._frame: Any = None

    def __call__(self, number: int) -> np.ndarray:
        with self._lock:
            if self._decoded is None or number < self._number:
                self.close()
                stream = self._open.enter_context(_opened(self._path, self._container))
                self._decoded, self._number = self._open.enter_context(closing(stream.container.decode(stream))), -1
            while self._number < number:
                self._frame, self._number = next(self._decoded, None), self._number + 1
                if self._frame is None or self._frame.is_corrupt:
                    self.close()
                    raise DataError(f"Frame {self._number} cannot be decoded. Take earlier ones with --frames.")
            return _pixels(self._frame)

    def close(self) -> None:
        self._decoded = None
        self._open.close()


def _pixels(frame: Any) -> np.ndarray:
    """Upright, in 8 bits, or in 16 if the video has more than 8."""
    is_deep = max(component.bits for component in frame.format.components) > 8
    if frame.format.name.startswith(("gray", "ya", "mono")):
        values = frame.to_ndarray(format="gray16le" if is_deep else "gray")
    else:
        values = frame.to_ndarray(format="rgb48le" if is_deep else "rgb24")
    return np.rot90(values, round(frame.rotation / 90))
