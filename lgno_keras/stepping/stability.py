"""Choosing an integrator from the law's spectrum, with its coefficients frozen at the probes."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from lgno_keras.numerics.domain import Domain
from lgno_keras.numerics.law import Law
from lgno_keras.numerics.sampling import Probes
from lgno_keras.stepping.integrators import Integrator, Method, check_method
from lgno_keras.stepping.stepper import LinearStencil

# Both are below the methods' limits (2.8 and 2), because frozen coefficients only estimate the spectrum.
_REACH = {"rk4": 2.0, "euler": 1.0}
_MOST_RK4_SUBSTEPS = 4
_MOST_ETDRK4_SUBSTEPS = 64


def linearised(law: Law, probes: Probes) -> np.ndarray:
    """∂response/∂neighbour at each probe: (response channel, field channel, neighbour, probe)."""
    return law.neighbour_weights(law.sensitivities(probes.features))


def mean_linear_stencil(law: Law, probes: Probes) -> LinearStencil:
    return LinearStencil(probes.mean(linearised(law, probes)), law.architecture.stencil.offsets)


def symbols(weights: np.ndarray, offsets: Sequence[Sequence[int]], angles: np.ndarray) -> np.ndarray:
    """Stencils (channel, channel, neighbour, ...) at the angles (count, rank) → (count, ..., channel, channel)."""
    return np.einsum("ocn...,kn->k...oc", weights, np.exp(1j * angles @ np.array(offsets).T))


def choose_integrator(
    law: Law, probes: Probes, domain: Domain, method: Method | None = None, projection: str | None = None
) -> Integrator:
    """RK4 where a few substeps are stable or the grid has walls, and ETDRK4 otherwise."""
    if method is not None:
        check_method(method)
    stencil = law.architecture.stencil
    line = np.linspace(0, np.pi, {1: 17, 2: 5, 3: 3}[stencil.rank])
    angles = np.array(list(itertools.product(line, repeat=stencil.rank)))
    local = symbols(linearised(law, probes), stencil.offsets, angles) * (domain.dt or 1.0)
    explicit = max(1, int(np.ceil(_spectral_radius(local).max() / _REACH.get(method or "rk4", 2.0))))
    if method in _REACH or (method is None and (explicit <= _MOST_RK4_SUBSTEPS or not domain.periodic)):
        return Integrator(method or "rk4", explicit, projection)

    mean = probes.mean(np.moveaxis(local, 1, -1))[:, None]
    rest, exact = _spectral_radius(local - mean), _spectral_radius(mean)
    substeps = 2
    # The exponential damps what it does not integrate exactly by about 2/|λΔt|.
    while substeps < _MOST_ETDRK4_SUBSTEPS and (rest / np.maximum(substeps, exact / 2)).max() > 2:
        substeps *= 2
    if method is None and explicit <= 2 * substeps:
        return Integrator("rk4", explicit, projection)
    return Integrator("etdrk4", substeps, projection)


def _spectral_radius(matrices: np.ndarray) -> np.ndarray:
    values = matrices[..., 0] if matrices.shape[-1] == 1 else np.linalg.eigvals(matrices)
    return np.abs(values).max(axis=-1)
