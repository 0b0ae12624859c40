"""CSV and TSV tables in long form: one row per time and grid point, in any order."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from pde_data.errors import DataError
from pde_data.memory import check_fits
from pde_data.options import MissingOptionError, Options
from pde_data.readers.axis_words import axis_letter
from pde_data.readers.contents import SPACE, Contents, Variable
from pde_data.readers.table_text import Table, read_table

_FULLEST_GAP = 0.5
"""A table that fills less than this share of its grid is scattered points, not a recording with gaps."""


def read(path: Path, encoding: str, options: Options) -> Contents:
    check_fits(path.stat().st_size * 6, "This table, which can only be read whole,", "Save it as NetCDF or HDF5.")
    given = {name: letter for letter, name in options.axis_names.items()}
    table = read_table(path, encoding, lambda name: _letter(name, given) in tuple(SPACE))
    contents = Contents("CSV", units=table.units, notes=table.notes, rounded=True, named_axes=True)
    chosen = {name for names in options.roles.values() for name in names}
    columns = _axis_columns([name for name in table.columns if name not in chosen], given)

    places = []
    for letter, name in columns.items():
        positions, place = _positions(table, name, letter)
        places.append(place)
        contents.axis_names[letter], contents.coordinates[letter] = name, positions
    shape = tuple(len(positions) for positions in contents.coordinates.values())
    contents.coordinates.pop("n", None)
    cells = _cells(table, columns, places, shape, contents)

    fields = []
    for name in table.columns:
        if name in columns.values():
            continue
        if name not in chosen and (reason := table.why_not_a_field(name)):
            contents.notes.append(f"Skipped the column {name}, which {reason}.")
            continue
        if "fields" in options.roles and name not in chosen and table.has_text(name):
            continue
        numbers = table.numbers(name)
        values = np.full(shape, np.nan, numbers.dtype)
        values.flat[cells] = numbers
        contents.variables[name] = Variable(values, "".join(columns))
        fields.append(name)
    contents.roles["fields"] = tuple(fields)
    return contents


def _letter(name: str, given: dict[str, str]) -> str | None:
    letter = axis_letter(name)
    return given.get(name) or (None if letter in ("c", *given.values()) else letter)


def _axis_columns(names: list[str], given: dict[str, str]) -> dict[str, str]:
    if absent := [name for name in given if name not in names]:
        raise DataError(f"The axes name {', '.join(absent)}, but the columns are {', '.join(names)}.")
    columns = {}
    for letter in "nt" + SPACE:
        found = [name for name in names if _letter(name, given) == letter]
        # Beside t or time, a column T is a temperature.
        found = [name for name in found if name != letter.upper()] or found
        if len(found) > 1:
            raise MissingOptionError(
                f"The columns {' and '.join(found)} could both be the axis {letter}. "
                f"Choose with --axes {letter}={found[0]} (axes= in Python).",
                "axes",
            )
        if found:
            columns[letter] = found[0]
    return columns


def _positions(table: Table, name: str, letter: str) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values of an axis's column, and each row's place among them."""
    import pandas

    if letter == "n":
        place, labels = pandas.factorize(table.frame[name], sort=True, use_na_sentinel=False)
        return np.arange(len(labels)), place
    values = table.times(name) if letter == "t" else table.numbers(name)
    if not np.isfinite(values).all():
        raise DataError(
            f"Line {table.line_of(np.argmin(np.isfinite(values)))} has no finite {name}. Mend or remove it."
        )
    distinct, place = np.unique(values, return_inverse=True)
    # A solver may print one position as 0.3 in one row and as 0.30000000000000004 in another.
    is_new = np.diff(distinct, prepend=-np.inf) > 1e-10 * np.ptp(distinct)
    return distinct[is_new], (np.cumsum(is_new) - 1)[place]


def _cells(table: Table, columns: dict[str, str], places: list[Any], shape: tuple[int, ...], contents: Contents) -> Any:
    """Each row's flat index in the grid."""
    rows, size = len(table.frame), math.prod(shape)
    counts = " × ".join(f"{count} values of {name}" for count, name in zip(shape, columns.values(), strict=True))
    if rows < _FULLEST_GAP * size:
        raise DataError(
            f"The {rows} rows do not fill a grid: {counts} make {size} points. "
            "Interpolate scattered or moving points onto one uniform grid."
        )
    cells = np.ravel_multi_index(places, shape)
    order = np.argsort(cells, kind="stable")
    if len(twins := np.flatnonzero(np.diff(cells[order]) == 0)):
        first, second = (table.line_of(row) for row in order[twins[0] : twins[0] + 2])
        raise MissingOptionError(
            f"The lines {first} and {second} have the same {' and '.join(columns.values())}. Remove repeated rows, "
            "print the coordinates with more digits, or name a further column with --axes, as in t=NAME or n=NAME.",
            "axes",
        )
    if rows < size:
        contents.notes.append(f"No row gives {size - rows} of the {size} points ({counts}); they are gaps (NaN).")
    return cells
