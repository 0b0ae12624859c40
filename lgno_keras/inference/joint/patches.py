"""Which pieces of the recordings get an estimated field, and how finely. A piece costs the cube of its waves."""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from lgno_keras.discretisation.refinement import unbounded_ends
from lgno_keras.inference import spectra
from lgno_keras.inference.readings import Readings
from pde_data import FieldData
from pde_data.boundaries import Side, boundary_spec

_CYCLES = {(1, False): (28, 48), (1, True): (28, 48), (2, False): (7, 8), (2, True): (7, 11)}
"""By rank and thoroughness: the cycles across a patch that one field usually gets, and the most."""
_SPANS = {(1, False): (30, 60, 240), (1, True): (30, 60, 240), (2, False): (16, 16, 28), (2, True): (20, 20, 48)}
"""By rank and thoroughness: the fewest spans in time, the most for a slow field, and the most in all."""
_SPANS_PER_CYCLE = (4, 8)
"""What a cycle in time needs, and what it gets if the most allow. Noise hides a field's fastest changes."""
_SPARE_CYCLES = 1.4
_UNRESOLVED = {(1, False): 1e-3, (1, True): 1e-3, (2, False): 1e-2, (2, True): 1e-3}
"""By rank and thoroughness, the share of the signal's power that may lie beyond the bandwidth."""
_MOST_FIELDS, _MOST_SAMPLES, _MOST_TILES = 4, 8, 4
_TILE_SHARE = 0.75
"""A line that needs tiles gets this share of the most cycles in each, since more and smaller ones cost less."""
_MOSTLY = 0.7


class Patch(NamedTuple):
    """One sample, or a window of it with open sides. `knots` go from 0 to 1 over its frames.

    Along each axis, its field has so many `cycles`, of which the readings show so many: the `bands`.
    """

    data: FieldData
    member: int
    cycles: tuple[int, ...]
    bands: tuple[float, ...]
    knots: np.ndarray
    is_whole: bool


def patches_of(readings: Readings, fields: int, *, thorough: bool = False) -> list[Patch]:
    """Empty where the field and the law cannot be estimated together.

    A `thorough` fit of one equation takes every sample, and can afford more waves than a search among many.
    """
    domain, lines = readings.domain, readings.timeline.lines
    plain = domain.rank < 3 and readings.evolving and not (domain.packed_mask or domain.learned_sides)
    if not plain or unbounded_ends(domain) or fields > _MOST_FIELDS // domain.rank:
        return []
    lines = [line for line in lines if line.data.num_frames > 2 and len(line.frames)]
    chosen = lines if thorough else lines[:: max(1, -(-len(lines) * domain.rank**2 // _MOST_SAMPLES))]
    groups = [
        _patches(line.data.samples(line.sample, line.sample + 1), line.member, fields, thorough) for line in chosen
    ]
    return [patch for group in groups for patch in group] if all(groups) else []


def _patches(data: FieldData, member: int, fields: int, thorough: bool) -> list[Patch]:
    """The windows of one sample that move most, with as many waves and splines as its spectrum shows signal."""
    u = np.asarray(data.u[0], dtype=np.float64)
    spread, known = np.nanstd(u, axis=tuple(range(u.ndim - 1))), np.isfinite(u).mean()
    u = spectra.without_gaps(u / np.where(spread > 0, spread, 1.0))
    variance = spectra.noise_variance(u) / known
    smooth = spectra.wiener_smoothed(u, variance * known)
    # Several fields share the work that one would get.
    usual, most = (round(cycles / fields**0.35) for cycles in _CYCLES[data.rank, thorough])
    in_time, *in_space = (
        spectra.bandwidth(u, axis, variance, _UNRESOLVED[data.rank, thorough]) for axis in range(u.ndim - 1)
    )
    spare = _SPARE_CYCLES if data.rank == 1 or thorough else 1.0
    if data.rank == 1 and in_space[0] > most:
        most = round(_TILE_SHARE * most)
    widths = [min(n, max(16, int(n * most / max(cycles, 1)))) for n, cycles in zip(data.grid, in_space, strict=True)]
    bands = tuple(band * width / size for width, band, size in zip(widths, in_space, data.grid, strict=True))
    cycles = tuple(
        min(width, int(np.clip(spare * band, usual, most))) for width, band in zip(widths, bands, strict=True)
    )
    fewest, slow, most_spans = _SPANS[data.rank, thorough]
    needed, spans = (max(int(np.clip(len(u), fewest, slow)), count * in_time) for count in _SPANS_PER_CYCLE)
    frames = min(len(u), max(8, len(u) * most_spans // needed))
    motion = np.sum((smooth - smooth.mean(axis=0)) ** 2, axis=-1)
    windows = _busiest_windows(motion, (frames, *widths), _MOST_TILES if data.rank == 1 else 1)
    if data.rank == 2 and motion[:, *windows[0][1:]].sum() < _MOSTLY * motion.sum():
        return []
    patches = []
    for window in windows:
        piece = _cropped(data, window)
        knots = _knots(piece, smooth[window], min(spans, most_spans))
        patches.append(Patch(piece, member, cycles, bands, knots, piece.grid == data.grid and window[0].stop == len(u)))
    return patches


def _busiest_windows(motion: np.ndarray, shape: tuple[int, ...], count: int) -> list[tuple[slice, ...]]:
    """Up to so many windows of this shape, which hardly overlap. A long record gets one."""
    count = min(count, round(np.prod(np.divide(motion.shape[1:], shape[1:])))) if shape[0] == len(motion) else 1
    motion, windows = motion.copy(), []
    for _ in range(count):
        starts = [
            np.unique(np.linspace(0, n - size, 9).astype(int)) for n, size in zip(motion.shape, shape, strict=True)
        ]
        options = [tuple(slice(a, a + n) for a, n in zip(corner, shape, strict=True)) for corner in product(*starts)]
        windows.append(max(options, key=lambda window: motion[window].sum()))
        motion[windows[-1]] = 0.0
    return windows


def _cropped(data: FieldData, window: tuple[slice, ...]) -> FieldData:
    data, places = data.frames(window[0].start, window[0].stop), (slice(None), slice(None), *window[1:])
    if tuple(part.stop - part.start for part in window[1:]) == data.grid:
        return data
    walls = []
    for sides, part, size in zip(data.walls, window[1:], data.grid, strict=True):
        kept = (part.start == 0, part.stop == size)
        low, high = (side if keep and sides else Side("open") for side, keep in zip(sides or kept, kept, strict=True))
        walls.append(sides if all(kept) else (low, high))
    arrays = {name: getattr(data, name) for name in ("u", "conditioning", "forcing")}
    return data.replace(
        **{name: array[places] for name, array in arrays.items() if array is not None},
        positions=[x[part] for x, part in zip(data.positions, window[1:], strict=True)],
        boundary=boundary_spec(tuple(walls)),
    )


def _knots(data: FieldData, smooth: np.ndarray, spans: int) -> np.ndarray:
    """Half of them lie evenly, and half where the field or what drives it changes its pace."""
    times = (data.times - data.times[0]) / (data.times[-1] - data.times[0])
    density = np.ones(len(times))
    given = [getattr(data, name) for name in ("conditioning", "forcing")]
    for values in (smooth, *(np.nan_to_num(array[0]) for array in given if array is not None and array.shape[1] > 1)):
        bends = np.gradient(np.gradient(values.reshape(len(times), -1), times, axis=0), times, axis=0)
        pace = ndimage.uniform_filter1d(np.mean(bends**2, axis=1) ** 0.25, 3)
        density += pace / pace.mean() if np.ptp(pace) > 1e-3 else 0.0
    shares = np.r_[0, np.cumsum((density[1:] + density[:-1]) * np.diff(times))]
    return np.interp(np.linspace(0, 1, spans + 1), shares / shares[-1], times)
