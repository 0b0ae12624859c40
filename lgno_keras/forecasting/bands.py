"""The band in which a forecast expects the readings."""

from __future__ import annotations

import warnings
from dataclasses import replace
from itertools import islice
from numbers import Real
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from lgno_keras.discretisation.domain import layout_of
from lgno_keras.discretisation.halo import following_the_law
from lgno_keras.forecasting.ensembles import Covariance, Spread, covariance_matrix, ensemble_spread
from lgno_keras.forecasting.hindcasts import Hindcasts, earliest_start, hindcast_spans, hindcasts
from lgno_keras.forecasting.plans import FEW_FRAMES, EstimatedPlan, Plan, finite_frames, plan_for
from lgno_keras.inference.noise import noise_sizes
from lgno_keras.inference.readings import FEW_SENSORS
from lgno_keras.models import LGNO, FieldOperator
from lgno_keras.models.arguments import check_model
from lgno_keras.stepping.checks import RolloutError, check_memory
from pde_data import DataError, DataWarning, FieldData
from pde_data.field_data import check_recording

_MEMBERS = (32, 16, 8)
_ENSEMBLE_SECONDS = 10.0
"""The ensemble is the largest whose estimated cost is below this."""
_HINDCAST_SAMPLES = 4
_SURVEYED_VALUES = 1_000_000


class Band(NamedTuple):
    """`forecast` is the plain one, with the times and the names. The edges are shaped like its `u`."""

    forecast: FieldData
    low: np.ndarray
    high: np.ndarray

    def coverage(self, readings: np.ndarray, inside: np.ndarray) -> float:
        """The share that it holds of the readings after the start, at the points `inside`."""
        values, low, high = (array[:, 1:, inside] for array in (readings, self.low, self.high))
        known = np.isfinite(values)
        return float(np.mean(((low <= values) & (values <= high))[known])) if known.any() else float("nan")


def forecast_band(
    model: FieldOperator, data: FieldData, start: int = 0, steps: int | None = None, *, level: float = 0.9
) -> tuple[FieldData, FieldData]:
    """The low and the high edge of a band that should hold the share `level` of the readings.

    It carries the constants' covariance and the start's uncertainty through one batched rollout, and adds the noise and
    the error that the model made on the frames up to `start`. Where the forecast loses its skill, the band becomes that
    of the climate. Of the later frames it reads only what `forecast` does, and its edges are shaped like that result.

    Raises:
        DataError: If nothing tells the model's error: no fit has checked it, and no frames lie before `start`.
    """
    band = band_of(model, data, start, steps, level)
    return band.forecast.replace(u=band.low), band.forecast.replace(u=band.high)


def check_level(level: float) -> None:
    if not isinstance(level, Real) or not 0 < level < 1:
        raise DataError(f"A band's level is a share between 0 and 1, such as 0.9 for 90%, and not {level!r}.")


def forecast_points(model: FieldOperator, data: FieldData) -> np.ndarray:
    """A boolean grid of the points that are forecast, and not given by the rim or a wall."""
    boundary = model.domain.boundary if data.boundary is None else data.boundary
    domain = replace(model.domain, boundary=boundary, grid=data.grid, **layout_of(data))
    return following_the_law(domain, data.grid, model.rim_width)


def band_of(
    model: FieldOperator,
    data: FieldData,
    start: int,
    steps: int | None,
    level: float,
    *,
    quick: bool = False,
) -> Band:
    """A normal band about the ensemble's mean. `quick` takes one hindcast, a small ensemble and plain starts."""
    check_model(model)
    check_recording(data)
    check_level(level)
    if model.domain.task != "evolution":
        raise DataError("A band belongs to a forecast, and this model identifies a source. Score it with evaluate.")
    plan, members = _planned(model, data, start, steps, quick)
    check_memory(8 * 8 * data.num_samples * len(plan.times) * int(np.prod(data.u.shape[2:])))
    earlier, leads = data.frames(0, plan.start + 1), np.arange(len(plan.times))
    noise, inside = _noise_variance(model, earlier), forecast_points(model, data)
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        past = _past_errors(model, earlier, plan.steps, inside, on_host=bool(members), quick=quick)
        errors = _expected_errors(model, past, noise, leads)
        if members:
            assert isinstance(model, LGNO) and isinstance(plan, EstimatedPlan)
            centre, spread = _ensembles(model, plan, np.maximum(noise, errors[0]), members)
        else:
            centre = plan.whole().astype(np.float64)
            spread = Spread(centre, np.zeros_like(centre), 0.0)
    if spread.lost:
        message = f"{spread.lost:.0%} of the band's forecasts blew up and were left out, so it may be too narrow."
        warnings.warn(message, DataWarning, stacklevel=3)

    # The past errors hold the start's, but not the constants', which were fitted to those frames.
    variances = spread.variance[:, :, inside].mean(axis=(0, 2))
    explained = np.minimum(variances, variances[0])
    model_error = (errors - noise - explained).clip(min=0).reshape(len(leads), *(1,) * data.rank, -1)
    if past is not None and max(data.grid) < FEW_SENSORS:
        model_error = model_error * (1 + past.by_point) / 2
    mean, variance = _with_model_error(model, spread, model_error, earlier, inside)
    rounding = np.finfo(model.compute_dtype).eps * np.abs(mean)
    half = ndtri((1 + level) / 2) * np.sqrt(variance + noise + rounding**2)
    if data.mask is not None:
        centre, mean = (np.where(data.mask[..., None], array, np.nan) for array in (centre, mean))
    return Band(plan.like.replace(u=centre, times=plan.times, dt=plan.like.dt), mean - half, mean + half)


def _planned(model: FieldOperator, data: FieldData, start: int, steps: int | None, quick: bool) -> tuple[Plan, int]:
    """With the ensemble's size. A model without a covariance gets none, unless it is an LGNO that is cheap to run."""
    if not isinstance(model, LGNO):
        return plan_for(model, data, start, steps), 0
    plan = EstimatedPlan(model, data, start, steps, quick)
    seconds = _ENSEMBLE_SECONDS / (10 if quick else 1)
    members = next((count for count in _MEMBERS if plan.seconds(count, plan.steps) < seconds), 0)
    if members or quick or (_covariance(model) or {}).get("names"):
        return plan, members or min(_MEMBERS)
    return plan_for(model, data, start, steps), 0


def _covariance(model: FieldOperator) -> dict | None:
    return None if model.report.get("stale") else model.report.get("covariance")


def _ensembles(model: LGNO, plan: EstimatedPlan, start_variance: np.ndarray, members: int) -> tuple[np.ndarray, Spread]:
    """The plain forecast and the spread about it, for all samples."""
    names, matrix = covariance_matrix(_covariance(model))
    # On another spacing the law has lost the terms that corrected its grid's error.
    dropped = model.system.corrections if len(plan.law.system.parts) < len(model.system.parts) else ()
    kept = [row for row in range(len(names)) if row not in dropped]
    covariance = Covariance([names[row] for row in kept], matrix[np.ix_(kept, kept)])
    centres, spreads = [], []
    for prediction in plan.predictions():
        centres.append(centre := finite_frames(prediction.readings())[0])
        spreads.append(ensemble_spread(prediction, centre, covariance, start_variance, members))
    means, variances, lost = map(np.stack, zip(*spreads, strict=True))
    return np.stack(centres), Spread(means, variances, float(lost.mean()))


def _noise_variance(model: FieldOperator, earlier: FieldData) -> np.ndarray:
    """Each channel's, from the readings if they can show it, and else from the fit."""
    shows_noise = earlier.num_frames >= FEW_FRAMES or max(earlier.grid) >= FEW_SENSORS
    return np.square(
        noise_sizes(earlier)[0] if shows_noise else model.report.get("noise_rms", [0.0] * earlier.channels)
    )


def _past_errors(
    model: FieldOperator, earlier: FieldData, steps: int, inside: np.ndarray, *, on_host: bool, quick: bool
) -> Hindcasts | None:
    def forecast(start: int, count: int) -> np.ndarray:
        try:
            if not on_host:
                return plan_for(model, earlier, start, count).whole()
            assert isinstance(model, LGNO)
            predictions = islice(EstimatedPlan(model, earlier, start, count, quick).predictions(), _HINDCAST_SAMPLES)
            return finite_frames(np.concatenate([prediction.readings() for prediction in predictions]))
        except RolloutError as error:
            raise DataError(
                f"The model blows up on the frames from {start} on, so its error has no bound and it gets no band."
            ) from error

    spans = hindcast_spans(model, earlier.num_frames - 1, steps)
    with warnings.catch_warnings():
        # The forecast itself gives the same warnings.
        warnings.simplefilter("ignore", DataWarning)
        return hindcasts(earlier, spans[:1] if quick else spans, forecast, inside)


def _expected_errors(model: FieldOperator, past: Hindcasts | None, noise: np.ndarray, leads: np.ndarray) -> np.ndarray:
    """The mean square (leads, channels), noise included: the hindcasts', unless the fit's check reached further."""
    check = {} if model.report.get("stale") else model.report.get("held_out", {})
    checked = max((np.ptp(block["frames"]) for block in check.get("blocks", ())), default=0)
    has_check = checked and check["error"] and check.get("noise") and "noise_rms" in model.report
    if past is not None and (not has_check or past.longest >= min(checked, leads[-1])):
        return past.at(leads)
    if not has_check:
        raise DataError(
            "A band needs the model's error, and no fit has measured that for these weights. It can be measured on the "
            f"frames before the start, so start at frame {earliest_start(model) + 1} or later (start=, --start). "
            "The later the start, the truer the band."
        )
    excess = np.square(model.report["noise_rms"]) * max((check["error"] / check["noise"]) ** 2 - 1, 0)
    # The check's mean is that of its middle lead. Beyond it the error is taken to grow as a random walk does.
    sealed = noise + excess * np.maximum(2 * leads / checked, 1)[:, None]
    return sealed if past is None else np.maximum(sealed, past.at(np.minimum(leads, past.longest)))


def _climate(model: FieldOperator, earlier: FieldData) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's mean and variance, over all points and frames."""
    every = max(1, int(np.prod(earlier.u.shape)) // _SURVEYED_VALUES)
    readings = earlier.read("u", frames=slice(None, None, every))
    readings = readings if earlier.mask is None else readings[:, :, earlier.mask]
    readings = np.ma.masked_invalid(readings.reshape(-1, earlier.channels).astype(np.float64))
    variance = readings.var(axis=0).filled(0.0)
    if earlier.num_frames < FEW_FRAMES:
        # So few may be the calm before a pulse. The training range spans about four standard deviations.
        low, high = (getattr(model, "observation", None) or {}).get("range", (model.domain.low, model.domain.high))
        variance = np.maximum(variance, (np.subtract(high, low) / 4) ** 2)
    return readings.mean(axis=0).filled(0.0), variance.clip(min=1e-300)


def _with_model_error(
    model: FieldOperator, spread: Spread, model_error: np.ndarray, earlier: FieldData, inside: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of the field, by regression on a forecast that has this mean square of error.

    A forecast with no skill errs by twice the climate's variance, and then gives way to the climate altogether.
    """
    level, climate = _climate(model, earlier)
    # The error is a share of the field's swing, so a forecast that swings further than the past errs by more.
    swing = np.mean((spread.mean[:, :, inside] - level) ** 2, axis=2)
    swing = np.maximum(swing, climate).reshape(*swing.shape[:2], *(1,) * earlier.rank, -1)
    loss = np.minimum(model_error / (2 * climate), 1)
    return spread.mean + loss * (level - spread.mean), (1 - loss) ** 2 * spread.variance + loss * (2 - loss) * swing
