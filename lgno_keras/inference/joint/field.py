"""One patch's field, and how far it is from the readings, the walls and the prior. No law enters here."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy

import numpy as np
from scipy import ndimage, sparse

from lgno_keras.inference import spectra
from lgno_keras.inference.joint.banded import BlockCholesky, DowndatedCholesky
from lgno_keras.inference.joint.bases import DEGREE, SpaceBasis, TimeBasis, Waves
from lgno_keras.inference.joint.patches import Patch
from lgno_keras.inference.observation import Observation

_WALL_WEIGHT = 10.0
_PROBES, _MOST_SENSORS = 12, 48 * 48
_RESOLVED = 0.75
_VALUES_AT_ONCE = 500_000
_PATTERNED = 5.0
"""Sensors have offsets if their mean errors vary by so many times what noise would leave."""
_LEVELS, _LEAST_SHARE = 6, 0.05
"""The noise is measured at so many levels of the signal, and is taken as no less than this share of its mean."""


class Field:
    """field = level + scale · Σ amplitude · spline(t) · wave(x), with the amplitudes (splines, fields, waves).

    Readings are in units of each channel's deviation, and a patch lasts 1.

    Attributes:
        probes: Random readings, mapped onto the amplitudes, with which the field's freedom is counted.
    """

    def __init__(self, patch: Patch, observation: Observation) -> None:
        self.patch, data, shares = patch, patch.data, observation.shares
        self.shape, self.duration = data.u.shape[1:], float(data.times[-1] - data.times[0])
        axes = zip(data.positions, data.walls, patch.cycles, strict=True)
        waves = [Waves(x, sides, data.centering == "node", cycles) for x, sides, cycles in axes]
        self.space = SpaceBasis(waves, patch.bands)
        self.time = TimeBasis(patch.knots)
        readings = np.asarray(data.u[0], dtype=np.float64).reshape(data.num_frames, -1, data.channels)
        means, spreads = np.nanmean(readings, axis=(0, 1)), np.nanstd(readings, axis=(0, 1))
        self.spreads = np.where(spreads > 0, spreads, np.abs(means) + (means == 0))
        seen = np.abs(np.linalg.pinv(shares)) @ self.spreads
        self.levels, self.scales = np.linalg.pinv(shares) @ means, np.where(seen > 0, seen, self.spreads.mean())
        self._mixing = shares * self.scales / self.spreads[:, None]
        readings = (readings - shares @ self.levels) / self.spreads
        self.known, self._readings = np.isfinite(readings), np.nan_to_num(readings)
        self.count = int(self.known.sum())
        self._filled = spectra.without_gaps(readings.reshape(self.shape))
        self._at_frames = self.time.at((data.times - data.times[0]) / self.duration)
        self._at_sensors = self.space.at(data.positions, observation.blur)
        self._weigh(self.known * 1.0, spectra.noise_variance(self._filled) / self.known.mean())

    def misfit(self, amplitudes: np.ndarray) -> np.ndarray:
        """(frames, points, channels), weighted for the noise, and zero at gaps."""
        return self._roots * self._errors(amplitudes)[0]

    def pattern(self, amplitudes: np.ndarray) -> np.ndarray | None:
        """What each sensor reads too high, (channels, *grid), if they differ by more than noise can explain."""
        if self._downdate is None:
            return None
        return (self._errors(amplitudes)[1] * self.spreads).T.reshape(-1, *self.shape[1:-1])

    def blocks(self) -> np.ndarray:
        """The normal matrix of the `costs`, as `BlockCholesky` takes it but with each block flattened."""
        return self._shares @ self._matrices

    def factorised(self, blocks: np.ndarray) -> BlockCholesky:
        """The factor of a normal matrix that holds the field's own `blocks`."""
        blocks = blocks.reshape(self.time.size, DEGREE + 1, *self._penalty.shape)
        return BlockCholesky(blocks) if self._downdate is None else DowndatedCholesky(blocks, self._downdate)

    def misfit_waves(self, amplitudes: np.ndarray) -> np.ndarray:
        """The misfit's cosine waves, without those that are too short for the bases. No law could mend those."""
        return self._resolved(spectra.cosine_waves(self.misfit(amplitudes).reshape(self.shape)))

    def motion(self, amplitudes: np.ndarray) -> float:
        """The mean square by which the field departs from its mean in time."""
        return float(np.mean(np.var(self._seen(amplitudes), axis=0)))

    def costs(self, amplitudes: np.ndarray) -> tuple[float, float]:
        """The misfit's mean square; and the price of the short waves and of breaking the walls' conditions."""
        flat = amplitudes.reshape(self.time.size, -1)
        steady = np.sum((self._overlaps @ flat) * (flat @ self._penalty)) - 2 * self._areas @ flat @ self._wall_pull
        errors, pattern = self._errors(amplitudes)
        steady += (
            self._wall_cost + np.sum(self._pattern_weight * pattern**2) / self.count
            if pattern.any()
            else self._wall_cost
        )
        return float(np.sum((self._roots * errors) ** 2) / self.count), float(steady)

    def pull(self, amplitudes: np.ndarray) -> np.ndarray:
        """Minus half the gradient of those costs' sum: (splines, fields × waves)."""
        flat = amplitudes.reshape(self.time.size, -1)
        steady = self._overlaps @ flat @ self._penalty - np.outer(self._areas, self._wall_pull)
        return self._onto_amplitudes(self._roots * self.misfit(amplitudes)) - steady

    def smoothed(self) -> np.ndarray:
        """The amplitudes of the Wiener-smoothed readings, bent in time no more than a frame's step allows."""
        target = self._readings
        if self.known.all() or (self.variance > 1e-3 and self.known.mean() > 0.5):
            target = spectra.wiener_smoothed(self._filled, self.variance).reshape(target.shape)
        gap = 0.15 / len(target) / self.known.mean()
        stiffness = gap**4 * np.kron(np.eye(len(self.scales)), self._gram)
        blocks = self.blocks() + np.outer(self.time.products(2, 2).sum(axis=1), stiffness)
        factor = self.factorised(blocks)
        right = self._onto_amplitudes(self._roots**2 * target) + np.outer(self._areas, self._wall_pull)
        return factor.backward(factor.forward(right[..., None])[..., 0]).reshape(self.time.size, len(self.scales), -1)

    def reweighted(self, amplitudes: np.ndarray) -> Field:
        """With the noise that a fitted field shows: by channel, and by the signal's level, since it may grow with that.

        It is read from the misfit's changes between frames, which a wrong law's smooth misfit hardly enters.
        """
        seen, weights = self._seen(amplitudes), np.zeros(self.known.shape)
        misfit = np.where(self.known, self._readings - seen, np.nan)
        whole = np.nanmean(misfit**2, axis=(0, 1)).clip(min=1e-16)
        rough = np.diff(misfit, axis=0, prepend=misfit[1:2]) ** 2 if self.known.mean() > 0.5 else misfit**2
        for channel in range(seen.shape[-1]):
            usable = np.isfinite(rough[..., channel])
            values, squares = seen[..., channel][usable], rough[..., channel][usable] + 1e-300
            groups = np.array_split(np.argsort(values), int(np.clip(len(values) // 60, 1, _LEVELS)))
            shares = [max(squares[group].mean() / squares.mean(), _LEAST_SHARE) for group in groups]
            local = np.interp(seen[..., channel], [values[group].mean() for group in groups], shares)
            weights[..., channel] = 1 / (local * max(whole[channel], _LEAST_SHARE * whole.mean()))
        weights *= self.known / weights[self.known].mean()
        result = copy(self)
        variance = min(float(np.nanmean(weights * misfit**2)), 10 * self.variance)
        result._weigh(weights, variance, _pattern_weight(misfit.reshape(self.shape)))
        return result

    def weighted_like(self, other: Field) -> Field:
        result = copy(self)
        result._weigh(other._roots**2, other.variance, other._pattern_weight)
        return result

    def noise(self, amplitudes: np.ndarray) -> np.ndarray:
        """Each channel's standard deviation in the data's units, without the waves that the bases cannot hold."""
        errors = self.known * self._errors(amplitudes)[0]
        resolved = self._resolved(spectra.cosine_waves(errors.reshape(self.shape)))
        squares = [np.mean(values.reshape(-1, self.shape[-1]) ** 2, axis=0) for values in (errors, resolved)]
        return np.sqrt(np.minimum(*squares) / self.known.mean(axis=(0, 1))) * self.spreads

    def last_state(self, amplitudes: np.ndarray, order: int, points: Sequence[np.ndarray]) -> np.ndarray:
        """The fields at the last frame on a grid, and then their velocities: (channels, *grid)."""
        waves = self.space.at(points)
        last = np.tensordot(self.time.at(1.0), amplitudes, 1)
        parts = [last @ waves.T * self.scales[:, None] + self.levels[:, None]]
        if order == 2:
            parts.append(self._last_velocity(amplitudes) @ waves.T * self.scales[:, None] / self.duration)
        return np.concatenate(parts).reshape(-1, *map(len, points))

    def _last_velocity(self, amplitudes: np.ndarray) -> np.ndarray:
        """(fields, waves). The waves that an open side leaves free obey no equation, so a secant is all they show."""
        before = self.patch.knots[max(0, len(self.patch.knots) - 1 - DEGREE)]
        secant = np.tensordot((self.time.at(1.0) - self.time.at(before)) / (1 - before), amplitudes, 1)
        tested = self.space.tests @ self.space.on_nodes((0,) * len(self.space.axes))
        tangent = np.tensordot(self.time.at(1.0, 1), amplitudes, 1)
        return secant + np.linalg.lstsq(tested, tested @ (tangent - secant).T, rcond=1e-3)[0].T

    def worst_place(self, amplitudes: np.ndarray) -> tuple[float, float, tuple[float, ...]]:
        """How large the smoothed misfit is at its worst, and the time and the position of that."""
        smooth = ndimage.gaussian_filter(
            self.misfit(amplitudes).reshape(self.shape), 2.0, axes=range(len(self.shape) - 1)
        )
        frame, *point, _ = np.unravel_index(np.argmax(np.abs(smooth)), self.shape)
        position = tuple(float(x[index]) for x, index in zip(self.patch.data.positions, point, strict=True))
        return float(np.abs(smooth).max()), float(self.patch.data.times[frame]), position

    def _resolved(self, waves: np.ndarray) -> np.ndarray:
        return waves[: self.time.size, *(slice(round(_RESOLVED * 2 * cycles)) for cycles in self.patch.cycles)]

    def _errors(self, amplitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The readings less the field and less each sensor's likeliest offset; and those offsets."""
        errors, weights = self._readings - self._seen(amplitudes), self._roots**2
        pattern = np.sum(weights * errors, axis=0) / (weights.sum(axis=0) + self._pattern_weight)
        return errors - pattern, pattern

    def _seen(self, amplitudes: np.ndarray) -> np.ndarray:
        waves = self._mixing @ np.tensordot(self._at_frames, amplitudes, 1)
        return (waves.reshape(-1, self.space.size) @ self._at_sensors.T).reshape(*waves.shape[:2], -1).swapaxes(1, 2)

    def _onto_amplitudes(self, readings: np.ndarray) -> np.ndarray:
        """The transpose of `_seen`, over the number of readings."""
        waves = self._mixing.T @ np.tensordot(readings, self._at_sensors, (1, 0))
        return self._at_frames.T @ waves.reshape(len(waves), -1) / self.count

    def _weigh(self, weights: np.ndarray, variance: float, pattern_weight: float = np.inf) -> None:
        """`pattern_weight` is the noise's variance over that of the sensors' offsets."""
        self._pattern_weight = pattern_weight
        self._roots, self.variance = np.sqrt(weights), max(variance, 1e-8)
        space, time, fields = self.space, self.time, len(self.scales)
        plain = space.on_nodes((0,) * len(space.axes))
        self._gram = plain.T @ plain / len(plain)
        self._overlaps, self._areas = time.weighted[0] @ time.on_nodes[0], time.weighted[0].sum(axis=1)
        power = 4.0 * np.ones(space.size)
        for axis, (cycles, waves) in enumerate(zip(space.cycles, space.axes, strict=True), 1):
            power *= spectra.expected_power(self._filled, axis, self.variance * self.known.mean(), cycles) / waves.box
        power = np.maximum(power, 1e-12) + 4.0 * (space.squares == 0)
        self._penalty = np.diag(np.tile(self.variance / self.count / power, fields))
        self._wall_pull, self._wall_cost = np.zeros(fields * space.size), 0.0
        for field, (level, scale) in enumerate(zip(self.levels, self.scales, strict=True)):
            part = slice(field * space.size, (field + 1) * space.size)
            for rows, constant, value in space.conditions(field):
                target = (value - constant * level) / scale
                self._penalty[part, part] += _WALL_WEIGHT * rows.T @ rows / len(rows)
                self._wall_pull[part] += _WALL_WEIGHT * target * rows.mean(axis=0)
                self._wall_cost += _WALL_WEIGHT * target**2
        self._shares, self._matrices = self._normal_factors(weights)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, *weights.shape))
        self.probes = np.stack([self._onto_amplitudes(self._roots * probe) for probe in signs], axis=-1)
        self._downdate = None if np.isinf(pattern_weight) else self._offsets_downdate(weights)

    def _normal_factors(self, weights: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """Two matrices whose product is `blocks`. The second has a row for each frame, or for each block if fewer."""
        band = self.time.band(self._at_frames, self._at_frames) / self.count
        if (weights == weights[0]).all():
            band, weights = sparse.csr_array(band.sum(axis=1)[:, None]), weights[:1]
        prior, band = self.time.products(0, 0).sum(axis=1)[:, None], band.tocsc()
        pieces = np.array_split(
            np.arange(len(weights)), min(len(weights), -(-weights.size * self.space.size // _VALUES_AT_ONCE))
        )
        if len(weights) < len(prior):
            grams = np.concatenate([*(self._grams(weights[frames]) for frames in pieces), self._penalty.reshape(1, -1)])
            return sparse.hstack([band, prior], "csr"), grams
        blocks = sum(
            (band[:, frames] @ self._grams(weights[frames]) for frames in pieces), prior * self._penalty.ravel()
        )
        return sparse.eye_array(len(prior), format="csr"), blocks

    def _grams(self, weights: np.ndarray) -> np.ndarray:
        """Each frame's normal matrix in space, flattened, from weights (frames, points, channels)."""
        grams = np.zeros((len(weights), *self._penalty.shape))
        for channel, mixing in enumerate(self._mixing):
            in_space = (self._at_sensors.T * weights[:, None, :, channel]) @ self._at_sensors
            grams += np.kron(np.outer(mixing, mixing)[None], in_space)
        return grams.reshape(len(weights), -1)

    def _offsets_downdate(self, weights: np.ndarray) -> np.ndarray:
        """V such that eliminating the offsets takes V Vᵀ off the normal matrix, in its strongest directions."""
        scaled = weights / np.sqrt((weights.sum(axis=0) + self._pattern_weight) * self.count)
        in_time = np.tensordot(self._at_frames, scaled, (0, 0))
        whole = np.einsum("jxo,oc,xi->jcixo", in_time, self._mixing, self._at_sensors)
        whole = whole.reshape(self.time.size * len(self._penalty), -1)
        strongest = np.linalg.eigh(whole.T @ whole)[1][:, -len(self._penalty) :]
        return (whole @ strongest).reshape(self.time.size, len(self._penalty), -1)


def _pattern_weight(errors: np.ndarray) -> float:
    """From the roughness of each sensor's mean error, which no wrong law would leave. Infinite if there is none."""
    means = np.ma.masked_invalid(errors).mean(axis=0)
    rough = np.ma.median(np.diff(means, 2, axis=0) ** 2) / 6 / spectra.MEDIAN_OF_A_SQUARE
    noise = np.nanmean((errors - means.filled(0.0)) ** 2)
    is_patterned = rough > _PATTERNED * noise / np.isfinite(errors).sum(axis=0).mean() and means.size <= _MOST_SENSORS
    return float(noise / rough) if is_patterned else np.inf
