"""An import path of release 0.2.0. `lgno_keras.Derivatives` is the same class."""

from lgno_keras.discretisation.derivatives import Derivatives

__all__ = ["Derivatives"]
