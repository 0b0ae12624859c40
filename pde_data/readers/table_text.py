"""From the text of a table, as solvers and spreadsheets export it, to named columns of numbers."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pde_data.errors import DataError
from pde_data.options import MissingOptionError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BLANKS = r"\s+"
_DELIMITERS = ("\t", ";", ",", "|", _BLANKS)
_COMMENT_MARKS = "#%"
_COMMENT = re.compile(r"%|```|#(?!N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)")
"""A spreadsheet's error values begin with # too, but their rows are data."""
_MOST_TITLE_LINES = 500
_GAPS = ("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "?")
_NAME_AND_UNIT = re.compile(r"(.+?)\s*(?:\[(.*)\]|\((.*)\)|\s/\s(.+))")
_NUMBER = re.compile(r"[-+−]?[.,]?\d")


def text_encoding(head: bytes) -> str | None:
    """The encoding that a file's first bytes show, or None if they are not text."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.9 * len(high_bytes) > 0 and head.count(0) < 0.55 * len(head):
            return encoding
    return None if re.search(rb"[\x00-\x08\x0e-\x19]", head.rstrip(b"\0") or head) else "utf-8-sig"


@dataclass
class Table:
    """The rows below a header. `frame` is indexed by line number; columns that pandas could not parse are text."""

    frame: Any
    units: dict[str, str]
    notes: list[str]
    decimal: str

    @property
    def columns(self) -> list[str]:
        return list(self.frame.columns)

    def line_of(self, row: Any) -> int:
        return int(self.frame.index[row])

    def has_text(self, name: str) -> bool:
        return bool(self._parsed(name)[1].any())

    def why_not_a_field(self, name: str) -> str | None:
        numbers, _ = self._parsed(name)
        if np.isnan(numbers).all():
            return "holds no numbers"
        counts_rows = len(numbers) > 1 and np.array_equal(np.sort(numbers) - numbers.min(), np.arange(len(numbers)))
        return "only numbers the rows" if counts_rows and len(self.columns) > 3 else None

    def numbers(self, name: str) -> np.ndarray:
        numbers, is_text = self._parsed(name)
        if is_text.any():
            row = np.argmax(is_text)
            raise DataError(
                f"Line {self.line_of(row)} has {self.frame[name].iloc[row]!r} in the column {name}, which is no number "
                f"with the decimal mark {self.decimal!r}. Mend it, or leave it empty to mark a gap."
            )
        return numbers

    def times(self, name: str) -> np.ndarray:
        """The column as numbers. ISO 8601 dates become seconds since the earliest."""
        import pandas

        column = self.frame[name]
        if not re.match(r"\s*\d{4}-\d\d-\d\d", str(column.iloc[0])):
            return self.numbers(name)
        moments = pandas.to_datetime(column.str.strip(), format="ISO8601", errors="coerce", utc=True)
        self.units[name] = f"seconds since {moments.min().tz_localize(None).isoformat()}"
        return (moments - moments.min()).dt.total_seconds().to_numpy()

    def _parsed(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """A column's numbers, and which of its cells hold something else."""
        column = self.frame[name]
        if column.dtype.kind in "iuf":
            return column.to_numpy(float), np.zeros(len(column), bool)
        places, cells = column.fillna("").astype(str).factorize()
        parsed = [_number(cell, self.decimal) for cell in cells]
        numbers = np.array([np.nan if number is None else number for number in parsed])
        return numbers[places], np.array([number is None for number in parsed])[places]


def read_table(path: Path, encoding: str, is_spatial: Callable[[str], bool]) -> Table:
    """Read the rows below the first line that names a spatial axis and has numbers under it."""
    import pandas

    notes: list[str] = []
    lines = re.split(r"\r\n|\r|\n", _decode(path, encoding, notes).rstrip("\0\x1a"))
    start, delimiter, header = _find_header(lines, is_spatial)
    rows = {
        number: line
        for number, line in enumerate(lines[start + 1 :], start + 2)
        if (bare := line.strip(' \t;,|"\ufeff')) and not _COMMENT.match(bare) and line != lines[start]
    }
    names, units = zip(*map(_name_and_unit, header), strict=True)
    if rows and not _has_numbers(first := _split(rows[min(rows)], delimiter)):
        units = tuple(unit or cell.strip("[]()") for unit, cell in zip(units, first + [""] * len(units), strict=False))
        del rows[min(rows)]
    if not rows:
        raise DataError("The table has a header but no rows. Save or copy it again.")
    if twice := sorted({name for name in names if name and names.count(name) > 1}):
        raise DataError(f"The header names {', '.join(twice)} more than once. Give each column its own name.")
    _check_row_lengths(rows, delimiter, names)

    body = "\n".join(rows.values())
    decimal = _decimal_mark(body, delimiter)
    frame = pandas.read_csv(
        io.StringIO(body),
        sep=delimiter,
        header=None,
        usecols=[place for place, name in enumerate(names) if name],
        names=range(max(place for place, name in enumerate(names) if name) + 1),
        index_col=False,
        decimal=decimal,
        skipinitialspace=True,
        low_memory=False,
    )
    if len(frame) != len(rows):
        raise DataError("A quoted cell runs over several lines. Remove the line breaks or the stray quotation mark.")
    frame.columns, frame.index = [name for name in names if name], list(rows)
    if decimal == ",":
        notes.append("The numbers are read with a decimal comma.")
    return Table(frame, {name: unit for name, unit in zip(names, units, strict=True) if name and unit}, notes, decimal)


def _decode(path: Path, encoding: str, notes: list[str]) -> str:
    raw = path.read_bytes()
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8-sig":
            raise
    notes.append("The text is not UTF-8 and is read as Windows-1252, which can affect only names and units.")
    return raw.decode("cp1252", errors="replace")


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == _BLANKS:
        # A unit in brackets belongs to the name before it.
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+(?:\s+(?:\[[^\]]*\]|\([^)]*\)))?', line)]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []) if '"' in line else None
    return [cell.strip() for cell in cells or line.split(delimiter)]


def _has_numbers(cells: list[str]) -> bool:
    return sum(bool(_NUMBER.match(cell)) and not re.search(r"/[^\d]", cell) for cell in cells) >= min(2, len(cells))


def _name_and_unit(cell: str) -> tuple[str, str]:
    match = _NAME_AND_UNIT.fullmatch(cell)
    return (match[1], (match[2] or match[3] or match[4] or "").strip()) if match else (cell, "")


def _find_header(lines: list[str], is_spatial: Callable[[str], bool]) -> tuple[int, str, list[str]]:
    """The last line above the first row of numbers that names a spatial axis, its delimiter, and its cells."""
    headers: list[tuple[int, str, list[str]]] = []
    last_text = ""
    for place, line in enumerate(lines[:_MOST_TITLE_LINES]):
        line = line[:10_000].strip("\ufeff")
        for start, delimiter, header in reversed(headers):
            cells = _split(line, delimiter)
            if len(cells) >= len([name for name in header if name]) and _has_numbers(cells):
                return start, delimiter, header
        for delimiter in reversed(_DELIMITERS):
            cells = _split(line.lstrip(_COMMENT_MARKS + " "), delimiter)
            if sum(map(bool, cells)) > 1 and any(is_spatial(_name_and_unit(cell)[0]) for cell in cells):
                headers.append((place, delimiter, cells))
        if line.strip() and not _NUMBER.match(line.strip(' "')):
            last_text = line
    if headers and not any(_NUMBER.search(line) for line in lines[headers[-1][0] + 1 :]):
        return headers[-1]
    seen = f" (the last line of text is {last_text[:60]!r})" if last_text else ""
    raise MissingOptionError(
        f"The file is text, but no header with a column x stands above rows of numbers{seen}. A table needs the "
        "columns t, x[, y, z] and one per field; give other names with --axes, as in t=step,x=position.",
        "axes",
    )


def _check_row_lengths(rows: dict[int, str], delimiter: str, names: tuple[str, ...]) -> None:
    """A short or a long row would shift values into the wrong column."""
    needed = max(place for place, name in enumerate(names) if name) + 1
    for number, line in rows.items():
        if delimiter != _BLANKS and '"' not in line and line.count(delimiter) == len(names) - 1:
            continue
        cells = _split(line, delimiter)
        if len(cells) < needed or any(cells[len(names) :]):
            cause = "The file may be truncated; mend or remove that line"
            if len(cells) > needed:
                cause = "With decimal commas, separate the columns by semicolons"
            raise DataError(f"Line {number} has {len(cells)} cells, but the header has {needed}. {cause}.")


def _decimal_mark(body: str, delimiter: str) -> str:
    """The mark that more numbers use. A cell with the other one is then reported, not reinterpreted."""
    sample = body[:500_000] + body[-500_000:]
    commas = len(re.findall(r'"[-+]?[\d.]+,\d[\deE+-]*"' if delimiter == "," else r"\d,\d+(?![\d.])", sample))
    points = len(re.findall(r"\d\.\d" if delimiter == "," else r"\d\.\d+(?![\d,])", sample))
    return "," if commas > points else "."


def _number(cell: str, decimal: str) -> float | complex | None:
    """Also reads a typographic minus, Fortran's exponent D, and complex numbers ending in i or j."""
    cell = cell.strip().lower().replace("−", "-").replace("．", ".")
    if cell in _GAPS:
        return np.nan
    other = "." if decimal == "," else ","
    # Groups of thousands are certain only where the decimal mark follows them.
    if re.fullmatch(rf"[-+]?\d{{1,3}}([{other}'\s]\d{{3}})+[{decimal}]\d+", cell):
        cell = re.sub(rf"[{other}'\s]", "", cell)
    if "_" in cell or other in cell:
        return None
    cell = cell.replace(",", ".").replace("d", "e")
    try:
        return complex(cell.replace("i", "j")) if re.search(r"\d[ij]\)?$", cell) else float(cell)
    except ValueError:
        return None
