"""Panels, which a report shows one by one and a figure for a paper side by side."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pde_data.plots.panels import PLAIN, View, add_colour_bar, draw_image, new_figure

_COLUMNS, _WIDTH, _HEIGHT = 3, 3.7, 2.9


class Panel(NamedTuple):
    """`title` is also what stands for the picture where it cannot be seen."""

    title: str
    draw: Callable[[Axes], None]


class ImagePanel(NamedTuple):
    """A field in colours: a cut for each view, all on one scale. On paper only the last is drawn."""

    title: str
    views: list[View]
    cuts: list[np.ndarray]
    scale: dict[str, Any]
    quantity: str

    def draw(self, axes: Axes) -> None:
        title = ", ".join(filter(None, (self.title, self.views[-1].caption)))
        mesh = draw_image(axes, self.views[-1], self.cuts[-1], self.scale, title)
        add_colour_bar(axes.figure, mesh, axes, self.quantity)


def figure_of(groups: Mapping[str, Sequence[Panel | ImagePanel]], title: str | None = None) -> Figure:
    """Each group under its heading, in rows of three, or of two if that leaves no hole."""
    groups = {heading: panels for heading, panels in groups.items() if panels}
    columns = [2 if len(panels) == 4 else min(len(panels), _COLUMNS) for panels in groups.values()]
    rows = [-(-len(panels) // count) for panels, count in zip(groups.values(), columns, strict=True)]
    heights = [_HEIGHT * count + 0.3 for count in rows]
    figure = new_figure(_WIDTH * _COLUMNS, sum(heights) + 0.3 * bool(title), title=title)
    parts = figure.subfigures(len(groups), height_ratios=heights, squeeze=False)[:, 0]
    for part, (heading, panels), *shape in zip(parts, groups.items(), rows, columns, strict=True):
        part.suptitle(heading, fontsize="medium", fontweight="bold", **PLAIN)
        grid = part.add_gridspec(*shape)
        for index, panel in enumerate(panels):
            panel.draw(part.add_subplot(grid[index]))
    return figure
