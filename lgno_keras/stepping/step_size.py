"""Running a fitted equation on the host, and choosing enough substeps for it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from lgno_keras.discretisation import host
from lgno_keras.discretisation.domain import Domain
from lgno_keras.stepping.fitted_equation import FittedEquation
from lgno_keras.stepping.integrators import Integrator
from lgno_keras.stepping.response import StencilResponse, Values
from lgno_keras.stepping.spectral import SpectralResponse
from lgno_keras.stepping.stepper import LinearTerms, SpectralLaw, Stepper
from lgno_keras.symbolic.equation import Equation

_MOST_DOUBLINGS = 5
_ACCURATE = 1e-6


def equation_stepper(equation: Equation, values: Values, domain: Domain, integrator: Integrator) -> Stepper:
    """The host's step. The weights may differ along the batch, so that one rollout tries many."""
    if not (equation.is_spectral or integrator.is_exponential):
        return Stepper(
            host, partial(StencilResponse(equation, domain), host, values=values), None, domain, integrator, 1
        )
    spectral = SpectralResponse(equation, domain)

    def respond(z: np.ndarray) -> np.ndarray:
        return spectral(host, z, values, spectral.symbols(np, z.shape[2:]))

    linear = partial(LinearTerms, np.array(values.weights), spectral)
    return Stepper(
        host, respond, linear, domain, integrator, 1, SpectralLaw(spectral, lambda: values), fresh_tables=True
    )


def refined(integrator: Integrator, close_enough: Callable[[Integrator, Integrator], bool]) -> Integrator:
    """Double the substeps until `close_enough(coarse, fine)`."""
    for _ in range(_MOST_DOUBLINGS):
        finer = integrator.halved()
        if close_enough(integrator, finer):
            break
        integrator = finer
    return integrator


def accurate_for_its_frames(fitted: FittedEquation, domain: Domain, stable: Integrator, z: np.ndarray) -> Integrator:
    """Enough substeps that one frame from the planar inputs `z` hardly depends on their number."""
    state, conditioning = z[: domain.state_channels], z[domain.state_channels :]
    signals = {"rim": state[: domain.channels], "conditioning": conditioning if len(conditioning) else None}
    changes: dict[Integrator, np.ndarray] = {}

    def change(integrator: Integrator) -> np.ndarray:
        if integrator not in changes:
            stepper = equation_stepper(fitted.equation, Values(list(fitted.weights)), domain, integrator)
            with np.errstate(all="ignore"):
                moved = stepper.advance(state, lambda name, _: signals.get(name), stepper.constants(z.shape[2:]))
            changes[integrator] = (moved - state)[: domain.channels]
        return changes[integrator]

    def close_enough(coarse: Integrator, fine: Integrator) -> bool:
        return bool(np.linalg.norm(change(fine) - change(coarse)) <= _ACCURATE * np.linalg.norm(change(fine)))

    # The frames of a stiff law or of a shock converge slowly, and stability already costs many steps.
    return stable if stable.method in ("euler", "rkc", "ssprk3") else refined(stable, close_enough)
