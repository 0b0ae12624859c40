"""What is settled about some recordings before any law is tried."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from lgno_keras.discretisation.domain import Domain
from lgno_keras.discretisation.halo import following_the_law
from lgno_keras.inference.binning import averaged, slow_stride
from lgno_keras.inference.noise import NOISY, denoised, noise_sizes, without_spikes
from lgno_keras.inference.observation import FEW_SENSORS, Observation
from lgno_keras.inference.stretches import Timeline
from lgno_keras.stepping.probing import surveyed_inputs
from pde_data import FieldData

_ENOUGH_FRAMES = 512
_MANY_GAPS = 0.05


class Readings:
    """Recordings as the estimators read them.

    Attributes:
        recordings: Without spikes, and with slow noisy frames averaged unless `stepwise`.
        spikes: How many lone outliers were made gaps.
        stride: How many frames were averaged into each.
        noise: Each channel's standard deviation of white noise, in those frames.
        noise_level: That of the noisiest channel over its spread, in the frames as they were given.
        dt: The time between those.
    """

    def __init__(self, recordings: Sequence[FieldData], *, stepwise: bool = False) -> None:
        first, self.originals = recordings[0], recordings
        self.evolving = first.task == "evolution"
        self.given_noise, self._spreads = noise_sizes(first)
        self.noise_level = self.level_of(self.given_noise)
        self.noisy = self.noise_level > NOISY
        self.spikes, self.stride = 0, 1
        if self.noisy and self.evolving:
            recordings, counts = zip(*(without_spikes(data, self.given_noise) for data in recordings), strict=True)
            self.spikes = sum(counts)
            self.stride = 1 if stepwise else slow_stride(first, min(d.num_frames for d in recordings) // _ENOUGH_FRAMES)
        self.recordings = [averaged(data, self.stride) for data in recordings]
        self.noise = noise_sizes(self.recordings[0])[0]
        domain = Domain.of(recordings)
        self.dt, self.domain = domain.dt, replace(domain, dt=domain.dt and self.recordings[0].dt)
        self.timeline = Timeline(self.recordings)
        self.inputs = cache(self._inputs)

    @property
    def observation(self) -> Observation:
        """Each channel is a field, seen through the blur that the recordings state."""
        return Observation(self.domain, tuple(self.given_noise.tolist()), blur=self.originals[0].blur)

    @property
    def duration(self) -> float:
        return max(float(data.times[-1] - data.times[0]) for data in self.recordings) or 1.0

    @property
    def has_few_sensors(self) -> bool:
        return max(self.domain.grid) < FEW_SENSORS

    @cached_property
    def inner_points(self) -> int:
        """How many sensors follow the law."""
        return int(following_the_law(self.domain, self.domain.grid).sum())

    @property
    def is_mostly_gaps(self) -> bool:
        return bool(np.mean(self.timeline.missing) > 0.5)

    @property
    def has_many_gaps(self) -> bool:
        """Whether a frame that is filled in would be a poor start for a rollout."""
        return self.is_mostly_gaps or (
            float(np.median(self.timeline.missing)) > _MANY_GAPS and not self.has_few_sensors
        )

    def level_of(self, noise: Sequence[float] | np.ndarray) -> float:
        """The largest of these standard deviations, one for each channel, over its channel's spread."""
        return float(np.max(np.divide(noise, np.where(self._spreads > 0, self._spreads, np.inf))))

    def sizes(self, order: int) -> tuple[float, ...]:
        """For each channel of a law's terms, the power of two above its values."""
        inputs, channels = self.inputs(order), self.domain.channels
        sizes = np.ldexp(1.0, np.frexp(np.abs(inputs).reshape(len(inputs), -1).max(axis=1))[1]).tolist()
        return (*self.domain.sizes, *sizes[channels * order :], *sizes[channels : channels * order])

    def _inputs(self, order: int) -> np.ndarray:
        """What a law of this order in time reads of a few frames, planar and with the noise taken out."""
        domain = replace(self.domain, order=order)
        alike = [data for data in self.recordings if data.grid == domain.grid]
        z = np.concatenate([surveyed_inputs(data, domain) for data in alike[:: -(-len(alike) // 4)]], axis=1)
        if self.noisy and not self.has_few_sensors:
            fields = np.moveaxis(z[: domain.channels], 0, -1)
            z[: domain.channels] = np.moveaxis(denoised(fields, self.noise, domain), -1, 0)
        return z
