"""A model's fit to a whole recording, as forecasts that restart from the readings now and then."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lgno_keras.forecasting.bands import forecast_points
from lgno_keras.forecasting.forecasts import response
from lgno_keras.forecasting.hindcasts import earliest_start
from lgno_keras.forecasting.plans import EstimatedPlan, plan_for
from lgno_keras.inference.binning import slow_stride
from lgno_keras.models import LGNO, FieldOperator
from lgno_keras.reporting.excerpts import Excerpt
from lgno_keras.stepping.checks import RolloutError
from pde_data import FieldData
from pde_data.plots.panels import spread
from pde_data.plots.probes import has_few_probes

_SECONDS = 2.2
_STRETCHES = 5
"""Each is then as long as the sealed fifth."""
_HISTORY_OF_A_LINE = 20
"""The frames from which a start in 1D is estimated. A picture's start is its own frame, smoothed, which is quicker."""
_SHOWN_LINES, _SHOWN_PICTURES = 1200, 24


class Replay(NamedTuple):
    """The shown frames of a recording beside the model's.

    Attributes:
        readings: One sample. For a model that identifies a source, that source.
        fit: Shaped like `readings.u`, and NaN where there is no forecast.
        residuals: For each forecast, readings less fit at the points that follow the law: (frames, points, channels).
        caption: How the fit was made, in sentences.
        stride: How many of the recording's frames lie between two of the residuals'.
    """

    readings: FieldData
    fit: np.ndarray
    residuals: list[np.ndarray]
    caption: str
    stride: int = 1


def replay(excerpt: Excerpt) -> Replay:
    if excerpt.model.domain.task == "source":
        return _identified(excerpt)
    stride = _stride(excerpt)
    excerpt = excerpt.thinned(stride)
    model, data = excerpt.model, excerpt.data
    spans, inside = _spans(excerpt), forecast_points(model, data)
    forecast = sorted({frame for span in spans for frame in span})
    if data.rank == 1 or not forecast:
        shown = spread(data.num_frames, min(excerpt.most_frames, _SHOWN_LINES if data.rank == 1 else _SHOWN_PICTURES))
    else:
        shown = [forecast[index] for index in spread(len(forecast), _SHOWN_PICTURES)]
    made: dict[int, np.ndarray] = {}
    residuals, caption = [], _caption(spans, data.num_frames - 1 - earliest_start(model), stride)
    for span in spans:
        first = excerpt.history(span.start, _HISTORY_OF_A_LINE * (data.rank == 1))
        part = data.frames(first, span.stop).loaded()
        try:
            frames = _forecast(model, part, span.start - first)
        except RolloutError as error:
            caption += f" The forecast from frame {span.start * stride} blew up."
            frames = np.zeros((0, *data.u.shape[2:])) if error.frames is None else error.frames[0]
        # Where one forecast ends and the next starts, the first is shown.
        made = dict(zip(span, frames, strict=False)) | made
        residuals.append((part.u[0, span.start - first :][: len(frames)] - frames)[1:, inside])
    gap = np.full(data.u.shape[2:], np.nan)
    fit = np.stack([made.get(frame, gap) for frame in shown])[None]
    return Replay(_frames_of(data, "u", shown), fit, residuals, caption, stride)


def _forecast(model: FieldOperator, data: FieldData, start: int) -> np.ndarray:
    """An LGNO runs on the host, where there is nothing to compile and the cost is known beforehand."""
    if isinstance(model, LGNO):
        return EstimatedPlan(model, data, start, None, quick=True).whole()[0]
    return plan_for(model, data, start, None).whole()[0]


def _stride(excerpt: Excerpt) -> int:
    """A slow field is replayed on every so many frames, if only that lets the fit cover the whole recording."""
    model, data = excerpt.model, excerpt.data
    most = data.num_frames // _SHOWN_LINES
    if most < 2 or data.num_frames > excerpt.most_frames or not isinstance(model, LGNO) or model.domain.order == 2:
        return 1
    if model.integrator.method == "euler" or excerpt.affordable_steps(_SECONDS, 1) >= data.num_frames:
        return 1
    stride = slow_stride(data, most)
    return stride if stride * excerpt.thinned(stride).affordable_steps(_SECONDS, 1) >= data.num_frames else 1


def _spans(excerpt: Excerpt) -> list[range]:
    """The frames of each forecast, its start included. They join up if there is time for that."""
    model, data = excerpt.model, excerpt.data
    first, last = earliest_start(model), data.num_frames - 1
    if last <= first:
        return []
    steps = min(excerpt.affordable_steps(_SECONDS, 1), excerpt.most_frames)
    # Between measured ends a few probes soon forget their start, so restarts would hide nothing.
    is_driven = has_few_probes(data) and model.domain.has_open_side and model.domain.order == 1
    needs_whole_past = excerpt.history(last, 0) == 0
    count = min(1 if needs_whole_past or (is_driven and steps >= last - first) else _STRETCHES, steps, last - first)
    if not count:
        return []
    length = min(-(-(last - first) // count), steps // count)
    starts = np.unique(np.linspace(first, last - length, count).round().astype(int))
    return [range(start, start + length + 1) for start in starts]


def _caption(spans: list[range], steps: int, stride: int) -> str:
    if not spans:
        return "There is no fit to show: the recording has too few frames, or one step on it takes too long."
    length = len(spans[0]) - 1
    if len(spans) == 1:
        text = f"The fit is one forecast, from frame {spans[0].start * stride} to frame {spans[0][-1] * stride}."
    else:
        text = f"The fit is {len(spans)} forecasts of {length * stride} frames, each started from the readings."
    return text + " Forecasting all frames would take too long here." * (len(spans) * length < steps)


def _identified(excerpt: Excerpt) -> Replay:
    data = excerpt.data
    wanted = _SHOWN_LINES if data.rank == 1 else _SHOWN_PICTURES
    count = max(1, min(wanted, excerpt.most_frames, excerpt.affordable_steps(_SECONDS, 1)))
    data = data.frames(step=-(-data.num_frames // count)).loaded()
    fit, shown = response(excerpt.model, data), list(range(data.num_frames))
    if data.source is None:
        data = data.replace(source=np.full_like(fit, np.nan), forcing=None)
    source = _frames_of(data, "source", shown).replace(names=[f"source of {name}" for name in data.names])
    residual = (source.u - fit)[0][:, forecast_points(excerpt.model, data)]
    return Replay(source, fit, [residual], "The fit is the source that the model identifies from the field.")


def _frames_of(data: FieldData, array: str, frames: list[int]) -> FieldData:
    u = np.stack([data.read(array, 0, frame) for frame in frames])[None]
    timing = {"times": data.times[frames]} if data.dt else {}
    return data.replace(u=u, conditioning=None, forcing=None, source=None, **timing)
