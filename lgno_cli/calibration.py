"""`lgno calibrate`: the constants of the user's own equation, or a comparison of several."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Annotated, Any

import typer

import pde_data
from lgno_cli.console import describe, library, note, progress
from lgno_cli.data_options import with_data_options
from lgno_cli.learning import check_model_path, held_out_line
from lgno_cli.report import CheckPlot, Report, check_outputs, write_outputs
from pde_data import DataError

_NAMED = re.compile(r"\s*([^:=]+?)\s*:(.*)", re.DOTALL)


def _listed(text: str, *names: str, metavar: str = "NAME,...") -> Any:
    return typer.Option(*names, help=text, metavar=metavar, show_default=False, rich_help_panel="The unknowns")


@with_data_options
def calibrate(
    context: typer.Context,
    data: Annotated[list[Path], typer.Argument(metavar="DATA...", help="One recording, or several of one system.")],
    equation: Annotated[
        list[str],
        typer.Option(
            "--equation",
            "-e",
            metavar="TEXT",
            help="Such as 'u_t = D*u_xx'. Several, each as 'NAME: ...', are compared.",
        ),
    ],
    options: dict[str, Any],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="MODEL.keras", help="Write the model, or the winner's.")
    ] = None,
    plot: CheckPlot = None,
    report: Report = None,
    parameters: Annotated[
        list[str] | None,
        _listed("A start, as K=20, or bounds, as m=1:4.", "--parameters", "-p", metavar="NAME=...,..."),
    ] = None,
    separate: Annotated[list[str] | None, _listed("Constants with a value for each sample.")] = None,
    functions: Annotated[list[str] | None, _listed("Unknown functions, such as g in g(u).")] = None,
    profiles: Annotated[list[str] | None, _listed("Unknown fields that are fixed in time.")] = None,
    observed: Annotated[
        list[str] | None, _listed("What the data read, such as 'f + b', or 'CHANNEL=f + b' for each.", metavar="SUM")
    ] = None,
) -> None:
    """Fit the constants of your own equation, or compare rival equations."""
    if output:
        check_model_path(output)
    check_outputs(plot, report)
    equations = _equations(equation)
    unknowns: dict[str, Any] = {"parameters": _parameters(parameters or []), "observed": _observed(observed or [])}
    for name, texts in {"separate": separate, "functions": functions, "profiles": profiles}.items():
        unknowns[name] = [word.strip() for text in texts or () for word in text.split(",")]
    recordings = [pde_data.load(file, **options) for file in data]
    for recording in recordings:
        describe(recording)
        _ = recording.walls  # Ask for an unknown boundary before the slow import.
    lgno_keras = library()
    with progress("Calibrating"):
        if len(equations) == 1:
            comparison, model = None, lgno_keras.calibrate(*equations.values(), recordings, **unknowns)
        else:
            comparison = lgno_keras.compare(equations, recordings, **unknowns)
            model = comparison.models.get(comparison.best)
    if comparison:
        typer.echo(f"{comparison}\n")
    if model is not None:
        typer.echo("\n".join([*lgno_keras.explain(model).findings(), held_out_line(model.report)]))
    if output and model is None:
        note(f"There is no winner, so {output} was not written. Calibrate one equation alone to get its model.")
    elif output and model is not None:
        model.report["command"] = context.obj
        model.save(output)
        typer.echo(f"Wrote {output}")
    write_outputs(comparison or model, recordings, plot, report, context.obj)


def _equations(texts: list[str]) -> dict[str, str]:
    named = [_NAMED.fullmatch(text) for text in texts]
    if len(texts) > 1 and (not all(named) or len({match[1] for match in named if match}) < len(texts)):
        raise DataError(
            "Several equations are compared, and each needs a name of its own, as in -e 'heat: u_t = D*u_xx'. "
            "The equations of several fields go into one -e, separated by ';'."
        )
    return dict((match[1], match[2]) if match else ("", text) for match, text in zip(named, texts, strict=True))


def _parameters(texts: list[str]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for entry in (entry for text in texts for entry in text.split(",")):
        name, _, given = entry.partition("=")
        low, colon, high = given.partition(":")
        try:
            result[name.strip()] = (float(low or "-inf"), float(high or "inf")) if colon else float(given)
        except ValueError:
            raise DataError(f"--parameters takes a start, as K=20, or bounds, as m=1:4, and not {entry!r}.") from None
    return result


def _observed(texts: list[str]) -> str | dict[str, str] | None:
    if len(texts) == 1 and "=" not in texts[0]:
        return texts[0]
    return {name.strip(): reading for name, _, reading in (text.partition("=") for text in texts)} or None
