"""The last check of a law: its forecast of the sealed frames, beside that of no law."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lgno_keras.discretisation.halo import following_the_law
from lgno_keras.inference.estimate import Estimate
from lgno_keras.inference.persistence import no_law
from lgno_keras.inference.prediction import Prediction
from lgno_keras.inference.split import SealedBlock
from lgno_keras.stepping.host_stepper import host_stepper
from pde_data import FieldData

_MOST_VALUES, _MOST_SAMPLES, _FEWEST_STEPS, _MOST_STEPS = 500_000, 4, 2, 1000
_FAR_BETTER = 3.0
"""A forecast is far better than no law's if its error beyond the noise is so many times smaller."""
_MOST_NOISE, _SURE = 3.0, 5.0
_START_NOISE = 0.5
"""The share of the noise's variance that a forecast may add, since its start and its rim are not exact."""


class Check(NamedTuple):
    """Mean squares over the checked readings, with each channel in units of its range.

    Attributes:
        error: The law's.
        no_law, frozen: Those of persistence, with and without the rim's change.
        noise: What a perfect forecast would have.
        variation, size: Those of the readings themselves, about their mean and about zero.
        scatter: The standard deviation of such a forecast's mean square, over the noise.
        blocks: For each forecast, its recording, its sample, and its first and last frame.
    """

    error: float
    no_law: float
    frozen: float
    noise: float
    variation: float
    size: float
    scatter: float
    blocks: list[dict[str, Any]]

    @property
    def tolerance(self) -> float:
        """The share of the noise by which a right forecast may miss that, for its start and by chance."""
        return _START_NOISE + 2 * self.scatter

    @property
    def excess(self) -> float:
        """The error beyond the noise."""
        return max(self.error - self.noise, 0.0)

    @property
    def is_within_noise(self) -> bool:
        return self.excess <= self.tolerance * self.noise

    @property
    def shows_motion(self) -> bool:
        """Whether persistence errs by clearly more than a right forecast may."""
        return self.no_law - self.noise > 2 * self.tolerance * self.noise

    @property
    def is_telling(self) -> bool:
        """Whether the law beats persistence by more than chance could."""
        return self.no_law - self.error > _SURE * self.scatter * self.noise

    def beats_no_law(self, factor: float) -> bool:
        return factor**2 * self.excess < self.no_law - self.noise

    @property
    def passes(self) -> bool:
        return self.is_within_noise or self.beats_no_law(_FAR_BETTER)

    def relative(self, name: str, to: str = "variation") -> float | None:
        """An RMS over another, or None if that has no meaning."""
        value, unit = getattr(self, name), getattr(self, to)
        return float(np.sqrt(value / unit)) if unit and np.isfinite(value) else None

    def summary(self) -> dict[str, Any]:
        return {name: self.relative(name) for name in ("error", "no_law", "noise")} | {"blocks": self.blocks}


def checked(law: Estimate, recordings: list[FieldData], blocks: list[SealedBlock], *, estimated: bool) -> Check | None:
    """None if there are no blocks. `estimated` says that the law's own estimate of the field ends where they begin."""
    firsts = np.cumsum([0, *(data.num_samples for data in recordings)])
    places = [(block, sample) for block in blocks for sample in range(recordings[block.recording].num_samples)]
    sensors, rows, listed = law.observation.sensors, [], []
    ranges = np.subtract(sensors.high, sensors.low).clip(min=1e-300) if sensors.task == "evolution" else 1.0
    places = places[:: -(-len(places) // _MOST_SAMPLES)] if places else []
    for block, sample in places:
        data, member = recordings[block.recording].samples(sample, sample + 1), int(firsts[block.recording] + sample)
        steps = int(np.clip(_MOST_VALUES // (len(places) * data.u[0, 0].size), _FEWEST_STEPS, _MOST_STEPS))
        last = min(data.num_frames - 1, block.start + steps)
        listed.append({"recording": block.recording, "sample": sample, "frames": [block.start, last]})
        if block.strip is None:
            state = law.estimator.last_state(law, member, law.system.domain.points) if estimated else None
            rows.append(_forecasts(law, data, block.start, last, member, state))
        else:
            rows.append(_sources(law, data.frames(0, last + 1), block.strip))
    if not rows:
        return None
    truth, *guesses = np.ma.masked_invalid(np.concatenate(rows, axis=1) / ranges)
    errors = (np.ma.filled(np.ma.mean((guess.filled(np.inf) - truth) ** 2), np.inf) for guess in guesses)
    # A mean that is masked has no readings, or has met a forecast that blew up.
    error, plain, frozen = (
        float(e) if not (g.mask & ~truth.mask).any() else np.inf for e, g in zip(errors, guesses, strict=True)
    )
    noise = float(np.mean((np.array(law.observation.noise) / ranges) ** 2)) * (sensors.task == "evolution")
    # Noise may grow with the field. The differences between neighbouring errors show that, within a limit.
    rough = np.ma.filled(np.ma.mean(np.diff(guesses[0] - truth, axis=0) ** 2), 0.0) / 2
    noise = float(np.clip(rough, noise, _MOST_NOISE * noise))
    variation, size = (float(np.ma.filled(np.ma.mean(v**2), 0.0)) for v in (truth - truth.mean(axis=0), truth))
    scatter = np.sqrt(2 * law.observation.correlation / max(truth.count(), 1))
    return Check(error, plain, frozen, noise, variation, size, float(scatter), listed)


def _forecasts(
    law: Estimate, data: FieldData, start: int, last: int, member: int, state: np.ndarray | None
) -> np.ndarray:
    """The readings; and the forecasts of the law, of no law and of a frozen frame: (4, values, channels)."""
    sensors = law.observation.sensors
    made = Prediction(law, data, start, data.times[start : last + 1], member, state).readings()[0]
    truth = data.read("u", 0, slice(start, last + 1)).astype(np.float64)
    rim = ~following_the_law(sensors, data.grid, law.system.rim_width)
    # Persistence gets the same estimated start and the same rim as the law.
    given = np.concatenate([made[:1], np.where(rim[..., None] & np.isfinite(made[1:]), made[1:], truth[1:])])
    frames = np.stack([truth, made, no_law(given[None], sensors)[0], np.broadcast_to(made[0], made.shape)])
    return frames[:, 1:, ~rim].reshape(4, -1, data.channels)


def _sources(law: Estimate, data: FieldData, strip: slice) -> np.ndarray:
    inputs = np.moveaxis(data.inputs(0).astype(np.float64), -1, 0)
    with np.errstate(all="ignore"):
        made = np.moveaxis(host_stepper(law.system, law.parameters).respond(inputs), 0, -1)
    inside = following_the_law(law.observation.sensors, data.grid)[strip]
    truth = np.where(np.isnan(inputs).any() & np.isnan(made), np.nan, data.read("source", 0))
    return np.stack([truth, made, 0 * made, 0 * made])[:, :, strip][:, :, inside].reshape(4, -1, data.channels)
