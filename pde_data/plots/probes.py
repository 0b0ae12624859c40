"""A trace in time for each of a few probes, which an image would smear into stripes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pde_data.field_data import FieldData
from pde_data.plots.panels import PLAIN, View, name_panel, place

_MOST_PROBES = 15


def has_few_probes(data: FieldData) -> bool:
    return data.rank == 1 and data.grid[0] <= _MOST_PROBES and data.num_frames >= 2 * data.grid[0]


def draw_probes(
    panel: Any, data: FieldData, values: np.ndarray, quantity: str, title: str, fit: np.ndarray | None = None
) -> None:
    """`values` and `fit` are cuts (frames, probes) of a `View` over all frames. A fit lies thin on pale values."""
    from matplotlib import colormaps

    (across, times), _ = View(data, None, (0,)).axes()
    colours = colormaps["viridis"](np.linspace(0, 0.85, data.grid[0]))
    lines = []
    for probe, colour in enumerate(colours):
        # A reading between two gaps would get no line.
        style: dict[str, Any] = {"marker": ".", "markersize": 2} if np.isnan(values[:, probe]).any() else {}
        style |= {"linewidth": 0.9} if fit is None else {"linewidth": 3, "alpha": 0.3}
        (line,) = panel.plot(times, values[:, probe], color=colour, **style)
        lines.append(line if fit is None else panel.plot(times, fit[:, probe], color=colour, linewidth=0.9)[0])
    name_panel(panel, across, quantity, title)
    names = [place(data, (probe,)) for probe in range(data.grid[0])]
    add_legend(panel, lines, names, loc="center left", bbox_to_anchor=(1, 0.5), labelspacing=0.25)


def add_legend(panel: Any, artists: Sequence[Any], names: Sequence[str], **placement: Any) -> None:
    legend = panel.legend(artists, names, fontsize="small", frameon=False, handlelength=1.4, **placement)
    for text in legend.get_texts():
        text.set(**PLAIN)
