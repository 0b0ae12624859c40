"""Boundaries on planar arrays: ghost points outside the grid, and points that a wall holds."""

from collections.abc import Sequence

from lgno_keras.numerics import Namespace, Tensor
from lgno_keras.numerics.arrays import column, span
from pde_data import DataError
from pde_data.boundaries import AXIS_NAMES, Side, Walls


def pad(xp: Namespace, u: Tensor, width: int, walls: Walls, spacing: Sequence[float], centering: str) -> Tensor:
    """Add `width` ghost points at both ends of every axis of (channels, batch, *grid).

    A wall mirrors the field: evenly about a given derivative and oddly about a given value. An open side continues
    it oddly about its last point, which is a guess; fitting skips those points and a rollout overwrites them.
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
            low, high = (
                [_ghost(xp, u, axis, side, end, depth, step, centering) for depth in range(width)]
                for end, side in enumerate(sides)
            )
            parts = [*reversed(low), u, *high]
        u = xp.concatenate(parts, axis=axis)
    return u


def mirrored(walls: Walls) -> Walls:
    """The walls of a field that states none of its own, such as conditioning: it continues its slope."""
    return tuple(None if sides is None else (Side("open"), Side("open")) for sides in walls)


def at_rest(walls: Walls) -> Walls:
    """The walls of du/dt: the same kinds, with nothing changing."""
    return tuple(None if sides is None else (Side(sides[0].kind), Side(sides[1].kind)) for sides in walls)


def held_widths(walls: Walls, centering: str, rim_width: int) -> list[tuple[int, ...]]:
    """How many points at each end of each axis follow the boundary and not the law."""
    widths = {"open": rim_width, "value": int(centering == "node"), "derivative": 0}
    return [(0, 0) if sides is None else tuple(widths[side.kind] for side in sides) for sides in walls]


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


def _ghost(
    xp: Namespace, u: Tensor, axis: int, side: Side, end: int, depth: int, step: float, centering: str
) -> Tensor:
    def inside(count: int) -> Tensor:
        return span(u, axis, -count - 1, -count or None) if end else span(u, axis, count, count + 1)

    if side.kind == "open":
        return 2 * inside(0) - inside(depth + 1)
    on_wall = int(centering == "node")
    image = inside(depth + on_wall)
    if side.kind == "value":
        return 2 * column(xp, side.amount, u) - image
    distance = (2 * depth + 1 + on_wall) * step
    return image + column(xp, [distance * slope for slope in side.amount], u) if any(side.amount) else image
