"""Grid symmetries: a signed permutation of the axes together with a signed permutation of the channels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from pde_data.boundaries import AXIS_NAMES, Walls
from pde_data.errors import DataError
from pde_data.field_data import FieldData, check_recording

SymmetrySpec: TypeAlias = str | Sequence[str]
SignedPermutation: TypeAlias = tuple[tuple[int, int], ...]
"""For each new position, the old position that it takes and the sign."""

NAMED_SYMMETRIES = {
    "swap_re_im": ":u1,u0",
    "multiply_i": ":-u1,u0",
    "swap_xy": "y,x:",
    "swap_xy_uv": "y,x:u1,u0",
    "flip_x": "-x:",
    "flip_x_u": "-x:-u0",
}


@dataclass(frozen=True)
class Symmetry:
    """One transformation of a field. Responses transform like the field, and conditioning like a scalar."""

    axes: SignedPermutation
    channels: SignedPermutation

    @classmethod
    def parse(cls, text: str, rank: int, channels: int) -> Symmetry:
        """Read a name in `NAMED_SYMMETRIES`, or "AXES:CHANNELS" such as "y,x:u1,u0" or "-x,-y:-u0".

        Each list says what takes the place of x, y, z and of u0, u1, and so on. Entries left out stay in place.
        """
        axes, colon, fields = NAMED_SYMMETRIES.get(text, text).partition(":")
        if not colon:
            raise DataError(
                f"Unknown symmetry {text!r}. Use one of {', '.join(NAMED_SYMMETRIES)}, "
                'or write AXES:CHANNELS, as in "y,x:u1,u0".'
            )
        channel_names = [f"u{index}" for index in range(channels)]
        return cls(_parse_permutation(axes, AXIS_NAMES[:rank], text), _parse_permutation(fields, channel_names, text))

    def after(self, other: Symmetry) -> Symmetry:
        """The transformation that applies `other` and then this one."""
        return Symmetry(_compose(self.axes, other.axes), _compose(self.channels, other.channels))

    def apply(self, array: np.ndarray, *, scalar: bool = False) -> np.ndarray:
        """Transform `(..., *grid, channels)`. Channels beyond the field's, or all with `scalar`, only move."""
        first = array.ndim - 1 - len(self.axes)
        moved = array.transpose(*range(first), *(first + old for old, _ in self.axes), -1)
        moved = np.flip(moved, tuple(first + new for new, (_, sign) in enumerate(self.axes) if sign < 0))
        if scalar:
            return moved
        order, signs = zip(*self.channels, *((c, 1) for c in range(len(self.channels), array.shape[-1])), strict=True)
        return moved[..., list(order)] * np.array(signs, dtype=array.dtype)

    def broken_by(self, spacing: Sequence[float], walls: Walls) -> str | None:
        """Why a grid does not have this symmetry, or None if it has."""
        count = len(self.channels)
        for new, (old, direction) in enumerate(self.axes):
            here, there = AXIS_NAMES[new], AXIS_NAMES[old]
            if not np.isclose(spacing[new], spacing[old], rtol=1e-6, atol=0):
                return f"the spacing of {here} is {spacing[new]:g} and that of {there} is {spacing[old]:g}"
            target, origin = walls[new], walls[old]
            if target is None or origin is None:
                if target is not origin:
                    return f"only one of the axes {here} and {there} is periodic"
                continue
            for side, moved in zip(target, origin[::direction], strict=True):
                amounts = tuple(sign * moved.amounts(count)[channel] for channel, sign in self.channels)
                transfers = np.resize(moved.transfer, count)[[channel for channel, _ in self.channels]]
                if side.kind != moved.kind or side.amounts(count) != amounts or (transfers != side.transfer).any():
                    return f"it does not map the boundary {moved.spec()} of {there} to {side.spec()} of {here}"
        return None


def symmetry_names(spec: SymmetrySpec | None) -> tuple[str, ...]:
    return () if spec is None else (spec,) if isinstance(spec, str) else tuple(spec)


def symmetry_group(spec: SymmetrySpec | None, rank: int, channels: int) -> tuple[Symmetry, ...]:
    """Every transformation that the given ones generate, the identity first."""
    generators = [Symmetry.parse(text, rank, channels) for text in symmetry_names(spec)]
    group = [Symmetry.parse(":", rank, channels)]
    for element in group:
        for generator in generators:
            if (product := generator.after(element)) not in group:
                group.append(product)
    return tuple(group)


def check_symmetry(spec: SymmetrySpec | None, spacing: Sequence[float], walls: Walls, channels: int) -> None:
    """Refuse a symmetry that the spacing or the boundary breaks."""
    for text in symmetry_names(spec):
        if reason := Symmetry.parse(text, len(spacing), channels).broken_by(spacing, walls):
            raise DataError(f"The symmetry {text!r} does not hold on this grid: {reason}. Leave it out.")


def orbit(data: FieldData, spec: SymmetrySpec | None) -> list[FieldData]:
    """The recording under every transformation of a symmetry group, the recording itself first."""
    check_recording(data)
    check_symmetry(spec, data.spacing, data.walls, data.channels)
    group = symmetry_group(spec, data.rank, data.channels)
    if (data.mask is not None or not data.evenly_spaced) and any(element.axes != group[0].axes for element in group):
        raise DataError("A symmetry that moves the axes needs evenly spaced points and no mask. Leave it out.")
    if data.geometry != "cartesian" and any(element.axes[0] != (0, 1) for element in group):
        raise DataError(f"The radius of a {data.geometry} field cannot be flipped or swapped. Leave the symmetry out.")

    def transformed(element: Symmetry) -> FieldData:
        arrays = {name: getattr(data, name) for name in ("u", "conditioning", "forcing", "source")}
        moved = {
            name: element.apply(np.asarray(array), scalar=name == "conditioning")
            for name, array in arrays.items()
            if array is not None
        }
        return data.replace(**moved)

    return [data, *map(transformed, group[1:])]


def _compose(second: SignedPermutation, first: SignedPermutation) -> SignedPermutation:
    return tuple((first[middle][0], sign * first[middle][1]) for middle, sign in second)


def _parse_permutation(text: str, names: Sequence[str], whole: str) -> SignedPermutation:
    tokens = [token.strip() for token in text.split(",") if token.strip()]
    tokens += names[len(tokens) :]
    if sorted(token.removeprefix("-") for token in tokens) != sorted(names):
        raise DataError(f"The symmetry {whole!r} does not fit this field: {text!r} must reorder {', '.join(names)}.")
    return tuple((names.index(token.removeprefix("-")), -1 if token.startswith("-") else 1) for token in tokens)
