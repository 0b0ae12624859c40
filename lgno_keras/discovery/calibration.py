"""Step 2: fit a candidate's numbers through the solver, by Levenberg–Marquardt on the misfit of its rollouts."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lgno_keras.discovery.candidate import Candidate
from lgno_keras.discovery.choice import USEFUL
from lgno_keras.discovery.search import PROMISING, Fit, Search
from lgno_keras.discovery.segments import Segments
from lgno_keras.discretisation.halo import following_the_law
from lgno_keras.stepping.integrators import Integrator
from lgno_keras.stepping.step_size import refined

_MOST_JACOBIANS, _MOST_STEPS = 6, 20
_CONVERGED, _SLOW_GAIN = 1e-3, 0.2
_HOPELESS = 3.0
_LEAST_SINGULAR_VALUE, _IDLE_SINGULAR_VALUE = 1e-7, 1e-5
_SMOOTHEST_OFFSETS, _LARGEST_OFFSETS = 3.0, 0.15
_SHARE_OF_THE_BUDGET = 0.15
_TIME_ERROR, _ROUNDING = 0.2, 3e-7


class Linear:
    """The weighted least-squares problem of a Jacobian, which answers for any misfit."""

    def __init__(self, jacobian: np.ndarray, weights: np.ndarray) -> None:
        self.weights, matrix = weights, jacobian * weights[:, None]
        self._norms = np.linalg.norm(matrix, axis=0).clip(min=1e-300)
        left, values, right = np.linalg.svd(matrix / self._norms, full_matrices=False)
        kept = values > _LEAST_SINGULAR_VALUE
        self._left, self._values, self._right = left[:, kept], values[kept], right[kept]
        self.idle = right[values < _IDLE_SINGULAR_VALUE] / self._norms
        """The directions in which the parameters do not change the misfit."""

    def step(self, misfit: np.ndarray, damping: float = 0.0) -> np.ndarray:
        shares = (self.weights * misfit) @ self._left * self._values / (self._values**2 + damping)
        return -shares @ self._right / self._norms

    def remainder(self, misfit: np.ndarray) -> np.ndarray:
        """The misfit that a full step would leave."""
        return misfit - self._left @ ((self.weights * misfit) @ self._left) / self.weights

    def loss(self, misfit: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            loss = float(np.sum((self.weights * misfit) ** 2))
        return loss if np.isfinite(loss) else np.inf


def calibrated(search: Search, candidate: Candidate, *, required: bool = False) -> Fit | None:
    """None if it blows up, is too stiff to try, or starts far worse than no law. A `required` one gets more room."""
    candidate, trial = search.stable(candidate), search.trial(candidate.setting.order)
    cost = search.cost(candidate, rows=nudged(candidate, trial.training))
    share = 2 * _SHARE_OF_THE_BUDGET if required else min(_SHARE_OF_THE_BUDGET, 1 - search.spent / search.budget)
    if cost > max(share, 0.0) * search.budget:
        return None
    misfit = search.misfits(candidate, trial.training)[0]
    if not trial.training.error(misfit) < trial.unit and _has_steps_to_choose(search, candidate):
        candidate = replace(candidate, integrator=candidate.integrator.halved())
        misfit = search.misfits(candidate, trial.training)[0]
    if not trial.training.error(misfit) < (np.inf if required else _HOPELESS * trial.unit):
        return None
    candidate, misfit, matrix = minimised(search, candidate, trial.training, misfit)
    useful = trial.training.error(misfit) < USEFUL * trial.unit
    # The steps were chosen for the starting coefficients, and before the law's own error was known.
    for steps in (_stable, _accurate, _accurate) if useful and _has_steps_to_choose(search, candidate) else ():
        if (integrator := steps(search, candidate, misfit)) != candidate.integrator:
            candidate = replace(candidate, integrator=integrator)
            candidate, misfit, matrix = minimised(search, candidate, trial.training, matrix=matrix)
        elif steps is _accurate:
            break
    if candidate.offsets is not None:
        candidate = with_least_offsets(candidate, Linear(matrix, trial.training.weights(misfit)))
        candidate, misfit, matrix = minimised(search, candidate, trial.training, matrix=matrix)
        if np.greater(*offsets_scale(candidate)):
            return None
    held_out = trial.held_out.error(search.misfits(candidate, trial.held_out)[0])
    fit = Fit(candidate, misfit, matrix, trial.training.error(misfit) / trial.unit, held_out / trial.unit)
    return fit if np.isfinite(fit.error) else None


def minimised(
    search: Search,
    candidate: Candidate,
    segments: Segments,
    misfit: np.ndarray | None = None,
    matrix: np.ndarray | None = None,
    tolerance: float = _CONVERGED,
) -> tuple[Candidate, np.ndarray, np.ndarray]:
    """The candidate at the least misfit, that misfit, and a Jacobian near there. One serves while its steps do well."""
    misfit = search.misfits(candidate, segments)[0] if misfit is None else misfit
    if not len(candidate.parameters) or not np.isfinite(misfit).all():
        return candidate, misfit, np.zeros((len(misfit), len(candidate.parameters)))
    damping, jacobians, fresh = 0.0, 0, matrix is None
    matrix = jacobian(search, candidate, segments, misfit) if matrix is None else matrix
    linear = Linear(matrix, segments.weights(misfit))
    for _ in range(_MOST_STEPS):
        loss = linear.loss(misfit)
        promised = loss - linear.loss(linear.remainder(misfit))
        if promised <= tolerance * min(loss, segments.error(misfit) ** 2) or loss < 1e-20:
            break
        moved = candidate.at(candidate.parameters + linear.step(misfit, damping))
        after = search.misfits(moved, segments)[0]
        gained = loss - linear.loss(after)
        if gained > 0:
            candidate, misfit, damping = moved, after, damping / 10
        elif fresh:
            damping = max(30 * damping, 1e-3)
            if damping > 100:
                break
            continue
        # A law that is still far off lacks terms, and polishing it would waste the budget.
        if fresh and gained < (_SLOW_GAIN if segments.error(misfit) > PROMISING else tolerance) * loss:
            break
        fresh = abs(gained - promised) > 0.1 * promised
        if fresh:
            rows = nudged(candidate, segments)
            if (jacobians := jacobians + 1) > _MOST_JACOBIANS or not search.affords(
                search.cost(candidate, segments, rows)
            ):
                break
            matrix = jacobian(search, candidate, segments, misfit)
        if fresh or not np.allclose(segments.weights(misfit), linear.weights, rtol=0.2, atol=0):
            linear = Linear(matrix, segments.weights(misfit))
    return candidate, misfit, matrix


def jacobian(search: Search, candidate: Candidate, segments: Segments, misfit: np.ndarray) -> np.ndarray:
    """(rows, parameters), by finite differences in one batch. A parameter that blows up gets zeros."""
    rows = nudged(candidate, segments)
    if not len(rows):
        return np.zeros((len(misfit), 0))
    with np.errstate(all="ignore"):
        matrix = (search.misfits(candidate, segments, rows) - misfit).T / np.diag(rows - candidate.parameters)
    return np.where(np.isfinite(matrix).all(axis=0), matrix, 0.0)


def nudged(candidate: Candidate, segments: Segments) -> np.ndarray:
    """The parameters, once with each of them changed a little."""
    return candidate.parameters + np.diag(candidate.nudges(segments.span))


def with_least_offsets(candidate: Candidate, linear: Linear) -> Candidate:
    """Offsets can stand in for a constant term, or all shift alike. Of the laws that fit alike, they are the least."""
    own = candidate.split(np.arange(len(candidate.parameters)))[1 + len(candidate.profiles)]
    amounts = np.linalg.lstsq(linear.idle[:, own].T, -candidate.parameters[own], rcond=1e-6)[0]
    return candidate.at(candidate.parameters + amounts @ linear.idle)


def offsets_scale(candidate: Candidate) -> tuple[float, float]:
    """The offsets' RMS, and the most that it can be. Sensors err independently, so a smooth pattern is the field's."""
    assert candidate.offsets is not None
    inside = following_the_law(candidate.domain, candidate.domain.grid)
    offsets = np.ma.masked_invalid(np.where(inside, candidate.offsets.arrays(), np.nan))
    bends = [np.ma.filled(np.ma.mean(np.diff(offsets, 2, axis) ** 2), 0.0) for axis in range(1, offsets.ndim)]
    # Two sensors show no roughness, and then only their size counts.
    span = np.subtract(candidate.setting.high, candidate.setting.low).max()
    most = min(_SMOOTHEST_OFFSETS * np.sqrt(max(bends)) or np.inf, _LARGEST_OFFSETS * span)
    return float(np.sqrt(np.ma.mean(offsets**2))), float(most)


def _has_steps_to_choose(search: Search, candidate: Candidate) -> bool:
    return search.problem.evolving and not candidate.own_steps and bool(candidate.equation.terms or candidate.network)


def _stable(search: Search, candidate: Candidate, misfit: np.ndarray) -> Integrator:
    stable = search.stable(candidate)
    affordable = search.cost(stable) < _SHARE_OF_THE_BUDGET * search.budget / 4
    needed = stable.integrator.evaluations > candidate.integrator.evaluations
    return stable.integrator if needed and affordable else candidate.integrator


def _accurate(search: Search, candidate: Candidate, misfit: np.ndarray) -> Integrator:
    """Enough substeps that their error is small beside the law's own."""
    trial, misfits = search.trial(candidate.setting.order), {candidate.integrator: misfit}

    def close_enough(coarse: Integrator, fine: Integrator) -> bool:
        finer = replace(candidate, integrator=fine)
        if search.cost(finer, rows=nudged(finer, trial.training)) > _SHARE_OF_THE_BUDGET * search.budget:
            return True
        misfits[fine] = search.misfits(finer, trial.training)[0]
        if not np.isfinite(error := trial.training.error(misfits[fine])):
            return True
        difference = np.linalg.norm(trial.training.weights(misfits[fine]) * (misfits[fine] - misfits[coarse]))
        return bool(difference <= max(_TIME_ERROR * error, _ROUNDING * trial.unit))

    return refined(candidate.integrator, close_enough)
