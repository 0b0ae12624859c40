"""Whether what a fit leaves over is noise: its size, its distribution and its memory."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from lgno_keras.reporting.panels import Panel
from lgno_keras.reporting.replay import Replay
from pde_data.plots.panels import MOST_CHANNELS, name_panel
from pde_data.plots.probes import add_legend

_MOST_LAGS, _MOST_VALUES = 20, 300_000
_NOISE_SIZED = 1.25
"""A forecast's start and rim are noisy too, so a perfect law leaves up to this multiple of the noise."""
_WHITE = 0.3
"""The same adds a correlation of about this size."""


class Residual(NamedTuple):
    """One channel's. `correlations` are at 1, 2, ... `stride` frames, and `noise` is a standard deviation."""

    name: str
    unit: str
    values: np.ndarray
    correlations: np.ndarray
    noise: float
    stride: int

    @property
    def size(self) -> float:
        return float(np.sqrt(np.mean(self.values**2)))

    @property
    def sentence(self) -> str:
        unit = f" {self.unit}".rstrip()
        figures = f"Its RMS is {self.size:.2g}{unit}"
        figures += f", beside {self.noise:.2g}{unit} of white noise in the readings" * (self.noise > 0)
        if len(self.correlations):
            lag = f"over {self.stride} frames" if self.stride > 1 else "from one frame to the next"
            figures += f", and its correlation {lag} is {self.correlations[0]:.2f}"
        if self.size > _NOISE_SIZED * self.noise:
            finding = "is more than white noise"
        elif len(self.correlations) and self.correlations[0] > _WHITE:
            finding = "is as small as the noise, but it is not white"
        else:
            finding = "looks like noise"
        return f"The residual of {self.name} {finding}. {figures}."


def residuals_of(replayed: Replay, noise: np.ndarray) -> Iterator[Residual]:
    """For each shown channel that has any. `noise` has a standard deviation for each channel."""
    data, every = replayed.readings, 1 + sum(part[..., 0].size for part in replayed.residuals) // _MOST_VALUES
    for channel, name in enumerate(data.names[:MOST_CHANNELS]):
        parts = [part[:, ::every, channel].astype(np.float64) for part in replayed.residuals]
        values = np.concatenate([np.zeros(0), *(part[np.isfinite(part)] for part in parts)])
        if values.any():
            unit, correlations = data.units.get(name, ""), _autocorrelation(parts)
            yield Residual(name, unit, values, correlations, float(noise[channel]), replayed.stride)


def residual_panels(residuals: list[Residual]) -> Iterator[Panel]:
    if residuals:
        yield Panel("Distribution of the residual", partial(_draw_distribution, residuals=residuals))
    if any(len(residual.correlations) > 1 for residual in residuals):
        yield Panel("Memory of the residual", partial(_draw_correlations, residuals=residuals))


def _autocorrelation(parts: list[np.ndarray]) -> np.ndarray:
    """About zero and pooled over the parts (frames, points), for as long as there are pairs without a gap."""
    correlations = []
    for lag in range(1, _MOST_LAGS + 1):
        earlier = np.concatenate([part[:-lag].ravel() for part in parts])
        later = np.concatenate([part[lag:].ravel() for part in parts])
        known = np.isfinite(earlier + later)
        if not (size := np.linalg.norm(earlier[known]) * np.linalg.norm(later[known])):
            break
        correlations.append(earlier[known] @ later[known] / size)
    return np.array(correlations)


def _draw_distribution(axes: Axes, residuals: list[Residual]) -> None:
    edges = np.linspace(-4, 4, 41)
    artists: list[Artist] = []
    for residual in residuals:
        counts, _ = np.histogram(residual.values / residual.size, edges)
        artists.append(axes.stairs(counts / len(residual.values) / np.diff(edges), edges, linewidth=1.3))
    artists += axes.plot(edges, np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi), "--", color="0.3", linewidth=1)
    name_panel(axes, "residual / its RMS", "density", "Distribution of the residual")
    add_legend(axes, artists, [*(residual.name for residual in residuals), "normal"])


def _draw_correlations(axes: Axes, residuals: list[Residual]) -> None:
    lines = []
    for residual in residuals:
        lags = residual.stride * np.arange(len(residual.correlations) + 1)
        lines += axes.plot(lags, np.r_[1, residual.correlations], ".-")
    lines.append(axes.axhline(0, color="0.3", linestyle="--", linewidth=1))
    name_panel(axes, "lag in frames", "correlation", "Memory of the residual")
    axes.locator_params(axis="x", integer=True)
    add_legend(axes, lines, [*(residual.name for residual in residuals), "white noise"])
