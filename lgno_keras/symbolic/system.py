"""A law without its numbers: its equations, its geometry and sides, and how it is discretised."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from lgno_keras.discretisation.derivatives import Derivatives
from lgno_keras.discretisation.domain import Domain
from lgno_keras.discretisation.integrator import Integrator
from lgno_keras.discretisation.learned.law import Law
from lgno_keras.discretisation.learned.sampling import Probes
from lgno_keras.symbolic.evaluation import States, with_numbers
from lgno_keras.symbolic.functions import UnknownFunction
from lgno_keras.symbolic.geometry import is_singular_at_centre
from lgno_keras.symbolic.notation import Notation
from lgno_keras.symbolic.parameters import NETWORK, Parameters
from lgno_keras.symbolic.terms import (
    Atom,
    Constant,
    Coordinate,
    Factor,
    Learned,
    Sum,
    Term,
    atoms_in,
    collected,
    expanded,
    factors_in,
    scaled,
    term_of,
)
from lgno_keras.symbolic.walls import LearnedWall
from pde_data import DataError


class Profile(NamedTuple):
    """A field that is fixed in time. The system's terms may read it, and it multiplies `part` besides.

    With the constant as its part, it is a steady source. If `conductive`, it stands between the part's two
    derivatives, as in ∂(p ∂u).
    """

    name: str
    part: Sum = ()
    conductive: bool = False

    @property
    def is_source(self) -> bool:
        return bool(self.part) and not self.part[0][1].factors

    def terms(self, channel: int, rank: int) -> Iterator[tuple[float, Term]]:
        value = Factor(channel, (0,) * rank)
        for coefficient, term in self.part:
            yield coefficient, term_of(*term.factors, value, outer=term.outer, output=term.output)
            for factor in factors_in(term) if self.conductive else ():
                half = tuple(order // 2 for order in factor.orders)
                slopes = (factor._replace(orders=half), value._replace(orders=half))
                yield coefficient, term_of(*slopes, output=term.output)


class Network(NamedTuple):
    """A stencil's polynomial and network, with a sample of the states that it was trained on."""

    law: Law
    probes: Probes


@dataclass(frozen=True, eq=False)
class System:
    """The response Σ coefficientᵢ · partᵢ + known + network. Its numbers are in a `Parameters`, by name.

    Attributes:
        domain: The fields' names, the grid, the geometry, the sides and the order in time.
        parts: What each of the term coefficients multiplies: mostly one term, or a few that are tied, such as Δu.
        known: The terms without such a coefficient. They may hold named constants, profiles and unknown functions.
        walls: The forms of the sides that are learned.
        conserved: The channels whose response has its mean removed.
        corrections: The parts that are negligible, or only correct the training grid's truncation error.
        copies_steps: Whether the integrator is the recording's own, so that more substeps would be worse.
        sizes: Each channel's magnitude, by which it is divided so that products stay within float32.
        rim_rows: Pins `rim_width`.
        probes: The values of `variables` at a sample of the training states, their extremes included.
    """

    domain: Domain
    parts: tuple[Sum, ...] = ()
    known: Sum = ()
    profiles: tuple[Profile, ...] = ()
    functions: tuple[UnknownFunction, ...] = ()
    network: Network | None = None
    walls: tuple[LearnedWall, ...] = ()
    conserved: tuple[int, ...] = ()
    corrections: tuple[int, ...] = ()
    derivatives: Derivatives = field(default_factory=Derivatives)
    integrator: Integrator = field(default_factory=Integrator)
    copies_steps: bool = False
    sizes: tuple[float, ...] = ()
    rim_rows: int | None = None
    probes: Probes | None = None

    @cached_property
    def notation(self) -> Notation:
        return Notation.of(self.domain, [profile.name for profile in self.profiles])

    @cached_property
    def fixed(self) -> Sum:
        """The known terms, and those of the profiles."""
        first, rank = 2 * self.domain.channels + self.domain.conditioning_channels, self.domain.rank
        varying = (entry for index, profile in enumerate(self.profiles) for entry in profile.terms(first + index, rank))
        return (*self.known, *varying)

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        return tuple(term for part in (*self.parts, self.fixed) for _, term in part)

    @cached_property
    def factors(self) -> tuple[Factor, ...]:
        """The derivatives that the response depends on at a point, once its outer derivatives are taken."""
        return tuple(sorted(atom for atom in self._atoms if isinstance(atom, Factor)))

    @cached_property
    def coordinates(self) -> tuple[Coordinate, ...]:
        return tuple(sorted(atom for atom in self._atoms if isinstance(atom, Coordinate)))

    @cached_property
    def constants(self) -> tuple[str, ...]:
        return tuple(atom.name for atom in self._atoms if isinstance(atom, Constant))

    @property
    def unknowns(self) -> dict[Any, str]:
        """The names of the constants and the functions, and those of the profiles by their channels."""
        first = 2 * self.domain.channels + self.domain.conditioning_channels
        named = {atom.name: atom.name for atom in self._atoms if isinstance(atom, Constant | Learned)}
        return named | {first + index: profile.name for index, profile in enumerate(self.profiles)}

    @property
    def variables(self) -> tuple[Factor | Coordinate, ...]:
        return (*self.factors, *self.coordinates)

    @cached_property
    def is_spectral(self) -> bool:
        """Whether it takes an FFT to evaluate."""
        return self.derivatives.kind == "fourier" or any(factor.potential for factor in self.factors)

    @cached_property
    def rim_width(self) -> int:
        """How many rows of data an open side needs. Past two derivatives, only whole stencils are stable there."""
        highest = max((max(f.orders) for f in self.factors if f.channel < self.domain.channels), default=0)
        return self.rim_rows or (self.derivatives.reach(highest) if highest > 2 else 1)

    @property
    def has_source(self) -> bool:
        return any(profile.is_source for profile in self.profiles)

    @property
    def is_empty(self) -> bool:
        return not (self.terms or self.network)

    def right_side(self, parameters: Parameters) -> Sum:
        """All the terms as one sum, with numbers for the constants. One that differs by sample takes its mean."""
        weighted = (scaled(part, weight) for part, weight in zip(self.parts, parameters.coefficients, strict=True))
        constants = {name: float(parameters[name].array.mean()) for name in self.constants}
        return collected(entry for part in (*weighted, with_numbers(self.fixed, constants)) for entry in part)

    def sides(self, parameters: Parameters) -> Domain:
        """The domain with its learned sides filled in."""
        found = {(wall.axis, wall.end): wall.side(parameters[wall.name].array) for wall in self.walls}
        return self.domain.with_sides(found) if found else self.domain

    def network_law(self, parameters: Parameters) -> Law:
        assert self.network is not None
        law = self.network.law
        return replace(law, parameters=parameters[NETWORK].array) if NETWORK in parameters else law

    def function_values(self, parameters: Parameters) -> dict[str, Any]:
        """The unknown functions on the host, as a `Lookup` gives them."""
        return {
            function.name: partial(function.value, np, function.layers(parameters[function.name].array))
            for function in self.functions
        }

    def states(self, parameters: Parameters) -> States:
        """The probes, for `value_at`."""
        assert self.probes is not None
        return dict(zip(self.variables, self.probes.features, strict=True)) | self.function_values(parameters)

    def check(self) -> None:
        """Refuse a grid that the terms or their derivatives cannot run on."""
        domain = self.domain
        first_velocity = domain.channels + domain.conditioning_channels
        if domain.order == 1 and any(0 <= f.channel - first_velocity < domain.channels for f in self.factors):
            raise DataError("A velocity such as u_t can only be a term of a second-order law, u_tt = ...")
        if self.is_spectral or self.conserved or self.derivatives.kind == "flux":
            what = "A law with Δ⁻¹, a conserved mean, Fourier derivatives or limited fluxes"
            domain.require_cartesian(what, "these take all cells to be of one size", "Use stencils and local terms.")
            domain.require_regular(what)
        if domain.has_centre_point and (singular := next(filter(is_singular_at_centre, self.terms), None)):
            raise DataError(
                f"The term {self.notation.term(singular)} is infinite at the centre, where this grid has a point. "
                'Use points at the middles of the cells, with centering="cell".'
            )
        if self.is_spectral and not domain.periodic:
            raise DataError(f"Δ⁻¹ and Fourier derivatives need a periodic grid, not the boundary {domain.boundary!r}.")
        if domain.packed_mask and any(max(factor.orders) > 2 for factor in self.factors):
            raise DataError("A mask's edge only has a condition for two derivatives along an axis. Use lower ones.")
        for name, steps, sides in zip(domain.axis_names, domain.steps, domain.walls, strict=False):
            if sides is None and not isinstance(steps, float):
                raise DataError(
                    f"The axis {name} is periodic and uneven, so the step from its last point to its first is not "
                    'known. Give it the boundary "open", or resample it.'
                )

    @cached_property
    def _atoms(self) -> dict[Atom, None]:
        plain = (inner for term in self.terms for _, inner in (expanded(((1.0, term),)) if term.outer else [(1, term)]))
        return dict.fromkeys(atom for term in plain for atom in atoms_in(term))
