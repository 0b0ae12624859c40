"""Sides whose condition is learned together with the law."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lgno_keras.discretisation.derivatives import difference_weights
from lgno_keras.discretisation.domain import Domain
from lgno_keras.inference.estimate import Estimate
from lgno_keras.inference.readings import Readings
from lgno_keras.symbolic.parameters import Block, Parameters
from lgno_keras.symbolic.system import System
from lgno_keras.symbolic.walls import LearnedWall
from pde_data.boundaries import SIDE_NAMES


def with_guessed_walls(law: Estimate, readings: Readings) -> Estimate:
    """For each learned side, the line that its value and its slope follow in the readings."""
    domain = readings.domain
    if not domain.learned_sides:
        return law
    u = readings.inputs(1)[: domain.channels]
    guesses = [_guess(domain, np.moveaxis(u, axis + 2, -1), axis, end) for axis, end in domain.learned_sides]
    law = law.changed(walls=tuple(wall for wall, _ in guesses))
    return law.with_blocks({wall.name: block for wall, block in guesses})


def with_pure_wall(law: Estimate, wall: LearnedWall) -> Estimate:
    """A fixed value or a fixed flux in place of heat transfer, whichever is nearer."""
    block = law.parameters[wall.name]
    amounts, angles = np.split(block.values, 2)
    fixes_value = angles.mean() < np.pi / 4
    pure = wall._replace(kind="value" if fixes_value else "derivative")
    values = amounts / (np.cos(angles) if fixes_value else np.sin(angles))
    law = law.changed(walls=tuple(pure if other == wall else other for other in law.system.walls))
    return law.with_blocks({wall.name: Block(values, np.split(np.asarray(block.scale), 2)[0])})


def wall_texts(system: System, parameters: Parameters) -> Iterator[str]:
    domain = system.domain
    for wall in system.walls:
        side = wall.side(parameters[wall.name].array)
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


def _guess(domain: Domain, u: np.ndarray, axis: int, end: int) -> tuple[LearnedWall, Block]:
    steps = np.broadcast_to(domain.steps[axis], u.shape[-1] - 1)[:: 1 - 2 * end]
    depths = np.array([0.0, steps[0], steps[0] + steps[1]]) + steps[0] / 2 * (domain.centering == "cell")
    near, length = u[..., :: 1 - 2 * end][..., :3].reshape(len(u), -1, 3), float(steps.sum()) / 4
    value, slope = near @ difference_weights(depths, 0), -length * near @ difference_weights(depths, 1)
    level, spreads = tuple(value.mean(axis=1).tolist()), np.subtract(domain.high, domain.low)
    # The direction in which the pairs vary least is the line's normal.
    normals = [np.linalg.eigh(np.cov(values, slopes))[1][:, 0] for values, slopes in zip(value, slope, strict=True)]
    angles = np.array([(np.arctan2(b, a) + np.pi / 4) % np.pi - np.pi / 4 for a, b in normals])
    # On a node, a wall that nearly fixes the value would be stiff. On a cell, the ghost's weight has a pole below 0.
    least = (2.0 if domain.centering == "node" else -0.4) * float(steps[0]) / length
    if domain.centering == "node" and angles.max() < least:
        return LearnedWall(axis, end, "value", level, length), Block(np.zeros(len(u)), spreads)
    angles = np.clip(angles, max(least, 0.7 * least), np.pi / 2 - 1e-3) + 1e-9
    values, scales = np.r_[np.sin(angles) * slope.mean(axis=1), angles], np.r_[spreads, np.ones(len(u))]
    return LearnedWall(axis, end, "transfer", level, length), Block(values, scales, np.repeat([-np.inf, least], len(u)))
