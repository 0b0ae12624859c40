"""Pressure projection: keeping a velocity field free of divergence on a periodic grid."""

from collections.abc import Sequence

import numpy as np

from lgno_keras.discretisation import Namespace, Tensor, fourier, host
from lgno_keras.discretisation.arrays import to_planar, total
from lgno_keras.discretisation.domain import Domain
from lgno_keras.discretisation.integrator import PROJECTIONS
from pde_data import DataError, FieldData


def check_projection(domain: Domain) -> None:
    reason = "every channel is a scalar there, and a velocity is a vector"
    domain.require_cartesian("incompressible=True", reason, "Give the flow on a Cartesian grid.")
    domain.require_regular("incompressible=True")
    if not domain.periodic or domain.rank < 2 or domain.channels < domain.rank or domain.task != "evolution":
        raise DataError(
            "incompressible=True needs an evolution on a periodic 2D or 3D grid whose first channels are the "
            f"velocity, but this is {domain.rank}D with {domain.channels} channel(s) and the boundary "
            f"{domain.boundary!r}. Give the pressure gradient as forcing instead."
        )


def projector(xp: Namespace, kind: str, domain: Domain, grid: Sequence[Tensor]) -> Tensor:
    """The operator that removes the gradient part of the first `rank` channels and leaves the others."""
    smallest = min(domain.spacing)
    wave = [
        _derivative_symbol(xp, kind, angle) * (smallest / step)
        for angle, step in zip(fourier.angles(xp, grid), domain.spacing, strict=True)
    ]
    squared = total(component * component for component in wave)
    inverse = xp.where(squared > 1e-20, 1 / xp.maximum(squared, 1e-20), 0 * squared)
    unit = np.eye(domain.channels)
    gradient = total(
        fourier.constant(np.outer(unit[row], unit[col]), domain.rank) * (wave[row] * wave[col])
        for row in range(domain.rank)
        for col in range(domain.rank)
    )
    return fourier.constant(unit, domain.rank) - gradient * inverse


def project(xp: Namespace, operator: Tensor, u: Tensor) -> Tensor:
    return fourier.inverse(xp, fourier.apply(operator, fourier.forward(xp, u)), u)


def best_projection(data: FieldData, domain: Domain) -> tuple[str, float]:
    """The derivative under which the recording is closest to divergence-free, and the share that it removes."""
    check_projection(domain)
    u = to_planar(host, data.read("u", 0, slice(None, None, max(1, data.num_frames // 4))).astype(np.float64))
    if not np.isfinite(u).all():
        raise DataError("incompressible=True needs frames without gaps (NaN), because pressure couples all points.")
    variation = np.linalg.norm(u - u.mean(axis=tuple(range(2, u.ndim)), keepdims=True))
    removed = {
        kind: float(np.linalg.norm(u - project(host, projector(np, kind, domain, data.grid), u)) / variation)
        for kind in PROJECTIONS
    }
    return min(removed.items(), key=lambda item: item[1])


def _derivative_symbol(xp: Namespace, kind: str, angle: Tensor) -> Tensor:
    if kind == "central":
        return xp.sin(angle)
    if kind == "central4":
        return (8 * xp.sin(angle) - xp.sin(2 * angle)) / 6
    return xp.where(xp.abs(angle) < np.pi - 1e-9, angle, 0 * angle)
