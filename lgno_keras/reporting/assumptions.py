"""What a result takes for granted about the file, the sides and the instrument, in sentences."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from lgno_keras.models import LGNO, FieldOperator
from lgno_keras.reporting.constants import sensor_lines
from pde_data import FieldData
from pde_data.boundaries import SIDE_NAMES, Side

_MOST_RECORDINGS, _MOST_NOTES = 4, 12
_SIDES = {
    "open": "open, so a forecast takes the readings there",
    "unbounded": "unbounded: the medium goes on, and nothing comes back",
    "learned": "learned by the fit",
    "clamped": "clamped",
    "pinned": "pinned",
    "free": "free",
}


def assumptions(model: FieldOperator, recordings: Sequence[FieldData]) -> dict[str, list[str]]:
    files = [line for data in recordings[:_MOST_RECORDINGS] for line in _about_the_file(data)]
    if (others := len(recordings) - _MOST_RECORDINGS) > 0:
        files.append(f"There are {others} more recordings.")
    return {
        "The recording": list(dict.fromkeys([*files, *model.report.get("notes", ())])),
        "The sides": list(_about_the_sides(model, recordings[0])),
        "The instrument": list(_about_the_instrument(model, recordings[0])),
    }


def _about_the_file(data: FieldData) -> Iterator[str]:
    def span(name: str, points: np.ndarray) -> str:
        return f"{name} = {points[0]:.6g} to {points[-1]:.6g} {data.units.get(name, '')}".strip()

    text = "It has " + f"{data.num_samples} samples of " * (data.num_samples > 1)
    text += f"{data.num_frames} frame{'s' * (data.num_frames > 1)} of {', '.join(data.names)}"
    if data.dt:
        text += f", from {span(data.time_name, data.times)} in {'' if data.evenly_timed else 'uneven '}steps"
        text += f" of {'' if data.evenly_timed else 'about '}{data.dt:.4g}"
    yield text + "."
    for axis, (name, points) in enumerate(zip(data.axis_names, data.positions, strict=True)):
        manner = "unevenly" if axis in data.uneven_axes else "evenly"
        yield f"{len(points)} points lie {manner} from {span(name, points)}."
    if data.geometry != "cartesian":
        yield f"The geometry is {data.geometry}, with {data.axis_names[0]} as the radius."
    if data.mask is not None:
        yield f"{(~data.mask).sum()} points lie outside the domain."
    if data.conditioning is not None:
        yield f"{', '.join(data.conditioning_names)} and any forcing are taken as known exactly."
    yield from data.notes[:_MOST_NOTES]


def _about_the_sides(model: FieldOperator, data: FieldData) -> Iterator[str]:
    walls = model.domain.walls if data.boundary is None else data.walls
    for name, sides in zip(data.axis_names, walls, strict=False):
        if sides is None:
            yield f"The field is periodic in {name}."
        elif sides[0] == sides[1]:
            yield f"Each side of {name} is {_side_text(sides[0])}."
        else:
            yield from (
                f"The {end} side of {name} is {_side_text(s)}." for end, s in zip(SIDE_NAMES, sides, strict=True)
            )
    if learned := model.report.get("walls"):
        yield f"The fit learned {'; '.join(learned)}."
    if any(side.kind not in ("open", "unbounded") for sides in walls for side in sides or ()):
        yield f"A wall lies {'half a cell beyond' if data.centering == 'cell' else 'on'} the outermost point."


def _side_text(side: Side) -> str:
    amount, transfer = (", ".join(f"{value:.5g}" for value in values) for values in (side.amount, side.transfer))
    if side.kind == "value":
        return f"held at {amount}"
    if side.kind == "derivative":
        return f"a wall with the outward gradient {amount}" if any(side.amount) else "a wall with no flux"
    if side.kind == "transfer":
        return f"a wall that exchanges with an ambient of {amount}, with the coefficient {transfer}"
    return _SIDES[side.kind]


def _about_the_instrument(model: FieldOperator, data: FieldData) -> Iterator[str]:
    for name, noise in zip(data.names, model.report.get("noise_rms", ()), strict=False):
        yield f"The fit found white noise of {f'{noise:.2g} {data.units.get(name, str())}'.strip()} in {name}."
    mixing = (getattr(model, "observation", None) or {}).get("mixing") or ()
    for name, shares in zip(data.names, mixing, strict=False):
        fields = zip(shares, model.domain.names, strict=True)
        yield f"{name} reads {' + '.join(f'{share:g} {field}'.removeprefix('1 ') for share, field in fields if share)}."
    yield f"It blurs with a Gaussian of σ = {data.blur:.4g}." if data.blur else "It is taken not to blur or to lag."
    sensors = sensor_lines(model) if isinstance(model, LGNO) else []
    yield from sensors or ["Its sensors are taken to share one gain and one offset."]
