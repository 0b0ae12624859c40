"""The parts of a table's text: titles, the header, the rows and a footer.

The last lines show the delimiter and which columns hold values. The header is then the line that names those.
"""

from __future__ import annotations

import io
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import groupby, islice

import numpy as np

from pde_data.errors import DataError
from pde_data.files.axis_words import column_letter
from pde_data.files.tables.cells import (
    BLANKS,
    COMMENT,
    DELIMITERS,
    is_number,
    is_time,
    is_value,
    is_word,
    names_and_units,
    number,
    split,
)
from pde_data.files.units import METRES, SECONDS

_MOST_TITLE_LINES = 500
_SAMPLED_LINES = 40
_SAMPLED_CELLS = 30
_NUMBER_AND_UNIT = re.compile(rf"\S*\d\s+(?:{'|'.join(METRES | SECONDS)})(?!\S)|\S+(?:\s+[\[(][^\])]{{0,99}}[\])])?")


@dataclass
class Outline:
    """The rows are `text[start:stop]`, and the first is line `first_line`. A bare matrix has no `header`."""

    delimiter: str
    decimal: str
    width: int
    start: int
    stop: int
    first_line: int = 1
    header: list[str] | None = None
    units: list[str] = field(default_factory=list)
    heading: list[bytes] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def outline_of(text: bytes, is_wanted: Callable[[str], bool], delimiter: str | None = None) -> Outline:
    """`is_wanted` tells the names that the user gave, which mark the header as the names of axes do."""
    ending = list(islice(_lines_from_the_end(text), _SAMPLED_LINES))
    delimiter = delimiter or _delimiter([line for _, line in ending])
    sample = [split(line, delimiter) for _, line in ending]
    if not any(is_value(cell) for cells in sample for cell in cells[:_SAMPLED_CELLS]):
        raise DataError("The file is text, but has no rows of numbers. A table needs some, with or without a header.")
    rows = _Rows(sample, delimiter)
    outline = Outline(delimiter, ".", rows.width, 0, len(text))
    for (offset, line), cells in zip(ending, sample, strict=True):
        if rows.is_row(cells) or not re.match(r"\W*[^\W\d_]{3}", line) or "#" in line or not rows.is_footer(cells):
            break
        outline.stop = offset
        outline.notes.append(f"Skipped the line {line[:40]!r} below the rows.")

    head = list(islice(io.BytesIO(text), _MOST_TITLE_LINES))
    lines = [line.decode().rstrip("\n") for line in head]
    first, header = _first_row_and_header(lines, rows, is_wanted)
    if header is not None:
        outline.header = rows.header_cells(lines[header])
        first = _read_subheadings(lines, header, first, rows, outline)
        outline.heading = [line for line in head[header:first] if line.strip()]
    outline.start, outline.first_line = sum(map(len, head[:first])), first + 1
    sample += [split(line, delimiter) for line in lines[first : first + _SAMPLED_LINES]]
    outline.decimal = _decimal_mark([cells for cells in sample if rows.is_row(cells)], text, outline)
    return outline


class _Rows:
    """What a table's rows look like: how many cells they have, and which of those hold values."""

    def __init__(self, sample: list[list[str]], delimiter: str) -> None:
        self.delimiter = delimiter
        values = [[is_value(cell) for cell in cells[:_SAMPLED_CELLS]] for cells in sample]
        widths: Counter[int] = Counter()
        for cells, marks in zip(sample, values, strict=True):
            widths[len(cells)] += sum(marks)
        self.width = widths.most_common(1)[0][0]
        typical = [marks for cells, marks in zip(sample, values, strict=True) if len(cells) == self.width]
        counts = np.sum(typical, axis=0)
        self.columns = [int(place) for place in np.flatnonzero(counts >= counts.max() / 2)]
        self.dated = any(is_time(cell) for cell in sample[0][:_SAMPLED_CELLS])

    def _cells(self, cells: list[str]) -> list[str]:
        return [cells[place] if place < len(cells) else "" for place in self.columns]

    def is_row(self, cells: list[str]) -> bool:
        values = self._cells(cells)
        words = [cell for cell in values if is_word(cell)]
        if not any(map(is_value, values)) or is_word(values[0]) or 2 * len(words) > len(values):
            return False
        if any(column_letter(name) for name, _ in names_and_units(words)):
            return False
        return bool(values[0]) or not _are_in_order(values[1:])

    def is_footer(self, cells: list[str]) -> bool:
        values = self._cells(cells)
        return is_word(values[0]) or not any(map(is_value, values))

    def header_cells(self, line: str) -> list[str]:
        """A header may be a comment, and then need not have the rows' delimiter."""
        commented = re.match(COMMENT, line) and not re.match(r'"?#"?[,;\t|]', line)
        line = re.sub(r"^\s*[#%]+ *", "", line) if commented else line
        readings = [split(line, self.delimiter)]
        if self.delimiter == BLANKS:
            readings += [re.split(r"\s{2,}|\t", line.strip()), _NUMBER_AND_UNIT.findall(line)]
        if commented:
            readings += [split(line, delimiter) for delimiter in DELIMITERS]
        return next((cells for cells in readings if len(cells) == self.width), readings[0])

    def rating(self, line: str, is_wanted: Callable[[str], bool]) -> tuple[bool, int, int]:
        """Whether a line names every column of values, how many axes it names, and how many different words it has."""
        cells = self.header_cells(line)
        names = [name for name, _ in names_and_units(cells)]
        axes = {column_letter(name) for name in names} - {None} | {name for name in names if is_wanted(name)}
        # Blanks also split a date from its clock time.
        spare = self.dated and self.delimiter == BLANKS
        values = self._cells(cells[:1] * (spare and len(cells) < self.width) + cells)
        fits = all(values[1:]) and any(values) and not any(cells[self.width :])
        return fits, len(axes), len({cell for cell in cells[:_SAMPLED_CELLS] if is_word(cell)})


def _are_in_order(cells: list[str]) -> bool:
    """Whether the cells could be the positions or times above a matrix."""
    if not all(map(is_number, cells)):
        return all(map(is_time, cells)) and len(cells) > 1
    steps = np.diff([np.real(number(cell, ".") or number(cell, ",") or 0) for cell in cells])
    return len(cells) > 2 and bool((steps > 0).all() or (steps < 0).all())


def _lines_from_the_end(text: bytes) -> Iterator[tuple[int, str]]:
    """The lines that are neither empty nor comments, with their offsets."""
    stop = len(text)
    while stop > 0:
        start = text.rfind(b"\n", 0, stop) + 1
        line = text[start:stop].decode()
        if line.strip(' \t;,|"') and not re.match(COMMENT, line):
            yield start, line
        stop = start - 1


def _delimiter(lines: list[str]) -> str:
    """The first that splits about as many lines into values as any other does."""

    def splits_well(line: str, delimiter: str) -> bool:
        cells = split(line[:2000], delimiter)[:_SAMPLED_CELLS]
        others = [cell for cell in cells if is_word(cell)]
        joined = any(re.fullmatch(r"[-+\d.]+[\s;]+[-+\d.][-+\d.eE\s;]*", cell) for cell in others)
        return len(cells) - len(others) > 1 and any(map(is_value, cells)) and not joined

    counts = {delimiter: sum(splits_well(line, delimiter) for line in lines) for delimiter in DELIMITERS}
    if 2 * max(counts.values()) < sum(is_value(line.strip()) for line in lines) or not any(counts.values()):
        # One column of values: alone, or beside text.
        return next((mark for mark in DELIMITERS[:-1] if lines and mark in lines[0]), BLANKS)
    return next(delimiter for delimiter, count in counts.items() if count >= 0.8 * max(counts.values()))


def _first_row_and_header(lines: list[str], rows: _Rows, is_wanted: Callable[[str], bool]) -> tuple[int, int | None]:
    """Titles may hold numbers too, so the rows begin below the first line that names an axis, if any does."""
    filled = (place for place, line in enumerate(lines) if line.strip(' \t;,|"'))

    def is_row(place: int) -> bool:
        return not re.match(COMMENT, lines[place]) and rows.is_row(split(lines[place], rows.delimiter))

    starts: list[tuple[int, int | None, int]] = []
    above: list[int] = []
    for are_rows, places in groupby(filled, is_row):
        if not are_rows:
            above = list(places)
            continue
        ratings = [(*rows.rating(lines[place], is_wanted), place) for place in above]
        fits, axes, words, header = max((r for r in ratings if r[0] or r[1] > 1), default=(False, 0, 0, None))
        if axes:
            return next(places), header
        starts.append((next(places), header, words if fits else 0))
    if not starts:
        raise DataError(f"The file is text, but has no rows of numbers in its first {_MOST_TITLE_LINES} lines.")
    first, header, _ = next((start for start in starts if 2 * start[2] > len(rows.columns)), starts[0])
    return first, header


def _read_subheadings(lines: list[str], header: int, first: int, rows: _Rows, outline: Outline) -> int:
    """Take units from the line below the header. Returns the first line that is meant as a row, though it be bad."""
    for place in range(header + 1, first):
        cells = rows.header_cells(lines[place])
        if not any(map(is_value, cells)):
            fits = len(cells) == len(outline.header or ()) and any(map(is_word, cells))
            if fits and not outline.units and (not re.match(COMMENT, lines[place]) or re.match(COMMENT, lines[header])):
                outline.units = [cell.strip("[]()") if is_word(cell) else "" for cell in cells]
        elif re.match(r"\W*[^\W\d_]{2}[^\d]*$", cells[0]) and not cells[0].startswith("#"):
            outline.notes.append(f"Skipped line {place + 1}, which begins with {cells[0][:40]!r}.")
        elif not re.match(COMMENT, lines[place]):
            return place
    return first


def _decimal_mark(sample: list[list[str]], text: bytes, outline: Outline) -> str:
    """The mark that more numbers use. A cell with the other one is then reported, not reinterpreted."""
    cells = [cell for cells in sample for cell in cells[:_SAMPLED_CELLS]]
    commas, points = (sum(number(cell, mark) is not None for cell in cells) for mark in ",.")
    if commas == points and outline.delimiter != "," and text.find(b",", outline.start) >= 0:
        commas, points = (text.count(mark, outline.start) for mark in (b",", b"."))
    return "," if commas > points else "."
