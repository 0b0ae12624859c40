"""The one step from what any reader found to a FieldData."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pde_data.arguments import take
from pde_data.boundaries import NO_WALL, parse_boundary
from pde_data.errors import DataError, DataWarning
from pde_data.field_data import FieldData
from pde_data.files.contents import Contents
from pde_data.files.inference.channels import Channels
from pde_data.files.inference.coordinates import Ruler
from pde_data.files.inference.cropping import cropped_axes
from pde_data.files.inference.gaps import refuse_marks
from pde_data.files.inference.given_units import in_given_units
from pde_data.files.inference.longitudes import join_longitudes
from pde_data.files.inference.masks import find_mask
from pde_data.files.inference.probing import Ends, probed, settle_complex, settle_ends
from pde_data.files.inference.roles import axis_sizes, choose_channels
from pde_data.files.inference.rulers import frame_ruler, grid_rulers
from pde_data.files.memory import check_fits
from pde_data.files.names import printable
from pde_data.files.options import Options, per_axis
from pde_data.geometry import Geometry
from pde_data.grid import mean_step
from pde_data.lazy import LazyArray
from pde_data.reference import relative, split_frames

Guard = Callable[[], AbstractContextManager[Any]]
"""Surrounds every later read, to turn its failures into messages."""
_NOT_LINEAR = (
    "Consumer cameras are not linear in the light: a gamma curve, automatic exposure and compression all change the "
    "fitted constants. Use a linear mode with a fixed exposure, or calibrate the grey values first."
)


def assemble(contents: Contents, options: Options, guard: Guard) -> FieldData:
    """Settle roles, axes, coordinates, the boundary and the mask. The result's arrays are lazy."""
    notes = list(contents.notes)
    channels = choose_channels(contents, options, notes)
    field = channels["fields"]
    sizes = axis_sizes(channels, contents, notes)
    if not (contents.complete or options.positions):
        contents = join_longitudes(contents, notes)
    space = list(sizes)[2:]
    names = {letter: contents.axis_names.get(letter, letter) for letter in sizes}
    strides = dict(zip(space, per_axis(options.stride, len(space), "stride"), strict=True))
    cropped = cropped_axes(options.crop, {letter: sizes[letter] for letter in space}, names)
    _refuse_absurd_axes(field, sizes, strides, cropped)
    contents = in_given_units(contents, options, space)
    if contents.photographed:
        warnings.warn(_NOT_LINEAR, DataWarning, stacklevel=4)

    rulers = grid_rulers(contents, options, sizes, names, notes)
    clock = frame_ruler(contents, options, sizes["t"], "source" in channels, notes)
    index = {"n": take(options.samples, sizes["n"], "samples")}
    for letter, ruler in ({"t": clock} | rulers).items():
        index[letter] = range(sizes[letter])[:: -1 if ruler and ruler.flipped else 1]
        if ruler and ruler.flipped:
            notes.append(f"The coordinates of {names[letter]} descend, so that axis was reversed.")
    frames = take(options.frames, sizes["t"], "frames")
    if options.reference is not None:
        earlier, frames = split_frames(options.reference, frames, sizes["t"])
    geometry = _geometry(contents, options, [names[letter] for letter in space], notes)
    if cropped:
        index |= {letter: index[letter][kept] for letter, kept in cropped.items()}
        contents = replace(contents, boundary={a: entry for a, entry in contents.boundary.items() if a not in cropped})

    settle_complex(channels, probed(index, contents), notes)
    radius = None if geometry == "cartesian" else space[0]
    may_wrap = [letter for letter in space if rulers[letter].step and letter not in (radius, *cropped)]
    ends = settle_ends(field, probed(index, contents), may_wrap, contents, options, notes)
    if radius and ends.centering == "cell" and radius not in contents.coordinates and options.positions is None:
        rulers[radius] = replace(rulers[radius], positions=rulers[radius].positions + rulers[radius].positions[1] / 2)
        notes.append("The file has no radii, so the first cell is taken to begin at the centre; --positions sets them.")
    for axis, letter in enumerate(space):
        rulers[letter] = rulers[letter].thinned(cropped.get(letter, slice(None, None, 1)))
        count = len(index[letter]) - (letter in ends.repeated)
        kept = slice(_first_kept(names[letter], count, strides[letter], ends, axis, len(space)), count, strides[letter])
        index[letter], rulers[letter] = index[letter][kept], rulers[letter].thinned(kept)
    stored_frames = index["t"]
    index["t"] = stored_frames[frames.start : frames.stop : frames.step]

    mask = find_mask(channels, index, sizes, options, notes)
    channels.pop("mask", None)
    check = partial(_check_values, mask, options.missing is None and not (contents.complete or contents.photographed))
    arrays: dict[str, Any] = {role: _lazy_array(chosen, index, guard, check, role) for role, chosen in channels.items()}
    conditioning = channels["conditioning"].names if "conditioning" in channels else None
    data = FieldData(
        arrays.pop("fields"),
        boundary=ends.boundary,
        centering=ends.centering,
        mask=mask,
        geometry=geometry,
        blur=contents.blur if options.blur is None else options.blur,
        names=[printable(name) for name in field.names],
        conditioning_names=conditioning and [printable(name) for name in conditioning],
        axis_names=[printable(names[letter]) for letter in space],
        time_name=printable(names["t"]),
        calendar=contents.calendar,
        units={printable(name): printable(unit) for name, unit in _units(contents, channels, names.values()).items()},
        notes=[printable(note) for note in notes],
        **_placing(list(rulers.values())),
        **_timing(clock, frames, contents.steps.get("t")),
        **arrays,
    )
    if options.aliases is not None:
        data = _renamed(data, options.aliases)
    if options.reference is None:
        return data
    index = index | {"t": stored_frames[earlier.start : earlier.stop : earlier.step]}
    reference = _lazy_array(field, index, guard, check, "fields")
    return relative(data, reference, earlier, divide=bool(options.divide), dark=options.dark or 0.0)


def _geometry(contents: Contents, options: Options, names: list[str], notes: list[str]) -> Geometry:
    geometry = options.geometry or contents.geometry
    if geometry == "cartesian" or contents.complete:
        return geometry
    # Options override the file, and a periodic axis is no radius.
    if not options.geometry and options.boundary and parse_boundary(options.boundary, len(names))[0] is None:
        message = f"The file's grid is {geometry}, but a radius cannot be periodic, so {names[0]} is read as flat."
        warnings.warn(f"{message} Give its two sides to keep the geometry.", DataWarning, stacklevel=5)
        return "cartesian"
    notes.append(f"The field is {geometry}, with {names[0]} as the radius.")
    return geometry


def _renamed(data: FieldData, names: tuple[str, ...]) -> FieldData:
    if len(names) != data.conditioning_channels:
        raise DataError(
            f"aliases has {len(names)} names, but the conditioning's channels are "
            f"({', '.join(data.conditioning_names)}). Choose them with --conditioning, and give one name for each."
        )
    units = {new: data.units[old] for old, new in zip(data.conditioning_names, names, strict=True) if old in data.units}
    return data.replace(conditioning_names=names, units=data.units | units)


def _refuse_absurd_axes(
    field: Channels, sizes: Mapping[str, int], strides: Mapping[str, int], cropped: Mapping[str, slice]
) -> None:
    name, shape = field.parts[0].name, field.parts[0].variable.shape
    longest = max(size for letter, size in sizes.items() if letter != "n")
    check_fits(longest * 128, f"Indexing {name} of the declared shape {shape}", "The file may be damaged.")
    frame = {a: range(sizes[a])[cropped.get(a, slice(None))][::stride] for a, stride in strides.items()}
    check_fits(
        field.size(frame),
        f"One frame of {name} {shape}",
        "Take less with --stride N or --crop (stride= or crop= in Python).",
    )


def _placing(rulers: list[Ruler]) -> dict[str, Any]:
    spacing = [ruler.step or mean_step(ruler.positions) for ruler in rulers]
    if all(ruler.step for ruler in rulers):
        return {"spacing": spacing, "origin": [ruler.positions[0] for ruler in rulers]}
    positions = [r.positions[0] + r.step * np.arange(len(r.positions)) if r.step else r.positions for r in rulers]
    return {"spacing": spacing, "positions": positions}


def _timing(clock: Ruler | None, frames: range, stated: float | None) -> dict[str, Any]:
    if clock is None:
        return {}
    step = clock.step
    if step is None and len(frames) == 1:
        step = float(np.median(np.diff(clock.positions))) if len(clock.positions) > 1 else stated
    return {"times": clock.positions[frames.start : frames.stop : frames.step], "dt": step and step * frames.step}


def _first_kept(name: str, points: int, stride: int, ends: Ends, axis: int, rank: int) -> int:
    """Where thinning starts, so that the boundary stays in its place if it can."""
    if stride == 1:
        return 0
    if stride >= points:
        raise DataError(f"A stride of {stride} leaves one of the {points} points of {name}. Choose a smaller one.")
    if ends.boundary is None:
        return 0
    sides = parse_boundary(ends.boundary, rank)[axis]
    if sides is None and points % stride:
        divisors = [str(step) for step in range(1, min(points, 65)) if points % step == 0]
        raise DataError(
            f"A stride of {stride} does not divide the {points} points of the periodic axis {name}. "
            f"Choose one of {', '.join(divisors)}."
        )
    if sides is None or all(side.kind in NO_WALL for side in sides):
        return 0
    if ends.centering == "cell" and stride % 2 and points % stride == 0:
        return stride // 2
    if ends.centering == "cell" or (points - 1) % stride:
        need = f"an odd divisor of {points}" if ends.centering == "cell" else f"a divisor of {points - 1}"
        message = f"A stride of {stride} moves the walls of {name} by part of a cell; {need} would keep them in place."
        warnings.warn(message, DataWarning, stacklevel=4)
    return 0


def _lazy_array(
    channels: Channels, index: Mapping[str, range], guard: Guard, check: Callable[..., None], role: str
) -> LazyArray:
    constant = [letter for letter in "nt" if not (role == "fields" or channels.varies_along(letter))]
    spans = dict(index) | dict.fromkeys(constant, range(1))

    def read(samples: slice, frames: slice) -> np.ndarray:
        with guard():
            block = channels.read(spans | {"n": spans["n"][samples], "t": spans["t"][frames]})
            check(block, channels.names)
        return block

    return LazyArray(read, channels.shape(spans), channels.dtype)


def _check_values(mask: np.ndarray | None, may_hold_marks: bool, block: np.ndarray, names: list[str]) -> None:
    """Refuse what cannot be a measurement. Outside the mask, anything goes."""
    if mask is not None:
        block[np.isinf(block) & ~mask[..., None]] = np.nan
    for name, values in zip(names, np.moveaxis(block if mask is None else block[:, :, mask], -1, 0), strict=True):
        if np.isinf(values).any():
            raise DataError(
                f"{name} holds infinite values. Mark missing values with NaN, or leave them out with --frames."
            )
        if may_hold_marks:
            refuse_marks(name, values)


def _units(contents: Contents, channels: Mapping[str, Channels], axes: Iterable[str]) -> dict[str, str]:
    if contents.complete:
        return contents.units
    units = {name: contents.units[name] for name in axes if name in contents.units}
    for role, chosen in channels.items():
        for part in chosen.parts:
            if part.name in contents.units and role in ("fields", "conditioning"):
                units |= dict.fromkeys(part.names, contents.units[part.name])
    return units
