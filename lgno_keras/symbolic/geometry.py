"""What a radius and a beam's ends ask of an equation."""

from __future__ import annotations

from collections.abc import Sequence

from lgno_keras.discretisation.domain import Domain
from lgno_keras.symbolic.terms import (
    Coordinate,
    Factor,
    Function,
    Sum,
    Term,
    along,
    collected,
    laplacian,
    scaled,
)
from pde_data import DataError
from pde_data.boundaries import BEAM_ENDS

RADIUS = Coordinate(0)


def is_radial_bend(outer: Sequence[int], domain: Domain) -> bool:
    """Whether an outer derivative is the second along a radius."""
    return bool(domain.curvature) and outer == along(0, domain.rank, 2)


def without_radial_slopes(entries: Sum, domain: Domain) -> Sum:
    """The sum less k f_r / r for each (f)_rr in it, for a solver that takes the two together as Δf.

    The product rule has made 2 u u_r / r of the (u²)_r / r in Δ(u²). Only differences of u² itself conserve u.
    """
    bends = tuple(entry for entry in entries if is_radial_bend(entry[1].outer, domain))
    if not bends:
        return entries
    inner = tuple((coefficient, term._replace(outer=())) for coefficient, term in bends)
    flat, curved = (laplacian(inner, domain.rank, curvature) for curvature in (0, domain.curvature))
    slopes = tuple(entry for entry in curved if entry not in flat)
    return collected((*entries, *scaled(slopes, -1.0)))


def is_singular_at_centre(term: Term) -> bool:
    """Whether it divides by a higher power of r than it vanishes with. An odd derivative along r vanishes as r does."""
    power = 0.0
    for atom in term.factors:
        if isinstance(atom, Factor):
            power += atom.orders[0] % 2
        elif isinstance(atom, Function) and atom.name == "power" and isinstance(atom.exponent, float):
            radii = [inner.degree for _, inner in atom.argument if set(inner.factors) == {RADIUS}]
            power += atom.exponent * min(radii) if len(radii) == len(atom.argument) else 0.0
        else:
            power += atom == RADIUS
    return power < 0


def check_sides(domain: Domain, factors: Sequence[Factor]) -> None:
    """Refuse sides that an equation with these factors cannot obey."""
    if (sides := domain.walls[0]) is None:
        return
    highest = max((factor.orders[0] for factor in factors if factor.channel < domain.channels), default=0)
    if (ends := [side.kind for side in sides if side.kind in BEAM_ENDS]) and highest != 4:
        raise DataError(
            f'A "{ends[0]}" end sets two conditions, which suits an equation of fourth order in space such as '
            f'u_tt = -B*u_xxxx, but this one is of order {highest}. A string has "dirichlet" at a fixed end and '
            '"neumann" at a free one.'
        )
    check_centre(domain)


def check_centre(domain: Domain) -> None:
    sides = domain.walls[0]
    if sides and domain.reaches_centre and (low := sides[0].spec()) not in ("neumann", "open", "learned"):
        raise DataError(
            f"The low side of this {domain.geometry} grid is the centre, which has no area and so cannot be {low!r}. "
            f'Give each side, as in boundary=("neumann", {low!r}), or the inner radius of a hollow body as origin=.'
        )
