"""`lgno predict`: a forecast, an identified source or an inferred forcing, written to a file."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

import pde_data
from lgno_cli.console import Data, Model, progress
from lgno_cli.data_options import with_data_options
from lgno_cli.model_options import Start, Steps, Substeps, open_model_and_recording
from pde_data import DataError
from pde_data.files.sources import find_source
from pde_data.files.writers import check_output


@with_data_options
def predict(
    model: Model,
    data: Data,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="OUT", help="The .nc, .csv or .npz file to write.")],
    options: dict[str, Any],
    start: Start = 0,
    steps: Steps = None,
    every: Annotated[int, typer.Option(metavar="N", min=1, help="Keep every N-th frame.")] = 1,
    substeps: Substeps = None,
    band: Annotated[
        float | None, typer.Option(metavar="LEVEL", help="Also write a band such as 0.9, as OUT.low and OUT.high.")
    ] = None,
    infer_forcing: Annotated[
        bool, typer.Option("--infer-forcing", help="Write the recording with the forcing that explains it instead.")
    ] = False,
) -> None:
    """Forecast a recording from one of its frames, or identify its source."""
    if band is not None and infer_forcing:
        raise DataError("A band belongs to a forecast, so --band cannot go with --infer-forcing.")
    edges = [] if band is None else [output.with_suffix(f".{edge}{output.suffix}") for edge in ("low", "high")]
    inputs = {"recording": find_source(data).files, "model": [Path(model).expanduser()]}
    for path in (output, *edges):
        for kind, files in inputs.items():
            if path.exists() and any(file.exists() and path.samefile(file) for file in files):
                raise DataError(f"Writing {path} would replace the {kind} itself. Choose another name.")
        check_output(path)
    lgno_keras, loaded, recording = open_model_and_recording(model, data, options, substeps)
    if edges:
        with progress("Finding the band"):
            limits = lgno_keras.forecast_band(loaded, recording, start, steps, level=band)
    if infer_forcing:
        chosen = lgno_keras.forecasting.forecasts.chosen_frames(recording, start, steps)
        pde_data.save(chosen.replace(forcing=lgno_keras.infer_forcing(loaded, chosen)).frames(step=every), output)
        typer.echo(f"Wrote {output}: the recording with its inferred forcing.")
    elif loaded.domain.task == "source":
        chosen = lgno_keras.forecasting.forecasts.chosen_frames(recording, start, steps)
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
        if band is not None:
            for path, limit in zip(edges, limits, strict=True):
                pde_data.save(limit.frames(step=every), path)
            typer.echo(f"Wrote {edges[0]} and {edges[1]}: the edges of its {100 * band:g}% band.")
