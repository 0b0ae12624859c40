"""The region that the option `crop` takes."""

from __future__ import annotations

from collections.abc import Mapping

from pde_data.arguments import take
from pde_data.errors import DataError


def cropped_axes(
    crop: tuple[slice, ...] | None, sizes: Mapping[str, int], names: Mapping[str, str]
) -> dict[str, slice]:
    """The points that remain of each spatial axis that loses some, counted in ascending order."""
    if crop is None:
        return {}
    if len(crop) != len(sizes):
        raise DataError(
            f"crop has {len(crop)} ranges, but the grid has the axes {', '.join(names[letter] for letter in sizes)}. "
            "Give one for each, as in 100:300,50:250; a colon alone keeps a whole axis."
        )
    kept: dict[str, slice] = {}
    for (letter, size), span in zip(sizes.items(), crop, strict=True):
        points = take(span, size, f"points of {names[letter]}")
        if points.step != 1 or len(points) < 2:
            raise DataError(f"crop must keep at least two points in a row along {names[letter]}. To thin, use stride.")
        kept |= {letter: slice(points.start, points.stop, 1)} if len(points) < size else {}
    return kept
