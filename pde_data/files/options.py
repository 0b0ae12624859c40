"""The options of `load`: the forms that users write, and the one form that the code reads."""

# ruff: noqa: RUF009 (`_option` makes a dataclass field)
from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from pde_data.boundaries import BoundarySpec, Centering, boundary_from_text
from pde_data.errors import DataError
from pde_data.files.units import METRES, SECONDS, without_units
from pde_data.geometry import Geometry, checked_geometry
from pde_data.host import on_host

Names: TypeAlias = str | Sequence[str]
Span: TypeAlias = slice | int | str | tuple[int | None, ...]

ROLES = ("fields", "conditioning", "forcing", "source", "mask")
AXIS_LETTERS = "n (samples), t, x, y, z and c (channels)"
GAPS = "gaps"
"""The mask of the points that are never missing altogether."""
_AXIS_WORDS = {"sample": "n", "samples": "n", "batch": "n", "s": "n", "b": "n", "time": "t", "frames": "t"}
_AXIS_WORDS |= {"channel": "c", "channels": "c"}
_MEASURED = {"dt": ("time_unit", SECONDS), "spacing": ("space_unit", METRES), "positions": ("space_unit", METRES)}


class MissingOptionError(DataError):
    """A file that opens only with a further option."""

    def __init__(self, message: str, option: str = "") -> None:
        super().__init__(message)
        self.option = option


def _boundary(given: Any, name: str) -> BoundarySpec:
    return boundary_from_text(given) if isinstance(given, str) else given


def _centering(given: Any, name: str) -> str:
    if given not in ("cell", "node"):
        raise DataError(f'centering must be "cell" or "node", not {given!r}.')
    return given


def _geometry(given: Any, name: str) -> Geometry:
    return checked_geometry(given)


def _numbers(given: Any) -> tuple[float, ...]:
    """Finite numbers, or none if there is anything else."""
    try:
        numbers = tuple(float(part) for part in (given.split(",") if isinstance(given, str) else np.ravel(given)))
    except (TypeError, ValueError):
        return ()
    return numbers if all(map(math.isfinite, numbers)) else ()


def _positive_numbers(given: Any, name: str) -> tuple[float, ...]:
    if min(numbers := _numbers(given), default=0) <= 0:
        raise DataError(f"{name} must be positive and finite, not {given!r}.")
    return numbers


def _positive_number(given: Any, name: str) -> float:
    if len(numbers := _positive_numbers(given, name)) != 1:
        raise DataError(f"{name} must be one number, not {given!r}.")
    return numbers[0]


def _number(given: Any, name: str) -> float:
    if len(numbers := _numbers(given)) != 1:
        raise DataError(f"{name} must be one finite number, not {given!r}.")
    return numbers[0]


def _strides(given: Any, name: str) -> tuple[int, ...]:
    strides = _positive_numbers(given, name)
    if not all(step.is_integer() for step in strides):
        raise DataError(f"stride must be a whole number, or one per axis, not {given!r}.")
    return tuple(int(step) for step in strides)


def _positions(given: Any, name: str) -> tuple[tuple[float, ...], ...]:
    if isinstance(given, str):
        axes = given.split(";")
    else:
        axes = list(given) if np.iterable(given) and all(np.ndim(axis) for axis in given) else [given]
    points = tuple(_numbers(axis) for axis in axes)
    if not points or any(len(set(axis)) < max(len(axis), 2) for axis in points):
        raise DataError(
            f"Cannot read the positions {given!r:.80}. Give a different finite number for each point, as in 5,10,20; "
            'separate axes by ";", or give one list for each.'
        )
    return points


def _names(given: Any, name: str = "") -> tuple[str, ...]:
    parts = given.split(",") if isinstance(given, str) else given if np.iterable(given) else [given]
    return tuple(text for part in parts if (text := str(part).strip()))


def _missing(given: Any, name: str) -> tuple[float | str, ...]:
    return tuple((_numbers(mark) or (mark,))[0] for mark in _names(given) if mark.lower() != "none")


def _flag(given: Any, name: str) -> bool:
    if not isinstance(given, bool | np.bool_):
        raise DataError(f"{name} must be True or False, not {given!r}.")
    return bool(given)


def _as_given(given: Any, name: str) -> Any:
    return given


def _span(span: Span, what: str) -> slice:
    """Read a slice, one index, a (start, stop) pair or "A:B[:S]"."""
    bounds: Any = span
    if isinstance(span, slice | range):
        bounds = (span.start, span.stop, span.step)
    elif isinstance(span, str) and re.fullmatch(r"(-?\d+)?(:(-?\d+)?){1,2}|-?\d+", text := span.replace(" ", "")):
        bounds = [int(part) if part else None for part in text.split(":")] if ":" in text else int(text)
    if isinstance(bounds, Integral):
        return slice(int(bounds), int(bounds) + 1 or None)
    if isinstance(bounds, tuple | list) and len(bounds) in (2, 3):
        whole = all(bound is None or isinstance(bound, Integral) for bound in bounds)
        if whole and (len(bounds) == 2 or bounds[2] is None or bounds[2] > 0):
            return slice(*bounds)
    raise DataError(f"Cannot read the {what} {span!r}. Give one index K, a range A:B, or A:B:S with a positive step.")


def _crop(given: Any, name: str) -> tuple[slice, ...]:
    """Read "A:B,C:D", or a slice or a (start, stop) pair for each axis."""
    spans: list[Any] = given.split(",") if isinstance(given, str) else list(given) if np.iterable(given) else [given]
    if all(bound is None or isinstance(bound, Integral) for bound in spans):
        spans = [spans]
    return tuple(_span(span, name) for span in spans)


def _axes(axes: Names, name: str) -> tuple[str, dict[str, str]]:
    entries = _names(axes)
    if len(entries) == 1 and "=" not in entries[0] and entries[0].lower() not in _AXIS_WORDS:
        entries = tuple(entries[0].replace(" ", ""))
    pairs = [[part.strip() for part in entry.partition("=")[::2]] for entry in entries]
    letters = [_AXIS_WORDS.get(word.lower(), word.lower()) for word, _ in pairs]
    if not letters or len(set(letters)) != len(letters) or not set(letters) <= set("ntxyzc"):
        raise DataError(
            f"Cannot read the axes {axes!r}. List the stored axes in order, each once, from {AXIS_LETTERS}, "
            "as in t,x; or add the file's own names, as in t=step,x=position."
        )
    return "".join(letters), {letter: name for letter, (_, name) in zip(letters, pairs, strict=True) if name}


def _option(parse: Callable[[Any, str], Any], form: str, text: str, default: Any = None, kind: type = str) -> Any:
    """`form`, `text` and `kind` are what the command line shows and takes."""
    return field(default_factory=lambda: default, metadata={"parse": parse, "form": form, "text": text, "kind": kind})


@dataclass(frozen=True)
class Options:
    """Checked options. `axes` has one letter per stored axis, and `axis_names` the file's name for a letter."""

    boundary: BoundarySpec | None = _option(
        _boundary,
        "KIND",
        "periodic, neumann, dirichlet, open, unbounded, learned, value=A, derivative=B or transfer=3/ambient=0.2, "
        "or a beam's clamped, pinned or free; "
        "per side as in value=0.5:neumann, per axis as in periodic,neumann.",
    )
    dt: float | None = _option(_positive_number, "DT", "The time between the file's frames, as in 0.1 or 0.1s.")
    spacing: tuple[float, ...] | None = _option(
        _positive_numbers, "DX[,DY,DZ]", "The file's grid step, as in 5 or 5mm."
    )
    positions: tuple[tuple[float, ...], ...] | None = _option(
        _positions, "X0,X1,...", "Where the points or sensors lie, instead of --spacing; axes are split by ';'."
    )
    centering: Centering | None = _option(
        _centering, "cell|node", "Whether a wall lies half a cell outside the last point, or on it."
    )
    geometry: Geometry | None = _option(
        _geometry, "KIND", "cartesian, cylindrical or spherical; in the last two the first axis is the radius."
    )
    blur: float | None = _option(_number, "SIGMA", "The instrument's Gaussian blur, in the axes' unit.", kind=float)
    fields: tuple[str, ...] | None = _option(_names, "NAMES", "The arrays or channels of the field, split by commas.")
    conditioning: tuple[str, ...] | None = _option(_names, "NAMES", "Known fields that the law may depend on.")
    aliases: tuple[str, ...] | None = _option(
        _names, "NAMES", "What equations call the conditioning's channels, instead of the file's names."
    )
    forcing: tuple[str, ...] | None = _option(_names, "NAMES", "A known term added to du/dt.")
    source: tuple[str, ...] | None = _option(_names, "NAMES", "The target f, which selects source identification.")
    sensors: tuple[str, ...] | None = _option(
        _names, "NAMES", "A table's columns that are points along x: a list, or a pattern such as 'T_*'."
    )
    axes: str | None = _option(_axes, "ORDER", f"The stored axes, from {AXIS_LETTERS}, as in x,t or t=step,x=pos.")
    mask: Any = _option(
        _as_given, "gaps|NAME", "Leave out the points that are always missing, or those where this array is 0."
    )
    missing: tuple[float | str, ...] | None = _option(
        _missing, "VALUES", "What marks a gap, such as -9999; none takes every number as data."
    )
    dayfirst: bool | None = _option(_flag, "", "Whether 01/04/2021 is 1 April or 4 January.", kind=bool)
    sheet: str | int | None = _option(_as_given, "NAME", "A workbook's sheet, by its name or its index from 0.")
    samples: slice = _option(_span, "A:B[:S]", "Take these samples only.", slice(None))
    frames: slice = _option(_span, "A:B[:S]", "Take these frames only.", slice(None))
    stride: tuple[int, ...] = _option(_strides, "N", "Keep every N-th grid point.", (1,))
    crop: tuple[slice, ...] | None = _option(
        _crop, "A:B,C:D", "Take these points along x, y, z; x is a picture's columns."
    )
    reference: slice | None = _option(_span, "A:B", "Take the later frames, less the mean of these of the file's.")
    divide: bool | None = _option(_flag, "", "Divide by the reference, which takes out uneven light.", kind=bool)
    dark: float | None = _option(_number, "LEVEL", "The reading without light, taken off before dividing.", kind=float)
    axis_names: dict[str, str] = field(default_factory=dict)
    time_unit: str = ""
    space_unit: str = ""

    @property
    def roles(self) -> dict[str, tuple[str, ...]]:
        """The names that the user gave each role."""
        named = isinstance(self.mask, str) and self.mask != GAPS
        given = {role: getattr(self, role) for role in ROLES} | {"mask": _names([self.mask]) if named else None}
        return {role: names for role, names in given.items() if names is not None}

    @property
    def chosen(self) -> set[str]:
        return {name for names in self.roles.values() for name in names}

    @property
    def missing_numbers(self) -> list[float]:
        return [mark for mark in self.missing or () if isinstance(mark, float)]


OPTIONS = {entry.name: entry.metadata for entry in dataclasses.fields(Options) if entry.metadata}


def parse_options(**given: Any) -> Options:
    """Check the options of `load`. Each may also be the text that the command line takes."""
    if unknown := set(given) - set(OPTIONS):
        raise DataError(f"There is no option {', '.join(sorted(unknown))}. Choose from {', '.join(OPTIONS)}.")
    units: dict[str, Any] = {}
    for name, (key, sizes) in _MEASURED.items():
        if given.get(name) is not None:
            given[name], units[key] = without_units(on_host(given[name]), name, sizes)
    checked = {name: OPTIONS[name]["parse"](on_host(value), name) for name, value in given.items() if value is not None}
    if "axes" in checked:
        checked["axes"], checked["axis_names"] = checked["axes"]
    if "positions" in checked and "spacing" in checked:
        raise DataError("positions and spacing both say where the points lie. Give only one.")
    if "reference" not in checked and (checked.get("divide") or checked.get("dark")):
        raise DataError("divide and dark need reference frames. Give them, as in --reference 0:5 (reference=(0, 5)).")
    return Options(**(checked | units))


def per_axis(values: tuple[Any, ...], rank: int, what: str) -> tuple[Any, ...]:
    if len(values) not in (1, rank):
        raise DataError(f"{what} has {len(values)} entries, but the grid has {rank} axes. Give one, or one per axis.")
    return values * rank if len(values) == 1 else values
