"""The picture of the check behind a verdict: a forecast of frames that were left out, beside no law's."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lgno_keras.discretisation.domain import Domain, as_recordings
from lgno_keras.discretisation.halo import following_the_law
from lgno_keras.forecasting.evaluation import Evaluation, evaluate, no_law
from lgno_keras.models import FieldOperator
from lgno_keras.models.arguments import check_model
from pde_data import DataError, DataWarning, FieldData
from pde_data.plots import plot_comparison
from pde_data.plots.panels import label, name_panel, new_figure, saved, time_label

_SHOWN_POINTS = 3


def plot_check(
    model: FieldOperator, data: FieldData | Sequence[FieldData], path: str | os.PathLike | None = None
) -> Figure:
    """Draw the last block of the training `data` that the search left out."""
    check_model(model)
    if "held_out" not in model.report:
        raise DataError("Only a model from the search of lgno_keras.fit has frames that were left out.")
    block, order = model.report["held_out"]["blocks"][-1], model.domain.order
    recording = as_recordings(data)[block["recording"]].samples(block["sample"], block["sample"] + 1)
    first, last = block["frames"]
    first += (model.report["velocity_frames"] - 1) * (order - 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        result = evaluate(model, recording, first, last - first)
    if model.domain.task == "source":
        return plot_comparison(result.truth, result.prediction, path)
    title = f"Frames {first} to {last}, left out of the search. Verdict: {model.report['verdict']}"
    figure = new_figure(10.0, 3.6, title=title)
    points, errors = figure.subplots(1, 2, width_ratios=(3, 2))
    draw_forecast(points, errors, result, model.domain)
    return saved(figure, path)


def draw_forecast(points: Axes, errors: Axes | None, result: Evaluation, domain: Domain) -> None:
    """The first channel at a few points over time; and the RMS error of each frame."""
    data, inside = result.truth, following_the_law(domain, result.truth.grid)
    truth, law, plain = (u[0][:, inside] for u in (data.u, result.prediction, no_law(np.asarray(data.u), domain)))
    # The points that move most, a little and in between.
    order = np.argsort(-np.nan_to_num(np.ptp(truth[..., 0], axis=0)))
    for rank, point in enumerate(np.unique(order[np.linspace(0, 0.7 * (len(order) - 1), _SHOWN_POINTS).astype(int)])):
        named = [name if rank == 0 else None for name in ("recorded", "the law", "no law")]
        points.plot(data.times, truth[:, point, 0], color="0.7", linewidth=3.5, label=named[0])
        points.plot(data.times, law[:, point, 0], color="C0", linewidth=1.2, label=named[1])
        points.plot(data.times, plain[:, point, 0], color="C1", linewidth=0.9, linestyle=":", label=named[2])
    name_panel(points, time_label(data), label(data, data.names[0]), "At some of the points")
    points.legend(loc="upper right", fontsize="small", ncols=3)
    if errors is not None:
        for values, colour, text in (
            (law, "C0", f"the law: {result.of_variation:.2g}"),
            (plain, "C1", f"no law: {result.no_law:.2g}"),
        ):
            squares = np.ma.masked_invalid((values - truth)[1:] ** 2)
            errors.plot(
                data.times[1:], np.sqrt(squares.mean(axis=(1, 2))), ".-", color=colour, markersize=3, label=text
            )
        name_panel(errors, time_label(data), "RMS error", "Error of each frame")
        errors.set_yscale("log")
        errors.legend(title="in all, over the variation", fontsize="small", title_fontsize="small")
