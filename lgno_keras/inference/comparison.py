"""Rival equations on the same recordings, in one table."""

from __future__ import annotations

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from lgno_keras.inference.calibration import Calibration, prepared_recordings
from lgno_keras.inference.declaration import Declaration, names_of
from lgno_keras.inference.delivery import checked_dtype
from lgno_keras.inference.estimate import Estimate
from lgno_keras.inference.estimators import on_equal_terms
from lgno_keras.models import LGNO
from pde_data import DataError, FieldData

if TYPE_CHECKING:
    import pandas as pd

_NUMBERS_IN_A_SHAPE = 3
"""An unknown function or profile is priced as so many constants."""
_CLEAR = 0.5
"""The winner must cost less than each rival by this share of a constant's price."""


@dataclass(frozen=True)
class Comparison:
    """What `compare` found. `print` it.

    Attributes:
        best: The winner's name; None where the data cannot tell, or where no equation fits.
        reason: Why, in a sentence.
        models: Each equation's calibrated model. One that could not be fitted is left out, and its row says why.
        table: A row for each equation, the best first. `cost` is in prices of one constant, above the least;
            `sealed_error` and `no_law` are those of a forecast of the sealed frames, over their variation.
    """

    best: str | None
    reason: str
    models: dict[str, LGNO] = field(repr=False)
    table: pd.DataFrame = field(repr=False)

    def __str__(self) -> str:
        return f"{self.table.to_string(float_format=lambda value: f'{value:.3g}')}\n\n{self.reason}"

    def _repr_html_(self) -> str:
        table = self.table.to_html(float_format=lambda value: f"{value:.3g}", na_rep="", border=0, escape=True)
        return f"<p><strong>{html.escape(self.reason)}</strong></p>\n{table}"


def compare(
    equations: Mapping[str, str | Sequence[str]],
    data: FieldData | Sequence[FieldData],
    *,
    parameters: Mapping[str, float | tuple[float, float]] | None = None,
    separate: Sequence[str] = (),
    functions: Sequence[str] = (),
    profiles: Sequence[str] = (),
    observed: str | Mapping[str, str] | None = None,
    dtype: str | None = None,
) -> Comparison:
    """Calibrate rival equations, and say which one the recording favours, if any.

    They are ranked by their misfit plus a price for each constant, without the sealed frames. Each then forecasts
    those. The keywords are those of `calibrate`, and apply to each equation that has their names.

    Args:
        equations: Two or more, by name, as in `{"fisher": "u_t = D*u_xx + r*u*(1 - u)", ...}`.
        data: The readings.
    """
    import pandas as pd

    if not isinstance(equations, Mapping) or len(equations) < 2:
        raise DataError('compare needs two or more equations by name, as in {"heat": "u_t = D*u_xx", "other": ...}.')
    dtype, recordings = checked_dtype(dtype), prepared_recordings(data)
    calibrations = _calibrations(equations, recordings, parameters or {}, separate, functions, profiles, observed)
    laws, models, failures = {}, {}, {}
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        for name, calibration in calibrations.items():
            try:
                law = calibration.searched()
                models[name], laws[name] = calibration.model(law, dtype), law
            except DataError as error:
                failures[name] = str(error)
        if not laws:
            raise DataError(f"None of the equations could be fitted. {next(iter(failures.values()))}")
        costs = _costs(dict(zip(laws, on_equal_terms(list(laws.values())), strict=True)), models)
    rows = {name: _row(models[name], costs[name]) for name in sorted(costs, key=costs.__getitem__)}
    rows |= {
        name: {"equation": "; ".join(calibrations[name].declaration.lines), "fit": why}
        for name, why in failures.items()
    }
    return Comparison(*_winner(costs, models), models, pd.DataFrame.from_dict(rows, orient="index"))


def _calibrations(
    equations: Mapping[str, Any],
    recordings: list[FieldData],
    parameters: Mapping[str, Any],
    separate: Sequence[str],
    functions: Sequence[str],
    profiles: Sequence[str],
    observed: Any,
) -> dict[str, Calibration]:
    lists = [
        names_of(names, option)
        for names, option in ((separate, "separate"), (functions, "functions"), (profiles, "profiles"))
    ]
    if not isinstance(parameters, Mapping):
        raise DataError(f'parameters must be a dict, such as {{"K": 20, "m": (1, 4)}}, not {parameters!r}.')
    unused, result = {*parameters, *(name for names in lists for name in names)}, {}
    for label, equation in equations.items():
        words = Declaration.of(equation).words
        each, shapes, places = ([name for name in names if name in words] for names in lists)
        is_direct = isinstance(observed, str) and not Declaration.of(observed).words <= words
        declaration = Declaration.of(equation, None, shapes, places, None if is_direct else observed)
        result[label] = Calibration(declaration, recordings, {k: v for k, v in parameters.items() if k in words}, each)
        unused -= words
    if unused:
        raise DataError(f"None of the equations has {min(unused)!r}. Check its spelling.")
    return result


def _costs(laws: dict[str, Estimate], models: dict[str, LGNO]) -> dict[str, float]:
    """The misfit plus a price for each number, in units of that price and above the least."""
    closest = min(laws.values(), key=lambda law: law.misfit)
    price = max(closest.price(), 1e-9)
    costs = {}
    for name, law in laws.items():
        shapes = len(law.system.functions) + len(law.system.profiles)
        costs[name] = law.misfit / price + len(models[name].report["constants"]) + _NUMBERS_IN_A_SHAPE * shapes
    return {name: cost - min(costs.values()) for name, cost in costs.items()}


def _row(model: LGNO, cost: float) -> dict[str, Any]:
    report, quality = model.report, model.report["quality"]
    constants = (
        f"{name} = {entry['value']:.4g} ± {entry['error'] or np.inf:.2g}" for name, entry in report["constants"].items()
    )
    return {
        "equation": "; ".join(report["equations"]),
        "constants": ", ".join(constants),
        "cost": cost,
        "sealed_error": report["held_out"]["error"],
        "no_law": report["held_out"]["no_law"],
        "fit": "within the noise" if quality["fits"] else "poor" if quality["is_poor"] else "not within the noise",
    }


def _winner(costs: dict[str, float], models: dict[str, LGNO]) -> tuple[str | None, str]:
    first, *others = sorted(costs, key=costs.__getitem__)
    if models[first].report["quality"]["is_poor"]:
        return None, f"No winner: {first} is the closest, but it does not fit the recording either."
    if near := [name for name in others if costs[name] < _CLEAR]:
        return None, (
            f"No winner: the recording cannot tell {first} from {' or '.join(near)}. One with a wider range of values "
            "and wavelengths, or with less noise, might."
        )
    return first, f"The recording favours {first}: no rival fits as well for its number of constants."
