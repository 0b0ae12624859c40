"""The layer that makes a pointwise layer equivariant."""

import warnings
from dataclasses import replace
from typing import Any

import keras
from keras import ops

from lgno_keras.discretisation import Tensor
from lgno_keras.discretisation.learned.folding import Fold
from lgno_keras.discretisation.learned.stencil import Footprint, Stencil
from lgno_keras.layers.patch_layouts import leading_stencils
from lgno_keras.layers.pointwise_layer import PointwiseLayer
from pde_data import DataError, DataWarning
from pde_data.symmetry import SymmetrySpec, symmetry_names

_STENCIL_OPTIONS = ("radius", "footprint", "differences")


@keras.saving.register_keras_serializable("lgno_keras")
class SymmetryFold(PointwiseLayer):
    """Lets one pointwise layer give the canonical component, and gets the others by transforming its input.

    The result is equivariant under the whole group whatever `layer` is, at one evaluation per transformation:
    `SymmetryFold(Dense(1), "swap_xy_uv", channels=2)(StencilPatches()(velocity))` gives both components.

    Args:
        layer: Maps `(..., features)` to one value for each set of channels that the group exchanges.
        symmetry: One generator of the group or several; see `pde_data.symmetry`.
        channels: The field's channels. Later features belong to scalars that no transformation mixes.
        radius, footprint, differences: As for the `StencilPatches` that made the input, from which they are taken
            by default. Give them if the layer warns that it cannot see one.
        scalar_windows: How many scalars come as whole stencils, likewise. Later features are plain values.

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
        radius: int | None = None,
        footprint: Footprint | None = None,
        differences: bool | None = None,
        scalar_windows: int | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.layer = layer
        self.units = channels
        given = {"radius": radius, "footprint": footprint, "differences": differences, "scalar_windows": scalar_windows}
        self._given = tuple((name, value) for name, value in given.items() if value is not None)
        self._has_seen_input = False
        self.fold = _with_layout(Fold(symmetry_names(symmetry), Stencil(1), channels), dict(self._given))

    def __call__(self, inputs: Tensor, *args: Any, **kwargs: Any) -> Tensor:
        if not self._has_seen_input:
            self._take_layout_of(inputs)
            self._has_seen_input = True
        return super().__call__(inputs, *args, **kwargs)

    def build(self, input_shape: tuple) -> None:
        features = input_shape[-1]
        self.fold = _sized(self.fold, input_shape)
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

    def _take_layout_of(self, inputs: Tensor) -> None:
        """The number of features does not tell a wider stencil from more values, so ask the layer that made them."""
        stencils, given = leading_stencils(inputs), dict(self._given)
        seen: dict[str, Any] = {}
        if stencils:
            layouts = [{name: getattr(stencil, name) for name in _STENCIL_OPTIONS} for stencil in stencils]
            if any(layout != layouts[0] for layout in layouts):
                _warn("it reads patches of different stencils. Make them all with one StencilPatches.")
            windows = max(0, layouts.count(layouts[0]) - self.units)
            seen = layouts[0] | {"scalar_windows": windows}
        self.fold = _sized(_with_layout(self.fold, seen | given), tuple(inputs.shape))
        if (missing := -self.fold.scalar_values) > 0:
            features = inputs.shape[-1]
            raise DataError(
                f"SymmetryFold needs the {features + missing} features of its stencil, but received {features}. "
                "Give it the channels, radius and footprint of the StencilPatches before it."
            )
        if wrong := [name for name in seen if given.get(name, seen[name]) != seen[name]]:
            _warn(f"its input has {wrong[0]}={seen[wrong[0]]!r}, and it was given {given[wrong[0]]!r}. Leave that out.")
        elif not stencils and "radius" not in given and self.fold.scalar_values:
            _warn(
                f"it cannot see the StencilPatches before it, and takes {self.fold.scalar_values} features for plain "
                "values after a stencil of radius 1. Give it radius=, and any footprint= and scalar_windows=."
            )


def _with_layout(fold: Fold, layout: dict[str, Any]) -> Fold:
    stencil = replace(fold.stencil, **{name: layout[name] for name in _STENCIL_OPTIONS if name in layout})
    return replace(fold, stencil=stencil, scalar_windows=layout.get("scalar_windows", fold.scalar_windows))


def _sized(fold: Fold, input_shape: tuple) -> Fold:
    stencil = replace(fold.stencil, rank=len(input_shape) - 2)
    values = input_shape[-1] - (fold.channels + fold.scalar_windows) * stencil.size
    return replace(fold, stencil=stencil, scalar_values=values)


def _warn(reason: str) -> None:
    warnings.warn(f"This SymmetryFold may not be equivariant: {reason}", DataWarning, stacklevel=4)
