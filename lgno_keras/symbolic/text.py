"""Equations as text that `from_equation` reads back, and the units of their coefficients."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from lgno_keras.discretisation.domain import Domain
from lgno_keras.symbolic.notation import Notation, joined
from lgno_keras.symbolic.parser import parse_sum
from lgno_keras.symbolic.terms import Factor, Sum, Term

Named: TypeAlias = dict[str, dict[str, float]]
"""For each equation's left side, a number for each of its terms."""

# Coefficients are equal if they print alike, but for the last digit.
_EQUAL = 5e-4
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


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
    for name, pattern in _laplacians(notation).items() if domain.rank > 1 else ():
        shares = {notation.term(term): share for share, term in pattern}
        values = [result.get(part, np.nan) / share for part, share in shares.items()]
        if np.ptp(values) <= _EQUAL * np.abs(values).max():
            entries = ((name, float(np.mean(values))) if key in shares else (key, own) for key, own in result.items())
            result = dict(entries)
    return result


def coefficient_unit(term: Term, domain: Domain) -> str:
    """Such as "mm²/s". A unit that the recording did not give is written [x], and with none given there is no text."""
    if not domain.units:
        return ""
    names = domain.names + domain.conditioning_names + domain.names
    powers: Counter[str] = Counter()

    def add(name: str, power: int) -> None:
        powers[domain.units.get(name, f"[{name}]")] += power

    add(domain.names[term.output] if domain.task == "evolution" else "f", 1)
    add(domain.time_name, -domain.order * (domain.task == "evolution"))
    for factor in term.factors:
        if isinstance(factor, Factor):
            if factor.channel >= len(names):
                return ""
            add(names[factor.channel], -1)
            add(domain.time_name, int(factor.channel >= len(names) - domain.channels))
            add(domain.axis_names[0], -2 * factor.potential)
    for orders in (term.outer, *(factor.orders for factor in term.factors if isinstance(factor, Factor))):
        for axis, order in zip(domain.axis_names, orders, strict=False):
            add(axis, order)
    above, below = (
        [_raised(unit, sign * power) for unit, power in powers.items() if sign * power > 0] for sign in (1, -1)
    )
    under = below[0] if len(below) == 1 else f"({' '.join(below)})"
    return f"{' '.join(above) or '1'}/{under}" if below else " ".join(above)


def _raised(unit: str, power: int) -> str:
    plain = unit if unit.replace("°", "").strip("[]").isalpha() else f"({unit})"
    return plain + (str(power).translate(_SUPERSCRIPTS) if power > 1 else "")


def _laplacians(notation: Notation) -> dict[str, Sum]:
    stored = Notation(tuple(f"u{index}" for index in range(len(notation.fields))), (), notation.axes)
    return {
        f"{operator}{name}": parse_sum(f"{operator}{plain}", stored)
        for operator in ("Δ", "Δ²")
        for name, plain in zip(notation.fields, stored.fields, strict=True)
    }
