"""Writing a model as a SavedModel or an ONNX file, which run without this library."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import warnings
from importlib.util import find_spec
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import keras

from lgno_keras.models import FieldOperator
from lgno_keras.models.arguments import check_model
from pde_data import DataError, DataWarning
from pde_data.arguments import whole_number
from pde_data.atomic import WriteError, replacing

_SAVED_MODEL_ENTRIES = {"saved_model.pb", "fingerprint.pb", "keras_metadata.pb", "variables", "assets", "assets.extra"}
_FAR_FROM_ZERO = 20
"""In ranges of the field. There, crossing the range in 5,000 steps rounds each step by up to 0.6%."""
_EXPORT_FILE = """
import json, pkgutil, sys, keras
writer, file, path, options = sys.argv[1:]
pkgutil.resolve_name(writer)(keras.models.load_model(file, compile=False), path, **json.loads(options))
"""


def export_saved_model(
    model: FieldOperator, path: str | os.PathLike[str], *, steps: int | None = None, remainder: bool = False
) -> None:
    """Write a SavedModel that takes any batch and grid size, whichever backend is in use.

    Its endpoints are `serve(z)`, which is also `serving_default`, and for an evolution `step(u)` and
    `rollout(u0, steps)`. Those two also take `conditioning`, `forcing` and `rim` where the model has them. A model
    that was fitted without forcing takes one through `forced_step` and `forced_rollout`. A second-order law also
    takes the `velocity`, and its `step` gives `u_next` and `velocity_next`. For a law that reads t, `step` and
    `rollout_from` take each sample's `time`, and `rollout` starts at the first time of the model's recording.

    Args:
        model: LGNO or a baseline.
        path: The folder to write, whole or not at all. An earlier SavedModel there is replaced; other files are not.
        steps: Add `forecast(u0)`, a rollout of this length. All its inputs have the batch axis, as TensorFlow
            Serving's row format and its batching need.
        remainder: Let `step` take `remainder` and give `remainder_next`, as in `export_onnx`.
    """
    check_model(model)
    target, options = Path(path).expanduser(), _step_options(model, remainder)
    if is_onnx(target):
        raise WriteError(f"{target} names an ONNX file, but a SavedModel is a folder. Use export_onnx.")
    if steps is not None:
        if model.domain.task != "evolution":
            raise DataError("This model identifies a source, so it takes no time steps. Leave steps out.")
        options["steps"] = whole_number("steps", steps, least=1)
    _check_replaceable(target)
    _write("lgno_keras.serving.endpoints:write_endpoints", model, target, options)


def export_onnx(model: FieldOperator, path: str | os.PathLike[str], *, remainder: bool = False) -> None:
    """Write one time step as an ONNX file, for any batch size on the model's own grid. It needs the extra `onnx`.

    The inputs are `u`, and `conditioning`, `forcing` and `rim` where the model has them. The output is `u_next`, or
    `source` for a model that identifies one. A second-order law also takes `velocity` and gives `velocity_next`.
    A law that reads t takes each sample's `time`.

    Args:
        model: LGNO or a baseline.
        path: The file to write, whole or not at all.
        remainder: Add the input `remainder` and the output `remainder_next`: what rounding has kept out of the field
            and any velocity. Start it at zero and pass it on, so that a slow field far from zero does not stall.
    """
    check_model(model)
    target = Path(path).expanduser()
    if find_spec("tf2onnx") is None:
        raise DataError("Writing ONNX needs tf2onnx. Install it with: pip install 'lgno-keras[onnx]'")
    if target.is_dir():
        raise WriteError(f"Cannot write the file {target}: a folder has that name. Choose another path.")
    if not remainder:
        _warn_of_stalling(model)
    _write("lgno_keras.serving.onnx_step:write_step", model, target, _step_options(model, remainder))


def is_onnx(path: Path) -> bool:
    return path.suffix.lower() == ".onnx"


def _step_options(model: FieldOperator, remainder: bool) -> dict[str, Any]:
    if remainder and model.domain.task != "evolution":
        raise DataError("This model identifies a source, so it takes no time steps. Leave remainder out.")
    return {"remainder": True} if remainder else {}


def _warn_of_stalling(model: FieldOperator) -> None:
    domain = model.domain
    if domain.task != "evolution" or model.compute_dtype != "float32":
        return
    for name, low, high in zip(domain.names, domain.low, domain.high, strict=False):
        if 0 < _FAR_FROM_ZERO * (high - low) < abs(high):
            warnings.warn(
                f"{name} lies near {high:.4g} and varies by only {high - low:.2g}, so a loop over this float32 step "
                "may round its changes away. Export it with remainder=True (--remainder).",
                DataWarning,
                stacklevel=3,
            )


def _check_replaceable(target: Path) -> None:
    """Refuse to replace anything but a SavedModel."""
    if target.is_dir():
        entries = {entry.name for entry in target.iterdir()}
        if foreign := (entries - _SAVED_MODEL_ENTRIES if "saved_model.pb" in entries else entries):
            raise WriteError(
                f"Cannot replace {target}: it holds {min(foreign)}, which is no part of a SavedModel. "
                f"Choose a new or empty folder, such as {target / 'saved_model'}."
            )
    elif target.exists():
        raise WriteError(f"Cannot write the folder {target}: a file has that name. Choose another path.")


def _write(writer: str, model: FieldOperator, target: Path, options: dict[str, Any]) -> None:
    """Run a writer under TensorFlow. It is given by name, because its module imports TensorFlow."""
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise WriteError(f"Cannot make the folder {target.parent}: {error.strerror}. Choose another path.") from None
    with replacing(target) as draft:
        if keras.backend.backend() == "tensorflow":
            resolve_name(writer)(model, str(draft), **options)
        else:
            _write_in_subprocess(writer, model, draft, options)


def _write_in_subprocess(writer: str, model: FieldOperator, path: Path, options: dict[str, Any]) -> None:
    """Only TensorFlow traces loops over grids of unknown size, and a process cannot change its backend."""
    environment = os.environ | {
        "KERAS_BACKEND": "tensorflow",
        "KERAS_X64_MODE": "explicit_x64",
        "PYTHONPATH": os.pathsep.join(sys.path),
        # Tracing needs no GPU, and this process may hold all its memory.
        "CUDA_VISIBLE_DEVICES": "-1",
    }
    with tempfile.TemporaryDirectory() as temporary:
        file = Path(temporary) / "model.keras"
        model.save(file)
        command = [sys.executable, "-P", "-c", _EXPORT_FILE, writer, str(file), str(path), json.dumps(options)]
        result = subprocess.run(command, env=environment, capture_output=True, text=True, errors="replace", check=False)
    if result.returncode:
        cause = result.stderr.strip().rpartition("\n")[2][:400] or f"exit status {result.returncode}"
        raise DataError(
            f"TensorFlow could not export this {type(model).__name__} in a process of its own ({cause}). "
            "A class of your own is unknown there: export it with KERAS_BACKEND=tensorflow."
        )
