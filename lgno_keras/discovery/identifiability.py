"""Which other equations a recording does not rule out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import stats

from lgno_keras.discovery.moves.terms import NEARLY, Neighbours
from lgno_keras.discovery.problem import Problem
from lgno_keras.discovery.selection import NEGLIGIBLE
from lgno_keras.inference.estimate import Estimate, QuadraticForm
from lgno_keras.inference.integration import with_probes
from lgno_keras.inference.joint.estimator import PEAKS
from lgno_keras.inference.regression import Subset, is_redundant, size_of
from lgno_keras.stepping.stability import is_ill_posed
from lgno_keras.symbolic.evaluation import value_at
from lgno_keras.symbolic.terms import Factor, Sum, Term, expanded, factors_in

_NEEDED = 3.0
"""A term is surely needed if leaving it out would cost so many times its price."""
_DEPENDENT = 1e-4
"""Two terms are tied to one if they give back all but this share of what it explains."""
_SAME_LAW = 0.002
_OVERDAMPED, _ONE_SIGN = 0.7, 0.05
_MOST_RIVALS = 4
_MATTERS, _USUAL_SHARE, _FAVOURED = 0.05, 0.3, 2.0
"""A term's least share of a law's effect that matters, its usual one, and the odds at which it may be missing."""


class Alternatives(NamedTuple):
    """Laws that fit about as well.

    Attributes:
        rivals: Those that lack one of the law's terms, and are as short or cannot be told from it in principle.
        hinted: The law with a further term that would matter, and that the readings favour without proving it.
        longer: Others that lack one, and the law with a term that nearly pays for itself.
        least_misfit: What the best of all sums of the library's terms would leave.
    """

    rivals: list[Estimate]
    hinted: list[Estimate]
    longer: list[Estimate]
    least_misfit: float

    @property
    def laws(self) -> list[Estimate]:
        return [*self.rivals, *self.hinted[:1], *self.longer]


class _Size(NamedTuple):
    """Of a term after the product rule: its coefficient, and its RMS without that at a law's probes."""

    coefficient: float
    rms: float


def alternatives(problem: Problem, neighbours: Neighbours, law: Estimate, main: list[int]) -> Alternatives | None:
    """From the law's quadratic form. `main` are its parts that are physics. None if the budget allows no form."""
    if (form := neighbours.form(law)) is None:
        return None
    price, regression = max(problem.standing(law).price, NEGLIGIBLE), form.regression
    rivals: list[Subset] = []
    longer: list[Subset] = []
    for index in main:
        shorter = tuple(kept for kept in form.present if kept != index)
        explained = form.misfit(shorter) - law.misfit
        if explained < (1 if law.estimator.takes_steps else _NEEDED) * price:
            rivals.append(shorter)
            continue
        for subset in regression.stand_ins(form.present, index):
            lacks_it = not {t for _, t in form.parts[index]} <= {t for kept in subset for _, t in form.parts[kept]}
            if lacks_it and (loss := form.misfit(subset) - law.misfit) < NEARLY * price:
                # A linear term is plainer than its stand-ins. Between two forms of a nonlinear one, nothing decides.
                is_as_plain = _size(form, subset) <= _size(form, form.present) or (
                    len(subset) == len(form.present) and size_of(form.parts[index]) > 1
                )
                is_rival = is_as_plain or abs(loss) + price < _DEPENDENT * explained
                (rivals if is_rival else longer).append(subset)
    longer = sorted(longer, key=lambda subset: _size(form, subset))[:1]
    longer += [s for s in regression.additions(form.present, 1) if law.misfit - form.misfit(s) > price / 2]
    least = min(form.misfit(subset) for subset in regression.path() if not is_redundant(form.parts_of(subset)))
    rivals.sort(key=lambda subset: (_size(form, subset), form.misfit(subset)))
    further = regression.additions(form.present, _MOST_RIVALS)
    hinted = [subset for subset in further if _bayes_factor(form, subset, price) > _FAVOURED]
    return Alternatives(
        _sound(problem, form, rivals), _well_posed(problem, form, hinted), _sound(problem, form, longer), least
    )


def only_travels(law: Estimate, main: list[Sum], samples: int) -> bool:
    """Whether the law only carries one shape along. Any equation with such a solution would look the same."""
    terms = [term for part in main for _, term in part] + [term for _, term in law.system.fixed]
    carrying = (
        term.degree == term.order == 1 and isinstance(f := term.factors[0], Factor) and f.channel == term.output
        for term in terms
    )
    is_free = not (law.system.domain.forced or law.system.domain.order == 2)
    return samples == 1 and is_free and bool(terms) and all(carrying) and law.system.domain.task == "evolution"


def is_overdamped(law: Estimate) -> bool:
    """Whether a law of second order in time only relaxes at its probes, as one with a hidden field does."""
    system = law.system
    if system.domain.order == 1 or system.probes is None:
        return False
    terms = system.right_side(law.parameters)
    damping = tuple(
        entry for entry in terms if any(system.notation.is_velocity(f.channel) for f in factors_in(entry[1]))
    )
    damped, whole = _rms(law, (damping, terms))
    return damped > _OVERDAMPED * whole


def only_bends(law: Estimate) -> bool:
    """Whether three powers of a field add up to a reaction of one sign, as the series of any smooth function does."""
    system = law.system
    if system.probes is None:
        return False
    terms, states = expanded(system.right_side(law.parameters)), system.states(law.parameters)
    for field in range(system.domain.channels):
        plain = Factor(field, (0,) * system.domain.rank)
        powers = tuple(entry for entry in terms if entry[1].output == field and set(entry[1].factors) <= {plain})
        if len({term.degree for _, term in powers} - {0}) >= 3:
            positive = np.mean(value_at(powers, states) > 0)
            if min(positive, 1 - positive) < _ONE_SIGN:
                return True
    return False


def _term_sizes(law: Estimate) -> dict[Term, _Size]:
    terms = expanded(law.system.right_side(law.parameters))
    sizes = _rms(law, (((1.0, term),) for _, term in terms))
    return {term: _Size(coefficient, size) for (coefficient, term), size in zip(terms, sizes, strict=True)}


def is_series(parts: Iterable[Sum]) -> bool:
    """Whether three or more powers multiply one derivative, or stand alone and go past the cubic."""
    degrees: dict[tuple, set[int]] = {}
    for _, term in (entry for part in parts for entry in expanded(part)):
        rest = Counter(factor for factor in term.factors if not isinstance(factor, Factor) or any(factor.orders))
        degrees.setdefault((term.output, frozenset(rest.items())), set()).add(term.degree)
    return any(len(found - {0}) >= 3 and (rest or max(found) > 3) for (_, rest), found in degrees.items())


def _bayes_factor(form: QuadraticForm, longer: Subset, price: float) -> float:
    """The Bayes factor for the one further part of a subset, by Savage and Dickey's ratio; 0 if it would not matter.

    Its share of the law's effect on the readings has a normal prior. So evidence that is too weak to pay for a term
    still counts where the readings say little, and a term that they bound tightly does not.
    """
    (index,), regression = set(longer) - set(form.present), form.regression
    effect = abs(regression.solve(longer)[0][longer.index(index)]) * regression.norm(index)
    share = effect / np.sqrt(max(form.misfit(()) - form.estimate.misfit, price))
    # The price is that of a gain of so many variances.
    squared_score = 2 * PEAKS * (form.estimate.misfit - form.misfit(longer)) / price
    if share < _MATTERS or squared_score <= 0 or is_redundant(form.parts_of(longer)):
        return 0.0
    error = share / np.sqrt(squared_score)
    ratio = stats.norm.pdf(share, scale=np.hypot(error, _USUAL_SHARE)) / stats.norm.pdf(share, scale=error).clip(1e-300)
    return float(ratio / size_of(form.parts[index]) ** 4)


def _rms(law: Estimate, sums: Iterable[Sum]) -> list[float]:
    """That of each sum at the law's probes."""
    probes, states = law.system.probes, law.system.states(law.parameters)
    assert probes is not None
    return [float(probes.rms(value_at(expanded(entries), states) + 0 * probes.weights)) for entries in sums]


def _well_posed(problem: Problem, form: QuadraticForm, subsets: list[Subset]) -> list[Estimate]:
    return list(filter(problem.is_well_posed, map(form.start, subsets)))


def _size(form: QuadraticForm, subset: Subset) -> float:
    return sum(size_of(form.parts[index]) for index in subset)


def _sound(problem: Problem, form: QuadraticForm, subsets: list[Subset]) -> list[Estimate]:
    """The first few that are well-posed, are no series, and are not the same law in other words."""
    readings, inputs = problem.readings, problem.readings.inputs(form.estimate.system.domain.order)
    found, known = [], [_term_sizes(with_probes(form.estimate, inputs))] if subsets else []
    for subset in list(dict.fromkeys(subsets))[: 2 * _MOST_RIVALS]:
        if is_series(form.parts_of(subset)):
            continue
        other = with_probes(form.start(subset), inputs)
        sizes = _term_sizes(other)
        if not any(_same_law(sizes, seen) for seen in known) and not is_ill_posed(
            other.system, other.parameters, readings.duration
        ):
            found.append(other)
            known.append(sizes)
    return found[:_MOST_RIVALS]


def _same_law(ours: dict[Term, _Size], theirs: dict[Term, _Size]) -> bool:
    """Whether they only group the same terms differently."""
    absent, largest = _Size(0.0, 0.0), max((abs(size.coefficient) * size.rms for size in ours.values()), default=0)
    pairs = ((ours.get(term, absent), theirs.get(term, absent)) for term in {*ours, *theirs})
    return all(abs(a.coefficient - b.coefficient) * max(a.rms, b.rms) <= _SAME_LAW * largest for a, b in pairs)
