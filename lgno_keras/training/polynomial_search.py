"""The polynomial candidates of a fit, the cheapest first."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from lgno_keras.numerics.architecture import Term
from lgno_keras.numerics.law import Law
from lgno_keras.numerics.sampling import Survey
from lgno_keras.numerics.terms import polynomial_terms
from lgno_keras.training.collocation import Equations, TooLittleData
from lgno_keras.training.contest import Contest
from lgno_keras.training.noise import NOISY, smoothings
from lgno_keras.training.quadrature import Scheme
from lgno_keras.training.sparse import PolynomialFit

_MOST_TERMS = 450
_MOST_LEVELS = 6
_BETTER = 0.7
# Beyond the quadratic library, as (degree, slopes): products of gradients such as |∇u|², and quintic reactions.
_RICHER = ((2, True), (4, False))


def search_polynomials(contest: Contest) -> None:
    """Enter the quadratic library on every stencil and kernel, then richer ones where that did best."""
    choices = contest.choices
    kernels = smoothings(contest.recordings, contest.noise) if choices.smoothing is None else [choices.smoothing]
    kernels = kernels if contest.evolving else kernels[:1]
    windows = [False, True] if choices.conditioning_window is None else [choices.conditioning_window]
    windows = windows if contest.domain.conditioning_channels else [False]
    stencils = choices.stencils(contest.recordings[0].grid)
    for smoothing in kernels:
        # With real noise, wide stencils only add ways to fit it, and the strong form is just a baseline.
        tried = stencils if contest.noise < 10 * NOISY else stencils[: 4 if any(smoothing) else 2]
        for stencil, window in itertools.product(tried, windows):
            try:
                _enter_quadratic(contest, contest.survey(stencil, window), smoothing)
            except TooLittleData:
                if not contest.candidates:
                    raise
            if contest.settled:
                return
    if choices.degree is None:
        leader = contest.simplest(contest.candidates)
        architecture = leader.law.architecture
        for stencil in dict.fromkeys([stencils[0], architecture.stencil]):
            _enter_richer(contest, contest.survey(stencil, architecture.conditioning_window), leader.scheme)


def quadratures(contest: Contest, smoothing: tuple[int, int]) -> list[str]:
    """The time rules to try, the default first."""
    if contest.choices.quadrature or not contest.evolving:
        return [contest.choices.quadrature or "simpson"]
    if contest.choices.integrator == "euler" and contest.choices.substeps in (None, 1):
        return ["euler"]
    if max(data.num_frames for data in contest.recordings) < 3:
        return ["trapezoid", "euler"]
    return ["simpson"] if any(smoothing) else ["simpson", "euler", "hermite"]


def _enter_quadratic(contest: Contest, survey: Survey, smoothing: tuple[int, int]) -> None:
    terms = _quadratic_library(contest, survey)
    if contest.candidates and not _fits(contest, survey, terms):
        return
    trials = []
    for name in quadratures(contest, smoothing):
        with suppress(TooLittleData if trials else ()):
            scheme = Scheme(name, smoothing)
            equations, whole = _robust_equations(contest, survey, scheme, terms)
            trials.append((equations.error(whole) * (1 if trials else _BETTER), scheme, equations))
    _, scheme, equations = min(trials, key=lambda trial: trial[0])
    _enter_levels(contest, survey, scheme, equations, PolynomialFit(survey.law, terms, equations))


def _enter_richer(contest: Contest, survey: Survey, scheme: Scheme) -> None:
    equations, whole = _robust_equations(contest, survey, scheme, _quadratic_library(contest, survey))
    for degree, slopes in _RICHER:
        terms = _library(contest, survey, degree, slopes)
        if not contest.settled and _fits(contest, survey, terms):
            fit = PolynomialFit(survey.law, terms, equations)
            if equations.error(fit.unpruned()) < 0.5 * equations.error(whole):
                _enter_levels(contest, survey, scheme, equations, fit)


def _robust_equations(contest: Contest, survey: Survey, scheme: Scheme, terms: list[Term]) -> tuple[Equations, Law]:
    equations = contest.equations(survey.law, scheme)
    whole = PolynomialFit(survey.law, terms, equations).unpruned()
    return equations.robust(whole), whole


def _quadratic_library(contest: Contest, survey: Survey) -> list[Term]:
    """The library of degree 2, or of a lower degree where there are too many channels for that."""
    degrees = (2, 1, 0) if contest.choices.degree is None else (contest.choices.degree,)
    libraries = [_library(contest, survey, degree, slopes=False) for degree in degrees]
    return next((terms for terms in libraries if _fits(contest, survey, terms)), libraries[-1])


def _library(contest: Contest, survey: Survey, degree: int, slopes: bool) -> list[Term]:
    terms = polynomial_terms(survey.law.architecture, degree, slopes=slopes, offset=contest.choices.offset is not False)
    return [term for term in terms if survey.live[list(term[1])].all()]


def _fits(contest: Contest, survey: Survey, terms: Sequence[Term]) -> bool:
    return len(terms) <= _MOST_TERMS * (1 if contest.projection else survey.law.architecture.outputs)


def _enter_levels(contest: Contest, survey: Survey, scheme: Scheme, equations: Equations, fit: PolynomialFit) -> None:
    """Enter the pruning levels that could win: not far worse than a law already in, nor larger for nothing."""
    pinned = contest.choices.offset
    laws = [] if pinned else fit.pruned(offset=False)
    laws += [] if pinned is False else [law for law in fit.pruned(offset=True) if law.architecture.has_offset]
    if pinned and not laws:
        laws = [fit.unpruned()]
    levels: list[tuple[Law, float]] = []
    for law, error in sorted(
        ((law, equations.error(law)) for law in laws), key=lambda pair: (len(pair[0].parameters), pair[1])
    ):
        offset = law.architecture.has_offset
        rivals = [other for rival, other in levels if offset or not rival.architecture.has_offset]
        if error < (_BETTER if offset else 0.99) * min(rivals, default=np.inf):
            levels.append((law, error))

    known = [
        entry for entry in contest.candidates if entry.scheme.smoothing == scheme.smoothing and np.isfinite(entry.score)
    ]
    leader = min(known, key=lambda entry: entry.score, default=None)
    levels = [level for level in levels if leader is None or level[1] < 3 * leader.residual]
    if len(levels) > _MOST_LEVELS:
        # Keep the levels that gain the most for each added term, and the last.
        sizes = np.array([len(law.parameters) for law, _ in levels])
        gains = -np.diff(np.log([max(error, 1e-12) for _, error in levels]), prepend=np.log(levels[0][1])) / np.sqrt(
            np.diff(sizes, prepend=0).clip(min=1)
        )
        gains[-1] = np.inf
        levels = [levels[index] for index in sorted(np.argsort(-gains)[:_MOST_LEVELS])]
    for law, error in levels:
        if not contest.settled:
            contest.enter(law, survey.probes, scheme, error)
