"""The network candidates of a fit, for laws that no polynomial captures."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from lgno_keras.models.lgno import default_footprint, hidden_widths
from lgno_keras.numerics.law import Law
from lgno_keras.numerics.sampling import Survey
from lgno_keras.numerics.stencil import Stencil
from lgno_keras.numerics.terms import polynomial_terms, term_shares
from lgno_keras.training.collocation import Equations, TooLittleData
from lgno_keras.training.contest import ROWS, Candidate, Contest
from lgno_keras.training.gauss_newton import MOST_JACOBIAN_ENTRIES, jacobian_entries, law_iterates
from lgno_keras.training.noise import NOISY
from lgno_keras.training.polynomial_search import quadratures
from lgno_keras.training.quadrature import Scheme

_GOOD_ENOUGH = 2e-5
_WIDTH = 10
_POINTS = 3000
# Multiply-adds for one network's training, by the grid's rank.
_WORK = {1: 6e10, 2: 2e11, 3: 2e11}
_NEGLIGIBLE_SHARE = 1e-3
# The derivatives that a network (reads, weights): a reaction, a quasi-linear law, and any second-order law.
_FORMS = ((0, 0), (0, 2), (2, 2))


def search_networks(contest: Contest) -> None:
    choices = contest.choices
    if choices.hidden is not None and not choices.hidden:
        return
    pinned = bool(choices.hidden) or choices.polynomial is False
    leader = min(contest.candidates, key=lambda entry: (entry.score, entry.residual), default=None)
    if pinned:
        rank = contest.domain.rank
        stencil = Stencil(
            rank, 1 if choices.radius is None else choices.radius, choices.footprint or default_footprint(rank)
        )
        survey = contest.survey(stencil, bool(choices.conditioning_window))
        if not choices.polynomial:
            _enter(contest, survey, _start(contest, survey, (None, None), None), leader, effort=8.0)
        if (
            choices.polynomial is not False
            and contest.candidates
            and not (contest.settled and contest.candidates[-1].score <= contest.rounding and not choices.polynomial)
        ):
            base = _base(contest, survey)
            _enter(contest, survey, _start(contest, survey, (None, None), base), leader, effort=2.0)
        return

    assert leader is not None
    architecture = leader.law.architecture
    narrowest = choices.stencils(contest.recordings[0].grid)[0]
    wider = [
        entry.law.architecture.stencil for entry in contest.candidates if entry.law.architecture.stencil.radius == 3
    ]
    for stencil in dict.fromkeys(
        [narrowest, architecture.stencil if architecture.stencil != narrowest else (*wider, narrowest)[0]]
    ):
        survey = contest.survey(stencil, architecture.conditioning_window)
        for form in _FORMS:
            if contest.best_score < max(_GOOD_ENOUGH, 0.5 * contest.noise):
                return
            with suppress(TooLittleData):
                _enter(contest, survey, _start(contest, survey, form, _base(contest, survey)), leader, effort=1.0)


def _base(contest: Contest, survey: Survey) -> Law:
    """The best polynomial on this stencil, or none."""
    wanted = survey.law.architecture
    entries = [entry for entry in contest.candidates if replace(entry.law.architecture, terms=()) == wanted]
    return contest.simplest(entries).law if entries else survey.law


def _start(contest: Contest, survey: Survey, form: tuple[int | None, int | None], base: Law | None) -> Law:
    """A new network beside the polynomial terms that it cannot stand in for."""
    choices, domain = contest.choices, contest.domain
    architecture = replace(
        survey.law.architecture,
        hidden=hidden_widths(choices.hidden or _WIDTH),
        input_order=form[0],
        weighted_order=form[1],
    )
    known = {} if base is None else dict(zip(base.architecture.terms, base.term_weights, strict=True))
    if form[1] is not None:
        linear = [
            term
            for term in polynomial_terms(architecture, 0)
            if architecture.order(term[1][0]) <= 2 and survey.live[term[1][0]]
        ]
        known = dict.fromkeys(linear, 0.0) | known
        known = {
            term: weight for term, weight in known.items() if max(map(architecture.order, term[1]), default=0) > form[1]
        }
    spans_zero = all(low < 0.01 * high and high > 0.01 * low for low, high in zip(domain.low, domain.high, strict=True))
    if choices.offset or (choices.offset is None and form[1] is not None and spans_zero):
        known = dict.fromkeys(polynomial_terms(architecture, None, offset=True), 0.0) | known
    law = survey.law.with_terms(tuple(known), np.array(list(known.values())))
    return law.with_network(replace(architecture, terms=tuple(known)), choices.seed)


def _enter(contest: Contest, survey: Survey, law: Law, leader: Candidate | None, effort: float) -> None:
    smoothing = contest.choices.smoothing or (leader.scheme.smoothing if leader and contest.noise > NOISY else (0, 0))
    rows = max(_POINTS, 3 * len(law.parameters))
    options = {}
    for name in quadratures(contest, smoothing):
        with suppress(TooLittleData if options else ()):
            everything = contest.equations(law, Scheme(name, smoothing), rows if contest.projection else ROWS)
            everything = everything if leader is None else everything.robust(_base(contest, survey))
            options[Scheme(name, smoothing)] = (everything, everything.thinned(rows, contest.choices.seed))
    scheme = leader.scheme if leader and leader.scheme in options else next(iter(options))
    entries = jacobian_entries(law, options[scheme][1])
    if effort <= 1 and entries > MOST_JACOBIAN_ENTRIES / 10:
        return
    cost = options[scheme][1].target.size * len(law.parameters) ** 2 + 300 * entries
    iterations = int(np.clip(effort * _WORK[contest.domain.rank] / cost, 30, 400))

    law = _trained(contest, law, options[scheme][1], iterations // 3)
    if len(options) > 1:
        # Only a law that fits well can show which time rule made the data.
        trials = {other: _trained(contest, law, equations, 3) for other, (_, equations) in options.items()}
        scheme = min(
            options, key=lambda other: options[other][1].error(trials[other]) * (1 if other == scheme else 1.3)
        )
        law = trials[scheme]
    everything, equations = options[scheme]
    if (
        effort <= 1
        and leader
        and np.isfinite(leader.score)
        and everything.error(law) > 10 * min(entry.residual for entry in contest.candidates if np.isfinite(entry.score))
    ):
        return
    law = _trained(contest, law, equations, iterations // 3)
    if law.architecture.terms and effort <= 1:
        architecture = law.architecture
        kept = term_shares(law, survey.probes) > _NEGLIGIBLE_SHARE
        kept |= [
            bool(contest.choices.offset) and architecture.weighted_row(factors) is None
            for _, factors in architecture.terms
        ]
        law = law.with_terms(
            tuple(term for term, keep in zip(architecture.terms, kept, strict=True) if keep), law.term_weights[kept]
        )
    law = _trained(contest, law, equations, iterations // 3)
    contest.enter(law, survey.probes, scheme, everything.error(law))


def _trained(contest: Contest, law: Law, equations: Equations, iterations: int) -> Law:
    for iterate in law_iterates(law, equations, iterations, tolerance=0.01 * contest.rounding):
        law = replace(law, parameters=iterate.parameters)
        contest.listener(
            f"training {len(law.parameters)} parameters", {"loss": iterate.loss, "damping": iterate.damping}
        )
    return law
