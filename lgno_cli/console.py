"""What the commands share: messages and progress on standard error, and a quiet start of Keras."""

from __future__ import annotations

import gc
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from pde_data import DataWarning, FieldData
from pde_data.boundaries import boundary_text
from pde_data.files.names import printable

Data = Annotated[
    Path, typer.Argument(metavar="DATA", help="The recording: a file, a folder or a quoted glob.", show_default=False)
]
Model = Annotated[str, typer.Argument(metavar="MODEL", help="A .keras file or a zoo name.", show_default=False)]

_SECONDS_BETWEEN_LINES = 5.0


def note(text: str) -> None:
    """Messages quote files, whose control characters must not reach the terminal."""
    typer.echo("\n".join(map(printable, text.split("\n"))), err=True)


def show_warning(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
    """Print our own warnings plainly. Those of other libraries speak to programmers, and are left out."""
    if issubclass(category, DataWarning):
        note(f"Warning: {message}")


def describe(data: FieldData) -> None:
    """Say how a recording was read, so that a wrong guess does not pass unseen."""
    kinds = ["uneven, mean spacing" if axis in data.uneven_axes else "spacing" for axis in range(data.rank)]
    axes = zip(data.axis_names, data.grid, kinds, data.spacing, strict=True)
    grid = ", ".join(f"{name} ({size} points, {kind} {step:.6g})" for name, size, kind, step in axes)
    grid += "" if data.mask is None else f" with {(~data.mask).sum()} points masked"
    time_step = "" if data.dt is None else f", {'dt' if data.evenly_timed else 'median dt'} {data.dt:.6g}"
    boundary = "unknown" if data.boundary is None else boundary_text(data.boundary)
    frames = f"{data.num_samples} samples of " * (data.num_samples > 1) + f"{data.num_frames} frame(s)"
    note(f"Read {', '.join(data.names)} on {grid}: {frames}{time_step}, boundary {boundary}.")
    for line in data.notes:
        note(f"  {line}")


@contextmanager
def progress(task: str) -> Iterator[Callable[[str], None]]:
    """Yield a function that shows a status: in place on a terminal, and as an occasional line in a log."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status(task) as status:
            yield lambda text: status.update(Text(f"{task}: {text}"))
        return
    note(f"{task} ...")
    due = time.monotonic() + _SECONDS_BETWEEN_LINES

    def show(text: str) -> None:
        nonlocal due
        if time.monotonic() > due:
            note(f"  {text}")
            due = time.monotonic() + _SECONDS_BETWEEN_LINES

    yield show


def library() -> Any:
    """Import `lgno_keras` without TensorFlow's start-up chatter, part of which no setting turns off."""
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    sys.stderr.flush()
    original = os.dup(2)
    # The import makes millions of lasting objects, and searching them for garbage would take a third of its time.
    gc.disable()
    try:
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), 2)
            import lgno_keras

            if "tensorflow" in sys.modules:
                # Devices and XLA announce themselves on first use.
                tf = sys.modules["tensorflow"]
                tf.get_logger().setLevel("ERROR")
                tf.config.list_logical_devices()
                tf.function(tf.negative, jit_compile=True, autograph=False)(tf.constant(0.0))
    finally:
        gc.freeze()
        gc.enable()
        os.dup2(original, 2)
        os.close(original)
    return lgno_keras
