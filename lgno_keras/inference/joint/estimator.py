"""Gauss–Newton on the fields of some patches and on the parameters that they share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from operator import is_
from typing import NamedTuple

import numpy as np

from lgno_keras.inference import spectra
from lgno_keras.inference.estimate import Budget, Effort, Estimate, QuadraticForm, Rejected
from lgno_keras.inference.joint.field import Field
from lgno_keras.inference.joint.nodes import Given
from lgno_keras.inference.joint.patches import Patch
from lgno_keras.inference.joint.residual import Residual
from lgno_keras.inference.least_squares import Damping, Linearised, levenberg_marquardt
from lgno_keras.inference.observation import Observation
from lgno_keras.inference.regression import size_of
from lgno_keras.inference.uncertainty import inverse_information
from lgno_keras.symbolic.parameters import OFFSETS, Block
from lgno_keras.symbolic.terms import Sum

PEAKS = 8.0
"""By fitting noise, the best of many false terms gains less than so many times the misfit's peak power."""

_FLOOR = 5e-4
"""The RMS error of the bases themselves, below which no gain counts."""
_TIGHTENING, _MOST_RISE, _MOST_WEIGHT = 8.0, 1.25, 0.1
_OCCAM, _TAKEN_UP = 1.5, 0.15
_EXPLAINED = 0.01
_DAMPING = Damping(first=0.0, up=4, down=16, least=1.0, most=100)
_MOST_STEPS = {"screen": 5, "search": 8, "final": 40}
_TOLERANCES = {"screen": 0.1, "search": 0.1, "final": 0.003}
"""A descent ends when a step gains less than this share of what a false term may."""
_OPERATIONS_PER_SECOND = 1.5e10


class Fields(NamedTuple):
    """The state of a joint estimate: each patch's amplitudes, and others that may be the better start."""

    amplitudes: list[np.ndarray]
    fallback: list[np.ndarray] | None = None
    freedom: float = 0.0


class Joint:
    """Misfits are in units of the readings' variance. `weight` is μ, how tightly the equation is held."""

    name, takes_steps, margin = "the field and the law together", False, 1.0

    def __init__(self, patches: Sequence[Patch], observation: Observation, order: int, budget: Budget) -> None:
        self.order, self.budget = order, budget
        self.fields = [Field(patch, observation) for patch in patches]
        self._given = [Given(field, observation.sensors) for field in self.fields]
        self._count = sum(field.count for field in self.fields)
        self._shares = [field.count / self._count for field in self.fields]
        self._period = max(field.duration for field in self.fields)
        self._smoothed = [field.smoothed() for field in self.fields]
        self._faded, self._is_reweighted = False, False
        self._latest: tuple[tuple, np.ndarray] = ((None,) * 4, np.zeros(4))
        # At first the equation is held only as tightly as differences over a few frames would hold it.
        frames = max(field.shape[0] for field in self.fields)
        self.weight = (0.03 * min(30 * self._variance, 0.3)) ** order + (0.5 / frames) ** (2 * order)

    def fitted(self, start: Estimate, effort: Effort, most_steps: int | None = None) -> Estimate | Rejected:
        """Gauss–Newton with the fields eliminated, from the start's own fields or else from the smoothed readings."""
        if start.system.network:
            return Rejected(start.system, "needs the solver")
        start = replace(start, parameters=start.parameters.without(OFFSETS))  # The fields find their own.
        if effort == "screen" and not self.budget.allows(2 * self._seconds):
            return Rejected(start.system, "was over budget")
        state = start.state if self._has_state(start) else Fields(self._smoothed)
        starts = [replace(start, state=Fields(amplitudes)) for amplitudes in filter(None, state[:2])]
        law, freedom, converged = min(starts, key=self._cost), 0.0, True
        if not np.isfinite(self._cost(law)):
            return Rejected(start.system, "blew up")

        def linearise(law: Estimate) -> Linearised[Estimate]:
            nonlocal freedom
            form, amplitudes, freedom = self._eliminated(law)
            return Linearised(self._cost(law), lambda damping: self._trial(law, form, amplitudes, damping))

        try:
            for count, step in enumerate(levenberg_marquardt(linearise, law, _DAMPING), 1):
                law, chance = step.point, 2 * PEAKS * step.cost / self._count + _FLOOR**2
                if step.gain < _TOLERANCES[effort] * chance or count == (most_steps or _MOST_STEPS[effort]):
                    converged = step.gain < 0.1 * chance
                    break
        except np.linalg.LinAlgError:
            return Rejected(start.system, "blew up")
        return self._scored(replace(law, state=law.state._replace(freedom=freedom), converged=converged))

    def form(self, estimate: Estimate, further: Sequence[Sum]) -> QuadraticForm:
        form, amplitudes, _ = self._eliminated(estimate, further)
        norms = np.sqrt(np.abs(np.diag(form))).clip(min=1e-150)
        values, vectors = np.linalg.eigh(form / np.outer(norms, norms))
        rows = (vectors * np.sqrt(values.clip(min=0))).T * norms
        return QuadraticForm(estimate, further, rows, lambda step: Fields(amplitudes(step), estimate.state.amplitudes))

    def capacity(self, estimate: Estimate) -> int:
        return 1000 * self.budget.allows(3 * self._seconds, "further terms")

    def proposals(self, empty: Estimate, library: Sequence[Sum]) -> list[Estimate]:
        """Three regressions about the smoothed field. Each law sharpens the weights of the next."""
        faded, law = copy(self), replace(empty, state=Fields(self._smoothed), misfit=0.0)
        faded._faded, chance = True, 2 * PEAKS * self._variance / self._count + _FLOOR**2
        for share in (0.02, 0.05, 0.1):
            form = faded.form(law, [part for part in library if part not in law.system.parts])
            regression = form.regression
            subsets = sorted({form.present, *regression.path(), *regression.grown()})
            costs = np.array([regression.residual(subset) ** 2 for subset in subsets])
            sizes = np.array([sum(size_of(form.parts[index]) for index in subset) for subset in subsets])
            price = chance + share * max(costs[np.argmin(costs + chance / 2 * sizes)] - self._variance, 0)
            law = replace(form.start(subsets[np.argmin(costs + price * sizes)]), state=law.state)
        return [replace(law, estimator=self)]

    def screened(self, estimate: Estimate, variant: Estimate, best: float) -> Estimate:
        """The field obeys no discretisation."""
        return replace(variant, misfit=np.inf)

    def sharpened(self, estimate: Estimate) -> Estimate:
        """Hold the equation as tightly as the readings allow. What it then cannot hold is the law's own error."""
        factor = _TIGHTENING
        while estimate.estimator.weight < _MOST_WEIGHT and self.budget.allows(0.0):  # type: ignore[attr-defined]
            tighter: Joint = copy(estimate.estimator)  # type: ignore[assignment]
            tighter.weight = min(tighter.weight * factor, 4 * _MOST_WEIGHT)
            limit, after = _MOST_RISE * estimate.misfit + _FLOOR**2, tighter.fitted(estimate, "search", most_steps=1)
            if isinstance(after, Estimate) and limit < after.misfit < 2 * limit:
                after = tighter.fitted(after, "search", most_steps=2)
            # Giving up correlated noise raises the misfit too, but then less of it is systematic.
            if isinstance(after, Rejected) or (after.misfit > limit and after.systematic >= estimate.systematic):
                if factor == _TIGHTENING:
                    break
                factor = _TIGHTENING
                continue
            # While the cost hardly rises, two tightenings are taken at once.
            factor = _TIGHTENING ** (1 + (after.misfit < 1.02 * estimate.misfit))
            estimate = after
        if self._is_reweighted:
            return estimate
        weighted: Joint = copy(estimate.estimator)  # type: ignore[assignment]
        weighted.fields = [field.reweighted(a) for field, a in zip(self.fields, estimate.state.amplitudes, strict=True)]
        weighted._is_reweighted = True
        after = weighted.fitted(estimate, "search", most_steps=2)
        return estimate if isinstance(after, Rejected) else after

    def covariance(self, estimate: Estimate) -> np.ndarray:
        """From the curvature of the cost, widened for a misfit that is correlated or systematic."""
        volume = estimate.observation.correlation
        variance = max(volume * estimate.misfit / self._count, (estimate.chance + estimate.systematic) / (2 * PEAKS))
        return inverse_information(self._eliminated(estimate)[0][:-1, :-1], variance)

    def worst_place(self, estimate: Estimate) -> tuple[float, tuple[float, ...]]:
        return max(map(Field.worst_place, self.fields, estimate.state.amplitudes))[1:]

    def last_state(self, estimate: Estimate, member: int, points: Sequence[np.ndarray]) -> np.ndarray | None:
        for field, amplitudes in zip(self.fields, estimate.state.amplitudes, strict=True):
            if field.patch.member == member and field.patch.is_whole:
                return field.last_state(amplitudes, self.order, points)
        return None

    def like(self, other: Estimate) -> Joint:
        """It starts one tightening short of the other, and from a new smoothed field."""
        result = copy(self)
        result.weight = max(self.weight, getattr(other.estimator, "weight", 0.0) / _TIGHTENING)
        return result

    def as_tight_as(self, other: Joint) -> Joint:
        """With the weight of another estimator of the same readings, and with its view of their noise."""
        result = copy(self)
        result.weight = other.weight
        if [field.known.shape for field in self.fields] == [field.known.shape for field in other.fields]:
            result.fields = list(map(Field.weighted_like, self.fields, other.fields))
        return result

    @property
    def _variance(self) -> float:
        return float(np.dot(self._shares, [field.variance for field in self.fields]))

    @property
    def _seconds(self) -> float:
        """About how long one elimination takes."""
        return sum(30 * len(a) * a[0].size ** 3 for a in self._smoothed) / _OPERATIONS_PER_SECOND + 0.01

    def _has_state(self, law: Estimate) -> bool:
        return isinstance(law.estimator, Joint) and law.state is not None and law.estimator._smoothed is self._smoothed

    def _residuals(self, law: Estimate) -> list[Residual]:
        return [
            Residual(field, given, law.system, law.parameters, amplitudes, self._period)
            for field, given, amplitudes in zip(self.fields, self._given, law.state.amplitudes, strict=True)
        ]

    def _tests(self, field: Field) -> np.ndarray:
        return field.space.faded_tests if self._faded else field.space.tests

    def _costs(self, law: Estimate) -> np.ndarray:
        """The mean squares of the misfit, of the priors, of the residual and of the time derivative."""
        key = (self.fields, law.system, law.parameters, law.state.amplitudes)
        if not all(map(is_, key, self._latest[0])):
            self._latest = key, self._new_costs(law)
        return self._latest[1]

    def _new_costs(self, law: Estimate) -> np.ndarray:
        costs = [
            (
                *field.costs(amplitudes),
                *(residual.mean_square(v, self._tests(field)) for v in (residual.values, residual.rate)),
            )
            for field, amplitudes, residual in zip(self.fields, law.state.amplitudes, self._residuals(law), strict=True)
        ]
        prior = np.sum(self._prior_weights(law) * law.parameters.vector**2)
        return np.dot(self._shares, costs) + np.array([0, prior, 0, 0])

    def _cost(self, law: Estimate) -> float:
        cost = float(self._costs(law) @ (1, 1, self.weight, 0))
        return cost if np.isfinite(cost) else np.inf

    def _prior_weights(self, law: Estimate) -> np.ndarray:
        return self._variance / self._count / law.parameters.each("prior") ** 2

    def _eliminated(
        self, law: Estimate, further: Sequence[Sum] = ()
    ) -> tuple[np.ndarray, Callable[[np.ndarray], list[np.ndarray]], float]:
        self.budget.spend(self._seconds)
        pairs = zip(self.fields, self._residuals(law), strict=True)
        patches = [residual.eliminated(self.weight, self._tests(field), further) for field, residual in pairs]
        form = np.tensordot(self._shares, [patch.form for patch in patches], 1)
        priors = np.column_stack([np.eye(law.parameters.size, len(form) - 1), law.parameters.vector])
        form += priors.T * self._prior_weights(law) @ priors
        if not np.isfinite(form).all():
            raise np.linalg.LinAlgError("The law's derivatives are not finite.")
        return form, lambda step: [patch.amplitudes(step) for patch in patches], sum(p.freedom for p in patches)

    def _trial(
        self, law: Estimate, form: np.ndarray, amplitudes: Callable[[np.ndarray], list[np.ndarray]], damping: float
    ) -> tuple[Estimate, float]:
        """Damping shortens the whole step, and turns that of the parameters towards their gradient."""
        norms, vector = np.sqrt(np.abs(np.diag(form)[:-1])).clip(min=1e-150), law.parameters.vector
        matrix = form[:-1, :-1] / np.outer(norms, norms) + (1e-10 + 1e-3 * damping**2) * np.eye(len(norms))
        at_low, at_high = vector <= law.parameters.each("low"), vector >= law.parameters.each("high")
        free = np.flatnonzero(~((at_low & (form[:-1, -1] > 0)) | (at_high & (form[:-1, -1] < 0))))
        step, share = np.zeros(len(norms)), 1 / (1 + damping)
        step[free] = -np.linalg.solve(matrix[np.ix_(free, free)], form[free, -1] / norms[free]) / norms[free]
        step = law.parameters.moved(step).vector - vector
        fields = [old + share * (new - old) for old, new in zip(law.state.amplitudes, amplitudes(step), strict=True)]
        moved = replace(law, parameters=law.parameters.moved(share * step), state=Fields(fields))
        return moved, self._cost(moved)

    def _misfits(self, law: Estimate) -> list[np.ndarray]:
        pairs = zip(self.fields, law.state.amplitudes, strict=True)
        return [field.misfit(amplitudes).reshape(field.shape) for field, amplitudes in pairs]

    def _scored(self, law: Estimate) -> Estimate:
        """Split the misfit into noise and what is systematic, by its spectrum and by the equation's residual."""
        misfit, prior, residual, rate = self._costs(law)
        cost, amplitudes = misfit + prior + self.weight * residual, law.state.amplitudes
        waves = list(map(Field.misfit_waves, self.fields, amplitudes))
        known = np.dot(self._shares, [field.known.mean() for field in self.fields])
        peak = np.dot(self._shares, list(map(spectra.peak_power, waves))) / known
        chance = max(PEAKS * min(peak, 12 * misfit) / self._count, _FLOOR**2)
        volume = np.dot(self._shares, [spectra.correlation_volume(values) for values in self._misfits(law)])
        absorbed = min(min(volume, peak / (2 * misfit or 1.0)) * law.state.freedom / self._count, 0.5)
        pattern = sum(map(spectra.coloured_power, waves)) / known / self._count
        # While the equation holds, its residual only takes up a small share of the noise.
        systematic = pattern + max(self.weight * residual - _TAKEN_UP * misfit, 0)
        coarseness = max(min(self.weight * residual, _TAKEN_UP * misfit) - absorbed * misfit, 0)
        motion = np.dot(self._shares, list(map(Field.motion, self.fields, amplitudes)))
        unexplained = np.sqrt(max(residual / (rate or 1.0), pattern / (motion or 1.0)))
        noise = np.dot(self._shares, list(map(Field.noise, self.fields, amplitudes))) / np.sqrt(1 - absorbed)
        patterns = [field.pattern(a) for field, a in zip(self.fields, amplitudes, strict=True)]
        if all(pattern is not None and pattern.shape[1:] == law.observation.sensors.grid for pattern in patterns):
            law = law.with_blocks({OFFSETS: Block.fixed(np.mean(patterns, axis=0))})  # type: ignore[arg-type]
        return replace(
            law,
            estimator=self,
            observation=replace(law.observation, noise=tuple(noise.tolist()), correlation=float(volume)),
            # Laws leave the field different freedom to fit noise.
            misfit=cost / max(1 - law.state.freedom / self._count, 0.3) ** _OCCAM,
            chance=chance,
            systematic=systematic,
            coarseness=coarseness,
            unexplained=float(unexplained),
            leaves_only_noise=bool(
                unexplained < _EXPLAINED or (self.weight >= _MOST_WEIGHT and systematic < 2 * chance)
            ),
        )
