"""The value of a sum, on any array library, from the values of what it holds."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from math import pi
from operator import mul
from typing import Any, TypeAlias

import numpy as np

from lgno_keras.discretisation import Namespace, Tensor
from lgno_keras.discretisation.arrays import total
from lgno_keras.symbolic.terms import (
    ONE,
    Atom,
    Constant,
    Function,
    Learned,
    Sum,
    expanded,
    is_uniform,
    scaled,
    substituted,
)

Lookup: TypeAlias = Callable[[Any], Any]
"""Gives the physical value of a factor, a constant or a coordinate; and for a learned function's name, a function of
its arguments and the orders of its derivative."""

States: TypeAlias = Mapping[Any, Any]
"""A `Lookup` as a mapping, for some points on the host."""

_TINY = 1e-30


def sum_value(xp: Namespace, entries: Sum, lookup: Lookup) -> Tensor:
    """Outer derivatives are ignored. An empty sum is 0, and one of numbers is a number."""
    return total([0.0] * (not entries) + [product_value(xp, term.factors, lookup) * c for c, term in entries])


def product_value(xp: Namespace, atoms: Sequence[Atom], lookup: Lookup) -> Tensor:
    return reduce(mul, (atom_value(xp, atom, lookup) for atom in atoms)) if atoms else 1.0


def atom_value(xp: Namespace, atom: Atom, lookup: Lookup) -> Tensor:
    if isinstance(atom, Learned):
        return lookup(atom.name)([sum_value(xp, argument, lookup) for argument in atom.arguments], atom.orders)
    if not isinstance(atom, Function):
        return lookup(atom)
    argument = sum_value(xp, atom.argument, lookup)
    if atom.name != "power":
        return getattr(np if isinstance(argument, float) else xp, atom.name)(argument)
    exponent = sum_value(xp, atom.exponent, lookup) if isinstance(atom.exponent, tuple) else atom.exponent
    return _power(xp, argument, exponent)


def value_at(entries: Sum, states: States) -> np.ndarray:
    """The sum at some points on the host, with every output's terms added together."""
    return np.asarray(sum_value(np, expanded(entries), states.__getitem__))


def with_numbers(entries: Sum, constants: Mapping[str, float]) -> Sum:
    """The sum with these values in place of its constants."""

    def number(atom: Atom) -> Sum | None:
        return scaled(ONE, float(atom_value(np, atom, value))) if is_uniform(atom) else None

    def value(constant: Constant) -> float:
        return float(constants[constant.name])

    with np.errstate(all="ignore"):
        return substituted(entries, number) if constants else entries


def _power(xp: Namespace, base: Tensor, exponent: Tensor) -> Tensor:
    """The real part of the power. It is smooth in the exponent, and finite where noise takes a reading below zero."""
    if isinstance(exponent, float) and exponent == round(exponent):
        return (np.float64(base) if isinstance(base, float) else base) ** exponent
    turn = np.cos(pi * exponent).item() if isinstance(exponent, float) else xp.cos(pi * exponent)
    if isinstance(base, float):
        return (abs(base) + _TINY) ** exponent * (turn if base < 0 else 1.0)
    size = (xp.abs(base) + _TINY) ** exponent
    return xp.where(base < 0, size * turn, size)
