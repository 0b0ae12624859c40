"""The usual names of dimensions and table columns."""

from __future__ import annotations

import re

_WORDS = {
    "n": ("sample", "samples", "batch", "member", "ensemble", "realization", "run", "trajectory"),
    "t": ("t", "tt", "time", "times", "nt"),
    "x": ("x", "xx", "nx", "lon", "longitude"),
    "y": ("y", "yy", "ny", "lat", "latitude"),
    "z": ("z", "zz", "nz"),
    "c": ("channel", "channels", "component", "components", "variable", "field", "species"),
}


def axis_letter(name: str) -> str | None:
    """The axis that a name such as "Time", "lon" or "x-coordinate" stands for."""
    word = re.sub(r"[-_ ]?(coordinate|coord|position|pos|dim)$", "", name.strip().lower())
    return next((letter for letter, words in _WORDS.items() if word in words), None)
