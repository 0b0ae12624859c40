"""What the values show: real or complex, periodic or not, and where the walls lie.

The probe spreads over all of a file's frames, so no finding depends on which frames were chosen.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pde_data.boundaries import NO_WALL, BoundarySpec, Centering, Walls, boundary_spec, parse_boundary
from pde_data.files.contents import WALL, Contents
from pde_data.files.inference.channels import Channels
from pde_data.files.inference.periodicity import repeats_end_point, wraps_around
from pde_data.files.options import Options

_PROBE_VALUES = 2**21
_PROBE_SAMPLES = 4
_PROBE_FRAMES = 256
_PROBE_FILES = 24
_FEWEST_FRAMES = 8
_LINES_PER_AXIS = 16


@dataclass(frozen=True)
class Ends:
    """The boundary, or None if it is unknown, and the axes whose last point is a copy of the first."""

    boundary: BoundarySpec | None
    centering: Centering
    repeated: tuple[str, ...]


def settle_complex(channels: Mapping[str, Channels], index: Mapping[str, range], notes: list[str]) -> None:
    """Mark the parts that are truly complex. The others are real numbers stored with an imaginary rounding error."""
    for part in (part for chosen in channels.values() for part in chosen.parts):
        if part.variable.values.dtype.kind != "c":
            continue
        block = part.read(_probe(index, None))
        real, imaginary = (np.abs(side).max(where=np.isfinite(side), initial=0) for side in (block.real, block.imag))
        part.is_complex = bool(imaginary > max(1e-5 * real, min(1e-6, 1e-3 * real)))
        part.negligible = 1e-3 * float(real) if real else 0.0
        if part.is_complex:
            notes.append(f"{part.name} is complex, so each channel becomes two: the real and the imaginary part.")
        else:
            notes.append(f"{part.name} is stored as complex but is real: no imaginary part exceeds {imaginary:.1g}.")
    fields = channels["fields"].parts
    for role in ("forcing", "source"):
        if role in channels and len(channels[role].parts) == len(fields):
            for field, part in zip(fields, channels[role].parts, strict=True):
                part.is_complex |= field.is_complex


def probed(index: Mapping[str, range], contents: Contents) -> dict[str, range]:
    """The part of a recording that probes may look at. In a series, each frame may cost the opening of a file."""
    return {**index, "t": _spread(index["t"], _PROBE_FILES) if contents.file_count > _PROBE_FILES else index["t"]}


def settle_ends(
    field: Channels,
    index: Mapping[str, range],
    may_wrap: Collection[str],
    contents: Contents,
    options: Options,
    notes: list[str],
) -> Ends:
    """Take the boundary from the options, the file or the values, in that order. Only some axes `may_wrap`."""
    space = list(index)[2:]
    names = {letter: contents.axis_names.get(letter, letter) for letter in space}
    entries: dict[str, Any] = {letter: contents.boundary.get(letter) for letter in space}
    if options.boundary is not None:
        walls = parse_boundary(options.boundary, len(space), len(field.names))
        entries = {letter: _entry(walls, axis) for axis, letter in enumerate(space)}
    elif not contents.complete:
        _note_stated(entries, names, notes)

    repeated = []
    may_repeat = contents.centering is None
    for letter in space:
        to_infer = entries[letter] is None and not contents.complete
        if to_infer and (contents.photographed or letter not in may_wrap):
            notes.append(f"The boundary of {names[letter]} is unknown: neither the file nor the data show it.")
            continue
        if not (to_infer or (entries[letter] == "periodic" and may_repeat)):
            continue
        lines = _scaled_lines(field, index, letter)
        repeats = may_repeat and repeats_end_point(lines)
        if to_infer and wraps_around(lines, repeats=repeats):
            entries[letter] = "periodic"
            notes.append(f"The axis {names[letter]} is taken as periodic: the field runs smoothly from end to start.")
        elif to_infer:
            notes.append(f"The boundary of {names[letter]} is unknown: neither the file nor the data show it.")
        if repeats and entries[letter] == "periodic":
            repeated.append(letter)
            notes.append(
                f"The periodic axis {names[letter]} has a repeated end point, which was dropped: "
                f"{len(index[letter]) - 1} of {len(index[letter])} points remain."
            )
        elif may_repeat and entries[letter] == "periodic" and len(lines) and np.allclose(lines[:, 0], lines[:, -1]):
            notes.append(
                f"Both end points of {names[letter]} are kept: they are equal, but the field is flat or mirrored "
                "there. If the last is a copy of the first, remove it from the file."
            )

    centering = options.centering or contents.centering
    if any(entry in (None, WALL) for entry in entries.values()):
        return Ends(None, centering or "cell", tuple(repeated))
    walls = parse_boundary(list(entries.values()), len(space), len(field.names))
    return Ends(boundary_spec(walls), centering or _centering(field, index, walls, notes), tuple(repeated))


def _entry(walls: Walls, axis: int) -> Any:
    sides = walls[axis]
    return "periodic" if sides is None else tuple(side.spec() for side in sides)


def _note_stated(entries: Mapping[str, Any], names: Mapping[str, str], notes: list[str]) -> None:
    for kind in ("periodic", "open", WALL):
        if axes := " and ".join(names[letter] for letter, entry in entries.items() if entry == kind):
            stated = f"walls on {axes}, but not their kind" if kind == WALL else f"the boundary of {axes} as {kind}"
            notes.append(f"The file gives {stated}.")


def _centering(field: Channels, index: Mapping[str, range], walls: Walls, notes: list[str]) -> Centering:
    """End points that always hold a wall's fixed value lie on that wall."""
    pinned = []
    for letter, sides in zip(list(index)[2:], walls, strict=True):
        for side, (end, inner) in zip(sides or (), ((0, 1), (-1, -2)), strict=False):
            if side.kind in ("value", "clamped", "pinned") and len(index[letter]) > 1:
                offsets = np.abs(np.nan_to_num(_lines(field, index, letter) - side.amounts(len(field.names))))
                if offsets[:, inner].any():
                    pinned.append(np.median(offsets[:, end]) < 1e-3 * offsets[:, inner].mean())
    if pinned and all(pinned):
        notes.append("The walls are taken to lie on the end points (centering node), which hold the walls' values.")
        return "node"
    if any(side.kind not in NO_WALL for sides in walls for side in sides or ()):
        notes.append("The walls are taken to lie half a cell outside the end points; --centering node puts them on.")
    return "cell"


def _spread(span: range, count: int) -> range:
    """At most `count` evenly spaced entries, ending with the last."""
    return span[:: -math.ceil(len(span) / max(count, 1))][::-1]


def _probe(index: Mapping[str, range], whole_axis: str | None) -> dict[str, range]:
    """A bounded part of the recording that keeps every point of one axis, or of all where they are few."""
    probe = dict(index, n=index["n"][:_PROBE_SAMPLES])
    space = list(index)[2:]
    if whole_axis or math.prod(len(index[letter]) for letter in space) * _FEWEST_FRAMES > _PROBE_VALUES:
        probe |= {letter: _spread(index[letter], _LINES_PER_AXIS) for letter in space if letter != whole_axis}
    # A compressed frame is unpacked whole, however little of it is used.
    frames = max(_FEWEST_FRAMES, _PROBE_VALUES // math.prod(len(index[letter]) for letter in space) // len(probe["n"]))
    return probe | {"t": _spread(index["t"], min(frames, _PROBE_FRAMES) if whole_axis else frames)}


def _lines(field: Channels, index: Mapping[str, range], letter: str) -> np.ndarray:
    """The field along one axis, as `(lines, points, channels)`."""
    block = field.read(_probe(index, letter)).astype(float)
    block[np.isinf(block)] = np.nan
    return np.moveaxis(block, list(index).index(letter), -2).reshape(-1, len(index[letter]), block.shape[-1])


def _scaled_lines(field: Channels, index: Mapping[str, range], letter: str) -> np.ndarray:
    """The lines of all channels that vary, each centred and in units of its range, without gaps near the ends."""
    scaled = [np.zeros((0, len(index[letter])))]
    for lines in np.moveaxis(_lines(field, index, letter), -1, 0):
        lines = lines[np.isfinite(lines[:, :10]).all(axis=1) & np.isfinite(lines[:, -10:]).all(axis=1)]
        if len(lines) and (extent := (np.nanmax(lines, axis=1) - np.nanmin(lines, axis=1)).max()) > 0:
            scaled.append((lines - lines[:, 0].mean()) / extent)
    return np.concatenate(scaled)
