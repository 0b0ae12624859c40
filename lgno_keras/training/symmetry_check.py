"""Refusing a symmetry that the data do not have."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lgno_keras.discretisation.domain import Domain
from lgno_keras.discretisation.learned.architecture import Architecture
from lgno_keras.discretisation.learned.polynomials import polynomial_terms
from lgno_keras.discretisation.learned.sampling import Survey
from lgno_keras.discretisation.learned.stencil import Stencil
from lgno_keras.inference.quadrature import Scheme
from lgno_keras.training.collocation import Collocation
from pde_data import DataError, FieldData
from pde_data.symmetry import SymmetrySpec, check_symmetry, symmetry_names

_BROKEN_FACTOR, _BROKEN_RESIDUAL = 5.0, 1e-2


def check_symmetric(
    recordings: Sequence[FieldData], symmetry: SymmetrySpec | None, projection: str | None = None
) -> None:
    """Refuse a symmetry that the grid breaks, or under which a polynomial law fits the data far worse."""
    if not symmetry_names(symmetry):
        return
    domain = Domain.of(recordings)
    check_symmetry(symmetry, domain.spacing, domain.walls, domain.channels)
    domain = domain.before_learning()
    domain.require_regular("A symmetry")
    free = Architecture(Stencil(domain.rank, 1, "cross"), domain.channels, domain.conditioning_channels)
    quadrature = "simpson" if max(data.num_frames for data in recordings) > 2 else "trapezoid"
    collocation = Collocation(recordings, domain, Scheme(quadrature), 3000, projection=projection)

    def residual(architecture: Architecture) -> float:
        terms = polynomial_terms(architecture, 2, offset=True)
        law = Survey.of(recordings, architecture, domain).law.with_terms(terms, np.zeros(len(terms)))
        equations = collocation.equations(law)
        columns = equations.mix(law.jacobian(equations.x)).reshape(-1, len(terms))
        return equations.error(law.with_terms(terms, np.linalg.lstsq(columns, equations.target.ravel(), 1e-9)[0]))

    baseline = residual(free)
    for name in symmetry_names(symmetry):
        folded = residual(replace(free, symmetry=(name,)))
        if folded > max(_BROKEN_FACTOR * baseline, _BROKEN_RESIDUAL):
            raise DataError(
                f"The data break the symmetry {name!r}: a law fits them to {baseline:.1e} without it and only to "
                f"{folded:.1e} with it. Leave it out."
            )
