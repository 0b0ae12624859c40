"""The two kinds of element: which windows a recording offers, and what each one holds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pde_data.errors import DataError
from pde_data.field_data import FieldData
from pde_data.symmetry import Symmetry
from pde_data.windows.recordings import conditioning_changes, frames_with_gaps
from pde_data.windows.window_domain import interval_range

Window: TypeAlias = Mapping[str, np.ndarray]
"""The frames that one element needs, by the name of the array, each `(frames, *grid, channels)`."""


class Pairs:
    """Inputs and their response, with a weight if any point of the recordings must not count.

    Attributes:
        starts: The recording, sample and first frame of every window.
    """

    def __init__(
        self, recordings: Sequence[FieldData], *, halo: int, cropped: bool, stride: int, scan_frames: int
    ) -> None:
        first = recordings[0]
        if first.task == "source":
            self.lengths = {"u": 1, "conditioning": 1, "source": 1}
        else:
            _check_evolution(recordings, steps=1)
            self.lengths = {"u": 2, "conditioning": 1, "forcing": 1}
        self.recordings = recordings
        self.starts, touches_gap = _find_windows(recordings, self.lengths, stride, scan_frames)
        self._halo = halo
        self._periodic = [sides is None for sides in first.walls]
        self._has_gaps = bool(touches_gap.any())
        self._weighted = cropped or self._has_gaps or _has_open_side(first)
        self._inside = _away_from_open_sides(first, halo)

    def element(
        self, start: np.ndarray, window: Window, counted: np.ndarray | None, symmetry: Symmetry
    ) -> tuple[Any, ...]:
        recording, _, frame = start
        inputs = np.concatenate([window[name][0] for name in ("u", "conditioning") if name in window], axis=-1)
        if "source" in window:
            response = window["source"][0]
        else:
            times = self.recordings[recording].times
            response = np.subtract(window["u"][1], window["u"][0], dtype=np.float64) / (times[frame + 1] - times[frame])
            if "forcing" in window:
                response -= window["forcing"][0]
        # A crop's halo already covers any open side.
        weight = self._inside if counted is None else counted
        if self._has_gaps:
            weight = weight & ~self._widened(np.isnan(inputs).any(axis=-1) | np.isnan(response).any(axis=-1))
            inputs, response = np.nan_to_num(inputs), np.nan_to_num(response)
        pair = symmetry.apply(inputs), symmetry.apply(response)
        return (*pair, _moved_weight(weight, symmetry)) if self._weighted else pair

    def _widened(self, gaps: np.ndarray) -> np.ndarray:
        """Every point whose window holds a gap. Wrapping round a crop reaches only its halo."""
        for axis, periodic in enumerate(self._periodic):
            widths = [(self._halo, self._halo) if other == axis else (0, 0) for other in range(gaps.ndim)]
            padded = np.pad(gaps, widths, mode="wrap") if periodic else np.pad(gaps, widths)
            gaps = np.asarray(sliding_window_view(padded, 2 * self._halo + 1, axis).any(axis=-1))
        return gaps


class Trajectories:
    """A first frame with what a rollout must be told, and the frames that follow.

    With `changing_conditioning`, conditioning that depends on time is given frame by frame, like the forcing.

    Attributes:
        starts: The recording, sample and first frame of every window without a gap.
        skipped: The number of windows with one.
    """

    def __init__(
        self, recordings: Sequence[FieldData], *, steps: int, stride: int, scan_frames: int, changing_conditioning: bool
    ) -> None:
        _check_rollouts(recordings, steps)
        changes = any(conditioning_changes(data, scan_frames) for data in recordings)
        if changes and steps > 1 and not changing_conditioning:
            raise DataError("The conditioning changes in time, but a rollout holds it fixed. Use steps=1.")
        self._changing = changes and changing_conditioning
        self.recordings = recordings
        self.lengths = {"u": steps + 1, "conditioning": steps + 1 if self._changing else 1, "forcing": steps + 1}
        starts, touches_gap = _find_windows(recordings, self.lengths, stride, scan_frames, inside=True)
        if touches_gap.all():
            raise DataError(
                f"Every window of {steps + 1} frames touches a gap (NaN). Use fewer steps, or steps=1 without "
                "trajectories, which leaves out only the points near a gap."
            )
        self.starts, self.skipped = starts[~touches_gap], int(touches_gap.sum())
        self._forced = any(data.forcing is not None for data in recordings)
        self._open = _has_open_side(recordings[0])
        shortest, longest = interval_range(recordings)
        self._uneven = shortest != longest

    def element(
        self, start: np.ndarray, window: Window, counted: np.ndarray | None, symmetry: Symmetry
    ) -> tuple[Any, ...]:
        if self.recordings[0].mask is not None:  # No model reads or changes the points outside it.
            window = {name: np.nan_to_num(array) for name, array in window.items()}
        u = symmetry.apply(window["u"])
        given = {"u": u[0]}
        if "conditioning" in window:
            conditioning = symmetry.apply(window["conditioning"], scalar=True)
            given["conditioning"] = conditioning if self._changing else conditioning[0]
        if self._forced:
            given["forcing"] = symmetry.apply(window["forcing"]) if "forcing" in window else np.zeros_like(u)
        if self._open:
            given["rim"] = u
        if self._uneven:
            recording, _, frame = start
            given["intervals"] = np.diff(self.recordings[recording].times[frame : frame + len(u)])
        if counted is None:
            return given, u[1:]
        return given, u[1:], np.broadcast_to(_moved_weight(counted, symmetry), u[1:].shape[:-1])


def _find_windows(
    recordings: Sequence[FieldData], lengths: Mapping[str, int], stride: int, scan_frames: int, inside: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """A row of (recording, sample, frame) for each window, and whether it touches a gap."""
    starts, touches_gap = [], []
    for index, data in enumerate(recordings):
        frames = np.arange(0, data.num_frames - lengths["u"] + 1, stride)
        starts.append(np.stack(np.meshgrid(index, np.arange(data.num_samples), frames, indexing="ij"), axis=-1))
        touched = [
            sliding_window_view(frames_with_gaps(data, name, scan_frames, inside), length, axis=1)[:, frames].any(-1)
            for name, length in lengths.items()
        ]
        touches_gap.append(np.any(touched, axis=0).ravel())
    return np.concatenate([rows.reshape(-1, 3) for rows in starts]), np.concatenate(touches_gap)


def _check_evolution(recordings: Sequence[FieldData], steps: int) -> None:
    for index, data in enumerate(recordings):
        which = "The recording" if len(recordings) == 1 else f"Recording {index}"
        if data.num_frames <= steps:
            fix = f"Use steps={data.num_frames - 1} or fewer" if data.num_frames > 1 else "Give a static field a source"
            raise DataError(f"steps={steps} needs {steps + 1} frames. {which} has only {data.num_frames}. {fix}.")
        if data.dt is None:
            raise DataError(f"{which} does not say how far apart its frames are. Give dt= or times=.")


def _check_rollouts(recordings: Sequence[FieldData], steps: int) -> None:
    if recordings[0].task == "source":
        raise DataError("Data with a source have no evolution to roll out. Use steps=1 without trajectories.")
    _check_evolution(recordings, steps)


def _has_open_side(data: FieldData) -> bool:
    return any(side.kind == "open" for sides in data.walls for side in sides or ())


def _away_from_open_sides(data: FieldData, halo: int) -> np.ndarray:
    kept = []
    for sides, points in zip(data.walls, data.grid, strict=True):
        low, high = (0, 0) if sides is None else (halo * (side.kind == "open") for side in sides)
        if low + high >= points:
            raise DataError(f"A halo of {halo} at the open sides leaves none of {points} points. Use a smaller halo.")
        kept.append(slice(low, points - high))
    inside = np.zeros(data.grid, dtype=bool)
    inside[tuple(kept)] = True
    return inside


def _moved_weight(weight: np.ndarray, symmetry: Symmetry) -> np.ndarray:
    return symmetry.apply(weight[..., None], scalar=True)[..., 0]
