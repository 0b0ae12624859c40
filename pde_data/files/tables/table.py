"""From the text of a table to named columns."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pde_data.errors import DataError
from pde_data.files.axis_words import column_letter
from pde_data.files.names import printable
from pde_data.files.tables.cells import is_time, is_value, names_and_units, number
from pde_data.files.tables.outline import outline_of
from pde_data.files.tables.rows import parse_rows

CORNER = "first column"
"""The name of a first column whose header cell is empty."""


@dataclass
class Table:
    """The rows below a header. `frame` is indexed by line number; columns that pandas could not parse are text.

    Without a header, the columns are named 1, 2 and so on. `titles` has each name's whole header cell.
    """

    frame: Any
    titles: dict[str, str]
    units: dict[str, str]
    notes: list[str]
    decimal: str
    has_header: bool
    _parsed_columns: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    @property
    def columns(self) -> list[str]:
        return list(self.titles)

    def line_of(self, row: Any) -> int:
        return int(self.frame.index[row])

    def has_text(self, name: str) -> bool:
        return bool(self._parsed(name)[1].any())

    def unit_of(self, name: str) -> str:
        """As the header or the cells give it."""
        self._parsed(name)
        return self.units.get(name, "")

    def first_time(self, name: str) -> str | None:
        """The first cell of a column of written dates or clock times."""
        column = self.frame[name]
        cells = [] if column.dtype.kind in "iufb" else column.iloc[:3].dropna()
        return next((text for cell in cells if is_time(text := str(cell).strip())), None)

    def why_not_a_field(self, name: str) -> str | None:
        if self.first_time(name) or np.isnan(numbers := self._parsed(name)[0]).all():
            return "holds no numbers"
        count = len(numbers)
        counts_rows = (
            np.isfinite(numbers).all() and 0 < np.ptp(numbers) == count - 1 and (np.diff(np.sort(numbers)) == 1).all()
        )
        return "only numbers the rows" if counts_rows and len(self.titles) > 3 else None

    def numbers(self, name: str) -> np.ndarray:
        numbers, is_text = self._parsed(name)
        if is_text.any():
            row = np.argmax(is_text)
            raise DataError(
                f"Line {self.line_of(row)} has {self.frame[name].iloc[row]!r} in the column {name}, which is no number "
                f"with the decimal mark {self.decimal!r}. Mend it, or name it with --missing if it marks a gap."
            )
        return numbers

    def _parsed(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """A column's numbers, and which of its cells hold something else."""
        if name not in self._parsed_columns:
            numbers, is_text, unit = _parse_column(self.frame[name], self.decimal)
            self._parsed_columns[name] = numbers, is_text
            self.units |= {name: unit} if unit else {}
        return self._parsed_columns[name]


def _parse_column(column: Any, decimal: str) -> tuple[np.ndarray, np.ndarray, str]:
    """Also the unit, if every cell ends in the same one."""
    if column.dtype.kind in "iuf":
        return column.to_numpy(float), np.zeros(len(column), bool), ""
    places, distinct = column.factorize()
    cells, unit = distinct.tolist(), ""
    ending = re.fullmatch(r"[-+]?[\d.,]+ ?([^\d.,]{1,8})", str(cells[0])) if cells else None
    if ending and number(cells[0], decimal) is None and all(str(cell).endswith(ending[1]) for cell in cells):
        cells, unit = [cell.removesuffix(ending[1]) for cell in cells], ending[1].strip()
    # An empty cell has the place -1.
    parsed = [*(cell if type(cell) is float else number(str(cell), decimal) for cell in cells), np.nan]
    numbers = np.array([np.nan if value is None else value for value in parsed])
    return numbers[places], np.array([value is None for value in parsed])[places], unit


def read_table(text: bytes, is_wanted: Callable[[str], bool], gaps: list[str], delimiter: str | None = None) -> Table:
    """Read UTF-8 text. `is_wanted` tells the names that the user gave, and `gaps` are further marks of a gap."""
    outline = outline_of(text, is_wanted, delimiter)
    header = [str(place + 1) for place in range(outline.width)] if outline.header is None else outline.header
    columns = _named_columns(header, outline.units)
    frame = parse_rows(text, outline, list(columns), len(header), gaps)
    if len(kept := _told_apart(columns, frame)) < len(columns):
        frame = frame[list(kept)]
    columns = kept
    frame.columns = [name for name, _, _ in columns.values()]
    notes = outline.notes + ["The numbers are read with a decimal comma."] * (outline.decimal == ",")
    titles = {name: title for name, _, title in columns.values()}
    units = {name: unit for name, unit, _ in columns.values() if unit}
    return Table(frame, titles, units, notes, outline.decimal, outline.header is not None)


def _named_columns(header: list[str], units: list[str]) -> dict[int, tuple[str, str, str]]:
    """The name, the unit and the whole header cell of each column that has one, by its place."""
    # The apostrophe is what keeps a name from being a formula in a spreadsheet, which also quotes a comment's mark.
    titles = [printable(re.sub(r"^'(?=[-+=@\d.#%])|^[#%]+ +", "", cell)) for cell in header]
    pairs = names_and_units(titles)
    counts = Counter(name for name, _ in pairs)
    repeats = Counter(titles)
    columns = {}
    for place, (title, (name, unit)) in enumerate(zip(titles, pairs, strict=True)):
        # In "T (5 cm)" and "T (10 cm)" the brackets hold no unit.
        name, unit = (name, unit) if counts[name] == repeats[title] else (title, "")
        if name:
            columns[place] = (name, unit or (units[place] if units else ""), title)
    return ({min(columns) - 1: (CORNER, "", "")} if min(columns) else {}) | columns


def _told_apart(columns: dict[int, tuple[str, str, str]], frame: Any) -> dict[int, tuple[str, str, str]]:
    """Number the sensors that a logger names alike. An axis that it writes beside each of them is taken once."""
    places: dict[str, list[int]] = {}
    for place, (name, _, _) in columns.items():
        places.setdefault(name, []).append(place)
    kept = dict(columns)
    for name, (first, *later) in places.items():
        if not later:
            continue
        is_axis = name != "T" and column_letter(name)
        numbered = {place: f"{name}_{count}" for count, place in enumerate((first, *later), 1)}
        if is_axis and all(frame[place].equals(frame[first]) for place in later):
            for place in later:
                del kept[place]
        elif is_axis or is_value(name) or not places.keys().isdisjoint(numbered.values()):
            raise DataError(f"The header names {name} more than once. Give each column its own name.")
        else:
            # A logger's serial numbers in brackets are no unit.
            unit = "" if ":" in columns[first][1] else columns[first][1]
            kept |= {place: (label, unit, columns[place][2]) for place, label in numbered.items()}
    return kept
