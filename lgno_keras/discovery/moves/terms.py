"""Adding, dropping and exchanging terms, each judged from one quadratic form of the present law."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import islice

from lgno_keras.discovery.library import Centred, required_parts
from lgno_keras.discovery.problem import Problem
from lgno_keras.discovery.proposal import Proposal
from lgno_keras.discovery.selection import NEGLIGIBLE, Standing, chosen
from lgno_keras.inference.estimate import Estimate, QuadraticForm
from lgno_keras.inference.regression import Subset, complexity_of, is_redundant, size_of
from lgno_keras.symbolic.parameters import OFFSETS
from lgno_keras.symbolic.terms import Sum, collected, factors_in, scaled

NEARLY = 0.7
"""A law that costs less than so many terms more than another may yet be the better."""

_MOST_TRIED, _FAR_OFF = 3, 0.3
_LEAST_LEFT = 0.01
"""A quadratic form is not believed to leave less than this share of the systematic misfit."""
_CANCELLED = 1e-3


class Neighbours:
    """The laws near an estimate: subsets of its parts and of others from the library."""

    def __init__(self, problem: Problem, proposal: Proposal, *, with_centred: bool = True) -> None:
        self._problem, self.proposal, self._with_centred = problem, proposal, with_centred
        self._forms: dict[Estimate, QuadraticForm | None] = {}

    def form(self, law: Estimate) -> QuadraticForm | None:
        """None while the budget allows none."""
        self._forms[law] = self._forms.get(law) or self._form(law)
        return self._forms[law]

    def without_centred(self, order: int) -> Neighbours:
        if not self._with_centred or not any(map(_is_centred, self._problem.library(order))):
            return self
        return Neighbours(self._problem, self.proposal, with_centred=False)

    def promising(self, law: Estimate) -> Iterator[Estimate]:
        """The few well-posed laws that the form expects to cost least, found by a local search over its subsets."""
        if law.system.network or (form := self.form(law)) is None:
            return
        subsets, best = self.subsets(form), form.present
        for _ in range(4):
            if (better := chosen(sorted(subsets), lambda subset: self.standing(form, subset))) == best and _:
                break
            best = better
            subsets |= set(map(self._completed(form), form.regression.neighbours(best)))
        price = self.standing(form, best).price
        costs = {subset: self.standing(form, subset).cost(price) for subset in sorted(subsets)}
        limit = costs[form.present] + NEARLY * max(price, NEGLIGIBLE) * (not law.estimator.takes_steps)
        others = sorted((subset for subset in costs if costs[subset] < limit), key=costs.__getitem__)
        starts = (form.start(subset) for subset in dict.fromkeys([best, *others]) if _is_new(form, subset))
        yield from islice(filter(self._problem.is_well_posed, islice(starts, _MOST_TRIED**2)), _MOST_TRIED)
        # About a law that is far off, the form underrates what a whole set of terms would gain.
        if law.unexplained > _FAR_OFF and not law.is_close:
            cheap = law.chance + _LEAST_LEFT * law.systematic
            if _is_new(form, generous := min(costs, key=lambda subset: self.standing(form, subset).cost(cheap))):
                yield form.start(generous)

    def subsets(self, form: QuadraticForm) -> set[Subset]:
        """Good ones of every size."""
        regression, present = form.regression, form.present
        found = {present, regression.shortened(present), *regression.path(), *regression.grown()}
        return set(map(self._completed(form), {*found, *regression.grown(present, 2), *regression.neighbours(present)}))

    def standing(self, form: QuadraticForm, subset: Subset) -> Standing:
        law, parts = form.estimate, form.parts_of(subset)
        gain = min(law.misfit - form.misfit(subset), max(law.misfit - law.systematic, 0) + (1 - 1e-8) * law.systematic)
        systematic = max(law.systematic - gain, _LEAST_LEFT * law.systematic * (not law.estimator.takes_steps))
        size = sum(map(size_of, parts))
        is_sound = subset == form.present or (self._problem.can_test(size) and not is_redundant(parts))
        misfit = law.misfit - gain if is_sound else float("inf")
        return Standing(size, 0, misfit, law.price(systematic), sum(map(complexity_of, parts)))

    def _completed(self, form: QuadraticForm):  # type: ignore[no-untyped-def]
        required = required_parts(self._problem.domain, self._problem.choices)
        indices = {index for index, part in enumerate(form.parts) if part in required}
        return lambda subset: tuple(sorted({*subset, *indices}))

    def _form(self, law: Estimate) -> QuadraticForm | None:
        """With as many of the library's parts as the estimator can afford, the proposal's next choices first."""
        system, order = law.system, law.system.domain.order
        if not (capacity := law.estimator.capacity(law)):
            return None
        parts = [
            part for part in self._problem.library(order, with_centred=self._with_centred) if part not in system.parts
        ]
        if system.derivatives.kind == "flux":
            parts = [part for part in parts if not any(f.potential for _, term in part for f in factors_in(term))]
        if len(parts) > capacity:
            is_steady = system.has_source or OFFSETS in law.parameters
            allowed = set(parts)
            parts = [part for part in self.proposal.shortlist(system.parts, order, is_steady) if part in allowed]
        return law.form(parts[:capacity])


def untied(law: Estimate) -> Iterator[Estimate]:
    """The same law without parts that share a term, as Δu and u_xx do, and without the terms that cancel there."""
    counts = Counter(term for part in law.system.parts for _, term in part)
    pairs = list(zip(law.system.parts, law.parameters.coefficients, strict=True))
    sharing = [(part, weight) for part, weight in pairs if any(counts[term] > 1 for _, term in part)]
    if not sharing or any(len({term.output for _, term in part}) > 1 or _is_centred(part) for part, _ in sharing):
        return
    entries = [entry for part, weight in sharing for entry in scaled(part, weight)]
    kept = [pair for pair in pairs if pair not in sharing] + [
        (((1.0, term),), total)
        for total, term in collected(entries)
        if abs(total) > _CANCELLED * max(abs(value) for value, other in entries if other == term)
    ]
    yield law.with_parts([part for part, _ in kept], [weight for _, weight in kept])


def uncentred(law: Estimate) -> Estimate | None:
    """The same law with each power in its centred parts as a part of its own. None if it has no such part."""
    if not any(map(_is_centred, law.system.parts)):
        return None
    weights: dict[Sum, float] = defaultdict(float)
    for part, weight in zip(law.system.parts, law.parameters.coefficients, strict=True):
        for degree in {_degree(entry) for entry in part}:
            power = tuple(entry for entry in part if _degree(entry) == degree)
            weights[scaled(power, 1 / power[0][0])] += weight * power[0][0]
    return law.with_parts(list(weights), list(weights.values()))


def _is_new(form: QuadraticForm, subset: Subset) -> bool:
    """Whether it is more than the present law's terms in another grouping that is no shorter."""
    ours, theirs = ({term for index in chosen for _, term in form.parts[index]} for chosen in (form.present, subset))
    return ours != theirs or len(subset) < len(form.present)


def _degree(entry: tuple) -> int:
    return len(list(factors_in(entry[1])))


def _is_centred(part: Sum) -> bool:
    return isinstance(part, Centred)
