"""A law on trial: its terms, its discretisation and its nuisance parameters, with all its numbers in one vector."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from lgno_keras.discovery.terms import complexity_of, size_of
from lgno_keras.discretisation.derivatives import Derivatives
from lgno_keras.discretisation.domain import Domain
from lgno_keras.discretisation.learned.law import Law
from lgno_keras.discretisation.learned.sampling import Probes
from lgno_keras.stepping.integrators import Integrator
from lgno_keras.symbolic.equation import Equation
from lgno_keras.symbolic.terms import Factor, Sum, collected, factors_in, term_of
from pde_data.boundaries import Side

_SIZE_OF_A_PROFILE, SIZE_OF_A_NETWORK = 2.0, 16.0
_NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Adjustable:
    """Some numbers that calibration may change, and how far it nudges each to see its effect."""

    values: np.ndarray
    nudges: np.ndarray

    def at(self, values: np.ndarray) -> Self:
        return replace(self, values=values)


@dataclass(frozen=True, eq=False)
class Pattern(Adjustable):
    """A fixed function of the position: `base`, plus the values times the functions of a `basis`."""

    base: np.ndarray
    basis: np.ndarray

    def arrays(self, values: np.ndarray | None = None) -> np.ndarray:
        return self.base + np.tensordot(self.values if values is None else values, self.basis, 1)


@dataclass(frozen=True, eq=False)
class Profile(Pattern):
    """A pattern p that multiplies a part, and is a steady source if that is the constant.

    With `conductive`, the part's second derivatives have it between them, as in ∂(p ∂u).
    """

    part: Sum
    conductive: bool = False

    @property
    def is_source(self) -> bool:
        return not self.part[0][1].factors

    def terms(self, channel: int, rank: int) -> Sum:
        own, entries = Factor(channel, (0,) * rank), []
        for coefficient, term in self.part:
            entries.append((coefficient, term_of(*term.factors, own, outer=term.outer, output=term.output)))
            for factor in factors_in(term) if self.conductive else ():
                half = tuple(order // 2 for order in factor.orders)
                entries.append(
                    (coefficient, term_of(*(f._replace(orders=half) for f in (factor, own)), output=term.output))
                )
        return collected(entries)


@dataclass(frozen=True, eq=False)
class Wall(Adjustable):
    """A learned side, cos φ (u − level) + sin φ · length · ∂u/∂n = γ. The values are each channel's γ, then its φ.

    A side of the kind "value" has φ = 0, and one of the kind "derivative" has φ = π/2.
    """

    axis: int
    end: int
    kind: Literal["value", "derivative", "transfer"]
    level: np.ndarray
    length: float
    least_angle: float

    def side(self, values: np.ndarray | None = None) -> Side:
        """For its own values, or for a column of them at each place of a batch."""
        amounts, angles = np.split(self.values if values is None else values, [len(self.level)])
        level = self.level if values is None else self.level[:, None]
        if self.kind != "transfer":
            return Side(self.kind, tuple(level + amounts if self.kind == "value" else amounts / self.length))
        angles = np.maximum(angles, self.least_angle)
        return Side("transfer", tuple(level + amounts / np.cos(angles)), tuple(1 / np.tan(angles) / self.length))


@dataclass(frozen=True, eq=False)
class Network(Adjustable):
    """A stencil's polynomial and network. The values are those of its parameters that `free` marks."""

    trained: Law
    probes: Probes
    free: np.ndarray

    @property
    def law(self) -> Law:
        parameters = self.trained.parameters.copy()
        parameters[self.free] = self.values
        return replace(self.trained, parameters=parameters)


@dataclass(frozen=True, eq=False)
class Candidate:
    """`setting` still names the learned sides, which `domain` fills in. `sizes` are each channel's magnitude."""

    setting: Domain
    sizes: tuple[float, ...]
    derivatives: Derivatives
    parts: tuple[Sum, ...] = ()
    weights: np.ndarray = field(default_factory=lambda: np.zeros(0))
    known: Sum = ()
    conserved: tuple[int, ...] = ()
    integrator: Integrator = field(default_factory=Integrator)
    own_steps: bool = False
    """Whether the integrator copies the recording's own, so that more substeps would be worse."""
    profiles: tuple[Profile, ...] = ()
    offsets: Pattern | None = None
    walls: tuple[Wall, ...] = ()
    network: Network | None = None

    @cached_property
    def domain(self) -> Domain:
        return self.setting.with_sides({(wall.axis, wall.end): wall.side() for wall in self.walls})

    @cached_property
    def equation(self) -> Equation:
        first, rank = 2 * self.setting.channels + self.setting.conditioning_channels, self.setting.rank
        varying = (entry for index, own in enumerate(self.profiles) for entry in own.terms(first + index, rank))
        known = (*self.known, *varying)
        return Equation(self.parts, known, self.conserved, self.derivatives, self.sizes, len(self.profiles))

    @property
    def nuisances(self) -> list[Adjustable]:
        """In the order of `parameters`, after the weights."""
        return [own for own in (*self.profiles, self.offsets, *self.walls, self.network) if own is not None]

    @property
    def parameters(self) -> np.ndarray:
        return np.concatenate([self.weights, *(own.values for own in self.nuisances)])

    def split(self, parameters: np.ndarray) -> list[np.ndarray]:
        """The weights and then each nuisance's values, along the last axis."""
        ends = np.cumsum([len(self.weights), *(len(own.values) for own in self.nuisances)])
        return np.split(parameters, ends[:-1], axis=-1)

    def at(self, parameters: np.ndarray) -> Candidate:
        weights, *values = self.split(parameters)
        moved = iter([own.at(new) for own, new in zip(self.nuisances, values, strict=True)])
        changes: dict = {"profiles": tuple(next(moved) for _ in self.profiles), "offsets": self.offsets and next(moved)}
        changes |= {"walls": tuple(next(moved) for _ in self.walls), "network": self.network and next(moved)}
        return replace(self, weights=weights, **changes)

    def nudges(self, span: float) -> np.ndarray:
        """For each parameter, a change that moves even the shortest wave only slightly within the time `span`."""
        domain, steps = self.setting, [float(np.min(step)) for step in self.setting.steps]
        longest = max(size * step for size, step in zip(domain.grid, domain.spacing, strict=True)) / (2 * np.pi)
        spreads = [(high - low) or size for low, high, size in zip(domain.low, domain.high, self.sizes, strict=False)]

        def effect(part: Sum) -> float:
            effects = []
            for coefficient, term in part:
                plain = [factor for factor in term.factors if isinstance(factor, Factor)]
                size = np.prod([self.sizes[factor.channel] * longest ** (2 * factor.potential) for factor in plain])
                for orders in (term.outer, *(factor.orders for factor in plain)):
                    size *= np.prod([step**-order for step, order in zip(steps, orders, strict=False)])
                effects.append(abs(coefficient) * size * span**domain.order / spreads[term.output])
            return max(effects)

        own = _NUDGE * np.maximum(np.abs(self.weights), [10 / effect(part) for part in self.parts])
        return np.concatenate([own, *(_NUDGE * nuisance.nudges for nuisance in self.nuisances)])

    @property
    def size(self) -> float:
        """How long the law is. A second order in time, or Euler's steps, count as one more term."""
        assumptions = self.setting.order - 1 + (self.own_steps and self.integrator.method == "euler")
        network = SIZE_OF_A_NETWORK * self.setting.channels * (self.network is not None)
        return sum(map(size_of, self.parts)) + _SIZE_OF_A_PROFILE * len(self.profiles) + network + assumptions

    @property
    def complexity(self) -> float:
        return sum(map(complexity_of, self.parts)) + (self.network.trained.parameters.size if self.network else 0)

    @property
    def has_source(self) -> bool:
        return any(profile.is_source for profile in self.profiles)

    def __str__(self) -> str:
        count = len({term for part in self.parts for _, term in part})
        if self.network:
            architecture = self.network.trained.architecture
            count, radius = len(architecture.terms), architecture.stencil.radius
            text = (
                f"{_counted(count)} and " * bool(count) + f"a network of widths {architecture.hidden}, radius {radius}"
            )
        else:
            text = f"{_counted(count)}{' in u_tt' * (self.setting.order == 2)}, {self.derivatives}"
        extras = {
            "a steady source": self.has_source,
            "varying coefficients": not all(profile.is_source for profile in self.profiles),
            "sensor offsets": self.offsets is not None,
        }
        return ", ".join([text, *(name for name, present in extras.items() if present)])


def _counted(count: int) -> str:
    return f"{count} term{'s' * (count != 1)}"
