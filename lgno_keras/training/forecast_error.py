"""The error by which gradient training chooses its best weights."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from lgno_keras.forecasting.forecasts import forecast, response
from lgno_keras.models import FieldOperator
from lgno_keras.stepping.checks import RolloutError
from pde_data import DataError, DataWarning, FieldData

_GROUP_VALUES = 2**24


def forecast_error(model: FieldOperator, recordings: Sequence[FieldData], horizon: int | None = None) -> float:
    """The pooled relative L² error of the forecasts, or of the identified source; infinite after a blow-up.

    A forecast starts at the first frame without gaps, and again from the truth every `horizon` frames.
    """
    errors = sizes = 0.0
    for data in (piece for recording in recordings for piece in _pieces(recording, horizon)):
        truth = data.read("u" if data.source is None else "source").astype(np.float64)
        with warnings.catch_warnings():
            # A half-trained model leaves its training range as a matter of course.
            warnings.simplefilter("ignore", DataWarning)
            try:
                error = (forecast(model, data).u if data.source is None else response(model, data)) - truth
            except RolloutError:
                return math.inf
        errors += np.nansum(error**2)
        sizes += np.sum(truth**2, where=~np.isnan(error))
    if not sizes:
        raise DataError(
            "There is nothing to score: the recording is zero, or no frame but the last is free of gaps (NaN). "
            "Give other frames as validation_data."
        )
    return math.sqrt(errors / sizes)


def first_complete_frame(data: FieldData) -> int | None:
    """The first frame that a forecast can start from."""
    inside = slice(None) if data.mask is None else data.mask
    frames = range(data.num_frames - 1)
    return next((frame for frame in frames if np.isfinite(data.read("u", frames=frame)[:, inside]).all()), None)


def _pieces(recording: FieldData, horizon: int | None) -> Iterator[FieldData]:
    """Groups of samples that fit in memory, cut into the stretches to forecast."""
    length = horizon or max(1, recording.num_frames - 1)
    size = max(1, _GROUP_VALUES // ((length + 1) * math.prod(recording.u.shape[2:])))
    for first in range(0, recording.num_samples, size):
        group = recording.samples(first, min(first + size, recording.num_samples))
        if group.source is not None:
            yield group
            continue
        for start in range(0, group.num_frames - 1, length):
            stretch = group.frames(start, min(start + length + 1, group.num_frames))
            if (complete := first_complete_frame(stretch)) is not None:
                yield stretch.frames(complete)
