"""What a model was fitted for: its channels, grid, time step and boundary."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from pde_data import DataError, FieldData
from pde_data.boundaries import BoundarySpec, Walls, boundary_spec, parse_boundary

Config = TypeVar("Config")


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
        for name in ("rank", "channels", "conditioning_channels", "task", "walls", "centering", "spacing"):
            mine, theirs = getattr(first, name), getattr(other, name)
            if not (np.allclose(mine, theirs, rtol=1e-5, atol=0) if name == "spacing" else mine == theirs):
                shown = "boundary" if name == "walls" else name
                raise DataError(
                    f"Recordings that are fitted together must share their {shown}, but the first has "
                    f"{getattr(first, shown)} and number {index + 1} has {getattr(other, shown)}."
                )
        check_same_meaning(first, other, "The first recording", f"number {index + 1}")
        if other.task == "evolution" and other.dt is None:
            raise DataError("The time between frames is not known. Give dt, or give a source for a static field.")
    return recordings


def check_same_meaning(first: Domain | FieldData, other: FieldData, first_label: str, other_label: str) -> None:
    """Refuse names that both have in different places, and units that differ. Other names may just be synonyms."""
    for attribute, option in (("names", "fields"), ("conditioning_names", "conditioning"), ("axis_names", "axes")):
        mine, theirs = getattr(first, attribute), getattr(other, attribute)
        if any(name in mine and name != own for own, name in zip(mine, theirs, strict=True)):
            raise DataError(
                f"{first_label} has {','.join(mine)} where {other_label} has {','.join(theirs)}. "
                f"Put them in the same order with {option}= or --{option}."
            )
    for name, unit in other.units.items():
        if first.units.get(name, unit) != unit:
            raise DataError(f"{first_label} has {name} in {first.units[name]} and {other_label} in {unit}. Convert it.")


@dataclass(frozen=True)
class Domain:
    """The setting of a model. `low` and `high` bound each channel's training values; `grid` is the training grid."""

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

    def __post_init__(self) -> None:
        object.__setattr__(self, "boundary", boundary_spec(self.walls))

    @classmethod
    def of(cls, recordings: Sequence[FieldData]) -> Domain:
        first = recordings[0]
        low, high = np.full(first.channels, np.inf), np.full(first.channels, -np.inf)
        for recording in recordings:
            for sample in range(recording.num_samples):
                values = recording.read("u", sample).reshape(-1, first.channels)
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
            grid=first.grid,
            low=tuple(low.tolist()),
            high=tuple(high.tolist()),
            forced=any(recording.forcing is not None for recording in recordings),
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

    @cached_property
    def walls(self) -> Walls:
        return parse_boundary(self.boundary, self.rank, self.channels)

    @property
    def periodic(self) -> bool:
        return not any(self.walls)

    @property
    def has_open_side(self) -> bool:
        return any(side.kind == "open" for sides in self.walls for side in sides or ())

    def config(self) -> dict[str, Any]:
        return asdict(self)
