"""Running a model on a recording: forecasts, identified sources and inferred forcing."""

from __future__ import annotations

import numpy as np
from keras import ops
from scipy.interpolate import make_interp_spline

from lgno_keras.forecasting.plans import chosen_frames, matched, plan_for, timed_for
from lgno_keras.models import FieldOperator
from lgno_keras.models.arguments import check_model
from pde_data import DataError, FieldData
from pde_data.field_data import check_recording

_BATCH_POINTS = 2**18


def model_inputs(model: FieldOperator, data: FieldData, sample: int, frames: slice) -> np.ndarray:
    """What the model reads of these frames. A second-order law's velocities are differences of the frames."""
    inputs = timed_for(model, data).inputs(sample, frames)
    if model.domain.order == 1:
        return inputs
    if data.num_frames < 2:
        raise DataError("A second-order law reads the velocity, which takes at least 2 frames.")
    u = np.asarray(data.read("u", sample), dtype=np.float64)
    velocity = np.gradient(u, data.times, axis=0, edge_order=2 if data.num_frames > 2 else 1)[frames]
    return np.concatenate([inputs[..., : data.channels], velocity, inputs[..., data.channels :]], axis=-1)


def response(model: FieldOperator, data: FieldData) -> np.ndarray:
    """The model's response to every frame, shaped like `data.u`: the source, or du/dt less any forcing."""
    model = matched(model, data)
    size = max(1, _BATCH_POINTS // int(np.prod(data.grid)))
    result = np.empty(data.u.shape, dtype=model.compute_dtype)
    for sample in range(data.num_samples):
        for start in range(0, data.num_frames, size):
            frames = slice(start, start + size)
            inputs = model_inputs(model, data, sample, frames)
            result[sample, frames] = ops.convert_to_numpy(model(np.array(inputs, dtype=result.dtype)))
            if np.isfinite(inputs).all() and not np.isfinite(result[sample, frames]).all():
                raise DataError("The response overflowed. Check that the field is in the units of the training data.")
    return result


def forecast(model: FieldOperator, data: FieldData, start: int = 0, steps: int | None = None) -> FieldData:
    """Roll out from frame `start` with the recording's own conditioning, forcing, rim and times.

    A model that was fitted through noise or an instrument starts from the state that the frames up to `start` imply.
    `steps` defaults to the rest of the recording. The result keeps its coordinates, names and units. For a model
    that identifies sources, the result is those frames with the identified `source`.
    """
    check_model(model)
    check_recording(data)
    if model.domain.task == "source":
        chosen = chosen_frames(data, start, steps)
        return chosen.replace(source=response(model, chosen), forcing=None)
    plan = plan_for(model, data, start, steps)
    return plan.like.replace(u=plan.whole(), times=plan.times, dt=plan.like.dt)


def infer_forcing(model: FieldOperator, data: FieldData) -> np.ndarray:
    """The forcing that explains a recording under the model's law, shaped like `data.u`.

    It is du/dt less the response. For an Euler model that is the forward difference, which a rollout reproduces
    exactly (the last frame repeats the one before); otherwise it is the derivative of a quintic spline in time.
    """
    check_model(model)
    check_recording(data)
    if model.domain.task != "evolution":
        raise DataError("Inferring a forcing needs an evolution model. This one gives the source directly.")
    if data.num_frames < 2 or data.dt is None:
        raise DataError("Inferring a forcing needs at least 2 frames and the time between them.")
    u = np.asarray(data.u, dtype=np.float64)
    u = u if data.mask is None else np.where(data.mask[..., None], u, 0.0)
    if not np.isfinite(u).all():
        raise DataError("Inferring a forcing needs a recording without gaps (NaN). Fill them, or choose other frames.")
    law = response(model, data)
    if model.integrator.method == "euler":
        forcing = np.diff(u, axis=1) / np.diff(data.times).reshape(-1, *(1,) * (u.ndim - 2)) - law[:, :-1]
        return np.concatenate([forcing, forcing[:, -1:]], axis=1)
    spline = make_interp_spline(data.times, u, k=min(5, data.num_frames - 1), axis=1)
    return spline(data.times, nu=model.domain.order) - law
