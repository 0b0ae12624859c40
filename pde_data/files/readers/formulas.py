"""A workbook's formulas that no spreadsheet program has computed, as scripts write them."""

from __future__ import annotations

import re
import zipfile
from pathlib import Path
from typing import Any

_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")


def uncomputed_cells(path: Path, sheet: str, rows: list[Any]) -> list[Any]:
    """The cells of `sheet` that hold a formula without a result. `rows` has its cells as the results."""
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        sheets = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
        if not any(_FORMULA.search(archive.read(name)) for name in sheets):
            return []
        awaits_results = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
    with path.open("rb") as file:
        written = openpyxl.load_workbook(file, read_only=True, keep_links=False)[sheet]
        written.reset_dimensions()
        formulas = [cell for row in written.iter_rows() for cell in row if cell.data_type == "f"]
    results = [rows[cell.row - 1][cell.column - 1] for cell in formulas]
    # XlsxWriter stores 0 as every result. A result of empty text has a type, unlike a missing one.
    if awaits_results and not any(result.value for result in results):
        return formulas
    pairs = zip(formulas, results, strict=True)
    return [cell for cell, result in pairs if result.value is None and result.data_type == "n"]
