"""Sparse least squares: the best few columns for every size, by backward elimination on the QR factor."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular

_RIDGE = 1e-11
_MOST_EXCHANGED = 20
_WORTHWHILE = 0.98


def triangular_factor(matrix: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


class EliminationPath:
    """Subsets of a least-squares problem's columns, one of each size, with their residuals.

    Args:
        factor: The triangular factor of [columns of unit norm, target of unit norm].
        complexity: Each column's cost. Of columns that the data cannot tell apart, the simplest survives.
    """

    def __init__(self, factor: np.ndarray, complexity: np.ndarray) -> None:
        count = len(complexity)
        ridge = np.hstack([np.diag(_RIDGE * complexity**2), np.zeros((count, 1))])
        self._factor = triangular_factor(np.vstack([factor, ridge, np.zeros((1, count + 1))]))
        self._complexity = complexity
        self.subsets, self.residuals = self._eliminate()
        for size in range(1, min(count, _MOST_EXCHANGED)):
            # Greedy elimination can lose a true term early among near-copies of it; exchanges bring it back.
            for subset in (self.subsets[size], self._grown(self.subsets[size - 1])):
                subset, residual = self._exchanged(subset)
                if residual < _WORTHWHILE * self.residuals[size]:
                    self.subsets[size], self.residuals[size] = sorted(subset), residual

    def smallest(self, tolerance: float) -> list[int]:
        """The fewest columns whose residual is within the tolerance."""
        return self.subsets[int(np.argmax(self.residuals <= max(tolerance, self.residuals.min())))]

    def solve(self, subset: list[int]) -> np.ndarray:
        factor = self._refactored(subset)
        return solve_triangular(factor[:-1, :-1], factor[:-1, -1]) if subset else np.zeros(0)

    def _refactored(self, subset: list[int]) -> np.ndarray:
        return triangular_factor(self._factor[:, [*subset, -1]])

    def _eliminate(self) -> tuple[list[list[int]], np.ndarray]:
        kept = list(range(len(self._complexity)))
        subsets, residuals = [], []
        while kept:
            factor = self._refactored(kept)
            inverse = solve_triangular(factor[:-1, :-1], np.eye(len(kept)))
            target, squared = factor[:-1, -1].copy(), factor[-1, -1] ** 2
            # Between fresh factorisations, dropping a column is a rank-one projection of the inverse.
            for _ in range(max(1, len(kept) // 10)):
                subsets.append(kept.copy())
                residuals.append(np.sqrt(squared))
                directions = inverse / np.linalg.norm(inverse, axis=1, keepdims=True)
                losses = (directions @ target) ** 2
                worst = int(np.argmin(losses / self._complexity[kept]))
                squared += losses[worst]
                target -= directions[worst] * (directions[worst] @ target)
                inverse = np.delete(inverse - np.outer(inverse @ directions[worst], directions[worst]), worst, axis=0)
                del kept[worst]
        return [[], *reversed(subsets)], np.array([np.linalg.norm(self._factor[:, -1]), *reversed(residuals)])

    def _grown(self, subset: list[int]) -> list[int]:
        basis = np.linalg.qr(self._factor[:, subset])[0]
        rest = self._factor - basis @ (basis.T @ self._factor)
        gains = (rest[:, -1] @ rest[:, :-1]) ** 2 / np.maximum(np.sum(rest[:, :-1] ** 2, axis=0), 1e-300)
        gains[subset] = -1.0
        return [*subset, int(np.argmax(gains * (1 - 1e-6 * self._complexity)))]

    def _exchanged(self, subset: list[int]) -> tuple[list[int], float]:
        residual = abs(self._refactored(subset)[-1, -1])
        while True:
            larger = self._grown(subset)
            factor = self._refactored(larger)
            inverse = solve_triangular(factor[:-1, :-1], np.eye(len(larger)))
            losses = (inverse @ factor[:-1, -1]) ** 2 / np.sum(inverse**2, axis=1)
            after = np.sqrt(factor[-1, -1] ** 2 + losses.min())
            if not after < _WORTHWHILE * residual:
                return subset, float(residual)
            del larger[int(np.argmin(losses))]
            subset, residual = larger, after
