"""As much of a recording as a picture can show and a few seconds can forecast, whatever its size."""

from __future__ import annotations

import warnings
from copy import copy
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from lgno_keras.forecasting.hindcasts import earliest_start
from lgno_keras.forecasting.plans import EstimatedPlan, matched
from lgno_keras.models import LGNO, FieldOperator
from pde_data import DataError, DataWarning, FieldData
from pde_data.field_data import COMPANIONS
from pde_data.lazy import LazyArray

_MOST_POINTS, _FEWEST_POINTS = 2**15, 2**12
"""Of a larger grid only the middle is forecast, if the model can run on a part. A costly law gets the smaller one."""
_STEPS_A_SECOND = 15
_MOST_READ_VALUES = 40_000_000
_KEPT_FRAMES, _PRICED_STEPS = 256, 100
_SECONDS_PER_POINT = 1e-6
"""About what a frame costs a network that is no LGNO."""


class Excerpt:
    """One sample of a recording, lazily binned as the fit binned it and cut to its middle, and the model for that.

    Attributes:
        notes: What was done to it, in sentences.
        most_frames: How many frames can be read in about a second.
    """

    def __init__(self, model: FieldOperator, data: FieldData, sample: int = 0) -> None:
        self.notes = [f"The pictures show sample {sample + 1} of {data.num_samples}."] * (data.num_samples > 1)
        self.most_frames = max(3, _MOST_READ_VALUES // int(np.prod(data.u.shape[2:])))
        data = data.samples(sample, sample + 1)
        if data.boundary is None:
            data = data.replace(boundary=model.domain.boundary, centering=model.domain.centering)
        if data.dt is None and model.domain.dt:
            self.notes.append(f"The recording gives no time step, so the model's, {model.domain.dt:g}, is taken.")
            data = data.replace(dt=model.domain.dt)
        if (factor := _binning(model, data)) > 1:
            self.notes.append(f"The pictures show means of {factor} × {factor} pixels, as the fit took them.")
            data = _window(data, [slice(0, size - size % factor) for size in data.grid], factor)
        stored = getattr(model, "observation", None) or {}
        if not (stored.get("mixing") or stored.get("sensors")):
            model = matched(model, data)
        self.model, self.data = model, data
        if isinstance(model, LGNO) and data.evenly_spaced and data.geometry == "cartesian":
            self._take_the_middle(_MOST_POINTS)
            if np.prod(self.data.grid) > _FEWEST_POINTS and self.affordable_steps(1.0, 1) < _STEPS_A_SECOND:
                self._take_the_middle(_FEWEST_POINTS)
        if self.data.grid != data.grid:
            points = " × ".join(map(str, self.data.grid))
            self.notes.append(f"The pictures show the middle {points} points, forecast between open sides.")

    def thinned(self, stride: int) -> Excerpt:
        """Every so many frames, and a model that takes as long a step."""
        result = copy(self)
        if stride > 1:
            assert isinstance(self.model, LGNO)
            result.data = self.data.frames(step=stride)
            domain, system = replace(self.model.domain, dt=result.data.dt), self.model.system
            # The field hardly changes over a stride, so steps that are stable are accurate too.
            stable = self.model.spectrum(domain).general(domain, system.derivatives, None, system.integrator.projection)
            result.model = self.model.adapted(dt=domain.dt, integrator=stable.method, substeps=stable.substeps)
        return result

    def affordable_steps(self, seconds: float, *rollouts: int) -> int:
        """How many frames can be forecast on the host in that time, in rollouts with these numbers of members."""
        if not isinstance(self.model, LGNO) or self.model.domain.task == "source" or self.data.num_frames < 2:
            return int(seconds / (len(rollouts) * _SECONDS_PER_POINT * np.prod(self.data.grid)))
        plan = EstimatedPlan(self.model, self.data.frames(0, 2), 0, 1)
        return int(_PRICED_STEPS * seconds / sum(plan.seconds(members, _PRICED_STEPS) for members in rollouts))

    def history(self, start: int, wanted: int) -> int:
        """The first frame to read for a forecast from `start`. An unbounded medium's state takes the whole past."""
        if any(side.kind == "unbounded" for sides in self.data.walls for side in sides or ()):
            return 0
        return max(0, start - max(min(wanted, self.most_frames // 2), earliest_start(self.model)))

    def _take_the_middle(self, most_points: int) -> None:
        assert isinstance(self.model, LGNO)
        data, system, side = self.data, self.model.system, 1
        if np.prod(data.grid) <= most_points or system.conserved or system.integrator.projection or system.profiles:
            return
        while np.prod(np.minimum(data.grid, side + 1)) <= most_points:
            side += 1
        window = [slice(max(0, (size - side) // 2), min(size, (size + side) // 2)) for size in data.grid]
        boundary = [
            "open" if size > side else "periodic" if sides is None else tuple(end.spec() for end in sides)
            for size, sides in zip(data.grid, data.walls, strict=True)
        ]
        middle = _window(data.replace(boundary=boundary), window, 1)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DataWarning)
                self.model, self.data = matched(self.model, middle), middle
        except DataError:
            return  # The law reaches across the whole grid.


def _binning(model: FieldOperator, data: FieldData) -> int:
    """How many of the recording's pixels along each axis the fit averaged."""
    was_binned = any(note.startswith("Binned") for note in model.report.get("notes", ()))
    if not was_binned or data.rank != model.domain.rank or data.mask is not None or not data.evenly_spaced:
        return 1
    factor = round(model.domain.spacing[0] / data.spacing[0])
    return factor if np.allclose(np.multiply(data.spacing, factor), model.domain.spacing) else 1


def _window(data: FieldData, window: list[slice], factor: int) -> FieldData:
    """Those points of an even grid, with `factor` of them along each axis averaged into one."""
    arrays = {name: getattr(data, name) for name in ("u", *COMPANIONS)}
    arrays = {name: _block_means(array, window, factor) for name, array in arrays.items() if array is not None}
    firsts = [points[part][:factor].mean() for points, part in zip(data.positions, window, strict=True)]
    mask = None if data.mask is None else data.mask[tuple(window)]
    return data.replace(**arrays, spacing=np.multiply(data.spacing, factor), origin=firsts, mask=mask)


def _block_means(array: Any, window: list[slice], factor: int) -> LazyArray:
    """Of one sample. A frame is read when it is first needed, and then kept, since the file's may be huge."""
    grid = [(part.stop - part.start) // factor for part in window]

    @lru_cache(_KEPT_FRAMES)
    def frame(index: int) -> np.ndarray:
        blocks = array[0, index][tuple(window)].reshape(*(n for size in grid for n in (size, factor)), -1)
        return blocks.mean(axis=tuple(range(1, 2 * len(grid), 2)), dtype=float)

    def read(samples: slice, frames: slice) -> np.ndarray:
        return np.stack([frame(index) for index in range(array.shape[1])[frames]])[None]

    return LazyArray(read, (1, array.shape[1], *grid, array.shape[-1]), float)
