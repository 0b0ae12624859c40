"""Which of a law's parts belong to no equation, because they only mimic the error of the recording's own solver."""

from __future__ import annotations

import numpy as np

from lgno_keras.discovery.problem import Problem
from lgno_keras.discovery.proposal import Proposal
from lgno_keras.discretisation.learned.polynomials import correcting
from lgno_keras.inference.estimate import Estimate
from lgno_keras.inference.integration import with_probes
from lgno_keras.stepping.linearisation import coefficients
from lgno_keras.symbolic.terms import Sum, scaled


def correcting_parts(problem: Problem, proposal: Proposal, law: Estimate) -> tuple[int, ...]:
    """A part's share is its size beside the time derivative, on the waves that the frames resolve."""
    if not (law.estimator.takes_steps and law.system.parts):
        return ()
    system = with_probes(law, problem.readings.inputs(law.system.domain.order)).system
    domain, probes, states = system.domain, system.probes, system.states(law.parameters)
    assert probes is not None

    def grid_rate(part: Sum) -> float:
        rates = (
            probes.rms(values) * np.prod(np.power(domain.spacing, np.negative(factor.orders)))
            for (_, factor), values in coefficients(part, domain, states).items()
        )
        return float(max(rates, default=0.0))

    pairs = list(zip(system.parts, law.parameters.coefficients, strict=True))
    shares = np.array([proposal.share(part, weight, domain.order) for part, weight in pairs])
    orders = np.array([max(term.order for _, term in part) for part in system.parts], dtype=int)
    outputs = np.array([part[0][1].output for part in system.parts], dtype=int)
    rates = np.array([grid_rate(scaled(part, weight)) for part, weight in pairs])
    found = correcting(shares, orders, outputs, rates)
    # A truncation term shows how large that error is. A smaller product with a derivative may be more of it.
    products = (orders > 0) & np.array([any(term.degree > 1 for _, term in part) for part in system.parts], dtype=bool)
    return tuple(np.flatnonzero(found | (products & (shares < shares[found].max(initial=0.0)))).tolist())
