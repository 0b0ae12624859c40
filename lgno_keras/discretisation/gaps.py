"""Filling a frame's gaps with the smoothest values that fit the points around them."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from lgno_keras.discretisation.domain import Domain

# Third differences fill a lone gap to sixth order. A little of the first keeps a wide hole from bulging.
_PENALTIES = {1: 1e-2, 3: 1.0}
_PULL_TO_MEAN = 1e-12


def filled(frames: np.ndarray, domain: Domain) -> np.ndarray:
    """(..., *grid, channels) without NaN inside the domain, unless a frame's whole channel is missing."""
    grid = frames.shape[-1 - domain.rank : -1]
    inside = np.ones(grid, dtype=bool).ravel() if domain.mask is None else domain.mask.ravel()
    lines = np.moveaxis(frames.reshape(-1, inside.size, frames.shape[-1]), -1, 1)
    gaps = np.isnan(lines) & inside
    if not gaps.any():
        return frames
    lines, roughness = lines.copy(), _roughness(domain, grid, inside)
    solvers = {}
    for index in map(tuple, np.argwhere(gaps.any(axis=-1) & (inside & ~gaps).any(axis=-1))):
        line, missing = lines[index], gaps[index]
        if (key := missing.tobytes()) not in solvers:
            rows = roughness[np.flatnonzero(missing)]
            block = rows[:, np.flatnonzero(missing)] + _PULL_TO_MEAN * sparse.eye_array(missing.sum())
            solvers[key] = rows, splu(sparse.csc_array(block))
        rows, solver = solvers[key]
        mean = line[inside & ~missing].mean(dtype=np.float64)
        line[missing] = mean - solver.solve(rows @ np.where(inside & ~missing, line - mean, 0.0))
    return np.moveaxis(lines, 1, -1).reshape(frames.shape)


def bridged(frames: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(frames, ...) with each point's gaps interpolated in time. A point that is always missing stays so."""
    gaps = np.isnan(frames).reshape(len(frames), -1)
    if not (broken := np.flatnonzero(gaps.any(axis=0) & ~gaps.all(axis=0))).size:
        return frames
    lines = frames.reshape(gaps.shape).copy()
    for point in broken:
        missing = gaps[:, point]
        lines[missing, point] = np.interp(times[missing], times[~missing], lines[~missing, point])
    return lines.reshape(frames.shape)


def _roughness(domain: Domain, grid: Sequence[int], inside: np.ndarray) -> sparse.csr_array:
    """The quadratic form of the squared differences that stay inside the domain."""
    form = sparse.csr_array((inside.size, inside.size))
    for axis, size in enumerate(grid):
        for order, weight in _PENALTIES.items():
            if size > order:
                line = _differences(domain, axis, size, order)
                factors = [line if other == axis else sparse.eye_array(count) for other, count in enumerate(grid)]
                rows = sparse.csr_array(reduce(sparse.kron, factors))
                rows = rows[np.flatnonzero(abs(rows) @ ~inside == 0)]
                form = form + weight**2 * rows.T @ rows
    return sparse.csr_array(form)


def _differences(domain: Domain, axis: int, size: int, order: int) -> sparse.csr_array:
    """Divided differences along one axis, in grid units."""
    length = size + order * (domain.walls[axis] is None)
    uneven = isinstance(domain.steps[axis], np.ndarray)
    x = np.array(domain.positions[axis]) / domain.spacing[axis] if uneven else np.arange(length)
    rows = sparse.csr_array((np.ones(length), (np.arange(length), np.arange(length) % size)))
    for count in range(1, order + 1):
        rows = sparse.csr_array(sparse.diags_array(count / (x[count:] - x[:-count])) @ (rows[1:] - rows[:-1]))
    return rows
