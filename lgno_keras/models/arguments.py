"""Checks that a caller has passed a model where one belongs, and likewise a recording."""

from __future__ import annotations

import os
from typing import Any

import keras

from pde_data import DataError


def check_model(model: Any) -> None:
    if isinstance(model, keras.Model) and hasattr(model, "stepper"):
        return
    if isinstance(model, keras.Model):
        fix = "Wrap it with lgno_keras.from_keras(model, data)."
    elif isinstance(model, str | os.PathLike):
        fix = "Open a file or a zoo name with lgno_keras.load_model."
    else:
        fix = "The model comes first; get one from lgno_keras.fit, load_model or LGNO.from_data."
    raise DataError(f"Expected a model of lgno_keras, not {type(model).__name__}. {fix}")
