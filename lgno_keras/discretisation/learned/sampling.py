"""Reading features and targets at scattered points of a recording, at a cost that the points set."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lgno_keras.discretisation import host
from lgno_keras.discretisation.arrays import to_planar
from lgno_keras.discretisation.domain import Domain
from lgno_keras.discretisation.halo import held_widths, mirrored
from lgno_keras.discretisation.learned.architecture import Architecture
from lgno_keras.discretisation.learned.law import Law
from pde_data import DataError, FieldData

SURVEY_POINTS = 20_000
PROBE_POINTS = 192
_BLOCK_VALUES = 4_000_000
# A feature is never scaled up so far that float32 rounding would exceed about a thousandth of its scale.
_ROUNDING_MARGIN = 300 * float(np.finfo(np.float32).eps)


class TooLittleData(DataError):
    """The recordings hold no window of the size that a scheme or a stencil needs."""


def features_at(data: FieldData, architecture: Architecture, domain: Domain, points: np.ndarray) -> np.ndarray:
    """Unscaled float64 features at flat indices into (samples, frames, *grid); NaN where the law cannot be seen."""
    sample, frame, *position = np.unravel_index(points, data.u.shape[:-1])
    result = np.empty((len(architecture.layout), len(points)))
    block = max(1, _BLOCK_VALUES // int(np.prod(data.u.shape[2:])))
    keys = sample * data.num_frames + frame // block
    for key in np.unique(keys):
        chosen = np.flatnonzero(keys == key)
        frames, batch = np.unique(frame[chosen], return_inverse=True)
        z = data.inputs(int(sample[chosen[0]]), slice(frames[0], frames[-1] + 1))[frames - frames[0]]
        place = [batch, *(axis[chosen] for axis in position)]
        result[:, chosen] = _window_features(to_planar(host, z.astype(np.float64)), architecture, domain, place)
    widths = held_widths(domain.walls, domain.centering, architecture.stencil.radius)
    for axis, size, (low, high) in zip(position, data.grid, widths, strict=True):
        result[:, (axis < low) | (axis >= size - high)] = np.nan
    return result


def values_at(data: FieldData, name: str, points: np.ndarray) -> np.ndarray:
    """One of the recording's arrays at flat indices, as float64 (channels, points)."""
    array = getattr(data, name)
    sample, frame, *position = np.unravel_index(points, data.u.shape[:-1])
    if isinstance(array, np.ndarray):
        return data.read(name)[(sample, frame, *position)].T.astype(np.float64)
    result = np.empty((array.shape[-1], len(points)))
    keys = sample * data.num_frames + frame
    for key in np.unique(keys):
        chosen = keys == key
        field = data.read(name, *divmod(int(key), data.num_frames))
        result[:, chosen] = field[tuple(axis[chosen] for axis in position)].T
    return result


def _window_features(z: np.ndarray, architecture: Architecture, domain: Domain, place: list[np.ndarray]) -> np.ndarray:
    stencil, channels = architecture.stencil, architecture.channels
    reach = np.indices((2 * stencil.radius + 1,) * stencil.rank)
    batch, *corner = (index.reshape(-1, *(1,) * stencil.rank) for index in place)
    window: tuple = (slice(None), batch, *(start + steps for start, steps in zip(corner, reach, strict=True)))

    def read(values: np.ndarray, walls: tuple) -> np.ndarray:
        padded = architecture.padded(host, values, walls, domain)
        return stencil.features(host, padded[window]).reshape(-1, len(batch))

    conditioning = z[channels:]
    centre: tuple = (slice(None), *place)
    if architecture.conditioning_window and len(conditioning):
        return np.concatenate([read(z[:channels], domain.walls), read(conditioning, mirrored(domain.walls))])
    return np.concatenate([read(z[:channels], domain.walls), conditioning[centre]])


def root_mean_square(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(np.square(values), axis=-1))


@dataclass(frozen=True)
class Probes:
    """A small weighted sample of the training states, as scaled features (features, points).

    It travels with a model, so that stability and the law's reading follow the weights through later training.
    """

    features: np.ndarray
    weights: np.ndarray

    def mean(self, values: np.ndarray) -> np.ndarray:
        return values @ self.weights / self.weights.sum()

    def rms(self, values: np.ndarray) -> np.ndarray:
        return np.sqrt(self.mean(np.square(values)))

    def config(self) -> dict[str, list]:
        """Five digits are plenty for a sample, and keep the file small."""
        shorten = np.vectorize(lambda value: float(f"{value:.5g}"), otypes=[float])
        return {"features": shorten(self.features).tolist(), "weights": shorten(self.weights).tolist()}


@dataclass(frozen=True)
class Survey:
    """What a random sample of the training points shows: a law with adapted scales and no weights yet.

    `live` marks the features that rise above the data's own rounding.
    """

    law: Law
    probes: Probes
    live: np.ndarray

    @classmethod
    def of(cls, recordings: Sequence[FieldData], architecture: Architecture, domain: Domain) -> Survey:
        domain.require_regular("A network")
        generator = np.random.default_rng(0)
        pairs = [_random_pairs(data, architecture, domain, len(recordings), generator) for data in recordings]
        features, responses = (np.concatenate(arrays, axis=1) for arrays in zip(*pairs, strict=True))
        usable = np.isfinite(features).all(axis=0) & np.isfinite(responses).all(axis=0)
        if not usable.any():
            raise TooLittleData(
                f"No window of radius {architecture.stencil.radius} is free of gaps (NaN) and open sides. "
                "Fill some gaps, or use a larger part of the recording."
            )
        features, fold = features[:, usable], architecture.fold
        magnitudes = fold.share(root_mean_square(features))
        channel, index = np.array(architecture.layout).T
        noise = (
            magnitudes[architecture.centre_rows][channel] * np.linalg.norm(architecture.stencil.weights, axis=1)[index]
        )
        scales = fold.share(np.where(noise > 0, np.maximum(magnitudes, _ROUNDING_MARGIN * noise), 1.0))
        live = magnitudes > 2 * max(np.finfo(data.u.dtype).eps for data in recordings) * noise
        scales = fold.share(np.where(live, scales, np.maximum(scales, noise)))
        response_scales = fold.share_outputs(root_mean_square(responses[:, usable]))
        still = scales[architecture.centre_rows[: architecture.channels]] / (domain.dt or 1.0)
        law = Law(architecture, scales, np.where(response_scales > 0, response_scales, still), np.zeros(0))
        return cls(law, probes_of(features / scales[:, None], generator), live)


def _random_pairs(
    data: FieldData, architecture: Architecture, domain: Domain, shares: int, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    evolving = data.task == "evolution"
    if evolving and data.num_frames < 2:
        raise DataError("Learning an evolution needs at least 2 frames, but there is 1. A static field needs a source.")
    shape = (data.num_samples, data.num_frames - evolving, *data.grid)
    size = int(np.prod(shape))
    drawn = generator.choice(size, min(size, max(1, SURVEY_POINTS // shares)), replace=False)
    index = np.unravel_index(drawn, shape)
    points = np.ravel_multi_index(index, data.u.shape[:-1])
    features = features_at(data, architecture, domain, points)
    if not evolving:
        return features, values_at(data, "source", points)
    change = values_at(data, "u", points + int(np.prod(data.grid))) - values_at(data, "u", points)
    rate = change / np.diff(data.times)[index[1]]
    return features, rate if data.forcing is None else rate - values_at(data, "forcing", points)


def probes_of(x: np.ndarray, generator: np.random.Generator) -> Probes:
    """Favour the active points, which a uniform sample of a localised field would miss."""
    activity = np.mean(np.square(x), axis=0)
    chance = activity + activity.mean() if activity.any() else np.ones_like(activity)
    order = np.argsort(x[0])
    marks = (np.arange(PROBE_POINTS) + generator.random()) / PROBE_POINTS * chance.sum()
    chosen = order[np.searchsorted(np.cumsum(chance[order]), marks).clip(max=len(order) - 1)]
    return Probes(x[:, chosen], chance.mean() / chance[chosen])
