"""Choosing how a law's derivatives are taken and its time advanced. A simulator is best matched by its own scheme."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from lgno_keras.discovery.moves.patterns import with_fresh_source
from lgno_keras.discovery.problem import Problem
from lgno_keras.discovery.selection import DETAIL
from lgno_keras.discretisation.derivatives import Derivatives
from lgno_keras.discretisation.integrator import Integrator
from lgno_keras.inference.estimate import Estimate
from lgno_keras.inference.instrument import can_refine, on_fine_grid
from lgno_keras.inference.integration import Pins, with_stable_steps
from lgno_keras.inference.shooting.estimator import EXPLAINED, Shooting
from lgno_keras.symbolic.terms import Sum, in_divergence_form

_ACCURACIES = (2, 4, 8)
_DEALIASING = ((2 / 3, 1), (2 / 3, 0), (1 / 2, 1), (1 / 2, 0))
_ETDRK2_SUBSTEPS = (1, 2, 4, 5, 8, 10, 16, 20)
_EXACT = 1e-6
_AS_GOOD = 1.05
"""Errors within this factor are alike."""


def better_scheme(problem: Problem, law: Estimate) -> Iterator[Estimate]:
    """The law under a clearly better discretisation, if changing one choice at a time finds one."""
    if (
        not law.estimator.takes_steps
        or law.system.network
        or law.observation.solver_grid is not law.observation.sensors
    ):
        return
    best, before, tried = law, None, {_scheme(law)}
    while best is not before:
        before = best
        for variants in (_time_steps, _dealiasing, _filters, _derivatives, _forms):
            for variant in list(variants(problem, best)):
                if best.unexplained <= _EXACT or _scheme(variant) in tried:
                    continue
                tried.add(_scheme(variant))
                derivatives = variant.system.derivatives
                if str(derivatives) != str(best.system.derivatives) and not derivatives.dealias:
                    variant = with_fresh_source(problem, variant)
                variant = law.estimator.screened(law, variant, best.misfit)
                # Euler's steps put their own error into the coefficients, unless they are the recording's.
                is_new_euler = variant.system.integrator.method == "euler" != best.system.integrator.method
                if _AS_GOOD * variant.misfit < best.misfit and not (is_new_euler and variant.unexplained > EXPLAINED):
                    best = variant
    if law.misfit - best.misfit > DETAIL * law.estimator.margin * best.misfit:
        yield best


def scheme_for_terms(problem: Problem, law: Estimate) -> Iterator[Estimate]:
    """The law with another discretisation in place of the terms that only mimic one."""
    if law.estimator.takes_steps and (shorter := without_truncation(law)) is not None:
        fitted = law.estimator.fitted(shorter, "screen")
        if isinstance(fitted, Estimate):
            yield from better_scheme(problem, fitted)


def without_truncation(law: Estimate, least_order: int = 0) -> Estimate | None:
    """The law less the terms that look like a simulator's truncation error; None if it has none.

    A stencil for the nth derivative errs by less than h²/2 times the (n + 2)th.
    """
    pairs = list(zip(law.system.parts, np.abs(law.parameters.coefficients), strict=True))
    linear = {(part[0][1].output, part[0][1].order): weight for part, weight in pairs if _is_linear_derivative(part)}
    error = max(law.system.domain.spacing) ** 2 / 2

    def is_truncation(part: Sum, weight: float) -> bool:
        term = part[0][1]
        below = linear.get((term.output, term.order - 2), 0.0)
        return _is_linear_derivative(part) and term.order >= least_order and weight < error * below

    kept = np.array([not is_truncation(*pair) for pair in pairs], dtype=bool)
    if kept.all():
        return None
    return law.with_parts(list(compress(law.system.parts, kept)), law.parameters.coefficients[kept])


def plainest(problem: Problem, law: Estimate) -> Estimate:
    """Stencils for Fourier derivatives, RK4 and no rule for the mean, each where it does as well."""

    def variants() -> Iterator[Estimate]:
        for channel in law.system.conserved:
            yield law.changed(conserved=tuple(other for other in law.system.conserved if other != channel))
        # A flux takes one transform less than a product with a slope.
        if law.system.integrator.is_exponential and not law.system.derivatives.conservative:
            yield from _forms(problem, law)
        derivatives = law.system.derivatives
        if derivatives.kind == "fourier" and not derivatives.dealias and min(law.system.domain.grid) > 16:
            yield law.changed(derivatives=replace(derivatives, kind="stencil", accuracy=8))
        present = law.system.integrator
        if present.is_exponential and not (law.system.copies_steps or law.system.is_spectral or problem.pins.method):
            explicit = with_stable_steps(law, problem.readings.inputs(law.system.domain.order), Pins("rk4"))
            if (substeps := max(explicit.system.integrator.substeps, present.substeps)) <= 2 * present.substeps:
                yield explicit.changed(integrator=replace(explicit.system.integrator, substeps=substeps))

    if not isinstance(estimator := law.estimator, Shooting):
        return law
    limit = max(_AS_GOOD * estimator.error_on_everything(law), _EXACT)
    for variant in variants():
        if estimator.error_on_everything(variant) <= limit:
            law = variant
    return law


def on_a_finer_grid(problem: Problem, law: Estimate) -> list[Estimate]:
    """The law as a finer solver would have it, since a few probes are too coarse a grid to give true coefficients."""
    readings = problem.readings
    is_coarse = readings.has_few_sensors and readings.noisy and readings.evolving and problem.domain.rank == 1
    if not (is_coarse and law.estimator.takes_steps and law.observation.refinement == 1 and can_refine(law)):
        return []
    problem.budget.reserve(1.0)
    finer = law.estimator.screened(law, on_fine_grid(law).changed(copies_steps=False), law.misfit)
    return [finer] if np.isfinite(finer.misfit) else []


def with_limited_flux(problem: Problem, law: Estimate) -> Iterator[Estimate]:
    """The law as one with shocks, if it can be one."""
    system = law.system
    fluxes = any(sum(in_divergence_form(term)[1].outer) == 1 for term in system.terms)
    local = not any(factor.potential for factor in system.factors)
    if fluxes and local and system.domain.regular and problem.choices.radius is None and problem.readings.evolving:
        yield law.changed(derivatives=Derivatives("flux", conservative=True), copies_steps=False)


def _scheme(law: Estimate) -> tuple:
    return law.system.derivatives, law.system.integrator if law.system.copies_steps else None


def _time_steps(problem: Problem, law: Estimate) -> Iterator[Estimate]:
    choices, system = problem.choices, law.system
    if any(problem.pins) or not problem.readings.evolving or problem.readings.stride > 1:
        return
    yield law.changed(copies_steps=False)
    if choices.quadrature is None and system.domain.order == 1 and system.derivatives.kind != "flux":
        yield (euler := law.changed(integrator=Integrator("euler", 1, problem.projection), copies_steps=True))
        if choices.radius is None:
            yield euler.changed(derivatives=Derivatives())
    if system.integrator.is_exponential and _is_nonlinear(law):
        for substeps in _ETDRK2_SUBSTEPS:
            yield law.changed(integrator=Integrator("etdrk2", substeps, problem.projection), copies_steps=True)


def _derivatives(problem: Problem, law: Estimate) -> Iterator[Estimate]:
    domain, conservative = law.system.domain, law.system.derivatives.conservative
    if problem.choices.radius is None and not domain.packed_mask:
        yield law.changed(derivatives=replace(problem.general, conservative=conservative))
        for accuracy in _ACCURACIES:
            if 2 * accuracy <= min(domain.grid):
                yield law.changed(derivatives=Derivatives(accuracy=accuracy, conservative=conservative))
        if law.unexplained > EXPLAINED:
            yield from with_limited_flux(problem, law)


def _forms(problem: Problem, law: Estimate) -> Iterator[Estimate]:
    derivatives = law.system.derivatives
    if derivatives.kind != "flux" and any(in_divergence_form(term)[1] != term for term in law.system.terms):
        yield law.changed(derivatives=replace(derivatives, conservative=not derivatives.conservative))


def _dealiasing(problem: Problem, law: Estimate) -> Iterator[Estimate]:
    if problem.general.kind == "fourier" and _is_nonlinear(law) and problem.readings.evolving:
        fourier = law.system.derivatives if law.system.derivatives.kind == "fourier" else problem.general
        for fraction, spare in _DEALIASING:
            variant = law.changed(derivatives=replace(fourier, dealias=fraction, spare=spare))
            # The two forms of a flux only differ much once their products are filtered.
            yield from (variant, *_forms(problem, variant))


def _filters(problem: Problem, law: Estimate) -> Iterator[Estimate]:
    derivatives = law.system.derivatives
    if derivatives.dealias:
        yield law.changed(derivatives=replace(derivatives, filter_output=not derivatives.filter_output))
        if any(term.degree == 1 and not term.order for term in law.system.terms):
            yield law.changed(derivatives=replace(derivatives, filter_reactions=not derivatives.filter_reactions))


def _is_linear_derivative(part: Sum) -> bool:
    return all(term.degree == 1 and term.order > 0 for _, term in part)


def _is_nonlinear(law: Estimate) -> bool:
    return any(term.degree > 1 for term in law.system.terms)
