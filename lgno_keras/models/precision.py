"""Keeping a model from silently computing in less precision than it needs."""

from __future__ import annotations

import warnings
from typing import Any

import keras

from lgno_keras.layers.precision import FullPrecision
from lgno_keras.stepping import backend
from pde_data import DataError, DataWarning


class PrecisionChecked(FullPrecision, keras.Model):
    """A model that names the global switches that its float64 needs. A library must not flip them itself."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        if self.compute_dtype == "float64" and (switches := backend.missing_float64_switches()):
            raise DataError(
                f"This model is float64, but {keras.backend.backend()} would compute it in float32. "
                f"Before making or loading it, call {' and then '.join(switches)}."
            )

    def compile(self, *args: Any, **kwargs: Any) -> None:
        self._warn_of_rounding("fit and evaluate round arrays and losses")
        super().compile(*args, **kwargs)

    def compile_from_config(self, config: dict[str, Any]) -> None:
        """Keras only restores the optimizer of a model that overrides `compile` if it overrides this too."""
        self.compile(**keras.saving.deserialize_keras_object(config))
        if self.optimizer is not None:
            self.optimizer.build(self.trainable_variables)

    def predict(self, *args: Any, **kwargs: Any) -> Any:
        self._warn_of_rounding("predict rounds arrays")
        return super().predict(*args, **kwargs)

    def _warn_of_rounding(self, what: str) -> None:
        if self.compute_dtype == "float64" and keras.config.floatx() != "float64":
            warnings.warn(
                f"This model is float64, but Keras's {what} to {keras.config.floatx()}. "
                'Call keras.config.set_floatx("float64") first.',
                DataWarning,
                stacklevel=3,
            )
