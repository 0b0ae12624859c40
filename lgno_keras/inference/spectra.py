"""What the spectra of noisy frames, and of a misfit, tell. Arrays are (frames, *grid, channels)."""

from __future__ import annotations

import numpy as np
import scipy.fft
from scipy import ndimage

_SIGNAL = 2.5
"""A wave is signal if its power is so many times the noise's."""
_TAIL = 0.3
"""A prior that falls as fast as the spectrum rewards a false u_xxxx for damping the short waves."""
MEDIAN_OF_A_SQUARE = 0.455


def cosine_waves(u: np.ndarray, *, inverse: bool = False) -> np.ndarray:
    return (scipy.fft.idctn if inverse else scipy.fft.dctn)(u, axes=range(u.ndim - 1), norm="ortho")


def without_gaps(u: np.ndarray) -> np.ndarray:
    """Each gap gets the Gaussian mean of the readings near it, over a width that grows until it holds some."""
    known, width = np.isfinite(u), 0.7 * max(1.0, np.isfinite(u).mean() ** (-1 / (u.ndim - 1)) / 1.5)
    readings, result = np.nan_to_num(u), u
    while np.isnan(result).any() and width < 2 * max(u.shape):
        sums, counts = (ndimage.gaussian_filter(a, width, axes=range(u.ndim - 1)) for a in (readings, known * 1.0))
        result = np.where(np.isnan(result) & (counts > 0.05 * known.mean()), sums / counts.clip(min=1e-300), result)
        width *= 2
    return np.nan_to_num(result)


def noise_variance(u: np.ndarray) -> float:
    """From the waves that are short in time or in space, whichever hold less. Correlated noise still reaches them."""
    waves, (frames, points) = cosine_waves(u), u.shape[:2]
    fast = waves[frames // 2 : 3 * frames // 4 + 1, : max(1, points // 2)]
    fine = waves[: max(1, frames // 2), points // 2 : 3 * points // 4 + 1]
    return float(min(np.median(fast**2), np.median(fine**2)) / MEDIAN_OF_A_SQUARE)


def wiener_smoothed(u: np.ndarray, variance: float | np.ndarray) -> np.ndarray:
    waves = cosine_waves(u)
    power = ndimage.uniform_filter(waves**2, 3, axes=range(u.ndim - 1)).clip(min=1e-300)
    return cosine_waves(waves * np.sqrt(np.clip(1 - _SIGNAL * variance / power, 0, 1)), inverse=True)


def line_spectrum(u: np.ndarray, axis: int) -> np.ndarray:
    """The mean power at each number of cycles along an axis, made to fall. White noise gives its variance."""
    lines, window = np.moveaxis(u, axis, -1), np.hanning(u.shape[axis] + 2)[1:-1]
    waves = np.fft.rfft((lines - lines.mean(axis=-1, keepdims=True)) * window)
    power = np.mean(np.abs(waves) ** 2, axis=tuple(range(lines.ndim - 1))) / np.sum(window**2)
    return np.maximum.accumulate(ndimage.uniform_filter1d(power, 3)[::-1])[::-1].clip(min=1e-300)


def bandwidth(u: np.ndarray, axis: int, variance: float, share: float) -> int:
    """The cycles along an axis beyond which there is only noise, or only this share of the signal's power."""
    power = line_spectrum(u, axis)
    signal = np.where(power > _SIGNAL * variance, power, 0.0)
    return int(np.sum(np.cumsum(signal[::-1])[::-1] > share * signal.sum()))


def expected_power(u: np.ndarray, axis: int, variance: float, cycles: np.ndarray) -> np.ndarray:
    """The spectrum at these cycles, per point. It goes on falling, gently, where it sinks into the noise."""
    power = line_spectrum(u, axis)
    last = int(np.clip(np.sum(power > (_SIGNAL if u.ndim == 3 else 1.3) * variance) - 1, min(2, len(power) - 1), None))
    slope = min(-0.25, np.log(power[last] / power[last // 2]) / max(1, last - last // 2))
    seen = np.interp(cycles, np.arange(last + 1), np.log(power[: last + 1]))
    return np.exp(seen + _TAIL * slope * np.maximum(cycles - last, 0)) / u.shape[axis]


def peak_power(waves: np.ndarray) -> float:
    """The power of a misfit's cosine waves where it is strongest. White noise gives about twice its variance."""
    return float(ndimage.uniform_filter(np.mean(waves**2, axis=-1), 5 if waves.ndim == 3 else 3).max())


def coloured_power(waves: np.ndarray) -> float:
    """Their sum of squares that is no noise. Noise spreads over all even when correlated, and the rest over few."""
    power = np.sort(np.sum(waves**2, axis=-1), axis=None)[::-1]
    few = max(len(power) // 25, 4)
    return float(max(power[:few].sum() - 1.5 * power[few : 3 * few].sum(), 0))


def correlation_volume(misfit: np.ndarray) -> float:
    """How many readings are as good as one: along each axis, the autocorrelation's sum up to its first zero."""
    volume = 1.0
    for axis in range(misfit.ndim - 1):
        lines = np.moveaxis(misfit, axis, -1).reshape(-1, misfit.shape[axis])
        sums = np.fft.irfft(np.sum(np.abs(np.fft.rfft(lines, 2 * lines.shape[1])) ** 2, axis=0))[: lines.shape[1]]
        volume *= 1 + 2 * np.sum(sums[1:] * np.cumprod(sums[1:] > 0)) / (sums[0] or 1.0)
    return float(volume)
