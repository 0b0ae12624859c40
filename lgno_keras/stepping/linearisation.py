"""An equation seen as stencil weights: at given states, and linearised about a sample of the training states."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from math import prod

import numpy as np

from lgno_keras.discretisation.derivatives import Derivatives
from lgno_keras.discretisation.domain import Domain
from lgno_keras.symbolic.evaluation import States, value_at
from lgno_keras.symbolic.system import System
from lgno_keras.symbolic.terms import Factor, Orders, Sum, Term, expanded, factors_in, partial


def state_rows(domain: Domain) -> dict[int, int]:
    """The state's row of each channel that evolves."""
    velocities = range(
        domain.channels + domain.conditioning_channels, 2 * domain.channels + domain.conditioning_channels
    )
    return {channel: row for row, channel in enumerate([*range(domain.channels), *velocities][: domain.state_channels])}


def sensitivities(entries: Sum, domain: Domain, states: States) -> dict[tuple[int, Factor], np.ndarray]:
    """∂response/∂factor by the output and the factor, for the factors that evolve."""
    result: dict[tuple[int, Factor], np.ndarray] = {}
    rows = state_rows(domain)
    for coefficient, term in expanded(entries):
        for factor in {factor for factor in factors_in(term) if factor.channel in rows}:
            slope = coefficient * value_at(partial(term, factor), states) + np.zeros(np.shape(states[factor]))
            result[term.output, factor] = result.get((term.output, factor), 0.0) + np.nan_to_num(slope)
    return result


def coefficients(entries: Sum, domain: Domain, states: States) -> dict[tuple[int, Factor], np.ndarray]:
    """The sum as Σ G · factor: each term weights its highest derivative of the state, if it has such a factor."""
    result: dict[tuple[int, Factor], np.ndarray] = {}
    rows = state_rows(domain)
    for coefficient, term in expanded(entries):
        evolving = [f for f in term.factors if isinstance(f, Factor) and f.channel in rows and not f.potential]
        if evolving:
            factor, rest = max(evolving, key=lambda factor: sum(factor.orders)), list(term.factors)
            rest.remove(factor)
            value = value_at(((coefficient, Term(tuple(rest))),), states) + np.zeros(np.shape(states[factor]))
            result[term.output, factor] = result.get((term.output, factor), 0.0) + value
    return result


def local_symbols(
    slopes: Mapping[tuple[int, Factor], np.ndarray], derivatives: Derivatives, domain: Domain, angles: np.ndarray
) -> np.ndarray:
    """The linearised law at the angles (count, rank) and the points: (count, points, state, state)."""
    points, size, rows = max(map(np.size, slopes.values()), default=1), domain.state_channels, state_rows(domain)
    result = np.zeros((len(angles), points, size, size), dtype=complex)
    first = size - domain.channels
    result[..., range(first), range(first, 2 * first)] = 1.0
    steps = [np.min(step) for step in domain.steps]
    for (output, factor), slope in slopes.items():
        if not factor.potential:  # Δ⁻¹ smooths, so it sets no limit on the step.
            waves = (
                derivatives.symbol(np, order, angle) * (1j / step) ** order
                for order, angle, step in zip(factor.orders, angles.T, steps, strict=True)
            )
            result[:, :, first + output, rows[factor.channel]] += np.multiply.outer(prod(waves), np.ravel(slope))
    return result


def nearest_stencils(system: System) -> Derivatives:
    """The equation's own stencils, or those that stand in for its Fourier derivatives."""
    if system.derivatives.kind != "fourier":
        return system.derivatives
    return replace(system.derivatives, kind="stencil", accuracy=8, radius=4 if system.domain.rank < 3 else 3)


def footprint(system: System) -> list[tuple[int, ...]]:
    """The offsets that those stencils read."""
    stencils = nearest_stencils(system)
    boxes = [[range(-stencils.reach(order), stencils.reach(order) + 1) for order in f.orders] for f in system.factors]
    return sorted({(0,) * system.domain.rank, *(offset for box in boxes for offset in itertools.product(*box))})


def neighbour_weights(
    by_factor: Mapping[tuple[int, Factor], np.ndarray], system: System, offsets: np.ndarray
) -> np.ndarray:
    """Weights of factors → (response channel, state channel, neighbour, ...) at the offsets, in the data's units."""
    domain = system.domain
    stencils, rows = nearest_stencils(system), state_rows(domain)
    shape = np.broadcast_shapes(*map(np.shape, by_factor.values()))
    result = np.zeros((domain.channels, domain.state_channels, len(offsets), *shape))
    for (output, factor), values in by_factor.items():
        if not factor.potential:
            weights = _stencil(stencils, factor.orders, domain, offsets)
            result[output, rows[factor.channel]] += np.multiply.outer(weights, np.broadcast_to(values, shape))
    return result


def _stencil(stencils: Derivatives, orders: Orders, domain: Domain, offsets: np.ndarray) -> np.ndarray:
    widest = max(np.abs(offsets).max(), *map(stencils.reach, orders))
    lines = (
        np.pad(stencils.weights(order) / step**order, widest - stencils.reach(order))[along + widest]
        for order, step, along in zip(orders, domain.spacing, offsets.T, strict=True)
    )
    return reduce(np.multiply, lines)
