"""The files of OpenFOAM's `probes`: comments place the probes, and each row has a time and their values."""

from __future__ import annotations

import math
import re
from fnmatch import fnmatchcase

import numpy as np

from pde_data.errors import DataError
from pde_data.files.contents import SPACE, Contents, Variable
from pde_data.files.options import MissingOptionError, Options
from pde_data.files.tables.table import read_table

_PROBE = re.compile(rb"^#\s*Probe\s+(\d+)\s+(?:at\s+)?\((\S+)\s+(\S+)\s+([^\s)]+)\s*\)", re.MULTILINE)
_OLD_HEADER = re.compile(rb"\A#\s+x\s(.*)\n#\s+y\s(.*)\n#\s+z\s(.*)\n#\s+Time\s*\n")
_COMPONENTS = {1: "", 3: "x y z", 6: "xx xy xz yy yz zz", 9: "xx xy xz yx yy yz zx zy zz"}
_NOT_FOUND = -1e30
"""A probe outside the mesh reads -1e300, or -1e37 in single precision."""
_OFF_LINE = 1e-3
"""As a share of the line's length. Six printed digits stay well within it."""


def recognises(text: bytes) -> bool:
    return bool(_PROBE.search(text[:4096]) or _OLD_HEADER.match(text))


def read(text: bytes, options: Options) -> Contents:
    numbers, points = _probes(text)
    table = read_table(re.sub(rb"#.*", b"", text).translate(None, b"()"), lambda name: False, [], r"\s+")
    rows = np.stack([table.numbers(name) for name in table.columns], axis=-1)
    if (components := (rows.shape[1] - 1) / len(points)) not in _COMPONENTS:
        raise DataError(f"The comments place {len(points)} probes, but each row has {rows.shape[1] - 1} values.")
    values = np.where(rows[:, 1:] < _NOT_FOUND, np.nan, rows[:, 1:]).reshape(len(rows), len(points), -1)
    chosen = _chosen(numbers, options.sensors) if options.sensors else slice(None)
    values, points = values[:, chosen], points[chosen]

    contents = Contents("OpenFOAM probes", {}, {"fields": ("u",)}, is_table=True, named_axes=True, rounded=True)
    contents.coordinates["t"], contents.axis_names["t"] = rows[:, 0], "Time"
    places = _places(points, options, contents)
    cells = []
    for letter, along in places.items():
        contents.coordinates[letter], cell = np.unique(along, return_inverse=True)
        cells.append(cell)
    grid = [len(contents.coordinates[letter]) for letter in places]
    gridded = values[:, np.argsort(np.ravel_multi_index(cells, grid))].reshape(len(rows), *grid, -1)
    labels = tuple(f"u_{component}" for component in _COMPONENTS[int(components)].split())
    contents.variables["u"] = Variable(gridded, f"t{''.join(places)}c", labels or None)
    return contents


def _probes(text: bytes) -> tuple[list[str], np.ndarray]:
    """Each probe's number, and the points as `(probes, 3)`. A restart writes the comments again."""
    if old := _OLD_HEADER.match(text):
        points = np.array([line.split() for line in old.groups()], float).T
        return [str(number) for number in range(len(points))], points
    found = {number.decode(): point for number, *point in _PROBE.findall(text)}
    return list(found), np.array(list(found.values()), float)


def _chosen(numbers: list[str], sensors: tuple[str, ...]) -> list[int]:
    chosen = [place for pattern in sensors for place, number in enumerate(numbers) if fnmatchcase(number, pattern)]
    if len(set(chosen)) < max(len(chosen), len(sensors), 2):
        raise DataError(f"The probes are numbered {numbers[0]} to {numbers[-1]}. Name at least two, each once.")
    return chosen


def _places(points: np.ndarray, options: Options, contents: Contents) -> dict[str, np.ndarray]:
    """Each probe's coordinate along the axes of the grid or the line that the probes fill."""
    if options.positions:
        if [len(axis) for axis in options.positions] != [len(points)]:
            raise DataError(f"positions must have one entry for each of the {len(points)} probes.")
        contents.placed = True
        return {"x": np.array(options.positions[0])}
    varying = {letter: along for letter, along in zip(SPACE, points.T, strict=True) if np.ptp(along)}
    is_distinct = len(np.unique(points, axis=0)) == len(points) > 1
    if is_distinct and math.prod(len(np.unique(along)) for along in varying.values()) == len(points):
        contents.notes.append(f"The probes are placed along {' and '.join(varying)} by the file's comments.")
        contents.units |= dict.fromkeys(varying, "m")
        return varying
    offsets = points - points[0]
    line = offsets[np.argmax(np.linalg.norm(offsets, axis=1))]
    if is_distinct and np.abs(np.cross(offsets, line)).max() <= _OFF_LINE * line @ line:
        contents.notes.append("The probes lie on a slanted line: x is the distance along it. Vectors are not turned.")
        contents.units["x"] = "m"
        return {"x": offsets @ line / np.linalg.norm(line)}
    if options.spacing:
        return {"x": np.arange(len(points), dtype=float)}
    raise MissingOptionError(
        f"The {len(points)} probes fill neither a line nor a grid. Choose some by their numbers with --sensors, or "
        "place them along one axis with --positions (sensors= or positions= in Python).",
        "positions",
    )
