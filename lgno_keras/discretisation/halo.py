"""Boundaries on planar arrays: ghost points outside the grid, and points that a wall holds."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from lgno_keras.discretisation import Namespace, Tensor
from lgno_keras.discretisation.arrays import column, span
from lgno_keras.discretisation.domain import Domain
from pde_data import DataError
from pde_data.boundaries import AXIS_NAMES, Side, Walls


def pad(
    xp: Namespace,
    u: Tensor,
    width: int,
    walls: Walls,
    spacing: Sequence[float | np.ndarray],
    centering: str,
    open_degree: int = 1,
) -> Tensor:
    """Add `width` ghost points at both ends of every axis of (channels, batch, *grid).

    A wall mirrors the field: evenly about a given derivative and oddly about a given value. An open side continues
    the polynomial of `open_degree` through its last points, which makes a stencil one-sided there. The `spacing` of
    an uneven axis is the array of its steps.
    """
    if not width:
        return u
    for index, (sides, step) in enumerate(zip(walls, spacing, strict=True)):
        axis = index + 2
        size = u.shape[axis]
        if isinstance(size, int) and size <= width:
            raise DataError(
                f"Axis {AXIS_NAMES[index]} has {size} points, but a stencil of radius {width} needs {width + 1}."
            )
        if sides is None:
            parts = [span(u, axis, -width, None), u, span(u, axis, None, width)]
        else:
            degree = min(open_degree, size - 1) if isinstance(size, int) else open_degree
            low, high = (
                _continued(u, axis, end, width, degree)
                if side.kind == "open"
                else [_mirrored(xp, u, axis, side, end, depth, step, centering) for depth in range(width)]
                for end, side in enumerate(sides)
            )
            parts = [*reversed(low), u, *high]
        u = xp.concatenate(parts, axis=axis)
    return u


def one_sided_degree(radius: int) -> int:
    """The `open_degree` with which a stencil needs one row of data. Higher degrees would amplify noise."""
    return 1 if radius < 2 else 4


def mirror_distance(step: float | np.ndarray, end: int, depth: int, centering: str) -> float:
    """How far a wall's ghost point lies from the point that it mirrors."""
    on_wall = int(centering == "node")
    if not isinstance(step, np.ndarray):
        return (2 * depth + 1 + on_wall) * step
    inwards = step[::-1] if end else step
    return float(2 * inwards[: depth + on_wall].sum() + (1 - on_wall) * inwards[0])


@lru_cache(maxsize=64)
def mirrored(walls: Walls) -> Walls:
    """The walls of a field that states none of its own, such as conditioning: it continues its slope."""
    return tuple(None if sides is None else (Side("open"), Side("open")) for sides in walls)


@lru_cache(maxsize=64)
def at_rest(walls: Walls) -> Walls:
    """The walls of du/dt: the same kinds, with nothing changing."""
    return tuple(sides and (replace(sides[0], amount=(0.0,)), replace(sides[1], amount=(0.0,))) for sides in walls)


@lru_cache(maxsize=64)
def held_widths(walls: Walls, centering: str, rim_width: int) -> list[tuple[int, ...]]:
    """How many points at each end of each axis follow the boundary and not the law."""
    widths = {"open": rim_width, "value": int(centering == "node")}
    return [(0, 0) if sides is None else tuple(widths.get(side.kind, 0) for side in sides) for sides in walls]


def following_the_law(domain: Domain, grid: Sequence[int], rim_width: int = 1) -> np.ndarray:
    """A boolean grid of the points that are inside the domain, and that no boundary holds."""
    inside = np.zeros(grid, dtype=bool)
    widths = held_widths(domain.walls, domain.centering, rim_width)
    inside[tuple(slice(low, -high or None) for low, high in widths)] = True
    return inside if domain.mask is None else inside & domain.mask


def hold(xp: Namespace, u: Tensor, walls: Walls, centering: str, rim_width: int, rim: Tensor = None) -> Tensor:
    """Put the given value on node-centred walls, and `rim` on the points near an open side."""
    for index, (sides, widths) in enumerate(zip(walls, held_widths(walls, centering, rim_width), strict=True)):
        if sides is None or not any(widths):
            continue
        axis, (low, high) = index + 2, widths
        parts = [span(u, axis, low, -high or None)]
        for end, (side, width) in enumerate(zip(sides, widths, strict=True)):
            if width:
                bounds = (-width, None) if end else (None, width)
                if side.kind == "open":
                    edge = span(rim, axis, *bounds)
                else:
                    edge = xp.zeros_like(span(u, axis, *bounds)) + column(xp, side.amount, u)
                parts.insert(len(parts) * end, edge)
        u = xp.concatenate(parts, axis=axis)
    return u


def _inside(u: Tensor, axis: int, end: int, count: int) -> Tensor:
    return span(u, axis, -count - 1, -count or None) if end else span(u, axis, count, count + 1)


def _continued(u: Tensor, axis: int, end: int, width: int, degree: int) -> list[Tensor]:
    """An open side's ghost points, from the nearest. Degree 1 reflects the field about its last point."""
    if degree == 1:
        return [2 * _inside(u, axis, end, 0) - _inside(u, axis, end, depth + 1) for depth in range(width)]
    rows, differences = [_inside(u, axis, end, count) for count in range(degree + 1)], []
    while rows:
        differences.append(rows[0])
        rows = [outer - inner for outer, inner in pairwise(rows)]
    ghosts = []
    for _ in range(width):
        for order in reversed(range(degree)):
            differences[order] = differences[order] + differences[order + 1]
        ghosts.append(differences[0])
    return ghosts


def _mirrored(
    xp: Namespace, u: Tensor, axis: int, side: Side, end: int, depth: int, step: float | np.ndarray, centering: str
) -> Tensor:
    if side.kind == "learned":
        raise DataError('A "learned" side has no condition until lgno_keras.fit has found it. Give the side, or fit.')
    image = _inside(u, axis, end, depth + (centering == "node"))
    if side.kind == "value":
        return 2 * column(xp, side.amount, u) - image
    distance = mirror_distance(step, end, depth, centering)
    if side.kind == "derivative":
        return image + column(xp, [distance * slope for slope in side.amount], u) if np.any(side.amount) else image
    # On a node the wall's value is known; on a cell it is the mean of the ghost and its image.
    losses = np.array(side.transfer) * distance
    losses, near = (losses, _inside(u, axis, end, 0)) if centering == "node" else (losses / (1 + losses / 2), image)
    return image + column(xp, (losses * side.amount).tolist(), u) - column(xp, losses.tolist(), u) * near
