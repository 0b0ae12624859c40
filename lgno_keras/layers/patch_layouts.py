"""Which stencils a tensor's features come from, so that a later layer need not be told."""

from __future__ import annotations

import weakref

import keras

from lgno_keras.discretisation import Tensor
from lgno_keras.discretisation.learned.stencil import Stencil

# By identity, because a JAX array can neither be hashed nor take an attribute.
_LAYOUTS: dict[int, list[Stencil]] = {}


def remember(patches: Tensor, stencil: Stencil) -> None:
    _LAYOUTS[id(patches)] = [stencil] * (patches.shape[-1] // stencil.size)
    weakref.finalize(patches, _LAYOUTS.pop, id(patches), None)


def leading_stencils(features: Tensor) -> list[Stencil]:
    """The stencil of each channel whose patches the features begin with; empty if that is not known.

    In a Functional model they are followed through concatenations, and through operations that keep their shape.
    """
    if id(features) in _LAYOUTS:
        return _LAYOUTS[id(features)]
    if not isinstance(features, keras.KerasTensor) or not hasattr(features, "_keras_history"):
        return []
    operation, node, _ = features._keras_history
    parts = operation._inbound_nodes[node].input_tensors
    if type(operation).__name__ != "Concatenate":
        alike = (leading_stencils(part) for part in parts if part.shape == features.shape)
        return next(filter(None, alike), [])
    stencils: list[Stencil] = []
    for part in parts:
        stencils += (found := leading_stencils(part))
        if sum(stencil.size for stencil in found) != part.shape[-1] or part.shape[-1] == features.shape[-1]:
            break
    return stencils
