"""Excel workbooks. A sheet is read as the table that its cells spell, so it may look like any CSV file."""

from __future__ import annotations

import datetime
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from pde_data.errors import DataError, DataWarning
from pde_data.files.contents import Contents
from pde_data.files.memory import check_fits
from pde_data.files.names import listed
from pde_data.files.options import MissingOptionError, Options
from pde_data.files.readers.formulas import uncomputed_cells
from pde_data.files.tables import gridding
from pde_data.files.tables.cells import is_value

_FEWEST_ROWS = 2
_SAMPLED_ROWS = 500
_LONGEST_RUN_DAYS = 3650
_NO_RESULT = "=?"


def read(path: Path, options: Options) -> Contents:
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings():
        # It warns of styles and extensions that it would not write back.
        warnings.filterwarnings("ignore", module="openpyxl")
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        for sheet in sheets.values():
            # Some writers state too small a size, which would cut the sheet short.
            sheet.reset_dimensions()
        name = _chosen_sheet(sheets, options.sheet)
        rows, cells = [], 0
        for row in sheets[name].iter_rows():
            rows.append(row)
            cells += len(row)
            check_fits(cells * 100, f"The sheet {name}", "Save it as CSV or NetCDF.")
        uncomputed = uncomputed_cells(path, name, rows)
        texts = [[_text(_value(cell, book.epoch)) for cell in row] for row in rows]
    for cell in uncomputed:
        texts[cell.row - 1][cell.column - 1] = _NO_RESULT
    width = max(map(len, rows), default=0)
    check_fits(len(rows) * width * 100, f"The sheet {name}", "Remove the cells that lie far outside its table.")
    text = "".join("\t".join(row) + "\t" * (width - len(row)) + "\n" for row in texts)
    notes = [f"Took the sheet {name}, the only one with a table."] * (options.sheet is None and len(sheets) > 1)
    with _naming_formulas([cell.coordinate for cell in uncomputed]):
        return gridding.read("Excel", text.replace("−", "-").encode(), options, notes, "\t")


@contextmanager
def _naming_formulas(cells: list[str]) -> Iterator[None]:
    """Formulas without results are the reason if the table cannot be read, and worth a warning if it can."""
    message = (
        f"The cells {listed(cells, 4)} hold formulas that were never computed, and so have no values. Open the "
        "workbook in a spreadsheet program and save it, or write numbers instead."
    )
    try:
        yield
    except DataError:
        if not cells:
            raise
        raise DataError(message) from None
    if cells:
        warnings.warn(f"{message} They are left out.", DataWarning, stacklevel=2)


def _chosen_sheet(sheets: dict[str, Any], wanted: str | int | None) -> str:
    names = list(sheets)
    if wanted is None:
        tables = [name for name in names if len(names) == 1 or _has_table(sheets[name])]
        if len(tables) == 1:
            return tables[0]
        raise MissingOptionError(
            f"The workbook has the sheets {listed(tables or names)}. Choose one with --sheet (sheet= in Python).",
            "sheet",
        )
    found = [name for name in names if isinstance(wanted, str) and name.strip().casefold() == wanted.strip().casefold()]
    found += [name for index, name in enumerate(names) if str(wanted) == str(index)]
    if not found:
        raise DataError(f"There is no sheet {wanted!r}. Choose from {listed(names)}.")
    return found[0]


def _has_table(sheet: Any) -> bool:
    rows = islice(sheet.values, _SAMPLED_ROWS)
    return sum(sum(is_value(_text(cell)) for cell in row[:30]) > 1 for row in rows) >= _FEWEST_ROWS


def _value(cell: Any, epoch: datetime.datetime) -> Any:
    """Past 24 hours, a cell in the format h:mm reaches us as a date just after the spreadsheet's epoch."""
    from openpyxl.utils.datetime import to_excel

    if isinstance(cell.value, datetime.datetime) and (days := to_excel(cell.value, epoch)) < _LONGEST_RUN_DAYS:
        shown = re.sub(r'\[.*?\]|".*?"', "", cell.number_format.lower())
        if "y" not in shown and "mmm" not in shown and ":" in shown:
            return datetime.timedelta(milliseconds=round(days * 86_400_000))
    return cell.value


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds() % 86400, 60)
        return f"{cell.days} days {int(minutes // 60)}:{int(minutes % 60):02}:{seconds:09.6f}"
    if isinstance(cell, str):
        return re.sub(r'[\t\r\n"]', " ", cell).strip()
    return "" if cell is None else str(cell)
