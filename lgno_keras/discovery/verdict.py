"""Step 5: say how far the chosen law can be trusted, and what else the recording allows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from operator import attrgetter
from typing import NamedTuple

from lgno_keras.discovery.candidate import Candidate
from lgno_keras.discovery.choice import CLEAR_GAIN, LONGER_LAW_GAIN, NEGLIGIBLE_ERROR, USEFUL
from lgno_keras.discovery.corrections import correcting_parts
from lgno_keras.discovery.proposal import Proposal
from lgno_keras.discovery.revision import Neighbourhood, neighbourhood
from lgno_keras.discovery.search import Fit, Search
from lgno_keras.symbolic.notation import Notation
from lgno_keras.symbolic.terms import Factor, Sum, collected, expanded, scaled
from lgno_keras.symbolic.text import folded, named, sum_text

_SMALL_REMAINDER = 0.1
_MOST_PARTS_PER_FIELD = 8
_MOST_ALTERNATIVES = 5
_SAME_LAW = 0.02


class Verdict(NamedTuple):
    """`kind` is "law", "ambiguous", "approximation" or "nothing", and `reason` says why in plain words."""

    kind: str
    reason: str
    alternatives: tuple[str, ...] = ()


def judged(search: Search, proposal: Proposal, fit: Fit, lasting: bool) -> Verdict:
    own, trial = fit.candidate, search.trial(fit.candidate.setting.order)
    doing = "forecasts frames" if search.problem.evolving else "gives the source at points"
    empty = not (own.equation.terms or own.network)
    if empty or not fit.error < USEFUL * min(1.0, trial.trivial):
        return Verdict("nothing", f"No law was found that {doing} left out of the fit clearly better than none does.")
    if own.network is not None:
        return Verdict(
            "approximation",
            f"It {doing} left out of the fit, but a network is no equation: do not read its terms as physics.",
        )

    corrections = correcting_parts(search, proposal, own)
    main = [part for index, part in enumerate(own.parts) if index not in corrections]
    near = neighbourhood(search, proposal, fit)
    rivals, others = _alternatives(search, near, main)
    alternatives = tuple(dict.fromkeys(_text(search, candidate) for candidate in (*rivals, *others)))[
        :_MOST_ALTERNATIVES
    ]
    if doubt := next(_doubts(search, fit, main, lasting), None):
        reason = f"It {doing} left out of the fit, but {doubt}, so do not read its terms as physics."
        return Verdict("approximation", reason, alternatives)
    if rivals:
        return Verdict("ambiguous", _ambiguity(own, rivals), alternatives)
    return Verdict(
        "law",
        f"It {doing} left out of the fit far better than no law does, and no rival as short matches it.",
        alternatives,
    )


def _doubts(search: Search, fit: Fit, main: list[Sum], lasting: bool) -> Iterator[str]:
    own = fit.candidate
    if not search.explains(fit):
        if (left := search.unexplained(fit)) > _SMALL_REMAINDER:
            yield f"it leaves {min(left, 1):.0%} of the motion unexplained"
        if left > LONGER_LAW_GAIN * min(search.standing(other).error for other in search.fits):
            yield "a much longer law fits clearly better"
    if len(main) > _MOST_PARTS_PER_FIELD * own.setting.channels or _is_series(main):
        yield "it is a long series, which may stand for another function"
    if not lasting:
        yield "it grows without bound beyond the training frames"


def _is_series(parts: list[Sum]) -> bool:
    """Whether three or more powers multiply one derivative, or stand alone and go past the cubic."""
    degrees: dict[tuple, set[int]] = {}
    for _, term in (entry for part in parts for entry in expanded(part)):
        rest = Counter(factor for factor in term.factors if not isinstance(factor, Factor) or any(factor.orders))
        degrees.setdefault((term.output, frozenset(rest.items())), set()).add(term.degree)
    return any(len(own - {0}) >= 3 and (rest or max(own) > 3) for (_, rest), own in degrees.items())


def _alternatives(search: Search, near: Neighbourhood, main: list[Sum]) -> tuple[list[Candidate], list[Candidate]]:
    """The laws as short that the rule cannot tell from this one; and a longer match, with any that beat it narrowly."""
    own, present = near.fit.candidate, near.standing(near.own)
    matching = max(LONGER_LAW_GAIN * present.error, NEGLIGIBLE_ERROR)
    rivals: list[Candidate] = []
    longer: list[Candidate] = []
    better: list[Candidate] = []
    for subset in sorted(near.near(), key=lambda subset: near.standing(subset).error):
        standing, shared = near.standing(subset), tuple(index for index in subset if index in near.own)
        if set(main) <= {near.parts[index] for index in subset}:
            if len(subset) > len(near.own) and CLEAR_GAIN * standing.error < present.error:
                better += [] if search.explains(near.fit) else [near.candidate(subset)]
        # A stand-in only counts if the law needs it.
        elif standing.error <= matching and (shared == subset or near.standing(shared).error > matching):
            candidate = near.candidate(subset)
            (rivals if standing.size <= present.size else longer).extend([candidate] * (not _same_law(own, candidate)))
    by_complexity = attrgetter("complexity")
    return sorted(rivals, key=by_complexity), [*sorted(longer, key=by_complexity)[:1], *better]


def _same_law(first: Candidate, second: Candidate) -> bool:
    """Whether they only group the same terms differently."""
    ours, theirs = ({term: c for c, term in expanded(own.equation.weighted(own.weights))} for own in (first, second))
    largest = {
        order: max(abs(c) for term, c in (*ours.items(), *theirs.items()) if (term.order, term.degree) == order)
        for order in {(term.order, term.degree) for term in (*ours, *theirs)}
    }
    return all(
        abs(ours.get(term, 0.0) - theirs.get(term, 0.0)) <= _SAME_LAW * largest[term.order, term.degree]
        for term in (*ours, *theirs)
    )


def _text(search: Search, candidate: Candidate) -> str:
    domain = candidate.setting
    terms = named(candidate.equation.weighted(candidate.weights), domain, Notation.of(domain, len(candidate.profiles)))
    return "; ".join(f"{left} = {sum_text(folded(own, domain))}" for left, own in terms.items())


def _ambiguity(own: Candidate, rivals: list[Candidate]) -> str:
    notation = Notation.of(own.setting)

    def names(parts: list[Sum]) -> str:
        unit = (collected(scaled(part, 1 / abs(part[0][0]))) for part in dict.fromkeys(parts))
        return " or ".join(notation.sum(part, lambda value: f"{value:g}", bare_ones=True) for part in unit)

    lost = names([part for rival in rivals[:3] for part in own.parts if part not in rival.parts])
    gained = names([part for rival in rivals[:3] for part in rival.parts if part not in own.parts])
    return (
        f"The recording cannot tell {lost} from {gained or 'no term at all'}. "
        "One with several wavelengths and a wider range of values, or with less noise, would."
    )
