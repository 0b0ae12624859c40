"""The polynomial and the network of a stencil, read as terms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lgno_keras.discretisation.domain import Domain
from lgno_keras.discretisation.learned import architecture as windows
from lgno_keras.discretisation.learned.law import Law
from lgno_keras.discretisation.learned.polynomials import correcting_terms, term_shares
from lgno_keras.discretisation.learned.sampling import Probes
from lgno_keras.stepping.stepper import LinearStencil
from lgno_keras.symbolic.notation import Notation, RawNotation
from lgno_keras.symbolic.terms import Factor, Sum, collected, term_of

_SHOWN_SHARE = 1e-2


class Window(NamedTuple):
    """The fields of `Explanation` that a stencil's law gives."""

    terms: Sum = ()
    corrections: Sum = ()
    network_share: float = 0.0
    network_linear: Sum = ()
    mean_stencil: LinearStencil = LinearStencil(np.zeros(0), ())


def read_window(law: Law, probes: Probes, domain: Domain) -> Window:
    x, size = probes.features, len(law.term_weights)
    network = replace(law, parameters=np.concatenate([np.zeros(size), law.parameters[size:]]))
    plain = unfolded_polynomial(law)
    correcting = correcting_terms(plain, probes)
    slopes = probes.mean(network.sensitivities(x))
    linear = plain.with_terms(tuple((int(c), (int(row),)) for c, row in np.ndindex(slopes.shape)), slopes.ravel())
    return Window(
        terms=as_sum(plain.keeping(~correcting), domain),
        corrections=as_sum(plain.keeping(correcting), domain),
        network_share=float(np.linalg.norm(probes.rms(network(x))) / (np.linalg.norm(probes.rms(law(x))) or 1.0)),
        network_linear=as_sum(linear.keeping(term_shares(linear, probes) > _SHOWN_SHARE), domain),
        mean_stencil=LinearStencil(
            law.neighbour_weights(probes.mean(law.coefficients(x))), law.architecture.stencil.offsets
        ),
    )


def window_notation(law: Law, domain: Domain, profiles: Sequence[str] = ()) -> Notation:
    return (Notation if law.architecture.stencil.differences else RawNotation).of(domain, profiles)


def feature_factor(architecture: windows.Architecture, row: int) -> Factor:
    """The derivative that a feature stands for. A raw window's has its offset in place of the orders."""
    channel, index = architecture.layout[row]
    return Factor(channel, architecture.stencil.labels[index])


def feature_name(law: Law, domain: Domain, row: int) -> str:
    return window_notation(law, domain).factor(feature_factor(law.architecture, row))


def feature_units(law: Law, domain: Domain) -> np.ndarray:
    """The physical derivative that a scaled feature of 1 stands for."""
    stencil = law.architecture.stencil
    orders = np.array([stencil.orders[index] for _, index in law.architecture.layout]) * stencil.differences
    return law.feature_scales / np.prod(np.array(domain.spacing) ** orders, axis=1)


def unfolded_polynomial(law: Law) -> Law:
    """The polynomial alone, with the terms that folding implies written out for every channel."""
    fold = law.architecture.fold
    weights: dict[windows.Monomial, float] = {}
    for (output, factors), weight in zip(law.architecture.terms, law.term_weights, strict=True):
        for channel, element in np.argwhere(fold.merging[:, output]):
            rows, signs = fold.actions[element]
            term = (int(channel), tuple(sorted(rows[row] for row in factors)))
            share = fold.merging[channel, output, element] * np.prod([signs[row] for row in factors])
            weights[term] = weights.get(term, 0.0) + share * weight
    weights = {term: weight for term, weight in weights.items() if weight}
    architecture = replace(law.architecture, terms=tuple(weights), hidden=(), symmetry=())
    return replace(law, architecture=architecture, parameters=np.array(list(weights.values())))


def as_sum(law: Law, domain: Domain) -> Sum:
    """An unfolded polynomial in the data's units."""
    units = feature_units(law, domain)
    return collected(
        (
            weight * law.response_scales[output] / np.prod(units[list(factors)]),
            term_of(*(feature_factor(law.architecture, row) for row in factors), output=output),
        )
        for (output, factors), weight in zip(law.architecture.terms, law.term_weights, strict=True)
    )
