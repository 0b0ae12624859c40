"""HTML from templates that escape whatever they are given, with its pictures held inside it."""

from __future__ import annotations

import base64
import io
import re
from functools import cache
from typing import Any, NamedTuple

import jinja2
import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import math_to_image
from PIL import Image

from lgno_keras.reporting.panels import ImagePanel, Panel
from pde_data.plots.panels import add_colour_bar, name_panel, new_figure

_SIZE, _WIDE_SIZE, _DOTS_PER_INCH = (3.7, 2.8), (5.2, 3.0), 190
_MOST_PIXELS = 2_000_000
"""In all the fields of a page. Noise does not compress, so each may take a byte."""
_LONGEST_SIDE = 480
_GAP, _GAP_COLOUR = 255, (153, 153, 153)


class Picture(NamedTuple):
    """A panel as data addresses. A field's frames are one tall `film`, which is shown in a `window` over the axes."""

    title: str
    address: str
    film: str = ""
    frames: int = 1
    window: tuple[float, ...] = ()


def render(template: str, **values: Any) -> str:
    return _templates().get_template(template).render(values)


def typeset(latex: str) -> str | None:
    """A formula as an SVG, which needs no fonts and no script; None if it has signs that cannot be set."""
    file, font = io.BytesIO(), FontProperties(size=16, math_fontfamily="cm")
    # Matplotlib shrinks brackets to the height of a small letter.
    latex = re.sub(r"\\left\(([^()\\]*)\\right\)", r"(\1)", latex)
    try:
        math_to_image("$" + latex.replace(r"\frac", r"\dfrac") + "$", file, prop=font, format="svg")
    except ValueError:
        return None
    return _address("svg+xml", file)


def pictures(panels: list[Panel | ImagePanel], *, wide: bool = False) -> list[Picture]:
    frames = sum(len(panel.cuts) for panel in panels if isinstance(panel, ImagePanel))
    result = []
    for panel in panels:
        figure = new_figure(*(_WIDE_SIZE if wide else _SIZE))
        figure.set_dpi(_DOTS_PER_INCH)
        if isinstance(panel, ImagePanel):
            result.append(_field_picture(figure, panel, _MOST_PIXELS // frames))
        else:
            panel.draw(figure.add_subplot())
            result.append(Picture(panel.title, _drawn(figure)))
    return result


def _field_picture(figure: Figure, panel: ImagePanel, most_pixels: int) -> Picture:
    """The axes are drawn once and empty, which is many times quicker and smaller than a figure for each frame."""
    axes, view, scale = figure.add_subplot(), panel.views[0], panel.scale
    (across, horizontal), (up, vertical) = view.axes()
    (columns, left_right), (rows, bottom_top) = (_pixels(points, most_pixels) for points in (horizontal, vertical))
    axes.set(xlim=left_right, ylim=bottom_top)
    if view.keeps_proportions:
        axes.set_aspect("equal")
    name_panel(axes, across, up, panel.title)
    shades = Normalize(scale["vmin"], scale["vmax"])
    add_colour_bar(figure, ScalarMappable(shades, scale["cmap"]), axes, panel.quantity)
    address = _drawn(figure)

    values = np.concatenate([cut[np.ix_(columns, rows[::-1])].T for cut in panel.cuts])
    levels = np.where(np.isnan(values), _GAP, np.asarray(shades(values)).clip(0, 1) * (_GAP - 1) + 0.5)
    film = Image.fromarray(levels.astype(np.uint8))
    colours = colormaps[scale["cmap"]](np.linspace(0, 1, _GAP), bytes=True)[:, :3]
    film.putpalette([*colours.ravel().tolist(), *_GAP_COLOUR])
    window = tuple(round(100 * share, 2) for share in axes.get_position().bounds)
    return Picture(panel.title, address, _png(film), len(panel.cuts), window)


def _pixels(points: np.ndarray, most_pixels: int) -> tuple[np.ndarray, tuple[float, float]]:
    """The nearest point to each of some even pixels, and the outer edges of those."""
    steps = np.diff(points) if len(points) > 1 else np.ones(1)
    low, high = points[0] - steps[0] / 2, points[-1] + steps[-1] / 2
    most = min(_LONGEST_SIDE, int(most_pixels**0.5))
    count = min(most, len(points)) if np.allclose(steps, steps[0]) else most
    centres = low + (high - low) * (np.arange(count) + 0.5) / count
    return np.searchsorted((points[1:] + points[:-1]) / 2, centres), (low, high)


def _drawn(figure: Figure) -> str:
    canvas: Any = figure.canvas
    canvas.draw()
    picture = Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3])
    return _png(picture.quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE))


def _png(picture: Image.Image) -> str:
    picture.save(file := io.BytesIO(), "PNG")
    return _address("png", file)


def _address(kind: str, file: io.BytesIO) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(file.getvalue()).decode()}"


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("lgno_keras.reporting")
    return jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
