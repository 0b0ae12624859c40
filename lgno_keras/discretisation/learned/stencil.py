"""A stencil's geometry, and the features that it reads from a field."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cache, cached_property
from math import comb, factorial
from typing import Literal

import numpy as np

from lgno_keras.discretisation import Namespace, Tensor
from lgno_keras.discretisation.arrays import span, total, trim
from lgno_keras.discretisation.halo import one_sided_degree
from pde_data import DataError
from pde_data.arguments import whole_number

Footprint = Literal["box", "cross"]


@dataclass(frozen=True)
class Stencil:
    """The neighbours that a point reads.

    With `differences`, feature i is the derivative of order `orders[i]` in grid units (hᵏ ∂ᵏu), as accurate as the
    stencil allows. Without, it is the value at `offsets[i]`. A `one_sided` stencil needs one row of data at an open
    side, and any other needs `radius` rows.
    """

    rank: int
    radius: int = 1
    footprint: Footprint = "box"
    differences: bool = True
    one_sided: bool = True

    def __post_init__(self) -> None:
        if self.rank not in (1, 2, 3):
            raise DataError(f"A stencil needs a grid of 1 to 3 axes, not {self.rank}.")
        if self.footprint not in ("box", "cross"):
            raise DataError(f'footprint must be "box" or "cross", not {self.footprint!r}.')
        object.__setattr__(self, "radius", whole_number("radius", self.radius, least=0))

    @cached_property
    def offsets(self) -> tuple[tuple[int, ...], ...]:
        return self._within_footprint(range(-self.radius, self.radius + 1))

    @cached_property
    def orders(self) -> tuple[tuple[int, ...], ...]:
        return self._within_footprint(range(2 * self.radius + 1))

    @property
    def labels(self) -> tuple[tuple[int, ...], ...]:
        """What tells the features apart: their orders or their offsets."""
        return self.orders if self.differences else self.offsets

    @property
    def rim_width(self) -> int:
        return min(1, self.radius) if self.one_sided else self.radius

    @property
    def open_degree(self) -> int:
        return one_sided_degree(self.radius) if self.one_sided else 1

    @property
    def size(self) -> int:
        return len(self.offsets)

    @property
    def centre(self) -> int:
        """The feature that is the point's own value."""
        return self.labels.index((0,) * self.rank)

    @cached_property
    def weights(self) -> np.ndarray:
        """The matrix (feature, neighbour) that gives the features from the neighbours' values."""
        if not self.differences:
            return np.eye(self.size)
        line = _central_differences(self.radius)
        line = np.round(_derivatives_from_differences(self.radius) @ line, 15)
        orders, offsets = np.array(self.orders)[:, None], np.array(self.offsets)[None]
        return line[orders, offsets + self.radius].prod(axis=-1)

    def features(self, xp: Namespace, padded: Tensor) -> Tensor:
        """(channels, batch, *grid with halo) → (channels × size, batch, *grid), channel by channel."""
        axes = range(2, 2 + self.rank)
        if self.footprint == "box":
            for axis in axes:
                padded = _interleaved(xp, list(self._along(padded, axis, spread=True).values()))
            return padded
        parts: dict[tuple[int, ...], Tensor] = {(): padded}
        for axis in axes:
            parts = {
                (*label, step): part
                for label, array in parts.items()
                for step, part in self._along(array, axis, spread=not any(label)).items()
            }
        return _interleaved(xp, [parts[label] for label in self.labels])

    def _within_footprint(self, steps: range) -> tuple[tuple[int, ...], ...]:
        points = itertools.product(steps, repeat=self.rank)
        return tuple(point for point in points if self.footprint == "box" or np.count_nonzero(point) <= 1)

    def _along(self, x: Tensor, axis: int, spread: bool) -> dict[int, Tensor]:
        radius = self.radius
        if not spread:
            return {0: trim(x, axis, radius)}
        if not self.differences:
            return {step: span(x, axis, radius + step, step - radius or None) for step in range(-radius, radius + 1)}
        # Subtracting neighbours is nearly exact in floating point, where a weighted sum would cancel.
        central = [trim(x, axis, radius)]
        for margin in reversed(range(radius)):
            steps = span(x, axis, 1, None) - span(x, axis, None, -1)
            ahead, behind = span(steps, axis, 1, None), span(steps, axis, None, -1)
            x = ahead - behind
            central += [trim((ahead + behind) * 0.5, axis, margin), trim(x, axis, margin)]
        mixing = _derivatives_from_differences(radius)
        derivatives = {0: central[0]}
        for order in range(1, len(central)):
            corrections = (float(mixing[order, k]) * central[k] for k in range(order + 2, len(central), 2))
            derivatives[order] = total([central[order], *corrections])
        return derivatives


def _interleaved(xp: Namespace, parts: list[Tensor]) -> Tensor:
    """Join along the first axis, with all the parts of one channel together."""
    stacked = xp.stack(parts, axis=1)
    return xp.reshape(stacked, (parts[0].shape[0] * len(parts), *xp.shape(stacked)[2:]))


def _central_differences(radius: int) -> np.ndarray:
    """The weights of 1, μδ, δ², μδ³, ... on the offsets −radius to radius."""
    rows = np.zeros((2 * radius + 1, 2 * radius + 1))
    for order in range(2 * radius + 1):
        weights = np.array([(-1.0) ** (order - k) * comb(order, k) for k in range(order + 1)])
        weights = np.convolve(weights, [0.5, 0.5]) if order % 2 else weights
        rows[order] = np.pad(weights, radius - len(weights) // 2)
    return rows


@cache
def _derivatives_from_differences(radius: int) -> np.ndarray:
    offsets = np.arange(-radius, radius + 1.0)
    taylor = np.stack([offsets**order / factorial(order) for order in range(2 * radius + 1)], axis=1)
    return np.linalg.inv(_central_differences(radius) @ taylor)
