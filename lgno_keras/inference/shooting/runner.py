"""A law's misfit on some segments, and its derivatives. Every rollout is charged to the budget."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lgno_keras.inference.estimate import Budget, Estimate
from lgno_keras.inference.shooting import rollouts
from lgno_keras.inference.shooting.linear import difference_steps
from lgno_keras.inference.shooting.segments import Segments
from lgno_keras.inference.shooting.trials import Trial
from lgno_keras.symbolic.parameters import COEFFICIENTS
from lgno_keras.symbolic.terms import Sum

SHARE_OF_THE_BUDGET = 0.15
"""The most that one Jacobian may cost."""


class Rollouts(NamedTuple):
    """The state of an estimate by shooting: its misfit on some segments, and a Jacobian near there."""

    segments: Segments
    misfit: np.ndarray
    jacobian: np.ndarray | None = None


@dataclass
class Runner:
    trial: Trial
    budget: Budget

    def rolled(self, law: Estimate, segments: Segments, *, keep_jacobian: bool = False) -> Estimate:
        """The law with its `Rollouts` on these segments."""
        jacobian = law.state.jacobian if keep_jacobian else None
        return replace(law, state=Rollouts(segments, self.misfit(law, segments), jacobian))

    def error(self, law: Estimate) -> float:
        """That of a rolled law, in units of no law's."""
        return law.state.segments.error(law.state.misfit) / self.trial.unit

    def misfit(self, law: Estimate, segments: Segments) -> np.ndarray:
        return self._misfits(law, segments, law.parameters.vector[None])[0]

    def jacobian(self, law: Estimate, columns: np.ndarray | slice = slice(None)) -> np.ndarray:
        """(counted values, parameters), by finite differences in one batch. A parameter that blows up gets zeros."""
        (segments, misfit, _), rows = law.state, self._stepped_vectors(law)[columns]
        if not len(rows):
            return np.zeros((len(misfit), 0))
        with np.errstate(all="ignore"):
            matrix = (self._misfits(law, segments, rows) - misfit).T / (rows - law.parameters.vector).sum(axis=1)
        return np.where(np.isfinite(matrix).all(axis=0), matrix, 0.0)

    def further_columns(self, law: Estimate, parts: Sequence[Sum]) -> Iterator[np.ndarray]:
        """The Jacobian for further parts at zero weight. Each rollout carries only the few that it varies."""
        together = int(np.clip(rollouts.VALUES_AT_ONCE // law.state.segments.batches[0].given[0].size, 1, 8))
        for first in range(0, len(parts), together):
            added = parts[first : first + together]
            longer = law.with_parts((*law.system.parts, *added), np.pad(law.parameters.coefficients, (0, len(added))))
            if longer.system.rim_width != law.system.rim_width and law.system.domain.has_open_side:
                longer = self.rolled(longer, law.state.segments)
            yield self.jacobian(longer, longer.parameters.indices(COEFFICIENTS)[len(law.system.parts) :])

    def seconds(self, law: Estimate, segments: Segments, rows: np.ndarray | None = None) -> float:
        """About how long a rollout takes for each row of the parameters' vector; for the law's if there are none."""
        rows = law.parameters.vector[None] if rows is None else rows
        return sum(rollouts.seconds(law, batch, rows) for batch in segments.batches)

    def jacobian_seconds(self, law: Estimate, segments: Segments) -> float:
        return self.seconds(law, segments, self._stepped_vectors(law))

    def can_repeat(self, law: Estimate, segments: Segments) -> bool:
        """Whether a few rollouts of it cost no more than a Jacobian may."""
        return 4 * self.seconds(law, segments) < SHARE_OF_THE_BUDGET * self.budget.seconds

    def _misfits(self, law: Estimate, segments: Segments, rows: np.ndarray) -> np.ndarray:
        self.budget.spend(self.seconds(law, segments, rows))
        return segments.misfit(np.hstack([rollouts.predictions(law, batch, rows) for batch in segments.batches]))

    def _stepped_vectors(self, law: Estimate) -> np.ndarray:
        """The parameters' vector, once with each entry changed by its finite-difference step."""
        return law.parameters.vector + np.diag(difference_steps(law, self.trial.fitting.span))
