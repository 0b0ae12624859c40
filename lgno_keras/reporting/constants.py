"""A model's named constants and unknown functions, with how sure they are."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lgno_keras.forecasting.ensembles import covariance_matrix
from lgno_keras.models import LGNO
from lgno_keras.symbolic.dimensions import balances, unit_text
from lgno_keras.symbolic.functions import UnknownFunction
from lgno_keras.symbolic.parameters import OFFSETS
from pde_data import DataError

if TYPE_CHECKING:
    import pandas as pd

_STRONG_CORRELATION = 0.9
_MOST_LISTED_OFFSETS = 16


class FittedConstant(NamedTuple):
    """`error` is one standard error: inf where the data cannot tell the constant, and NaN where no fit measured it."""

    value: float
    error: float
    unit: str


class FittedFunction:
    """An unknown function of an equation. Call it on NumPy arrays, one for each argument.

    Attributes:
        ranges: For each argument, the least and the greatest value that the fit saw. Beyond them it is a guess.
    """

    def __init__(self, function: UnknownFunction, weights: np.ndarray, covariance: Mapping[str, Any] | None) -> None:
        self._function, self._weights = function, weights
        self.ranges = [
            (centre - spread, centre + spread)
            for centre, spread in zip(function.centres, function.spreads, strict=True)
        ]
        names, matrix = covariance_matrix(covariance)
        rows = [row for row, name in enumerate(names) if name.startswith(f"{function.name}:")]
        self._free, self._covariance = [int(names[row].partition(":")[2]) for row in rows], matrix[np.ix_(rows, rows)]

    def __call__(self, *arguments: ArrayLike) -> np.ndarray:
        return self._value(self._weights, arguments)

    def error(self, *arguments: ArrayLike) -> np.ndarray:
        """One standard error of the function's values; NaN where no fit measured it."""
        values = self(*arguments)
        if not self._free:
            return np.full_like(values, np.nan)
        # The function is linear in the weights that were fitted.
        slopes = np.stack(
            [self._value(self._weights + unit, arguments) - values for unit in np.eye(len(self._weights))[self._free]],
            -1,
        )
        return np.sqrt(np.abs(np.einsum("...i,ij,...j->...", slopes, self._covariance, slopes)))

    def _value(self, weights: np.ndarray, arguments: tuple[ArrayLike, ...]) -> np.ndarray:
        function = self._function
        if len(arguments) != len(function.centres):
            raise DataError(f"{function.name} takes {len(function.centres)} argument(s), not {len(arguments)}.")
        arrays = [np.asarray(argument, dtype=np.float64) for argument in arguments]
        return function.value(np, function.layers(weights), arrays, [0] * len(arrays))


def constants_of(model: LGNO, report: Mapping[str, Any]) -> dict[str, FittedConstant]:
    """From a report that still holds, or else from the weights."""
    if "constants" in report:
        return {
            name: FittedConstant(entry["value"], np.inf if entry["error"] is None else entry["error"], entry["unit"])
            for name, entry in report["constants"].items()
        }
    system, parameters = model.system, model.numbers
    values = {name: float(parameters[name].array[0]) for name in system.constants}
    found = balances(system.known, system.unknowns, values) if values else {}
    return {
        name: FittedConstant(value, np.nan, unit_text(found[name], system.domain)) for name, value in values.items()
    }


def covariance_table(stored: Mapping[str, Any] | None) -> pd.DataFrame:
    import pandas as pd

    names, matrix = covariance_matrix(stored)
    shown = [name for name in names if ":" not in name]
    return pd.DataFrame(matrix, index=names, columns=names).loc[shown, shown]


def constant_lines(constants: Mapping[str, FittedConstant], report: Mapping[str, Any]) -> Iterator[str]:
    """Each constant with its error and its unit, and then what the data cannot tell of them."""
    width = max(map(len, constants), default=0)
    for name, (value, error, unit) in constants.items():
        bound = " (at its bound)" * report.get("constants", {}).get(name, {}).get("at_bound", False)
        yield f"  {name:<{width}} = {value:.5g}{'' if np.isnan(error) else f' ± {error:.2g}'} {unit}".rstrip() + bound
    yield from doubts(constants, report)


def doubts(constants: Mapping[str, FittedConstant], report: Mapping[str, Any]) -> Iterator[str]:
    """What the data cannot tell of the constants."""
    if unknown := [name for name, constant in constants.items() if np.isinf(constant.error)]:
        yield (
            f"The data cannot tell {' and '.join(unknown)}: other values fit as well. Only a combination of them, if "
            "any, is known. Write a number for one, or merge them."
        )
    if vague := [name for name, (value, error, _) in constants.items() if abs(value) < error < np.inf]:
        yield f"The data cannot tell {' and '.join(vague)} from zero."
    names, matrix = covariance_matrix(report.get("covariance"))
    known = [row for row, name in enumerate(names) if name in constants and 0 < matrix[row, row] < np.inf]
    for first, second in combinations(known, 2):
        correlation = matrix[first, second] / np.sqrt(matrix[first, first] * matrix[second, second])
        if abs(correlation) > _STRONG_CORRELATION:
            yield f"{names[first]} and {names[second]} are strongly correlated ({correlation:+.3f})."


def sensor_lines(model: LGNO) -> list[str]:
    parameters, stored, lines = model.numbers, model.observation or {}, []
    offsets = parameters[OFFSETS].array if OFFSETS in parameters else stored.get("offsets")
    for name, values, form in (("offsets", offsets, "+.2g"), ("gains", stored.get("gains"), ".3f")):
        if values is not None:
            listed = ", ".join(format(value, form) for value in np.ravel(values))
            largest = f"up to {np.abs(values).max():.2g}"
            lines += [f"Sensor {name}: {listed if np.size(values) <= _MOST_LISTED_OFFSETS else largest}."]
    return lines
