"""Keeping Keras's own `save` and `export` from writing files that do not open."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from pde_data import DataError
from pde_data.atomic import check_writable, naming_a_full_disk, replacing


def check_model_name(path: str | os.PathLike) -> None:
    if (file := Path(path)).suffix != ".keras":
        raise DataError(
            f"A model's file name must end in .keras, as in {file.stem or 'model'}.keras. "
            "The older .h5 format cannot hold these models."
        )


def write_checked_onnx(write: Callable[[str], None], path: str | os.PathLike, model_kind: str) -> None:
    """Let Keras's converter write to a scratch folder, and keep what it wrote only if that is valid ONNX."""
    check_writable(path)
    with tempfile.TemporaryDirectory() as scratch, naming_a_full_disk(path):
        file = Path(scratch) / Path(path).name
        try:
            import onnx

            write(str(file))
            onnx.checker.check_model(file)
        except OSError:
            raise
        except Exception as error:
            cause = str(error).strip().partition("\n")[0][:200]
            raise DataError(
                f"Keras's own converter cannot write this {model_kind} as ONNX ({cause}). "
                "Use lgno_keras.export_onnx, which also writes FFTs."
            ) from error
        # PyTorch puts the weights in a second file.
        for written in Path(scratch).iterdir():
            with replacing(Path(path).with_name(written.name)) as draft:
                shutil.copyfile(written, draft)
