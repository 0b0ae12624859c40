"""One call from a recording to a trained model."""

from __future__ import annotations

import itertools
import os
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import fields, replace
from typing import Any, Literal

import numpy as np
from threadpoolctl import threadpool_limits

from lgno_keras.discovery.choices import Choices
from lgno_keras.discovery.corrections import correcting_parts
from lgno_keras.discovery.identifiability import alternatives
from lgno_keras.discovery.library import orders_in_time
from lgno_keras.discovery.moves.networks import retrained
from lgno_keras.discovery.moves.schemes import on_a_finer_grid, plainest
from lgno_keras.discovery.problem import Listener, Problem, pins_for, readings_for
from lgno_keras.discovery.proposal import Proposal
from lgno_keras.discovery.report import report_of, warnings_of
from lgno_keras.discovery.search import Outcome, Search, description
from lgno_keras.discovery.verdict import has_idle_network, judged
from lgno_keras.discretisation.derivatives import general_derivatives
from lgno_keras.discretisation.domain import as_recordings
from lgno_keras.inference.binning import binned
from lgno_keras.inference.check import checked
from lgno_keras.inference.delivery import checked_dtype, delivered, runnable
from lgno_keras.inference.diagnosis import check_learnable, jump_message, warn_of_wrong_boundary
from lgno_keras.inference.estimate import Estimate, Rejected
from lgno_keras.inference.estimators import estimators_for, finished
from lgno_keras.inference.findings import numbers_before_the_check
from lgno_keras.inference.integration import Pins
from lgno_keras.inference.readings import Readings
from lgno_keras.inference.split import Split
from lgno_keras.models import LGNO
from lgno_keras.symbolic.parameters import Parameters
from lgno_keras.symbolic.system import System
from lgno_keras.training.paper import fit_as_published
from lgno_keras.training.symmetry_check import check_symmetric
from lgno_keras.training.tensorboard import Board
from pde_data import DataError, DataWarning, FieldData
from pde_data.arguments import check_known

_SHARE_FOR_ANOTHER_SEARCH, _SHARE_FOR_THE_END = 0.3, 0.25
_FORECAST_GAIN = 2.0
"""The law of a later search must lower the mean square of the forecast's error by this factor."""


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

    It searches among short equations, tries a network if they fall short, and keeps the law whose misfit and length
    cost least. The last fifth of the frames is sealed until that law has to forecast them. `model.report` says what it
    chose, and its "verdict" how far that can be trusted. It warns if the result is no better than no law.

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
    dtype = checked_dtype(dtype)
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
            model, warned = _discovered(binned(recordings), Choices(**choices), listener, dtype)
        model.report["seconds"] = round(time.perf_counter() - started, 2)
        if board:
            board.model(model, recordings[0], next(counter))
    for message in warned:
        warnings.warn(message, DataWarning, stacklevel=2)
    return model


def _discovered(
    recordings: list[FieldData], choices: Choices, listener: Listener, dtype: str
) -> tuple[LGNO, list[str]]:
    """Search without the sealed frames, check the winner on them, judge it, and then fit it to all the frames."""
    split = Split.of(recordings)
    problem = Problem(split.searched, choices, listener)
    for symmetry in (choices.symmetry, choices.augment):
        check_symmetric(split.searched, symmetry, problem.projection)
    listener("proposing terms", {"score": 1.0, "residual": 1.0})
    outcomes = list(_searches(problem))
    outcome = _best_forecaster(problem, outcomes)
    law = outcome.law

    listener(f"judging {description(law)}", {"score": law.unexplained, "residual": law.misfit**0.5})
    problem.budget.reserve(_SHARE_FOR_THE_END)
    equation = outcome.equation if has_idle_network(law) else law
    corrections = correcting_parts(problem, outcome.neighbours.proposal, equation)
    main = [index for index in range(len(equation.system.parts)) if index not in corrections]
    problem.budget.reserve(2 * _SHARE_FOR_THE_END)
    others = None if equation.system.network else alternatives(problem, outcome.neighbours, equation, main)
    near = [*(others.laws if others else ()), *on_a_finer_grid(problem, equation)]
    law = plainest(problem, law).changed(corrections=corrections if equation is law else ())
    stepped = runnable(law, problem.readings, Pins(problem.pins.method, choices.substeps))
    check = checked(stepped, split.unsealed(), split.sealed, estimated=problem.readings.stride == 1)
    verdict = judged(problem, equation, [equation.system.parts[index] for index in main], others, check)

    readings = readings_for(split.unsealed(), choices)
    is_harmful = verdict.kind == "nothing" and check is not None and not check.error <= check.frozen
    final = _refitted(problem, _emptied(law) if is_harmful else law, readings)
    report = report_of(problem, outcomes, law, final, near, readings, check, verdict)
    model = delivered(final, readings.inputs(final.system.domain.order), report, dtype)
    model.report["held_out"]["numbers"] = numbers_before_the_check(law, model)
    return model, list(warnings_of(problem, readings, verdict))


def _searches(problem: Problem) -> Iterator[Outcome]:
    """For each estimator that suits and each order in time, the likelier first, until a law comes close."""
    readings, proposal, orders = problem.readings, Proposal(problem), orders_in_time(problem.domain, problem.choices)
    if len(orders) == 2 and jump_message(readings):
        orders = (1,)  # A jump looks like a kick, which only a second order could follow.
    if len(orders) == 2 and proposal.unexplained(1) > 0.5 and proposal.unexplained(2) < 0.5 * proposal.unexplained(1):
        orders = (2, 1)
    options = (readings, readings.observation)
    estimators = [
        estimators_for(*options, order, problem.budget, problem.pins, needs_solver=problem.needs_solver)
        for order in orders
    ]
    closest, is_drowned = np.inf, readings.noisy and not readings.has_few_sensors
    for order, remaining in 2 * list(zip(orders, estimators, strict=True)):
        # A regression tells whether a second order is promising, unless noise drowns its second differences.
        is_promising = order == orders[0] or order == 1 or is_drowned or proposal.unexplained(order) < closest
        if not is_promising or (estimator := next(remaining, None)) is None:
            continue
        problem.budget.reserve(_SHARE_FOR_ANOTHER_SEARCH)
        try:
            outcome = Search(problem, proposal, estimator, order).outcome()
        except DataError:
            if closest == np.inf:
                raise
            continue
        yield outcome
        if outcome.law.is_close:
            return
        closest = min(closest, outcome.law.unexplained)


def _best_forecaster(problem: Problem, outcomes: list[Outcome]) -> Outcome:
    """Misfits do not compare between searches, so a forecast of the last searched frames decides among their laws."""
    if len(outcomes) == 1:
        return outcomes[0]
    readings, best, least = problem.readings, outcomes[0], np.inf
    for outcome in sorted(outcomes, key=lambda outcome: outcome.law.system.domain.order):
        law = runnable(outcome.law, readings, Pins(problem.pins.method, problem.choices.substeps))
        check = checked(law, list(readings.originals), Split.of(readings.originals).sealed, estimated=False)
        error = outcome.law.unexplained**2 if check is None else max(check.error - 0.8 * check.noise, 0.2 * check.noise)
        if _FORECAST_GAIN * error < least:
            best, least = outcome, error
    return best


def _emptied(law: Estimate) -> Estimate:
    """Persistence, in place of a law that does worse."""
    domain = replace(law.system.sides(law.parameters), order=1)
    system = System(domain, derivatives=general_derivatives(domain), sizes=domain.sizes)
    return Estimate(system, Parameters(), law.observation, law.estimator).with_parts((), ())


def _refitted(problem: Problem, law: Estimate, readings: Readings) -> Estimate:
    """The law fitted to all the frames, with its covariance. If that fails, it stays as it is."""
    order, pins, steps = law.system.domain.order, pins_for(readings, problem.choices), law.estimator.takes_steps
    sensors = replace(
        law.observation.sensors, low=readings.domain.low, high=readings.domain.high, dt=readings.domain.dt
    )
    domain = replace(law.system.domain, low=sensors.low, high=sensors.high, dt=sensors.dt)
    start = replace(law, observation=replace(law.observation, sensors=sensors)).changed(domain=domain)
    problem.budget.reserve(_SHARE_FOR_THE_END)
    estimator = next(estimators_for(readings, start.observation, order, problem.budget, pins, needs_solver=steps))
    final = finished(estimator.like(law), start)
    if law.system.network is not None:
        again = finished(estimator, retrained(problem, start, readings.recordings))
        final = min((final, again), key=lambda fit: fit.misfit if isinstance(fit, Estimate) else np.inf)
    if isinstance(final, Rejected):
        final = replace(start, covariance=np.diag(np.full(start.parameters.size, np.inf)))
    else:
        final = replace(final, covariance=None if final.system.network else final.estimator.covariance(final))
    return runnable(final, readings, Pins(pins.method, problem.choices.substeps))
