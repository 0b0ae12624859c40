"""Each axis's positions, from the options, the file's coordinates or the step that it states."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from pde_data.errors import DataError
from pde_data.files.contents import Contents
from pde_data.files.inference.coordinates import Ruler, grid_ruler, regular_ruler, time_ruler
from pde_data.files.options import MissingOptionError, Options, per_axis

_STEP_RANGE = (1e-30, 1e30)
"""Models compute in single precision, whose numbers end near 1e-38 and 1e38."""


def grid_rulers(
    contents: Contents, options: Options, sizes: Mapping[str, int], names: Mapping[str, str], notes: list[str]
) -> dict[str, Ruler]:
    space = list(sizes)[2:]
    coordinates = contents.coordinates | _given_positions(contents, options, sizes)
    exact = contents.complete or options.positions is not None
    rulers = {}
    for letter, given in zip(space, per_axis(options.spacing or (None,), len(space), "spacing"), strict=True):
        stored, stated = coordinates.get(letter), contents.steps.get(letter)
        if stored is None and not (given or stated) and len(coordinates.get("x", ())) == sizes[letter]:
            stored = coordinates["x"]
            notes.append(f"The coordinates of {names[letter]} are taken to be those of x; --spacing sets others.")
        if step := given or (stated if stored is None else None):
            ruler = regular_ruler(stored, sizes[letter], step)
        elif stored is None:
            raise MissingOptionError(
                f"The file has no coordinates for the axis {names[letter]}. Give the grid step with --spacing, or each "
                "point's place with --positions (spacing= or positions= in Python). On a periodic domain of length 1 "
                f"the step is {1 / sizes[letter]:.10g}.",
                "spacing",
            )
        else:
            ruler = grid_ruler(names[letter], stored, stated, exact=exact)
        rulers[letter] = _checked(ruler, f"The spacing of {names[letter]}", "length")
        if ruler.rounded:
            notes.append(f"The coordinates of {names[letter]} are rounded; they fit a spacing of {ruler.step:.7g}.")
        if ruler.step is None and not contents.complete:
            notes.append(f"The points of {names[letter]} are unevenly spaced, {_steps_text(ruler)}.")
    return rulers


def _given_positions(contents: Contents, options: Options, sizes: Mapping[str, int]) -> dict[str, np.ndarray]:
    if options.positions is None or contents.placed:
        return {}
    grid = dict(list(sizes.items())[2:])
    if (counts := [len(points) for points in options.positions]) != list(grid.values()):
        raise DataError(
            f"positions has {' and '.join(map(str, counts))} entries, but the grid has "
            f"{' × '.join(map(str, grid.values()))} points. Give one list per axis, with one entry per point."
        )
    return {letter: np.array(points) for letter, points in zip(grid, options.positions, strict=True)}


def frame_ruler(contents: Contents, options: Options, size: int, static: bool, notes: list[str]) -> Ruler | None:
    """None for frames that have no times, and need none."""
    stored, stated = contents.coordinates.get("t"), contents.steps.get("t")
    stored = stored if stored is not None and len(stored) == size else None
    if step := (None if contents.timed_by_dt else options.dt) or (stated if stored is None else None):
        return _checked(regular_ruler(stored, size, step), "dt", "time")
    if stored is None:
        if size == 1 or static or contents.complete:
            return None
        raise MissingOptionError(
            f"The file has no times for its {size} frames. Give the time between frames with --dt (dt= in Python), "
            "or name its times with --axes t=NAME.",
            "dt",
        )
    ruler = time_ruler(contents.time_name, stored, stated, may_be_rounded=contents.rounded)
    if ruler.rounded:
        notes.append(f"The times are rounded; they fit a step of {ruler.step:.7g}.")
    if ruler.step is None and size > 1 and not contents.complete:
        notes.append(f"The frames are unevenly spaced in time, {_steps_text(ruler)}.")
    return _checked(ruler, "dt", "time")


def _steps_text(ruler: Ruler) -> str:
    steps = np.diff(ruler.positions)
    return f"with steps from {steps.min():.6g} to {steps.max():.6g}"


def _checked(ruler: Ruler, what: str, quantity: str) -> Ruler:
    step = ruler.step or (np.ptp(ruler.positions) / (len(ruler.positions) - 1) if len(ruler.positions) > 1 else 1.0)
    if not _STEP_RANGE[0] <= step <= _STEP_RANGE[1]:
        raise DataError(
            f"{what} is {step:g}, which a model in single precision cannot work with. Give it in a unit of {quantity} "
            f"in which it lies between {_STEP_RANGE[0]:g} and {_STEP_RANGE[1]:g}."
        )
    return ruler
