"""What `pde_data.save` recorded in a NetCDF file, as far as it still holds after edits made with other tools."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from pde_data.boundaries import boundary_from_text, parse_boundary
from pde_data.errors import DataError
from pde_data.files.contents import SPACE, Contents
from pde_data.files.netcdf_layout import FORMAT_VERSION, LAYOUT_ATTRIBUTE, VERSION_ATTRIBUTE
from pde_data.files.options import Options


def saved_layout(attributes: Mapping[str, Any], arrays: Mapping[str, Any]) -> dict[str, Any]:
    """The record, or nothing if there is none or its fields have since been renamed or removed."""
    version = attributes.get(VERSION_ATTRIBUTE, FORMAT_VERSION)
    if int(version) > FORMAT_VERSION:
        raise DataError(
            f"The file has the format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade lgno-keras."
        )
    layout = json.loads(attributes.get(LAYOUT_ATTRIBUTE, "{}"))
    return layout if layout and set(layout["roles"]["fields"]) & set(arrays) else {}


def apply_saved_layout(
    attributes: Mapping[str, Any], layout: dict[str, Any], letters: dict[Any, str], options: Options, contents: Contents
) -> None:
    """Restore all that was saved beside the values. `letters` gives the axis of each dimension."""
    contents.complete, contents.centering = True, attributes.get("centering", "cell")
    overridden = any((options.boundary, options.centering, options.dt, options.axes, options.roles))
    overridden |= bool(options.spacing or options.positions)
    contents.notes = [] if overridden else list(layout["notes"])
    channels = _restore_roles(layout, options, contents)
    axes = [letter for letter in layout["steps"] if letters.get(layout["dimensions"][letter]) == letter]
    _restore_names(layout, axes, contents)
    contents.steps = {letter: layout["steps"][letter] for letter in axes if layout["steps"][letter]}
    # A slice at one radius has no radius left.
    contents.geometry = attributes.get("geometry", "cartesian") if "x" in axes else "cartesian"
    contents.blur = float(attributes.get("blur", 0.0))
    if "boundary" in attributes and options.boundary is None:
        _restore_boundary(attributes["boundary"], layout, axes, channels, contents)


def _restore_roles(layout: dict[str, Any], options: Options, contents: Contents) -> list[int] | None:
    """Returns the saved channels that make up the chosen field, or None if it has others."""
    roles, saved = layout["roles"] | {"mask": [layout.get("mask")]}, layout["roles"]["fields"]
    fields = options.roles.get("fields") or [n for n in saved if n in contents.variables and n not in options.chosen]
    channels = [saved.index(name) for name in fields] if set(fields) <= set(saved) else None
    for role in ("forcing", "source"):
        roles[role] = [roles[role][channel] for channel in channels or ()] if roles[role] else []
    contents.roles = {role: tuple(n for n in names if n in contents.variables) for role, names in roles.items()}
    return channels


def _restore_names(layout: dict[str, Any], axes: list[str], contents: Contents) -> None:
    """A name that NetCDF forbids, or that occurs twice, was stored under another."""
    axis_names = {letter: layout["axis_names"][letter] for letter in axes}
    contents.axis_names = {"t": layout["axis_names"]["t"]} | contents.axis_names | axis_names
    names = layout["labels"] | {layout["dimensions"][letter]: name for letter, name in axis_names.items()}
    contents.units = layout["units"] | {names.get(stored, stored): unit for stored, unit in contents.units.items()}
    for stored, variable in contents.variables.items():
        if stored in layout["labels"] and "c" not in (variable.axes or ""):
            variable.labels = (layout["labels"][stored],)


def _restore_boundary(
    boundary: str, layout: dict[str, Any], axes: list[str], channels: list[int] | None, contents: Contents
) -> None:
    walls = parse_boundary(boundary_from_text(boundary), len(layout["grid"]))
    for letter, points, sides in zip(SPACE, layout["grid"], walls, strict=False):
        if letter not in axes:
            continue
        if not _spans(contents.coordinates.get(letter, np.zeros(0)), points, layout["steps"][letter]):
            name = contents.axis_names[letter]
            contents.notes.append(f"The axis {name} was cropped after saving, so its saved boundary is ignored.")
        elif sides is None:
            contents.boundary[letter] = "periodic"
        elif channels:
            contents.boundary[letter] = tuple(_for_channels(side.spec(), channels) for side in sides)


def _for_channels(side: str | dict[str, Any], channels: list[int]) -> str | dict[str, Any]:
    """Each of a side's numbers is one for all channels, or a list with one for each."""
    if isinstance(side, str):
        return side
    return {key: np.take(given, channels).tolist() if np.ndim(given) else given for key, given in side.items()}


def _spans(positions: np.ndarray, points: int, step: float) -> bool:
    """Whether the positions still cover the whole domain that was saved."""
    if len(positions) in (0, points):
        return True
    return len(positions) > 1 and bool(np.isclose(abs(positions[1] - positions[0]) * len(positions) / step, points))
