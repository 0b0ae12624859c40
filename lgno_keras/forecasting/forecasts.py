"""Running a model on a recording: forecasts, identified sources and inferred forcing."""

from __future__ import annotations

import warnings
from typing import Any, TypeVar

import numpy as np
from keras import ops
from scipy.interpolate import make_interp_spline

from lgno_keras.discretisation.gaps import bridged
from lgno_keras.discretisation.halo import following_the_law
from lgno_keras.models import FieldOperator
from lgno_keras.models.arguments import check_model, check_recording
from lgno_keras.models.matching import needed_changes
from pde_data import DataError, DataWarning, FieldData
from pde_data.arguments import whole_number

Model = TypeVar("Model", bound=FieldOperator)
_BATCH_POINTS = 2**18
_MOST_BRIDGED_BYTES = 2**25


def matched(model: Model, data: FieldData) -> Model:
    """The model itself if it suits the recording, a copy adapted to it where that is valid, and an error otherwise."""
    check_model(model)
    check_recording(data)
    domain, changes = model.domain, needed_changes(model, data)
    if "boundary" in changes:
        warnings.warn(
            f"The model was fitted with the boundary {domain.boundary!r} ({domain.centering}-centred) and now runs "
            f"with the data's, {data.boundary!r} ({data.centering}-centred).",
            DataWarning,
            stacklevel=2,
        )
    return model.adapted(**changes) if changes else model


def model_inputs(model: FieldOperator, data: FieldData, sample: int, frames: slice) -> np.ndarray:
    """What the model reads of these frames. A second-order law's velocities are differences of the frames."""
    inputs = data.inputs(sample, frames)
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

    `steps` defaults to the rest of the recording. The result keeps its coordinates, names and units. For a model
    that identifies sources, the result is those frames with the identified `source`.
    """
    check_model(model)
    check_recording(data)
    if model.domain.task == "source":
        chosen = chosen_frames(data, start, steps)
        return chosen.replace(source=response(model, chosen), forcing=None)
    plan = Plan(model, data, start, steps)
    return plan.like.replace(u=plan.model.rollout(**plan.arguments), times=plan.times, dt=plan.like.dt)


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


class Plan:
    """A rollout's arguments as a recording gives them, and the recording's description for the result."""

    def __init__(self, model: FieldOperator, data: FieldData, start: int, steps: int | None) -> None:
        self.model = matched(model, data)
        domain, dt = self.model.domain, self.model.domain.dt or 1.0
        rest = chosen_frames(data, start)
        if steps is None and rest.num_frames == 1:
            raise DataError(f"Frame {start} is the recording's last, so say how far to go with steps (--steps).")
        steps = rest.num_frames - 1 if steps is None else whole_number("steps", steps, least=0)
        self.arguments: dict[str, Any] = {"u0": rest.read("u", frames=0), "steps": steps}
        if domain.order == 2:
            self.arguments["velocity"] = self._velocity(data, start % data.num_frames)
        varying = {name: getattr(data, name) for name in ("conditioning", "forcing")}
        varying["rim"] = data.u if domain.has_open_side else None
        for name, array in varying.items():
            if (
                array is not None
                and (array.shape[1] > 1 or name == "rim")
                and rest.num_frames < steps + (name == "rim")
            ):
                raise DataError(
                    f"The recording's {name} ends {rest.num_frames - 1} frames after frame {start}, "
                    f"so it cannot drive {steps} steps. Ask for fewer."
                )
            self.arguments[name] = None if array is None else getattr(rest, "u" if name == "rim" else name)
        if domain.has_open_side and (rim := rest.frames(0, steps + 1)).nbytes < _MOST_BRIDGED_BYTES:
            self.arguments["rim"] = _bridged_rim(rim.loaded(), self.model)
        if data.dt is None and data.num_frames > 1:
            warnings.warn(
                f"The recording does not give the time between its frames, so it is taken as the model's, {dt:g}. "
                "If it is another, give it with dt= or --dt.",
                DataWarning,
                stacklevel=3,
            )

        known = rest.times[: steps + 1] if data.dt else np.zeros(1)
        self.times = np.concatenate([known, known[-1] + dt * np.arange(1, steps + 2 - len(known))])
        if not data.evenly_timed:
            self.arguments["times"] = self.times
        constant = data.conditioning is not None and data.conditioning.shape[1] == 1
        self.like = rest.frames(0, 1).replace(
            dt=dt,
            boundary=domain.boundary,
            centering=domain.centering,
            conditioning=data.conditioning if constant else None,
            forcing=None,
            source=None,
            notes=(),
        )

    def _velocity(self, data: FieldData, start: int) -> np.ndarray:
        if not start:
            raise DataError(
                "This law is of second order in time, and takes its velocity from the frames up to the start. "
                "Start at frame 1 or later (start=, --start), or give rollout the velocity."
            )
        # Noise in the velocity falls with more frames.
        count = self.model.report.get("velocity_frames", 2)
        return self.model.velocity(data.frames(max(0, start + 1 - count), start + 1))


def chosen_frames(data: FieldData, start: int, steps: int | None = None) -> FieldData:
    """Frame `start`, which counts from the end if it is negative, and the `steps` frames after it or all of them."""
    if isinstance(start, bool) or not isinstance(start, int | np.integer):
        raise DataError(f"start must be the number of a frame, not {start!r}.")
    if not -data.num_frames <= start < data.num_frames:
        raise DataError(f"There is no frame {start}: the recording has the frames 0 to {data.num_frames - 1}.")
    first = start % data.num_frames
    left = data.num_frames - 1 - first
    if steps is not None and whole_number("steps", steps, least=0) > left:
        raise DataError(f"The recording has {left} frames after frame {start}, not {steps}. Ask for fewer.")
    return data.frames(first, None if steps is None else first + steps + 1)


def _bridged_rim(data: FieldData, model: FieldOperator) -> np.ndarray:
    """The frames, with the readings that the rim missed interpolated in time."""
    rim = ~following_the_law(model.domain, data.grid, model.rim_width) & (True if data.mask is None else data.mask)
    if not (gaps := np.isnan(data.u[:, :, rim]).sum()):
        return data.u
    frames = np.array(data.u)
    frames[:, :, rim] = np.moveaxis(bridged(np.moveaxis(frames[:, :, rim], 1, 0), data.times), 0, 1)
    if np.isfinite(frames[:, :, rim]).all():
        warnings.warn(f"The rim has {gaps} gaps (NaN), which were interpolated in time.", DataWarning, stacklevel=4)
    return frames
