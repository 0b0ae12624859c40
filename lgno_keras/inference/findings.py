"""What an estimate tells, as the plain values of a model's report."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from lgno_keras.inference.check import Check
from lgno_keras.inference.estimate import Estimate
from lgno_keras.inference.readings import Readings
from lgno_keras.inference.shooting.trials import velocity_frames
from lgno_keras.inference.uncertainty import standard_error
from lgno_keras.inference.walls import wall_texts
from lgno_keras.models import LGNO
from lgno_keras.symbolic.dimensions import balances, unit_text
from lgno_keras.symbolic.parameters import COEFFICIENTS, GAINS, OFFSETS
from lgno_keras.symbolic.text import Named, named

POOR = 0.1
"""The share of the motion above which what a law leaves unexplained is no small remainder."""

_MOST_LISTED_SENSORS = 1024


def common_report(law: Estimate, readings: Readings, check: Check | None) -> dict[str, Any]:
    """What `fit` and `calibrate` both say, of a law with its covariance."""
    system, parameters = law.system, law.parameters

    def by_sensor(name: str) -> Any:
        array = np.moveaxis(parameters[name].array, 0, -1) if name in parameters else None
        return None if array is None or array.size > _MOST_LISTED_SENSORS else array.squeeze().tolist()

    return {
        "estimator": law.estimator.name,
        "held_out": check.summary() if check else {"error": None, "no_law": None, "noise": None, "blocks": []},
        "covariance": _covariance(law),
        "offsets": by_sensor(OFFSETS),
        "gains": by_sensor(GAINS),
        "walls": list(wall_texts(system, parameters)),
        "rim_rows": system.rim_width if system.domain.has_open_side else None,
        "velocity_frames": (velocity_frames(readings) - 1) * readings.stride + 1 if system.domain.order == 2 else 1,
        "integrator": str(system.integrator) if readings.evolving else None,
        "noise": readings.noise_level,
        "noisy": readings.noisy or readings.has_many_gaps,
        "noise_rms": list(law.observation.noise),
        "unexplained": law.unexplained,
        "notes": [note for note in readings.originals[0].notes if note.startswith("Binned")],
    }


def numbers_before_the_check(checked: Estimate, model: LGNO) -> list[float] | None:
    """`model.numbers.vector` as it was before the sealed frames were fitted too; None if the law was another."""
    before, now = checked.parameters, model.numbers
    arrays = {name: before[name].array for name in now if now[name].size and name in before}
    means = [a.mean(keepdims=True) if name in checked.system.constants else a for name, a in arrays.items()]
    vector = np.concatenate([np.zeros(0), *means])
    return vector.tolist() if 0 < len(vector) == now.size else None


def constants_report(law: Estimate) -> dict[str, Any]:
    assert law.covariance is not None
    system, parameters, errors = law.system, law.parameters, np.sqrt(np.abs(np.diag(law.covariance)))
    means = {name: float(parameters[name].values.mean()) for name in system.constants}
    found = balances(system.known, system.unknowns, means)
    constants = {}
    for name in system.constants:
        block, unit = parameters[name], unit_text(found[name], system.domain)
        for label, value, error in zip(
            _labels(name, block.size), block.values, errors[parameters.indices(name)], strict=True
        ):
            at_bound = bool(value <= np.max(block.low) or value >= np.min(block.high))
            constants[label] = {"value": float(value), "error": _plain(error), "unit": unit, "at_bound": at_bound}
    count = sum(parameters[name].size for name in system.unknowns.values())
    return {"constants": constants, "parameters": count, "uncertainty": _term_errors(law)}


def _term_errors(law: Estimate) -> Named:
    """The standard errors that the constants give the terms' coefficients, where a term holds no constant inside."""
    assert law.covariance is not None
    system, parameters = law.system, law.parameters
    here = {term: value for value, term in system.right_side(parameters)}
    slopes = {term: np.zeros(parameters.size) for term in here}
    for index in (index for name in system.constants for index in parameters.indices(name)):
        step = 1e-6 * (parameters.vector[index] or 1.0)
        moved = parameters.at(parameters.vector + step * (np.arange(parameters.size) == index))
        there = {term: value for value, term in system.right_side(moved)}
        for term in here:
            slopes[term][index] = (there.get(term, np.nan) - here[term]) / step
    errors = ((standard_error(law.covariance, shares), term) for term, shares in slopes.items())
    return named(tuple(entry for entry in errors if np.isfinite(entry[0])), system.domain, system.notation)


def quality_report(law: Estimate, check: Check | None, jump: str | None) -> dict[str, Any]:
    """Whether a given equation fits, and if not, where."""
    if law.leaves_only_noise or (law.systematic <= law.chance and law.unexplained <= POOR):
        text = "The equation fits the recording to within its noise."
        if check is not None and not check.passes:
            text += " Its forecast of the sealed frames is poor all the same, so check any forecast that you use."
        return {"fits": True, "is_poor": False, "text": text}
    time, position = law.estimator.worst_place(law)
    domain = law.system.domain
    place = ", ".join(
        f"{name} = {x:.4g}" for name, x in zip((domain.time_name, *domain.axis_names), (time, *position), strict=False)
    )
    is_poor = law.unexplained > POOR or (check is not None and not check.passes)
    opening = "The equation does not fit the recording" if is_poor else "The equation fits, but not to within the noise"
    text = f"{opening}: it leaves {min(law.unexplained, 1):.1%} of the motion unexplained, most of all near {place}."
    text += " Do not trust its constants. " + (jump or "Check its terms and the sides.") if is_poor else ""
    return {"fits": False, "is_poor": bool(is_poor), "text": text, "time": time, "position": list(position)}


def _covariance(law: Estimate) -> dict[str, Any]:
    """That of the numbers which the model holds as weights. None stands for an infinite variance."""
    if law.covariance is None:
        return {"names": [], "matrix": []}
    entries = list(_held_numbers(law))
    names, indices, factors = zip(*entries, strict=True) if entries else ((), (), ())
    matrix = law.covariance[np.ix_(indices, indices)] * np.outer(factors, factors)
    return {"names": list(names), "matrix": [[_plain(value) for value in row] for row in matrix]}


def _held_numbers(law: Estimate) -> Iterator[tuple[str, int, float]]:
    """Each one's name, its place in the parameters' vector, and its ratio to the entry there.

    A coefficient is named by its part, and a function's weight by its place in the network, as in "g:24".
    """
    system, parameters, notation = law.system, law.parameters, law.system.notation
    for part, index in zip(system.parts, parameters.indices(COEFFICIENTS), strict=True):
        field = f" in {system.domain.names[part[0][1].output]}" * (system.domain.channels > 1)
        yield notation.sum(part, lambda value: f"{value:.6g}", bare_ones=True) + field, index, 1.0
    for name in system.constants:
        yield from (
            (label, index, 1.0)
            for label, index in zip(_labels(name, parameters[name].size), parameters.indices(name), strict=True)
        )
    for function in system.functions:
        basis = parameters[function.name].basis
        assert basis is not None
        for row, index in zip(basis, parameters.indices(function.name), strict=True):
            yield f"{function.name}:{row.argmax()}", index, row.max()


def _labels(name: str, count: int) -> list[str]:
    return [name] if count == 1 else [f"{name}[{index}]" for index in range(count)]


def _plain(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
