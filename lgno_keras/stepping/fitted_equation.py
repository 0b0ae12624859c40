"""An equation with its numbers, on the host: the NumPy twin of a model's equation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from lgno_keras.discretisation import fourier, host
from lgno_keras.discretisation.arrays import to_planar
from lgno_keras.discretisation.domain import Domain
from lgno_keras.discretisation.gaps import filled
from lgno_keras.discretisation.halo import following_the_law
from lgno_keras.discretisation.learned.sampling import Probes, probes_of, root_mean_square
from lgno_keras.stepping.linearisation import States, nearest_stencils
from lgno_keras.stepping.response import Reader, StencilResponse, TermSums, Values
from lgno_keras.stepping.spectral import SpectralResponse
from lgno_keras.symbolic.equation import Equation
from lgno_keras.symbolic.terms import Factor, Sum, Term
from pde_data import FieldData

_SURVEYED_POINTS, _SURVEYED_FRAMES, _SURVEYED_VALUES = 4000, 16, 100_000


@dataclass(frozen=True)
class FittedEquation:
    """What an equation needs to run and to be read.

    Attributes:
        weights: One for each part.
        probes: The physical values of `equation.factors` at a sample of the training states, their extremes included.
        profiles: (profiles, *grid), or None.
        offsets: What each sensor reads too high, (channels, *grid), or None.
    """

    equation: Equation
    weights: np.ndarray
    probes: Probes
    profiles: np.ndarray | None = None
    offsets: np.ndarray | None = None

    @property
    def terms(self) -> Sum:
        return self.equation.weighted(self.weights)

    @property
    def states(self) -> States:
        return dict(zip(self.equation.factors, self.probes.features, strict=True))

    def without_corrections(self) -> FittedEquation:
        kept = np.array([index not in self.equation.corrections for index in range(len(self.weights))], dtype=bool)
        equation = replace(self.equation, parts=tuple(compress(self.equation.parts, kept)), corrections=())
        rows = [self.equation.factors.index(factor) for factor in equation.factors]
        probes = replace(self.probes, features=self.probes.features[rows])
        return replace(self, equation=equation, weights=self.weights[kept], probes=probes)

    def on(self, domain: Domain) -> FittedEquation:
        """With stencils in place of Fourier derivatives, if the domain does not allow those."""
        if domain.periodic and domain.regular:
            return self
        stencils = nearest_stencils(self.equation, domain.rank)
        if not domain.regular:
            stencils = replace(stencils, kind="stencil", accuracy=2 if domain.packed_mask else stencils.accuracy)
        return replace(self, equation=replace(self.equation, derivatives=replace(stencils, dealias=None)))


class FactorReader:
    """Gives the physical values of factors on the planar inputs `z`, (batch, *grid) each, and remembers them."""

    def __init__(
        self, factors: Sequence[Factor], like: Equation, domain: Domain, z: np.ndarray, profiles: np.ndarray | None
    ) -> None:
        # Squares are not linear, so a spectral response prepares to read each of their factors.
        squares = tuple((1.0, Term((factor, factor))) for factor in factors)
        derivatives = replace(like.derivatives, dealias=None, conservative=False)
        equation = Equation((), squares, (), derivatives, profiles=like.profiles)
        values = Values((), None if profiles is None else profiles[:, None])
        self._shape = z.shape[1:]
        self._sums: TermSums
        self._read: Reader
        if equation.is_spectral:
            self._sums = spectral = SpectralResponse(equation, domain)
            state, symbols = z[: domain.state_channels], spectral.symbols(np, z.shape[2:])
            spectrum = fourier.forward(host, state)
            self._read = spectral.reader(host, spectrum, z[domain.state_channels :], values, symbols, state)
        else:
            self._sums = stencils = StencilResponse(equation, domain)
            self._read = stencils.readers(host, z if domain.mask is None else np.where(domain.mask, z, 0), values)[0]

    def __call__(self, factor: Factor) -> np.ndarray:
        return np.broadcast_to(self._read(factor) * self._sums.unit(factor), self._shape)


def surveyed_inputs(data: FieldData, domain: Domain) -> np.ndarray:
    """The planar inputs of a few frames from all over a recording, with their gaps filled."""
    total = data.num_samples * data.num_frames
    count = int(np.clip(_SURVEYED_VALUES // np.prod(data.u.shape[2:]), 2, _SURVEYED_FRAMES))
    frames = []
    for place in np.unique(np.linspace(0, total - 1, count).astype(int)):
        sample, frame = divmod(int(place), data.num_frames)
        z = data.inputs(sample, frame).astype(np.float64)
        if domain.order == 2:
            near = slice(max(frame - 1, 0), frame + 2)
            u, times = data.read("u", sample, near), data.times[near]
            velocity = (u[-1] - u[0]) / ((times[-1] - times[0]) or 1.0)
            z = np.concatenate([z[..., : data.channels], velocity, z[..., data.channels :]], axis=-1)
        if not np.isnan(z).all():
            frames.append(np.nan_to_num(filled(z, domain)))
    return to_planar(host, np.stack(frames))


def sampled_states(equation: Equation, domain: Domain, z: np.ndarray, profiles: np.ndarray | None = None) -> Probes:
    """The probes of an equation, from planar inputs without gaps."""
    if not equation.factors:
        return Probes(np.zeros((0, 1)), np.ones(1))
    read, inside = FactorReader(equation.factors, equation, domain, z, profiles), following_the_law(domain, z.shape[2:])
    values = np.stack([read(factor)[:, inside].ravel() for factor in equation.factors])
    generator = np.random.default_rng(0)
    drawn = values[:, generator.choice(values.shape[1], min(values.shape[1], _SURVEYED_POINTS), replace=False)]
    scales = root_mean_square(drawn)[:, None].clip(min=1e-300)
    typical = probes_of(drawn / scales, generator)
    # The extremes set the time step, and have no weight in averages.
    extremes = values[:, np.unique([values.argmin(axis=1), values.argmax(axis=1)])]
    return Probes(np.hstack([typical.features * scales, extremes]), np.pad(typical.weights, (0, extremes.shape[1])))
