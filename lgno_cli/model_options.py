"""What the commands that run a model on a recording share."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

import pde_data
from lgno_cli.console import describe, library
from pde_data import FieldData

Start = Annotated[int, typer.Option(metavar="K", help="The frame to start from; -1 is the last.")]
Steps = Annotated[int | None, typer.Option(metavar="N", help="How many frames to advance; to the end by default.")]
Substeps = Annotated[int | None, typer.Option(metavar="N", help="Integrator steps per frame, instead of the model's.")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Write a picture: .png, .pdf or .svg.")]


def open_model_and_recording(
    model: str, data: Path, options: dict[str, Any], substeps: int | None
) -> tuple[Any, Any, FieldData]:
    """The library, the model and the lazy recording, which is read with the model's boundary if it states none."""
    recording = pde_data.load(data, lazy=True, **options)
    lgno_keras = library()
    loaded = lgno_keras.load_model(model)
    recording = read_for(loaded, recording, data, options)
    if substeps is not None:
        loaded = lgno_keras.forecasting.forecasts.matched(loaded, recording).adapted(substeps=substeps)
    return lgno_keras, loaded, recording


def read_for(model: Any, recording: FieldData, data: Path, options: dict[str, Any]) -> FieldData:
    """The recording, read again with the model's boundary if it states none. It is described to the user."""
    domain = model.domain
    if recording.boundary is None and (recording.rank, recording.channels) == (domain.rank, domain.channels):
        # Reading depends on the boundary: a periodic axis loses a repeated end point.
        recording = pde_data.load(
            data, lazy=True, **{"boundary": domain.boundary, "centering": domain.centering} | options
        )
    describe(recording)
    return recording
