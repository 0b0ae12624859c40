"""The frames of a series: which file holds each, and at what time."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from pde_data.errors import DataError
from pde_data.files.contents import Contents
from pde_data.files.dates import DAY, SINCE_MIDNIGHT
from pde_data.files.options import MissingOptionError, Options
from pde_data.files.series.numbering import numbering, step_counts
from pde_data.files.series.parts import Parts
from pde_data.files.units import converted


@dataclass
class Timeline:
    """Frame k is frame `frames[k]` of the file `files[k]`. `varying` names the variables that differ between them."""

    files: np.ndarray
    frames: np.ndarray
    varying: set[str]
    times: np.ndarray | None = None
    unit: str = ""
    step: float | None = None
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Period:
    count: int
    times: np.ndarray | None
    unit: str


def timeline_of(parts: Parts, listed_times: tuple[float, ...] | None, options: Options) -> Timeline:
    """Files of one frame without a time stay closed. Others are opened, one by one, for their lengths and times."""
    count, first = len(parts.files), parts.first
    steps = "t" not in (first.variables[parts.field].axes or "")
    if steps and listed_times:
        return Timeline(np.arange(count), np.zeros(count, int), set(parts.used), np.array(listed_times))
    if steps and first.times is None:
        return _by_name(parts, [1] * count, set(parts.used), options)

    varying = {name for name in parts.used if steps or "t" in (first.variables[name].axes or "")}
    constants = {name: _whole(first, name) for name in parts.used if name not in varying}
    periods = []
    for place in range(count):
        with parts.opened(place) as contents:
            periods.append(_period(contents, parts.field))
            varying |= {n for n, values in constants.items() if not np.array_equal(values, _whole(contents, n), True)}
    if any(period.times is None for period in periods):
        return _by_name(parts, [period.count for period in periods], varying, options)
    try:
        return _by_time(parts, periods, varying)
    except MissingOptionError:
        if options.dt is None:
            raise
    return _by_name(parts, [period.count for period in periods], varying, options)


def _whole(contents: Contents, name: str) -> np.ndarray:
    variable = contents.variables[name]
    return np.asarray(variable.values[(slice(None),) * len(variable.shape)])


def _period(contents: Contents, name: str) -> _Period:
    count, times = contents.variables[name].size_along("t"), contents.times
    if times is not None and (len(times) != count or not np.isfinite(times).all()):
        raise DataError(f"{name} has {count} frames, but the file has {np.isfinite(times).sum()} times. Check --axes.")
    return _Period(count, times, contents.time_unit)


def _by_name(parts: Parts, counts: list[int], varying: set[str], options: Options) -> Timeline:
    numbers, dates = numbering(parts.names)
    order = np.arange(len(counts)) if numbers is None else np.argsort(numbers)
    names = [parts.names[place] for place in order]
    frames = np.concatenate([np.arange(counts[place]) for place in order])
    timeline = Timeline(np.repeat(order, np.array(counts)[order]), frames, varying)
    timeline.notes.append(f"The {len(names)} files are joined in the order of their names: {names[0]} to {names[-1]}.")
    step = timeline.step = options.dt or _stated_step(parts, numbers if max(counts) == 1 else None)
    if dates and not step and max(counts) == 1:
        timeline.times, timeline.unit = dates.seconds[order], dates.unit
        timeline.notes.append("The times are read from the dates in the files' names.")
    elif step:
        timeline.unit = "" if options.dt else parts.first.time_unit
        starts = step_counts(None if numbers is None else numbers[order], names)
        regular = len(set(counts)) == 1
        timeline.times = step * (
            np.repeat(starts, counts[0]) * counts[0] + frames if regular else np.arange(len(frames))
        )
    return timeline


def _stated_step(parts: Parts, frame_numbers: np.ndarray | None) -> float | None:
    """The first file's own step. Beside one frame it may be a solver's, which saves only every so many."""
    step = parts.first.steps.get("t")
    if step and frame_numbers is not None:
        rise = float(np.diff(np.sort(frame_numbers)).min())
        if not np.isclose(rise, [1, step], rtol=0.05, atol=0).any():
            raise MissingOptionError(
                f"The files state a step of {step:g}, but the numbers in their names rise by {rise:g}. Give the time "
                f"between frames with --dt (dt= in Python): {rise * step:g} if those numbers count such steps.",
                "dt",
            )
    return step


def _by_time(parts: Parts, periods: list[_Period], varying: set[str]) -> Timeline:
    def in_unit(unit: str) -> list[np.ndarray]:
        return [converted(np.asarray(period.times), period.unit, unit, parts.first.calendar) for period in periods]

    try:
        unit = periods[int(np.argmin([times.min() for times in in_unit(periods[0].unit)]))].unit
    except DataError as error:
        raise MissingOptionError(f"{error} Or give --dt to join them in the order of their names.", "dt") from None
    times = in_unit(unit)
    if unit == SINCE_MIDNIGHT:
        # Without dates, only the names tell which day a file is from.
        for place in range(1, len(times)):
            times[place] = times[place] + DAY * np.ceil((times[place - 1].max() - times[place].min()) / DAY)
    order = sorted(range(len(times)), key=lambda place: times[place].min())
    frames = {place: np.argsort(times[place], kind="stable") for place in order}
    notes = [f"The {len(order)} files are joined in the order of their times."]
    for before, after in pairwise(order):
        end, start = times[before].max(), times[after].min()
        meets = len(times[after]) > 1 and abs(start - end) <= 1e-6 * np.ptp(times[after]) / len(times[after])
        if meets and _same_frame(parts, (before, frames[before][-1]), (after, frames[after][0])):
            frames[after] = frames[after][1:]
            notes[1:] = ["A frame that ends one file and begins the next is taken once."]
        elif meets or start <= end:
            raise MissingOptionError(
                f"The times of {parts.names[before]} (to {end:.10g}) and {parts.names[after]} (from {start:.10g}) "
                "overlap. Give separate recordings separately, or give --dt (dt= in Python) to join the files in the "
                "order of their names.",
                "dt",
            )
    files = np.concatenate([np.full(len(frames[place]), place) for place in order])
    joined = np.concatenate([times[place][frames[place]] for place in order])
    return Timeline(files, np.concatenate([frames[place] for place in order]), varying, joined, unit, None, notes)


def _same_frame(parts: Parts, *places: tuple[int, int]) -> bool:
    values = []
    for place, frame in places:
        with parts.opened(place) as contents:
            variable = contents.variables[parts.field]
            index = tuple(slice(frame, frame + 1) if letter == "t" else slice(None) for letter in variable.axes or "")
            values.append(np.asarray(variable.values[index]))
    return bool(np.allclose(values[0], values[1], rtol=1e-5, atol=0, equal_nan=True))
