"""Fitting a system's numbers through the solver, by Levenberg–Marquardt on the misfit of its rollouts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from lgno_keras.inference.estimate import Budget, Effort, Estimate, QuadraticForm, Rejected
from lgno_keras.inference.instrument import has_plausible_offsets
from lgno_keras.inference.integration import Pins
from lgno_keras.inference.least_squares import Damping, Linearised, Step, levenberg_marquardt
from lgno_keras.inference.readings import Readings
from lgno_keras.inference.shooting.linear import LinearProblem, jackknife_covariance, prior_rows
from lgno_keras.inference.shooting.runner import SHARE_OF_THE_BUDGET, Rollouts, Runner
from lgno_keras.inference.shooting.time_steps import TimeSteps
from lgno_keras.inference.shooting.trials import Trial
from lgno_keras.symbolic.parameters import OFFSETS
from lgno_keras.symbolic.terms import Sum
from pde_data import FieldData

EXPLAINED = 1e-3
"""The share of no law's error below which nothing more than terms and a discretisation is worth trying."""

_DAMPING = Damping(first=0.0, up=30, down=10, least=1e-3, most=100)
_MOST_STEPS, _MOST_JACOBIANS = {"screen": 20, "search": 20, "final": 40}, {"screen": 6, "search": 6, "final": 30}
_TOLERANCES = {"screen": 1e-3, "search": 1e-3, "final": 1e-6}
_STABLE_ROUNDS = {"screen": 1, "search": 3, "final": 12}
_FAR_OFF, _SLOW_GAIN = 0.1, 0.2
_HOPELESS, _USEFUL = 3.0, 0.5
_ROLLOUTS_PER_BUDGET = 150
_FEWEST_ROLLOUTS = 4


class Shooting:
    """Misfits are in units of no law's. A final fit uses all the segments, and any other leaves some to choose by."""

    name, takes_steps, margin = "shooting", True, 3.0

    def __init__(self, readings: Readings, order: int, budget: Budget, pins: Pins) -> None:
        self.readings, self.order, self.budget = readings, order, budget
        self._runner = Runner(Trial.of(readings, order), budget)
        self._steps = TimeSteps(self._runner, readings, pins)
        self._is_shortened = self.has_tried_networks = False

    @property
    def trial(self) -> Trial:
        return self._runner.trial

    def fitted(self, start: Estimate, effort: Effort) -> Estimate | Rejected:
        """Multiple shooting: each segment starts from its readings. The time steps are revised as the law settles."""
        law = self._steps.stabilised(start)
        if not (self._is_shortened or law.system.is_empty):
            self._shorten_for(law)
        trial = self.trial
        segments = trial.everything if effort == "final" else trial.fitting
        share = min(SHARE_OF_THE_BUDGET, 1 - self.budget.spent / self.budget.seconds)
        share = {"screen": share, "search": 2 * SHARE_OF_THE_BUDGET, "final": 1.0}[effort]
        work = max(self._runner.jacobian_seconds(law, segments), _FEWEST_ROLLOUTS * self._runner.seconds(law, segments))
        if work > max(share, 0.0) * self.budget.seconds:
            return Rejected(law.system, "was over budget")
        law = self._runner.rolled(law, segments)
        if not self._runner.error(law) < 1 and self._steps.are_open(law):
            law = self._runner.rolled(law.changed(integrator=law.system.integrator.halved()), segments)
        if not self._runner.error(law) < (_HOPELESS if effort == "screen" else np.inf):
            return Rejected(law.system, "blew up")
        law = self._with_revised_steps(self._minimised(law, effort), effort)
        if effort == "screen" and not has_plausible_offsets(law):
            return Rejected(law.system, "needs implausible offsets")
        error = self._runner.error(law)
        if effort != "final":
            error = max(error, trial.choosing.error(self._runner.misfit(law, trial.choosing)) / trial.unit)
        return self._scored(law, error) if np.isfinite(error) else Rejected(law.system, "blew up")

    def form(self, estimate: Estimate, further: Sequence[Sum]) -> QuadraticForm:
        segments, misfit, _ = estimate.state
        weights = segments.weights(misfit)[:, None]
        rows = (
            np.column_stack([self._runner.jacobian(estimate), *self._runner.further_columns(estimate, further), misfit])
            * weights
        )
        priors = prior_rows(estimate.parameters, segments.error(misfit))
        priors = np.hstack([priors[:, :-1], np.zeros((len(priors), len(further))), priors[:, -1:]])
        # The estimate's misfit may be that of the choosing segments, and is taken to change in proportion.
        scale = np.sqrt(estimate.misfit) / (segments.error(misfit) or 1.0)
        return QuadraticForm(estimate, further, np.vstack([rows, priors]) * scale)

    def capacity(self, estimate: Estimate) -> int:
        each = (
            self._runner.seconds(estimate, self.trial.fitting, estimate.parameters.vector[None].repeat(8, axis=0)) / 4
        )
        if not self.budget.allows(4 * each, "further terms"):
            return 0
        return int(np.clip(SHARE_OF_THE_BUDGET / 3 * self.budget.seconds / each, 4, 160))

    def proposals(self, empty: Estimate, library: Sequence[Sum]) -> list[Estimate]:
        return []

    def screened(self, estimate: Estimate, variant: Estimate, best: float) -> Estimate:
        """From the Jacobian at hand, which a second rollout checks if the first took a long step."""
        (segments, misfit, jacobian), variant = estimate.state, self._steps.stabilised(variant)
        if not self.budget.allows(10 * self._runner.seconds(variant, segments), "other discretisations"):
            return replace(variant, misfit=np.inf)
        linear = LinearProblem(jacobian, segments.weights(misfit), prior_rows(estimate.parameters, 0.0))
        scale = estimate.misfit / (segments.error(misfit) ** 2 or 1.0)
        for _ in range(2):
            misfit = self._runner.misfit(variant, segments)
            if not np.isfinite(segments.error(misfit)):
                return replace(variant, misfit=np.inf)
            error, parameters = segments.error(linear.remainder(misfit)), variant.parameters.moved(linear.step(misfit))
            variant = replace(variant, parameters=parameters, misfit=scale * error**2)
            if not variant.misfit < 4 * best or error > 0.3 * segments.error(misfit):
                break
        return replace(variant, unexplained=float(np.sqrt(variant.misfit)))

    def sharpened(self, estimate: Estimate) -> Estimate:
        return estimate

    def like(self, other: Estimate) -> Shooting:
        return self

    def last_state(self, estimate: Estimate, member: int, points: Sequence[np.ndarray]) -> None:
        return None

    def covariance(self, estimate: Estimate) -> np.ndarray:
        segments, misfit, _ = estimate.state
        return jackknife_covariance(estimate.parameters, segments, misfit, self._runner.jacobian(estimate))

    def worst_place(self, estimate: Estimate) -> tuple[float, tuple[float, ...]]:
        segments, misfit, _ = estimate.state
        return segments.place(int(np.argmax(np.abs(np.convolve(misfit, np.ones(5), "same")))))

    def first_error(self, start: Estimate) -> float:
        """That of a start, under steps that are stable for it; infinite if those are too many."""
        law = self._steps.stabilised(start)
        return self.error_on_everything(law) if self._runner.can_repeat(law, self.trial.everything) else np.inf

    def rolled(self, law: Estimate) -> Estimate:
        """With its misfit on all the segments, as `steps` needs it."""
        return self._runner.rolled(law, self.trial.everything)

    def is_cheap(self, law: Estimate) -> bool:
        """Whether the budget would pay for many rollouts of it, as a network like it needs."""
        return self._runner.seconds(law, self.trial.fitting) * _ROLLOUTS_PER_BUDGET <= self.budget.seconds

    def fitting_recordings(self) -> list[FieldData]:
        return self.trial.fitting_recordings(self.readings)

    def error_on_everything(self, law: Estimate) -> float:
        """As the law stands, in units of no law's."""
        return self._runner.error(self.rolled(law))

    def steps(self, start: Estimate, effort: Effort) -> Iterator[Step[Estimate]]:
        """The descent from a law that has its rollouts. A Jacobian serves for as long as its steps do as promised."""
        segments, jacobians = start.state.segments, iter(range(_MOST_JACOBIANS[effort] + 1))

        def linearise(law: Estimate) -> Linearised[Estimate] | None:
            _, misfit, jacobian = law.state
            if is_fresh := jacobian is None:
                affordable = law is start or self.budget.allows(self._runner.jacobian_seconds(law, segments))
                if next(jacobians, None) is None or not affordable:
                    return None
                jacobian = self._runner.jacobian(law)
            error = segments.error(misfit)
            linear = LinearProblem(jacobian, segments.weights(misfit), prior_rows(law.parameters, error))
            cost, promised = linear.cost(misfit, 0 * law.parameters.vector), linear.promise(misfit)
            self._latest_jacobian = jacobian
            if promised <= _TOLERANCES[effort] * min(cost, error**2) or cost < 1e-20:
                return None

            def trial(damping: float) -> tuple[Estimate, float]:
                parameters = law.parameters.moved(linear.step(misfit, damping))
                after = self._runner.misfit(moved := replace(law, parameters=parameters), segments)
                reached = linear.cost(after, parameters.vector - law.parameters.vector)
                if not (reached < cost or is_fresh):
                    # An old Jacobian has failed. Going on without it counts as a step.
                    return replace(law, state=Rollouts(segments, misfit)), np.nextafter(cost, 0)
                as_promised = abs(cost - reached - promised) <= 0.1 * promised
                return replace(moved, state=Rollouts(segments, after, jacobian if as_promised else None)), reached

            return Linearised(cost, trial)

        return levenberg_marquardt(linearise, start, _DAMPING)

    def _with_revised_steps(self, law: Estimate, effort: Effort) -> Estimate:
        """The steps were chosen for the starting numbers, and a descent stalls where they turn unstable."""
        for choose, rounds in ((self._steps.stable, _STABLE_ROUNDS[effort]), (self._steps.accurate, 2)):
            for _ in range(rounds):
                is_worth_it = self._steps.are_open(law) and (self._runner.error(law) < _USEFUL or effort == "final")
                if not is_worth_it or (integrator := choose(law)) == law.system.integrator:
                    break
                rolled = self._runner.rolled(law.changed(integrator=integrator), law.state.segments, keep_jacobian=True)
                law = self._minimised(rolled, effort)
        return law

    def _minimised(self, law: Estimate, effort: Effort) -> Estimate:
        self._latest_jacobian, count = np.zeros((len(law.state.misfit), law.parameters.size)), 0
        if law.parameters.size and np.isfinite(law.state.misfit).all():
            for count, step in enumerate(islice(self.steps(law, effort), _MOST_STEPS[effort]), 1):  # noqa: B007
                has_moved, law = step.point.parameters is not law.parameters, step.point
                # A law that is still far off lacks terms, and polishing it would waste the budget.
                is_far_off = effort != "final" and law.state.segments.error(law.state.misfit) > _FAR_OFF
                if has_moved and step.gain < (_SLOW_GAIN if is_far_off else _TOLERANCES[effort]) * (
                    step.cost + step.gain
                ):
                    break
        state = law.state._replace(jacobian=self._latest_jacobian)
        return replace(law, state=state, converged=count < _MOST_JACOBIANS["final"])

    def _scored(self, law: Estimate, error: float) -> Estimate:
        """A second order in time is given the velocity, and a law with many numbers can memorise a constant rate."""
        memorises = law.system.has_source or OFFSETS in law.parameters or law.system.network is not None
        unexplained = error / max(
            min(self.readings.timeline.unsteady_share if memorises else 1, self.trial.coasting), 1e-12
        )
        return replace(
            law,
            estimator=self,
            misfit=unexplained**2,
            chance=0.0,
            coarseness=0.0,
            systematic=unexplained**2,
            unexplained=unexplained,
            leaves_only_noise=unexplained <= EXPLAINED or error <= self.trial.noise,
        )

    def _shorten_for(self, law: Estimate) -> None:
        """Make the segments so short that a law as stiff as the first can be rolled out many times."""
        self._is_shortened, steps = True, len(self.trial.fitting.batches[0].truth)
        affordable = int(
            steps * self.budget.seconds / _ROLLOUTS_PER_BUDGET / self._runner.seconds(law, self.trial.fitting)
        )
        if affordable < steps:
            self._runner.trial = Trial.of(self.readings, self.order, max(1, affordable))
