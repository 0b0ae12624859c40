"""Scoring a model against a recording."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from lgno_keras.discretisation.domain import layout_of
from lgno_keras.discretisation.halo import following_the_law
from lgno_keras.forecasting.bands import band_of, check_level, forecast_points
from lgno_keras.forecasting.forecasts import forecast
from lgno_keras.forecasting.plans import chosen_frames
from lgno_keras.inference.persistence import no_law
from lgno_keras.models import FieldOperator
from lgno_keras.models.arguments import check_model
from pde_data import DataError, DataWarning, FieldData
from pde_data.field_data import check_recording


@dataclass(frozen=True)
class Evaluation:
    """A prediction beside the truth. Gaps in the truth do not count.

    Attributes:
        relative_l2: ‖prediction − truth‖₂ / ‖truth‖₂, pooled over everything, the starting frame included.
        frozen: The same for repeating the starting frame; None for a source.
        nrmse: PDEBench's measure: the relative error of each sample, channel and predicted frame, averaged.
        by_time: The relative error of each frame.
        by_channel: The relative error of each channel.
        truth: The frames that were compared.
        prediction: Shaped like `truth.u`.
        of_variation: ‖prediction − truth‖₂ / ‖truth − its mean‖₂, without the starting frame and the rim, which are
            given. Unlike `relative_l2`, it does not flatter a field that lies far from zero.
        no_law: The same for the starting frame plus the rim's change interpolated inwards; None for a source.
        level: The share of the readings that the band of `coverage` should hold.
    """

    relative_l2: float
    frozen: float | None
    nrmse: float
    by_time: np.ndarray
    by_channel: dict[str, float]
    truth: FieldData
    prediction: np.ndarray
    of_variation: float = float("nan")
    no_law: float | None = None
    level: float = 0.9
    _coverage: Callable[[], float] | None = field(default=None, repr=False, compare=False)

    @cached_property
    def coverage(self) -> float | None:
        """The share of the forecast readings that `forecast_band` holds. The band is made when this is first read.

        It is None for a source, and with a warning that gives the reason for a model that can get no band.
        """
        try:
            return self._coverage() if self._coverage else None
        except DataError as error:
            warnings.warn(f"There is no band to score. {error}", DataWarning, stacklevel=3)
            return None

    def summary(self) -> dict[str, Any]:
        """The figures as plain JSON values; one that has no meaning, because the truth is zero there, is None."""

        def plain(value: float | None) -> float | None:
            return float(value) if value is not None and np.isfinite(value) else None

        return {
            "of_variation": plain(self.of_variation),
            "no_law": plain(self.no_law),
            "relative_l2": self.relative_l2,
            "frozen": plain(self.frozen),
            "nrmse": plain(self.nrmse),
            "by_channel": {name: plain(error) for name, error in self.by_channel.items()},
            "times": self.truth.times.tolist(),
            "by_time": [plain(error) for error in self.by_time],
        }


def evaluate(
    model: FieldOperator, data: FieldData, start: int = 0, steps: int | None = None, *, level: float = 0.9
) -> Evaluation:
    """Forecast from frame `start`, or identify the source from there on, and compare with the recording.

    `level` is that of the band whose `coverage` the result gives.
    """
    check_model(model)
    check_recording(data)
    check_level(level)
    evolving = model.domain.task == "evolution"
    if not evolving and data.source is None:
        raise DataError("This model identifies a source, so scoring it needs the true one. Name it with --source.")
    truth = chosen_frames(data, start, steps).loaded()
    if evolving and truth.num_frames == 1:
        raise DataError(f"No frame after frame {start} is left to compare with. Start earlier, or take more steps.")
    result = forecast(model, data, start, steps)
    if evolving:
        truth = truth.replace(source=None)
    prediction, target = (result.u, truth.u) if evolving else (result.source, truth.read("source"))

    if data.mask is not None:
        target = np.where(data.mask[..., None], target, np.nan)
    errors, sizes = _squared_norms(prediction, target)
    if not sizes.sum():
        raise DataError("The truth is zero or missing everywhere, so a relative error has no meaning.")
    frozen = _ratio(_squared_norms(np.broadcast_to(target[:, :1], target.shape), target)[0].sum(), sizes.sum())
    each = _ratio(errors, sizes)[:, int(evolving) :]
    domain = replace(model.domain, boundary=result.boundary or model.domain.boundary, **layout_of(data), grid=data.grid)
    inside = following_the_law(domain, data.grid, model.rim_width)
    later = (slice(None), slice(int(evolving), None), inside)
    variation = _squared_norms(
        np.broadcast_to(np.nanmean(target[later], axis=(0, 1, 2), dtype=np.float64), target[later].shape), target[later]
    )[0].sum()

    def of_variation(frames: np.ndarray) -> float:
        return float(_ratio(_squared_norms(frames[later], target[later])[0].sum(), variation))

    given = np.concatenate([prediction[:, :1], target[:, 1:]], axis=1)
    return Evaluation(
        of_variation=of_variation(prediction),
        no_law=of_variation(no_law(given, domain)) if evolving else None,
        relative_l2=float(_ratio(errors.sum(), sizes.sum())),
        frozen=float(frozen) if evolving else None,
        nrmse=float(each[np.isfinite(each)].mean()) if np.isfinite(each).any() else float("nan"),
        by_time=_ratio(errors.sum(axis=(0, 2)), sizes.sum(axis=(0, 2))),
        by_channel=dict(zip(data.names, _ratio(errors.sum(axis=(0, 1)), sizes.sum(axis=(0, 1))).tolist(), strict=True)),
        truth=truth,
        prediction=prediction,
        level=level,
        _coverage=partial(_coverage, model, model.get_weights(), data, start, steps, level) if evolving else None,
    )


def _coverage(
    model: FieldOperator, weights: list[np.ndarray], data: FieldData, start: int, steps: int | None, level: float
) -> float:
    if not all(map(np.array_equal, weights, model.get_weights())):
        raise DataError("The model has been trained since it was evaluated. Evaluate it again.")
    readings = chosen_frames(data, start, steps).read("u")
    return band_of(model, data, start, steps, level).coverage(readings, forecast_points(model, data))


def _squared_norms(prediction: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Σ error² and Σ truth² over the grid, in float64: (samples, frames, channels) each."""
    errors, sizes = np.zeros((2, *truth.shape[:2], truth.shape[-1]))
    for index in np.ndindex(truth.shape[:2]):
        true = truth[index].reshape(-1, truth.shape[-1]).astype(np.float64)
        error = prediction[index].reshape(true.shape) - true
        errors[index], sizes[index] = np.nansum(error**2, axis=0), np.sum(true**2, axis=0, where=~np.isnan(error))
    return errors, sizes


def _ratio(errors: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(errors / sizes)
