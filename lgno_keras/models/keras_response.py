"""Any Keras model of a response, as a `FieldOperator`."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import keras
import numpy as np
from keras import ops

from lgno_keras.discretisation import Tensor
from lgno_keras.discretisation.arrays import from_planar, to_planar
from lgno_keras.discretisation.domain import Domain, as_recordings
from lgno_keras.discretisation.integrator import Integrator, Method
from lgno_keras.layers import StencilPatches
from lgno_keras.models.field_operator import FieldOperator
from lgno_keras.models.matching import agree_where_closed
from lgno_keras.stepping.projection import best_projection
from lgno_keras.stepping.stepper import Stepper
from pde_data import DataError, DataWarning, FieldData
from pde_data.arguments import whole_number
from pde_data.boundaries import parse_boundary


def from_keras(
    model: keras.Model,
    data: FieldData | Sequence[FieldData],
    *,
    reach: int | None = None,
    integrator: Method = "euler",
    substeps: int = 1,
    incompressible: bool = False,
    name: str | None = None,
) -> KerasResponse:
    """Give a Keras model rollouts, rollout training, scoring, saving and export. The two share their weights.

    Args:
        model: Maps `(batch, *grid, field then conditioning channels)` to du/dt, or to the source if the data have one,
            in the data's units. It always runs with `training=False`, because a law has no dropout.
        data: Gives the names, the grid, the time step and the boundary.
        reach: How many points away the model reads, if it is local. This allows crops and several devices, and sets
            how many rows an open side takes from the data.
        integrator: "euler", which suits training on one-step pairs; "rk4", "ssprk3" or "rkc".
        substeps: The integrator's steps per frame.
        incompressible: Project the response onto divergence-free fields.
        name: The result's name in Keras.
    """
    if not isinstance(model, keras.Model):
        raise DataError(
            f"from_keras needs a keras.Model first, not {type(model).__name__}. Put a layer in keras.Sequential."
        )
    recordings = as_recordings(data)
    domain = Domain.of(recordings)
    if domain.learned_sides:
        raise DataError('Only lgno_keras.fit can find a "learned" side. Give the data the sides that the model has.')
    _check_shapes(model, domain)
    _warn_of_other_walls(model, domain)
    projection = best_projection(recordings[0], domain)[0] if incompressible else None
    stepping = Integrator(integrator, substeps, projection)
    return KerasResponse(domain, model, reach, integrator=stepping, name=name, dtype=model.variable_dtype)


@keras.saving.register_keras_serializable("lgno_keras")
class KerasResponse(FieldOperator):
    """A `FieldOperator` whose response is that of the Keras model `network`. Make one with `from_keras`."""

    def __init__(
        self, domain: Domain | Mapping[str, Any], network: keras.Model, reach: int | None = None, **kwargs: Any
    ) -> None:
        super().__init__(domain, **kwargs)
        if self.integrator.is_exponential:
            raise DataError(f"{self.integrator.method.upper()} needs a stencil, and a Keras model has none. Use rk4.")
        self.network, self.is_local = network, reach is not None and self.domain.regular
        self._given_reach = None if reach is None else whole_number("reach", reach, least=0)
        rims = [layer.stencil.rim_width for layer in _patches_in(network)]
        self.rim_width = max([1, *rims] if reach is None else [1, reach])
        if not network.built:
            network(_blank_input(network, self.domain))
        self.build(self.field_shape)

    @property
    def field_shape(self) -> tuple[int | None, ...]:
        free, inputs = super().field_shape, getattr(self.network, "inputs", None)
        grid = self.domain.grid if not self.domain.regular else inputs[0].shape[1:-1] if inputs else free[1:-1]
        return (None, *grid, free[-1])

    def respond(self, z: Tensor) -> Tensor:
        return self._planar(self.network(self._channels_last(z), training=False))

    def stepper(self) -> Stepper:
        return replace(super().stepper(), respond=self._respond_in_loop)

    def get_config(self) -> dict[str, Any]:
        network = keras.saving.serialize_keras_object(self.network)
        network.pop("compile_config", None)  # Its optimizer would tie the file to one backend.
        return super().get_config() | {"network": network, "reach": self._given_reach}

    @classmethod
    def from_config(cls, config: dict[str, Any], custom_objects: Any = None) -> Self:
        network = keras.saving.deserialize_keras_object(config["network"], custom_objects)
        return cls(**config | {"network": network})

    def _with(self, domain: Domain, integrator: Integrator) -> Self:
        """It shares the network, whose layers Keras may not be able to copy."""
        shared = {"name": self.name, "dtype": self.dtype_policy.name}
        return type(self)(domain, self.network, self._given_reach, integrator=integrator, **shared)

    def _respond_in_loop(self, z: Tensor) -> Tensor:
        """Without side effects, such as an activity's loss, which cannot leave a compiled loop."""
        network = self.network
        values = ([v.value for v in group] for group in (network.trainable_variables, network.non_trainable_variables))
        return self._planar(network.stateless_call(*values, self._channels_last(z), training=False)[0])

    def _channels_last(self, z: Tensor) -> Tensor:
        return from_planar(ops, self._masked(z))

    def _planar(self, response: Tensor) -> Tensor:
        return self._masked(to_planar(ops, ops.cast(keras.tree.flatten(response)[0], self.compute_dtype)))

    def _masked(self, x: Tensor) -> Tensor:
        return x if self.domain.mask is None else ops.where(self.domain.mask, x, ops.zeros_like(x))


def _blank_input(model: keras.Model, domain: Domain) -> np.ndarray:
    return np.zeros((1, *domain.grid, domain.channels + domain.conditioning_channels), model.variable_dtype)


def _patches_in(model: keras.Model) -> list[StencilPatches]:
    return [layer for layer in model._flatten_layers() if isinstance(layer, StencilPatches)]


def _check_shapes(model: keras.Model, domain: Domain) -> None:
    blank, wanted = _blank_input(model, domain), (1, *domain.grid, domain.channels)
    job = f"The model must map the one array {blank.shape} of these data to one of the shape {wanted}"
    try:
        made = [tuple(output.shape) for output in keras.tree.flatten(model(blank, training=False))]
    except Exception as error:
        raise DataError(f"{job}, but it fails on that: {str(error).strip()[:400]}") from error
    if made != [wanted]:
        raise DataError(f"{job}, but it gives {', '.join(map(str, made))}. Change its last layer.")


def _warn_of_other_walls(model: keras.Model, domain: Domain) -> None:
    """A layer makes its own ghost points, and is periodic unless it is told otherwise."""

    def suits(layer: StencilPatches) -> bool:
        walls = parse_boundary(layer.boundary, domain.rank)
        return agree_where_closed(domain.walls, domain.centering, walls, layer.centering)

    patches = [layer for layer in _patches_in(model) if layer.built and layer.stencil.rank == domain.rank]
    if patches and not any(map(suits, patches)):
        warnings.warn(
            f"The model's StencilPatches has the boundary {patches[0].boundary!r} ({patches[0].centering}-centred), "
            f"but the data have {domain.boundary!r} ({domain.centering}-centred), so it is wrong beside the walls. "
            "Give the layer the data's boundary, centering and spacing.",
            DataWarning,
            stacklevel=3,
        )
