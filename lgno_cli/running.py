"""The commands that use a trained model."""

from __future__ import annotations

import json
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import pde_data
from lgno_cli.console import Data, Model, library, note, progress
from lgno_cli.data_options import with_data_options
from lgno_cli.model_options import Plot, Start, Steps, Substeps, open_model_and_recording


@with_data_options
def evaluate(
    model: Model,
    data: Data,
    options: dict[str, Any],
    start: Start = 0,
    steps: Steps = None,
    substeps: Substeps = None,
    band: Annotated[
        float | None,
        typer.Option(metavar="LEVEL", help="The band whose coverage is counted, by default 0.9; 0 saves the time."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw it: .png, .pdf, .svg, or .gif to animate.")
    ] = None,
) -> None:
    """Compare a model's forecast, or its identified source, with a recording."""
    if plot:
        pde_data.plots.check_picture(plot)
    lgno_keras, loaded, recording = open_model_and_recording(model, data, options, substeps)
    is_asked_for, band = band is not None, 0.9 if band is None else band
    with progress("Evaluating"):
        result = lgno_keras.evaluate(loaded, recording, start, steps, **({"level": band} if band else {}))
        with warnings.catch_warnings():
            if not is_asked_for:
                warnings.filterwarnings("ignore", "There is no band to score")
            coverage = result.coverage if band else None
    if as_json:
        typer.echo(json.dumps(result.summary() | {"level": band or None, "coverage": coverage}))
    else:
        plain = "" if result.no_law is None else f" (no law: {result.no_law:.3e})"
        typer.echo(f"relative L2 error of the variation: {result.of_variation:.3e}{plain}")
        typer.echo(f"relative L2 error: {result.relative_l2:.3e}\nnRMSE: {result.nrmse:.3e}")
        if result.frozen is not None:
            typer.echo(f"at the last frame: {result.by_time[-1]:.3e}\na frozen frame's error: {result.frozen:.3e}")
        if coverage is not None:
            typer.echo(f"the {100 * band:g}% band holds {coverage:.1%} of the readings")
    if plot:
        pde_data.plots.plot_comparison(result.truth, result.prediction, plot)
        note(f"Wrote {plot}")


def explain(
    model: Model,
    plot: Plot = None,
    latex: Annotated[bool, typer.Option("--latex", help="Print the equation and its constants as LaTeX.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the terms, errors and verdict as JSON.")] = False,
) -> None:
    """Print the learned equation with its errors and verdict, the network's share and the mean stencil."""
    if plot:
        pde_data.plots.check_picture(plot)
    lgno_keras = library()
    explanation = lgno_keras.explain(lgno_keras.load_model(model))
    typeset = {"latex": explanation.latex(names=True), "latex_table": explanation.latex_table()} if latex else {}
    if as_json:
        typer.echo(json.dumps(explanation.summary() | typeset))
    else:
        typer.echo("\n\n".join(typeset.values()) if latex else explanation)
    if (latex or as_json) and explanation.verdict not in (None, "law"):
        note(f"Verdict: {explanation.verdict}. {explanation.summary()['reason']}")
    if plot:
        explanation.plot(plot)
        note(f"Wrote {plot}")
