"""`lgno report`, and the report that `fit` and `calibrate` write on request."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import pde_data
from lgno_cli.console import Model, library, note, progress
from lgno_cli.data_options import with_data_options
from lgno_cli.model_options import read_for
from pde_data import FieldData
from pde_data.plots.panels import check_page, check_picture

Report = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a report to send to a colleague.")]
CheckPlot = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Draw the fit and the sealed forecast: .png, .pdf or .svg.")
]


@with_data_options
def report(
    context: typer.Context,
    model: Model,
    data: Annotated[list[Path], typer.Argument(metavar="DATA...", help="What the model was fitted to.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE.html", help="The report to write.")],
    options: dict[str, Any],
) -> None:
    """Write a model's law, verdict, fit and sealed forecast as one HTML file."""
    check_page(output)
    recordings = [pde_data.load(file, lazy=True, **options) for file in data]
    loaded = library().load_model(model)
    recordings = [read_for(loaded, *pair, options) for pair in zip(recordings, data, strict=True)]
    with progress("Writing the report"):
        library().write_report(loaded, recordings if len(data) > 1 else recordings[0], output, command=context.obj)
    typer.echo(f"Wrote {output}")


def check_outputs(plot: Path | None, page: Path | None) -> None:
    """Refuse their names before the fit."""
    if plot:
        check_picture(plot)
    if page:
        check_page(page)


def write_outputs(
    result: Any, recordings: Sequence[FieldData], plot: Path | None, page: Path | None, command: str | None
) -> None:
    """`result` is a model, or a comparison whose closest equation is drawn."""
    lgno_keras = library()
    if plot:
        model = result.models[result.table.index[0]] if isinstance(result, lgno_keras.Comparison) else result
        lgno_keras.plots.plot_check(model, recordings, plot)
        note(f"Wrote {plot}")
    if page:
        lgno_keras.write_report(result, recordings, page, command=command)
        note(f"Wrote {page}")
