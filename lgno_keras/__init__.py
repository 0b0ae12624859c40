"""Learn a PDE's local law from one short recording. Importing this package registers its layers with Keras."""

from lgno_keras import layers
from lgno_keras.models import LGNO, LOINN, FieldOperator, MLPConv
from lgno_keras.stepping.checks import RolloutError
from lgno_zoo.version import __version__

__all__ = ["LGNO", "LOINN", "FieldOperator", "MLPConv", "RolloutError", "__version__", "layers"]
