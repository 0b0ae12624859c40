"""The contents of several files as those of one, whose arrays open a file only to read from it."""

from __future__ import annotations

from contextlib import ExitStack, suppress
from dataclasses import replace
from itertools import groupby

import numpy as np

from pde_data.errors import DataError
from pde_data.files.contents import Contents, StoredArray, Variable
from pde_data.files.options import MissingOptionError, Options
from pde_data.files.readers import read_contents, tiff
from pde_data.files.series.parts import Parts
from pde_data.files.series.timeline import Timeline, timeline_of
from pde_data.files.sources import Source


def read_source(source: Source, options: Options, open_files: ExitStack) -> Contents:
    if len(source.files) > 1 and source.times is None:
        source = replace(source, files=tuple(tiff.without_repeats(source.files)))
    if len(source.files) == 1 and source.times is None:
        contents = read_contents(source.files[0], options, open_files)
        contents.notes[:0] = source.notes
        return contents
    try:
        return _read_series(source, options, open_files)
    except MissingOptionError as missing:
        if missing.option != "dayfirst":
            raise
        # One file's dates may leave the order of day and month open, which those of another settle.
        readings = []
        for dayfirst in (True, False):
            with suppress(DataError):
                readings.append(_read_series(source, replace(options, dayfirst=dayfirst), open_files))
        if len(readings) != 1:
            raise
        return readings[0]


def _read_series(source: Source, options: Options, open_files: ExitStack) -> Contents:
    parts = Parts(source.files, options, open_files)
    first, timeline = parts.first, timeline_of(parts, source.times, options)
    coordinates = {letter: values for letter, values in first.coordinates.items() if letter != "t"}
    units = {name: unit for name, unit in first.units.items() if name != first.time_name}
    return replace(
        first,
        format=f"{first.format}, {len(source.files)} files",
        variables=first.variables | {name: _joined(parts, name, timeline) for name in timeline.varying},
        coordinates=coordinates | ({} if timeline.times is None else {"t": timeline.times}),
        steps=first.steps | ({"t": timeline.step} if timeline.step else {}),
        units=units | ({first.time_name: timeline.unit} if timeline.unit else {}),
        notes=[*source.notes, *timeline.notes, *first.notes],
        moment=None,
        named_axes=True,
        rounded=first.rounded or source.times is not None,
        timed_by_dt=timeline.step is not None,
        file_count=len(source.files),
    )


def _joined(parts: Parts, name: str, timeline: Timeline) -> Variable:
    """The variable of all files, with time as its first axis."""
    first = parts.first.variables[name]
    axes = first.axes or ""

    def read_file(place: int, frames: np.ndarray, index: tuple[slice, ...]) -> np.ndarray:
        with parts.opened(place) as contents:
            values = contents.variables[name].values
            if "t" not in axes:
                return np.repeat(np.array(values[index])[None], len(frames), axis=0)
            time, low = axes.index("t"), int(frames.min())
            stride = int(np.gcd.reduce(frames - low)) or 1
            block = values[(*index[:time], slice(low, int(frames.max()) + 1, stride), *index[time:])]
            return np.moveaxis(np.asarray(block), time, 0)[(frames - low) // stride]

    def read(index: tuple[slice, ...]) -> np.ndarray:
        chosen = groupby(range(len(timeline.files))[index[0]], key=lambda frame: int(timeline.files[frame]))
        return np.concatenate([read_file(place, timeline.frames[list(frames)], index[1:]) for place, frames in chosen])

    shape = tuple(size for size, letter in zip(first.shape, axes, strict=True) if letter != "t")
    values = StoredArray((len(timeline.files), *shape), np.dtype(first.values.dtype), read)
    return Variable(values, "t" + axes.replace("t", ""), first.labels)
