"""What is checked about the data before a fit, and what is blamed after a poor one."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np

from lgno_keras.discretisation import host
from lgno_keras.discretisation.arrays import span, to_planar
from lgno_keras.discretisation.halo import pad
from lgno_keras.inference.readings import Readings
from pde_data import DataError, DataWarning, FieldData
from pde_data.boundaries import SIDE_NAMES

_LEAST_STEPS = 2
_ALIASED = 0.7
"""Frames that are unrelated differ by twice their variance."""
_JUMP = 8.0
"""A step is a jump if the field changes by so many times more, in mean square, than in the steps beside it."""
_KINK_FACTOR, _LEAST_KINK = 10.0, 0.05


def check_learnable(recordings: Sequence[FieldData], fewest_points: int = 4) -> None:
    """Refuse data that are too few, or that show no law."""
    for data in recordings:
        for axis, size in zip(data.axis_names, data.grid, strict=True):
            if size < fewest_points:
                raise DataError(f"Axis {axis} has {size} point(s), but a fit needs at least {fewest_points}.")
    if recordings[0].task == "source":
        if not any(_varies(data.u, (0, 1, *range(2, data.u.ndim - 1))) for data in recordings):
            raise DataError("The field is constant, so it shows no law. A fit needs a field that varies.")
        return
    if sum(data.num_samples * (data.num_frames - 1) for data in recordings) < _LEAST_STEPS:
        raise DataError(
            f"A fit needs at least {_LEAST_STEPS + 1} frames, but there are {recordings[0].num_frames}. "
            "For a static field, give its source."
        )
    if not any(data.forcing is not None or _varies(data.u, (1,)) for data in recordings):
        raise DataError("The field is constant in time, so it shows no law. A fit needs at least 3 frames that differ.")


def warn_of_wrong_boundary(data: FieldData) -> None:
    """A boundary that the data do not obey puts a kink at the edge, far sharper than any next to it."""
    frames = slice(data.num_frames // 4, None, max(1, data.num_frames // 8))
    u = to_planar(host, data.read("u", 0, frames).astype(np.float64))
    if not np.isfinite(u).all() or data.mask is not None or not data.evenly_spaced:
        return
    for index, (sides, name) in enumerate(zip(data.walls, data.axis_names, strict=True)):
        if any(side.kind in ("learned", "unbounded") for side in sides or ()):
            continue
        line = np.moveaxis(u, index + 2, 2)
        padded = pad(host, line, 1, (sides,), data.spacing[index : index + 1], data.centering)
        bends = np.diff(padded, 2, axis=2)
        sizes = np.sqrt(np.mean(np.square(bends), axis=(1, *range(3, u.ndim))))
        slopes = np.sqrt(np.mean(np.square(np.diff(span(padded, 2, 1, -1), axis=2)), axis=tuple(range(1, u.ndim))))
        for side, ordered in zip(SIDE_NAMES, (sizes, sizes[:, ::-1]), strict=True):
            if (ordered[:, 0] > np.maximum(_KINK_FACTOR * ordered[:, 1:4].max(axis=1), _LEAST_KINK * slopes)).any():
                warnings.warn(
                    f"The data do not obey the boundary {data.boundary!r} on the {side} side of {name}. Check its "
                    "kind and value, the centering, that a derivative points outwards, and that a periodic axis "
                    'does not repeat its end point. "open" assumes nothing.',
                    DataWarning,
                    stacklevel=3,
                )
                return


def jump_message(readings: Readings) -> str | None:
    """Names a frame at which the field jumps, as at a bleach, and the option that handles it."""
    for data in readings.originals if readings.evolving else ():
        u = data.read("u", 0).reshape(data.num_frames, -1)
        u = np.ma.masked_invalid(u[:, :: max(1, u.size // 2_000_000) | 1])
        squares = np.ma.filled(np.mean(np.diff(u, axis=0) ** 2, axis=1), 0.0)
        if len(squares) < 4 or not (step := int(np.argmax(squares))):
            continue
        others = max(squares[max(0, step - 3) : step].max(), squares[step + 1 : step + 2].sum(), np.median(squares))
        if squares[step] > _JUMP * others:
            return (
                f"The field jumps at frame {step + 1}, as at a bleach or a switch, which no law explains. Use the "
                f"frames before it as the reference (--reference 0:{step + 1}, or data.relative_to(0, {step + 1})), "
                f"or start there (--frames {step + 1}:)."
            )
    return None


def likeliest_cause(readings: Readings) -> str:
    """Why some readings may show no law."""
    if jump := jump_message(readings):
        return jump
    line = max(readings.timeline.lines, key=lambda line: len(line.frames))
    u = line._replace(frames=line.frames[: max(2, 2_000_000 // line.data.u[0, 0].size)]).read("u")
    motion, noise = np.ma.masked_invalid(u).var(axis=0).mean(), np.mean(readings.noise**2)
    if not readings.evolving:
        return "The source may depend on a field that was not given, or on distant points."
    if motion < 2 * noise:
        return (
            "The likeliest cause is noise: the field hardly moves beyond it. Record for longer or average, and check "
            "the axis order, since an array that was reshaped instead of transposed looks like noise."
        )
    if np.nanmean(np.diff(u, axis=0) ** 2) - 2 * noise > _ALIASED * (motion - noise):
        return (
            "The likeliest cause is aliasing: one frame hardly resembles the next. Record frames closer in time, and "
            "check the axis order, since an array that was reshaped instead of transposed looks like this."
        )
    if any(side.kind != "open" for sides in readings.domain.walls for side in sides or ()) or readings.domain.periodic:
        return 'The likeliest cause is the sides: "open" assumes nothing of them. Otherwise a field may be hidden.'
    return "The likeliest cause is a hidden field, or a law that is not local."


def _varies(array: np.ndarray, axes: tuple[int, ...]) -> bool:
    return bool((np.fmax.reduce(array, axis=axes) > np.fmin.reduce(array, axis=axes)).any())
