"""Cylinders and spheres, whose first axis is the radius."""

from __future__ import annotations

from typing import Any, Literal, TypeAlias, get_args

from pde_data.boundaries import BEAM_ENDS, Walls
from pde_data.errors import DataError

Geometry: TypeAlias = Literal["cartesian", "cylindrical", "spherical"]

_AXES = {"cylindrical": ("r", "z"), "spherical": ("r",)}
_ROUNDING = 1e-6
"""A radius this share of a step below zero is the centre."""


def checked_geometry(geometry: Any) -> Geometry:
    if not isinstance(geometry, str) or geometry not in get_args(Geometry):
        raise DataError(f'geometry must be "cartesian", "cylindrical" or "spherical", not {geometry!r}.')
    return geometry  # type: ignore[return-value]


def check_radius(geometry: Geometry, origin: tuple[float, ...], step: float, walls: Walls | None) -> None:
    """Refuse a grid or a boundary that a cylinder or a sphere cannot have."""
    if geometry == "cartesian":
        return
    if len(origin) > len(_AXES[geometry]):
        raise DataError(
            f"A {geometry} field depends on {' and '.join(_AXES[geometry])} alone, but this grid has {len(origin)} "
            'axes. Average over the angles first, or use geometry="cartesian" for a picture of the whole body.'
        )
    if origin[0] < -_ROUNDING * step:
        raise DataError(
            f"The first axis of a {geometry} field is the radius, which cannot be negative, but it starts at "
            f"{origin[0]:g}. Give the distances from the centre, on one side of it, as origin= or positions=."
        )
    if walls is None:
        return
    if walls[0] is None:
        raise DataError(
            f"The first axis of a {geometry} field is the radius, which cannot be periodic. Give its inner and outer "
            'side, as in boundary=("neumann", {"value": 1}) or --boundary neumann:value=1; the centre is "neumann".'
        )
    if walls[0][0].kind == "unbounded":
        raise DataError(
            'The inner side of a radius cannot be "unbounded", as the medium ends at the centre. '
            'Use "neumann" at the centre, or "open" away from it.'
        )
    if any(side.kind in BEAM_ENDS for side in walls[0]):
        raise DataError(f"A {geometry} field cannot have a beam's ends. Use another boundary, or no geometry.")
