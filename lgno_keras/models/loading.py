"""Opening a saved model, with one plain message for whatever else a file may be."""

from __future__ import annotations

import json
import os
import re
import zipfile
from pathlib import Path
from typing import Any

import keras

import lgno_zoo
from lgno_keras.models import FieldOperator
from pde_data import DataError


def load_model(source: str | os.PathLike) -> FieldOperator:
    """Open a `.keras` file of this library, its unzipped folder or a zoo name, in Keras's safe mode and uncompiled."""
    if not isinstance(source, str | os.PathLike):
        raise DataError(f"load_model needs a path or a zoo name, not {type(source).__name__}.")
    file = Path(source).expanduser()
    is_other_folder = file.is_dir() and not (file / "config.json").is_file()
    if is_other_folder and str(source) not in lgno_zoo.manifest():
        raise DataError(
            f"{source} is a folder that holds no saved Keras model. Give a .keras file; an exported SavedModel opens "
            "with tf.saved_model.load."
        )
    if is_other_folder or not file.exists():
        if file.suffix or len(file.parts) > 1:
            raise DataError(f"There is no model file {source}. Give a .keras file, or a name from `lgno zoo`.")
        file = lgno_zoo.path(str(source))
    try:
        config = _config_of(file)
        kind, registered = config["class_name"], config["registered_name"]
    except (OSError, zipfile.BadZipFile, KeyError, TypeError, ValueError):
        raise DataError(f"{source} is not a .keras model: it is empty, cut short or another kind of file.") from None
    if not str(registered).startswith("lgno_keras>"):
        raise DataError(
            f"{source} holds a Keras {kind}, which is not a model of lgno-keras. Make one with `lgno fit`, "
            "or wrap this one with lgno_keras.from_keras and save that."
        )
    if file.is_file() and file.suffix != ".keras":
        raise DataError(f"{source} is a model, but Keras only opens it if its name ends in .keras. Rename it.")
    try:
        return keras.models.load_model(file, compile=False, safe_mode=True)
    except Exception as error:
        raise DataError(f"Cannot open {source}. {_reason(error)}") from error


def _config_of(file: Path) -> Any:
    if file.is_dir():
        return json.loads((file / "config.json").read_bytes())
    with zipfile.ZipFile(file) as archive:
        return json.loads(archive.read("config.json"))


def _reason(error: BaseException) -> str:
    """Keras wraps whatever went wrong in a message that holds the whole configuration."""
    while error.__context__ is not None and not isinstance(error, DataError):
        error = error.__context__
    if isinstance(error, DataError):
        return str(error)
    if unknown := re.match(r"Could not locate (?:class|function) '(\w+)'", str(error)):
        return (
            f"It needs {unknown[1]}, which is not known here. Import the code that registers it with "
            "keras.saving.register_keras_serializable, or upgrade lgno-keras."
        )
    if "safe_mode" in str(error) and "lambda" in str(error).lower():
        return "It holds a Python lambda, which safe mode does not run. Use a registered function or layer instead."
    return "It is damaged, or from a later lgno-keras."
