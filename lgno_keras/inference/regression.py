"""Least squares on subsets of many columns, all from one QR factor."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import combinations
from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack, solve_triangular

from lgno_keras.symbolic.terms import Sum, Term, expanded, factors_in

Subset: TypeAlias = tuple[int, ...]

_RIDGE = 1e-10
_LONGEST = 16
_BEAM, _BEAM_DEPTH = 6, 7
_WORTHWHILE = 0.98
_SIZE_OF_A_FACTOR = 0.25

_expanded = lru_cache(maxsize=8192)(expanded)


@lru_cache(maxsize=8192)
def size_of(part: Sum) -> float:
    """How much a part lengthens a law. Where u u_xx fits as well as u_xx, the plainer must be the shorter."""
    return 1 + _SIZE_OF_A_FACTOR * max(0, max(_degree(term) for _, term in part) - 1)


@lru_cache(maxsize=8192)
def complexity_of(part: Sum) -> float:
    """The size, with fewer derivatives and fewer terms breaking a tie."""
    return size_of(part) + 0.01 * max(term.order for _, term in part) + 0.001 * len(part)


@lru_cache(maxsize=8192)
def is_redundant(parts: tuple[Sum, ...]) -> bool:
    """Whether the product rule makes one part a sum of others. They then differ only by a grid's error."""
    sums = [{term: value for value, term in _expanded(part)} for part in parts]
    terms = {term for entries in sums for term in entries}
    if len(terms) == sum(map(len, sums)):
        return False
    matrix = np.array([[entries.get(term, 0.0) for term in terms] for entries in sums])
    return bool(np.linalg.matrix_rank(matrix / np.abs(matrix).max(axis=0)) < len(parts))


class Regression:
    """`columns @ weights + free @ anything ≈ target`, for any subset of the columns.

    Args:
        parts: What the columns stand for. Of those that the data cannot tell apart, the simplest survives.
        free: Columns that every subset has.
    """

    def __init__(
        self, columns: np.ndarray, target: np.ndarray, parts: Sequence[Sum], free: np.ndarray | None = None
    ) -> None:
        self.complexity = np.array([complexity_of(part) for part in parts], dtype=float)
        matrix = np.column_stack([np.zeros((len(target), 0)) if free is None else free, columns, target])
        self._norms = np.linalg.norm(matrix, axis=0)
        self._norms[self._norms == 0] = 1.0
        self._first = matrix.shape[1] - len(parts) - 1
        ridge = np.diag(_RIDGE * np.concatenate([np.ones(self._first), self.complexity**2, [1.0]]))
        self._whole = _triangle(np.vstack([_triangle(matrix / self._norms), ridge]))
        self._factor = self._whole[self._first :, self._first :]
        self._residuals: dict[Subset, float] = {}

    def residual(self, subset: Iterable[int]) -> float:
        """The norm of what is left of the target."""
        if (key := tuple(sorted(subset))) not in self._residuals:
            self._residuals[key] = float(abs(self._refactored(key)[-1, -1]) * self._norms[-1])
        return self._residuals[key]

    def solve(self, subset: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """The weights of those columns, and of the free ones."""
        factor, chosen = self._refactored(subset), self._first + np.array(subset, dtype=int)
        weights = solve_triangular(factor[:-1, :-1], factor[:-1, -1]) if len(subset) else np.zeros(0)
        top = self._whole[: self._first]
        free = np.linalg.lstsq(top[:, : self._first], top[:, -1] - top[:, chosen] @ weights, rcond=1e-7)[0]
        return weights * self._norms[-1] / self._norms[chosen], free * self._norms[-1] / self._norms[: self._first]

    def norm(self, column: int) -> float:
        return float(self._norms[self._first + column])

    def matching_weight(self, column: int) -> float:
        """The weight that makes a column as large as the target."""
        return float(self._norms[-1] / self.norm(column))

    def path(self) -> list[Subset]:
        """A good subset of each small size, by backward elimination."""
        subsets = self._eliminated()[:_LONGEST]
        for size in range(1, len(subsets)):
            # Greedy elimination can lose a true term early among near-copies of it; exchanges bring it back.
            grown = [*subsets[size - 1], int(np.argmax(self._gains(subsets[size - 1])))]
            for subset in map(self._exchanged, (subsets[size], grown)):
                if self.residual(subset) < _WORTHWHILE * self.residual(subsets[size]):
                    subsets[size] = subset
        return [tuple(sorted(subset)) for subset in subsets]

    def grown(self, start: Subset = (), depth: int = _BEAM_DEPTH) -> Iterator[Subset]:
        """The best few subsets of each size above `start`, by a beam search."""
        beam = [start]
        for _ in range(min(depth, len(self.complexity) - len(start))):
            longer = {subset for short in beam for subset in self.additions(short, _BEAM)}
            beam = sorted(sorted(longer), key=self.residual)[:_BEAM]
            yield from beam

    def additions(self, subset: Subset, count: int) -> list[Subset]:
        """The subset with each of the columns that would add most to it."""
        best = np.argsort(-self._gains(subset))[: min(count, len(self.complexity) - len(subset))]
        return [tuple(sorted((*subset, int(column)))) for column in best]

    def neighbours(self, subset: Subset) -> Iterator[Subset]:
        """Those with a column dropped, and the best with one added or exchanged."""
        for rest in self._less_one(subset):
            yield rest
            yield from self.additions(rest, _BEAM)

    def shortened(self, subset: Subset) -> Subset:
        """With one column for two wherever that loses nothing, as |∇u|² does for Δ(u²) and u Δu."""
        rests = [tuple(column for column in subset if column not in pair) for pair in combinations(subset, 2)]
        shorter = min((self.additions(rest, 1)[0] for rest in rests), key=self.residual, default=subset)
        if shorter is subset or _WORTHWHILE * self.residual(shorter) > self.residual(subset):
            return subset
        return self.shortened(shorter)

    def stand_ins(self, subset: Subset, column: int) -> Iterator[Subset]:
        """The subset with one or two other columns in place of one, the best of each."""
        beam = [tuple(kept for kept in subset if kept != column)]
        for _ in range(2):
            longer = {other for short in beam for other in self.additions(short, _BEAM + 1) if column not in other}
            beam = sorted(sorted(longer), key=self.residual)[:_BEAM]
            yield from beam

    def promising(self, subset: Subset) -> np.ndarray:
        """The other columns, first those that would best add to the subset or stand in for one of it."""
        shares = np.array([self._gains(rest) for rest in self._less_one(subset)])
        ranks = np.argsort(np.argsort(-shares[0]))
        order = np.argsort(np.minimum(ranks / 2, np.argsort(np.argsort(-shares.max(axis=0)))), kind="stable")
        return order[~np.isin(order, subset)]

    def _less_one(self, subset: Subset) -> list[Subset]:
        return [subset, *(subset[:index] + subset[index + 1 :] for index in range(len(subset)))]

    def _refactored(self, subset: Iterable[int]) -> np.ndarray:
        return _triangle(self._factor[:, [*subset, -1]])

    def _eliminated(self) -> list[list[int]]:
        """A subset of each size from none to all, by dropping the column that explains least for its complexity."""
        kept = list(range(len(self.complexity)))
        subsets = []
        while kept:
            factor = self._refactored(kept)
            inverse, target = solve_triangular(factor[:-1, :-1], np.eye(len(kept))), factor[:-1, -1].copy()
            # Between fresh factorisations, dropping a column is a rank-one projection of the inverse.
            for _ in range(max(1, len(kept) // 10)):
                subsets.append(kept.copy())
                directions = inverse / np.linalg.norm(inverse, axis=1, keepdims=True)
                worst = int(np.argmin((directions @ target) ** 2 / self.complexity[kept]))
                target -= directions[worst] * (directions[worst] @ target)
                inverse = np.delete(inverse - np.outer(inverse @ directions[worst], directions[worst]), worst, axis=0)
                del kept[worst]
        return [[], *reversed(subsets)]

    def _gains(self, subset: Sequence[int]) -> np.ndarray:
        """The share of the squared residual that each further column would remove."""
        basis = np.linalg.qr(self._factor[:, list(subset)])[0]
        rest = self._factor - basis @ (basis.T @ self._factor)
        squares = np.maximum(np.sum(rest**2, axis=0), 1e-300)
        gains = (rest[:, -1] @ rest[:, :-1]) ** 2 / (squares[:-1] * squares[-1]) * (1 - 1e-6 * self.complexity)
        gains[list(subset)] = -1.0
        return gains

    def _exchanged(self, subset: list[int]) -> list[int]:
        while len(subset) < len(self.complexity):
            larger = [*subset, int(np.argmax(self._gains(subset)))]
            factor = self._refactored(larger)
            inverse = solve_triangular(factor[:-1, :-1], np.eye(len(larger)))
            del larger[int(np.argmin((inverse @ factor[:-1, -1]) ** 2 / np.sum(inverse**2, axis=1)))]
            if not self.residual(larger) < _WORTHWHILE * self.residual(subset):
                break
            subset = larger
        return subset


def _degree(term: Term) -> int:
    """The factors that hold a field. The 1/r in a Laplacian is none."""
    return sum(any(factors_in(Term((atom,)))) for atom in term.factors)


def _triangle(matrix: np.ndarray) -> np.ndarray:
    """The R of a QR factorisation. LAPACK is called directly, since most of these matrices are tiny."""
    return np.triu(lapack.dgeqrf(matrix)[0][: matrix.shape[1]])
