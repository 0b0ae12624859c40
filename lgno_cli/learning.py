"""The commands that train."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import pde_data
from lgno_cli.console import describe, library, note, progress
from lgno_cli.data_options import with_data_options
from lgno_cli.report import CheckPlot, Report, check_outputs, write_outputs
from pde_data import DataError, FieldData
from pde_data.atomic import check_writable
from pde_data.problems.demo import demo_recording


def _pin(text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, show_default=False, rich_help_panel="Pinning a choice", **more)


@with_data_options
def fit(
    context: typer.Context,
    data: Annotated[list[Path], typer.Argument(metavar="DATA...", help="One recording, or several of one system.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="MODEL.keras", help="The model file to write.")],
    options: dict[str, Any],
    logdir: Annotated[Path | None, typer.Option(metavar="DIR", help="Write TensorBoard events here.")] = None,
    incompressible: Annotated[
        bool, typer.Option("--incompressible", help="Keep the velocity divergence-free.")
    ] = False,
    recipe: Annotated[
        str, typer.Option(metavar="auto|paper", help="Choose by rollout, or train as published.")
    ] = "auto",
    plot: CheckPlot = None,
    report: Report = None,
    terms: Annotated[
        list[str] | None, _pin("The candidate terms, such as 'u_xx,u*u_x,sin(u)'.", metavar="TERM,...")
    ] = None,
    known: Annotated[
        list[str] | None, _pin("A fixed part, such as '0.1*u_xx' or 'v_t = u - v'.", metavar="SUM")
    ] = None,
    varying: Annotated[bool, _pin("Let the coefficients vary in space.", "--varying")] = False,
    hidden: Annotated[int | None, _pin("The network's width; 0 for none.")] = None,
    polynomial: Annotated[
        bool | None, _pin("Whether to have terms beside a network.", "--polynomial/--no-polynomial")
    ] = None,
    radius: Annotated[int | None, _pin("How far the stencil reaches.")] = None,
    footprint: Annotated[str | None, _pin("The stencil's shape.", metavar="box|cross")] = None,
    offset: Annotated[bool | None, _pin("Whether a zero field may change.", "--offset/--no-offset")] = None,
    integrator: Annotated[str | None, _pin("How to advance in time.", metavar="rk4|etdrk4|rkc|...")] = None,
    substeps: Annotated[int | None, _pin("Integrator steps per frame.")] = None,
    symmetry: Annotated[list[str] | None, _pin("Fold by a symmetry, such as swap_xy_uv.", metavar="NAME")] = None,
    seed: Annotated[int | None, _pin("Chooses the sampled windows and the network's start.")] = None,
) -> None:
    """Learn the law of a recording and save it as a Keras model."""
    check_model_path(output)
    check_outputs(plot, report)
    if plot and recipe == "paper":
        raise DataError("The paper's recipe leaves no frames out, so there is no check. Use lgno evaluate --plot.")
    recordings = [pde_data.load(file, **options) for file in data]
    for recording in recordings:
        describe(recording)
        _ = recording.walls  # Ask for an unknown boundary before the slow import.
    pins = {
        "terms": [term for text in terms for term in text.split(",")] if terms else None,
        "known": known or None,
        "varying": varying or None,
        "hidden": hidden,
        "polynomial": polynomial,
        "radius": radius,
        "footprint": footprint,
        "offset": offset,
        "integrator": integrator,
        "substeps": substeps,
        "symmetry": symmetry or None,
        "seed": seed,
        "incompressible": incompressible or None,
    }
    model = _learn(recordings, recipe=recipe, logdir=logdir, **{k: v for k, v in pins.items() if v is not None})
    model.report["command"] = context.obj
    model.save(output)
    typer.echo(f"Wrote {output}")
    _tell(model)
    write_outputs(model, recordings, plot, report, context.obj)


def check_model_path(output: Path) -> None:
    check_writable(output)
    if output.suffix != ".keras":
        raise DataError(f"A model's file name must end in .keras, as in {output.with_suffix('.keras').name}.")


def demo(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The picture.")] = Path(
        "lgno-demo.png"
    ),
) -> None:
    """Learn the Kuramoto–Sivashinsky equation from half a recording, and forecast the other half."""
    pde_data.plots.check_picture(output)
    recording = demo_recording()
    half = recording.num_frames // 2
    note(f"Solved u_t = -u u_x - u_xx - u_xxxx spectrally. The model sees the first {half} frames and no equation.")
    model = _learn([recording.frames(0, half)])
    _tell(model)
    with progress("Forecasting"):
        result = library().evaluate(model, recording, start=half - 1)
    typer.echo(
        f"Forecast of the {recording.num_frames - half} unseen frames: error {result.of_variation:.2e} of the "
        f"variation (no law: {result.no_law:.2f}), relative L2 error {result.relative_l2:.2e}"
    )
    title = f"Forecast of unseen frames by the learned law {library().explain(model).equations[0]}"
    pde_data.plots.plot_comparison(result.truth, result.prediction, output, title=title)
    typer.echo(f"Wrote {output}")


def benchmark(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME]...", help="Entries, problems, patterns like '*_lgno*', or noise; all if none."),
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, help="How many training seeds each LGNO entry gets.")] = 1,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="DIR", help="Keep the models and a results page here.")
    ] = None,
) -> None:
    """Train and score the paper's models, beside its published figures."""
    library()
    from lgno_keras.benchmarks import run_benchmarks

    with progress("Benchmarking") as show:
        for line in run_benchmarks(names or [], seeds=seeds, folder=output, progress=show):
            typer.echo(line)


def _learn(recordings: Sequence[FieldData], **choices: Any) -> Any:
    lgno_keras = library()
    with progress("Fitting") as show:

        def tell(description: str, figures: dict[str, float]) -> None:
            show(f"{description}, error {figures['score'] if 'score' in figures else figures['loss'] ** 0.5:.1e}")

        return lgno_keras.fit(recordings, progress=tell, **choices)


def _tell(model: Any) -> None:
    """How the law was chosen, then the law, how sure it is, and its check."""
    report, findings = model.report, library().explain(model).findings()
    if "held_out" not in report:
        trained = f"Trained {report['parameters']} parameters by {report['choice']}, to a loss of {report['loss']:.1e}."
        typer.echo("\n".join([trained, *findings]))
        return
    stepping = f"; {report['integrator']}" if report["integrator"] else ""
    lines = [
        f"Chose {report['choice']}{stepping} (of {len(report['candidates'])} candidates, in {report['seconds']:.0f} s)."
    ]
    if report["skipped_windows"]:
        lines.append(f"{report['skipped_windows']} windows touch a gap. Gaps do not count in the fit.")
    typer.echo("\n".join([*lines, "", *findings, held_out_line(report)]))


def held_out_line(report: dict[str, Any]) -> str:
    if not report["held_out"]["blocks"]:
        return "There are too few frames to hold any out."
    law, plain = (
        f"{value:.2g}" if value is not None else "none" for value in map(report["held_out"].get, ("error", "no_law"))
    )
    return f"Held-out error: {law} of the variation (no law: {plain})."
