"""Which frames of the recordings the search reads. Their number, and not the recordings' size, sets its cost."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lgno_keras.discretisation.domain import Domain
from lgno_keras.discretisation.gaps import bridged, filled
from pde_data import FieldData

_WATCHED_POINTS = 1024


class Stretch(NamedTuple):
    """Some frames of one sample, in order. They are consecutive but for those that are mostly gaps.

    With few static fields, each is cut into `parts` along the first axis, so that one can be left out.
    """

    data: FieldData
    recording: int
    sample: int
    frames: np.ndarray
    part: int = 0
    parts: int = 1
    member: int = 0
    """The sample's number among those of all the recordings."""

    @property
    def times(self) -> np.ndarray:
        return self.data.times[self.frames]

    def read(self, name: str) -> np.ndarray:
        """(frames, *grid, channels) in float64, with NaN outside any mask."""
        values = self.data.read(name, self.sample, slice(self.frames[0], self.frames[-1] + 1))
        values = values[self.frames - self.frames[0]].astype(np.float64)
        return values if self.data.mask is None else np.where(self.data.mask[..., None], values, np.nan)

    def complete(self, name: str, domain: Domain) -> np.ndarray:
        """The same without gaps, and with each channel's mean outside the mask."""
        values = bridged(filled(self.read(name), domain), self.times)
        mean = np.ma.masked_invalid(values.reshape(-1, values.shape[-1])).mean(axis=0).filled(0.0)
        return np.where(np.isnan(values), mean, values)

    def planar_inputs(self, domain: Domain) -> np.ndarray:
        """What a law reads of these frames. Velocities are their differences."""
        u = self.complete("u", domain)
        parts = [u, np.gradient(u, self.times, axis=0, edge_order=2)] if domain.order == 2 else [u]
        parts += [self.complete("conditioning", domain)] if domain.conditioning_channels else []
        return np.moveaxis(np.concatenate(parts, axis=-1), -1, 0)


class Timeline:
    """The frames that can be used, and how much the field moves from each to the next."""

    def __init__(self, recordings: Sequence[FieldData]) -> None:
        self.lines: list[Stretch] = []
        self.missing: list[float] = []
        """The share of each frame's readings that are gaps."""
        self._motions: list[np.ndarray] = []
        steady = whole = 0.0
        for index, data in enumerate(recordings):
            inside = np.arange(np.prod(data.grid)) if data.mask is None else np.flatnonzero(data.mask)
            points = np.unravel_index(np.random.default_rng(0).permutation(inside)[:_WATCHED_POINTS], data.grid)
            for sample in range(data.num_samples):
                values = data.u[sample][(slice(None), *points)].astype(np.float64)
                gaps = np.isnan(values).mean(axis=1).max(axis=-1)
                frames = np.flatnonzero(
                    (gaps <= max(0.5, np.quantile(gaps, 0.9) * (np.median(gaps) > 0.5))) & (gaps < 1)
                )
                self.missing += np.isnan(values).mean(axis=(1, 2)).tolist()
                changes = np.nan_to_num(np.diff(values[frames], axis=0))
                self.lines.append(Stretch(data, index, sample, frames, member=len(self.lines)))
                self._motions.append(np.sqrt(np.mean(changes**2, axis=(1, 2))))
                if len(changes) > 1 and data.source is None:
                    rates = changes / np.diff(data.times[frames])[:, None, None]
                    steady, whole = steady + np.mean(rates.mean(axis=0) ** 2), whole + np.mean(rates**2)
        self.unsteady_share = float(np.sqrt(max(1 - steady / whole, 1e-12))) if whole and len(self.lines) == 1 else 1.0
        """The share of the field's rate of change that is not the same in every frame."""

    @property
    def longest(self) -> int:
        return max(len(line.frames) for line in self.lines)

    def count(self, length: int, stride: int) -> int:
        return sum(len(_firsts(line, length, stride)) for line in self.lines)

    def spread(self, count: int, length: int, stride: int) -> list[Stretch]:
        """Up to `count` stretches of `length` frames, spread partly by time and partly by the field's motion."""
        places, motions = [], []
        for line, motion in zip(self.lines, self._motions, strict=True):
            for first in _firsts(line, length, stride):
                places.append(line._replace(frames=line.frames[first : first + length]))
                motions.append(np.sqrt(motion[first : first + length - 1].sum()))
        if len(places) <= count:
            return places
        shares = np.cumsum(np.array(motions) + (np.mean(motions) or 1.0))
        chosen = np.searchsorted(shares, (np.arange(count) + 0.5) / count * shares[-1])
        # Where the motion crowds several choices into one place, they move on to the next ones.
        chosen = np.minimum(np.maximum.accumulate(chosen - np.arange(count)), len(places) - count) + np.arange(count)
        return [places[index] for index in chosen]

    def around(self, stretch: Stretch, margin: int) -> tuple[Stretch, slice]:
        """The stretch with up to `margin` more frames at both ends, and where it lies in that."""
        line = self.lines[stretch.member]
        first = int(np.searchsorted(line.frames, stretch.frames[0]))
        low = max(0, first - margin)
        wider = line._replace(frames=line.frames[low : first + len(stretch.frames) + margin])
        return wider, slice(first - low, first - low + len(stretch.frames))


def _firsts(line: Stretch, length: int, stride: int) -> range:
    """Where stretches may begin. A first frame is often rough or breaks its walls, so it is spared if it can be."""
    spare = len(line.frames) - length
    return range(int(length > 1 and spare > 0 and (spare % stride > 0 or spare >= 8)), spare + 1, stride)


def by_grid(stretches: Sequence[Stretch]) -> list[list[Stretch]]:
    """Those that can be stacked: of one grid and length, and all with a forcing or all without."""
    groups: dict[tuple, list[Stretch]] = {}
    for stretch in stretches:
        groups.setdefault((stretch.data.grid, len(stretch.frames), stretch.data.forcing is None), []).append(stretch)
    return list(groups.values())
