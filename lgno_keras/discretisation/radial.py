"""What differs along the radius of a cylinder or a sphere: its centre, and its curved walls."""

from __future__ import annotations

import numpy as np

from lgno_keras.discretisation import Namespace, Tensor
from lgno_keras.discretisation.arrays import span, trim
from lgno_keras.discretisation.domain import Domain
from lgno_keras.discretisation.halo import mirror_distance
from pde_data.boundaries import Side

OFF_THE_CENTRE = 2.0**-16
"""A point on r = 0 is taken to lie so many steps from it. There u_r is r u_rr, so u_r / r has its limit."""


def regular_points(domain: Domain, axis: int) -> np.ndarray:
    """The coordinates at which an equation is evaluated along an axis, none of which is a radius of zero."""
    points = domain.points[axis]
    return np.r_[OFF_THE_CENTRE * domain.spacing[0], points[1:]] if domain.has_centre_point and not axis else points


def with_curved_walls(xp: Namespace, padded: Tensor, width: int, sides: tuple[Side, Side], domain: Domain) -> Tensor:
    """Correct the `width` mirrored ghost points along the radius of (channels, batch, *grid) by a Taylor term.

    A mirror makes u_rr zero at a given value, and u_rrr at a given derivative. A curved wall must make Δu or (Δu)_r
    zero instead, or Δ²u would leak through it and a wide stencil would lose its order. One ghost point needs neither.
    """
    if width < 2:
        return padded
    low, high = (_curved_ghosts(padded, width, side, end, domain) for end, side in enumerate(sides))
    return xp.concatenate([*reversed(low), trim(padded, 2, width), *high], axis=2)


def _curved_ghosts(padded: Tensor, width: int, side: Side, end: int, domain: Domain) -> list[Tensor]:
    def row(outwards: int) -> Tensor:
        """The points so many steps beyond the last."""
        index = outwards - width - 1 if end else width - outwards
        return span(padded, 2, index, index + 1 or None)

    ghosts, on_wall = [row(depth + 1) for depth in range(width)], int(domain.centering == "node")
    step, outward = float(np.ravel(domain.steps[0])[-end]), 2 * end - 1
    radius = float(domain.points[0][-end]) + outward * (1 - on_wall) * step / 2
    distances = [mirror_distance(domain.steps[0], end, depth, domain.centering) / 2 for depth in range(width)]
    # The series about a wall reaches no further than the centre.
    if side.kind not in ("value", "derivative") or radius <= distances[-1]:
        return ghosts
    spreading, slope = outward * domain.curvature / radius, (row(1) - row(-on_wall)) * (0.5 / distances[0])
    if side.kind == "value":
        bend = slope * (-spreading / (1 + spreading * distances[0] / 2))  # That slope is taken just inside the wall.
        return [ghost + bend * distance**2 for ghost, distance in zip(ghosts, distances, strict=True)]
    bend = ((row(1) - row(0)) + (row(-1) - row(0))) * (1 / step**2)
    # That bend is the last point's and reads a mirrored ghost, so it falls short of the wall's by lag · u_nnn.
    lag = (1 - on_wall) * step / 2 + distances[0] ** 3 / (3 * step**2)
    third = (slope * (domain.curvature / radius**2) - bend * spreading) * (1 / (1 + spreading * lag))
    return [ghost + third * (distance**3 / 3) for ghost, distance in zip(ghosts, distances, strict=True)]
