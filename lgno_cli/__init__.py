"""The `lgno` command. It stands outside `lgno_keras` so that it starts without importing Keras."""

from __future__ import annotations

import shlex
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from lgno_cli import catalogue, learning, running
from lgno_cli.calibration import calibrate
from lgno_cli.console import note, show_warning
from lgno_cli.export import export
from lgno_cli.inspect import inspect
from lgno_cli.predict import predict
from lgno_cli.report import report
from lgno_zoo.version import __version__
from pde_data import DataError

__all__ = ["main"]

USER_ERROR = 2

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (
    learning.demo,
    learning.fit,
    calibrate,
    predict,
    running.evaluate,
    running.explain,
    report,
    inspect,
    export,
    catalogue.zoo,
    catalogue.generate,
    learning.benchmark,
):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(__version__)
        raise typer.Exit


@app.callback()
def _lgno(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Learn a PDE's local law from one short recording, then forecast the field or identify its source."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. A user's mistake gets one plain message and the status 2."""
    with warnings.catch_warnings():
        warnings.showwarning = show_warning
        try:
            line = shlex.join(["lgno", *(sys.argv[1:] if arguments is None else arguments)])
            app(arguments, prog_name="lgno", obj=line)
        except (DataError, OSError) as error:
            note(f"Error: {error}")
            sys.exit(USER_ERROR)
        except MemoryError:
            note("Error: there is not enough memory. Take less with --samples, --frames or --stride.")
            sys.exit(USER_ERROR)
