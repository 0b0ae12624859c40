"""What windows were cut from, so that a model can tell whether they suit it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pde_data.field_data import FieldData


@dataclass(frozen=True)
class WindowDomain:
    """It travels as the `domain` of a dataset from `windowed`.

    Attributes:
        first_frames: Of each recording, with its names, units, points and boundary.
        shortest, longest: The least and the greatest time between two frames; None for a source.
        trajectories: Whether the elements are trajectories, and not pairs.
        cropped: Whether they are crops.
    """

    first_frames: tuple[FieldData, ...]
    shortest: float | None
    longest: float | None
    trajectories: bool
    cropped: bool

    @classmethod
    def of(cls, recordings: Sequence[FieldData], *, trajectories: bool, cropped: bool) -> WindowDomain:
        first_frames = tuple(data.samples(0, 1).frames(0, 1) for data in recordings)
        shortest, longest = interval_range(recordings)
        return cls(first_frames, shortest, longest, trajectories, cropped)


def interval_range(recordings: Sequence[FieldData]) -> tuple[float | None, float | None]:
    """The least and the greatest time between frames. They are equal if they differ by rounding only."""
    timed = [data for data in recordings if data.task == "evolution" and data.dt]
    if not timed:
        return None, None
    intervals = np.concatenate([np.array([data.dt]) if data.evenly_timed else np.diff(data.times) for data in timed])
    shortest, longest = float(intervals.min()), float(intervals.max())
    return (longest if np.isclose(shortest, longest, rtol=2e-6, atol=0) else shortest), longest


def domains_of(dataset: Any) -> list[WindowDomain]:
    """Of a dataset from `windowed`, or of all those that it was made from by `take`, `concatenate` and the like."""
    if isinstance(domain := getattr(dataset, "domain", None), WindowDomain):
        return [domain]
    return [domain for source in getattr(dataset, "_inputs", tuple)() for domain in domains_of(source)]
