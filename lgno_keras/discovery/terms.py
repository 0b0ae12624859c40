"""The candidate terms. A *part* is what one coefficient multiplies: a term, or a few that are tied, such as Δu."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations, combinations_with_replacement, product

from lgno_keras.discovery.choices import Choices
from lgno_keras.discretisation.domain import Domain
from lgno_keras.symbolic.notation import Notation
from lgno_keras.symbolic.parser import parse_statement, parse_sum
from lgno_keras.symbolic.terms import (
    Factor,
    Function,
    Orders,
    Sum,
    Term,
    added,
    along,
    collected,
    expanded,
    factors_in,
    scaled,
    term_of,
)
from lgno_keras.symbolic.text import left_sides
from pde_data import DataError
from pde_data.symmetry import Symmetry, symmetry_group, symmetry_names

_MOST_DEGREE, _MOST_ORDER = 5, 6
_SIZE_OF_A_FACTOR, _SIZE_OF_A_CONSTANT = 0.25, 0.2
_POINTS_PER_DERIVATIVE = 3


def size_of(part: Sum) -> float:
    """How much a part lengthens a law.

    At 32 ± 1 °C, u u_xx fits as well as u_xx, and u² as well as u − 20. So products count more, and a constant less.
    """
    degree = max(term.degree for _, term in part)
    return 1 + _SIZE_OF_A_FACTOR * (degree - 1) if degree else _SIZE_OF_A_CONSTANT


def complexity_of(part: Sum) -> float:
    """The size, with fewer derivatives and fewer terms breaking a tie."""
    return size_of(part) + 0.01 * max(term.order for _, term in part) + 0.001 * len(part)


def is_diffusion(term: Term) -> bool:
    """Whether it is a field's own second derivative along one axis."""
    return (
        term.degree == 1
        and term.order == 2
        and all(2 in f.orders and f.channel == term.output for f in factors_in(term))
    )


def library(domain: Domain, choices: Choices) -> list[Sum]:
    """The parts that a law of the domain's order in time may have."""
    if choices.terms is None:
        shapes = [part for part in _default_parts(domain) if _allowed(part, domain, choices)]
        parts = [_for_output(shape, output) for output in range(domain.channels) for shape in shapes]
        parts += [part for part in _flow_parts(domain) if choices.incompressible and _allowed(part, domain, choices)]
    else:
        parts = [part for part in _given_parts(choices.terms, domain) if domain.order == 2 or not _moves(part, domain)]
    fixed = {term for _, term in known_terms(choices.known, domain)}
    parts = [part for part in (*parts, *required_parts(domain, choices)) if not any(t in fixed for _, t in part)]
    return _tied(parts, domain, choices)


def required_parts(domain: Domain, choices: Choices) -> list[Sum]:
    constants = [((1.0, Term(output=output)),) for output in range(domain.channels) if choices.offset]
    return _tied(constants, domain, choices)


def known_terms(known: str | Sequence[str] | None, domain: Domain) -> Sum:
    """The fixed part, from a sum for a single field or from equations."""
    notation = Notation.of(domain)
    entries: list[tuple[float, Term]] = []
    for line in _lines(known):
        if "=" in line:
            entries += parse_statement(line, notation).terms
        elif domain.channels == 1:
            entries += parse_sum(line, notation)
        else:
            raise DataError(f'With several fields, say which a known part belongs to: "{left_sides(domain)[0]} = ...".')
    return collected(entries)


def orders_in_time(domain: Domain, choices: Choices) -> tuple[int, ...]:
    """Those that the pinned choices leave open."""
    notation = Notation.of(domain)
    stated = {parse_statement(line, notation).order for line in _lines(choices.known) if "=" in line} - {0}
    stated |= {2} if _moves(known_terms(choices.known, domain), domain) else set()
    only_first = domain.task == "source" or choices.needs_network or choices.incompressible
    only_first = only_first or "euler" in (choices.quadrature, choices.integrator)
    if len(stated) > 1 or (only_first and 2 in stated):
        raise DataError("The known part asks for a second order in time, which the other choices rule out.")
    return tuple(stated) or ((1,) if only_first else (1, 2))


def _lines(text: str | Sequence[str] | None) -> list[str]:
    texts = [] if text is None else [text] if isinstance(text, str) else text
    return [line for own in texts for line in own.replace(";", "\n").splitlines() if line.strip()]


def _given_parts(terms: Sequence[str] | Mapping[str, Sequence[str]], domain: Domain) -> Iterator[Sum]:
    by_name = terms if isinstance(terms, Mapping) else dict.fromkeys(domain.names, terms)
    for name, texts in by_name.items():
        if name not in domain.names:
            raise DataError(f"terms names the field {name!r}, but the fields are {', '.join(domain.names)}.")
        yield from filter(None, (parse_sum(text, Notation.of(domain), domain.names.index(name)) for text in texts))


def _default_parts(domain: Domain) -> Iterator[Sum]:
    rank, fields = domain.rank, range(domain.channels)
    channels = range(domain.channels + domain.conditioning_channels)
    none, axes = (0,) * rank, range(rank)

    def value(channel: int) -> Factor:
        return Factor(channel, none)

    def slope(channel: int, axis: int, count: int = 1, potential: bool = False) -> Factor:
        return Factor(channel, along(axis, rank, count), potential)

    def each_and_all(terms: Iterable[Term]) -> Iterator[Sum]:
        entries = [(1.0, term) for term in terms]
        yield from ((entry,) for entry in entries)
        yield collected(entries)

    for degree in range(_MOST_DEGREE + 1):
        for chosen in combinations_with_replacement(channels, degree):
            if degree <= 3 or (chosen[-1] in fields and (len(fields) <= 2 or len(set(chosen)) == 1)):
                yield ((1.0, term_of(*map(value, chosen))),)
    for channel in channels:
        most = _MOST_ORDER if channel in fields else 2
        for orders in product(range(most + 1), repeat=rank):
            if 0 < sum(orders) <= most and (sum(orders) <= 4 or max(orders) == sum(orders)):
                yield ((1.0, Term((Factor(channel, orders),))),)
        for count in range(1, min(most, 4) + 1):
            yield collected((1.0, Term((slope(channel, axis, count),))) for axis in axes)
        for power in range(2, most // 2 + 1):
            yield collected((1.0, Term((Factor(channel, orders),))) for orders in _laplacian_orders(rank, power))
    for own, other in product(channels, repeat=2):
        powers = range(1, _MOST_DEGREE) if own == other and own in fields else (1,)
        for power, count in product(powers, (1, 2)):
            yield from each_and_all(term_of(*[value(own)] * power, slope(other, axis, count)) for axis in axes)
    for own, other in combinations(channels, 2):
        yield from (((1.0, term_of(value(own), value(other), outer=along(axis, rank))),) for axis in axes)
    for own, other in combinations_with_replacement(channels, 2):
        yield from each_and_all(term_of(slope(own, axis), slope(other, axis)) for axis in axes)
        yield from (((1.0, term_of(slope(own, a), slope(other, b))),) for a, b in product(axes, axes) if a != b)
    for field, power in product(fields, (2, 3)):
        yield collected((1.0, term_of(*[value(field)] * power, outer=along(axis, rank, 2))) for axis in axes)
    if domain.channels >= rank > 1:
        yield from (collected((1.0, term_of(value(a), slope(field, a))) for a in axes) for field in fields)
        for field in fields:
            yield collected((1.0, term_of(value(a), value(field), outer=along(a, rank))) for a in axes)
    for carrier, field in product(fields, fields) if rank > 1 and domain.periodic and domain.regular else ():
        if carrier == field or rank == len(fields) == 2:
            carried = {(a, b): term_of(slope(carrier, a, 1, True), slope(field, b)) for a, b in product(axes, axes)}
            yield from (((1.0, term),) for term in carried.values())
            yield from (collected([(1.0, carried[b, a]), (-1.0, carried[a, b])]) for a, b in combinations(axes, 2))
    for field in fields if domain.order == 2 else ():
        velocity = len(channels) + field
        yield from (((1.0, term_of(*[value(field)] * power, value(velocity))),) for power in (0, 2))
        yield collected((1.0, term_of(slope(velocity, axis, 2))) for axis in axes)


def _flow_parts(domain: Domain) -> Iterator[Sum]:
    """Advection and viscosity of the whole velocity. The pressure would absorb any gradient added to their parts."""
    pairs, none = list(product(range(domain.rank), repeat=2)), (0,) * domain.rank
    yield collected((1.0, term_of(Factor(a, none), Factor(c, along(a, domain.rank)), output=c)) for a, c in pairs)
    yield collected((1.0, term_of(Factor(c, along(a, domain.rank, 2)), output=c)) for a, c in pairs)


def _laplacian_orders(rank: int, power: int) -> Iterator[Orders]:
    return (tuple(2 * chosen.count(axis) for axis in range(rank)) for chosen in product(range(rank), repeat=power))


def _allowed(part: Sum, domain: Domain, choices: Choices) -> bool:
    """Whether the grid can carry the part, and the pinned choices let it in."""
    most = [2 if domain.packed_mask else max(2, size // _POINTS_PER_DERIVATIVE) for size in domain.grid]
    most = most if choices.radius is None else [2 * choices.radius] * domain.rank
    for _, term in expanded(part):
        factors = list(factors_in(term))
        given = [f for f in factors if 0 <= f.channel - domain.channels < domain.conditioning_channels]
        faults = (
            any(order > limit for f in factors for order, limit in zip(f.orders, most, strict=True)),
            choices.degree is not None and term.degree > choices.degree + 1 and len(given) < len(factors),
            choices.footprint == "cross" and any(max(f.orders) < sum(f.orders) for f in factors),
            choices.radius is not None and any(f.potential for f in factors),
            choices.conditioning_window is False and any(any(f.orders) for f in given),
            choices.offset is False and len(given) == len(factors),
        )
        if any(faults):
            return False
    return True


def _moves(part: Sum, domain: Domain) -> bool:
    """Whether it reads a velocity."""
    first = domain.channels + domain.conditioning_channels
    return any(factor.channel >= first for _, term in part for factor in factors_in(term))


def _for_output(part: Sum, output: int) -> Sum:
    return tuple((coefficient, term._replace(output=output)) for coefficient, term in part)


def _tied(parts: Iterable[Sum], domain: Domain, choices: Choices) -> list[Sum]:
    """Each part together with its images under the symmetries, once."""
    names = (*symmetry_names(choices.symmetry), *symmetry_names(choices.augment))
    if not names:
        return list(dict.fromkeys(parts))
    group = symmetry_group(names, domain.rank, domain.channels)
    orbits = (collected(entry for element in group for entry in _image(part, element, domain)) for part in parts)
    return list(dict.fromkeys(scaled(orbit, 1 / orbit[0][0]) for orbit in orbits if orbit))


def _image(part: Sum, element: Symmetry, domain: Domain, *, inner: bool = False) -> Sum:
    """The part as the transformed field has it, written in the original one."""
    first_velocity = domain.channels + domain.conditioning_channels

    def turned(orders: Orders) -> tuple[Orders, int]:
        result, sign = (), 1
        for order, (old, direction) in zip(orders, element.axes, strict=False):
            result, sign = added(result, along(old, domain.rank, order)), sign * direction**order  # type: ignore[assignment]
        return result, sign

    def moved(factor: Factor | Function) -> tuple[Factor | Function, int]:
        if isinstance(factor, Function):
            return factor._replace(argument=_image(factor.argument, element, domain, inner=True)), 1
        (orders, sign), first = turned(factor.orders), first_velocity * (factor.channel >= first_velocity)
        own = factor.channel - first
        channel, flip = element.channels[own] if own < domain.channels else (own, 1)
        return Factor(first + channel, orders, factor.potential), sign * flip

    entries = []
    for coefficient, term in part:
        (outer, sign), (output, flip) = turned(term.outer), (0, 1) if inner else element.channels[term.output]
        factors = [moved(factor) for factor in term.factors]
        for _, own in factors:
            sign *= own
        entries.append((coefficient * sign * flip, term_of(*(f for f, _ in factors), outer=outer, output=output)))
    return collected(entries)
