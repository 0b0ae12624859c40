"""Columns that mark other columns' readings as invalid, as those of particle image velocimetry do."""

from __future__ import annotations

import re
import warnings

import numpy as np

from pde_data.errors import DataWarning
from pde_data.files.contents import MASK_NAME, Contents
from pde_data.files.quality import describing, is_mark

_POSITIVE_IF_VALID = re.compile(r"(is_?)?valid(ity)?|chc")
_OPENPIV_HEADER = re.compile(r"x y u v( sig2noise| flags)* mask")


def blank_marked(contents: Contents, columns: list[str], chosen: set[str]) -> None:
    """Turn readings into gaps where a column surely disowns them, and warn of marks whose meaning is open."""
    variables = contents.variables
    others = describing(variables) - chosen - {MASK_NAME}
    if not (marks := [name for name in variables if name in others and is_mark(name)]):
        return
    is_openpiv = bool(_OPENPIV_HEADER.fullmatch(" ".join(columns)))
    for name in marks:
        mark = variables[name].values.real
        readings = [v.values for key, v in variables.items() if key not in others and v.shape == mark.shape]
        if _POSITIVE_IF_VALID.fullmatch(name.lower()):
            invalid = mark <= 0
        elif name.lower() == "masked" or (is_openpiv and name == "mask"):
            invalid = np.nan_to_num(mark) != 0
        else:
            invalid = _placeholders(mark, readings)
        if invalid.any() and readings:
            for key, variable in variables.items():
                if key not in others and variable.shape == mark.shape:
                    variable.values = np.where(invalid, np.nan, variable.values)
            contents.notes.append(f"The readings that the column {name} marks as invalid are gaps.")
        elif len(np.unique(mark[np.isfinite(mark)])) > 1 and not _POSITIVE_IF_VALID.fullmatch(name.lower()):
            warnings.warn(
                f"The column {name} marks some readings, but nothing says which mark means a bad one, so all are kept. "
                f"Replace bad readings by NaN, or give --mask {name} if it is 0 outside the domain.",
                DataWarning,
                stacklevel=2,
            )


def _placeholders(mark: np.ndarray, readings: list[np.ndarray]) -> np.ndarray:
    """A mask is 1 inside for some programs and outside for others. Outside is where every reading is 0 or a gap."""
    sides = [side for side in (mark == 0, np.nan_to_num(mark) != 0) if side.any()]
    empty = [side for side in sides if not any(np.nan_to_num(values[side]).any() for values in readings)]
    return empty[0] if len(sides) == 2 and len(empty) == 1 else np.zeros(mark.shape, bool)
