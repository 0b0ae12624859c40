"""What gradient training minimises. Each channel is divided by its own scale, so no loss has units."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from keras import ops

from lgno_keras.discretisation import Tensor
from lgno_keras.discretisation.arrays import column, from_planar, to_planar
from lgno_keras.models import FieldOperator
from lgno_keras.stepping.compensation import needs_remainder
from lgno_keras.stepping.intervals import linear_operator, spanning, timeline
from lgno_keras.stepping.namespaces import DIFFERENTIABLE
from lgno_keras.stepping.rollout import planar_signal
from lgno_keras.stepping.stepper import SIGNALS, Stepper
from lgno_keras.training.batches import Batches, Sampling
from lgno_keras.training.gradient_step import on_device
from pde_data import DataError, FieldData

_LEASH = 100.0


class Objective(Protocol):
    """A loss with its batches. `logs` describes it in the history, and its length is the batches in an epoch."""

    logs: dict[str, float]

    def __len__(self) -> int: ...

    def batches(self, epoch: int) -> Iterator[Any]: ...

    def loss(self, batch: Any) -> Tensor: ...


class OneStep:
    """The mean squared error of the response, over the response's own mean square: a zero response scores 1."""

    def __init__(self, model: FieldOperator, recordings: Sequence[FieldData], sampling: Sampling) -> None:
        self.logs: dict[str, float] = {}
        self._model = model
        self._batches = Batches(model, recordings, sampling)
        inputs, response, *weight = self._batches.survey()
        if weight and not weight[0].any():
            raise DataError(
                "Every point of these frames is within the model's reach of a gap (NaN). Use train_gauss_newton."
            )
        field_rate = inputs[..., : model.domain.channels] / (model.domain.dt or 1.0)
        self._scales = _channel_scales(response, field_rate, *weight)

    def __len__(self) -> int:
        return len(self._batches)

    def batches(self, epoch: int) -> Iterator[Any]:
        return self._batches.of_epoch(epoch)

    def loss(self, batch: Any) -> Tensor:
        inputs, response, *weight = batch
        return _mean_square(self._model.call(inputs) - response, self._scales, *weight)


class Unrolled:
    """The mean squared error of `steps` steps of the model's integrator, over that of a frozen first frame.

    A state goes on to the next step no further from the truth than 100 times the frozen frame's RMS error. An unstable
    model would otherwise overflow, and have no gradient to recover by. With `truncate`, the gradient flows back through
    at most that many steps.
    """

    def __init__(
        self,
        model: FieldOperator,
        recordings: Sequence[FieldData],
        sampling: Sampling,
        steps: int,
        truncate: int | None = None,
    ) -> None:
        self.logs = {"steps": float(steps)}
        self.windows = Batches(model, recordings, sampling, steps)
        self._model, self._steps, self._truncate = model, steps, truncate or steps
        given, frames, *weight = self.windows.survey()
        self._grid = given["u"].shape[1:-1]
        self._scales = _channel_scales(frames - given["u"][:, None], frames, *weight)
        self._compensated = needs_remainder(given["u"], steps * model.integrator.substeps)
        self._constants = self._present_constants()

    def __len__(self) -> int:
        return len(self.windows)

    def batches(self, epoch: int) -> Iterator[Any]:
        # An exponential integrator is consistent with any linear part, but only stable with one near the model's own.
        if self._model.integrator.is_exponential:
            self._constants = self._present_constants()
        return ((self._constants, *batch) for batch in self.windows.of_epoch(epoch))

    def loss(self, batch: Any) -> Tensor:
        constants, given, frames, *weight = batch
        stepper, drive = replace(self._stepper(), xp=DIFFERENTIABLE), dict(constants)
        if "intervals" in given:
            drive |= timeline(given["intervals"], len(self._grid))
        for name in SIGNALS:
            if name in given:
                constant = len(given[name].shape) < len(frames.shape)
                drive[name] = planar_signal(ops, given[name][:, None] if constant else given[name])
        u, truth, errors = to_planar(ops, given["u"]), planar_signal(ops, frames), []
        leash = column(ops, (_LEASH * self._scales).tolist(), u)
        remainder = [ops.zeros_like(u)] if self._compensated else []
        for frame in range(self._steps):
            if frame % self._truncate == 0:
                u = ops.stop_gradient(u)
            state = (u, *map(ops.stop_gradient, remainder))
            u, *remainder = stepper.step_state(state, ops.convert_to_tensor(frame, "int32"), drive)
            errors.append(u - truth[frame])
            u = ops.where(ops.abs(errors[-1]) > leash, truth[frame] + leash * ops.sign(errors[-1]), u)
        return _mean_square(from_planar(ops, ops.stack(errors, axis=2)), self._scales, *weight)

    def _stepper(self) -> Stepper:
        return spanning(self._model.stepper(), self.windows.splits)

    def _present_constants(self) -> dict[str, Tensor]:
        stepper = self._stepper()
        constants = stepper.constants(self._grid, self.windows.longest) | linear_operator(stepper, self._grid)
        return on_device({name: np.asarray(array, self._model.compute_dtype) for name, array in constants.items()})


class OneStepWithRollout:
    """The sum of both losses. The trajectories do not overlap, so they cost about as much as the pairs."""

    def __init__(self, model: FieldOperator, recordings: Sequence[FieldData], sampling: Sampling, steps: int) -> None:
        self.logs: dict[str, float] = {}
        self._pairs = OneStep(model, recordings, sampling)
        tiling = replace(sampling, stride=steps * sampling.stride, batch_size=1)
        size = max(1, Batches(model, recordings, tiling, steps).windows // len(self._pairs))
        self._rollouts = Unrolled(model, recordings, replace(tiling, batch_size=size), steps)

    def __len__(self) -> int:
        return len(self._pairs)

    def batches(self, epoch: int) -> Iterator[Any]:
        return zip(self._pairs.batches(epoch), itertools.cycle(self._rollouts.batches(epoch)))

    def loss(self, batch: Any) -> Tensor:
        return self._pairs.loss(batch[0]) + self._rollouts.loss(batch[1])


def _mean_square(error: Tensor, scales: np.ndarray, weight: Tensor = None) -> Tensor:
    scaled = error * ops.convert_to_tensor(1 / scales, dtype=error.dtype)
    if weight is None:
        return ops.mean(ops.square(scaled))
    counted = ops.where(weight[..., None] > 0, scaled, ops.zeros_like(scaled))
    return ops.sum(ops.square(counted)) / (ops.maximum(ops.sum(weight), 1) * len(scales))


def _channel_scales(values: np.ndarray, fallback: np.ndarray, weight: np.ndarray | None = None) -> np.ndarray:
    """Each channel's RMS; for a channel that is zero throughout, that of `fallback`, or else 1."""
    counted = np.ones(values.shape[:-1], dtype=bool) if weight is None or not weight.any() else weight > 0
    first, second = (np.sqrt(np.mean(np.square(a[counted], dtype=np.float64), axis=0)) for a in (values, fallback))
    return np.where(first > 0, first, np.where(second > 0, second, 1.0))
