"""From a file's coordinate vectors to an even step, allowing for the precision in which they were stored."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pde_data.errors import DataError
from pde_data.files.options import MissingOptionError

_GRID_TOLERANCE = 1e-3
_TIGHT_TOLERANCE = 1e-6
_COARSEST_ROUNDING = 0.35
"""As a share of the step. Beyond it, rounding cannot be told from a missing point."""
_FEW_POINTS, _COARSEST_ROUNDING_OF_FEW = 12, 0.05
"""So few points fit coarse rounding by chance. In whole numbers, as of sensors at 5, 10 and 16 cm, they are exact."""


@dataclass(frozen=True)
class Ruler:
    """An axis's ascending positions. `step` is None if they are uneven, and `flipped` says that the file's descend."""

    positions: np.ndarray
    step: float | None
    flipped: bool = False
    rounded: bool = False

    def thinned(self, kept: slice) -> Ruler:
        return Ruler(self.positions[kept], self.step and self.step * kept.step)


def regular_ruler(stored: np.ndarray | None, size: int, step: float) -> Ruler:
    """Positions at a known step, which keep the start and the direction of any stored ones."""
    if stored is None or not np.isfinite(stored).all():
        return Ruler(step * np.arange(size), step)
    return Ruler(float(stored.min()) + step * np.arange(size), step, _descends(stored))


def _descends(stored: np.ndarray) -> bool:
    """By most of its steps: the ends mislead where a coordinate starts again, as an angle or a clock does."""
    return bool(np.sign(np.diff(stored.astype(float))).sum() < 0)


def grid_ruler(name: str, stored: np.ndarray, stated_step: float | None, *, exact: bool) -> Ruler:
    """The positions of a spatial axis, which may be uneven but must be in order. `exact` ones are not evened out."""
    ruler = _measure(
        name, stored, stated_step, _TIGHT_TOLERANCE if exact else _GRID_TOLERANCE, may_be_rounded=not exact
    )
    if ruler.step is None:
        steps = np.diff(ruler.positions)
        if not steps.any():
            raise MissingOptionError(
                f"All coordinates of the axis {name} equal {ruler.positions[0]:g}, so its spacing is 0. "
                "Give the true one with --spacing (spacing= in Python).",
                "spacing",
            )
        if not (steps > 0).all():
            raise MissingOptionError(
                f"The coordinates of the axis {name} repeat or change direction. Sort the points, or give --spacing "
                "if only the coordinates are wrong.",
                "spacing",
            )
    return ruler


def time_ruler(name: str, stored: np.ndarray, stated_step: float | None, *, may_be_rounded: bool) -> Ruler:
    """The times of the frames, which may be uneven but must increase."""
    ruler = _measure(name, stored, stated_step, _TIGHT_TOLERANCE, may_be_rounded=may_be_rounded)
    if len(stalls := np.flatnonzero(np.diff(ruler.positions) <= 0)):
        before, after = ruler.positions[stalls[0] : stalls[0] + 2]
        raise MissingOptionError(
            f"The times {name} do not increase: frame {stalls[0]} is at {before:g} and the next at {after:g}. "
            "Remove repeated frames, or give --dt (dt= in Python) if only the times are wrong.",
            "dt",
        )
    return ruler


def _measure(name: str, stored: np.ndarray, stated: float | None, tolerance: float, *, may_be_rounded: bool) -> Ruler:
    if not np.isfinite(stored).all():
        raise DataError(f"The coordinate {name} has missing values. Mend it, or give --spacing or --dt instead.")
    flipped = bool(stored[-1] < stored[0])
    values = stored.astype(float)[:: -1 if flipped else 1]
    if stated and np.allclose(np.diff(values), stated, rtol=1e-6, atol=0):
        return Ruler(values, stated, flipped)
    if len(values) < 2 or not (values[1:] > values[:-1]).all():
        return Ruler(values, None, flipped)

    index = np.arange(len(values))
    centred, rise = index - index[-1] / 2, values - values[0]
    step = np.sum(centred * rise) / np.sum(centred**2)
    error = np.abs(rise - rise.mean() - step * centred)
    single = stored.dtype.kind == "f" and stored.dtype.itemsize < 8
    noise = 2 * float(np.finfo(stored.dtype if single else float).eps) * np.abs(values).max()
    rounded = False
    if error.max() > max(tolerance * step, min(noise, _COARSEST_ROUNDING * step)):
        rounded = may_be_rounded and error.max() < step and _explained_by_rounding(values, step, error)
        if not rounded:
            return Ruler(values, None, flipped)
    noise = max(noise, 2 * error.max())
    step = _tidy(float(step), max(noise / index[-1], 1e-13 * step))
    if noise < 1e-9 * step:
        return Ruler(values, step, flipped)
    return Ruler(_tidy(float(values[0]), noise / 100) + step * index, step, flipped, rounded)


def _explained_by_rounding(values: np.ndarray, step: float, error: np.ndarray) -> bool:
    """Whether even positions, printed with as few digits as these have, could look like them."""
    magnitude = 10 ** np.floor(np.log10(np.abs(values), where=values != 0, out=np.full(len(values), -99.0)))

    def coarsest(units: np.ndarray) -> np.ndarray:
        for digits in range(10):
            # The last few rule out most units at once.
            parts = (values[part] / (units[part] * 10.0**-digits) for part in (slice(-100, None), slice(None)))
            if all((np.abs(counts - np.rint(counts)) <= 1e-12 * np.abs(counts)).all() for counts in parts):
                return units * 10.0**-digits
        return np.zeros(len(values))

    # The writer kept a fixed number of decimals, or of significant digits.
    quantum = np.maximum(coarsest(np.full(len(values), magnitude.max())), coarsest(magnitude))
    typical = quantum.mean()
    steps_fit = np.abs(np.diff(values) - step) <= (quantum[1:] + quantum[:-1]) / 2 + typical / len(values)
    if not (steps_fit.all() and (error <= (quantum + typical) / 2).all()):
        return False
    limit = _COARSEST_ROUNDING if len(values) > _FEW_POINTS else _COARSEST_ROUNDING_OF_FEW * (values % 1).any()
    return bool(np.median(quantum) <= limit * step)


def _tidy(value: float, uncertainty: float) -> float:
    """The short decimal or the 1/n that `value` stands for, if one lies too close to be a coincidence."""
    if abs(value) <= uncertainty:
        return 0.0 if uncertainty else value
    decimals = math.floor(-math.log10(30 * uncertainty)) if uncertainty else 15
    candidates = [round(value, decimals)]
    if abs(value) < 1 and value**2 > 30 * uncertainty:
        candidates.append(1 / round(1 / value))
    return next((tidy for tidy in candidates if tidy and abs(tidy - value) <= uncertainty), value)
