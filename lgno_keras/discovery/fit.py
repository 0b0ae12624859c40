"""One call from a recording to a trained model."""

from __future__ import annotations

import itertools
import os
import time
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import fields, replace
from typing import Any, Literal

import keras
import numpy as np
from threadpoolctl import threadpool_limits

from lgno_keras.discovery.candidate import Candidate
from lgno_keras.discovery.choices import Choices
from lgno_keras.discovery.corrections import correcting_parts
from lgno_keras.discovery.diagnosis import check_learnable, warn_of_wrong_boundary
from lgno_keras.discovery.finishing import chosen, for_its_own_frames, polished
from lgno_keras.discovery.network import try_networks
from lgno_keras.discovery.nuisances import try_nuisances
from lgno_keras.discovery.problem import Problem
from lgno_keras.discovery.proposal import Proposal
from lgno_keras.discovery.report import doubts, report_of
from lgno_keras.discovery.revision import revise_terms
from lgno_keras.discovery.search import Listener, Search
from lgno_keras.discovery.seeding import calibrate_proposals, orders_to_try
from lgno_keras.discovery.verdict import judged
from lgno_keras.discretisation.domain import as_recordings
from lgno_keras.models import LGNO
from lgno_keras.training.paper import fit_as_published
from lgno_keras.training.symmetry_check import check_symmetric
from lgno_keras.training.tensorboard import Board
from pde_data import DataError, DataWarning, FieldData
from pde_data.arguments import check_known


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

    It proposes short equations, fits each through the solver, tries a network if they fall short, and keeps the
    simplest law near the best on frames that were left out. `model.report` says what it chose, and its "verdict" how
    far that can be trusted. It warns if the result is no better than no law.

    Args:
        data: The training frames. With a `source`, the model identifies that source instead of forecasting.
        recipe: "paper" trains as published instead: raw windows, Adam and Euler steps.
        dtype: The model's precision; Keras's default if None.
        logdir: Write TensorBoard events here.
        progress: Called with a description and a dict of figures as the work goes on.
        **choices: Pin any of `lgno_keras.discovery.choices.Choices`, such as `terms=[...]`, `hidden=16`,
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
        counter = itertools.count()

        def listener(description: str, figures: dict[str, float]) -> None:
            if board:
                board.scalars({name: value for name, value in figures.items() if np.isfinite(value)}, next(counter))
            if progress:
                progress(description, figures)

        # The search's matrices are small. Threads gain little on them, and stall for long beside other work.
        # Many candidates blow up, which the search sees from their errors.
        with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
            model, warned = _discovered(Problem(recordings, Choices(**choices)), listener, dtype)
        model.report["seconds"] = round(time.perf_counter() - started, 2)
        if board:
            board.model(model, recordings[0], next(counter))
    for message in warned:
        warnings.warn(message, DataWarning, stacklevel=2)
    return model


def _discovered(problem: Problem, listener: Listener, dtype: str) -> tuple[LGNO, list[str]]:
    for symmetry in (problem.choices.symmetry, problem.choices.augment):
        check_symmetric(problem.originals, symmetry, problem.projection)
    listener("proposing terms", {"score": 1.0, "residual": 1.0})
    proposal, search = Proposal(problem), Search(problem, listener)
    for order in orders_to_try(search, proposal):
        calibrate_proposals(search, proposal, order)
        revise_terms(search, proposal, order)
        try_nuisances(search, proposal, order)
    try_networks(search)
    winner, lasting = chosen(search)
    listener(f"judging {winner.candidate}", {"score": winner.error, "residual": winner.training_error})
    verdict = judged(search, proposal, winner, lasting)
    final, errors = polished(search, winner)
    final = for_its_own_frames(search, final)
    report = report_of(search, winner, final, errors, verdict)
    model = _model(search, final, correcting_parts(search, proposal, winner.candidate), report=report, dtype=dtype)
    return model, list(doubts(search, report, lasting))


def _model(search: Search, law: Candidate, corrections: tuple[int, ...], **options: Any) -> LGNO:
    fitted = search.fitted_equation(law)
    fitted = replace(fitted, equation=replace(fitted.equation, corrections=corrections))
    if law.network is None:
        return LGNO.from_fitted_equation(fitted, law.domain, integrator=law.integrator, **options)
    known = fitted if fitted.terms else None
    return LGNO.from_law(
        law.network.law, law.network.probes, law.domain, equation=known, integrator=law.integrator, **options
    )
