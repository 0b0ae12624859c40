"""The terms of an equation, and their algebra. A term is physics: it knows no stencil and no grid.

Channels are numbered: the field's, the conditioning's, the field's velocities, and then any profiles, which are
fixed functions of the position.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

from lgno_keras.discretisation.derivatives import Orders


class Factor(NamedTuple):
    """A derivative of a channel or, with `potential`, of its inverse Laplacian."""

    channel: int
    orders: Orders
    potential: bool = False


class Function(NamedTuple):
    """A function of a sum. The name "power" raises it to `exponent`."""

    name: str
    argument: Sum
    exponent: float = 1.0


class Term(NamedTuple):
    """A product of factors under an optional `outer` derivative, in the equation of the channel `output`."""

    factors: tuple[Factor | Function, ...] = ()
    outer: Orders = ()
    output: int = 0

    @property
    def degree(self) -> int:
        return len(self.factors)

    @property
    def order(self) -> int:
        """How many derivatives it holds in all."""
        return sum(self.outer) + sum(sum(factor.orders) for factor in self.factors if isinstance(factor, Factor))


Sum: TypeAlias = tuple[tuple[float, Term], ...]
ONE: Sum = ((1.0, Term()),)
FUNCTIONS = ("sin", "cos", "exp", "log", "tanh", "sinh", "cosh", "abs", "sign")


def along(axis: int, rank: int, count: int = 1) -> Orders:
    return tuple(count * (other == axis) for other in range(rank))


def added(first: Orders, second: Orders) -> Orders:
    """The orders of one derivative after another. An empty tuple means none."""
    return tuple(map(sum, zip(first, second, strict=True))) if first and second else first or second


def term_of(*factors: Factor | Function, outer: Orders = (), output: int = 0) -> Term:
    """The one form of a term: its factors in reading order, and a lone factor taking the outer derivative itself."""
    if len(factors) == 1 and isinstance(factors[0], Factor):
        return Term((factors[0]._replace(orders=added(factors[0].orders, outer)),), (), output)
    return Term(tuple(sorted(factors, key=_factor_key)), outer if any(outer) else (), output)


def reading_order(term: Term) -> tuple:
    return (term.output, term.order, term.degree, [_factor_key(factor) for factor in term.factors], term.outer[::-1])


def collected(entries: Iterable[tuple[float, Term]]) -> Sum:
    """Like terms added up, in reading order."""
    totals: dict[Term, float] = {}
    for coefficient, term in entries:
        totals[term] = totals.get(term, 0.0) + float(coefficient)
    return tuple((totals[term], term) for term in sorted(totals, key=reading_order) if totals[term])


def scaled(entries: Sum, factor: float) -> Sum:
    return tuple((float(factor) * coefficient, term) for coefficient, term in entries)


def multiplied(left: Sum, right: Sum) -> Sum:
    if right and all(not term.factors for _, term in right):
        return collected(scaled(left, sum(coefficient for coefficient, _ in right)))
    if left and all(not term.factors for _, term in left):
        return multiplied(right, left)
    return collected(
        (a * b, term_of(*first.factors, *second.factors, output=first.output))
        for a, first in expanded(left)
        for b, second in expanded(right)
    )


def differentiated(entries: Sum, orders: Orders) -> Sum:
    """The derivative stays outside a product of plain values, where it is a flux, and goes inside any other."""
    result: list[tuple[float, Term]] = []
    for coefficient, term in entries:
        if term.factors:
            moved: Sum = ((coefficient, term_of(*term.factors, outer=added(term.outer, orders), output=term.output)),)
            result += expanded(moved) if any(any(f.orders) or f.potential for f in factors_in(term)) else moved
    return collected(result)


def expanded(entries: Sum) -> Sum:
    """The same sum with every outer derivative taken by the product rule."""
    result: list[tuple[float, Term]] = []
    for coefficient, term in entries:
        inner: Sum = ((coefficient, term._replace(outer=())),)
        for axis, count in enumerate(term.outer):
            for _ in range(count):
                inner = _chain_rule(inner, along(axis, len(term.outer)))
        result += inner
    return collected(result)


def partial(term: Term, factor: Factor) -> Sum:
    """The derivative of a term's product with respect to one of the factors in it."""
    result: list[tuple[float, Term]] = []
    for index, own in enumerate(term.factors):
        rest: Sum = ((1.0, Term(term.factors[:index] + term.factors[index + 1 :], (), term.output)),)
        if isinstance(own, Function):
            inner = collected(entry for weight, part in own.argument for entry in scaled(partial(part, factor), weight))
            result += multiplied(multiplied(rest, _slope(own)), inner)
        elif own == factor:
            result += rest
    return collected(result)


def factors_in(term: Term) -> Iterator[Factor]:
    """Every plain factor, those inside functions included."""
    for factor in term.factors:
        if isinstance(factor, Factor):
            yield factor
        else:
            yield from (inner for _, part in factor.argument for inner in factors_in(part))


def in_divergence_form(term: Term) -> tuple[float, Term]:
    """uⁿ u_x as (uⁿ⁺¹)_x / (n + 1), and any other term as it is."""
    *values, slope = term.factors or (None,)
    if values and not term.outer and isinstance(slope, Factor) and sum(slope.orders) == 1 and not slope.potential:
        value = Factor(slope.channel, (0,) * len(slope.orders))
        if set(values) == {value}:
            return 1 / term.degree, Term((value,) * term.degree, slope.orders, term.output)
    return 1.0, term


def applied(name: str, argument: Sum, exponent: float = 1.0) -> Sum:
    return ((1.0, Term((Function(name, expanded(argument), exponent),))),)


def _chain_rule(entries: Sum, step: Orders) -> Sum:
    return collected(
        entry
        for coefficient, term in entries
        for factor in dict.fromkeys(factors_in(term))
        for entry in multiplied(
            partial(term, factor), ((coefficient, Term((factor._replace(orders=added(factor.orders, step)),))),)
        )
    )


def _slope(function: Function) -> Sum:
    name, argument, exponent = function
    if name == "power":
        return scaled(applied(name, argument, exponent - 1), exponent)
    if name == "log":
        return applied("power", argument, -1.0)
    if name == "tanh":
        return (*ONE, (-1.0, Term((function, function))))
    if name == "sign":
        return ()
    slopes = {"sin": "cos", "cos": "sin", "exp": "exp", "sinh": "cosh", "cosh": "sinh", "abs": "sign"}
    return scaled(applied(slopes[name], argument), -1.0 if name == "cos" else 1.0)


def _factor_key(factor: Factor | Function) -> tuple:
    if isinstance(factor, Function):
        return (0, 1, repr(factor))
    return (0 if factor.potential else sum(factor.orders), 0, factor.channel, factor.orders[::-1], factor.potential)
