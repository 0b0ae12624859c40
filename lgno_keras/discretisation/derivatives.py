"""How an equation's derivatives are taken, and their finite differences on any grid. All are in grid units, hᵏ ∂ᵏ."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from math import factorial
from typing import Literal, TypeAlias

import numpy as np

from lgno_keras.discretisation import Namespace, Tensor
from lgno_keras.discretisation.arrays import span, total, trim
from lgno_keras.discretisation.domain import Domain
from lgno_keras.discretisation.halo import mirror_distance
from lgno_keras.discretisation.radial import OFF_THE_CENTRE

Orders: TypeAlias = tuple[int, ...]
"""How many derivatives are taken along each axis."""

_POINTS_FOR_WIDE_STENCILS = 16


@dataclass(frozen=True)
class Derivatives:
    """The spatial half of a discretisation.

    Attributes:
        kind: "stencil", "fourier", or "flux": stencils, with each term under a first derivative as a limited flux.
        accuracy: The stencils' order.
        radius: A limit on their reach, which may lower that order.
        conservative: Take uⁿ u_x as (uⁿ⁺¹)_x / (n + 1).
        dealias: Nonlinear terms read only this fraction of the waves on each axis, less `spare` more.
        filter_output: They also feed only those waves.
        filter_reactions: Linear terms without a derivative count as nonlinear.
        wave_speed: What a limited flux takes for its fastest wave. "row_sums", the sum of its slopes, depends on the
            channels' units, and is kept for the models that were saved with it.
    """

    kind: Literal["stencil", "fourier", "flux"] = "stencil"
    accuracy: int = 2
    radius: int | None = None
    conservative: bool = False
    dealias: float | None = None
    spare: int = 0
    filter_output: bool = False
    filter_reactions: bool = False
    wave_speed: Literal["eigenvalues", "row_sums"] = "eigenvalues"

    def reach(self, order: int) -> int:
        """The radius of the stencil of a derivative along one axis."""
        if not order:
            return 0
        narrowest = (order + 1) // 2
        wanted = narrowest + self.accuracy // 2 - 1
        return wanted if self.radius is None else max(narrowest, min(wanted, self.radius))

    def weights(self, order: int) -> np.ndarray:
        """That stencil on even points."""
        return _central_weights(order, self.reach(order))

    def symbol(self, xp: Namespace, order: int, angle: Tensor) -> Tensor:
        """What the derivative multiplies a wave by, over iᵒʳᵈᵉʳ."""
        if self.kind == "fourier" or not order:
            return angle**order
        halves = self.weights(order)[self.reach(order) + 1 :] * (-1) ** (order // 2)
        if order % 2:
            return total(2 * float(w) * xp.sin(j * angle) for j, w in enumerate(halves, 1))
        return total(-4 * float(w) * xp.sin(j * angle / 2) ** 2 for j, w in enumerate(halves, 1))

    def __str__(self) -> str:
        if self.kind == "fourier":
            return "Fourier derivatives" + (f" de-aliased to {self.dealias:.2g}" if self.dealias else "")
        if self.kind == "flux":
            return "limited fluxes"
        return f"stencils of order {self.accuracy}" if self.radius is None else f"stencils of radius {self.radius}"


def general_derivatives(domain: Domain) -> Derivatives:
    """The most accurate derivatives that are safe on a grid. A wide stencil needs room between walls."""
    if domain.periodic and domain.regular:
        return Derivatives("fourier")
    return Derivatives(accuracy=4 if domain.regular and min(domain.grid) >= _POINTS_FOR_WIDE_STENCILS else 2)


class Differences:
    """Derivatives of arrays (batch, *grid) that carry `halo` ghost points on every side."""

    def __init__(self, derivatives: Derivatives, domain: Domain, halo: int) -> None:
        self.derivatives, self.domain, self.halo = derivatives, domain, halo
        self._tables: dict[tuple[int, int], np.ndarray] = {}
        modes = ["wrap" if sides is None else "edge" for sides in domain.walls]
        self._inside = domain.mask
        for axis, mode in enumerate(modes if domain.packed_mask else ()):
            widths = [(halo * (other == axis),) * 2 for other in range(domain.rank)]
            self._inside = np.pad(self._inside, widths, mode)  # type: ignore[call-overload]

    def of(self, xp: Namespace, padded: Tensor, orders: Orders) -> Tensor:
        result = self._of(xp, padded, orders)
        if orders[0] % 2 and self.domain.has_centre_point:
            bend = span(self._of(xp, padded, (orders[0] + 1, *orders[1:])), 1, None, 1)
            return xp.concatenate([bend * OFF_THE_CENTRE, span(result, 1, 1, None)], axis=1)
        return result

    def _of(self, xp: Namespace, padded: Tensor, orders: Orders) -> Tensor:
        inside = self._inside
        # Cutting the plain axes first leaves less to compute.
        for axis in sorted(range(self.domain.rank), key=orders.__getitem__):
            reach = self.derivatives.reach(orders[axis])
            padded = trim(padded, axis + 1, self.halo - reach)
            if inside is not None:
                inside = trim(inside, axis, self.halo - reach)
                padded = _between_open_faces(xp, padded, inside, axis, orders[axis], self.domain.steps[axis])
                inside = trim(inside, axis, reach)
            elif reach:
                padded = self._along(xp, padded, axis, orders[axis], reach)
        return padded

    def _along(self, xp: Namespace, x: Tensor, axis: int, order: int, reach: int) -> Tensor:
        # Subtracting neighbours first is nearly exact in floating point, where a weighted sum would cancel.
        shifted = {j: span(x, axis + 1, reach + j, j - reach or None) for j in range(-reach, reach + 1)}
        if isinstance(self.domain.steps[axis], np.ndarray):
            if (axis, order) not in self._tables:
                self._tables[axis, order] = _uneven_weights(self.domain, axis, order, reach)
            table = self._tables[axis, order].reshape(2 * reach + 1, -1, *(1,) * (self.domain.rank - axis - 1))
            return total((shifted[j] - shifted[0]) * xp.array(table[reach + j], x.dtype) for j in shifted if j)
        pairs = (
            shifted[j] - shifted[-j] if order % 2 else (shifted[j] - shifted[0]) + (shifted[-j] - shifted[0])
            for j in range(1, reach + 1)
        )
        halves = self.derivatives.weights(order)[reach + 1 :].tolist()
        return total(pair if weight == 1 else pair * weight for pair, weight in zip(pairs, halves, strict=True))


def difference_weights(points: np.ndarray, order: int) -> np.ndarray:
    """The weights of the values at `points` in the derivative at 0 of the polynomial through them."""
    size = np.abs(points).max() or 1.0
    powers = np.arange(len(points))
    return np.linalg.solve((points / size) ** powers[:, None], factorial(order) * (powers == order)) / size**order


@cache
def _central_weights(order: int, reach: int) -> np.ndarray:
    return np.round(difference_weights(np.arange(-reach, reach + 1.0), order), 13)


def _uneven_weights(domain: Domain, axis: int, order: int, reach: int) -> np.ndarray:
    """(neighbour, point). Ghost points lie where a wall mirrors the real ones, and an open side has none."""
    x, steps, sides = np.array(domain.positions[axis]), domain.steps[axis], domain.walls[axis]
    assert sides is not None
    skip = int(domain.centering == "node")
    low, high = (
        [
            np.nan
            if side.kind == "open"
            else x[:: 1 - 2 * end][depth + skip] + (2 * end - 1) * mirror_distance(steps, end, depth, domain.centering)
            for depth in range(reach)
        ]
        for end, side in enumerate(sides)
    )
    windows = np.lib.stride_tricks.sliding_window_view(np.concatenate([low[::-1], x, high]), 2 * reach + 1)
    table = np.zeros(windows.shape)
    for row, offsets in zip(table, (windows - x[:, None]) / domain.spacing[axis], strict=True):
        real = np.isfinite(offsets)
        row[real] = difference_weights(offsets[real], order)
    return table.T


def _between_open_faces(
    xp: Namespace, x: Tensor, inside: np.ndarray, axis: int, order: int, steps: float | np.ndarray
) -> Tensor:
    """A first or second derivative from the slopes across the cells' faces, none of which crosses a mask's edge."""
    if not order:
        return x
    gaps = np.ones(inside.shape[axis] - 1)
    if isinstance(steps, np.ndarray):
        gaps = np.pad(steps / steps.mean(), 1, "edge")
    gaps = gaps.reshape(-1, *(1,) * (inside.ndim - axis - 1))
    faces = (span(inside, axis, 1, None) & span(inside, axis, None, -1)) / gaps
    slopes = (span(x, axis + 1, 1, None) - span(x, axis + 1, None, -1)) * xp.array(faces, x.dtype)
    ahead, behind = span(slopes, axis + 1, 1, None), span(slopes, axis + 1, None, -1)
    if order == 1:
        return (ahead + behind) * 0.5
    return (ahead - behind) * xp.array(2 / (gaps[1:] + gaps[:-1]), x.dtype)
