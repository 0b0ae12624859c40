"""Recordings of a field on a grid."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pde_data.arguments import finite_number, take
from pde_data.boundaries import AXIS_NAMES, BoundarySpec, Centering, Walls, boundary_spec, parse_boundary
from pde_data.errors import DataError
from pde_data.geometry import Geometry, check_radius, checked_geometry
from pde_data.grid import LAYOUT, checked_mask, checked_positions, checked_spacing, is_even, mean_step
from pde_data.host import on_host
from pde_data.lazy import LazyArray
from pde_data.reference import relative, split_frames

COMPANIONS = ("conditioning", "forcing", "source")


class FieldData:
    """One or more recordings of a field on a 1D, 2D or 3D grid.

    Arrays are `(samples, frames, *grid, channels)` with the spatial axes in the order x, y, z. A complex channel
    becomes two, real then imaginary. NaN marks a gap. A periodic axis does not repeat its end point.
    Tensors of any backend are copied to the host.

    Args:
        u: The field. A static field has one frame.
        spacing: The grid step of each axis. On an uneven axis it is the mean step.
        dt: The time between frames. With uneven `times` it is their median step.
        boundary: One entry for all axes or a list with one per axis; None if it is not known.
        conditioning: Known fields that the law may depend on. A samples or frames axis of 1 means constant.
        forcing: A known term added to du/dt, sampled at the frames.
        source: The target f. Giving it selects source identification.
        positions: The increasing coordinates of each axis's points, instead of `spacing`. They may be uneven.
        mask: A boolean array shaped like the grid, True inside the domain. Values outside are ignored and may be NaN.
        centering: "cell" puts a wall half a cell outside the last point, "node" puts it on that point.
        times: The time of every frame, instead of `dt`.
        origin: The coordinates of the first grid point. They are 0 by default, but cells along a radius start at
            half a step, so that their inner wall is the centre.
        geometry: "cylindrical" makes the axes (r) or (r, z), and "spherical" makes the only axis r.
        blur: The σ of the Gaussian with which the instrument blurs the field, in the axes' unit.
        names: The channels' names.
        conditioning_names: The conditioning channels' names.
        axis_names: The spatial axes' names.
        time_name: The time axis's name.
        calendar: The CF calendar of times that count from a date, if it is not the usual one.
        units: Units by the name of a channel or an axis.
        notes: What a reader inferred, and why.
    """

    # Pickles of earlier releases have neither.
    geometry: Geometry = "cartesian"
    blur: float = 0.0

    def __init__(
        self,
        u: ArrayLike | LazyArray,
        spacing: float | Sequence[float] | None = None,
        dt: float | None = None,
        boundary: BoundarySpec | None = "periodic",
        conditioning: ArrayLike | LazyArray | None = None,
        forcing: ArrayLike | LazyArray | None = None,
        source: ArrayLike | LazyArray | None = None,
        *,
        positions: Sequence[ArrayLike] | None = None,
        mask: ArrayLike | None = None,
        centering: Centering = "cell",
        times: ArrayLike | None = None,
        origin: Sequence[float] | None = None,
        geometry: Geometry = "cartesian",
        blur: float = 0.0,
        names: Sequence[str] | None = None,
        conditioning_names: Sequence[str] | None = None,
        axis_names: Sequence[str] | None = None,
        time_name: str = "t",
        calendar: str | None = None,
        units: Mapping[str, str] | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        u, spacing, dt, positions, mask, times, origin = on_host((u, spacing, dt, positions, mask, times, origin))
        self.u = _as_field(u, "u")
        if not 4 <= self.u.ndim <= 6 or 0 in self.u.shape:
            raise DataError(
                f"u must have the shape {LAYOUT} with a grid of 1 to 3 axes, but has the shape {self.u.shape}. "
                "For one recording of one field, pass u[None, ..., None]."
            )
        self.spacing, self.origin, self._uneven = _placed(self.u.shape, spacing, origin, positions)
        self.mask = None if mask is None else checked_mask(mask, self.grid)
        self.dt, self.times = _checked_times(dt, times, self.num_frames)
        if centering not in ("cell", "node"):
            raise DataError(f'centering must be "cell" or "node", not {centering!r}.')
        self.centering = centering
        self.boundary = None if boundary is None else boundary_spec(parse_boundary(boundary, self.rank, self.channels))
        self.geometry = checked_geometry(geometry)
        if geometry != "cartesian" and centering == "cell" and origin is None and positions is None:
            self.origin = (self.spacing[0] / 2, *self.origin[1:])
        check_radius(geometry, self.origin, self.spacing[0], None if boundary is None else self.walls)
        self.blur = finite_number("blur", blur, least=0)
        self.conditioning = self._companion(conditioning, "conditioning")
        self.forcing = self._companion(forcing, "forcing")
        self.source = self._companion(source, "source")
        if forcing is not None and source is not None:
            raise DataError("forcing belongs to evolution and source to source identification. Give only one.")
        self.names = _checked_names(names, _default_names(self.channels, np.iscomplexobj(u)), "names")
        self.conditioning_names = _checked_names(
            conditioning_names, [f"c{index}" for index in range(self.conditioning_channels)], "conditioning_names"
        )
        self.axis_names = _checked_names(axis_names, AXIS_NAMES[: self.rank], "axis_names")
        self.time_name = time_name
        self.calendar = calendar
        self.units = dict(units or {})
        self.notes = tuple(notes)

    @property
    def num_samples(self) -> int:
        return self.u.shape[0]

    @property
    def num_frames(self) -> int:
        return self.u.shape[1]

    @property
    def grid(self) -> tuple[int, ...]:
        return tuple(self.u.shape[2:-1])

    @property
    def rank(self) -> int:
        return self.u.ndim - 3

    @property
    def channels(self) -> int:
        return self.u.shape[-1]

    @property
    def conditioning_channels(self) -> int:
        return 0 if self.conditioning is None else self.conditioning.shape[-1]

    @property
    def nbytes(self) -> int:
        """The bytes that the arrays take once they are read."""
        return sum(math.prod(array.shape) * array.dtype.itemsize for array in self._arrays().values())

    @property
    def task(self) -> str:
        return "evolution" if self.source is None else "source"

    @property
    def positions(self) -> tuple[np.ndarray, ...]:
        """The increasing coordinates of each axis's points."""
        axes = enumerate(zip(self.origin, self.spacing, self.grid, strict=True))
        return tuple(self._uneven.get(axis, start + step * np.arange(size)) for axis, (start, step, size) in axes)

    coordinates = positions

    @property
    def uneven_axes(self) -> tuple[int, ...]:
        return tuple(self._uneven)

    @property
    def evenly_spaced(self) -> bool:
        return not self._uneven

    @property
    def evenly_timed(self) -> bool:
        return self.dt is None or bool(np.allclose(np.diff(self.times), self.dt, rtol=1e-6, atol=0))

    @property
    def walls(self) -> Walls:
        """The boundary by axis and side. Raises if the boundary is not known."""
        if self.boundary is None:
            raise DataError(
                "The boundary is not known: the file does not state it and the data do not show it. Give it with "
                "boundary= or --boundary: periodic, neumann, dirichlet, open, or per side as in value=0.5:neumann."
            )
        return parse_boundary(self.boundary, self.rank)

    def frames(self, start: int | None = 0, stop: int | None = None, step: int = 1) -> FieldData:
        """The frames `start` to `stop - 1`, or every `step`-th of them."""
        chosen = _checked_slice(start, stop, step, self.num_frames, "frames")
        timing = {} if self.dt is None else {"dt": self.dt * step, "times": self.times[chosen]}
        return self.replace(**self._sliced(1, chosen), **timing)

    def samples(self, start: int | None = 0, stop: int | None = None) -> FieldData:
        """The samples `start` to `stop - 1`."""
        return self.replace(**self._sliced(0, _checked_slice(start, stop, 1, self.num_samples, "samples")))

    def relative_to(self, start: int, stop: int, *, divide: bool = False, dark: float = 0.0) -> FieldData:
        """The frames from `stop` on, less the mean of the frames `start` to `stop - 1`.

        With `divide` they are `(u - dark) / (mean - dark)` instead, where `dark` is the reading without light.
        The times are kept, and so is the boundary, whose numbers must be those of the result.
        """
        earlier, later = split_frames(slice(start, stop), range(self.num_frames), self.num_frames)
        reference = self.u[:, earlier.start : earlier.stop]
        return relative(self.frames(later.start), reference, earlier, divide=divide, dark=dark)

    def read(self, name: str, sample: int | slice = slice(None), frames: int | slice = slice(None)) -> np.ndarray:
        """`array[sample, frames]` of "u", "conditioning", "forcing" or "source", with constant axes repeated."""
        array = getattr(self, name)
        wanted = (sample, frames)
        stored = tuple(
            index if size > 1 else (slice(None) if isinstance(index, slice) else 0)
            for index, size in zip(wanted, array.shape, strict=False)
        )
        leading = np.broadcast_to(0, self.u.shape[:2])[wanted].shape
        return np.broadcast_to(np.asarray(array[stored]), leading + tuple(array.shape[2:]))

    def inputs(self, sample: int | slice = slice(None), frames: int | slice = slice(None)) -> np.ndarray:
        """What a model reads: the field's channels, then the conditioning's."""
        field = self.read("u", sample, frames)
        if self.conditioning is None:
            return field
        return np.concatenate([field, self.read("conditioning", sample, frames)], axis=-1)

    def loaded(self) -> FieldData:
        """The same data with every array in memory."""
        return self.replace(**{name: np.asarray(array) for name, array in self._arrays().items()})

    def replace(self, **changes: Any) -> FieldData:
        """A copy with some of the constructor's arguments changed. Arrays are shared."""
        arguments = dict(vars(self))
        changes = {name: on_host(value) for name, value in changes.items()}
        if changes.get("positions") is not None:
            arguments |= {"spacing": None, "origin": None}
        if arguments.pop("_uneven") and "spacing" not in changes:
            origin = self.origin if changes.get("origin") is None else changes["origin"]
            arguments["positions"] = [x + (start - x[0]) for x, start in zip(self.positions, origin, strict=False)]
        only_counted = self.dt is None and self.num_frames > 1
        if "times" not in changes and ("dt" in changes or only_counted or self._changes_length(changes)):
            arguments["times"] = None
        if "times" in changes and "dt" not in changes:
            arguments["dt"] = None
        for array, labels in (("u", "names"), ("conditioning", "conditioning_names")):
            if array in changes and np.shape(changes[array])[-1:] != (len(arguments[labels]),):
                arguments[labels] = None
        return FieldData(**(arguments | changes))

    def __repr__(self) -> str:
        extras = "".join(f", {name}" for name in (*COMPANIONS, "mask") if getattr(self, name) is not None)
        extras += "" if self.evenly_spaced else ", uneven positions"
        extras += "" if self.geometry == "cartesian" else f", {self.geometry}"
        extras += f", blur={self.blur:g}" if self.blur else ""
        return (
            f"FieldData(u{tuple(self.u.shape)}, spacing={self.spacing}, dt={self.dt}, "
            f"boundary={self.boundary!r}{extras})"
        )

    def _changes_length(self, changes: Mapping[str, Any]) -> bool:
        return "u" in changes and np.shape(changes["u"])[1:2] != (self.num_frames,)

    def _arrays(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("u", *COMPANIONS) if getattr(self, name) is not None}

    def _sliced(self, axis: int, chosen: slice) -> dict[str, Any]:
        index = (slice(None),) * axis + (chosen,)
        return {name: array[index] for name, array in self._arrays().items() if array.shape[axis] > 1}

    def _companion(self, values: ArrayLike | LazyArray | None, name: str) -> Any:
        if values is None:
            return None
        array = _as_field(on_host(values), name)
        channels = "any" if name == "conditioning" else self.channels
        fits = (
            array.ndim == self.u.ndim
            and tuple(array.shape[2:-1]) == self.grid
            and all(size in (1, full) for size, full in zip(array.shape[:2], self.u.shape, strict=False))
            and channels in ("any", array.shape[-1])
        )
        if not fits:
            grid = ", ".join(map(str, self.grid))
            raise DataError(
                f"{name} must have the shape ({self.num_samples} or 1, {self.num_frames} or 1, {grid}, {channels}) "
                f"to match u, but has the shape {tuple(array.shape)}."
            )
        return array


def split_complex(array: np.ndarray) -> np.ndarray:
    """Turn each complex channel of a channels-last array into two, real then imaginary."""
    if not np.iscomplexobj(array):
        return array
    return np.stack([array.real, array.imag], axis=-1).reshape(*array.shape[:-1], -1)


def _as_field(values: ArrayLike | LazyArray, name: str) -> Any:
    if isinstance(values, LazyArray):
        return values
    try:
        array = np.asanyarray(values)
    except ValueError:
        raise DataError(
            f"{name} is ragged. For recordings of different lengths, make one FieldData each and pass fit a list."
        ) from None
    if array.dtype.kind not in "biufc":
        raise DataError(f"{name} must hold numbers, but has the type {array.dtype}.")
    kept = array.dtype.char if array.dtype.char in "fdFD" else complex if array.dtype.kind == "c" else float
    array = array.astype(kept, copy=False)
    array = split_complex(np.atleast_1d(np.ma.filled(array, np.nan)))
    if np.isinf(array).any():
        raise DataError(f"{name} holds infinite values. Mark missing values with NaN.")
    return array


def _placed(
    shape: tuple[int, ...], spacing: Any, origin: Sequence[float] | None, positions: Any
) -> tuple[tuple[float, ...], tuple[float, ...], dict[int, np.ndarray]]:
    """The spacing, the origin and the points of the uneven axes."""
    grid = shape[2:-1]
    steps = None if spacing is None else checked_spacing(spacing, shape)
    starts = None if origin is None else tuple(float(start) for start in origin)
    if starts is not None and len(starts) != len(grid):
        raise DataError(f"origin has {len(starts)} entries, but the grid has {len(grid)} axes.")
    if positions is None:
        if steps is None:
            raise DataError("Give the grid step as spacing=, or the coordinates of the points as positions=(x, ...).")
        return steps, starts or (0.0,) * len(grid), {}
    axes = checked_positions(positions, grid)
    steps = steps or tuple(mean_step(points) for points in axes)
    starts = starts or tuple(float(points[0]) for points in axes)
    for points, step, start in zip(axes, steps, starts, strict=True):
        if not np.allclose(points[[0, -1]], [start, start + step * (len(points) - 1)], rtol=1e-7, atol=1e-6 * step):
            raise DataError("spacing or origin contradicts positions. Give positions alone.")
    return steps, starts, {axis: points.astype(float) for axis, points in enumerate(axes) if not is_even(points)}


def _checked_times(dt: float | None, times: ArrayLike | None, frames: int) -> tuple[float | None, np.ndarray]:
    if dt is not None and np.ndim(dt) != 0:
        raise DataError("dt must be one number. For uneven frames, give the time of every frame as times=.")
    if dt is not None and not (np.isfinite(dt) and dt > 0):
        raise DataError(f"dt must be positive and finite, not {dt}.")
    if times is None:
        return (None if dt is None else float(dt)), np.arange(frames) * float(dt or 1.0)
    moments = np.asarray(times, dtype=float)
    if moments.shape != (frames,):
        raise DataError(f"times must have the shape ({frames},), one per frame, but has the shape {moments.shape}.")
    steps = np.diff(moments)
    if not (np.isfinite(moments).all() and (steps > 0).all()):
        raise DataError("times must be finite and increase from each frame to the next.")
    if frames == 1 or (dt is not None and max(steps.max() - dt, dt - steps.min()) <= 1e-6 * dt):
        return (None if dt is None else float(dt)), moments
    return float(np.median(steps)), moments


def _default_names(channels: int, is_complex: bool) -> list[str]:
    count = channels // 2 if is_complex else channels
    names = list("uvw"[:count]) if count <= 3 else [f"u{index}" for index in range(count)]
    return [f"{name}_{part}" for name in names for part in ("re", "im")] if is_complex else names


def _checked_names(names: Sequence[str] | None, default: Sequence[str], argument: str) -> tuple[str, ...]:
    if names is None:
        return tuple(default)
    names = [names] if isinstance(names, str) else [str(name) for name in names]
    if len(names) != len(default) or len(set(names)) != len(names):
        raise DataError(f"{argument} must hold {len(default)} different names, not {names}.")
    return tuple(names)


def _checked_slice(start: int | None, stop: int | None, step: int, size: int, what: str) -> slice:
    indices = take(slice(start, stop, step), size, what)
    return slice(indices.start, indices.stop, indices.step)


def check_recording(data: Any, name: str = "data") -> None:
    if not isinstance(data, FieldData):
        raise DataError(
            f"{name} must be one pde_data.FieldData, not {type(data).__name__}. Open a file with pde_data.load, "
            "or wrap an array in pde_data.FieldData."
        )
