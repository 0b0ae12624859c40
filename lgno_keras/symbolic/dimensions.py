"""Dimensional analysis: the unit of each unknown in an equation, and the size that it should have."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lgno_keras.discretisation.domain import Domain
from lgno_keras.symbolic.evaluation import with_numbers
from lgno_keras.symbolic.terms import (
    Atom,
    Constant,
    Coordinate,
    Factor,
    Function,
    Learned,
    Sum,
    Term,
    expanded,
    factors_in,
    number_of,
)

Powers: TypeAlias = dict[Any, float]
"""A product of powers. Its keys are the unknowns' names, factors, coordinates, an output's number for its left side,
and None for Euler's number."""

_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


class Balance(NamedTuple):
    """An unknown's dimension. If it is not `determined`, as for a in a b u, `powers` is the most even choice."""

    powers: Powers
    determined: bool


def balances(entries: Sum, unknowns: Mapping[Any, str], values: Mapping[str, float]) -> dict[str, Balance]:
    """Each unknown as a product of powers of known things, such that terms that are added are alike.

    `unknowns` names the constants, the profiles' channels and the functions. `values` gives the constants in
    exponents. A number may hide a unit, as 1 does in r u (1 − u), so the plainest terms are heard first and a term
    that contradicts them is ignored.
    """
    relations: list[tuple[tuple, Powers]] = []

    def of_term(coefficient: float, term: Term) -> Powers:
        return _product([({None: np.log(abs(coefficient))}, 1), *((of_atom(atom), 1) for atom in term.factors)])

    def of_sum(entries: Sum, like: Powers | None = None) -> Powers:
        ordered = sorted((entry for entry in entries if entry[1].factors), key=_plainness)
        powers = [of_term(*entry) for entry in ordered]
        like = (powers or [{}])[0] if like is None else like
        relations.extend((_plainness(e), _product([(p, 1), (like, -1)])) for e, p in zip(ordered, powers, strict=True))
        return like

    def of_atom(atom: Atom) -> Powers:
        if isinstance(atom, Constant | Learned):
            return {atom.name: 1.0}
        if isinstance(atom, Factor) and atom.channel in unknowns:
            lengths = [({Coordinate(axis): 1.0}, -order) for axis, order in enumerate(atom.orders)]
            return _product([({unknowns[atom.channel]: 1.0}, 1), *lengths])
        if not isinstance(atom, Function):
            return {atom: 1.0}
        if atom.name != "power":
            return of_sum(atom.argument, None if atom.name == "abs" else {})
        exponent = atom.exponent
        if isinstance(exponent, tuple):
            of_sum(exponent, {})
            exponent = number_of(with_numbers(exponent, dict.fromkeys(unknowns.values(), 1.0) | dict(values))) or 0.0
        return _product([(of_sum(atom.argument), exponent)])

    plain = expanded(entries)
    for output in {term.output for _, term in plain}:
        of_sum(tuple(entry for entry in plain if entry[1].output == output), {output: 1.0})
    return _solved([powers for _, powers in sorted(relations, key=lambda pair: pair[0])], list(unknowns.values()))


def coefficient_unit(term: Term, domain: Domain) -> str:
    """The unit of the number that multiplies a term."""
    first_profile = 2 * domain.channels + domain.conditioning_channels
    if any(factor.channel >= first_profile for factor in factors_in(term)):
        return ""
    named = ((1.0, term._replace(factors=(Constant("c"), *term.factors))),)
    return unit_text(balances(named, {"c": "c"}, {})["c"], domain)


def unit_text(balance: Balance, domain: Domain) -> str:
    """Such as "mm²/s". A unit that the recording did not give is written [x], and with none given there is no text."""
    if not (domain.units and balance.determined):
        return ""
    units: dict[str, float] = defaultdict(float)
    for key, power in balance.powers.items():
        for name, share in _base_names(key, domain):
            units[domain.units.get(name, f"[{name}]")] += power * share
    above, below = ([_raised(unit, sign * p) for unit, p in units.items() if sign * p > 1e-6] for sign in (1, -1))
    under = below[0] if len(below) == 1 else f"({' '.join(below)})"
    return f"{' '.join(above) or '1'}/{under}" if below else " ".join(above)


def _base_names(key: Any, domain: Domain) -> list[tuple[str, float]]:
    """The channels, axes and time whose units make up that of a key of `Powers`."""
    if key is None:
        return []
    if isinstance(key, Coordinate):
        return [(domain.axis_names[key.axis], 1)]
    if isinstance(key, int):
        return [(domain.names[key], 1), (domain.time_name, -domain.order)] if domain.task == "evolution" else [("f", 1)]
    names = domain.names + domain.conditioning_names + domain.names
    return [
        (names[key.channel], 1),
        (domain.time_name, -(key.channel >= len(names) - domain.channels)),
        (domain.axis_names[0], 2 * key.potential),
        *((axis, -order) for axis, order in zip(domain.axis_names, key.orders, strict=False)),
    ]


def _solved(relations: list[Powers], names: list[str]) -> dict[str, Balance]:
    """Gaussian elimination in the exponents, over the relations that each say something new."""
    keys = list(dict.fromkeys(key for powers in relations for key in powers if key not in names))
    rows = np.zeros((0, len(names) + len(keys)))
    for powers in relations:
        longer = np.vstack([rows, [powers.get(key, 0.0) for key in (*names, *keys)]])
        if np.linalg.matrix_rank(longer[:, : len(names)]) == len(longer):
            rows = longer
    inverse = np.linalg.pinv(rows[:, : len(names)])
    determined = np.isclose(np.diag(inverse @ rows[:, : len(names)]), 1)
    exponents = np.round(-inverse @ rows[:, len(names) :], 9).tolist()
    return {
        name: Balance(dict(zip(keys, row, strict=True)), bool(is_determined))
        for name, row, is_determined in zip(names, exponents, determined, strict=True)
    }


def _plainness(entry: tuple[float, Term]) -> tuple:
    return abs(entry[0]) != 1, entry[1].degree


def _product(parts: list[tuple[Powers, float]]) -> Powers:
    result: Powers = defaultdict(float)
    for powers, exponent in parts:
        for key, power in powers.items():
            result[key] += power * exponent
    return result


def _raised(unit: str, power: float) -> str:
    plain = unit if unit.replace("°", "").strip("[]").isalpha() else f"({unit})"
    if abs(power - round(power)) > 1e-6:
        return f"{plain}^{power:.3g}"
    return plain + (str(round(power)).translate(_SUPERSCRIPTS) if round(power) > 1 else "")
