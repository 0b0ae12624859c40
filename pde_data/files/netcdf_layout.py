"""The NetCDF layout that this library writes: one variable per channel, and attributes that say which is what."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from pde_data.boundaries import BEAM_ENDS, boundary_text
from pde_data.field_data import COMPANIONS, FieldData
from pde_data.files.contents import MASK_NAME

FORMAT_VERSION = 3
"""A file has the lowest version whose readers heed all that it holds: see `_version`."""
VERSION_ATTRIBUTE = "pde_data_format_version"
LAYOUT_ATTRIBUTE = "pde_data_layout"
NPZ_RECORD = "pde_data_record"


@dataclass(frozen=True)
class Column:
    """One channel of one of a FieldData's arrays, as a NetCDF variable."""

    name: str
    array: str
    channel: int
    dimensions: tuple[str, ...]
    attributes: dict[str, str]
    by_sample: bool
    by_frame: bool

    def values(self, block: Any) -> Any:
        """This variable's part of a `(samples, frames, *grid, channels)` block."""
        return block[slice(None) if self.by_sample else 0, slice(None) if self.by_frame else 0, ..., self.channel]


class Layout:
    """The dimensions, coordinates, variables and attributes that stand for a FieldData.

    A samples or frames axis along which an array is constant is left out, unless `growing` says that frames follow.
    `small` has the dimensions, values and attributes of the coordinates and the mask.
    """

    def __init__(self, data: FieldData, *, growing: bool = False) -> None:
        self._taken: set[str] = {NPZ_RECORD}
        self._units = data.units
        self.space = tuple(self._free(name) for name in data.axis_names)
        self.time, self.sample = self._free(data.time_name), self._free("sample")
        has_times = growing or data.dt is not None or bool(data.times[0])
        timed = has_times or data.num_frames > 1

        self.sizes = {self.sample: data.num_samples} if data.num_samples > 1 else {}
        self.sizes |= {self.time: data.num_frames} if timed else {}
        self.sizes |= dict(zip(self.space, data.grid, strict=True))
        self.small: dict[str, tuple[tuple[str, ...], np.ndarray, dict[str, str]]] = {
            stored: ((stored,), values, self._described(name))
            for stored, name, values in zip(self.space, data.axis_names, data.positions, strict=True)
        }
        if has_times:
            calendar = {"calendar": data.calendar} if data.calendar else {}
            self.small[self.time] = ((self.time,), data.times, self._described(data.time_name) | calendar)
        self.mask = None if data.mask is None else self._free(MASK_NAME)
        if self.mask and data.mask is not None:
            self.small[self.mask] = (self.space, data.mask.astype(np.int8), {"long_name": "1 inside the domain"})

        self.columns: list[Column] = []
        labels = {}
        for array in ("u", *COMPANIONS):
            if (values := getattr(data, array)) is None:
                continue
            by_sample, by_frame = values.shape[0] > 1, timed if array == "u" else values.shape[1] > 1
            dimensions = (self.sample,) * by_sample + (self.time,) * by_frame + self.space
            for channel, name in enumerate(data.conditioning_names if array == "conditioning" else data.names):
                label = name if array in ("u", "conditioning") else f"{array}_{name}"
                column = Column(
                    self._free(label), array, channel, dimensions, self._described(label), by_sample, by_frame
                )
                self.columns.append(column)
                labels[column.name] = label
        self.attributes = self._attributes(data, labels)

    def _attributes(self, data: FieldData, labels: dict[str, str]) -> dict[str, Any]:
        roles = {"fields": "u"} | {name: name for name in COMPANIONS}
        layout: dict[str, Any] = {
            "roles": {role: [c.name for c in self.columns if c.array == array] for role, array in roles.items()},
            "labels": labels,
            "dimensions": dict(zip("ntxyz", (self.sample, self.time, *self.space), strict=False)),
            "axis_names": dict(zip("txyz", (data.time_name, *data.axis_names), strict=False)),
            "steps": dict(zip("txyz", (data.dt, *data.spacing), strict=False)),
            "grid": data.grid,
            "units": data.units,
            "notes": data.notes,
        }
        layout |= {"mask": self.mask} if self.mask else {}
        attributes: dict[str, Any] = {VERSION_ATTRIBUTE: _version(data), "centering": data.centering}
        if data.geometry != "cartesian":
            attributes["geometry"] = data.geometry
        if data.blur:
            attributes["blur"] = data.blur
        if data.boundary is not None:
            attributes["boundary"] = boundary_text(data.boundary)
        return attributes | {LAYOUT_ATTRIBUTE: json.dumps(layout)}

    def _described(self, name: str) -> dict[str, str]:
        return {"units": self._units[name]} if self._units.get(name) else {}

    def _free(self, name: str) -> str:
        """A name that NetCDF allows and that nothing else in the file has."""
        name = re.sub(r"^\W|[/\x00-\x1f\x7f]|\s$", "_", name) or "_"
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name


def _version(data: FieldData) -> int:
    """Version 2 added masks and uneven points; version 3 the geometry, the blur, beams' ends and unbounded sides."""
    kinds = {side.kind for sides in data.walls for side in sides or ()} if data.boundary is not None else set()
    if data.geometry != "cartesian" or data.blur or kinds & {*BEAM_ENDS, "unbounded"}:
        return 3
    return 1 if data.mask is None and data.evenly_spaced else 2
