"""Training the search's networks in the weak form, starting from a law's terms."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from lgno_keras.discovery.problem import Problem
from lgno_keras.discretisation import host
from lgno_keras.discretisation.arrays import from_planar
from lgno_keras.discretisation.learned.architecture import Architecture, Monomial, hidden_widths
from lgno_keras.discretisation.learned.law import Law
from lgno_keras.discretisation.learned.polynomials import polynomial_terms
from lgno_keras.discretisation.learned.sampling import Probes, Survey
from lgno_keras.discretisation.learned.stencil import Stencil
from lgno_keras.inference.estimate import Estimate
from lgno_keras.inference.quadrature import Scheme
from lgno_keras.models.lgno import default_footprint
from lgno_keras.reporting.window import feature_factor, feature_units
from lgno_keras.stepping.host_stepper import host_stepper
from lgno_keras.symbolic.parameters import Parameters
from lgno_keras.symbolic.system import System
from lgno_keras.symbolic.terms import expanded
from lgno_keras.training.collocation import Collocation, Equations
from lgno_keras.training.gauss_newton import jacobian_entries, law_iterates
from pde_data import FieldData, orbit
from pde_data.symmetry import symmetry_names

FULL_ROWS, SCREENING_ROWS, SCREENING_STEPS = 3000, 1000, 40
_WIDTH, _DRAWN_ROWS = 10, 12_000
_PRODUCTS_PER_SECOND = 1e10

Form: TypeAlias = tuple[int, int] | None
"""The most derivatives that a network reads and that it weights; None for all."""


class Trainee(NamedTuple):
    """A network in training, with all its weak-form equations."""

    law: Law
    probes: Probes
    equations: Equations

    @property
    def error(self) -> float:
        return self.equations.robust(self.law).error(self.law)

    def seconds(self, rows: int) -> float:
        """About how long a step of Gauss–Newton takes."""
        sample = self.equations.thinned(max(rows, 3 * len(self.law.parameters)), 0)
        products = sample.target.size * len(self.law.parameters) ** 2 + 150 * jacobian_entries(self.law, sample)
        return products / _PRODUCTS_PER_SECOND


class Trainer:
    """Makes and trains networks beside the known part of a `base` law, within so many seconds of work."""

    def __init__(self, problem: Problem, base: Estimate, recordings: list[FieldData], seconds: float) -> None:
        self._problem, self._choices, self._base, self._seconds = problem, problem.choices, base, seconds
        self._domain = base.system.sides(base.parameters)
        self._recordings = [
            copy for data in recordings for copy in orbit(self._less_known(data), problem.choices.augment)
        ]

    def new(self, form: Form, radius: int | None, with_terms: bool) -> Trainee:
        survey = Survey.of(self._recordings, self._architecture(form, 1 if radius is None else radius), self._domain)
        return self.resumed(self._started(survey, form, with_terms), survey.probes)

    def resumed(self, law: Law, probes: Probes) -> Trainee:
        choices, problem, domain, system = self._choices, self._problem, self._domain, self._base.system
        frames = max(data.num_frames for data in self._recordings)
        euler = system.copies_steps and system.integrator.method == "euler"
        name = "euler" if euler else choices.quadrature or ("simpson" if frames > 2 else "trapezoid")
        smoothing = (
            min(problem.scheme.smoothing[0], max(0, (frames - 3) // 2)),
            problem.readings.noisy * min(12 // domain.rank**2, min(domain.grid) // 10),
        )
        rows = max(FULL_ROWS if problem.projection else _DRAWN_ROWS, 3 * len(law.parameters))
        scheme = Scheme(name, choices.smoothing or smoothing)
        collocation = Collocation(self._recordings, domain, scheme, rows, choices.seed, problem.projection)
        return Trainee(law, probes, collocation.equations(law))

    def with_radius(self, trainee: Trainee, radius: int) -> Trainee:
        """The same network on another stencil. It reads two derivatives at most, which every stencil has."""
        old = trainee.law.architecture
        new = self.new((old.input_order or 0, old.weighted_order or 0), radius, with_terms=False)
        rows = {feature_factor(new.law.architecture, row): row for row in range(len(new.law.feature_scales))}
        moved = [rows.get(feature_factor(old, row), -1) for row in range(len(old.layout))]
        held = np.array([all(moved[row] >= 0 for row in factors) for _, factors in old.terms], dtype=bool)
        law = trainee.law.keeping(held)
        terms = tuple((output, tuple(moved[row] for row in factors)) for output, factors in law.architecture.terms)
        scales = new.law.feature_scales.copy()
        scales[[row for row in moved if row >= 0]] = law.feature_scales[np.array(moved) >= 0]
        law = Law(replace(new.law.architecture, terms=terms), scales, law.response_scales, law.parameters)
        features = new.probes.features * (new.law.feature_scales / scales)[:, None]
        return self.resumed(law, replace(new.probes, features=features))

    def screened(self, trainee: Trainee) -> Trainee:
        """After a short training, which tells the kinds apart."""
        return self.trained(trainee, SCREENING_ROWS, SCREENING_STEPS)

    def trained(self, trainee: Trainee, rows: int, steps: int, effort: float = 1.0) -> Trainee:
        """In two rounds, the second without the windows that fit far worse than most."""
        law, rows = trainee.law, max(rows, 3 * len(trainee.law.parameters))
        steps = int(np.clip(effort * self._seconds / 2 / trainee.seconds(rows), SCREENING_STEPS, steps))
        for is_second in (False, True):
            equations = trainee.equations.robust(law) if is_second else trainee.equations
            for iterate in law_iterates(law, equations.thinned(rows, self._choices.seed), steps // 2, 1e-8):
                law = replace(law, parameters=iterate.parameters)
                figures = {"loss": iterate.loss, "damping": iterate.damping}
                self._problem.listener(f"training a network of {len(law.parameters)} parameters", figures)
        return trainee._replace(law=law)

    def _less_known(self, data: FieldData) -> FieldData:
        """The frames, with any known part taken over by the forcing or taken off the source."""
        system = self._base.system
        if not system.known:
            return data
        known = System(self._domain, known=system.known, derivatives=system.derivatives, sizes=system.sizes)
        respond = host_stepper(known, Parameters()).respond
        inputs = (np.moveaxis(data.inputs(sample), -1, 0).astype(np.float64) for sample in range(data.num_samples))
        response = np.stack([from_planar(host, respond(z)) for z in inputs])
        name, sign = ("forcing", 1) if data.task == "evolution" else ("source", -1)
        return data.replace(**{name: sign * response + (0 if getattr(data, name) is None else data.read(name))})

    def _architecture(self, form: Form, radius: int) -> Architecture:
        choices, domain = self._choices, self._domain
        footprint = choices.footprint or (
            default_footprint(domain.rank) if form is None or domain.rank == 1 else "cross"
        )
        reads_slopes = any(any(f.orders) and f.channel >= domain.channels for f in self._base.system.factors)
        return Architecture(
            Stencil(domain.rank, radius, footprint),
            domain.channels,
            domain.conditioning_channels,
            conditioning_window=choices.conditioning_window or (form is not None and reads_slopes),
            symmetry=symmetry_names(choices.symmetry),
            window_channels=None if choices.window_channels is None else tuple(choices.window_channels),
            modulus=choices.modulus,
        )

    def _started(self, survey: Survey, form: Form, with_terms: bool) -> Law:
        choices, law, domain = self._choices, survey.law, self._domain
        reads, weights = form or (None, None)
        hidden = hidden_widths(choices.hidden or _WIDTH)
        architecture = replace(law.architecture, hidden=hidden, input_order=reads, weighted_order=weights)
        terms = dict(self._as_window_terms(law)) if with_terms else {}
        if weights is not None:
            linear = [term for term in polynomial_terms(architecture, 0) if architecture.order(term[1][0]) <= 2]
            terms = {term: 0.0 for term in linear if survey.live[term[1][0]]} | terms
            terms = {term: w for term, w in terms.items() if max(map(architecture.order, term[1]), default=0) > weights}
        # Where the field passes through zero, the network's part vanishes, and only a constant can give a response.
        spans_zero = all(
            low < 0.01 * high and high > 0.01 * low for low, high in zip(domain.low, domain.high, strict=True)
        )
        if choices.offset or (choices.offset is None and form is not None and spans_zero):
            terms = dict.fromkeys(polynomial_terms(architecture, None, offset=True), 0.0) | terms
        law = law.with_terms(tuple(terms), np.array(list(terms.values())))
        return law.with_network(replace(architecture, terms=tuple(terms)), choices.seed)

    def _as_window_terms(self, law: Law) -> Iterator[tuple[Monomial, float]]:
        """Those of the base's fitted terms that the window can hold, in its scaled units."""
        architecture, units = law.architecture, feature_units(law, self._domain)
        rows = {feature_factor(architecture, row): row for row in range(len(architecture.layout))}
        for coefficient, term in expanded(replace(self._base.system, known=()).right_side(self._base.parameters)):
            if term.output in architecture.fold.canonical and all(factor in rows for factor in term.factors):
                factors = tuple(sorted(rows[factor] for factor in term.factors))  # type: ignore[index]
                weight = coefficient * np.prod(units[list(factors)]) / law.response_scales[term.output]
                yield (architecture.fold.canonical.index(term.output), factors), float(weight)
