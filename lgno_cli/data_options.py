"""The options of `pde_data.load`, as flags of every command that reads a recording."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection
from contextlib import suppress
from inspect import Parameter, signature
from typing import Annotated, Any

import typer

from pde_data.boundaries import boundary_from_text
from pde_data.files.options import OPTIONS


def with_data_options(command: Callable[..., Any], *, omit: Collection[str] = ()) -> Callable[..., Any]:
    """Replace a command's parameter `options` by the data options.

    The command receives those that the user gave as a dictionary, ready for `pde_data.load(path, **options)`. An
    option in `omit`, or one that the command has a parameter for, is not added. Apply it below `@app.command()`.
    """
    declared = signature(command, eval_str=True)
    kept = [p.replace(kind=Parameter.KEYWORD_ONLY) for p in declared.parameters.values() if p.name != "options"]
    added = [name for name in OPTIONS if name not in omit and name not in declared.parameters]

    @functools.wraps(command)
    def run(**arguments: Any) -> Any:
        options = {name: value for name in added if (value := arguments.pop(name, None)) is not None}
        if "boundary" in options:
            options["boundary"] = boundary_from_text(options["boundary"])
        with suppress(KeyError, ValueError):
            # It stays text if it has a unit.
            options["dt"] = float(options["dt"])
        return command(**arguments, options=options)

    parameters = kept + [_parameter(name) for name in added]
    run.__signature__ = declared.replace(parameters=parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _parameter(name: str) -> Parameter:
    form, text, kind = (OPTIONS[name][key] for key in ("form", "text", "kind"))
    flag = f"--{name}/--no-{name}" if kind is bool else f"--{name}"
    option = typer.Option(flag, metavar=form or None, help=text, show_default=False, rich_help_panel="Reading DATA")
    return Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, option])
