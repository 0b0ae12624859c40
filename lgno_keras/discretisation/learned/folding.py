"""Symmetry folding: one map gives the canonical components, and transformed inputs give the rest."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lgno_keras.discretisation import Namespace, Tensor
from lgno_keras.discretisation.arrays import column, take_rows, total
from lgno_keras.discretisation.learned.stencil import Stencil
from pde_data.symmetry import Symmetry, symmetry_group


@dataclass(frozen=True)
class Fold:
    """A symmetry group as it acts on a point's features, where it is a signed permutation.

    The features are the stencils of `channels` fields, then of `scalar_windows` scalar fields, then
    `scalar_values` plain values. Each output is the mean over all the transformations that make it canonical, so
    the result is equivariant under the whole group, whatever the inner map is.
    """

    symmetry: tuple[str, ...]
    stencil: Stencil
    channels: int
    scalar_windows: int = 0
    scalar_values: int = 0

    @cached_property
    def group(self) -> tuple[Symmetry, ...]:
        return symmetry_group(self.symmetry, self.stencil.rank, self.channels)

    @cached_property
    def canonical(self) -> tuple[int, ...]:
        """The first channel of each set that the group exchanges."""
        return tuple(sorted({min(element.channels[c][0] for element in self.group) for c in range(self.channels)}))

    @cached_property
    def actions(self) -> list[tuple[list[int], list[int]]]:
        """For each transformation, the feature that each row takes and its sign."""
        return [self._action(element) for element in self.group]

    @cached_property
    def merging(self) -> np.ndarray:
        """The weights (channel, canonical output, transformation) that `merge` applies."""
        weights = np.zeros((self.channels, len(self.canonical), len(self.group)))
        for index, element in enumerate(self.group):
            for output, canonical in enumerate(self.canonical):
                channel, sign = element.channels[canonical]
                weights[channel, output, index] = sign
        return weights / np.abs(weights).sum(axis=(1, 2), keepdims=True)

    def spread(self, xp: Namespace, x: Tensor) -> Tensor:
        """(features, points) → (features, transformations × points)."""
        if len(self.group) == 1:
            return x
        return xp.concatenate([take_rows(xp, x, rows) * column(xp, signs, x) for rows, signs in self.actions], axis=1)

    def merge(self, xp: Namespace, y: Tensor) -> Tensor:
        """(canonical outputs, transformations × points) → (channels, points)."""
        if len(self.group) == 1:
            return y
        y = xp.reshape(y, (len(self.canonical), len(self.group), -1))
        return xp.stack(
            [
                total(float(weights[o, g]) * y[int(o), int(g)] for o, g in np.argwhere(weights))
                for weights in self.merging
            ]
        )

    def share(self, magnitudes: np.ndarray) -> np.ndarray:
        """Give the features that the group exchanges one magnitude, their largest."""
        return np.max([magnitudes[rows] for rows, _ in self.actions], axis=0)

    def share_outputs(self, magnitudes: np.ndarray) -> np.ndarray:
        return np.max([magnitudes[[old for old, _ in element.channels]] for element in self.group], axis=0)

    def _action(self, element: Symmetry) -> tuple[list[int], list[int]]:
        stencil = self.stencil
        moved = []
        for label in stencil.labels:
            origin, sign = [0] * stencil.rank, 1
            for step, (old, direction) in zip(label, element.axes, strict=True):
                origin[old] = step if stencil.differences else step * direction
                sign *= direction**step if stencil.differences else 1
            moved.append((stencil.labels.index(tuple(origin)), sign))
        fields = [*element.channels, *((self.channels + index, 1) for index in range(self.scalar_windows))]
        rows = [old * stencil.size + feature for old, _ in fields for feature, _ in moved]
        signs = [outer * inner for _, outer in fields for _, inner in moved]
        return rows + list(range(len(rows), len(rows) + self.scalar_values)), signs + [1] * self.scalar_values
