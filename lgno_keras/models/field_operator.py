"""The base class of every model: a field in, a response out."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any, Self

import keras
import numpy as np
from keras import ops

from lgno_keras.discretisation import Tensor
from lgno_keras.discretisation.arrays import from_planar, to_planar
from lgno_keras.discretisation.clock import as_read_by, with_clock
from lgno_keras.discretisation.domain import Domain, from_config
from lgno_keras.discretisation.gaps import filled
from lgno_keras.discretisation.halo import at_rest, hold
from lgno_keras.discretisation.integrator import Integrator, Method
from lgno_keras.models import rollouts
from lgno_keras.models.adaptation import adapted_domain, check_integrator, warn_of_other_steps
from lgno_keras.models.adapted_report import report_changes
from lgno_keras.models.domain_check import check_domain
from lgno_keras.models.keras_formats import check_model_name, write_checked_onnx
from lgno_keras.models.keras_training import KerasTraining
from lgno_keras.stepping import backend
from lgno_keras.stepping.matmul_precision import full_precision
from lgno_keras.stepping.namespaces import forecast_ops
from lgno_keras.stepping.projection import project, projector
from lgno_keras.stepping.request import Given, Request
from lgno_keras.stepping.rollout import Rollout, steps_across
from lgno_keras.stepping.stepper import LinearStencil, LinearTerms, Stepper
from lgno_keras.stepping.unrolling import unrolled
from lgno_keras.stepping.velocity import last_velocity
from pde_data import DataError, FieldData
from pde_data.arguments import whole_number
from pde_data.atomic import naming_a_full_disk, replacing
from pde_data.boundaries import BoundarySpec
from pde_data.field_data import check_recording

FORMAT_VERSION = 3


class FieldOperator(KerasTraining):
    """A model that maps a field to its response: du/dt for an evolution, or the source f.

    Everything that it takes and gives is in the data's own units. A subclass creates its weights in `__init__` and
    implements `respond`; rollout, saving, export and training come from here. Make one with `from_data`.

    Args:
        domain: The channels, grid spacing, time step and boundary.
        integrator: How `rollout` advances a frame.
        report: What training chose and how well it did.

    Input shape:
        `(batch, *grid, field channels then conditioning channels)`. A second-order law reads the field's velocities
        between the two, and gives d²u/dt².

    Output shape:
        `(batch, *grid, field channels)`.
    """

    rim_width = 1
    """How many points near an open side the model cannot compute."""

    is_local = True
    """Whether the response reads only the points within `reach`, and no coordinates, so a grid can be cut."""

    holds_equation = False
    """Whether part of the law is an equation, whose discretisation was chosen for the user."""

    def __init__(
        self,
        domain: Domain | Mapping[str, Any],
        integrator: Integrator | Mapping[str, Any] | None = None,
        report: Mapping[str, Any] | None = None,
        format_version: int = FORMAT_VERSION,
        **kwargs: Any,
    ) -> None:
        if format_version > FORMAT_VERSION:
            raise DataError(f"This model has format version {format_version}. Upgrade lgno-keras to open it.")
        super().__init__(report, **kwargs)
        self.domain = from_config(Domain, domain)
        check_domain(self.domain)
        self.integrator = from_config(Integrator, integrator or {})
        check_integrator(self.integrator, self.domain)
        self._plain.values.update(rollouts={}, linear={})

    @property
    def reach(self) -> int:
        """How many points away a local response reads."""
        return self.rim_width

    @property
    def takes_bands(self) -> bool:
        """Whether the response is a network of each point's stencil, which a forecast may run a band at a time."""
        return False

    @property
    def field_shape(self) -> tuple[int | None, ...]:
        """The input's shape, with None for the sizes that are free."""
        return (None, *(None,) * self.domain.rank, self.domain.state_channels + self.domain.conditioning_channels)

    def respond(self, z: Tensor) -> Tensor:
        """The law itself, on planar arrays: (inputs, batch, *grid) → (channels, batch, *grid)."""
        raise NotImplementedError

    def linear_stencil(self) -> LinearStencil:
        """The constant linear part that ETDRK4 integrates exactly."""
        raise DataError(f"ETDRK4 needs a stencil, and {type(self).__name__} has none. Use rk4.")

    def build(self, input_shape: tuple) -> None:
        """Nothing depends on the input's shape, so the weights already exist."""

    def call(self, inputs: Tensor | Mapping[str, Tensor], steps: int | None = None) -> Tensor:
        """The response to a field or, for the trajectories of `pde_data.windowed`, the frames after their first."""
        with full_precision():
            return self._frames(inputs, steps) if isinstance(inputs, Mapping) else self._response(inputs)

    def _frames(self, given: Mapping[str, Tensor], steps: int | None) -> Tensor:
        if steps is None and "steps" not in given:
            raise DataError(
                "These trajectories do not say how many steps to take. Give fit the dataset of pde_data.windowed, "
                "or arrays; in a loop of your own, call model.unroll(u0, steps)."
            )
        self._check_grid(tuple(given["u"].shape))
        return unrolled(self.stepper(), given, steps or given["steps"].shape[1])

    def _response(self, inputs: Tensor) -> Tensor:
        self._check_shape(tuple(inputs.shape))
        domain = self.domain
        y = self.respond(to_planar(ops, inputs))
        if domain.task == "evolution" and domain.centering == "node":
            y = hold(ops, y, at_rest(domain.walls), domain.centering, rim_width=0)
        if self.integrator.projection:
            grid = ops.shape(y)[2:]
            operator = projector(backend.table_namespace(grid), self.integrator.projection, domain, grid)
            y = project(ops, ops.cast(operator, y.dtype), y)
        return from_planar(ops, y)

    def compute_output_shape(self, input_shape: tuple) -> tuple:
        self._check_shape(tuple(input_shape))
        return (*input_shape[:-1], self.domain.channels)

    def compute_output_spec(self, inputs: Any, steps: int | None = None) -> keras.KerasTensor:
        if not isinstance(inputs, Mapping):
            return super().compute_output_spec(inputs)
        batch, *frame = inputs["u"].shape
        if self.integrator.is_exponential:
            self._latest_linear_part()  # Keras asks for shapes just before `fit` hides the weights on JAX.
        steps = inputs["steps"].shape[1] if "steps" in inputs else steps
        return keras.KerasTensor((batch, steps, *frame), self.compute_dtype)

    def stepper(self) -> Stepper:
        """This model's time step on `keras.ops`, for loops of your own."""
        return Stepper(ops, self.respond, self._latest_linear_part, self.domain, self.integrator, self.rim_width)

    def unroll(
        self,
        u0: Tensor,
        steps: int,
        conditioning: Tensor = None,
        forcing: Tensor = None,
        *,
        rim: Tensor = None,
        velocity: Tensor = None,
        previous: Tensor = None,
    ) -> Tensor:
        """`rollout` on the backend's tensors, differentiable in all of them and in the weights.

        It takes the same shapes, and gives `(batch, steps + 1, *grid, channels)`. It looks at no values, so it neither
        fills gaps nor notices a blow-up. Compile it with `tf.function` or `jax.jit` as part of your own step.
        """
        arguments = {"u": u0, **Given(conditioning, forcing, rim, velocity, previous)._asdict()}
        given = {
            name: values if isinstance(values, keras.KerasTensor) else ops.convert_to_tensor(values, self.compute_dtype)
            for name, values in arguments.items()
            if values is not None
        }
        domain, conditioning = self.domain, given.get("conditioning")
        has_clock = conditioning is not None and conditioning.shape[-1] == domain.conditioning_channels
        if domain.start_time is not None and not has_clock:
            given["conditioning"] = with_clock(ops, conditioning, domain.start_time, given["u"], domain.dt or 1.0)
        later = self(given, steps=max(1, whole_number("steps", steps, least=0)))
        return ops.concatenate([ops.expand_dims(given["u"], 1), later[:, :steps]], axis=1)

    def rollout(
        self,
        u0: Any,
        steps: int | None = None,
        conditioning: Any = None,
        forcing: Any = None,
        *,
        rim: Any = None,
        every: int = 1,
        times: Sequence[float] | np.ndarray | None = None,
        devices: int = 1,
        velocity: Any = None,
        previous: Any = None,
    ) -> np.ndarray:
        """Forecast from `u0` in one compiled loop.

        Args:
            u0: The start, `(batch, *grid, channels)`. Scattered gaps (NaN) are filled, with a warning.
            steps: How many frames to advance.
            conditioning: `(batch, *grid, c)`, or with a frames axis like the forcing.
            forcing: `(batch, steps, *grid, channels)`, sampled at the start of each step. RK4 and ETDRK4
                interpolate it, and use a frame for the last step's end if there is one.
            rim: For an open boundary, the true frames `(batch, steps + 1, *grid, channels)`. Only the points near
                the open sides are read.
            every: Keep every so many frames.
            times: The time of `u0` and of each frame wanted, instead of `steps`. Without them, a law that reads t
                starts at the first time of the recording that it was made for.
            devices: Split the grid's first axis over so many devices (JAX only).
            velocity: For a second-order law, du/dt at the start, shaped like `u0`.
            previous: Or the frame one step before `u0`.

        Returns:
            `(batch, steps // every + 1, *grid, channels)`, frame 0 being `u0`.

        Raises:
            RolloutError: If the field blows up. Its `frames` are those before that step.
        """
        given = Given(conditioning, forcing, rim, velocity, previous)
        return self._request(u0, steps, every, times, given).whole(self._rollout(devices))

    def stream(
        self,
        u0: Any,
        steps: int | None = None,
        conditioning: Any = None,
        forcing: Any = None,
        *,
        rim: Any = None,
        every: int = 1,
        times: Sequence[float] | np.ndarray | None = None,
        devices: int = 1,
        velocity: Any = None,
        previous: Any = None,
    ) -> Iterator[np.ndarray]:
        """The frames of `rollout` in pieces along axis 1, in memory that does not grow with `steps`."""
        given = Given(conditioning, forcing, rim, velocity, previous)
        return self._request(u0, steps, every, times, given).in_pieces(self._rollout(devices))

    def velocity(self, data: FieldData) -> np.ndarray:
        """du/dt at the last of two or more frames, such that a second-order law passes closest to them all."""
        check_recording(data)
        data = as_read_by(self.domain, data)
        if self.domain.order != 2 or data.num_frames < 2:
            raise DataError("A velocity is found for a second-order law, from at least 2 frames.")
        signals = {name: data.read(name) for name in ("conditioning", "forcing") if getattr(data, name) is not None}
        times = data.times if data.dt else data.times * (self.domain.dt or 1.0)
        return last_velocity(self._rollout(1), filled(data.read("u"), self.domain), times, signals)

    def adapted(
        self,
        *,
        spacing: float | Sequence[float] | None = None,
        dt: float | None = None,
        boundary: BoundarySpec | None = None,
        centering: str | None = None,
        integrator: Method | None = None,
        substeps: int | None = None,
        projection: str | None = None,
        layout: FieldData | None = None,
    ) -> Self:
        """A copy for another spacing, time step, boundary or integrator. Warns or refuses where that is not valid.

        A `projection` ("spectral", "central" or "central4") closes a flow model that was fitted with its pressure
        gradient as the forcing: it then keeps the velocity free of divergence, and needs no forcing. A recording
        as the `layout` gives an equation that recording's points and mask.
        """
        if layout is not None:
            check_recording(layout, "layout")
        domain = adapted_domain(self.domain, backend.on_host(spacing), backend.on_host(dt), boundary, centering, layout)
        model = self._moved_to(replace(domain, forced=False) if projection else domain, integrator)
        changes: dict[str, Any] = {"substeps": substeps, "projection": projection}
        model.integrator = replace(
            model.integrator, **{key: value for key, value in changes.items() if value is not None}
        )
        check_integrator(model.integrator, model.domain)
        length = (domain.dt or 1.0) / model.integrator.substeps
        warn_of_other_steps(self.integrator, self.domain, model.integrator.method, length)
        model.report.update(report_changes(self, model))
        return model

    def save(
        self, filepath: str | os.PathLike, overwrite: bool = True, zipped: bool | None = None, **kwargs: Any
    ) -> None:
        """As `keras.Model.save`. An earlier file stays intact until the new one is whole."""
        if zipped is not False and not str(filepath).startswith("hf://"):
            check_model_name(filepath)
        if zipped is False or not overwrite or "://" in str(filepath):
            with naming_a_full_disk(filepath):
                super().save(filepath, overwrite=overwrite, zipped=zipped, **kwargs)
            return
        with replacing(filepath) as temporary:
            super().save(temporary, zipped=zipped, **kwargs)

    def export(
        self,
        filepath: str | os.PathLike,
        format: str = "tf_saved_model",
        verbose: bool | None = None,
        input_signature: Sequence[Any] | None = None,
        **kwargs: Any,
    ) -> None:
        """As `keras.Model.export`, with a free grid size under TensorFlow. `export_saved_model` adds the rollout."""
        if input_signature is None:
            # The other backends and formats trace one size.
            free = keras.backend.backend() == "tensorflow" and format == "tf_saved_model"
            shape = self.field_shape if free else (None, *self.domain.grid, self.field_shape[-1])
            input_signature = [keras.InputSpec(shape=shape, dtype=self.compute_dtype, name="z")]
        write = partial(super().export, format=format, input_signature=input_signature, **kwargs)
        if format == "onnx":
            write_checked_onnx(partial(write, verbose=False), filepath, type(self).__name__)
            return
        with naming_a_full_disk(filepath):
            write(filepath, verbose=verbose)

    def get_config(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "trainable": self.trainable,
            "dtype": self.dtype_policy.name,
            "format_version": FORMAT_VERSION,
            "domain": self.domain.config(),
            "integrator": asdict(self.integrator),
            "report": self.report,
        }

    @classmethod
    def from_config(cls, config: dict[str, Any], custom_objects: Any = None) -> Self:
        return cls(**config)

    def _moved_to(self, domain: Domain, method: Method | None) -> Self:
        """The same weights in another domain. A model without a stencil is tied to its grid."""
        if replace(domain, dt=self.domain.dt, forced=self.domain.forced) != self.domain:
            raise DataError(
                f"{type(self).__name__} only runs with the spacing {self.domain.spacing} and the boundary "
                f"{self.domain.boundary!r} that it was trained for. Train it on the new grid, or use LGNO."
            )
        method = self.integrator.method if method is None else method
        integrator = replace(self.integrator, method=method, substeps=self._substeps_for(domain))
        return self._with(domain, integrator)

    def _with(self, domain: Domain, integrator: Integrator) -> Self:
        model = self.from_config(self.get_config() | {"domain": domain, "integrator": integrator})
        model.set_weights(self.get_weights())
        return model.described()

    def _substeps_for(self, domain: Domain) -> int:
        """How many substeps keep each no longer than it is now."""
        return max(1, int(np.ceil(self.integrator.substeps * (domain.dt or 1) / (self.domain.dt or 1) - 1e-4)))

    def _request(self, u0: Any, steps: int | None, every: int, times: Any, given: Given) -> Request:
        u0, times, given = backend.on_host(u0), backend.on_host(times), Given(*map(backend.on_host, given))
        self._check_grid(np.shape(u0))
        request = Request(self.domain, self.compute_dtype, u0, steps, every, times, given)
        if times is not None:
            gaps, integrator = np.diff(times), self.integrator
            lengths = gaps / steps_across(gaps, self.domain.dt or 1.0) / integrator.substeps
            warn_of_other_steps(integrator, self.domain, integrator.method, lengths)
        return request

    def _rollout(self, devices: int) -> Rollout:
        backend.check_devices(devices)
        known, key = self._plain.values["rollouts"], (self.integrator, devices)
        if devices > 1 and key not in known:
            known[key] = rollouts.on_devices(self, int(devices))
        elif key not in known or not backend.compiles():
            stepper = replace(self.stepper(), xp=forecast_ops())
            known[key] = rollouts.on_one_device(self, stepper if backend.compiles() else self._frozen(stepper))
        return known[key]

    def _frozen(self, stepper: Stepper) -> Stepper:
        """The same step for the present weights only, if that takes fewer operations."""
        return stepper

    def _linear_part(self) -> LinearStencil | LinearTerms:
        return self.linear_stencil()

    def _latest_linear_part(self) -> LinearStencil | LinearTerms:
        """From the weights as they were last seen. Any part that is near the law's own gives the same order."""
        latest = self._plain.values["linear"]
        if (part := backend.read_outside_trace(self._linear_part, self.weights)) is not None:
            latest["part"] = part
        if not latest:
            raise DataError("The weights cannot be read inside this fit. Call model.unroll once before it.")
        return latest["part"]

    def _check_grid(self, start: tuple) -> None:
        if len(start) == len(self.field_shape):
            self._check_shape((*start[:-1], self.field_shape[-1]))

    def _check_shape(self, shape: tuple) -> None:
        expected = self.field_shape
        if len(shape) != len(expected) or any(
            None not in (size, wanted) and size != wanted for size, wanted in zip(shape, expected, strict=True)
        ):
            names = ("batch", *self.domain.axis_names)
            layout = ", ".join(str(size or name) for size, name in zip(expected[:-1], names, strict=False))
            velocities = tuple(f"{name}_t" for name in self.domain.names if self.domain.order == 2)
            channels = ", ".join(self.domain.names + velocities + self.domain.conditioning_names)
            raise DataError(
                f"{type(self).__name__} takes the shape ({layout}, {expected[-1]}) with the channels {channels} last, "
                f"but received {shape}."
            )
