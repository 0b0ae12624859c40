"""Stepping a large grid in overlapping tiles, one thread for each processor.

XLA shares each operation among the cores, and so needs arrays that are too large for their caches. A thread that takes
a whole tile through small bands stays in its own. Nothing as large as the grid is made, except the next state.
"""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from lgno_keras.stepping.bands import allowing_bands
from lgno_keras.stepping.compensation import State
from lgno_keras.stepping.rollout import Compiler, Rollout, Signals
from lgno_keras.stepping.stepper import Stepper

CACHED_POINTS = 2**9
"""The band of a tile. XLA would begin to share a larger one."""
LEAST_POINTS, MOST_POINTS = 2**15, 2**17
"""A tile must repay its call, and be small enough for its memory to be used again."""
_ROWS_PER_MARGIN = 16


class Tile(NamedTuple):
    """Rows of the first axis: those that are read, those of its result that are right, and where these belong."""

    read: np.ndarray
    kept: slice
    place: slice


def tiles_of(shape: tuple[int, ...], margin: int, periodic: bool) -> list[Tile]:
    """For frames (batch, *grid, channels). All read as many rows, so that they compile once."""
    size, points, threads = shape[1], math.prod(shape[:-1]), _processors()
    wanted = threads * math.ceil(points / MOST_POINTS / threads)
    count = max(1, min(wanted, points // LEAST_POINTS, size // (_ROWS_PER_MARGIN * margin)))
    length, tiles = math.ceil(size / count) + 2 * margin, []
    for index in range(count):
        start, stop = index * size // count, (index + 1) * size // count
        # Beside a wall the tile slides inwards, to end where the model pads.
        first = start - margin if periodic else max(0, min(start - margin, size - length))
        tiles.append(Tile(first + np.arange(length), slice(start - first, stop - first), slice(start, stop)))
    return tiles


class TiledRollout(Rollout):
    """For a law that looks no further than `reach` rows in a step. A grid of one tile runs whole."""

    def __init__(self, stepper: Stepper, dtype: str, compiler: Compiler, reach: int) -> None:
        super().__init__(stepper, dtype, compiler)
        self._periodic = stepper.domain.walls[0] is None
        # A wall takes a cut for the grid's edge, and may overwrite the rows there.
        self._margin = max(1, reach) + (0 if self._periodic else max(1, stepper.rim_width))
        self._pool = ThreadPoolExecutor(_processors())
        self._by_steps = Rollout(stepper, dtype, self._compiled_for_tiles)

    def compensated_pieces(
        self, state: State, steps: int, signals: Signals, every: int, length: int | None, dt: float | None
    ) -> Iterator[State]:
        if len(self._tiles(state[0])) == 1:
            return super().compensated_pieces(state, steps, signals, every, length, dt)
        frames = self._by_steps.compensated_pieces(state, steps - steps % every, signals, 1, 1, dt)
        return islice(frames, every - 1, None, every)

    def _tiles(self, u: np.ndarray) -> list[Tile]:
        return tiles_of(u.shape, self._margin, self._periodic)

    def _compiled_for_tiles(self, step: Callable[..., State]) -> Callable[..., State]:
        compiled, traced = self._compiler(allowing_bands(CACHED_POINTS)(step)), set()

        def run(state: State, signals: Signals, *others: Any) -> State:
            u, *remainder = state = tuple(map(np.ascontiguousarray, state))
            signals = {name: np.ascontiguousarray(signal) for name, signal in signals.items()}
            next_frame, next_remainder, tiles = (
                np.empty_like(u[:, None]),
                [*map(np.empty_like, remainder)],
                self._tiles(u),
            )

            def fill(tile: Tile) -> None:
                start = tuple(part.take(tile.read, axis=1, mode="wrap") for part in state)
                local = {name: signal.take(tile.read, axis=2, mode="wrap") for name, signal in signals.items()}
                moved, *left_over = compiled(start, local, *others)
                next_frame[:, :, tile.place] = moved[:, :, tile.kept]
                for whole, part in zip(next_remainder, left_over, strict=True):
                    whole[:, tile.place] = part[:, tile.kept]

            shapes = (len(state), u.shape, *((name, signal.shape) for name, signal in signals.items()))
            # Keras keeps its settings by thread, so the caller's own traces.
            if shapes not in traced:
                fill(tiles.pop())
                traced.add(shapes)
            list(self._pool.map(fill, tiles))
            return next_frame, *next_remainder

        return run


def _processors() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
