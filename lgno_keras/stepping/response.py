"""An equation's response to a field, point by point."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cache, reduce
from math import prod
from operator import mul
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lgno_keras.discretisation import Namespace, Tensor
from lgno_keras.discretisation.arrays import total, trim
from lgno_keras.discretisation.derivatives import Differences
from lgno_keras.discretisation.flux import FLUX_REACH, coupled_channels, face_states, fastest_wave, flux_difference
from lgno_keras.discretisation.halo import at_rest, conditioning_walls, one_sided_degree, pad
from lgno_keras.discretisation.learned.pointwise import weighted_sum
from lgno_keras.discretisation.radial import regular_points, with_curved_walls
from lgno_keras.symbolic.evaluation import atom_value
from lgno_keras.symbolic.geometry import RADIUS, is_radial_bend, without_radial_slopes
from lgno_keras.symbolic.system import System
from lgno_keras.symbolic.terms import (
    Atom,
    Coordinate,
    Factor,
    Orders,
    Term,
    added,
    along,
    factors_in,
    in_divergence_form,
    partial,
)
from pde_data.boundaries import Walls

Reader: TypeAlias = Callable[[Factor], Tensor]
"""Gives a factor's values, in grid units and over its channel's size."""
Faces: TypeAlias = Callable[[int, int], tuple[Tensor, Tensor]]
"""Gives a channel's values before and after the faces along an axis of (batch, *grid)."""


class Entry(NamedTuple):
    """A term whose coefficient in grid units is `multiplier`, times the weight of the index `part` if it has one."""

    part: int | None
    multiplier: float
    term: Term


class Values(NamedTuple):
    """An equation's numbers, as arrays of one library.

    Attributes:
        weights: One for each part: a scalar, or an array that broadcasts against (batch, *grid).
        profiles: (profiles, batch or 1, *grid), or None.
        contract: Gives Σ coefficient · feature of two lists.
        walls: Sides in place of the domain's, whose amounts may differ along the batch.
        named: Each `Constant`, and each unknown function by its name, as a `Lookup` gives them.
    """

    weights: Sequence[Tensor]
    profiles: Tensor = None
    contract: Callable[[Sequence[Tensor], Sequence[Tensor]], Tensor] = weighted_sum
    walls: Walls | None = None
    named: Mapping[Any, Any] = {}


class TermSums:
    """What every way of evaluating an equation shares: its terms in grid units, and their sums.

    The input `z` is planar and holds the state, which is the field and then any velocity, and then the conditioning.
    """

    def __init__(self, system: System) -> None:
        system.check()
        domain = system.domain
        self.system, self.domain, self.derivatives = system, domain, system.derivatives
        self.first_velocity = domain.channels + domain.conditioning_channels
        self.first_profile = self.first_velocity + domain.channels
        self.entries = [
            self._entry(index if index < len(system.parts) else None, coefficient, term)
            for index, part in enumerate((*system.parts, system.fixed))
            for coefficient, term in without_radial_slopes(part, domain)
        ]

    def size(self, channel: int) -> float:
        return self.system.sizes[channel] if channel < len(self.system.sizes) else 1.0

    def unit(self, factor: Atom) -> float:
        """The physical value of a factor whose value in grid units is 1."""
        if not isinstance(factor, Factor):
            return 1.0
        return self.size(factor.channel) * self.domain.spacing[0] ** (2 * factor.potential) * self._per(factor.orders)

    def state_row(self, channel: int) -> int | None:
        """Where the state holds a channel; None for the conditioning and the profiles."""
        if channel < self.domain.channels:
            return channel
        velocity = channel - self.first_velocity
        return self.domain.channels + velocity if 0 <= velocity < self.domain.channels else None

    def sum(self, xp: Namespace, entries: Sequence[Entry], values: Values, read: Reader, like: Tensor) -> Tensor:
        """Σ coefficient · product, without any outer derivative. `like` gives a constant its shape."""
        products = [self.product(xp, entry.term, values, read, like) for entry in entries]
        return values.contract([coefficient_of(entry, values) for entry in entries], products)

    def product(self, xp: Namespace, term: Term, values: Values, read: Reader, like: Tensor) -> Tensor:
        def physical(key: Any) -> Any:
            if isinstance(key, Factor):
                return read(key) * self.unit(key)
            return xp.array(self.position(key), dtype=like.dtype) if isinstance(key, Coordinate) else values.named[key]

        factors = [read(f) if isinstance(f, Factor) else atom_value(xp, f, physical) for f in term.factors]
        return reduce(mul, factors if any(factors_in(term)) else [xp.ones_like(like), *factors])

    def position(self, coordinate: Coordinate) -> np.ndarray:
        """Shaped to broadcast against (batch, *grid)."""
        trailing = (1,) * (self.domain.rank - coordinate.axis - 1)
        return regular_points(self.domain, coordinate.axis).reshape(-1, *trailing)

    def _per(self, orders: Orders) -> float:
        return prod(step**-order for step, order in zip(self.domain.spacing, orders, strict=False))

    def _entry(self, part: int | None, coefficient: float, term: Term) -> Entry:
        if self.derivatives.conservative:
            share, term = in_divergence_form(term)
            coefficient *= share
        if self.derivatives.kind == "flux" and term.degree == term.order == 1 and not term.outer:
            (factor,) = term.factors
            if isinstance(factor, Factor) and factor.channel < self.domain.channels:
                term = Term((Factor(factor.channel, (0,) * self.domain.rank),), factor.orders, term.output)
        return Entry(part, coefficient * prod(map(self.unit, term.factors)) * self._per(term.outer), term)


def coefficient_of(entry: Entry, values: Values) -> Tensor:
    return entry.multiplier if entry.part is None else values.weights[entry.part] * entry.multiplier


def grouped(entries: Sequence[Entry]) -> dict[tuple[int, Orders], list[Entry]]:
    """The entries by their output and their outer derivative."""
    groups: dict[tuple[int, Orders], list[Entry]] = {}
    for entry in entries:
        groups.setdefault((entry.term.output, entry.term.outer), []).append(entry)
    return groups


class StencilResponse(TermSums):
    """An equation by finite differences: with walls, open sides, uneven points or a mask, and limited fluxes."""

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self._groups = grouped(self.entries)
        # A channel needs ghost points if it is differentiated, itself or inside a flux.
        orders = {
            (factor.channel, added(factor.orders, entry.term.outer))
            for entry in self.entries
            for factor in factors_in(entry.term)
        }
        reaches = [self.derivatives.reach(max(order)) for _, order in orders]
        self.reach = max(reaches + [FLUX_REACH] * any(self._is_flux(outer) for _, outer in self._groups), default=0)
        self._differences = Differences(self.derivatives, self.domain, self.reach)

    def __call__(self, xp: Namespace, z: Tensor, values: Values) -> Tensor:
        """(inputs, batch, *grid) → (channels, batch, *grid)."""
        domain, like = self.domain, z[0]
        if domain.mask is not None:
            z = xp.where(domain.mask, z, xp.zeros_like(z))
            like = z[0]
        read, padded = self.readers(xp, z, values)
        faces = cache(lambda channel, axis: self._face_states(xp, padded(channel), channel, axis))
        parts: list[list[Tensor]] = [[] for _ in domain.names]
        for (output, outer), entries in self._groups.items():
            if not outer:
                parts[output].append(self.sum(xp, entries, values, read, like))
            elif self._is_flux(outer):
                parts[output].append(self._flux(xp, entries, values, faces))
            else:
                inner = self.sum(xp, entries, values, lambda factor: padded(factor.channel), None)
                parts[output].append(self._outer_derivative(xp, inner, outer))
        rows = [total(row) if row else xp.zeros_like(like) for row in parts]
        if self.system.profiles:
            rows = [row + xp.zeros_like(like) for row in rows]
        for channel in self.system.conserved:
            rows[channel] = rows[channel] - xp.mean(rows[channel], axis=tuple(range(1, domain.rank + 1)), keepdims=True)
        response = rows[0][None] if len(rows) == 1 else xp.stack(rows)
        return response if domain.mask is None else xp.where(domain.mask, response, xp.zeros_like(response))

    def readers(self, xp: Namespace, z: Tensor, values: Values) -> tuple[Reader, Callable[[int], Tensor]]:
        """Functions that give each factor, and each channel with its ghost points. Both remember their results."""
        domain, count = self.domain, self.domain.channels
        blocks = {
            0: (z[:count], values.walls or domain.walls),
            count: (z[count * domain.order :], conditioning_walls(domain)),
            self.first_velocity: (z[count : count * domain.order], at_rest(domain.walls)),
            self.first_profile: (values.profiles, conditioning_walls(domain)),
        }
        padded_blocks: dict[int, Tensor] = {}
        known: dict[Factor | int, Tensor] = {}

        def block_of(channel: int) -> int:
            return max(first for first in blocks if first <= channel)

        def normalised(array: Tensor, channel: int) -> Tensor:
            return array if self.size(channel) == 1 else array * (1 / self.size(channel))

        def padded(channel: int) -> Tensor:
            if channel not in known:
                if (first := block_of(channel)) not in padded_blocks:
                    padded_blocks[first] = self._padded(xp, *blocks[first])
                known[channel] = normalised(padded_blocks[first][channel - first], channel)
            return known[channel]

        def read(factor: Factor) -> Tensor:
            if factor not in known:
                if any(factor.orders):
                    known[factor] = self._differences.of(xp, padded(factor.channel), factor.orders)
                else:
                    first = block_of(factor.channel)
                    known[factor] = normalised(blocks[first][0][factor.channel - first], factor.channel)
            return known[factor]

        return read, padded

    def _padded(self, xp: Namespace, block: Tensor, walls: Walls) -> Tensor:
        domain = self.domain
        padded = pad(xp, block, self.reach, walls, domain.steps, domain.centering, one_sided_degree(self.reach))
        return with_curved_walls(xp, padded, self.reach, walls[0], domain) if domain.curvature and walls[0] else padded

    def _outer_derivative(self, xp: Namespace, padded: Tensor, outer: Orders) -> Tensor:
        """Along a radius, the second derivative brings the slope that `without_radial_slopes` took out."""
        domain, result = self.domain, self._differences.of(xp, padded, outer)
        if not is_radial_bend(outer, domain):
            return result
        spreading = xp.array(domain.curvature * domain.spacing[0] / self.position(RADIUS), dtype=padded.dtype)
        return result + self._differences.of(xp, padded, along(0, domain.rank)) * spreading

    def _is_flux(self, outer: Orders) -> bool:
        return self.derivatives.kind == "flux" and sum(outer) == 1

    def _face_states(self, xp: Namespace, padded: Tensor, channel: int, axis: int) -> tuple[Tensor, Tensor]:
        for other in range(1, self.domain.rank + 1):
            padded = trim(padded, other, self.reach - FLUX_REACH * (other == axis))
        spread = self.domain.high[channel] - self.domain.low[channel] if channel < len(self.domain.low) else 0
        return face_states(xp, padded, axis, spread / self.size(channel) or 1.0)

    def _flux(self, xp: Namespace, entries: list[Entry], values: Values, faces: Faces) -> Tensor:
        output, outer = entries[0].term.output, entries[0].term.outer
        axis = outer.index(1) + 1

        def total_at(side: int, chosen: Sequence[Entry]) -> Tensor:
            return self.sum(xp, chosen, values, lambda f: faces(f.channel, axis)[side], faces(output, axis)[side])

        def speed_at(side: int) -> Tensor:
            if self.derivatives.wave_speed == "row_sums":
                return total(xp.abs(total_at(side, slope)) for slope in slopes.values())
            jacobian = {place: total_at(side, slope) / self.size(place[0]) for place, slope in slopes.items()}
            return fastest_wave(xp, jacobian, output) * self.size(output)

        slopes = self._slopes(entries) if self.derivatives.wave_speed == "row_sums" else self._jacobian(output, outer)
        speed = xp.maximum(speed_at(0), speed_at(1)) if slopes else 0.0
        return flux_difference(faces(output, axis), lambda side: total_at(side, entries), speed, axis)

    def _jacobian(self, output: int, direction: Orders) -> dict[tuple[int, int], list[Entry]]:
        """The rows of A in u_t = A u_x that bear on an output. Terms such as h h_x carry waves as fluxes do."""
        jacobian = self._slopes([entry for entry in self.entries if entry.term.outer == direction])
        for part, multiplier, term in self.entries:
            derived = [factor for factor in factors_in(term) if any(factor.orders) or factor.potential]
            if term.outer or len(derived) != 1 or (factor := derived[0]) not in term.factors:
                continue
            if factor == Factor(factor.channel, direction) and factor.channel < self.domain.channels:
                rest = term._replace(factors=tuple(other for other in term.factors if other != factor))
                jacobian.setdefault((term.output, factor.channel), []).append(Entry(part, multiplier, rest))
        channels = coupled_channels(jacobian, output)
        return {place: slope for place, slope in jacobian.items() if place[0] in channels}

    def _slopes(self, fluxes: Sequence[Entry]) -> dict[tuple[int, int], list[Entry]]:
        """The fluxes' derivatives, by their output and the field channel that they are taken with respect to."""
        slopes: dict[tuple[int, int], list[Entry]] = {}
        for channel in range(self.domain.channels):
            for part, multiplier, term in fluxes:
                for share, inner in _partial(term, Factor(channel, (0,) * self.domain.rank)):
                    slope = multiplier * share * self._unit_ratio(inner, term) * self.size(channel)
                    slopes.setdefault((term.output, channel), []).append(Entry(part, slope, inner))
        return slopes

    def _unit_ratio(self, term: Term, reference: Term) -> float:
        return float(np.divide(prod(map(self.unit, term.factors)), prod(map(self.unit, reference.factors))))


_partial = cache(partial)
