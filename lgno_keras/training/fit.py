"""One call from a recording to a trained model."""

from __future__ import annotations

import itertools
import os
import time
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import fields
from typing import Any, Literal

import keras
import numpy as np

from lgno_keras.models import LGNO
from lgno_keras.numerics.domain import as_recordings
from lgno_keras.training.choices import Choices, check_known
from lgno_keras.training.collocation import touches_gap
from lgno_keras.training.contest import Candidate, Contest, Listener
from lgno_keras.training.diagnosis import check_learnable, check_symmetric, warn_of_wrong_boundary
from lgno_keras.training.network_search import search_networks
from lgno_keras.training.paper import fit_as_published
from lgno_keras.training.polynomial_search import search_polynomials
from lgno_keras.training.tensorboard import Board
from pde_data import DataError, DataWarning, FieldData

_CONVINCING = 0.5
_MOST_DIVERGENCE = 0.05


def fit(
    data: FieldData | Sequence[FieldData],
    *,
    recipe: Literal["auto", "paper"] = "auto",
    dtype: str | None = None,
    logdir: str | os.PathLike | None = None,
    progress: Listener | None = None,
    **choices: Any,
) -> LGNO:
    """Learn the local law of a recording, or of several from the same system.

    It fits sparse polynomial laws on a few stencils, then small networks if those fall short, rolls each out over
    the training frames, and keeps the simplest one near the best. `model.report` says what it chose and how well
    that did. It warns if the result is no better than a frozen frame.

    Args:
        data: The training frames. With a `source`, the model identifies that source instead of forecasting.
        recipe: "paper" trains as published instead: raw windows, Adam and Euler steps.
        dtype: The model's precision; Keras's default if None.
        logdir: Write TensorBoard events here.
        progress: Called with a description and a dict of figures as the work goes on.
        **choices: Pin any of `lgno_keras.training.choices.Choices`, such as `hidden=16`, `radius=2`,
            `symmetry="swap_xy_uv"` or `incompressible=True`. The paper's recipe takes those of `fit_as_published`.
    """
    started = time.perf_counter()
    recordings = [recording.loaded() for recording in as_recordings(data)]
    check_learnable(recordings)
    warn_of_wrong_boundary(recordings[0])
    dtype = keras.config.floatx() if dtype is None else getattr(dtype, "__name__", str(dtype))
    if dtype not in ("float32", "float64"):
        raise DataError(f'dtype must be "float32" or "float64", not {dtype!r}.')
    if recipe == "paper":
        return fit_as_published(recordings, dtype=dtype, logdir=logdir, progress=progress, **choices)
    if recipe != "auto":
        raise DataError(f'recipe must be "auto" or "paper", not {recipe!r}.')
    check_known(choices, [field.name for field in fields(Choices)], "fit")

    with ExitStack() as stack:
        board = None if logdir is None else stack.enter_context(Board(logdir))
        steps = itertools.count()

        def listener(description: str, figures: dict[str, float]) -> None:
            if board:
                board.scalars({name: value for name, value in figures.items() if np.isfinite(value)}, next(steps))
            if progress:
                progress(description, figures)

        contest = Contest(recordings, Choices(**choices), dtype, listener)
        for symmetry in (contest.choices.symmetry, contest.choices.augment):
            check_symmetric(recordings, symmetry, contest.projection)
        if contest.choices.polynomial is not False:
            search_polynomials(contest)
        search_networks(contest)
        winner, lasts = contest.winner()
        report = _report(contest, winner, recordings) | {"seconds": round(time.perf_counter() - started, 2)}
        model = LGNO.from_law(
            winner.law, winner.probes, contest.domain, integrator=winner.integrator, report=report, dtype=dtype
        )
        if board:
            board.model(model, recordings[0], next(steps))
    for message in _doubts(contest, winner, lasts):
        warnings.warn(message, DataWarning, stacklevel=2)
    return model


def _report(contest: Contest, winner: Candidate, recordings: Sequence[FieldData]) -> dict[str, Any]:
    def finite(value: float) -> float | None:
        return float(value) if np.isfinite(value) else None

    radius = winner.law.architecture.stencil.radius + winner.scheme.smoothing[1]
    frames = winner.scheme.frames if contest.evolving else 1
    gapped = [data for data in recordings if data.num_frames >= frames and np.isnan(data.u.min())]
    return {
        "choice": str(winner),
        "parameters": winner.law.architecture.num_parameters,
        "quadrature": winner.scheme.quadrature if contest.evolving else None,
        "smoothing": list(winner.scheme.smoothing),
        "integrator": str(winner.integrator) if contest.evolving else None,
        "residual": winner.residual,
        "score": finite(winner.score),
        "frozen_score": contest.judge.frozen if contest.judge else None,
        "scored_steps": contest.judge.length if contest.judge else 0,
        "noise": contest.noise,
        "skipped_windows": sum(int(touches_gap(data, frames, radius).sum()) for data in gapped),
        "candidates": [{"choice": str(entry), "score": finite(entry.score)} for entry in contest.candidates],
    }


def _doubts(contest: Contest, winner: Candidate, lasts: bool) -> list[str]:
    doubts, judge = [], contest.judge
    advice = (
        "Check the axis order (an array that was reshaped instead of transposed looks like this), the boundary, and "
        "that the frames are close enough in time. The law may also be non-local or depend on a hidden field."
    )
    if judge is None and winner.score > _CONVINCING:
        doubts.append(
            f"The fit learned nothing useful: it leaves {winner.score:.0%} of the response unexplained. {advice}"
        )
    elif judge and not winner.score < _CONVINCING * min(judge.frozen, judge.flat):
        doubts.append(
            f"The fit learned nothing useful: its rollout error on the training frames, {winner.score:.2g}, does not "
            f"clearly beat a frozen frame ({judge.frozen:.2g}) and a flat field ({judge.flat:.2g}). {advice}"
        )
    elif not lasts:
        doubts.append(
            "Beyond the training frames the law grows past ten times their size, so long forecasts may blow up."
        )
    if contest.evolving and judge is None:
        doubts.append("Every frame has gaps, so the law was chosen by its residual and not by its forecasts.")
    if contest.divergence > _MOST_DIVERGENCE:
        doubts.append(f"incompressible=True, but {contest.divergence:.0%} of the velocity is not free of divergence.")
    return doubts
