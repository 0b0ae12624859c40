"""The laws that a search starts from: a few regressions, and plain diffusion."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from lgno_keras.discovery.moves import patterns, schemes
from lgno_keras.discovery.problem import Problem
from lgno_keras.discovery.proposal import Proposal, Seed
from lgno_keras.inference.estimate import Estimate

_SHOWS_THE_SCHEME = 0.1


def starts(
    problem: Problem, proposal: Proposal, empty: Estimate, leader: Callable[[], Estimate | None]
) -> Iterator[Estimate]:
    """The likeliest first. `leader` gives the best law at the time, since some only help where others have failed."""
    order = empty.system.domain.order

    def unexplained() -> float:
        return best.unexplained if (best := leader()) else np.inf

    yield from empty.estimator.proposals(empty, problem.library(order))
    for seed in (seed for seed in proposal.seeds(order) if seed.parts and problem.can_test(len(seed.parts))):
        for start in _ever_milder(_like(leader(), _seeded(empty, seed))):
            if seed.steady:
                yield from patterns.with_source(problem, start)
                yield from patterns.with_sensor_offsets(problem, start)
            else:
                yield start
            if unexplained() < 1:
                break
        # Smooth derivatives fail at a shock, whatever the terms, and high ones only answer their ripples.
        if unexplained() > _SHOWS_THE_SCHEME and not seed.steady and empty.estimator.takes_steps:
            yield from schemes.with_limited_flux(problem, [*_ever_milder(_seeded(empty, seed))][-1])
    if (diffusion := proposal.diffusion(order)).parts:
        # A few sensors mislead every regression, and their offsets hide how well diffusion does.
        yield _seeded(empty, diffusion)
        if problem.readings.has_few_sensors:
            yield from patterns.with_sensor_offsets(problem, _seeded(empty, diffusion))
    yield empty


def _seeded(empty: Estimate, seed: Seed) -> Estimate:
    missing = [part for part in empty.system.parts if part not in seed.parts]
    return empty.with_parts([*seed.parts, *missing], np.pad(seed.weights, (0, len(missing))))


def _ever_milder(start: Estimate) -> Iterator[Estimate]:
    """The law, and then without its highest derivatives. The regression cannot see that short waves blow up."""
    # A derivative inside a product is the stiffer, because no integrator takes it exactly.
    parts = start.system.parts
    orders = np.array([max(term.order + 0.5 * (term.degree > 1) for _, term in part) for part in parts])
    for most in sorted({*orders[orders > 2], 2}, reverse=True):
        if (kept := orders <= most).any():
            yield start.with_parts(list(compress(parts, kept)), start.parameters.coefficients[kept])


def _like(leader: Estimate | None, start: Estimate) -> Estimate:
    """With the discretisation and the walls of the best law so far, if that is any good."""
    if leader is None or leader.unexplained > _SHOWS_THE_SCHEME or leader.system.network:
        return start
    system = leader.system
    if system.derivatives.kind == "flux" and start.system.is_spectral:
        return start
    start = start.changed(
        derivatives=system.derivatives,
        integrator=system.integrator,
        copies_steps=system.copies_steps,
        walls=system.walls,
    )
    return replace(start.with_blocks({wall.name: leader.parameters[wall.name] for wall in system.walls}), state=None)
