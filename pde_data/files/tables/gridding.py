"""Putting the rows of a table, in any order, on the grid that their coordinates span."""

from __future__ import annotations

import math
import re
import warnings

import numpy as np

from pde_data.errors import DataError, DataWarning
from pde_data.files.contents import MASK_NAME, SPACE, Contents, Variable
from pde_data.files.names import listed
from pde_data.files.options import MissingOptionError, Options
from pde_data.files.tables.axes import Axes, find_axes
from pde_data.files.tables.marks import blank_marked
from pde_data.files.tables.row_times import row_times
from pde_data.files.tables.table import CORNER, Table, read_table
from pde_data.files.tables.wide import Across, matcher
from pde_data.files.units import CALENDAR_MARK

_FULLEST_GAP = 0.5
"""A table that fills less than this share of its grid is scattered points, not a recording with gaps."""
_COUNTERS = "step|iter|iteration|frame|index|idx|id|node|cell|sensor|i[txyz]?|j|k"


def read(format_name: str, text: bytes, options: Options, notes: list[str], delimiter: str | None = None) -> Contents:
    """The contents of a table in UTF-8."""
    wanted = [*options.axis_names.values(), *(options.sensors or ())]
    gaps = [mark for mark in options.missing or () if isinstance(mark, str)]
    table = read_table(text, matcher(wanted), gaps, delimiter)
    table.notes[:0] = notes
    return gridded(format_name, table, find_axes(table, options), options)


def gridded(format_name: str, table: Table, axes: Axes | None, options: Options) -> Contents:
    """The columns on the grid of `axes`, or as a bare matrix without them."""
    contents, chosen = Contents(format_name, notes=table.notes, rounded=True, is_table=True), options.chosen
    if axes is None:
        contents.variables["u"], contents.roles["fields"] = Variable(_matrix(table)), ("u",)
        return contents

    contents.named_axes = True
    grid = _Grid(table, axes.down, options, contents)
    contents.units = table.units
    if CALENDAR_MARK in contents.time_unit:
        contents.units[contents.time_name], _, contents.calendar = contents.time_unit.partition(CALENDAR_MARK)
    used = {name for names in axes.down.values() for name in names}
    if axes.across:
        _add_across(table, axes.across, grid, options, contents)
        used |= {name for names in axes.across.columns.values() for name in names}
    for name in table.columns:
        if name in used or name in contents.variables or name == CORNER:
            continue
        if name not in chosen and (reason := table.why_not_a_field(name)):
            contents.notes.append(f"Skipped the column {name}, which {reason}.")
        elif name in chosen or not ((axes.across or options.fields) and table.has_text(name)):
            contents.variables[name] = Variable(grid.filled(table.numbers(name)), grid.letters)
    blank_marked(contents, table.columns, chosen)
    measured = [name for name, variable in contents.variables.items() if not _counts_an_axis(name, variable.values)]
    contents.roles = {"fields": tuple(axes.across.columns)} if axes.across else _roles(measured)
    return contents


def _counts_an_axis(name: str, values: np.ndarray) -> bool:
    """A solver's step or a point's index, beside the time or the position that it stands for."""
    if not re.fullmatch(_COUNTERS, name.lower()) or values.ndim < 2 or (values.real % 1 > 0).any():
        return False
    return sum(bool((np.abs(np.diff(values, axis=axis)) > 0).any()) for axis in range(values.ndim)) == 1


class _Grid:
    """The axes that run down the rows, and each row's cell among them, or None if the rows are the cells."""

    def __init__(self, table: Table, down: dict[str, list[str]], options: Options, contents: Contents) -> None:
        self.letters = "".join(letter for letter in "nt" + SPACE if letter in down) or "t"
        self.shape: tuple[int, ...] = (len(table.frame),)
        self.cells: np.ndarray | None = None
        if not down:
            return
        found = {letter: _column_places(table, down[letter][0], letter) for letter in down if letter != "t"}
        if "t" in down:
            points = None
            for coordinates, places in found.values():
                points = places if points is None else points * len(coordinates) + places
            found["t"] = _places(row_times(table, down["t"], points, options.dayfirst), table, down["t"][0])
        if options.dt and self.letters == "t" and len(found["t"][0]) < len(table.frame):
            table.notes.append("Some rows have the same time, so all are taken in the file's order, dt apart.")
            return
        names = [down[letter][0] for letter in self.letters]
        contents.axis_names = {letter: down[letter][0] for letter in self.letters if _is_a_name(down[letter], table)}
        contents.coordinates = {letter: found[letter][0] for letter in self.letters if letter != "n"}
        if "t" in down and "t" not in contents.axis_names and down["t"][0] in table.units:
            table.units["t"] = table.units[down["t"][0]]
        self.shape = tuple(len(found[letter][0]) for letter in self.letters)
        self.cells = self._cells(table, names, [found[letter][1] for letter in self.letters])

    def filled(self, numbers: np.ndarray) -> np.ndarray:
        """`(rows, ...)` as `(*shape, ...)`."""
        if self.cells is None:
            return numbers.reshape(self.shape + numbers.shape[1:])
        values = np.full((math.prod(self.shape), *numbers.shape[1:]), np.nan, numbers.dtype)
        values[self.cells] = numbers
        return values.reshape(self.shape + numbers.shape[1:])

    def _cells(self, table: Table, names: list[str], places: list[np.ndarray]) -> np.ndarray | None:
        rows, size = len(table.frame), math.prod(self.shape)
        counts = " × ".join(f"{count} values of {name}" for count, name in zip(self.shape, names, strict=True))
        if rows < _FULLEST_GAP * size:
            raise DataError(
                f"The {rows} rows do not fill a grid: {counts} make {size} points. Interpolate scattered or moving "
                "points onto one grid, or give --sensors if each point has a column."
            )
        cells = np.ravel_multi_index(places, self.shape) if len(places) > 1 else places[0]
        if rows == size and (cells[1:] > cells[:-1]).all():
            return None
        if (visits := np.bincount(cells)).max() > 1:
            first, second = (table.line_of(row) for row in np.flatnonzero(cells == np.argmax(visits > 1))[:2])
            raise MissingOptionError(
                f"The lines {first} and {second} have the same {' and '.join(names)}. Remove repeated rows, print the "
                "coordinates with more digits, or name a further column with --axes, as in t=NAME or n=NAME."
                + " If only the clock is too coarse, give --dt."
                * (self.letters == "t"),
                "axes",
            )
        if rows < size:
            table.notes.append(f"No row gives {size - rows} of the {size} points ({counts}); they are gaps (NaN).")
        return cells


def _is_a_name(columns: list[str], table: Table) -> bool:
    return table.has_header and len(columns) == 1 and columns[0] != CORNER and "\\" not in columns[0]


def _column_places(table: Table, name: str, letter: str) -> tuple[np.ndarray, np.ndarray]:
    if letter != "n":
        return _places(table.numbers(name), table, name)
    places, labels = table.frame[name].factorize(sort=True, use_na_sentinel=False)
    return np.arange(len(labels)), places


def _places(values: np.ndarray, table: Table, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values of an axis's column, and each row's place among them."""
    import pandas

    if not (finite := np.isfinite(values) & np.isreal(values)).all():
        raise DataError(f"Line {table.line_of(np.argmin(finite))} has no finite {name}. Mend or remove it.")
    if (values[1:] > values[:-1]).all():
        return values, np.arange(len(values))
    # Without a hint, the hash table is made for as many values as there are rows.
    places, distinct = pandas.factorize(values, sort=True, size_hint=1024)
    # A solver may print one position as 0.3 in one row and as 0.30000000000000004 in another.
    is_new = np.diff(distinct, prepend=-np.inf) > 1e-10 * np.ptp(distinct)
    return distinct[is_new], places if is_new.all() else (np.cumsum(is_new) - 1)[places]


def _add_across(table: Table, across: Across, grid: _Grid, options: Options, contents: Contents) -> None:
    coordinates, order = across.coordinates, None
    if options.positions and across.letter != "t":
        coordinates, count = np.array(options.positions[0]), len(next(iter(across.columns.values())))
        if len(options.positions) > 1 or len(coordinates) != count:
            sensors = listed(next(iter(across.columns.values())))
            raise DataError(f"There are {len(coordinates)} positions for the {count} sensors {sensors}. Give one each.")
        order = np.argsort(coordinates)
        coordinates, contents.placed = coordinates[order], True
    for name, columns in across.columns.items():
        columns = columns if order is None else [columns[place] for place in order]
        values = grid.filled(np.stack([table.numbers(column) for column in columns]).T)
        contents.variables[name] = Variable(values, grid.letters + across.letter)
        contents.sensors = tuple(column.casefold() for column in columns if options.sensors)
        contents.notes.append(f"The columns {listed(columns, 8)} are {name}, in this order along {across.letter}.")
    if coordinates is not None:
        contents.coordinates[across.letter] = coordinates
    contents.units |= across.units | ({across.letter: across.unit} if across.unit else {})


def _roles(names: list[str]) -> dict[str, tuple[str, ...]]:
    """All columns are the field, but for those that `save` names for their role."""
    roles = {
        role: tuple(n for n in names if n.startswith(f"{role}_")) for role in ("conditioning", "forcing", "source")
    }
    roles["mask"] = (MASK_NAME,) * (MASK_NAME in names)
    taken = {name for others in roles.values() for name in others}
    fields = tuple(name for name in names if name not in taken)
    for role in ("forcing", "source"):
        if roles[role] and roles[role] != tuple(f"{role}_{name}" for name in fields):
            return {"fields": tuple(names)}
    return roles | {"fields": fields}


def _matrix(table: Table) -> np.ndarray:
    names = [name for name in table.columns if name != CORNER]
    while len(names) > 1 and table.frame[names[-1]].isna().all():
        names.pop()
    values = np.stack([table.numbers(name) for name in names], axis=-1)
    if not table.has_header and min(values.shape) > 2 and (values[0] == np.arange(len(names))).all():
        warnings.warn("The first row counts the columns from 0, and is taken as a header.", DataWarning, stacklevel=2)
        values = values[1:]
    for side, lines in (("row", values), ("column", values.T)):
        if min(values.shape) > 3 and _is_a_ruler(lines[0, 1:]) and not _is_a_ruler(lines[1, 1:]):
            warnings.warn(
                f"The matrix's first {side} rises evenly, as coordinates do, but is read as data. If it holds "
                "coordinates, give the table a header line, as in t,0.1,0.2,0.3.",
                DataWarning,
                stacklevel=2,
            )
    return values


def _is_a_ruler(line: np.ndarray) -> bool:
    steps = np.diff(line.real)
    return bool(steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-3, atol=0))
