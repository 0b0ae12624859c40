"""A recording's white noise: how large it is, and how to keep it out of a rollout's start."""

from __future__ import annotations

from itertools import product
from math import comb

import numpy as np
import scipy.fft
from scipy import ndimage

from lgno_keras.discretisation.domain import Domain
from pde_data import FieldData

NOISY = 1e-3
"""The share of the field's spread from which noise, and not truncation, limits a fit."""

_ORDER = 6
_SURVEYED_VALUES = 250_000
_LEAST_POWER, _SPIKE = 3.0, 6.0


def noise_sizes(data: FieldData) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's uncorrelated noise and its spread, both as standard deviations.

    High differences remove a smooth signal and leave noise. Noise shows along every axis, so the smallest counts.
    """
    block = _middle_block(data)
    noise, spread = np.zeros((2, data.channels))
    for index, channel in enumerate(np.moveaxis(block, -1, 0)):
        estimates = []
        for axis in np.flatnonzero(np.array(channel.shape) > _ORDER):
            rough = np.abs(np.diff(channel, _ORDER, axis=axis))
            if np.isfinite(rough).any():
                estimates.append(np.nanmedian(rough) / 0.6745 / np.sqrt(comb(2 * _ORDER, _ORDER)))
        noise[index], spread[index] = min(estimates, default=0.0), np.ma.masked_invalid(channel).std() or 0.0
    return noise, spread


def denoised(frames: np.ndarray, noise: np.ndarray, domain: Domain) -> np.ndarray:
    """Wiener's filter on neighbouring frames (frames, *grid, channels), whose mean spectrum stands for each one's.

    A start's noise would bias a fit towards laws that damp it. This estimate's error is uncorrelated with it.
    """
    axes = tuple(range(1, domain.rank + 1))
    mean = np.nanmean(frames, axis=axes, keepdims=True)
    forward, inverse = (scipy.fft.fftn, scipy.fft.ifftn) if domain.periodic else (scipy.fft.dctn, scipy.fft.idctn)
    waves = forward(np.nan_to_num(frames - mean), axes=axes, norm="ortho")
    power = np.mean(np.abs(waves) ** 2, axis=0)
    power = ndimage.uniform_filter(power, 3, mode="wrap" if domain.periodic else "nearest", axes=range(domain.rank))
    # A wave of pure noise must go altogether, or a dispersive law would be fitted to its phase.
    gains = np.where(power > _LEAST_POWER * noise**2, 1 - noise**2 / power.clip(min=1e-300), 0.0)
    return mean + inverse(waves * gains, axes=axes, norm="ortho").real


def without_spikes(data: FieldData, noise: np.ndarray) -> tuple[FieldData, int]:
    """The recording with gaps for the lone readings that jump out and back while nothing near them does."""
    spikes, count = [], max(16, _SURVEYED_VALUES // int(np.prod(data.u.shape[2:])))
    near = np.zeros((7, *(3,) * data.rank, 1), dtype=bool)
    near[3] = True
    near.reshape(7, -1)[:, 3**data.rank // 2] = [True, True, False, False, False, True, True]
    for sample, first in product(range(data.num_samples), range(0, data.num_frames - 8, count)):
        u = data.read("u", sample, slice(first, first + count + 8))
        jumps = np.nan_to_num(np.abs(u[1:-1] - (u[2:] + u[:-2]) / 2))
        usual = np.maximum(ndimage.maximum_filter(jumps, footprint=near), np.abs(u[2:] - u[:-2]) / _SPIKE * 2)
        found = np.argwhere((jumps > _SPIKE * np.maximum(usual, 2 * noise))[3:-3])
        spikes += [(sample, first + 4 + frame, *place) for frame, *place in found]
    if not spikes:
        return data, 0
    u = np.array(data.u)
    u[tuple(np.array(spikes).T)] = np.nan
    return data.replace(u=u), len(spikes)


def _middle_block(data: FieldData) -> np.ndarray:
    limit = int(_SURVEYED_VALUES ** (1 / (data.rank + 1)))
    frames = max(limit, _SURVEYED_VALUES // int(np.prod(np.minimum(data.grid, limit))))
    limits = (frames, *(limit,) * data.rank)
    middle = [
        slice(max(0, (n - most) // 2), (n + most) // 2) for n, most in zip(data.u.shape[1:], limits, strict=False)
    ]
    block = np.asarray(data.u[(0, *middle)], dtype=np.float64)
    return block if data.mask is None else np.where(data.mask[tuple(middle[1:])][..., None], block, np.nan)
