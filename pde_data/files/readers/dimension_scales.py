"""HDF5's dimension scales, which attach a coordinate of any name to an axis of an array."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pde_data.files.axis_words import axis_letter, column_letter, stated_letter
from pde_data.files.contents import SPACE, STRAY, text
from pde_data.files.options import MissingOptionError, Options
from pde_data.files.units import SECONDS


def scales_of(dataset: Any) -> list[Any]:
    """The scale of each axis, or None where it has none."""
    return [axis[0] if len(axis) else None for axis in dataset.dims]


def scale_letters(datasets: Mapping[str, Any], options: Options) -> dict[str, str]:
    """The axis letter of each scale of the field, by the scale's path."""
    scaled = {name: dataset for name, dataset in datasets.items() if "DIMENSION_LIST" in dataset.attrs}
    if not scaled:
        return {}
    field = next((scaled[name] for name in options.fields or () if name in scaled), None)
    field = max(scaled.values(), key=lambda dataset: dataset.size) if field is None else field
    long_axes = [axis for axis, size in enumerate(field.shape) if size > 1]
    scales = scales_of(field)
    if options.axes and not options.axis_names:
        given = dict(
            zip(range(field.ndim) if len(options.axes) == field.ndim else long_axes, options.axes, strict=False)
        )
        letters = [given.get(axis, STRAY) for axis in long_axes]
    else:
        letters = [_letter(field.dims[axis].label, scales[axis], options.axis_names) for axis in long_axes]
    if letters.count("") == 1 and "t" in letters and not set(SPACE) & set(letters):
        letters[letters.index("")] = "x"
    paths = {
        scales[axis].name.lstrip("/"): letter
        for axis, letter in zip(long_axes, letters, strict=True)
        if scales[axis] is not None and scales[axis].shape == (field.shape[axis],)
    }
    if "" in paths.values() or len(set(paths.values())) < len(paths):
        raise MissingOptionError(
            f"Cannot tell which axes the dimension scales {', '.join(paths)} stand for. Give their letters in this "
            "order with --axes (axes= in Python), as in t,y,x; n stands for samples and c for channels.",
            "axes",
        )
    return paths


def _letter(label: str, scale: Any, given: Mapping[str, str]) -> str:
    if scale is None:
        return axis_letter(label) or ""
    path = scale.name.lstrip("/")
    names = [label, text(scale.attrs.get("NAME", "")), path.rpartition("/")[2]]
    unit = text(scale.attrs.get("units", scale.attrs.get("unit", ""))).lower()
    guesses = [
        *(letter for letter, name in given.items() if name in (path, *names)),
        *map(axis_letter, names),
        stated_letter(scale.attrs),
        "t" if unit in SECONDS or " since " in unit else None,
        *map(column_letter, names),
        "c" if scale.dtype.kind in "OSU" else None,
    ]
    return next(filter(None, guesses), "")
