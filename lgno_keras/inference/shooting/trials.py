"""How the readings are cut into segments for the rollouts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from lgno_keras.discretisation.refinement import unbounded_ends
from lgno_keras.inference.readings import Readings
from lgno_keras.inference.shooting.segments import Segments
from lgno_keras.inference.split import fitting_and_choosing
from lgno_keras.inference.stretches import Stretch
from pde_data import FieldData

MOST_STEPS = 128
_SEGMENTS, _FEWEST_SEGMENTS, _SEGMENT_VALUES = 8, 4, 160_000
_CLEAN_VALUES, _NOISY_VALUES, _FEW_STEPS = 25_000, 400_000, 4
_SIGNAL_OVER_NOISE = 10.0
_MOST_VELOCITY_FRAMES, _MOST_PIECES = 8, 32


class Trial(NamedTuple):
    """The segments for laws of one order in time.

    `unit` is no law's error on them. In that unit, `noise` is a perfect law's error, and `coasting` is that of
    keeping the start's velocity, if it has one.
    """

    fitting: Segments
    choosing: Segments
    everything: Segments
    unit: float
    noise: float
    coasting: float

    @classmethod
    def of(cls, readings: Readings, order: int, most_steps: int = MOST_STEPS) -> Trial:
        given, domain = 1 if order == 1 else velocity_frames(readings), readings.domain
        stretches = _stretches(readings, given, most_steps)
        groups = (stretches, stretches) if unbounded_ends(domain) else fitting_and_choosing(stretches)
        fitting, choosing, everything = (Segments(group, readings, given) for group in (*groups, stretches))
        changes = np.bincount(everything.channel, (everything.no_law - everything.truth) ** 2, domain.channels)
        scales = np.sqrt(changes / np.bincount(everything.channel, minlength=len(changes)).clip(min=1))
        scales = np.maximum(scales, 1e-7 * np.array(domain.sizes) * readings.evolving) + 1e-300
        for segments in (fitting, choosing, everything):
            segments.scales = scales
        unit = everything.error(everything.misfit(everything.no_law)) or 1.0
        coasting = everything.error(everything.misfit(everything.coasting))
        return cls(
            fitting, choosing, everything, unit, choosing.noise_floor / unit * readings.evolving, coasting / unit
        )

    def fitting_recordings(self, readings: Readings) -> list[FieldData]:
        """The runs of frames between those that are left out to choose by."""
        left_out = [] if self.choosing.stretches[0] is self.fitting.stretches[0] else self.choosing.stretches
        pieces = []
        for line in readings.timeline.lines:
            data = line.data.samples(line.sample, line.sample + 1)
            usable = np.ones(data.num_frames, dtype=bool)
            for stretch in (stretch for stretch in left_out if stretch.member == line.member):
                if stretch.parts > 1:
                    source = data.read("source").copy()
                    rows = np.array_split(np.arange(data.grid[0]), stretch.parts)[stretch.part]
                    source[0, stretch.frames[0], rows] = np.nan
                    data = data.replace(source=source)
                else:
                    usable[stretch.frames[readings.evolving :]] = False
            runs = ndimage.find_objects(ndimage.label(usable)[0])
            pieces += [data.frames(run.start, run.stop) for (run,) in runs if run.stop - run.start > readings.evolving]
        return pieces[:: -(-len(pieces) // _MOST_PIECES)]


def velocity_frames(readings: Readings) -> int:
    """Two without noise, and otherwise as many as are a small part of an oscillation."""
    domain, most = readings.domain, min(_MOST_VELOCITY_FRAMES, readings.timeline.longest // 4)
    fields = readings.inputs(1)[: domain.channels].reshape(domain.channels, -1)
    spread = np.linalg.norm(fields.std(axis=1) / domain.sizes)
    return next(
        (frames for frames in range(most, 2, -1) if readings.noisy and _motion(readings, frames - 1) < spread), 2
    )


def _stretches(readings: Readings, given: int, most_steps: int) -> list[Stretch]:
    """A few segments spread over the recordings, as long as a fixed number of values allows."""
    timeline, domain = readings.timeline, readings.domain
    if unbounded_ends(domain):
        return timeline.lines  # Beyond the probes the state is never seen, so a rollout cannot start midway.
    values = int(np.prod(domain.grid)) * domain.channels
    count = int(np.clip(_SEGMENT_VALUES // values, _FEWEST_SEGMENTS, _SEGMENTS))
    if not readings.evolving:
        frames = timeline.spread(count, 1, 1)
        parts = -(-_FEWEST_SEGMENTS // len(frames))
        return [frame._replace(part=part, parts=parts) for frame in frames for part in range(parts)]

    def longest(count: int, most_values: int) -> int:
        limit = min(most_steps, timeline.longest - given, max(1, most_values // (count * values)))
        return next((steps for steps in range(limit, 0, -1) if timeline.count(given + steps, steps) >= count), 1)

    steps = max(longest(count, _CLEAN_VALUES), min(_FEW_STEPS, longest(_FEWEST_SEGMENTS, _CLEAN_VALUES // 2)))
    # With noise, a segment must be long enough for the motion to outgrow it.
    while readings.noisy and steps < (most := longest(_FEWEST_SEGMENTS, _NOISY_VALUES)):
        if _motion(readings, steps) > _SIGNAL_OVER_NOISE * np.linalg.norm(readings.noise / domain.sizes):
            break
        steps = min(2 * steps, most)
    count = max(_FEWEST_SEGMENTS, min(count, _NOISY_VALUES // (steps * values)))
    # Each sample may have constants of its own, so none is left out while all are affordable.
    count = max(count, min(2 * len(timeline.lines), _NOISY_VALUES // (steps * values)) * readings.noisy)
    return timeline.spread(count, given + steps, steps)


def _motion(readings: Readings, steps: int) -> float:
    """How far the field typically moves in so many steps, in units of each channel's size."""
    ends = (line._replace(frames=line.frames[[0, -1]]) for line in readings.timeline.spread(4, steps + 1, steps))
    changes = [np.diff(line.read("u"), axis=0) / readings.domain.sizes for line in ends]
    return float(np.median([np.sqrt(np.nanmean(change**2) * change.shape[-1]) for change in changes]))
