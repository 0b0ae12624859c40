"""Which frames a law is fitted on, which choose between laws, and which stay sealed for the last check."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from pde_data import FieldData

Entry = TypeVar("Entry")

SEALED_SHARE = 0.2
FEWEST_FRAMES = 5
"""A recording with fewer needs them all for the fit."""


class SealedBlock(NamedTuple):
    """Some frames of one recording, in all its samples: those after `start`, or for a source a `strip` of them all."""

    recording: int
    start: int
    strip: slice | None = None


@dataclass(frozen=True)
class Split:
    """The recordings without their sealed blocks. Only `unsealed` gives those."""

    searched: list[FieldData]
    sealed: list[SealedBlock]
    _whole: Sequence[FieldData]

    @classmethod
    def of(cls, recordings: Sequence[FieldData]) -> Split:
        """An evolution's last fifth is sealed, and a strip across a source. Only shapes decide, and no values."""
        searched, sealed = [], []
        for index, data in enumerate(recordings):
            if data.source is not None:
                strip = slice(int(0.4 * data.grid[0]), max(int(0.4 * data.grid[0]) + 1, int(0.5 * data.grid[0])))
                source = np.array(data.read("source"))
                source[:, :, strip] = np.nan
                data = data.replace(source=source)
                sealed.append(SealedBlock(index, 0, strip))
            elif data.num_frames >= FEWEST_FRAMES:
                data = data.frames(0, data.num_frames - round(SEALED_SHARE * data.num_frames))
                sealed.append(SealedBlock(index, data.num_frames - 1))
            searched.append(data)
        return cls(searched, sealed, recordings)

    def unsealed(self) -> list[FieldData]:
        return list(self._whole)


def fitting_and_choosing(stretches: Sequence[Entry]) -> tuple[list[Entry], list[Entry]]:
    """Every third is left out to choose by. They lie between the others, so that they ask for no unseen states."""
    left_out = range(min(2, len(stretches) - 1), len(stretches), 3)
    fitting = [stretch for index, stretch in enumerate(stretches) if index not in left_out]
    return fitting or list(stretches), [stretches[index] for index in left_out]
