"""The equations that a fit solves: sampled windows of the recordings, as rows of one sparse system."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from math import prod

import numpy as np
from scipy import ndimage, sparse

from lgno_keras.discretisation import host
from lgno_keras.discretisation.domain import Domain
from lgno_keras.discretisation.learned.law import Law
from lgno_keras.discretisation.learned.sampling import TooLittleData, features_at, values_at
from lgno_keras.inference.quadrature import Scheme, bump
from lgno_keras.stepping.projection import project, projector
from pde_data import FieldData

_MOST_ENTRIES = 4_000_000
_OUTLIER_FACTOR = 3.0


@dataclass(frozen=True)
class Equations:
    """`mix(law(x)) = target`, in a law's scaled units.

    Attributes:
        x: Scaled features, (features, points).
        mixing: (rows, points): the quadrature and the smoothing kernel.
        target: (channels, rows).
        windows: Each row's window in time.
        whole_frames: Applied to (channels, rows, columns) where the rows are whole frames that pressure couples.
    """

    x: np.ndarray
    mixing: sparse.csr_array
    target: np.ndarray
    windows: np.ndarray
    whole_frames: Callable[[np.ndarray], np.ndarray] | None = None

    def mix(self, values: np.ndarray) -> np.ndarray:
        """(channels, points, columns) → (channels, rows, columns)."""
        alone = self.mixing.nnz == self.mixing.shape[0] == self.mixing.shape[1]
        if alone and np.array_equal(self.mixing.indices, np.arange(self.mixing.nnz)) and (self.mixing.data == 1).all():
            return self.couple(values)
        return self.couple(np.stack([self.mixing @ channel for channel in values]))

    def couple(self, rows: np.ndarray) -> np.ndarray:
        return rows if self.whole_frames is None else self.whole_frames(rows)

    def residual(self, law: Law) -> np.ndarray:
        return self.mix(law(self.x)[:, :, None])[:, :, 0] - self.target

    def error(self, law: Law) -> float:
        """The residual relative to the target."""
        return float(np.linalg.norm(self.residual(law)) / (np.linalg.norm(self.target) or 1.0))

    def take(self, rows: np.ndarray) -> Equations:
        mixing = self.mixing[rows]
        used, columns = np.unique(mixing.indices, return_inverse=True)
        mixing = sparse.csr_array((mixing.data, columns, mixing.indptr), shape=(len(rows), len(used)))
        return replace(self, x=self.x[:, used], mixing=mixing, target=self.target[:, rows], windows=self.windows[rows])

    def thinned(self, count: int, seed: int) -> Equations:
        """About `count` of the rows, favouring the unusual states that decide how a network generalises."""
        if self.whole_frames is not None or count >= len(self.windows):
            return self
        activity = abs(self.mixing) @ np.mean(np.square(self.x), axis=0)
        chance = activity + 0.5 * activity.mean()
        keys = np.random.default_rng(seed).exponential(size=len(chance)) / chance
        return self.take(np.sort(np.argsort(keys)[:count]))

    def robust(self, law: Law) -> Equations:
        """Weigh down the windows that `law` fits far worse than most, such as a transient faster than the frames."""
        _, window = np.unique(self.windows, return_inverse=True)
        squares = np.mean(np.square(self.residual(law)), axis=0)
        sizes = np.sqrt(np.bincount(window, squares) / np.bincount(window))
        limit = _OUTLIER_FACTOR * np.median(sizes)
        if not limit > 0 or len(sizes) < 5 or len(window) < 8 * len(sizes) or sizes.max() <= limit:
            return self
        weights = (limit / np.maximum(sizes, limit))[window]
        return replace(self, mixing=sparse.csr_array(self.mixing * weights[:, None]), target=self.target * weights)


class Collocation:
    """A random sample of space-time windows. Its cost is set by `rows`, and not by the size of the data."""

    def __init__(
        self,
        recordings: Sequence[FieldData],
        domain: Domain,
        scheme: Scheme,
        rows: int,
        seed: int = 0,
        projection: str | None = None,
    ) -> None:
        self.domain, self.scheme, self.projection = domain, scheme, projection
        self._frames = scheme.frames if domain.task == "evolution" else 1
        self._half = 0 if projection else scheme.smoothing[1]
        self.recordings = [
            data
            for data in recordings
            if min(self._starts(data)) > 0 and (not projection or data.grid == recordings[0].grid)
        ]
        if not self.recordings:
            raise TooLittleData(
                f"This fit needs {self._frames} frames and {2 * self._half + 1} points per axis, but the recording "
                f"has {recordings[0].num_frames} and {recordings[0].grid}. Give more, or ask for less smoothing."
            )
        generator = np.random.default_rng(seed)
        rows = min(rows, _MOST_ENTRIES // (self._frames * (2 * self._half + 1) ** domain.rank))
        sizes = np.array([np.prod(self._starts(data), dtype=float) for data in self.recordings])
        shares = np.ceil(rows * sizes / sizes.sum()).astype(int)
        blocks = [self._block(data, int(share), generator) for data, share in zip(self.recordings, shares, strict=True)]
        self._points, matrices, targets, windows = zip(*blocks, strict=True)
        self._mixing = sparse.csr_array(sparse.block_diag(matrices, format="csr"))
        self._target = np.concatenate(targets, axis=1)
        self._windows = np.concatenate([window * len(blocks) + index for index, window in enumerate(windows)])

    def equations(self, law: Law) -> Equations:
        """The rows that touch no gap and no open side under this law's stencil, in its scaled units."""
        pairs = zip(self.recordings, self._points, strict=True)
        x = np.concatenate([features_at(data, law.architecture, self.domain, points) for data, points in pairs], axis=1)
        target = self._target / law.response_scales[:, None]
        equations = Equations(x / law.feature_scales[:, None], self._mixing, target, self._windows)
        usable = np.isfinite(self._mixing @ x.sum(axis=0) + target.sum(axis=0))
        if self.projection:
            usable = ~np.isin(self._windows, self._windows[~usable])
        if not usable.any():
            raise TooLittleData(
                f"No window of {self._frames} frames and radius {law.architecture.stencil.radius + self._half} is free "
                "of gaps (NaN) and open sides. Fill some gaps, or use a larger part of the recording."
            )
        equations = equations if usable.all() else equations.take(np.flatnonzero(usable))
        if not self.projection:
            return equations
        couple = self._pressure(law.response_scales)
        return replace(equations, whole_frames=couple, target=couple(equations.target[:, :, None])[:, :, 0])

    def _starts(self, data: FieldData) -> tuple[int, ...]:
        """How many places a window can take along the samples, the frames and each axis."""
        width = 2 * self._half
        inside = (
            size - width if sides or size <= width else size
            for size, sides in zip(data.grid, self.domain.walls, strict=True)
        )
        return (data.num_samples, data.num_frames - self._frames + 1, *inside)

    def _draw(self, data: FieldData, count: int, generator: np.random.Generator) -> tuple[np.ndarray, ...]:
        starts = self._starts(data)
        if self.projection:
            points, windows = int(np.prod(starts[2:])), starts[0] * starts[1]
            chosen = np.unique(
                np.linspace(0, windows - 1, min(windows, max(1, round(count / points)))).round().astype(int)
            )
            return np.unravel_index((chosen[:, None] * points + np.arange(points)).ravel(), starts)
        if np.isnan(data.u.min()):
            clear = ~touches_gap(data, self._frames, self._half + 1)
            clear = np.roll(clear, -self._half, axis=tuple(range(2, clear.ndim)))[tuple(map(slice, starts))]
            places = np.flatnonzero(clear)
            drawn = (
                generator.choice(places, min(count, len(places)), replace=False) if len(places) else np.zeros(1, int)
            )
        else:
            drawn = generator.choice(prod(starts), min(count, prod(starts)), replace=False)
        return np.unravel_index(np.sort(drawn), starts)

    def _block(self, data: FieldData, count: int, generator: np.random.Generator) -> tuple:
        sample, first, *corner = self._draw(data, count, generator)
        frames = first[:, None] + np.arange(self._frames)
        reach = np.indices((2 * self._half + 1,) * data.rank).reshape(data.rank, -1)
        place = np.ravel_multi_index(tuple(np.array(corner)[:, :, None] + reach[:, None]), data.grid, mode="wrap")
        flat = (sample[:, None] * data.num_frames + frames)[:, :, None] * np.prod(data.grid) + place[:, None]
        points, columns = np.unique(flat.ravel(), return_inverse=True)
        kernel = reduce(np.multiply.outer, [bump(self._half)] * data.rank).ravel()

        def matrix(weights: np.ndarray) -> sparse.csr_array:
            starts = np.arange(len(first) + 1) * flat[0].size
            entries = (weights[:, :, None] * kernel).ravel()
            result = sparse.csr_array((entries, columns.copy(), starts), shape=(len(first), len(points)))
            result.eliminate_zeros()
            return result

        if self.domain.task == "source":
            mixing = matrix(np.ones(frames.shape))
            target = mixing @ values_at(data, "source", points).T
        else:
            alpha, beta = self.scheme.weights(data.times[frames])
            mixing = matrix(beta)
            target = matrix(alpha) @ values_at(data, "u", points).T
            if data.forcing is not None:
                target -= mixing @ values_at(data, "forcing", points).T
        used = np.unique(mixing.indices)
        return points[used], mixing[:, used], target.T, sample * data.num_frames + first

    def _pressure(self, scales: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        grid = self.recordings[0].grid
        operator = projector(np, str(self.projection), self.domain, grid)
        half = min(self.scheme.smoothing[1], (min(grid) - 1) // 2)

        def couple(rows: np.ndarray) -> np.ndarray:
            result = np.empty_like(rows)
            for start in range(0, rows.shape[2], 32):
                block = np.moveaxis(rows[:, :, start : start + 32] * scales[:, None, None], 2, 1)
                fields = project(host, operator, block.reshape(len(rows), -1, *grid))
                for axis in range(2, fields.ndim if half else 0):
                    fields = ndimage.convolve1d(fields, bump(half), axis=axis, mode="wrap")
                result[:, :, start : start + 32] = (
                    np.moveaxis(fields.reshape(block.shape), 1, 2) / scales[:, None, None]
                )
            return result

        return couple


def touches_gap(data: FieldData, frames: int, radius: int) -> np.ndarray:
    """For each window, by its sample, first frame and centre: whether it holds a NaN."""
    gaps = np.isnan(data.u).any(axis=-1) & (True if data.mask is None else data.mask)
    modes = ["nearest", "nearest", *("nearest" if sides else "wrap" for sides in data.walls)]
    gaps = ndimage.maximum_filter(gaps, size=(1, 1, *(2 * radius + 1,) * data.rank), mode=modes)
    return np.asarray(np.lib.stride_tricks.sliding_window_view(gaps, frames, axis=1).any(axis=-1))
