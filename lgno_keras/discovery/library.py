"""The candidate terms. A *part* is what one coefficient multiplies: a term, or a few that are tied, such as Δu."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations, combinations_with_replacement, product

from lgno_keras.discovery.choices import Choices
from lgno_keras.discretisation.domain import Domain
from lgno_keras.discretisation.refinement import unbounded_ends
from lgno_keras.symbolic.notation import Notation
from lgno_keras.symbolic.parser import lines_of, parse_statement, parse_sum
from lgno_keras.symbolic.terms import (
    ONE,
    Atom,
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
    for_output,
    laplacian,
    multiplied,
    scaled,
    substituted,
    sum_of,
    term_of,
)
from lgno_keras.symbolic.text import left_sides
from pde_data import DataError
from pde_data.symmetry import Symmetry, symmetry_group, symmetry_names

_MOST_DEGREE, _MOST_ORDER = 5, 6
_PLAIN_DEGREE, _PLAIN_ORDERS = 3, {1: 4, 2: 2, 3: 2}
"""What noisy readings can show. The derivatives are by rank; powers of Δ go to the second."""
_POINTS_PER_DERIVATIVE = 3
_FEW_FIELDS = 4
_FAR_FROM_ZERO = 4.0
"""A field whose mean is so many deviations from zero is centred."""


class Centred(tuple):
    """A part whose fields are measured from their means."""


def is_diffusion(term: Term) -> bool:
    """Whether it is a field's own second derivative along one axis."""
    return (
        term.degree == 1
        and term.order == 2
        and all(2 in f.orders and f.channel == term.output for f in factors_in(term))
    )


def library(domain: Domain, choices: Choices, *, plain: bool = False) -> list[Sum]:
    """The parts that a law of the domain's order in time may have. A `plain` library suits noisy readings."""
    if choices.terms is None:
        shapes = [part for part in _default_parts(domain) if not plain or _is_plain(part, domain, choices)]
        shapes = [part for part in shapes if _allowed(part, domain, choices)]
        outputs = range(domain.channels)
        parts = [for_output(shape, c) for c in outputs for shape in shapes if _is_simple_enough(shape, c, domain)]
        parts += [part for part in _flow_parts(domain) if choices.incompressible and _allowed(part, domain, choices)]
    else:
        parts = [part for part in _given_parts(choices.terms, domain) if domain.order == 2 or not _moves(part, domain)]
    fixed = {term for _, term in known_terms(choices.known, domain)}
    parts = [part for part in (*parts, *required_parts(domain, choices)) if not any(t in fixed for _, t in part)]
    return _tied(parts, domain, choices)


def centred(parts: Iterable[Sum], means: Sequence[float], deviations: Sequence[float]) -> Iterator[Sum]:
    """The parts again, with each field that lies far from zero measured from its mean.

    At 32 ± 1 °C, u u_x is nearly 32 u_x, and a regression loses it. (u − 32) u_x is not.
    """
    levels = {
        c: mean
        for c, (mean, size) in enumerate(zip(means, deviations, strict=True))
        if abs(mean) > _FAR_FROM_ZERO * size
    }

    def from_its_mean(atom: Atom) -> Sum | None:
        if isinstance(atom, Factor) and atom.channel in levels and not (any(atom.orders) or atom.potential):
            return (*scaled(ONE, -levels[atom.channel]), *sum_of(atom))
        return None

    for part in parts if levels else ():
        if (
            max(term.degree for _, term in part) <= _PLAIN_DEGREE
            and (moved := substituted(part, from_its_mean)) != part
        ):
            yield Centred(moved)


def left_out(domain: Domain, choices: Choices) -> list[str]:
    """What the library lacks for the sake of the budget."""
    has_many = choices.terms is None and domain.channels > _FEW_FIELDS
    return ["terms that couple three fields, or two beyond a product or a second derivative"] * has_many


def required_parts(domain: Domain, choices: Choices) -> list[Sum]:
    constants = [((1.0, Term(output=output)),) for output in range(domain.channels) if choices.offset]
    return _tied(constants, domain, choices)


def known_terms(known: str | Sequence[str] | None, domain: Domain) -> Sum:
    """The fixed part, from a sum for a single field or from equations."""
    notation = Notation.of(domain)
    entries: list[tuple[float, Term]] = []
    for line in lines_of(known):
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
    stated = {parse_statement(line, notation).order for line in lines_of(choices.known) if "=" in line} - {0}
    stated |= {2} if _moves(known_terms(choices.known, domain), domain) else set()
    only_first = domain.task == "source" or choices.needs_network or choices.incompressible
    only_first = only_first or "euler" in (choices.quadrature, choices.integrator)
    if len(stated) > 1 or (only_first and 2 in stated):
        raise DataError("The known part asks for a second order in time, which the other choices rule out.")
    return tuple(stated) or ((1,) if only_first else (1, 2))


def _given_parts(terms: Sequence[str] | Mapping[str, Sequence[str]], domain: Domain) -> Iterator[Sum]:
    by_name = terms if isinstance(terms, Mapping) else dict.fromkeys(domain.names, terms)
    for name, texts in by_name.items():
        if name not in domain.names:
            raise DataError(f"terms names the field {name!r}, but the fields are {', '.join(domain.names)}.")
        yield from filter(None, (parse_sum(text, Notation.of(domain), domain.names.index(name)) for text in texts))


def _default_parts(domain: Domain) -> Iterator[Sum]:
    """Powers, derivatives, their products and fluxes, advection by the field or its potential, and damping."""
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
            is_radial = domain.curvature and orders[0] > 1
            if 0 < sum(orders) <= most and (sum(orders) <= 4 or max(orders) == sum(orders)) and not is_radial:
                yield sum_of(Factor(channel, orders))
        for count in () if domain.curvature else range(1, min(most, 4) + 1):
            yield collected((1.0, Term((slope(channel, axis, count),))) for axis in axes)
        bent = sum_of(value(channel))
        # Some terms of Δ²u are infinite at a point on the centre.
        for _ in range(min(most // 2, 1 if domain.has_centre_point else 2 if domain.curvature else 3)):
            yield (bent := laplacian(bent, rank, domain.curvature))
    for first, other in product(channels, repeat=2):
        powers = range(1, _MOST_DEGREE) if first == other and first in fields else (1,)
        for power in powers:
            yield from each_and_all(term_of(*[value(first)] * power, slope(other, axis)) for axis in axes)
            if not domain.curvature:
                yield from each_and_all(term_of(*[value(first)] * power, slope(other, axis, 2)) for axis in axes)
        bend = multiplied(sum_of(value(first)), laplacian(sum_of(value(other)), rank, domain.curvature))
        yield bend
        if first != other:  # ∇·(a ∇b), as in chemotaxis
            yield collected((*bend, *((1.0, term_of(slope(first, axis), slope(other, axis))) for axis in axes)))
    for first, other in combinations(channels, 2):
        yield from (((1.0, term_of(value(first), value(other), outer=along(axis, rank))),) for axis in axes)
    for first, other in combinations_with_replacement(channels, 2):
        yield from each_and_all(term_of(slope(first, axis), slope(other, axis)) for axis in axes)
        yield from (((1.0, term_of(slope(first, a), slope(other, b))),) for a, b in product(axes, axes) if a != b)
    for field, power in product(fields, (2, 3)):
        yield laplacian(sum_of(*[value(field)] * power), rank, domain.curvature)
    if domain.channels >= rank > 1 and not domain.curvature:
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
        yield laplacian(sum_of(value(velocity)), rank, domain.curvature)


def _flow_parts(domain: Domain) -> Iterator[Sum]:
    """Advection and viscosity of the whole velocity. The pressure would absorb any gradient added to their parts."""
    pairs, none = list(product(range(domain.rank), repeat=2)), (0,) * domain.rank
    yield collected((1.0, term_of(Factor(a, none), Factor(c, along(a, domain.rank)), output=c)) for a, c in pairs)
    yield collected((1.0, term_of(Factor(c, along(a, domain.rank, 2)), output=c)) for a, c in pairs)


def _is_plain(part: Sum, domain: Domain, choices: Choices) -> bool:
    is_laplacian = len(part) > domain.rank
    most = 2 * choices.radius if choices.radius else 4 if is_laplacian else _PLAIN_ORDERS[domain.rank]
    degree = _PLAIN_DEGREE if choices.degree is None else choices.degree + 1
    # The higher powers of one field show where a cubic is only the start of a series.
    if all(len(set(term.factors)) == 1 and not term.order for _, term in part):
        return True
    return all(term.order <= most and len(list(factors_in(term))) <= degree for _, term in part)


def _is_simple_enough(part: Sum, output: int, domain: Domain) -> bool:
    """With many fields, an equation couples its own field to one other at a time."""
    for _, term in part if domain.channels > _FEW_FIELDS else ():
        others = [factor for factor in factors_in(term) if factor.channel != output]
        if len(others) > 1 or (others and (term.degree > 2 or term.order > 3 - term.degree)):
            return False
    return True


def _allowed(part: Sum, domain: Domain, choices: Choices) -> bool:
    """Whether the grid can carry the part, and the pinned choices let it in."""
    most = [2 if domain.packed_mask else max(2, size // _POINTS_PER_DERIVATIVE) for size in domain.grid]
    most = [2] * domain.rank if unbounded_ends(domain) else most
    most = most if choices.radius is None else [2 * choices.radius] * domain.rank
    for _, term in expanded(part):
        factors = list(factors_in(term))
        given = [f for f in factors if 0 <= f.channel - domain.channels < domain.conditioning_channels]
        faults = (
            any(order > limit for f in factors for order, limit in zip(f.orders, most, strict=True)),
            choices.degree is not None and len(factors) > choices.degree + 1 and len(given) < len(factors),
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

    def moved(factor: Atom) -> tuple[Atom, int]:
        if isinstance(factor, Function):
            return factor._replace(argument=_image(factor.argument, element, domain, inner=True)), 1
        if not isinstance(factor, Factor):
            raise DataError("A symmetry cannot tie terms that hold a coordinate. Leave it out, or give them untied.")
        (orders, sign), first = turned(factor.orders), first_velocity * (factor.channel >= first_velocity)
        field = factor.channel - first
        channel, flip = element.channels[field] if field < domain.channels else (field, 1)
        return Factor(first + channel, orders, factor.potential), sign * flip

    entries = []
    for coefficient, term in part:
        (outer, sign), (output, flip) = turned(term.outer), (0, 1) if inner else element.channels[term.output]
        factors = [moved(factor) for factor in term.factors]
        for _, turn in factors:
            sign *= turn
        entries.append((coefficient * sign * flip, term_of(*(f for f, _ in factors), outer=outer, output=output)))
    return collected(entries)
