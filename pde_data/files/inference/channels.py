"""A file's variables, chosen by name and read as one `(samples, frames, *grid, channels)` array."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pde_data.errors import DataError
from pde_data.files.contents import STRAY, Contents, Variable
from pde_data.files.inference.gaps import blank_marks
from pde_data.files.memory import check_fits

_ANONYMOUS = ("data", "tensor", "usol", "uu", "arr_0")
"""Names that say nothing about the quantity, which is then called u."""
_LONG_FILM = 2**24


@dataclass
class Part:
    """Some channels of one variable.

    Attributes:
        is_complex: Each channel gives two, real then imaginary.
        negligible: The largest imaginary part that may be dropped otherwise.
    """

    name: str
    variable: Variable
    channels: Sequence[int]
    labels: Sequence[str]
    is_complex: bool = False
    negligible: float = math.inf

    def read(self, index: Mapping[str, range]) -> np.ndarray:
        """The stored values, with one axis per entry of `index` (of length 1 where constant) and the channels."""
        axes = self.variable.axes or ""
        spans = [
            index[letter] if letter in index and size > 1 else range(size)
            for letter, size in zip(axes, self.variable.shape, strict=True)
        ]
        forward = [span if span.step > 0 else span[::-1] for span in spans]
        block = np.asarray(self.variable.values[tuple(slice(s[0], s[-1] + 1, s.step) for s in forward)])
        block = np.flip(block, tuple(place for place, span in enumerate(spans) if span.step < 0))
        rank = {letter: place for place, letter in enumerate(index)}
        order = sorted(range(len(axes)), key=lambda place: rank.get(axes[place], len(rank)))
        shape = [block.shape[axes.index(letter)] if letter in axes else 1 for letter in index]
        block = block.transpose(order).reshape(*shape, -1)
        return block if list(self.channels) == list(range(block.shape[-1])) else block[..., list(self.channels)]

    @property
    def names(self) -> list[str]:
        return [label + part for label in self.labels for part in (("_re", "_im") if self.is_complex else ("",))]


class Channels:
    """The parts that make up one of a FieldData's arrays. `marks` are the values that stand for a gap."""

    def __init__(self, parts: Sequence[Part], marks: Sequence[float] = ()) -> None:
        self.parts, self.marks = parts, marks
        self.dtype = np.dtype(np.float32 if all(_fits_single(part.variable) for part in parts) else np.float64)

    @property
    def names(self) -> list[str]:
        return [name for part in self.parts for name in part.names]

    def varies_along(self, letter: str) -> bool:
        return any(part.variable.size_along(letter) > 1 for part in self.parts)

    def shape(self, index: Mapping[str, range]) -> tuple[int, ...]:
        return (*map(len, index.values()), len(self.names))

    def size(self, index: Mapping[str, range]) -> int:
        return math.prod(self.shape(index)) * self.dtype.itemsize

    def read(self, index: Mapping[str, range]) -> np.ndarray:
        check_fits(self.size(index), f"Reading {self.parts[0].name} with the shape {self.shape(index)}")
        result = np.empty(self.shape(index), self.dtype)
        start = 0
        for part in self.parts if result.size else ():
            block, target = part.read(index), result[..., start : start + len(part.names)]
            if part.is_complex:
                target[..., 0::2], target[..., 1::2] = block.real, block.imag
            elif np.iscomplexobj(block) and (np.abs(block.imag) > part.negligible).any():
                raise DataError(
                    f"{part.name} is real in the frames that were examined but complex in others. "
                    "Save its real and imaginary parts as two arrays."
                )
            else:
                target[...] = block.real
            start += len(part.names)
        blank_marks(result, self.marks)
        return result


def _fits_single(variable: Variable) -> bool:
    """Single precision stays single. It also holds a long film's counts exactly, in half the memory."""
    dtype = np.dtype(variable.values.dtype)
    if dtype.kind in "fc":
        return np.finfo(dtype).bits <= 32
    return dtype.itemsize <= 2 and math.prod(variable.shape) > _LONG_FILM


def owner(name: str, contents: Contents) -> str | None:
    """The variable that is called `name`, or that has channels of that name."""
    if name in contents.variables:
        return name
    for stored, variable in contents.variables.items():
        if _matching(name, _labels(stored, variable)):
            return stored
    return None


def make_part(name: str, contents: Contents) -> Part:
    """The channels that `name` stands for. The variable's axes must be known."""
    stored = owner(name, contents) or name
    variable = contents.variables[stored]
    labels = _labels(stored, variable)
    channels = range(len(labels)) if name == stored else _matching(name, labels)
    return Part(stored, variable, channels, [labels[channel] for channel in channels])


def _matching(name: str, labels: Sequence[str]) -> list[int]:
    exact = [channel for channel, label in enumerate(labels) if label == name]
    return exact or [channel for channel, label in enumerate(labels) if label.rpartition("_")[0] == name]


def _labels(name: str, variable: Variable) -> Sequence[str]:
    known = variable.axes is not None and len(variable.axes) == len(variable.shape)
    count = variable.size_along("c") if known else 1
    if variable.labels and len(variable.labels) == count:
        return variable.labels
    check_fits(count * 10**4, f"Naming the {count} channels of {name}", "Check --axes; the file may be damaged.")
    base = "u" if name in _ANONYMOUS else name
    if count == 1:
        return [base]
    return (
        list("uvw"[:count]) if name in _ANONYMOUS and count <= 3 else [f"{base}{channel}" for channel in range(count)]
    )


def described(variable: Variable) -> str:
    """The stored axes in words, as in "(samples, t, x)"."""
    words = {"n": "samples", "c": "channels", STRAY: "1"}
    return f"({', '.join(words.get(letter, letter) for letter in variable.axes or '')})"
