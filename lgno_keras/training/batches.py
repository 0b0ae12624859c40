"""The batches of gradient training: which windows a model can take, and how they reach the device."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lgno_keras.discretisation.clock import as_read_by
from lgno_keras.models import FieldOperator
from lgno_keras.models.arguments import check_model
from lgno_keras.models.matching import check_trainable_on, splits_for, warn_of_other_intervals
from lgno_keras.models.reach import check_first_order, needed_halo, obstacle_to_crops, warn_of_whole_frames
from lgno_keras.training.gradient_step import on_device
from pde_data import DataError, FieldData
from pde_data.arguments import whole_number
from pde_data.symmetry import SymmetrySpec
from pde_data.windows.dataset import window_sampler
from pde_data.windows.recordings import open_recordings
from pde_data.windows.sampler import Sampler
from pde_data.windows.window_domain import interval_range

_FULL_BATCH_POINTS = 2**16
_BATCH_POINTS = 2**14
_SURVEY_POINTS = 2**20
_SURVEY_WINDOWS = 256


def recordings_for(model: FieldOperator, data: FieldData | Sequence[FieldData]) -> list[FieldData]:
    """The recordings, checked to pose the model's task on the model's grid."""
    check_model(model)
    check_first_order(model)
    domain = model.domain
    recordings = [
        recording if recording.boundary else recording.replace(boundary=domain.boundary, centering=domain.centering)
        for recording in open_recordings(data)
    ]
    recordings = [as_read_by(domain, recording) for recording in recordings]
    for recording in recordings:
        check_trainable_on(model, recording)
    # The model has a condition for any side that the data leave to be learned.
    return [data if data.walls == domain.walls else data.replace(boundary=domain.boundary) for data in recordings]


@dataclass(frozen=True)
class Sampling:
    """How windows are drawn. The fields are those of `pde_data.windowed`; a `batch_size` of None is chosen."""

    batch_size: int | None
    crop: int | Sequence[int] | None
    stride: int
    symmetry: SymmetrySpec | None
    seed: int

    def __post_init__(self) -> None:
        whole_number("seed", self.seed, least=0)
        if self.batch_size is not None:
            whole_number("batch_size", self.batch_size, least=1)


def _usable_crop(
    model: FieldOperator, data: FieldData, crop: int | Sequence[int] | None, steps: int, splits: int
) -> int | Sequence[int] | None:
    """The crop, for pairs (0 steps) or trajectories; None for an equation that cannot run on it.

    Its discretisation was not the caller's choice, so whole frames serve better than a refusal.
    """
    if crop is None or not model.holds_equation:
        return crop
    if not (reason := obstacle_to_crops(model, trajectories=steps > 0)):
        halo = needed_halo(model, cropped=True, trajectories=steps > 0, splits=splits) * max(steps, 1)
        if np.shape(crop) not in ((), (data.rank,)) or (np.add(crop, 2 * halo) <= data.grid).all():
            return crop
        reason = f"a crop with its halo of {halo} points is larger than the grid"
    warn_of_whole_frames(reason)
    return None


class Batches:
    """Equal batches of one-step pairs, or of trajectories of `steps` steps.

    A last, smaller batch would need a compilation of its own, so each epoch leaves it out; the next epoch's order
    differs. A data set that is one batch stays on the device.

    Attributes:
        longest: The greatest time between two frames.
        splits: How many of the model's time steps span it.
    """

    def __init__(
        self, model: FieldOperator, recordings: Sequence[FieldData], sampling: Sampling, steps: int | None = None
    ) -> None:
        shortest, self.longest = interval_range(recordings)
        self.splits = splits_for(model, self.longest)
        if steps and shortest and shortest == self.longest:
            _check_time_step(model, shortest)
        if shortest and self.longest:
            warn_of_other_intervals(model, shortest, self.longest, trajectories=steps is not None)
        sampling = replace(sampling, crop=_usable_crop(model, recordings[0], sampling.crop, steps or 0, self.splits))
        self._sampler = _sampler(model, recordings, sampling, steps, self.splits)
        given = next(self._sampler.batches(1, 0))[0]
        self._points = math.prod((given["u"] if steps else given).shape[:-1])
        self.windows = len(self._sampler)
        self.size = min(self.windows, sampling.batch_size or self._chosen_size(steps))
        self._resident = None
        if self.size == self.windows and sampling.crop is None:
            self._resident = on_device(next(self._sampler.batches(self.size, 0)))

    def __len__(self) -> int:
        return self.windows // self.size

    def of_epoch(self, epoch: int) -> Iterator[Any]:
        if self._resident is not None:
            return iter([self._resident])
        return map(on_device, itertools.islice(self._sampler.batches(self.size, epoch), len(self)))

    def survey(self) -> Any:
        """A random sample of the windows, on the host."""
        return next(self._sampler.batches(int(np.clip(_SURVEY_POINTS // self._points, 1, _SURVEY_WINDOWS)), 0))

    def _chosen_size(self, steps: int | None) -> int:
        if steps:
            return int(np.clip(_BATCH_POINTS // self._points, 1, 8))
        whole = self.windows * self._points <= _FULL_BATCH_POINTS
        return self.windows if whole else max(1, _BATCH_POINTS // self._points)


def _check_time_step(model: FieldOperator, dt: float) -> None:
    """Every epoch's forecast would otherwise adapt the model, and compile it anew."""
    if model.domain.dt and not np.isclose(dt, model.domain.dt, rtol=1e-5, atol=0):
        raise DataError(
            f"The model steps by {model.domain.dt:g}, but the frames are {dt:g} apart. Train model.adapted(dt={dt:g})."
        )


def _sampler(
    model: FieldOperator, recordings: Sequence[FieldData], sampling: Sampling, steps: int | None, splits: int
) -> Sampler:
    return window_sampler(
        recordings,
        steps or 1,
        trajectories=steps is not None,
        seed=sampling.seed,
        stride=sampling.stride,
        crop=sampling.crop,
        halo=needed_halo(model, cropped=sampling.crop is not None, trajectories=steps is not None, splits=splits),
        symmetry=sampling.symmetry,
        dtype=model.compute_dtype,
        scan_frames=8,
        changing_conditioning=True,
    )
