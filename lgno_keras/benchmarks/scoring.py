"""The score of each benchmark, as the paper defines it."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from lgno_keras.benchmarks.splits import test_data, unseen_flows
from lgno_keras.forecasting.evaluation import evaluate
from lgno_keras.forecasting.forecasts import response
from lgno_keras.models import FieldOperator
from lgno_keras.stepping.checks import RolloutError
from pde_data import DataWarning, FieldData

CHECK_FRAMES = 20
"""The frames of the quick score in the manifest, which the tests recompute."""


def score(model: FieldOperator, problem: str, frames: int | None = None) -> dict[str, Any]:
    """The relative L² `error` on the problem's test data, None if it diverges, with the problem's further figures.

    A model with pressure projection is scored without the forcing, by its median error on unseen flows. With
    `frames`, trajectories are cut to that length and only the error is given.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        if model.integrator.projection:
            return {"error": _median([_error(model, flow.replace(forcing=None)) for flow in unseen_flows(frames)])}
        tests = test_data(problem, frames if model.domain.task == "evolution" else None)
        if problem == "gpe2d":
            return _by_potential(model, tests)
        data = tests["test"]
        result = {"error": _response_error(model, data) if problem == "se3d" else _error(model, data)}
        if frames is None and problem == "se3d":
            result["rollout_error"] = _error(model, data)
        if frames is None and problem == "ns2d":
            result["unseen_error"] = _median([_error(model, flow) for flow in unseen_flows()])
        return result


def label(run: dict[str, Any]) -> str | None:
    """The warning that a model with these figures from `score` must carry, if any."""
    errors = [run[key] for key in ("error", "rollout_error", "unseen_error") if key in run]
    if None in errors:
        return "diverges"
    return "no better than zero" if max(errors) >= 1 else None


def _error(model: FieldOperator, data: FieldData) -> float | None:
    try:
        return evaluate(model, data).relative_l2
    except RolloutError:
        return None


def _median(errors: list[float | None]) -> float | None:
    median = np.median([np.inf if error is None else error for error in errors])
    return float(median) if np.isfinite(median) else None


def _response_error(model: FieldOperator, data: FieldData) -> float:
    """The error of ψ_t, which Euler frames give exactly for all but the last."""
    predicted, errors, sizes = response(model, data), 0.0, 0.0
    for frame in range(data.num_frames - 1):
        true = (data.u[:, frame + 1] - data.u[:, frame]) / data.dt
        errors, sizes = errors + np.sum((predicted[:, frame] - true) ** 2), sizes + np.sum(true**2)
    return float(np.sqrt(errors / sizes))


def _by_potential(model: FieldOperator, tests: dict[str, FieldData]) -> dict[str, Any]:
    results = {name: evaluate(model, data) for name, data in tests.items()}
    predicted = np.concatenate([result.prediction for result in results.values()])
    true = np.concatenate([data.read("source") for data in tests.values()])
    return {
        "error": float(np.linalg.norm(predicted - true) / np.linalg.norm(true)),
        "by_potential": {name: list(result.by_channel.values()) for name, result in results.items()},
    }
