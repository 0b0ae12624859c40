"""The terms of an equation, and their algebra. A term is physics: it knows no stencil and no grid.

Channels are numbered: the field's, the conditioning's, the field's velocities, and then any profiles, which are
fixed functions of the position.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeAlias

from lgno_keras.discretisation.derivatives import Orders


class Factor(NamedTuple):
    """A derivative of a channel or, with `potential`, of its inverse Laplacian."""

    channel: int
    orders: Orders
    potential: bool = False


class Constant(NamedTuple):
    """A number that is known by its name, such as D."""

    name: str


class Coordinate(NamedTuple):
    """The position along an axis."""

    axis: int


class Function(NamedTuple):
    """A function of a sum. The name "power" raises it to `exponent`, which is a number or a sum of constants."""

    name: str
    argument: Sum
    exponent: float | Sum = 1.0


class Learned(NamedTuple):
    """An unknown function of some sums, differentiated `orders` times with respect to each."""

    name: str
    arguments: tuple[Sum, ...]
    orders: tuple[int, ...]


Atom: TypeAlias = Factor | Constant | Coordinate | Function | Learned


class Term(NamedTuple):
    """A product of factors under an optional `outer` derivative, in the equation of the channel `output`."""

    factors: tuple[Atom, ...] = ()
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


def sum_of(*factors: Atom, output: int = 0) -> Sum:
    """The sum whose only term is this product."""
    return ((1.0, term_of(*factors, output=output)),)


def term_of(*factors: Atom, outer: Orders = (), output: int = 0) -> Term:
    """The one form of a term: its factors in reading order, and a lone field taking the outer derivative itself."""
    if any(outer):
        varying = [factor for factor in factors if not is_uniform(factor)]
        if len(varying) == 1 and isinstance(field := varying[0], Factor):
            factors = (*filter(is_uniform, factors), field._replace(orders=added(field.orders, outer)))
            outer = ()
    return Term(tuple(sorted(factors, key=_factor_key)), outer if any(outer) else (), output)


def for_output(entries: Sum, output: int) -> Sum:
    return tuple((coefficient, term._replace(output=output)) for coefficient, term in entries)


def inner_sums(atom: Atom) -> tuple[Sum, ...]:
    if isinstance(atom, Function):
        return (atom.argument, atom.exponent) if isinstance(atom.exponent, tuple) else (atom.argument,)
    return atom.arguments if isinstance(atom, Learned) else ()


def atoms_in(term: Term) -> Iterator[Atom]:
    """Every atom, those inside functions included."""
    for atom in term.factors:
        yield atom
        for entries in inner_sums(atom):
            for _, inner in entries:
                yield from atoms_in(inner)


def factors_in(term: Term) -> Iterator[Factor]:
    return (atom for atom in atoms_in(term) if isinstance(atom, Factor))


def is_uniform(atom: Atom) -> bool:
    """Whether it is the same at every point: a constant, or a function of constants."""
    if isinstance(atom, Function):
        return all(map(holds_only_constants, inner_sums(atom)))
    return isinstance(atom, Constant)


def holds_only_constants(entries: Sum) -> bool:
    return all(is_uniform(atom) for _, term in entries for atom in term.factors)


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
    """Constants pass under an outer derivative. Any other product takes that derivative first."""
    if not (holds_only_constants(left) or holds_only_constants(right)):
        left, right = expanded(left), expanded(right)
    return collected(
        (
            a * b,
            term_of(*one.factors, *other.factors, outer=one.outer or other.outer, output=one.output or other.output),
        )
        for a, one in left
        for b, other in right
    )


def differentiated(entries: Sum, orders: Orders) -> Sum:
    """The derivative stays outside a product of plain values, where it is a flux, and goes inside any other."""
    result: list[tuple[float, Term]] = []
    for coefficient, term in entries:
        if not all(map(is_uniform, term.factors)):
            moved: Sum = ((coefficient, term_of(*term.factors, outer=added(term.outer, orders), output=term.output)),)
            result += moved if all(map(_is_plain_value, atoms_in(term))) else expanded(moved)
    return collected(result)


def laplacian(entries: Sum, rank: int, curvature: int = 0) -> Sum:
    """`curvature` is 1 if the first axis is a cylinder's radius, and 2 if it is a sphere's."""
    bends = [entry for axis in range(rank) for entry in differentiated(entries, along(axis, rank, 2))]
    if curvature:
        over_radius = scaled(applied("power", sum_of(Coordinate(0)), -1.0), curvature)
        bends += multiplied(differentiated(entries, along(0, rank)), over_radius)
    return collected(bends)


def expanded(entries: Sum) -> Sum:
    """The same sum with every outer derivative taken by the product rule."""
    result: list[tuple[float, Term]] = []
    for coefficient, term in entries:
        inner: Sum = ((coefficient, term._replace(outer=())),)
        for axis, count in enumerate(term.outer):
            for _ in range(count):
                inner = _chain_rule(inner, axis, len(term.outer))
        result += inner
    return collected(result)


def partial(term: Term, variable: Factor | Coordinate) -> Sum:
    """The derivative of a term's product with respect to one of the factors or coordinates in it."""
    result: list[tuple[float, Term]] = []
    for index, atom in enumerate(term.factors):
        rest: Sum = ((1.0, Term(term.factors[:index] + term.factors[index + 1 :], (), term.output)),)
        if atom == variable:
            result += rest
        for argument, slope in _slopes(atom):
            inner = collected(entry for weight, part in argument for entry in scaled(partial(part, variable), weight))
            result += multiplied(multiplied(rest, slope), inner)
    return collected(result)


def in_divergence_form(term: Term) -> tuple[float, Term]:
    """uⁿ u_x as (uⁿ⁺¹)_x / (n + 1), and any other term as it is."""
    *values, slope = term.factors or (None,)
    if values and not term.outer and isinstance(slope, Factor) and sum(slope.orders) == 1 and not slope.potential:
        value = Factor(slope.channel, (0,) * len(slope.orders))
        if set(values) == {value}:
            return 1 / term.degree, Term((value,) * term.degree, slope.orders, term.output)
    return 1.0, term


def applied(name: str, argument: Sum, exponent: float | Sum = 1.0) -> Sum:
    return ((1.0, Term((Function(name, expanded(argument), exponent),))),)


def substituted(entries: Sum, replacement: Callable[[Atom], Sum | None]) -> Sum:
    """The sum with each atom, at any depth, replaced by what the function gives for it. None keeps an atom."""

    def rebuilt(atom: Atom) -> Sum:
        if (new := replacement(atom)) is not None:
            return new
        if isinstance(atom, Learned):
            return sum_of(atom._replace(arguments=tuple(substituted(part, replacement) for part in atom.arguments)))
        if not isinstance(atom, Function):
            return sum_of(atom)
        exponent = atom.exponent
        if isinstance(exponent, tuple):
            exponent = substituted(exponent, replacement)
            exponent = exponent if (number := number_of(exponent)) is None else number
        return applied(atom.name, substituted(atom.argument, replacement), exponent)

    result: list[tuple[float, Term]] = []
    for coefficient, term in entries:
        product: Sum = ((coefficient, Term(output=term.output)),)
        for atom in term.factors:
            product = multiplied(product, rebuilt(atom))
        result += differentiated(product, term.outer) if term.outer else product
    return collected(result)


def number_of(entries: Sum) -> float | None:
    """The sum's value if it holds nothing but numbers."""
    return None if any(term.factors for _, term in entries) else sum(coefficient for coefficient, _ in entries)


def _is_plain_value(atom: Atom) -> bool:
    if isinstance(atom, Factor):
        return not (any(atom.orders) or atom.potential)
    return not isinstance(atom, Coordinate)


def _chain_rule(entries: Sum, axis: int, rank: int) -> Sum:
    result: list[tuple[float, Term]] = []
    for coefficient, term in entries:
        for atom in dict.fromkeys(atoms_in(term)):
            if isinstance(atom, Factor):
                higher = atom._replace(orders=added(atom.orders, along(axis, rank)))
                result += multiplied(partial(term, atom), scaled(sum_of(higher), coefficient))
            elif isinstance(atom, Coordinate) and atom.axis == axis:
                result += scaled(partial(term, atom), coefficient)
    return collected(result)


def _slopes(atom: Atom) -> Iterator[tuple[Sum, Sum]]:
    """Each argument of a function, with the function's derivative with respect to it."""
    if isinstance(atom, Learned):
        for index, argument in enumerate(atom.arguments):
            yield argument, sum_of(atom._replace(orders=added(atom.orders, along(index, len(atom.orders)))))
    elif isinstance(atom, Function):
        yield atom.argument, _slope(atom)


def _slope(function: Function) -> Sum:
    name, argument, exponent = function
    if name == "power" and isinstance(exponent, tuple):
        return multiplied(applied(name, argument, collected((*exponent, *scaled(ONE, -1)))), exponent)
    if name == "power" and not isinstance(exponent, tuple):
        return scaled(applied(name, argument, exponent - 1), exponent)
    if name == "log":
        return applied("power", argument, -1.0)
    if name == "tanh":
        return (*ONE, (-1.0, Term((function, function))))
    if name == "sign":
        return ()
    slopes = {"sin": "cos", "cos": "sin", "exp": "exp", "sinh": "cosh", "cosh": "sinh", "abs": "sign"}
    return scaled(applied(slopes[name], argument), -1.0 if name == "cos" else 1.0)


def _factor_key(atom: Atom) -> tuple:
    if isinstance(atom, Factor):
        return (0 if atom.potential else sum(atom.orders), 0, atom.channel, atom.orders[::-1], atom.potential)
    return (-1 if is_uniform(atom) else 0, 1, repr(atom))
