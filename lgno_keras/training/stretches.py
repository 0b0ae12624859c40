"""The stretches of training frames that candidates are rolled out on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from lgno_keras.numerics.domain import Domain
from pde_data import FieldData


@dataclass(frozen=True)
class Stretches:
    """Stretches of training frames that roll out as one batch: (windows, frames, *grid, channels)."""

    truth: np.ndarray
    signals: dict[str, np.ndarray]
    times: np.ndarray | None


def choose_stretches(recordings: Sequence[FieldData], domain: Domain, length: int, count: int) -> list[Stretches]:
    """Starts spread over the recordings, the latest among them. Those of one evenly timed recording share a batch."""
    starts = [
        (index, sample, frame)
        for index, data in enumerate(recordings)
        for sample in range(data.num_samples)
        for frame in range(data.num_frames - length)
    ]
    chosen: list[tuple[int, int, int]] = []
    for place in np.linspace(len(starts) - 1, 0.1 * len(starts), count).astype(int):
        nearby = (starts[other] for other in sorted(range(len(starts)), key=lambda other: abs(other - place)))
        start = next((start for start in nearby if _can_start(recordings[start[0]], domain, *start[1:], length)), None)
        if start is not None and start not in chosen:
            chosen.insert(0, start)

    def even(data: FieldData) -> bool:
        return data.evenly_timed and bool(np.isclose(data.dt or 0.0, domain.dt or 0.0, rtol=1e-6, atol=0))

    together = all(even(recordings[index]) for index, _, _ in chosen)
    groups: dict[tuple, list[tuple[int, slice]]] = {}
    for index, sample, frame in chosen:
        groups.setdefault((index,) if together else (index, sample, frame), []).append(
            (sample, slice(frame, frame + length + 1))
        )
    batches = []
    for (index, *_), windows in groups.items():
        data = recordings[index]
        names = [name for name in ("u", "conditioning", "forcing") if getattr(data, name) is not None]
        arrays = {name: np.stack([data.read(name, *window) for window in windows]) for name in names}
        signals = {name: arrays[name][:, : getattr(data, name).shape[1]] for name in names[1:]}
        signals |= {"rim": arrays["u"]} if domain.has_open_side else {}
        batches.append(Stretches(arrays["u"], signals, None if together else data.times[windows[0][1]]))
    return batches


def _can_start(data: FieldData, domain: Domain, sample: int, frame: int, length: int) -> bool:
    window = slice(frame, frame + length + 1)
    needed = [data.read("u", sample, window if domain.has_open_side else frame)]
    needed += [
        data.read(name, sample, window) for name in ("conditioning", "forcing") if getattr(data, name) is not None
    ]
    return all(np.isfinite(array).all() for array in needed) and bool(np.isfinite(data.u[sample, window][1:]).any())


def last_state(data: FieldData, domain: Domain) -> Stretches:
    """The last frame with its signals held constant. Gaps take their nearest value, which suits a test of stability."""
    arrays = {}
    for name in ("u", "conditioning", "forcing"):
        if getattr(data, name) is not None:
            recent = data.read(name, slice(-1, None), slice(-2, None))
            nearest = ndimage.distance_transform_edt(
                np.isnan(recent).any(axis=-1), return_distances=False, return_indices=True
            )
            arrays[name] = np.nan_to_num(recent[tuple(nearest)][:, -1:])
    start = arrays.pop("u")
    return Stretches(start, arrays | ({"rim": start} if domain.has_open_side else {}), None)
