"""What a model was fitted for: its channels, grid, time step and boundary."""

from __future__ import annotations

import base64
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any, TypeVar

import numpy as np

from pde_data import DataError, FieldData
from pde_data.boundaries import BoundarySpec, Side, Walls, boundary_spec, parse_boundary

Config = TypeVar("Config")
_BLOCK_VALUES = 2**22
_ON_THE_CENTRE = 1e-3
"""A radius under this share of a step is zero, but for rounding."""


def tupled(value: Any) -> Any:
    """Undo what JSON does to nested tuples."""
    return tuple(tupled(entry) for entry in value) if isinstance(value, list | tuple) else value


def from_config(kind: type[Config], config: Config | Mapping[str, Any]) -> Config:
    """A frozen dataclass from itself or from its saved form."""
    if not isinstance(config, Mapping):
        return config
    return kind(**{name: value if name == "boundary" else tupled(value) for name, value in config.items()})


def as_recordings(data: FieldData | Sequence[FieldData]) -> list[FieldData]:
    """One recording or several, checked to come from the same kind of system."""
    recordings: list[Any] = list(data) if isinstance(data, list | tuple) else [data]
    if not recordings or not all(isinstance(recording, FieldData) for recording in recordings):
        raise DataError(
            "Expected a pde_data.FieldData or a list of them. Open a file with pde_data.load, "
            "or wrap an array in pde_data.FieldData."
        )
    first = recordings[0]
    for index, other in enumerate(recordings):
        for name in ("rank", "channels", "conditioning_channels", "task", "walls", "centering", "spacing", "geometry"):
            mine, theirs = getattr(first, name), getattr(other, name)
            if not (np.allclose(mine, theirs, rtol=1e-5, atol=0) if name == "spacing" else mine == theirs):
                shown = "boundary" if name == "walls" else name
                raise DataError(
                    f"Recordings that are fitted together must share their {shown}, but the first has "
                    f"{getattr(first, shown)} and number {index + 1} has {getattr(other, shown)}."
                )
        if layout_of(first) != layout_of(other):
            raise DataError(
                f"Recordings that are fitted together must share their positions and mask, but number {index + 1} "
                "differs from the first."
            )
        check_same_meaning(first, other, "The first recording", f"number {index + 1}")
        if other.task == "evolution" and other.dt is None:
            raise DataError("The time between frames is not known. Give dt, or give a source for a static field.")
    return recordings


def check_same_meaning(first: Domain | FieldData, other: FieldData, first_label: str, other_label: str) -> None:
    """Refuse names that both have in different places, and units that differ. Other names may just be synonyms."""
    for attribute, option in (("names", "fields"), ("conditioning_names", "conditioning"), ("axis_names", "axes")):
        mine, theirs = getattr(first, attribute), getattr(other, attribute)
        if any(name in mine and name != expected for expected, name in zip(mine, theirs, strict=True)):
            raise DataError(
                f"{first_label} has {','.join(mine)} where {other_label} has {','.join(theirs)}. "
                f"Put them in the same order with {option}= or --{option}."
            )
    for name, unit in other.units.items():
        if first.units.get(name, unit) != unit:
            raise DataError(f"{first_label} has {name} in {first.units[name]} and {other_label} in {unit}. Convert it.")


def layout_of(data: FieldData) -> dict[str, Any]:
    """A recording's uneven positions and its mask, as `Domain` holds them."""
    return {
        "positions": () if data.evenly_spaced else tuple(tuple(points.tolist()) for points in data.positions),
        "packed_mask": "" if data.mask is None else base64.b64encode(np.packbits(data.mask).tobytes()).decode(),
    }


@dataclass(frozen=True)
class Domain:
    """The setting of a model.

    Attributes:
        grid: The training grid.
        low, high: The bounds of each channel's training values.
        positions: Each axis's coordinates if any are uneven.
        packed_mask: The bits of `mask` in Base64, if there is one.
        order: How many time derivatives the law gives. With 2, the state is the field and then its velocity.
        origin: The coordinates of the first point; zeros if empty.
        start_time: If the law reads the time, which is then its last conditioning channel: that of its first frame.
    """

    spacing: tuple[float, ...]
    names: tuple[str, ...]
    dt: float | None = None
    boundary: BoundarySpec = "periodic"
    centering: str = "cell"
    task: str = "evolution"
    conditioning_names: tuple[str, ...] = ()
    axis_names: tuple[str, ...] = ("x", "y", "z")
    units: Mapping[str, str] = field(default_factory=dict)
    grid: tuple[int, ...] = ()
    low: tuple[float, ...] = ()
    high: tuple[float, ...] = ()
    forced: bool = False
    positions: tuple[tuple[float, ...], ...] = ()
    packed_mask: str = ""
    order: int = 1
    time_name: str = "t"
    origin: tuple[float, ...] = ()
    geometry: str = "cartesian"
    start_time: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "boundary", boundary_spec(self.walls))

    @classmethod
    def of(cls, recordings: Sequence[FieldData]) -> Domain:
        first = recordings[0]
        low, high = np.full(first.channels, np.inf), np.full(first.channels, -np.inf)
        for recording in recordings:
            count = max(1, _BLOCK_VALUES // int(np.prod(recording.u.shape[2:])))
            for sample, frame in product(range(recording.num_samples), range(0, recording.num_frames, count)):
                values = recording.read("u", sample, slice(frame, frame + count))
                values = (values if first.mask is None else values[:, first.mask]).reshape(-1, first.channels)
                low, high = np.fmin(low, np.fmin.reduce(values)), np.fmax(high, np.fmax.reduce(values))
        if not np.isfinite(low).all():
            raise DataError(f"The channel {first.names[np.argmax(low)]} holds only gaps (NaN). Leave it out.")
        return cls(
            spacing=first.spacing,
            names=first.names,
            dt=first.dt if first.task == "evolution" else None,
            boundary=boundary_spec(first.walls),
            centering=first.centering,
            task=first.task,
            conditioning_names=first.conditioning_names,
            axis_names=first.axis_names,
            units=first.units,
            time_name=first.time_name,
            grid=first.grid,
            origin=tuple(map(float, first.origin)),
            geometry=first.geometry,
            low=tuple(low.tolist()),
            high=tuple(high.tolist()),
            forced=any(recording.forcing is not None for recording in recordings),
            **layout_of(first),
        )

    @property
    def rank(self) -> int:
        return len(self.spacing)

    @property
    def channels(self) -> int:
        return len(self.names)

    @property
    def conditioning_channels(self) -> int:
        return len(self.conditioning_names)

    @property
    def state_channels(self) -> int:
        return self.channels * self.order

    @property
    def sizes(self) -> tuple[float, ...]:
        """For each channel, the power of two above its training values."""
        return tuple(np.ldexp(1.0, np.frexp(np.maximum(np.abs(self.low), np.abs(self.high)))[1]).tolist())

    @cached_property
    def walls(self) -> Walls:
        return parse_boundary(self.boundary, self.rank, self.channels)

    @cached_property
    def mask(self) -> np.ndarray | None:
        if not self.packed_mask:
            return None
        bits = np.unpackbits(np.frombuffer(base64.b64decode(self.packed_mask), np.uint8))
        return bits[: np.prod(self.grid)].reshape(self.grid).astype(bool)

    @cached_property
    def steps(self) -> tuple[float | np.ndarray, ...]:
        """Each axis's step or, if it is uneven, the array of its steps."""
        gaps: Sequence[Any] = [np.diff(points) for points in self.positions] or self.spacing
        return tuple(
            mean if np.allclose(each, mean, rtol=1e-6, atol=0) else each
            for each, mean in zip(gaps, self.spacing, strict=True)
        )

    @property
    def curvature(self) -> int:
        """The k of the term k u_r / r in Δu."""
        return ("cartesian", "cylindrical", "spherical").index(self.geometry)

    @cached_property
    def has_centre_point(self) -> bool:
        """Whether the first point lies on r = 0."""
        return bool(self.curvature) and self._first_radius_in_steps < _ON_THE_CENTRE

    @property
    def reaches_centre(self) -> bool:
        """Whether the low side of a radius lies on r = 0."""
        return bool(self.curvature) and self._first_radius_in_steps < _ON_THE_CENTRE + (self.centering == "cell") / 2

    @property
    def _first_radius_in_steps(self) -> float:
        first = self.positions[0][0] if self.positions else (*self.origin, 0.0)[0]
        return float(first / np.ravel(self.steps[0])[0])

    @property
    def points(self) -> tuple[np.ndarray, ...]:
        """The coordinates of each axis's points on the training grid."""
        if self.positions:
            return tuple(map(np.array, self.positions))
        axes = zip(self.origin or (0.0,) * self.rank, self.spacing, self.grid, strict=True)
        return tuple(first + step * np.arange(size) for first, step, size in axes)

    @property
    def regular(self) -> bool:
        """Whether the points are evenly spaced and all inside the domain."""
        return not (self.positions or self.packed_mask)

    def require_cartesian(self, what: str, reason: str, advice: str) -> None:
        if self.curvature:
            raise DataError(f"{what} cannot be used in the {self.geometry} geometry, because {reason}. {advice}")

    def require_regular(self, what: str) -> None:
        """Refuse a grid whose points are not all alike."""
        advice = "An equation from lgno_keras.fit, calibrate or from_equation runs there."
        self.require_cartesian(what, "it applies the same weights at every radius", advice)
        if not self.regular:
            cause = "has a mask" if self.packed_mask else "is uneven"
            raise DataError(
                f"{what} needs an even grid without a mask, because it applies the same weights at every point, but "
                f"this grid {cause}. An equation from lgno_keras.fit or from_equation runs on it."
            )

    @property
    def periodic(self) -> bool:
        return not any(self.walls)

    @property
    def has_open_side(self) -> bool:
        return any(side.kind == "open" for sides in self.walls for side in sides or ())

    def with_sides(self, sides: Mapping[tuple[int, int], Side]) -> Domain:
        """With other sides in some places, given by the axis and the end."""
        walls = tuple(
            pair and (sides.get((axis, 0), pair[0]), sides.get((axis, 1), pair[1]))
            for axis, pair in enumerate(self.walls)
        )
        return replace(self, boundary=boundary_spec(walls))

    @property
    def learned_sides(self) -> list[tuple[int, int]]:
        return self.sides_of_kind("learned")

    def sides_of_kind(self, kind: str) -> list[tuple[int, int]]:
        """The axis and the end of each."""
        return [
            (axis, end) for axis, pair in enumerate(self.walls) for end in (0, 1) if pair and pair[end].kind == kind
        ]

    def before_learning(self) -> Domain:
        """With nothing assumed at the sides that are still to be learned."""
        return self.with_sides(dict.fromkeys(self.learned_sides, Side("open")))

    def config(self) -> dict[str, Any]:
        return asdict(self)
