"""Boundary conditions: the forms that users write, and the one form that the code reads."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from pde_data.errors import DataError
from pde_data.host import on_host

AXIS_NAMES = ("x", "y", "z")
SIDE_NAMES = ("low", "high")

BoundarySpec: TypeAlias = str | Mapping[str, Any] | tuple[Any, ...] | list[Any]
Centering: TypeAlias = Literal["cell", "node"]

BEAM_ENDS = ("clamped", "pinned", "free")
NO_WALL = ("open", "unbounded")
"""The sides beyond which the medium goes on."""

_VALID_SIDES = (
    '"neumann", "dirichlet", "open", "unbounded", "learned", {"value": a}, {"derivative": b}, '
    '{"transfer": h, "ambient": a}, or for a beam "clamped", "pinned" or "free"'
)


@dataclass(frozen=True)
class Side:
    """One end of a non-periodic axis.

    `amount` is the value, the outward normal derivative, or the ambient a of a heat-transfer side,
    ∂u/∂n = −transfer (u − a). Each is one number for all channels, or one per channel.
    A "learned" side waits for a fit. Beyond an "unbounded" side the medium goes on, and nothing comes back.
    A beam's end is "clamped" (u = u_x = 0), "pinned" (u = u_xx = 0) or "free" (u_xx = u_xxx = 0).
    """

    kind: Literal["value", "derivative", "transfer", "open", "learned", "unbounded", "clamped", "pinned", "free"]
    amount: tuple[float, ...] = (0.0,)
    transfer: tuple[float, ...] = (0.0,)

    def amounts(self, channels: int) -> tuple[float, ...]:
        return self.amount * channels if len(self.amount) == 1 else self.amount

    def spec(self) -> str | dict[str, Any]:
        for name, side in _NAMED_SIDES.items():
            if side == self:
                return name
        amount, transfer = (values[0] if len(values) == 1 else list(values) for values in (self.amount, self.transfer))
        return {"transfer": transfer, "ambient": amount} if self.kind == "transfer" else {self.kind: amount}


_NAMED_SIDES = {
    "neumann": Side("derivative"),
    "dirichlet": Side("value"),
    "open": Side("open"),
    "learned": Side("learned"),
    "unbounded": Side("unbounded"),
    "clamped": Side("clamped"),
    "pinned": Side("pinned"),
    "free": Side("free"),
}

Walls: TypeAlias = tuple[tuple[Side, Side] | None, ...]
"""The (low, high) sides of each axis, or None where the axis is periodic."""


def parse_boundary(spec: BoundarySpec, rank: int, channels: int | None = None) -> Walls:
    """Check a boundary as users write it, and return the sides of every axis."""
    if isinstance(spec, list) and not (rank == 1 and len(spec) == 2):
        if len(spec) != rank:
            raise DataError(
                f"The boundary lists {len(spec)} entries, but the grid has {rank} axes. "
                "Give one entry for all axes, or a list with one entry per axis."
            )
        entries = spec
    else:
        entries = [spec] * rank
    walls = tuple(_parse_axis(entry, axis, channels) for entry, axis in zip(entries, AXIS_NAMES, strict=False))
    if rank > 1 and (ends := [side.kind for sides in walls for side in sides or () if side.kind in BEAM_ENDS]):
        raise DataError(
            f'"{ends[0]}" is the end of a beam, which has one axis, but the grid has {rank}. '
            'A membrane has "dirichlet" at a fixed edge and "neumann" at a free one.'
        )
    return walls


def boundary_spec(walls: Walls) -> BoundarySpec:
    """The shortest form that `parse_boundary` reads back as `walls`, also after a trip through JSON."""
    entries = [_axis_spec(sides) for sides in walls]
    if all(entry == entries[0] for entry in entries) and not isinstance(entries[0], tuple):
        return entries[0]
    return entries


def boundary_from_text(text: str) -> BoundarySpec:
    """Read the command line's form: JSON, or axes split by "," and sides by ":", as in `periodic,value=1:neumann`.

    A heat-transfer side is `transfer=3/ambient=0.2`.
    """
    text = text.strip()
    if text.startswith(("[", "{", '"')):
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            raise DataError(f"The boundary {text!r} is not valid JSON ({error.msg}).") from None
    axes = [tuple(_side_from_text(side) for side in axis.split(":")) for axis in text.split(",")]
    entries = [sides[0] if len(sides) == 1 else sides for sides in axes]
    return entries[0] if len(entries) == 1 else entries


def boundary_text(spec: BoundarySpec) -> str:
    """The form that `boundary_from_text` reads."""
    return spec if isinstance(spec, str) else json.dumps(spec)


def _side_from_text(text: str) -> str | dict[str, float]:
    if "=" not in text:
        return text.strip()
    try:
        return {kind.strip(): float(amount) for kind, _, amount in (part.partition("=") for part in text.split("/"))}
    except ValueError:
        raise DataError(f"The boundary side {text!r} needs a number after '=', as in value=0.5.") from None


def _axis_spec(sides: tuple[Side, Side] | None) -> Any:
    if sides is None:
        return "periodic"
    low, high = sides
    return low.spec() if low == high else (low.spec(), high.spec())


def _parse_axis(entry: Any, axis: str, channels: int | None) -> tuple[Side, Side] | None:
    pair = tuple(entry) if isinstance(entry, tuple | list) else (entry, entry)
    if len(pair) != 2:
        raise DataError(f"The boundary of axis {axis} has {len(pair)} sides. Give one side or a (low, high) pair.")
    periodic = [isinstance(side, str) and side.lower() == "periodic" for side in pair]
    if all(periodic):
        return None
    if any(periodic):
        raise DataError(
            f"Axis {axis} is periodic on one side only. A tuple holds the two sides of an axis; "
            'to give one entry per axis use a list, as in ["periodic", "neumann"].'
        )
    low, high = (
        _parse_side(side, f"the {name} side of axis {axis}", channels)
        for side, name in zip(pair, SIDE_NAMES, strict=True)
    )
    return low, high


def _parse_side(side: Any, place: str, channels: int | None) -> Side:
    if isinstance(side, str) and side.lower() in _NAMED_SIDES:
        return _NAMED_SIDES[side.lower()]
    if not (isinstance(side, Mapping) and set(side) in ({"value"}, {"derivative"}, {"transfer", "ambient"})):
        raise DataError(f'Unknown boundary {side!r} on {place}. Use "periodic", {_VALID_SIDES}.')
    numbers = {kind: _parse_numbers(kind, given, place, channels) for kind, given in side.items()}
    if "transfer" in numbers:
        return Side("transfer", numbers["ambient"], numbers["transfer"])
    return Side(*numbers.popitem())


def _parse_numbers(kind: str, given: Any, place: str, channels: int | None) -> tuple[float, ...]:
    amount = np.atleast_1d(on_host(given))
    if amount.dtype.kind not in "iuf" or amount.ndim != 1 or not np.isfinite(amount).all():
        raise DataError(f"The {kind} on {place} is {given!r}. Give a finite number, or one per channel.")
    if channels is not None and len(amount) not in (1, channels):
        raise DataError(f"The {kind} on {place} has {len(amount)} entries, but the field has {channels} channels.")
    numbers = tuple(float(number) for number in amount)
    return numbers[:1] if len(set(numbers)) == 1 else numbers
