"""The loop of the search: take the best law so far, try the moves from it, and go on until none pays."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from lgno_keras.discovery.moves import networks, patterns, schemes, starts, terms
from lgno_keras.discovery.problem import Problem
from lgno_keras.discovery.proposal import Proposal
from lgno_keras.discovery.selection import DETAIL, chosen
from lgno_keras.inference.estimate import Effort, Estimate, Estimator, Rejected
from lgno_keras.inference.walls import with_pure_wall
from lgno_keras.symbolic.parameters import OFFSETS
from pde_data import DataError

PROMISING = 0.1
"""A law that leaves less of the motion unexplained is worth revising before other starts are tried."""

_MOST_MOVES = 60
_RARE_ORDER = 5
"""From this order on, a term that a simulator's error would explain is taken for that, whatever it gains."""


class Move(NamedTuple):
    """A kind of change. One that `adds_freedom` is tried only while the best law leaves more than noise."""

    name: str
    starts: Callable[[Estimate], Iterable[Estimate]]
    adds_freedom: bool = False
    effort: Effort = "screen"


class Outcome(NamedTuple):
    """The law that a search chose, and all that it estimated or rejected on the way."""

    law: Estimate
    equation: Estimate
    """The best law without a network."""
    neighbours: terms.Neighbours
    estimates: list[Estimate]
    rejected: list[Rejected]


class Search:
    """Among the laws of one order in time, by one estimator."""

    def __init__(self, problem: Problem, proposal: Proposal, estimator: Estimator, order: int) -> None:
        self._problem, self._estimator, self._order = problem, estimator, order
        self._neighbours = terms.Neighbours(problem, proposal)
        self._starts = starts.starts(problem, proposal, problem.empty(order, estimator), self._best_so_far)
        self._pool: list[Estimate] = []
        self._estimates: list[Estimate] = []
        self._rejected: list[Rejected] = []
        self._tried: set[tuple] = set()

    def outcome(self) -> Outcome:
        """Estimate starts until one is promising, then descend from the best by moves."""
        for start in self._starts:
            self._estimate("calibrating a proposal", start, "screen" if self._pool else "search")
            if self._pool and self._leader().unexplained < PROMISING:
                break
        if not self._pool:
            raise DataError(_failure(self._rejected))
        self._descend(self._moves())
        # Centred terms help to find a law. It is told in plain ones, each of which must earn its place.
        if (plain := terms.uncentred(self._leader())) is not None:
            pool, self._pool, self._neighbours = self._pool, [], self._neighbours.without_centred(self._order)
            self._estimate("expanding the centred terms", plain, "search")
            self._pool = self._pool or pool
            self._descend([move for move in self._moves() if not move.adds_freedom])
        pool = [law for law in self._pool if law.system.network or not self._problem.choices.needs_network]
        if not pool:
            raise DataError("No network with the pinned choices runs on this recording. Pin fewer of them.")
        equations = [law for law in self._pool if not law.system.network] or pool
        law, equation = (chosen(laws, self._problem.standing) for laws in (pool, equations))
        return Outcome(law, equation, self._neighbours.without_centred(self._order), self._estimates, self._rejected)

    def _moves(self) -> list[Move]:
        """The cheapest and likeliest first."""
        problem = self._problem
        return [
            Move("choosing the discretisation", lambda law: schemes.better_scheme(problem, law)),
            Move("exchanging terms for a discretisation", lambda law: schemes.scheme_for_terms(problem, law)),
            Move("adding and dropping terms", self._neighbours.promising),
            Move("untying terms", terms.untied),
            Move("simplifying a side", _purer_walls, effort="search"),
            Move("leaving the patterns out", lambda law: patterns.with_fewer(problem, law)),
            Move("calibrating a proposal", lambda law: self._starts, adds_freedom=True),
            Move("fitting varying coefficients", lambda law: patterns.with_varying(problem, law), True, "search"),
            Move("fitting the sensors' offsets", lambda law: patterns.with_sensor_offsets(problem, law), True),
            Move("fitting a steady source", lambda law: patterns.with_source(problem, law), True),
            Move(
                "calibrating a network",
                lambda law: networks.with_network(problem, law),
                not problem.choices.needs_network,
                "search",
            ),
        ]

    def _descend(self, moves: list[Move]) -> None:
        done: set[tuple[str, Estimate]] = set()
        for _ in range(_MOST_MOVES):
            self._sharpen(done)
            pending = ((move, base) for move, base in self._pairs(moves) if (move.name, base) not in done)
            if (pair := next(pending, None)) is None:
                return
            (move, base), leader = pair, self._leader()
            done.add((move.name, base))
            for start in move.starts(base):
                self._estimate(move.name, start, move.effort)
                # The few starts of a thorough move are rivals, so the first that pays need not be the best.
                if (best := self._leader()) is not leader and (move.effort == "screen" or best.is_close):
                    break

    def _pairs(self, moves: list[Move]) -> Iterator[tuple[Move, Estimate]]:
        """Each move with a law to start from."""
        leader, revisions = self._leader(), [move for move in moves if not move.adds_freedom]
        yield from ((move, law) for law in self._contenders() for move in revisions)
        if not leader.is_close:
            yield from ((move, leader) for move in moves if move.adds_freedom)

    def _contenders(self) -> list[Estimate]:
        """The leader. Far from the truth the shortest law leads, so the closest is revised too."""
        leader, closest = self._leader(), min(self._pool, key=lambda law: self._problem.standing(law).misfit)
        is_closer = leader.misfit - closest.misfit > DETAIL * self._problem.standing(closest).price
        return [leader, closest] if is_closer and not leader.is_close else [leader]

    def _sharpen(self, done: set[tuple[str, Estimate]]) -> None:
        """Misfits under a sharper estimator do not compare with the earlier ones, so the pool starts anew."""
        for law in self._contenders():
            if ("sharpening", law) not in done:
                sharper = law.estimator.sharpened(law)
                done.update({("sharpening", law), ("sharpening", sharper)})
                if sharper is not law:
                    self._estimator, self._pool, self._tried = sharper.estimator, [sharper], {_identity(sharper)}
                    return

    def _leader(self) -> Estimate:
        """The best law that has terms, since one without shows nothing of a discretisation or a pattern."""
        return chosen([law for law in self._pool if not law.system.is_empty] or self._pool, self._problem.standing)

    def _best_so_far(self) -> Estimate | None:
        return self._leader() if self._pool else None

    def _estimate(self, step: str, start: Estimate, effort: Effort) -> None:
        """Fit a start that is new, and add it to the pool unless it is rejected."""
        if (identity := _identity(start)) in self._tried:
            return
        self._tried.add(identity)
        law = self._estimator.fitted(start, effort)
        if isinstance(law, Estimate) and not self._problem.is_well_posed(law):
            law = Rejected(law.system, "is ill-posed")
        if isinstance(law, Rejected):
            self._rejected.append(law)
            return
        if (shorter := schemes.without_truncation(law, _RARE_ORDER)) is not None:
            self._estimate(step, shorter, "search")
            return
        # A source is taken anew from each law's defect. Rounds of that must pay to go on.
        earlier = (other for other in self._pool if _identity(other)[:-1] == identity[:-1])
        if any(other.misfit - law.misfit < DETAIL * self._problem.standing(law).price for other in earlier):
            return
        self._pool.append(law)
        self._estimates.append(law)
        self._problem.listener(f"{step}: {description(law)}", {"score": law.unexplained, "residual": law.misfit**0.5})


def description(law: Estimate | Rejected) -> str:
    """Such as "2 terms, Fourier derivatives, sensor offsets"."""
    system = law.system
    count = len({term for part in system.parts for _, term in part})
    if system.network:
        architecture = system.network.law.architecture
        text = f"{_counted(len(architecture.terms))} and " * bool(architecture.terms)
        text += f"a network of widths {architecture.hidden}, radius {architecture.stencil.radius}"
    else:
        text = f"{_counted(count)}{' in u_tt' * (system.domain.order == 2)}, {system.derivatives}"
    extras = {
        "a steady source": system.has_source,
        "varying coefficients": not all(profile.is_source for profile in system.profiles),
        "sensor offsets": isinstance(law, Estimate) and OFFSETS in law.parameters,
    }
    return ", ".join([text, *(name for name, present in extras.items() if present)])


def _counted(count: int) -> str:
    return f"{count} term{'s' * (count != 1)}"


def _identity(law: Estimate) -> tuple:
    """What makes two starts the same law. A source and a network are new with each of their starts."""
    system = law.system
    scheme = system.derivatives, system.integrator if system.copies_steps else None
    patterns = tuple(law.parameters[profile.name].base.tobytes() for profile in system.profiles)  # type: ignore[union-attr]
    unknowns = frozenset(law.parameters), system.walls, system.profiles
    return frozenset(system.parts), scheme, unknowns, id(system.network), patterns


def _purer_walls(law: Estimate) -> Iterator[Estimate]:
    return (with_pure_wall(law, wall) for wall in law.system.walls if wall.kind == "transfer")


def _failure(rejected: list[Rejected]) -> str:
    reason = rejected[-1].reason if rejected else "blew up"
    if reason == "was over budget":
        return "The known part is too stiff to run on these frames within the budget. Check its size and its units."
    return f"Even without further terms, the known part {reason}. Check its signs, or give more substeps."
