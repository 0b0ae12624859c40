"""Refusing a domain that no recording could have, as that of an edited or damaged file may be."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

import numpy as np

from lgno_keras.discretisation.domain import Domain
from pde_data import DataError
from pde_data.geometry import check_radius, checked_geometry


def check_domain(domain: Domain) -> None:
    def require(holds: bool, name: str, rule: str) -> None:
        if not holds:
            raise DataError(
                f"The model's {name} must be {rule}, not {getattr(domain, name)!r:.80}. "
                "Make the model again, or take an unchanged copy of its file."
            )

    require(domain.task in ("evolution", "source"), "task", '"evolution" or "source"')
    require(domain.dt is None or _is_positive(domain.dt), "dt", "positive and finite")
    require(all(map(_is_positive, domain.spacing)), "spacing", "positive and finite")
    require(domain.centering in ("cell", "node"), "centering", '"cell" or "node"')
    require(domain.order in (1, 2), "order", "1 or 2")
    sized = len(domain.grid) in (0, domain.rank) and all(map(_is_positive, domain.grid))
    require(sized, "grid", f"{domain.rank} positive size(s)")
    bounded = len(domain.low) == len(domain.high) in (0, domain.channels)
    require(bounded and bool(np.less_equal(domain.low, domain.high).all()), "low", f"no more than {domain.high}")
    increasing = all((np.diff(points) > 0).all() for points in domain.positions)
    complete = tuple(map(len, domain.positions)) in ((), tuple(domain.grid))
    require(increasing and complete, "positions", "increasing, with one for each point of the grid")
    check_radius(
        checked_geometry(domain.geometry), domain.origin or (0.0,) * domain.rank, domain.spacing[0], domain.walls
    )
    if domain.sides_of_kind("unbounded"):
        raise DataError(
            'An "unbounded" side needs a grid that reaches far beyond the probes, and this model has none. Give the '
            'recording with that side to fit, calibrate or from_equation, or use "open".'
        )


def _is_positive(value: Any) -> bool:
    return isinstance(value, Real) and 0 < float(value) < math.inf
