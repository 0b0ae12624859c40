"""Checks of the plain numbers that callers pass."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from pde_data.errors import DataError
from pde_data.host import on_host


def whole_number(name: str, value: Any, *, least: int) -> int:
    """The value as Python's own int, which a saved configuration can hold."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise DataError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def finite_number(name: str, value: Any, *, least: float = -np.inf) -> float:
    number = np.asarray(on_host(value))
    if number.ndim or number.dtype.kind not in "iuf" or not np.isfinite(number) or number < least:
        bound = f" of at least {least:g}" if np.isfinite(least) else ""
        raise DataError(f"{name} must be one finite number{bound}, not {value!r}.")
    return float(number)


def check_known(given: Iterable[str], valid: Sequence[str], owner: str) -> None:
    if unknown := sorted(set(given) - set(valid)):
        raise DataError(f"{owner} has no choice {', '.join(unknown)}. Its choices are {', '.join(valid)}.")


def take(span: slice, size: int, what: str) -> range:
    """The indices of a span. Unlike a slice, it must not be empty or reach past the end."""
    indices = range(size)[span] if span.step is None or span.step > 0 else range(0)
    if not indices or any(bound is not None and abs(bound) > size for bound in (span.start, span.stop)):
        asked = f"{span.start or 0}:{'' if span.stop is None else span.stop}"
        asked += "" if span.step in (None, 1) else f":{span.step}"
        raise DataError(f"Cannot take the {what} {asked} of {size}. Choose a non-empty range within 0:{size}.")
    return indices
