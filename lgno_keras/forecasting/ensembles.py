"""Many forecasts in one rollout, from constants and starts that the readings leave possible."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from lgno_keras.inference.estimate import Estimate
from lgno_keras.inference.prediction import Prediction
from lgno_keras.inference.shooting.rollouts import chunks
from lgno_keras.inference.spectra import cosine_waves
from lgno_keras.symbolic.parameters import COEFFICIENTS

_STARTS_PER_FUNCTION = 4
"""Each draw of an unknown function needs a rollout of its own, so several members share one."""


class Spread(NamedTuple):
    """The members' mean and variance, each (frames, *grid, channels), and the share of them that blew up."""

    mean: np.ndarray
    variance: np.ndarray
    lost: float


class Covariance(NamedTuple):
    names: list[str]
    matrix: np.ndarray


def covariance_matrix(stored: Mapping[str, Any] | None) -> Covariance:
    """The names and the matrix of a report's "covariance"."""
    names = list(stored["names"]) if stored else []
    matrix = np.array(stored["matrix"] if stored else [], dtype=float).reshape(len(names), len(names))
    return Covariance(names, np.where(np.isnan(matrix), np.inf, matrix))


def ensemble_spread(
    prediction: Prediction,
    centre: np.ndarray,
    covariance: Covariance,
    start_variance: np.ndarray,
    members: int,
) -> Spread:
    """Monte Carlo in antithetic pairs, so that the mean is the plain forecast for as long as errors grow linearly.

    Args:
        prediction: One sample's forecast.
        centre: Its readings with the fitted constants, (frames, *grid, channels).
        covariance: Of the law's numbers, as the report names them.
        start_variance: The variance of the white error in the readings that the start came from, (channels,).
        members: A multiple of 8.
    """
    law, generator = prediction.law, np.random.default_rng(0)
    repeats = _STARTS_PER_FUNCTION if law.system.functions else 1
    steps = np.repeat(_parameter_steps(law, covariance, members // 2 // repeats, generator), repeats, axis=0)
    rows = law.parameters.vector + np.concatenate([steps, -steps])
    errors = law.observation.fields(_start_errors(centre[0], start_variance, members // 2, generator))
    states = prediction.state.repeat(members, axis=1)
    for field, error in zip(states, np.concatenate([errors, -errors], axis=1), strict=False):
        # A field that is nowhere negative stays so, as a law such as (u u_x)_x needs.
        field[...] = (field + error).clip(min=0 if field.min() >= 0 else -np.inf)

    sums, squares, kept, first = np.zeros_like(centre), np.zeros_like(centre), 0, 0
    for chunk in chunks(law, prediction.batch, rows):
        departures = prediction.readings(chunk, states[:, first : first + len(chunk)]) - centre
        first += len(chunk)
        departures = departures[np.isfinite(departures).reshape(len(chunk), -1).all(axis=1)]
        sums += departures.sum(axis=0)
        squares += np.square(departures).sum(axis=0)
        kept += len(departures)
    shift = sums / max(kept, 1)
    return Spread(centre + shift, (squares / max(kept, 1) - shift**2).clip(min=0), 1 - kept / members)


def _parameter_steps(law: Estimate, covariance: Covariance, count: int, generator: np.random.Generator) -> np.ndarray:
    """Normal draws (count, parameters) with that covariance. A number that the data cannot tell stays as it is."""
    names, matrix = covariance
    places = _places(law, names)
    known = [row for row, name in enumerate(names) if name in places and 0 < matrix[row, row] < np.inf]
    steps = np.zeros((count, law.parameters.size))
    if known:
        errors = np.sqrt(np.diag(matrix)[known])
        values, vectors = np.linalg.eigh(matrix[np.ix_(known, known)] / np.outer(errors, errors))
        draws = generator.normal(size=(count, len(known)))
        if len(known) <= count:
            # Orthogonal draws have the covariance exactly, however few they are.
            draws = np.sqrt(count) * np.linalg.qr(draws).Q
        steps[:, [places[names[row]] for row in known]] = (draws * np.sqrt(values.clip(min=0))) @ vectors.T * errors
    return steps


def _places(law: Estimate, names: list[str]) -> dict[str, int]:
    """Where the parameters' vector holds the covariance's entries, which are named as in "D", "D[1]" and "g:24"."""
    parameters = law.parameters
    places: dict[str, int] = {}
    for name in law.system.constants:
        indices = parameters.indices(name).tolist()
        places |= {name: indices[0]} if len(indices) == 1 else {f"{name}[{i}]": at for i, at in enumerate(indices)}
    for function in law.system.functions:
        places |= {f"{function.name}:{i}": at for i, at in enumerate(parameters.indices(function.name).tolist())}
    # The coefficients come first, in the order of the system's parts.
    return dict(zip(names, parameters.indices(COEFFICIENTS).tolist(), strict=False)) | places


def _start_errors(frame: np.ndarray, variance: np.ndarray, count: int, generator: np.random.Generator) -> np.ndarray:
    """Draws (channels, count, *grid) of the error that Wiener's filter leaves in a frame (*grid, channels).

    That is the noise in the waves that the frame holds, and none in the others.
    """
    power = ndimage.uniform_filter(cosine_waves(frame) ** 2, 3, axes=range(frame.ndim - 1)).clip(min=0)
    sizes = np.sqrt(variance * power / (power + variance).clip(min=1e-300))
    draws = [cosine_waves(sizes * generator.normal(size=frame.shape), inverse=True) for _ in range(count)]
    return np.moveaxis(np.stack(draws), -1, 0)
