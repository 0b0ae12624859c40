"""Frames and terms as the amplitudes of a few waves, in which an equation is linear and needs no solver."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from math import prod

import numpy as np
import scipy.fft
from scipy.linalg import block_diag

from lgno_keras.discretisation import fourier, host
from lgno_keras.discretisation.arrays import to_planar
from lgno_keras.discretisation.derivatives import general_derivatives
from lgno_keras.discretisation.domain import Domain
from lgno_keras.discretisation.halo import following_the_law
from lgno_keras.inference.quadrature import Scheme, bump
from lgno_keras.inference.stretches import Stretch
from lgno_keras.stepping.probing import FactorValues
from lgno_keras.stepping.projection import projector
from lgno_keras.symbolic.evaluation import sum_value, value_at
from lgno_keras.symbolic.terms import Constant, Factor, Sum, Term, expanded, factors_in, in_divergence_form

_MOST_WAVES, _LEAST_WAVES, _MOST_ROWS = 1500, 24, 6000
_RESOLVED_CHANGE = 0.5
_SIGNAL_TO_NOISE = 10.0
_MOST_TAPERED = 12


class WeakForm:
    """The strongest waves of some stretches on one grid. Its rows are (windows in time, waves), complex if periodic.

    Attributes:
        weights: How far each row can be trusted. A wave that changes much between frames, or is noise, cannot.
    """

    def __init__(self, stretches: Sequence[Stretch], domain: Domain, scheme: Scheme, noise: np.ndarray) -> None:
        self.stretches, self.domain, self.scheme = stretches, domain, scheme
        self._grid, self._periodic = stretches[0].data.grid, domain.periodic and domain.regular
        self._taper = following_the_law(domain, self._grid) * _taper(domain, self._grid)
        self._mixings = [self._mixing(stretch.times) for stretch in stretches]
        self._fields = [to_planar(host, stretch.complete("u", domain)) for stretch in stretches]
        spread = np.std(np.concatenate(self._fields, axis=1).reshape(domain.channels, -1), axis=1).clip(min=1e-300)

        given = stretches[0].complete("conditioning", domain) if domain.conditioning_channels else np.zeros((1, 0))
        self.sizes = (*domain.sizes, *np.abs(given).max(axis=tuple(range(given.ndim - 1))))

        powers, changes = [], []
        for u in self._fields:
            centred = u - u.mean(axis=tuple(range(1, u.ndim)), keepdims=True)
            waves = self._all_waves(centred) / spread[:, None, None]
            powers.append(np.mean(np.abs(waves) ** 2, axis=(0, 1)) + 1e-300)
            changes.append(np.sum(np.abs(np.diff(waves, axis=1)) ** 2, axis=(0, 1)) / (len(u) * max(u.shape[1] - 1, 1)))
        windows = [len(alpha) for alpha, _ in self._mixings]
        strength = np.sum([power / power.sum() for power in powers], axis=0)
        strength[0] = np.inf
        self.waves = np.argsort(-strength)[: np.clip(_MOST_ROWS // sum(windows), _LEAST_WAVES, _MOST_WAVES)]
        power, change = (np.repeat(np.array(rows)[:, self.waves], windows, axis=0) for rows in (powers, changes))
        # The mean has no phase to lose, and is as strong as any wave.
        power[:, 0] = np.maximum(power[:, 0], power.max(axis=1))
        hiss = _SIGNAL_TO_NOISE * np.mean((noise / spread) ** 2)
        self.weights = (power / (power + hiss)) ** 2 / (1 + (change / power / _RESOLVED_CHANGE**2) ** 2)
        self.weights *= self._smoothing()

    def target(self) -> np.ndarray:
        """(channels, windows, waves): the time derivative less the forcing, or the source."""
        rows = []
        for stretch, u, (alpha, beta) in zip(self.stretches, self._fields, self._mixings, strict=True):
            given = "forcing" if self.domain.task == "evolution" else "source"
            rows.append(alpha @ self._waves(u - u[:, :1]))
            if getattr(stretch.data, given) is not None:
                values = beta @ self._waves(to_planar(host, stretch.complete(given, self.domain)))
                rows[-1] = rows[-1] - values if given == "forcing" else values
        return np.concatenate(rows, axis=1)

    def columns(self, terms: Sequence[Term]) -> dict[Term, np.ndarray]:
        """(windows, waves) for each term, whatever its output."""
        split = {term: self._split(term) for term in terms}
        products = list(dict.fromkeys(product for product, _ in split.values()))
        factors = {f for product in products for _, term in expanded(((1.0, product),)) for f in factors_in(term)}
        rows: dict[Term, list[np.ndarray]] = {product: [] for product in products}
        for stretch, u, (_, beta) in zip(self.stretches, self._fields, self._mixings, strict=True):
            states = self._states(stretch, factors)
            for product in products:
                values = np.broadcast_to(value_at(((1.0, product),), states), u.shape[1:])
                rows[product].append(self._waves(np.tensordot(beta, values, 1)))
        return {term: np.concatenate(rows[product]) * symbol for term, (product, symbol) in split.items()}

    def response(self, entries: Sum) -> Callable[[Mapping[str, float]], np.ndarray]:
        """A right side as a function of its constants, shaped like the `target`."""
        entries, inputs = expanded(entries), [stretch.planar_inputs(self.domain) for stretch in self.stretches]
        factors = sorted({factor for _, term in entries for factor in factors_in(term)})
        states = FactorValues(factors, general_derivatives(self.domain), self.domain, np.concatenate(inputs, axis=1))
        beta = block_diag(*(beta for _, beta in self._mixings))

        def response(constants: Mapping[str, float]) -> np.ndarray:
            states.update({Constant(name): value for name, value in constants.items()})
            values = np.zeros((self.domain.channels, beta.shape[1], *self._grid))
            for entry in entries:
                values[entry[1].output] += sum_value(np, (entry,), states.__getitem__)
            return beta @ self._waves(values)

        return response

    def _states(self, stretch: Stretch, factors: Iterable[Factor]) -> FactorValues:
        inputs = stretch.planar_inputs(self.domain)
        return FactorValues(sorted(factors), general_derivatives(self.domain), self.domain, inputs)

    def pressure(self, kind: str) -> np.ndarray:
        """The projection onto flows without divergence: (channels, channels, waves)."""
        operator = projector(np, kind, self.domain, self._grid)
        return operator.reshape(*operator.shape[:2], -1)[:, :, self.waves]

    def _split(self, term: Term) -> tuple[Term, np.ndarray | float]:
        """On a periodic grid, a derivative of a product is its waves' own factor. That holds across a shock too."""
        if not self._periodic:
            return term, 1.0
        share, term = in_divergence_form(term)
        if term.degree == 1 and isinstance(field := term.factors[0], Factor) and not term.outer:
            term = Term((field._replace(orders=(0,) * len(field.orders)),), field.orders)
        slopes = (1j * angle / step for angle, step in zip(self._angles(), self.domain.spacing, strict=True))
        return Term(term.factors), share * prod(slope**order for slope, order in zip(slopes, term.outer, strict=False))

    def _mixing(self, times: np.ndarray) -> np.ndarray:
        """The matrices (windows, frames) that give the time derivative, and the response that it equals."""
        return (
            np.multiply.outer([0, 1], np.eye(len(times)))
            if self.domain.task == "source"
            else self.scheme.matrices(times)
        )

    def _all_waves(self, values: np.ndarray) -> np.ndarray:
        axes = range(values.ndim - self.domain.rank, values.ndim)
        if self._periodic:
            waves = scipy.fft.rfftn(values, axes=axes, norm="ortho")
        else:
            waves = scipy.fft.dctn(np.where(self._taper > 0, values, 0.0) * self._taper, axes=axes, norm="ortho")
        return waves.reshape(*values.shape[: axes[0]], -1)

    def _waves(self, values: np.ndarray) -> np.ndarray:
        return self._all_waves(values)[..., self.waves]

    def _angles(self) -> list[np.ndarray]:
        if self._periodic:
            lines = [angle[0] for angle in fourier.angles(np, self._grid)]
        else:
            lines = list(np.ix_(*(np.pi * np.arange(size) / size for size in self._grid)))
        return [angle.ravel()[self.waves] for angle in np.broadcast_arrays(*lines)]

    def _smoothing(self) -> np.ndarray:
        """What the scheme's kernel in space does to each wave."""
        half = self.scheme.smoothing[1]
        steps = np.arange(-half, half + 1)
        return prod(np.abs(np.cos(np.outer(angle, steps)) @ bump(half)) for angle in self._angles())  # type: ignore[return-value]


def _taper(domain: Domain, grid: Sequence[int]) -> np.ndarray:
    """Fades towards the walls, so that neither their condition nor the noise beside them weighs much."""
    lines = []
    for size, sides in zip(grid, domain.walls, strict=True):
        width = 0 if domain.periodic and sides is None else min(size // 8, _MOST_TAPERED)
        depth = np.minimum(np.arange(size), np.arange(size)[::-1]) + 1
        lines.append(np.sin(np.pi / 2 * np.minimum(depth / (width + 1), 1)) ** 4)
    return reduce(np.multiply.outer, lines)
