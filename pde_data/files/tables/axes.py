"""Which axes of a table run down its rows, and which one along its header."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np

from pde_data.errors import DataError, DataWarning
from pde_data.files.axis_words import axis_letter, column_letter
from pde_data.files.contents import SPACE
from pde_data.files.names import commonest_pattern, listed, numbers_in, pattern_of
from pde_data.files.options import MissingOptionError, Options
from pde_data.files.tables import wide
from pde_data.files.tables.table import CORNER, Table
from pde_data.files.tables.time_column import time_columns
from pde_data.files.tables.wide import Across, Label

_FEWEST_NUMBERED_FRAMES = 5
"""Fewer columns such as u0, u1 and u2 are ordinary channels."""


@dataclass
class Axes:
    """`down` has the columns that give each row's place along an axis. With none, the rows are frames."""

    down: dict[str, list[str]]
    across: Across | None = None


def find_axes(table: Table, options: Options) -> Axes | None:
    """None for a bare matrix, whose axes only the user knows."""
    chosen = options.chosen
    names = [name for name in table.columns if name not in chosen]
    given = {letter: _column_named(table, name, names) for letter, name in options.axis_names.items()}
    taken = chosen | {*given.values()}
    labels = {name: label for name, label in wide.labels_of(table).items() if name not in taken}
    free = [name for name in names if name not in labels and name not in given.values()]
    down = _plain_columns(free, given)
    space = [down[letter][0] for letter in SPACE if letter in down]

    in_header = sum(label.axis == "t" and label.form != "numbered" for label in labels.values()) > 1
    if not (in_header and space and "t" not in given and not any(axis_letter(name) == "t" for name in free)):
        expected = not space or bool(options.sensors) or _repeats(table, space, down.get("n", []))
        sensors = set(options.sensors or ())
        candidates = [name for name in free if name not in space and name not in sensors]
        candidates += [given["t"]] if "t" in given else []
        if found := time_columns(table, candidates, given.get("t"), expected=expected):
            down["t"] = found
    others = [name for name in names if name not in down.get("t", ()) and name not in given.values()]

    if options.sensors:
        columns = wide.sensor_columns(table, others, options)
        down = _beside_sensors(table, {a: group for a, group in down.items() if group[0] not in columns}, given)
        return Axes(down, wide.across_sensors(table, columns, labels, _free_letter(down), options))
    untimed = [name for name in free if name not in down.get("t", ())]
    if not space and (loose := _loose_space_column(table, untimed, down, labels)):
        down["x"] = [loose]
    if CORNER in others and len(labels) > 1 and not set(down) - {"n"}:
        down[_corner_letter(labels, options)] = [CORNER]
    if across := _across_header(table, labels, down, options):
        return Axes(down if across.letter == "t" else _beside_sensors(table, down, given), across)
    others = [name for name in others if not any(name in group for group in down.values())]
    if set(down) & set(SPACE):
        return Axes(down, None if "t" in down else _numbered_frames(others, options))
    numeric = [name for name in others if not table.why_not_a_field(name)]
    if options.positions and len(options.positions[0]) == len(numeric) and "t" in down:
        return Axes(down, wide.across_sensors(table, numeric, labels, "x", options))
    if "t" not in down and (options.axes or not table.has_header or len(names) == 1):
        return None
    raise MissingOptionError(
        f"The table has no column x. {wide.suggestion(others)} If one column holds the positions, name it with --axes, "
        "as in t=step,x=position.",
        "sensors",
    )


def _column_named(table: Table, wanted: str, names: list[str]) -> str:
    found = [name for name in names if wanted in (name, table.titles[name])]
    found = found or [name for name in names if wanted.casefold() == name.casefold()]
    if not found:
        raise DataError(f"The axes name {wanted}, but the columns are {listed(names)}.")
    return found[0]


def _plain_columns(names: list[str], given: dict[str, str]) -> dict[str, list[str]]:
    """The columns of samples and of space that are named as such."""
    columns = {}
    for letter in "n" + SPACE:
        found = [given[letter]] if letter in given else [name for name in names if axis_letter(name) == letter]
        found = [name for name in found if name != letter.upper()] or found
        if len(found) > 1:
            raise MissingOptionError(
                f"The columns {' and '.join(found)} could both be the axis {letter}. "
                f"Choose with --axes {letter}={found[0]} (axes= in Python).",
                "axes",
            )
        if found:
            columns[letter] = found
    return columns


def _repeats(table: Table, *groups: list[str]) -> bool:
    """Whether two rows agree in these columns, so that a further axis must tell them apart."""
    names = [name for group in groups for name in group]
    return any(bool(rows[names].duplicated().any()) for rows in (table.frame.iloc[:10_000], table.frame))


def _beside_sensors(table: Table, down: dict[str, list[str]], given: dict[str, str]) -> dict[str, list[str]]:
    """With one row for each time, a logger's columns such as Sample or Latitude are no axes."""
    if set(down) <= {"t", *given} or ("t" in down and _repeats(table, down["t"])):
        return down
    return {letter: names for letter, names in down.items() if letter in ("t", *given)}


def _free_letter(down: dict[str, list[str]]) -> str:
    if set(SPACE) <= set(down):
        raise DataError("The table has columns for x, y and z, which leaves no axis for the sensors.")
    return next(letter for letter in SPACE if letter not in down)


def _loose_space_column(
    table: Table, names: list[str], down: dict[str, list[str]], labels: dict[str, Label]
) -> str | None:
    """A column such as depth is x where the rows need one."""
    found = [name for name in names if column_letter(name) == "x"]
    if len(found) != 1 or sum(label.axis in tuple(SPACE) for label in labels.values()) > 1:
        return None
    return found[0] if "t" not in down or _repeats(table, down["t"]) else None


def _corner_letter(labels: dict[str, Label], options: Options) -> str:
    """The axis of a first column that has no name."""
    if along := {label.axis for label in labels.values()} - {None}:
        return "x" if along == {"t"} else "t"
    if options.axes in ("tx", "xt", "xy", "yx"):
        return options.axes[0]
    raise MissingOptionError(
        "The first row and the first column hold coordinates, but nothing says which is time. Give the axis of the "
        "rows and then that of the columns with --axes (axes= in Python), as in t,x or x,t.",
        "axes",
    )


def _across_header(
    table: Table, labels: dict[str, Label], down: dict[str, list[str]], options: Options
) -> Across | None:
    """The axis that the header's cells give, if the rows lack it."""
    has_space = bool(set(down) & set(SPACE))
    if not has_space:
        letter = "x"
    elif options.axes in ("xy", "yx") and len(down) == 1:
        letter = _free_letter(down)
    else:
        letter = "t" if "t" not in down else ""
    stated = {label.axis for label in labels.values() if label.form == "stated" and label.axis} - set(down)
    letter = stated.pop() if len(stated) == 1 and has_space else letter
    kinds = ("t", None) if letter == "t" else (*SPACE, None)
    fitting = {name: label for name, label in labels.items() if label.axis in kinds}
    several = len(fitting) > len({label.quantity for label in fitting.values()})
    if letter and fitting and (several or all(label.form == "stated" for label in fitting.values())):
        return wide.across_labels(table, fitting, letter, options)
    return None


def _numbered_frames(names: list[str], options: Options) -> Across | None:
    """Without times, columns such as u_0, u_1, ... may be channels or frames. Channels would be counted one by one."""
    pattern, count = commonest_pattern(names)
    numbers = {name: numbers_in(name) for name in names if pattern_of(name) == pattern}
    columns = sorted(numbers, key=numbers.__getitem__)
    times = np.array([numbers[name][-1] for name in columns if numbers[name][:-1] == numbers[columns[0]][:-1]])
    are_times = len(times) == count > 2 and (np.diff(times) != 1).any() and not options.roles
    are_frames = count > 1 and not options.axis_names and "t" in (options.axes or "")
    if are_times and not (are_frames or options.dt):
        warnings.warn(
            f"The {count} columns {pattern} are read as frames, at the times {times[0]:g} to {times[-1]:g} in their "
            "names. --dt sets other times, and --fields takes them as channels.",
            DataWarning,
            stacklevel=2,
        )
    if are_times or are_frames:
        return Across("t", {"u": columns}, {}, times if are_times else None)
    if count >= _FEWEST_NUMBERED_FRAMES and not options.fields:
        warnings.warn(
            f"The {count} columns {pattern} are read as channels of one frame. If they are frames, give --axes x,t "
            "and --dt (axes= and dt= in Python).",
            DataWarning,
            stacklevel=2,
        )
    return None
