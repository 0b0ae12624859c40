"""TensorBoard logs from any trainer, on any backend."""

from __future__ import annotations

import io
import math
import os
import time
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import keras
import numpy as np
from keras import ops
from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import HistogramProto, Summary
from tensorboard.summary.writer.record_writer import RecordWriter

import pde_data
from lgno_keras.forecasting.evaluation import evaluate
from lgno_keras.forecasting.forecasts import model_inputs, response
from lgno_keras.forecasting.plans import matched
from lgno_keras.models import LGNO, FieldOperator
from lgno_keras.models.arguments import check_model
from lgno_keras.stepping.backend import on_host
from lgno_keras.stepping.checks import RolloutError
from lgno_keras.training.forecast_error import first_complete_frame
from pde_data import DataError, DataWarning, FieldData
from pde_data.arguments import whole_number
from pde_data.atomic import WriteError, naming_a_full_disk
from pde_data.field_data import check_recording

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BINS = 30
_HISTOGRAM_POINTS = 2**14
_MOST_COEFFICIENT_HISTOGRAMS = 40
_TRAINING_PER_PICTURE = 10


class Board:
    """Writes TensorBoard events into `logdir`."""

    def __init__(self, logdir: str | os.PathLike[str]) -> None:
        folder = Path(logdir).expanduser()
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise WriteError(f"Cannot write logs to {logdir}: {error.strerror}. Choose another folder.") from None
        if not os.access(folder, os.W_OK | os.X_OK):
            raise WriteError(f"Cannot write logs to {logdir}: it is read-only. Choose another folder.")
        # TensorBoard's own writer runs in a thread, whose errors no caller can catch.
        self._path = folder / f"events.out.tfevents.{int(time.time()):010}.{os.getpid()}.{os.urandom(4).hex()}"
        self._append(Event(wall_time=time.time(), file_version="brain.Event:2"))

    def scalars(self, values: Mapping[str, Any], step: int) -> None:
        """Log every entry that is one number."""
        arrays = {name: np.asarray(on_host(value)) for name, value in values.items()}
        numbers = {name: array for name, array in arrays.items() if array.size == 1 and array.dtype.kind in "biuf"}
        self._write(
            [Summary.Value(tag=name, simple_value=float(array.item())) for name, array in numbers.items()], step
        )

    def model(self, model: FieldOperator, data: FieldData, step: int) -> None:
        """Log the model's error on `data`, its histograms, and a picture of truth, prediction and error.

        A rollout that blows up has an infinite error, and its picture ends there.
        """
        data = _scorable(data)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # A half-trained model leaves its training range as a matter of course.
            warnings.simplefilter("ignore", DataWarning)
            model = matched(model, data)
            error, prediction, title = _outcome(model, data)
            histograms = {name: values[np.isfinite(values)] for name, values in _distributions(model, data).items()}
        kind = "rollout" if model.domain.task == "evolution" else "source"
        self.scalars({f"validation/{kind}_error": error}, step)
        entries = [
            Summary.Value(tag=name, histo=_histogram(values)) for name, values in histograms.items() if values.size
        ]
        if prediction is not None:
            figure = pde_data.plots.plot_comparison(data, prediction, title=title)
            entries.append(Summary.Value(tag="validation/comparison", image=_image(figure)))
        self._write(entries, step)

    def close(self) -> None:
        """Each event is in the file as soon as it is logged, so nothing is left to write."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _write(self, values: Sequence[Any], step: int) -> None:
        self._append(Event(wall_time=time.time(), step=step, summary=Summary(value=values)))

    def _append(self, event: Event) -> None:
        with naming_a_full_disk(self._path.parent), self._path.open("ab") as file:
            RecordWriter(file).write(event.SerializeToString())


class RolloutBoard(keras.callbacks.Callback):
    """Logs every scalar of each epoch, and now and then `Board.model`. Steps count the finished epochs.

    Args:
        logdir: The folder for TensorBoard's event files.
        data: The recording to forecast, or the fields whose source to identify.
        every: The epochs between pictures. By default they take about a tenth of the time. The weights that
            training ends with always get one.
    """

    def __init__(self, logdir: str | os.PathLike[str], data: FieldData, every: int | None = None) -> None:
        super().__init__()
        if every is not None:
            whole_number("every", every, least=1)
        self.logdir, self.data, self.every = logdir, _scorable(data), every

    def on_train_begin(self, logs: dict[str, Any] | None = None) -> None:
        check_model(self.model)
        self._board = Board(self.logdir)
        self._step, self._due = 0, -math.inf
        self._pictured: list[np.ndarray] = []

    def on_epoch_end(self, epoch: int, logs: dict[str, Any] | None = None) -> None:
        self._step = epoch + 1
        optimizer = getattr(self.model, "optimizer", None)
        rate = {} if optimizer is None or {"learning_rate", "damping"} & set(logs or {}) else _rate_of(optimizer)
        self._board.scalars(rate | (logs or {}), self._step)
        if self._step % self.every == 0 if self.every else time.perf_counter() >= self._due:
            self._picture(self._step)

    def on_train_end(self, logs: dict[str, Any] | None = None) -> None:
        with self._board:
            weights = self.model.get_weights()
            if not self._pictured or not all(map(np.array_equal, weights, self._pictured)):
                # Restored best weights are not the last epoch's, so they get a step of their own.
                self._picture(self._step + bool(self._pictured and self._pictured_step == self._step))

    def _picture(self, step: int) -> None:
        started = time.perf_counter()
        self._board.model(self.model, self.data, step)
        self._pictured, self._pictured_step = self.model.get_weights(), step
        self._due = started + _TRAINING_PER_PICTURE * (time.perf_counter() - started)


def with_board(
    callbacks: Sequence[keras.callbacks.Callback], logdir: str | os.PathLike[str] | None, data: FieldData
) -> list[keras.callbacks.Callback]:
    """A trainer's callbacks, with a `RolloutBoard` if it was given a `logdir`."""
    return [*keras.tree.flatten(callbacks or []), *([] if logdir is None else [RolloutBoard(logdir, data)])]


def _rate_of(optimizer: keras.optimizers.Optimizer) -> dict[str, Any]:
    return {"learning_rate": ops.convert_to_numpy(optimizer.learning_rate)}


def _scorable(data: FieldData) -> FieldData:
    """The data from the first frame that a forecast can start from."""
    check_recording(data)
    if data.source is not None:
        return data
    start = first_complete_frame(data)
    if start is None:
        raise DataError("TensorBoard's forecast needs a frame without gaps (NaN) and a later one. Give other frames.")
    return data.frames(start)


def _outcome(model: FieldOperator, data: FieldData) -> tuple[float, np.ndarray | None, str]:
    """The error, as much of the prediction as is finite, and a title."""
    if model.domain.task == "source":
        try:
            response(model, data)
        except DataError:  # The model suits the data, so this is an overflow.
            return math.inf, None, ""
    try:
        result = evaluate(model, data, start=model.domain.order - 1)
    except RolloutError as error:
        return math.inf, error.frames, f"The rollout blew up at step {error.step}"
    return result.relative_l2, result.prediction, f"Relative L² error {result.relative_l2:.3g}"


def _distributions(model: FieldOperator, data: FieldData) -> dict[str, np.ndarray]:
    """LGNO's stencil weights over some frames of the first sample, and any other model's weights."""
    if not isinstance(model, LGNO):
        trained = [weight for weight in model.weights if weight.name != "scales"]
        return {f"weights/{index}_{weight.name}": weight.numpy() for index, weight in enumerate(trained)}
    step = max(1, data.num_frames * math.prod(data.grid) // _HISTOGRAM_POINTS)
    weights, names = model.coefficients(model_inputs(model, data, 0, slice(0, None, step))), data.names
    names += tuple(f"{name}_t" for name in names)
    pairs = {
        (out, read): f"coefficients/{names[out]} from {names[read]}" for out, read in np.ndindex(weights.shape[-3:-1])
    }
    if math.prod(weights.shape[-3:]) > _MOST_COEFFICIENT_HISTOGRAMS:
        return {tag: weights[..., out, read, :] for (out, read), tag in pairs.items()}
    return {
        f"{tag} at {offset}": weights[..., out, read, index]
        for (out, read), tag in pairs.items()
        for index, offset in enumerate(model.offsets.tolist())
    }


def _histogram(values: np.ndarray) -> HistogramProto:
    values = values.astype(np.float64)
    low, high = values.min(), values.max()
    # A constant coefficient still needs bins of some width.
    margin = 1e-6 * max(abs(low), abs(high)) or 1e-6
    counts, edges = np.histogram(values, _BINS, (low - margin, high + margin))
    return HistogramProto(
        min=edges[0], max=edges[-1], num=values.size, sum=values.sum(), bucket_limit=edges[1:], bucket=counts
    )


def _image(figure: Figure) -> Summary.Image:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=figure.dpi)
    width, height = (int(size) for size in figure.get_size_inches() * figure.dpi)
    return Summary.Image(height=height, width=width, colorspace=4, encoded_image_string=png.getvalue())
