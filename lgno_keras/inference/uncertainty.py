"""Covariances in which a number that the data cannot tell has an infinite variance."""

from __future__ import annotations

import numpy as np

_IDLE_EIGENVALUE, _IDLE_SHARE = 1e-9, 1e-4


def inverse_information(information: np.ndarray, variance: float) -> np.ndarray:
    """`variance` times the inverse of JᵀJ. Each parameter with a share in its null space gets inf on the diagonal."""
    norms = np.sqrt(np.abs(np.diag(information))).clip(min=1e-150)
    values, vectors = np.linalg.eigh(information / np.outer(norms, norms))
    seen = values > _IDLE_EIGENVALUE
    inverse = (vectors[:, seen] / values[seen]) @ vectors[:, seen].T / np.outer(norms, norms)
    idle = np.flatnonzero((np.sum(vectors[:, ~seen] ** 2, axis=1) > _IDLE_SHARE) | np.isinf(variance))
    covariance = inverse * (variance if np.isfinite(variance) else 0.0)
    covariance[idle, idle] = np.inf
    return covariance


def standard_error(covariance: np.ndarray, shares: np.ndarray) -> float:
    """That of a weighted sum of the parameters."""
    used = np.flatnonzero(shares)
    return float(np.sqrt(np.abs(shares[used] @ covariance[np.ix_(used, used)] @ shares[used])))
