"""Training through the model's own rollout."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial

import keras
from keras import ops

from lgno_keras.models import FieldOperator
from lgno_keras.training.backup import Backup, describe_run
from lgno_keras.training.batches import Sampling, recordings_for
from lgno_keras.training.forecast_error import forecast_error
from lgno_keras.training.gradient_loop import GradientLoop, Monitor, flat_weights
from lgno_keras.training.objectives import Unrolled
from lgno_keras.training.plateau import Schedule, check_positive
from lgno_keras.training.tensorboard import with_board
from pde_data import DataError, FieldData
from pde_data.arguments import whole_number
from pde_data.symmetry import SymmetrySpec

_RATE_PER_ERROR = 0.02
_RATE_RANGE = (1e-8, 3e-3)
_RATE_FALL = 1e-3


def train_rollout(
    model: FieldOperator,
    data: FieldData | Sequence[FieldData],
    *,
    steps: int = 8,
    epochs: int = 100,
    first_steps: int = 2,
    lengthen_every: int | None = None,
    truncate: int | None = None,
    learning_rate: float | None = None,
    plateau: int | None = 10,
    patience: int | None = 30,
    clip_norm: float | None = 1.0,
    seconds: float | None = None,
    batch_size: int | None = None,
    crop: int | Sequence[int] | None = None,
    stride: int = 1,
    symmetry: SymmetrySpec | None = None,
    seed: int = 42,
    validation_data: FieldData | Sequence[FieldData] | None = None,
    horizon: int | None = None,
    callbacks: Sequence[keras.callbacks.Callback] = (),
    logdir: str | os.PathLike[str] | None = None,
    backup_dir: str | os.PathLike[str] | None = None,
) -> keras.callbacks.History:
    """Train or fine-tune a model in place, with Adam on the error of several steps of its own integrator.

    The loss is the mean squared error over the steps, divided channel by channel by that of a frozen first frame.
    Before training and after each epoch, the model forecasts `validation_data`, or else `data`. It ends with the
    weights of the lowest error, which may be those it came with. It is not compiled.

    Args:
        model: Any of the library's models, for an evolution.
        data: Recordings on the model's points, at its time step or at uneven times.
        steps: The steps to unroll in the end.
        epochs: The most passes over the data.
        first_steps: The steps to unroll at first. They double until they reach `steps`, and each length compiles.
        lengthen_every: The epochs between doublings. By default the shorter lengths share a third of `epochs`.
        truncate: Let the gradient flow back through at most so many steps.
        learning_rate: The starting rate. By default it is in proportion to the model's error and at most 3e-3, so
            that an accurate model takes small steps.
        plateau: Halve the rate, down to a thousandth of its start, after so many epochs without a gain.
        patience: Stop after so many epochs at the full length without a gain.
        clip_norm: The largest norm of the whole gradient.
        seconds: Stop after this much time, compilation included.
        batch_size: The windows in a batch; by default 8, or fewer on a large grid.
        crop: Train on random crops of this size; not for FNO and DeepONet. The halo is added here.
        stride: The step between starting frames.
        symmetry: Train on the orbit of every window under these symmetries.
        seed: Fixes the order of the windows and the crops.
        validation_data: Recordings to forecast instead of `data`.
        horizon: Restart those forecasts from the truth every so many frames. A chaotic system needs this.
        callbacks: Keras callbacks.
        logdir: Write TensorBoard logs here.
        backup_dir: Keep a backup here, from which the same call resumes after an interruption.

    Returns:
        A history with each epoch's `loss`, `steps`, `learning_rate`, elapsed `seconds`, `skipped` (non-finite)
        steps, and the forecast's relative L² error: `val_error`, or `error` on the training data.
    """
    for name, value in {"steps": steps, "epochs": epochs, "first_steps": first_steps}.items():
        whole_number(name, value, least=1)
    for name, option in {"lengthen_every": lengthen_every, "truncate": truncate, "horizon": horizon}.items():
        whole_number(name, 1 if option is None else option, least=1)
    check_positive("learning_rate", learning_rate)
    recordings = recordings_for(model, data)
    if model.domain.task != "evolution":
        raise DataError("This model identifies a source and has no rollout to train through. Use train_adam.")
    held_out = [] if validation_data is None else recordings_for(model, validation_data)
    sampling = Sampling(batch_size, crop, stride, symmetry, seed)
    lengths = curriculum(first_steps, steps, epochs, lengthen_every)
    # The longest comes first, so that a recording too short for it is reported with the user's own number.
    objectives = {epoch: Unrolled(model, recordings, sampling, lengths[epoch], truncate) for epoch in reversed(lengths)}
    rate = learning_rate or _rate_for(objectives[0])
    schedule = Schedule(epochs, rate, rate * _RATE_FALL, plateau, patience, clip_norm, seconds)
    scored = held_out or recordings
    monitor = Monitor("val_error" if held_out else "error", partial(forecast_error, model, scored, horizon))

    backup = None
    if backup_dir is not None:
        options = {"curriculum": lengths, "truncate": truncate, "horizon": horizon, "learning_rate": learning_rate}
        options |= {"plateau": plateau, "patience": patience, "clip_norm": clip_norm} | asdict(sampling)
        run = describe_run(model, {"data": recordings, "validation_data": held_out}, options)
        backup = Backup(backup_dir, run, flat_weights(model))
    loop = GradientLoop(model, objectives, schedule, monitor, with_board(callbacks, logdir, scored[0]), backup)
    model.mark_stale()
    return loop.run()


def curriculum(first_steps: int, steps: int, epochs: int, lengthen_every: int | None) -> dict[int, int]:
    """Each length to unroll, by the epoch at which it starts."""
    lengths = [min(first_steps, steps)]
    while lengths[-1] < steps:
        lengths.append(min(2 * lengths[-1], steps))
    span = lengthen_every or epochs // (3 * max(1, len(lengths) - 1))
    return {index * span: length for index, length in enumerate(lengths)}


def _rate_for(objective: Unrolled) -> float:
    """Adam moves every weight by about the rate, which changes the scaled response by about as much."""
    error = math.sqrt(ops.convert_to_numpy(objective.loss(next(objective.batches(0)))))
    least, most = _RATE_RANGE
    return max(least, _RATE_PER_ERROR * error) if _RATE_PER_ERROR * error < most else most
