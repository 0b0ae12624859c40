"""The short rollouts that candidates are fitted and judged on, and the measure of their error."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.interpolate import CubicSpline

from lgno_keras.discovery.noise import denoised
from lgno_keras.discovery.stretches import Stretch, Timeline, by_grid
from lgno_keras.discretisation.domain import Domain
from lgno_keras.discretisation.halo import following_the_law
from lgno_keras.forecasting.evaluation import no_law

_MOST_COUNTED, _RUN = 16_000, 8
_OUTLIER, _WELL_EXPLAINED = 3.0, 3e-3
_NEIGHBOURS = 2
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
    """

    given: np.ndarray
    truth: np.ndarray
    counted: np.ndarray
    times: np.ndarray
    signals: dict[str, np.ndarray]

    @property
    def count(self) -> int:
        return self.given.shape[2]

    def last_segment(self) -> Batch:
        signals = {name: cubics[:, :, :, -1:] for name, cubics in self.signals.items()}
        return Batch(self.given[:, :, -1:], self.truth[:, :, -1:], self.counted[:0], self.times[:, -1:], signals)

    def running_on(self, frames: int, dt: float) -> Batch:
        """The same starts with so many frames after them, no truth to count, and the signals held at their first."""
        times = self.times[: len(self.given)]
        times = np.concatenate([times, times[-1] + dt * np.arange(1, frames + 1)[:, None]])
        held = {name: np.concatenate([0 * cubics[:1, :3], cubics[:1, 3:]], 1) for name, cubics in self.signals.items()}
        return Batch(
            self.given, np.broadcast_to(np.nan, (frames, *self.truth.shape[1:])), self.counted[:0], times, held
        )

    def rows(self, frames: np.ndarray) -> np.ndarray:
        """(frames, channels, copies × segments, *grid) → the counted values of each copy."""
        return np.moveaxis(frames, 2, 0).reshape(frames.shape[2] // self.count, -1)[:, self.counted]


class Segments:
    """Stretches of frames as rollouts. A *misfit* is one row of prediction − truth, over each channel's `scales`."""

    def __init__(
        self,
        stretches: Sequence[Stretch],
        timeline: Timeline,
        domain: Domain,
        given: int,
        noise: np.ndarray,
        noisy: bool,
    ) -> None:
        groups = by_grid(stretches)
        self.stretches = [stretch for group in groups for stretch in group]
        self.batches = [_batch(group, timeline, domain, given, noise if noisy else None) for group in groups]
        self.noise, self._ranges = noise, np.subtract(domain.high, domain.low)
        first, places = 0, []
        for batch in self.batches:
            length, channels, count, *grid = batch.truth.shape
            segment, _, channel, x, *_ = np.unravel_index(batch.counted, (count, length, channels, *grid))
            places.append([first + segment, channel, x / grid[0]])
            first += count
        segment, channel, self.position = np.concatenate(places, axis=1)
        self.segment, self.channel = segment.astype(int), channel.astype(int)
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

    @property
    def flat(self) -> np.ndarray:
        """Each channel's mean, as a prediction."""
        return (np.bincount(self.channel, self.truth) / np.bincount(self.channel).clip(min=1))[self.channel]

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
        own = self._motions
        shares = max(_OUTLIER**2 * np.median(squares / own), _WELL_EXPLAINED**2)
        return np.maximum(_OUTLIER**2 * np.median(squares), shares * own) + 1e-300


def _batch(
    stretches: Sequence[Stretch], timeline: Timeline, domain: Domain, given: int, noise: np.ndarray | None
) -> Batch:
    evolving, data = domain.task == "evolution", stretches[0].data
    names = [name for name in ("conditioning", "forcing") if getattr(data, name) is not None]
    starts, truths, signals = [], [], {name: [] for name in names + ["rim"] * (evolving and domain.has_open_side)}  # type: ignore[var-annotated]
    for stretch in stretches:
        near, own = timeline.around(stretch._replace(frames=stretch.frames[:given]), _NEIGHBOURS * evolving)
        frames = near.complete("u", domain)
        starts.append((frames if noise is None else denoised(frames, noise, domain))[own])
        truths.append(stretch.read("u")[given:] if evolving else _source(stretch, domain))
        for name, cubics in signals.items():
            cubics.append(_cubics("u" if name == "rim" else name, *timeline.around(stretch, _NEIGHBOURS), domain))

    def planar(arrays: list[np.ndarray], leading: int = 1) -> np.ndarray:
        return np.ascontiguousarray(np.moveaxis(np.stack(np.broadcast_arrays(*arrays), leading), -1, leading))

    truth = planar(truths)
    usable = np.isfinite(np.moveaxis(truth, 2, 0)) & _judging(domain, data.grid)
    counted = [_thinned(np.flatnonzero(own)) + index * own.size for index, own in enumerate(usable)]
    times = np.stack([stretch.times for stretch in stretches], axis=1)
    return Batch(planar(starts), truth, np.concatenate(counted), times, {n: planar(c, 2) for n, c in signals.items()})


def _judging(domain: Domain, grid: Sequence[int]) -> np.ndarray:
    """The points that count. A learned side's condition is only a guess at its form, so those beside it do not."""
    points = following_the_law(domain, grid)
    for axis, end in domain.learned_sides:
        np.moveaxis(points, axis, 0)[:: 1 - 2 * end][: int(_SHARE_BESIDE_A_WALL * grid[axis])] = False
    return points


def _source(stretch: Stretch, domain: Domain) -> np.ndarray:
    """The source, but not beside a gap in the field, nor outside the stretch's own part of the grid."""
    gaps = np.isnan(stretch.data.inputs(stretch.sample, int(stretch.frames[0]))).any(axis=-1)
    unknown = ndimage.maximum_filter(gaps if domain.mask is None else gaps & domain.mask, 5)
    own = np.zeros(len(gaps), dtype=bool)
    own[np.array_split(np.arange(len(gaps)), stretch.parts)[stretch.part]] = True
    unknown |= ~own.reshape(-1, *(1,) * (domain.rank - 1))
    return np.where(unknown[..., None], np.nan, stretch.read("source"))


def _cubics(name: str, wider: Stretch, own: slice, domain: Domain) -> np.ndarray:
    """(steps, powers, *grid, channels): for each step, a polynomial in the fraction of it, the highest power first."""
    if getattr(wider.data, name).shape[1] == 1 or domain.task == "source":
        values = wider._replace(frames=wider.frames[own][:1]).complete(name, domain)
        return np.concatenate([np.zeros((3, *values.shape[1:])), values])[None]
    steps = slice(own.start, own.stop - 1)
    powers = np.diff(wider.times)[steps, None] ** np.arange(3, -1, -1)
    cubics = CubicSpline(wider.times, wider.complete(name, domain)).c.swapaxes(0, 1)[steps]
    return cubics * powers.reshape(*powers.shape, *(1,) * (domain.rank + 1))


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
