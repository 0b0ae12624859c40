"""The loop that `train_adam` and `train_rollout` share."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import keras
import numpy as np
from keras import ops

from lgno_keras.discretisation import Tensor
from lgno_keras.layers import vectors
from lgno_keras.models import FieldOperator
from lgno_keras.stepping.matmul_precision import full_precision
from lgno_keras.training.backup import Backup, Snapshot
from lgno_keras.training.gradient_step import Step, compile_step, flattened
from lgno_keras.training.objectives import Objective
from lgno_keras.training.plateau import Progress, Schedule
from pde_data import DataError, DataWarning

BACKUP_SECONDS = 2.0
_BATCH_HOOKS = ("on_batch_begin", "on_batch_end", "on_train_batch_begin", "on_train_batch_end")


@dataclass(frozen=True)
class Monitor:
    """A score of the model's present weights, taken before training and after `every` epochs, and its log name."""

    name: str
    score: Callable[[], float]
    every: int = 1


def flat_weights(model: FieldOperator) -> np.ndarray:
    if not model.trainable_variables:
        raise DataError("The model has no trainable weights. Set model.trainable = True.")
    return ops.convert_to_numpy(flattened(model.trainable_variables))


class GradientLoop:
    """Adam with a plateau schedule, which ends with the best weights in the model.

    Args:
        objectives: Each objective by the epoch at which it takes over. Training never stops early before the last.
        monitor: What the schedule follows and the best weights are chosen by; the loss if None.
    """

    def __init__(
        self,
        model: FieldOperator,
        objectives: Mapping[int, Objective],
        schedule: Schedule,
        monitor: Monitor | None,
        callbacks: Sequence[keras.callbacks.Callback],
        backup: Backup | None,
    ) -> None:
        if not all(isinstance(callback, keras.callbacks.Callback) for callback in callbacks):
            raise DataError("callbacks must be a list of keras.callbacks.Callback instances.")
        self.model, self.objectives, self.schedule = model, objectives, schedule
        self.monitor, self.backup = monitor, backup
        self.progress = Progress()
        self.best = self._saved_best = flat_weights(model)
        self.optimizer = keras.optimizers.Adam(
            float(schedule.learning_rate), epsilon=1e-8, global_clipnorm=schedule.clip_norm
        )
        self.optimizer.build(model.trainable_variables)
        self.history = keras.callbacks.History()
        self._given_callbacks = list(callbacks)
        # Calling the batch hooks costs as much as a small model's step, so they run only if someone listens.
        self._batch_hooks = any(
            getattr(getattr(callback, hook), "__func__", None) is not getattr(keras.callbacks.Callback, hook)
            for callback in callbacks
            for hook in _BATCH_HOOKS
        )
        self._steps: dict[int, Step] = {}
        self._rate: float | None = None

    def run(self) -> keras.callbacks.History:
        started = time.perf_counter()
        self._start_or_resume()
        self._started = started - self.progress.seconds
        with _lent(self.model, self.optimizer), full_precision():
            self.callbacks = keras.callbacks.CallbackList(
                [*self._given_callbacks, self.history],
                model=self.model,
                epochs=self.schedule.epochs,
                steps=len(self.objectives[0]),
                verbose=0,
            )
            self.model.stop_training = False
            self.callbacks.on_train_begin()
            self.history.epoch = list(range(self.progress.epoch))
            logs: dict[str, float] = {}
            try:
                while not self._finished():
                    logs = self._epoch()
                    if self.backup and time.perf_counter() - self._saved_at >= BACKUP_SECONDS:
                        self._save(self.backup)
            except BaseException:
                # The same call can then resume, because a backup knows its own best weights.
                self._assign(self._saved_best if self.backup else self.best)
                raise
            self._assign(self.best)
            self.callbacks.on_train_end(logs)
        if self.backup:
            self.backup.remove()
        return self.history

    def _epoch(self) -> dict[str, float]:
        progress, schedule, epoch = self.progress, self.schedule, self.progress.epoch
        stage = max(first for first in self.objectives if first <= epoch)
        if stage == epoch:
            progress.gain_epoch = epoch
        self.callbacks.on_epoch_begin(epoch)
        # Reading the rate from the device is slow, and only a callback or a halving can have changed it.
        if self._given_callbacks or self._rate is None:
            self._rate = float(self.optimizer.learning_rate.numpy())
        rate = self._rate
        losses, measured = self._take_steps(stage, epoch)
        finite = [loss for loss in losses if not math.isnan(loss)]
        logs = {
            "loss": sum(finite) / len(finite) if finite else math.nan,
            "learning_rate": rate,
            "skipped": len(losses) - len(finite),
            **self.objectives[stage].logs,
        }
        progress.epoch += 1
        if self.monitor is None:
            # A loss belongs to the weights before its step.
            if finite and progress.record(logs["loss"]):
                self.best = measured
        elif progress.epoch % self.monitor.every == 0 or self._finished():
            logs[self.monitor.name] = self.monitor.score()
            if progress.record(logs[self.monitor.name]):
                self.best = flat_weights(self.model)
        if not finite:
            self._retreat()
        if not finite or progress.on_plateau(schedule):
            self.optimizer.learning_rate.assign(schedule.halved(rate))
            progress.halving_epoch, self._rate = progress.epoch, None
        logs["seconds"] = progress.seconds = time.perf_counter() - self._started
        self.callbacks.on_epoch_end(epoch, logs)
        return logs

    def _take_steps(self, stage: int, epoch: int) -> tuple[list[float], Tensor]:
        """Every batch's loss, and the weights that gave the last finite one."""
        objective = self.objectives[stage]
        if stage not in self._steps:
            self._steps = {stage: compile_step(objective.loss, self.model, self.optimizer)}
        losses, measured = [], None
        for index, batch in enumerate(objective.batches(epoch)):
            if self._batch_hooks:
                self.callbacks.on_train_batch_begin(index)
            loss, before = self._steps[stage](batch)
            losses.append(float(loss))
            if not math.isnan(losses[-1]):
                measured = before
            if self._batch_hooks:
                self.callbacks.on_train_batch_end(index, {"loss": losses[-1]})
            if self.model.stop_training or self._out_of_time():
                break
        return losses, measured

    def _retreat(self) -> None:
        """No step of the epoch was usable, so go back to the best weights, or give up if these are they."""
        if np.array_equal(flat_weights(self.model), ops.convert_to_numpy(self.best)):
            warnings.warn(
                "Training stopped, because no batch gave a finite loss and gradient. Unroll fewer steps, give the "
                "model more substeps, or check that the data are in the model's units.",
                DataWarning,
                stacklevel=5,
            )
            self.model.stop_training = True
        self._assign(self.best)

    def _finished(self) -> bool:
        progress = self.progress
        return (
            self.model.stop_training
            or progress.epoch >= self.schedule.epochs
            or (progress.epoch > 0 and self._out_of_time())
            or (progress.epoch > max(self.objectives) and progress.out_of_patience(self.schedule))
        )

    def _out_of_time(self) -> bool:
        return self.schedule.seconds is not None and time.perf_counter() - self._started >= self.schedule.seconds

    def _assign(self, weights: Tensor) -> None:
        vectors.assign(self.model.trainable_variables, ops.convert_to_numpy(weights))

    def _variables(self) -> list[keras.Variable]:
        return [*self.model.variables, *self.optimizer.variables]

    def _start_or_resume(self) -> None:
        if self.backup and (snapshot := self.backup.read()):
            for variable, value in zip(self._variables(), snapshot.variables, strict=True):
                variable.assign(value)
            self.best, self.progress, self.history.history = snapshot.best, snapshot.progress, snapshot.history
        elif self.monitor:
            self.progress.record(self.monitor.score())
        if self.backup:
            self._save(self.backup)

    def _save(self, backup: Backup) -> None:
        values, best = [variable.numpy() for variable in self._variables()], ops.convert_to_numpy(self.best)
        backup.write(Snapshot(values, best, self.progress, self.history.history))
        self._saved_best, self._saved_at = best, time.perf_counter()


@contextmanager
def _lent(model: FieldOperator, optimizer: keras.optimizers.Optimizer) -> Iterator[None]:
    """Callbacks look for `model.optimizer`, but the model must come out as compiled or uncompiled as it went in."""
    had_one, earlier = hasattr(model, "optimizer"), getattr(model, "optimizer", None)
    model.optimizer = optimizer
    try:
        yield
    finally:
        if had_one:
            model.optimizer = earlier
        else:
            del model.optimizer
