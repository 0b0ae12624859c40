"""What an estimator gives: an `Estimate`, or the reason why there is none."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from lgno_keras.inference.observation import Observation
from lgno_keras.inference.regression import Regression, Subset
from lgno_keras.symbolic.parameters import COEFFICIENTS, Block, Parameters
from lgno_keras.symbolic.system import System
from lgno_keras.symbolic.terms import Sum

Effort = Literal["screen", "search", "final"]
"""How hard to try: enough to rank a law that may be dropped, one that must be had, or until the numbers settle."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """A system with its numbers, and how well it fits. Without an `estimator`, it is only a start for one.

    Misfits are mean squares in the estimator's own units, and compare only between its own estimates.

    Attributes:
        state: The estimated field, or whatever else the estimator keeps to go on from here.
        misfit: What the estimator lowers, with the noise that its free numbers absorbed put back.
        chance: How much a false term may lower that by fitting noise.
        systematic: The part of the misfit that is no noise.
        coarseness: The part that the estimator's bases leave, and that a false high derivative could mimic.
        unexplained: The share of the field's motion that the law leaves out, as an RMS.
        leaves_only_noise: Whether the misfit shows no pattern worth another assumption.
        covariance: Of the parameters' vector, once asked for. A number that the data cannot tell has infinite variance.
    """

    system: System
    parameters: Parameters
    observation: Observation
    estimator: Estimator = field(default=None, repr=False)  # type: ignore[assignment]
    state: Any = field(default=None, repr=False)
    misfit: float = np.inf
    chance: float = 0.0
    systematic: float = 0.0
    coarseness: float = 0.0
    unexplained: float = 1.0
    leaves_only_noise: bool = False
    converged: bool = True
    covariance: np.ndarray | None = field(default=None, repr=False)

    @property
    def is_close(self) -> bool:
        """Whether no other kind of law is worth trying. An estimated field's own bases may leave a few percent."""
        return self.leaves_only_noise or (not self.estimator.takes_steps and self.unexplained < 0.03)

    def price(self, systematic: float | None = None) -> float:
        """By how much a term must lower the misfit, if so much of that is systematic; by default as much as now."""
        systematic = self.systematic if systematic is None else systematic
        return self.chance + self.coarseness + self.estimator.margin * systematic

    def changed(self, **changes: Any) -> Estimate:
        """With some of the system's attributes changed."""
        return replace(self, system=replace(self.system, **changes))

    def with_blocks(self, blocks: dict[str, Block]) -> Estimate:
        return replace(self, parameters=self.parameters.with_blocks(blocks))

    def with_parts(self, parts: Sequence[Sum], coefficients: Sequence[float] | np.ndarray) -> Estimate:
        block = Block(np.array(coefficients, dtype=float))
        return self.changed(parts=tuple(parts)).with_blocks({COEFFICIENTS: block})

    def form(self, further: Sequence[Sum]) -> QuadraticForm:
        """The misfit near this estimate, as a function of the coefficients of its own parts and of further ones."""
        return self.estimator.form(self, further)


class Rejected(NamedTuple):
    """A system for which there is no estimate."""

    system: System
    reason: Literal["blew up", "is ill-posed", "was over budget", "needs implausible offsets", "needs the solver"]


class QuadraticForm:
    """An estimate's misfit for any subset of `parts`, whose first are its own, with its other numbers refitted.

    Args:
        rows: A matrix whose columns are the derivatives of a residual with respect to the parameters and then to the
            further coefficients, and last that residual. The misfit changes as the residual's square does.
        state_for: Gives the estimator's state after a step along those columns.
    """

    def __init__(
        self,
        estimate: Estimate,
        further: Sequence[Sum],
        rows: np.ndarray,
        state_for: Callable[[np.ndarray], Any] | None = None,
    ) -> None:
        parameters = estimate.parameters
        self.estimate, self.parts, self._state_for = estimate, (*estimate.system.parts, *further), state_for
        self.present: Subset = tuple(range(len(estimate.system.parts)))
        self._terms = np.r_[parameters.indices(COEFFICIENTS), parameters.size + np.arange(len(further))]
        self._others = np.setdiff1d(np.arange(parameters.size), self._terms)
        self._coefficients = np.pad(parameters.coefficients, (0, len(further)))
        columns = rows[:, self._terms]
        self.regression = Regression(
            columns, columns @ self._coefficients - rows[:, -1], self.parts, rows[:, self._others]
        )
        self._at_present = self.regression.residual(self.present) ** 2

    def parts_of(self, subset: Subset) -> tuple[Sum, ...]:
        return tuple(self.parts[index] for index in subset)

    def misfit(self, subset: Subset) -> float:
        return self.estimate.misfit + self.regression.residual(subset) ** 2 - self._at_present

    def start(self, subset: Subset) -> Estimate:
        """Where the form has its least for these parts."""
        estimate, (coefficients, others) = self.estimate, self.regression.solve(subset)
        step = np.zeros(len(self._terms) + len(self._others))
        step[self._others], step[self._terms] = others, -self._coefficients
        step[self._terms[list(subset)]] += coefficients
        parameters = estimate.parameters.moved(step[: estimate.parameters.size])
        state = estimate.state if self._state_for is None else self._state_for(step)
        moved = replace(estimate, parameters=parameters, state=state)
        return moved.with_parts(self.parts_of(subset), coefficients)


class Budget:
    """The work that a search may do, in seconds of one core. It is counted and not timed, so that a fit repeats."""

    def __init__(self, seconds: float) -> None:
        self.seconds, self.spent = seconds, 0.0
        self.skipped: dict[str, None] = {}
        """What was not tried for lack of it."""

    def spend(self, seconds: float) -> None:
        self.spent += seconds

    def allows(self, seconds: float, what: str | None = None) -> bool:
        if not (is_allowed := self.spent + seconds <= self.seconds) and what:
            self.skipped[what] = None
        return is_allowed

    def reserve(self, share: float) -> None:
        """Make sure that this share is left, for a step that earlier ones must not starve."""
        self.spent = min(self.spent, (1 - share) * self.seconds)


class Estimator(Protocol):
    """Fits systems of one order in time to some readings."""

    name: str
    takes_steps: bool
    """Whether it runs the system's discretisation, which is then part of what was fitted."""
    margin: float
    """How many times the systematic misfit a term must gain. Real errors let false terms pass any statistical test."""

    def fitted(self, start: Estimate, effort: Effort) -> Estimate | Rejected:
        """The estimate nearest a start."""

    def form(self, estimate: Estimate, further: Sequence[Sum]) -> QuadraticForm: ...

    def capacity(self, estimate: Estimate) -> int:
        """How many further parts a `form` can afford."""

    def proposals(self, empty: Estimate, library: Sequence[Sum]) -> list[Estimate]:
        """Starts that the estimator itself can regress."""

    def screened(self, estimate: Estimate, variant: Estimate, best: float) -> Estimate:
        """A variant in the discretisation, with the misfit that a fit should reach, if that is near `best`."""

    def sharpened(self, estimate: Estimate) -> Estimate:
        """The same law, under a new estimator if a good law lets one read more from the readings."""

    def like(self, other: Estimate) -> Estimator:
        """This estimator, set as for an estimate of other readings."""

    def last_state(self, estimate: Estimate, member: int, points: Sequence[np.ndarray]) -> np.ndarray | None:
        """A sample's state at its last frame and on these points, (channels, *grid), if that was estimated."""

    def covariance(self, estimate: Estimate) -> np.ndarray: ...

    def worst_place(self, estimate: Estimate) -> tuple[float, tuple[float, ...]]:
        """The time and the position where the law fits worst."""
