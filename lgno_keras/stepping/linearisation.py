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
from lgno_keras.symbolic.equation import Equation
from lgno_keras.symbolic.terms import Factor, Orders, Sum, Term, expanded, factors_in, partial

States = Mapping[Factor, np.ndarray]
"""The physical values of factors at some points."""


def value_at(entries: Sum, states: States) -> np.ndarray:
    """The sum at those points, with every output's terms added together."""
    result = np.zeros(np.shape(next(iter(states.values()), 0.0)))
    for coefficient, term in expanded(entries):
        values = []
        for factor in term.factors:
            if isinstance(factor, Factor):
                values.append(states[factor])
            else:
                argument = value_at(factor.argument, states)
                values.append(
                    argument**factor.exponent if factor.name == "power" else getattr(np, factor.name)(argument)
                )
        result = result + coefficient * prod(values)
    return result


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
            slope = coefficient * value_at(partial(term, factor), states)
            result[term.output, factor] = result.get((term.output, factor), 0.0) + np.nan_to_num(slope)
    return result


def coefficients(entries: Sum, domain: Domain, states: States) -> dict[tuple[int, Factor], np.ndarray]:
    """The sum as Σ G · factor: each term weights its highest derivative of the state, if it has such a factor."""
    result: dict[tuple[int, Factor], np.ndarray] = {}
    rows = state_rows(domain)
    for coefficient, term in expanded(entries):
        own = [f for f in term.factors if isinstance(f, Factor) and f.channel in rows and not f.potential]
        if own:
            factor, rest = max(own, key=lambda factor: sum(factor.orders)), list(term.factors)
            rest.remove(factor)
            value = value_at(((coefficient, Term(tuple(rest))),), states)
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


def nearest_stencils(equation: Equation, rank: int) -> Derivatives:
    """The equation's own stencils, or those that stand in for its Fourier derivatives."""
    own = equation.derivatives
    return replace(own, kind="stencil", accuracy=8, radius=4 if rank < 3 else 3) if own.kind == "fourier" else own


def footprint(equation: Equation, rank: int) -> list[tuple[int, ...]]:
    """The offsets that those stencils read."""
    stencils = nearest_stencils(equation, rank)
    boxes = [[range(-stencils.reach(order), stencils.reach(order) + 1) for order in f.orders] for f in equation.factors]
    return sorted({(0,) * rank, *(offset for box in boxes for offset in itertools.product(*box))})


def neighbour_weights(
    by_factor: Mapping[tuple[int, Factor], np.ndarray], equation: Equation, domain: Domain, offsets: np.ndarray
) -> np.ndarray:
    """Weights of factors → (response channel, state channel, neighbour, ...) at the offsets, in the data's units."""
    stencils, rows = nearest_stencils(equation, domain.rank), state_rows(domain)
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
