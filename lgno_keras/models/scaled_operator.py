"""The base of the baselines that are no stencil: DeepONet, FNO, CNO and GNO."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from keras import ops

from lgno_keras.discretisation import Tensor
from lgno_keras.discretisation.domain import Domain, as_recordings
from lgno_keras.discretisation.halo import mirrored, pad
from lgno_keras.discretisation.integrator import Integrator, Method
from lgno_keras.discretisation.learned.architecture import Architecture
from lgno_keras.discretisation.learned.sampling import Survey
from lgno_keras.discretisation.learned.stencil import Stencil
from lgno_keras.layers import CoefficientMLP
from lgno_keras.layers.scales import Scales
from lgno_keras.models.field_operator import FieldOperator
from lgno_keras.stepping.projection import best_projection
from pde_data import DataError, FieldData
from pde_data.arguments import whole_number
from pde_data.boundaries import Side


class ScaledOperator(FieldOperator):
    """A network between LGNO's scalings: each input and each response is measured in its RMS on the training data.

    A subclass makes its layers with `dense_layers`, and wraps its network in `scaled` and `unscaled`.

    Args:
        input_scales: What each field and conditioning channel is divided by.
        response_scales: What each output is multiplied by.
        hidden: The width of every hidden layer.
        seed: Fixes the starting weights, which are the same on every backend.
    """

    is_local = False

    def __init__(
        self,
        domain: Domain | Mapping[str, Any],
        input_scales: Sequence[float] | np.ndarray,
        response_scales: Sequence[float] | np.ndarray,
        hidden: int = 16,
        seed: int = 0,
        **kwargs: Any,
    ) -> None:
        super().__init__(domain, **kwargs)
        if self.integrator.is_exponential:
            raise DataError(
                f"{self.integrator.method.upper()} needs a stencil, and {type(self).__name__} has none. Use rk4."
            )
        self.input_scaling = Scales(input_scales, dtype=self.dtype_policy, name="input_scales")
        self.response_scaling = Scales(response_scales, dtype=self.dtype_policy, name="response_scales")
        self.hidden = whole_number("hidden", hidden, least=1)
        self.seed = whole_number("seed", seed, least=0)
        self._generator = np.random.default_rng(seed)

    @classmethod
    def from_data(
        cls,
        data: FieldData | Sequence[FieldData],
        hidden: int = 16,
        *,
        seed: int = 0,
        integrator: Method = "euler",
        substeps: int = 1,
        incompressible: bool = False,
        **kwargs: Any,
    ) -> Self:
        """An untrained model with its scales adapted to the data.

        Args:
            data: The training recordings.
            hidden: The width of every hidden layer.
            seed: Fixes the starting weights.
            integrator: "euler" or "rk4".
            substeps: The integrator's steps per frame.
            incompressible: Project the response onto divergence-free fields.
            **kwargs: The model's own options, such as FNO's `modes`, and Keras's `name` and `dtype`.
        """
        recordings = as_recordings(data)
        domain = Domain.of(recordings)
        values = Architecture(Stencil(domain.rank, radius=0), domain.channels, domain.conditioning_channels)
        law = Survey.of(recordings, values, domain).law
        projection = best_projection(recordings[0], domain)[0] if incompressible else None
        stepping = Integrator(integrator, substeps, projection)
        return cls(domain, law.feature_scales, law.response_scales, hidden, seed, integrator=stepping, **kwargs)

    @property
    def input_scales(self) -> np.ndarray:
        return self.input_scaling.values

    @property
    def response_scales(self) -> np.ndarray:
        return self.response_scaling.values

    def dense_layers(self, name: str, *sizes: int) -> CoefficientMLP:
        """Built dense layers of these sizes, inputs first, with SiLU between them and seeded Glorot weights."""
        layers = CoefficientMLP(sizes[-1], sizes[1:-1], dtype=self.dtype_policy, name=name)
        layers.build((None, sizes[0]))
        for kernel in layers.kernels:
            self.draw(kernel, np.sqrt(6 / sum(kernel.shape)))
        return layers

    def draw(self, weight: Tensor, limit: float) -> None:
        weight.assign(self._generator.uniform(-limit, limit, tuple(weight.shape)).astype(weight.dtype))

    def scaled(self, z: Tensor) -> Tensor:
        return self.input_scaling.divide(z)

    def unscaled(self, y: Tensor) -> Tensor:
        return self.response_scaling.multiply(y)

    def padded_inputs(self, z: Tensor) -> Tensor:
        """The inputs, still in the data's units, with the boundary's ghost point at both ends of every axis."""
        domain = self.domain
        field = pad(ops, z[: domain.channels], 1, domain.walls, domain.spacing, domain.centering)
        if not domain.conditioning_channels:
            return field
        conditioning = pad(ops, z[domain.channels :], 1, mirrored(domain.walls), domain.spacing, domain.centering)
        return ops.concatenate([field, conditioning], axis=0)

    def padded_hidden(self, x: Tensor) -> Tensor:
        """Hidden channels with one ghost point. They have no boundary values of their own, so no flux leaves them."""
        domain = self.domain
        walls = tuple(sides and (Side("derivative"), Side("derivative")) for sides in domain.walls)
        return pad(ops, x, 1, walls, domain.spacing, domain.centering)

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {
            "input_scales": self.input_scaling.given.tolist(),
            "response_scales": self.response_scaling.given.tolist(),
            "hidden": self.hidden,
            "seed": self.seed,
        }


def pointwise(layers: CoefficientMLP, x: Tensor) -> Tensor:
    """Apply dense layers at every point of (channels, batch, *grid)."""
    return ops.reshape(layers.planar(ops.reshape(x, (x.shape[0], -1))), (layers.units, *ops.shape(x)[1:]))


def coordinates(like: Tensor) -> Tensor:
    """Each point's index over its axis's size, in [0, 1): (rank, batch, *grid) for a planar array."""
    grid, zeros = ops.shape(like)[2:], ops.zeros_like(like[0])
    axes = []
    for axis, size in enumerate(grid):
        line = ops.cast(ops.arange(size, dtype="int32"), like.dtype) / ops.cast(size, like.dtype)
        axes.append(zeros + ops.reshape(line, (-1,) + (1,) * (len(grid) - axis - 1)))
    return ops.stack(axes)


def shifted(padded: Tensor, offset: Sequence[int]) -> Tensor:
    """Each point's neighbour at `offset`, from a planar array with one ghost point."""
    return padded[(slice(None), slice(None), *(slice(1 + step, step - 1 or None) for step in offset))]
