"""Writing a model as a SavedModel, which runs without this library."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import keras

from lgno_keras.models import FieldOperator
from pde_data import DataError
from pde_data.atomic import WriteError, replacing

_SAVED_MODEL_ENTRIES = {"saved_model.pb", "fingerprint.pb", "keras_metadata.pb", "variables", "assets", "assets.extra"}
_EXPORT_FILE = """
import sys, keras
from lgno_keras.endpoints import write_endpoints
write_endpoints(keras.models.load_model(sys.argv[1], compile=False), sys.argv[2])
"""


def export_saved_model(model: FieldOperator, path: str | os.PathLike[str]) -> None:
    """Write a SavedModel that takes any batch and grid size, whichever backend is in use.

    Its endpoints are `serve(z)`, which is also `serving_default`, and for an evolution `step(u)` and
    `rollout(u0, steps)`. Those two also take `conditioning`, `forcing` and `rim` where the model has them. A model
    that was fitted without forcing takes one through `forced_step` and `forced_rollout`.

    Args:
        model: LGNO or a baseline.
        path: The folder to write, whole or not at all. An earlier SavedModel there is replaced; other files are not.
    """
    if not isinstance(model, FieldOperator):
        raise DataError(
            f"Expected a model of lgno_keras, not {type(model).__name__}. Open a file with keras.models.load_model, "
            "and export any other Keras model with its own export method."
        )
    target = Path(path).expanduser()
    _prepare(target)
    with replacing(target) as draft:
        if keras.backend.backend() == "tensorflow":
            from lgno_keras.endpoints import write_endpoints

            write_endpoints(model, str(draft))
        else:
            _write_in_subprocess(model, draft)


def _prepare(target: Path) -> None:
    """Refuse to replace anything but a SavedModel, and make the folders above it."""
    if target.is_dir():
        entries = {entry.name for entry in target.iterdir()}
        if foreign := (entries - _SAVED_MODEL_ENTRIES if "saved_model.pb" in entries else entries):
            raise WriteError(
                f"Cannot replace {target}: it holds {min(foreign)}, which is no part of a SavedModel. "
                f"Choose a new or empty folder, such as {target / 'saved_model'}."
            )
    elif target.exists():
        raise WriteError(f"Cannot write the folder {target}: a file has that name. Choose another path.")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise WriteError(f"Cannot make the folder {target.parent}: {error.strerror}. Choose another path.") from None


def _write_in_subprocess(model: FieldOperator, folder: Path) -> None:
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
        command = [sys.executable, "-P", "-c", _EXPORT_FILE, str(file), str(folder)]
        result = subprocess.run(command, env=environment, capture_output=True, text=True, errors="replace", check=False)
    if result.returncode:
        cause = result.stderr.strip().rpartition("\n")[2][:400] or f"exit status {result.returncode}"
        raise DataError(
            f"TensorFlow could not export this {type(model).__name__} in a process of its own ({cause}). "
            "A class of your own is unknown there: export it with KERAS_BACKEND=tensorflow."
        )
