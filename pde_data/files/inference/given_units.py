"""The units that came with the options `dt`, `spacing` and `positions`, which replace the file's."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pde_data.errors import DataError
from pde_data.files.contents import Contents
from pde_data.files.options import Options
from pde_data.files.units import converted


def in_given_units(contents: Contents, options: Options, space: list[str]) -> Contents:
    """The file still says where an axis starts, so its coordinates are converted too."""
    units, coordinates, blur = dict(contents.units), dict(contents.coordinates), contents.blur
    for letter, unit in ({"t": options.time_unit} | dict.fromkeys(space, options.space_unit)).items():
        if not unit:
            continue
        name = contents.axis_names.get(letter, letter)
        stored_unit = contents.units.get(name, "")
        _, since, start = stored_unit.partition(" since ")
        units[name] = unit + since + start
        is_given = contents.timed_by_dt if letter == "t" else contents.placed
        # Coordinates without a known unit are taken to be in the given one.
        with suppress(DataError):
            scale = converted(np.ones(1), stored_unit.partition(" since ")[0], unit)[0]
            blur = contents.blur * scale if letter == space[0] else blur
            if letter in coordinates and not is_given:
                coordinates[letter] = coordinates[letter] * scale
    return replace(contents, units=units, coordinates=coordinates, blur=blur)
