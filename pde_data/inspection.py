"""A report on a file: what is in it, what was inferred, and what is still needed."""

from __future__ import annotations

import json
import math
import os
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from pde_data.assembly import assemble
from pde_data.field_data import COMPANIONS, FieldData
from pde_data.loading import FileGuard, check_declared_size
from pde_data.options import MissingOptionError, Options, parse_options
from pde_data.readers import read_contents
from pde_data.readers.contents import Contents

_SURVEYED_VALUES = 2**22
_STAND_INS: dict[str, Any] = {"dt": 1.0, "spacing": (1.0,)}
_BOUNDARY_NEEDED = (
    "Fitting needs the boundary. Give it with --boundary (boundary= in Python): periodic, neumann, dirichlet or open; "
    "per side as in value=0.5:neumann, or per axis as in periodic,neumann."
)


def inspect(path: str | os.PathLike[str], **options: Any) -> dict[str, Any]:
    """Describe a file as `load` would read it with the same options, from a bounded part of its values.

    Returns:
        A dictionary that JSON can hold. `arrays` lists what is stored, `notes` what was inferred, and `needs` the
        options still missing, each with its reason. The keys from `shape` to `values` describe the recording, and
        are None where a missing option leaves them open.

    Raises:
        DataError: If the file is unreadable, or an option does not fit it.
    """
    guard = FileGuard(path)
    report: dict[str, Any] = {"file": guard.name, "format": None, "file_bytes": guard.path.stat().st_size, "arrays": []}
    report |= dict.fromkeys(("shape", "dtype", "bytes", "task", "samples", "frames", "grid", "fields", *COMPANIONS))
    report |= dict.fromkeys(("axes", "spacing", "origin", "dt", "time_range", "evenly_timed", "boundary", "centering"))
    report |= {"units": None, "values": None, "notes": [], "needs": []}
    with ExitStack() as open_files, guard():
        checked = parse_options(**options)
        try:
            contents = read_contents(guard.path, checked, open_files)
            report |= {"format": contents.format, "arrays": _arrays(contents), "notes": contents.notes}
            data = _assemble_despite_gaps(contents, checked, report["needs"])
        except MissingOptionError as missing:
            report["needs"].append({"option": missing.option, "reason": str(missing)})
            return report
        check_declared_size(data, guard.path)
        report |= _describe(data) | {"values": _survey(data)}
    for need in report["needs"]:
        report |= dict.fromkeys(("dt", "time_range") if need["option"] == "dt" else ("spacing", "origin"))
    if data.boundary is None:
        report["needs"].append({"option": "boundary", "reason": _BOUNDARY_NEEDED})
    return report


def _assemble_despite_gaps(contents: Contents, options: Options, needs: list[dict[str, str]]) -> FieldData:
    """A stand-in for a missing step lets the rest of the report go ahead."""
    while True:
        variables = {name: replace(variable) for name, variable in contents.variables.items()}
        try:
            return assemble(replace(contents, variables=variables), options, nullcontext)
        except MissingOptionError as missing:
            if missing.option not in _STAND_INS:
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
        "dt": data.dt,
        "time_range": None if data.dt is None else [float(data.times[0]), float(data.times[-1])],
        "evenly_timed": data.evenly_timed,
        "boundary": json.loads(json.dumps(data.boundary)),
        "centering": data.centering,
        "units": data.units,
        "notes": list(data.notes),
    }


def _survey(data: FieldData) -> dict[str, Any]:
    """Each channel's range and gaps, over as many frames of the first samples as a small budget allows."""
    frames = max(1, _SURVEYED_VALUES // math.prod(data.u.shape[2:]))
    part = data.u[: max(1, frames // data.num_frames), :: math.ceil(data.num_frames / frames)]
    survey: dict[str, Any] = {"samples": part.shape[0], "frames": part.shape[1], "channels": []}
    if math.prod(part.shape) > 16 * _SURVEYED_VALUES:
        return survey | {"samples": 0, "frames": 0}
    for name, values in zip(data.names, np.moveaxis(np.asarray(part), -1, 0), strict=True):
        known = values[np.isfinite(values)]
        low, high = (float(known.min()), float(known.max())) if known.size else (None, None)
        survey["channels"].append({"name": name, "min": low, "max": high, "gaps": values.size - known.size})
    return survey
