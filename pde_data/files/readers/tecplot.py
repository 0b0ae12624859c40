"""Tecplot's ASCII files with ordered zones, as PIV programs and solvers export them. Each zone is a frame."""

from __future__ import annotations

import math
import re

import numpy as np

from pde_data.errors import DataError
from pde_data.files.axis_words import axis_letter
from pde_data.files.contents import SPACE, Contents
from pde_data.files.options import MissingOptionError, Options
from pde_data.files.tables import gridding
from pde_data.files.tables.axes import Axes, find_axes
from pde_data.files.tables.cells import names_and_units, number
from pde_data.files.tables.table import Table
from pde_data.files.units import METRES, SECONDS

_START = re.compile(rb"(?:\s*#.*\n)*\s*(?:(?:TITLE|FILETYPE)\s*=[\s\S]{0,2000}?)?\bVARIABLES\s*=", re.IGNORECASE)
_ROWS = re.compile(r"^(?:[ \t]*(?:[-+.\d]|nan).*(?:\n\s*|\Z))++", re.MULTILINE | re.IGNORECASE)
_TOKEN = re.compile(r'"[^"]*"|\([^)]*\)|=|[^\s,="]+')
_RECORDS = ("ZONE", "DATASETAUXDATA", "VARAUXDATA", "TEXT", "GEOMETRY", "TITLE", "FILETYPE")
_AS_POINTS = "Export it with every variable at the points of an ordered zone."


def recognises(text: bytes) -> bool:
    return bool(_START.match(text[:8192]))


def read(text: bytes, options: Options) -> Contents:
    import pandas

    source, start = re.sub(r"(?m)^[ \t]*#.*", "", text.decode()), 0
    titles: list[str] = []
    zones, times, line = [], [], 1
    for rows in _ROWS.finditer(source):
        header = _TOKEN.findall(source[start : rows.start()])
        titles = titles or _variables(header)
        settings = {header[place - 1].upper(): header[place + 1] for place in _signs(header)}
        values = _zone(rows[0], settings, len(titles))
        line += source.count("\n", start, rows.start())
        zones.append(pandas.DataFrame(values, index=line + np.arange(len(values))))
        times.append(float(settings.get("SOLUTIONTIME", "nan").upper().replace("D", "E")))
        start, line = rows.end(), line + rows[0].count("\n")
    if not zones:
        raise DataError("The Tecplot file has a header but no values. Export it again.")

    pairs = [_name_and_unit(title) for title in titles]
    names = [name for name, _ in pairs]
    names = names if len(set(names)) == len(names) else titles
    units = {name: unit for name, (_, unit) in zip(names, pairs, strict=True) if unit}
    frame = pandas.concat(zones).set_axis(names, axis=1)
    table = Table(frame, dict(zip(names, titles, strict=True)), units, [], ".", True)
    if options.sensors:
        return gridding.gridded("Tecplot", table, find_axes(table, options), options)
    down = _axis_columns(names, options)
    if "t" not in down and (len(zones) > 1 or np.isfinite(times[0])):
        down["t"] = [_add_times(table, times, [len(zone) for zone in zones], options)]
    return gridding.gridded("Tecplot", table, Axes(down), options)


def _signs(tokens: list[str]) -> list[int]:
    return [place for place in range(1, len(tokens) - 1) if tokens[place] == "="]


def _variables(header: list[str]) -> list[str]:
    start = [token.upper() for token in header].index("VARIABLES") + 2
    stop = next((place for place in range(start, len(header)) if header[place].upper() in _RECORDS), len(header))
    return [token.strip('"').strip() for token in header[start:stop]]


def _name_and_unit(title: str) -> tuple[str, str]:
    """PIV programs write the unit after a blank, as in "X mm" and "U m/s"."""
    name, _, unit = title.rpartition(" ")
    if name and all(
        part in (*METRES, *SECONDS, "pixel", "pixels", "px") for part in unit.removeprefix("1/").split("/")
    ):
        return name, unit
    return names_and_units([title])[0]


def _zone(rows: str, settings: dict[str, str], count: int) -> np.ndarray:
    """The values as `(points, variables)`."""
    packing = settings.get("DATAPACKING", settings.get("F", "")).upper()
    if packing.startswith("FE") or settings.get("ZONETYPE", "").upper().startswith("FE"):
        raise DataError("The Tecplot zone is an unstructured mesh. Resample it onto a rectangular zone first.")
    if {"VARSHARELIST", "PASSIVEVARLIST", "D"} & set(settings):
        raise DataError(f"The Tecplot zones share or leave out variables, which is not read. {_AS_POINTS}")
    if "CELLCENTERED" in settings.get("VARLOCATION", "").upper():
        raise DataError(f"The Tecplot zone has cell-centred variables, which are not read. {_AS_POINTS}")
    values = _numbers(rows.replace(",", " ").split())
    points = math.prod(int(settings.get(axis, 1)) for axis in "IJK") if "I" in settings else len(values) // count
    if len(values) != points * count:
        raise DataError(
            f"A Tecplot zone declares {points} points of {count} variables, but holds {len(values)} numbers. "
            "The file may be truncated; export it again."
        )
    by_point = packing == "POINT" if packing else len(rows.partition("\n")[0].replace(",", " ").split()) == count
    return values.reshape(points, count) if by_point else values.reshape(count, points).T


def _numbers(cells: list[str]) -> np.ndarray:
    try:
        return np.array(cells, float)
    except ValueError:
        # Fortran's exponents, and 3*0.5 for three equal values.
        parts = [cell.rpartition("*") for cell in cells]
    values = [number(value, ".") for _, _, value in parts]
    for cell, (repeats, _, _), value in zip(cells, parts, values, strict=True):
        if value is None or not re.fullmatch(r"\d{0,6}", repeats):
            raise DataError(f"The Tecplot zone has {cell[:40]!r} among its values, which is no number. Mend it.")
    return np.repeat(np.array(values), [int(repeats or 1) for repeats, _, _ in parts])


def _axis_columns(names: list[str], options: Options) -> dict[str, list[str]]:
    """Here T is a temperature."""
    usual = {axis_letter(re.sub("(?i)^coordinate", "", name)): name for name in reversed(names) if name != "T"}
    found = {letter: usual[letter] for letter in "t" + SPACE if letter in usual} | options.axis_names
    if not set(found) & set(SPACE) or set(found.values()) - set(names):
        raise MissingOptionError(
            f"Cannot tell the coordinates among the variables {', '.join(names)}. Name them with --axes "
            f"(axes= in Python), as in x={names[0]}.",
            "axes",
        )
    return {letter: [name] for letter, name in found.items()}


def _add_times(table: Table, times: list[float], lengths: list[int], options: Options) -> str:
    """Give each row its zone's time, and return the name of that column."""
    if not np.isfinite(times).all() or len(set(times)) == 1 < len(times):
        if options.dt is None:
            raise MissingOptionError(
                f"The {len(times)} Tecplot zones have no times of their own (SOLUTIONTIME). If they are frames, give "
                "the time between them with --dt (dt= in Python).",
                "dt",
            )
        times = list(options.dt * np.arange(len(times)))
    table.frame["t"], table.titles["t"] = np.repeat(times, lengths), "t"
    return "t"
