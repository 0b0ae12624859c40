"""Stepping a system on the host, in float64, for one set of its parameters or for many at once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lgno_keras.discretisation import host
from lgno_keras.discretisation.integrator import Integrator
from lgno_keras.stepping.response import StencilResponse, Values
from lgno_keras.stepping.spectral import SpectralResponse
from lgno_keras.stepping.stability import mean_linear_stencil
from lgno_keras.stepping.stepper import LinearTerms, SpectralLaw, Stepper
from lgno_keras.symbolic.parameters import COEFFICIENTS, Parameters
from lgno_keras.symbolic.system import System
from lgno_keras.symbolic.terms import Constant

_MOST_DOUBLINGS = 5
_ACCURATE = 1e-6


def host_values(system: System, parameters: Parameters, rows: np.ndarray | None = None, members: Any = (0,)) -> Values:
    """The numbers for a batch that holds each of the `members` once for each row of the parameters' vector.

    A constant that differs by sample has a value for each member. The unknown functions take the first row.
    """
    rows = parameters.vector[None] if rows is None else rows
    varied, first, rank = parameters.at(rows), parameters.at(rows[0]), system.domain.rank

    def by_place(name: str) -> np.ndarray:
        """The block's array, with a first axis that broadcasts along the batch."""
        if len(rows) == 1 or not varied[name].size:
            return first[name].array[None]
        return np.repeat(varied[name].array, len(members), axis=0)

    def column(values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, *(1,) * rank)

    named: dict[Any, Any] = system.function_values(first)
    for name in system.constants:
        values = np.broadcast_to(varied[name].array, (len(rows), first[name].array.size))
        named[Constant(name)] = column(by_place(name) if values.shape[1] == 1 else values[:, list(members)])
    walls: list[Any] = [sides and list(sides) for sides in system.domain.walls]
    for wall in system.walls:
        walls[wall.axis][wall.end] = wall.side(by_place(wall.name).T)
    profiles = np.broadcast_arrays(*(by_place(profile.name) for profile in system.profiles))
    weights = [column(values) for values in by_place(COEFFICIENTS).T] if system.parts else []
    return Values(weights, np.stack(profiles) if profiles else None, walls=tuple(walls), named=named)


def host_stepper(system: System, parameters: Parameters, values: Values | None = None) -> Stepper:
    """The step, with the sides that hold points and any network from `parameters`, and the rest from `values`."""
    values = values or host_values(system, parameters)
    system = replace(system, domain=system.sides(parameters)) if system.walls else system
    domain, integrator = system.domain, system.integrator
    if system.is_spectral or integrator.is_exponential:
        spectral = SpectralResponse(system)

        def respond(z: np.ndarray) -> np.ndarray:
            return spectral(host, z, values, spectral.symbols(np, z.shape[2:]))

        linear, law = partial(LinearTerms, values, spectral), SpectralLaw(spectral, lambda: values)
        stepper = Stepper(host, respond, linear, domain, integrator, system.rim_width, law, fresh_tables=True)
    else:
        stencils = partial(StencilResponse(system), host, values=values)
        stepper = Stepper(host, stencils, None, domain, integrator, system.rim_width)
    if system.network is None:
        return stepper
    network, terms = system.network_law(parameters), stepper.respond

    def both(z: np.ndarray) -> np.ndarray:
        return network.respond(z, domain) + terms(z) if system.terms else network.respond(z, domain)

    mean = partial(mean_linear_stencil, network, system.network.probes)
    return replace(stepper, respond=both, linear=mean, spectral=None)


def refined(integrator: Integrator, close_enough: Callable[[Integrator, Integrator], bool]) -> Integrator:
    """Double the substeps until `close_enough(coarse, fine)`."""
    for _ in range(_MOST_DOUBLINGS):
        finer = integrator.halved()
        if close_enough(integrator, finer):
            break
        integrator = finer
    return integrator


def with_accurate_steps(system: System, parameters: Parameters, z: np.ndarray, tolerance: float = _ACCURATE) -> System:
    """With enough substeps that one frame from the planar inputs `z` hardly depends on their number."""
    domain = system.domain
    state, conditioning = z[: domain.state_channels], z[domain.state_channels :]
    signals = {"rim": state[: domain.channels], "conditioning": conditioning if len(conditioning) else None}
    changes: dict[Integrator, np.ndarray] = {}

    def change(integrator: Integrator) -> np.ndarray:
        if integrator not in changes:
            stepper = host_stepper(replace(system, integrator=integrator), parameters)
            moved = stepper.advance(state, lambda name, _: signals.get(name), stepper.constants(z.shape[2:]))
            changes[integrator] = (moved - state)[: domain.channels]
        return changes[integrator]

    def close_enough(coarse: Integrator, fine: Integrator) -> bool:
        return bool(np.linalg.norm(change(fine) - change(coarse)) <= tolerance * np.linalg.norm(change(fine)))

    # The frames of a stiff law or of a shock converge slowly, and stability already costs many steps.
    if system.integrator.method in ("euler", "rkc", "ssprk3"):
        return system
    with np.errstate(all="ignore"):
        integrator = refined(system.integrator, close_enough)
    # A state that blows up at every step length tells nothing of their accuracy.
    return replace(system, integrator=integrator) if np.isfinite(change(integrator)).all() else system
