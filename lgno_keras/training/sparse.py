"""Fitting a law's polynomial by least squares, and pruning it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lgno_keras.numerics import host
from lgno_keras.numerics.architecture import Term
from lgno_keras.numerics.law import Law
from lgno_keras.numerics.pointwise import monomial
from lgno_keras.training.collocation import Equations
from lgno_keras.training.elimination import EliminationPath, triangular_factor

_ROUNDING = 1e-9
_USELESS = 0.9
_TOLERANCE_FACTORS = (1.02, 1.15, 1.5, *(3.0**power for power in range(1, 20)))


@dataclass(frozen=True)
class _Problem:
    """One least-squares problem: its terms, their triangular factor, and what scales its solution to weights."""

    terms: list[Term]
    factor: np.ndarray
    units: np.ndarray


class PolynomialFit:
    """A library of terms fitted to equations. Outputs that nothing couples are fitted and pruned separately.

    Args:
        law: Gives the features and their scales.
        terms: The library.
        equations: What to fit.
    """

    def __init__(self, law: Law, terms: Sequence[Term], equations: Equations) -> None:
        self._law = law
        fold = law.architecture.fold
        x = fold.spread(host, equations.x)
        mixed = {
            factors: equations.mixing @ monomial(host, x, factors).reshape(len(fold.group), -1).T
            for factors in dict.fromkeys(factors for _, factors in terms)
        }
        outputs = range(law.architecture.outputs)
        self._problems = []
        for group in [list(outputs)] if equations.whole_frames else [[output] for output in outputs]:
            own = [term for term in terms if term[0] in group]
            channels = np.flatnonzero(fold.merging[:, group].any(axis=(1, 2)))
            columns = np.empty((len(own), len(channels), len(equations.windows)))
            for column, (output, factors) in zip(columns, own, strict=True):
                column[:] = fold.merging[channels, output] @ mixed[factors].T
            design = equations.couple(np.moveaxis(columns, 0, -1)).reshape(columns[0].size if own else 0, -1)
            if own:
                system = np.column_stack([design, equations.target[channels].ravel()])
                # A column that projection cancels is rounding, and must not be scaled up.
                norms = np.linalg.norm(system, axis=0)
                norms[:-1] = np.maximum(norms[:-1], 1e-3 * np.linalg.norm(columns, axis=(1, 2)))
                norms[norms == 0] = 1.0
                self._problems.append(_Problem(own, triangular_factor(system / norms), norms[-1] / norms[:-1]))

    def unpruned(self) -> Law:
        """The least-squares law with every term."""
        weights = [
            np.linalg.lstsq(problem.factor[:, :-1], problem.factor[:, -1], rcond=1e-11)[0] * problem.units
            for problem in self._problems
        ]
        terms = tuple(term for problem in self._problems for term in problem.terms)
        return self._law.with_terms(terms, np.concatenate([np.zeros(0), *weights]))

    def pruned(self, *, offset: bool) -> list[Law]:
        """Laws from the sparsest that explains anything to one as good as the whole library."""
        architecture, paths = self._law.architecture, []
        for problem in self._problems:
            allowed = [
                index
                for index, (_, factors) in enumerate(problem.terms)
                if offset or architecture.weighted_row(factors) is not None
            ]
            complexity = np.array([self._complexity(problem.terms[index][1]) for index in allowed])
            paths.append(
                (problem, np.array(allowed, dtype=int), EliminationPath(problem.factor[:, [*allowed, -1]], complexity))
            )
        laws: dict[tuple[Term, ...], Law] = {}
        for factor in _TOLERANCE_FACTORS:
            terms, weights = [], [np.zeros(0)]
            for problem, columns, path in paths:
                best = max(path.residuals.min(), _ROUNDING)
                subset = path.smallest(min(factor * best, max(_USELESS * path.residuals[0], 1.02 * best)))
                terms += [problem.terms[index] for index in columns[subset]]
                weights.append(path.solve(subset) * problem.units[columns[subset]])
            laws.setdefault(tuple(terms), self._law.with_terms(tuple(terms), np.concatenate(weights)))
        return list(reversed(laws.values()))

    def _complexity(self, factors: tuple[int, ...]) -> float:
        return 1.0 + len(factors) + sum(map(self._law.architecture.order, factors))
