"""Streaming a forecast to a file."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path

from lgno_keras.forecasting.plans import plan_for
from lgno_keras.models import FieldOperator
from lgno_keras.stepping.checks import RolloutError
from pde_data import FieldData
from pde_data.atomic import check_writable, replacing
from pde_data.files.writers.frames import FrameWriter
from pde_data.files.writers.saving import writer_for


def write_forecast(
    model: FieldOperator,
    data: FieldData,
    path: str | os.PathLike,
    start: int = 0,
    steps: int | None = None,
    *,
    every: int = 1,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> int:
    """Stream a forecast to a .nc, .csv or .npz file in constant memory, and return how many frames it holds.

    If the rollout blows up, its finite frames go to a file named like `out.partial.nc`, and `path` is left as it was.
    """
    check_writable(path)
    writer_for(path)  # Refuse the name before the work.
    plan = plan_for(model, data, start, steps)
    pieces = plan.pieces(every)
    times, done = plan.times[::every], 0
    like = plan.like.replace(dt=plan.like.dt and plan.like.dt * every)
    failure = None
    with replacing(path) as draft:
        with FrameWriter(draft, like) as writer:
            try:
                for piece in pieces:
                    writer.append(piece, times[done : done + piece.shape[1]])
                    done += piece.shape[1]
                    progress(done, len(times))
            except RolloutError as error:
                failure = error
        if failure:
            kept = draft.replace(Path(path).with_suffix(f".partial{Path(path).suffix or '.nc'}"))
            raise RolloutError(f"{failure} The {done} frames before it are in {kept}.", failure.step)
    return done
