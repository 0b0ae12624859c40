"""The rollouts' misfit about one set of parameters: its steps, its priors and its covariance."""

from __future__ import annotations

import numpy as np
from scipy import stats

from lgno_keras.inference.estimate import Estimate
from lgno_keras.inference.shooting.segments import Segments
from lgno_keras.inference.uncertainty import inverse_information
from lgno_keras.symbolic.parameters import COEFFICIENTS, Parameters
from lgno_keras.symbolic.terms import Factor, Sum

_RELATIVE_STEP = 1e-6
_LEAST_SINGULAR_VALUE = 1e-7
_INDEPENDENT_MISFITS = 100
"""Beside a prior, the readings count as so many, since a real misfit is mostly systematic."""
_JACKKNIFE_BLOCKS = 12


class LinearProblem:
    """The weighted least-squares problem of a Jacobian and of `prior_rows`, which answers for any misfit."""

    def __init__(self, jacobian: np.ndarray, weights: np.ndarray, priors: np.ndarray) -> None:
        self._weights, self._priors = weights, priors
        matrix = np.vstack([jacobian * weights[:, None], priors[:, :-1]])
        self._norms = np.linalg.norm(matrix, axis=0).clip(min=1e-300)
        left, values, right = np.linalg.svd(matrix / self._norms, full_matrices=False)
        kept = values > _LEAST_SINGULAR_VALUE
        self._left, self._values, self._right = left[:, kept], values[kept], right[kept]

    def step(self, misfit: np.ndarray, damping: float = 0.0) -> np.ndarray:
        return -(self._shares(misfit) * self._values / (self._values**2 + damping)) @ self._right / self._norms

    def promise(self, misfit: np.ndarray) -> float:
        """By how much a full step should lower the cost."""
        return float(np.sum(self._shares(misfit) ** 2))

    def remainder(self, misfit: np.ndarray) -> np.ndarray:
        """The misfit that a full step would leave."""
        return misfit - self._left[: len(misfit)] @ self._shares(misfit) / self._weights

    def cost(self, misfit: np.ndarray, step: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            cost = float(np.sum((self._weights * misfit) ** 2) + np.sum((self._priors @ np.r_[step, 1.0]) ** 2))
        return cost if np.isfinite(cost) else np.inf

    def _shares(self, misfit: np.ndarray) -> np.ndarray:
        return np.r_[self._weights * misfit, self._priors[:, -1]] @ self._left


def prior_rows(parameters: Parameters, error: float) -> np.ndarray:
    """A residual for each parameter with a prior, beside a misfit of this RMS: its derivatives, and then its value."""
    weights = error / np.sqrt(_INDEPENDENT_MISFITS) / parameters.each("prior")
    return np.column_stack([np.diag(weights), weights * parameters.vector])[weights > 0]


def difference_steps(law: Estimate, span: float) -> np.ndarray:
    """For each parameter, a change that moves even the shortest wave only slightly within the time `span`."""
    system, domain = law.system, law.system.domain
    steps = [float(np.min(step)) for step in domain.steps]
    longest = max(size * step for size, step in zip(domain.grid, domain.spacing, strict=True)) / (2 * np.pi)
    spreads = [(high - low) or size for low, high, size in zip(domain.low, domain.high, system.sizes, strict=False)]

    def effect(part: Sum) -> float:
        effects = []
        for coefficient, term in part:
            plain = [f for f in term.factors if isinstance(f, Factor) and f.channel < len(system.sizes)]
            size = np.prod([system.sizes[factor.channel] * longest ** (2 * factor.potential) for factor in plain])
            for orders in (term.outer, *(factor.orders for factor in plain)):
                size *= np.prod([step**-order for step, order in zip(steps, orders, strict=False)])
            effects.append(abs(coefficient) * size * span**domain.order / spreads[term.output])
        return max(effects)

    scales = law.parameters.each("scale")
    scales[law.parameters.indices(COEFFICIENTS)] = [10 / effect(part) for part in system.parts]
    return _RELATIVE_STEP * np.maximum(np.abs(law.parameters.vector), scales)


def jackknife_covariance(
    parameters: Parameters, segments: Segments, misfit: np.ndarray, jacobian: np.ndarray
) -> np.ndarray:
    """The scatter, from leaving out whole blocks of the misfit in turn; and what its systematic part could hide."""
    weights, priors = segments.weights(misfit), prior_rows(parameters, segments.error(misfit))
    blocks = segments.blocks(_JACKKNIFE_BLOCKS)
    norms = np.r_[np.linalg.norm(np.vstack([jacobian * weights[:, None], priors[:, :-1]]), axis=0).clip(min=1e-300), 1]
    rows, priors = np.column_stack([jacobian, misfit]) * weights[:, None] / norms, priors / norms
    products = np.array([rows[blocks == block].T @ rows[blocks == block] for block in np.unique(blocks)])
    whole = products.sum(axis=0) + priors.T @ priors
    replicas = np.array([np.linalg.lstsq(rest[:-1, :-1], -rest[:-1, -1], rcond=1e-11)[0] for rest in whole - products])
    # So few blocks give a noisy estimate. Student's factor lets two standard errors cover 95% all the same.
    factor = (len(replicas) - 1) * (stats.t.ppf(0.977, max(len(replicas) - 1, 1)) / 2) ** 2
    scatter = factor * np.atleast_2d(np.cov(replicas.T, bias=True)) if parameters.size else np.zeros((0, 0))
    # An error that repeats in every block escapes that. Two standard errors cover one as large as the misfit.
    systematic = max(segments.error(misfit) ** 2 - segments.noise_floor**2, 0.0) / 4
    # Numbers that fit their own readings leave no misfit to judge by, and rounding is always there.
    spare = len(misfit) - parameters.size
    least = max(float(np.sum((weights * misfit) ** 2)) / spare, 1e-16) if spare > 0 else np.inf
    return (scatter + inverse_information(whole[:-1, :-1], max(systematic, least))) / np.outer(norms[:-1], norms[:-1])
