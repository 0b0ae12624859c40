"""The commands that use a trained model."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Annotated, Any

import typer

import pde_data
from lgno_cli.console import Data, Model, describe, library, note, progress
from lgno_cli.data_options import with_data_options
from pde_data import DataError, FieldData
from pde_data.atomic import check_writable

Start = Annotated[int, typer.Option(metavar="K", help="The frame to start from; -1 is the last.")]
Steps = Annotated[int | None, typer.Option(metavar="N", help="How many frames to advance; to the end by default.")]
Substeps = Annotated[int | None, typer.Option(metavar="N", help="Integrator steps per frame, instead of the model's.")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Write a picture: .png, .pdf or .svg.")]


@with_data_options
def predict(
    model: Model,
    data: Data,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="OUT.nc", help="The NetCDF file to write.")],
    options: dict[str, Any],
    start: Start = 0,
    steps: Steps = None,
    every: Annotated[int, typer.Option(metavar="N", min=1, help="Keep every N-th frame.")] = 1,
    substeps: Substeps = None,
    infer_forcing: Annotated[
        bool, typer.Option("--infer-forcing", help="Write the recording with the forcing that explains it instead.")
    ] = False,
) -> None:
    """Forecast a recording from one of its frames, or identify its source."""
    check_writable(output)
    for kind, file in (("recording", data), ("model", Path(model).expanduser())):
        if output.exists() and file.exists() and output.samefile(file):
            raise DataError(f"Writing {output} would replace the {kind} itself. Choose another name.")
    if output.suffix == ".keras":
        raise DataError(f"The output is a NetCDF file and no model. Name it {output.with_suffix('.nc').name}.")
    lgno_keras, loaded, recording = _open(model, data, options, substeps)
    if infer_forcing:
        chosen = lgno_keras.forecasting.chosen_frames(recording, start, steps)
        pde_data.save(chosen.replace(forcing=lgno_keras.infer_forcing(loaded, chosen)).frames(step=every), output)
        typer.echo(f"Wrote {output}: the recording with its inferred forcing.")
    elif loaded.domain.task == "source":
        chosen = lgno_keras.forecasting.chosen_frames(recording, start, steps)
        pde_data.save(lgno_keras.forecast(loaded, chosen.frames(step=every)), output)
        typer.echo(f"Wrote {output}: the field with its identified source.")
    else:
        with progress("Forecasting") as show:
            frames = lgno_keras.write_forecast(
                loaded,
                recording,
                output,
                start,
                steps,
                every=every,
                progress=lambda done, total: show(f"frame {done} of {total}"),
            )
        typer.echo(f"Wrote {output}: {frames} frames, the first being frame {start} of {data}.")


@with_data_options
def evaluate(
    model: Model,
    data: Data,
    options: dict[str, Any],
    start: Start = 0,
    steps: Steps = None,
    substeps: Substeps = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw it: .png, .pdf, .svg, or .gif to animate.")
    ] = None,
) -> None:
    """Compare a model's forecast, or its identified source, with a recording."""
    if plot:
        check_writable(plot)
    lgno_keras, loaded, recording = _open(model, data, options, substeps)
    with progress("Evaluating"):
        result = lgno_keras.evaluate(loaded, recording, start, steps)
    if as_json:
        typer.echo(json.dumps(result.summary()))
    else:
        typer.echo(f"relative L2 error: {result.relative_l2:.3e}\nnRMSE: {result.nrmse:.3e}")
        if result.frozen is not None:
            typer.echo(f"at the last frame: {result.by_time[-1]:.3e}\na frozen frame's error: {result.frozen:.3e}")
    if plot:
        pde_data.plots.plot_comparison(result.truth, result.prediction, plot)
        note(f"Wrote {plot}")


def explain(model: Model, plot: Plot = None) -> None:
    """Print the learned equation, the network's share of the response and the mean stencil."""
    lgno_keras = library()
    explanation = lgno_keras.explain(lgno_keras.load_model(model))
    typer.echo(explanation)
    if plot:
        explanation.plot(plot)
        note(f"Wrote {plot}")


def export(model: Model, folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write.")]) -> None:
    """Write a TensorFlow SavedModel with the endpoints serve, step and rollout."""
    lgno_keras = library()
    loaded = lgno_keras.load_model(model)
    with progress("Exporting"):
        lgno_keras.export_saved_model(loaded, folder)
    typer.echo(f"Wrote {folder}")


def _open(model: str, data: Path, options: dict[str, Any], substeps: int | None) -> tuple[Any, Any, FieldData]:
    recording = pde_data.load(data, lazy=True, **options)
    lgno_keras = library()
    loaded = lgno_keras.load_model(model)
    domain = loaded.domain
    if recording.boundary is None and (recording.rank, recording.channels) == (domain.rank, domain.channels):
        # Reading depends on the boundary: a periodic axis loses a repeated end point.
        recording = pde_data.load(
            data, lazy=True, **{"boundary": domain.boundary, "centering": domain.centering} | options
        )
    describe(recording)
    if substeps is not None:
        loaded = lgno_keras.forecasting.matched(loaded, recording).adapted(substeps=substeps)
    return lgno_keras, loaded, recording
