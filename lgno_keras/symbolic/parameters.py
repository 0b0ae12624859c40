"""The numbers of a law and of its instrument, in named blocks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

# These names hold a space, so none can be that of a constant, a function or a profile in an equation.
COEFFICIENTS = "term coefficients"
NETWORK = "network weights"
OFFSETS = "sensor offsets"
GAINS = "sensor gains"
START = "start corrections"


@dataclass(frozen=True, eq=False)
class Block:
    """Some numbers that an estimator may change.

    Attributes:
        values: (count,), or (copies, count) to try several sets in one rollout.
        scale: A change that matters, for all or for each.
        low, high: The bounds.
        prior: The standard deviation about zero that is expected before any reading is seen.
        base, basis: If given, the block stands for the array `base + values @ basis`, such as a profile on a grid.
    """

    values: np.ndarray
    scale: float | np.ndarray = 1.0
    low: float | np.ndarray = -np.inf
    high: float | np.ndarray = np.inf
    prior: float | np.ndarray = np.inf
    base: np.ndarray | None = None
    basis: np.ndarray | None = None

    @classmethod
    def fixed(cls, array: np.ndarray) -> Block:
        """An array with nothing left to estimate."""
        return cls(np.zeros(0), base=np.asarray(array), basis=np.zeros((0, *np.shape(array))))

    @property
    def size(self) -> int:
        return self.values.shape[-1]

    @property
    def array(self) -> np.ndarray:
        """What the block stands for, after any axis of copies."""
        if self.base is None or self.basis is None:
            return self.values
        return self.base + np.tensordot(self.values, self.basis, 1) if self.size else self.base


class Parameters(Mapping[str, Block]):
    """Blocks by name. An estimator sees them end to end, as one `vector`."""

    def __init__(self, blocks: Mapping[str, Block] | None = None) -> None:
        self._blocks = dict(blocks or {})

    def __getitem__(self, name: str) -> Block:
        return self._blocks[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._blocks)

    def __len__(self) -> int:
        return len(self._blocks)

    @property
    def size(self) -> int:
        return sum(block.size for block in self.values())

    @property
    def vector(self) -> np.ndarray:
        return self.each("values")

    @property
    def coefficients(self) -> np.ndarray:
        """One for each of a system's parts."""
        return self[COEFFICIENTS].array if COEFFICIENTS in self else np.zeros(0)

    def each(self, attribute: str) -> np.ndarray:
        """An attribute of the blocks, such as "scale", for each entry of the vector."""
        parts = (np.broadcast_to(getattr(block, attribute), block.size) for block in self.values())
        return np.concatenate([np.zeros(0), *parts])

    def indices(self, name: str) -> np.ndarray:
        """Where the vector holds a block; nowhere if there is none of that name."""
        return np.flatnonzero(np.repeat([key == name for key in self], [block.size for block in self.values()]))

    def at(self, vector: np.ndarray) -> Parameters:
        """With the values of a vector, or of a row of one for each copy."""
        ends = np.cumsum([block.size for block in self.values()], dtype=int)
        parts = zip(self.items(), np.split(vector, ends[:-1], axis=-1), strict=False)
        return Parameters({name: replace(block, values=values) for (name, block), values in parts})

    def moved(self, step: np.ndarray) -> Parameters:
        """After a step of the vector that stops at the bounds."""
        return self.at(np.clip(self.vector + step, self.each("low"), self.each("high")))

    def with_blocks(self, blocks: Mapping[str, Block]) -> Parameters:
        return Parameters(self._blocks | dict(blocks))

    def without(self, *names: str) -> Parameters:
        return Parameters({name: block for name, block in self.items() if name not in names})

    def frozen(self) -> Parameters:
        """The same numbers, with nothing left to estimate."""
        return Parameters({name: Block.fixed(block.array) for name, block in self.items()})
