"""The paper's optimisation recipe."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial

import keras

from lgno_keras.models import FieldOperator
from lgno_keras.models.adaptation import warn_of_forward_differences
from lgno_keras.training.backup import Backup, describe_run
from lgno_keras.training.batches import Sampling, recordings_for
from lgno_keras.training.forecast_error import forecast_error
from lgno_keras.training.gradient_loop import GradientLoop, Monitor, flat_weights
from lgno_keras.training.objectives import Objective, OneStep, OneStepWithRollout
from lgno_keras.training.plateau import Schedule
from lgno_keras.training.tensorboard import with_board
from pde_data import FieldData
from pde_data.arguments import whole_number
from pde_data.symmetry import SymmetrySpec


def train_adam(
    model: FieldOperator,
    data: FieldData | Sequence[FieldData],
    *,
    learning_rate: float = 1e-3,
    epochs: int = 10_000,
    patience: int | None = 2_000,
    plateau: int | None = 400,
    min_learning_rate: float = 1e-6,
    clip_norm: float | None = 1.0,
    rollout_steps: int = 0,
    seconds: float | None = None,
    batch_size: int | None = None,
    crop: int | Sequence[int] | None = None,
    stride: int = 1,
    symmetry: SymmetrySpec | None = None,
    seed: int = 42,
    validation_data: FieldData | Sequence[FieldData] | None = None,
    validate_every: int = 1,
    callbacks: Sequence[keras.callbacks.Callback] = (),
    logdir: str | os.PathLike[str] | None = None,
    backup_dir: str | os.PathLike[str] | None = None,
) -> keras.callbacks.History:
    """Train a model in place on one-step pairs, with Adam on the mean squared error of the scaled response.

    The model ends with the weights of the lowest loss, or of the lowest validation error. It is not compiled.

    Args:
        model: Any of the library's models.
        data: Recordings of an evolution, or fields with their source.
        learning_rate: The starting rate.
        epochs: The most passes over the data.
        patience: Stop after so many epochs without a gain.
        plateau: Halve the rate after so many epochs without a gain.
        min_learning_rate: The floor of the halving.
        clip_norm: The largest norm of the whole gradient.
        rollout_steps: Add the loss of rollouts of this length, which tile the recording.
        seconds: Stop after this much time, compilation included.
        batch_size: The windows in a batch. By default up to 65,536 points are one batch that stays on the device,
            and more are split into batches of about 16,384.
        crop: Train on random crops of this size; not for FNO and DeepONet. The halo is added here.
        stride: The step between the frames used.
        symmetry: Train on the orbit of every window under these symmetries.
        seed: Fixes the order of the windows and the crops.
        validation_data: Recordings whose forecast or source error, `val_error`, takes the loss's place in the
            schedule and in the choice of the best weights.
        validate_every: The epochs between two validations.
        callbacks: Keras callbacks.
        logdir: Write TensorBoard logs here.
        backup_dir: Keep a backup here, from which the same call resumes after an interruption.

    Returns:
        A history with each epoch's `loss`, `learning_rate`, elapsed `seconds` and `skipped` (non-finite) steps.
    """
    whole_number("rollout_steps", rollout_steps, least=0)
    whole_number("validate_every", validate_every, least=1)
    recordings = recordings_for(model, data)
    warn_of_forward_differences(model.integrator, model.domain)
    held_out = [] if validation_data is None else recordings_for(model, validation_data)
    schedule = Schedule(epochs, learning_rate, min_learning_rate, plateau, patience, clip_norm, seconds)
    sampling = Sampling(batch_size, crop, stride, symmetry, seed)
    objective: Objective
    if rollout_steps:
        objective = OneStepWithRollout(model, recordings, sampling, rollout_steps)
    else:
        objective = OneStep(model, recordings, sampling)
    monitor = Monitor("val_error", partial(forecast_error, model, held_out), validate_every) if held_out else None

    backup = None
    if backup_dir is not None:
        options = {"rollout_steps": rollout_steps, "validate_every": validate_every}
        options |= asdict(replace(schedule, epochs=1, seconds=None)) | asdict(sampling)
        run = describe_run(model, {"data": recordings, "validation_data": held_out}, options)
        backup = Backup(backup_dir, run, flat_weights(model))
    callbacks = with_board(callbacks, logdir, (held_out or recordings)[0])
    return GradientLoop(model, {0: objective}, schedule, monitor, callbacks, backup).run()
