"""The least-squares problem of a small model that is no stencil, with its Jacobian by forward differentiation."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import keras
import numpy as np
from keras import ops

from lgno_keras.discretisation import Tensor
from lgno_keras.layers import vectors
from lgno_keras.models import FieldOperator
from lgno_keras.stepping import backend
from lgno_keras.training.least_squares import Iterate, descent
from pde_data import DataError, FieldData

_MOST_PARAMETERS, _MOST_ENTRIES = 3000, 50_000_000


def whole_field_iterates(
    model: FieldOperator, recordings: Sequence[FieldData], points: int, iterations: int, seed: int
) -> Iterator[Iterate]:
    """Gauss–Newton on whole frames, about `points` points in all, against the forward difference or the source."""
    inputs, target = _pairs(recordings, points, seed)
    weights, dtype = model.trainable_weights, model.compute_dtype
    count = len(start := vectors.values_of(weights))
    if count > _MOST_PARAMETERS or count * target.size > _MOST_ENTRIES:
        raise DataError(f"{count} parameters on {target.size} values are too many for Gauss–Newton. Use train_adam.")
    scales = np.sqrt(np.mean(target.reshape(-1, target.shape[-1]) ** 2, axis=0)).clip(min=1e-300)

    def respond(parameters: Tensor, z: Tensor) -> Tensor:
        with keras.StatelessScope(list(zip(weights, vectors.shaped_like(weights, parameters), strict=True))):
            return model.call(z)

    def slope(parameters: Tensor, direction: Tensor, z: Tensor) -> Tensor:
        return ops.jvp(lambda values: respond(values, z), (parameters,), (direction,))[1]

    forward, derivative = (backend.compile_function(function, []) for function in (respond, slope))
    inputs = inputs.astype(dtype)

    def jacobian(parameters: np.ndarray) -> np.ndarray:
        columns = [derivative(parameters.astype(dtype), unit, inputs) / scales for unit in np.eye(count, dtype=dtype)]
        return np.reshape(columns, (count, -1)).T

    return descent(
        lambda parameters: ((forward(parameters.astype(dtype), inputs) - target) / scales).ravel(),
        jacobian,
        start,
        decayed=np.zeros(count),  # A ridge would hold a product of networks, such as DeepONet, at zero.
        iterations=iterations,
        tolerance=10 * float(np.finfo(dtype).eps),
    )


def _pairs(recordings: Sequence[FieldData], points: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    evolving = recordings[0].task == "evolution"
    places = [
        (data, sample, frame)
        for data in recordings
        for sample, frame in np.ndindex(data.num_samples, data.num_frames - evolving)
        if data.grid == recordings[0].grid
    ]
    inputs, targets = [], []
    for index in np.random.default_rng(seed).permutation(len(places)):
        data, sample, frame = places[index]
        if evolving:
            before, after = data.read("u", sample, slice(frame, frame + 2)).astype(np.float64)
            target = (after - before) / (data.times[frame + 1] - data.times[frame])
            target -= 0.0 if data.forcing is None else data.read("forcing", sample, frame)
        else:
            target = data.read("source", sample, frame)
        if np.isfinite(target).all() and np.isfinite(z := data.inputs(sample, frame)).all():
            inputs.append(z)
            targets.append(target)
        if len(inputs) * np.prod(data.grid) >= points:
            break
    if not inputs or any(side.kind == "open" for sides in recordings[0].walls for side in sides or ()):
        raise DataError("This model needs whole frames, without gaps (NaN) or open sides. Use train_adam.")
    return np.stack(inputs), np.stack(targets)
