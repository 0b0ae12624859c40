"""`lgno inspect`: what is in a file, what was inferred and why, and what is still needed."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

import pde_data
from lgno_cli.console import Data, note
from lgno_cli.data_options import with_data_options
from pde_data.boundaries import boundary_text
from pde_data.files.memory import size_text
from pde_data.files.names import listed, printable

_MOST_ROWS = 12


@with_data_options
def inspect(
    data: Data,
    options: dict[str, Any],
    as_json: Annotated[bool, typer.Option("--json", help="Print the report as JSON.")] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the recording: .png, .pdf, .svg, or .gif to animate.")
    ] = None,
) -> None:
    """Show what a file holds, how it is read, and which options it still needs."""
    if plot is not None:
        pde_data.plots.check_picture(plot)
    report = pde_data.inspect(data, **options)
    if as_json:
        typer.echo(json.dumps(report, indent=2))
    else:
        Console().print(_table(report))
    if plot is not None:
        pde_data.plots.plot_recording(pde_data.load(data, lazy=True, **options), plot)
        note(f"Wrote {plot}")


def _table(report: dict[str, Any]) -> Table:
    sections = {
        "File": [report["file"], ", ".join(filter(None, (report["format"], size_text(report["file_bytes"]))))],
        "Arrays": _shortened([f"{a['name']} {tuple(a['shape'])} {a['dtype']}" for a in report["arrays"]]),
        **(_recording(report) if report["shape"] else {}),
        "Inferred": report["notes"],
        "Needed": [need["reason"] for need in report["needs"]] or ["nothing"],
    }
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    table.add_column(overflow="fold")
    for heading, lines in sections.items():
        if lines:
            # Text keeps rich from reading a name such as "u [m]" as markup.
            table.add_row(heading, Text("\n".join(map(printable, lines))))
    return table


def _recording(report: dict[str, Any]) -> dict[str, list[str]]:
    known = [name for name in ("forcing", "source") if report[name]]
    grid = " × ".join(map(str, report["grid"]))
    counts = f"{_counted(report['samples'], 'sample')} of {_counted(report['frames'], 'frame')} on {grid} points"
    boundary = "unknown" if report["boundary"] is None else boundary_text(report["boundary"])
    if report["boundary"] not in (None, "periodic"):
        boundary += f", {report['centering']}-centred"
    return {
        "Recording": [", ".join([counts, *(f"with a {name}" for name in known), size_text(report["bytes"])])],
        "Fields": _fields(report),
        "Conditioning": [_with_unit(name, report) for name in report["conditioning"]],
        "Axes": [_axis(report, axis) for axis in range(len(report["grid"]))],
        "Geometry": [f"{report['geometry']}, with the radius {report['axes'][0]}"]
        * (report["geometry"] != "cartesian"),
        "Blur": [f"Gaussian, σ = {report['blur']:.6g}"] * bool(report["blur"]),
        "Mask": [f"{_counted(report['masked_points'], 'point')} outside the domain"] * bool(report["masked_points"]),
        "Time": [_time(report)],
        "Boundary": [boundary],
    }


def _fields(report: dict[str, Any]) -> list[str]:
    survey = report["values"]
    lines = []
    for channel in survey["channels"]:
        extent = "no values" if channel["min"] is None else f"{channel['min']:.4g} to {channel['max']:.4g}"
        gaps = f", {_counted(channel['gaps'], 'gap')}" if channel["gaps"] else ""
        lines.append(f"{_with_unit(channel['name'], report)}: {extent}{gaps}")
    if not lines:
        return _shortened(report["fields"])
    if (survey["samples"], survey["frames"]) == (report["samples"], report["frames"]):
        return _shortened(lines)
    return [
        *_shortened(lines),
        f"(in {_counted(survey['frames'], 'frame')} of {_counted(survey['samples'], 'sample')})",
    ]


def _axis(report: dict[str, Any], axis: int) -> str:
    name, points = _with_unit(report["axes"][axis], report), report["grid"][axis]
    if report["spacing"] is None:
        return f"{name}: {points} points, spacing unknown"
    if uneven := report["positions"][axis]:
        return f"{name}: {points} uneven points at {listed(f'{place:.6g}' for place in uneven)}"
    start, step = report["origin"][axis], report["spacing"][axis]
    return f"{name}: {points} points from {start:.6g} to {start + step * (points - 1):.6g}, spacing {step:.6g}"


def _time(report: dict[str, Any]) -> str:
    if report["dt"] is None:
        return "static" if report["frames"] == 1 else "dt unknown"
    start, stop = report["time_range"]
    step = f"{'dt' if report['evenly_timed'] else 'uneven, median dt'} {report['dt']:.6g}"
    unit = " ".join(
        filter(None, (report["units"].get(report["time"]), report["calendar"] and f"({report['calendar']})"))
    )
    return f"{start:.6g} to {stop:.6g}{unit and ' '}{unit}, {step}"


def _with_unit(name: str, report: dict[str, Any]) -> str:
    return f"{name} [{report['units'][name]}]" if name in report["units"] else name


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _shortened(lines: list[str]) -> list[str]:
    return lines if len(lines) <= _MOST_ROWS else [*lines[:_MOST_ROWS], f"and {len(lines) - _MOST_ROWS} more"]
