"""Which of a law's parts belong to no equation, because they only mimic the error of the recording's own solver."""

from __future__ import annotations

import numpy as np

from lgno_keras.discovery.candidate import Candidate
from lgno_keras.discovery.proposal import Proposal
from lgno_keras.discovery.search import Search
from lgno_keras.discretisation.learned.polynomials import correcting
from lgno_keras.stepping.linearisation import coefficients
from lgno_keras.symbolic.terms import Sum, scaled


def correcting_parts(search: Search, proposal: Proposal, own: Candidate) -> tuple[int, ...]:
    """A part's share is its size beside the time derivative, on the waves that the frames resolve."""
    fitted, spacing = search.fitted_equation(own), own.setting.spacing

    def grid_rate(part: Sum) -> float:
        rates = (
            fitted.probes.rms(values + 0 * fitted.probes.weights) * np.prod(np.power(spacing, np.negative(f.orders)))
            for (_, f), values in coefficients(part, own.setting, fitted.states).items()
        )
        return float(max(rates, default=0.0))

    pairs = list(zip(own.parts, own.weights, strict=True))
    shares = np.array([proposal.share(part, weight, own.setting.order) for part, weight in pairs])
    orders = np.array([max(term.order for _, term in part) for part in own.parts], dtype=int)
    outputs = np.array([part[0][1].output for part in own.parts], dtype=int)
    rates = np.array([grid_rate(scaled(part, weight)) for part, weight in pairs])
    found = correcting(shares, orders, outputs, rates)
    # A truncation term shows how large that error is. A smaller product with a derivative may be more of it.
    products = (orders > 0) & np.array([any(term.degree > 1 for _, term in part) for part in own.parts], dtype=bool)
    return tuple(np.flatnonzero(found | (products & (shares < shares[found].max(initial=0.0)))).tolist())
