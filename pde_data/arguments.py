"""Checks of the plain numbers that callers pass."""

from typing import Any

import numpy as np

from pde_data.errors import DataError


def whole_number(name: str, value: Any, *, least: int) -> int:
    """The value as Python's own int, which a saved configuration can hold."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise DataError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)
