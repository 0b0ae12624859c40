"""OME-Zarr, whose `multiscales` attribute names and scales the axes. The finest level is read."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from pde_data.errors import DataError
from pde_data.files.contents import STRAY, Contents, Variable
from pde_data.files.names import listed
from pde_data.files.units import in_one_unit, symbol

_LETTERS = {"time": "t", "channel": "c"}


def images_in(groups: Mapping[str, Any]) -> dict[str, Any]:
    """The OME attributes of each group that is an image, but for those that only label another."""
    described = {path: group.attrs.get("ome", dict(group.attrs)) for path, group in groups.items()}
    return {path: ome for path, ome in described.items() if "multiscales" in ome and "labels" not in path.split("/")}


def read(images: Mapping[str, Any], arrays: Mapping[str, Any]) -> Contents:
    if len(images) > 1:
        raise DataError(f"The store holds the images {listed(images)}. Give the path of one, as a folder within it.")
    ((path, ome),) = images.items()
    multiscale = ome["multiscales"][0]
    level = multiscale["datasets"][0]
    if (array := arrays.get(f"{path}/{level['path']}".lstrip("/"))) is None:
        raise DataError(f"The store lacks its finest level, {level['path']}. Copy the whole folder.")
    # Before version 0.4 the axes had only names, and before 0.3 they were always these five.
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in multiscale.get("axes", "tczyx")]
    scale, shift = _placement(len(axes), level, multiscale)

    contents, letters, steps = Contents("OME-Zarr", roles={"fields": ("u",)}), "", {}
    for axis, size, step in zip(axes, array.shape, scale, strict=True):
        letter = _LETTERS.get(axis.get("type", ""), axis["name"].lower())
        if letter not in tuple("tczyx") and size > 1:
            raise DataError(f"The image has the axis {axis['name']}, which is neither time, space nor channels.")
        letters += letter if size > 1 else STRAY
        # Writers put 1 without a unit where they know no scale.
        if size > 1 and letter != "c" and (step != 1 or "unit" in axis):
            steps[letter] = (float(step), symbol(axis.get("unit", "")))
    for letter, (step, unit) in in_one_unit(steps).items():
        place = letters.index(letter)
        contents.steps[letter] = abs(step)
        contents.coordinates[letter] = step * (shift[place] / scale[place] + np.arange(array.shape[place]))
        contents.units |= {letter: unit} if unit else {}
    labels = tuple(channel.get("label") for channel in ome.get("omero", {}).get("channels", ()))
    is_named = all(labels) and len(set(labels)) == len(labels) > 1
    contents.variables["u"] = Variable(array, letters, labels if is_named else None)
    return contents


def _placement(rank: int, *owners: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """Each axis's step and first coordinate, after the level's transformations and then the image's."""
    scale, shift = np.ones(rank), np.zeros(rank)
    for step in (step for owner in owners for step in owner.get("coordinateTransformations", ())):
        if "scale" in step:
            scale, shift = scale * step["scale"], shift * step["scale"]
        elif "translation" in step:
            shift = shift + step["translation"]
        elif step.get("type") != "identity":
            raise DataError(f"The image is placed by a {step.get('type')} transformation, which is not read.")
    return scale, shift
