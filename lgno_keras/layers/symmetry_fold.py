"""The layer that makes a pointwise layer equivariant."""

from dataclasses import replace
from typing import Any

import keras
from keras import ops

from lgno_keras.discretisation import Tensor
from lgno_keras.discretisation.learned.folding import Fold
from lgno_keras.discretisation.learned.stencil import Footprint, Stencil
from lgno_keras.layers.pointwise_layer import PointwiseLayer
from pde_data import DataError
from pde_data.symmetry import SymmetrySpec, symmetry_names


@keras.saving.register_keras_serializable("lgno_keras")
class SymmetryFold(PointwiseLayer):
    """Lets one pointwise layer give the canonical component, and gets the others by transforming its input.

    The result is equivariant under the whole group whatever `layer` is, at one evaluation per transformation:
    `SymmetryFold(Dense(1), "swap_xy_uv", channels=2)(StencilPatches()(velocity))` gives both components.

    Args:
        layer: Maps `(..., features)` to one value for each set of channels that the group exchanges.
        symmetry: One generator of the group or several; see `pde_data.symmetry`.
        channels: The field's channels. Later features belong to scalars that no transformation mixes.
        radius, footprint, differences: As for the `StencilPatches` that made the input.
        scalar_windows: How many scalars come as whole stencils. Any features after them are plain values.

    Input shape:
        `(batch, *grid, features)`.

    Output shape:
        `(batch, *grid, channels)`.
    """

    def __init__(
        self,
        layer: keras.layers.Layer,
        symmetry: SymmetrySpec | None,
        *,
        channels: int = 1,
        radius: int = 1,
        footprint: Footprint = "box",
        differences: bool = True,
        scalar_windows: int = 0,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.layer = layer
        self.units = channels
        self.fold = Fold(symmetry_names(symmetry), Stencil(1, radius, footprint, differences), channels, scalar_windows)

    def build(self, input_shape: tuple) -> None:
        fold, features = self.fold, input_shape[-1]
        stencil = replace(fold.stencil, rank=len(input_shape) - 2)
        values = features - (fold.channels + fold.scalar_windows) * stencil.size
        if values < 0:
            raise DataError(
                f"SymmetryFold needs the {features - values} features of its stencil, but received {features}. "
                "Give it the channels, radius and footprint of the StencilPatches before it."
            )
        self.fold = Fold(fold.symmetry, stencil, fold.channels, fold.scalar_windows, values)
        if not self.layer.built:
            self.layer.build((None, features))
        outputs = self.layer.compute_output_shape((None, features))[-1]
        if outputs != len(self.fold.canonical):
            raise DataError(
                f"Under this symmetry the layer must give {len(self.fold.canonical)} values, not {outputs}."
            )

    def planar(self, x: Tensor) -> Tensor:
        x = self.fold.spread(ops, x)
        y = (
            self.layer.planar(x)
            if isinstance(self.layer, PointwiseLayer)
            else ops.transpose(self.layer(ops.transpose(x)))
        )
        return self.fold.merge(ops, y)

    def get_config(self) -> dict[str, Any]:
        stencil = self.fold.stencil
        return super().get_config() | {
            "layer": keras.saving.serialize_keras_object(self.layer),
            "symmetry": list(self.fold.symmetry),
            "channels": self.units,
            "radius": stencil.radius,
            "footprint": stencil.footprint,
            "differences": stencil.differences,
            "scalar_windows": self.fold.scalar_windows,
        }

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "SymmetryFold":
        return cls(**config | {"layer": keras.saving.deserialize_keras_object(config["layer"])})
