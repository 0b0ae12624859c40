"""Single lines and cells of a table."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from pde_data.files.axis_words import column_letter
from pde_data.files.date_forms import form_of

BLANKS = r"\s+"
DELIMITERS = ("\t", ";", "|", ",", BLANKS)
COMMENT = r"[ \t\"]*(?:%|```|#(?!N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!))"
"""A spreadsheet's error values begin with # too, but their rows are data."""
GAPS = ("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "---", "?")
_NAME_AND_UNIT = re.compile(r"(.+?)\s*(?:\[([^\[\]]*)\]|\((.*)\)|\s/\s(.+))")
_LONGEST_NAME = 200
_BARE_EXPONENT = re.compile(r"[-+]?(\d\.\d*|\.\d+)[-+][123]\d\d")
"""Fortran drops the E to make room for an exponent of three digits."""


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == BLANKS:
        # A unit in brackets, and a time as in "u @ t=0", belong to the name before them.
        cells = re.findall(r'"[^"]*"|\S+(?:\s+(?:\[[^\]]{0,99}\]|\([^)]{0,99}\)))?(?:\s+@\s+\S+)?', line)
        return [cell.strip('"') for cell in cells]
    quoted = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []) if '"' in line else None
    return [cell.strip() for cell in quoted or line.split(delimiter)]


def number(cell: str, decimal: str) -> float | complex | None:
    """Also reads Fortran's 2.5D-3 and 2.5-120, and complex numbers ending in i or j. A gap is NaN."""
    cell = cell.strip().lower().replace("．", ".")
    if cell in GAPS:
        return np.nan
    other = "." if decimal == "," else ","
    # Points, commas and plain blanks surely group thousands only where the decimal mark follows them.
    if re.fullmatch(rf"[-+]?\d{{1,3}}(([{other}'\s]\d{{3}})+[{decimal}]\d+|(['\xa0\u202f]\d{{3}})+)", cell):
        cell = re.sub(rf"[{other}'\s]", "", cell)
    if "_" in cell or other in cell:
        return None
    cell = cell.replace(",", ".").replace("d", "e")
    if cell[-4:-3] in "+-" and _BARE_EXPONENT.fullmatch(cell):
        cell = f"{cell[:-4]}e{cell[-4:]}"
    try:
        return complex(cell.replace("i", "j")) if re.search(r"\d[ij]\)?$", cell) else float(cell)
    except ValueError:
        return None


@lru_cache(maxsize=4096)
def is_number(cell: str) -> bool:
    return cell.lower() not in GAPS and any(number(cell, decimal) is not None for decimal in ".,")


def is_time(cell: str) -> bool:
    """Whether a cell is a written date or clock time."""
    return form_of(cell) is not None and not is_number(cell)


def is_value(cell: str) -> bool:
    return is_number(cell) or form_of(cell) is not None


def is_word(cell: str) -> bool:
    return cell.lower() not in GAPS and not is_value(cell)


def names_and_units(header: Sequence[str]) -> list[tuple[str, str]]:
    """Split cells such as "x [m]". A bare slash, as in "time/s", marks units only if an axis's cell has one."""
    slashed = [cell.partition("/") for cell in header]
    by_slash = any(right and column_letter(left) and not column_letter(right) for left, _, right in slashed)
    pairs = []
    for cell, (left, _, right) in zip(header, slashed, strict=True):
        if len(cell) <= _LONGEST_NAME and (match := _NAME_AND_UNIT.fullmatch(cell)):
            pairs.append((match[1], (match[2] or match[3] or match[4] or "").strip()))
        else:
            pairs.append((left, right) if by_slash and left and not is_time(cell) else (cell, ""))
    return pairs
