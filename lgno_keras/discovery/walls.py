"""Sides whose condition is learned together with the law."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lgno_keras.discovery.calibration import calibrated
from lgno_keras.discovery.candidate import Candidate, Wall
from lgno_keras.discovery.choice import CLEAR_GAIN
from lgno_keras.discovery.search import Fit, Search
from lgno_keras.discretisation.derivatives import difference_weights
from lgno_keras.discretisation.domain import Domain
from pde_data.boundaries import SIDE_NAMES


def guessed_walls(domain: Domain, u: np.ndarray) -> tuple[Wall, ...]:
    """For each learned side, the line that its value and its slope follow in the planar frames `u`."""
    return tuple(_guess(domain, np.moveaxis(u, axis + 2, -1), axis, end) for axis, end in domain.learned_sides)


def simplest_walls(search: Search, fit: Fit) -> Fit:
    """A fixed value or a fixed flux in place of heat transfer, wherever that does about as well."""
    limit = max(CLEAR_GAIN * fit.error, 1e-6)
    for index, wall in enumerate(fit.candidate.walls):
        if wall.kind == "transfer":
            walls = list(fit.candidate.walls)
            walls[index] = _pure(walls[index])
            simpler = calibrated(search, replace(fit.candidate, walls=tuple(walls)), required=True)
            fit = simpler if simpler is not None and simpler.error <= limit else fit
    return fit


def wall_texts(candidate: Candidate) -> Iterator[str]:
    domain = candidate.setting
    for wall in candidate.walls:
        side = wall.side()
        conditions = [
            {
                "value": f"{name} = {amount:.4g}",
                "derivative": f"∂{name}/∂n = {amount:.3g}",
                "transfer": f"∂{name}/∂n = {-transfer:.4g} ({name} {'-' if amount >= 0 else '+'} {abs(amount):.4g})",
            }[side.kind]
            for name, amount, transfer in zip(
                domain.names, side.amount, np.resize(side.transfer, domain.channels), strict=True
            )
        ]
        yield f"{SIDE_NAMES[wall.end]} {domain.axis_names[wall.axis]}: {', '.join(conditions)}"


def _guess(domain: Domain, u: np.ndarray, axis: int, end: int) -> Wall:
    steps = np.broadcast_to(domain.steps[axis], u.shape[-1] - 1)[:: 1 - 2 * end]
    depths = np.array([0.0, steps[0], steps[0] + steps[1]]) + steps[0] / 2 * (domain.centering == "cell")
    near, length = u[..., :: 1 - 2 * end][..., :3].reshape(len(u), -1, 3), float(steps.sum()) / 4
    value, slope = near @ difference_weights(depths, 0), -length * near @ difference_weights(depths, 1)
    level, spreads = value.mean(axis=1), np.subtract(domain.high, domain.low)
    # The direction in which the pairs vary least is the line's normal.
    normals = [np.linalg.eigh(np.cov(own, other))[1][:, 0] for own, other in zip(value, slope, strict=True)]
    angles = np.array([(np.arctan2(b, a) + np.pi / 4) % np.pi - np.pi / 4 for a, b in normals]).clip(
        max=np.pi / 2 - 1e-3
    )
    # On a node, a wall that nearly fixes the value would be stiff. On a cell, the ghost's weight has a pole below 0.
    least = (2.0 if domain.centering == "node" else -0.4) * float(steps[0]) / length
    if domain.centering == "node" and angles.max() < least:
        return Wall(np.zeros(len(u)), spreads, axis, end, "value", level, length, least)
    angles = np.maximum(angles, max(least, 0.7 * least)) + 1e-9
    values, nudges = np.r_[np.sin(angles) * slope.mean(axis=1), angles], np.r_[spreads, np.ones(len(u))]
    return Wall(values, nudges, axis, end, "transfer", level, length, least)


def _pure(wall: Wall) -> Wall:
    amounts, angles = np.split(wall.values, 2)
    if angles.mean() < np.pi / 4:
        return replace(wall, kind="value", values=amounts / np.cos(angles), nudges=wall.nudges[: len(amounts)])
    return replace(wall, kind="derivative", values=amounts / np.sin(angles), nudges=wall.nudges[: len(amounts)])
