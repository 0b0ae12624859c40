"""The axis that runs along a wide table's header: a column for each sensor, position or time."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from pde_data.errors import DataError, DataWarning
from pde_data.files.axis_words import column_letter
from pde_data.files.contents import SPACE
from pde_data.files.dates import read_times
from pde_data.files.names import commonest_pattern, listed, natural_key, numbers_in, pattern_of
from pde_data.files.options import MissingOptionError, Options
from pde_data.files.quality import describing
from pde_data.files.tables.cells import is_time, names_and_units
from pde_data.files.tables.table import Table
from pde_data.files.units import METRES, SECONDS, converted

_NUMBER = r"(?P<number>(?:(?<![^\W_])[-+])?(?:\d+(?:[.,]\d+)?|(?<!\w)\.\d+)(?:e[-+]?\d+)?)"
_UNIT = rf"(?P<unit>{'|'.join(sorted(METRES | SECONDS, key=len, reverse=True))})(?![^\W_]|/)"
_MOST_GLOBS = 20
"""A few names are enough to find the header, and a long list of names with units in brackets would be slow."""
_FORMS = {
    "stated": re.compile(rf"(?<![^\W_])(?P<axis>[a-z]+)\s*=\s*{_NUMBER}(?:\s*{_UNIT})?", re.IGNORECASE),
    "measured": re.compile(rf"{_NUMBER} ?{_UNIT}", re.IGNORECASE),
    "bare": re.compile(rf"^{_NUMBER}$", re.IGNORECASE),
    "numbered": re.compile(rf"(?<![^\W_])(?P<axis>t|(?i:time|x|day|hour|minute|second))[_ ]?{_NUMBER}$"),
}


@dataclass(frozen=True)
class Label:
    """What a header cell says: "T (K) @ t=5 s" has the quantity "T (K)" at 5 s along t. A bare number has no axis."""

    form: str
    axis: str | None
    place: str
    unit: str
    quantity: str


@dataclass
class Across:
    """The columns of each quantity, in their order along the axis, and their coordinates if those are known."""

    letter: str
    columns: dict[str, list[str]]
    units: dict[str, str]
    coordinates: np.ndarray | None = None
    unit: str = ""


def labels_of(table: Table) -> dict[str, Label]:
    labels = {name: _label(name, table.titles[name], table.units.get(name, "")) for name in table.columns}
    return {name: label for name, label in labels.items() if label and table.has_header}


def _label(name: str, title: str, unit: str) -> Label | None:
    quantity, date = re.findall(r"^([^\W\d_]+[_ @]+(?=\d))?(.*)", name)[0]
    if is_time(name) or is_time(date):
        return (
            Label("date", "t", name, "", "") if is_time(name) else Label("date", "t", date, "", quantity.strip("_ @"))
        )
    for form, pattern in _FORMS.items():
        text = title if form in ("stated", "measured") else name
        if not (match := pattern.search(text[:200])):
            continue
        # In T_0_5m, T_0p5m and 0-5 cm the number is only the end of the place.
        if re.search(r"(?<![^\W_])\d+[_-]$|\dp$", text[: match.start("number")]):
            return None
        place_unit = (match.groupdict().get("unit") or "").lower()
        if form == "bare" and unit in METRES | SECONDS:
            form, place_unit = "measured", unit
        word = match.groupdict().get("axis")
        place_unit = place_unit or (word.lower() if word and word.lower() in SECONDS else "")
        axis = column_letter(word) if word else "t" if place_unit in SECONDS else "x" if place_unit else None
        if word and axis in (None, "n"):
            return None
        rest = re.sub(r"[\[(](\s|[txyz]?,|,[txyz])*[\])]", "", text[: match.start()] + text[match.end() :]).strip(
            " _@,;:-"
        )
        return Label(form, axis, match["number"].replace(",", "."), place_unit, rest)
    return None


def _loose(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name.casefold())


def matches(name: str, pattern: str) -> bool:
    """Whatever the letter case, and with blanks for underscores."""
    return _loose(name) == _loose(pattern) or fnmatchcase(name.casefold().replace(" ", "_"), pattern.casefold())


def matcher(patterns: Sequence[str]) -> Callable[[str], bool]:
    """Whether a name `matches` any of the patterns, in a time that does not grow with a list of plain names."""
    plain = set(map(_loose, patterns))
    globs = [pattern for pattern in patterns if set(pattern) & set("*?[")]
    return lambda name: _loose(name) in plain or any(matches(name, pattern) for pattern in globs[:_MOST_GLOBS])


def sensor_columns(table: Table, names: list[str], options: Options) -> list[str]:
    """A list keeps its order. A pattern's columns are in the order of their numbers, or else of the file."""
    columns: list[str] = []
    by_title: dict[str, list[str]] = {}
    for name in names:
        for title in {name, table.titles[name]}:
            by_title.setdefault(title, []).append(name)
    for pattern in options.sensors or ():
        found = by_title.get(pattern) or _matching(table, names, pattern)
        if not found:
            raise DataError(f"No column matches the sensors {pattern!r}. {suggestion(names)}")
        columns += _in_order(
            found, options.positions[0][len(columns) : len(columns) + len(found)] if options.positions else ()
        )
    if len(set(columns)) < max(len(columns), 2):
        raise DataError(f"The sensors are {listed(columns) or 'none'}. Name at least two columns, each once.")
    return columns


def _matching(table: Table, names: list[str], pattern: str) -> list[str]:
    """The columns that fit a pattern, without their flags and uncertainties."""
    found = [name for name in names if fnmatchcase(name, pattern)]
    found = found or [name for name in names if matches(name, pattern) or matches(table.titles[name], pattern)]
    found = found or [name for name in names if matches(names_and_units([table.titles[name]])[0][0], pattern)]
    others = describing(found)
    return [name for name in found if name not in others]


def _in_order(columns: list[str], positions: Sequence[float]) -> list[str]:
    """Where the file's order is not that of the numbers, the positions show which of the two the user followed."""
    # T_0.5 follows T_0.25, but CH1.10 follows CH1.9.
    if len({pattern_of(name.lower()) for name in columns}) > 1 or columns == sorted(columns, key=natural_key):
        return columns
    ordered = sorted(columns, key=numbers_in)
    if len(positions) != len(columns) or ordered == columns:
        return ordered
    position_of = dict(zip(columns, positions, strict=True))
    steps = np.diff([position_of[name] for name in ordered])
    if (steps > 0).all():
        return columns
    if (steps < 0).all() or len(set(np.sign(np.diff(positions)))) > 1:
        warnings.warn(
            f"The positions are given to {listed(ordered, 4)}, in the order of their numbers and not of the file. "
            "For another order, list the sensors by name.",
            DataWarning,
            stacklevel=2,
        )
    return ordered


def suggestion(names: list[str]) -> str:
    pattern, count = commonest_pattern(names)
    example = f"'{pattern}' for its {count} columns" if count > 1 else "A,B,C"
    return (
        f"The columns are {listed(names)}. Name those that are points along x with --sensors (sensors= in Python), "
        f"as in --sensors {example}, and place them with --positions or --spacing."
    )


def across_sensors(table: Table, columns: list[str], labels: dict[str, Label], letter: str, options: Options) -> Across:
    """Sensors are one channel, u. They lie at `positions`, or where their headers say."""
    placed = [labels[name] for name in columns if name in labels and labels[name].axis != "t"]
    across = Across(letter, {"u": columns}, {})
    if len(placed) == len(columns) and not options.positions:
        _place(across, [placed], table, options)
    units = {table.unit_of(name) for name in columns if name not in labels} - {""}
    units |= {names_and_units([label.quantity])[0][1] for label in placed} - {""}
    if len({unit.casefold() for unit in units}) > 1:
        raise DataError(f"The sensors {listed(columns)} differ in their units ({listed(sorted(units))}). Choose fewer.")
    across.units = dict.fromkeys(["u"] if units else [], min(units, default=""))
    return across


def across_labels(table: Table, labels: dict[str, Label], letter: str, options: Options) -> Across:
    """Each quantity that the header gives at several places is a channel."""
    groups: dict[str, list[str]] = {}
    for name, label in labels.items():
        groups.setdefault(label.quantity, []).append(name)
    most = max(map(len, groups.values()))
    groups = {quantity: names for quantity, names in groups.items() if len(names) > 1 or most == 1}
    across = Across(letter, {}, {})
    for quantity, names in groups.items():
        ((name, unit),) = names_and_units([quantity])
        name, unit = ("", quantity.strip("()[]")) if quantity.startswith(("(", "[")) else (name, unit)
        name = (
            "u"
            if len(groups) == 1 and (not name or name.lower() == "time" or column_letter(name) in tuple(SPACE))
            else name or "u"
        )
        name = quantity if name in across.columns else name
        across.columns[name] = names
        if unit := unit or (table.units.get(names[0], "") if labels[names[0]].form in ("bare", "date") else ""):
            across.units[name] = unit
    _place(across, [[labels[name] for name in names] for names in groups.values()], table, options)
    return across


def _place(across: Across, labels: list[list[Label]], table: Table, options: Options) -> None:
    """Set the coordinates from each quantity's labels, and put the columns in their order."""
    flat = [label for group in labels for label in group]
    if all(label.form == "date" for label in flat):
        times = read_times([label.place for label in flat], options.dayfirst, lambda index: "The header")
        places, across.unit = times.seconds, times.unit
        table.notes += [times.note] * bool(times.note)
        if times.period:
            places = np.concatenate([np.unwrap(part, period=times.period) for part in _by_group(places, labels)])
    elif any(label.form == "date" for label in flat):
        raise DataError("The header gives some times as dates and others as numbers. Write them all in one way.")
    else:
        across.unit = next((label.unit for label in flat if label.unit), "")
        places = np.array([converted(np.array(float(a.place)), a.unit or across.unit, across.unit) for a in flat])
    groups = _by_group(places, labels)
    ordered = np.sort(groups[0])
    for (name, columns), group in zip(across.columns.items(), groups, strict=True):
        if (
            len(group) != len(ordered)
            or not np.allclose(np.sort(group), ordered, 1e-9, 0)
            or not np.diff(ordered).all()
        ):
            every = [column for columns in across.columns.values() for column in columns]
            raise MissingOptionError(
                f"The header does not give every quantity once at each {across.letter}. {suggestion(every)}", "sensors"
            )
        if not options.positions or across.letter == "t":
            across.columns[name] = [columns[place] for place in np.argsort(group)]
    # t0, t1, t2 count the columns, and say nothing about the step.
    counted = flat[0].form == "numbered" and not across.unit and (np.diff(ordered) == 1).all()
    across.coordinates = None if counted else ordered
    is_timed = across.letter == "t"
    is_given = options.dt if is_timed else options.spacing or options.positions
    may_count = flat[0].form == "bare" and ordered[0] in (0, 1) and (np.diff(ordered) == 1).all()
    if may_count and not is_given:
        warnings.warn(
            f"The header's numbers {ordered[0]:g} to {ordered[-1]:g} are taken as coordinates along {across.letter}. "
            f"If they only count the columns, give {'--dt' if is_timed else '--spacing or --positions'}.",
            DataWarning,
            stacklevel=2,
        )


def _by_group(places: np.ndarray, labels: list[list[Label]]) -> list[np.ndarray]:
    return np.split(places, np.cumsum([len(group) for group in labels])[:-1])
