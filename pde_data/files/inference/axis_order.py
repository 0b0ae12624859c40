"""Which stored axis is which, for arrays whose file does not say."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import combinations, permutations

import numpy as np

from pde_data.errors import DataError
from pde_data.files.contents import SPACE, STRAY, Contents
from pde_data.files.options import AXIS_LETTERS, MissingOptionError, Options

_MOST_CHANNELS = 4
_HOW = f"List the stored axes in order with --axes (axes= in Python), from {AXIS_LETTERS}"


def given_axes(name: str, shape: tuple[int, ...], letters: str) -> str:
    """Apply the `axes` option, which may leave out the axes of length 1."""
    if len(letters) == len(shape):
        return letters
    if len(letters) == len(_long(shape)):
        return _with_strays(shape, letters)
    raise DataError(
        f"The axes {','.join(letters)} call for an array with {len(letters)} axes, but {name} has the shape {shape}. "
        "Give one letter per axis, or reshape the array."
    )


def infer_axes(name: str, shape: tuple[int, ...], contents: Contents, options: Options) -> tuple[str, str]:
    """Match a field's axes with the coordinates by length. Returns the letters and the reason for them."""
    sizes, coordinates = _long(shape), contents.coordinates
    lengths = {letter: len(coordinates[letter]) for letter in "t" + SPACE if len(coordinates.get(letter, ())) > 1}
    if not lengths and contents.is_table:
        raise MissingOptionError(
            f"The table of the shape {shape} has no header that names its columns. Add one, such as t,x,u. If it is a "
            "matrix, give the axes of its rows and columns with --axes (axes= in Python), as in t,x or y,x, and give "
            "--dt and --spacing.",
            "axes",
        )
    if not lengths:
        raise MissingOptionError(
            f"{name} has the shape {shape}, and the file has no coordinates to tell its axes apart. {_HOW}, as in "
            f"{_example(len(sizes))}, and give --dt and --spacing.",
            "axes",
        )
    if list(lengths) == ["t", "x"] and lengths["t"] != lengths["x"]:
        for rank in (2, 3):
            if sizes[-rank - 1 :] == [lengths["t"], *[lengths["x"]] * rank] and len(sizes) <= rank + 2:
                reason = "as the axes after time are as long as x; --axes sets another order"
                return _with_strays(shape, ("nt" + SPACE[:rank])[-len(sizes) :]), reason
    matches = [
        dict(zip(places, lengths, strict=True))
        for places in permutations(range(len(sizes)), len(lengths))
        if [sizes[place] for place in places] == list(lengths.values())
    ]
    if not matches:
        raise DataError(
            f"{name} has the shape {shape}, but the coordinates ({', '.join(lengths)}) call for the shape "
            f"{tuple(lengths.values())} in some order. Reshape the array, or choose another with --fields."
        )
    meshed = [match for match in matches if len(matches) > 1 and _follows(match, contents.mesh_order)]
    matches = meshed or matches
    # Axes with the very same coordinates differ in name only, so their stored order can stand.
    distinct = [match for match in matches if _keeps_twins_in_order(match, coordinates)] or matches
    if len(distinct) > 1:
        orders = [",".join(match.get(place, "n") for place in range(len(sizes))) for match in distinct[:2]]
        raise MissingOptionError(
            f"{name} has the shape {shape}, and axes of equal length cannot be told apart. {_HOW}, as in "
            f"{orders[0]} or {orders[1]}.",
            "axes",
        )
    letters = _with_unmatched(distinct[0], sizes, options)
    if letters is None:
        raise MissingOptionError(
            f"{name} has the shape {shape}, but the file has coordinates only for {', '.join(lengths)}. {_HOW}, as in "
            f"{_example(len(sizes))}.",
            "axes",
        )
    reason = "by the mesh grids" if meshed else "by the lengths of the coordinates"
    if len(matches) > 1:
        reason += ", with equal spatial axes in their stored order"
    if len(matches) > 1 or len(lengths) < len(sizes):
        reason += "; --axes sets another order"
    return _with_strays(shape, letters), reason


def axes_like(name: str, shape: tuple[int, ...], field_shape: tuple[int, ...], field_axes: str) -> str:
    """The axes of a further array, which has some of the field's axes and perhaps channels of its own."""
    sizes = _long(shape)
    field = [(letter, size) for letter, size in zip(field_axes, field_shape, strict=True) if size > 1]
    space = {letter for letter, _ in field if letter in SPACE}
    attempts = [(sizes, "")]
    if sizes and sizes[-1] <= _MOST_CHANNELS:
        attempts.append((sizes[:-1], "c"))
    for arrange in (combinations, permutations):
        for wanted, channels in attempts:
            picks = (pick for pick in arrange(field, len(wanted)) if [size for _, size in pick] == wanted)
            orders = ["".join(letter for letter, _ in pick) for pick in picks]
            orders = [order for order in orders if space <= set(order)] or orders
            if len(orders) == 1:
                return _with_strays(shape, orders[0] + channels)
    raise DataError(
        f"Cannot match {name} of the shape {shape} with the field's axes ({', '.join(field_axes)}) of the shape "
        f"{field_shape}. Save it with the field's shape."
    )


def _long(shape: tuple[int, ...]) -> list[int]:
    return [size for size in shape if size > 1]


def _with_strays(shape: tuple[int, ...], letters: str) -> str:
    remaining = iter(letters)
    return "".join(next(remaining) if size > 1 else STRAY for size in shape)


def _example(count: int) -> str:
    return {0: "x", 1: "x", 2: "t,x or x,t", 3: "t,x,y or n,t,x", 4: "n,t,x,y or t,x,y,c"}.get(count, "n,t,x,y,c")


def _follows(match: dict[int, str], order: str) -> bool:
    return len(order) > 1 and "".join(match[place] for place in sorted(match) if match[place] in order) == order


def _keeps_twins_in_order(match: dict[int, str], coordinates: Mapping[str, np.ndarray]) -> bool:
    stored = [match[place] for place in sorted(match) if match[place] in SPACE]
    return not any(a > b and np.array_equal(coordinates[a], coordinates[b]) for a, b in combinations(stored, 2))


def _with_unmatched(match: dict[int, str], sizes: list[int], options: Options) -> str | None:
    """Name the axes that have no coordinate, where only one reading is plausible."""
    letters = dict(match)
    left = [place for place in range(len(sizes)) if place not in match]
    if not set(SPACE) & set(match.values()):
        if len(left) not in (1, len(options.spacing or ())) or len(left) > len(SPACE):
            return None
        letters |= dict(zip(left, SPACE, strict=False))
    elif "t" not in match.values() and "source" not in options.roles:
        if len(left) > 1:
            return None
        letters |= dict.fromkeys(left, "t")
    else:
        for place in left:
            if place == 0:
                letters[place] = "n"
            elif place == len(sizes) - 1 and sizes[place] <= _MOST_CHANNELS:
                letters[place] = "c"
            else:
                return None
    return "".join(letters[place] for place in range(len(sizes)))
