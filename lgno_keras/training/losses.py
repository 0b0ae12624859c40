"""The relative L² error as a Keras loss and as a Keras metric."""

from __future__ import annotations

from typing import Any

import keras
from keras import ops

from lgno_keras.discretisation import Tensor

_TINY = 1e-30


@keras.saving.register_keras_serializable("lgno_keras")
class RelativeL2(keras.losses.Loss):
    """‖y_pred − y_true‖₂ / ‖y_true‖₂ of each sample, averaged over the batch.

    A `sample_weight` with one entry per point, as `pde_data.windowed` gives it, weights the points inside both
    norms; one with an entry per sample weights the samples. A sample whose truth is zero is measured against the
    batch's RMS norm, and if that is zero too its loss is the norm of its error.

    Args:
        pooled: Take one ratio over the whole batch. By default that is done for parts of a larger field, which show
            by zero weights at both ends of their last axis. By its own norm, a quiet crop would outweigh the others.
    """

    def __init__(self, name: str = "relative_l2", *, pooled: bool | None = None, **kwargs: Any) -> None:
        super().__init__(name=name, **kwargs)
        self.pooled = pooled

    def __call__(self, y_true: Any, y_pred: Any, sample_weight: Any = None) -> Tensor:
        # Keras would apply the weights to the finished ratios, which is too late for weights of points.
        if sample_weight is None or (ops.ndim(sample_weight) <= 1 and not self.pooled):
            return super().__call__(y_true, y_pred, sample_weight)
        y_true, y_pred = _weighted(y_true, y_pred, sample_weight, self.dtype)
        loss = super().__call__(y_true, y_pred)
        if self.pooled is not None:
            return loss
        weight = ops.convert_to_tensor(sample_weight)
        cropped = ops.all(ops.equal(ops.stack([weight[..., 0], weight[..., -1]]), 0))
        pooling = RelativeL2(pooled=True, reduction=self.reduction, dtype=self.dtype)
        return ops.where(cropped, pooling(y_true, y_pred), loss)

    def call(self, y_true: Tensor, y_pred: Tensor) -> Tensor:
        axes = tuple(range(1, len(y_pred.shape)))
        errors, sizes = _norm(y_pred - y_true, axes), _norm(y_true, axes)
        if self.pooled:
            return ops.ones_like(errors) * _norm(errors) / _or_one(_norm(sizes))
        typical = _norm(sizes) / ops.sqrt(ops.cast(ops.size(sizes), sizes.dtype))
        return errors / ops.where(sizes > 0, sizes, _or_one(typical))

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"pooled": self.pooled}


@keras.saving.register_keras_serializable("lgno_keras")
class RelativeL2Error(keras.metrics.Metric):
    """‖y_pred − y_true‖₂ / ‖y_true‖₂, pooled over all batches, so that it does not depend on the batch size.

    `sample_weight` has an entry per point or per sample. Where the truth is all zero, the result is the error's norm.
    """

    def __init__(self, name: str = "relative_l2_error", **kwargs: Any) -> None:
        super().__init__(name=name, **kwargs)
        self._direction = "down"
        # Norms are kept instead of sums of squares, which leave float32's range far sooner.
        self.error = self.add_variable(shape=(), initializer="zeros", name="error")
        self.size = self.add_variable(shape=(), initializer="zeros", name="size")

    def update_state(self, y_true: Any, y_pred: Any, sample_weight: Any = None) -> None:
        y_true, y_pred = _weighted(y_true, y_pred, 1.0 if sample_weight is None else sample_weight, self.dtype)
        for total, values in ((self.error, y_pred - y_true), (self.size, y_true)):
            total.assign(_norm(ops.stack([total.value, _norm(values)])))

    def result(self) -> Tensor:
        return ops.divide(self.error, _or_one(self.size.value))


def _weighted(y_true: Any, y_pred: Any, weight: Any, dtype: str) -> tuple[Tensor, Tensor]:
    """Both arrays times the root of the weight, and zero where it is zero, whatever they hold there."""
    y_true, y_pred, weight = (ops.cast(ops.convert_to_tensor(x), dtype) for x in (y_true, y_pred, weight))
    for _ in range(len(y_pred.shape) - len(weight.shape)):
        weight = ops.expand_dims(weight, -1)
    y_true, y_pred = (ops.where(weight > 0, y, ops.zeros_like(y)) * ops.sqrt(weight) for y in (y_true, y_pred))
    return y_true, y_pred


def _norm(x: Tensor, axes: tuple[int, ...] | None = None) -> Tensor:
    """The L² norm, without overflow or underflow of the squares, and with a zero gradient at zero."""
    largest = ops.stop_gradient(ops.maximum(ops.max(ops.abs(x), axis=axes, keepdims=True), _TINY))
    squares = ops.sum(ops.square(x / largest), axis=axes)
    root = ops.where(squares > 0, ops.sqrt(_or_one(squares)), squares * 0)
    return root * ops.reshape(largest, ops.shape(squares))


def _or_one(x: Tensor) -> Tensor:
    return ops.where(x > 0, x, ops.ones_like(x))
