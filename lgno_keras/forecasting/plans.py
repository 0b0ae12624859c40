"""A forecast of a recording, checked and ready to run: on the model itself, or through its instrument."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from lgno_keras.discretisation.domain import Domain, check_same_meaning
from lgno_keras.discretisation.gaps import bridged
from lgno_keras.discretisation.halo import following_the_law
from lgno_keras.discretisation.refinement import unbounded_ends
from lgno_keras.inference.declaration import with_time
from lgno_keras.inference.delivery import estimate_of, with_solver_steps
from lgno_keras.inference.estimate import Estimate
from lgno_keras.inference.noise import NOISY, noise_sizes
from lgno_keras.inference.prediction import Prediction
from lgno_keras.inference.shooting.rollouts import seconds
from lgno_keras.inference.shooting.segments import Batch
from lgno_keras.models import LGNO, FieldOperator
from lgno_keras.models.arguments import check_model
from lgno_keras.models.matching import needed_changes
from lgno_keras.stepping.checks import RolloutError, check_memory, check_signal_names
from lgno_keras.stepping.probing import surveyed_inputs
from lgno_keras.symbolic.parameters import OFFSETS, Block
from pde_data import DataError, DataWarning, FieldData
from pde_data.arguments import whole_number
from pde_data.field_data import check_recording

Model = TypeVar("Model", bound=FieldOperator)
FEW_FRAMES = 8
"""Fewer show neither the noise nor the climate."""
_MOST_BRIDGED_BYTES = 2**25
_MOST_ESTIMATED_POINTS, _MOST_QUICK_POINTS = 128 * 128, 1024


def matched(model: Model, data: FieldData) -> Model:
    """The model itself if it suits the recording, a copy adapted to it where that is valid, and an error otherwise."""
    check_model(model)
    check_recording(data)
    domain, changes = model.domain, needed_changes(model, timed_for(model, data))
    if "boundary" in changes:
        warnings.warn(
            f"The model was fitted with the boundary {domain.boundary!r} ({domain.centering}-centred) and now runs "
            f"with the data's, {data.boundary!r} ({data.centering}-centred).",
            DataWarning,
            stacklevel=2,
        )
    return model.adapted(**changes) if changes else model


def timed_for(model: FieldOperator, data: FieldData) -> FieldData:
    """The recording, with the time as a channel if the model reads it."""
    return data if model.domain.start_time is None else with_time(data)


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


def plan_for(model: FieldOperator, data: FieldData, start: int, steps: int | None) -> Plan:
    """Through the instrument wherever the readings are not the model's state."""
    check_model(model)
    check_recording(data)
    if not isinstance(model, LGNO) or not (model.observation or separate_constants(model)):
        return DirectPlan(model, data, start, steps)
    stored = model.observation or {}
    needs_instrument = any(stored.get(key) for key in ("mixing", "sensors", "gains")) or stored.get("refinement", 1) > 1
    if not (needs_instrument or separate_constants(model)):
        chosen_frames(data, start)
        earlier = data.frames(0, start % data.num_frames + 1)
        noise, spread = noise_sizes(earlier)
        is_exact = not (noise > NOISY * spread).any() and np.isfinite(earlier.read("u", frames=-1)).mean() > 0.5
        if (is_exact and not data.blur) or np.prod(data.grid) > _MOST_ESTIMATED_POINTS:
            return DirectPlan(model, data, start, steps)
    return EstimatedPlan(model, data, start, steps)


def separate_constants(model: FieldOperator) -> dict[str, np.ndarray]:
    """Each sample's value of the constants that `calibrate` fitted separately."""
    values: dict[str, list[float]] = {}
    for label, entry in {}.items() if model.report.get("stale") else model.report.get("constants", {}).items():
        if label.endswith("]"):
            values.setdefault(label.partition("[")[0], []).append(entry["value"])
    return {name: np.array(found) for name, found in values.items()}


class Plan:
    """The frames of a forecast: their `times`, and a recording `like` them."""

    def __init__(self, domain: Domain, data: FieldData, start: int, steps: int | None) -> None:
        self.rest, dt = chosen_frames(data, start), domain.dt or 1.0
        if steps is None and self.rest.num_frames == 1:
            raise DataError(f"Frame {start} is the recording's last, so say how far to go with steps (--steps).")
        self.start = start % data.num_frames
        self.steps = steps = self.rest.num_frames - 1 if steps is None else whole_number("steps", steps, least=0)
        for name, array in {"conditioning": data.conditioning, "forcing": data.forcing, "rim": data.u}.items():
            varies = domain.has_open_side if name == "rim" else array is not None and array.shape[1] > 1
            if varies and self.rest.num_frames < steps + (name == "rim"):
                raise DataError(
                    f"The recording's {name} ends {self.rest.num_frames - 1} frames after frame {start}, "
                    f"so it cannot drive {steps} steps. Ask for fewer."
                )
        if data.dt is None and data.num_frames > 1:
            warnings.warn(
                f"The recording does not give the time between its frames, so it is taken as the model's, {dt:g}. "
                "If it is another, give it with dt= or --dt.",
                DataWarning,
                stacklevel=5,
            )
        known = self.rest.times[: steps + 1] if data.dt else np.zeros(1)
        self.times = np.concatenate([known, known[-1] + dt * np.arange(1, steps + 2 - len(known))])
        constant = data.conditioning is not None and data.conditioning.shape[1] == 1
        self.like = self.rest.frames(0, 1).replace(
            dt=dt,
            boundary=domain.boundary,
            centering=domain.centering,
            conditioning=data.conditioning if constant else None,
            forcing=None,
            source=None,
            notes=(),
        )

    def whole(self) -> np.ndarray:
        """(samples, steps + 1, *grid, channels)."""
        raise NotImplementedError

    def pieces(self, every: int) -> Iterator[np.ndarray]:
        """Every so many of those frames, in pieces along axis 1."""
        yield self.whole()[:, :: whole_number("every", every, least=1)]


class DirectPlan(Plan):
    """The model's own rollout from the recorded frame."""

    def __init__(self, model: FieldOperator, data: FieldData, start: int, steps: int | None) -> None:
        self.model = matched(model, data)
        super().__init__(domain := self.model.domain, data, start, steps)
        rest = self.rest
        self.arguments: dict[str, Any] = {"u0": rest.read("u", frames=0), "steps": self.steps}
        self.arguments |= {"conditioning": rest.conditioning, "forcing": rest.forcing}
        if domain.order == 2:
            self.arguments["velocity"] = self._velocity(timed_for(model, data))
        if domain.has_open_side:
            rim = rest.frames(0, self.steps + 1)
            self.arguments["rim"] = (
                _bridged_rim(rim.loaded(), self.model) if rim.nbytes < _MOST_BRIDGED_BYTES else rest.u
            )
        if not data.evenly_timed or domain.start_time is not None:
            self.arguments["times"] = self.times

    def whole(self) -> np.ndarray:
        return self.model.rollout(**self.arguments)

    def pieces(self, every: int) -> Iterator[np.ndarray]:
        return self.model.stream(**self.arguments, every=every)

    def _velocity(self, data: FieldData) -> np.ndarray:
        if not self.start:
            raise DataError(
                "This law is of second order in time, and takes its velocity from the frames up to the start. "
                "Start at frame 1 or later (start=, --start), or give rollout the velocity."
            )
        # Noise in the velocity falls with more frames.
        count = self.model.report.get("velocity_frames", 2)
        return self.model.velocity(data.frames(max(0, self.start + 1 - count), self.start + 1))


class EstimatedPlan(Plan):
    """From the state that the earlier frames imply, on the solver's grid, and back through the instrument.

    A large grid starts from its own frame, smoothed, since an estimate from many would cost too much. With `quick`, so
    does all but a short line.
    """

    def __init__(self, model: LGNO, data: FieldData, start: int, steps: int | None, quick: bool = False) -> None:
        self._is_large = np.prod(data.grid) > (_MOST_QUICK_POINTS if quick else _MOST_ESTIMATED_POINTS)
        self._is_large |= quick and data.rank > 1
        stored = model.observation or {}
        is_on_sensors = not (stored.get("mixing") or stored.get("sensors"))
        self.model = matched(model, data) if is_on_sensors else model
        law = estimate_of(self.model)
        sensors = replace(law.observation.sensors, grid=data.grid) if is_on_sensors else law.observation.sensors
        if not is_on_sensors:
            _check_same_sensors(sensors, timed_for(model, data))
        super().__init__(replace(sensors, dt=data.dt or sensors.dt), data, start, steps)
        data = data.frames(0, min(data.num_frames, self.start + self.steps + 3)).loaded()
        self.data = _reaching(data if data.dt else data.replace(dt=sensors.dt), self.start, self.times, model)
        given = [name for name in ("conditioning", "forcing") if getattr(self.data, name) is not None]
        check_signal_names([*given, *["rim"] * sensors.has_open_side], law.system.domain)
        law = replace(law, observation=replace(law.observation, sensors=sensors, blur=data.blur))
        law = law.changed(domain=replace(law.system.domain, grid=data.grid)) if is_on_sensors else law
        law = replace(law, system=law.observation.on_solver_grid(law.system))
        inputs = surveyed_inputs(self.data.frames(0, self.start + 1), replace(sensors, order=law.system.domain.order))
        self.law = self._with_each_sample(with_solver_steps(law, self.model, inputs))

    def predictions(self) -> Iterator[Prediction]:
        """One for each sample."""
        observation, order = self.law.observation, self.law.system.domain.order
        needs_past = observation.has_hidden_fields or order == 2 or unbounded_ends(observation.sensors)
        first = self.start if self._is_large and not needs_past else 0
        # So few frames cannot tell a rough field from noise, and this model was not fitted through any.
        is_plain = self.model.observation is None and not (
            needs_past or self.data.blur or OFFSETS in self.law.parameters
        )
        takes_the_frame = is_plain and self.start < FEW_FRAMES
        for sample in range(self.data.num_samples):
            data = self.data.samples(sample, sample + 1).frames(first)
            frame = np.moveaxis(data.u[0, self.start - first], -1, 0).astype(np.float64)
            state = frame if takes_the_frame and np.isfinite(frame).all() else None
            with np.errstate(all="ignore"):
                prediction = Prediction(self.law, data, self.start - first, self.times, sample, state)
            yield prediction

    def whole(self) -> np.ndarray:
        check_memory(2 * self.data.u[:, 0].size * 8 * len(self.times))
        frames = np.concatenate([prediction.readings() for prediction in self.predictions()])
        frames = finite_frames(frames.astype(self.model.compute_dtype))
        return frames if self.data.mask is None else np.where(self.data.mask[..., None], frames, np.nan)

    def seconds(self, members: int, steps: int) -> float:
        """About how long so many rollouts of each sample take, without the estimate of their start."""
        frames = np.broadcast_to(0.0, (steps + 1, self.data.channels, 1, *self.data.grid))
        batch = Batch(frames[:1], frames[1:], np.zeros(0, dtype=int), self.times[:, None], {}, (0,))
        rows = np.tile(self.law.parameters.vector, (members, 1))
        return self.data.num_samples * seconds(self.law, batch, rows)

    def _with_each_sample(self, law: Estimate) -> Estimate:
        found = separate_constants(self.model)
        if all(len(values) == self.data.num_samples for values in found.values()):
            return law.with_blocks({name: Block(values) for name, values in found.items()})
        warnings.warn(
            f"{', '.join(found)} had a value for each of other samples, so this forecast takes their mean. "
            "For one of them, use model.for_sample(index).",
            DataWarning,
            stacklevel=5,
        )
        return law


def finite_frames(frames: np.ndarray) -> np.ndarray:
    """The frames (samples, frames, *grid, channels) of a forecast, unless it blew up."""
    if not (finite := np.isfinite(frames).all(axis=(0, *range(2, frames.ndim)))).all():
        step = int(np.argmin(finite))
        error = RolloutError(f"The forecast blew up at step {step}. Start elsewhere, or take fewer steps.", step)
        error.frames = frames[:, :step]
        raise error
    return frames


def _reaching(data: FieldData, start: int, times: np.ndarray, model: FieldOperator) -> FieldData:
    """The recording with gaps for any frames that the forecast has beyond it, and with the time if that is read."""
    if (extra := start + len(times) - data.num_frames) > 0:

        def longer(array: np.ndarray, **how: Any) -> np.ndarray:
            return np.pad(array, ((0, 0), (0, extra), *((0, 0),) * (array.ndim - 2)), **how)

        signals = {name: getattr(data, name) for name in ("conditioning", "forcing")}
        signals = {name: longer(a, mode="edge") for name, a in signals.items() if a is not None and a.shape[1] > 1}
        every = np.r_[data.times[:start], data.times[start] + times - times[0]]
        data = data.replace(u=longer(data.u.astype(np.float64), constant_values=np.nan), times=every, **signals)
    return timed_for(model, data)


def _check_same_sensors(sensors: Domain, data: FieldData) -> None:
    shapes = [(side.grid, side.channels, side.conditioning_channels) for side in (sensors, data)]
    if shapes[0] != shapes[1] or not all(
        np.allclose(np.diff(ours), np.diff(theirs), rtol=1e-5)
        for ours, theirs in zip(sensors.points, data.positions, strict=True)
    ):
        raise DataError(
            f"This model was fitted through {sensors.channels} channel(s) on {sensors.grid} sensors with the spacing "
            f"{sensors.spacing}, and estimates its state from those. The data have {data.channels} on {data.grid} with "
            f"{data.spacing}. Calibrate on these sensors, or give rollout the whole state."
        )
    check_same_meaning(sensors, data, "The model", "the recording")


def _bridged_rim(data: FieldData, model: FieldOperator) -> np.ndarray:
    """The frames, with the readings that the rim missed interpolated in time."""
    rim = ~following_the_law(model.domain, data.grid, model.rim_width) & (True if data.mask is None else data.mask)
    if not (gaps := np.isnan(data.u[:, :, rim]).sum()):
        return data.u
    frames = np.array(data.u)
    frames[:, :, rim] = np.moveaxis(bridged(np.moveaxis(frames[:, :, rim], 1, 0), data.times), 0, 1)
    if np.isfinite(frames[:, :, rim]).all():
        warnings.warn(f"The rim has {gaps} gaps (NaN), which were interpolated in time.", DataWarning, stacklevel=5)
    return frames
