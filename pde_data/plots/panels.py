"""Single panels: what to cut from a recording, and how to draw it."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pde_data.atomic import check_writable, replacing
from pde_data.errors import DataError
from pde_data.field_data import FieldData

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_CHANNELS = 4
DOTS_PER_INCH = 110
PLAIN = {"parse_math": False, "usetex": False}
"""Names come from files, so a $ or a backslash in them is no formula."""
_MOST_PIXELS = 1024
_LONGEST_LABEL = 40


@dataclass(frozen=True)
class Quantity:
    """One channel of the first sample. `read` takes frames and returns `(frames, *grid)`."""

    label: str
    read: Callable[[slice], np.ndarray]


@dataclass(frozen=True)
class View:
    """A cut through a recording: one frame, or all as space against time, and in 3D a central plane."""

    data: FieldData
    frame: int | None
    plane: tuple[int, ...]

    @property
    def is_line(self) -> bool:
        return self.frame is not None and len(self.plane) == 1

    @property
    def markers(self) -> dict[str, Any]:
        """Uneven points are marked on a line, which alone would not show where they lie."""
        return {} if self.data.evenly_spaced else {"marker": "o", "markersize": 3}

    @property
    def keeps_proportions(self) -> bool:
        """Whether it is a picture of space that is near enough to a square."""
        (_, horizontal), (_, vertical) = self.axes()
        return self.frame is not None and np.ptp(vertical) / 3 < np.ptp(horizontal) < 3 * np.ptp(vertical)

    @property
    def caption(self) -> str:
        data = self.data
        parts = [] if self.frame is None or data.num_frames == 1 else [moment(data, self.frame)]
        for axis in set(range(data.rank)) - set(self.plane):
            parts.append(_equality(data, data.axis_names[axis], f"{data.coordinates[axis][data.grid[axis] // 2]:.3g}"))
        return ", ".join(parts)

    def cut(self, quantity: Quantity) -> np.ndarray:
        """The values to draw, with the horizontal axis first."""
        frames = _thinned(self.data.num_frames) if self.frame is None else slice(self.frame, self.frame + 1)
        points = tuple(_thinned(size) if axis in self.plane else size // 2 for axis, size in enumerate(self.data.grid))
        values = np.array(quantity.read(frames)[(slice(None), *points)], dtype=float)
        if self.data.mask is not None:
            values[:, ~self.data.mask[points]] = np.nan
        return values if self.frame is None else values[0]

    def axes(self) -> list[tuple[str, np.ndarray]]:
        data = self.data
        axes = [(label(data, data.axis_names[axis]), data.coordinates[axis]) for axis in self.plane]
        axes = [(time_label(data), data.times), *axes] if self.frame is None else axes
        return [(name, positions[_thinned(len(positions))]) for name, positions in axes]


def planes(data: FieldData) -> list[tuple[int, ...]]:
    return list(combinations(range(data.rank), min(data.rank, 2)))


def spread(count: int, wanted: int) -> list[int]:
    """Up to `wanted` indices from the first to the last."""
    return sorted({round(index) for index in np.linspace(0, count - 1, wanted)})


def quantities(data: FieldData, array: str) -> list[Quantity]:
    names = data.conditioning_names if array == "conditioning" else data.names

    def quantity(channel: int) -> Quantity:
        name = names[channel]
        text = label(data, name) if array in ("u", "conditioning") else f"{array} of {name[:_LONGEST_LABEL]}"
        return Quantity(text, lambda frames: data.read(array, 0, frames)[..., channel])

    return [quantity(channel) for channel in range(min(len(names), MOST_CHANNELS))]


def label(data: FieldData, name: str) -> str:
    return with_unit(name, data.units.get(name))


def with_unit(name: str, unit: str | None) -> str:
    return name[:_LONGEST_LABEL] + (f" [{unit[:_LONGEST_LABEL]}]" if unit else "")


def time_label(data: FieldData) -> str:
    return "frame" if data.dt is None else label(data, data.time_name)


def moment(data: FieldData, frame: int) -> str:
    if data.dt is None:
        return f"frame {frame}"
    digits = 3 + int(np.log10(max(np.abs(data.times).max() / data.dt, 1)))
    return _equality(data, data.time_name, f"{data.times[frame]:.{digits}g}")


def place(data: FieldData, point: Sequence[int]) -> str:
    """A point's coordinates, such as "x = 10 cm"."""
    axes = zip(data.axis_names, data.positions, point, strict=True)
    return ", ".join(_equality(data, name, f"{points[index]:.4g}") for name, points, index in axes)


def _equality(data: FieldData, name: str, value: str) -> str:
    return f"{name[:_LONGEST_LABEL]} = {value} {data.units.get(name, '')[:_LONGEST_LABEL]}".rstrip()


def colour_scale(cuts: Sequence[np.ndarray], *, signed: bool = False) -> dict[str, Any]:
    """One scale for several panels: centred on zero for values of both signs."""
    finite = np.concatenate([cut[np.isfinite(cut)] for cut in cuts])
    low, high = np.clip((finite.min(), finite.max()), -1e300, 1e300) if len(finite) else (0.0, 0.0)
    if signed or min(-low, high) > 0.1 * max(-low, high) or low == high:
        reach = max(abs(low), abs(high)) or 1.0
        return {"cmap": "PuOr_r" if signed else "RdBu_r", "vmin": -reach, "vmax": reach}
    return {"cmap": "viridis", "vmin": low, "vmax": high}


def draw_image(panel: Any, view: View, values: np.ndarray, scale: dict[str, Any], title: str) -> Any:
    (across, horizontal), (up, vertical) = view.axes()
    panel.set_facecolor("0.6")
    mesh = panel.pcolormesh(horizontal, vertical, values.T, shading="nearest", rasterized=True, **scale)
    if view.keeps_proportions:
        panel.set_aspect("equal")
    name_panel(panel, across, up, title)
    return mesh


def name_panel(panel: Any, across: str, up: str, title: str) -> None:
    panel.set_xlabel(across, **PLAIN)
    panel.set_ylabel(up, **PLAIN)
    panel.set_title(title, fontsize="medium", **PLAIN)
    panel.locator_params(nbins=5)


def add_colour_bar(figure: Any, mesh: Any, panels: Any, text: str) -> None:
    figure.colorbar(mesh, ax=panels, aspect=18, pad=0.03).set_label(text, **PLAIN)


def new_figure(width: float, height: float, data: FieldData | None = None, title: str | None = None) -> Figure:
    """A figure whose heading says what part of `data` is shown."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), dpi=DOTS_PER_INCH, layout="constrained")
    FigureCanvasAgg(figure)
    parts = [title] if title else []
    if data is not None and data.num_samples > 1:
        parts.append(f"first of {data.num_samples} samples")
    if data is not None and data.channels > MOST_CHANNELS:
        parts.append(f"first {MOST_CHANNELS} of {data.channels} channels")
    if parts:
        figure.suptitle("; ".join(parts), **PLAIN)
    return figure


def is_animation(path: str | os.PathLike[str] | None) -> bool:
    return path is not None and Path(path).suffix.lower() == ".gif"


def check_picture(path: str | os.PathLike[str]) -> None:
    """Refuse a path to which no picture can be saved. Call it before long work."""
    from matplotlib.backend_bases import FigureCanvasBase

    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in ("gif", *FigureCanvasBase.get_supported_filetypes()) or kind == "pgf":
        raise DataError(f"Cannot tell the kind of picture from the name {path}. End it in .png, .pdf, .svg or .gif.")
    check_writable(path)


def check_page(path: str | os.PathLike[str]) -> None:
    """Refuse a path to which no HTML page can be saved. Call it before long work."""
    check_writable(path)
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise DataError(f"A report is an HTML file, so end the name {path} in .html. A browser prints it as a PDF.")


def saved(figure: Figure, path: str | os.PathLike[str] | None) -> Figure:
    if path is not None:
        check_picture(path)
        if is_animation(path):
            raise DataError(f"This picture cannot be animated. End the name {path} in .png, .pdf or .svg.")
        from matplotlib import rc_context

        kind = Path(path).suffix.lower().removeprefix(".")
        # Journals ask for TrueType fonts, and for 300 dots an inch in the images of a vector figure.
        with replacing(path) as draft, rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            figure.savefig(draft, format=kind, dpi=300 if kind in ("pdf", "svg", "eps") else "figure")
    return figure


def _thinned(size: int) -> slice:
    return slice(None, None, -(-size // _MOST_PIXELS))
