"""Equations as text that `from_equation` reads back."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from lgno_keras.discretisation.domain import Domain
from lgno_keras.symbolic.notation import Notation, joined
from lgno_keras.symbolic.terms import Factor, Sum, laplacian, sum_of

Named: TypeAlias = dict[str, dict[str, float]]
"""For each equation's left side, a number for each of its terms."""

# Coefficients are equal if they print alike, but for the last digit.
_EQUAL = 5e-4


def left_sides(domain: Domain) -> list[str]:
    if domain.task == "evolution":
        return [f"{name}_{'t' * domain.order}" for name in domain.names]
    return ["f"] if domain.channels == 1 else [f"f[{name}]" for name in domain.names]


def named(entries: Sum, domain: Domain, notation: Notation) -> Named:
    lefts = left_sides(domain)
    result: Named = {left: {} for left in lefts}
    for coefficient, term in entries:
        result[lefts[term.output]][notation.term(term)] = coefficient
    return result


def sum_text(terms: Mapping[str, float]) -> str:
    return joined([(value, f"{abs(value):#.4g}".rstrip("."), name) for name, value in terms.items()])


def folded(terms: Mapping[str, float], domain: Domain) -> dict[str, float]:
    """The terms with Δu and Δ²u in place of their components, where those have equal coefficients."""
    notation, result = Notation.of(domain), dict(terms)
    for name, pattern in _laplacians(notation).items() if domain.rank > 1 or domain.curvature else ():
        shares = {notation.term(term): share for share, term in pattern}
        values = [result.get(part, np.nan) / share for part, share in shares.items()]
        if np.ptp(values) <= _EQUAL * np.abs(values).max():
            entries = ((name, float(np.mean(values))) if key in shares else (key, c) for key, c in result.items())
            result = dict(entries)
    return result


def leading_term(name: str, domain: Domain) -> str:
    """For a name such as Δu, its highest term that has the same coefficient. Any other name is itself."""
    notation = Notation.of(domain)
    pattern = _laplacians(notation).get(name) if name.startswith("Δ") else None
    return notation.term(pattern[-1][1]) if pattern else name


def _laplacians(notation: Notation) -> dict[str, Sum]:
    rank = len(notation.axes)
    result: dict[str, Sum] = {}
    for channel, name in enumerate(notation.fields):
        once = laplacian(sum_of(Factor(channel, (0,) * rank)), rank, notation.curvature)
        result |= {f"Δ²{name}": laplacian(once, rank, notation.curvature), f"Δ{name}": once}
    return result
