"""The usual names of dimensions and table columns."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from pde_data.files.contents import text

_WORDS = {
    "n": ("sample", "samples", "batch", "member", "ensemble", "realization", "run", "trajectory"),
    "t": ("t", "tt", "time", "times", "nt"),
    "x": ("x", "xx", "nx", "lon", "longitude", "points:0"),
    "y": ("y", "yy", "ny", "lat", "latitude", "points:1"),
    "z": ("z", "zz", "nz", "points:2"),
    "c": ("channel", "channels", "component", "components", "variable", "field", "species"),
}
_COLUMN_WORDS = {
    "t": re.compile(
        r"(.*[\W_])?(time|date|datetime|timestamp|elapsed)([\W_].*)?|t[_ ](s|ms|min|h)|(milli)?seconds?|secs?|minutes?"
        r"|hours?|days?|year|month|zeit|datum|uhrzeit|zeitstempel|temps|heure|fecha|hora|tiempo"
    ),
    "x": re.compile(r"(x|z|depth|position|pos|distance|height|tiefe)([_ ](mm|cm|m|km))?"),
}
_STANDARD_NAMES = {
    "n": re.compile(r"realization"),
    "t": re.compile(r"time|forecast_period"),
    "x": re.compile(r"projection_x_(angular_)?coordinate|(grid_)?longitude"),
    "y": re.compile(r"projection_y_(angular_)?coordinate|(grid_)?latitude"),
    "z": re.compile(r"(depth|height)(_(below|above)_\w+)?|altitude|air_pressure|model_level_number|\w+_coordinate"),
}
_EAST, _NORTH = re.compile(r"degrees?_?(east|e)"), re.compile(r"degrees?_?(north|n)")


def stated_letter(attributes: Mapping[str, Any]) -> str | None:
    """The axis that a coordinate's attributes give by the CF conventions."""
    axis, name, unit = (text(attributes.get(key, "")).strip().lower() for key in ("axis", "standard_name", "units"))
    if axis in ("t", "x", "y", "z"):
        return axis
    if named := [letter for letter, names in _STANDARD_NAMES.items() if names.fullmatch(name)]:
        return named[0]
    if _EAST.fullmatch(unit) or _NORTH.fullmatch(unit):
        return "x" if _EAST.fullmatch(unit) else "y"
    return "z" if "positive" in attributes else None


def is_longitude(name: str, unit: str) -> bool:
    return bool(_EAST.fullmatch(unit.lower()) or re.fullmatch(r"(.*_)?(r?lon|longitude)(_.*)?", name.lower()))


def axis_letter(name: str) -> str | None:
    """The axis that a name such as "Time", "lon" or "x-coordinate" stands for."""
    word = re.sub(r"[-_ ]?(coordinate|coord|position|pos|dim)$", "", name.strip().lower())
    return next((letter for letter, words in _WORDS.items() if word in words), None)


def column_letter(name: str) -> str | None:
    """The axis that a column may be. Unlike "t" and "x", a name such as "days" or "depth" could also be a field."""
    if (letter := axis_letter(name)) not in (None, "c"):
        return letter
    word = name.strip().lower()[:80]
    if corner := re.fullmatch(r"(\w+) ?[\\/] ?(\w+)", word):
        return column_letter(corner[1]) if column_letter(corner[2]) else None
    return next((letter for letter, words in _COLUMN_WORDS.items() if words.fullmatch(word)), None)
