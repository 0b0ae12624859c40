"""The state of one search: the laws that it has tried, and the work that it has left."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lgno_keras.discovery import solver
from lgno_keras.discovery.candidate import Candidate
from lgno_keras.discovery.choice import NEGLIGIBLE_ERROR, Standing, ranked
from lgno_keras.discovery.problem import Problem
from lgno_keras.discovery.segments import Segments
from lgno_keras.discovery.trials import Trials
from lgno_keras.discretisation.derivatives import Derivatives, general_derivatives
from lgno_keras.discretisation.halo import following_the_law
from lgno_keras.stepping.fitted_equation import FittedEquation, sampled_states
from lgno_keras.stepping.integrators import Integrator, Method
from lgno_keras.stepping.stability import Spectrum

Listener = Callable[[str, dict[str, float]], None]
"""Hears what a fit is doing, and the figures that go with it."""

EXPLAINED = 1e-3
"""The share of no law's error below which nothing more than terms and a discretisation is tried."""

PROMISING = 0.1
"""The share below which a law is near enough to show the recording's scheme."""

_SECONDS_BY_VALUES = {2_000: 14.0, 25_000: 55.0, 100_000: 60.0}
_ROLLOUTS_PER_BUDGET = 150


@dataclass(frozen=True, eq=False)
class Fit:
    """A calibrated candidate, with its misfit and Jacobian on the training segments. Errors are over no law's."""

    candidate: Candidate
    misfit: np.ndarray
    jacobian: np.ndarray
    training_error: float
    held_out_error: float

    @property
    def error(self) -> float:
        """A law must fit the frames that it has seen too, which may hold motion that the others lack."""
        return max(self.training_error, self.held_out_error)


class Search:
    def __init__(self, problem: Problem, listener: Listener) -> None:
        self.problem, self.choices, self.listener = problem, problem.choices, listener
        domain = problem.domain
        values, (sizes, seconds) = np.prod(domain.grid) * domain.channels, zip(*_SECONDS_BY_VALUES.items(), strict=True)
        self.budget = float(np.interp(values, sizes, seconds) * max(1.0, values / sizes[-1]))
        self.points = int(following_the_law(domain, domain.grid).sum())
        self.spent = 0.0
        self.fits: list[Fit] = []
        self.discretised: set[Fit | None] = set()
        self.neighbourhoods: dict[Fit, Any] = {}
        self.trials = Trials(problem)
        self.trial, self.inputs = self.trials.trial, self.trials.inputs
        radius = self.choices.radius
        pinned = None if radius is None else Derivatives(accuracy=2 * max(radius, 1), radius=radius)
        self.general = pinned or general_derivatives(domain)

    def candidate(self, order: int = 1, **fields: object) -> Candidate:
        """A law with the plain discretisation, and no integrator chosen yet."""
        problem = self.problem
        extremes = np.abs(self.inputs(order)).reshape(-1, self.inputs(order)[0].size).max(axis=1)
        sizes = np.ldexp(1.0, np.frexp(extremes)[1]).tolist()
        channels, state = problem.domain.channels, problem.domain.channels * order
        sizes = (*problem.domain.sizes, *sizes[state:], *sizes[channels:state])
        setting = replace(problem.domain, order=order)
        return Candidate(setting, sizes, self.general, known=problem.known, conserved=problem.conserved, **fields)  # type: ignore[arg-type]

    def fitted_equation(self, candidate: Candidate) -> FittedEquation:
        profiles = np.stack([own.arrays() for own in candidate.profiles]) if candidate.profiles else None
        offsets = None if candidate.offsets is None else candidate.offsets.arrays()
        z = self.inputs(candidate.setting.order)
        probes = sampled_states(candidate.equation, candidate.domain, z, profiles)
        return FittedEquation(candidate.equation, candidate.weights, probes, profiles, offsets)

    def spectrum(self, candidate: Candidate) -> Spectrum:
        fitted, network = self.fitted_equation(candidate), candidate.network
        with np.errstate(all="ignore"):
            if network is None:
                return Spectrum.of_equation(fitted, candidate.domain)
            return Spectrum.of_network(network.law, network.probes, candidate.domain, fitted)

    def stable(self, candidate: Candidate, method: Method | None = None) -> Candidate:
        """The candidate with an integrator that is stable for it, within what the user pinned."""
        choices, projection, present = self.choices, self.problem.projection, candidate.integrator
        if not self.problem.evolving or candidate.own_steps:
            return candidate
        method = choices.integrator or ("euler" if choices.quadrature == "euler" else method)
        if method == "euler":
            return replace(candidate, integrator=Integrator("euler", choices.substeps or 1, projection), own_steps=True)
        spectrum, domain = self.spectrum(candidate), candidate.domain
        if method is None and candidate.network is not None:
            chosen = spectrum.cheapest(domain.periodic, projection)
        else:
            chosen = spectrum.general(domain, candidate.derivatives, method, projection)
        if choices.substeps:
            substeps = choices.substeps * self.problem.stride
            return replace(candidate, integrator=replace(chosen, substeps=substeps), own_steps=True)
        if chosen.is_exponential and present.method == chosen.method:
            chosen = replace(chosen, substeps=max(chosen.substeps, present.substeps))
        return replace(candidate, integrator=chosen)

    def misfits(self, candidate: Candidate, segments: Segments, parameters: np.ndarray | None = None) -> np.ndarray:
        """One row for each row of parameters; the candidate's own if there are none."""
        rows = candidate.parameters[None] if parameters is None else parameters
        self.spent += self.cost(candidate, segments, rows)
        return segments.misfit(np.hstack([solver.predictions(candidate, batch, rows) for batch in segments.batches]))

    def cost(self, candidate: Candidate, segments: Segments | None = None, rows: np.ndarray | None = None) -> float:
        segments = segments or self.trial(candidate.setting.order).training
        rows = candidate.parameters[None] if rows is None else rows
        return sum(solver.seconds(candidate, batch, rows) for batch in segments.batches)

    def affords(self, seconds: float) -> bool:
        return self.spent + seconds <= self.budget

    def is_cheap(self, candidate: Candidate) -> bool:
        """Whether the budget would pay for many rollouts of it, as a network like it needs."""
        return self.cost(candidate) * _ROLLOUTS_PER_BUDGET <= self.budget

    def shorten_for(self, candidate: Candidate) -> None:
        """Make the segments so short that a law as stiff as this one can be rolled out many times."""
        if self.fits:
            return  # Their errors would no longer compare.
        trial = self.trial(candidate.setting.order)
        cost = self.cost(self.stable(candidate))
        steps = len(trial.training.batches[0].truth)
        if (affordable := max(1, int(steps * self.budget / _ROLLOUTS_PER_BUDGET / cost))) < steps:
            self.trials.shorten(affordable)

    def enter(self, step: str, fit: Fit | None) -> Fit | None:
        if fit is not None:
            self.fits.append(fit)
            self.listener(f"{step}: {fit.candidate}", {"score": fit.error, "residual": fit.training_error})
        return fit

    def standing(self, fit: Fit) -> Standing:
        own = fit.candidate
        special = own.derivatives != self.general or own.own_steps
        error = self.unexplained(fit) if self.can_test(own.size, fit.error) else np.inf
        return Standing(own.size, special + (own.offsets is not None), error, own.complexity)

    def unexplained(self, fit: Fit) -> float:
        """The error, over what is left to explain after what the law's kind gets for nothing.

        A second order in time is given the velocity, and a law with many numbers can memorise a constant rate.
        """
        own = fit.candidate
        memorises = own.has_source or own.offsets is not None or own.network is not None
        share = self.problem.timeline.unsteady_share if memorises else 1.0
        return fit.error / max(min(share, self.trial(own.setting.order).coasting), 1e-12)

    def can_test(self, size: float, error: float) -> bool:
        """A law with as many terms as there are sensors can roughly fit anything that they read."""
        return size < self.points * self.problem.domain.channels or error <= EXPLAINED

    def best(self, fits: Sequence[Fit | None] | None = None) -> Fit:
        return ranked([fit for fit in (self.fits if fits is None else fits) if fit is not None], self.standing)[0]

    def leader(self, order: int, *, profiles: bool = True) -> Fit:
        """The best law that has terms, since one without shows nothing of a discretisation or a nuisance."""
        fits = [fit for fit in self.fits if fit.candidate.setting.order == order] or self.fits
        fits = [fit for fit in fits if profiles or not fit.candidate.profiles] or fits
        return self.best([fit for fit in fits if fit.candidate.equation.terms] or fits)

    def explains(self, fit: Fit) -> bool:
        """Whether little is left but the noise that the starts carry."""
        return self.unexplained(fit) <= EXPLAINED or fit.error <= self.trial(fit.candidate.setting.order).noise

    def is_exact(self, fit: Fit) -> bool:
        """Whether no longer law could beat it."""
        return fit.error <= NEGLIGIBLE_ERROR
