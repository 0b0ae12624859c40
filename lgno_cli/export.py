"""`lgno export`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from lgno_cli.console import Model, library, progress
from pde_data import DataError


def export(
    model: Model,
    output: Annotated[Path, typer.Argument(metavar="OUT", help="A SavedModel's folder, or a file named *.onnx.")],
    steps: Annotated[
        int | None,
        typer.Option(metavar="N", help="Add forecast, a rollout of N steps that TensorFlow Serving can batch."),
    ] = None,
    remainder: Annotated[
        bool, typer.Option("--remainder", help="Let a step pass on its rounding, for a slow field far from zero.")
    ] = False,
) -> None:
    """Write a TensorFlow SavedModel with the endpoints serve, step and rollout, or one time step as ONNX."""
    lgno_keras = library()
    as_onnx = lgno_keras.serving.export.is_onnx(output)
    if as_onnx and steps is not None:
        raise DataError("An ONNX file holds one time step. Leave --steps out, and call the step in a loop.")
    loaded = lgno_keras.load_model(model)
    with progress("Exporting"):
        if as_onnx:
            lgno_keras.serving.export.export_onnx(loaded, output, remainder=remainder)
        else:
            lgno_keras.export_saved_model(loaded, output, steps=steps, remainder=remainder)
    typer.echo(f"Wrote {output}")
