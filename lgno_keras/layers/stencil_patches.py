"""The layer that reads each point's neighbourhood."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import keras
import numpy as np
from keras import ops

from lgno_keras.discretisation import Tensor
from lgno_keras.discretisation.arrays import from_planar, to_planar
from lgno_keras.discretisation.halo import pad
from lgno_keras.discretisation.learned.stencil import Footprint, Stencil
from lgno_keras.layers import patch_layouts
from lgno_keras.layers.precision import FullPrecision
from pde_data import DataError
from pde_data.boundaries import BoundarySpec, boundary_spec, parse_boundary


@keras.saving.register_keras_serializable("lgno_keras")
class StencilPatches(FullPrecision, keras.layers.Layer):
    """Gives every grid point the features of its stencil, in 1D, 2D or 3D. It never computes in half precision.

    Args:
        radius: How far the stencil reaches along each axis.
        footprint: "box" for the full block, or "cross" for the neighbours on the axes.
        differences: Give derivatives in grid units (value, hu', h²u'', ...) instead of the neighbours' values.
            `stencil.orders` and `stencil.offsets` list the two kinds in order.
        boundary: As for `pde_data.FieldData`.
        spacing: The grid steps, which only a boundary with a given derivative needs.
        centering: "cell" or "node".
        one_sided: At an open side, extrapolate so that only the last point's features are a guess, and not those of
            the last `radius` points.

    Input shape:
        `(batch, *grid, channels)`.

    Output shape:
        `(batch, *grid, channels × stencil size)`, channel by channel.
    """

    def __init__(
        self,
        radius: int = 1,
        footprint: Footprint = "box",
        *,
        differences: bool = True,
        boundary: BoundarySpec = "periodic",
        spacing: float | Sequence[float] = 1.0,
        centering: str = "cell",
        one_sided: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        if centering not in ("cell", "node"):
            raise DataError(f'centering must be "cell" or "node", not {centering!r}.')
        self.stencil = Stencil(1, radius, footprint, differences, one_sided)
        self.boundary = boundary
        self.spacing = np.asarray(spacing, dtype=float).tolist()
        self.centering = centering

    def build(self, input_shape: tuple) -> None:
        self.stencil = self._stencil_for(input_shape)
        rank = self.stencil.rank
        walls = parse_boundary(self.boundary, rank, input_shape[-1])
        if any(side.kind == "unbounded" for sides in walls for side in sides or ()):
            raise DataError('A stencil cannot reach far beyond its grid, as an "unbounded" side needs. Use "open".')
        self.boundary = boundary_spec(walls)
        if np.size(self.spacing) not in (1, rank):
            raise DataError(f"spacing has {np.size(self.spacing)} entries, but the grid has {rank} axes.")
        self.input_spec = keras.InputSpec(ndim=len(input_shape), axes={-1: input_shape[-1]})

    def planar(self, u: Tensor) -> Tensor:
        """(channels, batch, *grid) → (features, batch, *grid)."""
        stencil = self.stencil
        walls = parse_boundary(self.boundary, stencil.rank)
        spacing = np.broadcast_to(self.spacing, stencil.rank).tolist()
        return stencil.features(ops, pad(ops, u, stencil.radius, walls, spacing, self.centering, stencil.open_degree))

    def __call__(self, *args: Any, **kwargs: Any) -> Tensor:
        patches = super().__call__(*args, **kwargs)
        patch_layouts.remember(patches, self.stencil)
        return patches

    def call(self, inputs: Tensor) -> Tensor:
        return from_planar(ops, self.planar(to_planar(ops, inputs)))

    def compute_output_shape(self, input_shape: tuple) -> tuple:
        return (*input_shape[:-1], input_shape[-1] * self._stencil_for(input_shape).size)

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {
            "radius": self.stencil.radius,
            "footprint": self.stencil.footprint,
            "differences": self.stencil.differences,
            "boundary": self.boundary,
            "spacing": self.spacing,
            "centering": self.centering,
            "one_sided": self.stencil.one_sided,
        }

    def _stencil_for(self, input_shape: tuple) -> Stencil:
        if not 3 <= len(input_shape) <= 5:
            raise DataError(
                f"StencilPatches needs the shape (batch, *grid, channels) with 1 to 3 grid axes, not {input_shape}."
            )
        return replace(self.stencil, rank=len(input_shape) - 2)
