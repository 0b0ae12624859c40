"""Choosing how a law's derivatives are taken and its time advanced. A simulator is best matched by its own scheme."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lgno_keras.discovery.calibration import Linear, calibrated
from lgno_keras.discovery.candidate import Candidate
from lgno_keras.discovery.choice import CLEAR_GAIN
from lgno_keras.discovery.patterns import with_fresh_source
from lgno_keras.discovery.search import EXPLAINED, Fit, Search
from lgno_keras.discretisation.derivatives import Derivatives
from lgno_keras.stepping.integrators import Integrator
from lgno_keras.symbolic.terms import in_divergence_form

_ACCURACIES = (2, 4, 8)
_DEALIASING = ((2 / 3, 1), (2 / 3, 0), (1 / 2, 1), (1 / 2, 0))
_ETDRK2_SUBSTEPS = (1, 2, 4, 5, 8, 10, 16, 20)
_EXACT = 1e-6
_PROGRESS, _AS_GOOD = 0.97, 1.05
_STILL_IN_REACH, _SMALL_STEP = 2.0, 0.3


def discretised(search: Search, fit: Fit) -> Fit | None:
    """The fit under a clearly better discretisation, if changing one choice at a time finds one."""
    if fit in search.discretised:
        return None
    search.discretised.add(fit)
    trial = search.trial(fit.candidate.setting.order)
    linear, tried = Linear(fit.jacobian, trial.training.weights(fit.misfit)), {_scheme(fit.candidate)}

    def predicted(candidate: Candidate, best: float) -> tuple[float, Candidate]:
        """The error that calibration would leave, from the Jacobian at hand, which a second rollout checks."""
        for _ in range(2):
            misfit = search.misfits(candidate, trial.training)[0]
            if not np.isfinite(trial.training.error(misfit)):
                return np.inf, candidate
            error = trial.training.error(linear.remainder(misfit)) / trial.unit
            candidate = candidate.at(candidate.parameters + linear.step(misfit))
            if not error < _STILL_IN_REACH * best or error > _SMALL_STEP * trial.training.error(misfit) / trial.unit:
                break
        return error, candidate

    best, leader, before = fit.training_error, fit.candidate, np.inf
    while best < before:
        before = best
        for variants in (_time_steps, _dealiasing, _filters, _derivatives, _forms):
            for variant in list(variants(search, leader)):
                variant = search.stable(variant)
                if best > _EXACT and _scheme(variant) not in tried and search.affords(10 * search.cost(variant)):
                    tried.add(_scheme(variant))
                    restencilled = (
                        str(variant.derivatives) != str(leader.derivatives) and not variant.derivatives.dealias
                    )
                    error, variant = predicted(with_fresh_source(search, variant) if restencilled else variant, best)
                    # Euler's steps put their own error into the coefficients, unless they are the recording's.
                    mimics = variant.integrator.method == "euler" != leader.integrator.method and error > EXPLAINED
                    if error < _PROGRESS * best and not mimics:
                        best, leader = error, variant
    better = calibrated(search, leader) if CLEAR_GAIN * best < fit.training_error else None
    search.discretised.add(better)
    return better


def plainest(search: Search, fit: Fit) -> Fit:
    """Stencils for Fourier derivatives, RK4 and no rule for the mean, each where it does as well."""

    def variants() -> Iterator[Candidate]:
        for channel in fit.candidate.conserved:
            yield replace(fit.candidate, conserved=tuple(own for own in fit.candidate.conserved if own != channel))
        # A flux takes one transform less than a product with a slope.
        if fit.candidate.integrator.is_exponential and not fit.candidate.derivatives.conservative:
            yield from _forms(search, fit.candidate)
        own = fit.candidate
        if own.derivatives.kind == "fourier" and not own.derivatives.dealias and min(own.setting.grid) > 16:
            yield replace(own, derivatives=replace(own.derivatives, kind="stencil", accuracy=8))
        own = fit.candidate
        if own.integrator.is_exponential and not (
            own.own_steps or own.equation.is_spectral or search.choices.integrator
        ):
            explicit = search.stable(own, "rk4")
            substeps = max(explicit.integrator.substeps, own.integrator.substeps)
            if substeps <= 2 * own.integrator.substeps:
                yield replace(explicit, integrator=replace(explicit.integrator, substeps=substeps))

    trial = search.trial(fit.candidate.setting.order)
    limit = max(
        _AS_GOOD * trial.everything.error(search.misfits(fit.candidate, trial.everything)[0]), _EXACT * trial.unit
    )
    for variant in variants():
        if trial.everything.error(search.misfits(variant, trial.everything)[0]) <= limit:
            fit = replace(fit, candidate=variant)
    return fit


def limited_flux(search: Search, candidate: Candidate) -> Iterator[Candidate]:
    """The candidate as a law with shocks, if it can be one."""
    own = candidate.equation
    fluxes = any(sum(in_divergence_form(term)[1].outer) == 1 for term in own.terms)
    local = not any(factor.potential for factor in own.factors)
    if fluxes and local and candidate.setting.regular and search.choices.radius is None and search.problem.evolving:
        yield replace(candidate, derivatives=Derivatives("flux", conservative=True), own_steps=False)


def _scheme(candidate: Candidate) -> tuple:
    return candidate.derivatives, candidate.integrator if candidate.own_steps else None


def _time_steps(search: Search, candidate: Candidate) -> Iterator[Candidate]:
    choices, problem = search.choices, search.problem
    if choices.integrator or choices.substeps or not problem.evolving or problem.stride > 1:
        return
    yield replace(candidate, own_steps=False)
    if choices.quadrature is None and candidate.setting.order == 1 and candidate.derivatives.kind != "flux":
        euler = replace(candidate, integrator=Integrator("euler", 1, problem.projection), own_steps=True)
        yield euler
        yield from [replace(euler, derivatives=Derivatives())] * (choices.radius is None)
    if candidate.integrator.is_exponential and _is_nonlinear(candidate):
        for substeps in _ETDRK2_SUBSTEPS:
            yield replace(candidate, integrator=Integrator("etdrk2", substeps, problem.projection), own_steps=True)


def _derivatives(search: Search, candidate: Candidate) -> Iterator[Candidate]:
    domain, conservative = candidate.setting, candidate.derivatives.conservative
    if search.choices.radius is None and not domain.packed_mask:
        yield replace(candidate, derivatives=replace(search.general, conservative=conservative))
        for accuracy in _ACCURACIES:
            if 2 * accuracy <= min(domain.grid):
                yield replace(candidate, derivatives=Derivatives(accuracy=accuracy, conservative=conservative))
        if not search.explains(search.best()):
            yield from limited_flux(search, candidate)


def _forms(search: Search, candidate: Candidate) -> Iterator[Candidate]:
    own = candidate.derivatives
    if own.kind != "flux" and any(in_divergence_form(term)[1] != term for term in candidate.equation.terms):
        yield replace(candidate, derivatives=replace(own, conservative=not own.conservative))


def _dealiasing(search: Search, candidate: Candidate) -> Iterator[Candidate]:
    if search.general.kind == "fourier" and _is_nonlinear(candidate) and search.problem.evolving:
        own = candidate.derivatives if candidate.derivatives.kind == "fourier" else search.general
        for fraction, spare in _DEALIASING:
            variant = replace(candidate, derivatives=replace(own, dealias=fraction, spare=spare))
            # The two forms of a flux only differ much once their products are filtered.
            yield from (variant, *_forms(search, variant))


def _filters(search: Search, candidate: Candidate) -> Iterator[Candidate]:
    own = candidate.derivatives
    if own.dealias:
        yield replace(candidate, derivatives=replace(own, filter_output=not own.filter_output))
        if any(term.degree == 1 and not term.order for term in candidate.equation.terms):
            yield replace(candidate, derivatives=replace(own, filter_reactions=not own.filter_reactions))


def _is_nonlinear(candidate: Candidate) -> bool:
    return any(term.degree > 1 for term in candidate.equation.terms)
