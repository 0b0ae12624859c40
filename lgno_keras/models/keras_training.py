"""What a model does around Keras's own `fit`, `evaluate` and `predict`."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import keras
import numpy as np
from keras import ops, tree

from lgno_keras.discretisation.clock import with_time
from lgno_keras.models.adaptation import warn_of_forward_differences
from lgno_keras.models.matching import check_windows
from lgno_keras.models.reach import check_first_order, suited_windows
from lgno_keras.models.trajectory_timing import with_timing
from lgno_keras.models.weights import DescribedWeights
from lgno_keras.stepping.backend import on_host
from lgno_keras.stepping.matmul_precision import full_precision
from pde_data import DataError, DataWarning, FieldData
from pde_data.windows.window_domain import domains_of

_SAMPLES = 8
_WORSE = 2.0


class KerasTraining(DescribedWeights):
    """Keras's methods for a `FieldOperator`. All take the pairs and the trajectories of `pde_data.windowed`."""

    def fit(self, x: Any = None, y: Any = None, *args: Any, **kwargs: Any) -> keras.callbacks.History:
        """As `keras.Model.fit`. On trajectories it trains through the rollout, which suits every integrator.

        Trajectories train at their own time steps. Windows with other points or another boundary are refused.
        It warns if pairs do not suit the integrator, and if the model ends worse than it began.
        """
        # Widening first gives a sample with the right halo.
        batch, x = _first_batch(suited_windows(self, _checked(self, x)), y, kwargs.get("sample_weight"))
        if batch:
            batch = (with_timing(self, batch[0], batch[1], domains_of(x)), *batch[1:])
        given: Any = batch[0] if batch else None
        if isinstance(given, Mapping):
            if not given.keys() & {"velocity", "previous"}:
                check_first_order(self)
        elif self.domain.order == 1:
            warn_of_forward_differences(self.integrator, self.domain)
        elif np.shape(given)[-1:] != self.field_shape[-1:]:
            check_first_order(self)
        if kwargs.get("validation_data") is not None:
            kwargs["validation_data"] = _suited_validation(self, kwargs["validation_data"])
        self._prepare_for_trajectories()
        with full_precision(), _warning_of_harm(self, batch):
            self.mark_stale()
            return super().fit(with_timing(self, x, y), y, *args, **kwargs)

    def evaluate(self, x: Any = None, y: Any = None, *args: Any, **kwargs: Any) -> Any:
        self._prepare_for_trajectories()
        with full_precision():
            return super().evaluate(with_timing(self, suited_windows(self, _checked(self, x)), y), y, *args, **kwargs)

    def predict(self, x: Any, *args: Any, **kwargs: Any) -> Any:
        self._prepare_for_trajectories()
        with full_precision():
            return super().predict(with_timing(self, _checked(self, x)), *args, **kwargs)

    def train_on_batch(self, x: Any, y: Any = None, *args: Any, **kwargs: Any) -> Any:
        with full_precision():
            return super().train_on_batch(with_timing(self, x, y), y, *args, **kwargs)

    def test_on_batch(self, x: Any, y: Any = None, *args: Any, **kwargs: Any) -> Any:
        with full_precision():
            return super().test_on_batch(with_timing(self, x, y), y, *args, **kwargs)

    def predict_on_batch(self, x: Any) -> Any:
        with full_precision():
            return super().predict_on_batch(with_timing(self, x))

    def _prepare_for_trajectories(self) -> None:
        """Read what a rollout needs of the weights, which Keras is about to hide on JAX."""
        if self.integrator.is_exponential:
            self.stepper().linear()


def _checked(model: keras.Model, x: Any) -> Any:
    if isinstance(x, FieldData):
        raise DataError("Keras takes batches, not a FieldData. Give it pde_data.windowed(data).")
    if model.domain.start_time is not None and hasattr(x, "conditioned"):
        x = x.conditioned(with_time)
    for windows in domains_of(x):
        check_windows(model, windows)
    return x


def _suited_validation(model: keras.Model, data: Any) -> Any:
    if isinstance(data, tuple | list):
        return (with_timing(model, *data[:2]), *data[1:])
    return with_timing(model, suited_windows(model, _checked(model, data)))


def _first_batch(x: Any, y: Any, weight: Any) -> tuple[tuple | None, Any]:
    """A few of the samples as (inputs, target, weight), and an `x` that still gives them all."""
    batch: Any
    if y is not None:
        batch = (x, y, weight)
    elif hasattr(x, "sampler") and hasattr(x, "element_spec"):
        # Iterating over the dataset of `windowed` would use up the order of its first epoch.
        batch = next(x.sampler.batches(_SAMPLES, 0))
    elif isinstance(x, Iterator):
        batch = next(x)
        x = (entry for entry in itertools.chain([batch], x))
    elif isinstance(x, keras.utils.PyDataset):
        batch = x[0]
    else:
        batch = next(iter(x), None) if isinstance(x, Iterable) else None
    if not isinstance(batch, tuple | list) or len(batch) not in (2, 3):
        return None, x
    few = tree.map_structure(lambda part: part if part is None else np.asarray(on_host(part[:_SAMPLES])), tuple(batch))
    return keras.utils.unpack_x_y_sample_weight(few), x


@contextmanager
def _warning_of_harm(model: keras.Model, batch: tuple | None) -> Iterator[None]:
    """Warn if the block leaves the model clearly worse on a batch of its training data."""
    # Under a distribution, the weights and a local batch lie on different devices.
    if batch is None or keras.distribution.distribution() is not None:
        yield
        return
    before = _relative_error(model, *batch)
    yield
    after = _relative_error(model, *batch)
    if np.isfinite(before) and not after <= _WORSE * before:
        warnings.warn(
            f"Training made this model worse: its relative error on a training batch rose from {before:.1e} to "
            f"{after:.1e}, so long forecasts may blow up. The optimizer's steps are too large for a model this "
            "accurate. Load it again and fine-tune it with lgno_keras.train_rollout or train_gauss_newton, which "
            f"keep only what helps, or lower the learning rate to about {0.1 * before:.0e}.",
            DataWarning,
            stacklevel=4,
        )


def _relative_error(model: keras.Model, x: Any, y: np.ndarray, weight: np.ndarray | None) -> float:
    made = ops.convert_to_numpy(model(x)).astype(np.float64)
    if made.shape != y.shape:  # A loss of the user's own gives the target another meaning.
        return np.nan
    counted = np.isfinite(y)
    if weight is not None:
        counted &= weight.reshape(weight.shape + (1,) * (y.ndim - weight.ndim)) > 0
    with np.errstate(all="ignore"):
        return float(np.linalg.norm((made - y)[counted]) / np.linalg.norm(y[counted].astype(np.float64)))
