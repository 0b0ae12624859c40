"""A law's polynomial: the terms it may have, how much each matters, and which only correct the grid."""

from itertools import combinations_with_replacement

import numpy as np

from lgno_keras.discretisation import host
from lgno_keras.discretisation.learned.architecture import Architecture, Monomial
from lgno_keras.discretisation.learned.law import Law, without
from lgno_keras.discretisation.learned.pointwise import monomial
from lgno_keras.discretisation.learned.sampling import Probes
from pde_data.arguments import whole_number

_NEGLIGIBLE_SHARE = 1e-3
_MINOR_SHARE = 0.1


def polynomial_terms(architecture: Architecture, degree: int | None, *, offset: bool = False) -> tuple[Monomial, ...]:
    """Every field feature times every monomial of the point's values up to `degree`; none for the degree None.

    The conditioning's slopes count among those values. The `offset` is a polynomial of the conditioning.
    """
    if degree is not None:
        whole_number("degree", degree, least=0)
    variables = [
        row
        for row in range(len(architecture.layout))
        if row in architecture.centre_rows or (architecture.order(row) == 1 and row >= architecture.field_features)
    ]
    products = set()
    for power in range(0 if degree is None else degree + 1):
        for factors in combinations_with_replacement(variables, power):
            products |= {tuple(sorted((*factors, row))) for row in range(architecture.field_features)}
    if offset:
        conditioning = architecture.centre_rows[architecture.channels :]
        products |= {factors for power in range(3) for factors in combinations_with_replacement(conditioning, power)}
    ordered = sorted(products, key=lambda factors: (len(factors), factors))
    return tuple((output, factors) for output in range(architecture.outputs) for factors in ordered)


def term_shares(law: Law, probes: Probes) -> np.ndarray:
    """Each term's RMS on the training states, relative to the largest in its equation.

    That reference is kept between 1 and 10 times the response, because large terms may only cancel each other.
    """
    terms = law.architecture.terms
    sizes = np.abs(law.term_weights) * [probes.rms(monomial(host, probes.features, factors)) for _, factors in terms]
    outputs = np.array([output for output, _ in terms])
    return sizes / np.clip([sizes[outputs == output].max() for output in outputs], 1.0, 10.0)


def derivative_counts(architecture: Architecture) -> np.ndarray:
    return np.array([sum(map(architecture.order, factors)) for _, factors in architecture.terms], dtype=int)


def correcting_terms(law: Law, probes: Probes) -> np.ndarray:
    architecture = law.architecture
    outputs = np.array([output for output, _ in architecture.terms])
    rates = np.array([_grid_rate(law, probes, factors) for _, factors in architecture.terms]) * np.abs(law.term_weights)
    return correcting(term_shares(law, probes), derivative_counts(architecture), outputs, rates)


def correcting(shares: np.ndarray, orders: np.ndarray, outputs: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Which terms correct the truncation error of the grid or of the frames, and belong to no equation.

    Such a term is negligible, or else it is minor, has three or more derivatives, and is no faster at the grid's
    own scale than a term with fewer. A real high derivative, like that of KdV, is far faster there. Likewise weak
    diffusion is not negligible, however small on the training states, if it rules the short waves.
    """
    result = np.zeros(len(shares), dtype=bool)
    for index, (share, order) in enumerate(zip(shares, orders, strict=True)):
        simpler = (outputs == outputs[index]) & (orders > 0) & (orders < order) & (shares > share)
        slower = rates[index] < 2 * rates[simpler].max(initial=0.0)
        rules_short_waves = 0 < order < 3 and rates[index] > _MINOR_SHARE * rates[outputs == outputs[index]].max()
        negligible = share < _NEGLIGIBLE_SHARE and not rules_short_waves
        result[index] = negligible or (order >= 3 and share < _MINOR_SHARE and slower)
    return result


def _grid_rate(law: Law, probes: Probes, factors: tuple[int, ...]) -> float:
    """How fast a term of unit weight changes a wave that is as short as the grid allows."""
    row = law.architecture.weighted_row(factors)
    if row is None:
        return 0.0
    value = law.architecture.centre_rows[law.architecture.layout[row][0]]
    coefficient = probes.rms(monomial(host, probes.features, without(factors, row)))
    return float(coefficient * law.feature_scales[value] / law.feature_scales[row])
