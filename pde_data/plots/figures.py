"""Still pictures: traces or space-time panels in 1D, snapshots in 2D, central slices in 3D, and the error."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pde_data.field_data import COMPANIONS, FieldData, check_recording
from pde_data.plots.animation import animate
from pde_data.plots.comparison import Comparison
from pde_data.plots.panels import (
    PLAIN,
    Quantity,
    View,
    add_colour_bar,
    colour_scale,
    draw_image,
    is_animation,
    moment,
    name_panel,
    new_figure,
    planes,
    quantities,
    saved,
    spread,
    time_label,
)
from pde_data.plots.probes import draw_probes, has_few_probes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SNAPSHOTS = 4
_ROW_HEIGHT = 2.7


def plot_recording(data: FieldData, path: str | os.PathLike[str] | None = None) -> Figure:
    """Draw the first sample, one row per channel, with its conditioning, forcing or source. A .gif path animates."""
    check_recording(data)
    if is_animation(path):
        return animate(data, path=path)
    rows = [row for array in ("u", *COMPANIONS) if getattr(data, array) is not None for row in quantities(data, array)]
    frames = spread(data.num_frames, _SNAPSHOTS)
    if data.rank == 1:
        figure = new_figure(10, _ROW_HEIGHT * len(rows) + 0.4, data)
        columns = 2 if len(frames) > 1 else 1
        for panels, quantity in zip(figure.subplots(len(rows), columns, squeeze=False), rows, strict=True):
            if has_few_probes(data):
                draw_probes(panels[0], data, View(data, None, (0,)).cut(quantity), quantity.label, "")
            elif columns == 2:
                _draw_series(figure, panels[:1], [View(data, None, (0,))], quantity)
            curves = {moment(data, frame): View(data, frame, (0,)).cut(quantity) for frame in frames}
            _draw_lines(panels[-1], View(data, 0, (0,)), curves, quantity.label)
        return saved(figure, path)

    # In 3D a row shows the three central planes, so each channel gets a row for the first and the last frame.
    series = [[View(data, frame, (0, 1)) for frame in frames]]
    if data.rank == 3:
        series = [[View(data, frame, plane) for plane in planes(data)] for frame in spread(data.num_frames, 2)]
    figure = new_figure(3 * len(series[0]) + 1.2, _ROW_HEIGHT * len(rows) * len(series) + 0.3, data)
    grid = figure.subplots(len(rows) * len(series), len(series[0]), squeeze=False).reshape(len(rows), -1)
    for panels, quantity in zip(grid, rows, strict=True):
        _draw_series(figure, panels, [view for views in series for view in views], quantity)
    return saved(figure, path)


def plot_comparison(
    truth: FieldData, prediction: ArrayLike, path: str | os.PathLike[str] | None = None, title: str | None = None
) -> Figure:
    """Draw the truth, the prediction and their difference for the first sample, above the error of all samples.

    Args:
        truth: The recording. If it has a source, that is what the prediction is compared with.
        prediction: `(samples, frames, *grid, channels)`, whose frame 0 belongs to frame 0 of `truth`.
        path: A .png, .pdf or .svg file to write, or a .gif to animate.
        title: A heading, shown as plain text.
    """
    check_recording(truth, "truth")
    if is_animation(path):
        return animate(truth, prediction, path=path, title=title)
    comparison = Comparison.of(truth, prediction)
    triples = comparison.triples()
    views = _comparison_views(comparison.data, len(triples))
    rows = len(triples) * len(views)
    heights = [_ROW_HEIGHT * rows] + ([2.4] if max(comparison.prediction.shape[:2]) > 1 else [])
    figure = new_figure(11.5, sum(heights) + 0.4, comparison.data, title)
    parts = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
    columns = 2 if views[0].is_line or has_few_probes(comparison.data) else 3
    grid = parts[0].subplots(rows, columns, squeeze=False).reshape(len(triples), len(views), -1)
    for panels, triple in zip(grid, triples, strict=True):
        _draw_channel(parts[0], panels, views, triple, comparison.word)
    if len(parts) > 1:
        _draw_error(parts[1].subplots(), comparison)
    return saved(figure, path)


def plot_error_against_time(
    truth: FieldData, prediction: ArrayLike, path: str | os.PathLike[str] | None = None
) -> Figure:
    """Draw each frame's relative L² error, pooled over samples and channels, beside that of a frozen first frame."""
    check_recording(truth, "truth")
    figure = new_figure(7, 4)
    _draw_error(figure.subplots(), Comparison.of(truth, prediction))
    return saved(figure, path)


def _comparison_views(data: FieldData, channels: int) -> list[View]:
    last = data.num_frames - 1
    if data.rank == 1:
        return [View(data, None if last else 0, (0,))]
    if data.rank == 3:
        return [View(data, last, plane) for plane in planes(data)[: 3 if channels <= 2 else 1]]
    frames = {(last + 1) // 2, last} if channels <= 2 else {last}
    return [View(data, frame, (0, 1)) for frame in sorted(frames)]


def _draw_series(figure: Any, panels: Any, views: list[View], quantity: Quantity) -> None:
    cuts = [view.cut(quantity) for view in views]
    scale = colour_scale(cuts)
    for panel, view, cut in zip(panels, views, cuts, strict=True):
        mesh = draw_image(panel, view, cut, scale, view.caption)
    add_colour_bar(figure, mesh, panels, quantity.label)


def _draw_channel(figure: Any, panels: Any, views: list[View], triple: tuple[Quantity, ...], word: str) -> None:
    truth, predicted, error = ([view.cut(quantity) for view in views] for quantity in triple)
    if views[0].is_line:
        _draw_lines(panels[0, 0], views[0], {"truth": truth[0], word: predicted[0]}, triple[0].label)
        panels[0, 0].lines[-1].set_linestyle("--")
        _draw_lines(panels[0, 1], views[0], {"error": error[0]}, triple[2].label)
        return
    if has_few_probes(data := views[0].data):
        draw_probes(panels[0, 0], data, truth[0], triple[0].label, f"truth (pale) and {word} (thin)", predicted[0])
        draw_probes(panels[0, 1], data, error[0], triple[2].label, "error")
        return
    # The truth alone sets the shared scale, so that a diverging forecast cannot wash it out.
    shared, signed = colour_scale(truth), colour_scale(error, signed=True)
    columns = (("truth", truth, shared), (word, predicted, shared), ("error", error, signed))
    for column, (name, cuts, scale) in enumerate(columns):
        for panel, view, cut in zip(panels[:, column], views, cuts, strict=True):
            mesh = draw_image(panel, view, cut, scale, ", ".join(filter(None, (name, view.caption))))
        if column:
            add_colour_bar(figure, mesh, panels[:, column], triple[column].label)


def _draw_lines(panel: Any, view: View, curves: dict[str, np.ndarray], quantity: str) -> None:
    ((across, positions),) = view.axes()
    lines = [panel.plot(positions, values, **view.markers)[0] for values in curves.values()]
    name_panel(panel, across, quantity, "")
    if len(curves) > 1:
        for text in panel.legend(lines, list(curves), fontsize="small").get_texts():
            text.set(**PLAIN)


def _draw_error(panel: Any, comparison: Comparison) -> None:
    data = comparison.data
    in_time = data.num_frames > 1
    error, frozen, truth = (squares.sum(axis=0 if in_time else 1) for squares in comparison.errors())
    positions = data.times if in_time else np.arange(data.num_samples)
    curves = [(comparison.word, error, {"marker": "o" if len(positions) < 30 else "", "markersize": 4})]
    if in_time and comparison.array == "u":
        curves.append(("frozen first frame", frozen, {"color": "0.5", "linestyle": "--"}))
    name_panel(panel, time_label(data) if in_time else "sample", "relative L² error", "")
    errors = np.sqrt(np.array([squares for _, squares, _ in curves]) / np.where(truth > 0, truth, np.nan))
    if len(shown := errors[np.isfinite(errors) & (errors > 0)]):
        panel.set_yscale("log", nonpositive="mask")
        panel.set_ylim(shown.min() / 3, shown.max() * 3)
    for (name, _, style), relative in zip(curves, errors, strict=True):
        panel.plot(positions, relative, label=name if relative.any() else f"{name} (exact)", **style)
    if not in_time or data.dt is None:
        panel.locator_params(axis="x", integer=True)
    panel.grid(alpha=0.3)
    panel.legend(fontsize="small")
