"""Boundaries on planar arrays: ghost points outside the grid, and points that a wall holds."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from lgno_keras.discretisation import Namespace, Tensor
from lgno_keras.discretisation.arrays import column, span, total
from lgno_keras.discretisation.domain import Domain
from pde_data import DataError
from pde_data.boundaries import AXIS_NAMES, Side, Walls

_BEAM_POWERS = {"clamped": (2, 3), "free": (0, 1, 4, 5)}
"""The powers of the distance from a beam's end that meet its two conditions. More would only be stiffer."""
CLAMPED_STIFFNESS = 1.65
"""A bound on the fourth derivative's eigenvalues beside a clamped end on cells, over that of the shortest wave."""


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
    the polynomial of `open_degree` through its last points, which makes a stencil one-sided there. A beam's pinned end
    is a wall at zero, and at its other ends the field continues as a polynomial that meets their conditions. The
    `spacing` of an uneven axis is the array of its steps.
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
                _ghosts(xp, u, axis, side, end, width, step, centering, degree) for end, side in enumerate(sides)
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


def conditioning_walls(domain: Domain) -> Walls:
    """Those of `mirrored`, but even about a point on the centre, where a slope over r stands for a bend."""
    radial, *others = walls = mirrored(domain.walls)
    return ((Side("derivative"), radial[1]), *others) if radial and domain.has_centre_point else walls


@lru_cache(maxsize=64)
def at_rest(walls: Walls) -> Walls:
    """The walls of du/dt: the same kinds, with nothing changing."""
    return tuple(sides and (replace(sides[0], amount=(0.0,)), replace(sides[1], amount=(0.0,))) for sides in walls)


@lru_cache(maxsize=64)
def held_widths(walls: Walls, centering: str, rim_width: int) -> list[tuple[int, ...]]:
    """How many points at each end of each axis follow the boundary and not the law."""
    widths = {"open": rim_width} | dict.fromkeys(("value", "clamped", "pinned"), int(centering == "node"))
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


def _ghosts(
    xp: Namespace,
    u: Tensor,
    axis: int,
    side: Side,
    end: int,
    width: int,
    step: float | np.ndarray,
    centering: str,
    open_degree: int,
) -> list[Tensor]:
    """One side's ghost points, from the nearest."""
    if side.kind == "open":
        return _continued(u, axis, end, width, open_degree)
    if side.kind in _BEAM_POWERS:
        return _past_beam_end(u, axis, side.kind, end, width, step, centering)
    return [_mirrored(xp, u, axis, side, end, depth, step, centering) for depth in range(width)]


def _past_beam_end(
    u: Tensor, axis: int, kind: str, end: int, width: int, step: float | np.ndarray, centering: str
) -> list[Tensor]:
    size, needed = u.shape[axis], len(_BEAM_POWERS[kind]) + 1
    if isinstance(size, int) and size < needed:
        raise DataError(f'A "{kind}" end needs {needed} points, but the beam has {size}.')
    steps = tuple(step.tolist()) if isinstance(step, np.ndarray) else None
    weights = _beam_weights(kind, end, width, steps, centering)
    # A free end may be far from zero, and differences from its last point lose less to rounding.
    level = _inside(u, axis, end, 0) if kind == "free" else 0.0
    rows = {count: _inside(u, axis, end, count) - level for count in weights[0] if count or kind != "free"}
    return [level + total(row * ghost[count] for count, row in rows.items()) for ghost in weights]


@lru_cache(maxsize=64)
def _beam_weights(
    kind: str, end: int, width: int, steps: tuple[float, ...] | None, centering: str
) -> list[dict[int, float]]:
    """For each ghost point, the weights of the points nearest to the end, by how far inside they are."""
    powers, on_wall = np.array(_BEAM_POWERS[kind]), centering == "node"
    step = 1.0 if steps is None else np.divide(steps, np.mean(steps))

    def distances(counts: Iterable[int]) -> np.ndarray:
        return np.array([[mirror_distance(step, end, count - on_wall, centering) / 2] for count in counts])

    first = int(on_wall and kind == "clamped")  # A point on a clamped end is zero, and tells nothing.
    read = range(first, first + len(powers))
    ghosts = -distances(range(on_wall, on_wall + width))
    weights = ghosts**powers @ np.linalg.inv(distances(read) ** powers)
    return [dict(zip(read, row, strict=True)) for row in weights.tolist()]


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
    if side.kind in ("value", "pinned"):
        return 2 * column(xp, side.amount, u) - image
    distance = mirror_distance(step, end, depth, centering)
    if side.kind == "derivative":
        return image + column(xp, [distance * slope for slope in side.amount], u) if np.any(side.amount) else image
    # On a node the wall's value is known; on a cell it is the mean of the ghost and its image.
    losses = np.array(side.transfer) * distance
    losses, near = (losses, _inside(u, axis, end, 0)) if centering == "node" else (losses / (1 + losses / 2), image)
    return image + column(xp, (losses * side.amount).tolist(), u) - column(xp, losses.tolist(), u) * near
