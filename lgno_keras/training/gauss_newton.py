"""Training a model by damped Gauss–Newton."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import keras
import numpy as np

from lgno_keras.discretisation.learned.law import Law
from lgno_keras.inference.quadrature import Scheme
from lgno_keras.layers import vectors
from lgno_keras.models import LGNO, FieldOperator
from lgno_keras.models.matching import warn_of_other_intervals
from lgno_keras.models.stencil_operator import StencilOperator
from lgno_keras.training.batches import recordings_for
from lgno_keras.training.collocation import Collocation, Equations
from lgno_keras.training.least_squares import Iterate, descent
from lgno_keras.training.shooting import shooting_iterates
from lgno_keras.training.symmetry_check import check_symmetric
from lgno_keras.training.tensorboard import with_board
from lgno_keras.training.whole_field import whole_field_iterates
from pde_data import DataError, FieldData, orbit
from pde_data.symmetry import SymmetrySpec
from pde_data.windows.window_domain import interval_range

OVERSAMPLING = 8
"""How many rows are drawn for each one that `Equations.thinned` keeps."""
MOST_JACOBIAN_ENTRIES = 250_000_000


def jacobian_entries(law: Law, equations: Equations) -> int:
    architecture = law.architecture
    return equations.x.shape[1] * len(law.parameters) * architecture.outputs * len(architecture.fold.group)


def law_iterates(law: Law, equations: Equations, iterations: int, tolerance: float = 1e-7) -> Iterator[Iterate]:
    """Gauss–Newton on all of a law's parameters, with its Jacobian in closed form."""
    if jacobian_entries(law, equations) > MOST_JACOBIAN_ENTRIES:
        raise DataError(
            f"Gauss–Newton on {len(law.parameters)} parameters and {equations.x.shape[1]} points needs too much "
            "memory. Use fewer points, a narrower network, or train_adam."
        )
    decayed = np.zeros(len(law.parameters))
    if law.layers:
        decayed[len(law.term_weights) : -law.layers[-1][1].size] = 1.0
    return descent(
        lambda values: equations.residual(replace(law, parameters=values)).ravel(),
        lambda values: equations.mix(replace(law, parameters=values).jacobian(equations.x)).reshape(-1, len(values)),
        law.parameters,
        decayed=decayed,
        iterations=iterations,
        tolerance=tolerance,
    )


def train_gauss_newton(
    model: FieldOperator,
    data: FieldData | Sequence[FieldData],
    *,
    iterations: int = 150,
    points: int = 4000,
    quadrature: str | None = None,
    augment: SymmetrySpec | None = None,
    seed: int = 0,
    callbacks: Sequence[keras.callbacks.Callback] = (),
    logdir: str | os.PathLike | None = None,
) -> keras.callbacks.History:
    """Train a model of up to a few thousand parameters in place, solving in float64 on the host.

    LGNO, MLPConv and LOINN are fitted on sampled windows, with a Jacobian in closed form. The other baselines are
    fitted on whole frames, at one pass for each parameter. So is a model that holds an equation, through a few steps
    of its own solver from all over the recordings, whatever `points` and `seed` are.

    Args:
        model: From `from_data`, or an already trained one.
        data: The training recordings.
        iterations: The most steps to take. Each is an epoch to the callbacks, with the loss and the damping.
        points: How many windows to sample. The cost grows with this and not with the data.
        quadrature: "euler", "trapezoid", "simpson" or "hermite". The default is Euler for a model that takes one
            Euler step per frame, and Simpson otherwise. An equation needs none.
        augment: Also train on the data's orbit under this symmetry.
        seed: Chooses the windows.
        callbacks: Keras callbacks.
        logdir: Write TensorBoard events here.
    """
    originals = [recording.loaded() for recording in recordings_for(model, data)]
    recordings = [copy for recording in originals for copy in orbit(recording, augment)]
    projection = model.integrator.projection
    check_symmetric(originals, augment, projection)
    single_step = model.integrator.is_forward_difference
    shortest, longest = interval_range(originals)
    if shortest and longest and (model.holds_equation or quadrature in (None, "euler")):
        warn_of_other_intervals(model, shortest, longest, trajectories=model.holds_equation)
    assign: Callable[..., None]
    if isinstance(model, LGNO) and model.holds_equation:
        Scheme(quadrature or "euler")  # refuses an unknown name
        iterates, system, numbers = shooting_iterates(model, recordings, iterations), model.system, model.numbers

        def assign(vector: np.ndarray) -> None:
            model.assign(system, numbers.at(vector))

    elif isinstance(model, StencilOperator):
        check_symmetric(originals, model.architecture.symmetry, projection)
        scheme, law = Scheme(quadrature or ("euler" if single_step else "simpson")), model.law
        collocation = Collocation(
            recordings, model.domain, scheme, points * (1 if projection else OVERSAMPLING), seed, projection
        )
        equations = collocation.equations(law).thinned(points, seed)
        iterates = law_iterates(law, equations, iterations, tolerance=0.1 * float(np.finfo(model.compute_dtype).eps))
        assign = model.set_parameters
    elif single_step and quadrature in (None, "euler"):
        iterates = whole_field_iterates(model, recordings, points, iterations, seed)
        assign = partial(vectors.assign, model.trainable_weights)
    else:
        raise DataError(f"Gauss–Newton fits a {type(model).__name__} to Euler steps only. Use train_rollout.")

    callbacks = with_board(callbacks, logdir, recordings[0])
    listeners = keras.callbacks.CallbackList(
        callbacks, add_history=True, model=model, epochs=iterations, steps=1, verbose=0
    )
    model.stop_training, started = False, time.perf_counter()
    model.mark_stale()
    listeners.on_train_begin()
    logs: dict[str, float] = {}
    for epoch, iterate in enumerate(iterates):
        listeners.on_epoch_begin(epoch)
        assign(iterate.parameters)
        logs = {"loss": iterate.loss, "damping": iterate.damping, "seconds": time.perf_counter() - started}
        listeners.on_epoch_end(epoch, logs)
        if model.stop_training:
            break
    listeners.on_train_end(logs)
    return next(callback for callback in listeners.callbacks if isinstance(callback, keras.callbacks.History))
