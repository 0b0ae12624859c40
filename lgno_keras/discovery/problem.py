"""What is settled about the recordings before any law is tried."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lgno_keras.discovery.choices import Choices
from lgno_keras.discovery.noise import NOISY, averaged, noise_level, noise_sizes, slow_stride, without_spikes
from lgno_keras.discovery.stretches import Timeline
from lgno_keras.discovery.terms import known_terms
from lgno_keras.discretisation.domain import Domain
from lgno_keras.discretisation.learned.sampling import TooLittleData
from lgno_keras.stepping.projection import best_projection
from lgno_keras.training.quadrature import FRAMES, Scheme
from pde_data import DataError, FieldData

_ENOUGH_FRAMES = 512
_SMOOTHED_FRAMES = {1: 4, 2: 2, 3: 1}
_CONSERVED = 1e-4


class Problem:
    """The recordings as the search reads them.

    Attributes:
        spikes: How many lone outliers were made gaps.
        stride: How many noisy, oversampled frames were averaged into each of `recordings`.
        noise: Each channel's standard deviation of white noise, in those.
        may_be_patterned: Whether the choices leave room for sensor offsets or a steady source.
        conserved: The channels whose mean over a periodic grid does not change.
    """

    def __init__(self, recordings: Sequence[FieldData], choices: Choices) -> None:
        first, self.choices, self.originals = recordings[0], choices, recordings
        self.noise_level = noise_level(first)
        self.noisy = self.noise_level > NOISY
        self.spikes = 0
        if self.noisy and first.task == "evolution":
            recordings, counts = zip(*(without_spikes(data, noise_sizes(first)[0]) for data in recordings), strict=True)
            self.spikes = sum(counts)
        shortest = min(data.num_frames for data in recordings)
        stepwise = "euler" in (choices.quadrature, choices.integrator) or first.task == "source"
        self.stride = slow_stride(first, shortest // _ENOUGH_FRAMES) if self.noisy and not stepwise else 1
        self.recordings = [averaged(data, self.stride) for data in recordings]
        self.noise = noise_sizes(self.recordings[0])[0]
        self.own_domain = Domain.of(recordings)
        self.domain = replace(self.own_domain, dt=self.own_domain.dt and self.recordings[0].dt)
        self.evolving = self.domain.task == "evolution"
        one_grid = all(data.grid == first.grid for data in recordings)
        if choices.varying and not one_grid:
            raise DataError("varying=True gives a coefficient for each point, so all recordings need the same grid.")
        free = choices.offset is not False and not (choices.symmetry or choices.augment or choices.needs_network)
        self.may_be_patterned = self.evolving and one_grid and free
        self.timeline = Timeline(self.recordings)
        if self.timeline.longest < 1 + self.evolving:
            raise TooLittleData(
                "Too few frames have at least half of their values. Mask the points outside the domain (mask=, or "
                "--mask gaps), or fill some gaps."
            )
        self.known = known_terms(choices.known, self.domain)
        self.projection: str | None = None
        self.divergence = 0.0
        if choices.incompressible:
            self.projection, self.divergence = best_projection(first, self.domain)
        self.scheme = self._scheme()
        self.conserved = self._conserved()

    def _scheme(self) -> Scheme:
        """The proposal's rule in time."""
        frames, choices = self.timeline.longest, self.choices
        name = choices.quadrature or (
            "euler" if choices.integrator == "euler" else "simpson" if frames > 2 else "trapezoid"
        )
        half = min(_SMOOTHED_FRAMES[self.domain.rank], max(0, (frames - FRAMES[name]) // 4))
        scheme = Scheme(name, choices.smoothing or (half * self.noisy * self.evolving, 0))
        if self.evolving and scheme.frames > frames:
            raise TooLittleData(
                f"This fit needs {scheme.frames} frames, but the recording has {frames}. "
                "Give more, or ask for less smoothing."
            )
        return scheme

    def _conserved(self) -> tuple[int, ...]:
        domain = self.domain
        if not (self.evolving and domain.periodic and domain.regular) or domain.forced:
            return ()
        steady = np.ones(domain.channels, dtype=bool)
        for stretch in self.timeline.spread(8, 2, 1):
            change = np.diff(stretch.complete("u", domain), axis=0).reshape(-1, domain.channels)
            rounding = self.noise * 5 / np.sqrt(len(change) / 2)
            steady &= np.abs(change.mean(axis=0)) <= _CONSERVED * change.std(axis=0) + rounding
        return tuple(np.flatnonzero(steady).tolist())
