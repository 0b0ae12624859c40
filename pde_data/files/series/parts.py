"""The files of a series, opened one at a time and held to the layout of the first."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from pde_data.errors import DataError
from pde_data.files.contents import SPACE, Contents
from pde_data.files.inference.roles import choose_channels, field_name
from pde_data.files.names import listed
from pde_data.files.options import MissingOptionError, Options
from pde_data.files.readers import read_contents
from pde_data.files.series.numbering import relative_names
from pde_data.files.sources import naming
from pde_data.files.units import calendar_name, converted


class Parts:
    """`first` is the first file's contents, with its axes settled, and `used` the variables that were chosen."""

    def __init__(self, files: Sequence[Path], options: Options, open_files: ExitStack) -> None:
        self.files, self.names, self._options = files, relative_names(files), options
        with naming(self.names[0]):
            self.first = read_contents(files[0], options, open_files)
            channels = choose_channels(self.first, _for_one_file(self.first, options), [])
        self.used = list(dict.fromkeys(part.name for chosen in channels.values() for part in chosen.parts))
        self.field = channels["fields"].parts[0].name
        self._open = open_files.enter_context(ExitStack())
        self._current, self._lock = (0, self.first), threading.RLock()

    @contextmanager
    def opened(self, place: int) -> Iterator[Contents]:
        """A file's contents. It stays open until another is asked for, as the next read is likely to be from it."""
        with self._lock, naming(self.names[place]):
            if place and place != self._current[0]:
                self._current = (0, self.first)
                self._open.close()
                contents = read_contents(self.files[place], self._options, self._open)
                self._match(contents)
                self._current = (place, contents)
            yield self._current[1] if place else self.first

    def _match(self, other: Contents) -> None:
        """Give the other file's variables the first one's axes, and refuse it if it is of another recording."""
        first = self.first

        def refuse(what: str) -> DataError:
            return DataError(f"This file differs from {self.names[0]} in {what}. Choose the files of one recording.")

        for name in self.used:
            ours, theirs = first.variables[name], other.variables.get(name)
            if theirs is None:
                raise refuse(f"its arrays: it has no {name}")
            if self._options.axes and not other.named_axes:
                theirs.axes = None
            theirs.axes = theirs.axes or ours.axes
            sizes = zip(ours.axes or "", ours.shape, theirs.shape, strict=False)
            if len(ours.shape) != len(theirs.shape) or any(a != b for letter, a, b in sizes if letter != "t"):
                raise refuse(f"the shape of {name}: {theirs.shape} against {ours.shape}")
            if (theirs.axes, theirs.labels) != (ours.axes, ours.labels):
                raise refuse(f"the order of the axes or channels of {name}")
            if (theirs.values.dtype.kind == "c") > (ours.values.dtype.kind == "c"):
                raise refuse(f"the type of {name}, which is complex")
            if len({contents.units[name].casefold() for contents in (first, other) if name in contents.units}) > 1:
                raise refuse(f"the unit of {name}: {other.units[name]} against {first.units[name]}")
        if other.sensors != first.sensors:
            raise refuse(f"its sensors: {listed(other.sensors)} against {listed(first.sensors)}")
        if calendar_name(first.calendar) != calendar_name(other.calendar):
            raise refuse(f"its calendar: {calendar_name(other.calendar)} against {calendar_name(first.calendar)}")
        if not self._options.dt and other.times is None and not _same_step(first, other):
            raise MissingOptionError(
                f"This file states another time step than {self.names[0]}, and holds no times. Give the files of each "
                "step as a recording of their own, or --dt (dt= in Python) if the frames are evenly timed.",
                "dt",
            )
        if not (self._options.spacing or self._options.positions):
            for letter in SPACE:
                if not _same_points(first, other, letter):
                    raise refuse(f"the positions along {first.axis_names.get(letter, letter)}")


def _for_one_file(contents: Contents, options: Options) -> Options:
    """The axes of the whole recording, such as t,x,y, are taken for those of a file that holds one frame of it."""
    if contents.named_axes:
        return options
    field = contents.variables[field_name(contents, options)]
    rank = sum(size > 1 for size in field.shape)
    if options.axes and not options.axis_names and "t" in options.axes and len(options.axes) == rank + 1:
        return replace(options, axes=options.axes.replace("t", ""))
    is_bare = not options.axes and field.axes is None and not contents.coordinates
    if is_bare and rank in (1, len(options.spacing or options.positions or ())):
        return replace(options, axes=SPACE[:rank])
    return options


def _same_step(first: Contents, other: Contents) -> bool:
    if "t" not in first.steps or "t" not in other.steps:
        return True
    return first.time_unit == other.time_unit and math.isclose(first.steps["t"], other.steps["t"], rel_tol=1e-6)


def _same_points(first: Contents, other: Contents, letter: str) -> bool:
    ours, theirs = (
        np.atleast_1d(contents.coordinates.get(letter, contents.steps.get(letter, []))).astype(float)
        for contents in (first, other)
    )
    units = [contents.units.get(contents.axis_names.get(letter, letter)) for contents in (other, first)]
    if ours.shape != theirs.shape or not len(ours):
        return ours.shape == theirs.shape
    theirs = converted(theirs, units[0], units[1]) if units[0] and units[1] else theirs
    return bool(np.allclose(theirs, ours, rtol=1e-6, atol=1e-3 * np.ptp(ours) / len(ours)))
