"""LGNO and the baselines, on one base class."""

from lgno_keras.models.field_operator import FieldOperator
from lgno_keras.models.lgno import LGNO
from lgno_keras.models.loinn import LOINN
from lgno_keras.models.mlpconv import MLPConv

__all__ = ["LGNO", "LOINN", "FieldOperator", "MLPConv"]
