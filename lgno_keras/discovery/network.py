"""The network, for what no short sum of terms explains. The weak form starts it, and the solver calibrates it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from lgno_keras.discovery.calibration import calibrated
from lgno_keras.discovery.candidate import SIZE_OF_A_NETWORK, Candidate, Network
from lgno_keras.discovery.choice import LONGER_LAW_GAIN
from lgno_keras.discovery.search import Fit, Search
from lgno_keras.discretisation import host
from lgno_keras.discretisation.arrays import from_planar
from lgno_keras.discretisation.derivatives import Derivatives
from lgno_keras.discretisation.learned.architecture import Architecture, Term, hidden_widths
from lgno_keras.discretisation.learned.law import Law
from lgno_keras.discretisation.learned.polynomials import polynomial_terms, term_shares
from lgno_keras.discretisation.learned.sampling import Probes, Survey, TooLittleData
from lgno_keras.discretisation.learned.stencil import Stencil
from lgno_keras.models.lgno import default_footprint
from lgno_keras.reporting.window import feature_factor, feature_units
from lgno_keras.stepping.integrators import Integrator
from lgno_keras.stepping.response import Values
from lgno_keras.stepping.step_size import equation_stepper
from lgno_keras.symbolic.terms import expanded
from lgno_keras.training.collocation import Collocation, Equations
from lgno_keras.training.gauss_newton import jacobian_entries, law_iterates
from lgno_keras.training.quadrature import Scheme
from pde_data import FieldData, orbit
from pde_data.symmetry import symmetry_names

_WIDTH, _ROWS, _SCREENING_ROWS, _DRAWN_ROWS = 10, 3000, 1000, 12_000
_FORMS = ((0, 0), (0, 2), (2, 2))
"""The derivatives that a network (reads, weights): a reaction, a quasi-linear law, and any second-order law."""
_SHARE_OF_THE_BUDGET, _SCREENING_SHARE, _PRODUCTS_PER_SECOND = 0.4, 0.1, 1e10
_SCREENING_STEPS, _MOST_STEPS = 40, 200
_MOST_CALIBRATED = 48
_NEGLIGIBLE_SHARE, _WORST_ALONE = 1e-3, 10.0

Form: TypeAlias = tuple[int, int] | None


class _Pupil(NamedTuple):
    """A network in training, with all its weak-form equations."""

    law: Law
    probes: Probes
    equations: Equations

    @property
    def error(self) -> float:
        return self.equations.robust(self.law).error(self.law)


def try_networks(search: Search) -> None:
    best = search.best()
    wanted = search.choices.needs_network or (
        not search.explains(best) and search.points > SIZE_OF_A_NETWORK and search.is_cheap(best.candidate)
    )
    if wanted and best.candidate.setting.order == 1:
        for fit in _network_fits(search, search.leader(1, profiles=False).candidate):
            search.enter("calibrating a network", fit)


def _network_fits(search: Search, base: Candidate) -> Iterator[Fit | None]:
    """The network that the user pinned, or else the simplest kind that does about as well as any."""
    choices, base = search.choices, replace(base, offsets=None)
    # Networks have their own share of the work, so that a long search among terms does not starve them.
    search.spent = min(search.spent, (1 - _SHARE_OF_THE_BUDGET) * search.budget)
    if choices.needs_network:
        base.domain.require_regular("A network")
        recordings = _with_known_part(search.trials.training_recordings(1), base)
        for with_terms in [False] * (not choices.polynomial) + [True] * (choices.polynomial is not False):
            pupil = _new(search, base, recordings, None, choices.radius, with_terms)
            yield (fit := _fit(search, base, _trained(search, pupil, _ROWS, 2 * _MOST_STEPS, effort=3.0)))
            if fit is not None and fit.error < _WORST_ALONE * max(search.best().error, 1e-6):
                return
    elif base.setting.regular and choices.hidden is None and choices.terms is None:
        with suppress(TooLittleData):
            yield _best_kind(search, base)


def retrained(search: Search, candidate: Candidate) -> Candidate:
    """The network after it has also seen the frames that were left out."""
    assert candidate.network is not None
    law, probes = candidate.network.trained, candidate.network.probes
    equations = _equations(search, candidate, _with_known_part(search.trials.training_recordings(None), candidate), law)
    pupil = _trained(search, _Pupil(law, probes, equations), _ROWS, _MOST_STEPS, effort=0.5)
    return replace(candidate, network=_network(pupil, len(candidate.network.values)))


def _best_kind(search: Search, base: Candidate) -> Fit | None:
    choices, derivatives = search.choices, base.derivatives
    recordings = _with_known_part(search.trials.training_recordings(1), base)
    # The narrowest stencil suits data from finite differences, and a wide one finely resolved data.
    radii = dict.fromkeys(
        [1, min(3, (min(base.domain.grid) - 1) // 4) or 1] if choices.radius is None else [choices.radius]
    )
    first, *others = sorted(
        radii, reverse=base.domain.periodic and (derivatives.kind, derivatives.accuracy) != ("stencil", 2)
    )
    pupils = [_new(search, base, recordings, form, first, with_terms=True) for form in _FORMS]
    pupils = [
        own for own in pupils if _SCREENING_STEPS * _seconds(own, _SCREENING_ROWS) < _SCREENING_SHARE * search.budget
    ]
    pupils = [_trained(search, own, _SCREENING_ROWS, _SCREENING_STEPS) for own in pupils]
    if not pupils:
        return None
    least = min(own.error for own in pupils)
    pupil = next(own for own in pupils if own.error <= LONGER_LAW_GAIN * least)
    rivals = [pupil, *(_with_radius(search, base, recordings, pupil, radius) for radius in others)]
    pupil = min((_trained(search, own, _SCREENING_ROWS, _SCREENING_STEPS) for own in rivals), key=lambda own: own.error)
    early = calibrated(search, _candidate(base, pupil, 0))
    if early is None or early.error > search.best().error:
        return early
    constant = np.array([not factors for _, factors in pupil.law.architecture.terms], dtype=bool)
    needed = (term_shares(pupil.law, pupil.probes) > _NEGLIGIBLE_SHARE) | (constant & bool(choices.offset))
    return (
        _fit(search, base, _trained(search, pupil._replace(law=pupil.law.keeping(needed)), _ROWS, _MOST_STEPS)) or early
    )


def _fit(search: Search, base: Candidate, pupil: _Pupil) -> Fit | None:
    """The trained network as it is, or with its last layer calibrated through the solver if that forecasts better."""
    plain = calibrated(search, _candidate(base, pupil, 0), required=search.choices.needs_network)
    if plain is None or search.is_exact(plain):
        return plain
    tuned = calibrated(search, replace(plain.candidate, network=_network(pupil, _MOST_CALIBRATED)))
    return tuned if tuned is not None and tuned.held_out_error < plain.held_out_error else plain


def _candidate(base: Candidate, pupil: _Pupil, free: int) -> Candidate:
    euler = base.own_steps and base.integrator.method == "euler"
    return replace(
        base,
        parts=(),
        weights=np.zeros(0),
        conserved=(),
        derivatives=Derivatives(accuracy=2 * max(1, pupil.law.architecture.stencil.radius)),
        integrator=base.integrator if euler else Integrator(),
        own_steps=euler,
        network=_network(pupil, free),
    )


def _new(
    search: Search, base: Candidate, recordings: list[FieldData], form: Form, radius: int | None, with_terms: bool
) -> _Pupil:
    architecture = _architecture(search, base, form, 1 if radius is None else radius)
    survey = Survey.of(
        [copy for data in recordings for copy in orbit(data, search.choices.augment)], architecture, base.domain
    )
    law = _started(search, survey, base, form, with_terms)
    return _Pupil(law, survey.probes, _equations(search, base, recordings, law))


def _with_radius(search: Search, base: Candidate, recordings: list[FieldData], pupil: _Pupil, radius: int) -> _Pupil:
    """The same network on another stencil. It reads two derivatives at most, which every stencil has."""
    old = pupil.law.architecture
    new = _new(search, base, recordings, (old.input_order or 0, old.weighted_order or 0), radius, with_terms=False)
    rows = {feature_factor(new.law.architecture, row): row for row in range(len(new.law.feature_scales))}
    moved = [rows.get(feature_factor(old, row), -1) for row in range(len(old.layout))]
    law = pupil.law.keeping(np.array([all(moved[row] >= 0 for row in factors) for _, factors in old.terms], dtype=bool))
    terms = tuple((output, tuple(moved[row] for row in factors)) for output, factors in law.architecture.terms)
    scales = new.law.feature_scales.copy()
    scales[[row for row in moved if row >= 0]] = law.feature_scales[np.array(moved) >= 0]
    law = Law(replace(new.law.architecture, terms=terms), scales, law.response_scales, law.parameters)
    probes = replace(new.probes, features=new.probes.features * (new.law.feature_scales / scales)[:, None])
    return _Pupil(law, probes, _equations(search, base, recordings, law))


def _equations(search: Search, base: Candidate, recordings: list[FieldData], law: Law) -> Equations:
    choices, problem, domain = search.choices, search.problem, base.domain
    frames = max(data.num_frames for data in recordings)
    euler = base.own_steps and base.integrator.method == "euler"
    name = "euler" if euler else choices.quadrature or ("simpson" if frames > 2 else "trapezoid")
    smoothing = (
        min(problem.scheme.smoothing[0], max(0, (frames - 3) // 2)),
        problem.noisy * min(12 // domain.rank**2, min(domain.grid) // 10),
    )
    rows = max(_ROWS if problem.projection else _DRAWN_ROWS, 3 * len(law.parameters))
    copies = [copy for data in recordings for copy in orbit(data, choices.augment)]
    scheme = Scheme(name, choices.smoothing or smoothing)
    return Collocation(copies, domain, scheme, rows, choices.seed, problem.projection).equations(law)


def _network(pupil: _Pupil, most: int) -> Network:
    """The law, with up to so many parameters free: the terms' weights, then the last layer from its bias back."""
    law = pupil.law
    count, total = len(law.term_weights), len(law.parameters)
    last = law.layers[-1][0].size + law.layers[-1][1].size
    free = np.r_[:count, total - 1 : total - 1 - last : -1][:most]
    return Network(law.parameters[free], np.ones(len(free)), law, pupil.probes, free)


def _with_known_part(pieces: list[FieldData], base: Candidate) -> list[FieldData]:
    """The frames, with any known part taken over by the forcing or taken off the source."""
    if not base.known:
        return pieces
    domain, known = base.domain, replace(base, parts=(), weights=np.zeros(0), conserved=()).equation
    respond = equation_stepper(known, Values(()), domain, Integrator()).respond
    name, sign = ("forcing", 1) if domain.task == "evolution" else ("source", -1)

    def shifted(data: FieldData) -> FieldData:
        response = from_planar(host, respond(np.moveaxis(data.inputs(0), -1, 0).astype(np.float64)))[None]
        return data.replace(**{name: sign * response + (0 if getattr(data, name) is None else data.read(name))})

    return [shifted(data) for data in pieces]


def _architecture(search: Search, base: Candidate, form: Form, radius: int) -> Architecture:
    choices, domain = search.choices, base.domain
    footprint = choices.footprint or (default_footprint(domain.rank) if form is None or domain.rank == 1 else "cross")
    reads_slopes = any(any(f.orders) and f.channel >= domain.channels for f in base.equation.factors)
    return Architecture(
        Stencil(domain.rank, radius, footprint),
        domain.channels,
        domain.conditioning_channels,
        conditioning_window=choices.conditioning_window or (form is not None and reads_slopes),
        symmetry=symmetry_names(choices.symmetry),
        window_channels=None if choices.window_channels is None else tuple(choices.window_channels),
        modulus=choices.modulus,
    )


def _started(search: Search, survey: Survey, base: Candidate, form: Form, with_terms: bool) -> Law:
    choices, law, domain = search.choices, survey.law, base.domain
    reads, weights = form or (None, None)
    hidden = hidden_widths(choices.hidden or _WIDTH)
    architecture = replace(law.architecture, hidden=hidden, input_order=reads, weighted_order=weights)
    terms = dict(_as_window_terms(base, law)) if with_terms else {}
    if weights is not None:
        linear = [term for term in polynomial_terms(architecture, 0) if architecture.order(term[1][0]) <= 2]
        terms = {term: 0.0 for term in linear if survey.live[term[1][0]]} | terms
        terms = {term: own for term, own in terms.items() if max(map(architecture.order, term[1]), default=0) > weights}
    # Where the field passes through zero, the network's part vanishes, and only a constant can give a response.
    spans_zero = all(low < 0.01 * high and high > 0.01 * low for low, high in zip(domain.low, domain.high, strict=True))
    if choices.offset or (choices.offset is None and form is not None and spans_zero):
        terms = dict.fromkeys(polynomial_terms(architecture, None, offset=True), 0.0) | terms
    law = law.with_terms(tuple(terms), np.array(list(terms.values())))
    return law.with_network(replace(architecture, terms=tuple(terms)), choices.seed)


def _as_window_terms(base: Candidate, law: Law) -> Iterator[tuple[Term, float]]:
    """Those of the equation's fitted terms that the window can hold, in its scaled units."""
    architecture, units = law.architecture, feature_units(law, base.domain)
    rows = {feature_factor(architecture, row): row for row in range(len(architecture.layout))}
    for coefficient, term in expanded(replace(base.equation, known=()).weighted(base.weights)):
        if term.output in architecture.fold.canonical and all(factor in rows for factor in term.factors):
            factors = tuple(sorted(rows[factor] for factor in term.factors))  # type: ignore[index]
            weight = coefficient * np.prod(units[list(factors)]) / law.response_scales[term.output]
            yield (architecture.fold.canonical.index(term.output), factors), float(weight)


def _trained(search: Search, pupil: _Pupil, rows: int, steps: int, effort: float = 1.0) -> _Pupil:
    """In two rounds, the second without the windows that fit far worse than most."""
    law, rows = pupil.law, max(rows, 3 * len(pupil.law.parameters))
    affordable = effort * _SHARE_OF_THE_BUDGET * search.budget / 2 / _seconds(pupil, rows)
    for second in (False, True):
        equations = (pupil.equations.robust(law) if second else pupil.equations).thinned(rows, search.choices.seed)
        for iterate in law_iterates(law, equations, int(np.clip(affordable, _SCREENING_STEPS, steps)) // 2, 1e-8):
            law = replace(law, parameters=iterate.parameters)
            figures = {"loss": iterate.loss, "damping": iterate.damping}
            search.listener(f"training a network of {len(law.parameters)} parameters", figures)
    return pupil._replace(law=law)


def _seconds(pupil: _Pupil, rows: int) -> float:
    """About how long a step of Gauss–Newton takes."""
    sample = pupil.equations.thinned(max(rows, 3 * len(pupil.law.parameters)), 0)
    products = sample.target.size * len(pupil.law.parameters) ** 2 + 150 * jacobian_entries(pupil.law, sample)
    return products / _PRODUCTS_PER_SECOND
