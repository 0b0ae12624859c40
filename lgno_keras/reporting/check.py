"""The pictures of a fit and of the check behind its verdict: a forecast of the sealed frames, beside persistence."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lgno_keras.discretisation.domain import as_recordings
from lgno_keras.models import FieldOperator
from lgno_keras.models.arguments import check_model
from lgno_keras.reporting.panels import ImagePanel, Panel, figure_of
from lgno_keras.reporting.replay import Replay, replay
from lgno_keras.reporting.sealed import LEVEL, Sealed, sealed_block, sealed_forecast, shown_excerpt
from lgno_keras.stepping.checks import RolloutError
from pde_data import DataError, DataWarning, FieldData
from pde_data.plots.panels import (
    MOST_CHANNELS,
    Quantity,
    View,
    colour_scale,
    label,
    name_panel,
    place,
    planes,
    saved,
    spread,
    time_label,
    with_unit,
)
from pde_data.plots.probes import add_legend, draw_probes, has_few_probes

_MOST_TRACES = 8
_FORECAST, _PERSISTENCE = "#1f63ad", "#d9730d"
_MOST_MARKED_FRAMES, _LONGEST_TITLE = 120, 36


def plot_check(
    model: FieldOperator, data: FieldData | Sequence[FieldData], path: str | os.PathLike | None = None
) -> Figure:
    """Draw the training `data` beside the fit, and below them the forecast of the sealed frames with its band."""
    check_model(model)
    if "held_out" not in model.report:
        raise DataError("Only a model from lgno_keras.fit or calibrate has frames that were sealed.")
    recordings = as_recordings(data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        excerpt = shown_excerpt(model, recordings)
        groups = {"The recording and the fit": list(fit_panels(replay(excerpt)))}
        if model.domain.task == "evolution":
            try:
                sealed = sealed_forecast(excerpt, sealed_block(model, recordings))
                groups[sealed.caption] = list(sealed_panels(sealed))
            except (DataError, RolloutError) as error:
                excerpt.notes.append(str(error))
    verdict = [f"Verdict: {model.report['verdict']}."] if "verdict" in model.report else []
    return saved(figure_of(groups, " ".join([*verdict, *excerpt.notes])), path)


def fit_panels(replayed: Replay) -> Iterator[Panel | ImagePanel]:
    """For each channel: the readings, the fit and the residual."""
    data = replayed.readings
    if data.rank == 1:
        views = [View(data, None if data.num_frames > 1 else 0, (0,))]
    else:
        views = [View(data, frame, planes(data)[0]) for frame in range(data.num_frames)]
    for channel, name in enumerate(data.names[:MOST_CHANNELS]):
        quantity = label(data, name)
        readings, fit = (
            [view.cut(Quantity(quantity, array[0, ..., channel].__getitem__)) for view in views]
            for array in (data.u, replayed.fit)
        )
        residual = list(map(np.subtract, readings, fit))
        if views[0].is_line:
            curves = {"recorded": readings[0], "fit": fit[0]}
            yield Panel(f"{name} and its fit", partial(_draw_curves, view=views[0], curves=curves, quantity=quantity))
            curves = {"residual": residual[0]}
            yield Panel("Residual", partial(_draw_curves, view=views[0], curves=curves, quantity=quantity))
        elif has_few_probes(data):
            draw, title = partial(draw_probes, data=data, quantity=quantity), "Readings (pale) and fit (thin)"
            yield Panel(title, partial(draw, values=readings[0], fit=fit[0], title=title))
            yield Panel("Residual", partial(draw, values=residual[0], title="Residual"))
        else:
            # The readings set the scale, so that a fit that diverges cannot wash it out.
            scale = colour_scale(readings if np.isfinite(readings).any() else fit)
            yield ImagePanel("Recorded", views, readings, scale, quantity)
            yield ImagePanel("Fit", views, fit, scale, quantity)
            yield ImagePanel("Residual", views, residual, colour_scale(residual, signed=True), quantity)


def sealed_panels(sealed: Sealed) -> Iterator[Panel]:
    """The error of each frame, and then traces: of each probe if there are few, and else of some points."""
    data = sealed.readings
    channels = range(min(data.channels, MOST_CHANNELS))
    yield Panel("Error of each frame", partial(_draw_errors, sealed=sealed))
    points = np.argwhere(sealed.inside)
    for channel in channels:
        if data.rank == 1 and len(points) <= _MOST_TRACES // len(channels):
            chosen = points
        else:
            # From the point that moves most to one that moves as much as most do.
            motion = np.nan_to_num(np.ptp(sealed.band.forecast.u[0][:, sealed.inside, channel], axis=0))
            chosen = points[np.argsort(-motion)[spread(-(-len(points) // 2), 2 if len(channels) > 1 else 5)]]
        for point in sorted(map(tuple, chosen)):
            title = f"{data.names[channel]} at {place(data, point)}"
            yield Panel(title, partial(_draw_trace, sealed=sealed, point=point, channel=channel))


def _draw_curves(axes: Axes, view: View, curves: dict[str, np.ndarray], quantity: str) -> None:
    ((across, positions),) = view.axes()
    styles = zip(curves.values(), ("-", "--"), strict=False)
    lines = [axes.plot(positions, values, style, **view.markers)[0] for values, style in styles]
    name_panel(axes, across, quantity, "")
    add_legend(axes, lines, list(curves))


def _draw_trace(axes: Axes, sealed: Sealed, point: tuple[int, ...], channel: int) -> None:
    data, band = sealed.readings, sealed.band
    index: tuple = (0, slice(None), *point, channel)
    readings, forecast, low, high, persistence = (
        array[index] for array in (data.u, band.forecast.u, band.low, band.high, sealed.persistence)
    )
    size = 3.5 if data.num_frames <= _MOST_MARKED_FRAMES else 1.2
    artists = [
        axes.plot(data.times, readings, ".", color="0.15", markersize=size, zorder=3)[0],
        axes.plot(data.times, forecast, color=_FORECAST, linewidth=1.1, zorder=4)[0],
        axes.fill_between(data.times, low, high, color=_FORECAST, alpha=0.22, linewidth=0),
        axes.plot(data.times, persistence, "--", color=_PERSISTENCE, linewidth=1)[0],
    ]
    where = place(data, point)
    where = where.replace(", ", ",\n") if len(where) > _LONGEST_TITLE else where
    name_panel(axes, time_label(data), label(data, data.names[channel]), where)
    axes.set_ymargin(0.04)
    bottom, top = axes.get_ylim()
    axes.set_ylim(bottom, top + 0.3 * (top - bottom))
    names = ["readings", "forecast", f"{LEVEL:.0%} band", "persistence"]
    add_legend(axes, artists, names, loc="upper center", ncols=2, labelspacing=0.2, borderaxespad=0.1)


def _draw_errors(axes: Axes, sealed: Sealed) -> None:
    data = sealed.readings
    readings = np.ma.masked_invalid(data.u[0][1:, sealed.inside])
    # Several channels have several units, so each counts in its own variation.
    unit = readings.std(axis=(0, 1)) if data.channels > 1 else 1.0
    lines = []
    for frames, style in ((sealed.band.forecast.u, "-"), (sealed.persistence, "--")):
        errors = np.ma.sqrt((((frames[0][1:, sealed.inside] - readings) / unit) ** 2).mean(axis=(1, 2)))
        marker = "." * (data.num_frames <= _MOST_MARKED_FRAMES)
        lines += axes.plot(data.times[1:], errors, marker + style, color=_FORECAST if style == "-" else _PERSISTENCE)
    quantity = "RMS error / variation" if data.channels > 1 else with_unit("RMS error", data.units.get(data.names[0]))
    name_panel(axes, time_label(data), quantity, "Error of each frame")
    axes.set_ylim(0, 1.25 * axes.get_ylim()[1])
    add_legend(axes, lines, ["forecast", "persistence"], loc="upper center", ncols=2, borderaxespad=0.1)
