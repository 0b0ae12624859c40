"""Choosing an integrator from the law's spectrum, with its coefficients frozen at a sample of the training states."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from math import ceil, sqrt

import numpy as np

from lgno_keras.discretisation.derivatives import Derivatives
from lgno_keras.discretisation.domain import Domain
from lgno_keras.discretisation.flux import fastest_wave
from lgno_keras.discretisation.halo import CLAMPED_STIFFNESS
from lgno_keras.discretisation.integrator import MOST_SUBSTEPS, Integrator, Method, check_method
from lgno_keras.discretisation.learned.law import Law
from lgno_keras.discretisation.learned.sampling import Probes
from lgno_keras.stepping.linearisation import footprint, local_symbols, neighbour_weights, sensitivities
from lgno_keras.stepping.stepper import LinearStencil
from lgno_keras.symbolic.geometry import RADIUS
from lgno_keras.symbolic.parameters import Block, Parameters
from lgno_keras.symbolic.system import System
from lgno_keras.symbolic.terms import Factor, added, along

# Each |λ|Δt is below the method's limit, because frozen coefficients only estimate the spectrum.
_REACH = {"rk4": 2.0, "euler": 1.0, "ssprk3": 1.0}
_RKC_REACH, _RKC_STAGES = 0.45, 32
_MOST_RK4_SUBSTEPS = 4
_MOST_EXPONENTIAL_SUBSTEPS = 256
_HARMFUL_GROWTH, _FASTER = 3.0, 2.0
_SPEED_UP_IN_SYSTEMS = 2.0
"""One channel makes no faster wave than it starts with. A system does: a dam break's front runs at up to 2√(gh)."""
_CENTRE_STIFFNESS = (1.0, 1.25, 1.5)
"""By the curvature, a bound on the eigenvalues of Δ with a point on the centre, over that of the shortest wave."""


def linearised(law: Law, probes: Probes) -> np.ndarray:
    """∂response/∂neighbour at each probe: (response channel, field channel, neighbour, probe)."""
    return law.neighbour_weights(law.sensitivities(probes.features))


def mean_linear_stencil(law: Law, probes: Probes) -> LinearStencil:
    return LinearStencil(probes.mean(linearised(law, probes)), law.architecture.stencil.offsets)


def mean_equation_stencil(system: System, parameters: Parameters) -> LinearStencil:
    assert system.probes is not None
    offsets, slopes = footprint(system), _slopes(system, parameters)
    means = {key: system.probes.mean(slope) for key, slope in slopes.items()}
    return LinearStencil(neighbour_weights(means, system, np.array(offsets)), offsets)


def is_ill_posed(system: System, parameters: Parameters, duration: float) -> bool:
    """Whether the grid's shortest waves grow enough to matter within `duration`, and shorter ones would grow faster.

    The law is linearised about each of its probes, and must be sound at three quarters of them.
    """
    assert system.probes is not None
    domain, slopes = system.domain, _slopes(system, parameters)
    if domain.task != "evolution" or not slopes:
        return False
    shortest = np.pi * np.array(list(itertools.product((0, 1), repeat=domain.rank))[1:])
    with np.errstate(all="ignore"):
        short, shorter = (
            _eigenvalues(np.nan_to_num(local_symbols(slopes, Derivatives("fourier"), domain, angles))).real.max(axis=-1)
            for angles in (shortest, 16 * shortest)
        )
    growing = (short * duration > _HARMFUL_GROWTH) & (shorter > _FASTER * short)
    return bool(system.probes.mean(growing.any(axis=0)) > 0.25)


def symbols(weights: np.ndarray, offsets: Sequence[Sequence[int]], angles: np.ndarray) -> np.ndarray:
    """Stencils (channel, channel, neighbour, ...) at the angles (count, rank) → (count, ..., channel, channel)."""
    return np.einsum("ocn...,kn->k...oc", weights, np.exp(1j * angles @ np.array(offsets).T))


class Spectrum:
    """A law's rates in units of a frame, and the fewest steps that each integrator needs to be stable for them.

    Args:
        local: The linearised law, (waves, states, channel, channel).
        exact: The part of it that an exponential integrator takes exactly, (waves, 1, channel, channel).
        crossings: How many cells a limited flux's fastest wave may cross in unit time.
    """

    def __init__(self, local: np.ndarray, exact: np.ndarray, domain: Domain, crossings: float = 0.0) -> None:
        self.local, self.exact = local * (domain.dt or 1.0), exact * (domain.dt or 1.0)
        self._rates = np.append(_eigenvalues(self.local) * wall_stiffness(domain), 1j * crossings * (domain.dt or 1.0))

    @classmethod
    def of(cls, system: System, parameters: Parameters) -> Spectrum:
        """At the system's probes. A constant that differs by sample takes its largest value."""
        largest = {name: Block.fixed(max(parameters[name].array, key=abs)[None]) for name in system.constants}
        parameters = parameters.with_blocks(largest)
        domain, derivatives, states = system.sides(parameters), system.derivatives, system.states(parameters)
        terms, angles = system.right_side(parameters), _angles(domain.rank)
        linear = tuple((c, term) for c, term in terms if term.degree == 1 and isinstance(term.factors[0], Factor))
        point = {factor: states[factor][:1] for factor in system.factors}
        slopes = _slopes(system, parameters)
        local = local_symbols(slopes, derivatives, domain, angles)
        exact = local_symbols(sensitivities(linear, domain, point), derivatives, domain, angles)
        if derivatives.dealias:
            removed = angles.max(axis=1) > np.pi * derivatives.dealias + np.pi / 16
            local[removed] = exact[removed]
        crossings = _crossings(slopes, domain) if derivatives.kind == "flux" else 0.0
        if system.network is None:
            return cls(local, exact, domain, crossings)
        law, probes = system.network_law(parameters), system.network.probes
        return cls.of_network(law, probes, domain, local.mean(axis=1, keepdims=True), crossings)

    @classmethod
    def of_network(
        cls, law: Law, probes: Probes, domain: Domain, beside: np.ndarray | float = 0.0, crossings: float = 0.0
    ) -> Spectrum:
        local = symbols(linearised(law, probes), law.architecture.stencil.offsets, _angles(domain.rank)) + beside
        return cls(local, probes.mean(np.moveaxis(local, 1, -1))[:, None], domain, crossings)

    def stable(self, method: Method, projection: str | None = None) -> Integrator:
        check_method(method)
        if method in _REACH:
            return Integrator(method, _count(np.abs(self._rates).max() / _REACH[method]), projection)
        if method == "rkc":
            # It is stable along the negative axis only, so waves must be slow beside a step.
            decay = np.abs(self._rates).max() / _RKC_REACH
            substeps = _count(max(2 * np.abs(self._rates.imag).max(), decay / _RKC_STAGES**2))
            return Integrator("rkc", substeps, projection, min(_RKC_STAGES, ceil(sqrt(1 + decay / substeps)) + 1))
        rest, exact = (np.abs(_eigenvalues(part)).max(axis=-1) for part in (self.local - self.exact, self.exact))
        substeps = 1
        # The exponential damps what it does not integrate exactly by about 2/|λΔt|.
        while substeps < _MOST_EXPONENTIAL_SUBSTEPS and (rest / np.maximum(substeps, exact / 2)).max() > 2:
            substeps *= 2
        return Integrator(method, substeps, projection)

    def cheapest(self, periodic: bool, projection: str | None = None, *, rkc: bool = True) -> Integrator:
        """RK4 where a few substeps are stable, and otherwise the method that evaluates the law least often."""
        plain = self.stable("rk4", projection)
        if plain.substeps <= _MOST_RK4_SUBSTEPS:
            return plain
        if periodic:
            exponential = self.stable("etdrk4", projection)
            exponential = Integrator("etdrk4", max(2, exponential.substeps), projection)
            if 2 * exponential.substeps < plain.substeps:
                return exponential
        stabilised = self.stable("rkc", projection)
        # Being of second order, it must be much cheaper to be worth it.
        return stabilised if rkc and 4 * stabilised.evaluations < plain.evaluations else plain

    def general(
        self, domain: Domain, derivatives: Derivatives, method: Method | None = None, projection: str | None = None
    ) -> Integrator:
        """The given method, or else the one that suits an equation with these derivatives."""
        if method is None and derivatives.kind == "flux":
            method = "ssprk3"
        elif method is None and domain.periodic and domain.regular:
            method = "etdrk4"
        return self.cheapest(False, projection) if method is None else self.stable(method, projection)


def _slopes(system: System, parameters: Parameters) -> dict[tuple[int, Factor], np.ndarray]:
    """At the probes. Along a radius, the slope in Δ spreads and carries nothing, so it is not taken for a drift."""
    domain, states = system.domain, dict(system.states(parameters))
    if not (domain.curvature and RADIUS in states):
        return sensitivities(system.right_side(parameters), domain, states)
    radius = states[RADIUS] = np.maximum(states[RADIUS], np.min(domain.steps[0]) / 2)
    slopes = sensitivities(system.right_side(parameters), domain, states)
    for output, factor in slopes:
        if factor.orders[0] % 2:
            bend = factor._replace(orders=added(factor.orders, along(0, domain.rank)))
            laplacians = bend.orders[0] // 2
            slopes[output, factor] -= laplacians * domain.curvature / radius * slopes.get((output, bend), 0.0)
    return slopes


def _crossings(slopes: dict[tuple[int, Factor], np.ndarray], domain: Domain) -> float:
    """The Courant number of unit time, summed over the axes, at the speed that the limited fluxes themselves use."""
    result = 0.0
    for axis, step in enumerate(domain.spacing):
        jacobian = {
            (output, factor.channel): slope
            for (output, factor), slope in slopes.items()
            if factor == Factor(factor.channel, along(axis, domain.rank)) and factor.channel < domain.channels
        }
        fastest = max(np.max(fastest_wave(np, jacobian, channel)) for channel in range(domain.channels))
        is_system = any(output != channel for output, channel in jacobian)
        result += fastest / step * (_SPEED_UP_IN_SYSTEMS if is_system else 1.0)
    return result


def wall_stiffness(domain: Domain) -> float:
    """By what factor the mode of a centre, a clamped end or a heat-transfer side can outrun the shortest wave."""
    is_clamped = domain.centering == "cell" and domain.sides_of_kind("clamped")
    factors = [_CENTRE_STIFFNESS[domain.curvature * domain.has_centre_point], CLAMPED_STIFFNESS if is_clamped else 1.0]
    factors = [factor ** (1 / domain.order) for factor in factors]
    for sides, steps in zip(domain.walls, domain.steps, strict=True):
        for loss in (transfer * np.min(steps) for side in sides or () for transfer in side.transfer):
            # A ghost on a cell is b times its image. A wall that lies inside the first half cell has b < -1.
            ghost = max(1.0, (loss - 2) / (loss + 2)) if loss != -2 else 1.0
            factors.append((1 + np.hypot(1, loss)) / 2 if domain.centering == "node" else (2 + ghost + 1 / ghost) / 4)
    return max(factors)


def _angles(rank: int) -> np.ndarray:
    line = np.linspace(0, np.pi, {1: 17, 2: 5, 3: 3}[rank])
    return np.array(list(itertools.product(line, repeat=rank)))


def _count(steps: float) -> int:
    return int(np.clip(np.ceil(steps), 1, MOST_SUBSTEPS))


def _eigenvalues(matrices: np.ndarray) -> np.ndarray:
    return matrices[..., 0] if matrices.shape[-1] == 1 else np.linalg.eigvals(matrices)
