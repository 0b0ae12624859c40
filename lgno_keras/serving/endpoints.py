"""A SavedModel's endpoints, traced for any batch and grid size. This module needs the TensorFlow backend."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import keras
import tensorflow as tf

from lgno_keras.discretisation import Tensor
from lgno_keras.discretisation.clock import with_clock
from lgno_keras.discretisation.domain import Domain
from lgno_keras.models import FieldOperator
from lgno_keras.stepping import backend
from lgno_keras.stepping.compensation import State
from lgno_keras.stepping.namespaces import DIFFERENTIABLE
from lgno_keras.stepping.rollout import advance


def write_endpoints(model: FieldOperator, folder: str, steps: int | None = None, remainder: bool = False) -> None:
    archive = keras.export.ExportArchive()
    # The first endpoint is also `serving_default`.
    _add(archive, "serve", lambda z: model(z), [tf.TensorSpec(model.field_shape, model.compute_dtype, "z")])
    if model.domain.task == "evolution":
        loop = _Loop(model)
        variants = {"": True} if model.domain.forced else {"": False, "forced_": True}
        for prefix, forced in variants.items():
            _add(archive, f"{prefix}step", loop.step, loop.step_inputs(forced, remainder))
            _add(archive, f"{prefix}rollout", loop.rollout, loop.rollout_inputs(forced))
            if model.domain.start_time is not None:
                _add(archive, f"{prefix}rollout_from", loop.rollout, [*loop.rollout_inputs(forced), loop.spec("time")])
            if steps is not None:
                batched = [spec for spec in loop.rollout_inputs(forced) if spec.name != "steps"]
                _add(archive, f"{prefix}forecast", partial(loop.rollout, steps=steps), batched)
    archive.write_out(folder, verbose=False)


def state_names(domain: Domain) -> list[str]:
    return ["u", "velocity"][: domain.order]


def next_state(domain: Domain, state: Tensor, remainder: Tensor = None) -> dict[str, Tensor]:
    """A step's outputs by their names."""
    parts = tf.split(state, domain.order, axis=domain.rank + 1)
    outputs = {f"{name}_next": part for name, part in zip(state_names(domain), parts, strict=True)}
    return outputs if remainder is None else outputs | {"remainder_next": remainder}


def step_names(domain: Domain, forced: bool, remainder: bool) -> list[str]:
    time = ["time"] * (domain.start_time is not None)
    return [*state_names(domain), *signal_names(domain, forced), *time, *["remainder"] * remainder]


def shape_of(name: str, domain: Domain, grid: Sequence[int | None]) -> tuple[int | None, ...]:
    """Of a step's input with this name. The time comes apart from the conditioning, with one number for a sample."""
    conditioning = domain.conditioning_channels - (domain.start_time is not None)
    channels = {"conditioning": conditioning, "remainder": domain.state_channels}.get(name, domain.channels)
    return (None,) if name == "time" else (None, *grid, channels)


def with_clock_channel(domain: Domain, signals: dict[str, Tensor], u: Tensor) -> dict[str, Tensor]:
    """A step's signals with their "time", or else the domain's first, as the conditioning's last channel."""
    if domain.start_time is None:
        return signals
    others = {name: signal for name, signal in signals.items() if name != "time"}
    time = signals.get("time", tf.constant(domain.start_time, u.dtype))
    return others | {"conditioning": with_clock(keras.ops, signals.get("conditioning"), time, u, domain.dt or 1.0)}


def signal_names(domain: Domain, forced: bool) -> list[str]:
    """What a time step reads besides the field."""
    present = {"conditioning": shape_of("conditioning", domain, ())[-1], "forcing": forced, "rim": domain.has_open_side}
    return [name for name, wanted in present.items() if wanted]


def _add(archive: keras.export.ExportArchive, name: str, function: Callable, inputs: Sequence[tf.TensorSpec]) -> None:
    """Add an endpoint whose arguments have the inputs' names, so that a loaded model takes them as keywords."""
    names = [spec.name for spec in inputs]

    def endpoint(*values: Tensor) -> Tensor:
        return function(**dict(zip(names, values, strict=True)))

    parameters = [inspect.Parameter(argument, inspect.Parameter.POSITIONAL_OR_KEYWORD) for argument in names]
    endpoint.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    archive.add_endpoint(name, endpoint, list(inputs))


class _Loop:
    """A model's time stepping on symbolic shapes."""

    def __init__(self, model: FieldOperator) -> None:
        self.domain = model.domain
        self.dtype = model.compute_dtype
        self.grid = model.field_shape[1:-1]
        stepper = model.stepper()
        # As a function, the law is traced and stored once and not for every stage.
        self.stepper = replace(stepper, xp=DIFFERENTIABLE, respond=tf.function(stepper.respond, autograph=False))
        self.constants = cache(self._traced_constants)
        self.advance = cache(self._traced_advance)

    def step_inputs(self, forced: bool, remainder: bool) -> list[tf.TensorSpec]:
        return [*map(self.spec, step_names(self.domain, forced, remainder))]

    def rollout_inputs(self, forced: bool) -> list[tf.TensorSpec]:
        signals = [self.spec(name, frames=name != "conditioning") for name in signal_names(self.domain, forced)]
        velocity = map(self.spec, state_names(self.domain)[1:])
        return [self.spec("u0"), tf.TensorSpec((), "int32", "steps"), *velocity, *signals]

    def step(
        self, u: Tensor, velocity: Tensor = None, remainder: Tensor = None, **signals: Tensor
    ) -> Tensor | dict[str, Tensor]:
        """The next frame, and any velocity. The forcing is constant over the step; the rim is the true next frame."""
        steps, signals = tf.constant(1), with_clock_channel(self.domain, signals, u)
        signals = {name: _checked(name, signal[:, None], u, steps) for name, signal in signals.items()}
        if "rim" in signals:
            signals["rim"] = tf.concat([u[:, None], signals["rim"]], axis=1)
        states, left_over = self._states_after(u, velocity, remainder, steps, signals)
        outputs = next_state(self.domain, states[:, 0], None if remainder is None else left_over)
        return outputs if len(outputs) > 1 else outputs["u_next"]

    def rollout(self, u0: Tensor, steps: Tensor, velocity: Tensor = None, **signals: Tensor) -> Tensor:
        """As `FieldOperator.rollout`."""
        with tf.control_dependencies([tf.debugging.assert_non_negative(steps, "steps must not be negative.")]):
            steps = tf.identity(steps)
        signals = with_clock_channel(self.domain, signals, u0)
        if "conditioning" in signals:
            signals["conditioning"] = signals["conditioning"][:, None]
        signals = {name: _checked(name, signal, u0, steps) for name, signal in signals.items()}
        # TensorFlow cannot stack no frames of an unknown shape, so there is always one step.
        later = self._states_after(u0, velocity, None, tf.maximum(steps, 1), signals)[0][..., : self.domain.channels]
        return tf.concat([u0[:, None], later[:, :steps]], axis=1)

    def _states_after(
        self, u0: Tensor, velocity: Tensor, remainder: Tensor, steps: Tensor, signals: dict[str, Tensor]
    ) -> State:
        state = u0 if velocity is None else tf.concat([u0, velocity], axis=-1)
        remainder = tf.zeros_like(state) if remainder is None else remainder
        return self.advance(tuple(sorted(signals)))(state, remainder, steps, signals)

    def _traced_advance(self, names: tuple[str, ...]) -> Callable[..., Tensor]:
        signals = {name: self.spec(name, frames=True) for name in names}
        if "conditioning" in signals:
            shape = (None, None, *self.grid, self.domain.conditioning_channels)
            signals["conditioning"] = tf.TensorSpec(shape, self.dtype, "conditioning")
        return _traced(self._advance, self._state_spec(), self._state_spec(), tf.TensorSpec((), "int32"), signals)

    def _traced_constants(self) -> Callable[..., dict[str, Tensor]]:
        return _traced(self._constants, self._state_spec())

    def _state_spec(self) -> tf.TensorSpec:
        return tf.TensorSpec((None, *self.grid, self.domain.state_channels), self.dtype)

    def _advance(self, u0: Tensor, remainder: Tensor, steps: Tensor, signals: dict[str, Tensor]) -> State:
        if "conditioning" in signals:
            signals = signals | {"conditioning": signals["conditioning"][:, 0][:, None]}
        constants = self.constants()(u0)
        return advance(self.stepper, (u0, remainder), signals, constants, tf.constant(0), frames=steps, every=1)

    def _constants(self, u: Tensor) -> dict[str, Tensor]:
        grid = tf.unstack(tf.shape(u)[1:-1])
        arrays = self.stepper.constants(grid, xp=backend.table_namespace(grid))
        return {name: tf.cast(array, self.dtype) for name, array in arrays.items()}

    def spec(self, name: str, frames: bool = False) -> tf.TensorSpec:
        return tf.TensorSpec((None,) * frames + shape_of(name, self.domain, self.grid), self.dtype, name)


def _traced(function: Callable[..., Any], *inputs: Any) -> Callable[..., Any]:
    """One graph for all endpoints. Saving would trace a plain `tf.function` a second time."""
    with tf.init_scope():
        return tf.function(function, autograph=False).get_concrete_function(*inputs)


def _checked(name: str, signal: Tensor, u0: Tensor, steps: Tensor) -> Tensor:
    """The frames of a signal that the steps read, for every sample. A short signal would silently repeat its end."""
    shape, start = tf.shape(signal), tf.shape(u0)
    needed = "steps + 1" if name == "rim" else "steps"
    checks = [
        (tf.reduce_all(tf.equal(shape[2:-1], start[1:-1])), f"{name} must have the field's grid."),
        (tf.equal(shape[0], 1) | tf.equal(shape[0], start[0]), f"{name} must have the field's batch size, or 1."),
        (
            tf.equal(shape[1], 1) | (shape[1] >= steps + int(name == "rim")),
            f"{name} must have {needed} frames, or 1 if it is constant.",
        ),
    ]
    with tf.control_dependencies([tf.debugging.Assert(holds, [message, shape], 6) for holds, message in checks]):
        signal = signal[:, : steps + 1]
    return tf.broadcast_to(signal, tf.concat([start[:1], tf.shape(signal)[1:]], axis=0))
