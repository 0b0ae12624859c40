"""The values that a law reads on a recording's frames, and the small sample of them that travels with it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from lgno_keras.discretisation import fourier, host
from lgno_keras.discretisation.arrays import to_planar
from lgno_keras.discretisation.derivatives import Derivatives
from lgno_keras.discretisation.domain import Domain
from lgno_keras.discretisation.gaps import filled
from lgno_keras.discretisation.halo import following_the_law
from lgno_keras.discretisation.learned.sampling import Probes, probes_of, root_mean_square
from lgno_keras.stepping.response import Reader, StencilResponse, TermSums, Values
from lgno_keras.stepping.spectral import SpectralResponse
from lgno_keras.symbolic.parameters import COEFFICIENTS, OFFSETS, Block, Parameters
from lgno_keras.symbolic.system import System
from lgno_keras.symbolic.terms import Coordinate, Factor, Term
from pde_data import FieldData

_SURVEYED_POINTS, _SURVEYED_FRAMES, _SURVEYED_VALUES = 4000, 16, 100_000


class FactorValues(dict):
    """The physical values of factors and coordinates on the planar inputs `z`, (batch, *grid) each.

    Each is computed when it is first asked for. `profiles` is (profiles, *grid).
    """

    def __init__(
        self,
        factors: Sequence[Factor],
        derivatives: Derivatives,
        domain: Domain,
        z: np.ndarray,
        profiles: np.ndarray | None = None,
    ) -> None:
        # Squares are not linear, so a spectral response prepares to read each of their factors.
        squares = tuple((1.0, Term((factor, factor))) for factor in factors)
        system = System(domain, known=squares, derivatives=replace(derivatives, dealias=None, conservative=False))
        values = Values((), None if profiles is None else profiles[:, None])
        self._shape = z.shape[1:]
        self._sums: TermSums
        self._read: Reader
        if system.is_spectral:
            self._sums = spectral = SpectralResponse(system)
            state, symbols = z[: domain.state_channels], spectral.symbols(np, z.shape[2:])
            spectrum = fourier.forward(host, state)
            self._read = spectral.reader(host, spectrum, z[domain.state_channels :], values, symbols, state)
        else:
            self._sums = stencils = StencilResponse(system)
            self._read = stencils.readers(host, z if domain.mask is None else np.where(domain.mask, z, 0), values)[0]

    @classmethod
    def of(cls, system: System, parameters: Parameters, z: np.ndarray) -> FactorValues:
        """All that the system's right side looks up."""
        domain, profiles = system.sides(parameters), profile_arrays(system, parameters)
        states = cls(system.factors, system.derivatives, domain, z, profiles)
        states.update(system.function_values(parameters))
        return states

    def __missing__(self, key: Factor | Coordinate) -> np.ndarray:
        values = self._sums.position(key) if isinstance(key, Coordinate) else self._read(key) * self._sums.unit(key)
        return self.setdefault(key, np.broadcast_to(values, self._shape))


def profile_arrays(system: System, parameters: Parameters) -> np.ndarray | None:
    """(profiles, *grid), or None if there are none."""
    return np.stack([parameters[profile.name].array for profile in system.profiles]) if system.profiles else None


def without_offsets(parameters: Parameters, z: np.ndarray) -> np.ndarray:
    """Planar inputs with any sensor offsets taken off their field."""
    if OFFSETS not in parameters:
        return z
    offsets = parameters[OFFSETS].array
    return np.concatenate([z[: len(offsets)] - offsets[:, None], z[len(offsets) :]])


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
        if not np.isnan(z[..., : data.channels]).all():
            frames.append(np.nan_to_num(filled(z, domain)))
    return to_planar(host, np.stack(frames))


def probed(system: System, parameters: Parameters, z: np.ndarray) -> System:
    """The system with its probes, from planar inputs without gaps."""
    if not system.variables:
        return replace(system, probes=Probes(np.zeros((0, 1)), np.ones(1)))
    states, inside = FactorValues.of(system, parameters, z), following_the_law(system.domain, z.shape[2:])
    inside = inside if inside.any() else ~inside
    values = np.stack([states[variable][:, inside].ravel() for variable in system.variables])
    generator = np.random.default_rng(0)
    drawn = values[:, generator.choice(values.shape[1], min(values.shape[1], _SURVEYED_POINTS), replace=False)]
    scales = root_mean_square(drawn)[:, None].clip(min=1e-300)
    typical = probes_of(drawn / scales, generator)
    # The extremes set the time step, and have no weight in averages.
    extremes = values[:, np.unique([values.argmin(axis=1), values.argmax(axis=1)])]
    probes = Probes(np.hstack([typical.features * scales, extremes]), np.pad(typical.weights, (0, extremes.shape[1])))
    return replace(system, probes=probes)


def without_corrections(system: System, parameters: Parameters) -> tuple[System, Parameters]:
    assert system.probes is not None
    kept = np.array([index not in system.corrections for index in range(len(system.parts))], dtype=bool)
    shorter = replace(system, parts=tuple(compress(system.parts, kept)), corrections=())
    rows = [system.variables.index(variable) for variable in shorter.variables]
    shorter = replace(shorter, probes=replace(system.probes, features=system.probes.features[rows]))
    return shorter, parameters.with_blocks({COEFFICIENTS: Block(parameters.coefficients[kept])})
