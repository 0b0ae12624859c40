"""LGNO and the baselines, on the base class `FieldOperator`, which gives each its rollouts, training and saving.

The rules for running a model on another grid, or for training it on a recording, are here too. Models compute with
`keras.ops` only. It imports `layers` and everything below that.
"""

from lgno_keras.models.cno import CNO
from lgno_keras.models.deeponet import DeepONet
from lgno_keras.models.field_operator import FieldOperator
from lgno_keras.models.fno import FNO
from lgno_keras.models.gno import GNO
from lgno_keras.models.lgno import LGNO
from lgno_keras.models.loinn import LOINN
from lgno_keras.models.mlpconv import MLPConv

__all__ = ["CNO", "FNO", "GNO", "LGNO", "LOINN", "DeepONet", "FieldOperator", "MLPConv"]
