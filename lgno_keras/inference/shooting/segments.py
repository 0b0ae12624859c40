"""The short rollouts that candidates are fitted and judged on, and the measure of their error."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.interpolate import CubicSpline

from lgno_keras.discretisation.domain import Domain
from lgno_keras.discretisation.halo import following_the_law
from lgno_keras.discretisation.refinement import unbounded_ends
from lgno_keras.inference.noise import denoised
from lgno_keras.inference.observation import FEW_SENSORS
from lgno_keras.inference.persistence import no_law
from lgno_keras.inference.readings import Readings
from lgno_keras.inference.stretches import Stretch, Timeline, by_grid

_MOST_COUNTED, _RUN = 16_000, 8
_OUTLIER, _WELL_EXPLAINED = 3.0, 3e-3
_NEIGHBOURS = 2
_WIDEST_RIM = 3
"""Laws are compared on the same points, inside the rim that a fourth derivative needs."""
_START_NOISE, _SAMPLING_ERROR, _MOST_WHITE = 0.5, 3.0, 1.2
_SHARE_BESIDE_A_WALL = 1 / 32


@dataclass(frozen=True)
class Batch:
    """Segments of one grid that roll out together. Frames are planar: (frames, channels, segments, *grid).

    Attributes:
        given: The frames up to the start, which the law may read. For a source, the one input.
        truth: The frames after it, or the source.
        counted: Which values of the truth count, as flat indices into (segments, frames, channels, *grid).
        times: (frames given and true, segments).
        signals: For each step, the cubic through a signal: (steps or 1, powers, channels, segments, *grid).
        members: Each segment's sample, among those of all the recordings.
    """

    given: np.ndarray
    truth: np.ndarray
    counted: np.ndarray
    times: np.ndarray
    signals: dict[str, np.ndarray]
    members: tuple[int, ...]

    @property
    def count(self) -> int:
        return self.given.shape[2]

    def rows(self, frames: np.ndarray) -> np.ndarray:
        """(frames, channels, copies × segments, *grid) → the counted values of each copy."""
        return np.moveaxis(frames, 2, 0).reshape(frames.shape[2] // self.count, -1)[:, self.counted]


class Segments:
    """Stretches of frames as rollouts. A *misfit* is one row of prediction − truth, over each channel's `scales`."""

    def __init__(self, stretches: Sequence[Stretch], readings: Readings, given: int) -> None:
        groups, domain = by_grid(stretches), readings.domain
        self.stretches, self.domain = [stretch for group in groups for stretch in group], domain
        noise = readings.noise if readings.noisy and not unbounded_ends(domain) else None
        self.batches = [batch_of(group, readings.timeline, domain, given, noise) for group in groups]
        self.noise, self._ranges = readings.noise, np.subtract(domain.high, domain.low)
        first, places = 0, []
        for batch in self.batches:
            length, channels, count, *grid = batch.truth.shape
            segment, frame, channel, *point = np.unravel_index(batch.counted, (count, length, channels, *grid))
            places.append([first + segment, channel, frame + given, *point])
            first += count
        self.segment, self.channel, self._frame, *self._point = np.concatenate(places, axis=1)
        self.truth = np.concatenate([batch.rows(batch.truth)[0] for batch in self.batches])
        self.frozen, self.no_law = (
            np.concatenate([batch.rows(_without_a_law(batch, domain, rim))[0] for batch in self.batches])
            for rim in (False, True)
        )
        self.scales = np.ones(domain.channels)

    @property
    def span(self) -> float:
        """How long a segment lasts. For a source, the time in which it would move the field across its range."""
        return float(np.ptp(self.batches[0].times[:, 0]) or np.mean(self._ranges / self.scales))

    @property
    def noise_floor(self) -> float:
        """The error of a perfect law: the noise that its starts carry, and what taking out the rest may miss."""
        share = _START_NOISE**2 + _SAMPLING_ERROR / np.sqrt(len(self.truth))
        return float(np.sqrt(share * np.mean((self.noise / self.scales) ** 2)))

    @property
    def coasting(self) -> np.ndarray:
        """The straight line through the given frames, as a prediction. With one frame, that is no law."""
        if len(self.batches[0].given) == 1:
            return self.no_law
        rows = []
        for batch in self.batches:
            times = batch.times.reshape(len(batch.times), 1, -1, *(1,) * (batch.truth.ndim - 3))
            start, last = len(batch.given) - 1, batch.given[-1]
            slope = (last - batch.given[0]) / (times[start] - times[0])
            rows.append(batch.rows(last + slope * (times[start + 1 :] - times[start]))[0])
        return np.concatenate(rows)

    def blocks(self, count: int) -> np.ndarray:
        """For each counted value, its place among about so many blocks: slabs of a segment in space, or in time."""
        slabs = -(-count // len(self.stretches))
        along = self._point[0] if self.domain.grid[0] >= 2 * slabs else self._frame
        return self.segment * slabs + along * slabs // (along.max() + 1)

    def place(self, index: int) -> tuple[float, tuple[float, ...]]:
        """The time and the position of a counted value."""
        stretch = self.stretches[self.segment[index]]
        position = tuple(float(x[point[index]]) for x, point in zip(stretch.data.positions, self._point, strict=True))
        return float(stretch.times[min(self._frame[index], len(stretch.frames) - 1)]), position

    def misfit(self, predictions: np.ndarray) -> np.ndarray:
        return (predictions - self.truth) / self.scales[self.channel]

    def squares(self, misfit: np.ndarray) -> np.ndarray:
        """Each segment's mean squared misfit less the share of white noise, which no law can lower."""
        counts = np.bincount(self.segment).clip(min=1)
        total = np.bincount(self.segment, misfit**2) / counts
        rough = np.bincount(self.segment[1:], np.diff(misfit) ** 2 / 2, len(counts)) / counts
        # Neighbours' differences measure this very sample's noise; the recording's level keeps a rough error out.
        white = np.minimum(rough, _MOST_WHITE * np.mean((self.noise / self.scales) ** 2))
        return np.maximum(total - white, 0.0) + _SAMPLING_ERROR * white / np.sqrt(len(misfit))

    def error(self, misfit: np.ndarray) -> float:
        """The RMS of that, except that a segment far worse than most counts by its size and not by its square."""
        squares = self.squares(misfit)
        limit = self._limits(squares)
        error = np.sqrt(np.mean(np.where(squares < limit, squares, 2 * np.sqrt(squares * limit) - limit)))
        return float(error) if np.isfinite(error) else np.inf

    def weights(self, misfit: np.ndarray) -> np.ndarray:
        """The rows' weights with which least squares lowers that error. Their squares sum to 1 at most."""
        counts = np.bincount(self.segment).clip(min=1)
        squares = np.bincount(self.segment, misfit**2) / counts
        limit = self._limits(squares)
        return np.sqrt(np.sqrt(limit / np.maximum(squares, limit)) / counts / len(counts))[self.segment]

    @cached_property
    def _motions(self) -> np.ndarray:
        return self.squares(self.misfit(self.no_law)) + 1e-300

    def _limits(self, squares: np.ndarray) -> np.ndarray:
        """Where each segment becomes an outlier: far above the others, both as it is and beside its own motion.

        One that is well explained never is, since it may alone show the short waves.
        """
        motions = self._motions
        shares = max(_OUTLIER**2 * np.median(squares / motions), _WELL_EXPLAINED**2)
        return np.maximum(_OUTLIER**2 * np.median(squares), shares * motions) + 1e-300


def batch_of(
    stretches: Sequence[Stretch], timeline: Timeline, domain: Domain, given: int, noise: np.ndarray | None
) -> Batch:
    """Stretches of one grid, each with `given` frames to start from. With `noise`, those are Wiener-filtered."""
    evolving, data = domain.task == "evolution", stretches[0].data
    names = [name for name in ("conditioning", "forcing") if getattr(data, name) is not None]
    starts, truths, signals = [], [], {name: [] for name in names + ["rim"] * (evolving and domain.has_open_side)}  # type: ignore[var-annotated]
    for stretch in stretches:
        near, within = timeline.around(stretch._replace(frames=stretch.frames[:given]), _NEIGHBOURS * evolving)
        frames = near.complete("u", domain)
        starts.append((frames if noise is None else denoised(frames, noise, domain))[within])
        truths.append(stretch.read("u")[given:] if evolving else _source(stretch, domain))
        for name, cubics in signals.items():
            cubics.append(_cubics("u" if name == "rim" else name, *timeline.around(stretch, _NEIGHBOURS), domain))

    def planar(arrays: list[np.ndarray], leading: int = 1) -> np.ndarray:
        return np.ascontiguousarray(np.moveaxis(np.stack(np.broadcast_arrays(*arrays), leading), -1, leading))

    truth = planar(truths)
    usable = np.isfinite(np.moveaxis(truth, 2, 0)) & _judging(domain, data.grid)
    counted = [_thinned(np.flatnonzero(marks)) + index * marks.size for index, marks in enumerate(usable)]
    times = np.stack([stretch.times for stretch in stretches], axis=1)
    driving = {name: planar(cubics, 2) for name, cubics in signals.items()}
    members = tuple(stretch.member for stretch in stretches)
    return Batch(planar(starts), truth, np.concatenate(counted), times, driving, members)


def _judging(domain: Domain, grid: Sequence[int]) -> np.ndarray:
    """The points that count. A learned side's condition is only a guess at its form, so those beside it do not."""
    points = following_the_law(domain, grid, _WIDEST_RIM if min(grid) >= FEW_SENSORS else 1)
    for axis, end in domain.learned_sides:
        np.moveaxis(points, axis, 0)[:: 1 - 2 * end][: int(_SHARE_BESIDE_A_WALL * grid[axis])] = False
    return points


def _source(stretch: Stretch, domain: Domain) -> np.ndarray:
    """The source, but not beside a gap in the field, nor outside the stretch's own part of the grid."""
    gaps = np.isnan(stretch.data.inputs(stretch.sample, int(stretch.frames[0]))).any(axis=-1)
    unknown = ndimage.maximum_filter(gaps if domain.mask is None else gaps & domain.mask, 5)
    inside = np.zeros(len(gaps), dtype=bool)
    inside[np.array_split(np.arange(len(gaps)), stretch.parts)[stretch.part]] = True
    unknown |= ~inside.reshape(-1, *(1,) * (domain.rank - 1))
    return np.where(unknown[..., None], np.nan, stretch.read("source"))


def cubics_through(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(steps, powers, *grid, channels): for each step, a polynomial in the fraction of it, the highest power first.

    One frame gives one constant.
    """
    if len(values) == 1:
        return np.concatenate([np.zeros((3, *values.shape[1:])), values])[None]
    powers = np.diff(times)[:, None] ** np.arange(3, -1, -1)
    return CubicSpline(times, values).c.swapaxes(0, 1) * powers.reshape(*powers.shape, *(1,) * (values.ndim - 1))


def _cubics(name: str, wider: Stretch, within: slice, domain: Domain) -> np.ndarray:
    if getattr(wider.data, name).shape[1] == 1 or domain.task == "source":
        first = wider._replace(frames=wider.frames[within][:1])
        return cubics_through(first.times, first.complete(name, domain))
    return cubics_through(wider.times, wider.complete(name, domain))[within.start : within.stop - 1]


def _thinned(indices: np.ndarray) -> np.ndarray:
    """A bounded sample, in runs of neighbours."""
    if len(indices) <= _MOST_COUNTED:
        return indices
    runs = indices[: len(indices) // _RUN * _RUN].reshape(-1, _RUN)
    return runs[np.sort(np.random.default_rng(0).choice(len(runs), _MOST_COUNTED // _RUN, replace=False))].ravel()


def _without_a_law(batch: Batch, domain: Domain, rim: bool) -> np.ndarray:
    if domain.task == "source":
        return np.zeros_like(batch.truth)
    frames = np.concatenate([batch.given[-1:], batch.truth])
    if not (rim and domain.has_open_side):
        return np.broadcast_to(frames[:1], batch.truth.shape)
    # A step's cubic ends at the sum of its coefficients.
    frames[1:] = batch.signals["rim"][len(batch.given) - 1 :].sum(axis=1)
    return np.moveaxis(no_law(np.moveaxis(frames, (2, 1), (0, -1)), domain), (0, -1), (2, 1))[1:]
