"""Evaluating a stencil's network in bands of rows, so that its hidden layers stay in a processor's cache."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from lgno_keras.discretisation import Namespace, Tensor
from lgno_keras.discretisation.domain import Domain
from lgno_keras.discretisation.halo import mirrored
from lgno_keras.discretisation.learned.architecture import Architecture

BAND_POINTS = 2**14
"""Enough to share among a few cores."""

_POINTS = ContextVar("band_points", default=0)


@contextmanager
def allowing_bands(points: int) -> Iterator[None]:
    """For a forecast on a CPU. A GPU, a gradient and an exported graph all do better with whole grids."""
    token = _POINTS.set(points)
    try:
        yield
    finally:
        _POINTS.reset(token)


def wants_bands(z: Tensor) -> bool:
    return bool(_POINTS.get()) and math.prod(z.shape[1:]) > 2 * _POINTS.get()


def in_bands(
    xp: Namespace, law: Callable[[Tensor], Tensor], z: Tensor, architecture: Architecture, domain: Domain
) -> Tensor:
    """The response to planar inputs, from a law of each point's features: (features, points) → (channels, points)."""
    stencil, channels = architecture.stencil, architecture.channels
    shape = tuple(z.shape[1:])
    counts, lengths = _cuts(shape, _POINTS.get())
    windows = [architecture.padded(xp, z[:channels], domain.walls, domain)]
    values = [z[channels:]] * bool(architecture.conditioning_channels)
    if values and architecture.conditioning_window:
        windows.append(architecture.padded(xp, values.pop(), mirrored(domain.walls), domain))

    def band(corner: list[Tensor]) -> Tensor:
        wider = (lengths[0], *(length + 2 * stencil.radius for length in lengths[1:]))
        parts = [stencil.features(xp, xp.slice(x, corner, (x.shape[0], *wider))) for x in windows]
        parts += [xp.slice(x, corner, (x.shape[0], *lengths)) for x in values]
        features = parts[0] if len(parts) == 1 else xp.concatenate(parts, axis=0)
        return xp.reshape(law(xp.reshape(features, (features.shape[0], -1))), (channels, *lengths))

    def fill(index: Tensor, result: Tensor) -> Tensor:
        corner = [0] * len(z.shape)
        for axis, (size, count, length) in enumerate(zip(shape, counts, lengths, strict=True), start=1):
            if count > 1:
                # The last band moves back to fit, so that all have one shape.
                corner[axis] = xp.minimum(index // math.prod(counts[axis:]) % count * length, size - length)
        return xp.slice_update(result, corner, band(corner))

    return xp.fori_loop(0, math.prod(counts), fill, xp.zeros_like(z[:channels]))


def _cuts(shape: tuple[int, ...], points: int) -> tuple[list[int], list[int]]:
    """How many bands lie along each axis, and their lengths. The last axes, which are dense in memory, stay longest."""
    counts: list[int] = []
    lengths: list[int] = []
    for size in reversed(shape):
        counts.insert(0, math.ceil(size / max(1, points // math.prod(lengths))))
        lengths.insert(0, math.ceil(size / counts[0]))
    return counts, lengths
