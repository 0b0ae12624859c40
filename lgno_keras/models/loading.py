"""Opening a saved model, with one plain message for whatever else a file may be."""

from __future__ import annotations

import json
import os
import zipfile
from pathlib import Path

import keras

import lgno_zoo
from lgno_keras.models import FieldOperator
from pde_data import DataError


def load_model(source: str | os.PathLike) -> FieldOperator:
    """Open a `.keras` file of this library, or a zoo entry by its name, in Keras's safe mode and uncompiled."""
    file = Path(source).expanduser()
    if not file.exists():
        if file.suffix or len(file.parts) > 1:
            raise DataError(f"There is no model file {source}. Give a .keras file, or a name from `lgno zoo`.")
        file = lgno_zoo.path(str(source))
    try:
        with zipfile.ZipFile(file) as archive:
            config = json.loads(archive.read("config.json"))
        kind, registered = config["class_name"], config["registered_name"]
    except (OSError, zipfile.BadZipFile, KeyError, TypeError, ValueError):
        raise DataError(f"{source} is not a .keras model: it is empty, cut short or another kind of file.") from None
    if not str(registered).startswith("lgno_keras>"):
        raise DataError(f"{source} holds a Keras {kind}, which is not a model of lgno-keras. Make one with `lgno fit`.")
    if file.suffix != ".keras":
        raise DataError(f"{source} is a model, but Keras only opens it if its name ends in .keras. Rename it.")
    try:
        return keras.models.load_model(file, compile=False, safe_mode=True)
    except Exception as error:
        # Keras wraps whatever went wrong in a message that holds the whole configuration.
        cause: BaseException = error
        while cause.__context__ is not None and not isinstance(cause, DataError):
            cause = cause.__context__
        reason = str(cause) if isinstance(cause, DataError) else "It is damaged, or from a later lgno-keras."
        raise DataError(f"Cannot open {source}. {reason}") from error
