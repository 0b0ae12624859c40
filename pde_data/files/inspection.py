"""A report on a file: what is in it, what was inferred, and what is still needed."""

from __future__ import annotations

import json
import math
import os
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from pde_data.field_data import COMPANIONS, FieldData
from pde_data.files.contents import Contents
from pde_data.files.inference.assembly import assemble
from pde_data.files.loading import check_declared_size
from pde_data.files.options import MissingOptionError, Options, parse_options
from pde_data.files.series import read_source
from pde_data.files.sources import Source, find_source, naming

_SURVEYED_VALUES = 2**22
_SURVEYED_FILES = 50
_STAND_INS: dict[str, Any] = {"dt": 1.0, "spacing": (1.0,), "missing": ()}
_LEFT_OPEN = {"dt": ("dt", "time_range"), "spacing": ("spacing", "origin", "positions", "evenly_spaced"), "missing": ()}
_BOUNDARY_NEEDED = (
    "Fitting needs the boundary. Give it with --boundary (boundary= in Python): periodic, neumann, dirichlet or open; "
    "per side as in value=0.5:neumann, or per axis as in periodic,neumann."
)


def inspect(path: str | os.PathLike[str], **options: Any) -> dict[str, Any]:
    """Describe a file as `load` would read it with the same options, from a bounded part of its values.

    Returns:
        A dictionary that JSON can hold. `arrays` lists what is stored, `notes` what was inferred, and `needs` the
        options still missing, each with its reason. The keys from `shape` to `values` describe the recording, and
        are None where a missing option leaves them open. `positions` lists the points of the uneven axes only.

    Raises:
        DataError: If the file is unreadable, or an option does not fit it.
    """
    files = find_source(path)
    report: dict[str, Any] = {"file": files.name, "format": None, "file_bytes": files.size, "arrays": []}
    report |= dict.fromkeys(("shape", "dtype", "bytes", "task", "samples", "frames", "grid", "fields", *COMPANIONS))
    report |= dict.fromkeys(("axes", "spacing", "origin", "dt", "time_range", "evenly_timed", "boundary", "centering"))
    report |= dict.fromkeys(("positions", "evenly_spaced", "masked_points", "time", "calendar", "geometry", "blur"))
    report |= {"units": None, "values": None, "notes": [], "needs": []}
    with ExitStack() as open_files, naming(files.name):
        checked = parse_options(**options)
        try:
            contents = read_source(files, checked, open_files)
            report |= {"format": contents.format, "arrays": _arrays(contents), "notes": contents.notes}
            report |= _describe_despite_gaps(contents, files, checked, report["needs"])
        except MissingOptionError as missing:
            report["needs"].append({"option": missing.option, "reason": str(missing)})
            return report
    for need in report["needs"]:
        report |= dict.fromkeys(_LEFT_OPEN[need["option"]])
    if report["boundary"] is None:
        report["needs"].append({"option": "boundary", "reason": _BOUNDARY_NEEDED})
    return report


def _describe_despite_gaps(
    contents: Contents, files: Source, options: Options, needs: list[dict[str, str]]
) -> dict[str, Any]:
    """A stand-in for a missing option lets the rest of the report go ahead."""
    while True:
        variables = {name: replace(variable) for name, variable in contents.variables.items()}
        try:
            data = assemble(replace(contents, variables=variables), options, nullcontext)
            check_declared_size(data, files)
            return _describe(data) | {"values": _survey(data, contents.file_count)}
        except MissingOptionError as missing:
            if missing.option not in _STAND_INS or any(need["option"] == missing.option for need in needs):
                raise
            needs.append({"option": missing.option, "reason": str(missing)})
            options = replace(options, **{missing.option: _STAND_INS[missing.option]})


def _arrays(contents: Contents) -> list[dict[str, Any]]:
    stored = {contents.axis_names.get(letter, letter): values for letter, values in contents.coordinates.items()}
    stored |= {name: variable.values for name, variable in contents.variables.items()}
    return [
        {"name": name, "shape": [int(size) for size in values.shape], "dtype": values.dtype.name}
        for name, values in stored.items()
    ]


def _describe(data: FieldData) -> dict[str, Any]:
    return {
        "shape": list(data.u.shape),
        "dtype": data.u.dtype.name,
        "bytes": data.nbytes,
        "task": data.task,
        "samples": data.num_samples,
        "frames": data.num_frames,
        "grid": list(data.grid),
        "fields": list(data.names),
        "conditioning": list(data.conditioning_names),
        "forcing": data.forcing is not None,
        "source": data.source is not None,
        "axes": list(data.axis_names),
        "spacing": list(data.spacing),
        "origin": list(data.origin),
        "positions": [x.tolist() if axis in data.uneven_axes else None for axis, x in enumerate(data.positions)],
        "evenly_spaced": data.evenly_spaced,
        "masked_points": 0 if data.mask is None else int((~data.mask).sum()),
        "time": data.time_name,
        "calendar": data.calendar,
        "dt": data.dt,
        "time_range": None if data.dt is None else [float(data.times[0]), float(data.times[-1])],
        "evenly_timed": data.evenly_timed,
        "boundary": json.loads(json.dumps(data.boundary)),
        "centering": data.centering,
        "geometry": data.geometry,
        "blur": data.blur,
        "units": data.units,
        "notes": list(data.notes),
    }


def _survey(data: FieldData, file_count: int) -> dict[str, Any]:
    """Each channel's range and gaps, over as many frames of the first samples as a small budget allows."""
    frames = max(1, _SURVEYED_VALUES // math.prod(data.u.shape[2:]))
    frames = min(frames, _SURVEYED_FILES) if file_count > _SURVEYED_FILES else frames
    part = data.u[: max(1, frames // data.num_frames), :: math.ceil(data.num_frames / frames)]
    survey: dict[str, Any] = {"samples": part.shape[0], "frames": part.shape[1], "channels": []}
    if math.prod(part.shape) > 16 * _SURVEYED_VALUES:
        return survey | {"samples": 0, "frames": 0}
    for name, values in zip(data.names, np.moveaxis(np.asarray(part), -1, 0), strict=True):
        values = values if data.mask is None else values[:, :, data.mask]
        known = values[np.isfinite(values)]
        low, high = (float(known.min()), float(known.max())) if known.size else (None, None)
        survey["channels"].append({"name": name, "min": low, "max": high, "gaps": values.size - known.size})
    return survey
