"""What `fit` checks about the data before it searches."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np

from lgno_keras.discretisation import host
from lgno_keras.discretisation.arrays import span, to_planar
from lgno_keras.discretisation.halo import pad
from pde_data import DataError, DataWarning, FieldData
from pde_data.boundaries import SIDE_NAMES

_LEAST_POINTS, _LEAST_STEPS = 4, 2
_KINK_FACTOR, _LEAST_KINK = 10.0, 0.05


def check_learnable(recordings: Sequence[FieldData]) -> None:
    """Refuse data that are too few, or that show no law."""
    for data in recordings:
        for axis, size in zip(data.axis_names, data.grid, strict=True):
            if size < _LEAST_POINTS:
                raise DataError(f"Axis {axis} has {size} point(s), but a fit needs at least {_LEAST_POINTS}.")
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
        if any(side.kind == "learned" for side in sides or ()):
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


def _varies(array: np.ndarray, axes: tuple[int, ...]) -> bool:
    return bool((np.fmax.reduce(array, axis=axes) > np.fmin.reduce(array, axis=axes)).any())
