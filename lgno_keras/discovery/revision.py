"""Step 3: add, drop and exchange terms, judging each change from one Jacobian of the rollouts."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from lgno_keras.discovery.calibration import calibrated, jacobian, nudged, offsets_scale
from lgno_keras.discovery.candidate import Candidate
from lgno_keras.discovery.choice import CLEAR_GAIN, Standing, ranked
from lgno_keras.discovery.corrections import correcting_parts
from lgno_keras.discovery.discretisation import discretised
from lgno_keras.discovery.elimination import Regression, Subset
from lgno_keras.discovery.proposal import Proposal
from lgno_keras.discovery.search import PROMISING, Fit, Search
from lgno_keras.discovery.solver import VALUES_AT_ONCE
from lgno_keras.discovery.terms import complexity_of, required_parts, size_of
from lgno_keras.symbolic.terms import Sum, collected, factors_in, scaled

_FEWEST_OFFERED, _MOST_OFFERED = 4, 160
_SHARE_OF_THE_BUDGET = 0.05
_MOST_ROUNDS = 4
_CANCELLED = 1e-3
_LEAST_PREDICTION = 0.2


class Neighbourhood:
    """The laws near a fit: subsets of its parts and of some others, with the errors that its Jacobian predicts."""

    def __init__(self, search: Search, proposal: Proposal, fit: Fit) -> None:
        self.fit, own = fit, fit.candidate
        trial = search.trial(own.setting.order)
        offered = _offered(search, proposal, own)
        self.parts = (*own.parts, *offered)
        self.own: Subset = tuple(range(len(own.parts)))
        required = required_parts(own.setting, search.choices)
        self._required = {index for index, part in enumerate(self.parts) if part in required}

        present = jacobian(search, own, trial.training, fit.misfit)
        matrix = np.hstack([present[:, : len(own.parts)], *_columns(search, fit, offered)])
        weights = trial.training.weights(fit.misfit)[:, None] / trial.unit
        target = (matrix[:, : len(own.parts)] @ own.weights - fit.misfit) * weights[:, 0]
        rows = np.column_stack([matrix * weights, present[:, len(own.parts) :] * weights, target])
        rows = np.vstack([rows, *_keeping_offsets_small(fit, len(offered))])
        columns, free = np.split(rows[:, :-1], [len(self.parts)], axis=1)
        self._regression = Regression(columns, rows[:, -1], [complexity_of(part) for part in self.parts], free)
        self._start = self._regression.residual(self.own) ** 2
        self._least = min(fit.training_error, _LEAST_PREDICTION * trial.noise)
        self._can_test = search.can_test
        self.standing = cache(self._standing)

    def options(self) -> list[Subset]:
        """The subsets that the rule prefers, the best first."""
        subsets = {self.own, self._regression.shortened(self.own), *self._regression.path()}
        constants = {index for index, part in enumerate(self.parts) if not part[0][1].factors}
        for _ in range(_MOST_ROUNDS):
            subsets = set(map(self._completed, subsets))
            best = ranked(sorted(subsets), self.standing)
            # A field that lies far from zero needs a term and the constant together.
            near = {
                self._completed((*own, *more))
                for own in self._regression.neighbours(best[0])
                for more in ((), constants)
            }
            if near <= subsets:
                break
            subsets |= near
        return best

    def near(self) -> list[Subset]:
        return [subset for subset in self._regression.neighbours(self.own) if subset == self._completed(subset)]

    def candidate(self, subset: Subset) -> Candidate:
        own, (weights, changes) = self.fit.candidate, self._regression.solve(subset)
        moved = own.at(np.concatenate([own.weights, own.parameters[len(own.parts) :] + changes]))
        return replace(moved, parts=tuple(self.parts[index] for index in subset), weights=weights)

    def _completed(self, subset: Subset) -> Subset:
        return tuple(sorted({*subset, *self._required}))

    def _standing(self, subset: Subset) -> Standing:
        parts = [self.parts[index] for index in subset]
        square = self.fit.training_error**2 + self._regression.residual(subset) ** 2 - self._start
        error = float(np.sqrt(max(square, self._least**2)))
        size = sum(map(size_of, parts))
        error = error if self._can_test(size, error) else np.inf
        return Standing(size, 0, error, sum(map(complexity_of, parts)))


def revise_terms(search: Search, proposal: Proposal, order: int) -> None:
    """Start from the leader, and from the best law without a profile, which may have covered for a missing term."""
    leader = improved(search, proposal, search.leader(order))
    # Far from the truth, the rule prefers the shortest law, but the closest one is the better start.
    closest = min(
        (fit for fit in search.fits if fit.candidate.setting.order == order), key=lambda fit: fit.error, default=leader
    )
    if leader.error > max(PROMISING, CLEAR_GAIN * closest.error):
        leader = search.best([leader, improved(search, proposal, closest)])
    if leader.candidate.profiles and not search.explains(leader):
        improved(search, proposal, search.leader(order, profiles=False))


def improved(search: Search, proposal: Proposal, fit: Fit) -> Fit:
    """The fit after revision. If it then corrects its grid's error, another discretisation may need no such terms."""
    fit = _revised(search, proposal, fit)
    own, corrections = fit.candidate, correcting_parts(search, proposal, fit.candidate)
    kept = [index for index in range(len(own.parts)) if index not in corrections]
    if corrections and kept:
        bare = calibrated(
            search, replace(own, parts=tuple(own.parts[index] for index in kept), weights=own.weights[kept])
        )
        if bare is not None and (other := search.enter("choosing the discretisation", discretised(search, bare))):
            return search.best([fit, _revised(search, proposal, other)])
    return fit


def _revised(search: Search, proposal: Proposal, fit: Fit) -> Fit:
    """Choose the discretisation and the terms in turn, until neither changes."""
    chain: list[Fit | None] = [fit]
    tried = {frozenset(fit.candidate.parts)}
    for _ in range(_MOST_ROUNDS):
        chain.append(search.enter("choosing the discretisation", discretised(search, fit)))
        start = fit = search.best(chain)
        if not search.affords(search.cost(fit.candidate, rows=fit.candidate.parameters[None].repeat(12, axis=0))):
            break
        near = neighbourhood(search, proposal, fit)
        for subset in near.options()[:2]:
            candidate = near.candidate(subset)
            if subset == near.own or fit is not start:
                break
            if frozenset(candidate.parts) not in tried or fit is not chain[0]:
                tried.add(frozenset(candidate.parts))
                chain.append(search.enter("adding and dropping terms", calibrated(search, candidate)))
                fit = search.best(chain)
        if fit is start:
            break
    untied = _untied(fit.candidate)
    return fit if untied is None else search.best([fit, search.enter("untying terms", calibrated(search, untied))])


def _untied(candidate: Candidate) -> Candidate | None:
    """The same law without parts that share a term, as Δu and u_xx do, and without the terms that cancel there."""
    counts = Counter(term for part in candidate.parts for _, term in part)
    pairs = list(zip(candidate.parts, candidate.weights, strict=True))
    sharing = [(part, weight) for part, weight in pairs if any(counts[term] > 1 for _, term in part)]
    if not sharing or any(len({term.output for _, term in part}) > 1 for part, _ in sharing):
        return None
    entries = [entry for part, weight in sharing for entry in scaled(part, weight)]
    kept = [pair for pair in pairs if pair not in sharing] + [
        (((1.0, term),), total)
        for total, term in collected(entries)
        if abs(total) > _CANCELLED * max(abs(value) for value, own in entries if own == term)
    ]
    return replace(candidate, parts=tuple(part for part, _ in kept), weights=np.array([weight for _, weight in kept]))


def neighbourhood(search: Search, proposal: Proposal, fit: Fit) -> Neighbourhood:
    if fit not in search.neighbourhoods:
        search.neighbourhoods[fit] = Neighbourhood(search, proposal, fit)
    return search.neighbourhoods[fit]


def _keeping_offsets_small(fit: Fit, offered: int) -> list[np.ndarray]:
    """Further rows of the regression, without which smooth offsets could stand in for a constant term."""
    own = fit.candidate
    if own.offsets is None or not len(own.offsets.values):
        return []
    columns = own.split(np.arange(len(own.parameters)))[1 + len(own.profiles)] + offered
    rows = np.zeros((len(columns), len(own.parameters) + offered + 1))
    rows[np.arange(len(columns)), columns], rows[:, -1] = 1.0, -own.offsets.values
    return [rows * fit.training_error / offsets_scale(own)[1] / np.sqrt(len(columns))]


def _offered(search: Search, proposal: Proposal, own: Candidate) -> list[Sum]:
    """As many of the proposal's next choices as a share of the budget pays for."""
    parts = proposal.shortlist(own.parts, own.setting.order, own.has_source or own.offsets is not None)
    if own.derivatives.kind == "flux":
        parts = [part for part in parts if not any(f.potential for _, term in part for f in factors_in(term))]
    parts.sort(key=lambda part: own.offsets is None or bool(part[0][1].factors))
    each = search.cost(own, rows=own.parameters[None].repeat(8, axis=0)) / 4
    return parts[: int(np.clip(_SHARE_OF_THE_BUDGET * search.budget / each, _FEWEST_OFFERED, _MOST_OFFERED))]


def _columns(search: Search, fit: Fit, parts: Sequence[Sum]) -> list[np.ndarray]:
    """The Jacobian's columns for further parts at zero weight. Each rollout carries only the few that it nudges."""
    own = fit.candidate
    segments = search.trial(own.setting.order).training
    together = int(np.clip(VALUES_AT_ONCE // segments.batches[0].given[0].size, 1, 8))
    columns = []
    for first in range(0, len(parts), together):
        added = parts[first : first + together]
        longer = replace(own, parts=(*own.parts, *added), weights=np.pad(own.weights, (0, len(added))))
        chosen = slice(len(own.parts), len(longer.parts))
        rows = nudged(longer, segments)[chosen]
        with np.errstate(all="ignore"):
            column = (search.misfits(longer, segments, rows) - fit.misfit).T / np.diag(rows[:, chosen])
        columns.append(np.where(np.isfinite(column).all(axis=0), column, 0.0))
    return columns
