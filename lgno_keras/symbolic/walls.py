"""The form of a side whose condition is learned together with the law."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from pde_data.boundaries import Side


class LearnedWall(NamedTuple):
    """The side cos φ (u − level) + sin φ · length · ∂u/∂n = γ. Its block holds each channel's γ, and then its φ.

    A side of the kind "value" has φ = 0, and one of the kind "derivative" has φ = π/2. Their blocks hold only γ.
    """

    axis: int
    end: int
    kind: Literal["value", "derivative", "transfer"]
    level: tuple[float, ...]
    length: float

    @property
    def name(self) -> str:
        return f"wall {self.axis} {self.end}"

    def side(self, values: np.ndarray) -> Side:
        """From its block's values, (count,) or (count, batch)."""
        amounts, angles = np.split(values, [len(self.level)])
        level = np.reshape(self.level, (-1,) + (1,) * (values.ndim - 1))
        if self.kind == "transfer":
            return Side("transfer", tuple(level + amounts / np.cos(angles)), tuple(1 / np.tan(angles) / self.length))
        return Side(self.kind, tuple(level + amounts if self.kind == "value" else amounts / self.length))
