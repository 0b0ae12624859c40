"""Animated GIFs of a recording, alone or beside a forecast."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pde_data.atomic import replacing
from pde_data.errors import DataError
from pde_data.field_data import FieldData, check_recording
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
    spread,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_FRAMES = 60
_MILLISECONDS_PER_FRAME = 80

Moving = tuple[Any, Callable[[int], Any]]
"""An artist, and the function that sets it to one step of the animation."""


def animate(
    truth: FieldData,
    prediction: ArrayLike | None = None,
    path: str | os.PathLike[str] | None = "animation.gif",
    title: str | None = None,
) -> Figure:
    """Write a GIF of up to 60 evenly chosen frames of the first sample. Returns the figure of the last one.

    It shows curves in 1D, images in 2D and the central x-y plane in 3D, on scales that stay fixed.
    """
    check_recording(truth, "truth")
    if path is None or not is_animation(path):
        raise DataError(f"An animation is written as a GIF, so its name must end in .gif, unlike {path}.")
    rows: list[tuple[Quantity, ...]] = [(quantity,) for quantity in quantities(truth, "u")]
    names: tuple[str, ...] = ("",)
    if prediction is not None:
        comparison = Comparison.of(truth, prediction)
        truth, rows, names = comparison.data, list(comparison.triples()), ("truth", comparison.word, "error")
    frames = spread(truth.num_frames, _MOST_FRAMES)
    views = [View(truth, frame, planes(truth)[0]) for frame in frames]

    columns = min(len(names), 2) if truth.rank == 1 else len(names)
    figure = new_figure((5 if truth.rank == 1 else 3.5) * columns + 0.6, 2.7 * len(rows) + 0.5, truth, title)
    heading = figure.get_suptitle()
    captions = ["; ".join(filter(None, (heading, view.caption or moment(truth, 0)))) for view in views]
    caption = figure.suptitle(captions[0], **PLAIN)
    moving: list[Moving] = [(caption, lambda step: caption.set_text(captions[step]))]
    for panels, row in zip(figure.subplots(len(rows), columns, squeeze=False), rows, strict=True):
        moving += (_curves if truth.rank == 1 else _images)(panels, views, row, names)
    pictures = _render(figure, moving, len(frames))
    with replacing(path) as draft:
        pictures[0].save(
            draft, "GIF", save_all=True, append_images=pictures[1:], duration=_MILLISECONDS_PER_FRAME, loop=0
        )
    return figure


def _images(panels: Any, views: list[View], row: tuple[Quantity, ...], names: tuple[str, ...]) -> list[Moving]:
    cuts = [[view.cut(quantity) for view in views] for quantity in row]

    def image(column: int) -> Moving:
        scale = colour_scale(cuts[2], signed=True) if column == 2 else colour_scale(cuts[0])
        mesh = draw_image(panels[column], views[0], cuts[column][0], scale, names[column])
        if column or len(row) == 1:
            add_colour_bar(panels[column].figure, mesh, panels[column], row[column].label)
        return mesh, lambda step: mesh.set_array(cuts[column][step].T)

    return [image(column) for column in range(len(row))]


def _curves(panels: Any, views: list[View], row: tuple[Quantity, ...], names: tuple[str, ...]) -> list[Moving]:
    ((across, positions),) = views[0].axes()

    def curve(column: int) -> Moving:
        panel, cuts = panels[column // 2], [view.cut(row[column]) for view in views]
        (line,) = panel.plot(
            positions, cuts[0], ("C0-", "C1--", "C3-")[column], label=names[column], **views[0].markers
        )
        if column != 1:
            scale = colour_scale(cuts, signed=column == 2)
            margin = 0.08 * (scale["vmax"] - scale["vmin"])
            panel.set_ylim(scale["vmin"] - margin, scale["vmax"] + margin)
            name_panel(panel, across, row[column].label, "")
        return line, lambda step: line.set_ydata(cuts[step])

    moving = [curve(column) for column in range(len(row))]
    if len(row) > 1:
        panels[0].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize="small")
    return moving


def _render(figure: Any, moving: list[Moving], steps: int) -> list[Any]:
    """Draw the axes once and only the moving artists at each step, which is many times faster."""
    from PIL import Image

    canvas = figure.canvas
    canvas.draw()
    figure.set_layout_engine("none")
    for artist, _ in moving:
        artist.set_animated(True)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    pictures = []
    for step in range(steps):
        canvas.restore_region(background)
        for artist, show in moving:
            show(step)
            figure.draw_artist(artist)
        for spine in (spine for panel in figure.axes for spine in panel.spines.values()):
            figure.draw_artist(spine)
        picture = Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3])
        pictures.append(picture.quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE))
    for artist, _ in moving:
        artist.set_animated(False)
    return pictures
