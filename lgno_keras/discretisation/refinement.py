"""A solver's grid that is finer than the sensors', and reaches far beyond them at an unbounded side."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import expm

from lgno_keras.discretisation.domain import Domain
from pde_data import DataError
from pde_data.boundaries import Side

_EVEN_SHARE, _GROWTH, _REACH = 0.15, 1.25, 30.0
"""Past an unbounded side the steps stay even for a share of the sensors' span, and then grow to a far wall."""


def unbounded_ends(domain: Domain) -> list[tuple[int, int]]:
    return domain.sides_of_kind("unbounded")


def refined_domain(sensors: Domain, refinement: int) -> Domain:
    """A grid that holds every sensor, with an odd number of steps between two. Its walls stay where they are."""
    unbounded = unbounded_ends(sensors)
    if refinement == 1 and not unbounded:
        return sensors
    if sensors.periodic and sensors.rank == 1:
        return replace(sensors, grid=(sensors.grid[0] * refinement,), spacing=(sensors.spacing[0] / refinement,))
    if sensors.rank > 1 or sensors.packed_mask or (sides := sensors.walls[0]) is None:
        raise DataError('An "unbounded" side needs a line of probes without a mask. For a picture, use "open".')
    (x,) = sensors.points
    points = np.interp(np.arange((len(x) - 1) * refinement + 1) / refinement, np.arange(len(x)), x)
    for end, side in enumerate(sides):
        step = points[-1] - points[-2] if end else points[1] - points[0]
        if side.kind == "unbounded":
            distances = _far_points(step, x[-1] - x[0])
        else:
            distances = step * np.arange(
                1, 1 + (refinement // 2) * (side.kind != "open" and sensors.centering == "cell")
            )
        points = np.r_[points, points[-1] + distances] if end else np.r_[points[0] - distances[::-1], points]
    if sensors.curvature and points[0] < 0:
        raise DataError('A radius ends at the centre, so its low side cannot be "unbounded". Use "neumann" or "open".')
    steps = np.diff(points)
    return replace(
        sensors.with_sides(dict.fromkeys(unbounded, Side("derivative"))),
        grid=(len(points),),
        spacing=(float(steps.mean()),),
        origin=(float(points[0]),),
        positions=() if np.allclose(steps, steps[0], rtol=1e-9, atol=0) else (tuple(points.tolist()),),
    )


def blur_matrix(domain: Domain, axis: int, blur: float) -> np.ndarray:
    """Convolution with a Gaussian along one axis: (points, points), whose rows sum to 1.

    It is the heat equation's solution, which has the right variance even where the blur is narrower than a step.
    """
    x = domain.points[axis]
    if not blur:
        return np.eye(len(x))
    periodic = domain.walls[axis] is None
    gaps = np.r_[np.diff(x), [domain.spacing[axis]] * periodic]
    slopes = (np.roll(np.eye(len(x)), 1, axis=1) - np.eye(len(x)))[: len(gaps)]
    return expm(-(slopes.T / gaps) @ slopes / np.gradient(x)[:, None] * blur**2 / 2)


def _far_points(step: float, span: float) -> np.ndarray:
    growing = step * _GROWTH ** np.arange(1, np.log1p(_REACH * span / step * (_GROWTH - 1)) / np.log(_GROWTH))
    return np.cumsum(np.r_[np.full(int(np.ceil(_EVEN_SHARE * span / step)), step), growing])
