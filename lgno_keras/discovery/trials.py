"""Which segments the laws are fitted on, which are left out, and the states that they must be stable for."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from lgno_keras.discovery.problem import Problem
from lgno_keras.discovery.segments import Segments
from lgno_keras.discovery.stretches import Stretch
from lgno_keras.stepping.fitted_equation import surveyed_inputs
from pde_data import FieldData

_SEGMENTS, _FEWEST_SEGMENTS, _SEGMENT_VALUES = 8, 4, 160_000
_CLEAN_VALUES, _NOISY_VALUES, _FEW_STEPS, _MOST_STEPS = 25_000, 400_000, 4, 128
_SIGNAL_OVER_NOISE = 10.0
_MOST_VELOCITY_FRAMES, _MOST_PIECES = 8, 32


class Trial(NamedTuple):
    """The segments for laws of one order in time.

    `unit` is no law's error on them. In that unit, `noise` is a perfect law's error and `trivial` a flat field's.
    `coasting` is that of keeping the start's velocity, if it has one.
    """

    training: Segments
    held_out: Segments
    everything: Segments
    unit: float
    noise: float
    trivial: float
    coasting: float


class Trials:
    """`trial(order)` and the planar `inputs(order)` are made once for each order in time."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.most_steps = problem, _MOST_STEPS
        self.trial, self.inputs = cache(self._trial), cache(self._inputs)

    def shorten(self, steps: int) -> None:
        self.most_steps = steps
        self.trial.cache_clear()

    def training_recordings(self, order: int | None) -> list[FieldData]:
        """The runs of frames between those that are left out for this order, or else all of them."""
        trial, pieces = self.trial(order or 1), []
        shared = trial.held_out.stretches[0] is trial.training.stretches[0]
        for line in self.problem.timeline.lines:
            data = line.data.samples(line.sample, line.sample + 1)
            usable = np.ones(data.num_frames, dtype=bool)
            for own in () if shared or order is None else trial.held_out.stretches:
                if (own.recording, own.sample) == (line.recording, line.sample) and own.parts > 1:
                    source = data.read("source").copy()
                    source[0, own.frames[0], np.array_split(np.arange(data.grid[0]), own.parts)[own.part]] = np.nan
                    data = data.replace(source=source)
                elif (own.recording, own.sample) == (line.recording, line.sample):
                    usable[own.frames[self.problem.evolving :]] = False
            runs = ndimage.find_objects(ndimage.label(usable)[0])
            pieces += [
                data.frames(run.start, run.stop) for (run,) in runs if run.stop - run.start > self.problem.evolving
            ]
        return pieces[:: -(-len(pieces) // _MOST_PIECES)]

    def _inputs(self, order: int) -> np.ndarray:
        domain = replace(self.problem.domain, order=order)
        alike = [data for data in self.problem.recordings if data.grid == domain.grid]
        return np.concatenate([surveyed_inputs(data, domain) for data in alike[:: -(-len(alike) // 4)]], axis=1)

    def _trial(self, order: int) -> Trial:
        problem = self.problem
        given = 1 if order == 1 else self._velocity_frames()
        stretches = self._stretches(given)
        # Blocks in the middle are left out, so that the check does not ask for states that no fit has seen.
        left_out = set(range(min(2, len(stretches) - 1), len(stretches), 3))
        groups = [[own for index, own in enumerate(stretches) if (index in left_out) == side] for side in (False, True)]
        training, held_out, everything = (
            Segments(own or stretches, problem.timeline, problem.domain, given, problem.noise, problem.noisy)
            for own in (*groups, stretches)
        )
        changes = np.bincount(everything.channel, (everything.no_law - everything.truth) ** 2, problem.domain.channels)
        scales = np.sqrt(changes / np.bincount(everything.channel, minlength=len(changes)).clip(min=1))
        scales = np.maximum(scales, 1e-7 * np.array(problem.domain.sizes) * problem.evolving) + 1e-300
        for segments in (training, held_out, everything):
            segments.scales = scales
        unit = everything.error(everything.misfit(everything.no_law)) or 1.0
        flat, coasting = (everything.error(everything.misfit(own)) for own in (everything.flat, everything.coasting))
        return Trial(
            training,
            held_out,
            everything,
            unit,
            held_out.noise_floor / unit * problem.evolving,
            flat / unit,
            coasting / unit,
        )

    def _stretches(self, given: int) -> list[Stretch]:
        problem, timeline = self.problem, self.problem.timeline
        values = int(np.prod(problem.domain.grid)) * problem.domain.channels
        count = int(np.clip(_SEGMENT_VALUES // values, _FEWEST_SEGMENTS, _SEGMENTS))
        if not problem.evolving:
            frames = timeline.spread(count, 1, 1)
            parts = -(-_FEWEST_SEGMENTS // len(frames))
            return [frame._replace(part=part, parts=parts) for frame in frames for part in range(parts)]

        def longest(count: int, most_values: int) -> int:
            limit = min(self.most_steps, timeline.longest - given, max(1, most_values // (count * values)))
            return next((steps for steps in range(limit, 0, -1) if timeline.count(given + steps, steps) >= count), 1)

        steps = max(longest(count, _CLEAN_VALUES), min(_FEW_STEPS, longest(_FEWEST_SEGMENTS, _CLEAN_VALUES // 2)))
        # With noise, a segment must be long enough for the motion to outgrow it.
        while problem.noisy and steps < (most := longest(_FEWEST_SEGMENTS, _NOISY_VALUES)):
            if self._motion(steps) > _SIGNAL_OVER_NOISE * np.linalg.norm(problem.noise / problem.domain.sizes):
                break
            steps = min(2 * steps, most)
        count = max(_FEWEST_SEGMENTS, min(count, _NOISY_VALUES // (steps * values)))
        return timeline.spread(count, given + steps, steps)

    def _motion(self, steps: int) -> float:
        """How far the field typically moves in so many steps, in units of each channel's size."""
        ends = (own._replace(frames=own.frames[[0, -1]]) for own in self.problem.timeline.spread(4, steps + 1, steps))
        changes = [np.diff(own.read("u"), axis=0) / self.problem.domain.sizes for own in ends]
        return float(np.median([np.sqrt(np.nanmean(change**2) * change.shape[-1]) for change in changes]))

    def _velocity_frames(self) -> int:
        """Two without noise, and otherwise as many as are a small part of an oscillation."""
        domain, most = self.problem.domain, min(_MOST_VELOCITY_FRAMES, self.problem.timeline.longest // 4)
        spread = np.linalg.norm(
            self.inputs(1)[: domain.channels].reshape(domain.channels, -1).std(axis=1) / domain.sizes
        )
        slow = (frames for frames in range(most, 2, -1) if self.problem.noisy and self._motion(frames - 1) < spread)
        return next(slow, 2)
